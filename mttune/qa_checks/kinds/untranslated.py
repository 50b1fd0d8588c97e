"""The check for source text that was copied in place of a translation.

Names, code and words such as "OK" may be copied. So each copied word counts as *evidence* by how
surely it needed translating. The test set shows that best: a word is *kept* in a segment if the
usual translation has it too.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

from mttune.language.words import FUNCTION_WORDS
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.context import OWN_WORD_SHARE
from mttune.qa_checks.language_id import can_identify, fits_best
from mttune.qa_checks.scanned_text import UNSPACED_LETTER, ScannedText, quoted, scan
from mttune.qa_checks.scripts import LATIN, script_of
from mttune.qa_checks.violation import ERROR, WARNING, Span

# The evidence that makes an error of a copy of the whole source, and of a part of it. Half as much
# makes a warning. An unknown word in lower case counts 1.
_WHOLE_EVIDENCE = 3.0
_PART_EVIDENCE = 8.0
# A copied sentence has this many words, and any other copied part so many in lower case.
_MIN_SENTENCE_WORDS = 3
_MIN_LOWER_CASE_WORDS = 4
# A word that is seldom kept counts this much for each segment that translates it, up to a limit.
_EVIDENCE_PER_USE = 0.75
_MOST_EVIDENCE = 3.0
# A function word counts this much at least, and so does a word in a script that is out of place.
_FOREIGN_EVIDENCE = 1.5
# The shares of a word's segments below which it is seldom kept, and above which it is a name.
_SELDOM_KEPT = 0.15
_OFTEN_KEPT = 0.4

# The language of fewer words is a guess.
_MIN_IDENTIFIABLE_WORDS = 4

_LONGEST_ACRONYM = 4  # letters
# Common words of English interfaces, which other languages hardly ever borrow.
_NEVER_BORROWED_TEXT = """
    add again back cancel change choose close confirm continue create delete done failed finish
    loading please previous remove rename retry save saved saving send settings sign submit thanks
    try undo welcome yes
"""
_NEVER_BORROWED = frozenset(_NEVER_BORROWED_TEXT.split())

# Two to five words without capitals or punctuation, as in a shell command.
_BARE_WORDS = re.compile(r"[a-z]+(?: [-a-z0-9./_=]+){1,4}")
_CODE_OR_FILLER = re.compile(
    r"[=()].*;\s*$|^\s*[$#>] ?[a-z]|\bSELECT\b.*\bFROM\b"
    r"|[Ll]orem ipsum|[Aa]ll [Rr]ights [Rr]eserved"
    r"|^(?:日本語|中文|[简繁][体體]中文|한국어|ไทย)$"  # as in a menu of languages
)
_BEFORE_SENTENCE = re.compile(r"(?:[.!?।؟]\s+|[。！？，]\s*|\{(?:# )?)$")
_AFTER_SENTENCE = re.compile(r"[.!?](?!\S)|[.!?]?\}")
_SENTENCE_END = re.compile(r"[.!?。！？]\W*$")
# Titles and quotations often stay in their own language.
_QUOTATION = re.compile(
    r"""["“„«「『‘][^"“”„«»「」『』‘]{1,300}["”“»」』’]|(?<!\w)'[^']{1,300}'(?!\w)"""
    r"|[(（][^()（）]{1,300}[)）]|<(i|em|cite|q)\b.{1,300}?</\1>"
)


class Untranslated(QaCheck):
    """The output copies the source, or a long stretch of it."""

    name = "untranslated"

    def find(self, segment: Segment) -> Iterator[Finding]:
        source = scan(segment.source)
        output = scan(segment.output)
        shared = sum(word in source.word_set for word in output.lower_words)
        if not shared or not segment.has_source:
            return
        is_whole_copy = len(output.words) - shared <= OWN_WORD_SHARE * len(output.words)
        if not is_whole_copy and shared < _MIN_SENTENCE_WORDS:
            return
        if self.context.is_monolingual:
            return

        # What a reference keeps may stay.
        kept = {word for text in segment.references for word in scan(text).word_set}
        if is_whole_copy:
            yield from self._whole_copy(segment, kept)
        else:
            yield from self._copied_part(source, output, kept)

    def _whole_copy(self, segment: Segment, kept: set[str]) -> Iterator[Finding]:
        """Report an output whose words are nearly all the source's, if they needed translating."""
        output = scan(segment.output)
        source = scan(segment.source)
        # The source's capitals show which words are names, whatever the output made of them.
        as_in_source = dict(zip(source.lower_words, source.words, strict=True))
        words = [as_in_source[word] for word in sorted((output.word_set & source.word_set) - kept)]
        evidence = sum(map(self._evidence, words))
        if not evidence:
            return

        if _SENTENCE_END.search(output.prose):
            evidence += 1
        if segment.references:
            evidence += 1  # a translator did translate these words
        if output.words[0].istitle() and output.words[-1].islower():
            evidence += 1  # it is written like a sentence, and not like a name or a command
        if evidence < _WHOLE_EVIDENCE / 2:
            return

        is_sure = evidence >= _WHOLE_EVIDENCE and not self._may_stay(output, source)
        span = output.span_of_words(0, len(output.words))
        message = "the source is not translated"
        yield Finding(message, ERROR if is_sure else WARNING, span=span, is_total=True)

    def _may_stay(self, copy: ScannedText, source: ScannedText) -> bool:
        """Return whether a copy may be a name, code or filler, or is in the target language."""
        # Capitals that the source lacks show that it was made a name on purpose.
        if any(map(str.islower, source.words)) and all(map(str.istitle, copy.words)):
            return True
        if _CODE_OR_FILLER.search(copy.visible) or self._may_be_command(copy):
            return True
        lang = self.context.lang
        if len(copy.words) < _MIN_IDENTIFIABLE_WORDS or lang is None or not can_identify(lang):
            return False
        # A source may be in the target language already. Han letters do not show which it is.
        return not UNSPACED_LETTER.search(copy.prose) and fits_best(copy.prose, lang)

    def _may_be_command(self, copy: ScannedText) -> bool:
        """Return whether a text is a few bare words, of which the first is never translated."""
        if not _BARE_WORDS.fullmatch(copy.text) or not copy.word_set.isdisjoint(FUNCTION_WORDS):
            return False
        uses, times_kept = self._word_counts
        return uses[copy.lower_words[0]] == times_kept[copy.lower_words[0]]

    def _copied_part(
        self, source: ScannedText, output: ScannedText, kept: set[str]
    ) -> Iterator[Finding]:
        """Report the copied run of words that most surely needed translating, if any did."""
        best_evidence = 0.0
        best_span = (0, 0)
        for first, stop in _copied_runs(source, output):
            words = [word for word in output.words[first:stop] if word.lower() not in kept]
            # A title has capitals, so only the other words show that this is running text.
            words = [word for word in words if word == word.lower()]
            evidence = sum(map(self._evidence, words))
            if len(words) < _MIN_LOWER_CASE_WORDS:
                evidence = 0
            span = output.span_of_words(first, stop)
            if _is_whole_sentence(output.text, span):
                evidence = max(evidence, self._sentence_evidence(output.words[first:stop], kept))
            if evidence > best_evidence:
                best_evidence = evidence
                best_span = span
        if best_evidence < _PART_EVIDENCE / 2:
            return

        is_sure = best_evidence >= _PART_EVIDENCE and not _is_quotation(output.text, best_span)
        copied = quoted(output.text[slice(*best_span)])
        message = f"a part of the source is not translated: {copied}"
        yield Finding(message, ERROR if is_sure else WARNING, subject="part", span=best_span)

    def _sentence_evidence(self, words: list[str], kept: set[str]) -> float:
        """Return the evidence against a copied sentence, which needs less than another part."""
        if _CODE_OR_FILLER.search(" ".join(words)) or not any(map(str.islower, words)):
            return 0.0
        evidence = sum(self._evidence(word) for word in words if word.lower() not in kept)
        return evidence * _PART_EVIDENCE / _WHOLE_EVIDENCE

    def _evidence(self, word: str) -> float:
        """Return how surely a copied word needed translating, from 0 to `_MOST_EVIDENCE`."""
        script = script_of(word[0])
        is_foreign = script != LATIN and script not in self.context.scripts
        if UNSPACED_LETTER.match(word):
            # Japanese and Chinese share many words, so only a foreign script counts.
            if not is_foreign:
                return 0.0
            # Hiragana write Japanese grammar, and hardly ever a name.
            return _MOST_EVIDENCE if "ぁ" <= word <= "ん" else _FOREIGN_EVIDENCE
        if len(word) == 1 or (word.isupper() and len(word) <= _LONGEST_ACRONYM):
            return 0.0  # a variable, or an acronym

        uses, times_kept = self._word_counts
        lower_word = word.lower()
        # One segment shows nothing, since it may be the very one that is being checked.
        if times_kept[lower_word] > max(_OFTEN_KEPT * uses[lower_word], 1):
            return 0.0
        evidence = 0.0
        if times_kept[lower_word] <= _SELDOM_KEPT * uses[lower_word]:
            evidence = min(_EVIDENCE_PER_USE * uses[lower_word], _MOST_EVIDENCE)
        if lower_word in _NEVER_BORROWED:
            return _MOST_EVIDENCE
        if is_foreign or lower_word in FUNCTION_WORDS:
            return max(evidence, _FOREIGN_EVIDENCE)
        if word == lower_word:
            return max(evidence, 1.0)
        return evidence

    @cached_property
    def _word_counts(self) -> tuple[Counter[str], Counter[str]]:
        """For each source word, how many translated segments have it, and how many keep it."""
        uses: Counter[str] = Counter()
        times_kept: Counter[str] = Counter()
        for pair in self.context.sample:
            if not pair.is_copy:
                uses.update(pair.source.word_set)
                times_kept.update(pair.source.word_set & pair.translation.word_set)
        return uses, times_kept


def _copied_runs(source: ScannedText, output: ScannedText) -> Iterator[tuple[int, int]]:
    """Yield the first and stop index of each long run of output words that the source has too."""
    source_pairs = set(pairwise(source.lower_words))
    first = 0
    # The pair with "" ends the last run.
    for stop, pair in enumerate(pairwise([*output.lower_words, ""]), 1):
        if pair not in source_pairs:
            if stop - first >= _MIN_SENTENCE_WORDS:
                yield first, stop
            first = stop


def _is_whole_sentence(text: str, span: Span) -> bool:
    """Return whether a span is a sentence of a text, or the end of a branch of a message."""
    start, end = span
    starts_sentence = _BEFORE_SENTENCE.search(text[max(start - 8, 0) : start]) or start == 0
    return bool(starts_sentence and _AFTER_SENTENCE.match(text, end))


def _is_quotation(text: str, span: Span) -> bool:
    """Return whether most of a span is inside quotes, brackets or italics."""
    start, end = span
    inside = sum(
        max(min(end, match.end()) - max(start, match.start()), 0)
        for match in _QUOTATION.finditer(text)
    )
    return 2 * inside > end - start
