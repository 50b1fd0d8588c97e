"""Features of where a candidate edit is in its segment, and of what its tokens look like.

A *candidate edit* would replace the token positions `firsts:stops` of raw output by new tokens. A
token's *shape* is its letter case, or that it is punctuation or a number. A *paired mark* is a
quote or a bracket. `table.py` gives each feature's meaning.

A *position* indexes the tokens of all the segments, end to end. A *move* takes one token to just
before the position in `move_targets`. A *clause* is the text between two punctuation marks that are
not paired marks. For each position, `batch.clauses` has where its clause starts and stops, and the
nearest paired marks. `batch.alignment` has the source position that it translates.
"""

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.tokens import MARGIN


def shape_features(candidates: CandidateEdits, batch: OutputBatch) -> Features:
    """Return each candidate's distances, lengths and token shapes. They use no edit statistics.

    The result maps each feature's name to a value for each candidate. Distances and lengths are in
    tokens. The edit statistics are the counts from earlier post-edits.
    """
    text = batch.text
    source = batch.sources.ids
    clauses = batch.clauses
    shapes = batch.lexicon.shapes
    segments = candidates.segments
    firsts = candidates.firsts
    stops = candidates.stops
    # Each segment has MARGIN markers at either end, which are not counted.
    output_lengths = np.diff(text.starts) - 2 * MARGIN
    source_lengths = np.diff(batch.sources.starts) - 2 * MARGIN
    # The source positions that are aligned with the left and the right neighbour.
    source_left = batch.alignment[firsts - 1]
    source_right = batch.alignment[stops]
    return {
        table.BEFORE_IN_CLAUSE: firsts - clauses.firsts[firsts],
        table.AFTER_IN_CLAUSE: clauses.stops[stops] - stops,
        table.SINCE_PAIRED_MARK: firsts - clauses.paired_before[firsts],
        table.UNTIL_PAIRED_MARK: clauses.paired_after[stops] - stops,
        table.IS_ENCLOSED: clauses.is_enclosed[firsts],
        table.IS_UNBALANCED: clauses.is_unbalanced[firsts],
        table.SOURCE_SPAN: source_right - source_left,
        table.SOURCE_SHAPE_AT_LEFT: shapes[source[source_left]],
        table.SOURCE_SHAPE_FROM_LEFT: shapes[source[source_left + 1]],
        table.SOURCE_SHAPE_FROM_RIGHT: shapes[source[source_right - 1]],
        table.SOURCE_SHAPE_AT_RIGHT: shapes[source[source_right]],
        table.OLD_LENGTH: candidates.old_lengths,
        table.NEW_LENGTH: candidates.new_lengths,
        table.GROWTH: candidates.new_lengths - candidates.old_lengths,
        table.DISTANCE_MOVED: np.where(candidates.is_move, candidates.move_targets - firsts, 0),
        table.TOKENS_BEFORE: firsts - text.starts[segments] - MARGIN,
        table.TOKENS_AFTER: text.starts[segments + 1] - MARGIN - stops,
        table.LENGTH_RATIO: (output_lengths / (source_lengths + 1))[segments],
        # `old` and `new` are rows of token ids. An empty one starts with the padding, id 0.
        table.OLD_SHAPE: shapes[candidates.old[:, 0]],
        table.NEW_SHAPE: shapes[candidates.new[:, 0]],
        table.LEFT_SHAPE: shapes[text.ids[firsts - 1]],
        table.RIGHT_SHAPE: shapes[text.ids[stops]],
    }
