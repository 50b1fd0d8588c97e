"""The built-in word lists, and the forms of the verbs in them."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from mttune.corpus.text import read_lines
from mttune.language.hindi.spelling import normalise


class VerbForm(NamedTuple):
    stem: str
    # A bare stem, or a short ending that nouns have too (मांग, मांगों, खोजी): only context makes it a verb.
    ambiguous: bool


_CLEAR_ENDINGS = "ता ती ते तीं ना ने नी कर"
_AFTER_CONSONANT = ("ूंगा ूंगी ेगा ेगी ेंगे ेंगी ोगे ोगी िए िएगा", "ा ी े ीं ें ो ूं")
_AFTER_VOWEL = ("या ई ए ईं एं ओ ऊं ऊंगा ऊंगी एगा एगी एंगे एंगी ओगे ओगी इए इएगा", "")
_IRREGULAR = {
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
    parts = {pronoun + ending: (pronoun, ending) for pronoun in word_lists()["oblique"] for ending in _JOINABLE}
    for ending, entries in _FUSED.items():
        parts.update({word: (pronoun, ending) for word, pronoun in (entry.split(":") for entry in entries.split())})
    return parts


def conjugate(stems: frozenset[str]) -> dict[str, VerbForm]:
    """Every form of these verbs. Where two share a form, as बना of बन and of बना, the inflected one wins."""
    forms = {stem: VerbForm(stem, True) for stem in stems}
    for stem in sorted(stems):
        clear, short = _AFTER_VOWEL if stem[-1] in _VOWELS else _AFTER_CONSONANT
        forms.update({stem + ending: VerbForm(stem, True) for ending in short.split()})
        forms.update({stem + ending: VerbForm(stem, False) for ending in f"{_CLEAR_ENDINGS} {clear}".split()})
    for stem in sorted(stems):
        forms.update(dict.fromkeys(_IRREGULAR.get(stem, "").split(), VerbForm(stem, False)))
    return forms
