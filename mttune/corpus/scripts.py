"""Detecting the main script of a text, which decides its default tokeniser.

Text is "unsegmented" if it has no spaces between words, as is usual in Chinese, Japanese and Thai.
A tokeniser is "unfit" for such text if it would treat a whole clause as one word.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mttune.corpus.languages import language_code
from mttune.support.messages import notice

# Ranges for character classes. They hold letters and their combining marks, but no punctuation.
_HAN = "々-〇\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"
_KANA = "\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff\uff66-\uff9f"
_THAI = "\u0e01-\u0e3a\u0e40-\u0e4e"
_LAO = "\u0e81-\u0ece\u0edc-\u0edf"
_TIBETAN = "\u0f40-\u0f84\u0f86-\u0fbc"
_BURMESE = "\u1000-\u103f\u1050-\u108f"
_KHMER = "\u1780-\u17d3\u17d7"
_OTHER_TAI = "\u1950-\u19cf\u1a20-\u1a7f\uaa80-\uaadd"  # Tai Le, New Tai Lue, Tai Tham, Tai Viet
_JAVANESE_AND_BALINESE = "\ua980-\ua9c0\u1b00-\u1b4c"
_HANGUL = "\uac00-\ud7a3\u1100-\u11ff"

_CHINESE_OR_JAPANESE = _HAN + _KANA
SOUTHEAST_ASIAN = _THAI + _LAO + _TIBETAN + _BURMESE + _KHMER + _OTHER_TAI + _JAVANESE_AND_BALINESE
UNSPACED = _CHINESE_OR_JAPANESE + SOUTHEAST_ASIAN

# Tibetan's dot after each syllable, and the zero-width space and joiners. No tokeniser treats them
# as spaces.
_INNER_BREAKS = "\u0f0b\u200b-\u200d"


class _Family(NamedTuple):
    """Scripts that put no spaces between words, and that tokenisers treat alike."""

    letters: str  # the content of a regular expression's character class
    word_length: float  # of a typical word, in code points
    languages: tuple[str, ...]  # the codes of languages that use these scripts
    unfit_tokenizers: tuple[str, ...]


_IDEOGRAPHIC = _Family(_CHINESE_OR_JAPANESE, 1.6, ("zh", "ja", "yue"), ("none", "13a", "intl"))
_ALPHABETIC = _Family(
    SOUTHEAST_ASIAN + _INNER_BREAKS,
    4.0,
    ("th", "lo", "km", "my", "bo", "dz"),
    ("none", "13a", "intl", "zh", "words", "alnum"),
)
_FAMILIES = (_IDEOGRAPHIC, _ALPHABETIC)

# A script is the main one if it has more than this share of the words. The lower share applies if
# the user named a language with that script.
_MAIN_SHARE = 0.5
_MAIN_SHARE_IF_NAMED = 0.1
# A run of letters as long as this many typical words is taken to be several words.
_LONGEST_WORD = 2.5
# Running Japanese is about half kana. Chinese has them only in quotations.
_KANA_SHARE_OF_JAPANESE = 0.1

# Spans that say nothing about a text's script: markup, placeholders, addresses, and a short gloss
# in brackets.
_NOT_PROSE = (
    r"<[^<>\n]{1,300}>|\{[ -z]{0,100}\}|&#?\w{2,10};|%(?:\(\w+\)|\d+\$)?[a-z]|\$[A-Za-z_]+"
    r"|https?://[!-~]+|(?<=[^\n])[(（][^()（）\n]{1,40}[)）]"
)
# A name such as "Visual Studio Code" counts as one word. A word includes the digits and punctuation
# inside it.
_SPACED_WORD = rf"(?:[A-Z][!-~]* ){{1,3}}[A-Z][!-~]*|[^\W\d_{UNSPACED}][^\s{UNSPACED}]*"


@dataclass(frozen=True)
class Script:
    """The facts about a text's script that decide which tokeniser suits it."""

    # The language that the user named, unless the script shows another. `main_script` gives None
    # for unsegmented Thai and the like.
    language: str | None = None
    unfit_tokenizers: tuple[str, ...] = ()  # empty if the text has spaces between its words

    def tokenizer_in_place_of(self, usual: str) -> str:
        """Return the tokeniser `usual`, or "char" if `usual` is unfit for this text."""
        return "char" if usual in self.unfit_tokenizers else usual

    def notice_if_unfit(self, tokenizer: str, what: str) -> None:
        """Warn if a tokeniser is unfit for this text. `what` names the metric or model using it."""
        if tokenizer in self.unfit_tokenizers:
            notice(
                f"{what}: the text looks unsegmented, so tokenize={tokenizer} takes whole clauses"
                " for words; set tokenize=char"
            )


def script_of_language(lang: str | None) -> Script:
    """Return the usual script of a language, for use when there is no text to examine."""
    lang = language_code(lang)
    for family in _FAMILIES:
        if lang in family.languages:
            return Script(lang, family.unfit_tokenizers)
    return Script(lang)


def main_script(texts: Sequence[str], lang: str | None = None) -> Script:
    """Return the script in which most words of the texts are written.

    `lang` decides only where the text is ambiguous. Chinese or Thai that has spaces between its
    words needs no special tokeniser, so it is treated like any other spaced text.
    """
    lang = language_code(lang)
    text = "\n".join(texts)
    if text.isascii() or not re.search(f"[{UNSPACED}{_HANGUL}]", text):
        return Script(lang)

    prose = re.sub(_NOT_PROSE, "\n", text)
    spaced_words = re.findall(_SPACED_WORD, prose)
    # The number of words in an unspaced script is estimated from its number of letters.
    words = {
        family: _count_letters(family.letters, prose) / family.word_length for family in _FAMILIES
    }
    all_words = len(spaced_words) + sum(words.values())

    family = max(words, key=words.__getitem__)
    main_share = _MAIN_SHARE_IF_NAMED if lang in family.languages else _MAIN_SHARE
    if words[family] > main_share * all_words and _is_unsegmented(prose, family):
        language = _chinese_or_japanese(prose, lang) if family is _IDEOGRAPHIC else None
        return Script(language, family.unfit_tokenizers)

    hangul = re.compile(f"[{_HANGUL}]")
    korean_words = sum(1 for word in spaced_words if hangul.search(word))
    if korean_words > _MAIN_SHARE * all_words:
        return Script("ko")
    return Script(lang)


def _count_letters(letters: str, text: str) -> int:
    """Return how many characters of a text are in the character class `letters`."""
    return sum(map(len, re.findall(f"[{letters}]+", text)))


def _is_unsegmented(text: str, family: _Family) -> bool:
    """Return whether the family's letters have too few spaces between them to mark off words.

    That is so if there is less than one space for each `_LONGEST_WORD` typical words. The text must
    hold some of the family's letters.
    """
    longest_word = _LONGEST_WORD * family.word_length
    runs = re.findall(f"[{family.letters}]+", text)
    if max(map(len, runs)) < longest_word:
        return False  # a list of single words
    spaces = len(re.findall(f"[{family.letters}][^\\S\\n]+(?=[{family.letters}])", text))
    # Count the gaps between consecutive letters, both with and without a space.
    letter_gaps = sum(map(len, runs)) - len(runs) + spaces
    return spaces * longest_word < letter_gaps


def _chinese_or_japanese(text: str, lang: str | None) -> str:
    """Return "zh" or "ja": `lang` if it is one of them, and otherwise by the share of kana."""
    if lang in ("zh", "ja"):
        return lang
    is_japanese = _count_letters(_KANA, text) > _KANA_SHARE_OF_JAPANESE * _count_letters(
        _CHINESE_OR_JAPANESE, text
    )
    return "ja" if is_japanese else "zh"
