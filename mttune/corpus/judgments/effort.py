"""Logged time and keystrokes. A long segment takes more of both, so they are compared for each word or character."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.formats.column_names import folded
from mttune.corpus.tokens import word_counts
from mttune.support.arrays import Floats
from mttune.support.messages import notice

_LEAST_CORRELATION_OF_TOTALS = 0.2  # with length; a rate has none to speak of
_SLOWEST_SECONDS_A_WORD = 100


@dataclass(frozen=True, eq=False)
class Effort:
    seconds: Floats | None  # of each row, where it is time that was logged
    editors: list[str] | None


def as_rates(name: str, amounts: Floats, outputs: Sequence[str], where: str) -> tuple[Floats, Floats | None] | None:
    """The amounts for each unit of output, and in seconds if they are times. None unless they are totals of effort."""
    is_time = re.search("time|seconds", folded(name)) is not None
    if not (is_time or folded(name) == "keystrokes") or (amounts < 0).any():
        return None
    sizes = np.maximum(word_counts(outputs) if is_time else list(map(len, outputs)), 1)
    if (
        not (np.ptp(sizes) and np.ptp(amounts))
        or np.corrcoef(np.log1p(amounts), np.log(sizes))[0, 1] < _LEAST_CORRELATION_OF_TOTALS
    ):
        return None
    unit = "words" if is_time else "characters"
    notice(f"{where}: {name!r} grows with length, so it is divided by the {unit} of the output")
    if not is_time:
        return amounts / sizes, None
    in_milliseconds = re.search("milli|ms$", folded(name)) or np.median(amounts / sizes) > _SLOWEST_SECONDS_A_WORD
    return amounts / sizes, amounts / (1000 if in_milliseconds else 1)
