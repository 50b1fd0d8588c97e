"""Telling prose from the markup and the code in it, so that a correction changes only prose.

What has a grammar is parsed: ICU and Fluent messages, tags and Markdown. Of the rest, a piece is code if it is joined
to marks that prose does not use, or if its marks are unusual and it stands letter for letter in the source.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from mttune.language.phrases import UNSPACED

MASK = "\ufdd0"  # a noncharacter, which stands for each character of syntax that has been read

# Text with none of these is plain prose, and is not looked at further.
_MAYBE_MARKUP = re.compile(
    r"[\t\n#-&*+/<=>@\[-`{-~¢-§⟦⟨]|[.,:;!?(][\w(]|\w\(|(?<![A-Za-z])-|::|''|^\W*\d+[.)]|^\s*\.|PLACEHOLDER|TAGPAIR"
)
_MAYBE_MARKDOWN = re.compile(r"[\n*_`\[~]|^\s*(?:[-+#>]|\d+[.)])")
_ICU_HEAD = r"\{\s*[^\s{},]+\s*,\s*(?:plural|select|selectordinal)\s*,"
_FLUENT_HEAD = r"\{[^{}]*?->(?=\s*\*?\[)"
_CHOICE = re.compile(f"{_ICU_HEAD}|{_FLUENT_HEAD}")
_MESSAGE_PARTS = re.compile(
    rf"""(?P<quoted>'[{{}}]+'|"[{{}}]+")|(?P<icu>{_ICU_HEAD})|(?P<fluent>{_FLUENT_HEAD})|(?P<open>\{{)"""
    r"|(?P<close>(?<!\s)\s*\}|\})|(?P<key>(?:(?<!\s)\s+)?\*?\[[\w .-]+\]\s*)|(?P<count>#)|[^{}'\"#*\[\s]+|.",
    re.DOTALL,
)

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED}--\p{{Hangul}}]"  # of scripts that set a name off with spaces
_PARENTHESES = r"\((?:[^()]|\([^()]*\))*+\)"
_SYNTAX = rf"""
    # Code spans, and elements whose content is code.
    (?::[\w:-]{{1,40}}:)? (?P<ticks>(?<!`)`++) .+? (?<!`)(?P=ticks)(?!`) _{{0,2}}
  | <(?P<verbatim>code|pre|kbd|samp|var|tt|script|style|xliff:g)\b .*? </(?P=verbatim)>
  | <(?P<kept>\w+)\s[^<>]*(?:translate=.?no|notranslate) .*? </(?P=kept)>
  | <!--.*?--> | <[%?].*?[%?]> | <!\[CDATA\[ | \$\$.+?\$\$ | \\\(.+?\\\) | \\\[.+?\\\]
    # Tags and entities.
  | </?[\w!{MASK}] (?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+ > | &lt;/?[A-Za-z].{{0,300}}?&gt; | &\#?[A-Za-z0-9][\w.-]*;
    # Links, but for their text, and URLs. Tokenised text has spaces in those.
  | \[[a-z/=\d]+\](?=\[) | \[\[[^\[\]|]*(?:\||\]\]) | \]\]
  | !?\[(?=(?:[^\[\]]|\[[^\[\]]*\])*+\][(\[]) | \]{_PARENTHESES} | \]?(?<=\])\[[^\[\]]*\](?!\()
  | (?:\b[A-Za-z][A-Za-z+]{{1,9}}://|www\.)[^\s<>\[\]“”„«»，。]* | https?\ :\ /\ /
    # Line breaks, and what a line may start with: a label, a key or a directive.
  | \r?\n[ \t]* | \t | ^[ \t]*(?:\[[^\[\]]+\]:\ *\S+ | [.-]?[A-Za-z][\w.-]*\ += | \.\.\ \S+) | [.\[](?<=\n[ \t]*.)
    # Placeholders that may touch prose: those of printf, numbered ones, braces, and the words of CAT tools.
  | %(?:\d+\$|\(\w+\)|<\w+>|\[\d\])? [-+\#0]?[\d*]*(?:\.[\d*]+)? [hlzL]{{0,2}}[A-Za-z@] (?![A-Za-z0-9_@]|%(?!\S))
  | %% | %\d+(?![\d$.]) | \$\d(?![\d.,]?\d) | [$%\#@]?{MASK}+ | \}}
  | \[X\d+X\] | [A-Za-z]?(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)[A-Za-z0-9]*
    # Escapes, the access keys of scripts without spaces, arrows and doubled marks.
  | \\[nrtN](?!\p{{Ll}}) | \\(?!%\w)[^\w\s] | '(?={MASK}) | \([&_~][A-Za-z0-9]\) | &(?!{_LETTER})\w
  | (?<!-)-*+> (?<=->) | ''+ | ==+ | ~~+ | &&
"""
# Letters with all the marks that are joined to them, but for a sentence's own punctuation at either end.
_JOINED = rf"""
    (?:(?P<colon>:) | (?<!\.)\.(?:\.(?=/))?)? [-/\\_%$@\#&~^=+]{{0,8}}+ (?:(?<=/)\.)?
    (?:{_LETTER}++ | (?<=[%$@\#]){_PARENTHESES})
    (?:(?:['’]|[-.,:;!?/\\_%$@\#&~^=+]{{0,8}}+){_LETTER}++ | {_PARENTHESES} | \[\d*\] | ="[^"]*")*+
    (?:[/\\_%$@\#=+]+ | :: | (?(colon):))?
"""
# A word, an abbreviation, a key combination, or an amount with its unit.
_PLAIN = rf"""
    {_LETTER}+(?:(?:--?|['’]){_LETTER}+)* | (?:\p{{L}}{{1,2}}\.)+\p{{L}} | \p{{Lu}}\p{{L}}+(?:\+{_LETTER}+)+
  | (?!\d+\.\d+\.\d) [-+~\#$]?\d (?:[-\d.,:/%$]*\d)? [%$+]? (?:[-/]?\p{{L}}+)*
"""
# Shapes that prose never has, whatever the source says.
_SURELY_CODE = rf"""
    [\\_] | [%$@\#&~^=][\p{{L}}(] | %[-+\#.\d] | \w::\w | \(\) | /.*/ | \w\w\.[a-z][a-z0-9]{{1,4}}\b
  | (?<![-\w){MASK}])(?:[:./]|--)\p{{L}}
"""
# A `>` between spaces, as in a path through menus, is prose.
_LONE_MARKS = r"(?<!\w)\*+|\*+(?!\w)|[|\\`^=@_]+|(?!(?<=\S )> )[#~<>]+(?! ?\d)|::"
# An enclosure ends with the mirror image of its opening: `[first name]`, `((name))`, `$a + b$`.
_OPENING = rf"(?<!{_LETTER})(?:[\[(<|$%#@^§+]{{2}}|[|$%#@^+!¢-§⟦⟨](?=\S))|\[(?=\S)"
_MIRRORED, _LONGEST_ENCLOSURE = str.maketrans("[(<⟦⟨", "])>⟧⟩"), 200
# How the Moses tokeniser writes quotes and hyphens.
_TOKENISED_MARK = re.compile(r"(?<!\S)(?:&quot;|@-@|&#9[13];)(?!\S)|(?<!\S)&apos;|&apos;(?!\S)")
# Where a mark is escaped or starts a placeholder, one more of it would be read as syntax too.
_RESERVED = {"%": ("%",), "&": ("&",), "<": ("<",), "'": ("'", "\\'"), '"': ('\\"',)}
_NO_NAME = re.compile(r"@|://|: / /|www\.|PLACEHOLDER|TAGPAIR")
_NEW_SENTENCE = re.compile(r"[ ,.:;(][A-Z]")
_LIST_NUMBER = re.compile(r"\s*\d+[.)]\s")
_NUMBER = re.compile(r"(?:(?<![\w)])[-−+])?\d+")


class _Markup(NamedTuple):
    syntax: tuple[object, ...] = ()  # it must stay as it is, in order
    # Such as `setup.py`, `R&D`, or two pieces that touch. None may be lost, but a correction may bring one.
    names: tuple[str, ...] = ()


def keeps_markup(before: str, after: str, source: str, term: str = "") -> bool:
    """Whether only prose differs. The source may be empty. A forced `term` may replace the names that it spells out."""
    old, new = (
        _markup(text, source) if _MAYBE_MARKUP.search(text) else _Markup()
        for text in (before, after)
    )
    lost = Counter(old.names) - Counter(new.names) if old.names != new.names else ()
    return old.syntax == new.syntax and all(name in term for name in lost)


def keeps_numbers(before: str, after: str) -> bool:
    """Their digits and signs. The marks between digits are a matter of style."""
    return _NUMBER.findall(before) == _NUMBER.findall(after)


def spans_forms(text: str, first: int, stop: int) -> bool:
    """Whether a stretch of text reaches from one line, cell or plural form into another."""
    return any(mark in with_choices_masked(text)[first:stop] for mark in (MASK, "\n", "|"))


def with_choices_masked(text: str) -> str:
    """An ICU or Fluent message that has plural or other forms, with only their prose left to read."""
    return _with_braces_masked(text) if "{" in text and _CHOICE.search(text) else text


def _with_braces_masked(text: str) -> str:
    """All that stands in braces is code, but for the branches of a choice."""
    parts, inside = [], ["text"]
    for match in _MESSAGE_PARTS.finditer(text):
        kind, outer = match.lastgroup, inside[-1]
        if kind in ("icu", "fluent", "open"):
            inside.append("branch" if outer == "icu" else "open" if outer == "open" else kind)
        elif kind == "close" and outer != "text":
            inside.pop()
        is_syntax = (
            outer != inside[-1] or kind in ("icu", "fluent", "quoted") or outer in ("icu", "open")
        )
        is_syntax |= (kind, outer) in [("key", "fluent"), ("close", "fluent"), ("count", "branch")]
        parts.append(MASK * len(match[0]) if is_syntax else match[0])
    return "".join(parts)


@lru_cache(maxsize=50_000)
def _markup(text: str, source: str) -> _Markup:
    pieces: list[tuple[int, str]] = []

    def masked(match: Any) -> str:
        pieces.append((match.start(), text[match.start() : match.end()]))
        return MASK * len(match[0])

    rest = _TOKENISED_MARK.sub(
        lambda match: " " * len(match[0]), _with_braces_masked(text) if "{" in text else text
    )
    rest = _pattern(_SYNTAX).sub(masked, rest)
    pieces = sorted([*pieces, *_code_in(rest, text, source)])
    names = [piece for _, piece in pieces if piece[0].isalnum() and not _NO_NAME.search(piece)]
    syntax = [piece for _, piece in pieces if piece not in names]
    names += [
        one + other
        for (first, one), (second, other) in pairwise(pieces)
        if first + len(one) == second
    ]
    reserved = [
        mark
        for mark, signs in _RESERVED.items()
        if any(piece.startswith(signs) for piece in syntax)
    ]
    return _Markup((*syntax, *map(rest.count, reserved), *_markdown(text, source)), tuple(names))


def _code_in(rest: str, text: str, source: str) -> Iterator[tuple[int, str]]:
    """Pieces of no known syntax, and where they start. `rest` is the text with its known syntax masked."""

    def is_copied(piece: str) -> bool:
        """With no source, it is if it could be, and does not look like prose that lacks a space."""
        return piece in source if source else piece.isascii() and not _NEW_SENTENCE.search(piece)

    for match in _pattern(_JOINED).finditer(rest):
        if not _pattern(_PLAIN).fullmatch(match[0]):
            piece = text[match.start() : match.end()]
            if is_copied(piece) or _pattern(_SURELY_CODE).search(rest, *match.span()):
                yield match.start(), piece
    for match in _pattern(_OPENING).finditer(rest, overlapped=True):
        closing = match[0][::-1].translate(_MIRRORED)
        last = rest.find(closing, match.end() + 1, match.end() + _LONGEST_ENCLOSURE)
        if last > 0 and is_copied(piece := text[match.start() : last + len(closing)]):
            yield match.start(), piece
    yield from (
        (match.start(), match[0]) for match in re.finditer(_LONE_MARKS, rest) if is_copied(match[0])
    )


def _markdown(text: str, source: str) -> list[object]:
    """Its structure, if it were Markdown. Whether a `*` starts emphasis, say, depends on the prose beside it."""
    # "1. Mai" starts no list where the source has none.
    if source and not _LIST_NUMBER.match(source) and (ordinal := _LIST_NUMBER.match(text)):
        text = text[ordinal.end() :]
    if not _MAYBE_MARKDOWN.search(text):
        return []
    found: dict[str, Any] = {}
    tokens = _markdown_parser().parse(text.lstrip(), found)
    return [*found.get("references", ())] + [
        (each.type, each.markup, each.attrs, each.content * each.type.startswith(("code", "fence")))
        for token in tokens
        for each in token.children or [token]
        if not each.type.startswith(("text", "paragraph"))
    ]


@cache
def _markdown_parser() -> Any:
    from markdown_it import MarkdownIt

    return MarkdownIt(
        "js-default"
    )  # CommonMark with tables and strikethrough, and tags taken as text


@cache
def _pattern(pattern: str) -> Any:
    import regex

    is_spread = pattern.startswith("\n")
    return regex.compile(
        pattern, regex.VERSION1 | regex.DOTALL | regex.MULTILINE | regex.VERBOSE * is_spread
    )
