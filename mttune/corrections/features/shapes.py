"""Features of where an edit stands and what it looks like. They need nothing from earlier post-edits but alignment."""

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.tokens import MARGIN


def shape_features(candidates: Candidates, batch: Batch) -> Features:
    text = batch.text
    source = batch.sources.ids
    clauses = batch.clauses
    shapes = batch.lexicon["shape"]
    segments = candidates.segments
    firsts = candidates.firsts
    stops = candidates.stops
    lengths = np.diff(text.starts) - 2 * MARGIN
    source_lengths = np.diff(batch.sources.starts) - 2 * MARGIN
    # The neighbours' positions in the source.
    left = batch.links[firsts - 1]
    right = batch.links[stops]
    return {
        table.BEFORE_IN_CLAUSE: firsts - clauses.firsts[firsts],
        table.AFTER_IN_CLAUSE: clauses.stops[stops] - stops,
        table.SINCE_PAIRED_MARK: firsts - clauses.paired_before[firsts],
        table.UNTIL_PAIRED_MARK: clauses.paired_after[stops] - stops,
        table.IS_ENCLOSED: clauses.is_enclosed[firsts],
        table.IS_UNBALANCED: clauses.is_unbalanced[firsts],
        table.SOURCE_SPAN: right - left,
        table.SOURCE_SHAPE_AT_LEFT: shapes[source[left]],
        table.SOURCE_SHAPE_FROM_LEFT: shapes[source[left + 1]],
        table.SOURCE_SHAPE_FROM_RIGHT: shapes[source[right - 1]],
        table.SOURCE_SHAPE_AT_RIGHT: shapes[source[right]],
        table.OLD_LENGTH: candidates.old_lengths,
        table.NEW_LENGTH: candidates.new_lengths,
        table.GROWTH: candidates.new_lengths - candidates.old_lengths,
        table.DISTANCE_MOVED: np.where(candidates.is_move, candidates.targets - firsts, 0),
        table.TOKENS_BEFORE: firsts - text.starts[segments] - MARGIN,
        table.TOKENS_AFTER: text.starts[segments + 1] - MARGIN - stops,
        table.LENGTH_RATIO: (lengths / (source_lengths + 1))[segments],
        table.OLD_SHAPE: shapes[candidates.old[:, 0]],
        table.NEW_SHAPE: shapes[candidates.new[:, 0]],
        table.LEFT_SHAPE: shapes[text.ids[firsts - 1]],
        table.RIGHT_SHAPE: shapes[text.ids[stops]],
    }
