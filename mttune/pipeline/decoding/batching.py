"""How segments are grouped into calls to a system.

Normally any segments may share a call, in any order. The config, or a probe of the system
(`context_probe.py`), can say that it needs whole documents, or a blank line after each segment.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mttune.errors import SystemFailure
from mttune.support.arrays import rows_by_label


@dataclass(frozen=True)
class Batching:
    """What a system needs of its batches. The default, `Batching()`, needs nothing special."""

    # Each call gets one whole document, for a system that uses context.
    documents: bool = False
    # A blank line follows each segment, for a system that moves words between lines.
    blank_lines: bool = False

    @property
    def reason(self) -> str:
        """A message that tells the user why a probe chose this batching."""
        if self.blank_lines:
            return (
                "the system moves words from one line to the next,"
                " so each segment is followed by a blank line"
            )
        return (
            "the system's translation of a segment depends on its neighbours,"
            " so it is given whole documents"
        )


def document_rows(size: int, docs: Sequence[str] | None) -> list[list[int]]:
    """Return the rows of each document, given each row's id. Without ids, all `size` form one."""
    return [rows.tolist() for rows in rows_by_label(docs or [""] * size).values()]


def translate_with_blank_lines(
    translate: Callable[[list[str]], list[str]], sources: Sequence[str]
) -> list[str]:
    """Translate with a blank line after each segment, and take those lines out of the output.

    `translate` must return one line for each that it gets. Raise SystemFailure if a blank line
    comes back with text.
    """
    spaced = []
    for source in sources:
        spaced += [source, ""]
    lines = translate(spaced)
    if any(line.strip() for line in lines[1::2]):
        raise SystemFailure("the system did not keep the blank line after each segment")
    return lines[::2]
