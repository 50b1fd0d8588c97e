"""Speed as an objective."""

from dataclasses import dataclass

from mttune.objectives.base import Objective, TrialOutput


@dataclass(frozen=True)
class Latency(Objective):
    """The seconds of decoding for each segment."""

    name = "latency"
    is_timed = True

    def measure(self, output: TrialOutput) -> float:
        return output.seconds / len(output.segments)

    def signature(self) -> None:
        return None  # it has no settings, and stored runs record it so
