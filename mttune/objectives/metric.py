"""Any metric as an objective."""

from dataclasses import dataclass

from mttune.metrics.base import CachedMetric
from mttune.objectives.base import Objective, TrialOutput


@dataclass(frozen=True)
class MetricScore(Objective):
    """A metric's score on one corpus."""

    name = "metric"
    needs_decoder = False

    cached: CachedMetric

    @property
    def higher_is_better(self) -> bool:
        return self.cached.metric.higher_is_better

    def measure(self, output: TrialOutput) -> float:
        return self.cached.score(output.texts, output.segments)

    def signature(self) -> str:
        return self.cached.metric.signature(self.cached.corpus)
