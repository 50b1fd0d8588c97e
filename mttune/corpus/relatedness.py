"""A rough check that translations belong to their references, for files whose counts agree by chance."""

from collections.abc import Sequence

_FEWEST, _MOST = 20, 60
_LEAST_LEAD = 1.5


def look_unrelated(translations: Sequence[str], references: Sequence[str]) -> bool:
    """Whether translations share hardly more letter sequences with their own references than with the one before."""
    if len(translations) < _FEWEST:
        return False
    rows = range(1, len(translations), max(1, len(translations) // _MOST))
    ours = [_trigrams(translations[row]) for row in rows]
    own, previous = (sum(map(_overlap, ours, (_trigrams(references[row - back]) for row in rows))) for back in (0, 1))
    return own < _LEAST_LEAD * previous


def _trigrams(text: str) -> set[str]:
    letters = "".join(text.lower().split())
    return {letters[start : start + 3] for start in range(len(letters) - 2)}


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / max(len(first | second), 1)
