"""Replacing spans of a text, while leaving the rest of it exactly as it is."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Splice(NamedTuple):
    """One replacement: `text[first:stop]` becomes `new`."""

    first: int
    stop: int
    new: str


def apply_splices(text: str, splices: Iterable[Splice]) -> str:
    """Return the text with the splices applied. They may come in any order, but not overlap."""
    parts = []
    copied_to = 0
    for first, stop, new in sorted(splices):
        parts.append(text[copied_to:first])
        parts.append(new)
        copied_to = stop
    parts.append(text[copied_to:])
    return "".join(parts)


def apply_splices_in_span(text: str, first: int, stop: int, splices: Iterable[Splice]) -> str:
    """Return `text[first:stop]` with the splices applied.

    They must lie within that span, and their offsets count from the start of the whole text.
    """
    shifted = (Splice(splice.first - first, splice.stop - first, splice.new) for splice in splices)
    return apply_splices(text[first:stop], shifted)


def common_prefix_length(one: Sequence[object], other: Sequence[object]) -> int:
    """Return the length of the common prefix of two strings, or of two lists of tokens."""
    for index, (item, other_item) in enumerate(zip(one, other, strict=False)):
        if item != other_item:
            return index
    return min(len(one), len(other))
