"""Computing all the features of a batch's candidate edits, and dropping the unpromising ones.

A *candidate edit* is one rewrite at one position of raw output. Features from the *edit statistics*
(running counts) are cheap, and are computed for every candidate. They rule out most candidates
before the costly features, which come from the *text models* (language models, translation tables
and similar segments).

A *rewrite* is a learned rule that replaces some tokens by others, or moves one. A candidate is
*promising* if its cheap features give it some chance of being made by the post-editor. `Features`
maps each feature's name to a value for each candidate, and `table.MEANINGS` lists the names in
order. `stats_pass` holds a batch's candidates and the edit statistics. While post-edits are being
learned it also has *feedback*, which says what the post-editor did at each candidate.
"""

from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.contexts import context_features
from mttune.corrections.features.edit_rates import edit_rate_features
from mttune.corrections.features.edit_statistics import StatisticsPass
from mttune.corrections.features.phrases import phrase_features
from mttune.corrections.features.rewrite_rates import rewrite_rate_features
from mttune.corrections.features.shapes import shape_features
from mttune.corrections.features.similar_segments import similar_segment_features
from mttune.corrections.features.source_cues import source_cue_features
from mttune.corrections.features.table import Features
from mttune.corrections.features.translation import translation_features
from mttune.corrections.filters import is_promising
from mttune.corrections.outcomes import keystrokes
from mttune.corrections.text_models import TextModels
from mttune.corrections.windows import windows_around
from mttune.support.arrays import Ints, Singles
from mttune.support.jit import parallel_map

_CANDIDATES_FOR_THREADS = 500  # fewer are described in less time than threads take to start
_LARGEST_FEATURE = 60_000  # within the range of 16-bit floats


class DescribedCandidates(NamedTuple):
    """The promising candidate edits of a batch, with all their features."""

    batch: OutputBatch
    candidates: CandidateEdits
    original_rows: Ints  # their rows among all the batch's candidates
    features: Features
    matrix: Singles  # the same values, as (candidates, features) in the order of `table.MEANINGS`


def describe_candidates(
    stats_pass: StatisticsPass, models: TextModels
) -> DescribedCandidates | None:
    """Return the promising candidates with their features, or None if there are none.

    If `stats_pass` has feedback, this also updates the edit statistics, for all the candidates.
    Each candidate's features come from the segments before its own.
    """
    batch = stats_pass.batch
    rewrite_rates = rewrite_rate_features(stats_pass)
    features = rewrite_rates.features
    features |= edit_rate_features(stats_pass, features)
    # An insertion has no old words, so its anchor, a neighbouring token, is counted instead.
    features |= phrase_features(stats_pass, rewrite_rates.anchors)
    features |= context_features(stats_pass, features[table.OPPORTUNITIES])
    features |= shape_features(stats_pass.candidates, batch)

    # A rewrite is counted in the post-edit where it was first made ("born"), but it could not have
    # been proposed there. `candidate_times` is the number of each candidate's own post-edit.
    was_known = stats_pass.candidates.triggers["born"] < stats_pass.candidate_times
    # `undone` counts the times that post-editors reverted the rewrite after mttune had made it.
    rows = np.flatnonzero(was_known & is_promising(features, rewrite_rates.undone))
    features = {name: values[rows] for name, values in features.items()}
    # This must run even if no row is left, since it also counts the feedback.
    features |= source_cue_features(stats_pass, rows, features[table.TIMES_MADE])
    if len(rows) == 0:
        return None

    candidates = stats_pass.candidates.select(rows)
    features |= text_model_features(candidates, batch, models)
    features[table.KEYSTROKES] = keystrokes(candidates, batch.text)

    columns = _to_half_precision(features)
    return DescribedCandidates(
        batch=batch,
        candidates=candidates,
        original_rows=rows,
        features=dict(zip(table.MEANINGS, columns, strict=True)),
        matrix=columns.T,
    )


def text_model_features(
    candidates: CandidateEdits, batch: OutputBatch, models: TextModels
) -> Features:
    """Return the features that come from the text models. There must be at least one candidate.

    They are the gains under the language models, the n-grams shared with similar earlier segments,
    and how well the old and new words translate the source.
    """
    # The few tokens around each edit, as they are and as they would be after it.
    windows = windows_around(candidates, batch.text)
    tasks = [
        partial(models.fluency.features, windows, batch.lexicon),
        partial(similar_segment_features, candidates, windows, batch, models),
        partial(translation_features, candidates, batch, models),
    ]
    if len(candidates) > _CANDIDATES_FOR_THREADS:
        fluency, similar_segments, translation = parallel_map(call, tasks)
    else:
        fluency, similar_segments, translation = [task() for task in tasks]
    return fluency | similar_segments | translation


def _to_half_precision(features: Features) -> Singles:
    """Return the values as (features, candidates) in table order, rounded to 16-bit floats.

    The training rows are stored at that precision, and new rows must be rounded in the same way.
    The array that is returned has 32-bit floats again. Larger values than 16 bits can hold,
    infinity included, are clipped first.
    """
    columns = np.array([features[name] for name in table.MEANINGS], np.float32)
    columns = columns.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
    return columns.astype(np.float16).astype(np.float32)
