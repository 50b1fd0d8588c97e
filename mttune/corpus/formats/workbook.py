"""Choose among a workbook's sheets, and join those that make one table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import TRANSLATION, folded, role_of
from mttune.corpus.formats.grid import Sheets
from mttune.corpus.formats.sheet import known_names, sheet_table, source_column, translation_columns
from mttune.corpus.formats.table import Rows, Table, choose_error
from mttune.corpus.languages import is_language, one_language
from mttune.errors import InputError

ALL_SHEETS = "all"


def workbook_table(
    sheets: Sheets,
    where: str,
    kind: str,
    sheet: str | None,
    named: Collection[str],
    lang: str | None,
) -> Table:
    """Return the `sheet` that the user chose, or else all sheets with the same columns, joined."""
    candidates: Mapping[str, Rows] = sheets
    if sheet is not None and sheet in sheets:
        where = f"{where}#{sheet}"
        candidates = {sheet: sheets.hidden[sheet]() if sheet in sheets.hidden else sheets[sheet]}
    elif sheets.hidden and not any(sheets.values()):
        raise choose_error(
            where, "its visible sheets are empty, but some are hidden", sheets.hidden
        )
    if not any(candidates.values()):
        raise InputError(f"{where} is empty")

    tables = _likely_tables(candidates, where, kind, named)
    if len(tables) > 1 and sheet is None and all(map(is_language, tables)):
        tables = {name: tables[name] for name in one_language(list(tables), lang, where)}
    if len(tables) == 1:
        return tables.popitem()[1]

    headers = {frozenset(map(folded, table.header)) - {""} for table in tables.values()}
    if len(headers) > 1:
        raise choose_error(where, "its sheets have different columns", tables)
    if sheet is None and _repeat_one_text(list(tables.values())):
        otherwise = f", or '{where}#{ALL_SHEETS}' to join them"
        raise choose_error(where, "its sheets translate the same text", tables, otherwise)
    return _joined(tables, kind)


def _likely_tables(
    sheets: Mapping[str, Rows], where: str, kind: str, named: Collection[str]
) -> dict[str, Table]:
    """Return the table of each sheet, passing over cover sheets and notes if there is anything else."""
    known = {name: max(known_names(rows, named)) for name, rows in sheets.items() if rows}
    most_known = max(known.values())
    tables = {}
    for name, count in known.items():
        # A cover sheet may hold one word that we know, and a sheet of notes none.
        if count > 1 or count == most_known:
            tables[name] = _with_addresses(sheet_table(sheets[name], named, where, kind), name)
    translated = {
        name: table for name, table in tables.items() if table.rows and translation_columns(table)
    }
    return translated or tables


def _with_addresses(table: Table, sheet: str) -> Table:
    columns = range(len(table.header))
    addresses = [(sheet, int(line), columns) for line in table.lines]
    headers = [(sheet, int(table.header_line))] if table.header_line else []
    return replace(table, header_addresses=headers, addresses=addresses)


def _repeat_one_text(tables: Sequence[Table]) -> bool:
    """Tell whether the first sheets mostly hold the same segments, as with a sheet for each engine."""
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
    """Return the column that stays the same from engine to engine: the source, or else a reference."""
    source = source_column(table)
    if source is not None:
        return source
    translations = translation_columns(table)
    outputs = [index for index in translations if role_of(table.header[index]) == "hypothesis"]
    unspecified = [index for index in translations if role_of(table.header[index]) == TRANSLATION]
    references = [index for index in translations if index not in outputs + unspecified]
    if outputs:
        references += unspecified  # beside the raw output, `Target` is the post-edit
    return references[0] if references else None


def _joined(tables: Mapping[str, Table], kind: str) -> Table:
    """Put the sheets' rows under the first one's header."""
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
    described = f"{kind}, sheets {', '.join(tables)}"
    return replace(
        first, rows=rows, format=described, header_addresses=headers, addresses=addresses
    )


def _column_order(header: Sequence[str], wanted_header: Sequence[str]) -> list[int]:
    """Return the index in `header` of each wanted column. One that it lacks keeps its position."""
    names = list(map(folded, header))
    wanted = list(map(folded, wanted_header))
    if names == wanted:  # two columns may then have one name
        return list(range(len(names)))
    return [names.index(name) if name in names else index for index, name in enumerate(wanted)]
