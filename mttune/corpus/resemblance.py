"""Similarity of texts by character trigrams, which is used to pick columns and to pair rows."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import TypeVar

from mttune.corpus.text import normalised

T = TypeVar("T")

# Enough rows for a steady mean overlap.
ROWS_COMPARED = 60


def without_spaces(text: str | None) -> str:
    """Return a text in NFC and without white space, for comparing copies from different tools."""
    return "".join(normalised(text or "").split())


def even_sample(items: Sequence[T], most: int = ROWS_COMPARED) -> Sequence[T]:
    """Return at most `most` items, evenly spaced, since the first ones may not be typical."""
    return items[:: 1 + len(items) // most]


def trigrams(text: str | None) -> set[str]:
    """Return the character trigrams of a text, ignoring case and spaces."""
    letters = without_spaces(text).lower()
    return {letters[start : start + 3] for start in range(len(letters) - 2)}


def overlap(first: set[str], second: set[str]) -> float:
    """Return the Jaccard index of two sets of trigrams.

    Two translations of one sentence have about 0.3 to 0.7. Unrelated sentences, and a sentence
    and its translation, have under 0.1.
    """
    shared = len(first & second)
    return shared / max(len(first) + len(second) - shared, 1)


def mean_overlap(pairs: Iterable[tuple[str | None, str | None]]) -> float:
    """Return the mean trigram overlap of a sample of the pairs in which neither text is empty.

    Return 0 if there is no such pair.
    """
    filled = [(first, second) for first, second in pairs if first and second]
    if not filled:
        return 0.0
    return fmean(
        overlap(trigrams(first), trigrams(second)) for first, second in even_sample(filled)
    )
