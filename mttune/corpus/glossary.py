"""Reading and writing glossaries, as TBX or as a table of terms.

A glossary is first read as concepts. A concept is a list of variants: the terms for one meaning in
any languages, each preferred, admitted or forbidden. The source and target language of the job,
which is the text being translated, then turn the concepts into `Term` pairs.

A file's `where` is its name in messages. In the options, `lang` is the target language. `folded`
puts a name in lower case, without spaces or punctuation. `best_matches(wanted, codes)` returns the
codes that are closest to a language, and none if `wanted` is None or is not among them.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from itertools import pairwise, zip_longest
from typing import NamedTuple, TypeAlias

from mttune.corpus.files import File
from mttune.corpus.formats.bundles import CAT_SUFFIXES
from mttune.corpus.formats.column_names import TRANSLATION, folded, language_of, role_of
from mttune.corpus.formats.delimited import HEADER_SEARCH_ROWS, read_rows
from mttune.corpus.formats.recognise import is_workbook, read_sheets, read_table
from mttune.corpus.formats.table import Rows, Table, one_line, table_with_header
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import best_matches, is_language, language_code, one_language
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import InputFile
from mttune.corpus.text import normalised
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike
from mttune.support.messages import join_words, notice
from mttune.support.tables import FORMULA_START, csv_text, to_json_data

# These replace a language code where a file gives only the role of a term.
_SOURCE = "und"
_TARGET = "x-target"
_REPLACED = "x-replaced"  # a target term to avoid

# The status of a variant. Lower is better.
_PREFERRED = 0
_ADMITTED = 1
_FORBIDDEN = 2

# The next four are matched against `folded` text.
_FORBIDDEN_STATUS = (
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
# Files with these suffixes go to the general reader of tables, even if they are XML.
_READ_AS_TABLES = (*CAT_SUFFIXES, ".json", ".jsonl", ".xls")
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
# The root element of TBX. Group 1 is its `xml:lang`, if it has one.
_TBX_ROOT = re.compile(r"""<(?:\w+:)?(?:martif|tbx)\b(?:[^>]*xml:lang=["']([\w-]+))?""")


@dataclass(frozen=True)
class Term:
    """A glossary entry for one language pair."""

    source: str  # empty if it is not known
    target: str  # the required translation
    replaces: str = ""  # a wrong translation that `target` should replace
    count: int = 0  # how often post-editors made that replacement
    # The concept's other admitted translations. Results and written glossaries leave them out.
    alternatives: tuple[str, ...] = field(default=(), compare=False, repr=False)


class _Variant(NamedTuple):
    """One term for a concept, in one language."""

    lang: str  # a language code, or _SOURCE, _TARGET or _REPLACED
    text: str
    status: int  # _PREFERRED, _ADMITTED or _FORBIDDEN


_Concept: TypeAlias = list[_Variant]


def with_job_languages(
    options: ReadOptions, job: Sequence[InputFile], otherwise: str | None = None
) -> ReadOptions:
    """Return the options with the source and target language of a job, for reading its glossary.

    The target language is the user's, or else the first that the job's files state, or else the
    first in their column names, or else `otherwise`.

    `job` has a record of how each of the job's files was read, with the names of the columns used
    in each role.
    """
    source_langs = [file.source_lang for file in job]
    target_langs = [options.lang, *(file.lang for file in job)]
    for file in job:
        for role, names in file.columns.items():
            langs = source_langs if role == "source" else target_langs
            langs.extend(map(language_of, names))
    return replace(
        options,
        lang=next(filter(None, target_langs), otherwise),
        source_lang=next(filter(None, source_langs), None),
    )


def glossary_csv(terms: Sequence[Term]) -> str:
    """Return the terms as CSV, with the columns `source`, `target`, `replaces` and `count`."""
    if not terms:
        return "source,target,replaces,count\n"
    return csv_text(to_json_data(list(terms)))


def glossary_tbx(terms: Sequence[Term], source_lang: str | None, lang: str | None) -> str:
    """Return the terms as TBX-Basic. Each `target` is preferred, and its `replaces` deprecated."""
    source_code = escape((source_lang or _SOURCE).replace("_", "-"))
    target_code = escape((lang or _TARGET).replace("_", "-"))
    entries = []
    for number, term in enumerate(terms, 1):
        note = f"<note>Changed {term.count} times in post-editing</note>"
        source_set = ""
        if term.source:
            source_set = f'<langSet xml:lang="{source_code}">{_tbx_term(term.source)}</langSet>'
        targets = _tbx_term(term.target, "preferred") + _tbx_term(term.replaces, "deprecated")
        target_set = f'<langSet xml:lang="{target_code}">{targets}</langSet>'
        entries.append(f'<termEntry id="t{number}">{note}{source_set}{target_set}</termEntry>\n')
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<martif type="TBX-Basic" xml:lang="{source_code}">\n'
        "<martifHeader><fileDesc><sourceDesc><p>Learned by mttune from post-edits</p></sourceDesc>"
        "</fileDesc></martifHeader>\n"
        f"<text><body>\n{''.join(entries)}</body></text>\n</martif>\n"
    )


def _tbx_term(text: str, status: str = "") -> str:
    """Return the TBX `tig` element for a term, with its administrative status if one is given."""
    content = escape(_NOT_IN_XML.sub(" ", text), quote=False)
    note = ""
    if status:
        note = f'<termNote type="administrativeStatus">{status}Term-admn-sts</termNote>'
    return f"<tig><term>{content}</term>{note}</tig>"


def read_glossary(path: PathLike, options: ReadOptions) -> list[Term]:
    """Return a glossary's terms for the languages in `options`. Give a notice if there are none."""
    file = File(path, options)
    may_be_xml = not is_workbook(file) and file.suffix not in _READ_AS_TABLES
    if may_be_xml and file.head.lstrip().startswith("<"):
        concepts, declared_source = _read_tbx(file)
    else:
        concepts = _table_concepts(file, options.lang)
        declared_source = None

    concepts = [[variant for variant in concept if variant.text] for concept in concepts]
    concepts = [concept for concept in concepts if len(concept) > 1]
    langs = dict.fromkeys(variant.lang for concept in concepts for variant in concept)
    codes = [lang for lang in langs if lang != _REPLACED]

    source_codes, target_codes = _choose_languages(codes, declared_source, options, file.where)
    terms = _term_pairs(concepts, source_codes, target_codes)
    if not terms:
        _notice_no_terms(file.where, codes, options)
    return terms


def _notice_no_terms(where: str, codes: list[str], options: ReadOptions) -> None:
    """Tell the user that a glossary has no usable terms, and which languages it does have."""
    message = f"{where} has no terms to use"
    languages = [code for code in codes if code not in (_SOURCE, _TARGET)]
    if languages:
        source = options.source_lang or "any language"
        target = options.lang or "any language"
        message += f" from {source} into {target}; it holds {join_words(languages)}"
    notice(message)


def _choose_languages(
    codes: list[str], declared_source: str | None, job: ReadOptions, where: str
) -> tuple[list[str], list[str]]:
    """Return which of a glossary's language `codes` are the job's source, and which its target.

    Both lists are empty if the glossary is for other languages. If the job has no source language,
    it is the one that the glossary declares, or else the glossary's first.

    `one_language` returns the codes of a single language, best first, and raises InputError if it
    cannot tell which is meant.
    """
    if best_matches(job.lang, codes):
        targets = one_language(codes, job.lang, where)
    else:
        targets = best_matches(_TARGET, codes)
    if len(targets) == len(codes):
        # The glossary is within one language, as from `en` into `en-GB`.
        targets = targets[:1]

    others = [code for code in codes if code not in targets]
    sources = best_matches(job.source_lang, others) or best_matches(_SOURCE, others)
    lacks_target = job.lang and not targets
    lacks_source = job.source_lang and others and not sources
    if lacks_target or lacks_source or not codes:
        return [], []

    if not sources and len(codes) > 1 and others:
        sources = best_matches(declared_source, others)
        if not sources:
            sources = best_matches(language_code(others[0]), others)
        if len(sources) < len(others):
            notice(
                f"{where}: took {sources[0]} as the source language;"
                " to use another, name your text's source column 'Source (CODE)'"
            )
    remaining = [code for code in others if code not in sources]
    if not targets and remaining:
        targets = one_language(remaining, None, where)
    return sources, targets


def _term_pairs(
    concepts: list[_Concept], source_codes: list[str], target_codes: list[str]
) -> list[Term]:
    """Pair each source term with its concept's best target term, once for each forbidden one.

    `target_codes` are best first, which decides between terms of equal status. A term with no
    source is kept only if it replaces a forbidden one.
    """
    if not target_codes:
        return []
    pairs: list[tuple[str, str, list[str]]] = []  # source, best target, forbidden targets
    # Weblate puts a forbidden translation in an entry of its own. These are kept by source term.
    forbidden_elsewhere: defaultdict[str, list[str]] = defaultdict(list)
    admitted: defaultdict[tuple[str, str], list[str]] = defaultdict(list)  # by source and target
    for concept in concepts:
        targets = []
        for code in (*target_codes, _REPLACED):
            targets += [variant for variant in concept if variant.lang == code]
        allowed = [variant for variant in targets if variant.status != _FORBIDDEN]
        forbidden = [variant.text for variant in targets if variant.status == _FORBIDDEN]
        sources = [variant.text for variant in concept if variant.lang in source_codes]
        for source in sources or [""]:
            if allowed:
                best = min(allowed, key=lambda variant: variant.status)
                pairs.append((source, best.text, forbidden))
                admitted[source, best.text] += [
                    variant.text for variant in allowed if variant.lang != _REPLACED
                ]
            elif source:
                forbidden_elsewhere[source] += forbidden

    terms = []
    for source, target, forbidden in pairs:
        all_forbidden = forbidden + forbidden_elsewhere[source]
        alternatives = tuple(
            text
            for text in dict.fromkeys(admitted[source, target])
            if text != target and text not in all_forbidden
        )
        for replaced in all_forbidden or [""]:
            terms.append(Term(source, target, replaced, alternatives=alternatives))
    return [term for term in dict.fromkeys(terms) if term.source or term.replaces]


def _make_variant(lang: str, text: str, notes: Iterable[tuple[str, str]]) -> _Variant:
    """Return a variant with the status that its notes give. Each note is a name and a value.

    Most tools give the status as a value (`status: forbidden`). Phrase gives it as a name whose
    value is true (`forbidden: true`).
    """
    status_words = []
    for name, value in notes:
        if folded(value) in _TRUE:
            status_words.append(folded(name))
        elif re.search("status|authori[sz]ation|flags", folded(name)):
            status_words.append(folded(value))

    description = " ".join(status_words)
    if re.search(_FORBIDDEN_STATUS, description):
        status = _FORBIDDEN
    elif "preferred" in description:
        status = _PREFERRED
    else:
        status = _ADMITTED
    return _Variant(lang, normalised(one_line(text)), status)


def _read_tbx(file: File) -> tuple[list[_Concept], str | None]:
    """Return the concepts of a TBX file, and the source language that it declares, if any."""
    root = _TBX_ROOT.search(file.head)
    if not root:
        raise InputError(f"{file.where}: expected a TBX glossary, or a table of terms")
    entries = elements(file.text, file.where, ("termEntry", "conceptEntry"))
    return [list(_tbx_variants(entry)) for entry in entries], root[1]


def _tbx_variants(entry: Element) -> Iterator[_Variant]:
    """Yield the variants of a TBX entry. If it has no language codes, the source comes first."""
    sections = [*entry.children("langSet"), *entry.children("langSec")]
    for position, section in enumerate(sections):
        # `get` ignores prefixes, so this reads `xml:lang`. It gives "" for a missing attribute.
        lang = section.get("lang") or (_SOURCE if position == 0 else _TARGET)
        for term in section.descendants("term"):
            # A term's notes are beside it, in its parent element.
            notes = list(_tbx_notes(term.parent or term))
            notes.append(("flags", entry.get("weblate-flags")))
            yield _make_variant(lang, term.text(), notes)


def _tbx_notes(element: Element) -> Iterator[tuple[str, str]]:
    """Yield the name and text of every element below this one.

    TBX's DCA style names a note in its `type` attribute, and the DCT style in its tag.
    """
    for child in element.content:
        if isinstance(child, Element):
            yield child.get("type") or child.tag, child.text()
            yield from _tbx_notes(child)


def _table_concepts(file: File, lang: str | None) -> list[_Concept]:
    """Return the concepts of a glossary table or workbook, for the target language `lang`.

    Only sheets with a glossary's header are read. If no sheet has one, all rows are read as pairs
    of source and target term.
    """
    tables = []
    every_row: Rows = []
    for sheet in _sheet_rows(file):
        rows = [(line, cells) for line, cells in sheet if "".join(cells).strip()]
        every_row += rows
        first = _find_header_row(rows)
        if first is not None:
            tables.append(table_with_header(file.where, rows[first:]))
    if not tables:
        tables.append(table_with_header(file.where, _add_default_header(every_row, file.where)))
    return [concept for table in tables for concept in _row_concepts(table, lang)]


def _sheet_rows(file: File) -> list[Rows]:
    """Return the rows of each sheet, including any header, as pairs of line number and cells.

    Only a workbook has more than one sheet.
    """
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


def _find_header_row(rows: Rows) -> int | None:
    """Return the index of the header among the first rows, or None if there is no header.

    The header must name two columns of terms, since a single word such as "source" may be a term
    itself. Only narrower rows, such as titles, may come before it.

    `rows` are pairs of line number and cells, with no blank row.
    """
    first_rows = [cells for _, cells in rows[:HEADER_SEARCH_ROWS]]
    # In a column that is full of language codes, a code is data and not the column's name.
    wide_rows = [cells for cells in first_rows if len(cells) > 2]
    code_columns = set()
    for index, column in enumerate(zip_longest(*wide_rows, fillvalue="")):
        if 2 * sum(map(_is_language_code, column)) > sum(map(bool, column)):
            code_columns.add(index)

    widest_above = 0
    for row, cells in enumerate(first_rows):
        width = sum(bool(cell.strip()) for cell in cells)
        names = [cell for index, cell in enumerate(cells) if index not in code_columns]
        langs = set(map(_column_lang, names)) - {None}
        if len(langs) > 1 and width > widest_above:
            return row
        if not cells[0].strip().endswith(":"):  # a row such as `Client: | Acme` is a title
            widest_above = max(widest_above, width)
    return None


def _is_language_code(cell: str) -> bool:
    """Return whether a cell has the form of a code such as `de` or `pt-BR`."""
    return bool(re.fullmatch(r"[A-Za-z]{2}([-_]\w{2,4})?", cell.strip()))


def _add_default_header(rows: Rows, where: str) -> Rows:
    """Return rows that lack a header, with one added. Raise InputError if it does not fit them.

    A row must have a source and a target term. Two language codes may follow, as in DeepL's files.
    """
    if not any("".join(cells[1:]).strip() for _, cells in rows):
        raise InputError(
            f"{where}: a glossary needs a column of source terms and one of target terms"
        )
    for line, cells in rows:
        after_terms = cells[2:]
        has_two_codes = sum(map(_is_language_code, after_terms[:2])) == 2
        if "".join(after_terms).strip() and not has_two_codes:
            cause = "it is not clear which columns hold the terms; call them 'source' and 'target'"
            raise error_at(where, line, cause)
    # The line number 0 says that the header is not a line of the file.
    return [(0, ["source", "target", "source language", "target language"]), *rows]


def _column_lang(name: str) -> str | None:
    """Return the language of the terms in a column with this name, or None for a column of notes.

    If the name gives only a role, return _SOURCE, _TARGET or _REPLACED.
    """
    role = role_of(name)  # TRANSLATION for a name such as `Target` or `German`
    lang = language_of(name)
    words = set(re.findall(r"[a-z]+", name.lower())) - {"term", "terms"}
    if words & {"replaces", "avoid", "deprecated", "forbidden"}:
        return lang or _REPLACED

    says_source = role == "source" or words == {"source"}
    if says_source or folded(name) in ("term", "terms", "sourceterm", "msgid"):
        return lang or _SOURCE

    says_target = role == TRANSLATION or (words and words <= {"target", "preferred"})
    if says_target or folded(name) in ("targetterm", "msgstr"):
        return lang or _TARGET

    # Otherwise the name must be a language and nothing more, apart from the word "term".
    bare_name = re.sub(r"(?i)terms?|[()]", "", name).strip("_ ")
    return lang if is_language(bare_name) else None


def _row_concepts(table: Table, lang: str | None) -> list[_Concept]:
    """Return the concepts in a table's rows, for the target language `lang`.

    Each row is a concept, except that Phrase gives the rows of one concept the same `CID`. The
    notes on a term are the columns to its right, up to the next column of terms.
    """
    names = list(map(folded, table.header))
    padded = replace(table, rows=[(line, cells + [""] * len(names)) for line, cells in table.rows])
    rows = list(zip(*map(padded.column, range(len(names))), strict=True))
    term_columns = _term_columns(table.header, rows)

    # DeepL names the languages in each row, and keeps both directions of a pair in one file.
    code_columns = {}  # the index of the column with the codes for _SOURCE, and for _TARGET
    for index, name in enumerate(names):
        if name in _LANGUAGE_COLUMNS:
            code_columns[_LANGUAGE_COLUMNS[name]] = index
    if _SOURCE in code_columns:
        # Leave out the rows whose source is in the target language, unless that is all of them.
        forward_rows = [row for row in rows if not best_matches(lang, [row[code_columns[_SOURCE]]])]
        rows = forward_rows or rows
    # A row with a blank code gets the first code in that column.
    default_codes = {}
    for role, index in code_columns.items():
        default_codes[role] = next((row[index] for row in rows if row[index]), role)

    concepts: defaultdict[str | int, _Concept] = defaultdict(list)
    for number, row in enumerate(rows):
        concept_id = row[names.index("cid")] if "cid" in names else ""
        concept = concepts[concept_id or number]
        row_codes = {
            role: (row[index] or default_codes[role]).strip()
            for role, index in code_columns.items()
        }
        for index, stop in pairwise([*term_columns, len(names)]):
            # If notes share a name, the first counts.
            notes = {name: row[names.index(name, index)] for name in names[index + 1 : stop]}
            notes[names[index]] = "true"  # the column's own name may be a status, such as `avoid`
            column_lang = term_columns[index]
            term_lang = row_codes.get(column_lang, column_lang)
            concept.append(_make_variant(term_lang, _unescape_formula(row[index]), notes.items()))
    return list(concepts.values())


def _term_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[int, str]:
    """Return the language of each column that holds terms, by the column's index."""
    langs = {}
    for index, name in enumerate(header):
        lang = _column_lang(name)
        if not lang:
            continue
        # A column with one of these names may hold either terms, or yes and no.
        may_be_flags = folded(name) in ("forbidden", "preferred")
        if may_be_flags and all(folded(row[index]) in _FLAGS for row in rows):
            continue
        langs[index] = lang
    return langs


def _unescape_formula(cell: str) -> str:
    """Remove the apostrophe that stops a spreadsheet from reading a cell as a formula."""
    if cell.startswith("'") and FORMULA_START.match(cell[1:]):
        return cell[1:]
    return cell
