"""Finding and reporting the segments whose translation came back empty or cut off.

A result lists them under the key `gaps`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from mttune.support.messages import pluralise

_MAX_LISTED = 50  # segments of each kind that a message names. A result lists them all


@dataclass(frozen=True)
class Gap:
    """A segment whose translation is missing or incomplete."""

    segment: int  # its number, from 1
    kind: Literal["empty", "cut off"]


def find_gaps(sources: Sequence[str], texts: Sequence[str], cut_off: Collection[int]) -> list[Gap]:
    """Return the segments whose translation in `texts` is empty or was cut off.

    `cut_off` has the rows, from 0, that the system says ended early. An empty translation of a
    blank source is no gap.
    """
    ended_early = set(cut_off)
    gaps = []
    for row, (source, text) in enumerate(zip(sources, texts, strict=True)):
        if source.strip() and not text.strip():
            gaps.append(Gap(row + 1, "empty"))
        elif row in ended_early:
            gaps.append(Gap(row + 1, "cut off"))
    return gaps


def describe_gaps(gaps: Sequence[Gap]) -> str:
    """Return a phrase such as `2 segments empty (3, 8) and 1 segment cut off (5)`."""
    parts = []
    for kind in ("empty", "cut off"):
        numbers = [str(gap.segment) for gap in gaps if gap.kind == kind]
        if not numbers:
            continue
        listing = ", ".join(numbers[:_MAX_LISTED])
        if len(numbers) > _MAX_LISTED:
            listing += ", ..."
        parts.append(f"{pluralise(len(numbers), 'segment')} {kind} ({listing})")
    return " and ".join(parts)
