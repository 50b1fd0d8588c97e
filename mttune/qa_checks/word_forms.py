"""A pattern for the inflected forms of a word, for finding a glossary's terms in any language.

A word's *root* is the word without its last few letters, which may be an ending. The patterns are
for text that `normalised_letters` has prepared.
"""

import re
from functools import lru_cache

from mttune.qa_checks.scanned_text import without_accents

# From each of these lengths on, one more of a word's letters may be an ending.
_LENGTHS_FOR_ENDINGS = (4, 6, 9)
# A root of this many letters may be anywhere in a word. A shorter one must start it.
_MIN_ROOT_IN_COMPOUND = 4
# In these languages endings are short, so a root with a longer one is another word. So are the
# endings after a short root in any language.
_WITH_SHORT_ENDINGS = ("da", "de", "en", "es", "fr", "it", "nl", "no", "pt", "sv")
_LONGEST_NOUN_ENDING = 4
_LONGEST_VERB_ENDING = 7
_INFINITIVE = re.compile("(?:[aei]re?|re|e[lr]?n)$")
_KOREAN_INFINITIVE = re.compile("(?<=.)[하되]?다$")

# Letters that inflection exchanges, and that are no accented forms of each other.
_SAME_LETTERS = str.maketrans("łıךםןףץ", "liכמנפצ", "ьъ")
_VOWELS = "eiouео"  # that may come or go before a word's last consonant
_GERMAN_PARTICLE = re.compile(
    "(ab|an|auf|aus|ein|fest|fort|heraus|herunter|hinzu|hoch|mit|nach|um|vor|weiter|wieder|zuruck|zu)"
    "(.{3,}?)e?n"
)


def normalised_letters(text: str) -> str:
    """Return lower-case text without the differences of letters that inflection makes."""
    return without_accents(text).translate(_SAME_LETTERS)


@lru_cache(maxsize=20_000)
def forms_of(word: str, lang: str | None) -> re.Pattern[str]:
    """Return a pattern for the forms of a lower-case word, alone or in a compound."""
    word = normalised_letters(word)
    if lang == "ko":
        return re.compile(re.escape(_KOREAN_INFINITIVE.sub("", word)))

    ending_length = sum(len(word) >= length for length in _LENGTHS_FOR_ENDINGS)
    root = word[: len(word) - ending_length]
    roots = "|".join(_variants_of_root(root, word, lang))
    is_short = len(root) < _MIN_ROOT_IN_COMPOUND and root.isascii()
    if not is_short and lang not in _WITH_SHORT_ENDINGS:
        return re.compile(roots)

    longest = _LONGEST_VERB_ENDING if _INFINITIVE.search(word) else _LONGEST_NOUN_ENDING
    if is_short:
        return re.compile(rf"\b(?:{roots})\w{{0,{longest}}}\b|{re.escape(word)}\b")
    forms = [rf"(?:{roots})\w{{0,{longest}}}\b", re.escape(word)]
    if lang in ("de", "nl"):
        forms.append(f"(?:{roots})en")  # a plural that starts a compound
    if lang == "de" and (verb := _GERMAN_PARTICLE.fullmatch(word)):
        # "Anmelden" also appears as "angemeldet" and "melden Sie sich an".
        particle, stem = map(re.escape, verb.groups())
        forms += [f"{particle}(?:ge|zu){stem}", rf"\b{stem}.{{0,200}}\b{particle}\b"]
    return re.compile("|".join(forms))


def _variants_of_root(root: str, word: str, lang: str | None) -> list[str]:
    """Return patterns for a word's root, and for the ways in which inflection changes it."""
    variants = [re.escape(root)]
    # A vowel may come or go before the last consonant, as in Czech heslo and hesel.
    variants.append(f"{re.escape(root[:-1])}[eoео]{re.escape(root[-1:])}")
    if len(word) > 2 and word[-2] in _VOWELS and lang not in _WITH_SHORT_ENDINGS:
        variants.append(rf"\b{re.escape(word[:-2] + word[-1])}")
    if lang == "es":
        # A stressed vowel may change, as in cerrar and cierra.
        variants.append(re.escape(root).replace("e", "(?:i?e|i)").replace("o", "(?:o|ue)"))
    if lang == "he":
        variants.append(re.sub("(?<=.)([וי])", r"\1?", re.escape(word)))
    return variants
