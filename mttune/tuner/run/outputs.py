"""The translations that a tuning stage returns, before they are scored.

A stage is one step of a run, such as a search for weights or the learning of corrections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mttune.support.arrays import Bools, Ints

# A basis says which text some outputs are of. These values appear in the JSON and in file names.
TUNE = "tune"  # the whole tuning set, which the search has seen
TEST = "test"
CROSS_VALIDATION = "cross-validation"  # each fold, from a search on the other folds
VALIDATION_SPLIT = "set-aside"  # one fold of the tuning set, which the search never saw
# The whole tuning set, on which the user chose a trial. Its interval allows for that choice.
CHOSEN_ON = "chosen-on"
REPLAY = "replay"  # post-edits in order of time, each corrected from the earlier ones only


@dataclass(frozen=True)
class OutputPair:
    """The baseline's and the tuned system's translations of the same segments."""

    basis: str  # one of the constants above
    segments: Ints  # the index in its corpus of each translation's segment
    baseline: list[str]
    tuned: list[str]
    oracle: list[str] | None = None  # each segment's best candidate, where there are candidates
    is_new: Bools | None = None  # in a replay, whether each source occurs for the first time
    chosen_among: int = 1  # how many settings the tuned one was picked from, on this same text

    @classmethod
    def unchanged(cls, basis: str, texts: Sequence[str]) -> "OutputPair":
        """Return a pair for a whole corpus in which the tuned output equals the baseline's.

        It presents raw MT output as if a stage had made it, so that corrections can follow.
        """
        return cls(basis, np.arange(len(texts)), baseline=list(texts), tuned=list(texts))


@dataclass(frozen=True)
class DecoderMeasures:
    """The objectives that need more than the text, such as latency, on one text and by label."""

    baseline: Mapping[str, float]
    tuned: Mapping[str, float]


@dataclass(frozen=True)
class StageOutputs:
    """All the translations that a stage passes to the next stage, or to the summary."""

    tune: OutputPair
    test: OutputPair | None
    held_out: OutputPair | None  # from the tuning set, where there is no usable test set
    # The test set's output as it stands in its file, before Unicode normalisation.
    written_test: OutputPair | None = field(default=None, kw_only=True)
