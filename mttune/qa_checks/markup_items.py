"""Listing the items of markup that a translation must keep, each in a form that can be compared.

The scanner finds the pieces of a text that are syntax or code. Some of what they hold may change in
translation: the spaces in a placeholder, the `title` of a link, the plural forms of a message. An
item's *identity* is what is left without those.
"""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from mttune.qa_checks.message_syntax import has_choice
from mttune.qa_checks.scanned_text import ScannedText
from mttune.qa_checks.violation import Span

Category: TypeAlias = Literal[
    "tag",
    "placeholder",  # it has a name or a number, so it may move or be used again
    "format specifier",  # such as %s, which is filled in by its position
    "link",
    "code",
    "emphasis",
    "escape",  # a line break, or the entity of a punctuation mark
]


class Item(NamedTuple):
    """One item of markup in a text."""

    category: Category
    identity: str
    span: Span


_ITEM = re.compile(
    r"""
    (?P<code> (?P<ticks>`+) [^`]+ (?P=ticks) | \$\$.+?\$\$ | \\\(.+?\\\) | \\\[.+?\\\]
        | <!--.*?--> | <[%?].*?[%?]> )
  | (?P<tag> </?[\w{] (?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+ > | &lt;/?[A-Za-z].{0,300}?&gt; )
  | (?P<choice> \{\s*[^\s{},]+\s*,\s*(?:plural|select|selectordinal)\s*, | \{[^{}]*?->(?=\s*\*?\[) )
  | (?P<braces> [$%\#@]?\{\{\{?[^{}]*\}\}\}? | [$%\#@]?\{[^{}]*\} )
  | (?P<numbered> %(?:\d+\$|\(\w+\)|<\w+>|\[\d\]) [-+\#0]?[\d*]*(?:\.[\d*]+)? [hlzL]{0,2}[A-Za-z@]
        | \[X\d+X\] | [A-Za-z]?(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)[A-Za-z0-9]* | \[\[[^\[\]|]+
        | &(?!(?:amp|lt|gt|quot|apos|nbsp|[a-z]{1,2}(?:quo|dash|uml|acute|grave)|shy|hellip);)
          [A-Za-z][\w.-]{4,}; )
  | (?P<percent> %% )
  | (?P<specifier> % [-+\#0]?[\d*]*(?:\.[\d*]+)? [hlzL]{0,2}[A-Za-z@] )
  | (?P<positional> %\d(?!\d) )
  | (?P<link> (?:[A-Za-z][A-Za-z+]{1,9}://|www\.)[^\s<>]* )
  | \]\( \s* (?P<target> (?:[^()\s]|\([^()\s]*\))+ )
  | (?P<escape> \n | \\[nt] | &(?:quot|apos|\#3[49]|\#x2[27]|amp;\w+); )
    """,
    re.VERBOSE | re.DOTALL,
)
_CATEGORY_OF_GROUP: dict[str, Category] = {
    "code": "code",
    "tag": "tag",
    "choice": "placeholder",
    "braces": "placeholder",
    "numbered": "placeholder",
    "positional": "placeholder",
    "specifier": "format specifier",
    "link": "link",
    "target": "link",
    "escape": "escape",
}
# The placeholders that the scanner finds as code: $t(key), $name, %NAME%, __name__ and the like.
_NAMED_CODE = re.compile(
    r"\$t\([\w.:-]+\)|@:[\w.]*\w|(?<!\S):[a-z_]{2,}\b(?!:)"
    r"|\$(?![A-Za-z]\$)[A-Za-z_]\w*\$?|%[A-Z_]{2,}\w*%|__[A-Za-z0-9]\w*__|@@\w+@@|%#@\w+@",
    re.ASCII,
)
_ADDRESS = re.compile(r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+", re.ASCII)
_BOLD = re.compile(r"\*\*(?=[^\s*])[^*]+\*\*")

# The attributes that hold text for the reader, or that say what language it is in.
_TRANSLATED_ATTRIBUTE = re.compile(
    r"""\b(?:title|alt|label|placeholder|value|content|example|lang|hreflang|dir)\s*=\s*"""
    r"""(?:"[^"]*"|'[^']*')"""
)
# The arguments of a Fluent term or function, such as its grammatical case.
_FLUENT_ARGUMENTS = re.compile(r"(?<=\w)\([\w-]+:.*\)|,[\w-]+:[^()]*(?=\))")
_SPACE_BY_MARK = re.compile(r'(?<=[{}(,:|="])\s+|(?<!\s)\s+(?=[}),:|=]|->)')
_FLUENT_LITERAL = re.compile(r'\{"[^"]*"\}')
# A link ends before a sentence's punctuation, a Turkish suffix, or a script without spaces.
_AFTER_LINK = re.compile(r"""[.,;:!?)\]'"]*(?:['\u0e00-\u0eff\u2010-\u206f\u3000-\uffef].*)?$""")


def markup_items(text: ScannedText) -> list[Item]:
    """Return the items of a text, in order."""
    items: list[Item] = []
    for offset, piece in text.syntax:
        items += _items_of_syntax(piece, offset)
    if has_choice(text.text):
        items = list(_without_branch_braces(items))
    if text.code or text.syntax:
        items += _items_of_code(text)
    return sorted(items, key=lambda item: item.span)


def _without_branch_braces(items: list[Item]) -> Iterator[Item]:
    """Yield the items of a message with a choice, in which `one {{name}}` has `{name}`."""
    for item in items:
        if not item.identity.startswith(("{", "#{")):
            yield item
        elif name := item.identity.strip("{}#"):
            yield item._replace(identity=f"{{{name}}}")


def _items_of_syntax(piece: str, offset: int) -> Iterator[Item]:
    """Yield the items in one of the scanner's pieces, which starts at `offset` of its text."""
    for match in _ITEM.finditer(piece):
        group = match.lastgroup
        if group not in _CATEGORY_OF_GROUP:
            continue
        start, end = match.span(group)
        if group == "link":
            end = start + len(_AFTER_LINK.sub("", match[group], count=1))
        identity = _identity(group, piece[start:end])
        if not _FLUENT_LITERAL.fullmatch(identity):
            yield Item(_CATEGORY_OF_GROUP[group], identity, (offset + start, offset + end))


def _identity(group: str, text: str) -> str:
    """Return the identity of the text that a group of `_ITEM` matched."""
    if group == "escape":
        return text
    if group == "tag":
        tag = _TRANSLATED_ATTRIBUTE.sub("", text).replace("'", '"').replace("/>", ">")
        words = _SPACE_BY_MARK.sub("", tag.removesuffix(">")).split()
        return " ".join(words) + ">"
    if group == "code":
        return "".join(text.split())
    identity = _SPACE_BY_MARK.sub("", text)
    if group == "choice":
        # A language with one plural form may use the variable without a choice, and the reverse.
        return re.split(",|->", identity)[0] + "}"
    if group == "braces":
        return _FLUENT_ARGUMENTS.sub("", identity)
    return identity


def _items_of_code(text: ScannedText) -> Iterator[Item]:
    """Yield the placeholders, e-mail addresses and bold text that are outside the known syntax."""
    for match in _NAMED_CODE.finditer(text.visible):
        yield Item("placeholder", match.group(), match.span())
    if "@" in text.visible:
        for offset, piece in text.code:
            if address := _ADDRESS.match(piece):
                yield Item("link", address.group(), (offset, offset + address.end()))
    # Markup inside bold text is blank in the visible text, so the text itself is searched.
    for match in _BOLD.finditer(text.text):
        yield Item("emphasis", "**", match.span())
