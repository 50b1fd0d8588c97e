"""Loading what a config names: data, metrics and the system."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.nbest import NBest
from mttune.corpus.nbest_reader import line_up, read_nbest
from mttune.corpus.relatedness import look_unrelated
from mttune.corpus.subwords import handle_subwords
from mttune.corpus.testset import Corpus, load_corpus
from mttune.corpus.weights_file import WeightsFile, read_weights
from mttune.errors import InputError, unknown
from mttune.files import PathLike, file_digest, text_digest
from mttune.messages import notice
from mttune.metrics.base import Metric
from mttune.metrics.registry import create_metric, load_metric
from mttune.systems.base import System
from mttune.systems.nbest import Fit, Pool, merge_pools, pool_of, recover_weights
from mttune.systems.registry import SYSTEMS, create_system
from mttune.tuner.config import Config, DataConfig, Origin
from mttune.tuner.parameters import Parameters, resolve_parameters

NBEST = "nbest"


def load_data(data: DataConfig, part: str, config: Config, origin: Origin) -> Corpus:
    if not data.references and data.source is None:
        flag = "-r" if part == "tune" else "--test-ref"
        raise origin.error((part,), f"the {part} set needs references ({flag}), or a source for a metric without them")
    return load_corpus(
        [origin.path(name) for name in data.references],
        None if data.source is None else origin.path(data.source),
        None if data.docs is None else origin.path(data.docs),
        lang=config.lang,
        encoding=config.encoding,
    )


def configured_metric(spec: str | Mapping[str, Any], keys: tuple[str, ...], origin: Origin) -> Metric:
    """A metric from a spec, or from a table of its name and settings."""
    try:
        if isinstance(spec, str):
            return load_metric(spec, origin.folder)
        settings = dict(spec)
        if not isinstance(name := settings.pop("name", None), str):
            raise InputError("a metric's table needs a name")
        return create_metric(name, settings, origin.folder)
    except InputError as error:
        raise origin.error(keys, error) from None


def system_kind(config: Config, origin: Origin) -> str:
    kind = config.system.get("kind", NBEST if config.tune.nbest else None)
    if not isinstance(kind, str):
        kinds = ", ".join([NBEST, *SYSTEMS.built_in])
        raise origin.error(("system",), f"give n-best lists (--nbest), or a config whose [system] has a kind: {kinds}")
    if ":" not in kind and kind != NBEST and kind not in SYSTEMS.built_in and kind not in SYSTEMS.targets():
        raise origin.error(("system", "kind"), unknown("system kind", kind, [NBEST, *SYSTEMS.targets()]))
    return kind


@dataclass(frozen=True)
class LiveSystem:
    """A system that decodes."""

    system: System
    parameters: Parameters
    fingerprint: str

    def cache_key(self, shared: bool) -> str:
        """In a cache that several runs share, `./decode.sh` need not be the same program for all."""
        folder = getattr(self.system, "directory", None)
        if not shared or folder is None:
            return self.fingerprint
        return text_digest([self.fingerprint, str(Path(folder).resolve()), self.code_digest])

    @cached_property
    def code_digest(self) -> str:
        return text_digest(map(file_digest, self.system.code_files()))


def load_system(config: Config, origin: Origin) -> LiveSystem:
    settings = {key: value for key, value in config.system.items() if key not in ("kind", "version")}
    try:
        system = create_system(system_kind(config, origin), settings, origin.folder.absolute())
    except InputError as error:
        raise origin.error(("system", *_mentioned(settings, error)), f"[system]: {error}") from None
    parameters = resolve_parameters(
        config.params, system.tunable(), system.weights(), system.accepts_any_parameter, origin
    )
    try:
        system.check(parameters.start)
    except InputError as error:
        raise origin.error(("system",), error) from None
    return LiveSystem(system, parameters, text_digest([system.fingerprint(), str(config.system.get("version", ""))]))


def _mentioned(settings: Mapping[str, Any], error: InputError) -> list[str]:
    return [
        key for key in settings if str(error).startswith((f"{key} ", f"unknown setting {key!r}", f"unknown {key} "))
    ]


@dataclass(frozen=True)
class Lists:
    """N-best files, lined up with their segments."""

    paths: list[Path]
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
    files = [read_nbest(path, config.encoding, texts) for path in paths]
    labels: dict[str, int] = {}
    for file in files:
        for label, size in file.labels.items():
            if labels.setdefault(label, size) != size:
                raise InputError(f"{file.where}: {label} has {size} values, but {labels[label]} in an earlier list")
    nbests = line_up(files, len(corpus), corpus.origin) if corpus else line_up(files, None, "counting from 0")
    references = corpus.references if corpus else []
    handled = handle_subwords(list(texts), files[0].where, references, config.join_subwords)
    if config.join_subwords:
        joined = dict(zip(texts, handled, strict=True))
        for nbest in nbests:
            nbest.hypotheses[:] = map(joined.__getitem__, nbest.hypotheses)
    for file, nbest in zip(files, nbests, strict=True) if corpus and corpus.has_references else ():
        listed = np.flatnonzero(np.diff(nbest.starts)).tolist()
        if look_unrelated([nbest.hypotheses[nbest.starts[s]] for s in listed], [references[s][0] for s in listed]):
            notice(f"{file.where} is hardly nearer its references than other lines are: do they belong together?")
    return Lists([Path(path) for path in paths], nbests, labels)


@dataclass(frozen=True)
class FixedLists:
    """The `nbest` system: the weights that its lists were decoded with, and what may be done to them."""

    decoder_weights: dict[str, float]
    parameters: Parameters
    start_file: WeightsFile | None

    def pool(self, lists: Lists) -> Pool:
        """Later lists are often from later rounds of tuning, so only the first must fit the weights."""
        pools, fits = zip(*(pool_of(nbest, self.decoder_weights) for nbest in lists.nbests), strict=True)
        if fits[0] is Fit.ROUGH:
            notice(
                f"{lists.paths[0]}: its totals are not a weighted sum of its features (are they divided by length?);"
                " the remainder is kept fixed, so the decoder may choose differently under the tuned weights"
            )
        elif fits[0] is Fit.OTHER_WEIGHTS:
            notice(
                f"{lists.paths[0]}: its totals do not follow from the starting weights, so it was decoded with"
                " others; the start is what the starting weights choose, not the decoder's first lines"
            )
        return merge_pools(pools, self.parameters.weights)


def load_fixed_lists(config: Config, origin: Origin, lists: Lists) -> FixedLists:
    for key, value in config.system.items():
        if key not in ("kind", "start"):
            raise origin.error(("system", key), unknown("[system] key", key, ["kind", "start"]))
        if not isinstance(value, str | Path):
            raise origin.error(("system", key), f"{key} should be text in quotes, not {value!r}")
    names = list(dict.fromkeys(name for nbest in lists.nbests for name in nbest.feature_names))
    if not names:
        raise InputError(f"{lists.paths[0]} lists no features, so there are no weights to tune")
    start_file = None
    if "start" in config.system:
        path = origin.path(config.system["start"])
        start_file = read_weights(path, config.encoding)
        given = start_file.weights
        lacking = [name for name in names if name not in given]
        if lacking == names:
            raise InputError(f"{path} has no weight for any feature of {lists.paths[0]} ({', '.join(names[:5])}...)")
        for label, size in lists.labels.items():
            if start_file.sizes.get(label, size) != size:
                raise InputError(
                    f"{path} has {start_file.sizes[label]} weights for {label}, but {lists.paths[0]} has {size}"
                )
        if lacking:
            notice(f"{path} has no weight for {len(lacking)} features, which start at 0: {', '.join(lacking[:5])}")
    else:
        given = recover_weights(lists.nbests[0])
        if not any(given.values()):
            notice(f"{lists.paths[0]}: its totals do not reveal the decoder's weights, so all start at 0; give --start")
    weights = {name: given.get(name, 0.0) for name in names}
    return FixedLists(weights, resolve_parameters(config.params, {}, weights, False, origin), start_file)
