"""Loading the `nbest` kind of system: fixed n-best lists, and the weights they were decoded with.

In an `NBest`, segment `i` has the candidates in rows `starts[i]:starts[i + 1]`, the best first.
Each candidate has its features and its *total*, which is the decoder's own score. A feature *label*
such as TM0 may have several values. A `Pool` is the merged lists, in the form that optimisers take.

Marian divides a total by a power of the length, whose exponent is its option `normalize`.
`MarianOptions.recover` infers such options from a list's totals. It returns None if those are a
plain weighted sum, or if no options explain them. `origin.error(keys, cause)` makes an error that
names the line of those keys in the config's file.
"""

import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mttune.corpus.against_test_set import pair_with_test_set
from mttune.corpus.checks.output import clean_output, look_unrelated
from mttune.corpus.layout import RowLayout
from mttune.corpus.nbest.candidates import NBest, select_segments
from mttune.corpus.nbest.reader import NBestFile, group_by_segment, read_nbest
from mttune.corpus.nbest.weights_file import WeightsFile, read_weights
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown_name_error
from mttune.pipeline.config.keys import Config, ParamConfig, read_options
from mttune.pipeline.config.parameters import Parameters, resolve_parameters
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.rerank.marian import COST, NORMALIZE, MarianOptions, is_from_marian
from mttune.rerank.pool import Pool, TotalsFit, merge_pools, pool_of, recover_weights
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import core_count
from mttune.support.messages import notice

_READER_THREADS = 2  # one unzips or scans a file while the other holds the GIL
_MAX_FEATURES_SHOWN = 5  # in a message
_MAX_NORMALIZE = 3.0  # the default upper bound on Marian's exponent of length normalisation


@dataclass(frozen=True)
class NBestLists:
    """The n-best files of one data set, lined up with its segments."""

    first: Path  # the file that the baseline's weights must fit, and that messages name
    nbests: list[NBest]  # one for each file
    labels: dict[str, int]  # how many values each feature label has

    @property
    def digest(self) -> str:
        """A hash of the content, which does not depend on how the files were saved."""
        digest = hashlib.sha256(repr(self.labels).encode())
        for nbest in self.nbests:
            digest.update("\n".join(nbest.hypotheses).encode())
            for numbers in (nbest.starts, nbest.features, nbest.totals):
                digest.update(numbers.astype("<f8").tobytes())
        return text_digest([digest.hexdigest()])


def read_lists(paths: Sequence[PathLike], corpus: Corpus | None, config: Config) -> NBestLists:
    """Read and check n-best files, and line them up with the corpus's segments.

    Without a corpus, the files' own ids say how many segments there are.
    """
    options = read_options(config)
    # The reader fills this, so that each distinct hypothesis is held in memory once.
    distinct_texts: dict[str, str] = {}
    files = _read_files(paths, options, distinct_texts, _segments_in_file_of(corpus))
    labels = _merge_labels(files)
    if corpus is None:
        # The last argument is only for messages.
        nbests = group_by_segment(files, None, "counting from 0")
    else:
        nbests = _line_up_with(corpus, files, options)

    # The check may change the text, by joining subwords. It is run on each distinct text only once.
    references = corpus.references if corpus else []
    checked_texts = clean_output(list(distinct_texts), files[0].where, references, options)
    if checked_texts != list(distinct_texts):
        replacements = dict(zip(distinct_texts, checked_texts, strict=True))
        for nbest in nbests:
            nbest.hypotheses[:] = map(replacements.__getitem__, nbest.hypotheses)

    if corpus and corpus.has_references:
        for file, nbest in zip(files, nbests, strict=True):
            _warn_if_unrelated(nbest, corpus, file.where)
    return NBestLists(Path(paths[0]), nbests, labels)


def _segments_in_file_of(corpus: Corpus | None) -> int | None:
    """Return how many segments the corpus's file has, including any that the corpus leaves out."""
    if not corpus:
        return None
    layout = corpus.provenance.layout
    return layout.size if layout else len(corpus)


def _read_files(
    paths: Sequence[PathLike],
    options: ReadOptions,
    distinct_texts: dict[str, str],
    segments: int | None,
) -> list[NBestFile]:
    """Parse n-best files, in threads if there are several. `segments` is for those without ids."""
    if len(paths) <= 1:
        return [read_nbest(path, options, distinct_texts, segments) for path in paths]
    with ThreadPoolExecutor(min(core_count(), _READER_THREADS)) as pool:
        files = pool.map(lambda path: read_nbest(path, options, distinct_texts, segments), paths)
        return list(files)


def _merge_labels(files: Sequence[NBestFile]) -> dict[str, int]:
    """Return how many values each feature label has. Raise InputError if the files disagree."""
    labels: dict[str, int] = {}
    for file in files:
        for label, size in file.labels.items():
            earlier_size = labels.setdefault(label, size)
            if size != earlier_size:
                raise InputError(
                    f"{file.where}: {label} has {size} values,"
                    f" but {earlier_size} in an earlier list"
                )
    return labels


def _line_up_with(corpus: Corpus, files: Sequence[NBestFile], options: ReadOptions) -> list[NBest]:
    """Return each file's candidates for just the corpus's segments, in the corpus's order.

    `corpus.provenance.layout` describes all the rows of the file that the corpus was read from.
    """
    # The lists may also cover segments that the corpus leaves out, since they have no reference.
    segments = len(corpus)
    layout = corpus.provenance.layout
    if layout and max(file.ids.max() for file in files) >= len(corpus):
        segments = layout.size
    nbests = group_by_segment(files, segments, corpus.origin)

    # A table of references may have the segments in another order, so they are paired by content.
    size = len(nbests[0].starts) - 1
    top_hypotheses: list[str | None] = [None] * size
    for nbest in nbests:
        for segment in _segments_with_candidates(nbest):
            top_hypotheses[segment] = nbest.hypotheses[nbest.starts[segment]]
    rows = pair_with_test_set(
        RowLayout(files[0].where, size, translations=top_hypotheses), corpus, options
    )
    if rows == list(range(size)):
        return nbests
    return [select_segments(nbest, np.array(rows)) for nbest in nbests]


def _segments_with_candidates(nbest: NBest) -> list[int]:
    """Return the segments for which a list has at least one candidate."""
    segments: list[int] = np.flatnonzero(np.diff(nbest.starts)).tolist()
    return segments


def _warn_if_unrelated(nbest: NBest, corpus: Corpus, file_name: str) -> None:
    """Give a notice if the list's top hypotheses do not resemble their segments' references."""
    segments = _segments_with_candidates(nbest)
    top_hypotheses = [nbest.hypotheses[nbest.starts[segment]] for segment in segments]
    first_references = [corpus.references[segment][0] for segment in segments]
    if look_unrelated(top_hypotheses, first_references):
        notice(
            f"{file_name} matches its own references hardly better than those of other segments:"
            " do they belong together?"
        )


@dataclass(frozen=True)
class FixedLists:
    """The `nbest` system: the weights that its lists were decoded with, and how to tune them."""

    decoder_weights: dict[str, float]
    parameters: Parameters
    start_file: WeightsFile | None  # the moses.ini that gave those weights, if any
    marian: MarianOptions | None = None  # for Marian's lists, the options that ranked them
    caveats: Sequence[str] = ()  # for the verdict

    def pool(self, lists: NBestLists) -> Pool:
        """Merge lists into a pool. Warn if the first list's totals do not follow from the weights.

        Later lists often come from later rounds of tuning, so they may have had other weights.
        """
        if self.marian:
            return merge_pools([_marian_pool(self.marian, nbest, lists) for nbest in lists.nbests])

        pools_and_fits = [pool_of(nbest, self.decoder_weights) for nbest in lists.nbests]
        _, first_fit = pools_and_fits[0]
        # ROUGH means that no weights explain the totals well.
        if first_fit is TotalsFit.ROUGH:
            notice(
                f"{lists.first}: its totals are not a weighted sum of its features (are they"
                " divided by length?); the remainder is kept fixed, so the decoder may choose"
                " differently under the tuned weights"
            )
        elif first_fit is TotalsFit.OTHER_WEIGHTS:
            notice(
                f"{lists.first}: its totals do not follow from the given weights, so it was"
                " decoded with others; the baseline is what the given weights choose, not the"
                " decoder's top candidates"
            )
        return merge_pools([pool for pool, _ in pools_and_fits], self.parameters.weights)


def _marian_pool(tuning_ranking: MarianOptions, nbest: NBest, lists: NBestLists) -> Pool:
    """Return the pool of one of Marian's `lists`, under the options recovered from its own totals.

    Raise InputError unless it is length-normalised, and has as many models as the tuning lists.
    """
    ranking = None
    if len(nbest.feature_names) == len(tuning_ranking.weights):
        ranking = MarianOptions.recover(nbest)
    if ranking is None:
        cause = "its totals are not normalised by length, as those of the tuning lists are"
        raise InputError(f"{lists.first}: {cause}")
    return ranking.pool(nbest)


def load_fixed_lists(config: Config, origin: ConfigOrigin, lists: NBestLists) -> FixedLists:
    """Return the `nbest` system for the tuning set's lists.

    The baseline's weights come from the moses.ini that `start` names, or else are recovered from
    the first list's totals.
    """
    _check_system_table(config, origin)
    all_names: list[str] = []
    for nbest in lists.nbests:
        all_names += nbest.feature_names
    feature_names = list(dict.fromkeys(all_names))
    if not feature_names:
        raise InputError(f"{lists.first} lists no features, so there are no weights to tune")

    first_list = lists.nbests[0]
    is_marian = is_from_marian(first_list)
    ranking = MarianOptions.recover(first_list) if is_marian else None
    if ranking:
        return _marian_system(config, origin, lists, ranking)

    start_file = None
    if "start" in config.system:
        path = origin.path(config.system["start"])
        start_file = read_weights(path, config.encoding)
        known_weights = _weights_in_file(start_file, path, lists, feature_names)
    else:
        known_weights = recover_weights(first_list)
        if not any(known_weights.values()):
            notice(
                f"{lists.first}: its totals do not reveal the decoder's weights,"
                " so all start at 0; give --start"
            )
    weights = {name: known_weights.get(name, 0.0) for name in feature_names}
    parameters = resolve_parameters(config.params, {}, weights, accepts_any=False, origin=origin)

    cause = _why_marian_list_cannot_be_tuned(first_list, weights) if is_marian else None
    if cause is None:
        return FixedLists(weights, parameters, start_file)
    caveat = (
        f"There is nothing to tune in this list: {cause}."
        " To tune Marian's own options by decoding, run mttune init marian."
    )
    all_frozen = replace(parameters, frozen=frozenset(feature_names))
    return FixedLists(weights, all_frozen, start_file, caveats=[caveat])


def _check_system_table(config: Config, origin: ConfigOrigin) -> None:
    """Raise InputError unless [system] has only `kind` and `start`, both as text."""
    for key, value in config.system.items():
        if key not in ("kind", "start"):
            raise origin.error(
                ("system", key), unknown_name_error("[system] key", key, ["kind", "start"])
            )
        if not isinstance(value, str | Path):
            raise origin.error(("system", key), f"{key} should be text in quotes, not {value!r}")


def _weights_in_file(
    weights_file: WeightsFile, path: Path, lists: NBestLists, feature_names: list[str]
) -> dict[str, float]:
    """Return the weights in a moses.ini, once they are checked against the lists' features.

    Raise InputError if it has none of the features, or the wrong number of weights for a label. The
    result may lack some of `feature_names`, which get a notice.
    """
    # Its [weight] section overrules the weights that it reads from a separate file.
    weights = {**weights_file.external_weights, **weights_file.weights}
    missing = [name for name in feature_names if name not in weights]
    shown = ", ".join(missing[:_MAX_FEATURES_SHOWN])
    if missing == feature_names:
        raise InputError(f"{path} has no weight for any feature of {lists.first} ({shown}...)")
    for label, size in lists.labels.items():
        count = weights_file.sizes.get(label, size)
        if count != size:
            raise InputError(
                f"{path} has {count} weights for {label}, but {lists.first} has {size}"
            )
    if missing:
        notice(f"{path} has no weight for {len(missing)} features, which start at 0: {shown}")
    return weights


def _why_marian_list_cannot_be_tuned(nbest: NBest, weights: dict[str, float]) -> str | None:
    """Return why a Marian list without recoverable options has nothing to tune, or else None.

    `weights` are the baseline's, one for each model.
    """
    _, fit = pool_of(nbest, weights)
    if fit is TotalsFit.ROUGH:
        return "its totals do not show how Marian ranked it"
    if len(weights) == 1:
        return "with one model and no --normalize, no weight can change Marian's choice"
    return None


def _marian_system(
    config: Config, origin: ConfigOrigin, lists: NBestLists, ranking: MarianOptions
) -> FixedLists:
    """Return the system for length-normalised Marian lists, whose parameters are Marian's options.

    With one model, only the exponent of the length is tuned. For an ensemble, the models' weights
    are.
    """
    options = ", ".join(ranking.config({}).splitlines())
    notice(
        f"{lists.first} is Marian's, decoded with {options};"
        " the result is in those options, as marian.yml"
    )
    weights = ranking.baseline_weights
    entries = {}
    # With one model, the pool's two features are the log of a candidate's cost (its negated score)
    # and the log of its length. The second one's weight is the exponent.
    if NORMALIZE in weights:
        entries[COST] = ParamConfig(frozen=True)
        entries[NORMALIZE] = ParamConfig(low=0.0, high=_MAX_NORMALIZE)
    entries |= config.params
    parameters = resolve_parameters(entries, {}, weights, accepts_any=False, origin=origin)
    return FixedLists(weights, parameters, start_file=None, marian=ranking)
