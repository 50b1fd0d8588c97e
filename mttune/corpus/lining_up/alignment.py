"""Lining up all of a command's texts, row by row.

A side is one text in one role, such as a set of references or a system's output. It is a plain
file, a list, or one column of a table. One side is the anchor, and every other side is paired with
its rows. `pair_by` is the value of --pair-by.

A side's `layout` has its file's size, ids and keys (the columns that may identify its rows) and, in
`translations`, its text if it is output or references. A `Pairing` has, for each row of the anchor,
the other file's row or None. `pair_rows` pairs by content if it can and otherwise by line;
`rows_by_content` returns None if it cannot.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from mttune.corpus.formats.table import Line, Table
from mttune.corpus.lining_up.keys import named_key
from mttune.corpus.lining_up.message_rows import MessageRows, TargetKeys, leading_side
from mttune.corpus.lining_up.pairing import Pairing, pair_rows, rows_by_content, rows_by_line
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.sides import Side
from mttune.errors import InputError

T = TypeVar("T")
_NO_TARGET_KEYS = TargetKeys()


class RowAlignment:
    """The row of every side that belongs with each row of the anchor.

    `layout` describes the anchor's rows, in the order in which results are given. `lines` has their
    line numbers in its file, or is None if the anchor is not a table.
    """

    def __init__(
        self,
        sides: Sequence[Side],
        pair_by: str | None,
        anchor: Side | None = None,
        target_keys: TargetKeys = _NO_TARGET_KEYS,
    ) -> None:
        """Pair the sides.

        If `anchor` is given, its rows keep their order, so that they can be written back. Otherwise
        an anchor is chosen, and may be reordered to match the plain files. If it is a locale file,
        its plural forms become the target language's, of which `target_keys` may tell more.
        """
        _check_frame_indexes(sides)
        _check_key_exists(pair_by, sides)
        leading = leading_side(sides) if anchor is None else None
        self.anchor = anchor or leading or _choose_anchor(sides)
        self.layout = self.anchor.layout
        self.lines: list[Line] | None = None
        self._pair_by = pair_by
        self._rows: dict[Side, Pairing] = {}
        if leading is not None:
            self._pair_messages(sides, target_keys)
        else:
            self._pair_rows(sides, may_reorder=anchor is None)

    def _pair_messages(self, sides: Sequence[Side], target_keys: TargetKeys) -> None:
        """Pair every side with the messages of the anchor, which is a locale file."""
        message_rows = MessageRows(self.anchor, sides, target_keys)
        self.layout = message_rows.layout
        anchor_lines = self.anchor.lines
        self.lines = [anchor_lines[row] for row in message_rows.leading_rows]

        representatives = _table_representatives(sides)
        for side in sides:
            paired = side
            # A string catalog's source has other plural forms than its target, so it is apart.
            if side.table is not None and not side.layout.has_message_keys:
                paired = representatives[side.table]
            if paired not in self._rows:
                self._rows[paired] = message_rows.pair(paired, self._pair_by)
            self._rows[side] = self._rows[paired]

    def _pair_rows(self, sides: Sequence[Side], may_reorder: bool) -> None:
        """Pair every side with the anchor's rows. With `may_reorder`, those follow plain files."""
        representatives = _table_representatives(sides)
        anchor_table = self.anchor.table
        if anchor_table is not None:
            # The anchor may be a column of sources, so take the translations of the same table.
            evidence = representatives[anchor_table].layout
            self.layout = replace(
                self.layout, keys=evidence.keys, translations=evidence.translations
            )

        order = self._order_of_plain_files(sides) if may_reorder else None
        if order is not None:
            self.layout = self.layout.reordered(order)
        anchor_rows = order or range(self.layout.size)
        if anchor_table is not None:
            table_lines = anchor_table.lines
            self.lines = [table_lines[row] for row in anchor_rows]

        # The representatives go first, so that their tables' other sides can share their pairings.
        for side in [*representatives.values(), *sides]:
            if side in self._rows:
                continue
            if side is self.anchor or (side.table is not None and side.table is anchor_table):
                self._rows[side] = anchor_rows
            elif side.table is None and order is not None:
                # The anchor is already in the order of the plain files.
                self._rows[side] = rows_by_line(side.layout, self.layout)
            elif side.table is not None and representatives[side.table] is not side:
                self._rows[side] = self._rows[representatives[side.table]]
            else:
                self._rows[side] = pair_rows(side.layout, self.layout, self._pair_by)

    def line_up(self, side: Side, cells: Sequence[T]) -> list[T | None]:
        """Reorder a column of a side's file to match the anchor, with None for rows it lacks."""
        return select_rows(cells, self._rows[side])

    def line(self, row: int) -> Line:
        """Return the line number in the anchor's file for `row`, an index into `layout`'s rows."""
        return row + 1 if self.lines is None else self.lines[row]

    def _order_of_plain_files(self, sides: Sequence[Side]) -> list[int] | None:
        """Return the rows of an anchor table in the order of the plain files, or None if unknown.

        All plain files are assumed to have the same order, so the first one that can be paired by
        its content decides.
        """
        if self.anchor.table is None:
            return None
        for side in sides:
            if side.table is not None or side.layout.size != self.layout.size:
                continue
            rows = rows_by_content(self.layout, side.layout, self._pair_by)
            if rows is not None:
                return [row for row in rows if row is not None]
        return None


def select_rows(cells: Sequence[T], rows: Pairing) -> list[T | None]:
    """Return `cells[row]` for each of the rows, with None where the row is None."""
    if isinstance(rows, range):  # a range always means all rows, in their own order
        return list(cells)
    return [None if row is None else cells[row] for row in rows]


def _table_representatives(sides: Sequence[Side]) -> dict[Table, Side]:
    """Return, for each table, the one side through which all of its columns are paired.

    Output and references are preferred, since their similarity shows best where rows belong.
    """
    representatives: dict[Table, Side] = {}
    for side in sorted(sides, key=lambda side: side.layout.translations is None):
        if side.table is not None:
            representatives.setdefault(side.table, side)
    return representatives


def _choose_anchor(sides: Sequence[Side]) -> Side:
    """Return the side that the others can best be paired with.

    That is the first whose file has ids or sources; or else the first table, if there are several;
    or else the first side.
    """
    for side in sides:
        if side.layout.has_ids_or_sources:
            return side
    in_tables = [side for side in sides if side.table is not None]
    if len({side.table for side in in_tables}) > 1:
        return in_tables[0]
    return sides[0]


def _check_frame_indexes(sides: Sequence[Side]) -> None:
    """Raise InputError if two pandas objects have the same index in different orders.

    pandas would pair their rows by index, whereas mttune would pair them by position.

    A side's `frame_index` is None unless it came from pandas.
    """
    frames = [
        (side.layout.where, side.frame_index) for side in sides if side.frame_index is not None
    ]
    for where, index in frames[1:]:
        first_where, first_index = frames[0]
        if index != first_index and set(index) == set(first_index):
            raise InputError(
                f"{where} and {first_where} have the same index in different orders;"
                " pair them with sort_index(), or by position with tolist()"
            )


def _check_key_exists(pair_by: str | None, sides: Sequence[Side]) -> None:
    """Raise InputError if the column named with --pair-by is not a key of any table."""
    layouts = [side.layout for side in sides if side.table is not None]
    if pair_by is None or pair_by == BY_LINE or not layouts:
        return
    if not any(named_key(layout, pair_by) for layout in layouts):
        raise InputError(
            f"--pair-by: {layouts[0].where} has no column {pair_by!r} whose cells all differ"
        )
