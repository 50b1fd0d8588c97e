"""Blocking candidate edits that could change a segment's facts: a negation, a name or a number.

A *candidate edit* is one rewrite at one position of raw output: its *old* tokens would become its
*new* ones. Each earlier candidate of the rewrite was an *opportunity*, and it was *made* where the
post-editor did exactly that. An *uncased* word is in a script without letter case, where a name
cannot be told from a term. docs/applying.md states these rules for users.

A *rewrite* is a rule that was learned from a post-edit. The evidence for it is *strong* if it was
made several times, and at a large share of its opportunities.

The `lexicon` has each token id's text and its *shape*. The shapes below PUNCTUATION are those of
words, and PROTECTED is that of tags, placeholders and the markers at a segment's ends. `models`
holds the token ids of the earlier raw output, sources and post-edits (`edited`), as of the last
*rebuild*, which is the learner's periodic refit.
"""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.rewrites import LONGEST_REWRITE
from mttune.corrections.spelling import is_respelling
from mttune.corrections.text_models import TextModels
from mttune.corrections.token_types import CAPITALISED, PROTECTED, PUNCTUATION, UNCASED, UPPER
from mttune.corrections.tokens import Lexicon
from mttune.corrections.word_lists import (
    NEGATING_PARTS,
    NEGATING_PREFIXES,
    NEGATIONS,
    NUMBER_WORDS,
    UNCASED_NUMBER_WORDS,
    UNCASED_PRONOUNS,
)
from mttune.support.arrays import Bools, Floats

# The evidence for a rewrite is strong if it was made this often, and at this share of its
# opportunities.
_STRONG_COUNT = 5
_STRONG_RATE = 0.75
# A token is common if raw output has it this often, and once for this share of the segments.
_COMMON_COUNT = 5
_COMMON_SHARE = 0.01
# The scores from which a word translates a source word, and translates one that the output lacks.
_MIN_TRANSLATION_PROBABILITY = 0.2
_MIN_UNTRANSLATED_SCORE = 0.5
_SHORTEST_NEGATED_STEM = 4  # letters; a shorter word after a prefix is mostly a coincidence


class RewriteEvidence(NamedTuple):
    """For each candidate, what earlier post-edits say about its rewrite."""

    opportunities: Floats
    times_made: Floats
    source_agrees: Bools  # this source is like those where it was made
    had_source: Bools  # the post-edit in which it was first made had a source


class _SourceSupport(NamedTuple):
    """How well one new word fits the source: a row of `TextModels.source_support`."""

    expected_count: float
    translation_probability: float  # the highest, over the source's words
    untranslated_score: float  # high if it translates a source word that the output leaves out
    count_in_output: float


class _Candidate(NamedTuple):
    """One candidate edit, with its segment and the evidence for it."""

    lexicon: Lexicon
    old: list[int]  # token ids
    new: list[int]
    source: str  # empty if there is none
    output: str
    opens_sentence: bool  # it follows punctuation, protected text or the segment's start
    has_strong_evidence: bool
    had_source: bool  # the post-edit in which its rewrite was first made had a source
    support: list[list[float]]  # for each new token, the fields of `_SourceSupport`


class Safeguard:
    """Checks candidate edits, using the vocabulary of the post-edits at the last rebuild."""

    def __init__(self, models: TextModels, lexicon: Lexicon) -> None:
        """Collect the tokens that are common in raw output, known at all, and seen in sources."""
        self._models = models
        # `search_texts` has one entry for each segment.
        least_count = max(_COMMON_COUNT, _COMMON_SHARE * len(models.search_texts))
        raw_counts = np.bincount(models.raw.ids)
        self._common_tokens = set(np.flatnonzero(raw_counts >= least_count).tolist())

        all_counts = np.bincount(np.hstack([models.raw.ids, models.sources.ids, models.edited.ids]))
        self._known_tokens = set(np.flatnonzero(all_counts).tolist())

        # Uncased words are left out, since Japanese and Chinese share many that are not names.
        source_tokens = np.flatnonzero(np.bincount(models.sources.ids))
        cased_source_tokens = source_tokens[lexicon.shapes[source_tokens] != UNCASED]
        self._source_words = set(lexicon.lower_case_words(cased_source_tokens))

    def allows(
        self, candidates: CandidateEdits, batch: OutputBatch, evidence: RewriteEvidence
    ) -> Bools:
        """Return whether each candidate keeps its segment's negations, names and numbers.

        `batch` is the tokenised raw output that the candidates are in, with its sources.
        """
        # `candidates.new` has LONGEST_REWRITE token ids for each candidate, padded with 0. Score
        # every one of them against its segment's source.
        segments = np.repeat(candidates.segments, LONGEST_REWRITE)
        support = self._models.source_support(segments, candidates.new.ravel(), batch)
        support = support.reshape(len(candidates), LONGEST_REWRITE, len(_SourceSupport._fields))
        # A source that agrees counts as full support, since a word may be too new for the models.
        support = np.maximum(support, evidence.source_agrees[:, None, None])

        left_shapes = batch.lexicon.shapes[batch.text.ids[candidates.firsts - 1]]
        opens_sentence = np.isin(left_shapes, (PUNCTUATION, PROTECTED))
        strong_count = np.maximum(_STRONG_COUNT, _STRONG_RATE * evidence.opportunities)
        has_strong_evidence = evidence.times_made >= strong_count

        allowed = np.zeros(len(candidates), bool)
        for row, segment in enumerate(candidates.segments.tolist()):
            candidate = _Candidate(
                lexicon=batch.lexicon,
                old=list(filter(None, candidates.old[row].tolist())),  # without the padding
                new=list(filter(None, candidates.new[row].tolist())),
                source=batch.sources.texts[segment],
                output=batch.text.texts[segment],
                opens_sentence=opens_sentence[row],
                has_strong_evidence=has_strong_evidence[row],
                had_source=evidence.had_source[row],
                support=support[row].tolist(),
            )
            allowed[row] = self._keeps_facts(candidate)
        return allowed

    def _keeps_facts(self, candidate: _Candidate) -> bool:
        """Return whether one candidate is safe.

        It may not change a numeral, and needs strong evidence to change a negation. Each new word
        that may be a name or a number needs a reason in this segment. A numeral is a character with
        a numeric value, such as 三. NUMBER_WORDS are spelled-out numbers, such as "three".
        """
        lexicon = candidate.lexicon
        old_words = lexicon.lower_case_words(candidate.old)
        new_words = lexicon.lower_case_words(candidate.new)
        if _count_numerals(old_words) != _count_numerals(new_words):
            return False
        if _changes_negation(old_words, new_words) and not candidate.has_strong_evidence:
            return False
        for index, (token, word) in enumerate(zip(candidate.new, new_words, strict=True)):
            opens_sentence = candidate.opens_sentence and index == 0
            is_risky = word in NUMBER_WORDS or self._may_be_name(token, opens_sentence, lexicon)
            if is_risky and not self._is_justified(candidate, index, word, old_words):
                return False
        return True

    def _may_be_name(self, token: int, opens_sentence: bool, lexicon: Lexicon) -> bool:
        """Return whether a token may be a proper name.

        A word with a capital may be, unless it is also known in lower case, and is common or opens
        a sentence. An uncased word may be, unless it is common.
        """
        shape = lexicon.shapes[token]
        is_common = token in self._common_tokens
        if shape in (CAPITALISED, UPPER):
            # A word's key is its text. This is None if the lexicon lacks the lower-case form.
            lower_case_token = lexicon.ids_by_key.get(lexicon.tokens[token].text.lower())
            is_known_in_lower_case = lower_case_token in self._known_tokens
            return not (is_known_in_lower_case and (opens_sentence or is_common))
        return bool(shape == UNCASED and not is_common)

    def _is_justified(
        self, candidate: _Candidate, index: int, word: str, old_words: list[str]
    ) -> bool:
        """Return whether there is a reason to add a word that may be a name or a number.

        `word` is the lower-case text of `candidate.new[index]`. `old_words` are the candidate's old
        tokens, in lower case. A spelled-out number of a script with letter case must occur in the
        source or the output. A possible name may also respell an old word, translate the source,
        or, where no source can be checked, replace a term on strong evidence.
        """
        # The source says something about the rewrite only if that was learned with a source too.
        can_check_source = bool(candidate.source) and candidate.had_source
        if word in UNCASED_NUMBER_WORDS and not can_check_source:
            return False
        if _mentions(candidate.source, word) or _mentions(candidate.output, word):
            return True
        if word in NUMBER_WORDS:
            return False
        # Translators copy such a word from the source, and this source does not have it.
        if word in self._source_words:
            return False
        if is_respelling(word, old_words):
            return True

        lexicon = candidate.lexicon
        replaces_name_or_term = any(
            self._may_be_name(token, candidate.opens_sentence, lexicon) for token in candidate.old
        )
        support = _SourceSupport(*candidate.support[index])
        # A word that translates the source must also replace a name or a term, or fill an omission.
        if candidate.source and support.translation_probability >= _MIN_TRANSLATION_PROBABILITY:
            return replaces_name_or_term or support.untranslated_score >= _MIN_UNTRANSLATED_SCORE
        if can_check_source:
            return False

        # With no source to check, allow only a well-established replacement of one term by another.
        if lexicon.shapes[candidate.new[index]] == UNCASED:
            return candidate.has_strong_evidence and _replaces_content_word(candidate)
        return candidate.has_strong_evidence and replaces_name_or_term


def _mentions(text: str, word: str) -> bool:
    """Return whether `text` has `word` in any case, and not inside a longer Latin word.

    `word` must be in lower case. It may touch any character but the letters a to z, so it is also
    found in a script without spaces.
    """
    lower_case_text = text.lower()
    # The plain search comes first, since the pattern is slow in a long segment that has thousands
    # of candidates.
    first = lower_case_text.find(word)
    if first < 0:
        return False
    whole_word = re.compile(rf"(?<![a-z]){re.escape(word)}(?![a-z])")
    return bool(whole_word.search(lower_case_text, first))


def _replaces_content_word(candidate: _Candidate) -> bool:
    """Return whether an edit removes some words, and none of them is an uncased pronoun or number.

    An uncased word that replaces a pronoun, or is only inserted, is probably a name that is right
    in one segment alone. Punctuation among the old tokens is ignored.
    """
    lexicon = candidate.lexicon
    word_tokens = [token for token in candidate.old if lexicon.shapes[token] < PUNCTUATION]
    words = lexicon.lower_case_words(word_tokens)
    if not words:
        return False
    return UNCASED_PRONOUNS.isdisjoint(words) and UNCASED_NUMBER_WORDS.isdisjoint(words)


def _count_numerals(words: list[str]) -> Counter[str]:
    """Count each character that has a numeric value, such as a Chinese numeral.

    An edit is blocked if these counts differ between its old words and its new ones.
    """
    letters = "".join(words).replace("一", "")  # "one" is also the indefinite article
    return Counter(letter for letter in letters if unicodedata.numeric(letter, None) is not None)


def _changes_negation(old_words: list[str], new_words: list[str]) -> bool:
    """Return whether replacing the old words by the new ones adds or drops a negation.

    The words are in lower case. A negation is a word such as "not", a part of a word such as "n't",
    or a prefix that is added to a word or taken from it.
    """
    return (
        _count_negations(old_words) != _count_negations(new_words)
        or _adds_negating_prefix(old_words, new_words)
        or _adds_negating_prefix(new_words, old_words)
    )


def _count_negations(words: list[str]) -> int:
    """Count the negations that are whole words, and those inside words, such as "n't".

    The words must be in lower case. The lists of negations cover many languages at once.
    """
    whole_words = sum(word in NEGATIONS for word in words)
    return whole_words + len(NEGATING_PARTS.findall(" ".join(words)))


def _adds_negating_prefix(before: list[str], after: list[str]) -> bool:
    """Return whether a word of `after` is a word of `before` with a prefix such as "un".

    The words are in lower case. Very short words of `before` are not tried.
    """
    stems = [word for word in before if len(word) >= _SHORTEST_NEGATED_STEM]
    return any(prefix + stem in after for stem in stems for prefix in NEGATING_PREFIXES)
