"""Decoding for a study: through the cache and the workers, with every reply checked."""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np

from mttune.corpus.limits import segment_excess
from mttune.corpus.nbest.candidates import NBest, join_segments, split_by_segment
from mttune.corpus.output_checks import checked_output
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.errors import MttuneError, SystemFailure
from mttune.params import Values
from mttune.support.arrays import Ints, rows_by_label
from mttune.support.files import text_digest
from mttune.systems.base import System
from mttune.tuner.config.keys import Config
from mttune.tuner.config.loading import LiveSystem
from mttune.tuner.decoding.cache import Cache, Decoded
from mttune.tuner.decoding.workers import Workers
from mttune.tuner.task import LATENCY, Task

Job: TypeAlias = Callable[[System, list[str], Values], list[Any]]

_warmed: set[str] = set()


class Decoder:
    def __init__(self, live: LiveSystem, task: Task, cache: Cache, workers: Workers) -> None:
        self._live, self._task, self._cache, self.workers = live, task, cache, workers
        self._key = live.cache_key(shared=task.config.search.cache is not None)
        self._batches: list[int] = []

    @property
    def decoded_segments(self) -> int:
        return sum(self._batches)

    @property
    def needs_documents(self) -> bool:
        return self._live.needs_documents

    def translate(
        self, corpus: Corpus, segments: Ints, values: Values, spread: bool = False
    ) -> tuple[list[str], float]:
        """Translations, and the seconds that they took when first made. `spread` uses all workers."""
        results = self._decode(_translate, corpus, segments, values, spread)
        return self._joined([text for text, _ in results]), sum(seconds for _, seconds in results)

    def nbest(self, corpus: Corpus, values: Values) -> tuple[NBest, float]:
        results = self._decode(_nbest, corpus, np.arange(len(corpus)), values, spread=True)
        nbest = join_segments([candidates for candidates, _ in results])
        nbest.hypotheses[:] = self._joined(nbest.hypotheses)
        return nbest, sum(seconds for _, seconds in results)

    def _joined(self, texts: list[str]) -> list[str]:
        return finished(texts, self._task.config, self._task.tune.corpus.references)

    def _decode(self, job: Job, corpus: Corpus, segments: Ints, values: Values, spread: bool) -> list[Decoded]:
        live, sources = self._live, corpus.sources or []
        setting = json.dumps([self._key, job is _nbest, values], sort_keys=True)
        documents = _documents(len(sources), corpus.docs) if live.needs_documents else []
        keys = _keys_in_context(sources, documents) if documents else sources
        wanted = {keys[segment]: segment for segment in segments.tolist()}
        results = self._cache.get(setting, list(wanted), live.parameters.weights)
        missing = [segment for key, segment in wanted.items() if key not in results]
        threads = self.workers.count if spread else 1
        if documents:
            lacking = {keys[segment] for segment in missing}
            chunks = list({keys[rows[0]]: rows for rows in documents if any(keys[s] in lacking for s in rows)}.values())
        else:
            size = max(1, min(live.system.chunk_size or len(missing), -(-len(missing) // threads)))
            chunks = [missing[first : first + size] for first in range(0, len(missing), size)]
        warm_up = live.fingerprint if LATENCY in self._task.watched else None

        def decode(chunk: list[int]) -> None:
            replies = self.workers.call(_timed, job, live.system, [sources[s] for s in chunk], dict(values), warm_up)
            decoded = {keys[segment]: reply for segment, reply in zip(chunk, replies, strict=True)}
            self._cache.put(setting, decoded)
            results.update(decoded)
            self._batches.append(len(chunk))

        pool = ThreadPoolExecutor(threads)
        try:
            list((pool.map if threads > 1 else map)(decode, chunks))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [results[keys[segment]] for segment in segments.tolist()]


def finished(texts: list[str], config: Config, references: Sequence[tuple[str, ...]] = ()) -> list[str]:
    """A system's output, treated as a file of it would be."""
    cleaned = texts if config.raw_text else list(map(normalised, texts))
    return checked_output(cleaned, "the system's output", references, config.join_subwords)


def decode_once(
    live: LiveSystem, sources: Sequence[str], docs: Sequence[str] | None, values: Values, *, nbest: bool = False
) -> list[Any]:
    """A line of text, or else an `NBest`, for each source: with no cache, but with every check."""
    replies: dict[int, Any] = {}
    for rows in _documents(len(sources), docs if live.needs_documents else None):
        timed = _timed(_listed if nbest else _translate, live.system, [sources[row] for row in rows], values, None)
        replies |= {row: reply for row, (reply, _) in zip(rows, timed, strict=True)}
    return [replies[row] for row in range(len(sources))]


def _documents(size: int, docs: Sequence[str] | None) -> list[list[int]]:
    """Without ids, all the text is one document."""
    return [rows.tolist() for rows in rows_by_label(docs or [""] * size).values()]


def _keys_in_context(sources: Sequence[str], documents: list[list[int]]) -> list[str]:
    """Cache keys under which a translation stands only for its own place in its own document."""
    keys = list(sources)
    for rows in documents:
        digest = text_digest(sources[row] for row in rows)
        for place, row in enumerate(rows):
            keys[row] = f"{digest} {place}\n{sources[row]}"
    return keys


def _timed(job: Job, system: System, sources: list[str], values: Values, warm_up: str | None) -> list[Decoded]:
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


def _listed(system: System, sources: list[str], values: Values) -> list[NBest]:
    return split_by_segment(system.nbest(sources, values))


def _nbest(system: System, sources: list[str], values: Values) -> list[NBest]:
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
    if not np.diff(nbest.starts).all():
        raise SystemFailure("the n-best list has no candidate for one of the segments")
    return split_by_segment(
        NBest(list(map(_one_line, nbest.hypotheses)), nbest.starts, tuple(names), features, nbest.totals)
    )


def _one_line(text: object) -> str:
    if not isinstance(text, str):
        raise SystemFailure(f"a translation must be a string, not {type(text).__name__}")
    if cause := segment_excess(text):
        raise SystemFailure(f"a translation is too long: {cause.partition(':')[0]}")
    line = " ".join(filter(None, map(str.strip, text.split("\n")))) if "\n" in text else text.rstrip("\r")
    return line.replace("\0", "").encode(errors="replace").decode()
