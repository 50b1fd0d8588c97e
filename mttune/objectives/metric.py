"""An adapter that lets a search use any metric as a further objective, or in a constraint.

A "trial" is one set of parameter values that a search tries. `output.segments` gives the index in
the corpus of the segment that each of its texts translates.
"""

from dataclasses import dataclass

from mttune.metrics.base import CachedMetric
from mttune.objectives.base import Objective, TrialOutput


@dataclass(frozen=True)
class MetricObjective(Objective):
    """A metric's score on one corpus."""

    name = "metric"
    needs_decoder = False  # it reads only the text, so it also works on fixed n-best lists

    cached: CachedMetric  # the metric, bound to the corpus

    @property
    def higher_is_better(self) -> bool:
        return self.cached.metric.higher_is_better

    def measure(self, output: TrialOutput) -> float:
        """Return the metric's corpus-level score of the trial's translations."""
        return self.cached.score(output.texts, output.segments)

    def signature(self) -> str:
        """Return the metric's own signature, which lists every setting behind its scores."""
        return self.cached.metric.signature(self.cached.corpus)
