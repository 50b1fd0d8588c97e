"""What is known of a language's words: Snowball's stems, and the function words by which English is told."""

import re
from collections.abc import Sequence
from functools import cache

_SNOWBALL_CODES = {"nb": "no", "nn": "no"}
# Frequent in English, and not in another widely used language (so not "a", "in", "is", "of", "to" or "was").
_TELLING = """
    the and that this these those with from it its you your he she his they their them our are were been be has have
    would should could not which who what when where there but or about than into does did
"""
_SHARED = """
    a an as at am by do for i if in is me my no nor of on so to up us was we her him had will shall may might must can
    being out off over s t
"""
FUNCTION_WORDS = frozenset((_TELLING + _SHARED).split())

# Running English text has about 0.2, and other languages under 0.02.
_ENGLISH_SHARE = 0.08
_SAMPLE_SIZE = 2000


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


def looks_english(texts: Sequence[str]) -> bool:
    sample = texts[:: len(texts) // _SAMPLE_SIZE + 1]
    words = re.findall(r"[^\W\d]+", " ".join(sample).lower())
    telling = frozenset(_TELLING.split())
    found = [word for word in words if word in telling]
    # One word alone may be a coincidence, as "be" is in Swedish, unless it is "the".
    return len(found) > _ENGLISH_SHARE * len(words) and (len(set(found)) > 1 or "the" in found)
