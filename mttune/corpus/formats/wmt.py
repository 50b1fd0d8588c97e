"""Read WMT's test sets and system outputs: the XML used since 2021, and NIST's SGML before it.

Such a file holds several versions of each document: its source, its references and the systems'
outputs. Each version becomes a column, and each pair of document and segment id becomes a row.

`Table.from_columns` takes each column's role (what it holds), name and cells. ABSENT marks a cell
that the file does not have, and a column of only such cells is left out. `lang` is the target
language that the user asked for, if any. `where` is the file's name, for messages.

`elements` yields the outermost XML elements with the given tags. An `Element`'s tag has no
namespace prefix, and its `get` returns "" for a missing attribute.
"""

import html
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import one_language
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

# The tags with which an SGML file may start.
SGML_ROOTS = ("mteval", "srcset", "refset", "tstset", "doc")

# By the XML tag of a version, or the first three letters of an SGML set's tag.
_ROLES = {"src": "source", "ref": "reference", "hyp": "hypothesis", "tst": "hypothesis"}
# The name of a column whose system or translator is not given.
_DEFAULT_NAMES = {"src": "source", "ref": "ref", "hyp": "hyp", "tst": "hyp"}

# `<seg id="1">` or `</doc>`.
_SGML_TAG = re.compile(
    r"<(?P<slash>/?)(?P<name>srcset|refset|tstset|doc|seg)\b(?P<attributes>[^<>]*)>", re.IGNORECASE
)
# `id="1"`, `id='1'` or `id=1`. Each of the three spellings has its own group for the value.
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s/]+))""")
# `&amp;`, `&#228;` or `&#xE4;`.
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,6}|#x[0-9a-fA-F]{1,5});")


class _WmtSegment(NamedTuple):
    """One <seg>, with what the tags around it say."""

    line: int
    role: str  # "source", "reference" or "hypothesis"
    author: str  # the name of its system or translator
    lang: str
    document: str
    domain: str
    id: str
    text: str


class _OpenSegment(NamedTuple):
    """A <seg> of an SGML file whose end tag has not been reached yet."""

    line: int
    id: str
    text_start: int  # an offset in the file's text


def read_wmt_xml(text: str, where: str, lang: str | None) -> Table:
    """Read a WMT XML file. `lang` picks among several target languages."""
    segments: list[_WmtSegment] = []
    for document in elements(text, where, ("doc",)):
        for tag in ("src", "hyp", "ref"):
            for version in document.children(tag):
                segments.extend(_xml_segments(document, version))
    return _build_table(segments, where, "WMT XML", lang)


def _xml_segments(document: Element, version: Element) -> Iterator[_WmtSegment]:
    """Yield the segments of one <src>, <hyp> or <ref> of a <doc>."""
    author = version.get("translator") or version.get("system") or _DEFAULT_NAMES[version.tag]
    document_name = _document_name(document)
    for number, segment in enumerate(version.descendants("seg"), 1):
        yield _WmtSegment(
            line=segment.line,
            role=_ROLES[version.tag],
            author=author,
            lang=version.get("lang") or version.get("language"),
            document=document_name,
            domain=document.get("domain"),
            id=segment.get("id") or str(number),
            text=segment.text(),
        )


def _document_name(document: Element) -> str:
    """Return a document's id, after the id of its <collection> and a slash if it is in one."""
    ids = [document.get("id")]
    if document.parent and document.parent.tag == "collection":
        ids.insert(0, document.parent.get("id"))
    return "/".join(filter(None, ids))


def read_sgml(text: str, where: str, lang: str | None, unescape: bool) -> Table:
    """Read an SGML file of NIST's mteval. With `unescape`, entities such as `&amp;` are decoded."""
    return _build_table(list(_sgml_segments(text, where, unescape)), where, "SGML", lang)


def _sgml_segments(text: str, where: str, unescape: bool) -> Iterator[_WmtSegment]:
    """Yield the segments of an SGML file, by scanning for its tags.

    An XML parser would refuse most of these files, since they have a bare & or < in a segment.
    """
    set_kind = "tst"  # "src", "ref" or "tst"; a document outside any set is a system's output
    set_attributes: dict[str, str] = {}
    document_attributes: dict[str, str] = {}
    segment_number = 0  # within its document
    open_segment: _OpenSegment | None = None
    line = 1
    lines_counted_to = 0
    for tag in _SGML_TAG.finditer(text):
        line += text.count("\n", lines_counted_to, tag.start())
        lines_counted_to = tag.start()
        name = tag["name"].lower()
        is_end_tag = bool(tag["slash"])
        if open_segment is not None and not (is_end_tag and name == "seg"):
            break  # another tag comes before </seg>, which is reported below

        if not is_end_tag:
            attributes = _parse_attributes(tag["attributes"])
            if name == "seg":
                segment_number += 1
                segment_id = attributes.get("id") or str(segment_number)
                open_segment = _OpenSegment(line, segment_id, text_start=tag.end())
            elif name == "doc":
                document_attributes = attributes
                segment_number = 0
            else:
                set_kind = name.removesuffix("set")
                set_attributes = attributes

        is_empty_element = tag["attributes"].endswith("/")  # as in `<seg id="1"/>`
        if open_segment is not None and (is_end_tag or is_empty_element):
            content = " ".join(text[open_segment.text_start : tag.start()].split())
            if unescape:
                content = _ENTITY.sub(lambda entity: html.unescape(entity[0]), content)
            inherited = set_attributes | document_attributes
            yield _close_segment(open_segment, content, set_kind, inherited)
            open_segment = None
    if open_segment is not None:
        raise error_at(where, open_segment.line, "this <seg> is never closed")


def _parse_attributes(text: str) -> dict[str, str]:
    """Return the attributes written in an SGML tag, by their names in lower case."""
    return {name.lower(): "".join(values) for name, *values in _ATTRIBUTE.findall(text)}


def _close_segment(
    segment: _OpenSegment, text: str, set_kind: str, attributes: Mapping[str, str]
) -> _WmtSegment:
    """Complete an SGML segment with its text, and the `attributes` of its set and its document.

    `set_kind` is "src", "ref" or "tst", from the tag of the set.
    """
    author = _DEFAULT_NAMES[set_kind]
    if set_kind != "src":
        author = attributes.get("refid") or attributes.get("sysid") or author
    return _WmtSegment(
        line=segment.line,
        role=_ROLES[set_kind],
        author=author,
        lang=attributes.get("trglang", ""),
        document=attributes.get("docid", ""),
        domain=attributes.get("genre", ""),
        id=segment.id,
        text=text,
    )


def _build_table(segments: list[_WmtSegment], where: str, kind: str, lang: str | None) -> Table:
    """Line up the versions of one target language by document and segment id.

    `kind` is the format's name. Raise InputError if a version has a segment twice.
    """
    target_tags = (segment.lang for segment in segments if segment.role != "source")
    languages = list(dict.fromkeys(filter(None, target_tags)))
    if len(languages) > 1:
        # Keep the tags of one language, such as `de` and `de-DE`, or raise InputError for --lang.
        languages = one_language(languages, lang, where)

    # A row's key is its document and segment id. A column's key is its role and author.
    first_of_row: dict[tuple[str, str], _WmtSegment] = {}
    versions: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
    for segment in segments:
        if segment.role != "source" and segment.lang and segment.lang not in languages:
            continue
        row_key = (segment.document, segment.id)
        texts = versions.setdefault((segment.role, segment.author), {})
        if row_key in texts:
            cause = f"has segment {segment.id} twice for {segment.author}"
            raise error_at(where, segment.line, f"document {segment.document!r} {cause}")
        first_of_row.setdefault(row_key, segment)
        texts[row_key] = segment.text
    if len(versions) > MAX_COLUMNS:
        raise InputError(f"{where}: more than the limit of {MAX_COLUMNS:,} systems and references")

    columns = [
        (role, author, [texts.get(row_key, ABSENT) for row_key in first_of_row])
        for (role, author), texts in versions.items()
    ]
    rows = first_of_row.values()
    columns += [
        ("document", "document", [row.document or ABSENT for row in rows]),
        ("domain", "domain", [row.domain or ABSENT for row in rows]),
        ("segment", "id", [row.id or ABSENT for row in rows]),
    ]
    lines = [row.line for row in rows]
    return Table.from_columns(where, kind, lines, columns, lang=next(iter(languages), None))
