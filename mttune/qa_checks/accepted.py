"""The file of accepted violations: those that someone has reviewed, and that fail no check.

It is a TOML file with an `[[accepted]]` table for each. An entry names its segment by key and text,
never by number, so it survives when segments are added or moved. It also holds the translation, so
it lapses when that changes, and cannot hide a new fault.
"""

import tomllib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from mttune.corpus.languages import language_code, language_tag
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised, read_text
from mttune.corpus.toml_file import read_toml, toml_text
from mttune.errors import InputError, unknown_name_error
from mttune.qa_checks.violation import Violation
from mttune.support.files import PathLike, write_text

V = TypeVar("V", bound=Violation)

_TABLE = "accepted"
_HEADING = (
    "# QA violations that were reviewed and accepted. mttune only ever appends to this file.\n"
    "# An entry lapses when its source or its translation changes.\n"
)
# With these kinds the output is not in the target language, so it may be the same in any language.
_LANGUAGE_NEUTRAL_KINDS = ("empty", "untranslated", "language", "chatter")


@dataclass(frozen=True)
class Scope:
    """The text in which violations were found."""

    corpus: Corpus
    lang: str | None  # the target language, if it is known
    name: str  # the output's file or the suite, which stands in for an unknown language


@dataclass(frozen=True, kw_only=True)
class _Entry:
    """One accepted violation. A field that is None fits any value."""

    kind: str
    subject: str = ""
    lang: str | None = None
    only_in: str | None = None  # a `Scope.name`
    key: str | None = None
    source: str | None = None
    reference: str | None = None  # identifies a segment that has no source
    output: str | None = None
    reason: str | None = None


class AcceptedViolations:
    """The entries of one file."""

    def __init__(
        self, path: PathLike | None, accept_errors: bool = False, reason: str | None = None
    ) -> None:
        """Read the file. With a `path` of None, nothing is accepted.

        With `accept_errors`, `split` first adds the errors to the file, each with the `reason`.
        """
        if accept_errors and path is None:
            raise InputError("--accept-errors needs a file to add them to: give --accepted FILE")
        if reason is not None and not accept_errors:
            raise InputError("--reason applies only with --accept-errors")
        self.added = 0  # the number of entries that were appended to the file
        self._file_to_extend = path if accept_errors else None
        self._reason = reason
        # The entries by kind, key, source and output, so that matching takes constant time.
        self._index: dict[tuple[str | None, ...], list[_Entry]] = defaultdict(list)
        if path is None:
            return
        if Path(path).exists():
            for entry in _read_entries(path):
                self._insert(entry)
        elif not accept_errors:
            raise InputError(f"{path} does not exist; --accept-errors creates it")

    def split(self, violations: Sequence[V], scope: Scope) -> tuple[list[V], list[V]]:
        """Return the violations that are not accepted, and those that are."""
        if self._file_to_extend is not None:
            self._add_errors(self._file_to_extend, violations, scope)

        remaining = []
        accepted = []
        for violation in violations:
            if self._accepts(violation, scope):
                accepted.append(violation)
            else:
                remaining.append(violation)
        return remaining, accepted

    def _add_errors(self, path: PathLike, violations: Sequence[Violation], scope: Scope) -> None:
        """Append an entry for each error that has none yet. A missing file is created."""
        tables = []
        for violation in violations:
            if violation.is_error and not self._accepts(violation, scope):
                entry = _entry_for(violation, scope, self._reason)
                self._insert(entry)
                tables.append(_as_toml(entry))
        if tables or not Path(path).exists():
            _append(path, tables)
        self.added += len(tables)

    def _insert(self, entry: _Entry) -> None:
        self._index[entry.kind, entry.key, entry.source, entry.output].append(entry)

    def _accepts(self, violation: Violation, scope: Scope) -> bool:
        """Return whether any entry fits a violation."""
        if not self._index:
            return False
        candidates: list[_Entry] = []
        for key in {_composed(violation.key), None}:
            for source in {_composed(violation.source), None}:
                for output in (normalised(violation.output), None):
                    candidates += self._index.get((violation.kind, key, source, output), ())
        return any(_fits(entry, violation, scope) for entry in candidates)


def _fits(entry: _Entry, violation: Violation, scope: Scope) -> bool:
    """Return whether an entry fits a violation in the fields that the index does not cover."""
    if entry.subject != normalised(violation.subject):
        return False
    if entry.reference not in (None, _first_reference(violation, scope)):
        return False
    if entry.only_in not in (None, normalised(scope.name)):
        return False
    if entry.lang is None:
        return True
    if scope.lang is None:
        return entry.output is not None and _shows_its_language(violation)
    return _is_same_language(entry.lang, scope.lang)


def _shows_its_language(violation: Violation) -> bool:
    """Return whether a faulty translation would be a different text in another language."""
    if violation.kind in _LANGUAGE_NEUTRAL_KINDS:
        return False
    return violation.output != violation.source


def _is_same_language(first: str, second: str) -> bool:
    """Return whether two tags agree as far as both go: `pt` and `pt-BR` do, but not `pt-PT`."""
    first_tag = language_tag(first)
    second_tag = language_tag(second)
    if first_tag == second_tag:
        return True
    return first_tag == language_code(second) or second_tag == language_code(first)


def _entry_for(violation: Violation, scope: Scope, reason: str | None) -> _Entry:
    """Return the entry that accepts just this violation."""
    only_in = None
    if scope.lang is None and not _shows_its_language(violation):
        only_in = normalised(scope.name)
    reference = None
    if violation.source is None:
        reference = _first_reference(violation, scope)
    return _Entry(
        kind=violation.kind,
        subject=normalised(violation.subject),
        lang=scope.lang,
        only_in=only_in,
        key=_composed(violation.key),
        source=_composed(violation.source),
        reference=reference,
        output=normalised(violation.output),
        reason=reason,
    )


def _first_reference(violation: Violation, scope: Scope) -> str | None:
    references = scope.corpus.references[violation.segment - 1]
    return normalised(references[0]) if references else None


def _composed(text: str | None) -> str | None:
    """Return text in Unicode NFC, as the file is read."""
    return None if text is None else normalised(text)


def _as_toml(entry: _Entry) -> str:
    """Return an entry as a TOML table, without the fields that have their defaults."""
    values = {name: value for name, value in asdict(entry).items() if value is not None}
    if not entry.subject:
        del values["subject"]
    return f"[[{_TABLE}]]\n{toml_text(values)}"


def _append(path: PathLike, tables: list[str]) -> None:
    """Add TOML tables to the end of a file, keeping its text and its comments."""
    old_text = read_text(path) if Path(path).exists() else ""
    text = "\n".join([old_text or _HEADING, *tables])
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # TOML cannot extend an array that is written as `accepted = [...]`.
        raise InputError(
            f"{path}: cannot add to it unless each entry is an [[{_TABLE}]] table"
        ) from None
    write_text(path, text)


def _read_entries(path: PathLike) -> list[_Entry]:
    """Return a file's entries. Raise InputError if it holds anything else."""
    content = read_toml(path)
    tables = content.pop(_TABLE, [])
    if content or not isinstance(tables, list):
        raise InputError(f"{path}: a file of accepted violations holds only [[{_TABLE}]] tables")

    entries = []
    for number, table in enumerate(tables, 1):
        try:
            entries.append(_parse_entry(table))
        except InputError as error:
            raise InputError(f"{path}, entry {number}: {error}") from None
    return entries


def _parse_entry(table: Any) -> _Entry:
    """Return the entry in a TOML table. Raise InputError if it is invalid."""
    if not isinstance(table, dict):
        raise InputError(f"it must be an [[{_TABLE}]] table")
    known_names = [field.name for field in fields(_Entry)]
    for name, value in table.items():
        if name not in known_names:
            raise unknown_name_error("field", name, known_names)
        if not isinstance(value, str):
            raise InputError(f"{name} must be text in quotes")
    if "kind" not in table:
        raise InputError("it has no kind")
    if table.keys().isdisjoint(["key", "source", "reference"]):
        raise InputError("it names no segment; give its key, its source or its reference")
    return _Entry(**{name: normalised(value) for name, value in table.items()})
