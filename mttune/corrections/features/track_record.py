"""How each rewrite has fared: overall, and beside each neighbouring word and word ending."""

import zlib
from dataclasses import dataclass

import numpy as np

from mttune.corrections.examples import Aligned
from mttune.corrections.features.clauses import clauses_of
from mttune.corrections.rewriting.places import NOWHERE, Places
from mttune.corrections.rewriting.rewrites import Rewrites
from mttune.corrections.rewriting.tokens import MARGIN, Lexicon
from mttune.support.arrays import Bools, Floats, Ints, look_up, mixed, starts_of
from mttune.support.jit import on_all_cores
from mttune.support.splices import shared_start

_SHORTEST_STEM = 3
_PRIOR_COUNT = 1.0


def kinds_of(rewrites: Rewrites, lexicon: Lexicon) -> Ints:
    """Rewrites that change one ending into another are of one kind, whatever the stem. So are those of one shape."""
    kinds = mixed(
        *(lexicon.shapes[side] * (side > 0) for side in (*rewrites.old.T, *rewrites.new.T)), rewrites.direction
    )
    for row in np.flatnonzero((rewrites.old_lengths == 1) & (rewrites.new_lengths == 1) & (rewrites.direction == 0)):
        old, new = (lexicon.tokens[side[row, 0]].text.lower() for side in (rewrites.old, rewrites.new))
        stem = shared_start(old, new)
        if stem >= min(_SHORTEST_STEM, len(old), len(new)):
            kinds[row] += zlib.crc32(f"{old[stem:]} {new[stem:]}".encode(errors="replace"))
    return kinds


def context_keys(places: Places, aligned: Aligned, rewrites: Rewrites, kinds: Ints, lexicon: Lexicon) -> list[Ints]:
    """For each sort of context, a hash of the rewrite and that context at each place. The first has no context."""
    text, source, shapes = aligned.text, aligned.sources.ids, lexicon.shapes
    before, here, after = (aligned.links[each] for each in (places.firsts - 1, places.firsts, places.stops))
    clauses = clauses_of(text, lexicon)
    rewrite, kind, endings = rewrites.keys[places.rewrites], kinds[places.rewrites], lexicon.endings
    left, right = text.ids[places.firsts - 1], text.ids[places.stops]
    far_left, far_right = text.ids[places.firsts - 2], text.ids[places.stops + 1]
    far_right = np.where(places.targets == NOWHERE, far_right, text.ids[places.targets - 1])
    return [
        rewrite,
        mixed(rewrite, left),
        mixed(rewrite, right),
        mixed(rewrite, left, right),
        mixed(rewrite, endings[left]),
        mixed(rewrite, endings[right]),
        mixed(rewrite, left, far_left),
        mixed(rewrite, right, far_right),
        mixed(rewrite, far_right),
        mixed(rewrite, endings[right], endings[far_right]),
        mixed(rewrite, lexicon.shapes[left], lexicon.shapes[right]),
        mixed(rewrite, source[here]),
        mixed(rewrite, source[before + 1]),
        mixed(rewrite, source[after - 1]),
        mixed(rewrite, source[here - 1], source[here]),
        mixed(
            rewrite,
            *(shapes[source[each]] for each in (before, before + 1, after - 1, after)),
            np.clip(after - before, -1, 4),
        ),
        mixed(rewrite, text.ids[clauses.firsts[places.firsts]], clauses.stops[places.stops] == places.stops),
        mixed(rewrite, text.ids[clauses.stops[places.stops] - 1]),
        mixed(rewrite, text.ids[text.starts[places.segments] + MARGIN]),
        mixed(rewrite, aligned.sources.ids[aligned.sources.starts[places.segments] + MARGIN]),
        mixed(
            rewrite,
            clauses.is_enclosed[places.firsts],
            clauses.is_unbalanced[places.firsts],
            np.minimum(places.firsts - clauses.paired_before[places.firsts], 4),
            np.minimum(clauses.paired_after[places.stops] - places.stops, 4),
        ),
        mixed(kind, left),
        mixed(kind, right),
    ]


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """For each sort of context, sorted keys, and for each key: its places, those with a gain, those where
    the post-editor made it, and the sum of gains.
    """

    starts: Ints
    keys: Ints
    figures: Floats

    def at(self, sort: int, keys: Ints) -> Floats:
        first, stop = self.starts[sort : sort + 2]
        rows = look_up(self.keys[first:stop], keys)
        return np.where(rows[:, None] >= 0, self.figures[first + rows], 0) if stop > first else np.zeros((len(keys), 4))

    def features(self, keys: list[Ints]) -> list[Floats]:
        """In a context that was seldom met, the rates lean toward the rewrite's overall ones."""
        columns, prior = [], np.zeros((3, 1))
        for sort, (count, *sums) in enumerate(on_all_cores(lambda sort: self.at(sort, keys[sort]).T, range(len(keys)))):
            rates = (np.array(sums) + _PRIOR_COUNT * prior) / (count + _PRIOR_COUNT)
            prior = prior if sort else rates
            columns += [count, *rates.astype(np.float32)]
        return columns


class Outcomes:
    """Every place's gain, grouped once for all the folds."""

    def __init__(self, keys: list[Ints], gains: Floats, made: Bools) -> None:
        self._groups, self._gains, self._made = on_all_cores(_grouped, keys), gains, made

    def record(self, rows: Bools) -> TrackRecord:
        """From these places alone."""
        gains = self._gains[rows]
        weights = None, (gains > 0).astype(float), self._made[rows].astype(float), gains

        def counted(group: tuple[Ints, Ints]) -> tuple[Ints, Floats]:
            distinct, among = group[0], group[1][rows].astype(np.int64)
            table = [np.bincount(among, each, len(distinct)) for each in weights]
            # Most keys are a single failure, which says little more than silence does.
            kept = np.flatnonzero((table[0] > 1) | (table[1] > 0))
            return distinct[kept], np.column_stack([column[kept] for column in table]).astype(np.float32)

        keys, figures = zip(*on_all_cores(counted, self._groups), strict=True)
        return TrackRecord(starts_of(map(len, keys)), np.concatenate(keys), np.concatenate(figures))


def _grouped(keys: Ints) -> tuple[Ints, Ints]:
    distinct, numbers = np.unique(keys, return_inverse=True)
    return distinct, numbers.astype(np.int32)
