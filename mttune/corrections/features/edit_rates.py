"""Features of how much the post-editors change at all, whatever the rewrite.

A *candidate edit* is one rewrite at one position of raw output. Each is an *opportunity* for its
rewrite, which was *made* if the post-editor did exactly that.

Counts here are arrays of (scopes, columns, candidates). The three scopes are all post-edits, this
document and this editor. The four columns are opportunities and times made, in all and recently.

A *rewrite* is a learned rule that replaces some tokens by others, or moves one. It is *reliable* if
it has been made at a high share of its opportunities. The recent columns decay with a half-life of
10 segments.

`stats_pass` holds a batch's candidates and the tables of counts. While post-edits are being learned
it also has *feedback*, which says what the post-editor did at each candidate. Its `read_and_update`
returns the counts from before each row's segment, and applies any updates. `scoped_keys` turns a
key into three, one for each scope.
"""

import numpy as np

from mttune.corrections.features import table
from mttune.corrections.features.edit_statistics import StatisticsPass
from mttune.corrections.features.table import Features, RateFeatures
from mttune.support.arrays import Bools, Floats, Singles, hash_arrays
from mttune.support.tally import TallyUpdates

_RELIABLE_RATE = 0.4  # a rewrite that is made at this share of its opportunities is reliable


def edit_rate_features(stats_pass: StatisticsPass, rewrite_features: Features) -> Features:
    """Return how often reliable rewrites are made again, and how often segments are edited.

    `rewrite_features` has the counts and rates of each candidate's own rewrite, from
    `rewrite_rates.py`. The result has a value for each candidate. Any feedback is counted too.
    """
    rewrite_counts = _reliable_rewrite_counts(stats_pass, rewrite_features)
    segment_counts = _edited_segment_counts(stats_pass)
    features = _smoothed_rates(table.RELIABLE_REWRITE_RATE, rewrite_counts)
    features |= _smoothed_rates(table.SEGMENT_EDIT_RATE, segment_counts)
    return features


def _reliable_rewrite_counts(stats_pass: StatisticsPass, rewrite_features: Features) -> Singles:
    """Return the opportunities and times made of all reliable rewrites together.

    They are counted in four groups, and each candidate gets the counts of its own: by whether the
    rewrite is new to the document, and whether it was made more than once. Every candidate reads
    its group's counts, but only reliable ones add to them.
    """
    segments = stats_pass.candidates.segments
    is_new_to_document = rewrite_features[table.OPPORTUNITIES_IN_DOCUMENT] == 0
    was_repeated = rewrite_features[table.TIMES_MADE] > 1
    group_keys = hash_arrays(is_new_to_document, was_repeated)
    keys = np.column_stack(stats_pass.metadata.scoped_keys(group_keys, segments))

    updates = None
    if stats_pass.feedback:
        is_reliable = rewrite_features[table.RATE] >= _RELIABLE_RATE
        made = stats_pass.feedback.outcomes.made[is_reliable]
        updates = TallyUpdates(segments[is_reliable], keys[is_reliable], _increments(made))
    return stats_pass.read_and_update(stats_pass.statistics.edit_rates, segments, keys, updates)


def _edited_segment_counts(stats_pass: StatisticsPass) -> Singles:
    """Return how many segments came before each candidate's, and how many of them were edited.

    The result is (scopes, columns, candidates). Each segment is an opportunity, and counts as made
    if its post-edit differs from its raw output.
    """
    outputs = stats_pass.batch.text.texts
    segments = np.arange(len(outputs))
    shared_key = np.ones_like(segments)  # all segments are counted under the same key
    keys = np.column_stack(stats_pass.metadata.scoped_keys(shared_key, segments))

    updates = None
    if stats_pass.feedback:
        pairs = zip(outputs, stats_pass.feedback.edited.texts, strict=True)
        was_edited = np.array([output != post_edit for output, post_edit in pairs])
        updates = TallyUpdates(segments, keys, _increments(was_edited))
    counts = stats_pass.read_and_update(stats_pass.statistics.edit_rates, segments, keys, updates)
    # The last axis is segments so far. Give each candidate the counts of its segment.
    return counts[..., stats_pass.candidates.segments]


def _increments(made: Bools) -> Floats:
    """Return what each outcome adds to the four columns: one opportunity, and 1 if it was made.

    The result is (outcomes, 4). The recent columns get the same amounts, and the table decays them.
    """
    opportunities = np.ones(len(made))
    return np.column_stack([opportunities, made, opportunities, made])


def _smoothed_rates(names: RateFeatures, counts: Singles) -> Features:
    """Return the overall rate, and the recent, document and editor rates smoothed toward it.

    A rate is times made over opportunities. `names` has the feature's name for each of the four.
    """
    overall, in_document, by_editor = counts
    opportunities, made, recent_opportunities, recently_made = overall
    document_opportunities, made_in_document, _, _ = in_document
    editor_opportunities, made_by_editor, _, _ = by_editor
    overall_rate = (made + 1) / (opportunities + 3)  # a third, before there are any counts

    def smoothed_rate(successes: Singles, trials: Singles, prior_trials: int) -> Singles:
        """Return successes over trials, with `prior_trials` more trials at the overall rate."""
        return np.asarray((successes + prior_trials * overall_rate) / (trials + prior_trials))

    return {
        names.overall: overall_rate,
        names.recent: smoothed_rate(recently_made, recent_opportunities, prior_trials=2),
        names.in_document: smoothed_rate(made_in_document, document_opportunities, prior_trials=3),
        names.by_editor: smoothed_rate(made_by_editor, editor_opportunities, prior_trials=3),
    }
