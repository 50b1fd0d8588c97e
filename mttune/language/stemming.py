"""Snowball stems, by language code."""

from collections.abc import Sequence
from functools import cache


@cache
def has_stemmer(language: str) -> bool:
    """Whether Snowball knows this ISO 639 code or English name of a language."""
    import Stemmer

    try:
        Stemmer.Stemmer(language)
    except (KeyError, ValueError):
        return False
    return True


def stems(words: Sequence[str], language: str) -> list[str]:
    """The stem of each lower-case word."""
    import Stemmer

    # Python strings may hold lone surrogates, which Snowball's UTF-8 cannot.
    encoded = [word.encode(errors="backslashreplace") for word in words]
    return [stem.decode() for stem in Stemmer.Stemmer(language, 0).stemWords(encoded)]
