"""Build a table from one sheet: find its header, and resolve its merged cells and its numbers.

A sheet's rows are pairs of a row number and a list of cells. Most cells are plain strings, but:

- A `CoveredCell` is merged with the cell above it, and repeats that cell's text.
- A `ValueCell` is a number or a date. It equals its exact value, and `shown()` is its display.
- UNREADABLE stands for text that cannot be known, such as an error value.

A column's role, such as "source" or "hypothesis", is what `role_of` infers from its name.
TRANSLATION is the role of a name such as `Target` or `German`, which may be a machine's text or a
person's. A `folded` name is in lower case, without spaces or punctuation. `named` holds the column
names that the user gave. `where` is the file's name, for messages.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import TRANSLATION, folded, header_score, role_of
from mttune.corpus.formats.delimited import HEADER_SEARCH_ROWS, with_guessed_header
from mttune.corpus.formats.grid import CoveredCell, check_cell_count
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.table import UNREADABLE, Rows, Table, ValueCell, table_with_header
from mttune.corpus.languages import is_language

_TRANSLATION_ROLES = ("hypothesis", "post-edit", "reference", TRANSLATION)
# These names are given to columns of text as often as to columns of scores or ids.
_AMBIGUOUS_NAMES = ("human", "segment", "seg")
_ROWS_SAMPLED = 200  # to judge whether a column holds words
# `3.5` or `1,000.25`.
_NUMBER_WITH_SEPARATORS = re.compile(r"\d+([.,]\d+)+")
_SWAPPED_SEPARATORS = str.maketrans(".,", ",.")


def header_scores(rows: Rows, named: Collection[str]) -> list[float]:
    """Return about how many recognised or `named` column names each of the first rows holds."""
    return [header_score(cells, named) for _, cells in rows[:HEADER_SEARCH_ROWS]]


def sheet_table(rows: Rows, named: Collection[str], where: str, kind: str) -> Table:
    """Build a table from a sheet's non-blank rows. `kind` is the format's name, such as "xlsx".

    The header is the first row with the most column names that are recognised or `named`. Rows
    above it are dropped. There must be at least one row.
    """
    scores = header_scores(rows, named)
    best_score = max(scores)
    header_line, _ = rows[scores.index(best_score)]
    rows = _make_rectangular(rows, where)
    from_header = [row for row in rows if int(row[0]) >= int(header_line)]
    _, header = from_header[0]
    if not best_score:
        # No name is recognised: use a row of short labels as the header, or number the columns.
        table = with_guessed_header(where, rows, kind)
    elif len(header) == 1:
        # `table_with_header` would drop blank rows, which are segments in a single column.
        table = Table(where, header, from_header[1:], kind)
    else:
        table = table_with_header(where, _with_header_joined(from_header), kind)
    table = _without_leftover_rows(table, named)
    _resolve_merged_cells(table)
    _resolve_numbers(table, kind)
    return table


def source_column(table: Table) -> int | None:
    """Return the index of the source column, or None if there is none.

    If no column is named as the source, it is the first of several columns of text, provided that
    its name is a language.
    """
    roles = list(map(role_of, table.header))
    if "source" in roles:
        return roles.index("source")
    text_columns = _named_as_translations(table)
    if len(text_columns) < 2:
        return None
    first = text_columns[0]
    name_without_note = table.header[first].partition("(")[0]
    return first if roles[first] == TRANSLATION and is_language(name_without_note) else None


def translation_columns(table: Table) -> list[int]:
    """Return the indexes of the columns of outputs, post-edits and other translations."""
    source = source_column(table)
    return [index for index in _named_as_translations(table) if index != source]


def _named_as_translations(table: Table) -> list[int]:
    """Return the indexes of the columns named as translations, which may include the source.

    A column called `Human` counts only if it holds words, since it may also hold human scores.
    """
    return [
        index
        for index, name in enumerate(table.header)
        if role_of(name) in _TRANSLATION_ROLES
        or (folded(name) == "human" and _holds_words(table, index))
    ]


def _text_columns(table: Table) -> list[int]:
    """Return the indexes of the translations and of the source."""
    source = source_column(table)
    return translation_columns(table) + ([] if source is None else [source])


def _holds_words(table: Table, index: int) -> bool:
    """Return whether a column's first rows hold anything but numbers, dates and blanks."""
    cells = [row[index] for _, row in table.rows[:_ROWS_SAMPLED]]
    return not all(
        isinstance(cell, ValueCell) or cell == UNREADABLE or is_score(cell) for cell in cells
    )


def _make_rectangular(rows: Rows, where: str) -> Rows:
    """Return copies of the rows, all of one width.

    If there is only one column, the blank rows are put back, since each is an empty segment.
    """
    width = max(_filled_width(cells) for _, cells in rows)
    last_line, _ = rows[-1]
    height = int(last_line)
    check_cell_count(width * height, where, height)
    if width == 1:
        by_line = dict(rows)
        return [(line, by_line.get(line, [""])[:1]) for line in range(1, height + 1)]
    return [(line, cells[:width] + [""] * (width - len(cells))) for line, cells in rows]


def _filled_width(cells: list[str]) -> int:
    """Return a row's number of cells, up to the last that is not empty."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _with_header_joined(rows: Rows) -> Rows:
    """Combine a header of several rows into one row: `MT` above `A` becomes `MT (A)`.

    A row belongs to the header if any of its cells is merged with the row above it. `rows` start
    at the header, and are returned with the combined header first.
    """
    line, names = rows[0]
    height = 1
    while height < len(rows):
        _, lower_names = rows[height]
        if not any(isinstance(cell, CoveredCell) for cell in lower_names):
            break
        joined = []
        group = ""  # a name that is merged across columns is only in the first of them
        for upper, lower in zip(names, lower_names, strict=True):
            group = upper or group
            if lower and not isinstance(lower, CoveredCell):
                joined.append(f"{group} ({lower})" if group else lower)
            else:
                joined.append(upper)
        names = joined
        height += 1
    return [(line, names), *rows[height:]]


def _without_leftover_rows(table: Table, named: Collection[str]) -> Table:
    """Return the table without the rows that are not blank, but are not segments either.

    One kind is an extra row of notes beside merged texts. The other holds only formulas that were
    filled down past the last segment.
    """
    text_columns = _text_columns(table)
    if not text_columns:
        return table
    user_names = set(map(folded, named))
    used_columns = [
        index
        for index, name in enumerate(table.header)
        if role_of(name) or folded(name) in user_names
    ]

    def is_leftover(cells: list[str]) -> bool:
        """Return whether a row adds nothing to the merged row above, or has only errors."""
        if any(isinstance(cells[index], CoveredCell) for index in text_columns):
            # Only columns that are recognised or named count. Notes in any other are ignored.
            return all(
                isinstance(cells[index], CoveredCell) or not cells[index] for index in used_columns
            )
        # The row has no text, and each of its cells is empty or unreadable.
        return not any(cells[index] for index in text_columns) and set(cells) == {"", UNREADABLE}

    return replace(table, rows=[row for row in table.rows if not is_leftover(row[1])])


def _resolve_merged_cells(table: Table) -> None:
    """Replace each CoveredCell with the text that it shows, in place.

    A translation that is merged over different segments is not the translation of any one of them,
    so it becomes UNREADABLE in each.
    """
    translations = translation_columns(table)
    source = source_column(table)
    # Rows are different segments if they differ in one of these columns.
    if source is not None:
        identifying_columns = [source]
    elif "system" in map(role_of, table.header):
        identifying_columns = []  # with a row for each system, one segment's outputs differ
    else:
        identifying_columns = translations

    rows = [cells for _, cells in table.rows]
    ambiguous_merges = []
    for index in translations:
        for merged in _merged_rows(rows, index):
            if any(_has_several_texts(merged, column) for column in identifying_columns):
                ambiguous_merges.append((index, merged))
    for index, merged in ambiguous_merges:
        for cells in merged:
            cells[index] = UNREADABLE
    for cells in rows:
        if CoveredCell in map(type, cells):  # a quick test, since most rows have none
            cells[:] = [cell.original if isinstance(cell, CoveredCell) else cell for cell in cells]


def _has_several_texts(rows: Sequence[list[str]], index: int) -> bool:
    """Return whether these rows hold more than one distinct text in a column, blanks aside."""
    return len({cells[index] for cells in rows} - {""}) > 1


def _merged_rows(rows: Sequence[list[str]], index: int) -> Iterator[Sequence[list[str]]]:
    """Yield each group of consecutive rows that share one merged cell in the column at `index`."""
    first = 0
    for stop in range(1, len(rows) + 1):
        if stop == len(rows) or not isinstance(rows[stop][index], CoveredCell):
            if stop - first > 1:
                yield rows[first:stop]
            first = stop


def _resolve_numbers(table: Table, kind: str) -> None:
    """Replace each ValueCell in a column of ids, scores or times with its exact value, in place.

    In a column of text it stays, and so is read as it is displayed. In xlsx, that display becomes
    UNREADABLE if the row suggests that the user saw other decimal separators.
    """
    translations = translation_columns(table)
    holds_text: dict[int, bool] = {}  # by column index, worked out when first needed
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
            # An ods file stores the displayed text, but for xlsx it had to be reconstructed.
            elif kind == "xlsx":
                row_translations = [cells[column] for column in translations]
                if _has_other_separators(cell, row_translations):
                    cells[index] = ValueCell.of(cell, lambda: UNREADABLE)


def _is_text_column(table: Table, index: int) -> bool:
    """Return whether a column holds segments: by its name, or by its cells if that is unclear."""
    name = table.header[index]
    role = role_of(name)
    if role is None or folded(name) in _AMBIGUOUS_NAMES:
        return len(table.header) == 1 or _holds_words(table, index)
    return role == "source" or role in _TRANSLATION_ROLES


def _has_other_separators(cell: ValueCell, others: list[str]) -> bool:
    """Return whether another translation in a cell's row has 3,5 where the cell would show 3.5.

    Excel takes the separators from its user's computer, so that user may have seen 3,5 here too.
    `others` are the row's translations, of which only the text cells are searched.
    """
    number = _NUMBER_WITH_SEPARATORS.search(cell.shown())
    if number is None:
        return False
    swapped = number[0].translate(_SWAPPED_SEPARATORS)
    return any(swapped in text for text in others if not isinstance(text, ValueCell))
