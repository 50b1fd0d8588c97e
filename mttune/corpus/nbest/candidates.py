"""N-best lists in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mttune.errors import SystemFailure
from mttune.support.arrays import Floats, Ints, first_maxima, owners_of, starts_of


@dataclass(frozen=True, eq=False)
class NBest:
    """Candidates for each segment, end to end: segment `i` owns rows `starts[i]:starts[i + 1]`."""

    hypotheses: list[str]
    starts: Ints
    feature_names: tuple[str, ...]
    features: Floats  # (rows, features)
    totals: Floats  # the decoder's own score for each row; higher is better

    @classmethod
    def from_lists(
        cls, feature_names: Sequence[str], lists: Iterable[Sequence[tuple[str, Sequence[float], float]]]
    ) -> Self:
        """Build from one list of (text, feature values, total) for each segment, best first."""
        segments = list(lists)
        for number, candidates in enumerate(segments, 1):
            if not candidates:
                raise SystemFailure(f"the system gave no candidate for segment {number}")
        rows = [candidate for candidates in segments for candidate in candidates]
        features = np.array([row[1] for row in rows], float).reshape(len(rows), len(feature_names))
        totals = np.array([row[2] for row in rows], float)
        return cls([row[0] for row in rows], starts_of(map(len, segments)), tuple(feature_names), features, totals)

    def __len__(self) -> int:
        """The number of segments."""
        return len(self.starts) - 1

    @cached_property
    def segments(self) -> Ints:
        """The segment of each row."""
        return owners_of(self.starts)

    def best(self) -> list[str]:
        """The decoder's own choice for each segment."""
        return [self.hypotheses[row] for row in first_maxima(self.totals, self.starts)]

    def lines(self) -> list[str]:
        """The list as Moses writes it, with `TM0_0`, `TM0_1`... as the values of one label."""
        names, labels = self.feature_names, []
        for index, name in enumerate(names):
            stem, _, place = name.rpartition("_")
            first = index - int(place) if place.isdecimal() else -1
            run = names[max(first, 0) : max(index, first + 1) + 1]
            grouped = first >= 0 and len(run) > 1 and list(run) == [f"{stem}_{n}" for n in range(len(run))]
            labels.append(f"{name}= " if not grouped else f"{stem}= " if index == first else "")
        rows = zip(self.segments.tolist(), self.hypotheses, self.features.tolist(), self.totals.tolist(), strict=True)
        return [
            f"{segment} ||| {text} ||| {' '.join(map('{}{:.9g}'.format, labels, values))} ||| {total:.9g}"
            for segment, text, values, total in rows
        ]
