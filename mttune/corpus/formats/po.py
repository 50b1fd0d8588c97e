"""Read a gettext PO file into a table, with a row for each entry and plural form.

`Table.from_columns` takes each column's role (what it holds), name and cells. ABSENT marks a cell
that the file does not have, and a column of only such cells is left out. The role TRANSLATION is
for text that may be either a machine's or a person's. `where` is the file's name, for messages.
"""

import gettext
import re
from typing import TYPE_CHECKING, NamedTuple

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import po_status
from mttune.corpus.formats.table import ABSENT, Table
from mttune.errors import InputError, error_at

if TYPE_CHECKING:
    import polib

# Any blank lines and `#` comments, and then `msgid "` or `msgctxt "`.
_FIRST_ENTRY = re.compile(r'(?:[ \t]*(?:#.*)?\r?\n)*(?:msgctxt|msgid)[ \t]+"')
# Characters such as U+2028, which are text in a PO file, but at which polib would split a line.
_OTHER_LINE_SEPARATORS = re.compile("[\x0b\x0c\x1c-\x1e\x85\u2028\u2029]")
# Weblate's flag for a length limit: `max-length:20`.
_MAX_LENGTH = re.compile(r"max-length:(\d+)")


class _PoSegment(NamedTuple):
    """One translation in a PO entry."""

    entry: "polib.POEntry"
    form: int  # the N of `msgstr[N]`, or 0 in an entry without plurals
    source: str
    target: str


def looks_like_po(head: str) -> bool:
    """Return whether the start of a file is a PO entry.

    `head` is that start, decoded.
    """
    return _FIRST_ENTRY.match(head) is not None and "\nmsgstr" in head


def read_po(text: str, where: str) -> Table:
    """Return a table with a row for each translation. Obsolete entries are left out.

    The table also has a status for each row, which says whether it is a draft and where it came
    from.
    """
    catalogue = _parse_catalogue(text, where)
    segments = _segments(catalogue)
    entries = [segment.entry for segment in segments]
    targets = [segment.target if segment.target.strip() else ABSENT for segment in segments]
    flags = [",".join(entry.flags) for entry in entries]
    columns = [
        ("source", "msgid", [segment.source for segment in segments]),
        (TRANSLATION, "msgstr", targets),
        ("segment", "id", list(map(_segment_id, segments))),
        ("flags", "flags", flags),
        ("length limit", "max-length", list(map(_length_limit, flags))),
    ]
    statuses = [
        po_status(is_fuzzy=entry.fuzzy, has_previous_source=bool(entry.previous_msgid))
        for entry in entries
    ]
    lines = [max(entry.linenum or 1, 1) for entry in entries]
    lang = catalogue.metadata.get("Language") or None
    return Table.from_columns(where, "PO", lines, columns, lang=lang, statuses=statuses)


def _parse_catalogue(text: str, where: str) -> "polib.POFile":
    """Parse a PO file with polib. Raise InputError if it is not valid."""
    import polib

    text = _OTHER_LINE_SEPARATORS.sub(" ", text)
    try:
        return polib.pofile(text + "\n", encoding="utf-8")
    except (OSError, ValueError, LookupError) as error:
        if line := re.search(r"\(line (\d+)\)", str(error)):
            raise error_at(where, int(line[1]), "not valid PO syntax") from None
        raise InputError(f"{where}: not a valid PO file ({error})") from None


def _segments(catalogue: "polib.POFile") -> list[_PoSegment]:
    """Pair each translation with its source, which is the singular or the plural of its entry."""
    singular_form = _singular_form(catalogue.metadata.get("Plural-Forms", ""))
    segments = []
    for entry in catalogue:
        if entry.obsolete:
            continue
        targets_by_form = entry.msgstr_plural or {0: entry.msgstr}
        for form, target in targets_by_form.items():
            source = entry.msgid
            if form != singular_form and entry.msgid_plural:
                source = entry.msgid_plural
            segments.append(_PoSegment(entry, form, source, target))
    return segments


def _segment_id(segment: _PoSegment) -> str:
    """Return `context|msgid|form`, which identifies a segment across files."""
    return f"{segment.entry.msgctxt or ''}|{segment.entry.msgid}|{segment.form}"


def _length_limit(flags: str) -> str:
    """Return the number in an entry's `max-length` flag, or ABSENT if it has no such flag."""
    limit = _MAX_LENGTH.search(flags)
    return limit[1] if limit else ABSENT


def _singular_form(plural_forms: str) -> int | None:
    """Return the index of the form for n = 1, by a header such as `nplurals=2; plural=(n != 1);`.

    Return None if the language uses that same form for n = 2, and so has no singular.
    """
    rule = plural_forms.replace(" ", "").partition("plural=")[2].partition(";")[0]
    try:
        form_for = gettext.c2py(rule)  # a function from n to the index of its form
        return None if form_for(1) == form_for(2) else form_for(1)
    except (ValueError, SyntaxError, ArithmeticError):
        return 0  # a template has no rule yet, and gettext then uses that of English
