"""Stemming with Snowball, English function words, and a test of whether a text is in English."""

import re
from collections.abc import Sequence
from functools import cache

# Language codes that Snowball knows under another: both written forms of Norwegian.
_SNOWBALL_CODES = {"nb": "no", "nn": "no"}

# Function words that are frequent in English, and not in another widely used language. So "a",
# "in", "is", "of", "to" and "was" are in the second list.
_DISTINCTIVE_WORDS = """
    the and that this these those with from it its you your he she his they their them our are were
    been be has have would should could not which who what when where there but or about than into
    does did
"""
_OTHER_FUNCTION_WORDS = """
    a an as at am by do for i if in is me my no nor of on so to up us was we her him had will shall
    may might must can being out off over s t
"""
FUNCTION_WORDS = frozenset((_DISTINCTIVE_WORDS + _OTHER_FUNCTION_WORDS).split())

# The share of distinctive words above which a text is taken for English. Running English text has
# about 0.2, and other languages under 0.02.
_MIN_DISTINCTIVE_SHARE = 0.08
_SAMPLE_SEGMENTS = 2000


@cache
def has_stemmer(language: str) -> bool:
    """Return whether Snowball can stem a language, given by its ISO 639 code or English name."""
    import Stemmer

    try:
        Stemmer.Stemmer(_SNOWBALL_CODES.get(language, language))
    except (KeyError, ValueError):
        return False
    return True


def stems(words: Sequence[str], language: str) -> list[str]:
    """Return the Snowball stem of each word.

    The words must be in lower case, and `language` must be one that `has_stemmer` accepts.
    """
    import Stemmer

    # Python strings may hold lone surrogates, which Snowball's UTF-8 cannot.
    encoded = [word.encode(errors="backslashreplace") for word in words]
    cache_size = 0  # turns off the stemmer's own cache
    stemmer = Stemmer.Stemmer(_SNOWBALL_CODES.get(language, language), cache_size)
    return [stem.decode() for stem in stemmer.stemWords(encoded)]


def looks_english(texts: Sequence[str]) -> bool:
    """Return whether a sample of the texts has enough distinctively English function words."""
    stride = len(texts) // _SAMPLE_SEGMENTS + 1
    words = re.findall(r"[^\W\d]+", " ".join(texts[::stride]).lower())
    distinctive = frozenset(_DISTINCTIVE_WORDS.split())
    hits = [word for word in words if word in distinctive]
    if len(hits) <= _MIN_DISTINCTIVE_SHARE * len(words):
        return False
    # A single word may be a coincidence, as "be" is in Swedish, unless it is "the".
    return len(set(hits)) > 1 or "the" in hits
