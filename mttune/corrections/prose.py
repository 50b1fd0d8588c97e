"""Checking that a correction changes only prose, and not the markup, code or numbers in it.

A segment's markup is listed before and after a correction, and the two lists are compared.
`qa_checks/markup_scanner.py` finds the *pieces* of markup, each with its offset, and *masks* them
with a character that keeps the offsets. Markdown's structure is parsed here. `source` is always the
text that the segment was translated from.
"""

import re
from collections import Counter
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from mttune.qa_checks.markup_scanner import MAYBE_MARKUP, find_code, mask_known_syntax
from mttune.qa_checks.message_syntax import MASK, with_choices_masked

_MAYBE_MARKDOWN = re.compile(r"[\n*_`\[~]|^\s*(?:[-+#>]|\d+[.)])")
# A character is reserved in a segment that has syntax with one of these beginnings. One more of it
# in the prose would then be read as syntax too.
_RESERVING_PREFIXES = {"%": ("%",), "&": ("&",), "<": ("<",), "'": ("'", "\\'"), '"': ('\\"',)}
# Addresses, URLs and the masks of CAT tools may start with a letter, but are syntax and not names.
_NOT_A_NAME = re.compile(r"@|://|: / /|www\.|PLACEHOLDER|TAGPAIR")
_LIST_NUMBER = re.compile(r"\s*\d+[.)]\s")
_SIGNED_DIGITS = re.compile(r"(?:(?<![\w)])[-−+])?\d+")


class _Markup(NamedTuple):
    """All in a segment that is not prose."""

    syntax: tuple[object, ...] = ()  # it must stay exactly as it is, and in order
    # Code that starts like a word, such as `setup.py` or `R&D`, and each two pieces that touch.
    # None may be lost, but a correction may add one.
    names: tuple[str, ...] = ()


def keeps_markup(before: str, after: str, source: str, forced_terms: str = "") -> bool:
    """Return whether two versions of a segment differ only in their prose.

    `source` may be empty. A code-like name may be lost if it occurs in `forced_terms`, the text of
    the terms that the user wants replaced. Tags, placeholders and other syntax must stay the same
    and in the same order. Names such as `setup.py` may be added, but not lost.
    """
    old = _find_markup(before, source) if MAYBE_MARKUP.search(before) else _Markup()
    new = _find_markup(after, source) if MAYBE_MARKUP.search(after) else _Markup()
    if old.syntax != new.syntax:
        return False
    if old.names == new.names:
        return True
    lost_names = Counter(old.names) - Counter(new.names)
    return all(name in forced_terms for name in lost_names)


def keeps_numbers(before: str, after: str) -> bool:
    """Return whether two texts have the same runs of digits, with the same signs and in order.

    The punctuation between digits may differ, as in 1,000 and 1.000.
    """
    return _SIGNED_DIGITS.findall(before) == _SIGNED_DIGITS.findall(after)


def crosses_boundary(text: str, first: int, stop: int) -> bool:
    """Return whether `text[first:stop]` spans two lines, table cells or plural forms.

    A word must not be moved across such a span.
    """
    # This masks the syntax between the plural or other forms of an ICU or Fluent message.
    span = with_choices_masked(text)[first:stop]
    return MASK in span or "\n" in span or "|" in span


@lru_cache(maxsize=50_000)
def _find_markup(text: str, source: str) -> _Markup:
    """Return the syntax and the code-like names in a segment, whose `source` may be empty.

    The result is only for comparing with that of another version of the segment. So besides the
    pieces, its `syntax` has the counts of reserved characters and the Markdown structure.
    """
    masked_text, known_pieces = mask_known_syntax(text)
    pieces = sorted([*known_pieces, *find_code(masked_text, text, source)])

    names = []
    syntax = []
    for _, piece in pieces:
        if piece[0].isalnum() and not _NOT_A_NAME.search(piece):
            names.append(piece)
        else:
            syntax.append(piece)
    # Two pieces that touch count as one name, so that nothing is put between them.
    for (offset, piece), (next_offset, next_piece) in pairwise(pieces):
        if offset + len(piece) == next_offset:
            names.append(piece + next_piece)

    # Beside a "%s", say, one more "%" in the prose would be read as syntax too. So count them.
    reserved_counts = []
    for character, prefixes in _RESERVING_PREFIXES.items():
        if any(piece.startswith(prefixes) for piece in syntax):
            reserved_counts.append(masked_text.count(character))

    structure = _markdown_structure(text, source)
    return _Markup(syntax=(*syntax, *reserved_counts, *structure), names=tuple(names))


def _markdown_structure(text: str, source: str) -> list[object]:
    """Return the link labels and elements that `text` has as Markdown, without its prose.

    This needs a parser, since whether a `*` starts emphasis, say, depends on the prose beside it.
    The list is only for comparing with that of another version of the segment, and is empty for
    plain prose.
    """
    # An ordinal, as in "1. Mai", does not start a list unless the source does.
    ordinal = _LIST_NUMBER.match(text)
    if ordinal and source and not _LIST_NUMBER.match(source):
        text = text[ordinal.end() :]
    if not _MAYBE_MARKDOWN.search(text):
        return []

    environment: dict[str, Any] = {}  # the parser puts the definitions of link labels here
    blocks = _markdown_parser().parse(text.lstrip(), environment)
    structure: list[object] = list(environment.get("references", ()))
    for block in blocks:
        # Only a token of inline content has children, such as emphasis and links.
        for token in block.children or [block]:
            if token.type.startswith(("text", "paragraph")):
                continue
            code = token.content if token.type.startswith(("code", "fence")) else ""
            structure.append((token.type, token.markup, token.attrs, code))
    return structure


@cache
def _markdown_parser() -> Any:
    """Return a parser of CommonMark with tables and strikethrough, which takes HTML as text."""
    from markdown_it import MarkdownIt

    return MarkdownIt("js-default")
