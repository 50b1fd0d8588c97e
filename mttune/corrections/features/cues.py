"""Features of how far this source has the words that were there whenever the rewrite was made."""

from typing import NamedTuple

import numpy as np

from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.features.track_record import Reading
from mttune.language.lm.model import END
from mttune.support.arrays import Ints, Singles, gather_rows, mixed, owners_of
from mttune.support.tally import News


class _SourceWords(NamedTuple):
    """Each source's distinct words, in lower case. The opening marker is one, so no source has none."""

    segments: Ints
    keys: Ints


class _Pairs(NamedTuple):
    """Some candidates, each paired with every word of its source."""

    starts: Ints  # of each candidate's pairs
    words: Ints  # rows of `_SourceWords`
    segments: Ints
    keys: Ints


def cue_features(reading: Reading, rows: Ints, made: Singles) -> Features:
    """Describe the candidates at `rows`, whose rewrites were `made` so often. Any feedback counts for all."""
    words = _source_words(reading)
    word_news = None
    pair_news = None
    if reading.feedback:
        word_news = _one_more(words.segments, words.keys)
        made_pairs = _pairs(reading, words, np.flatnonzero(reading.feedback.outcomes.made))
        pair_news = _one_more(made_pairs.segments, made_pairs.keys)

    # For each pair: how many sources had the word, and how often the rewrite was made with it there.
    pairs = _pairs(reading, words, rows)
    tally = reading.record.cues
    seen = reading.sums(tally, words.segments, words.keys[:, None], word_news)[0, 0][pairs.words]
    together = reading.sums(tally, pairs.segments, pairs.keys[:, None], pair_news)[0, 0]

    made = np.maximum(made[owners_of(pairs.starts)], together)
    share = together / np.maximum(made, 1)
    dice = 2 * together / (made + seen + 1)
    rarity = np.log((reading.occasions.times[pairs.segments] + 2) / (seen + 1))  # smoothed idf

    firsts = pairs.starts[:-1]
    shared = np.add.reduceat(share * rarity, firsts)
    known = np.add.reduceat((together > 0) * rarity, firsts)
    total = np.add.reduceat(rarity, firsts)
    return {
        table.SOURCE_CUE: np.maximum.reduceat(dice, firsts),
        table.SOURCE_CUE_WEIGHT: np.maximum.reduceat(share**2 * rarity, firsts),
        table.SOURCE_WORDS_SHARED: shared,
        table.SOURCE_OVERLAP: shared / total,
        table.SOURCE_WORDS_KNOWN: known / total,
    }


def _source_words(reading: Reading) -> _SourceWords:
    sources = reading.batch.sources
    # A word's hash has 32 bits, so one number holds both it and its segment.
    packed = sources.segments << 32 | reading.batch.lexicon["lower_case"][sources.ids]
    distinct = np.unique(packed[sources.ids != END])
    return _SourceWords(segments=distinct >> 32, keys=mixed(distinct & 0xFFFFFFFF))


def _pairs(reading: Reading, words: _SourceWords, rows: Ints) -> _Pairs:
    candidates = reading.candidates
    source_starts = np.searchsorted(words.segments, np.arange(len(reading.occasions.times) + 1))
    word_rows, starts = gather_rows(source_starts, candidates.segments[rows])
    habits = candidates.rewrites["habit"][rows][owners_of(starts)]
    return _Pairs(
        starts, word_rows, words.segments[word_rows], mixed(habits, words.keys[word_rows])
    )


def _one_more(segments: Ints, keys: Ints) -> News:
    return News(segments, keys[:, None], np.ones((len(keys), 1)))
