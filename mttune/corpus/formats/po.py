"""gettext PO files."""

import gettext
import re
from typing import TYPE_CHECKING

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.standing import of_po
from mttune.corpus.formats.table import ABSENT, Table
from mttune.errors import InputError, error_at

if TYPE_CHECKING:
    import polib

_MAX_LENGTH = re.compile(r"max-length:(\d+)")  # a flag of Weblate's


def looks_like_po(head: str) -> bool:
    return (
        re.match(r'(?:[ \t]*(?:#.*)?\r?\n)*(?:msgctxt|msgid)[ \t]+"', head) is not None
        and "\nmsgstr" in head
    )


def parse_po(text: str, where: str) -> "polib.POFile":
    import polib

    # The library also splits lines at characters such as U+2028, which are text.
    guarded = re.sub("[\x0b\x0c\x1c-\x1e\x85\u2028\u2029]", " ", text)
    try:
        return polib.pofile(guarded + "\n", encoding="utf-8")
    except (OSError, ValueError, LookupError) as error:
        if line := re.search(r"\(line (\d+)\)", str(error)):
            raise error_at(where, int(line[1]), "not valid PO syntax") from None
        raise InputError(f"{where}: not a valid PO file ({error})") from None


def read_po(text: str, where: str) -> Table:
    """Each plural form is a segment."""
    catalogue = parse_po(text, where)
    singular = _singular_form(catalogue.metadata.get("Plural-Forms", ""))
    rows = [
        (
            entry,
            form,
            entry.msgid if form == singular else entry.msgid_plural or entry.msgid,
            translation,
        )
        for entry in catalogue
        if not entry.obsolete
        for form, translation in (entry.msgstr_plural or {0: entry.msgstr}).items()
    ]
    flags = [",".join(entry.flags) for entry, *_ in rows]
    columns = [
        ("source", "msgid", [source for _, _, source, _ in rows]),
        (
            TRANSLATION,
            "msgstr",
            [translation if translation.strip() else ABSENT for *_, translation in rows],
        ),
        (
            "segment",
            "id",
            [f"{entry.msgctxt or ''}|{entry.msgid}|{form}" for entry, form, *_ in rows],
        ),
        ("flags", "flags", flags),
        (
            "length limit",
            "max-length",
            [next(iter(_MAX_LENGTH.findall(each)), ABSENT) for each in flags],
        ),
    ]
    standings = [of_po(entry.fuzzy, bool(entry.previous_msgid)) for entry, *_ in rows]
    lines = [max(entry.linenum or 1, 1) for entry, *_ in rows]
    lang = catalogue.metadata.get("Language") or None
    return Table.of_columns(where, "PO", lines, columns, lang=lang, standings=standings)


def _singular_form(plural_forms: str) -> int | None:
    """The form that translates `msgid`: that for one thing, unless it is also that for two."""
    try:
        form_for = gettext.c2py(
            plural_forms.replace(" ", "").partition("plural=")[2].partition(";")[0]
        )
        return None if form_for(1) == form_for(2) else form_for(1)
    except (
        ValueError,
        SyntaxError,
        ArithmeticError,
    ):  # a template has no rule yet, and gettext then takes English's
        return 0
