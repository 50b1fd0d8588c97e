"""Features of how much is edited here at all, whatever the rewrite."""

import numpy as np

from mttune.corrections.features import table
from mttune.corrections.features.table import Features, Rates
from mttune.corrections.features.track_record import Reading
from mttune.support.arrays import Bools, Floats, Singles, mixed
from mttune.support.tally import News

_GOOD_RATE = 0.4  # from this rate on, a rewrite has a good record


def editing_features(reading: Reading, habits: Features) -> Features:
    return _rates(table.HABITS_KEPT, _habits_kept(reading, habits)) | _rates(
        table.EDITED, _edited(reading)
    )


def _habits_kept(reading: Reading, habits: Features) -> Singles:
    """Return the sums of tries of rewrites that had a good record, and were as familiar as each candidate's."""
    segments = reading.candidates.segments
    familiarity = mixed(habits[table.TRIED_IN_DOCUMENT] == 0, habits[table.MADE] > 1)
    keys = np.column_stack(reading.occasions.scoped(familiarity, segments))
    news = None
    if reading.feedback:
        is_good = habits[table.RATE] >= _GOOD_RATE
        news = News(
            segments[is_good], keys[is_good], _amounts(reading.feedback.outcomes.made[is_good])
        )
    return reading.sums(reading.record.editing, segments, keys, news)


def _edited(reading: Reading) -> Singles:
    """Return the sums of segments, and of edited segments, before each candidate's."""
    outputs = reading.batch.text.texts
    segments = np.arange(len(outputs))
    keys = np.column_stack(reading.occasions.scoped(np.ones_like(segments), segments))
    news = None
    if reading.feedback:
        pairs = zip(outputs, reading.feedback.edited.texts, strict=True)
        was_edited = np.array([output != post_edit for output, post_edit in pairs])
        news = News(segments, keys, _amounts(was_edited))
    sums = reading.sums(reading.record.editing, segments, keys, news)
    return sums[..., reading.candidates.segments]


def _amounts(made: Bools) -> Floats:
    tried = np.ones(len(made))
    return np.column_stack([tried, made, tried, made])


def _rates(names: Rates, sums: Singles) -> Features:
    """Return the overall rate, and three narrower ones that are smoothed toward it."""
    overall, in_document, by_editor = sums
    tried, made, tried_lately, made_lately = overall
    usual = (made + 1) / (tried + 3)

    def smoothed(tried: Singles, made: Singles, prior_tries: int) -> Singles:
        return np.asarray((made + prior_tries * usual) / (tried + prior_tries))

    return {
        names.ever: usual,
        names.lately: smoothed(tried_lately, made_lately, prior_tries=2),
        names.in_document: smoothed(in_document[0], in_document[1], prior_tries=3),
        names.by_editor: smoothed(by_editor[0], by_editor[1], prior_tries=3),
    }
