"""One side of a test set, such as its references, from a file, the columns that it stands for, or memory."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any
from unicodedata import is_normalized

from mttune.corpus.checks.output import notice_columns
from mttune.corpus.checks.selection import not_post_edits
from mttune.corpus.files import File
from mttune.corpus.formats.column_names import TRANSLATION, language_of
from mttune.corpus.formats.nested import as_builtin
from mttune.corpus.formats.recognise import AS_TEXT, read_table
from mttune.corpus.formats.records import from_memory, is_tabular
from mttune.corpus.formats.table import ABSENT, Table, as_cell, choose_error
from mttune.corpus.limits import MAX_SEGMENT_WORDS, segment_excess
from mttune.corpus.lining_up import Layout
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.columns import TARGET_ROLES, WORDS, Columns
from mttune.corpus.testset import InputFile, is_file
from mttune.corpus.text import STDIN, normalised
from mttune.errors import InputError, error_at
from mttune.support.files import split_part
from mttune.support.messages import notice

_TRANSPOSED = (
    "if the references are transposed, give one list for each reference set, not for each segment,"
    " with None where one is missing (several files go in as Path objects)"
)
EVERY_OUTPUT = "*"


@dataclass(frozen=True, eq=False)
class Side:
    texts: list[str | None]  # None where a segment has no such text
    layout: Layout
    columns: Columns | None = None  # of its table
    index: int = 0
    frame_index: list[Any] | None = None  # of a pandas object
    written: list[str | None] | None = None  # `texts` before Unicode normalisation
    passed_over: Sequence[str] = ()  # the kind of each segment that is not to be used in this role

    @property
    def label(self) -> str:
        return "" if self.columns is None else self.columns.spelling(self.index)

    @property
    def lang(self) -> str | None:
        if self.columns is None:
            return None
        table = self.columns.table
        is_named_by_language = table.roles is None or table.format == "TMX"
        return (language_of(table.header[self.index]) if is_named_by_language else None) or table.lang


class Reader:
    """Reads the files of one command, each once, and keeps a record of how it read them."""

    def __init__(self, options: ReadOptions, *, every_output: bool = False) -> None:
        """With `every_output`, a file with several engines' output stands for all of them."""
        self.options, self._every_output = options, every_output
        self.normalised = 0  # segments that Unicode normalisation changed
        self._files: dict[str, File] = {}
        self._tables: dict[tuple[str, str | None], tuple[Table | None, str | None]] = {}
        self._layouts: dict[Table, Layout] = {}
        self._records: dict[str, InputFile] = {}

    @property
    def inputs(self) -> list[InputFile]:
        return list(self._records.values())

    def file(self, spec: Any) -> File:
        path = split_part(spec)[0]
        if path not in self._files:
            self._files[path] = File(path, self.options)
        return self._files[path]

    def table(self, spec: Any, named: Sequence[str] = (), *, expected: bool = False) -> tuple[Table | None, str | None]:
        """A file's table, or None for plain text; and what is left of its #PART once any sheet is chosen."""
        key = split_part(spec)
        if key not in self._tables:
            self._tables[key] = read_table(self.file(spec), key[1], named, expected=expected)
        return self._tables[key]

    def side(self, text: Any, role: str, name: str, beside: Sequence[str] = ()) -> Side:
        """`sides`, where there must be one."""
        first, *others = self.sides(text, role, name, beside)
        if others:
            problem = f"it holds {len(others) + 1} of what is wanted here"
            raise choose_error(first.layout.where, problem, (side.label for side in [first, *others]))
        return first

    def sides(self, text: Any, role: str, name: str, beside: Sequence[str] = ()) -> list[Side]:
        """The text in this role: hypothesis, reference, source, document or domain. `name` is for text in memory.

        `beside` names the files of an output's references, which its own may be among.
        """
        if not is_file(text) and not is_tabular(text):
            return [self._from_memory(text, role, name)]
        table, part = self.table(text) if is_file(text) else (from_memory(text, name, role), None)
        if table is None:
            file = self.file(text)
            if not os.fspath(text).endswith(f"#{AS_TEXT}"):
                notice_columns(file.lines, file.where)
            return [self._checked(list(file.lines), Layout(file.where, len(file.lines)))]
        if not table.rows:
            raise InputError(f"{table.where} has no segments")
        columns = Columns(table, lang=self.options.lang)
        engines = columns.with_role("hypothesis") if self._every_output and role == "hypothesis" and not part else []
        if len(engines) > 1 and len({language_of(table.header[index]) for index in engines} - {None}) < 2:
            indexes = engines
        elif part == EVERY_OUTPUT or (not is_file(text) and role == "hypothesis" and len(columns.every(role)) != 1):
            indexes = columns.every(role) or [*columns.unknown()]
        else:
            indexes = [columns.named(part)] if part else usual_columns(columns, role, beside)
        if not indexes:
            raise InputError(f"{table.where} holds no {WORDS.get(role, role)}")
        frame_index = text.index.tolist() if hasattr(text, "notna") else None
        return [replace(self.column(columns, index, role), frame_index=frame_index) for index in indexes]

    def implied(self, side: Side, role: str) -> list[Side]:
        """What else the file of a side holds: its references, source or document ids."""
        columns = side.columns
        if columns is None:
            return []
        if role == "reference":
            is_output = columns.role(side.index) != "source"
            rest = Columns(columns.table, {"hypothesis": side.label} if is_output else {}, self.options.lang)
            found = rest.every(role) or ([] if is_output else rest.with_role(TRANSLATION))
            return [self.column(columns, index, role) for index in without_rivals(columns, found, " with -r")]
        found = columns.every(role) or (columns.every("file") if role == "document" else [])
        if len(found) > 1 or side.index in found:
            return []
        values = set(columns.table.cells(found[0])) if role == "document" and found else set()
        if len(values) > 1 and values & {"", ABSENT}:
            notice(f"{columns.table.where}: some rows have no {columns.table.header[found[0]]!r}, so it is not used")
            return []
        return [self.column(columns, index, role) for index in found if role != "document" or len(values) > 1]

    def column(self, columns: Columns, index: int, role: str) -> Side:
        table = columns.table
        texts: list[str | None] = [None if cell == ABSENT else cell for cell in table.cells(index)]
        if role == "reference" and columns.role(index) != TRANSLATION and columns.with_role("hypothesis"):
            for other in columns.with_role(TRANSLATION):
                used, unused = table.header[index], table.header[other]
                notice(f"{table.where}: {used!r} is the reference, so {unused!r} is not used")
        if role == "reference":
            raw = columns.with_role("hypothesis")
            if self.options.blank_unchanged and table.roles is None and len(raw) == 1:
                outputs = table.column(raw[0])
                texts = [text or output or None for text, output in zip(texts, outputs, strict=True)]
            elif not self.options.raw_text and len(table.header) > 1:
                texts = [text or None for text in texts]
        elif role == "hypothesis" and table.roles is None and (blank := texts.count("") + texts.count(None)):
            notice(f"{table.where}: {blank:,} blank cells of {table.header[index]!r} are taken as empty output")
            texts = [text or "" for text in texts]
        self.record(table, {role: [index]})
        kinds = []
        if role == "reference" and columns.standings:
            standings = [None if text is None else each for text, each in zip(texts, columns.standings, strict=True)]
            kinds = not_post_edits(standings, table.where, self.options.take)
            texts = [None if kind else text for text, kind in zip(texts, kinds, strict=True)]
        side = self._checked(texts, self._layout(columns), table)
        return replace(side, columns=columns, index=index, passed_over=kinds)

    def record(self, table: Table, used: Mapping[str, Sequence[int]]) -> None:
        fresh = InputFile(table.where, table.format, {}, table.lang, len(table.rows), 0, table.source_lang)
        record = self._records.setdefault(table.where, fresh)
        for role, indexes in used.items():
            names = record.columns.setdefault(WORDS.get(role, role), [])
            names += [table.header[index] for index in indexes if table.header[index] not in names]

    def cleaned(self, texts: Sequence[Any]) -> list[Any]:
        """In Unicode's composed form, so that equal text is equal however it was typed."""
        if self.options.raw_text or is_normalized("NFC", "\n".join(filter(None, texts))):
            return list(texts)
        result = [text and normalised(text) for text in texts]
        self.normalised += sum(map(str.__ne__, filter(None, texts), filter(None, result)))
        return result

    def _layout(self, columns: Columns) -> Layout:
        table = columns.table

        def cells(*roles: str) -> list[str] | None:
            found = next(filter(None, map(columns.with_role, roles)), [])
            return table.cells(found[0]) if len(found) == 1 else None

        if table not in self._layouts:
            ids, docs = (
                None if each is None or {"", ABSENT} & set(each) else each
                for each in (cells("segment", "id"), cells("document"))
            )
            lines, hint = cells("line"), ""
            if lines and (last := int(lines[-1])) - min(int(lines[0]), 1) >= len(lines):
                hint = f"the ids of {table.where} run to {last}, so some are missing"
            marks = ids or lines, docs, cells("source"), table.roles is not None and not lines
            self._layouts[table] = Layout(table.where, len(table.rows), None, *marks, hint=hint)
        return self._layouts[table]

    def _from_memory(self, text: Any, role: str, name: str) -> Side:
        if not hasattr(text, "__iter__"):
            raise InputError(f"{name}: expected a path or a list of strings, not {type(text).__name__}")
        is_pandas = hasattr(text, "notna")
        values = text.astype(object).where(text.notna(), float("nan")).tolist() if is_pandas else list(as_builtin(text))
        for number, value in enumerate(values, 1):
            is_cell = isinstance(value, Real) and (is_pandas or value != value or role in ("document", "domain"))
            if not (isinstance(value, str) or is_cell or (value is None and role == "reference")):
                raise InputError(f"{name}, segment {number}: expected a string, not {type(value).__name__}")
        texts = [value if isinstance(value, str) else as_cell(value) or None for value in values]
        if role != "reference" and None in texts:
            count, first = texts.count(None), texts.index(None) + 1
            notice(f"{name}: {count:,} missing values are taken as empty (segment {first}...)")
            texts = [each or "" for each in texts]
        side = self._checked(texts, Layout(name, len(texts), hint=_TRANSPOSED * name.startswith("reference list")))
        return replace(side, frame_index=text.index.tolist() if is_pandas else None)

    def _checked(self, texts: list[str | None], layout: Layout, table: Table | None = None) -> Side:
        if max(map(len, filter(None, texts)), default=0) > 2 * MAX_SEGMENT_WORDS:
            for row, text in enumerate(texts):
                if cause := segment_excess(text or ""):
                    raise error_at(layout.where, table.rows[row][0] if table else row + 1, cause)
        kept = [row for row, text in enumerate(texts) if text is not None] if None in texts else None
        blank = next((count for count, text in enumerate(reversed(texts)) if text is None or text.strip()), len(texts))
        return Side(self.cleaned(texts), replace(layout, kept=kept, blank_at_end=blank), written=texts)


def named_outputs(outputs: Any, unnamed: str = "system") -> dict[str, Any]:
    """`Outputs` by system name. A file is named by its base name, or by its path where names clash."""
    if isinstance(outputs, Mapping):
        named = dict(outputs)
    elif hasattr(outputs, "notna") or is_tabular(outputs):
        named = {str(getattr(outputs, "name", None) or unnamed) if not is_tabular(outputs) else unnamed: outputs}
    else:
        items = [outputs] if is_file(outputs) else list(outputs)
        are_several = items and all(isinstance(item, os.PathLike) or hasattr(item, "notna") for item in items)
        if is_file(outputs) or are_several:
            return dict(zip(_names(items), items, strict=True))
        named = {unnamed: items}
    if not named:
        raise InputError("give at least one system's output")
    return named


def _names(items: list[Any]) -> list[str]:
    def short(item: Any) -> str:
        if not is_file(item):
            return str(getattr(item, "name", None) or "system")
        path, part = split_part(item)
        return ("stdin" if path == STDIN else Path(path).absolute().name) + (f"#{part}" if part else "")

    names = list(map(short, items))
    if len(set(names)) < len(names):
        names = [os.fspath(item) if is_file(item) else short(item) for item in items]
    return [name if name not in names[:index] else f"{name}#{index + 1}" for index, name in enumerate(names)]


def usual_columns(columns: Columns, role: str, references: Sequence[str]) -> list[int]:
    """The one plain reading of a file in this role, or else an error that lists the choices."""
    table, found = columns.table, columns.every(role)
    if role == "hypothesis" and table.roles is not None and references and table.where not in references:
        # Beside another file's references, a CAT file is the copy from before editing, so its target is the output.
        found = columns.with_role(TRANSLATION) or found
    unknown = [index for index in columns.unknown() if not columns.holds_numbers(index)]
    if not found and role in ("hypothesis", "reference") and not any(map(columns.holds_prose, unknown)):
        found = columns.with_role(*TARGET_ROLES)  # a file with one translation is what it is given as
        if len(found) > 1:
            raise _which(columns, role, found)
    if not found and len(table.header) == 1 and (table.roles is None or role == "source"):
        return [0]
    if not found and role == "source" and set(table.roles or ()) - {"segment", "line", "document"} == {TRANSLATION}:
        found = columns.with_role(TRANSLATION)  # subtitles do not say which side they are
    texts = [] if found or role == "document" else [index for index in unknown if columns.holds_prose(index)]
    if len(texts) == 1 and not columns.with_role(*TARGET_ROLES, "source"):
        return texts
    if role == "reference" and found:
        return without_rivals(columns, found, "")
    if len(found) == 1:
        return found
    if not found and table.roles is not None and not columns.with_role("other match", *TARGET_ROLES):
        lack = "is translated" if role in TARGET_ROLES else f"has any {role}"
        raise InputError(f"{table.where}: none of its {len(table.rows):,} segments {lack}")
    may_be_source = table.roles is None or role not in TARGET_ROLES  # only a heading can be wrong about that
    roles = (*TARGET_ROLES, "other match", "other language", *["source"] * may_be_source)
    offered = found or [index for index in range(len(table.header)) if index in unknown or columns.role(index) in roles]
    raise _which(columns, role, offered or range(len(table.header)))


def without_rivals(columns: Columns, found: list[int], how: str) -> list[int]:
    if columns.are_alternatives(found):
        raise _which(columns, "reference", found, how)
    return found


def _which(columns: Columns, role: str, indexes: Iterable[int], how: str = "") -> InputError:
    table, offered = columns.table, list(indexes)
    otherwise = how
    if len({language_of(table.header[index]) for index in offered} - {None}) > 1 and role != "source":
        otherwise += ", or name the target language with --lang"
    elif role == "hypothesis" and len(offered) > 1 and offered == columns.every(role):
        otherwise += f", or '{table.where}#{EVERY_OUTPUT}' for all of them"
    if table.header[0] == "1":
        otherwise += f"; it has no header. If it is one segment a line, write '{table.where}#{AS_TEXT}'"
    problem = (
        f"this is a table ({table.format}), and it is not plain which column is the {WORDS.get(role, role)}"
        if table.roles is None
        else f"it is not plain which part of this {table.format} file is the {WORDS.get(role, role)}"
    )
    return choose_error(table.where, problem, map(columns.spelling, offered), otherwise)
