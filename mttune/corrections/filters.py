"""Rules that drop candidate edits: first the unpromising ones, and last those that make nonsense.

A *candidate edit* is one rewrite at one position of raw output: its *old* tokens would become its
*new* ones, between a left and a right neighbour. A rewrite was *made* where a post-editor did
exactly that. `features` holds each candidate's counts from earlier post-edits, which
`features/table.py` explains. A function here returns one value for each candidate, unless it says
otherwise.

A *rewrite* is a rule that was learned from a post-edit. A *move* is one that takes a token to
another position, and has that token as both its old and its new one. In a candidate, `firsts:stops`
are the old tokens' positions in `batch.text.ids`, and `old` and `new` are rows of token ids, padded
on the right with 0. Its `edges` are the token ids that meet once it is made: `left` and
`after_left` at its start, and `before_right` and `right` at its end.

A token's *shape* is one of these, in rising order: lower case, capitalised, upper case, a script
without case, punctuation, digits, and protected text or a marker. So shapes below PUNCTUATION are
words. A phrase is *unseen* if no earlier post-edit has it. NEW_AFTER_LEFT and NEW_BEFORE_RIGHT are
the bigrams that the edit creates at its start and at its end.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits, EdgeTokens, edge_tokens
from mttune.corrections.features import table
from mttune.corrections.features.table import BigramFeatures, CountedPhrase, Features
from mttune.corrections.paired_marks import PAIRED_MARK
from mttune.corrections.probability import rough_probabilities
from mttune.corrections.spelling import differ_in_ending, is_respelling
from mttune.corrections.token_types import CAPITALISED, LOWER, PUNCTUATION
from mttune.corrections.tokens import MARGIN, Lexicon
from mttune.language.lm.model import BEGIN
from mttune.support.arrays import Bools, Floats, Ints, Singles

MIN_PROBABILITY = 0.1  # of a change that is proposed
_MIN_ROUGH_PROBABILITY = 0.03  # of a candidate whose costly features are computed
# The decaying count of undoings at which a rewrite is dropped. Two in a row reach it, if nobody
# typed the rewrite in between.
_MAX_UNDONE = 0.8

# A function word, such as an article, makes up more than this share of all tokens.
_FUNCTION_WORD_SHARE = 0.003
_WELL_KNOWN_COUNT = 5  # occurrences, from which the counts for a word are trusted
_LONGEST_SHORT_WORD = 5  # letters

_MIN_CUE = 0.15  # Dice coefficient, from which a source word supports a rewrite
_MIN_OVERLAP = 0.3  # from which a source is like those where the rewrite was made
_MIN_TRANSLATION_PROBABILITY = 0.02  # below this, a word does not translate the source
_MIN_FOR_NEW_ENDING = 3  # times made, before a change of ending is trusted beside new neighbours

# Two words do not go together if they never met, though they would have this often at random.
_MIN_EXPECTED_BIGRAMS = 3
# A word is subject to elision, like "le" or "a", if it came this often before one onset (a vowel or
# a consonant), and at most this share as often before the other.
_MIN_USUAL_ONSETS = 8
_RARE_ONSET_SHARE = 0.03
# A rewrite is trusted beside a new neighbour if post-editors who made it kept its neighbour on that
# side in this share of the cases.
_MIN_KEPT_OF_SHORT_NEIGHBOURS = 0.6
_MIN_KEPT_OF_NEIGHBOURS = 0.3
# A change needs a companion if it was made alone in less than this share of the cases.
_MIN_ALONE_OF_FUNCTION_WORDS = 0.5
_MIN_ALONE = 1 / 3


def is_promising(features: Features, undone: Singles) -> Bools:
    """Return whether each candidate's cheap features make it worth computing the costly ones.

    `undone` is a decaying count of the times that post-editors reverted the rewrite.
    """
    was_made = features[table.TIMES_MADE] > 0
    # The rough probability of being made comes from a logistic model of the cheap features.
    is_plausible = rough_probabilities(features) >= _MIN_ROUGH_PROBABILITY
    # The rewrite's best rate of being made in any one context that this candidate has, such as its
    # left neighbour or its source word.
    has_good_context = features[table.BEST_CONTEXT_RATE] >= MIN_PROBABILITY
    return np.asarray(was_made & (is_plausible | has_good_context) & (undone < _MAX_UNDONE))


def source_agrees(features: Features) -> Bools:
    """Return whether the source has a word that goes with the rewrite, or is like earlier ones.

    A *cue* is a source word that tends to be there when the rewrite is made, and SOURCE_CUE scores
    this source's best one. SOURCE_OVERLAP is the idf-weighted share of this source's words that the
    sources had where the rewrite was made.
    """
    has_cue = features[table.SOURCE_CUE] >= _MIN_CUE
    is_similar = features[table.SOURCE_OVERLAP] >= _MIN_OVERLAP
    return has_cue | is_similar


class Cautions(NamedTuple):
    """For each candidate, the reasons to make it only under stricter conditions."""

    needs_companion: Bools  # it is seldom made without another change nearby, as with agreement
    is_grammar: Bools  # it adds a word or changes a function word, so it needs higher odds


def find_cautions(candidates: CandidateEdits, batch: OutputBatch, features: Features) -> Cautions:
    """Return which candidates should be made only with another change, or only at higher odds.

    A *companion* is a second change nearby that this one depends on, as a new pronoun depends on a
    new form of its verb. A candidate needs one if post-editors seldom made its rewrite alone.
    """
    is_insertion = candidates.old_lengths == 0
    first_token = np.where(is_insertion, candidates.new[:, 0], candidates.old[:, 0])
    is_word = batch.lexicon.shapes[first_token] < PUNCTUATION
    old_is_frequent = _is_function_word(features[table.OLD_COUNT_IN_RAW], features)
    changes_function_word = is_word & (candidates.old_lengths == 1) & old_is_frequent
    adds_word = is_word & is_insertion

    # A new term needs no other change where it is known to follow this word, such as its article.
    has_new_left_bigram = _is_unseen(CountedPhrase.NEW_AFTER_LEFT, features)
    may_need_companion = (features[table.TIMES_MADE] > 1) & (has_new_left_bigram | ~is_word)
    # The share of the times made that must have been alone. With 0, no companion is needed.
    least_alone = np.where(may_need_companion, _MIN_ALONE, 0)
    least_alone = np.where(changes_function_word, _MIN_ALONE_OF_FUNCTION_WORDS, least_alone)
    return Cautions(
        needs_companion=features[table.SHARE_MADE_ALONE] < least_alone,
        is_grammar=changes_function_word | adds_word,
    )


def makes_nonsense(candidates: CandidateEdits, batch: OutputBatch, features: Features) -> Bools:
    """Return whether each candidate would probably make its sentence ungrammatical or wrong."""
    edges = edge_tokens(candidates, batch.text)
    words = _words_around(candidates, batch)
    return (
        _loses_initial_capital(candidates, batch, features, edges)
        | _creates_bad_bigram(candidates, batch, features, edges)
        | _removes_word_without_support(candidates, features, words)
        | _changes_ending_without_support(batch, features, edges, words)
        | _doubles_a_word(candidates, batch, edges, words)
    )


class _EditWords(NamedTuple):
    """One candidate's tokens and the few on either side, as lower-case text."""

    before: list[str]
    old: list[str]
    new: list[str]
    after: list[str]


def _words_around(candidates: CandidateEdits, batch: OutputBatch) -> list[_EditWords]:
    """Return each candidate's old and new words, with MARGIN tokens of context on either side.

    Every segment has MARGIN markers at either end, so near an end the context includes "<s>" or
    "</s>", and never the words of another segment.
    """
    ids = batch.text.ids
    as_words = batch.lexicon.lower_case_words
    firsts = candidates.firsts.tolist()
    stops = candidates.stops.tolist()
    return [
        _EditWords(
            before=as_words(ids[first - MARGIN : first].tolist()),
            old=as_words(ids[first:stop].tolist()),
            new=as_words(filter(None, padded_new)),  # without the padding
            after=as_words(ids[stop : stop + MARGIN].tolist()),
        )
        for first, stop, padded_new in zip(firsts, stops, candidates.new.tolist(), strict=True)
    ]


def _is_unseen(phrase: CountedPhrase, features: Features) -> Bools:
    """Return whether this part of each candidate has never occurred in a post-edit."""
    return np.asarray(features[table.POST_EDIT_COUNT[phrase]] == 0)


def _is_function_word(counts: Floats, features: Features) -> Bools:
    """Return whether words with these counts are frequent enough to be function words.

    `counts` has, for each candidate, how often its word has occurred so far. `features` supplies
    only the number of tokens in all the earlier post-edits.
    """
    share_of_tokens = _FUNCTION_WORD_SHARE * features[table.POST_EDIT_TOKENS]
    return np.asarray(counts > np.maximum(share_of_tokens, _WELL_KNOWN_COUNT))


def _is_short(tokens: Ints, lexicon: Lexicon) -> Bools:
    """Return whether each token id has only a few letters, as an article or a pronoun has.

    The result has a value for each of `tokens`. Any short text counts, punctuation too.
    """
    lengths = np.array([len(lexicon.tokens[token].text) for token in tokens], int)
    return lengths <= _LONGEST_SHORT_WORD


def _loses_initial_capital(
    candidates: CandidateEdits, batch: OutputBatch, features: Features, edges: EdgeTokens
) -> Bools:
    """Return whether each would turn its segment's initial capital into a lower-case start.

    That is allowed if some earlier post-edit starts with the same lower-case word.
    """
    shapes = batch.lexicon.shapes
    starts_segment = edges.left == BEGIN
    had_capital = shapes[batch.text.ids[candidates.firsts]] == CAPITALISED
    gets_lower_case = shapes[edges.after_left] == LOWER
    is_unseen_start = _is_unseen(CountedPhrase.NEW_AFTER_LEFT, features)
    return np.asarray(starts_segment & had_capital & gets_lower_case & is_unseen_start)


def _creates_bad_bigram(
    candidates: CandidateEdits, batch: OutputBatch, features: Features, edges: EdgeTokens
) -> Bools:
    """Return whether each puts two words side by side that never were, and probably cannot be.

    The bigram at each end of the edit is checked. Moves are exempt.
    """
    lexicon = batch.lexicon
    # A quote or a bracket may stand beside any word.
    is_insertion = candidates.old_lengths == 0
    old_is_paired = lexicon.is_paired[batch.text.ids[candidates.firsts]] > 0
    replaces_paired_mark = (candidates.old_lengths == 1) & old_is_paired
    adds_paired_mark = (candidates.new_lengths == 1) & (lexicon.is_paired[edges.after_left] > 0)
    only_encloses = adds_paired_mark & (is_insertion | replaces_paired_mark)

    is_bad_on_left = _is_unseen(CountedPhrase.NEW_AFTER_LEFT, features) & (
        _breaks_elision(table.LEFT_BIGRAM, edges.left, features, lexicon)
        | (_was_expected_at_random(table.LEFT_BIGRAM, features) & ~only_encloses)
        | _breaks_agreement(edges.left, features[table.SHARE_LEFT_NEIGHBOUR_KEPT], lexicon)
    )
    is_bad_on_right = _is_unseen(CountedPhrase.NEW_BEFORE_RIGHT, features) & (
        _breaks_elision(table.RIGHT_BIGRAM, edges.before_right, features, lexicon)
        | (_was_expected_at_random(table.RIGHT_BIGRAM, features) & ~only_encloses)
        | _breaks_agreement(edges.right, features[table.SHARE_RIGHT_NEIGHBOUR_KEPT], lexicon)
    )
    return np.asarray((is_bad_on_left | is_bad_on_right) & ~candidates.is_move)


def _breaks_elision(
    bigram: BigramFeatures, first_words: Ints, features: Features, lexicon: Lexicon
) -> Bools:
    """Return whether a short first word almost never precedes the second word's onset.

    The onset is a vowel or a consonant. This catches "le image" and "a apple". `bigram` names the
    counts for the bigram at one end of the edit, and `first_words` has the token id of that
    bigram's first word.
    """
    # How often the post-edits have the first word before any word with the second word's onset, and
    # before any word with the other onset.
    before_same_onset = features[bigram.same_onset]
    before_other_onset = features[bigram.other_onset]
    is_well_known = before_other_onset >= _MIN_USUAL_ONSETS
    avoids_onset = before_same_onset <= _RARE_ONSET_SHARE * before_other_onset
    return np.asarray(_is_short(first_words, lexicon) & is_well_known & avoids_onset)


def _was_expected_at_random(bigram: BigramFeatures, features: Features) -> Bools:
    """Return whether a bigram's words are so common that, if independent, they would have met.

    `bigram` names the features that count its first and its second word in the post-edits. If the
    bigram is unseen all the same, that suggests that the words do not go together.
    """
    token_count = np.maximum(features[table.POST_EDIT_TOKENS], 1)
    expected_count = features[bigram.first_word] * features[bigram.second_word] / token_count
    return np.asarray(expected_count >= _MIN_EXPECTED_BIGRAMS)


def _breaks_agreement(neighbours: Ints, share_kept: Floats, lexicon: Lexicon) -> Bools:
    """Return whether the neighbour is a word that post-editors would change along with the edit.

    `share_kept` says how often they kept the neighbour on that side when they made the rewrite.
    `neighbours` has the token id of each candidate's neighbour on one side.
    """
    is_short = _is_short(neighbours, lexicon)
    least_kept = np.where(is_short, _MIN_KEPT_OF_SHORT_NEIGHBOURS, _MIN_KEPT_OF_NEIGHBOURS)
    is_lower_or_capitalised = lexicon.shapes[neighbours] <= CAPITALISED
    return np.asarray((share_kept < least_kept) & is_lower_or_capitalised)


def _removes_word_without_support(
    candidates: CandidateEdits, features: Features, words: list[_EditWords]
) -> Bools:
    """Return whether each removes a word on the evidence of a single example, and no more.

    A content word may be replaced if the source supports that. A function word may be replaced, but
    not deleted. A word that is only respelled does not count as removed. A single example means
    that the rewrite was made less than twice. `words` has each candidate's tokens as text.
    """
    is_deletion = candidates.new_lengths == 0
    # New words that are well known must translate this source too: "complete" is not "incomplete".
    new_is_well_known = features[table.POST_EDIT_COUNT[CountedPhrase.NEW]] >= _WELL_KNOWN_COUNT
    # How surely the worst of the new words translates some source word, by IBM Model 1.
    translation_probability = features[table.NEW_SUPPORT.translation_probability]
    is_mistranslation = new_is_well_known & ~is_deletion
    is_mistranslation &= translation_probability < _MIN_TRANSLATION_PROBABILITY
    # That is waived if the source is very like the example's, with twice the usual overlap.
    is_mistranslation &= features[table.SOURCE_OVERLAP] < 2 * _MIN_OVERLAP

    old_count = features[table.POST_EDIT_COUNT[CountedPhrase.OLD]]
    is_content = ~_is_function_word(old_count, features)
    lacks_support = np.where(is_content, is_mistranslation | ~source_agrees(features), is_deletion)
    is_guess: Bools = (features[table.TIMES_MADE] < 2) & lacks_support
    for row in np.flatnonzero(is_guess):
        edit = words[row]
        # A respelling is spelled much like one of the new words, or like them all joined.
        is_guess[row] = any(
            word.isalpha() and not is_respelling(word, edit.new) for word in edit.old
        )
    return is_guess


def _changes_ending_without_support(
    batch: OutputBatch, features: Features, edges: EdgeTokens, words: list[_EditWords]
) -> Bools:
    """Return whether each changes a word's ending on few examples, and beside new neighbours.

    The right ending depends on the neighbours, so a few examples hold only beside the same ones.
    """
    has_few_examples = features[table.TIMES_MADE] < _MIN_FOR_NEW_ENDING
    # A neighbour is new if no post-edit has it beside the new word. The segment's start does not
    # count as new, but a right neighbour that is not a word does.
    left_is_new = _is_unseen(CountedPhrase.NEW_AFTER_LEFT, features) & (edges.left != BEGIN)
    right_is_new = _is_unseen(CountedPhrase.NEW_BEFORE_RIGHT, features)
    right_is_no_word = batch.lexicon.shapes[edges.right] >= PUNCTUATION
    is_guess: Bools = has_few_examples & left_is_new & (right_is_new | right_is_no_word)
    for row in np.flatnonzero(is_guess):
        old = words[row].old
        new = words[row].new
        is_guess[row] = len(old) == len(new) == 1 and differ_in_ending(old[0], new[0])
    return is_guess


def _doubles_a_word(
    candidates: CandidateEdits, batch: OutputBatch, edges: EdgeTokens, words: list[_EditWords]
) -> Bools:
    """Return whether each moves a token next to an equal one, or adds a repetition."""
    ids = batch.text.ids
    targets = candidates.move_targets
    # These two lines matter only for moves. A moved token goes before the position `targets`.
    moved_token = edges.after_left
    lands_beside_equal = (ids[targets - 1] == moved_token) | (ids[targets] == moved_token)
    adds_repetition = np.array([_adds_repetition(edit) for edit in words], bool)
    return np.where(candidates.is_move, lands_beside_equal, adds_repetition)


def _adds_repetition(edit: _EditWords) -> bool:
    """Return whether one edit adds a long word that is already nearby, or makes anything repeat."""
    nearby = edit.before + edit.after
    for word in edit.new:
        if len(word) > _LONGEST_SHORT_WORD and word in nearby and word not in edit.old:
            return True
    repeats_before = _count_repeats(edit.before + edit.old + edit.after)
    repeats_after = _count_repeats(edit.before + edit.new + edit.after)
    return repeats_after > repeats_before


def _count_repeats(words: list[str]) -> int:
    """Count the words and bigrams that directly follow themselves in one list of words.

    The same comma or full stop on both sides of a quote or a bracket counts too. That catches
    `, " ,`, for example.
    """
    bigrams = list(pairwise(words))
    count = sum(first == second for first, second in bigrams)
    # A bigram directly follows itself if it is there again two words later. The shifted lists here
    # and below are shorter, so `zip` cannot be strict.
    count += sum(bigram == later for bigram, later in zip(bigrams, bigrams[2:], strict=False))
    for before, middle, after in zip(words, words[1:], words[2:], strict=False):
        if before == after and before in ",.，。" and PAIRED_MARK.match(middle):
            count += 1
    return count
