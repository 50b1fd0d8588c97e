"""The segments that a system left unfinished."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from mttune.support.messages import counted

_MOST_NAMED = 50  # segments of each kind in a message. A result lists them all


@dataclass(frozen=True)
class Gap:
    """A segment with no whole translation."""

    segment: int  # from 1
    kind: Literal["empty", "cut off"]


def find_gaps(sources: Sequence[str], texts: Sequence[str], cut_off: Collection[int]) -> list[Gap]:
    """Return the gaps in a translation. `cut_off` has the rows, from 0, that the system says ended early."""
    ended_early = set(cut_off)
    gaps = []
    for row, (source, text) in enumerate(zip(sources, texts, strict=True)):
        if source.strip() and not text.strip():
            gaps.append(Gap(row + 1, "empty"))
        elif row in ended_early:
            gaps.append(Gap(row + 1, "cut off"))
    return gaps


def describe_gaps(gaps: Sequence[Gap]) -> str:
    """Name the segments, as in `2 segments empty (3, 8) and 1 segment cut off (5)`."""
    parts = []
    for kind in ("empty", "cut off"):
        numbers = [str(gap.segment) for gap in gaps if gap.kind == kind]
        if numbers:
            more = ", ..." if len(numbers) > _MOST_NAMED else ""
            parts.append(
                f"{counted(len(numbers), 'segment')} {kind} ({', '.join(numbers[:_MOST_NAMED])}{more})"
            )
    return " and ".join(parts)
