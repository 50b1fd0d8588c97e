"""Ruling out candidate edits: first the unpromising, and at the end those that would make nonsense."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates, Edges, edges_of
from mttune.corrections.features import table
from mttune.corrections.features.table import Features, Joint, Phrase
from mttune.corrections.probability import first_estimate
from mttune.corrections.rewrites import is_other_ending, respells
from mttune.corrections.tokens import CAPITAL, LOWER, MARGIN, MARK, PAIRED_MARK, Lexicon
from mttune.language.lm.model import BEGIN
from mttune.support.arrays import Bools, Floats, Ints, Singles

WORTH_PROPOSING = 0.1  # the least probability of a proposed change
_WORTH_DESCRIBING = 0.03  # the least first estimate of that
_UNDONE = 0.8  # on the record's scale: twice running, with nothing typed in between

_GRAMMAR_SHARE = 0.003  # of all tokens: a commoner word carries little content
_WELL_KNOWN = 5  # occurrences in the post-edits
_LONGEST_SMALL_WORD = 5  # letters

_CUE_OF_A_TERM = 0.15  # Dice's coefficient of a source word with a rewrite
_SIMILAR_SOURCE = 0.3  # overlap with the sources where a rewrite was made
_NO_TRANSLATION = 0.02  # a word that is less likely does not translate the source
_FEWEST_FOR_A_FORM = 3  # examples, before a word's new form is trusted beside new neighbours

# Two words that would have met this often by chance alone, and never did, do not go together.
_JOINTS_EXPECTED = 3
# A word is elided, like "le" or "a", if it has stood this often before the other onset,
_FEWEST_ONSETS = 8
_RARE_ONSET = 0.03  # and at most this share as often before this one
# A new neighbour is trusted if the post-editors kept the neighbour in this share of the rewrite's uses.
_SHARE_KEPT_OF_SMALL_WORDS = 0.6
_SHARE_KEPT = 0.3
# A change needs a companion if it was made alone in less than this share of its uses.
_SHARE_ALONE_OF_SMALL_WORDS = 0.5
_SHARE_ALONE = 1 / 3


def is_promising(features: Features, undone: Singles) -> Bools:
    """Return whether each candidate's track record makes it worth the costly features."""
    is_plausible = first_estimate(features) >= _WORTH_DESCRIBING
    has_good_context = features[table.BEST_CONTEXT] >= WORTH_PROPOSING
    return np.asarray(
        (features[table.MADE] > 0) & (is_plausible | has_good_context) & (undone < _UNDONE)
    )


def source_agrees(features: Features) -> Bools:
    """Return whether the source has a word that goes with the rewrite, or is like those that had it."""
    return (features[table.SOURCE_CUE] >= _CUE_OF_A_TERM) | (
        features[table.SOURCE_OVERLAP] >= _SIMILAR_SOURCE
    )


class Cautions(NamedTuple):
    is_linked: Bools  # it is seldom made without another change nearby
    is_grammar: Bools  # it adds a word, or changes a small one


def cautions(candidates: Candidates, batch: Batch, features: Features) -> Cautions:
    """Return which candidates a draft should take only with a companion, or only at higher odds."""
    first_token = np.where(candidates.old[:, 0], candidates.old[:, 0], candidates.new[:, 0])
    is_word = batch.lexicon["shape"][first_token] < MARK
    is_small = (
        is_word & (candidates.old_lengths == 1) & _is_grammar_word(features[table.MET], features)
    )
    adds_word = is_word & (candidates.old_lengths == 0)

    # A term needs no other change where its article is right already.
    is_in_doubt = (features[table.MADE] > 1) & (
        _is_unseen(Phrase.NEW_AFTER_LEFT, features) | ~is_word
    )
    least_alone = np.where(is_small, _SHARE_ALONE_OF_SMALL_WORDS, _SHARE_ALONE * is_in_doubt)
    return Cautions(
        is_linked=features[table.SHARE_MADE_ALONE] < least_alone, is_grammar=is_small | adds_word
    )


def makes_nonsense(candidates: Candidates, batch: Batch, features: Features) -> Bools:
    """Return whether each candidate seems to spoil its sentence."""
    edges = edges_of(candidates, batch.text)
    words = _words_at(candidates, batch)
    return (
        _loses_capital(candidates, batch, features, edges)
        | _spoils_joints(candidates, batch, features, edges)
        | _guesses_content(candidates, features, words)
        | _guesses_form(batch, features, edges, words)
        | _doubles_a_word(candidates, batch, edges, words)
    )


class _Words(NamedTuple):
    """One candidate's tokens and those around it, in lower case."""

    before: list[str]
    old: list[str]
    new: list[str]
    after: list[str]


def _words_at(candidates: Candidates, batch: Batch) -> list[_Words]:
    ids = batch.text.ids
    spelled = batch.lexicon.lower_case_words
    spans = zip(
        candidates.firsts.tolist(), candidates.stops.tolist(), candidates.new.tolist(), strict=True
    )
    return [
        _Words(
            before=spelled(ids[first - MARGIN : first].tolist()),
            old=spelled(ids[first:stop].tolist()),
            new=spelled(filter(None, new)),
            after=spelled(ids[stop : stop + MARGIN].tolist()),
        )
        for first, stop, new in spans
    ]


def _is_unseen(phrase: Phrase, features: Features) -> Bools:
    return np.asarray(features[table.COUNT[phrase]] == 0)


def _is_grammar_word(counts: Floats, features: Features) -> Bools:
    return np.asarray(counts > np.maximum(_GRAMMAR_SHARE * features[table.TOKENS], _WELL_KNOWN))


def _are_small(tokens: Ints, lexicon: Lexicon) -> Bools:
    return np.array(
        [len(lexicon.tokens[token].text) <= _LONGEST_SMALL_WORD for token in tokens], bool
    )


def _loses_capital(candidates: Candidates, batch: Batch, features: Features, edges: Edges) -> Bools:
    shapes = batch.lexicon["shape"]
    had_capital = (edges.left == BEGIN) & (shapes[batch.text.ids[candidates.firsts]] == CAPITAL)
    gets_lower_case = shapes[edges.after_left] == LOWER
    return np.asarray(had_capital & gets_lower_case & _is_unseen(Phrase.NEW_AFTER_LEFT, features))


def _spoils_joints(candidates: Candidates, batch: Batch, features: Features, edges: Edges) -> Bools:
    """Return whether each puts two words side by side that never were, and for a reason."""
    lexicon = batch.lexicon
    # A quote may stand beside any word.
    replaces_quote = (candidates.old_lengths == 1) & (
        lexicon["is_paired"][batch.text.ids[candidates.firsts]] > 0
    )
    adds_quote = (candidates.new_lengths == 1) & (lexicon["is_paired"][edges.after_left] > 0)
    only_encloses = ((candidates.old_lengths == 0) | replaces_quote) & adds_quote

    def is_bad(joint: Joint, first_word: Ints, neighbour: Ints, share_kept: Floats) -> Bools:
        other_onsets = features[joint.other_onset]
        avoids_onset = (other_onsets >= _FEWEST_ONSETS) & (
            features[joint.onset] <= _RARE_ONSET * other_onsets
        )
        breaks_elision = _are_small(first_word, lexicon) & avoids_onset

        expected = (
            features[joint.first_word]
            * features[joint.second_word]
            / np.maximum(features[table.TOKENS], 1)
        )
        is_stray = (expected >= _JOINTS_EXPECTED) & ~only_encloses

        least_kept = np.where(
            _are_small(neighbour, lexicon), _SHARE_KEPT_OF_SMALL_WORDS, _SHARE_KEPT
        )
        loses_agreement = (share_kept < least_kept) & (lexicon["shape"][neighbour] <= CAPITAL)
        return np.asarray(breaks_elision | is_stray | loses_agreement)

    on_left = is_bad(table.LEFT_JOINT, edges.left, edges.left, features[table.SHARE_LEFT_KEPT])
    on_left &= _is_unseen(Phrase.NEW_AFTER_LEFT, features)
    on_right = is_bad(
        table.RIGHT_JOINT, edges.before_right, edges.right, features[table.SHARE_RIGHT_KEPT]
    )
    on_right &= _is_unseen(Phrase.NEW_BEFORE_RIGHT, features)
    return (on_left | on_right) & ~candidates.is_move


def _guesses_content(candidates: Candidates, features: Features, words: list[_Words]) -> Bools:
    """Return whether each removes a word on one example, without support from the source."""
    # A word that is well known must translate this source too: "complete" is not "incomplete".
    is_foreign = (features[table.COUNT[Phrase.NEW]] >= _WELL_KNOWN) & (candidates.new_lengths > 0)
    is_foreign &= features[table.NEW_SUPPORT.translates] < _NO_TRANSLATION
    is_foreign &= features[table.SOURCE_OVERLAP] < 2 * _SIMILAR_SOURCE

    is_content = ~_is_grammar_word(features[table.COUNT[Phrase.OLD]], features)
    is_unsupported = np.where(
        is_content, is_foreign | ~source_agrees(features), candidates.new_lengths == 0
    )
    is_guess: Bools = (features[table.MADE] < 2) & is_unsupported
    for row in np.flatnonzero(is_guess):
        is_guess[row] = any(
            word.isalpha() and not respells(word, words[row].new) for word in words[row].old
        )
    return is_guess


def _guesses_form(batch: Batch, features: Features, edges: Edges, words: list[_Words]) -> Bools:
    """Return whether each changes a word's ending on few examples, which hold only beside the same neighbours."""
    has_new_left = _is_unseen(Phrase.NEW_AFTER_LEFT, features) & (edges.left != BEGIN)
    has_no_known_right = _is_unseen(Phrase.NEW_BEFORE_RIGHT, features) | (
        batch.lexicon["shape"][edges.right] >= MARK
    )
    is_guess: Bools = (
        (features[table.MADE] < _FEWEST_FOR_A_FORM) & has_new_left & has_no_known_right
    )
    for row in np.flatnonzero(is_guess):
        old = words[row].old
        new = words[row].new
        is_guess[row] = len(old) == len(new) == 1 and is_other_ending(old[0], new[0])
    return is_guess


def _doubles_a_word(
    candidates: Candidates, batch: Batch, edges: Edges, words: list[_Words]
) -> Bools:
    ids = batch.text.ids
    moved = edges.after_left
    lands_by_its_twin = (ids[candidates.targets - 1] == moved) | (ids[candidates.targets] == moved)
    echoes = np.array([_echoes(own) for own in words], bool)
    return np.where(candidates.is_move, lands_by_its_twin, echoes)


def _echoes(words: _Words) -> bool:
    """Return whether an edit adds a long word that stands nearby already, or makes anything follow itself."""
    nearby = words.before + words.after
    if any(
        len(word) > _LONGEST_SMALL_WORD and word in nearby and word not in words.old
        for word in words.new
    ):
        return True
    return _repeats(words.before + words.new + words.after) > _repeats(
        words.before + words.old + words.after
    )


def _repeats(words: list[str]) -> int:
    """Count the words and word pairs that follow themselves, and the commas and stops on both sides of a quote."""
    pairs = list(pairwise(words))
    count = sum(first == second for first, second in pairs)
    count += sum(pair == later for pair, later in zip(pairs, pairs[2:], strict=False))
    for (before, middle), (_, after) in pairwise(pairs):
        if before == after and before in ",.，。" and PAIRED_MARK.match(middle):
            count += 1
    return count
