"""Features of how often a rewrite was made in contexts like the present one.

A *candidate edit* is one rewrite at one position of raw output. Each is an *opportunity* for its
rewrite, which was *made* if the post-editor did exactly that. A *context* is something that two
candidates may share, such as a neighbouring token or the aligned source word; `Context` in
`table.py` lists them. Counts are kept under a hash of the rewrite and the context's value.

A *rewrite* is a learned rule that replaces some old tokens by new ones, or moves one. Rewrites are
of one *kind* if their tokens have the same shapes and they change any ending in the same way. A
token's *shape* is its letter case, or that it is punctuation or a number. A *rate* is times made
over opportunities. A candidate replaces the token positions `firsts:stops`, so its neighbours are
at `firsts - 1` and `stops`. Each segment has MARGIN markers at either end, so nearby positions are
always in bounds.

`stats_pass` holds a batch's candidates and the tables of counts. While post-edits are being learned
it also has *feedback*, which says what the post-editor did at each candidate.
"""

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.edit_statistics import StatisticsPass
from mttune.corrections.features.table import Context, Features
from mttune.corrections.feedback import Feedback
from mttune.corrections.rewrites import hash_rewrites
from mttune.corrections.tokens import MARGIN
from mttune.support.arrays import Ints, Singles, hash_arrays
from mttune.support.tally import TallyUpdates

# Most contexts occur only once. So once a rewrite has had this many opportunities, or there are
# this many post-edits, only a sample of new contexts is stored, unless the rewrite was made there.
_OPPORTUNITIES_BEFORE_SAMPLING = 10
_POST_EDITS_BEFORE_SAMPLING = 3000
_SAMPLING_INTERVAL = 4  # one new context in so many

_DISTANCE_CAP = 4  # tokens; all longer distances count as this one

# These contexts pool all rewrites of one kind. The others count a single rewrite.
_POOLED_CONTEXTS = (Context.KIND_LEFT, Context.KIND_RIGHT, Context.KIND)
_UNPOOLED_ROWS = [row for row, context in enumerate(Context) if context not in _POOLED_CONTEXTS]
_ANYWHERE_ROW = list(Context).index(Context.ANYWHERE)


def context_features(stats_pass: StatisticsPass, overall_opportunities: Singles) -> Features:
    """Return each candidate's opportunities and rate in every context, and count any feedback.

    `overall_opportunities` are those of each candidate's rewrite in all contexts together. The
    result maps each feature's name to a value for each candidate. It also has the best and the
    third best rate over the contexts.
    """
    candidates = stats_pass.candidates
    hashes = _context_hashes(candidates, stats_pass.batch)
    hash_columns = np.column_stack([hashes[context] for context in Context])
    # Add each context's number to its hash, so that no two contexts share a key.
    keys = hash_arrays(hash_columns, np.arange(len(Context)))

    updates = None
    if stats_pass.feedback:
        updates = _count_updates(stats_pass, stats_pass.feedback, keys, overall_opportunities)
    tally = stats_pass.statistics.contexts
    # These are the counts from before each candidate's segment, which do not include its updates.
    sums = stats_pass.read_and_update(tally, candidates.segments, keys, updates)
    opportunities = sums[:, 0]  # (contexts, candidates)
    made = sums[:, 1]

    # Smooth each context's rate toward the rewrite's overall rate.
    overall_rate = made[_ANYWHERE_ROW] / (opportunities[_ANYWHERE_ROW] + 1)
    rates = (made + overall_rate) / (opportunities + 1)
    rates[_ANYWHERE_ROW] = overall_rate
    features = dict(zip(table.OPPORTUNITIES_IN.values(), opportunities, strict=True))
    features |= zip(table.RATE_IN.values(), rates, strict=True)

    # Among so many contexts a single success is likely to be luck, so one is taken off.
    made_less_one = (made[_UNPOOLED_ROWS] - 1).clip(0)
    sorted_rates = np.sort(made_less_one / (opportunities[_UNPOOLED_ROWS] + 1), axis=0)
    features[table.BEST_CONTEXT_RATE] = sorted_rates[-1]
    features[table.THIRD_BEST_CONTEXT_RATE] = sorted_rates[-3]
    return features


def _count_updates(
    stats_pass: StatisticsPass, feedback: Feedback, keys: Ints, overall_opportunities: Singles
) -> TallyUpdates:
    """Return the opportunity and the outcome to add under each of `keys`, (candidates, contexts).

    A key that is already stored is always updated. A new one may be skipped, to save memory.
    `overall_opportunities` has each candidate's earlier opportunities in all contexts together.
    """
    made = feedback.outcomes.made
    times = stats_pass.candidate_times  # how many post-edits came before each candidate
    is_new_rewrite = overall_opportunities < _OPPORTUNITIES_BEFORE_SAMPLING
    is_short_history = times < _POST_EDITS_BEFORE_SAMPLING
    stores_every_key = made | (is_new_rewrite & is_short_history)
    # The key's high bits and the time act as a random number that is the same in every run.
    is_sampled = ((keys >> 32) + times[:, None]) % _SAMPLING_INTERVAL == 0
    may_add_key = stores_every_key[:, None] | is_sampled

    # The columns are opportunities and times made. An outcome's weight is 1, or less if mttune had
    # made the change itself and the post-editor only kept it.
    increments = np.column_stack([feedback.weights, np.where(made, feedback.weights, 0)])
    return TallyUpdates(stats_pass.candidates.segments, keys, increments, may_insert=may_add_key)


def _context_hashes(candidates: CandidateEdits, batch: OutputBatch) -> dict[Context, Ints]:
    """Return, for every context, a hash of each candidate's rewrite and that context's value."""
    # For each candidate, a hash of its rewrite's old and new tokens, and of where a move goes.
    rewrite = hash_rewrites(candidates.triggers)
    return (
        _neighbour_hashes(rewrite, candidates, batch)
        | _source_hashes(rewrite, candidates, batch)
        | _clause_hashes(rewrite, candidates, batch)
    )


def _neighbour_hashes(
    rewrite: Ints, candidates: CandidateEdits, batch: OutputBatch
) -> dict[Context, Ints]:
    """Return the hashes of each `rewrite` with the contexts that are its neighbouring tokens.

    `rewrite` has the hash of each candidate's rewrite. The KIND contexts use that of its kind
    instead, so that similar rewrites share their counts.
    """
    ids = batch.text.ids
    shapes = batch.lexicon.shapes
    endings = batch.lexicon.ending_hashes  # by token id: a hash of its shape and last two letters
    kind = candidates.triggers["kind"]  # a hash that similar rewrites share
    left = ids[candidates.firsts - 1]
    right = ids[candidates.stops]
    far_left = ids[candidates.firsts - 2]
    # For a move, the token that it would land after takes the place of the second on the right.
    before_move_target = ids[candidates.move_targets - 1]
    far_right = np.where(candidates.is_move, before_move_target, ids[candidates.stops + 1])
    return {
        Context.ANYWHERE: rewrite,
        Context.LEFT: hash_arrays(rewrite, left),
        Context.RIGHT: hash_arrays(rewrite, right),
        Context.BOTH: hash_arrays(rewrite, left, right),
        Context.LEFT_ENDING: hash_arrays(rewrite, endings[left]),
        Context.RIGHT_ENDING: hash_arrays(rewrite, endings[right]),
        Context.TWO_LEFT: hash_arrays(rewrite, left, far_left),
        Context.TWO_RIGHT: hash_arrays(rewrite, right, far_right),
        Context.FAR_RIGHT: hash_arrays(rewrite, far_right),
        Context.TWO_RIGHT_ENDINGS: hash_arrays(rewrite, endings[right], endings[far_right]),
        Context.SHAPES: hash_arrays(rewrite, shapes[left], shapes[right]),
        Context.KIND_LEFT: hash_arrays(kind, left),
        Context.KIND_RIGHT: hash_arrays(kind, right),
        Context.KIND: kind,
    }


def _source_hashes(
    rewrite: Ints, candidates: CandidateEdits, batch: OutputBatch
) -> dict[Context, Ints]:
    """Return the hashes of each `rewrite` with the contexts that are words of its source.

    `rewrite` has the hash of each candidate's rewrite. `batch.alignment` gives the source position
    for each position of the output. A missing source has only its markers.
    """
    source = batch.sources.ids
    # The source positions that are aligned with the left neighbour, the edit and the right one.
    left = batch.alignment[candidates.firsts - 1]
    here = batch.alignment[candidates.firsts]
    right = batch.alignment[candidates.stops]

    shape_positions = (left, left + 1, right - 1, right)
    shapes = [batch.lexicon.shapes[source[positions]] for positions in shape_positions]
    # It is negative where the source has the neighbours in the other order. All those count as -1.
    source_span = np.clip(right - left, -1, _DISTANCE_CAP)
    first_word = source[batch.sources.starts[candidates.segments] + MARGIN]
    return {
        Context.SOURCE_WORD: hash_arrays(rewrite, source[here]),
        Context.SOURCE_FROM_LEFT: hash_arrays(rewrite, source[left + 1]),
        Context.SOURCE_FROM_RIGHT: hash_arrays(rewrite, source[right - 1]),
        Context.TWO_SOURCE_WORDS: hash_arrays(rewrite, source[here - 1], source[here]),
        Context.SOURCE_SHAPES: hash_arrays(rewrite, *shapes, source_span),
        Context.FIRST_SOURCE_WORD: hash_arrays(rewrite, first_word),
    }


def _clause_hashes(
    rewrite: Ints, candidates: CandidateEdits, batch: OutputBatch
) -> dict[Context, Ints]:
    """Return the hashes of each `rewrite` with its clause's ends and nearby quotes or brackets.

    `rewrite` has the hash of each candidate's rewrite. A clause is the text between two punctuation
    marks other than quotes and brackets, which are the *paired marks*.
    """
    ids = batch.text.ids
    clauses = batch.clauses
    firsts = candidates.firsts
    stops = candidates.stops

    # `clauses` has, for each position, where its clause starts (`firsts`), the mark that ends it
    # (`stops`), and the positions of the nearest paired marks.
    clause_first_word = ids[clauses.firsts[firsts]]
    clause_last_word = ids[clauses.stops[stops] - 1]
    ends_clause = clauses.stops[stops] == stops
    segment_first_word = ids[batch.text.starts[candidates.segments] + MARGIN]
    since_paired_mark = np.minimum(firsts - clauses.paired_before[firsts], _DISTANCE_CAP)
    until_paired_mark = np.minimum(clauses.paired_after[stops] - stops, _DISTANCE_CAP)
    return {
        Context.CLAUSE_START: hash_arrays(rewrite, clause_first_word, ends_clause),
        Context.CLAUSE_END: hash_arrays(rewrite, clause_last_word),
        Context.FIRST_WORD: hash_arrays(rewrite, segment_first_word),
        Context.PAIRED_MARKS: hash_arrays(
            rewrite,
            clauses.is_enclosed[firsts],  # an odd number of paired marks come before it
            clauses.is_unbalanced[firsts],  # its segment has an odd number of them
            since_paired_mark,
            until_paired_mark,
        ),
    }
