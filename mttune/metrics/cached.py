"""A metric on one corpus that measures each distinct translation once."""

import threading
from collections.abc import Sequence
from itertools import islice

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric, title_of
from mttune.support.arrays import Floats, Ints


class CachedMetric:
    def __init__(self, label: str, metric: Metric, corpus: Corpus) -> None:
        self.label, self.metric, self.corpus = label, metric.prepare(corpus), corpus
        self.title = title_of(label, metric)
        self._rows: dict[tuple[str, int], int] = {}
        self._statistics: Floats = np.empty((0, 0))
        self._lock = threading.Lock()

    def statistics(self, texts: Sequence[str], segments: Ints) -> Floats:
        with self._lock:
            known = len(self._statistics)
            rows = [self._rows.setdefault(key, len(self._rows)) for key in zip(texts, segments.tolist(), strict=True)]
            if len(self._rows) > known:
                try:
                    self._measure(list(islice(self._rows, known, None)))
                finally:
                    while len(self._rows) > len(self._statistics):  # an external metric failed
                        self._rows.popitem()
            return self._statistics[rows]

    def _measure(self, new: list[tuple[str, int]]) -> None:
        texts, segments = [text for text, _ in new], np.array([segment for _, segment in new])
        measured = np.ascontiguousarray(
            self.metric.statistics(self.metric.evidence(self.corpus, texts, segments)), float
        )
        self._statistics = np.vstack([self._statistics, measured]) if len(self._statistics) else measured

    def score(self, texts: Sequence[str], segments: Ints) -> float:
        return float(self.metric.score(self.statistics(texts, segments).sum(axis=0)))
