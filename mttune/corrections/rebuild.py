"""Refitting what is too costly to update after each post-edit: the snapshot, the formula and the trees."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from mttune.corrections.probability import Estimator
from mttune.corrections.records import PostEdit
from mttune.corrections.safeguard import Safeguard
from mttune.corrections.snapshot import Examples, Snapshot
from mttune.corrections.tokens import Lexicon
from mttune.support.jit import single_threaded

# A rebuild learns from only so many of the latest post-edits, and of the latest candidate edits.
MOST_SEGMENTS = 20_000
MOST_ROWS = 120_000

_FIRST_REBUILD = 2  # post-edits
_SHORTEST_INTERVAL = 9  # post-edits between rebuilds
# From each size on, a rebuild comes when the history has grown by this factor.
_GROWTH = {0: 1.3, 2000: 1.5, 4000: 2}


@dataclass(frozen=True, eq=False)
class Rebuilt:
    """All that changes only at a rebuild. It can be pickled."""

    size: int  # how many post-edits had come by then
    snapshot: Snapshot
    safeguard: Safeguard
    estimator: Estimator

    @classmethod
    def empty(cls, lexicon: Lexicon) -> Self:
        """Return what a learner has before its first rebuild."""
        snapshot = Snapshot.of(Examples.of([PostEdit("", "")], lexicon), lexicon)
        return cls(0, snapshot, Safeguard(snapshot, lexicon), Estimator())

    @property
    def next_size(self) -> int:
        """The size of the history at which the next rebuild is due."""
        if self.size == 0:
            return _FIRST_REBUILD
        growth = max(factor for size, factor in _GROWTH.items() if self.size >= size)
        grown = max(int(self.size * growth), self.size + _SHORTEST_INTERVAL)
        return min(grown, self.size + MOST_SEGMENTS)


@dataclass(frozen=True, eq=False)
class RebuildJob:
    """The inputs of one rebuild. It can be pickled, and calling it does the work."""

    size: int  # of the history
    examples: Examples
    lexicon: Lexicon
    rows: NDArray[Any] | None  # of past candidate edits: the features, and last whether it was made
    seed: int
    threads: int

    def __call__(self) -> Rebuilt:
        with single_threaded(), ThreadPoolExecutor(self.threads) as workers:
            fitting = workers.submit(self._fit)
            snapshot = workers.submit(Snapshot.of, self.examples, self.lexicon).result()
            _ = snapshot.retriever  # or the next request would wait for it
        return Rebuilt(self.size, snapshot, Safeguard(snapshot, self.lexicon), fitting.result())

    def _fit(self) -> Estimator:
        return Estimator() if self.rows is None else Estimator.fitted(self.rows, self.seed)
