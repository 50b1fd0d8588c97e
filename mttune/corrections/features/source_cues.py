"""Features of how far a candidate edit's source resembles the sources where its rewrite was made.

A *candidate edit* is one rewrite at one position of raw output, and was *made* if the post-editor
did exactly that. A *cue* is a source word that tends to be present when the rewrite is made, such
as the source term behind a change of terminology. One table counts how many sources had each word,
and how often each rewrite was made with each word in the source.

A *rewrite* is a learned rule that replaces some tokens by others, or moves one. `stats_pass` holds
a batch's candidates, its sources and the table. While post-edits are being learned it also has
*feedback*, which says which candidates were made. A source is token ids between BEGIN and END
markers, and a missing one has only those. `rows` are indices of the batch's candidates, in
ascending order.
"""

from typing import NamedTuple

import numpy as np

from mttune.corrections.features import table
from mttune.corrections.features.edit_statistics import StatisticsPass
from mttune.corrections.features.table import Features
from mttune.language.lm.model import END
from mttune.support.arrays import Ints, Singles, element_rows, gather_rows, hash_arrays
from mttune.support.tally import TallyUpdates


class _SourceWords(NamedTuple):
    """A row for each distinct lower-case word of each source, in order of segment."""

    segments: Ints
    keys: Ints  # of the word in the table


class _CandidateWordPairs(NamedTuple):
    """A row for each pair of a candidate and a distinct word of its source."""

    starts: Ints  # candidate i has the rows starts[i]:starts[i + 1]
    word_rows: Ints  # the word's row in `_SourceWords`
    segments: Ints
    keys: Ints  # of the rewrite and the word together, in the table


def source_cue_features(stats_pass: StatisticsPass, rows: Ints, times_made: Singles) -> Features:
    """Return the features of the candidates at `rows`, whose rewrites were made `times_made` times.

    Any feedback is counted for all the candidates, and not only for those at `rows`. `times_made`
    and each feature of the result have a value for each of `rows`. All counts are from before the
    candidate's own segment.
    """
    words = _distinct_source_words(stats_pass)
    word_updates = None
    pair_updates = None
    if stats_pass.feedback:
        word_updates = _add_one_to_each(words.segments, words.keys)
        made_rows = np.flatnonzero(stats_pass.feedback.outcomes.made)
        made_pairs = _pair_with_source_words(stats_pass, words, made_rows)
        pair_updates = _add_one_to_each(made_pairs.segments, made_pairs.keys)

    # The following arrays have a value for each pair.
    pairs = _pair_with_source_words(stats_pass, words, rows)
    word_counts = _read_counts(stats_pass, words.segments, words.keys, word_updates)
    sources_with_word = word_counts[pairs.word_rows]
    made_with_word = _read_counts(stats_pass, pairs.segments, pairs.keys, pair_updates)
    # `element_rows` gives each pair's candidate. `times_made` may have been discounted, so keep it
    # from falling below the count with the word.
    made = np.maximum(times_made[element_rows(pairs.starts)], made_with_word)
    share_with_word = made_with_word / np.maximum(made, 1)
    dice = 2 * made_with_word / (made + sources_with_word + 1)
    # A segment's time is the number of post-edits before it.
    source_count = stats_pass.metadata.times[pairs.segments]
    idf = np.log((source_count + 2) / (sources_with_word + 1))

    # Reduce each candidate's pairs to one value.
    firsts = pairs.starts[:-1]
    shared_weight = np.add.reduceat(share_with_word * idf, firsts)
    known_weight = np.add.reduceat(np.where(made_with_word > 0, idf, 0), firsts)
    total_weight = np.add.reduceat(idf, firsts)
    return {
        table.SOURCE_CUE: np.maximum.reduceat(dice, firsts),
        # The highest idf of a word that the source had nearly every time that the rewrite was made.
        table.SOURCE_CUE_WEIGHT: np.maximum.reduceat(share_with_word**2 * idf, firsts),
        table.SOURCE_WORDS_SHARED: shared_weight,
        table.SOURCE_OVERLAP: shared_weight / total_weight,
        # The share of the source's idf in words that were ever there when it was made.
        table.SOURCE_WORDS_KNOWN: known_weight / total_weight,
    }


def _distinct_source_words(stats_pass: StatisticsPass) -> _SourceWords:
    """Return each source's distinct words. BEGIN counts as one, so that no source has none.

    Letter case is ignored, and punctuation marks count as words. With no empty source, `reduceat`
    can be used on each candidate's words.
    """
    sources = stats_pass.batch.sources
    word_hashes = stats_pass.batch.lexicon.lower_case_hashes[sources.ids]
    # A word's hash has 32 bits, so one number can hold both it and its segment.
    packed = sources.segments << 32 | word_hashes
    distinct = np.unique(packed[sources.ids != END])
    return _SourceWords(segments=distinct >> 32, keys=hash_arrays(distinct & 0xFFFFFFFF))


def _pair_with_source_words(
    stats_pass: StatisticsPass, words: _SourceWords, rows: Ints
) -> _CandidateWordPairs:
    """Pair each of the candidates at `rows` with every distinct word of its own source.

    A pair's key is the one under which the table counts how often that rewrite was made with that
    word in the source.
    """
    candidates = stats_pass.candidates
    segment_count = len(stats_pass.metadata.times)
    word_starts = np.searchsorted(words.segments, np.arange(segment_count + 1))
    # List the rows of `words` for each candidate's segment, end to end, and where each list starts.
    word_rows, pair_starts = gather_rows(word_starts, candidates.segments[rows])
    rewrites = candidates.triggers["habit"][rows]  # a hash that ignores the first letter's case
    return _CandidateWordPairs(
        starts=pair_starts,
        word_rows=word_rows,
        segments=words.segments[word_rows],
        keys=hash_arrays(rewrites[element_rows(pair_starts)], words.keys[word_rows]),
    )


def _read_counts(
    stats_pass: StatisticsPass, segments: Ints, keys: Ints, updates: TallyUpdates | None
) -> Singles:
    """Return the count under each key as it was before its segment, and apply any `updates`.

    `keys` is one-dimensional, and `segments` has each key's segment, in ascending order. An unknown
    key gives 0.
    """
    tally = stats_pass.statistics.source_cues
    sums = stats_pass.read_and_update(tally, segments, keys[:, None], updates)
    return np.asarray(sums[0, 0])  # each row has one key, and the table has one column


def _add_one_to_each(segments: Ints, keys: Ints) -> TallyUpdates:
    """Return the updates that add 1 to the count under each key, after that key's segment.

    `segments` has each key's segment. The table applies a segment's updates once it has read that
    segment's counts, so only later segments see them.
    """
    return TallyUpdates(segments, keys[:, None], np.ones((len(keys), 1)))
