"""Make a table of one sheet: find its header, and settle its merged cells and its numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import TRANSLATION, count_known, folded, role_of
from mttune.corpus.formats.delimited import HEADER_SEARCH_ROWS, with_guessed_header
from mttune.corpus.formats.grid import CoveredCell, check_cell_count
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.table import UNREADABLE, Rows, Table, ValueCell, under_header
from mttune.corpus.languages import is_language

_TRANSLATION_ROLES = ("hypothesis", "post-edit", "reference", TRANSLATION)
# These names are given to columns of text as often as to columns of scores or ids.
_TEXT_OR_DATA = ("human", "segment", "seg")
_ROWS_SAMPLED = 200
_SWAPPED_SEPARATORS = str.maketrans(".,", ",.")


def known_names(rows: Rows, named: Collection[str]) -> list[float]:
    """Return how many usual column names each of a sheet's first rows holds."""
    return [count_known(cells, named) for _, cells in rows[:HEADER_SEARCH_ROWS]]


def sheet_table(rows: Rows, named: Collection[str], where: str, kind: str) -> Table:
    """Make a table of a sheet's rows that are not blank. The `named` columns help to find its header."""
    known = known_names(rows, named)
    header_line = int(rows[known.index(max(known))][0])
    rows = _rectangular(rows, where)
    from_header = [row for row in rows if int(row[0]) >= header_line]
    if not max(known):
        table = with_guessed_header(where, rows, kind)
    elif len(rows[0][1]) == 1:
        table = Table(where, from_header[0][1], from_header[1:], kind)
    else:
        table = under_header(where, _with_header_joined(from_header), kind)
    table = _without_leftover_rows(table, named)
    _settle_merged_cells(table)
    _settle_numbers(table, kind)
    return table


def source_column(table: Table) -> int | None:
    """Return the column that is called the source, or else the first of two that name languages."""
    roles = list(map(role_of, table.header))
    if "source" in roles:
        return roles.index("source")
    texts = _named_as_translations(table)
    if len(texts) < 2 or roles[texts[0]] != TRANSLATION:
        return None
    name = table.header[texts[0]].partition("(")[0]
    return texts[0] if is_language(name) else None


def translation_columns(table: Table) -> list[int]:
    """Return the columns whose names say that they hold translations."""
    source = source_column(table)
    return [index for index in _named_as_translations(table) if index != source]


def _named_as_translations(table: Table) -> list[int]:
    return [
        index
        for index, name in enumerate(table.header)
        if role_of(name) in _TRANSLATION_ROLES
        or (folded(name) == "human" and _holds_words(table, index))
    ]


def _text_columns(table: Table) -> list[int]:
    source = source_column(table)
    return translation_columns(table) + ([] if source is None else [source])


def _holds_words(table: Table, index: int) -> bool:
    """Tell whether a column's first rows hold anything but numbers and dates."""
    cells = [row[index] for _, row in table.rows[:_ROWS_SAMPLED]]
    return not all(
        isinstance(cell, ValueCell) or cell == UNREADABLE or is_score(cell) for cell in cells
    )


def _rectangular(rows: Rows, where: str) -> Rows:
    """Return new rows of one width. In a single column, a blank row is a segment, so it comes back."""
    width = max(_filled_width(cells) for _, cells in rows)
    height = int(rows[-1][0])
    check_cell_count(width * height, where, height)
    if width == 1:
        by_line = dict(rows)
        return [(line, by_line.get(line, [""])[:1]) for line in range(1, height + 1)]
    return [(line, cells[:width] + [""] * (width - len(cells))) for line, cells in rows]


def _filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _with_header_joined(rows: Rows) -> Rows:
    """Make one row of a header that merged cells stretch over several: `MT` over `A` is `MT (A)`."""
    line, names = rows[0]
    height = 1
    while height < len(rows) and any(isinstance(cell, CoveredCell) for cell in rows[height][1]):
        joined = []
        group = ""
        for upper, lower in zip(names, rows[height][1], strict=True):
            group = upper or group
            if lower and not isinstance(lower, CoveredCell):
                joined.append(f"{group} ({lower})" if group else lower)
            else:
                joined.append(upper)
        names = joined
        height += 1
    return [(line, names), *rows[height:]]


def _without_leftover_rows(table: Table, named: Collection[str]) -> Table:
    """Leave out rows that are no segment, though they are not blank.

    One kind is a second line of notes beside merged texts. The other holds only formulas that were
    filled down past the last segment.
    """
    texts = _text_columns(table)
    if not texts:
        return table
    wanted = set(map(folded, named))
    used = [
        index for index, name in enumerate(table.header) if role_of(name) or folded(name) in wanted
    ]

    def is_leftover(cells: list[str]) -> bool:
        if any(isinstance(cells[index], CoveredCell) for index in texts):
            return all(isinstance(cells[index], CoveredCell) or not cells[index] for index in used)
        return not any(cells[index] for index in texts) and set(cells) == {"", UNREADABLE}

    return replace(table, rows=[row for row in table.rows if not is_leftover(row[1])])


def _settle_merged_cells(table: Table) -> None:
    """Give each row its merged cells, but for a translation that was merged over several segments.

    That one translates none of them alone, so it is UNREADABLE in each.
    """
    translations = translation_columns(table)
    source = source_column(table)
    # The columns that tell whether two rows are one segment.
    telling = translations if source is None else [source]
    if source is None and "system" in map(role_of, table.header):
        telling = []
    rows = [cells for _, cells in table.rows]
    mixed = [
        (index, merged)
        for index in translations
        for merged in _merged_rows(rows, index)
        if any(len({cells[other] for cells in merged} - {""}) > 1 for other in telling)
    ]
    for index, merged in mixed:
        for cells in merged:
            cells[index] = UNREADABLE
    for cells in rows:
        if CoveredCell in map(type, cells):
            cells[:] = [cell.original if isinstance(cell, CoveredCell) else cell for cell in cells]


def _merged_rows(rows: Sequence[list[str]], index: int) -> Iterator[Sequence[list[str]]]:
    """Yield the rows of each cell that is merged down this column."""
    first = 0
    for stop in range(1, len(rows) + 1):
        if stop == len(rows) or not isinstance(rows[stop][index], CoveredCell):
            if stop - first > 1:
                yield rows[first:stop]
            first = stop


def _settle_numbers(table: Table, kind: str) -> None:
    """Keep the exact value of a number or a date in a column of ids, scores or times.

    Only in a column of text does such a cell read as it is shown.
    """
    translations = translation_columns(table)
    holds_text: dict[int, bool] = {}
    for _, cells in table.rows:
        if ValueCell not in map(type, cells):
            continue
        for index, cell in enumerate(cells):
            if not isinstance(cell, ValueCell):
                continue
            if index not in holds_text:
                holds_text[index] = _is_text_column(table, index)
            if not holds_text[index]:
                cells[index] = str(cell)
            elif kind == "xlsx" and _has_other_separators(
                cell, [cells[other] for other in translations]
            ):
                cells[index] = ValueCell.of(cell, lambda: UNREADABLE)


def _is_text_column(table: Table, index: int) -> bool:
    name = table.header[index]
    role = role_of(name)
    if role is None or folded(name) in _TEXT_OR_DATA:
        return len(table.header) == 1 or _holds_words(table, index)
    return role == "source" or role in _TRANSLATION_ROLES


def _has_other_separators(cell: ValueCell, others: list[str]) -> bool:
    """Tell whether another translation in a cell's row writes 3,5 where the cell would read 3.5.

    Excel takes the separators from its user's computer, so that user may well have seen 3,5 here too.
    """
    number = re.search(r"\d+([.,]\d+)+", cell.shown())
    if number is None:
        return False
    swapped = number[0].translate(_SWAPPED_SEPARATORS)
    return any(swapped in text for text in others if not isinstance(text, ValueCell))
