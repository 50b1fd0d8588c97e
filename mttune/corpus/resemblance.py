"""How alike texts are. This is the evidence on which columns are picked and rows are paired."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import TypeVar

from mttune.corpus.text import normalised

T = TypeVar("T")

# Enough rows for a steady mean overlap.
ROWS_COMPARED = 60


def squeezed(text: str | None) -> str:
    """Return a text in NFC and without white space, so that two tools' copies of it are equal."""
    return "".join(normalised(text or "").split())


def spread(items: Sequence[T], most: int = ROWS_COMPARED) -> Sequence[T]:
    """Return an even sample from the whole sequence, whose start may not be typical."""
    return items[:: 1 + len(items) // most]


def trigrams(text: str | None) -> set[str]:
    """Return the character trigrams of a text, ignoring case and spaces."""
    letters = squeezed(text).lower()
    return {letters[start : start + 3] for start in range(len(letters) - 2)}


def overlap(first: set[str], second: set[str]) -> float:
    """Return the Jaccard index of two sets of trigrams.

    Two translations of one sentence have about 0.3 to 0.7. Unrelated sentences, and a sentence
    and its translation, have under 0.1.
    """
    shared = len(first & second)
    return shared / max(len(first) + len(second) - shared, 1)


def mean_overlap(pairs: Iterable[tuple[str | None, str | None]]) -> float:
    """Return the mean trigram overlap in a sample of those pairs that have both their texts."""
    filled = [(first, second) for first, second in pairs if first and second]
    if not filled:
        return 0.0
    return fmean(overlap(trigrams(first), trigrams(second)) for first, second in spread(filled))
