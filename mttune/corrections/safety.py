"""What no gain is worth: a changed number or placeholder, a guessed negation, a name from another segment."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property

import numpy as np

from mttune.corrections.examples import Examples
from mttune.corrections.rewriting.rewrites import Rewrite
from mttune.corrections.rewriting.tokens import CAPITAL, PROTECTED_PATTERN, UNCASED, UPPER


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NEGATIONS = _words("""
    not no never none nor neither nothing nobody nowhere cannot without nicht nichts nie niemals niemand
    weder ohne kein keine keinen keinem keiner keines ne pas jamais aucun aucune rien sans ni non nunca
    jamás ningún ninguna ninguno nada nadie sin tampoco não nem nenhum nenhuma sem mai nessun nessuno
    nessuna niente senza né niet geen nooit niets zonder inte ikke ej ingen inget intet aldrig aldri utan
    uden uten ei eivät älä ära nu nici niciun nicio niciodată fără nimic bez nigdy nikdy není nejsou sem
    nincs nélkül değil yok не нет ни без никогда нельзя ні δεν μην μη όχι χωρίς không chưa tidak bukan
    tanpa jangan नहीं न मत बिना না নয় لا لم لن ليس غير بدون نه نیست לא אין אל ללא ไม่ 안 못
""")
_NEGATING_PARTS = re.compile(r"n['’]t\b|\bn['’]|&apos;t\b|[不没沒未无無非别勿莫否않없]|ない|なかっ|ません")
_NEGATING_PREFIXES = _words("un in im il ir dis des de non non- nicht ne nie не o on")
_NUMBER_WORDS = _words("""
    two three four five six seven eight nine ten eleven twelve twenty hundred thousand million billion
    zwei drei vier fünf sechs sieben acht neun zehn elf zwölf zwanzig hundert tausend millionen
    milliarden deux trois quatre cinq sept huit neuf dix vingt mille millions milliards tres cuatro cinco
    seis siete ocho nueve diez veinte cien mil millones duas três quatro sete oito nove dez cem milhões
    tre quattro cinque otto dieci cento milioni twee drie vijf zes zeven negen tien honderd duizend
    miljoen два две три четыре пять шесть семь восемь девять десять сто
""")
# Tokenised text has spaces in its URLs.
_UNTOUCHABLE = re.compile(rf"{PROTECTED_PATTERN}|https? : / /|(?:(?<![\w)])[-−+])?\d+")
_AROUND_URL = re.compile(r"[!-~]*(?:://|www\.)[!-~]*")

_STRONG_COUNT, _STRONG_SHARE = 5, 0.75
_ALIKE = 0.6  # of two spellings of one word
_SURE_TRANSLATION, _MISSING_TRANSLATION = 0.2, 0.5
_COMMON_SHARE, _COMMON_COUNT = 0.01, 5  # of the segments, and in all


def untouchables(text: str) -> list[str]:
    """Digits with their signs, placeholders, tags, and URLs with whatever is attached to them."""
    return _UNTOUCHABLE.findall(text) + (_AROUND_URL.findall(text) if "://" in text or "www." in text else [])


@dataclass(frozen=True)
class Case:
    """A rewrite in one segment, and the evidence for it."""

    rewrite: Rewrite
    own_text: str  # the source and the output, in lower case
    has_source: bool
    opens_sentence: bool
    tried: int
    made: int
    support: list[list[float]]  # of each new word, as `TranslationTable.support` gives it

    @property
    def is_strong(self) -> bool:
        return self.made >= max(_STRONG_COUNT, _STRONG_SHARE * self.tried)


class Safeguard:
    def __init__(self, examples: Examples) -> None:
        self._examples, self._lexicon = examples, examples.lexicon

    def allows(self, case: Case) -> bool:
        old, new = ([self._lexicon.tokens[token].text.lower() for token in side] for side in case.rewrite[:2])
        if _numerals(old) != _numerals(new) or (_negates(old, new) and not case.is_strong):
            return False
        for index, (token, word) in enumerate(zip(case.rewrite.new, new, strict=True)):
            is_risky = word in _NUMBER_WORDS or self._may_be_name(token, case.opens_sentence and index == 0)
            if is_risky and not self._belongs(word, old, case, case.support[index]):
                return False
        return True

    def _may_be_name(self, token: int, opens_sentence: bool) -> bool:
        shape, is_common = self._lexicon.shapes[token], self._is_common[token]
        if shape in (CAPITAL, UPPER):
            lower = self._lexicon.numbers.get(self._lexicon.tokens[token].text.lower(), len(self._is_common))
            return not (lower < len(self._is_common) and (opens_sentence or is_common))
        return bool(shape == UNCASED and not is_common)

    def _belongs(self, word: str, old: list[str], case: Case, support: list[float]) -> bool:
        """Whether this segment itself gives a reason for a word that may be a name."""
        if re.search(rf"(?<![a-z]){re.escape(word)}(?![a-z])", case.own_text):
            return True
        if word in _NUMBER_WORDS:
            return False
        if word in self._source_words:  # translators copy it from the source, and this source lacks it
            return False
        if any(SequenceMatcher(None, word, each).ratio() >= _ALIKE for each in [*old, "".join(old)]):
            return True
        replaces_term = any(self._may_be_name(token, case.opens_sentence) for token in case.rewrite.old)
        if not case.has_source:
            return replaces_term and case.is_strong
        return support[1] >= _SURE_TRANSLATION and (replaces_term or support[2] >= _MISSING_TRANSLATION)

    @cached_property
    def _source_words(self) -> set[str]:
        return {self._lexicon.tokens[token].text.lower() for token in np.unique(self._examples.raw.sources.ids)}

    @cached_property
    def _is_common(self) -> list[bool]:
        counts = np.bincount(self._examples.raw.text.ids, minlength=self._examples.known_tokens)
        return list(counts >= max(_COMMON_COUNT, _COMMON_SHARE * len(self._examples.outputs)))


def _numerals(words: list[str]) -> Counter[str]:
    """Such as Chinese ones. The character for one is also the indefinite article."""
    return Counter(
        each for word in words for each in word if each != "一" and unicodedata.numeric(each, None) is not None
    )


def _negates(old: list[str], new: list[str]) -> bool:
    before, after = (
        sum(word in _NEGATIONS for word in side) + len(_NEGATING_PARTS.findall(" ".join(side))) for side in (old, new)
    )
    prefixed = (
        prefix + word in other
        for side, other in [(old, new), (new, old)]
        for word in side
        if len(word) > 3
        for prefix in _NEGATING_PREFIXES
    )
    return before != after or any(prefixed)
