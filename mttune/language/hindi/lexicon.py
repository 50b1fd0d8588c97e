"""Hindi spelling and morphology: normalisation, word lists, conjugation and a light lemmatiser.

The lemmatiser returns every dictionary form that a word's ending allows. Two words that share one
of those are taken to be forms of the same word. All tables here are in normalised spelling.
"""

import re
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from mttune.corpus.text import read_lines

_NUKTA = "\u093c"
_INVISIBLE = "\u200b\u200c\u200d\u00ad"  # zero-width space and joiners, and the soft hyphen
# Deletes those, and turns chandrabindu into anusvara, variants of the danda into the danda, and
# Devanagari digits into ASCII.
_CHARACTER_MAP = str.maketrans(
    {
        **dict.fromkeys(_NUKTA + _INVISIBLE),
        "ँ": "ं",
        "॥": "।",
        "|": "।",
        **dict(zip("०१२३४५६७८९", "0123456789", strict=True)),
    }
)
# A nasal before a stop of its own class may be written as an anusvara: हिन्दी, हिंदी.
_CLASS_NASAL = re.compile("ङ्(?=[क-घ])|ञ्(?=[च-झ])|ण्(?=[ट-ढ])|न्(?=[च-झट-ढत-ध])|म्(?=[प-भ])")
# A glide before a final e or ī is optional, unless it ends a cluster: गये, गए.
_GLIDE = re.compile("(?<=[\u0904-\u094c])य([ेी])(?=(?:ं|ं?ग[ाेी])?$)")
# The independent vowel that is written for a vowel sign once its glide is dropped.
_INDEPENDENT_VOWELS = {"े": "ए", "ी": "ई"}


@lru_cache(maxsize=250_000)  # room for all of Hindi WordNet
def normalise(word: str) -> str:
    """Return the standard spelling of a word, so that its variants compare equal.

    It has no nukta or invisible characters, and one form of nasals, glides, digits and the danda.
    """
    if word.isascii():
        return word.translate(_CHARACTER_MAP)
    decomposed = unicodedata.normalize("NFD", word)  # separates each nukta from its letter
    word = unicodedata.normalize("NFC", decomposed.translate(_CHARACTER_MAP))
    word = _CLASS_NASAL.sub("ं", word)
    return _GLIDE.sub(lambda glide: _INDEPENDENT_VOWELS[glide[1]], word)


def devanagari_share(text: str) -> float:
    """Return the share of a text's letters that are Devanagari, or 1 if it has no letters."""
    letters = list(filter(str.isalpha, text))
    if not letters:
        return 1.0
    return sum("\u0900" <= letter <= "\u097f" for letter in letters) / len(letters)


class VerbForm(NamedTuple):
    """What is known of a word that may be a form of a verb."""

    stem: str
    # True for a bare stem, or a short ending that nouns have too (मांग, मांगों, खोजी). Only the
    # context can then tell whether the word is a verb.
    ambiguous: bool


# Verb endings, separated by spaces. The first set follows any stem, and marks only verbs. The other
# two depend on the stem's last sound, and are pairs: the endings of verbs only, and ambiguous ones.
_ENDINGS_AFTER_ANY_STEM = "ता ती ते तीं ना ने नी कर"
_ENDINGS_AFTER_CONSONANT = ("ूंगा ूंगी ेगा ेगी ेंगे ेंगी ोगे ोगी िए िएगा", "ा ी े ीं ें ो ूं")
_ENDINGS_AFTER_VOWEL = ("या ई ए ईं एं ओ ऊं ऊंगा ऊंगी एगा एगी एंगे एंगी ओगे ओगी इए इएगा", "")
# The irregular forms of each stem.
_IRREGULAR_VERBS = {
    "कर": "किया किए की कीं कीजिए करके",
    "जा": "गया गई गए गईं",
    "हो": "हुआ हुई हुए हुईं हो हों होगा होगी होंगे होंगी होगे",
    "दे": "दिया दी दिए दीं दें दूं देगा देगी देंगे देंगी दूंगा दूंगी दोगे दोगी दीजिए",
    "ले": "लिया ली लिए लीं लें लूं लो लेगा लेगी लेंगे लेंगी लूंगा लूंगी लोगे लोगी लीजिए",
    "पी": "पिया पिए पिएगा पिएगी पिएंगे पीजिए",
    "जी": "जिया जिए",
    "छू": "छुआ छुई छुए",
}
# Postpositions that may be written as one word with an oblique pronoun.
_JOINABLE_POSTPOSITIONS = ("का", "की", "के", "को", "से", "में", "ने", "पर")
# For each postposition, the words in which it has fused with a pronoun, as "word:pronoun".
_FUSED_PRONOUNS = {
    "को": "मुझे:मुझ तुझे:तुझ हमें:हम तुम्हें:तुम इसे:इस उसे:उस जिसे:जिस किसे:किस इन्हें:इन उन्हें:उन जिन्हें:जिन किन्हें:किन",
    "ने": "मैंने:मैं तूने:तू इन्होंने:इन उन्होंने:उन जिन्होंने:जिन किन्होंने:किन",
}
_STEM_FINAL_VOWELS = "आािीुूेो"

# The inflected endings of nouns and adjectives, each with the endings of the dictionary forms that
# it may stand for. The first that fits a word is used.
_NOMINAL_ENDINGS = (
    ("ियां", ("ी", "ि", "िया")),
    ("ियों", ("ी", "ि", "िया")),
    ("इयां", ("ई",)),
    ("इयों", ("ई",)),
    ("ुओं", ("ु", "ू")),
    ("ुएं", ("ु", "ू")),
    ("ओं", ("",)),
    ("एं", ("",)),
    ("ों", ("", "ा")),
    ("ें", ("",)),
    ("े", ("ा",)),
    ("ए", ("या", "आ")),
)
_FEMININE_ENDINGS = (("ी", ("ा",)), ("ई", ("या",)))
# The inflected forms of each pronoun and copula.
_PRONOUNS = {
    "मैं": "मुझ",
    "तू": "तुझ",
    "यह": "इस इसी यही ये इन इन्हीं",
    "वह": "उस उसी वही वो वे उन उन्हीं",
    "जो": "जिस जिन",
    "कौन": "किस किन",
    "कोई": "किसी किन्हीं",
    "सब": "सभी",
}
_COPULAS = {"है": "है हैं हूं", "था": "था थी थे थीं"}
_IRREGULAR_LEMMAS = {
    form: lemma for lemma, forms in (_PRONOUNS | _COPULAS).items() for form in forms.split()
}
# Endings that are stripped to guess the stem of a verb which is in no list. The first that fits is
# used.
_GUESSED_VERB_ENDINGS = (
    "ेंगे",
    "ेंगी",
    "एंगे",
    "एंगी",
    "ूंगा",
    "ूंगी",
    "ेगा",
    "ेगी",
    "एगा",
    "एगी",
    "ता",
    "ती",
    "ते",
    "या",
    "ए",
)


@cache
def word_lists() -> dict[str, frozenset[str]]:
    """Return the normalised words in each [section] of words.txt, by the section's name.

    The list "adjective" also gets all three forms of each "inflecting-adjective".
    """
    lists: dict[str, set[str]] = {}
    for line in read_lines(Path(__file__).with_name("words.txt")):
        if line.startswith("["):
            section: set[str] = set()
            lists[line.strip("[]")] = section
        elif line and not line.startswith("#"):
            section.update(normalise(word) for word in line.split())
    for adjective in lists["inflecting-adjective"]:
        # Replace the final -ā by each of -ā, -ī and -e.
        for ending in "ाीे":
            lists["adjective"].add(normalise(adjective[:-1] + ending))
    return {name: frozenset(words) for name, words in lists.items()}


@cache
def joined_pronouns() -> dict[str, tuple[str, str]]:
    """Return (pronoun, postposition) for each word that combines the two.

    For example, उसको and उसे both consist of उस and को.
    """
    parts = {}
    for pronoun in word_lists()["oblique"]:  # the forms that pronouns take before a postposition
        for postposition in _JOINABLE_POSTPOSITIONS:
            parts[pronoun + postposition] = (pronoun, postposition)
    for postposition, entries in _FUSED_PRONOUNS.items():
        for entry in entries.split():
            word, pronoun = entry.split(":")
            parts[word] = (pronoun, postposition)
    return parts


def conjugate(stems: frozenset[str]) -> dict[str, VerbForm]:
    """Return every form of the verbs with these stems, each with its analysis.

    A form may belong to two verbs, as बना is an inflection of बन and also a stem. An inflection
    then wins over a bare stem, and an irregular form over both.
    """
    forms = {stem: VerbForm(stem, ambiguous=True) for stem in stems}
    for stem in sorted(stems):
        if stem[-1] in _STEM_FINAL_VOWELS:
            verb_only_endings, ambiguous_endings = _ENDINGS_AFTER_VOWEL
        else:
            verb_only_endings, ambiguous_endings = _ENDINGS_AFTER_CONSONANT
        for ending in ambiguous_endings.split():
            forms[stem + ending] = VerbForm(stem, ambiguous=True)
        for ending in _ENDINGS_AFTER_ANY_STEM.split() + verb_only_endings.split():
            forms[stem + ending] = VerbForm(stem, ambiguous=False)
    for stem in sorted(stems):
        for form in _IRREGULAR_VERBS.get(stem, "").split():
            forms[form] = VerbForm(stem, ambiguous=False)
    return forms


def nominal_lemmas(word: str, feminine: bool = False) -> set[str]:
    """Return a noun or adjective together with its possible dictionary forms.

    With `feminine`, a word in -ī may also be the feminine form of one in -ā.
    """
    endings = _NOMINAL_ENDINGS + _FEMININE_ENDINGS if feminine else _NOMINAL_ENDINGS
    for ending, base_endings in endings:
        if word.endswith(ending) and len(word) > len(ending):
            root = word.removesuffix(ending)
            return {word, *(root + base_ending for base_ending in base_endings)}
    return {word}


def lemmas(word: str, tag: str, verb_stem: str | None) -> set[str]:
    """Return a word together with its possible dictionary forms; for a verb, its infinitive.

    tag: its Universal Dependencies part of speech.
    verb_stem: its stem, if it is a form of a known verb. Otherwise a verb's stem is guessed.
    """
    if word in _IRREGULAR_LEMMAS:
        return {word, _IRREGULAR_LEMMAS[word]}
    if tag in ("VERB", "AUX"):
        stem = verb_stem or _guess_verb_stem(word)
        return {word, f"{stem}ना"}
    # Only words that agree with a noun have feminine forms: लड़की (girl) is no form of लड़का (boy).
    return nominal_lemmas(word, feminine=tag in ("ADJ", "DET", "PRON"))


def _guess_verb_stem(word: str) -> str:
    """Return a verb without its ending, or the whole word if it has no known ending."""
    for ending in _GUESSED_VERB_ENDINGS:
        if word.endswith(ending):
            return word.removesuffix(ending)
    return word
