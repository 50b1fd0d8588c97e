"""A metric on one corpus that measures each distinct translation once."""

import threading
from collections.abc import Sequence

import numpy as np

from mttune.arrays import Floats, Ints
from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric


class Gauge:
    def __init__(self, label: str, metric: Metric, corpus: Corpus) -> None:
        self.label, self.metric, self.corpus = label, metric.prepare(corpus), corpus
        self._rows: dict[tuple[str, int], int] = {}
        self._statistics = np.empty((0, 0))
        self._lock = threading.Lock()

    def statistics(self, texts: Sequence[str], segments: Ints) -> Floats:
        with self._lock:
            keys = list(zip(texts, segments.tolist(), strict=True))
            if new := [key for key in dict.fromkeys(keys) if key not in self._rows]:
                owners = np.array([segment for _, segment in new])
                measured = self.metric.statistics(self.metric.evidence(self.corpus, [text for text, _ in new], owners))
                self._statistics = np.vstack([self._statistics, measured]) if self._rows else measured
                self._rows.update(zip(new, range(len(self._rows), len(self._statistics)), strict=True))
            return np.asarray(self._statistics[list(map(self._rows.__getitem__, keys))], float)

    def score(self, texts: Sequence[str], segments: Ints) -> float:
        return float(self.metric.score(self.statistics(texts, segments).sum(axis=0)))
