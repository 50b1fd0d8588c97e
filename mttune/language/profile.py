"""Telling that two texts are in different languages, from their scripts and their commonest words.

It names no language, and finds a difference only on firm evidence. A new domain brings new
content words, but keeps its language's function words.
"""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import regex

from mttune.corpus.scripts import UNSPACED

LATIN = "Latin"
CYRILLIC = "Cyrillic"
SIMPLIFIED = "simplified Chinese"
TRADITIONAL = "traditional Chinese"
# The scripts among which a language's tag may choose, by their ISO 15924 codes.
SCRIPT_NAMES = {
    "Latn": LATIN,
    "Cyrl": CYRILLIC,
    "Arab": "Arabic",
    "Hans": SIMPLIFIED,
    "Hant": TRADITIONAL,
}

_HAN = "Cjk"  # as Unicode's names of these characters begin
_WORD = regex.compile(rf"[{UNSPACED}]|\p{{L}}[^\W\d_{UNSPACED}]*")
_SEGMENTS_SAMPLED = 1000
_FEWEST_WORDS = 100  # on each side, for any verdict
_SHORTEST_SENTENCE = 6  # in words; labels and headings may have no function words

_MAIN_SHARE = 0.7  # of the words, for a script to be the text's own
_MOST_SHARE_OF_OTHER_SCRIPT = 0.1  # a text with less of a script than this is not written in it
_KANA_SHARE_OF_JAPANESE = 0.1

_COMMON_WORDS = 20
_LEAST_RATE_RATIO = (
    0.1  # a common word that is rarer than this in the other text counts as missing there
)
# In samples of one language from two domains, the overlap of common words was at least 0.18.
_MOST_OVERLAP_OF_LANGUAGES = 0.12


@dataclass(frozen=True)
class Profile:
    """Counts from a sample of a text."""

    scripts: Counter[str]  # of its words
    sentence_words: Counter[str]

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        words: Counter[str] = Counter()
        sentence_words: Counter[str] = Counter()
        for text in dict.fromkeys(texts[:: 1 + len(texts) // _SEGMENTS_SAMPLED]):
            found = _WORD.findall(text.lower())
            words.update(found)
            if len(found) >= _SHORTEST_SENTENCE:
                sentence_words.update(found)
        return cls(_count_scripts(words), sentence_words)

    @property
    def script(self) -> str | None:
        """The script of nearly all its words, if there is one."""
        least = _MAIN_SHARE * self.scripts.total()
        return next((script for script, count in self.scripts.items() if count >= least), None)

    def is_in_other_script_than(self, script: str) -> bool:
        """Return whether the text has a script of its own, and hardly a word in this one."""
        if self.script in (None, _HAN) or script == _HAN:
            return False
        return self.scripts[script] < _MOST_SHARE_OF_OTHER_SCRIPT * self.scripts.total()

    def differs_in_script(self, other: Self) -> bool:
        if min(self.scripts.total(), other.scripts.total()) < _FEWEST_WORDS:
            return False
        return other.script is not None and self.is_in_other_script_than(other.script)

    def differs_in_words(self, other: Self) -> bool:
        """Return whether each text's commonest words are missing from the other."""
        if min(self.sentence_words.total(), other.sentence_words.total()) < _FEWEST_WORDS:
            return False
        # Other scripts have fewer languages, and many of those join their function words to stems.
        if not {self.script, other.script} <= {LATIN, CYRILLIC}:
            return False
        return self.overlap(other) < _MOST_OVERLAP_OF_LANGUAGES

    def overlap(self, other: Self) -> float:
        """Return the mean share of each text's common words that the other has too, from 0 to 1."""
        ours = _share_found(self.sentence_words, other.sentence_words)
        theirs = _share_found(other.sentence_words, self.sentence_words)
        return (ours + theirs) / 2


def _share_found(words: Counter[str], others: Counter[str]) -> float:
    """Return the share of the commonest `words`, by their counts, that are not rare among `others`."""
    common = dict(words.most_common(_COMMON_WORDS))
    least_ratio = _LEAST_RATE_RATIO * others.total() / words.total()
    found = sum(count for word, count in common.items() if others[word] >= least_ratio * count)
    return found / sum(common.values())


def _count_scripts(words: Counter[str]) -> Counter[str]:
    """Count words by script. Han characters count as Japanese, or as one kind of Chinese, where the text tells."""
    scripts: Counter[str] = Counter()
    han: Counter[str] = Counter()
    for word, count in words.items():
        script = unicodedata.name(word[0], "other").split()[0].title()
        scripts[script] += count
        if script == _HAN:
            han[word] = count

    kana = scripts.pop("Hiragana", 0) + scripts.pop("Katakana", 0)
    total = scripts.pop(_HAN, 0) + kana
    if kana > _KANA_SHARE_OF_JAPANESE * total:
        scripts["Japanese"] = total
    elif total:
        scripts[_kind_of_chinese(han)] = total
    return scripts


def _kind_of_chinese(characters: Counter[str]) -> str:
    """Tell the two kinds apart by the characters that only one's national encoding has."""
    text = "".join(characters)
    simplified = set(text.encode("gb2312", "ignore").decode("gb2312"))
    traditional = set(text.encode("big5", "ignore").decode("big5"))
    only_simplified = sum(characters[character] for character in simplified - traditional)
    only_traditional = sum(characters[character] for character in traditional - simplified)
    if only_traditional < _MOST_SHARE_OF_OTHER_SCRIPT * only_simplified:
        return SIMPLIFIED
    if only_simplified < _MOST_SHARE_OF_OTHER_SCRIPT * only_traditional:
        return TRADITIONAL
    return _HAN
