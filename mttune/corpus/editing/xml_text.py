"""Find where the elements and characters of an XML file are, so that it can be edited in place.

The XML parser gives an `Element`'s position in bytes of UTF-8. So `raw` here is a *byte string*: a
`str` with one character for each byte of the file, in which those positions are plain indexes.

A `MappedText` lists decoded characters. Each `MappedChar` has its text, its span in `raw`, the
number of its run, the function that escapes new text at that place, and its depth of formatting. An
element's `first_byte` and `end_tag_byte` are where its start tag and its end tag begin.
"""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from mttune.corpus.editing.document import TextDocument
from mttune.corpus.editing.mapped_text import MappedChar, MappedText
from mttune.corpus.formats.xml_tree import Element
from mttune.support.splices import Splice, apply_splices

# A whole tag, whose quoted attribute values may contain `>`, as in `<g id="a>b">`.
_START_TAG = re.compile(r"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
# One character: CRLF, which XML reads as one newline, a multi-byte UTF-8 sequence, or one byte.
_CHARACTER = re.compile(r"\r\n|[\xc0-\xff][\x80-\xbf]+|.", re.DOTALL)
# One piece of the text between elements: `<![CDATA[...]]>`, `<!-- a comment -->`,
# `<?an instruction?>`, an entity such as `&amp;`, or one character.
_CONTENT_PIECE = re.compile(
    rf"<!\[CDATA\[(?P<cdata>.*?)\]\]>|<!--.*?-->|<\?.*?\?>|&[^;]+;|{_CHARACTER.pattern}", re.DOTALL
)


class XmlDocument(TextDocument):
    """An XML file. Its `raw` is the byte string of the file from its first tag."""

    def __init__(self, where: str, texts: Sequence[str], text: str, encoding: str) -> None:
        """`text` is the whole decoded file, with any byte-order mark. `encoding` writes it back."""
        body = text.lstrip("\ufeff").lstrip()
        super().__init__(where, texts, to_byte_string(body), encoding)
        self._before_first_tag = text[: len(text) - len(body)]

    def with_splices(self, splices: Mapping[int, list[Splice]]) -> bytes:
        """Return the file's bytes, in its own encoding, after each row's splices of `self.raw`."""
        body = apply_splices(self.raw, chain.from_iterable(splices.values()))
        return self._encode(self._before_first_tag + from_byte_string(body))


def to_byte_string(text: str) -> str:
    """Return a string with one character for each byte of the text's UTF-8."""
    return text.encode(errors="replace").decode("latin-1")


def from_byte_string(raw: str) -> str:
    """Return the text whose UTF-8 bytes are the characters of `raw`."""
    return raw.encode("latin-1").decode()


def escape_xml(text: str) -> str:
    """Return text as a byte string, with `&`, `<` and `>` written as entities."""
    return to_byte_string(html.escape(text, quote=False))


def _escape_cdata(text: str) -> str:
    """Return text as a byte string for a CDATA section. A `]]>` is split across two sections."""
    return to_byte_string(text.replace("]]>", "]]]]><![CDATA[>"))


def inner_span(raw: str, element: Element) -> tuple[int, int]:
    """Return the start and end of an element's content. For `<a/>`, both are the tag's end."""
    first = next(_START_TAG.finditer(raw, element.first_byte)).end()
    is_self_closing = raw[first - 2] == "/"
    return first, first if is_self_closing else element.end_tag_byte


def outer_span(raw: str, element: Element) -> tuple[int, int]:
    """Return the start and end of an element, including its own tags."""
    content_first, content_stop = inner_span(raw, element)
    is_self_closing = raw[content_first - 2] == "/"
    stop = content_first if is_self_closing else raw.index(">", content_stop) + 1
    return element.first_byte, stop


def iter_content(raw: str, element: Element, depth: int = 0) -> Iterator[MappedText | Element]:
    """Yield an element's children, and the mapped text before, between and after them, in order.

    The characters are given `depth` as the number of formatting tags around them. Text is a list,
    which may be empty. The children's own content is not included.
    """
    position, content_stop = inner_span(raw, element)
    for child in element.content:
        if isinstance(child, Element):
            child_first, child_stop = outer_span(raw, child)
            yield _map_characters(raw, position, child_first, depth)
            yield child
            position = child_stop
    yield _map_characters(raw, position, content_stop, depth)


def _map_characters(raw: str, first: int, stop: int, depth: int) -> MappedText:
    """Return the characters in `raw[first:stop]`, which holds no elements, with their spans.

    An edit cannot cross from one run of characters to another. A CDATA section is a run of its own,
    and a comment or a processing instruction ends a run. Runs are numbered by their positions.
    """
    chars = []
    run = first
    for piece in _CONTENT_PIECE.finditer(raw, first, stop):
        if not piece[0].startswith("<"):
            text = _decode_character(piece[0])
            chars.append(MappedChar(text, piece.start(), piece.end(), run, escape_xml, depth))
            continue
        if piece["cdata"]:
            cdata_first, cdata_stop = piece.span("cdata")
            for match in _CHARACTER.finditer(raw, cdata_first, cdata_stop):
                text = _decode_character(match[0])
                chars.append(
                    MappedChar(text, match.start(), match.end(), cdata_first, _escape_cdata, depth)
                )
        run = piece.end()
    return chars


def _decode_character(encoded: str) -> str:
    """Return the character that an entity, a line end or a UTF-8 sequence stands for."""
    if encoded.startswith("&"):
        return html.unescape(encoded)[:1]
    if encoded[0] == "\r":
        return "\n"  # XML reads both CR and CRLF as a newline
    return from_byte_string(encoded)
