"""The check for output in another language or script than the target's.

Only the output's *own* words are examined: those that the source does not have. The rest are names
and terms, or else are left to the check for untranslated text.
"""

import re
from collections import Counter
from collections.abc import Iterator, Set
from functools import cached_property

from mttune.corpus.languages import language_name
from mttune.corpus.resemblance import even_sample
from mttune.language.profile import SIMPLIFIED, TRADITIONAL, kind_of_chinese
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.language_id import (
    Rival,
    can_identify,
    fits_best,
    rival_language,
)
from mttune.qa_checks.scanned_text import (
    UNSPACED_LETTER,
    ScannedText,
    find_words,
    quoted,
    scan,
    weighted_length,
)
from mttune.qa_checks.violation import ERROR, WARNING, Span
from mttune.qa_checks.wrong_script import garbled_letters, wrong_kind_of_chinese, wrong_script

# The lead over the target language (see `language_id`) that makes an error of a whole output.
_ERROR_LEAD = 1.4
# An output of so few words needs the greater lead, and one word only gets a warning.
_FEW_WORDS = 4
_FEW_WORDS_LEAD = 2.4
_SENTENCE_LEAD = 3.2  # for one sentence among others, which may be a quotation
# The model is not asked about less text than this, in Latin letters or their like.
_MIN_LENGTH = 10
_MIN_SENTENCE_LENGTH = 25
# Words need no model if no more than so many, and this share, are new to the test set.
_MOST_UNFAMILIAR = 3
_MOST_UNFAMILIAR_SHARE = 0.25
# The model is not trusted with a language if it rejects over this share of the references.
_MOST_REJECTED = 0.25

_LONGEST_SHORT_WORD = 3  # letters; two languages share many such words by chance

_DRAWN_OUT = re.compile(r"(.)\1{3}")  # as in "Yaaaay"
_SENTENCE = re.compile(r"(?:[^.!?:。！？\n()]+|[.!?:](?!\s))+")


class Language(QaCheck):
    """The output, or a part of it, is in the wrong language or script."""

    name = "language"
    explained_by = ("untranslated", "chatter")

    def find(self, segment: Segment) -> Iterator[Finding]:
        source = scan(segment.source)
        output = scan(segment.output)
        if garbled := garbled_letters(source, output):
            yield garbled
            return
        if output.word_set <= source.word_set:
            return
        finding = wrong_script(source, output, self.context.scripts)
        if finding is None and self._usual_chinese:
            finding = wrong_kind_of_chinese(source, output, self._usual_chinese)
        if finding is None:
            known_words = source.word_set if segment.has_source else frozenset()
            finding = self._wrong_language(output, known_words)
        if finding:
            yield finding

    def _wrong_language(self, output: ScannedText, known_words: frozenset[str]) -> Finding | None:
        """Report an output, or else one of its sentences, that the model gives another language."""
        lang = self._identifiable_lang
        if lang is None:
            return None
        if self._is_familiar(output.word_set - known_words):
            return None
        own_words = _own_words_by_sentence(output, known_words)
        doubtful = {
            span: words
            for span, words in own_words.items()
            if not self._is_familiar(set(map(str.lower, words)))
        }
        if not doubtful:
            return None

        whole_text = _as_text([word for words in own_words.values() for word in words])
        rival = _rival(whole_text, lang) if weighted_length(whole_text) >= _MIN_LENGTH else None
        if rival and rival.lead >= _ERROR_LEAD:
            word_count = _count_telling_words(whole_text)
            is_sure = word_count > _FEW_WORDS or (word_count > 1 and rival.lead >= _FEW_WORDS_LEAD)
            message = f"the translation seems to be {_contrast(rival.lang, lang)}"
            span = output.span_of_words(0, len(output.words))
            return Finding(message, ERROR if is_sure else WARNING, span=span)

        for span, words in doubtful.items():
            if rival := _rival_of_part(words, lang):
                sentence = quoted(output.text[slice(*span)])
                message = f"some of {sentence} seems to be {_contrast(rival.lang, lang)}"
                return Finding(message, subject="sentence", span=span)
        return None

    def _is_familiar(self, words: Set[str]) -> bool:
        """Return whether the test set shows these lower-case words to be in the target language.

        This clears most outputs, and is much faster than the model.
        """
        unfamiliar = len(words - self._vocabulary)
        return unfamiliar <= min(_MOST_UNFAMILIAR, _MOST_UNFAMILIAR_SHARE * len(words))

    @cached_property
    def _vocabulary(self) -> frozenset[str]:
        """The lower-case words of those usual translations' sentences that the model accepts."""
        lang = self._identifiable_lang
        assert lang is not None
        words: set[str] = set()
        for pair in self.context.sample:
            for sentence in _own_words_by_sentence(pair.translation, frozenset()).values():
                text = _as_text(sentence)
                if weighted_length(text) >= _MIN_SENTENCE_LENGTH and fits_best(text, lang):
                    words.update(map(str.lower, sentence))
        return frozenset(words)

    @cached_property
    def _identifiable_lang(self) -> str | None:
        """The target language, or None if it is unknown or the model cannot recognise it."""
        lang = self.context.lang
        if lang is None or not can_identify(lang):
            return None
        if self.context.has_references:
            texts = even_sample(self.context.translations)
            rivals = filter(None, (rival_language(text, lang) for text in texts))
            if sum(rival.lead >= _ERROR_LEAD for rival in rivals) > _MOST_REJECTED * len(texts):
                return None
        return lang

    @cached_property
    def _usual_chinese(self) -> str | None:
        """The kind of Chinese of the usual translations, or None if they have no clear one."""
        if self.context.lang != "zh":
            return None
        kind = kind_of_chinese(Counter("".join(self.context.translations)))
        return kind if kind in (SIMPLIFIED, TRADITIONAL) else None


def _rival_of_part(sentence: list[str], lang: str) -> Rival | None:
    """Return the language that clearly fits a sentence's words, or their later part, or None.

    A model that drifts into another language does so in mid-sentence, and stays in it.
    """
    for start in dict.fromkeys([0, len(sentence) // 2, 2 * len(sentence) // 3]):
        text = _as_text(sentence[start:])
        if weighted_length(text) < _MIN_SENTENCE_LENGTH or _count_telling_words(text) < _FEW_WORDS:
            continue
        rival = _rival(text, lang)
        if rival and rival.lead >= _SENTENCE_LEAD:
            return rival
    return None


def _count_telling_words(text: str) -> int:
    """Count the words of a text that show its language, which variables, names and cries do not."""
    words = [word for word in find_words(text) if len(word) > 1 or not word.isascii()]
    words = [word for word in words if not _DRAWN_OUT.search(word)]
    names = [word for word in words[1:] if word.isascii() and word[0].isupper()]
    # German capitalises its nouns, but an address capitalises nearly all of its words.
    if len(names) > _FEW_WORDS and 2 * len(names) > len(words):
        return 0
    return len(set(words))


def _rival(text: str, lang: str) -> Rival | None:
    """Return the language that fits a text better than `lang`, or None."""
    rival = rival_language(text, lang)
    # The model takes Japanese without kana for Chinese. Only Chinese has letters beyond Shift JIS.
    if rival is None or (lang, rival.lang) != ("ja", "zh"):
        return rival
    has_only_japanese_letters = text.encode("cp932", "ignore").decode("cp932") == text
    return None if has_only_japanese_letters else rival


def _own_words_by_sentence(text: ScannedText, known_words: frozenset[str]) -> dict[Span, list[str]]:
    """Return each sentence's words, without the names and terms that are among `known_words`."""
    sentences = {}
    for sentence in _SENTENCE.finditer(text.prose):
        sentences[sentence.span()] = [
            word
            for word in find_words(sentence.group())
            if word.lower() not in known_words or _may_be_shared_by_chance(word)
        ]
    return sentences


def _may_be_shared_by_chance(word: str) -> bool:
    """Return whether a word is a short one in lower case, or a letter of an unspaced script."""
    is_variable = len(word) == 1 and word.isascii()
    return len(word) <= _LONGEST_SHORT_WORD and word == word.lower() and not is_variable


def _as_text(words: list[str]) -> str:
    """Return words as text for the model. Of a spaced and an unspaced script, only one is kept."""
    if not words or not UNSPACED_LETTER.match(max(words)):
        return " ".join(words)
    letters = [word for word in words if UNSPACED_LETTER.match(word)]
    others = [word for word in words if not UNSPACED_LETTER.match(word)]
    return "".join(letters) if len(letters) > 2 * len(others) else " ".join(others)


def _contrast(found: str, expected: str) -> str:
    """Return words such as "French, not German"."""
    return f"{language_name(found)}, not {language_name(expected)}"
