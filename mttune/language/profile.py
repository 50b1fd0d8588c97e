"""Detecting that two texts are in different languages, from their scripts and commonest words.

It does not identify a language, and reports a difference only on firm evidence. The commonest words
are mostly function words, which stay the same when only the domain changes.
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
# The scripts that a language tag may specify, as in sr-Latn, by their ISO 15924 codes.
SCRIPT_NAMES = {
    "Latn": LATIN,
    "Cyrl": CYRILLIC,
    "Arab": "Arabic",
    "Hans": SIMPLIFIED,
    "Hant": TRADITIONAL,
}

# Han characters of no known kind. Their Unicode names start with "CJK".
_HAN = "Cjk"
# A run of letters, or a single character of a script that is written without spaces.
_WORD = regex.compile(rf"[{UNSPACED}]|\p{{L}}[^\W\d_{UNSPACED}]*")
_SAMPLE_SEGMENTS = 1000
_MIN_WORDS = 100  # in each of two texts, before any difference is reported
_MIN_SENTENCE_WORDS = 6  # shorter segments, such as labels and headings, may have no function words

# Shares of a text's words.
_MIN_MAIN_SCRIPT_SHARE = 0.7  # for a script to be the text's main one
_NEGLIGIBLE_SHARE = 0.1  # a text with less of a script than this is not written in it
_MIN_KANA_SHARE = 0.1  # among Han characters and kana, for the text to be Japanese

_COMMON_WORD_COUNT = 20
# A common word counts as missing from the other text if its rate there is below this share of its
# own rate.
_MIN_RATE_RATIO = 0.1
# Below this overlap of common words, two texts are in different languages. In samples of one
# language from two domains, the overlap was at least 0.18.
_MIN_OVERLAP = 0.12


@dataclass(frozen=True)
class LanguageProfile:
    """Counts of scripts and words in a sample of a text."""

    scripts: Counter[str]  # the number of words in each script
    # The count of each lower-cased word, in the segments that are long enough to be sentences.
    sentence_words: Counter[str]

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> Self:
        """Build the profile of some segments, from an evenly spaced sample without duplicates."""
        words: Counter[str] = Counter()
        sentence_words: Counter[str] = Counter()
        stride = 1 + len(texts) // _SAMPLE_SEGMENTS
        for text in dict.fromkeys(texts[::stride]):
            segment_words = _WORD.findall(text.lower())
            words.update(segment_words)
            if len(segment_words) >= _MIN_SENTENCE_WORDS:
                sentence_words.update(segment_words)
        return cls(_count_scripts(words), sentence_words)

    @property
    def script(self) -> str | None:
        """The text's main script, which most of its words are in; None if there is none."""
        min_count = _MIN_MAIN_SCRIPT_SHARE * self.scripts.total()
        for script, count in self.scripts.items():
            if count >= min_count:
                return script
        return None

    def is_in_other_script_than(self, script: str) -> bool:
        """Return whether the text has a main script, and hardly a word in the given one.

        `script` is a name such as `LATIN`, and not an ISO code.
        """
        # Han characters of no known kind could be Japanese, or either kind of Chinese.
        if self.script in (None, _HAN) or script == _HAN:
            return False
        return self.scripts[script] < _NEGLIGIBLE_SHARE * self.scripts.total()

    def differs_in_script(self, other: Self) -> bool:
        """Return whether both texts are long enough to judge, and have different main scripts."""
        if min(self.scripts.total(), other.scripts.total()) < _MIN_WORDS:
            return False
        return other.script is not None and self.is_in_other_script_than(other.script)

    def differs_in_words(self, other: Self) -> bool:
        """Return whether each text's commonest words are mostly missing from the other.

        Return False unless both are long enough to judge, and are in Latin or Cyrillic script.
        """
        if min(self.sentence_words.total(), other.sentence_words.total()) < _MIN_WORDS:
            return False
        # Other scripts have fewer languages, and many of those attach function words to stems.
        if not {self.script, other.script} <= {LATIN, CYRILLIC}:
            return False
        return self.overlap(other) < _MIN_OVERLAP

    def overlap(self, other: Self) -> float:
        """Return the share of each text's common words that the other has too, averaged: 0 to 1."""
        forward = _share_of_common_words_in(self.sentence_words, other.sentence_words)
        backward = _share_of_common_words_in(other.sentence_words, self.sentence_words)
        return (forward + backward) / 2


def _share_of_common_words_in(words: Counter[str], other_words: Counter[str]) -> float:
    """Return the share of the commonest `words` that are not rare in `other_words`.

    Each word is weighted by its count. Neither counter may be empty.
    """
    common = dict(words.most_common(_COMMON_WORD_COUNT))
    # The ratio of rates, as a ratio of counts in texts of these two lengths.
    min_count_ratio = _MIN_RATE_RATIO * other_words.total() / words.total()
    shared = sum(
        count for word, count in common.items() if other_words[word] >= min_count_ratio * count
    )
    return shared / sum(common.values())


def _count_scripts(words: Counter[str]) -> Counter[str]:
    """Return the number of words in each script, going by each word's first letter.

    Han characters and kana are counted together: as Japanese, or else as one kind of Chinese.
    """
    scripts: Counter[str] = Counter()
    han_characters: Counter[str] = Counter()
    for word, count in words.items():
        # A letter's Unicode name starts with its script, as in "LATIN SMALL LETTER A".
        script = unicodedata.name(word[0], "other").split()[0].title()
        scripts[script] += count
        if script == _HAN:
            han_characters[word] = count

    kana = scripts.pop("Hiragana", 0) + scripts.pop("Katakana", 0)
    han_and_kana = scripts.pop(_HAN, 0) + kana
    if kana > _MIN_KANA_SHARE * han_and_kana:
        scripts["Japanese"] = han_and_kana
    elif han_and_kana:
        scripts[kind_of_chinese(han_characters)] = han_and_kana
    return scripts


def kind_of_chinese(characters: Counter[str]) -> str:
    """Return `SIMPLIFIED` or `TRADITIONAL` for counts of Han characters, or `_HAN` if unclear.

    It compares the characters that only GB 2312 can encode with those that only Big5 can.
    """
    text = "".join(characters)
    simplified = set(text.encode("gb2312", "ignore").decode("gb2312"))
    traditional = set(text.encode("big5", "ignore").decode("big5"))
    only_simplified = sum(characters[character] for character in simplified - traditional)
    only_traditional = sum(characters[character] for character in traditional - simplified)
    if only_traditional < _NEGLIGIBLE_SHARE * only_simplified:
        return SIMPLIFIED
    if only_simplified < _NEGLIGIBLE_SHARE * only_traditional:
        return TRADITIONAL
    return _HAN
