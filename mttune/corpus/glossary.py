"""Glossaries: a table of terms, or TBX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from mttune.corpus.formats.column_names import folded, language_of, role_of
from mttune.corpus.formats.delimited import read_without_usual_names
from mttune.corpus.formats.recognise import File, ReadOptions
from mttune.corpus.formats.table import Table, one_line
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import best_matches
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike
from mttune.support.tables import FORMULA_START, csv_text

_COLUMNS = ("source", "target", "replaces", "count")
_OTHER_NAMES = {
    "term": "source",
    "sourceterm": "source",
    "targetterm": "target",
    "preferred": "target",
} | dict.fromkeys(["avoid", "deprecated", "forbidden"], "replaces")
_UNDETERMINED = "und"
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Term:
    source: str  # empty where it is not known
    target: str
    replaces: str = ""  # what the engine writes instead
    count: int = 0  # how often post-editors made that change


def glossary_csv(terms: Sequence[Term]) -> str:
    return csv_text([vars(term) for term in terms]) if terms else ",".join(_COLUMNS) + "\n"


def glossary_tbx(terms: Sequence[Term], lang: str | None) -> str:
    """TBX-Basic. The source language is not known, so it has the code for an undetermined one."""

    def spelled(text: str, status: str = "") -> str:
        note = f'<termNote type="administrativeStatus">{status}Term-admn-sts</termNote>' * bool(status)
        return f"<tig><term>{escape(_NOT_IN_XML.sub(' ', text), quote=False)}</term>{note}</tig>"

    target_lang = escape(lang or "x-target")
    entries = [
        f'<termEntry id="t{number}"><note>Changed {term.count} times in post-editing</note>'
        + f'<langSet xml:lang="{_UNDETERMINED}">{spelled(term.source)}</langSet>' * bool(term.source)
        + f'<langSet xml:lang="{target_lang}">{spelled(term.target, "preferred")}'
        + f"{spelled(term.replaces, 'deprecated')}</langSet></termEntry>\n"
        for number, term in enumerate(terms, 1)
    ]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<martif type="TBX-Basic" xml:lang="en">\n'
        "<martifHeader><fileDesc><sourceDesc><p>Learned by mttune from post-edits</p></sourceDesc>"
        "</fileDesc></martifHeader>\n"
        f"<text><body>\n{''.join(entries)}</body></text>\n</martif>\n"
    )


def read_glossary(path: PathLike, options: ReadOptions) -> list[Term]:
    file = File(path, options)
    if file.sheets is None and file.head.lstrip().startswith("<"):
        if not re.search(r"<(?:\w+:)?(?:martif|tbx)\b", file.head):
            raise InputError(f"{file.where}: expected a TBX glossary, or a table of terms")
        entries = elements(file.text, file.where, ("termEntry", "conceptEntry"))
        terms = [term for entry in entries for term in _tbx_terms(entry, file.where, options.lang)]
    else:
        terms = _table_terms(file, options.lang)
    return [term for term in terms if term.target and (term.source or term.replaces)]


def _term(*texts: str) -> Term:
    source, target, replaces = (normalised(one_line(text)) for text in texts)
    return Term(source, target, replaces)


def _table_terms(file: File, lang: str | None) -> list[Term]:
    if file.sheets is None and not any(map(str.strip, file.lines)):
        raise InputError(f"{file.where} is empty")
    table = file.table([*_COLUMNS, *_OTHER_NAMES], expected=True)
    if file.sheets is None and (table is None or not _is_header(table.header)):
        table = read_without_usual_names(file.lines, file.where, "\t;,")
    if table is None or len(table.header) < 2:
        raise InputError(f"{file.where}: a glossary needs a column of source terms and one of target terms")
    places = _places(table, lang)
    columns = [table.column(places[name]) if name in places else [""] * len(table.rows) for name in _COLUMNS[:3]]
    # A writer may have put an apostrophe before what a spreadsheet would take for a formula.
    return [
        _term(*(cell[cell[:1] == "'" and bool(FORMULA_START.match(cell[1:])) :] for cell in cells))
        for cells in zip(*columns, strict=True)
    ]


def _is_header(cells: list[str]) -> bool:
    """One word that we know, such as `file`, may well be a term."""
    return (
        sum(bool(folded(cell) in (*_COLUMNS, *_OTHER_NAMES) or role_of(cell) or language_of(cell)) for cell in cells)
        > 1
    )


def _places(table: Table, lang: str | None) -> dict[str, int]:
    """By their names or languages. Two columns with neither are the source and the target."""
    places: dict[str, int] = {}
    for index, name in enumerate(table.header):
        if role_of(name) == "source":
            known = "source"
        elif lang and best_matches(lang, [language_of(name) or _UNDETERMINED]):
            known = "target"
        else:
            known = _OTHER_NAMES.get(folded(name), folded(name))
        if known in _COLUMNS:
            places.setdefault(known, index)
    rest = [index for index in range(len(table.header)) if index not in places.values()]
    missing = [
        name for name in ("source", "target") if name not in places and not (name == "source" and "replaces" in places)
    ]
    named = [
        index for index in rest if language_of(table.header[index]) or role_of(table.header[index]) == "translation"
    ]
    rest = named if len(named) == len(missing) else rest
    if missing and len(rest) != len(missing):
        raise InputError(
            f"{table.where}: it is not plain which columns hold the terms; call them 'source' and 'target'"
        )
    return places | dict(zip(missing, rest, strict=False))


def _tbx_terms(entry: Element, where: str, lang: str | None) -> list[Term]:
    sections = [*entry.children("langSet"), *entry.children("langSec")]
    codes = [section.get("lang") for section in sections]
    wanted = best_matches(lang, codes) if lang else []
    if lang and not wanted and "x-target" not in codes:
        return []
    if not sections or (len(sections) > 2 and not wanted):
        raise error_at(where, entry.line, f"this entry has {len(sections)} languages; name the target language (lang)")
    target = sections[codes.index(wanted[0])] if wanted else sections[-1]
    good, bad = _by_status(target)
    sources = [term for section in sections if section is not target for term in _by_status(section)[0]]
    return [_term(source, good[0], old) for source in sources or [""] for old in bad or [""]] if good else []


def _by_status(section: Element) -> tuple[list[str], list[str]]:
    """The terms to use, the preferred one first, and those to avoid."""
    good: list[str] = []
    bad: list[str] = []
    for term in section.descendants("term"):
        status = " ".join(note.text() for note in (term.parent or term).children("termNote")).lower()
        if re.search("deprecated|superseded|forbidden|notrecommended", status):
            bad.append(term.text())
        else:
            good.insert(0 if "preferred" in status else len(good), term.text())
    return good, bad
