"""N-best lists in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from mttune.errors import SystemFailure
from mttune.support.arrays import Floats, Ints, first_maxima, gather_rows, owners_of, starts_of


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidates for each segment, end to end: segment `i` owns rows `starts[i]:starts[i + 1]`."""

    hypotheses: list[str]
    starts: Ints
    feature_names: tuple[str, ...]
    features: Floats  # (rows, features)

    def __len__(self) -> int:
        """The number of segments."""
        return len(self.starts) - 1

    @cached_property
    def segments(self) -> Ints:
        """The segment of each row."""
        return owners_of(self.starts)

    def texts(self, rows: Ints) -> list[str]:
        return [self.hypotheses[row] for row in rows.tolist()]


@dataclass(frozen=True, eq=False)
class NBest(Candidates):
    """Candidates as a decoder gives them: `hypotheses`, with `features` and `totals`, grouped by `starts`."""

    totals: Floats  # the decoder's own score for each row; higher is better

    @classmethod
    def from_lists(
        cls,
        feature_names: Sequence[str],
        lists: Iterable[Sequence[tuple[str, Sequence[float], float]]],
    ) -> Self:
        """Build from one list of (text, feature values, total) for each segment, best first."""
        segments = list(lists)
        for number, candidates in enumerate(segments, 1):
            if not candidates:
                raise SystemFailure(f"the system gave no candidate for segment {number}")
        rows = [candidate for candidates in segments for candidate in candidates]
        features = np.array([row[1] for row in rows], float).reshape(len(rows), len(feature_names))
        totals = np.array([row[2] for row in rows], float)
        return cls(
            [row[0] for row in rows],
            starts_of(map(len, segments)),
            tuple(feature_names),
            features,
            totals,
        )

    def best(self) -> list[str]:
        """The decoder's own choice for each segment."""
        return self.texts(first_maxima(self.totals, self.starts))

    def lines(self) -> list[str]:
        """The list as Moses writes it, with `TM0_0`, `TM0_1`... as the values of one label."""
        names, labels = self.feature_names, []
        for index, name in enumerate(names):
            stem, _, place = name.rpartition("_")
            first = index - int(place) if place.isdecimal() else -1
            run = names[max(first, 0) : max(index, first + 1) + 1]
            grouped = (
                first >= 0
                and len(run) > 1
                and list(run) == [f"{stem}_{n}" for n in range(len(run))]
            )
            labels.append(f"{name}= " if not grouped else f"{stem}= " if index == first else "")
        rows = zip(
            self.segments.tolist(),
            self.hypotheses,
            self.features.tolist(),
            self.totals.tolist(),
            strict=True,
        )
        return [
            f"{segment} ||| {text} ||| {' '.join(map('{}{:.9g}'.format, labels, values))} ||| {total:.9g}"
            for segment, text, values, total in rows
        ]


def split_by_segment(nbest: NBest) -> list[NBest]:
    spans = [slice(first, stop) for first, stop in pairwise(nbest.starts.tolist())]
    texts, names, features, totals = (
        nbest.hypotheses,
        nbest.feature_names,
        nbest.features,
        nbest.totals,
    )
    return [
        NBest(texts[at], np.array([0, at.stop - at.start]), names, features[at], totals[at])
        for at in spans
    ]


def join_segments(lists: Sequence[NBest]) -> NBest:
    """One list from those of single segments. A feature that one of them lacks is 0 there."""
    namings = dict.fromkeys(each.feature_names for each in lists)
    names = tuple(dict.fromkeys(name for known in namings for name in known))
    starts = starts_of(len(each.totals) for each in lists)
    features, column = (
        np.zeros((starts[-1], len(names))),
        {name: index for index, name in enumerate(names)},
    )
    for each, first in zip(lists, starts, strict=False):
        features[
            first : first + len(each.totals), [column[name] for name in each.feature_names]
        ] = each.features
    texts = [text for each in lists for text in each.hypotheses]
    return NBest(texts, starts, names, features, np.concatenate([each.totals for each in lists]))


def of_segments(nbest: NBest, segments: Ints) -> NBest:
    rows, starts = gather_rows(nbest.starts, segments)
    return NBest(
        nbest.texts(rows), starts, nbest.feature_names, nbest.features[rows], nbest.totals[rows]
    )


def with_features(nbest: NBest, names: Sequence[str]) -> NBest:
    """With just these features. One that the list lacks is 0, and the totals stay."""
    column = {name: index for index, name in enumerate(nbest.feature_names)}
    padded = np.pad(nbest.features, ((0, 0), (0, 1)))
    features = padded[:, [column.get(name, -1) for name in names]]
    return NBest(nbest.hypotheses, nbest.starts, tuple(names), features, nbest.totals)
