"""Snowball stems, by language code."""

from collections.abc import Sequence
from functools import cache

_SNOWBALL_CODES = {"nb": "no", "nob": "no", "nn": "no", "nno": "no"}


@cache
def has_stemmer(language: str) -> bool:
    """Whether Snowball knows this ISO 639 code or English name of a language."""
    import Stemmer

    try:
        Stemmer.Stemmer(_SNOWBALL_CODES.get(language, language))
    except (KeyError, ValueError):
        return False
    return True


def stems(words: Sequence[str], language: str) -> list[str]:
    """The stem of each lower-case word."""
    import Stemmer

    # Python strings may hold lone surrogates, which Snowball's UTF-8 cannot.
    encoded = [word.encode(errors="backslashreplace") for word in words]
    stemmer = Stemmer.Stemmer(_SNOWBALL_CODES.get(language, language), 0)
    return [stem.decode() for stem in stemmer.stemWords(encoded)]
