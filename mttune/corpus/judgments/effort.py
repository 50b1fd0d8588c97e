"""Logged post-editing effort, as time or keystrokes, used as a human score.

A long segment takes more effort whatever its quality. So total time is divided by the number of
words in the raw output, and total keystrokes by the number of characters.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.formats.column_names import folded
from mttune.corpus.tokens import word_counts
from mttune.support.arrays import Floats
from mttune.support.messages import notice

# Amounts are taken as totals if their logarithms have at least this Pearson correlation with those
# of the lengths. Amounts that are already rates have almost none.
_MIN_LENGTH_CORRELATION = 0.2
# Times whose median per word is above this are taken to be in milliseconds.
_MAX_SECONDS_PER_WORD = 100


@dataclass(frozen=True, eq=False)
class Effort:
    """The total time and the editor of each rated translation, for scores that are effort rates."""

    seconds: Floats | None  # the total time, or None if keystrokes were logged
    editors: list[str] | None  # who made the post-edit, or None if the table does not say


def effort_rates(
    column_name: str, amounts: Floats, outputs: Sequence[str], where: str
) -> tuple[Floats, Floats | None] | None:
    """Convert a column of total effort to rates, and give a notice about the table `where`.

    Return the time per word and the total seconds, or the keystrokes per character and None. Return
    None instead if the column is neither time nor keystrokes, or does not grow with the length of
    `outputs`, or has a negative value. The column is then used as it is. `amounts` has the effort
    for each of the `outputs`, and the rates are in its own unit, which may be milliseconds.
    """
    name = folded(column_name)  # in lower case, without spaces or punctuation
    is_time = "time" in name or "seconds" in name
    if not (is_time or name == "keystrokes") or (amounts < 0).any():
        return None

    lengths = np.maximum(word_counts(outputs) if is_time else list(map(len, outputs)), 1)
    if not _grows_with_length(amounts, lengths):
        return None
    unit = "words" if is_time else "characters"
    notice(
        f"{where}: {column_name!r} grows with length, so it is divided by the {unit} of the output"
    )

    rates = amounts / lengths
    if not is_time:
        return rates, None
    is_named_milliseconds = re.search("milli|ms$", name)  # such as `Time (ms)`
    in_milliseconds = is_named_milliseconds or np.median(rates) > _MAX_SECONDS_PER_WORD
    return rates, amounts / (1000 if in_milliseconds else 1)


def _grows_with_length(amounts: Floats, lengths: Floats) -> bool:
    """Return whether the amounts correlate with the lengths as totals would, on a log scale."""
    if not np.ptp(lengths) or not np.ptp(amounts):
        return False  # the correlation with a constant is undefined
    correlation = np.corrcoef(np.log1p(amounts), np.log(lengths))[0, 1]
    return not correlation < _MIN_LENGTH_CORRELATION
