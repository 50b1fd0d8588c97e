"""Statistics of every translation of a segment, with every other one as its reference."""

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric
from mttune.metrics.chrf import Chrf
from mttune.support.arrays import Floats


def pairwise_statistics(metric: Metric, texts: list[str], count: int) -> Floats:
    """`texts` has `count` for each segment. The result is (segments, hypothesis, reference, k)."""
    if type(metric) is Chrf:
        return metric.pairwise_statistics(texts, count)
    references = np.arange(len(texts)).reshape(-1, 1, count).repeat(count, axis=1)
    hypotheses = [text for text in texts for _ in range(count)]
    statistics = metric.measure(Corpus([(text,) for text in texts]), hypotheses, references.ravel())
    return statistics.reshape(*references.shape, -1)
