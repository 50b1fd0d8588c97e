"""The data by which the rows of one file are paired with those of another.

A key is a column whose cells mostly differ, so that it may identify the rows. The package
`lining_up` does the pairing. A history is the database in which regression tracking stores test
sets and their outputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from mttune.corpus.message_keys import KEY_COLUMN
from mttune.corpus.resemblance import even_sample, without_spaces

# The lines of a plain text file also serve as a key. This is their name in `RowLayout.keys`.
OWN_LINES = ""


@dataclass(frozen=True)
class RowLayout:
    """A file's row count, ids, keys and texts. Every list but `kept` has an entry for each row.

    The fields' names are stored in histories, by `stored_form`.
    """

    where: str  # the file's name in messages
    size: int  # the number of rows
    # The rows that have text or, in a test set's own layout, that are in it. None if all are.
    kept: list[int] | None = None
    ids: list[str] | None = None  # segment ids
    docs: list[str] | None = None  # document ids
    sources: list[str] | None = None  # source texts
    # The ids come from a format such as XLIFF, so they are more than a sheet's row numbers.
    has_own_ids: bool = False
    blank_at_end: int = 0  # the number of blank lines that end the file
    hint: str = ""  # added to the error if the file's length differs from another's
    is_table: bool = False  # False for a plain text file or a list
    ids_count_lines: bool = False  # the ids are a decoder's line numbers, from 0 or from 1
    # The cells of each key, by column name. A column that is read as output is never a key.
    keys: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    # The file's output or references. Their similarity to another file's confirms a pairing.
    translations: Sequence[str | None] | None = None
    has_message_keys: bool = False  # the ids are the keys of a locale file's messages

    @property
    def has_ids_or_sources(self) -> bool:
        """Whether the file has a recognised column of segment ids, document ids or sources."""
        return bool(self.ids or self.docs or self.sources)

    @cached_property
    def key_fingerprints(self) -> dict[str, int]:
        """A hash of each key's cells, which ignores their order and any white space.

        Two keys with equal fingerprints are taken to hold the same values.
        """
        return {
            name: sum(map(hash, map(without_spaces, cells))) for name, cells in self.keys.items()
        }

    def rows_of_ids(self, ids: Sequence[str]) -> list[int]:
        """Return the row of each of these ids, all of which the layout must have."""
        row_of_id = {row_id: row for row, row_id in enumerate(self.ids or ())}
        return [row_of_id[row_id] for row_id in ids]

    def reordered(self, order: Sequence[int]) -> Self:
        """Return a copy whose row `i` is this layout's row `order[i]`."""

        def permute(cells: Sequence[Any] | None) -> Any:
            return None if cells is None else [cells[row] for row in order]

        kept = None
        if self.kept is not None:
            translated = set(self.kept)
            kept = [new_row for new_row, row in enumerate(order) if row in translated]
        return replace(
            self,
            kept=kept,
            ids=permute(self.ids),
            docs=permute(self.docs),
            sources=permute(self.sources),
            keys={name: permute(cells) for name, cells in self.keys.items()},
            translations=permute(self.translations),
        )

    def stored_form(self) -> dict[str, Any] | None:
        """Return the fields to store in a history, or None if rows can only be paired by line.

        Keys that hold prose are left out, since a sheet's comments are not part of the test set.
        """
        keys = {
            name: cells
            for name, cells in self.keys.items()
            if name != OWN_LINES and are_labels(cells)
        }
        if not (self.kept or self.ids or self.docs or self.sources or keys):
            return None
        stored = asdict(replace(self, keys=keys, translations=None))
        if not self.has_message_keys:
            del stored["has_message_keys"]  # so that the layout equals one that is already stored
        return stored


def message_layout(where: str, keys: list[str]) -> RowLayout:
    """Return the layout of rows that are the messages of a locale file, with these keys."""
    return RowLayout(
        where,
        len(keys),
        ids=keys,
        has_own_ids=True,
        is_table=True,
        keys={KEY_COLUMN: keys},
        has_message_keys=True,
    )


def are_labels(cells: Sequence[str | None]) -> bool:
    """Return whether most cells are single ASCII words, such as ids, rather than sentences.

    Only an evenly spaced sample of the cells is examined.
    """
    sample = even_sample(cells)
    single_words = sum(1 for cell in sample if cell and cell.isascii() and " " not in cell)
    return 2 * single_words > len(sample)
