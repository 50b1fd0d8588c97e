"""Loading fixed n-best lists, and the weights that they were decoded with."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mttune.corpus.beside import rows_beside
from mttune.corpus.checks.output import checked_output, look_unrelated
from mttune.corpus.layout import Layout
from mttune.corpus.nbest.candidates import NBest, of_segments
from mttune.corpus.nbest.reader import line_up, read_nbest
from mttune.corpus.nbest.weights_file import WeightsFile, read_weights
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown
from mttune.pipeline.config.keys import Config, Origin, ParamConfig, read_options
from mttune.pipeline.config.parameters import Parameters, resolve_parameters
from mttune.rerank.marian import COST, NORMALIZE, Ranking, is_from_marian
from mttune.rerank.pool import Fit, Pool, merge_pools, pool_of, recover_weights
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import core_count
from mttune.support.messages import notice


@dataclass(frozen=True)
class Lists:
    """N-best files, lined up with their segments."""

    first: Path  # the list that the starting weights must fit, and that messages name
    nbests: list[NBest]
    labels: dict[str, int]

    @property
    def digest(self) -> str:
        """A hash of the content, the same however the files were saved."""
        digest = hashlib.sha256(repr(self.labels).encode())
        for nbest in self.nbests:
            digest.update("\n".join(nbest.hypotheses).encode())
            for numbers in (nbest.starts, nbest.features, nbest.totals):
                digest.update(numbers.astype("<f8").tobytes())
        return text_digest([digest.hexdigest()])


def read_lists(paths: Sequence[PathLike], corpus: Corpus | None, config: Config) -> Lists:
    texts: dict[str, str] = {}
    layout = corpus.provenance.layout if corpus else None
    size = layout.size if layout else len(corpus) if corpus else None
    with ThreadPoolExecutor(
        min(core_count(), 2)
    ) as threads:  # one unzips or scans while the other holds the GIL
        mapped = threads.map if len(paths) > 1 else map
        files = list(
            mapped(lambda path: read_nbest(path, read_options(config), texts, size), paths)
        )
    labels: dict[str, int] = {}
    for file in files:
        for label, size in file.labels.items():
            if labels.setdefault(label, size) != size:
                raise InputError(
                    f"{file.where}: {label} has {size} values, but {labels[label]} in an earlier list"
                )
    if corpus is None:
        nbests = line_up(files, None, "counting from 0")
    else:
        # The lists may also cover segments that are not translated in the references.
        covers_all = layout is not None and max(file.ids.max() for file in files) >= len(corpus)
        nbests = line_up(
            files, layout.size if layout and covers_all else len(corpus), corpus.origin
        )
        nbests = _in_order_of(corpus, nbests, files[0].where, read_options(config))
    references = corpus.references if corpus else []
    handled = checked_output(list(texts), files[0].where, references, read_options(config))
    if handled != list(texts):
        joined = dict(zip(texts, handled, strict=True))
        for nbest in nbests:
            nbest.hypotheses[:] = map(joined.__getitem__, nbest.hypotheses)
    for file, nbest in zip(files, nbests, strict=True) if corpus and corpus.has_references else ():
        listed = np.flatnonzero(np.diff(nbest.starts)).tolist()
        if look_unrelated(
            [nbest.hypotheses[nbest.starts[s]] for s in listed], [references[s][0] for s in listed]
        ):
            notice(
                f"{file.where} is hardly nearer its references than other lines are: do they belong together?"
            )
    return Lists(Path(paths[0]), nbests, labels)


def _in_order_of(
    corpus: Corpus, nbests: list[NBest], where: str, options: ReadOptions
) -> list[NBest]:
    """Return the lists' segments that the corpus has. A table of references may have them in another order."""
    size = len(nbests[0].starts) - 1
    best: list[str | None] = [None] * size
    for nbest in nbests:
        for segment in np.flatnonzero(np.diff(nbest.starts)).tolist():
            best[segment] = nbest.hypotheses[nbest.starts[segment]]
    rows = rows_beside(Layout(where, size, translations=best), corpus, options)
    if rows == list(range(size)):
        return nbests
    return [of_segments(nbest, np.array(rows)) for nbest in nbests]


@dataclass(frozen=True)
class FixedLists:
    """The `nbest` system: the weights that its lists were decoded with, and what may be done to them."""

    decoder_weights: dict[str, float]
    parameters: Parameters
    start_file: WeightsFile | None
    marian: Ranking | None = None
    caveats: Sequence[str] = ()

    def pool(self, lists: Lists) -> Pool:
        """Later lists are often from later rounds of tuning, so only the first must fit the weights."""
        if self.marian:
            return merge_pools(
                [self._marian_pool(self.marian, lists, nbest) for nbest in lists.nbests]
            )
        pools, fits = zip(
            *(pool_of(nbest, self.decoder_weights) for nbest in lists.nbests), strict=True
        )
        if fits[0] is Fit.ROUGH:
            notice(
                f"{lists.first}: its totals are not a weighted sum of its features (are they divided by length?);"
                " the remainder is kept fixed, so the decoder may choose differently under the tuned weights"
            )
        elif fits[0] is Fit.OTHER_WEIGHTS:
            notice(
                f"{lists.first}: its totals do not follow from the starting weights, so it was decoded with"
                " others; the start is what the starting weights choose, not the decoder's first lines"
            )
        return merge_pools(pools, self.parameters.weights)

    @staticmethod
    def _marian_pool(ranking: Ranking, lists: Lists, nbest: NBest) -> Pool:
        own = Ranking.recovered(nbest) if len(nbest.feature_names) == len(ranking.weights) else None
        if own is None:
            cause = "its totals are not normalised by length, as those of the tuning lists are"
            raise InputError(f"{lists.first}: {cause}")
        return own.pool(nbest)


def load_fixed_lists(config: Config, origin: Origin, lists: Lists) -> FixedLists:
    for key, value in config.system.items():
        if key not in ("kind", "start"):
            raise origin.error(("system", key), unknown("[system] key", key, ["kind", "start"]))
        if not isinstance(value, str | Path):
            raise origin.error(("system", key), f"{key} should be text in quotes, not {value!r}")
    names = list(dict.fromkeys(name for nbest in lists.nbests for name in nbest.feature_names))
    if not names:
        raise InputError(f"{lists.first} lists no features, so there are no weights to tune")
    first = lists.nbests[0]
    if is_from_marian(first) and (ranking := Ranking.recovered(first)):
        return _marian_lists(config, origin, lists, ranking)
    start_file = None
    if "start" in config.system:
        path = origin.path(config.system["start"])
        start_file = read_weights(path, config.encoding)
        given = {**start_file.elsewhere, **start_file.weights}
        lacking = [name for name in names if name not in given]
        if lacking == names:
            raise InputError(
                f"{path} has no weight for any feature of {lists.first} ({', '.join(names[:5])}...)"
            )
        for label, size in lists.labels.items():
            if (count := start_file.sizes.get(label, size)) != size:
                raise InputError(
                    f"{path} has {count} weights for {label}, but {lists.first} has {size}"
                )
        if lacking:
            notice(
                f"{path} has no weight for {len(lacking)} features, which start at 0: {', '.join(lacking[:5])}"
            )
    else:
        given = recover_weights(lists.nbests[0])
        if not any(given.values()):
            notice(
                f"{lists.first}: its totals do not reveal the decoder's weights, so all start at 0; give --start"
            )
    weights = {name: given.get(name, 0.0) for name in names}
    parameters = resolve_parameters(config.params, {}, weights, False, origin)
    is_rough = is_from_marian(first) and pool_of(first, weights)[1] is Fit.ROUGH
    if is_from_marian(first) and (is_rough or len(names) == 1):
        cause = (
            "its totals do not show how Marian ranked it"
            if is_rough
            else "with one model and no --normalize, no weight can change Marian's choice"
        )
        caveat = f"There is nothing to tune in this list: {cause}."
        caveat += " To tune Marian's own options by decoding, run mttune init marian."
        return FixedLists(
            weights, replace(parameters, frozen=frozenset(names)), start_file, caveats=[caveat]
        )
    return FixedLists(weights, parameters, start_file)


def _marian_lists(config: Config, origin: Origin, lists: Lists, ranking: Ranking) -> FixedLists:
    options = ", ".join(ranking.config({}).splitlines())
    notice(
        f"{lists.first} is Marian's, decoded with {options}; the result is in those options, as marian.yml"
    )
    limits = {COST: ParamConfig(frozen=True), NORMALIZE: ParamConfig(low=0.0, high=3.0)}
    entries = (limits if NORMALIZE in ranking.start else {}) | config.params
    return FixedLists(
        ranking.start, resolve_parameters(entries, {}, ranking.start, False, origin), None, ranking
    )
