"""The main script of a text, which decides how it is cut into words by default."""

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
_OTHER_TAI = "\u1950-\u19cf\u1a20-\u1a7f\uaa80-\uaadd"  # Tai Le, New Tai Lue, Tai Tham and Tai Viet
_JAVANESE_AND_BALINESE = "\ua980-\ua9c0\u1b00-\u1b4c"
_HANGUL = "\uac00-\ud7a3\u1100-\u11ff"

_CHINESE_OR_JAPANESE = _HAN + _KANA
SOUTHEAST_ASIAN = _THAI + _LAO + _TIBETAN + _BURMESE + _KHMER + _OTHER_TAI + _JAVANESE_AND_BALINESE
UNSPACED = _CHINESE_OR_JAPANESE + SOUTHEAST_ASIAN

# Tibetan's dot after each syllable, and the zero-width space and joiners. No tokeniser takes them for spaces.
_INNER_BREAKS = "\u0f0b\u200b-\u200d"


class _Family(NamedTuple):
    """Scripts that put no spaces between words, and that tokenisers treat alike."""

    letters: str
    word_length: float  # of a typical word, in code points
    languages: tuple[str, ...]
    unfit_tokenizers: tuple[str, ...]  # those that take a whole clause for one word


_IDEOGRAPHIC = _Family(_CHINESE_OR_JAPANESE, 1.6, ("zh", "ja", "yue"), ("none", "13a", "intl"))
_ALPHABETIC = _Family(
    SOUTHEAST_ASIAN + _INNER_BREAKS,
    4.0,
    ("th", "lo", "km", "my", "bo", "dz"),
    ("none", "13a", "intl", "zh", "words", "alnum"),
)
_FAMILIES = (_IDEOGRAPHIC, _ALPHABETIC)

# A script is the main one if it has this share of the words; or the lower share, if the user named its language.
_MAIN_SHARE = 0.5
_MAIN_SHARE_IF_NAMED = 0.1
# Letters that go on for this many typical words without a space are no longer one word.
_LONGEST_WORD = 2.5
# Running Japanese is about half kana. Chinese has them only in quotations.
_KANA_SHARE_OF_JAPANESE = 0.1

# What stands in text of any script: markup, placeholders, addresses, and a short gloss in brackets.
_NOT_PROSE = (
    r"<[^<>\n]{1,300}>|\{[ -z]{0,100}\}|&#?\w{2,10};|%(?:\(\w+\)|\d+\$)?[a-z]|\$[A-Za-z_]+"
    r"|https?://[!-~]+|(?<=[^\n])[(（][^()（）\n]{1,40}[)）]"
)
# A name such as "Visual Studio Code" counts as one word. A word takes along the digits and marks inside it.
_SPACED_WORD = rf"(?:[A-Z][!-~]* ){{1,3}}[A-Z][!-~]*|[^\W\d_{UNSPACED}][^\s{UNSPACED}]*"


@dataclass(frozen=True)
class Script:
    """What a tokeniser must know about a text."""

    language: str | None = None  # the one that the user named, unless the script shows another
    unfit_tokenizers: tuple[str, ...] = ()  # those that would take this text's clauses for words

    def tokenizer_in_place_of(self, usual: str) -> str:
        """Return `usual` if it can cut this text, and "char" if not."""
        return "char" if usual in self.unfit_tokenizers else usual

    def notice_if_unfit(self, tokenizer: str, what: str) -> None:
        """Warn about a tokeniser that was named or stored, and so is kept though it cannot cut this text."""
        if tokenizer in self.unfit_tokenizers:
            notice(
                f"{what}: the text looks unsegmented, so tokenize={tokenizer} takes whole clauses for words;"
                " set tokenize=char"
            )


def script_of_language(lang: str | None) -> Script:
    """Return the script in which a language is usually written, for when there is no text to look at."""
    lang = language_code(lang)
    for family in _FAMILIES:
        if lang in family.languages:
            return Script(lang, family.unfit_tokenizers)
    return Script(lang)


def main_script(texts: Sequence[str], lang: str | None = None) -> Script:
    """Return the script in which most words of the texts are written.

    `lang` settles only what the text leaves open. Chinese or Thai with spaces between its words needs no special
    tokeniser, so it is taken like any other spaced text.
    """
    lang = language_code(lang)
    text = "\n".join(texts)
    if text.isascii() or not re.search(f"[{UNSPACED}{_HANGUL}]", text):
        return Script(lang)

    prose = re.sub(_NOT_PROSE, "\n", text)
    spaced_words = re.findall(_SPACED_WORD, prose)
    words = {family: _count(family.letters, prose) / family.word_length for family in _FAMILIES}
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


def _count(letters: str, text: str) -> int:
    return sum(map(len, re.findall(f"[{letters}]+", text)))


def _is_unsegmented(text: str, family: _Family) -> bool:
    """Return whether the family's letters run on from word to word, with few spaces or none."""
    longest_word = _LONGEST_WORD * family.word_length
    runs = re.findall(f"[{family.letters}]+", text)
    if max(map(len, runs)) < longest_word:
        return False  # a list of single words
    spaces = len(re.findall(f"[{family.letters}][^\\S\\n]+(?=[{family.letters}])", text))
    # Each place between two letters either has a space or lacks one.
    places = sum(map(len, runs)) - len(runs) + spaces
    return spaces * longest_word < places


def _chinese_or_japanese(text: str, lang: str | None) -> str:
    if lang in ("zh", "ja"):
        return lang
    is_japanese = _count(_KANA, text) > _KANA_SHARE_OF_JAPANESE * _count(_CHINESE_OR_JAPANESE, text)
    return "ja" if is_japanese else "zh"
