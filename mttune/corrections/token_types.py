"""Token types: the keys that identify them, and what their spelling says about them.

A *key* is the string under which the lexicon (`tokens.py`) lists a token:

- A word is its own key.
- A *symbol* (a punctuation mark, or a word of a script without spaces) has a key that also records
  the kind of space, or *gap*, on each side. That is how an opening quote differs from a closing
  one, and how an inserted mark gets the right spacing.
- All protected text (tags, URLs, placeholders) has one key. Numbers have one for each length.

Stored models list their keys, so the format must not change.

A `ScannedToken` is one token as `scanner.py` found it. Its SPACE_FIELD is the white space before
it, and its SYMBOL_FIELD is its text if it is a symbol, and otherwise empty.
"""

import unicodedata
import zlib
from typing import NamedTuple

import numpy as np

from mttune.corrections.paired_marks import PAIRED_MARK
from mttune.corrections.scanner import NO_BREAK_SPACES, SPACE_FIELD, SYMBOL_FIELD, ScannedToken
from mttune.language.lm.model import MARKERS

# The kinds of space between two tokens. A gap is an index of this tuple, or ANY_GAP.
GAPS = (" ", "", *NO_BREAK_SPACES)
SPACE = 0
NO_SPACE = 1
ANY_GAP = -1  # the token is not a symbol, so its key does not record its spacing

# The shapes of tokens. Their order matters: those below PUNCTUATION are words, and those from
# DIGITS on are never rewritten.
LOWER = 0
CAPITALISED = 1
UPPER = 2
UNCASED = 3  # a word of a script without letter case
PUNCTUATION = 4
DIGITS = 5
PROTECTED = 6  # also the markers at a segment's ends

# The onset of a word says how it starts, which decides elision, as in "l'eau" and "an hour".
UNKNOWN_ONSET = 0
VOWEL = 1
CONSONANT = 2

_SEPARATOR = "\x1f"  # between the parts of a key; it counts as white space, so no token has it
PROTECTED_KEY = _SEPARATOR * 3
_PROTECTED_TEXT = "{}"  # what stands for protected text in a `Token`
_MAX_DIGITS = 4  # longer numbers share the key of this length

# The attributes of a token type, as `traits_of` returns them.
TRAITS_TYPE = np.dtype(
    [
        ("shape", np.int64),  # LOWER to PROTECTED
        ("gap_before", np.int64),
        ("gap_after", np.int64),
        ("is_wide", np.int64),  # 1 for a symbol that belongs only to text without spaces
        ("is_paired", np.int64),  # 1 for a quote or a bracket
        ("onset", np.int64),
        ("ending_hash", np.int64),  # of its shape and its last two letters
        ("lower_case_hash", np.int64),
    ]
)


class Token(NamedTuple):
    """A token type: its text, and the gaps that it has on each side if it is a symbol."""

    text: str
    gap_before: int
    gap_after: int


def gap_of(space: str) -> int:
    """Return the gap for some white space. Tabs and runs of spaces count as a plain space.

    The empty string gives NO_SPACE, and each kind of no-break space has its own gap.
    """
    return GAPS.index(space) if space in GAPS else SPACE


def digits_key(digits: str) -> str:
    """Return the key of a number, which records only how many digits it has.

    Numbers are never rewritten, and matter only as the context of other tokens.
    """
    return f"{PROTECTED_KEY}{min(len(digits), _MAX_DIGITS)}"


def symbol_key(tokens: list[ScannedToken], index: int, gap_before: int, unspaced: bool) -> str:
    """Return the key of the symbol `tokens[index]`: its text between the gaps on either side.

    Where the text does not show the symbol's own spacing, the usual gap is assumed: at the ends of
    the segment, and before another symbol. `unspaced` says that the text has no word spaces.
    `gap_before` is the gap that the text has before the symbol.
    """
    symbol = tokens[index][SYMBOL_FIELD]
    usual_gap = NO_SPACE if unspaced and _is_wide(symbol) else SPACE

    gap_after = usual_gap
    if index + 1 < len(tokens):
        next_token = tokens[index + 1]
        # A straight quote has only its spacing to show that it opens, so its real gap is always
        # used.
        is_opening_quote = symbol == '"' and (gap_before == SPACE or index == 0)
        if is_opening_quote or not next_token[SYMBOL_FIELD]:
            gap_after = gap_of(next_token[SPACE_FIELD])
    if index == 0:
        gap_before = usual_gap
    return f"{gap_before}{_SEPARATOR}{symbol}{_SEPARATOR}{gap_after}"


def token_from_key(key: str) -> Token:
    """Return the token type that a key stands for. A number is spelled with zeros.

    The key is a word, a symbol between its two gaps, or PROTECTED_KEY with or without a count of
    digits after it. Protected text is spelled "{}".
    """
    if key.startswith(_SEPARATOR):
        digit_count = key[len(PROTECTED_KEY) :]
        text = "0" * int(digit_count) if digit_count else _PROTECTED_TEXT
        return Token(text, ANY_GAP, ANY_GAP)
    if _SEPARATOR not in key:
        return Token(key, ANY_GAP, ANY_GAP)
    gap_before, text, gap_after = key.split(_SEPARATOR)
    return Token(text, int(gap_before), int(gap_after))


def swap_initial_case(word: str) -> str:
    """Return a word with its first letter in the other case: "Bild" for "bild", and the reverse.

    The word must not be empty. It is unchanged if its first character has no case.
    """
    return word[0].swapcase() + word[1:]


def traits_of(token: Token) -> tuple[int, ...]:
    """Return a token type's attributes, in the order of the fields of `TRAITS_TYPE`.

    The lexicon stores them by token id, for the features of candidate edits and for spacing.
    """
    shape = _shape(token)
    lower_case = token.text.lower()
    is_symbol = token.gap_before != ANY_GAP
    # Characters of ambiguous width, such as curly quotes, are also used in spaced text.
    has_ambiguous_width = unicodedata.east_asian_width(lower_case[0]) == "A"
    is_wide = is_symbol and not has_ambiguous_width and _is_wide(token.text)
    is_paired = shape == PUNCTUATION and bool(PAIRED_MARK.search(lower_case))
    ending_hash = zlib.crc32(f"{shape}{lower_case[-2:]}".encode(errors="replace"))
    lower_case_hash = zlib.crc32(lower_case.encode(errors="replace"))
    return (
        shape,
        token.gap_before,
        token.gap_after,
        is_wide,
        is_paired,
        _onset(lower_case),
        ending_hash,
        lower_case_hash,
    )


def _is_wide(symbol: str) -> bool:
    """Return whether a symbol belongs to unspaced text: it is a letter, or may be full-width.

    Only its first character is tested. The East Asian widths are wide, full-width and ambiguous. A
    symbol can be a letter only in a script without spaces, or in Korean.
    """
    return unicodedata.east_asian_width(symbol[0]) in ("W", "F", "A") or symbol[0].isalpha()


def _shape(token: Token) -> int:
    """Return a token's shape: its letter case, or that it is punctuation, digits or protected."""
    text = token.text
    is_symbol = token.gap_before != ANY_GAP
    if text == _PROTECTED_TEXT or text in MARKERS:  # those are "<unk>", "<s>" and "</s>"
        return PROTECTED
    # A word with a digit in it, such as "3D", counts as digits too.
    if not is_symbol and any(map(str.isdigit, text)):
        return DIGITS
    if is_symbol and not text[0].isalpha():
        return PUNCTUATION
    if text.lower() == text.upper():
        return UNCASED
    if text[0].islower():
        return LOWER
    return UPPER if text[1:].isupper() else CAPITALISED


def _onset(lower_case_word: str) -> int:
    """Return VOWEL or CONSONANT for a word's first letter, whatever its accent, or UNKNOWN_ONSET.

    It is unknown for h and y, which may sound as either, and for letters of other alphabets.
    """
    unaccented_letter = unicodedata.normalize("NFD", lower_case_word)[0]
    if unaccented_letter in "aeiouœ":
        return VOWEL
    if unaccented_letter in "bcdfgjklmnpqrstvwxz":
        return CONSONANT
    return UNKNOWN_ONSET
