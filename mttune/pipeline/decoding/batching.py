"""How segments are grouped into calls to a system."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mttune.errors import SystemFailure
from mttune.support.arrays import rows_by_label


@dataclass(frozen=True)
class Batching:
    """By default any segments may share a call, in any order."""

    documents: bool = False  # each call gets one whole document, for a system that uses context
    blank_lines: bool = (
        False  # a blank line follows each segment, for one that moves words between lines
    )

    @property
    def reason(self) -> str:
        """Say why a probe chose this batching."""
        if self.blank_lines:
            return "the system moves words from one line to the next, so each segment is followed by a blank line"
        return "the system's translation of a segment depends on its neighbours, so it is given whole documents"


def document_rows(size: int, docs: Sequence[str] | None) -> list[list[int]]:
    """Return the rows of each document. Without ids, all the text is one document."""
    return [rows.tolist() for rows in rows_by_label(docs or [""] * size).values()]


def with_blank_lines(
    translate: Callable[[list[str]], list[str]], sources: Sequence[str]
) -> list[str]:
    """Translate with a blank line after each segment, and take those lines out of the output."""
    spaced = [line for source in sources for line in (source, "")]
    lines = translate(spaced)
    if any(line.strip() for line in lines[1::2]):
        raise SystemFailure("the system did not keep the blank line after each segment")
    return lines[::2]
