"""Finding the markup and code in a segment, for the QA checks and for guarding corrections.

It is found in two steps:

1. Known syntax is recognised and *masked*: ICU and Fluent messages, tags, links and placeholders.
2. In the rest, a *piece* of text is code if it is joined to punctuation that prose does not use, or
   if its punctuation is unusual and it stands letter for letter in the source.

To *mask* text is to replace each of its characters by MASK, a Unicode noncharacter, so that offsets
do not change. A *piece* is a stretch of the segment with its offset. `source` is always the text
that the segment was translated from.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from mttune.language.phrases import UNSPACED
from mttune.qa_checks.message_syntax import MASK, with_braces_masked

# Text with none of these is plain prose, and is not examined further.
MAYBE_MARKUP = re.compile(
    r"[\t\n#-&*+/<=>@\[-`{-~¢-§⟦⟨]"  # characters that prose seldom has
    r"|[.,:;!?(][\w(]|\w\(|(?<![A-Za-z])-|::|''"  # ordinary punctuation in an unusual place
    r"|^\W*\d+[.)]|^\s*\."  # a list's number, or a directive
    r"|PLACEHOLDER|TAGPAIR"
)
# Text with none of these has no known syntax that matters to a reader.
MAYBE_SYNTAX = re.compile(r"[\n$%&<>\[\]\\`{}]|://|www\.|: / /|PLACEHOLDER|TAGPAIR")

# The following patterns use the `regex` module's syntax, and `_compile` compiles them.

# A letter or digit of a script that sets a name off with spaces.
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--{UNSPACED}--\p{{Hangul}}]"
_PARENTHESES = r"\((?:[^()]|\([^()]*\))*+\)"  # nested at most once
_KNOWN_SYNTAX = rf"""
    # For speed, ordinary words are skipped without trying the rest at each of their letters.
    (?!^) (?:(?!https?\ )\p{{Lu}}?\p{{Ll}}++,?\ )++ (*SKIP)(*FAIL)
    # Code spans, with any reStructuredText role.
  | (?::[\w:-]{{1,40}}:)? (?P<ticks>(?<!`)`++) .+? (?<!`)(?P=ticks)(?!`) _{{0,2}}
    # Elements whose content is code, or is marked as not to be translated.
  | <(?P<verbatim>code|pre|kbd|samp|var|tt|script|style|xliff:g)\b .*? </(?P=verbatim)>
  | <(?P<kept>\w+)\s[^<>]*(?:translate=.?no|notranslate) .*? </(?P=kept)>
    # Comments, template code, CDATA and LaTeX formulas.
  | <!--.*?--> | <[%?].*?[%?]> | <!\[CDATA\[ | \$\$.+?\$\$ | \\\(.+?\\\) | \\\[.+?\\\]
    # Tags, escaped tags and entities.
  | </?[\w!{MASK}] (?:=\s*"[^"]*"|=\s*'[^']*'|[^<>])*+ >
  | &lt;/?[A-Za-z].{{0,300}}?&gt;
  | &\#?[A-Za-z0-9][\w.-]*;
    # BBCode tags, and wiki and Markdown links without their text.
  | \[[a-z/=\d]+\](?=\[) | \[\[[^\[\]|]*(?:\||\]\]) | \]\]
  | !?\[(?=(?:[^\[\]]|\[[^\[\]]*\])*+\][(\[]) | \]{_PARENTHESES} | \]?(?<=\])\[[^\[\]]*\](?!\()
    # URLs. Tokenised text has spaces in them.
  | (?:(?<![A-Za-z])[A-Za-z][A-Za-z+]{{1,9}}://|www\.)[^\s<>\[\]“”„«»，。]* | https?\ :\ /\ /
    # Line breaks and tabs, and what a line may start with: a label, a key or a directive.
  | \r?\n[ \t]* | \t
  | ^[ \t]*(?:\[[^\[\]]+\]:\ *\S+ | [.-]?[A-Za-z][\w.-]*\ += | \.\.\ \S+)
  | [.\[](?<=\n[ \t]*.)
    # Placeholders of printf: an argument, flags, a width, a precision and a conversion.
  | %(?:\d+\$|\(\w+\)|<\w+>|\[\d\])? [-+\#0]?[\d*]*(?:\.[\d*]+)? [hlzL]{{0,2}}[A-Za-z@]
    (?![A-Za-z0-9_@]|%(?!\S))
    # Numbered placeholders, braces that are already masked, and the masks of CAT tools.
  | %% | %\d+(?![\d$.]) | \$\d(?![\d.,]?\d) | [$%\#@]?{MASK}+ | \}}
  | \[X\d+X\] | [A-Za-z]?(?:PLACEHOLDER|TAGPAIRSTART|TAGPAIREND)[A-Za-z0-9]*
    # Escapes, and the access keys of scripts without spaces.
  | \\[nrtN](?!\p{{Ll}}) | \\(?!%\w)[^\w\s] | '(?={MASK}) | \([&_~][A-Za-z0-9]\) | &(?!{_LETTER})\w
    # Arrows and doubled marks.
  | (?<!-)-*+> (?<=->) | ''+ | ==+ | ~~+ | &&
"""
# Letters with all the punctuation that is joined to them, but for a sentence's own at either end.
_JOINED_PIECE = rf"""
    # Leading marks, as in :name, ../path or --force.
    (?:(?P<colon>:) | (?<!\.)\.(?:\.(?=/))?)? [-/\\_%$@\#&~^=+]{{0,8}}+ (?:(?<=/)\.)?
    # The first run of letters.
    (?:{_LETTER}++ | (?<=[%$@\#]){_PARENTHESES})
    # More runs after inner marks, and any arguments, indices or attribute values.
    (?:
        (?:['’]|[-.,:;!?/\\_%$@\#&~^=+]{{0,8}}+){_LETTER}++
      | {_PARENTHESES} | \[\d*\] | ="[^"]*"
    )*+
    # Trailing marks.
    (?:[/\\_%$@\#=+]+ | :: | (?(colon):))?
"""
# The joined pieces that are ordinary prose.
_PLAIN_PIECE = rf"""
    # A word.
    {_LETTER}+(?:(?:--?|['’]){_LETTER}+)*
    # An abbreviation, or a key combination.
  | (?:\p{{L}}{{1,2}}\.)+\p{{L}} | \p{{Lu}}\p{{L}}+(?:\+{_LETTER}+)+
    # An amount with its unit, but not a version number.
  | (?!\d+\.\d+\.\d) [-+~\#$]?\d (?:[-\d.,:/%$]*\d)? [%$+]? (?:[-/]?\p{{L}}+)*
"""
# What prose never has, whatever the source says.
_SURELY_CODE = rf"""
    # Backslashes, underscores, sigils and format specifiers.
    [\\_] | [%$@\#&~^=][\p{{L}}(] | %[-+\#.\d]
    # Namespaces, calls, paths and file extensions.
  | \w::\w | \(\) | /.*/ | \w\w\.[a-z][a-z0-9]{{1,4}}\b
    # A word that starts with a colon, a dot, a slash or two hyphens.
  | (?<![-\w){MASK}])(?:[:./]|--)\p{{L}}
"""
# The start of an enclosure that ends with its mirror image: `[first name]`, `((name))`, `$a + b$`.
_ENCLOSURE_OPENING = rf"(?<!{_LETTER})(?:[\[(<|$%#@^§+]{{2}}|[|$%#@^+!¢-§⟦⟨](?=\S))|\[(?=\S)"
_MIRROR_IMAGES = str.maketrans("[(<⟦⟨", "])>⟧⟩")
_LONGEST_ENCLOSURE = 200  # characters

# Marks that may be code by themselves. A `>` between spaces, as in a path through menus, is prose.
_LONE_MARKS = re.compile(r"(?<!\w)\*+|\*+(?!\w)|[|\\`^=@_]+|(?!(?<=\S )> )[#~<>]+(?! ?\d)|::")
# How the Moses tokeniser writes quotes, brackets and hyphens. They are prose.
_MOSES_ESCAPE = re.compile(r"(?<!\S)(?:&quot;|@-@|&#9[13];)(?!\S)|(?<!\S)&apos;|&apos;(?!\S)")
_SENTENCE_START = re.compile(r"[ ,.:;(][A-Z]")

# A piece of markup or code: its offset in the segment, and its text.
Piece: TypeAlias = tuple[int, str]


def mask_known_syntax(text: str) -> tuple[str, list[Piece]]:
    """Return `text` with MASK for each character of known syntax, and the pieces that were masked.

    The length does not change, so offsets hold for both texts.
    """
    pieces: list[Piece] = []

    def record_and_mask(match: Any) -> str:
        """Add the match's original text to `pieces`, and return its replacement."""
        pieces.append((match.start(), text[match.start() : match.end()]))
        return MASK * len(match.group())

    # Mask all that is in braces, but for the prose of plural and other forms. `_KNOWN_SYNTAX` then
    # matches those masks, and so records them as pieces.
    masked_text = with_braces_masked(text) if "{" in text else text
    # These escapes stand for ordinary punctuation, so blank them before entities are searched for.
    masked_text = _MOSES_ESCAPE.sub(lambda match: " " * len(match.group()), masked_text)
    masked_text = _compile(_KNOWN_SYNTAX).sub(record_and_mask, masked_text)
    return masked_text, pieces


def find_code(masked_text: str, text: str, source: str) -> Iterator[Piece]:
    """Yield the pieces of `text` that seem to be code, though they are of no known syntax.

    `masked_text` is `text` with its known syntax masked. The pieces may overlap.
    """
    # Words that are joined to punctuation, such as `--force` or `src/main`.
    for match in _compile(_JOINED_PIECE).finditer(masked_text):
        if _compile(_PLAIN_PIECE).fullmatch(match.group()):
            continue
        first, stop = match.span()
        piece = text[first:stop]
        if _seems_copied(piece, source) or _compile(_SURELY_CODE).search(masked_text, first, stop):
            yield first, piece

    # Text between marks that mirror each other, such as `[first name]`.
    for match in _compile(_ENCLOSURE_OPENING).finditer(masked_text, overlapped=True):
        closing = match.group()[::-1].translate(_MIRROR_IMAGES)
        search_first = match.end() + 1  # an enclosure is not empty
        search_stop = match.end() + _LONGEST_ENCLOSURE
        closing_offset = masked_text.find(closing, search_first, search_stop)
        if closing_offset < 0:
            continue
        piece = text[match.start() : closing_offset + len(closing)]
        if _seems_copied(piece, source):
            yield match.start(), piece

    # Marks that stand alone, such as `*` or `|`.
    for match in _LONE_MARKS.finditer(masked_text):
        if _seems_copied(match.group(), source):
            yield match.start(), match.group()


def _seems_copied(piece: str, source: str) -> bool:
    """Return whether a piece of the translation was copied from the source.

    With no source, any ASCII piece is assumed to be, unless it looks like prose that lacks a space.
    An example of that is "end.Next". Code is copied unchanged by translators, so this is a sign of
    code.
    """
    if source:
        return piece in source
    return piece.isascii() and not _SENTENCE_START.search(piece)


@cache
def _compile(pattern: str) -> Any:
    """Compile a pattern with the `regex` module. One that starts with a line break is verbose.

    That fits the patterns above that are written in triple quotes, with comments. In every pattern,
    `.` matches a line break, and `^` the start of any line.
    """
    import regex

    flags = regex.VERSION1 | regex.DOTALL | regex.MULTILINE
    if pattern.startswith("\n"):
        flags |= regex.VERBOSE
    return regex.compile(pattern, flags)
