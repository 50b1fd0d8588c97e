"""Features of how a rewrite has fared in contexts like this one: the same neighbours, clause or source words."""

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.features import table
from mttune.corrections.features.table import Context, Features
from mttune.corrections.features.track_record import Reading
from mttune.corrections.feedback import Feedback
from mttune.corrections.rewrites import rewrite_keys
from mttune.corrections.tokens import MARGIN
from mttune.support.arrays import Ints, Singles, mixed
from mttune.support.tally import News

# Most contexts are met only once. So after this many tries of a rewrite, or this many post-edits,
# only one new context in four is taken in, unless the rewrite was made there.
_TRIES_IN_FULL = 10
_POST_EDITS_IN_FULL = 3000
_FAR = 4  # all distances from this many tokens on are one context
_OF_THE_KIND = (Context.KIND_LEFT, Context.KIND_RIGHT, Context.KIND)
_OWN_ROWS = [row for row, context in enumerate(Context) if context not in _OF_THE_KIND]


def context_features(reading: Reading, tried: Singles) -> Features:
    """Look up each candidate in all its contexts. `tried` is how often its rewrite was tried."""
    by_context = _context_keys(reading.candidates, reading.batch)
    keys = mixed(
        np.column_stack([by_context[context] for context in Context]), np.arange(len(Context))
    )
    news = None
    if reading.feedback:
        news = _news(reading, reading.feedback, keys, tried)
    sums = reading.sums(reading.record.contexts, reading.candidates.segments, keys, news)
    tries = sums[:, 0]
    made = sums[:, 1]

    # In a context that was seldom met, the rate leans toward that of the first, which is anywhere.
    usual = made[0] / (tries[0] + 1)
    rates = (made + usual) / (tries + 1)
    rates[0] = usual
    features = dict(zip(table.TRIED_IN.values(), tries, strict=True))
    features |= zip(table.RATE_IN.values(), rates, strict=True)

    # Among so many contexts, a single success is luck.
    ranked = np.sort((made[_OWN_ROWS] - 1).clip(0) / (tries[_OWN_ROWS] + 1), axis=0)
    features[table.BEST_CONTEXT] = ranked[-1]
    features[table.THIRD_BEST_CONTEXT] = ranked[-3]
    return features


def _news(reading: Reading, feedback: Feedback, keys: Ints, tried: Singles) -> News:
    made = feedback.outcomes.made
    times = reading.times
    takes_all = made | ((tried < _TRIES_IN_FULL) & (times < _POST_EDITS_IN_FULL))
    is_sampled = ((keys >> 32) + times[:, None]) & 3 == 0
    amounts = np.column_stack([feedback.weights, made * feedback.weights])
    return News(reading.candidates.segments, keys, amounts, opens=takes_all[:, None] | is_sampled)


def _context_keys(candidates: Candidates, batch: Batch) -> dict[Context, Ints]:
    """Return the keys into the track record by kind of context: a hash of each candidate's rewrite and context."""
    rewrite = rewrite_keys(candidates.rewrites)
    return (
        _neighbour_keys(rewrite, candidates, batch)
        | _source_keys(rewrite, candidates, batch)
        | _clause_keys(rewrite, candidates, batch)
    )


def _neighbour_keys(rewrite: Ints, candidates: Candidates, batch: Batch) -> dict[Context, Ints]:
    ids = batch.text.ids
    shapes = batch.lexicon["shape"]
    endings = batch.lexicon["ending"]
    kind = candidates.rewrites["kind"]
    left = ids[candidates.firsts - 1]
    right = ids[candidates.stops]
    far_left = ids[candidates.firsts - 2]
    far_right = np.where(candidates.is_move, ids[candidates.targets - 1], ids[candidates.stops + 1])
    return {
        Context.ANYWHERE: rewrite,
        Context.LEFT: mixed(rewrite, left),
        Context.RIGHT: mixed(rewrite, right),
        Context.BOTH: mixed(rewrite, left, right),
        Context.LEFT_ENDING: mixed(rewrite, endings[left]),
        Context.RIGHT_ENDING: mixed(rewrite, endings[right]),
        Context.TWO_LEFT: mixed(rewrite, left, far_left),
        Context.TWO_RIGHT: mixed(rewrite, right, far_right),
        Context.FAR_RIGHT: mixed(rewrite, far_right),
        Context.TWO_RIGHT_ENDINGS: mixed(rewrite, endings[right], endings[far_right]),
        Context.SHAPES: mixed(rewrite, shapes[left], shapes[right]),
        Context.KIND_LEFT: mixed(kind, left),
        Context.KIND_RIGHT: mixed(kind, right),
        Context.KIND: kind,
    }


def _source_keys(rewrite: Ints, candidates: Candidates, batch: Batch) -> dict[Context, Ints]:
    source = batch.sources.ids
    # The positions in the source of the left neighbour, the edit and the right neighbour.
    left = batch.links[candidates.firsts - 1]
    here = batch.links[candidates.firsts]
    right = batch.links[candidates.stops]
    shapes = [
        batch.lexicon["shape"][source[position]] for position in (left, left + 1, right - 1, right)
    ]
    first_word = source[batch.sources.starts[candidates.segments] + MARGIN]
    return {
        Context.SOURCE_WORD: mixed(rewrite, source[here]),
        Context.SOURCE_FROM_LEFT: mixed(rewrite, source[left + 1]),
        Context.SOURCE_FROM_RIGHT: mixed(rewrite, source[right - 1]),
        Context.TWO_SOURCE_WORDS: mixed(rewrite, source[here - 1], source[here]),
        Context.SOURCE_SHAPES: mixed(rewrite, *shapes, np.clip(right - left, -1, _FAR)),
        Context.FIRST_SOURCE_WORD: mixed(rewrite, first_word),
    }


def _clause_keys(rewrite: Ints, candidates: Candidates, batch: Batch) -> dict[Context, Ints]:
    text = batch.text
    clauses = batch.clauses
    firsts = candidates.firsts
    stops = candidates.stops
    ends_clause = clauses.stops[stops] == stops
    return {
        Context.CLAUSE_START: mixed(rewrite, text.ids[clauses.firsts[firsts]], ends_clause),
        Context.CLAUSE_END: mixed(rewrite, text.ids[clauses.stops[stops] - 1]),
        Context.FIRST_WORD: mixed(rewrite, text.ids[text.starts[candidates.segments] + MARGIN]),
        Context.PAIRED_MARKS: mixed(
            rewrite,
            clauses.is_enclosed[firsts],
            clauses.is_unbalanced[firsts],
            np.minimum(firsts - clauses.paired_before[firsts], _FAR),
            np.minimum(clauses.paired_after[stops] - stops, _FAR),
        ),
    }
