"""Features of whether an edit's old and new words translate its segment's source."""

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import Candidates
from mttune.corrections.features import table
from mttune.corrections.features.table import Features
from mttune.corrections.rewrites import LONGEST
from mttune.corrections.snapshot import Snapshot


def translation_features(candidates: Candidates, batch: Batch, snapshot: Snapshot) -> Features:
    """Return the most support among the words that are removed, and the least among those that are added."""
    words = np.hstack([candidates.old, candidates.new])
    rows, columns = np.nonzero(words)
    calls_for, translates, lacks, has = snapshot.source_support(
        candidates.segments[rows], words[rows, columns], batch
    ).T
    support = np.column_stack([calls_for, translates, lacks, has, calls_for - has])

    # Side 2n is candidate n's old words, and side 2n + 1 its new ones.
    sides = 2 * rows + columns // LONGEST
    firsts = np.flatnonzero(np.diff(sides, prepend=-1))
    least, most = np.full((2, 2 * len(candidates), support.shape[1]), -1.0)
    least[sides[firsts]] = np.minimum.reduceat(support, firsts)
    most[sides[firsts]] = np.maximum.reduceat(support, firsts)

    old = table.OLD_SUPPORT
    new = table.NEW_SUPPORT
    features = dict(zip(old, most[::2].T, strict=True))
    features |= zip(new, least[1::2].T, strict=True)
    features[table.CALLS_FOR_GAIN] = features[new.calls_for] - features[old.calls_for]
    features[table.TRANSLATES_GAIN] = features[new.translates] - features[old.translates]
    return features
