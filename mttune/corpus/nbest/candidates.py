"""N-best lists in memory: each segment's candidate translations, with their feature values.

The candidates of all segments are stored end to end, one row each, so that reranking is a single
matrix product. An array of offsets, `starts`, says which rows belong to each segment.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from mttune.errors import SystemFailure
from mttune.support.arrays import Floats, Ints, element_rows, gather_rows, row_argmax, starts_of


@dataclass(frozen=True, eq=False)
class CandidateLists:
    """The candidate translations of each segment, and their features, without any scores."""

    hypotheses: list[str]  # the text of each row
    starts: Ints  # segment `i` has the rows `starts[i]:starts[i + 1]`
    feature_names: tuple[str, ...]
    features: Floats  # (rows, features)

    def __len__(self) -> int:
        """Return the number of segments, not of rows."""
        return len(self.starts) - 1

    @cached_property
    def segments(self) -> Ints:
        """The index of the segment that each row translates."""
        return element_rows(self.starts)

    def texts(self, rows: Ints) -> list[str]:
        """Return the hypotheses in these rows."""
        return [self.hypotheses[row] for row in rows.tolist()]


@dataclass(frozen=True, eq=False)
class NBest(CandidateLists):
    """A decoder's n-best lists for several segments, with one row for each candidate.

    hypotheses: the text of each row.
    starts: offsets, such that segment `i` has the rows `starts[i]:starts[i + 1]`.
    feature_names: the name of each column of `features`.
    features: the feature values, of shape (rows, features).
    totals: the decoder's own score for each row. Higher is better.
    """

    totals: Floats

    @classmethod
    def from_lists(
        cls,
        feature_names: Sequence[str],
        lists: Iterable[Sequence[tuple[str, Sequence[float], float]]],
    ) -> Self:
        """Build n-best lists from Python lists. Raise SystemFailure if a segment's list is empty.

        feature_names: the name of each feature, in the order of its values.
        lists: for each segment, its candidates as (text, feature values, total), best first.
        """
        segments = list(lists)
        for number, candidates in enumerate(segments, 1):
            if not candidates:
                raise SystemFailure(f"the system gave no candidate for segment {number}")
        rows = [candidate for candidates in segments for candidate in candidates]
        features = np.array([values for _, values, _ in rows], float)
        return cls(
            hypotheses=[text for text, _, _ in rows],
            starts=starts_of(map(len, segments)),
            feature_names=tuple(feature_names),
            features=features.reshape(len(rows), len(feature_names)),
            totals=np.array([total for _, _, total in rows], float),
        )

    def best(self) -> list[str]:
        """Return each segment's hypothesis with the highest total. The first one wins a tie."""
        return self.texts(row_argmax(self.totals, self.starts))

    def lines(self) -> list[str]:
        """Return a line for each candidate in Moses's format, `id ||| text ||| features ||| total`.

        Features called `TM0_0`, `TM0_1`... are written as the values of one label, `TM0=`.
        """
        names = self.feature_names
        labels = [_label_before(names, column) for column in range(len(names))]
        rows = zip(
            self.segments.tolist(),
            self.hypotheses,
            self.features.tolist(),
            self.totals.tolist(),
            strict=True,
        )
        lines = []
        for segment, text, values, total in rows:
            features = " ".join(map("{}{:.9g}".format, labels, values))
            lines.append(f"{segment} ||| {text} ||| {features} ||| {total:.9g}")
        return lines


def _label_before(names: Sequence[str], column: int) -> str:
    """Return the text that goes before a feature's value in a line of Moses's format.

    In a group of features `TM0_0`, `TM0_1`..., that is "TM0= " for the first and "" for the rest.
    Any other feature has its own name as its label.
    """
    name = names[column]
    own_label = f"{name}= "
    stem, _, suffix = name.rpartition("_")
    if not suffix.isdecimal() or int(suffix) > column:
        return own_label

    # If this is `TM0_2`, its group must start two columns earlier, with `TM0_0` and `TM0_1`.
    first_column = column - int(suffix)
    last_column = max(column, first_column + 1)  # a group has at least two features
    group = list(names[first_column : last_column + 1])
    if len(group) < 2 or group != [f"{stem}_{index}" for index in range(len(group))]:
        return own_label
    return f"{stem}= " if column == first_column else ""


def split_by_segment(nbest: NBest) -> list[NBest]:
    """Return a separate n-best list for each segment. Each holds views of the same arrays."""
    return [
        NBest(
            hypotheses=nbest.hypotheses[first:stop],
            starts=np.array([0, stop - first]),
            feature_names=nbest.feature_names,
            features=nbest.features[first:stop],
            totals=nbest.totals[first:stop],
        )
        for first, stop in pairwise(nbest.starts.tolist())
    ]


def join_segments(lists: Sequence[NBest]) -> NBest:
    """Concatenate n-best lists that each hold one segment.

    The result has all of their features, in order of first appearance. A feature that a list lacks
    is 0 in that list's rows.
    """
    distinct_name_lists = dict.fromkeys(nbest.feature_names for nbest in lists)
    all_names = tuple(dict.fromkeys(name for names in distinct_name_lists for name in names))
    column_of = {name: column for column, name in enumerate(all_names)}

    starts = starts_of(len(nbest.totals) for nbest in lists)
    features = np.zeros((starts[-1], len(all_names)))
    # `starts` has one more entry than there are lists.
    for nbest, first in zip(lists, starts, strict=False):
        columns = [column_of[name] for name in nbest.feature_names]
        features[first : first + len(nbest.totals), columns] = nbest.features

    return NBest(
        hypotheses=[text for nbest in lists for text in nbest.hypotheses],
        starts=starts,
        feature_names=all_names,
        features=features,
        totals=np.concatenate([nbest.totals for nbest in lists]),
    )


def select_segments(nbest: NBest, segments: Ints) -> NBest:
    """Return the n-best lists of the segments with these indexes, in the order given."""
    rows, starts = gather_rows(nbest.starts, segments)
    return NBest(
        hypotheses=nbest.texts(rows),
        starts=starts,
        feature_names=nbest.feature_names,
        features=nbest.features[rows],
        totals=nbest.totals[rows],
    )


def with_features(nbest: NBest, names: Sequence[str]) -> NBest:
    """Return the same candidates with exactly these features, in this order.

    A feature that `nbest` lacks is 0. The totals are not recomputed.
    """
    column_of = {name: column for column, name in enumerate(nbest.feature_names)}
    # A missing feature takes column -1, which is this added column of zeros.
    padded = np.pad(nbest.features, ((0, 0), (0, 1)))
    columns = [column_of.get(name, -1) for name in names]
    return NBest(
        hypotheses=nbest.hypotheses,
        starts=nbest.starts,
        feature_names=tuple(names),
        features=padded[:, columns],
        totals=nbest.totals,
    )
