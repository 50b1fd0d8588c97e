"""The rebuild: fitting again the parts of the learner that are too costly to update each time.

Those are the *text models* (language models, translation tables and an index of similar segments),
the estimator of an edit's probability, and the safeguard's vocabulary. Rebuilds become rarer as the
*history*, the list of all post-edits so far, grows.

The *learner* learns corrections of MT output from post-edits. A *candidate edit* is one such
correction at one position, and the *estimator* gives the probability that the post-editor makes it.
The *safeguard* blocks edits that could alter a negation, a name or a number. The *lexicon* gives
each token its id.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from mttune.corrections.probability import Estimator
from mttune.corrections.records import PostEdit
from mttune.corrections.safeguard import Safeguard
from mttune.corrections.text_models import TextModels, TokenisedPostEdits
from mttune.corrections.tokens import Lexicon
from mttune.support.jit import single_threaded_blas

# A rebuild uses only so many of the latest post-edits, and of the latest candidate edits.
MAX_SEGMENTS = 20_000
MAX_ROWS = 120_000

_FIRST_REBUILD = 2  # post-edits
_SHORTEST_INTERVAL = 9  # post-edits between two rebuilds
# From each size of the history on, the next rebuild comes when it has grown by this factor.
_GROWTH_FACTORS = {0: 1.3, 2000: 1.5, 4000: 2}


@dataclass(frozen=True, eq=False)
class RebuildResult:
    """The result of a rebuild. It can be pickled, to come back from another process."""

    history_size: int  # of the history, when the rebuild began
    text_models: TextModels
    safeguard: Safeguard
    estimator: Estimator

    @classmethod
    def empty(cls, lexicon: Lexicon) -> Self:
        """Return what a learner uses before its first rebuild: models of one empty segment."""
        no_text = TokenisedPostEdits.from_post_edits([PostEdit(source="", output="")], lexicon)
        models = TextModels.build(no_text, lexicon)
        safeguard = Safeguard(models, lexicon)
        return cls(history_size=0, text_models=models, safeguard=safeguard, estimator=Estimator())

    @property
    def next_rebuild_at(self) -> int:
        """The size of the history at which the next rebuild is due.

        The interval grows with the history, from `_SHORTEST_INTERVAL` up to `MAX_SEGMENTS`.
        """
        if self.history_size == 0:
            return _FIRST_REBUILD
        growth = max(
            factor for size, factor in _GROWTH_FACTORS.items() if self.history_size >= size
        )
        grown_size = max(int(self.history_size * growth), self.history_size + _SHORTEST_INTERVAL)
        return min(grown_size, self.history_size + MAX_SEGMENTS)


@dataclass(frozen=True, eq=False)
class RebuildTask:
    """The inputs of one rebuild. It can be pickled, and calling it does the work."""

    history_size: int
    post_edits: TokenisedPostEdits
    lexicon: Lexicon
    # For each past candidate edit, its features and then whether it was made; or None.
    training_rows: NDArray[Any] | None
    seed: int
    threads: int

    def __call__(self) -> RebuildResult:
        """Fit the estimator and build the text models, in parallel if there are two threads."""
        with single_threaded_blas(), ThreadPoolExecutor(self.threads) as workers:
            estimator_future = workers.submit(self._fit_estimator)
            models = workers.submit(TextModels.build, self.post_edits, self.lexicon).result()
            _ = models.retriever  # build the similarity index now, or a request would wait
        return RebuildResult(
            history_size=self.history_size,
            text_models=models,
            safeguard=Safeguard(models, self.lexicon),
            estimator=estimator_future.result(),
        )

    def _fit_estimator(self) -> Estimator:
        """Return an estimator fitted to the training rows, or the initial one without any.

        The initial estimator has preset weights, so it already gives usable probabilities.
        """
        if self.training_rows is None:
            return Estimator()
        return Estimator.fit(self.training_rows, self.seed)
