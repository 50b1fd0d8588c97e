"""WMT's test sets and system outputs: the XML of 2021 on, and the SGML of NIST's mteval before it."""

import html
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import one_language
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

SGML_ROOTS = ("mteval", "srcset", "refset", "tstset", "doc")

_ROLES = {"src": "source", "ref": "reference", "hyp": "hypothesis", "tst": "hypothesis"}
_SGML_TAG = re.compile(r"<(/?)(srcset|refset|tstset|doc|seg)\b([^<>]*)>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s/]+))""")
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,6}|#x[0-9a-fA-F]{1,5});")


class _Segment(NamedTuple):
    line: int
    role: str
    name: str  # of its system or translator
    lang: str
    document: str
    domain: str
    id: str
    text: str


def read_wmt_xml(text: str, where: str, lang: str | None) -> Table:
    segments = (
        _Segment(
            seg.line,
            _ROLES[tag],
            side.get("translator") or side.get("system") or tag.replace("src", "source"),
            side.get("lang") or side.get("language"),
            _document_name(document),
            document.get("domain"),
            seg.get("id") or str(number),
            seg.text(),
        )
        for document in elements(text, where, ("doc",))
        for tag in ("src", "hyp", "ref")
        for side in document.children(tag)
        for number, seg in enumerate(side.descendants("seg"), 1)
    )
    return _table(segments, where, "WMT XML", lang)


def _document_name(document: Element) -> str:
    collection = (
        document.parent.get("id") if document.parent and document.parent.tag == "collection" else ""
    )
    return "/".join(filter(None, [collection, document.get("id")]))


def read_sgml(text: str, where: str, lang: str | None, unescape: bool = True) -> Table:
    return _table(_sgml_segments(text, where, unescape), where, "SGML", lang)


def _sgml_segments(text: str, where: str, unescape: bool) -> Iterator[_Segment]:
    """These files are seldom valid XML: a bare & or < in a segment is text."""
    kind, of_set, of_document = "tst", dict[str, str](), dict[str, str]()
    line, counted_to, number = 1, 0, 0
    opened: tuple[int, int, str] | None = None
    for tag in _SGML_TAG.finditer(text):
        line, counted_to = line + text.count("\n", counted_to, tag.start()), tag.start()
        name, closes = tag[2].lower(), bool(tag[1])
        attributes = {key.lower(): "".join(values) for key, *values in _ATTRIBUTE.findall(tag[3])}
        if opened is not None and not (closes and name == "seg"):
            break
        if name == "seg" and not closes:
            number += 1
            opened = line, tag.end(), attributes.get("id") or str(number)
        elif not closes and name == "doc":
            of_document, number = attributes, 0
        elif not closes:
            kind, of_set = name[:3], attributes
        if opened is not None and (closes or tag[3].endswith("/")):
            content = " ".join(text[opened[1] : tag.start()].split())
            about = of_set | of_document
            author = about.get("refid") or about.get("sysid") or kind.replace("tst", "hyp")
            whose = "source" if kind == "src" else author
            lang, document, domain = (about.get(key, "") for key in ("trglang", "docid", "genre"))
            content = (
                _ENTITY.sub(lambda entity: html.unescape(entity[0]), content)
                if unescape
                else content
            )
            yield _Segment(
                opened[0], _ROLES[kind], whose, lang, document, domain, opened[2], content
            )
            opened = None
    if opened is not None:
        raise error_at(where, opened[0], "this <seg> is never closed")


def _table(found: Iterable[_Segment], where: str, kind: str, lang: str | None) -> Table:
    segments = list(found)
    languages = list(
        dict.fromkeys(each.lang for each in segments if each.lang and each.role != "source")
    )
    languages = one_language(languages, lang, where) if len(languages) > 1 else languages
    firsts: dict[tuple[str, str], _Segment] = {}
    columns: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
    for each in segments:
        if each.role == "source" or not each.lang or each.lang in languages:
            key, column = (each.document, each.id), columns.setdefault((each.role, each.name), {})
            if key in column:
                cause = f"document {each.document!r} has a second segment {each.id} of {each.name}"
                raise error_at(where, each.line, cause)
            firsts.setdefault(key, each)
            column[key] = each.text
    if len(columns) > MAX_COLUMNS:
        raise InputError(f"{where}: more than the limit of {MAX_COLUMNS:,} systems and references")
    described = [
        (role, name, [cells.get(key, ABSENT) for key in firsts])
        for (role, name), cells in columns.items()
    ]
    for role, field in {"document": "document", "domain": "domain", "segment": "id"}.items():
        described.append(
            (role, field, [getattr(each, field) or ABSENT for each in firsts.values()])
        )
    lines = (each.line for each in firsts.values())
    return Table.of_columns(where, kind, lines, described, lang=next(iter(languages), None))
