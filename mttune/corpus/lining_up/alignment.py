"""All the sides of a command, lined up with one of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from mttune.corpus.formats.table import Line, Table
from mttune.corpus.lining_up.keys import named_key
from mttune.corpus.lining_up.pairing import Pairing, pair_rows, rows_by_content, rows_by_place
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.sides import Side
from mttune.errors import InputError

T = TypeVar("T")


class Alignment:
    """Knows, for each row of the spine, the row of every side that belongs with it.

    `layout` and `lines` describe the spine's rows, in the order in which results are given.
    """

    def __init__(
        self, sides: Sequence[Side], pair_by: str | None, spine: Side | None = None
    ) -> None:
        """Pair the sides. A `spine` that is given keeps its order, since it is to be written back."""
        _check_frames(sides)
        _check_key_exists(pair_by, sides)
        self.spine = spine or _choose_spine(sides)
        self._pair_by = pair_by

        # Translations show best where a file's rows belong, so each table is paired through one.
        by_table: dict[Table, Side] = {}
        for side in sorted(sides, key=lambda side: side.layout.translations is None):
            if side.table is not None:
                by_table.setdefault(side.table, side)
        self.layout = self.spine.layout
        if self.spine.table is not None:
            evidence = by_table[self.spine.table].layout
            self.layout = replace(
                self.layout, keys=evidence.keys, translations=evidence.translations
            )

        order = None if spine is not None else self._order_of_plain_files(sides)
        if order is not None:
            self.layout = self.layout.reordered(order)
        spine_rows = order or range(self.layout.size)
        self.lines: list[Line] | None = None
        if self.spine.table is not None:
            self.lines = [self.spine.table.rows[row][0] for row in spine_rows]

        self._rows: dict[Side, Pairing] = {}
        for side in [*by_table.values(), *sides]:
            if side in self._rows:
                continue
            if side is self.spine or (side.table is not None and side.table is self.spine.table):
                self._rows[side] = spine_rows
            elif side.table is None and order is not None:
                self._rows[side] = rows_by_place(side.layout, self.layout)
            elif side.table is not None and by_table[side.table] is not side:
                self._rows[side] = self._rows[by_table[side.table]]
            else:
                self._rows[side] = pair_rows(side.layout, self.layout, pair_by)

    def lined_up(self, side: Side, cells: Sequence[T]) -> list[T | None]:
        """Return a column of a side's file in the spine's order, with None where it lacks a row."""
        return in_order(cells, self._rows[side])

    def line(self, row: int) -> Line:
        """Return the line of the spine's file in which a row stands."""
        return row + 1 if self.lines is None else self.lines[row]

    def _order_of_plain_files(self, sides: Sequence[Side]) -> list[int] | None:
        """Return the spine's rows in the order that the plain files follow, if that is another.

        All plain files are taken to be in one order, so the evidence of one places the rest.
        """
        if self.spine.table is None:
            return None
        for side in sides:
            if side.table is not None or side.layout.size != self.layout.size:
                continue
            rows = rows_by_content(self.layout, side.layout, self._pair_by)
            if rows is not None:
                return [row for row in rows if row is not None]
        return None


def in_order(cells: Sequence[T], rows: Pairing) -> list[T | None]:
    """Return the cell of each of these rows, and None where there is no row."""
    if isinstance(rows, range):
        return list(cells)
    return [None if row is None else cells[row] for row in rows]


def _choose_spine(sides: Sequence[Side]) -> Side:
    """Return the side that can place most others: one with ids, or a table among tables."""
    for side in sides:
        if side.layout.has_labels:
            return side
    in_tables = [side for side in sides if side.table is not None]
    if len({side.table for side in in_tables}) > 1:
        return in_tables[0]
    return sides[0]


def _check_frames(sides: Sequence[Side]) -> None:
    """Refuse data frames that pandas would pair by their index otherwise than we do by place."""
    frames = [
        (side.layout.where, side.frame_index) for side in sides if side.frame_index is not None
    ]
    for where, index in frames[1:]:
        first_where, first_index = frames[0]
        if index != first_index and set(index) == set(first_index):
            raise InputError(
                f"{where} and {first_where} have the same index in different orders;"
                " pair them with sort_index(), or by place with tolist()"
            )


def _check_key_exists(pair_by: str | None, sides: Sequence[Side]) -> None:
    """Refuse a --pair-by that is a key of none of the tables."""
    layouts = [side.layout for side in sides if side.table is not None]
    if pair_by is None or pair_by == BY_LINE or not layouts:
        return
    if not any(named_key(layout, pair_by) for layout in layouts):
        raise InputError(
            f"--pair-by: {layouts[0].where} has no column {pair_by!r} whose cells all differ"
        )
