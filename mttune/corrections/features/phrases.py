"""Features of how often a candidate edit's words have occurred in raw output and in post-edits.

A *candidate edit* would replace its *old* tokens by its *new* ones, between a left and a right
neighbour. One table counts every n-gram of up to three tokens, under a hash of its ids padded with
0. It also counts each n-gram in each document, and each word followed by each *onset* (a vowel or a
consonant), which shows where a word is elided.

A candidate is one possible correction of raw MT output, at the token positions `firsts:stops`. Its
*edges* are the token ids that meet once it is made: `left` and `after_left` at its start, and
`before_right` and `right` at its end. An insertion has no old tokens, so a neighbouring token, its
*anchor*, is counted instead. Each segment has several BEGIN markers before it and END markers after
it.

`stats_pass` holds a batch's candidates and the table. While post-edits are being learned it also
has *feedback*, whose `edited` is their tokens. Its `metadata.docs` has a hash of each segment's
document.
"""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import edge_tokens
from mttune.corrections.features import table
from mttune.corrections.features.edit_statistics import StatisticsPass, hash_phrases
from mttune.corrections.features.table import BigramFeatures, CountedPhrase, Features
from mttune.corrections.token_types import CONSONANT, UNKNOWN_ONSET, VOWEL
from mttune.corrections.tokens import TokenisedText
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Ints, Singles, hash_arrays
from mttune.support.tally import TallyUpdates

_ANY_TOKEN = 1  # the key under which all tokens are counted
_IMPOSSIBLE_ONSET = -1  # no word has it, so its count is always 0


class _PhraseCounts(NamedTuple):
    """The table's four columns, each with a count for every candidate."""

    in_raw: Singles
    in_post_edits: Singles
    recently_in_raw: Singles
    recently_in_post_edits: Singles


def phrase_features(stats_pass: StatisticsPass, anchors: Ints) -> Features:
    """Return the counts of each candidate's phrases, and count the n-grams of any feedback.

    The result maps each feature's name to a value for each candidate. Besides the counts in the
    post-edits, it has their ratios to those in raw output. `anchors` has each insertion's anchor,
    and 0 for any other edit.
    """
    keys_by_feature = _lookup_keys(stats_pass, anchors)
    keys = np.column_stack(list(keys_by_feature.values()))
    updates = None
    if stats_pass.feedback:
        updates = _count_updates(stats_pass, stats_pass.feedback.edited)
    segments = stats_pass.candidates.segments
    # These are the counts from before each candidate's segment, as (keys, columns, candidates).
    sums = stats_pass.read_and_update(stats_pass.statistics.phrases, segments, keys, updates)
    counts_by_feature = {
        name: _PhraseCounts(*columns) for name, columns in zip(keys_by_feature, sums, strict=True)
    }

    features = {name: counts.in_post_edits for name, counts in counts_by_feature.items()}
    # The added constants smooth ratios of small counts.
    for phrase, name in table.COUNT_RATIO.items():
        counts = counts_by_feature[table.POST_EDIT_COUNT[phrase]]
        features[name] = (counts.in_post_edits + 0.5) / (counts.in_raw + 0.5)
    for phrase, name in table.RECENT_COUNT_RATIO.items():
        counts = counts_by_feature[table.POST_EDIT_COUNT[phrase]]
        features[name] = (counts.recently_in_post_edits + 0.2) / (counts.recently_in_raw + 0.2)
    old_counts = counts_by_feature[table.POST_EDIT_COUNT[CountedPhrase.OLD]]
    features[table.OLD_COUNT_IN_RAW] = old_counts.in_raw
    return features


def _lookup_keys(stats_pass: StatisticsPass, anchors: Ints) -> dict[str, Ints]:
    """Return, for each feature that is a count in the post-edits, every candidate's key for it.

    The keys must be hashed just as `_keys_at_each_position` hashes what it counts. `anchors` has
    each insertion's anchor, and 0 for any other edit.
    """
    candidates = stats_pass.candidates
    text = stats_pass.batch.text
    edges = edge_tokens(candidates, text)
    docs = stats_pass.metadata.docs[candidates.segments]
    # `hash_phrases` takes only a phrase's first three tokens, the longest n-gram that is counted.
    old = hash_phrases(candidates.old, anchors)
    new = hash_phrases(candidates.new)
    phrase_keys = {
        CountedPhrase.OLD: old,
        CountedPhrase.NEW: new,
        CountedPhrase.OLD_AFTER_LEFT: hash_arrays(edges.left, text.ids[candidates.firsts], 0),
        CountedPhrase.OLD_BEFORE_RIGHT: hash_arrays(text.ids[candidates.stops - 1], edges.right, 0),
        CountedPhrase.NEW_AFTER_LEFT: hash_arrays(edges.left, edges.after_left, 0),
        CountedPhrase.NEW_BEFORE_RIGHT: hash_arrays(edges.before_right, edges.right, 0),
        CountedPhrase.OLD_IN_DOCUMENT: hash_arrays(old, docs),
        CountedPhrase.NEW_IN_DOCUMENT: hash_arrays(new, docs),
    }
    onsets = stats_pass.batch.lexicon.onsets
    keys = {table.POST_EDIT_COUNT[phrase]: key for phrase, key in phrase_keys.items()}
    keys |= _bigram_keys(table.LEFT_BIGRAM, edges.left, edges.after_left, onsets)
    keys |= _bigram_keys(table.RIGHT_BIGRAM, edges.before_right, edges.right, onsets)
    keys[table.POST_EDIT_TOKENS] = np.full(len(candidates), _ANY_TOKEN)
    return keys


def _bigram_keys(names: BigramFeatures, first: Ints, second: Ints, onsets: Ints) -> dict[str, Ints]:
    """Return, by feature, the keys for the two tokens that each edit makes adjacent at one end.

    `onsets` gives the onset of every token id. `first` and `second` are the two tokens' ids, and
    `names` has the four features' names. They count each token alone, and the first before any word
    with the second's onset or with the other onset. A large difference between the last two shows
    elision, as in "a" and "an".
    """
    onset = onsets[second]
    other_onset = np.where(onset == VOWEL, CONSONANT, VOWEL)
    other_onset = np.where(onset == UNKNOWN_ONSET, _IMPOSSIBLE_ONSET, other_onset)
    return {
        names.first_word: hash_arrays(first, 0, 0),
        names.second_word: hash_arrays(second, 0, 0),
        names.same_onset: hash_arrays(first, onset),
        names.other_onset: hash_arrays(first, other_onset),
    }


def _count_updates(stats_pass: StatisticsPass, edited: TokenisedText) -> TallyUpdates:
    """Return the updates that count every n-gram of the raw output and of its post-edits.

    `edited` has the post-edits of the batch's segments. Each row of the updates is one token
    position, and adds 1 under each of its keys to the columns for its own side.
    """
    raw_segments, raw_keys = _keys_at_each_position(stats_pass.batch.text, stats_pass)
    edited_segments, edited_keys = _keys_at_each_position(edited, stats_pass)
    segments = np.concatenate([raw_segments, edited_segments])
    keys = np.concatenate([raw_keys, edited_keys])
    is_raw = np.arange(len(segments)) < len(raw_segments)
    increments = np.column_stack([is_raw, ~is_raw, is_raw, ~is_raw])  # as in `_PhraseCounts`

    order = np.argsort(segments, kind="stable")  # updates must be in order of segment
    return TallyUpdates(segments[order], keys[order], increments[order])


def _keys_at_each_position(text: TokenisedText, stats_pass: StatisticsPass) -> tuple[Ints, Ints]:
    """Return each position's segment, and a row of the keys of all that is counted there.

    `text` is the batch's raw output or its post-edits. The eight keys are for the 1-, 2- and 3-gram
    that start there, the same three in the document, the word with the next one's onset, and the
    total of all tokens.
    """
    # Of the markers around a segment, only the last BEGIN starts an n-gram.
    positions = np.flatnonzero((text.ids[:-2] != END) & (text.ids[1:-1] != BEGIN))
    segments = text.segments[positions]
    first = text.ids[positions]
    second = text.ids[positions + 1]
    third = text.ids[positions + 2]

    n_grams = [
        hash_arrays(first, 0, 0),
        hash_arrays(first, second, 0),
        hash_arrays(first, second, third),
    ]
    docs = stats_pass.metadata.docs[segments]
    n_grams_in_document = [hash_arrays(key, docs) for key in n_grams]
    word_and_next_onset = hash_arrays(first, stats_pass.batch.lexicon.onsets[second])
    any_token = np.full(len(positions), _ANY_TOKEN)
    keys = np.column_stack([*n_grams, *n_grams_in_document, word_and_next_onset, any_token])
    return segments, keys
