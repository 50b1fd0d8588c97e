"""What a metric's agreement must be seen beside: that of length alone, and its own within segments."""

from dataclasses import replace

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.tokens import word_counts
from mttune.fitting.criterion import Criterion, has_rival_outputs
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Floats
from mttune.validation.units import Units


def lengths_of(judgments: Judgments, criterion: Criterion) -> Floats:
    """Of each row's reference, or else its source. Within a segment, only the output's length can differ."""
    corpus = judgments.corpus
    texts = [each[0] for each in corpus.references] if corpus.has_references else corpus.sources
    if texts is None or criterion.group_by == "segment" or criterion.level == "system":
        return word_counts(judgments.hypotheses)
    return word_counts(texts)[judgments.segments]


def length_scores(judgments: Judgments, criterion: Criterion, agreement: Agreement) -> Floats | None:
    """Length as a metric, pointing whichever way agrees with people. None where it cannot be one."""
    if judgments.system_level:
        return None
    lengths = lengths_of(judgments, criterion)
    slope = float(agreement.direction(lengths) @ agreement.target)
    return np.sign(slope) * lengths if slope else None


def without_length(values: Floats, lengths: Floats) -> Floats:
    """What is left of some scores once a smooth curve of length has explained all that it can."""
    curve = np.column_stack([np.ones(len(lengths)), lengths, np.log1p(lengths)])
    return np.asarray(values - curve @ np.linalg.lstsq(curve, values)[0])


def within_segments(judgments: Judgments, criterion: Criterion, units: Units) -> Agreement | None:
    """The same statistic among the translations of each segment, which is all that tuning compares."""
    if criterion.level != "segment" or criterion.group_by == "segment" or not has_rival_outputs(judgments):
        return None
    return replace(criterion, group_by="segment").agreement(judgments, units)
