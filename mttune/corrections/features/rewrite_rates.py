"""Features of how often a rewrite was made: overall, recently, in this document and by this editor.

A *candidate edit* is one rewrite at one position of raw output. Each is an *opportunity* for its
rewrite, which was *made* if the post-editor did exactly that. It was *served* if mttune had already
made it in the text that they were shown. A *scope* is the set of post-edits that is counted.

A *rewrite* is a learned rule that replaces some old tokens by new ones, or moves one. Its *rate* is
times made over opportunities, and its *streak* is a decaying sum of +1 where it was made and -1
where it was not. It was *typed* if it was made without being served. `RewriteSums` has one array,
with a value for each candidate, for each running sum of the rewrite. A sum whose name ends in 15 or
150 has that half-life in segments.

`stats_pass` holds a batch's candidates and the tables of sums. While post-edits are being learned
it also has *feedback*, which says what the post-editor did at each candidate.
"""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import edge_tokens
from mttune.corrections.features import table
from mttune.corrections.features.edit_statistics import RewriteSums, StatisticsPass
from mttune.corrections.features.table import Features
from mttune.corrections.feedback import Feedback
from mttune.support.arrays import Floats, Ints, Singles, hash_arrays
from mttune.support.tally import NO_KEY, TallyUpdates

# A rewrite's counts are capped at this many for each time that it was typed by hand, so that served
# changes which nobody reverts do not become strong evidence by themselves.
_MAX_MADE_PER_TYPED = 3


class _Scope(NamedTuple):
    """The names of one scope's four features, and the prior for its rate."""

    opportunities: str
    made: str
    streak: str
    rate: str
    prior_rate: float  # the rate before the first opportunity


# In the order of `SegmentMetadata.scoped_keys`.
_SCOPES = (
    _Scope(table.OPPORTUNITIES, table.TIMES_MADE, table.STREAK, table.RATE, prior_rate=0.0),
    _Scope(
        table.OPPORTUNITIES_IN_DOCUMENT,
        table.TIMES_MADE_IN_DOCUMENT,
        table.STREAK_IN_DOCUMENT,
        table.RATE_IN_DOCUMENT,
        prior_rate=0.3,
    ),
    _Scope(
        table.OPPORTUNITIES_BY_EDITOR,
        table.TIMES_MADE_BY_EDITOR,
        table.STREAK_BY_EDITOR,
        table.RATE_BY_EDITOR,
        prior_rate=0.3,
    ),
)


class RewriteRates(NamedTuple):
    """The features, with two more values for each candidate that later steps need."""

    features: Features
    anchors: Ints  # for an insertion, the neighbouring token whose counts were used; else 0
    undone: Singles  # a decaying count of the times that it was served and then reverted


def rewrite_rate_features(stats_pass: StatisticsPass) -> RewriteRates:
    """Return the counts and rates of each candidate's rewrite, and count any feedback.

    An insertion is counted separately beside its left and its right neighbour, and its features
    come from the side with the higher rate.
    """
    candidates = stats_pass.candidates
    segments = candidates.segments
    rewrites = candidates.triggers["habit"]  # a hash that ignores the first letter's case
    edges = edge_tokens(candidates, stats_pass.batch.text)
    is_insertion = candidates.old_lengths == 0

    # A key is a hash of the rewrite, the side (0 for right, 1 for left) and the neighbour there.
    # Any other edit than an insertion has only a right key, with 0 for the neighbour.
    right_key = hash_arrays(rewrites, 0, np.where(is_insertion, edges.right, 0))
    left_key = hash_arrays(rewrites, 1, edges.left)
    right_keys = stats_pass.metadata.scoped_keys(right_key, segments)
    left_keys = stats_pass.metadata.scoped_keys(left_key, segments)
    # NO_KEY reads as zeros, and nothing is stored under it.
    left_keys = [np.where(is_insertion, key, NO_KEY) for key in left_keys]
    keys = np.column_stack(right_keys + left_keys)

    updates = None
    if stats_pass.feedback:
        updates = TallyUpdates(
            segments, keys, _increments(stats_pass.feedback, stats_pass.candidate_times)
        )
    # These are the sums from before each candidate's segment, which do not include its updates.
    sums = stats_pass.read_and_update(stats_pass.statistics.rewrite_rates, segments, keys, updates)
    right_sums, left_sums = np.split(sums, 2)  # each is (scopes, columns, candidates)

    right_rate = _smoothed_rate(RewriteSums(*right_sums[0]))
    left_rate = _smoothed_rate(RewriteSums(*left_sums[0]))
    is_left_better = left_rate > right_rate
    better_sums = np.where(is_left_better, left_sums, right_sums)
    sums_by_scope = [RewriteSums(*columns) for columns in better_sums]
    overall = sums_by_scope[0]

    features = _overall_features(overall, stats_pass.candidate_times)
    for scope, scope_sums in zip(_SCOPES, sums_by_scope, strict=True):
        features |= _scope_features(scope, scope_sums)
    lower_rate = np.minimum(left_rate, right_rate)
    features[table.RATE_BESIDE_OTHER_NEIGHBOUR] = np.where(is_insertion, lower_rate, -1)
    features[table.CANDIDATES_IN_SEGMENT] = _count_equals(hash_arrays(rewrites, segments))

    better_neighbours = np.where(is_left_better, edges.left, edges.right)
    anchors = np.where(is_insertion, better_neighbours, 0)
    return RewriteRates(features=features, anchors=anchors, undone=overall.undone)


def _count_equals(values: Ints) -> Ints:
    """Return, for each value, how often it occurs in the array.

    For example, [7, 3, 7] gives [2, 1, 2].
    """
    _, groups, group_sizes = np.unique(values, return_inverse=True, return_counts=True)
    return group_sizes[groups]


def _smoothed_rate(sums: RewriteSums) -> Singles:
    """Return times made over opportunities, with one opportunity added.

    The added one gives 0 for a rewrite that has had none, and lowers the rate of a rare one.
    """
    return np.asarray(sums.made / (sums.opportunities + 1))


def _scope_features(scope: _Scope, sums: RewriteSums) -> Features:
    """Return the opportunities, times made, streak and rate in one scope.

    `sums` are that scope's. The two counts are scaled down together if the rewrite was mostly
    served and seldom typed. The rate is not affected by that.
    """
    most_made = _MAX_MADE_PER_TYPED * (sums.typed + 1)
    discount = np.minimum(most_made / np.maximum(sums.made, 1), 1)
    return {
        scope.opportunities: sums.opportunities * discount,
        scope.made: sums.made * discount,
        scope.streak: sums.streak,
        scope.rate: (sums.made + scope.prior_rate) / (sums.opportunities + 1),
    }


def _overall_features(sums: RewriteSums, times: Ints) -> Features:
    """Return the features that are computed only over all post-edits, and not for each scope.

    `times` says how many post-edits came before each candidate.
    """
    made = np.maximum(sums.made, 1)
    not_made = np.maximum(sums.opportunities - sums.made, 0)
    # `last_made` and `last_not_made` are post-edits' numbers, counted from 1, with 0 for never.
    since_not_made = np.where(sums.last_not_made > 0, times + 1 - sums.last_not_made, np.inf)
    # The added constants smooth ratios of small counts.
    return {
        table.LONG_STREAK: sums.long_streak,
        # Of the times that it was not made, the share in which the old words stayed.
        table.SHARE_OLD_KEPT: np.minimum((sums.old_kept + 0.5) / (not_made + 1), 1),
        # Of the times that it was made, the share with no related edit nearby, and the shares in
        # which each neighbouring token stayed.
        table.SHARE_MADE_ALONE: sums.made_alone / made,
        table.SHARE_LEFT_NEIGHBOUR_KEPT: sums.left_neighbour_kept / made,
        table.SHARE_RIGHT_NEIGHBOUR_KEPT: sums.right_neighbour_kept / made,
        table.RATE_HALF_LIFE_15: sums.made_15 / (sums.opportunities_15 + 0.3),
        table.RATE_HALF_LIFE_150: sums.made_150 / (sums.opportunities_150 + 0.5),
        table.SEGMENTS_SINCE_MADE: times + 1 - sums.last_made,
        table.SEGMENTS_SINCE_NOT_MADE: since_not_made,
    }


def _increments(feedback: Feedback, times: Ints) -> Floats:
    """Return what each candidate's outcome adds to its rewrite's sums, as (candidates, columns).

    `times` says how many post-edits came before each candidate. The table itself applies any decay,
    so a decaying sum gets the same amount as a plain one.
    """
    outcomes = feedback.outcomes
    made = outcomes.made
    weights = feedback.weights  # 0.5 if it was served and kept, and otherwise 1
    weights_if_made = np.where(made, weights, 0)
    streak_step = np.where(made, 1, -1)
    was_undone = feedback.was_served & ~made
    increments = RewriteSums(
        opportunities=weights,
        made=weights_if_made,
        old_kept=outcomes.kept_old,
        made_alone=np.where(feedback.made_alone, weights, 0),
        left_neighbour_kept=np.where(outcomes.kept_neighbours[:, 0], weights, 0),
        right_neighbour_kept=np.where(outcomes.kept_neighbours[:, 1], weights, 0),
        opportunities_15=weights,
        made_15=weights_if_made,
        opportunities_150=weights,
        made_150=weights_if_made,
        streak=streak_step,
        long_streak=streak_step,
        # These two replace the stored number, but an increment of 0 leaves it as it is.
        last_made=np.where(made, times + 1, 0),
        last_not_made=np.where(made, 0, times + 1),
        typed=made & ~feedback.was_served,
        # Typing the change cancels one undoing. Only keeping it cancels part of one.
        undone=np.where(was_undone, 1, 0) - weights_if_made**2,
    )
    return np.column_stack(increments)
