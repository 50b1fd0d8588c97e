"""Decoding for a study: through the cache and the workers, with every reply checked."""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mttune.corpus.limits import segment_excess
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.subwords import handle_subwords
from mttune.corpus.testset import clean_segment
from mttune.errors import MttuneError, SystemFailure
from mttune.params import Values
from mttune.systems.base import System
from mttune.tuner.config.loading import LiveSystem
from mttune.tuner.decoding.cache import Cache
from mttune.tuner.decoding.workers import Workers
from mttune.tuner.task import LATENCY, Task

_warmed: set[str] = set()


class Decoder:
    def __init__(self, live: LiveSystem, task: Task, cache: Cache, workers: Workers) -> None:
        self._live, self._task, self._cache, self.workers = live, task, cache, workers
        self._key = live.cache_key(shared=task.config.search.cache is not None)
        self._batches: list[int] = []

    @property
    def decoded_segments(self) -> int:
        return sum(self._batches)

    def translate(self, sources: Sequence[str], values: Values, spread: bool = False) -> tuple[list[str], float]:
        """Translations, and the seconds that they took when first made. `spread` uses all workers."""
        results = self._decode(_translate, sources, values, spread)
        return self._joined([text for text, _ in results]), sum(seconds for _, seconds in results)

    def nbest(self, sources: Sequence[str], values: Values) -> tuple[NBest, float]:
        results = self._decode(_nbest, sources, values, spread=True)
        nbest = NBest.from_lists(self._live.parameters.weights, [candidates for candidates, _ in results])
        nbest.hypotheses[:] = self._joined(nbest.hypotheses)
        return nbest, sum(seconds for _, seconds in results)

    def _joined(self, texts: list[str]) -> list[str]:
        references = self._task.tune.corpus.references
        return handle_subwords(texts, "the system's output", references, self._task.config.join_subwords)

    def _decode(self, job: Callable[..., list[Any]], sources: Sequence[str], values: Values, spread: bool) -> list[Any]:
        live = self._live
        setting = json.dumps([self._key, job is _nbest, values], sort_keys=True)
        distinct = list(dict.fromkeys(sources))
        results = self._cache.get(setting, distinct)
        missing = [source for source in distinct if source not in results]
        threads = self.workers.count if spread else 1
        size = max(1, min(live.system.chunk_size or len(missing), -(-len(missing) // threads)))
        warm_up = live.fingerprint if LATENCY in self._task.watched else None

        def decode(chunk: list[str]) -> None:
            replies = self.workers.call(_timed, job, live.system, chunk, dict(values), warm_up)
            decoded = dict(zip(chunk, replies, strict=True))
            self._cache.put(setting, decoded)
            results.update(decoded)
            self._batches.append(len(chunk))

        chunks = [missing[first : first + size] for first in range(0, len(missing), size)]
        pool = ThreadPoolExecutor(threads)
        try:
            list((pool.map if threads > 1 else map)(decode, chunks))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [results[source] for source in sources]


def translate_checked(system: System, sources: Sequence[str], values: Values) -> list[str]:
    """One line of text for each source, or `SystemFailure`."""
    return [text for text, _ in _timed(_translate, system, list(sources), values, None)] if sources else []


def _timed(
    job: Callable[..., list[Any]], system: System, sources: list[str], values: Values, warm_up: str | None
) -> list[tuple[Any, float]]:
    """Runs in a worker. Loading a model is not latency, so where that is measured, a first call goes untimed."""
    try:
        if warm_up is not None and warm_up not in _warmed:
            job(system, sources[:1], values)
            _warmed.add(warm_up)
        began = time.perf_counter()
        replies = job(system, sources, values)
        seconds = time.perf_counter() - began
    except MttuneError:
        raise
    except Exception as error:  # a plug-in may raise anything
        raise SystemFailure(f"the {system.name} system raised {type(error).__name__}: {error}") from error
    if len(replies) != len(sources):
        raise SystemFailure(f"the {system.name} system gave {len(replies)} translations for {len(sources)} segments")
    return [(reply, seconds / len(sources)) for reply in replies]


def _translate(system: System, sources: list[str], values: Values) -> list[str]:
    return [_one_line(text) for text in system.translate(sources, values)]


def _nbest(system: System, sources: list[str], values: Values) -> list[list[tuple[str, list[float], float]]]:
    """Features come in the order of the system's weights. Those without a weight stay in the total alone."""
    nbest = system.nbest(sources, values)
    columns = dict(zip(nbest.feature_names, nbest.features.T, strict=True))
    names = list(system.weights())
    if not columns.keys() & names:
        listed = ", ".join(nbest.feature_names[:8])
        raise SystemFailure(
            f"the n-best list's features ({listed}) include none of the weights ({', '.join(names[:8])})"
        )
    features = np.column_stack([columns.get(name, np.zeros(len(nbest.totals))) for name in names])
    if not (np.isfinite(features).all() and np.isfinite(nbest.totals).all()):
        raise SystemFailure("the n-best list holds a feature or a total that is not finite")
    rows = list(zip(map(_one_line, nbest.hypotheses), features.tolist(), nbest.totals.tolist(), strict=True))
    return [rows[first:stop] for first, stop in zip(nbest.starts[:-1], nbest.starts[1:], strict=True)]


def _one_line(text: object) -> str:
    if not isinstance(text, str):
        raise SystemFailure(f"a translation must be a string, not {type(text).__name__}")
    if cause := segment_excess(text):
        raise SystemFailure(f"a translation is too long: {cause.partition(':')[0]}")
    line = " ".join(filter(None, map(str.strip, text.split("\n")))) if "\n" in text else text.rstrip("\r")
    return clean_segment(line.replace("\0", "").encode(errors="replace").decode())
