"""The check for output in another language or script than the target's.

Only the output's *own* words are examined: those that the source does not have. The rest are names
and terms, or else are left to the check for untranslated text.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from mttune.corpus.languages import language_name
from mttune.corpus.resemblance import even_sample
from mttune.language.profile import SIMPLIFIED, TRADITIONAL, kind_of_chinese
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.language_id import LATIN, can_identify, rival_language, script_of
from mttune.qa_checks.scanned_text import (
    UNSPACED_LETTER,
    WORD,
    ScannedText,
    quoted,
    scan,
    weighted_length,
)
from mttune.qa_checks.violation import ERROR, WARNING, Severity

# The lead over the target language (see `language_id`) that makes an error of a whole output, and
# of one sentence in it. Two thirds of the first makes a warning.
_ERROR_LEAD = 2.4
_SENTENCE_LEAD = 4.5
_WARNING_LEAD = 1.6
# The model is not asked about less text than this, in Latin letters or their like.
_MIN_LENGTH = 10
_MIN_SENTENCE_LENGTH = 25
# The model is not trusted with a language if it rejects over this share of the references.
_MOST_REJECTED = 0.25

# Fewer Greek letters than this are symbols, and fewer Latin words are names.
_MIN_GREEK_LETTERS = 4
_MIN_LATIN_WORDS = 3
# So many letters that only the other kind of Chinese has make an error.
_MIN_CHINESE_LETTERS = 2

_SENTENCE = re.compile(r"(?:[^.!?:。！？\n()]|[.!?:](?!\s))+")


class Language(QaCheck):
    """The output, or a part of it, is in the wrong language or script."""

    name = "language"
    explained_by = ("empty", "untranslated", "chatter")

    def find(self, segment: Segment) -> Iterator[Finding]:
        source = scan(segment.source)
        output = scan(segment.output)
        known_words = source.word_set if segment.has_source else frozenset()
        if output.word_set <= source.word_set:
            return
        finding = (
            self._wrong_script(source, output)
            or self._wrong_kind_of_chinese(source, output)
            or self._wrong_language(output, known_words)
        )
        if finding:
            yield finding

    def _wrong_script(self, source: ScannedText, output: ScannedText) -> Finding | None:
        """Report own words in a script that the target language does not use."""
        scripts = self.context.scripts
        if not scripts:
            return None
        foreign = []  # the indices of such words, but for the Latin ones
        latin_count = 0
        has_target_script = False
        for index, word in enumerate(output.lower_words):
            script = script_of(word[0])
            if script in scripts:
                has_target_script = True
            elif word in source.word_set or script is None:
                continue
            elif script == LATIN:
                latin_count += len(word) > 1
            elif script != "Grek" or len(word) >= _MIN_GREEK_LETTERS:
                foreign.append(index)

        if foreign:
            span = output.span_of_words(foreign[0], foreign[-1] + 1)
            text = output.text[slice(*span)]
            return Finding(f"{quoted(text)} is in another script", subject="script", span=span)
        # Any language has names in Latin letters, so these count only if there is nothing else.
        if not has_target_script and latin_count:
            severity: Severity = ERROR if latin_count >= _MIN_LATIN_WORDS else WARNING
            span = output.span_of_words(0, len(output.words))
            return Finding("the translation is in Latin letters", severity, "script", span)
        return None

    def _wrong_kind_of_chinese(self, source: ScannedText, output: ScannedText) -> Finding | None:
        """Report traditional Chinese in a test set that has simplified, or the reverse."""
        if self._usual_chinese is None:
            return None
        own_letters = [word for word in output.words if word not in source.word_set]
        kind = kind_of_chinese(Counter(own_letters))
        if kind not in (SIMPLIFIED, TRADITIONAL) or kind == self._usual_chinese:
            return None
        telling = [letter for letter in own_letters if kind_of_chinese(Counter(letter)) == kind]
        severity: Severity = ERROR if len(telling) >= _MIN_CHINESE_LETTERS else WARNING
        span = output.span_of_words(0, len(output.words))
        return Finding(f"the translation is in {kind}", severity, "script", span)

    def _wrong_language(self, output: ScannedText, known_words: frozenset[str]) -> Finding | None:
        """Report an output, or else one of its sentences, that the model gives another language."""
        lang = self._identifiable_lang
        if lang is None:
            return None
        text = _own_text(output.prose, known_words)
        if weighted_length(text) < _MIN_LENGTH:
            return None

        rival = rival_language(text, lang)
        if rival and rival.lead >= _WARNING_LEAD:
            severity: Severity = ERROR if rival.lead >= _ERROR_LEAD else WARNING
            message = f"the translation seems to be {_contrast(rival.lang, lang)}"
            return Finding(message, severity, span=output.span_of_words(0, len(output.words)))

        sentences = list(_SENTENCE.finditer(output.prose))
        if len(sentences) == 1:
            return None
        for sentence in sentences:
            text = _own_text(sentence.group(), known_words)
            if weighted_length(text) < _MIN_SENTENCE_LENGTH:
                continue
            rival = rival_language(text, lang)
            if rival and rival.lead >= _SENTENCE_LEAD:
                message = f"{quoted(sentence.group())} seems to be {_contrast(rival.lang, lang)}"
                return Finding(message, subject="sentence", span=sentence.span())
        return None

    @cached_property
    def _identifiable_lang(self) -> str | None:
        """The target language, or None if it is unknown or the model cannot recognise it."""
        lang = self.context.lang
        if lang is None or not can_identify(lang):
            return None
        if self.context.has_references:
            texts = even_sample(self.context.translations)
            rivals = filter(None, (rival_language(text, lang) for text in texts))
            if sum(rival.lead >= _WARNING_LEAD for rival in rivals) > _MOST_REJECTED * len(texts):
                return None
        return lang

    @cached_property
    def _usual_chinese(self) -> str | None:
        """The kind of Chinese of the usual translations, or None if they have no clear one."""
        if self.context.lang != "zh":
            return None
        kind = kind_of_chinese(Counter("".join(self.context.translations)))
        return kind if kind in (SIMPLIFIED, TRADITIONAL) else None


def _own_text(prose: str, known_words: frozenset[str]) -> str:
    """Return prose without the names and terms that it shares with the source.

    Short words in lower case stay, since two languages share many by chance.
    """
    if UNSPACED_LETTER.search(prose):
        return "".join(word for word in WORD.findall(prose) if not word.isascii())
    own_words = [
        word
        for word in WORD.findall(prose)
        if word.lower() not in known_words or (len(word) <= 3 and word.islower())
    ]
    return " ".join(own_words)


def _contrast(found: str, expected: str) -> str:
    """Return words such as "French, not German"."""
    return f"{language_name(found)}, not {language_name(expected)}"
