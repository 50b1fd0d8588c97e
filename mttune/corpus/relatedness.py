"""A rough check that translations belong to their references, for files whose counts agree by chance."""

from collections.abc import Sequence

_FEWEST, _MOST = 20, 200
_LEAST_LEAD = 1.6  # neighbours in one text lead a little, by their topic


def look_unrelated(translations: Sequence[str], references: Sequence[str]) -> bool:
    """Whether translations share hardly more letter sequences with their own references than with far-off ones."""
    if len(translations) < _FEWEST:
        return False
    step = max(1, len(translations) // _MOST)
    ours, theirs = ([_trigrams(text) for text in texts[::step]] for texts in (translations, references))
    half = len(theirs) // 2
    own, far = (sum(map(_overlap, ours, side)) for side in (theirs, theirs[half:] + theirs[:half]))
    return own < _LEAST_LEAD * far


def _trigrams(text: str) -> set[str]:
    letters = "".join(text.lower().split())
    return {letters[start : start + 3] for start in range(len(letters) - 2)}


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / max(len(first | second), 1)
