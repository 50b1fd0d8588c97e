"""What tells the rows of a file apart, so that another file can be lined up with it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from mttune.corpus.resemblance import spread, squeezed

# Among the keys, the name under which a plain file's own lines stand.
OWN_LINES = ""


@dataclass(frozen=True)
class Layout:
    """The rows of a file. Each list but `kept` has an entry for every row."""

    where: str
    size: int
    kept: list[int] | None = None  # the rows that are translated, if not all are
    ids: list[str] | None = None
    docs: list[str] | None = None
    sources: list[str] | None = None
    has_own_ids: bool = False  # its format numbers the segments; they are not a sheet's row numbers
    blank_at_end: int = 0
    hint: str = ""  # why its count may differ from another file's
    is_table: bool = False
    ids_count_lines: bool = False  # as a decoder's do, from 0 or from 1
    # The columns whose cells mostly differ, by name. An output is never among them.
    keys: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    # The file's output or reference, by which one pairing can be told from another.
    translations: Sequence[str | None] | None = None

    @property
    def has_labels(self) -> bool:
        """Whether it has ids, documents or sources under their usual names."""
        return bool(self.ids or self.docs or self.sources)

    @cached_property
    def key_fingerprints(self) -> dict[str, int]:
        """A number for each key that is equal for two columns with the same values, in any order."""
        return {name: sum(map(hash, map(squeezed, cells))) for name, cells in self.keys.items()}

    def reordered(self, order: Sequence[int]) -> Self:
        """Return the layout with its rows in this order."""

        def permuted(cells: Sequence[Any] | None) -> Any:
            return None if cells is None else [cells[row] for row in order]

        kept = None
        if self.kept is not None:
            translated = set(self.kept)
            kept = [place for place, row in enumerate(order) if row in translated]
        return replace(
            self,
            kept=kept,
            ids=permuted(self.ids),
            docs=permuted(self.docs),
            sources=permuted(self.sources),
            keys={name: permuted(cells) for name, cells in self.keys.items()},
            translations=permuted(self.translations),
        )

    def stored_form(self) -> dict[str, Any] | None:
        """Return the fields that a history keeps, or None if its files can only go line by line.

        Columns of prose are not kept: a sheet's comments are no part of the test set.
        """
        keys = {
            name: cells
            for name, cells in self.keys.items()
            if name != OWN_LINES and are_labels(cells)
        }
        if not (self.kept or self.ids or self.docs or self.sources or keys):
            return None
        return asdict(replace(self, keys=keys, translations=None))


def are_labels(cells: Sequence[str | None]) -> bool:
    """Whether most cells are single ASCII words, as keys are and sentences in any script are not."""
    sample = spread(cells)
    return 2 * sum(1 for cell in sample if cell and cell.isascii() and " " not in cell) > len(
        sample
    )
