"""The script of a letter, and the scripts of a language, by their ISO 15924 codes."""

from functools import lru_cache

import regex

from mttune.corpus.languages import known_language

LATIN = "Latn"
GREEK = "Grek"
# The scripts that are told apart, by ISO 15924 code. Kana stands for both Japanese syllabaries.
_CODES_TEXT = """
    Latn Cyrl Hani Kana Hang Arab Deva Grek Hebr Thai Beng Taml Telu Knda Mlym Gujr Guru Orya Sinh
    Khmr Laoo Mymr Tibt Geor Armn Ethi
"""
_LETTERS_BY_SCRIPT = {code: rf"\p{{Script={code}}}" for code in _CODES_TEXT.split()}
_LETTERS_BY_SCRIPT["Kana"] = r"[\p{Hiragana}\p{Katakana}]"
_SCRIPT_OF_LETTER = regex.compile(
    "|".join(f"(?P<{code}>{letters})" for code, letters in _LETTERS_BY_SCRIPT.items())
)
# The writing systems that mix scripts, or that are variants of one.
_SCRIPTS_OF_SYSTEM = {
    "Jpan": ("Hani", "Kana"),
    "Kore": ("Hang", "Hani"),
    "Hans": ("Hani",),
    "Hant": ("Hani",),
}


@lru_cache(maxsize=20_000)
def script_of(letter: str) -> str | None:
    """Return the code of a letter's script, or None if it is a rare one."""
    match = _SCRIPT_OF_LETTER.match(letter)
    return match.lastgroup if match else None


def usual_scripts(lang: str) -> frozenset[str]:
    """Return the scripts in which a language is usually written, or none if it is unknown."""
    language = known_language(lang)
    system = None if language is None else language.maximize().script
    if system is None:
        return frozenset()
    scripts = _SCRIPTS_OF_SYSTEM.get(system, (system,))
    return frozenset(script for script in scripts if script in _LETTERS_BY_SCRIPT)
