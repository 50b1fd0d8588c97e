"""Minimum Bayes risk (MBR) selection among several translations (Kumar and Byrne 2004).

Each candidate is scored with each of the segment's other candidates as its reference. Such a score
is a utility, and is signed so that higher is better. `candidates` is always by segment, then
candidate, and every segment has the same number of them.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric
from mttune.metrics.chrf import Chrf
from mttune.support.arrays import Bools, Floats, Ints, ratio

_PAIRS_PER_BATCH = 50_000


def pairwise_utilities(metric: Metric, candidates: Sequence[Sequence[str]]) -> Floats:
    """Score every pair of each segment's candidates, as (segments, hypothesis, reference)."""
    count = len(candidates[0]) if candidates else 1
    utilities = np.zeros((len(candidates), count, count))
    segments_per_batch = max(_PAIRS_PER_BATCH // count**2, 1)
    for first in range(0, len(candidates), segments_per_batch):
        batch = slice(first, first + segments_per_batch)
        texts = list(chain.from_iterable(candidates[batch]))
        statistics = _pairwise_statistics(metric, texts, count)
        scores = metric.segment_scores(statistics.reshape(-1, statistics.shape[-1]))
        utilities[batch] = metric.sign * scores.reshape(-1, count, count)  # -1 for a cost
    return utilities


def expected_utilities(pairwise: Floats, is_reference: Bools) -> Floats:
    """Return each candidate's mean utility against the other candidates, or 0 if there are none.

    `pairwise` comes from `pairwise_utilities`. `is_reference` marks the candidates that may serve
    as references. It and the result are (segments, candidates).
    """
    is_other = ~np.eye(pairwise.shape[1], dtype=bool)
    is_counted = is_reference[:, None, :] & is_other
    return ratio((pairwise * is_counted).sum(axis=2), is_counted.sum(axis=2))


def has_text(candidates: Sequence[Sequence[str]]) -> Bools:
    """Return which candidates are not blank, as (segments, candidates)."""
    return np.array([[bool(text.strip()) for text in texts] for texts in candidates])


def mbr_choices(candidates: Sequence[Sequence[str]]) -> Ints:
    """Return, for each segment, the index of the candidate with the best chrF against the others.

    A blank candidate is chosen only if all are blank.
    """
    is_text = has_text(candidates)
    mean_chrf = expected_utilities(pairwise_utilities(Chrf(), candidates), is_text)
    return np.asarray(np.where(is_text, mean_chrf, -1).argmax(axis=1))


def _pairwise_statistics(metric: Metric, texts: list[str], count: int) -> Floats:
    """Return the metric's statistics for every pair, as (segments, hypothesis, reference, k).

    k is the number of sufficient statistics. `texts` is flat, with `count` consecutive candidates
    for each segment.
    """
    # chrF has its own routine for this. A subclass, which may score otherwise, does not use it.
    if type(metric) is Chrf:
        return metric.pairwise_statistics(texts, count)

    # In this corpus each text is the reference of one segment. Each hypothesis is repeated for
    # each of its references.
    corpus = Corpus([(text,) for text in texts])
    hypotheses = [text for text in texts for _ in range(count)]
    reference_indices = np.arange(len(texts)).reshape(-1, 1, count).repeat(count, axis=1)
    statistics = metric.measure(corpus, hypotheses, reference_indices.ravel())
    return statistics.reshape(*reference_indices.shape, -1)
