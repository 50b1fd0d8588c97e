"""One side of a test set, such as its references, from a plain file, a table's column, or memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from unicodedata import is_normalized

from mttune.corpus.arguments import is_pandas
from mttune.corpus.files import File
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.nested import as_builtin
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.records import from_memory, is_tabular
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Line, Table, as_cell, choose_error
from mttune.corpus.layout import OWN_LINES, Layout
from mttune.corpus.limits import MAX_SEGMENT_WORDS, segment_excess
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.columns import WORDS, Columns
from mttune.corpus.roles.key_columns import LazyKeys, find_keys
from mttune.corpus.roles.picking import EVERY_OUTPUT, Known, pick_columns, without_rivals
from mttune.corpus.roles.selection import unusable_references
from mttune.corpus.testset import InputFile, is_file
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at
from mttune.support.files import split_part
from mttune.support.messages import notice

_TRANSPOSED = (
    "if the references are transposed, give one list for each reference set, not for each segment,"
    " with None where one is missing (several files go in as Path objects)"
)
_NOTHING_KNOWN = Known()


@dataclass(frozen=True, eq=False)
class Side:
    """The text that a file or a list gives in one role, in its own order."""

    texts: list[str | None]  # None where a segment has no such text
    written: list[str | None]  # `texts` before Unicode normalisation
    layout: Layout
    columns: Columns | None = None  # of its table
    index: int = 0  # of its column
    is_named: bool = False  # the user chose it with #PART, or gave it as a list
    in_memory: bool = False
    frame_index: list[Any] | None = None  # of a pandas object
    passed_over: Sequence[str] = ()  # why each row's reference is not used; blank where it is
    unreadable: Sequence[bool] = ()  # whether each row's cell is an error; empty if none is

    @property
    def table(self) -> Table | None:
        return None if self.columns is None else self.columns.table

    @property
    def label(self) -> str:
        """What picks its column after a #."""
        return "" if self.columns is None else self.columns.spelling(self.index)

    def argument(self, index: int | None = None) -> str:
        """Return the argument that names its column, or another of its table, in quotes for a shell."""
        label = (
            self.label if index is None or self.columns is None else self.columns.spelling(index)
        )
        return f"table[{label!r}]" if self.in_memory else f"'{self.layout.where}#{label}'"

    def is_same_column(self, other: "Side") -> bool:
        return self.table is not None and (self.layout.where, self.index) == (
            other.layout.where,
            other.index,
        )

    @property
    def lines(self) -> Sequence[Line]:
        return range(1, self.layout.size + 1) if self.table is None else self.table.lines

    @property
    def lang(self) -> str | None:
        return None if self.columns is None else self.columns.language(self.index)


class Reader:
    """Reads the files of one command, each once, and keeps a record of how it read them."""

    def __init__(self, options: ReadOptions, *, every_output: bool = False) -> None:
        """With `every_output`, a file with several engines' output stands for all of them."""
        self.options = options
        self.normalised = 0  # segments that Unicode normalisation changed
        self._every_output = every_output
        self._files: dict[str, File] = {}
        self._tables: dict[tuple[str, str | None], tuple[Table | None, str | None]] = {}
        self._layouts: dict[Table, Layout] = {}
        self._records: dict[str, InputFile] = {}

    @property
    def inputs(self) -> list[InputFile]:
        """How each table was read, those of references first."""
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
        """Return a file's table, or None for plain text, and what is left of its #PART after any sheet."""
        key = split_part(spec)
        if key not in self._tables:
            self._tables[key] = read_table(self.file(spec), key[1], named, expected=expected)
        return self._tables[key]

    def side(self, text: Any, role: str, name: str, known: Known = _NOTHING_KNOWN) -> Side:
        """Return the text in this role, as `sides` does, where there must be only one."""
        sides = self.sides(text, role, name, known)
        if len(sides) > 1:
            problem = f"it holds {len(sides)} of what is wanted here"
            raise choose_error(sides[0].layout.where, problem, (side.label for side in sides))
        return sides[0]

    def sides(self, text: Any, role: str, name: str, known: Known = _NOTHING_KNOWN) -> list[Side]:
        """Return the text in a role: hypothesis, reference, source, document or domain.

        Messages call text in memory by `name`.
        """
        if is_tabular(text):
            sides = self._table_sides(
                from_memory(text, name, role), None, role, known, in_memory=True
            )
            frame_index = text.index.tolist() if is_pandas(text) else None
            return [replace(side, frame_index=frame_index) for side in sides]
        if not is_file(text):
            return [self._list_side(text, role, name)]

        table, part = self.table(text)
        if table is not None:
            return self._table_sides(table, part, role, known, in_memory=False)
        file = self.file(text)
        side = self._side(list(file.lines), Layout(file.where, len(file.lines)), role)
        return [replace(side, is_named=split_part(text)[1] is not None)]

    def implied(self, side: Side, role: str) -> list[Side]:
        """Return what else a side's table holds in a role: references, raw output, source or documents."""
        columns = side.columns
        if columns is None:
            return []
        if role == "reference":
            found = without_rivals(columns, columns.references_beside(side.index), " with -r")
            return [self.column(columns, index, role) for index in found]

        found = columns.every(role)
        if role == "document":
            found = found or columns.every("file")
        if len(found) != 1 or side.index in found:
            return []
        if role == "document":
            names = set(columns.table.column(found[0]))
            if len(names) < 2:
                return []
            if "" in names:
                table = columns.table
                notice(
                    f"{table.where}: some rows have no {table.header[found[0]]!r}, so it is not used"
                )
                return []
        return [self.column(columns, found[0], role)]

    def column(self, columns: Columns, index: int, role: str) -> Side:
        """Return one column of a table as a side."""
        table = columns.table
        cells = table.cells(index)
        texts: list[str | None] = [None if cell in (ABSENT, UNREADABLE) else cell for cell in cells]
        unreadable = [cell == UNREADABLE for cell in cells] if UNREADABLE in cells else []
        passed_over: list[str] = []
        if role == "reference":
            texts = self._references(columns, index, cells)
            passed_over = unusable_references(columns, texts, self.options.take)
            for row, kind in enumerate(passed_over):
                if kind:
                    texts[row] = None
        elif role == "hypothesis" and table.roles is None and ("" in cells or ABSENT in cells):
            blank = cells.count("") + cells.count(ABSENT)
            notice(
                f"{table.where}: {blank:,} blank cells of {table.header[index]!r} are taken as empty output"
            )
            texts = [
                "" if cell == ABSENT else text for cell, text in zip(cells, texts, strict=True)
            ]

        self.record(table, {role: [index]})
        if role in ("hypothesis", "reference") and columns.is_reversed:
            self._records[table.where] = replace(
                self._records[table.where], lang=columns.language(index)
            )
        if table not in self._layouts:
            self._layouts[table] = table_layout(columns)
        layout = self._layouts[table]
        if role == "hypothesis":
            layout = _without_key(layout, columns.spelling(index))
        side = self._side(texts, layout, role, table)
        return replace(
            side, columns=columns, index=index, passed_over=passed_over, unreadable=unreadable
        )

    def record(self, table: Table, used: Mapping[str, Sequence[int]]) -> None:
        """Note which columns of a table were used, by role."""
        fresh = InputFile(
            table.where, table.format, {}, table.lang, len(table.rows), 0, table.source_lang
        )
        record = self._records.setdefault(table.where, fresh)
        for role, indexes in used.items():
            names = record.columns.setdefault(WORDS.get(role, role), [])
            names += [table.header[index] for index in indexes if table.header[index] not in names]

    def cleaned(self, texts: Sequence[Any]) -> list[Any]:
        """Return texts in Unicode's composed form, so that equal text is equal however it was typed."""
        if self.options.raw_text or is_normalized("NFC", "\n".join(filter(None, texts))):
            return list(texts)
        composed = [text and normalised(text) for text in texts]
        self.normalised += sum(old != new for old, new in zip(texts, composed, strict=True))
        return composed

    def _table_sides(
        self, table: Table, part: str | None, role: str, known: Known, in_memory: bool
    ) -> list[Side]:
        if not table.rows:
            raise InputError(f"{table.where} has no segments")
        columns = Columns(table, lang=self.options.lang, given_sources=known.source_set)
        if (
            role == "hypothesis"
            and self._every_output
            and not part
            and columns.has_several_engines()
        ):
            indexes = columns.with_role("hypothesis")
        elif part == EVERY_OUTPUT or (
            in_memory and role == "hypothesis" and len(columns.every(role)) != 1
        ):
            indexes = columns.every(role) or columns.unknown()
        elif part:
            indexes = [columns.named(part)]
        else:
            indexes = pick_columns(columns, role, known)
        if not indexes:
            raise InputError(f"{table.where} holds no {WORDS.get(role, role)}")
        is_named = bool(part) or (in_memory and len(indexes) > 1)
        return [
            replace(self.column(columns, index, role), is_named=is_named, in_memory=in_memory)
            for index in indexes
        ]

    def _references(self, columns: Columns, index: int, cells: list[str]) -> list[str | None]:
        """Return a column of references, with None for a row that has none."""
        table = columns.table
        raw_outputs = columns.with_role("hypothesis")
        if raw_outputs and columns.role(index) != TRANSLATION:
            for other in columns.with_role(TRANSLATION):
                notice(
                    f"{table.where}: {table.header[index]!r} is the reference, so {table.header[other]!r} is not used"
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
        """Return a list or a Series as a side."""
        if not hasattr(text, "__iter__"):
            raise InputError(
                f"{name}: expected a path or a list of strings, not {type(text).__name__}"
            )
        is_series = is_pandas(text)
        values = (
            text.astype(object).where(text.notna(), float("nan")).tolist()
            if is_series
            else list(as_builtin(text))
        )
        texts: list[str | None] = []
        for number, value in enumerate(values, 1):
            if isinstance(value, str):
                texts.append(value)
            elif value is None and role == "reference":
                texts.append(None)
            elif isinstance(value, Real) and (
                is_series or value != value or role in ("document", "domain")
            ):
                texts.append(as_cell(value) or None)
            else:
                raise InputError(
                    f"{name}, segment {number}: expected a string, not {type(value).__name__}"
                )

        if role != "reference" and None in texts:
            first = texts.index(None) + 1
            notice(
                f"{name}: {texts.count(None):,} missing values are taken as empty (segment {first}...)"
            )
            texts = [segment or "" for segment in texts]
        hint = _TRANSPOSED if name.startswith("reference list") else ""
        side = self._side(texts, Layout(name, len(texts), hint=hint), role)
        return replace(side, is_named=True, frame_index=text.index.tolist() if is_series else None)

    def _side(
        self, written: list[str | None], layout: Layout, role: str, table: Table | None = None
    ) -> Side:
        """Return texts as a side, checked against the limits and normalised."""
        if max(map(len, filter(None, written)), default=0) > 2 * MAX_SEGMENT_WORDS:
            for row, text in enumerate(written):
                if cause := segment_excess(text or ""):
                    raise error_at(layout.where, table.rows[row][0] if table else row + 1, cause)
        texts = self.cleaned(written)

        layout = replace(layout, blank_at_end=_count_blank_at_end(texts))
        if None in texts:
            layout = replace(
                layout, kept=[row for row, text in enumerate(texts) if text is not None]
            )
        if role in ("hypothesis", "reference"):
            layout = replace(layout, translations=texts)
        if role in ("reference", "source") and table is None:
            layout = replace(layout, keys={OWN_LINES: texts})
        return Side(texts, written, layout)


def as_labels(
    texts: Sequence[str | None], side: Side, what: str, lines: Sequence[Line | None]
) -> list[str]:
    """Return document ids or domains, of which none may be blank. `lines` are theirs in the side's file."""
    labels = [(text or "").strip() for text in texts]
    if "" in labels:
        row = labels.index("")
        raise error_at(side.layout.where, lines[row] or row + 1, f"the {what} is blank")
    return labels


def table_layout(columns: Columns) -> Layout:
    """Return what tells the rows of a table apart."""
    table = columns.table
    line_numbers = _only_column(columns, "line")
    hint = ""
    if line_numbers:
        numbers = list(map(int, line_numbers))
        if max(numbers) - min(*numbers, 1) >= len(numbers):
            hint = f"the ids of {table.where} run to {max(numbers)}, so some are missing"
    return Layout(
        table.where,
        len(table.rows),
        ids=_if_filled(_only_column(columns, "segment", "id")) or line_numbers,
        docs=_if_filled(_only_column(columns, "document")),
        sources=_only_column(columns, "source"),
        has_own_ids=table.roles is not None and not line_numbers,
        hint=hint,
        is_table=True,
        ids_count_lines=bool(line_numbers),
        keys=LazyKeys(lambda: find_keys(columns)),
    )


def _without_key(layout: Layout, unwanted: str) -> Layout:
    """Return the layout less one key, without finding its keys yet."""
    keys = LazyKeys(
        lambda: {name: cells for name, cells in layout.keys.items() if name != unwanted}
    )
    return replace(layout, keys=keys)


def _only_column(columns: Columns, *roles: str) -> list[str] | None:
    """Return the cells of the first of these roles that the table has, unless several columns have it."""
    for role in roles:
        if found := columns.with_role(role):
            return columns.table.cells(found[0]) if len(found) == 1 else None
    return None


def _if_filled(cells: list[str] | None) -> list[str] | None:
    if cells is None or not {"", ABSENT, UNREADABLE}.isdisjoint(cells):
        return None
    return cells


def _count_blank_at_end(texts: Sequence[str | None]) -> int:
    for count, text in enumerate(reversed(texts)):
        if text is None or text.strip():
            return count
    return len(texts)
