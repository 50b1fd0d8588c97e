"""Reading the sides of a test set from files or from memory.

A side is one text in one role. The roles are "hypothesis" (system output), "reference", "source",
"document" and "domain". A side comes from a plain file, a list, or one column of a table, and is
still in that input's own row order. The package `lining_up` then pairs the sides' rows.

An argument of the form `FILE#PART` picks a sheet or a column. `Table.roles` is None unless the
format itself fixes the columns' roles, as XLIFF does. In a table, a cell is ABSENT if the file
lacks it, and UNREADABLE if it shows an error or is struck out.

Columns have further roles, such as "segment" or "id" for ids, "line" for a decoder's line numbers,
and TRANSLATION for a name such as `Target`, which may be output or a post-edit. `Columns.with_role`
returns the columns that have a role, and `for_role` falls back on the best substitute. A key is a
column that may identify the rows. `where` is an input's name in messages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from unicodedata import is_normalized

from mttune.corpus.arguments import is_pandas, reference_sets
from mttune.corpus.files import File
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.locale_files.messages import MessageTable
from mttune.corpus.formats.nested import as_builtin
from mttune.corpus.formats.parquet import PARQUET
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.records import from_memory, is_tabular
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Line, Table, as_cell, choice_error
from mttune.corpus.layout import OWN_LINES, RowLayout, message_layout
from mttune.corpus.limits import MAX_SEGMENT_WORDS, segment_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.columns import ROLE_DISPLAY_NAMES, Columns
from mttune.corpus.roles.key_columns import LazyKeys, find_keys
from mttune.corpus.roles.picking import (
    EVERY_OUTPUT,
    KnownTexts,
    pick_columns,
    require_unambiguous_references,
)
from mttune.corpus.roles.selection import reasons_to_skip_references
from mttune.corpus.testset import InputFile, References, Text, is_file
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at
from mttune.support.files import split_part
from mttune.support.messages import notice

_TRANSPOSED_HINT = (
    "if the references are transposed, give one list for each reference set,"
    " not for each segment, with None where one is missing (several files go in as Path objects)"
)
_NOTHING_KNOWN = KnownTexts()


@dataclass(frozen=True, eq=False)
class Side:
    """One text in one role, in the row order of its file or list."""

    texts: list[str | None]  # None where a segment has no such text
    written: list[str | None]  # `texts` before Unicode normalisation
    layout: RowLayout  # the file's name, size and keys, for pairing its rows
    role: str
    columns: Columns | None = None  # the columns of its table; None for a plain file or a list
    index: int = 0  # its column in that table
    is_named: bool = False  # the user chose it explicitly, with #PART or by passing a list
    in_memory: bool = False  # it is from a list or a data frame, and not from a file
    frame_index: list[Any] | None = None  # the index of a pandas object
    skip_reasons: Sequence[str] = ()  # why each row's reference is not used; "" where it is used
    unreadable: Sequence[bool] = ()  # whether each row's cell is UNREADABLE; empty if none is

    @property
    def table(self) -> Table | None:
        """The table that this side is a column of, or None for a plain file or a list."""
        return None if self.columns is None else self.columns.table

    @property
    def label(self) -> str:
        """The PART of `FILE#PART` that picks this column, or "" if the side is not in a table."""
        return "" if self.columns is None else self.columns.spelling(self.index)

    def argument(self, index: int | None = None) -> str:
        """Return what the user would type to pick this column, or column `index` of its table.

        That is `'FILE#PART'` with its quotes, or `table['PART']` for a table in memory.
        """
        label = self.label
        if index is not None and self.columns is not None:
            label = self.columns.spelling(index)
        return f"table[{label!r}]" if self.in_memory else f"'{self.layout.where}#{label}'"

    def is_same_column(self, other: "Side") -> bool:
        """Return whether both sides are the same column of the same file."""
        if self.table is None:
            return False
        return self.layout.where == other.layout.where and self.index == other.index

    @property
    def lines(self) -> Sequence[Line]:
        """The line number of each row in its file."""
        return range(1, self.layout.size + 1) if self.table is None else self.table.lines

    @property
    def lines_in_file(self) -> Sequence[Line | None]:
        """Each row's line, or None for each if the input has no lines that a user can go to."""
        # The records of these formats are numbered by their position.
        has_no_lines = self.table is not None and self.table.format in ("JSON", PARQUET)
        if self.in_memory or has_no_lines:
            return [None] * self.layout.size
        return self.lines

    @property
    def lang(self) -> str | None:
        """The language that the column's name or its file states, if any."""
        return None if self.columns is None else self.columns.language(self.index)


class InputReader:
    """A reader of one command's inputs. It reads each file once, and records the columns used."""

    def __init__(self, options: ReadOptions, *, every_output: bool = False) -> None:
        """With `every_output`, a table with several engines' output gives a side for each."""
        self.options = options
        self.normalised = 0  # the number of segments that Unicode normalisation changed
        self._every_output = every_output
        self._files: dict[str, File] = {}
        # The results of `table`, by file and #PART.
        self._tables: dict[tuple[str, str | None], tuple[Table | None, str | None]] = {}
        self._layouts: dict[Table, RowLayout] = {}
        self._records: dict[str, InputFile] = {}

    @property
    def inputs(self) -> list[InputFile]:
        """A record of how each table was read. Tables that hold references come first."""
        return sorted(self._records.values(), key=lambda record: "reference" not in record.columns)

    def file(self, spec: Any) -> File:
        """Return the file that `FILE` or `FILE#PART` names."""
        path = split_part(spec)[0]
        if path not in self._files:
            self._files[path] = File(path, self.options)
        return self._files[path]

    def table(
        self, spec: Any, named: Sequence[str] = (), *, expected: bool = False
    ) -> tuple[Table | None, str | None]:
        """Return a file's table, or None for plain text, and the rest of #PART after any sheet.

        `named` are column names that the user gave, which help to find the header. `expected` says
        that the caller needs a table, rather than plain text.
        """
        key = split_part(spec)
        if key not in self._tables:
            self._tables[key] = read_table(self.file(spec), key[1], named, expected=expected)
        return self._tables[key]

    def side(self, text: Any, role: str, name: str, known: KnownTexts = _NOTHING_KNOWN) -> Side:
        """Return the single side that `sides` finds. Raise InputError if it finds several."""
        sides = self.sides(text, role, name, known)
        if len(sides) > 1:
            problem = f"it has {len(sides)} columns that fit, but only one can be used here"
            raise choice_error(sides[0].layout.where, problem, (side.label for side in sides))
        return sides[0]

    def sides(
        self, text: Any, role: str, name: str, known: KnownTexts = _NOTHING_KNOWN
    ) -> list[Side]:
        """Read a path, a list or a table in memory, and return its sides in a role.

        Only a table can give several. `name` is what messages call text in memory. `known` has the
        texts already read, which help to pick a table's column.
        """
        if is_tabular(text):
            frame_table = from_memory(text, name, role)
            sides = self._table_sides(frame_table, None, role, known, in_memory=True)
            frame_index = text.index.tolist() if is_pandas(text) else None
            return [replace(side, frame_index=frame_index) for side in sides]
        if not is_file(text):
            return [self._list_side(text, role, name)]

        table, part = self.table(text)
        if table is not None:
            return self._table_sides(table, part, role, known, in_memory=False)
        file = self.file(text)
        side = self._make_side(list(file.lines), RowLayout(file.where, len(file.lines)), role)
        _, given_part = split_part(text)
        return [replace(side, is_named=given_part is not None)]

    def source_and_references(
        self, sources: Text | None, references: References | None
    ) -> tuple[Side | None, list[Side], KnownTexts]:
        """Read the source and then the references, and return them with their texts.

        Each text that is read helps to pick the columns of later ones, so outputs are read last.
        """
        source = None if sources is None else self.side(sources, "source", "the source list")
        known = KnownTexts(sources=source.texts if source else ())
        reference_sides = []
        for number, text in enumerate(reference_sets(references), 1):
            reference_sides += self.sides(text, "reference", f"reference list {number}", known)
        known = KnownTexts(
            sources=known.sources,
            references=[text for side in reference_sides for text in side.texts],
            reference_files=[side.layout.where for side in reference_sides],
        )
        return source, reference_sides, known

    def implied(self, side: Side, role: str) -> list[Side]:
        """Return the other sides that a side's table holds in a role, such as its sources.

        There may be several references. For any other role, the result is empty unless exactly one
        column has it.
        """
        columns = side.columns
        if columns is None:
            return []
        if role == "reference":
            indexes = columns.references_for(side.index)
            indexes = require_unambiguous_references(columns, indexes, " with -r")
            return [self.column(columns, index, role) for index in indexes]

        indexes = columns.for_role(role)
        if role == "document" and not indexes:
            indexes = columns.for_role("file")
        if len(indexes) != 1 or side.index in indexes:
            return []
        index = indexes[0]
        if role == "document":
            table = columns.table
            names = set(table.column(index))
            # A single document id divides nothing.
            if len(names) < 2:
                return []
            if "" in names:
                heading = table.header[index]
                notice(f"{table.where}: some rows have no {heading!r}, so it is not used")
                return []
        return [self.column(columns, index, role)]

    def column(self, columns: Columns, index: int, role: str) -> Side:
        """Return one column of a table as a side, and record that it was used in this role.

        Its text is None where a cell is missing or unreadable, and where a reference is not to be
        used, as when it is unconfirmed. A blank cell of output in a spreadsheet is empty text.
        """
        table = columns.table
        cells = table.cells(index)
        texts: list[str | None] = [None if cell in (ABSENT, UNREADABLE) else cell for cell in cells]
        unreadable = [cell == UNREADABLE for cell in cells] if UNREADABLE in cells else []
        skip_reasons: list[str] = []
        if role == "reference":
            texts = self._reference_texts(columns, index, cells)
            skip_reasons = reasons_to_skip_references(columns, texts, self.options.take)
            for row, reason in enumerate(skip_reasons):
                if reason:
                    texts[row] = None
        elif role == "hypothesis" and table.roles is None and ("" in cells or ABSENT in cells):
            blank = cells.count("") + cells.count(ABSENT)
            notice(
                f"{table.where}: {blank:,} blank cells of {table.header[index]!r}"
                " are taken as empty output"
            )
            texts = [
                "" if cell == ABSENT else text for cell, text in zip(cells, texts, strict=True)
            ]

        self.record(table, {role: [index]})
        if role in ("hypothesis", "reference") and columns.is_reversed:
            # The file is read against its declared direction, so its declared target is wrong.
            record = self._records[table.where]
            self._records[table.where] = replace(record, lang=columns.language(index))
        elif role == "source" and isinstance(table, MessageTable) and columns.role(index) != role:
            # The file has one language, which here is the source's.
            record = self._records[table.where]
            self._records[table.where] = replace(record, lang=None, source_lang=table.lang)

        if table not in self._layouts:
            self._layouts[table] = table_layout(columns)
        layout = self._layouts[table]
        if role == "hypothesis":
            layout = _without_key(layout, columns.spelling(index))  # output never serves as a key
        side = self._make_side(texts, layout, role, table)
        return replace(
            side, columns=columns, index=index, skip_reasons=skip_reasons, unreadable=unreadable
        )

    def record(self, table: Table, used: Mapping[str, Sequence[int]]) -> None:
        """Add to `inputs` which columns of a table were used. `used` has their indexes by role."""
        if table.where not in self._records:
            self._records[table.where] = InputFile(
                file=table.where,
                format=table.format,
                columns={},
                lang=table.lang,
                segments=len(table.rows),
                source_lang=table.source_lang,
            )
        record = self._records[table.where]
        for role, indexes in used.items():
            names = record.columns.setdefault(ROLE_DISPLAY_NAMES.get(role, role), [])
            names += [table.header[index] for index in indexes if table.header[index] not in names]

    def normalise(self, texts: Sequence[Any]) -> list[Any]:
        """Return the texts in Unicode NFC, unless `raw_text` is set, and count those it changed."""
        if self.options.raw_text or is_normalized("NFC", "\n".join(filter(None, texts))):
            return list(texts)
        composed = [text and normalised(text) for text in texts]
        self.normalised += sum(old != new for old, new in zip(texts, composed, strict=True))
        return composed

    def _table_sides(
        self, table: Table, part: str | None, role: str, known: KnownTexts, in_memory: bool
    ) -> list[Side]:
        """Return the sides of a table in a role: those that `part` names, or else the best fit.

        The part EVERY_OUTPUT, as in `FILE#*`, names every column that has the role.
        """
        if not table.rows:
            raise InputError(f"{table.where} has no segments")
        columns = Columns(table, lang=self.options.lang, given_sources=known.source_set)
        is_output = role == "hypothesis"
        if is_output and self._every_output and not part and columns.has_several_engines():
            indexes = columns.with_role("hypothesis")
        elif part == EVERY_OUTPUT or (in_memory and is_output and len(columns.for_role(role)) != 1):
            # A data frame without a single output column has one system in each column.
            indexes = columns.for_role(role) or columns.without_role()
        elif part:
            indexes = [columns.named(part)]
        else:
            indexes = pick_columns(columns, role, known)
        if not indexes:
            raise InputError(f"{table.where} holds no {ROLE_DISPLAY_NAMES.get(role, role)}")
        is_named = bool(part) or (in_memory and len(indexes) > 1)
        return [
            replace(self.column(columns, index, role), is_named=is_named, in_memory=in_memory)
            for index in indexes
        ]

    def _reference_texts(self, columns: Columns, index: int, cells: list[str]) -> list[str | None]:
        """Return the `cells` of a reference column, with None for each row that has no reference.

        With --blank-unchanged, a blank cell is replaced by the row's raw output.
        """
        table = columns.table
        raw_outputs = columns.with_role("hypothesis")
        if raw_outputs and columns.role(index) != TRANSLATION:
            for other in columns.with_role(TRANSLATION):
                notice(
                    f"{table.where}: {table.header[index]!r} is the reference,"
                    f" so {table.header[other]!r} is not used"
                )

        if self.options.blank_unchanged and table.roles is None and len(raw_outputs) == 1:
            outputs = table.column(raw_outputs[0])
            cells = [
                output if cell in ("", ABSENT) else cell
                for cell, output in zip(cells, outputs, strict=True)
            ]
            lacking = {UNREADABLE, ""}
        elif self.options.raw_text or len(table.header) == 1:
            lacking = {UNREADABLE, ABSENT}  # a blank is an empty reference, as in a plain file
        else:
            lacking = {UNREADABLE, ABSENT, ""}
        return [None if cell in lacking else cell for cell in cells]

    def _list_side(self, text: Any, role: str, name: str) -> Side:
        """Return a list or a Series as a side. Missing values are empty, except in references.

        `name` is what messages call it. Those of reference sets start with "reference list".
        """
        texts = _list_texts(text, role, name)
        if role != "reference" and None in texts:
            first = texts.index(None) + 1
            notice(
                f"{name}: {texts.count(None):,} missing values are taken as empty"
                f" (segment {first}...)"
            )
            texts = [segment or "" for segment in texts]
        hint = _TRANSPOSED_HINT if name.startswith("reference list") else ""
        side = self._make_side(texts, RowLayout(name, len(texts), hint=hint), role)
        frame_index = text.index.tolist() if is_pandas(text) else None
        return replace(side, is_named=True, in_memory=True, frame_index=frame_index)

    def _make_side(
        self, written: list[str | None], layout: RowLayout, role: str, table: Table | None = None
    ) -> Side:
        """Check the segments' lengths, normalise them, and return a side with a full layout.

        `written` are the texts as read. `table` is the one that they came from, if any.
        """
        longest = max(map(len, filter(None, written)), default=0)
        # A word and its space take two characters, so shorter texts cannot exceed a limit.
        if longest > 2 * MAX_SEGMENT_WORDS:
            for row, text in enumerate(written):
                if cause := segment_excess(text or ""):
                    line = table.lines[row] if table else row + 1
                    raise error_at(layout.where, line, cause)
        texts = self.normalise(written)

        layout = replace(layout, blank_at_end=_count_blank_at_end(texts))
        if None in texts:
            rows_with_text = [row for row, text in enumerate(texts) if text is not None]
            layout = replace(layout, kept=rows_with_text)
        if role in ("hypothesis", "reference"):
            layout = replace(layout, translations=texts)
        if role in ("reference", "source") and table is None:
            # A table may have these same lines in a column, and can then be paired by them.
            layout = replace(layout, keys={OWN_LINES: texts})
        return Side(texts, written, layout, role)


def _list_texts(text: Any, role: str, name: str) -> list[str | None]:
    """Return the items of a list or a Series as strings, with None for a missing value.

    NaN is always a missing value, and None is one in references. Other numbers are accepted only in
    a Series, or as document ids or domains. Raise InputError for anything else.
    """
    if not hasattr(text, "__iter__"):
        raise InputError(f"{name}: expected a path or a list of strings, not {type(text).__name__}")
    is_series = is_pandas(text)
    if is_series:
        # pandas has several kinds of missing value. Turn them all into NaN.
        values = text.astype(object).where(text.notna(), float("nan")).tolist()
    else:
        values = list(as_builtin(text))

    accepts_numbers = is_series or role in ("document", "domain")
    texts: list[str | None] = []
    for number, value in enumerate(values, 1):
        if isinstance(value, str):
            texts.append(value)
        elif value is None and role == "reference":
            texts.append(None)
        elif isinstance(value, Real) and (accepts_numbers or value != value):  # true only of NaN
            # `as_cell` gives "" for NaN, and "7" for 7.0.
            texts.append(as_cell(value) or None)
        else:
            raise InputError(
                f"{name}, segment {number}: expected a string, not {type(value).__name__}"
            )
    return texts


def require_labels(
    texts: Sequence[str | None], side: Side, what: str, lines: Sequence[Line | None]
) -> list[str]:
    """Return document ids or domains, stripped. Raise InputError if one is blank.

    For the error, `what` names the kind of label, and `lines` has each label's line in the side's
    file.

    `texts` are the labels that were read from `side`, in the test set's order.
    """
    labels = [(text or "").strip() for text in texts]
    if "" in labels:
        row = labels.index("")
        raise error_at(side.layout.where, lines[row] or row + 1, f"the {what} is blank")
    return labels


def table_layout(columns: Columns) -> RowLayout:
    """Return the ids, sources and keys by which a table's rows are paired with another file's."""
    table = columns.table
    if isinstance(table, MessageTable):
        return message_layout(table.where, table.message_keys)
    line_numbers = _only_column(columns, "line")
    hint = ""
    if line_numbers:
        numbers = list(map(int, line_numbers))
        # A decoder numbers its lines from 0 or from 1, so a wider range means gaps.
        if max(numbers) - min(*numbers, 1) >= len(numbers):
            hint = f"the ids of {table.where} run to {max(numbers)}, so some are missing"
    return RowLayout(
        table.where,
        len(table.rows),
        ids=_if_complete(_only_column(columns, "segment", "id")) or line_numbers,
        docs=_if_complete(_only_column(columns, "document")),
        sources=_only_column(columns, "source"),
        has_own_ids=table.roles is not None and not line_numbers,
        hint=hint,
        is_table=True,
        ids_count_lines=bool(line_numbers),
        keys=LazyKeys(lambda: find_keys(columns)),
    )


def _without_key(layout: RowLayout, unwanted: str) -> RowLayout:
    """Return the layout without the key of this name. The keys are still computed lazily."""
    keys = LazyKeys(
        lambda: {name: cells for name, cells in layout.keys.items() if name != unwanted}
    )
    return replace(layout, keys=keys)


def _only_column(columns: Columns, *roles: str) -> list[str] | None:
    """Return the cells of the column with the first of these roles that the table has.

    Return None if it has none of the roles, or several columns with that one.
    """
    for role in roles:
        if indexes := columns.with_role(role):
            return columns.table.cells(indexes[0]) if len(indexes) == 1 else None
    return None


def _if_complete(cells: list[str] | None) -> list[str] | None:
    """Return the cells, or None if any is blank, absent or unreadable."""
    if cells is None or not {"", ABSENT, UNREADABLE}.isdisjoint(cells):
        return None
    return cells


def _count_blank_at_end(texts: Sequence[str | None]) -> int:
    """Return the number of consecutive blank texts at the end. None does not count as blank."""
    for count, text in enumerate(reversed(texts)):
        if text is None or text.strip():
            return count
    return len(texts)
