"""The check that a glossary's terms are translated as it says, in any inflected form.

A source term is found by its words' stems. A target term is looked for more loosely, by a *root* of
each word, so that it is found in compounds, and in languages that have no stemmer.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from mttune.language.words import has_stemmer, stems
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import (
    UNSPACED_LETTER,
    WORD,
    ScannedText,
    find_words,
    quoted,
    scan,
)
from mttune.qa_checks.violation import ERROR, WARNING, Span
from mttune.qa_checks.word_forms import forms_of, normalised_letters

# A source word with the term's stem may be this many letters longer or shorter than the term. With
# more, it may be a derived word.
_LONGEST_INFLECTION = 3
_ENGLISH_PLURAL = re.compile("(?:ies|y|es|e|(?<!s)s)$")
# A shorter term may be a part of another word by chance.
_MIN_LENGTH_IN_COMPOUND = 4
# In a term of several words, shorter words are articles and prepositions, which may change.
_MIN_CONTENT_WORD = 4
# The hiragana that inflect a Japanese verb.
_JAPANESE_ENDING = re.compile(r"(?<=[^ぁ-ん])[ぁ-ん]+$")


@dataclass
class _Entry:
    """All that the glossary says about one source term."""

    source: str  # blank if the glossary only forbids a word
    words: list[str]
    targets: list[str] = field(default_factory=list)  # any of them will do
    forbidden: list[str] = field(default_factory=list)


class Term(QaCheck):
    """A term of the glossary is in the source, and its translation is not in the output."""

    name = "term"
    explained_by = ("untranslated", "language")

    def find(self, segment: Segment) -> Iterator[Finding]:
        if not self.context.glossary:
            return
        output = scan(segment.output)
        if segment.has_source:
            required = self._entries_in(scan(segment.source))
        else:
            required = self._entries_that_reference_uses(scan(segment.source))

        for entry, source_span in required:
            if not any(self._has_term(output, target, entry) for target in entry.targets):
                yield self._missing(entry, source_span, output)
            else:
                yield from self._forbidden_terms(entry, output, is_translated=True)
        for entry in self._entries_without_source:
            yield from self._forbidden_terms(entry, output, is_translated=False)

    def _missing(self, entry: _Entry, source_span: Span | None, output: ScannedText) -> Finding:
        """Return the finding that an entry's translation is not in the output."""
        message = f"{quoted(entry.source)} should be translated as {quoted(entry.targets[0])}"
        for forbidden in entry.forbidden:
            if span := self._exact_span(output, forbidden):
                message += f", not {quoted(output.text[slice(*span)])}"
                return Finding(message, ERROR, entry.source, span, source_span)
        return Finding(message, ERROR, entry.source, source_span=source_span)

    def _forbidden_terms(
        self, entry: _Entry, output: ScannedText, is_translated: bool
    ) -> Iterator[Finding]:
        """Report an entry's forbidden terms. Beside the right one, they may mean something else."""
        for forbidden in entry.forbidden:
            is_part_of_target = any(forbidden.lower() in text.lower() for text in entry.targets)
            span = None if is_part_of_target else self._exact_span(output, forbidden)
            if span:
                message = f"{quoted(forbidden)} is forbidden; use {quoted(entry.targets[0])}"
                yield Finding(message, WARNING if is_translated else ERROR, forbidden, span)

    def _entries_in(self, source: ScannedText) -> list[tuple[_Entry, Span | None]]:
        """Return the entries whose term is in a source, each with its span.

        Where terms overlap, the longest wins.
        """
        lang = self.context.source_lang
        found: dict[str, tuple[_Entry, Span | None]] = {}
        position = 0
        while position < len(source.words):
            candidates = self._entries_by_stem.get(_stem(source.lower_words[position], lang), ())
            entry = next((e for e in candidates if _is_at(e.words, source, position, lang)), None)
            if entry is None:
                position += 1
                continue
            span = source.span_of_words(position, position + len(entry.words))
            # Digits and signs are no words, but they are a part of terms such as "C++" or "3D".
            signs = WORD.sub(" ", entry.source).replace("-", " ").split()
            if all(sign in source.text for sign in signs):
                found.setdefault(entry.source, (entry, span))
            position += len(entry.words)
        return list(found.values())

    def _entries_that_reference_uses(
        self, reference: ScannedText
    ) -> list[tuple[_Entry, Span | None]]:
        """Return the entries whose translation is in a reference, if there is no source."""
        stems_used = dict.fromkeys(_stem(word, self.context.lang) for word in reference.lower_words)
        entries = [e for stem in stems_used for e in self._entries_by_target_stem.get(stem, ())]
        return [(e, None) for e in entries if self._exact_span(reference, e.targets[0])]

    def _exact_span(self, text: ScannedText, term: str) -> Span | None:
        """Return where a target term is in a text, with no more change than an ending, or None."""
        words = WORD.findall(term)
        for position in range(len(text.words) if words else 0):
            if _is_at(words, text, position, self.context.lang):
                return text.span_of_words(position, position + len(words))
        return None

    def _has_term(self, output: ScannedText, term: str, entry: _Entry) -> bool:
        """Return whether the output has a target term of an entry, in any form and word order."""
        if term.lower() in output.text.lower() and len(term) >= _MIN_LENGTH_IN_COMPOUND:
            return True
        if UNSPACED_LETTER.search(term):
            root = _JAPANESE_ENDING.sub("", "".join(term.lower().split()))
            return root in "".join(output.text.lower().split())

        lang = self.context.lang
        words = WORD.findall(term.lower())
        if not words:
            return term in output.text
        if max(map(len, words)) > _MIN_CONTENT_WORD:
            words = [word for word in words if len(word) >= _MIN_CONTENT_WORD]
        # The source term may have the same root, but a copy of it is no translation.
        copies = {word.lower() for word in entry.words if word.lower() not in term.lower()}
        output_words = [
            word
            for word in find_words(output.visible.replace("İ", "i").lower())
            if word not in copies
        ]
        text = normalised_letters(" ".join(output_words))
        output_stems = {_stem(word, lang) for word in output_words}
        return all(
            _stem(word, lang) in output_stems or forms_of(word, lang).search(text) for word in words
        )

    @cached_property
    def _entries(self) -> list[_Entry]:
        """The glossary with one entry for each source term, the longest first."""
        entries: dict[tuple[str, str], _Entry] = {}
        for term in self.context.glossary:
            # Terms without a source have nothing in common, so their targets keep them apart.
            key = (term.source.lower(), "" if term.source else term.target)
            entry = entries.setdefault(key, _Entry(term.source, WORD.findall(term.source)))
            entry.targets += [term.target, *term.alternatives]
            if term.replaces:
                entry.forbidden.append(term.replaces)
        return sorted(entries.values(), key=lambda entry: -len(entry.words))

    @cached_property
    def _entries_without_source(self) -> list[_Entry]:
        return [entry for entry in self._entries if not entry.source]

    @cached_property
    def _entries_by_stem(self) -> dict[str, list[_Entry]]:
        """The entries, by the stem of their source term's first word."""
        index = defaultdict(list)
        for entry in self._entries:
            if entry.words:
                index[_stem(entry.words[0].lower(), self.context.source_lang)].append(entry)
        return index

    @cached_property
    def _entries_by_target_stem(self) -> dict[str, list[_Entry]]:
        """The entries that have a source, by the stem of their target term's first word."""
        index = defaultdict(list)
        for entry in self._entries:
            first_word = WORD.search(entry.targets[0].lower())
            if entry.source and first_word:
                index[_stem(first_word.group(), self.context.lang)].append(entry)
        return index


def _is_at(term_words: list[str], text: ScannedText, position: int, lang: str | None) -> bool:
    """Return whether a text has a term's words from `position` on, each with any ending."""
    words = text.words[position : position + len(term_words)]
    if len(words) < len(term_words):
        return False
    for term_word, word in zip(term_words, words, strict=True):
        if term_word.isupper() and len(term_word) > 1 and not word.startswith(term_word):
            return False  # an acronym, such as "IT"
        if not _is_form_of(word.lower(), term_word.lower(), lang):
            return False
    return True


def _is_form_of(word: str, term_word: str, lang: str | None) -> bool:
    """Return whether a word is an inflected form of a term's word, and no other word."""
    if _stem(word, lang) != _stem(term_word, lang):
        return False
    if lang == "en":
        # The English stemmer also joins "customer" with "custom", so only plurals count.
        return _ENGLISH_PLURAL.sub("", word) == _ENGLISH_PLURAL.sub("", term_word)
    return abs(len(word) - len(term_word)) <= _LONGEST_INFLECTION


@lru_cache(maxsize=100_000)
def _stem(word: str, lang: str | None) -> str:
    """Return the stem of a lower-case word. Without a stemmer, only a plural's s is cut off."""
    if lang and has_stemmer(lang):
        return stems([word], lang)[0]
    return word.removesuffix("s")
