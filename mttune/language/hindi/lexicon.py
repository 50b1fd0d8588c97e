"""Hindi's words: one spelling for their variants, the built-in lists, verb forms, and a light lemmatiser.

The lemmatiser gives every dictionary form that an ending allows; words that share one are related.
"""

import re
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from mttune.corpus.text import read_lines

_NUKTA, _JOINERS = "\u093c", "\u200b\u200c\u200d\u00ad"
_LETTERS = str.maketrans(
    {
        **dict.fromkeys(_NUKTA + _JOINERS),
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
_FULL_VOWELS = {"े": "ए", "ी": "ई"}


@lru_cache(maxsize=250_000)  # room for all of Hindi WordNet
def normalise(word: str) -> str:
    """A word without nukta or joiners, and with one form of nasals, glides, digits and the danda."""
    if word.isascii():
        return word.translate(_LETTERS)
    plain = unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).translate(_LETTERS))
    return _GLIDE.sub(lambda glide: _FULL_VOWELS[glide[1]], _CLASS_NASAL.sub("ं", plain))


def devanagari_share(text: str) -> float:
    """The share of a text's letters that are Devanagari; 1 if it has no letters."""
    letters = list(filter(str.isalpha, text))
    return (
        sum("\u0900" <= letter <= "\u097f" for letter in letters) / len(letters) if letters else 1.0
    )


class VerbForm(NamedTuple):
    stem: str
    # A bare stem, or a short ending that nouns have too (मांग, मांगों, खोजी): only context makes it a verb.
    ambiguous: bool


_CLEAR_ENDINGS = "ता ती ते तीं ना ने नी कर"
_AFTER_CONSONANT = ("ूंगा ूंगी ेगा ेगी ेंगे ेंगी ोगे ोगी िए िएगा", "ा ी े ीं ें ो ूं")
_AFTER_VOWEL = ("या ई ए ईं एं ओ ऊं ऊंगा ऊंगी एगा एगी एंगे एंगी ओगे ओगी इए इएगा", "")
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
_JOINABLE = ("का", "की", "के", "को", "से", "में", "ने", "पर")
_FUSED = {
    "को": "मुझे:मुझ तुझे:तुझ हमें:हम तुम्हें:तुम इसे:इस उसे:उस जिसे:जिस किसे:किस इन्हें:इन उन्हें:उन जिन्हें:जिन किन्हें:किन",
    "ने": "मैंने:मैं तूने:तू इन्होंने:इन उन्होंने:उन जिन्होंने:जिन किन्होंने:किन",
}
_VOWELS = "आािीुूेो"

# An inflected ending, and the endings of the dictionary forms that it may stand for. The first that fits decides.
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
_VERB_ENDINGS = (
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
    """The sections of words.txt."""
    lists: dict[str, set[str]] = {}
    for line in read_lines(Path(__file__).with_name("words.txt")):
        if line.startswith("["):
            section = lists[line.strip("[]")] = set()
        elif line and not line.startswith("#"):
            section.update(map(normalise, line.split()))
    inflected = {word[:-1] + ending for word in lists["inflecting-adjective"] for ending in "ाीे"}
    lists["adjective"].update(map(normalise, inflected))
    return {name: frozenset(words) for name, words in lists.items()}


@cache
def joined_pronouns() -> dict[str, tuple[str, str]]:
    """Pronouns that hold a postposition, each with its two parts: उसको and उसे are both उस and को."""
    parts = {
        pronoun + ending: (pronoun, ending)
        for pronoun in word_lists()["oblique"]
        for ending in _JOINABLE
    }
    for ending, entries in _FUSED.items():
        parts.update(
            {
                word: (pronoun, ending)
                for word, pronoun in (entry.split(":") for entry in entries.split())
            }
        )
    return parts


def conjugate(stems: frozenset[str]) -> dict[str, VerbForm]:
    """Every form of these verbs. Where two share a form, as बना of बन and of बना, the inflected one wins."""
    forms = {stem: VerbForm(stem, True) for stem in stems}
    for stem in sorted(stems):
        clear, short = _AFTER_VOWEL if stem[-1] in _VOWELS else _AFTER_CONSONANT
        forms.update({stem + ending: VerbForm(stem, True) for ending in short.split()})
        forms.update(
            {stem + ending: VerbForm(stem, False) for ending in f"{_CLEAR_ENDINGS} {clear}".split()}
        )
    for stem in sorted(stems):
        forms.update(dict.fromkeys(_IRREGULAR_VERBS.get(stem, "").split(), VerbForm(stem, False)))
    return forms


def nominal_lemmas(word: str, feminine: bool = False) -> set[str]:
    """The word and its possible dictionary forms. `feminine` also takes -ī for a form of -ā."""
    for ending, bases in _NOMINAL_ENDINGS + (_FEMININE_ENDINGS if feminine else ()):
        if word.endswith(ending) and len(word) > len(ending):
            return {word, *(word.removesuffix(ending) + base for base in bases)}
    return {word}


def lemmas(word: str, tag: str, verb_stem: str | None) -> set[str]:
    """The word and its possible dictionary forms. `verb_stem` is given where it is a form of a known verb."""
    if word in _IRREGULAR_LEMMAS:
        return {word, _IRREGULAR_LEMMAS[word]}
    if tag in ("VERB", "AUX"):
        guessed = next(
            (word.removesuffix(ending) for ending in _VERB_ENDINGS if word.endswith(ending)), word
        )
        return {word, f"{verb_stem or guessed}ना"}
    # An adjective agrees with its noun, but लड़की is not a form of लड़का.
    return nominal_lemmas(word, feminine=tag in ("ADJ", "DET", "PRON"))
