"""Splitting text into tokens without losing a character, so that each token's offsets are known.

`tokens.py` gives the tokens their ids. There are four kinds:

- *protected* text, which is never changed: a URL, an address, a tag or a placeholder;
- *digits*;
- a *word* of a script that has spaces between its words;
- a *symbol*, which is anything else: a punctuation mark, an HTML entity, a word of a script
  without spaces (Chinese, Japanese, Thai), or a Korean particle or ending.

`UNSPACED` is a character class for the scripts without spaces, and `UNSPACED_RUN` matches a run of
their letters. The patterns need the `regex` module, for Unicode properties and for `--`, which
subtracts one class from another.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeAlias

from mttune.language.phrases import HANGUL, UNSPACED, UNSPACED_RUN, split_unspaced_run
from mttune.qa_checks.message_syntax import MASK, with_choices_masked

# A token as (the space before it, protected, digits, word, symbol). Only one of the last four is
# not empty. It is the plain tuple that `findall` gives, since there is one for every token.
ScannedToken: TypeAlias = tuple[str, str, str, str, str]
# Two indices of that tuple.
SPACE_FIELD = 0
SYMBOL_FIELD = 4

NO_BREAK_SPACES = ("\u00a0", "\u202f")

_PROTECTED = (
    # URLs, without a sentence's punctuation at their end.
    r"""(?:[a-zA-Z][a-zA-Z+]{1,9}://|www\.)[^\s<>"“”„«»，。]*[^\s<>"“”„«»，。.,;:!?)\]']"""
    # E-mail addresses.
    r"""|(?<![\w.+-])[a-zA-Z0-9][\w.+-]{0,63}@[a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+"""
    # Tags, plain or escaped.
    r"|</?[A-Za-z0-9][^<>]{0,300}>|&lt;/?[A-Za-z][^&]{0,300}&gt;"
    # Placeholders in braces, shell variables, and backslash escapes.
    r"|\$?\{\{?[^{}]{0,80}\}\}?|\$[A-Za-z_]\w*|\\[nrt]"
    # Placeholders that start with %, as in C, Python, Java and Qt.
    r"|%(?:\d+\$|\(\w+\))?[-+#0]?\d*(?:\.\d+)?(?:l{1,2}|z)?[sdifuxXeEgcp@]|%[A-Z_]+%|%\d+|%%"
    # The syntax of an ICU or Fluent message, which `with_choices_masked` has masked.
    f"|{MASK}+"
)
_KOREAN_OR_NO_BREAK_SPACE = re.compile(f"{HANGUL.pattern}|[{''.join(NO_BREAK_SPACES)}]")

# A tool has already split text in an unspaced script into words if it has at least this many
# space-separated pieces in that script, and they average no more than this many characters.
_MIN_SEGMENTED_WORDS = 3
_LONGEST_MEAN_WORD = 3.5


def is_unspaced(text: str) -> bool:
    """Return whether text is in a script without spaces, and no tool has put spaces into it.

    Text counts as already split if that script comes in several short space-separated pieces. Text
    with no character of such a script gives False.
    """
    character = _unspaced_character()
    # `concurrent=False` keeps the GIL, for the reason given in `scan`.
    if not character.search(text, concurrent=False):
        return False
    counts = [len(character.findall(piece)) for piece in text.split()]
    lengths = [count for count in counts if count]
    if not lengths:
        return False
    if len(lengths) < _MIN_SEGMENTED_WORDS:
        return True
    return sum(lengths) > _LONGEST_MEAN_WORD * len(lengths)


def scan(text: str, unspaced: bool) -> list[ScannedToken]:
    """Return the tokens of `text`. If it is `unspaced`, a dictionary finds its word boundaries.

    `unspaced` comes from `is_unspaced`. The syntax of a plural or other choice in an ICU or Fluent
    message comes back as protected tokens of MASK characters, of the same length as the original.
    White space after the last token is not returned.
    """
    # By default `regex` releases the GIL at each token, and in a busy server it would wait long
    # to get it back.
    tokens: list[ScannedToken] = _token_pattern(unspaced).findall(
        with_choices_masked(text), concurrent=False
    )
    if unspaced or _KOREAN_OR_NO_BREAK_SPACE.search(text):
        return list(_split_further(tokens))
    return tokens


@cache
def _unspaced_character() -> Any:
    """Return the compiled pattern for one character of a script without spaces."""
    import regex

    return regex.compile(UNSPACED, regex.VERSION1)


@cache
def _token_pattern(unspaced: bool) -> Any:
    """Return the compiled pattern whose five groups make a `ScannedToken`.

    With `unspaced`, a run of letters of a script without spaces is a symbol, and not a word.
    """
    import regex

    # Letters, combining marks, numerals, and the zero-width non-joiner and joiner.
    letter = r"[\p{L}\p{M}\p{N}\u200c\u200d]"
    if unspaced:
        letter = rf"[{letter}--[{UNSPACED}--\p{{N}}]]"
    # Python's strings count \x1c to \x1f as white space, so they are that here too.
    space = r"[\s\x1c-\x1f]*"
    # Digits that run into a letter, as in "3D", are a word.
    digits = rf"\d+(?!{letter})"
    word = rf"{letter}+(?:['’_]{letter}+)*"
    symbol = UNSPACED_RUN + r"|&(?:[a-z]{2,6}|#\d+);|[^\s\x1c-\x1f]\p{M}*"
    pattern = f"({space})(?:({_PROTECTED})|({digits})|({word})|({symbol}))"
    return regex.compile(pattern, regex.VERSION1)


def _split_further(tokens: list[ScannedToken]) -> Iterator[ScannedToken]:
    """Yield the tokens, with unspaced runs split into words, and Korean words into their parts.

    A no-break space with no symbol on either side becomes a symbol itself, so that adding or
    removing it can be learned.
    """
    for index, (space, protected, digits, word, symbol) in enumerate(tokens):
        if space in NO_BREAK_SPACES and not symbol:
            follows_non_symbol = index > 0 and not tokens[index - 1][SYMBOL_FIELD]
            if follows_non_symbol:
                yield "", "", "", "", space
                space = ""

        # A symbol that starts with a letter is a run of an unspaced script.
        is_splittable = symbol[:1].isalpha() or HANGUL.search(word)
        if not is_splittable:
            yield space, protected, digits, word, symbol
            continue

        # The first part stays a word or a symbol. The others are joined to it, so are symbols.
        first_part, *other_parts = split_unspaced_run(word or symbol)
        if word:
            yield space, "", "", first_part, ""
        else:
            yield space, "", "", "", first_part
        for part in other_parts:
            yield "", "", "", "", part
