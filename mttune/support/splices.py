"""Changes to a text that leave the rest of it as it is."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Splice(NamedTuple):
    """`text[first:stop]` becomes `new`."""

    first: int
    stop: int
    new: str


def spliced(text: str, splices: Iterable[Splice]) -> str:
    """The splices must not overlap."""
    done, result = 0, list[str]()
    for first, stop, new in sorted(splices):
        result += (text[done:first], new)
        done = stop
    return "".join(result) + text[done:]


def spliced_part(text: str, first: int, stop: int, splices: Iterable[Splice]) -> str:
    """`text[first:stop]` with splices that lie within it, and are placed as in the whole text."""
    return spliced(
        text[first:stop],
        (Splice(each.first - first, each.stop - first, each.new) for each in splices),
    )


def shared_start(one: Sequence[object], other: Sequence[object]) -> int:
    """How many characters or tokens two texts have in common at the start."""
    differences = (place for place, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))
