"""Guessing from their spelling alone whether two words are forms of the same word.

These are heuristics for any language. They are used on the old and the new word of an edit, to tell
a change of grammar or spelling from a change of meaning.
"""

from difflib import SequenceMatcher

from mttune.support.splices import common_prefix_length

SHORTEST_STEM = 3  # letters

_LONGEST_FUNCTION_WORD = 4  # letters
_MIN_SIMILARITY = 0.6  # between two spellings of one word, by difflib's ratio


def is_inflection(old: str, new: str) -> bool:
    """Return whether replacing `old` by `new` looks like a change of grammatical agreement.

    Both must be single words of a script with letter case. Either both are short, as articles and
    pronouns are, or they share at least the first half of the shorter one. Examples are "der" ->
    "dem" and "neue" -> "neuen". Letter case is ignored.
    """
    old = old.lower()
    new = new.lower()
    has_letter_case = old.upper() != old
    if not (new and old != new and has_letter_case and (old + new).isalpha()):
        return False
    if max(len(old), len(new)) <= _LONGEST_FUNCTION_WORD:
        return True
    shared_length = common_prefix_length(old, new)
    return 2 * shared_length >= min(len(old), len(new))


def differ_in_ending(old: str, new: str) -> bool:
    """Return whether two words have the same stem and different endings.

    The ending may be up to two letters of the shorter word, and up to three of the longer. The stem
    is their common prefix, which must have at least SHORTEST_STEM letters. The comparison is
    case-sensitive.
    """
    shorter_length = min(len(old), len(new))
    longer_length = max(len(old), len(new))
    stem_needed = max(SHORTEST_STEM, shorter_length - 2, longer_length - 3)
    shared_length = common_prefix_length(old, new)
    return old != new and shared_length >= stem_needed


def is_respelling(word: str, other_words: list[str]) -> bool:
    """Return whether `word` is spelled much like one of `other_words`, or like them all joined.

    Joining them finds a compound, such as "database" for "data" and "base". The comparison is
    case-sensitive.
    """
    spellings = [*other_words, "".join(other_words)]
    return any(
        SequenceMatcher(None, word, spelling).ratio() >= _MIN_SIMILARITY for spelling in spellings
    )
