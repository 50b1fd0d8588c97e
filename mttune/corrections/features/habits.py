"""Features of how a rewrite has fared: overall, lately, in this document and with this editor."""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import edges_of
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.features.track_record import HabitSums, Reading
from mttune.corrections.feedback import Feedback
from mttune.support.arrays import Floats, Ints, Singles, mixed
from mttune.support.tally import NO_KEY, News

# Changes of ours that were only left standing count up to this many for each that was typed.
_MOST_FOR_EACH_TYPED = 3


class _Scope(NamedTuple):
    tried: str
    made: str
    streak: str
    rate: str
    prior: float  # the rate before the first try


# In the order of `Occasions.scoped`.
_SCOPES = (
    _Scope(table.TRIED, table.MADE, table.STREAK, table.RATE, 0.0),
    _Scope(
        table.TRIED_IN_DOCUMENT,
        table.MADE_IN_DOCUMENT,
        table.STREAK_IN_DOCUMENT,
        table.RATE_IN_DOCUMENT,
        0.3,
    ),
    _Scope(
        table.TRIED_BY_EDITOR,
        table.MADE_BY_EDITOR,
        table.STREAK_BY_EDITOR,
        table.RATE_BY_EDITOR,
        0.3,
    ),
)


class Habits(NamedTuple):
    features: Features
    anchors: Ints  # the neighbour by which an insertion was judged; 0 for any other edit
    undone: Singles  # how often editors have lately taken it back when it was served


def read_habits(reading: Reading) -> Habits:
    """Look up each candidate's rewrite. An insertion has a record beside each neighbour, and the better counts."""
    candidates = reading.candidates
    segments = candidates.segments
    habit = candidates.rewrites["habit"]
    edges = edges_of(candidates, reading.batch.text)
    is_insertion = candidates.old_lengths == 0

    right_keys = reading.occasions.scoped(mixed(habit, 0, edges.right * is_insertion), segments)
    left_keys = reading.occasions.scoped(mixed(habit, 1, edges.left), segments)
    left_keys = [np.where(is_insertion, key, NO_KEY) for key in left_keys]
    keys = np.column_stack(right_keys + left_keys)
    news = None
    if reading.feedback:
        news = News(segments, keys, _amounts(reading.feedback, reading.times))
    by_right, by_left = np.split(reading.sums(reading.record.habits, segments, keys, news), 2)

    right_rate = _plain_rate(HabitSums(*by_right[0]))
    left_rate = _plain_rate(HabitSums(*by_left[0]))
    is_left_better = left_rate > right_rate
    scoped_sums = [HabitSums(*sums) for sums in np.where(is_left_better, by_left, by_right)]
    overall = scoped_sums[0]

    features = _overall_features(overall, reading.times)
    for scope, sums in zip(_SCOPES, scoped_sums, strict=True):
        features |= _scope_features(scope, sums)
    features[table.OTHER_ANCHORS_RATE] = np.where(
        is_insertion, np.minimum(left_rate, right_rate), -1
    )
    _, groups, sizes = np.unique(mixed(habit, segments), return_inverse=True, return_counts=True)
    features[table.REPEATS] = sizes[groups]
    anchors = np.where(is_left_better, edges.left, edges.right) * is_insertion
    return Habits(features, anchors, overall.undone)


def _plain_rate(sums: HabitSums) -> Singles:
    return np.asarray(sums.made / (sums.tried + 1))


def _scope_features(scope: _Scope, sums: HabitSums) -> Features:
    share_counted = np.minimum(
        _MOST_FOR_EACH_TYPED * (sums.typed + 1) / np.maximum(sums.made, 1), 1
    )
    return {
        scope.tried: sums.tried * share_counted,
        scope.made: sums.made * share_counted,
        scope.streak: sums.streak,
        scope.rate: (sums.made + scope.prior) / (sums.tried + 1),
    }


def _overall_features(sums: HabitSums, times: Ints) -> Features:
    made = np.maximum(sums.made, 1)
    not_made = np.maximum(sums.tried - sums.made, 0)
    # The constants smooth ratios of small counts.
    return {
        table.LONG_STREAK: sums.long_streak,
        table.SHARE_LEFT: np.minimum((sums.left + 0.5) / (not_made + 1), 1),
        table.SHARE_MADE_ALONE: sums.made_alone / made,
        table.SHARE_LEFT_KEPT: sums.left_kept / made,
        table.SHARE_RIGHT_KEPT: sums.right_kept / made,
        table.RATE_OF_15: sums.made_15 / (sums.tried_15 + 0.3),
        table.RATE_OF_150: sums.made_150 / (sums.tried_150 + 0.5),
        table.SINCE_MADE: times + 1 - sums.last_made,
        table.SINCE_LEFT: np.where(sums.last_left > 0, times + 1 - sums.last_left, np.inf),
    }


def _amounts(feedback: Feedback, times: Ints) -> Floats:
    """Return what each candidate's outcome adds to its rewrite's sums."""
    outcomes = feedback.outcomes
    made = outcomes.made
    weights = feedback.weights
    weights_made = made * weights
    sign = 2 * made - 1
    was_undone = ~made & feedback.was_served
    amounts = HabitSums(
        tried=weights,
        made=weights_made,
        left=outcomes.left,
        made_alone=feedback.is_alone * weights,
        left_kept=outcomes.beside[:, 0] * weights,
        right_kept=outcomes.beside[:, 1] * weights,
        tried_15=weights,
        made_15=weights_made,
        tried_150=weights,
        made_150=weights_made,
        streak=sign,
        long_streak=sign,
        last_made=made * (times + 1),
        last_left=~made * (times + 1),
        typed=made & ~feedback.was_served,
        # Typing it outweighs an undoing, and leaving it standing does so only in part.
        undone=was_undone - made * weights**2,
    )
    return np.column_stack(amounts)
