"""Gathering all the features of the candidate edits that are worth it."""

from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates, windows_at
from mttune.corrections.features import table
from mttune.corrections.features.contexts import context_features
from mttune.corrections.features.cues import cue_features
from mttune.corrections.features.editing import editing_features
from mttune.corrections.features.habits import read_habits
from mttune.corrections.features.neighbours import neighbour_features
from mttune.corrections.features.phrases import phrase_features
from mttune.corrections.features.shapes import shape_features
from mttune.corrections.features.table import Features
from mttune.corrections.features.track_record import Reading
from mttune.corrections.features.translation import translation_features
from mttune.corrections.filters import is_promising
from mttune.corrections.outcomes import keystrokes
from mttune.corrections.snapshot import Snapshot
from mttune.support.arrays import Ints, Singles
from mttune.support.jit import on_all_cores

_CANDIDATES_FOR_THREADS = 500  # fewer are described sooner than threads start
_LARGEST_FEATURE = 60_000  # within the range of 16-bit floats


class Described(NamedTuple):
    """The promising ones among some candidate edits, with all their features."""

    batch: Batch
    candidates: Candidates
    kept: Ints  # which of the given candidates these are
    features: Features
    rows: Singles  # the same values, as (candidates, features) in the table's order


def describe(reading: Reading, snapshot: Snapshot) -> Described | None:
    """Describe the promising candidates, or return None if there are none.

    The track record's features are cheap, and rule out most candidates before the costly ones.
    """
    batch = reading.batch
    habits = read_habits(reading)
    features = habits.features
    features |= editing_features(reading, features)
    features |= phrase_features(reading, habits.anchors)
    features |= context_features(reading, features[table.TRIED])
    features |= shape_features(reading.candidates, batch)

    # A rewrite is counted in the segment where it is first made, but could not have been proposed there.
    was_known = reading.candidates.rewrites["born"] < reading.times
    kept = np.flatnonzero(was_known & is_promising(features, habits.undone))
    features = {name: values[kept] for name, values in features.items()}
    features |= cue_features(
        reading, kept, features[table.MADE]
    )  # even for none, since it counts any feedback
    if not len(kept):
        return None

    candidates = reading.candidates.at(kept)
    features |= snapshot_features(candidates, batch, snapshot)
    features[table.KEYSTROKES] = keystrokes(candidates, batch.text)

    # Past rows are stored as 16-bit floats, and the trees must see new ones rounded the same way.
    columns = np.array([features[name] for name in table.MEANINGS], np.float32)
    columns = (
        columns.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE).astype(np.float16).astype(np.float32)
    )
    return Described(
        batch, candidates, kept, dict(zip(table.MEANINGS, columns, strict=True)), columns.T
    )


def snapshot_features(candidates: Candidates, batch: Batch, snapshot: Snapshot) -> Features:
    """Return the features that come from the last rebuild's tables. There must be a candidate."""
    windows = windows_at(candidates, batch.text)
    groups = [
        partial(snapshot.fluency.features, windows, batch.lexicon),
        partial(neighbour_features, candidates, windows, batch, snapshot),
        partial(translation_features, candidates, batch, snapshot),
    ]
    run_all = on_all_cores if len(candidates) > _CANDIDATES_FOR_THREADS else map
    fluency, neighbours, translation = run_all(call, groups)
    return fluency | neighbours | translation
