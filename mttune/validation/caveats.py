"""What undermines a verdict. Each caveat is a sentence that goes wherever the verdict does."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric
from mttune.support.arrays import Ints
from mttune.validation.intervals import Difference
from mttune.validation.units import FEWEST_SEGMENTS, identities
from mttune.validation.verdict import as_percent, size_of_change

# Shares of a test set that was also learned from. A few stock phrases recur in any text.
_OVERLAP_TO_MENTION, _OVERLAP_TO_LEAVE_OUT = 0.01, 0.1
# Changes in length: any, and one that takes it further from the references'.
_LARGE_LENGTH_CHANGE, _LARGE_LENGTH_DRIFT = 0.1, 0.05


@dataclass(frozen=True, eq=False)
class Overlap:
    """How much of a test set was also learned from."""

    rows: Ints | None  # the test rows that the verdict rests on; None where too few are new
    caveats: list[str]

    @classmethod
    def of_corpora(cls, learned: Corpus, test: Corpus, where: str, segments: Ints | None = None) -> Self:
        """`segments` gives each test row's segment, where a segment has several rows."""
        by_source = learned.sources is not None and test.sources is not None
        known, tested = (identities(corpus) if by_source else corpus.references for corpus in (learned, test))
        rows = tested if segments is None else [tested[segment] for segment in segments.tolist()]
        return cls.of_rows(set(known) - {()}, rows, f"test segments are also in {where}")

    @classmethod
    def of_rows(cls, known: Collection[Hashable], tested: Sequence[Hashable], what: str) -> Self:
        new = np.flatnonzero([each not in known for each in tested])
        shared = len(tested) - len(new)
        caveat = f"{shared:,} of the {len(tested):,} {what}"
        if shared <= _OVERLAP_TO_LEAVE_OUT * len(tested):
            mentioned = shared > _OVERLAP_TO_MENTION * len(tested)
            return cls(np.arange(len(tested)), [f"{caveat}, which flatters the result a little."] * mentioned)
        if len(new) >= FEWEST_SEGMENTS:
            return cls(new, [f"{caveat}, so this verdict rests on the other {len(new):,}."])
        return cls(None, [f"{caveat}, so the test set is not held out, and this verdict does not use it."])


def empty_output(name: str, texts: Sequence[str]) -> list[str]:
    blank = sum(not text.strip() for text in texts)
    if blank == len(texts):
        return [f"The output of {name} is all empty."]
    return [f"The output of {name} is empty in {blank:,} of {len(texts):,} segments."] * (2 * blank > len(texts))


def length_change(name: str, before: float, after: float) -> list[str]:
    """From the length ratios of two outputs."""
    share = abs(after - before) / before if before else 0.0
    if share < (_LARGE_LENGTH_DRIFT if abs(after - 1) > abs(before - 1) else _LARGE_LENGTH_CHANGE):
        return []
    size = f"{as_percent(100 * share)} {'longer' if after > before else 'shorter'}"
    return [f"The output of {name} is {size} (length ratio {before:.3g} to {after:.3g})."]


def second_metric_loss(label: str, metric: Metric, change: Difference) -> list[str]:
    if change.outcome != "worse":
        return []
    size = size_of_change(metric, change.before, change.after)
    return [f"The second metric, {label}, is significantly worse: {size} ({change.before:.4g} to {change.after:.4g})."]
