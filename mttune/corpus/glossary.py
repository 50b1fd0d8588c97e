"""Glossaries: TBX, or a table of terms. Each is read as concepts, and the job's languages make terms of those."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import pairwise, zip_longest
from typing import NamedTuple, TypeAlias

from mttune.corpus.files import File
from mttune.corpus.formats.bundles import CAT_SUFFIXES
from mttune.corpus.formats.column_names import TRANSLATION, folded, language_of, role_of
from mttune.corpus.formats.delimited import HEADER_SEARCH_ROWS, read_rows
from mttune.corpus.formats.recognise import is_workbook, read_sheets, read_table
from mttune.corpus.formats.table import Rows, Table, one_line, under_header
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import best_matches, is_language, language_code, one_language
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import InputFile
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike
from mttune.support.messages import listed, notice
from mttune.support.tables import FORMULA_START, csv_text

# These stand for a language where a file gives only a term's role.
_SOURCE, _TARGET, _REPLACED = "und", "x-target", "x-replaced"
_PREFERRED, _ADMITTED, _FORBIDDEN = range(3)
_FORBIDDING = (
    "deprecated|superseded|obsolete|forbidden|notrecommended|rejected|donotuse|avoid|replaces"
)
_TRUE = ("true", "yes", "1", "x")
_FLAGS = (*_TRUE, "false", "no", "0", "")
_LANGUAGE_COLUMNS = {
    "sourcelang": _SOURCE,
    "sourcelanguage": _SOURCE,
    "targetlang": _TARGET,
    "targetlanguage": _TARGET,
}
_READ_AS_TABLES = (*CAT_SUFFIXES, ".json", ".jsonl", ".xls")
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Term:
    source: str  # empty where it is not known
    target: str
    replaces: str = ""  # what the engine writes instead
    count: int = 0  # how often post-editors made that change


class _Wording(NamedTuple):
    lang: str
    text: str
    status: int


_Concept: TypeAlias = list[_Wording]


def for_job(
    options: ReadOptions, job: Sequence[InputFile], otherwise: str | None = None
) -> ReadOptions:
    """With the languages that a job's files name. The user's own target language comes first, and `otherwise` last."""
    sources, targets = (
        [each.source_lang for each in job],
        [options.lang, *(each.lang for each in job)],
    )
    for role, names in (column for each in job for column in each.columns.items()):
        (sources if role == "source" else targets).extend(map(language_of, names))
    return replace(
        options,
        lang=next(filter(None, targets), otherwise),
        source_lang=next(filter(None, sources), None),
    )


def glossary_csv(terms: Sequence[Term]) -> str:
    return csv_text([vars(term) for term in terms]) if terms else "source,target,replaces,count\n"


def glossary_tbx(terms: Sequence[Term], source_lang: str | None, lang: str | None) -> str:
    """TBX-Basic."""

    def spelled(text: str, status: str = "") -> str:
        note = f'<termNote type="administrativeStatus">{status}Term-admn-sts</termNote>' * bool(
            status
        )
        return f"<tig><term>{escape(_NOT_IN_XML.sub(' ', text), quote=False)}</term>{note}</tig>"

    source, target = (
        escape(code.replace("_", "-")) for code in (source_lang or _SOURCE, lang or _TARGET)
    )
    entries = [
        f'<termEntry id="t{number}"><note>Changed {term.count} times in post-editing</note>'
        + f'<langSet xml:lang="{source}">{spelled(term.source)}</langSet>' * bool(term.source)
        + f'<langSet xml:lang="{target}">{spelled(term.target, "preferred")}'
        + f"{spelled(term.replaces, 'deprecated')}</langSet></termEntry>\n"
        for number, term in enumerate(terms, 1)
    ]
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<martif type="TBX-Basic" xml:lang="{source}">\n'
        "<martifHeader><fileDesc><sourceDesc><p>Learned by mttune from post-edits</p></sourceDesc>"
        "</fileDesc></martifHeader>\n"
        f"<text><body>\n{''.join(entries)}</body></text>\n</martif>\n"
    )


def read_glossary(path: PathLike, options: ReadOptions) -> list[Term]:
    file = File(path, options)
    if (
        not is_workbook(file)
        and file.suffix not in _READ_AS_TABLES
        and file.head.lstrip().startswith("<")
    ):
        if not (
            root := re.search(
                r"""<(?:\w+:)?(?:martif|tbx)\b(?:[^>]*xml:lang=["']([\w-]+))?""", file.head
            )
        ):
            raise InputError(f"{file.where}: expected a TBX glossary, or a table of terms")
        entries = elements(file.text, file.where, ("termEntry", "conceptEntry"))
        concepts, own_source = [list(_tbx_wordings(entry)) for entry in entries], root[1]
    else:
        concepts, own_source = _table_concepts(file, options.lang), None
    concepts = [
        filled for concept in concepts if len(filled := [each for each in concept if each.text]) > 1
    ]
    codes = list(
        dict.fromkeys(
            each.lang for concept in concepts for each in concept if each.lang != _REPLACED
        )
    )
    terms = _terms(concepts, *_direction(codes, own_source, options, file.where))
    if not terms:
        held = [code for code in codes if code not in (_SOURCE, _TARGET)]
        pair = (
            f" from {options.source_lang or 'any language'} into {options.lang or 'any language'}"
        )
        notice(
            f"{file.where} has no terms to use"
            + (f"{pair}; it holds {listed(held)}" if held else "")
        )
    return terms


def _direction(
    codes: list[str], own_source: str | None, job: ReadOptions, where: str
) -> tuple[list[str], list[str]]:
    """The codes of the source and of the target. There are none if the glossary is for other languages."""
    targets = (
        one_language(codes, job.lang, where)
        if best_matches(job.lang, codes)
        else best_matches(_TARGET, codes)
    )
    targets = targets[:1] if len(targets) == len(codes) else targets  # as from `en` into `en-GB`
    others = [code for code in codes if code not in targets]
    sources = best_matches(job.source_lang, others) or best_matches(_SOURCE, others)
    if (job.lang and not targets) or (job.source_lang and others and not sources) or not codes:
        return [], []
    if not sources and len(codes) > 1 and others:
        sources = best_matches(own_source, others) or best_matches(language_code(others[0]), others)
        if len(sources) < len(others):
            notice(
                f"{where}: took {sources[0]} as the source language; a job's column 'Source (CODE)' names another"
            )
    rest = [code for code in others if code not in sources]
    return sources, targets or (one_language(rest, None, where) if rest else [])


def _terms(
    concepts: list[_Concept], source_codes: list[str], target_codes: list[str]
) -> list[Term]:
    chosen: list[tuple[str, str, list[str]]] = []
    forbidden = defaultdict[str, list[str]](
        list
    )  # Weblate gives a forbidden translation an entry of its own
    for concept in concepts if target_codes else ():
        targets = [
            each for code in (*target_codes, _REPLACED) for each in concept if each.lang == code
        ]
        good = [each for each in targets if each.status != _FORBIDDEN]
        bad = [each.text for each in targets if each.status == _FORBIDDEN]
        for source in [each.text for each in concept if each.lang in source_codes] or [""]:
            if good:
                chosen.append((source, min(good, key=lambda each: each.status).text, bad))
            elif source:
                forbidden[source] += bad
    terms = (
        Term(source, new, old)
        for source, new, bad in chosen
        for old in bad + forbidden[source] or [""]
    )
    return [term for term in dict.fromkeys(terms) if term.source or term.replaces]


def _wording(lang: str, text: str, notes: Iterable[tuple[str, str]]) -> _Wording:
    """A note is a name and a value. Most tools give a status as the value, and Phrase as a name that is true."""
    said = " ".join(
        folded(name if folded(value) in _TRUE else value)
        for name, value in notes
        if folded(value) in _TRUE or re.search("status|authori[sz]ation|flags", folded(name))
    )
    status = (
        _FORBIDDEN
        if re.search(_FORBIDDING, said)
        else _PREFERRED
        if "preferred" in said
        else _ADMITTED
    )
    return _Wording(lang, normalised(one_line(text)), status)


def _tbx_wordings(entry: Element) -> Iterator[_Wording]:
    def notes(element: Element) -> Iterator[tuple[str, str]]:
        """The DCA style names a note in its `type`, and the DCT style in its tag."""
        for child in element.content:
            if isinstance(child, Element):
                yield child.get("type") or child.tag, child.text()
                yield from notes(child)

    for place, section in enumerate([*entry.children("langSet"), *entry.children("langSec")]):
        lang = section.get("lang") or (_TARGET if place else _SOURCE)
        for term in section.descendants("term"):
            yield _wording(
                lang,
                term.text(),
                [*notes(term.parent or term), ("flags", entry.get("weblate-flags"))],
            )


def _table_concepts(file: File, lang: str | None) -> list[_Concept]:
    """Read the sheets that have a glossary's header. If none has, read them all as pairs of terms."""
    tables = []
    every_row: Rows = []
    for sheet in _sheets(file):
        rows = [(line, cells) for line, cells in sheet if "".join(cells).strip()]
        every_row += rows
        first = _header_row(rows)
        if first is not None:
            tables.append(under_header(file.where, rows[first:]))
    if not tables:
        tables.append(under_header(file.where, _with_header(every_row, file.where)))
    return [concept for table in tables for concept in _row_concepts(table, lang)]


def _sheets(file: File) -> list[Rows]:
    """Return the rows of each sheet, with any header among them. Only a workbook has several."""
    if file.suffix in _READ_AS_TABLES:
        table, _ = read_table(file, None, ["source", "target"], expected=True)
        if table is not None:
            columns = map(table.column, range(len(table.header)))
            body = [(line, cells) for line, *cells in zip(table.lines, *columns, strict=True)]
            return [[(1, table.header), *body]]
    if is_workbook(file):
        return list(read_sheets(file).values())
    if not any(line.strip() for line in file.lines):
        raise InputError(f"{file.where} is empty")
    rows, _ = read_rows(file.lines, file.where)
    return [rows]


def _header_row(rows: Rows) -> int | None:
    """It names two columns of terms, and has only titles above it. One word that we know may well be a term."""
    columns = zip_longest(
        *(cells for _, cells in rows[:HEADER_SEARCH_ROWS] if len(cells) > 2), fillvalue=""
    )
    of_codes = {
        index
        for index, cells in enumerate(columns)
        if 2 * sum(map(_is_code, cells)) > sum(map(bool, cells))
    }
    widest = 0
    for place, (_, cells) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        width = sum(bool(cell.strip()) for cell in cells)
        named = {_column_lang(cell) for index, cell in enumerate(cells) if index not in of_codes}
        if len(named - {None}) > 1 and width > widest:
            return place
        widest = max(widest, 0 if cells[0].strip().endswith(":") else width)
    return None


def _is_code(cell: str) -> bool:
    """DeepL's rows have the codes of two languages after their terms."""
    return bool(re.fullmatch(r"[A-Za-z]{2}([-_]\w{2,4})?", cell.strip()))


def _with_header(rows: Rows, where: str) -> Rows:
    if not any("".join(cells[1:]).strip() for _, cells in rows):
        raise InputError(
            f"{where}: a glossary needs a column of source terms and one of target terms"
        )
    for line, cells in rows:
        if "".join(cells[2:]).strip() and sum(map(_is_code, cells[2:4])) < 2:
            raise error_at(
                where,
                line,
                "it is not plain which columns hold the terms; call them 'source' and 'target'",
            )
    return [(0, ["source", "target", "source language", "target language"]), *rows]


def _column_lang(name: str) -> str | None:
    """The language of a column's terms. None for a column of notes."""
    role, lang, words = (
        role_of(name),
        language_of(name),
        set(re.findall(r"[a-z]+", name.lower())) - {"term", "terms"},
    )
    if words & {"replaces", "avoid", "deprecated", "forbidden"}:
        return lang or _REPLACED
    if (
        role == "source"
        or words == {"source"}
        or folded(name) in ("term", "terms", "sourceterm", "msgid")
    ):
        return lang or _SOURCE
    if (
        role == TRANSLATION
        or (words and words <= {"target", "preferred"})
        or folded(name) in ("targetterm", "msgstr")
    ):
        return lang or _TARGET
    return lang if is_language(re.sub(r"(?i)terms?|[()]", "", name).strip("_ ")) else None


def _row_concepts(table: Table, lang: str | None) -> list[_Concept]:
    """The notes on a term stand to its right. Phrase gives the rows of one concept the same CID."""
    names = list(map(folded, table.header))
    padded = replace(table, rows=[(line, cells + [""] * len(names)) for line, cells in table.rows])
    rows = list(zip(*map(padded.column, range(len(names))), strict=True))
    langs = {
        index: code
        for index, name in enumerate(table.header)
        if (code := _column_lang(name))
        and not (
            names[index] in ("forbidden", "preferred")
            and all(folded(row[index]) in _FLAGS for row in rows)
        )
    }
    # DeepL names the languages in each row, and keeps both directions of a pair in one file.
    sides = {
        _LANGUAGE_COLUMNS[name]: index
        for index, name in enumerate(names)
        if name in _LANGUAGE_COLUMNS
    }
    if _SOURCE in sides:
        rows = [row for row in rows if not best_matches(lang, [row[sides[_SOURCE]]])] or rows
    usual = {
        side: next(filter(None, (row[index] for row in rows)), side)
        for side, index in sides.items()
    }
    concepts = defaultdict[str | int, _Concept](list)
    for number, row in enumerate(rows):
        concept = concepts[("cid" in names and row[names.index("cid")]) or number]
        own = {side: (row[index] or usual[side]).strip() for side, index in sides.items()}
        for index, stop in pairwise([*langs, len(names)]):
            # A writer may have put an apostrophe before what a spreadsheet would take for a formula.
            text = row[index][row[index][:1] == "'" and bool(FORMULA_START.match(row[index][1:])) :]
            notes = {name: row[names.index(name, index)] for name in names[index + 1 : stop]} | {
                names[index]: "true"
            }
            concept.append(_wording(own.get(langs[index], langs[index]), text, notes.items()))
    return list(concepts.values())
