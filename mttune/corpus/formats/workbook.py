"""Choose among a workbook's sheets, and join those that make up one table.

A workbook is an xlsx or ods file, or a Word file, whose tables count as its sheets. A column's
role, such as "hypothesis", is inferred from its name. Names are compared `folded`: without case,
spaces or punctuation.

`sheet_table` builds one sheet's table, and `translation_columns` lists its columns of
target-language text. `choice_error` lists the `FILE#SHEET` spellings that the user can choose from.
`where` is the file's name, for messages.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import TRANSLATION, folded, role_of
from mttune.corpus.formats.grid import Sheets
from mttune.corpus.formats.sheet import (
    header_scores,
    sheet_table,
    source_column,
    translation_columns,
)
from mttune.corpus.formats.table import Rows, Table, choice_error
from mttune.corpus.languages import is_language, one_language
from mttune.errors import InputError

# FILE#all joins the sheets even if they translate the same text.
ALL_SHEETS = "all"


def workbook_table(
    sheets: Sheets,
    where: str,
    kind: str,
    sheet: str | None,
    named: Collection[str],
    lang: str | None,
) -> Table:
    """Return the table of the `sheet` that the user chose, or else of all the sheets joined.

    If the sheets are named after languages, `lang` picks one. `named` columns help to find the
    header, and `kind` is the format's name. Raise InputError, listing the sheets, if they have
    different columns or translate the same text. `sheet` is a sheet's name, `ALL_SHEETS` or None.
    """
    candidates: Mapping[str, Rows] = sheets
    if sheet is not None and sheet in sheets:
        where = f"{where}#{sheet}"
        # A hidden sheet has no rows in `sheets`, but a function that reads them.
        read_hidden = sheets.hidden.get(sheet)
        candidates = {sheet: read_hidden() if read_hidden else sheets[sheet]}
    elif sheets.hidden and not any(sheets.values()):
        problem = "its visible sheets are empty, but some are hidden"
        raise choice_error(where, problem, sheets.hidden)
    if not any(candidates.values()):
        raise InputError(f"{where} is empty")

    tables = _likely_tables(candidates, where, kind, named)
    if len(tables) > 1 and sheet is None and all(map(is_language, tables)):
        tables = {name: tables[name] for name in one_language(list(tables), lang, where)}
    if len(tables) == 1:
        return next(iter(tables.values()))

    headers = {frozenset(map(folded, table.header)) - {""} for table in tables.values()}
    if len(headers) > 1:
        raise choice_error(where, "its sheets have different columns", tables)
    if sheet is None and _have_same_segments(list(tables.values())):
        alternative = f", or '{where}#{ALL_SHEETS}' to join them"
        raise choice_error(where, "its sheets translate the same text", tables, alternative)
    return _join_sheets(tables, kind)


def _likely_tables(
    sheets: Mapping[str, Rows], where: str, kind: str, named: Collection[str]
) -> dict[str, Table]:
    """Return each sheet's table by name, skipping cover sheets and notes if there are others."""
    # A sheet's score is about the number of recognised column names in its best row.
    scores = {name: max(header_scores(rows, named)) for name, rows in sheets.items() if rows}
    best_score = max(scores.values())
    tables = {}
    for name, score in scores.items():
        # A cover sheet may hold one recognised word, and a sheet of notes none.
        if score > 1 or score == best_score:
            tables[name] = _with_addresses(sheet_table(sheets[name], named, where, kind), name)
    with_translations = {
        name: table for name, table in tables.items() if table.rows and translation_columns(table)
    }
    return with_translations or tables


def _with_addresses(table: Table, sheet: str) -> Table:
    """Return the table with the sheet and row number of its header and rows, for writing back.

    A row's address also has the sheet's index of each of the table's columns. A table without a
    header in the file has no header address.
    """
    columns = range(len(table.header))
    addresses = [(sheet, int(line), columns) for line in table.lines]
    headers = [(sheet, int(table.header_line))] if table.header_line else []
    return replace(table, header_addresses=headers, addresses=addresses)


def _have_same_segments(tables: Sequence[Table]) -> bool:
    """Return whether the first two sheets share most segments, as with a sheet for each engine.

    Sheets without a column that identifies their segments are passed over.
    """
    texts = []
    for table in tables:
        index = _identifying_column(table)
        if index is not None:
            texts.append(set(table.cells(index)))
    if len(texts) < 2:
        return False
    first, second = texts[:2]
    return 2 * len(first & second) > min(len(first), len(second))


def _identifying_column(table: Table) -> int | None:
    """Return the index of a column that is the same for every engine, or None if there is none.

    It is the source, or else a reference or a post-edit.
    """
    source = source_column(table)
    if source is not None:
        return source
    translations = translation_columns(table)
    outputs = [index for index in translations if role_of(table.header[index]) == "hypothesis"]
    # These have a name such as `Target`, which does not say whose translation it is.
    unspecified = [index for index in translations if role_of(table.header[index]) == TRANSLATION]
    references = [index for index in translations if index not in outputs + unspecified]
    if outputs:
        references += unspecified  # beside the raw output, `Target` is the post-edit
    return references[0] if references else None


def _join_sheets(tables: Mapping[str, Table], kind: str) -> Table:
    """Concatenate the sheets' rows under the first sheet's header, reordering their columns.

    Each row's address records its sheet, its number there and that order, for writing back.
    """
    first = next(iter(tables.values()))
    rows: Rows = []
    headers: list[tuple[str, int]] = []
    addresses: list[tuple[str, int, Sequence[int]]] = []
    for name, table in tables.items():
        order = _column_order(table.header, first.header)
        headers += table.header_addresses
        for line, cells in table.rows:
            reordered = [cells[index] if index < len(cells) else "" for index in order]
            rows.append((f"{line} of sheet {name!r}", reordered))
            addresses.append((name, int(line), order))
    format_name = f"{kind}, sheets {', '.join(tables)}"
    return replace(
        first, rows=rows, format=format_name, header_addresses=headers, addresses=addresses
    )


def _column_order(header: Sequence[str], wanted_header: Sequence[str]) -> list[int]:
    """Return the index in `header` of each wanted column. A missing column keeps its position."""
    names = list(map(folded, header))
    wanted = list(map(folded, wanted_header))
    if names == wanted:  # a search by name would confuse two columns of the same name
        return list(range(len(names)))
    return [names.index(name) if name in names else index for index, name in enumerate(wanted)]
