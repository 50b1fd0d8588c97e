"""The `latency` objective: how long a system takes to translate."""

from dataclasses import dataclass

from mttune.objectives.base import Objective, TrialOutput


@dataclass(frozen=True)
class Latency(Objective):
    """The mean time to decode a segment, in seconds."""

    name = "latency"
    is_timed = True

    def measure(self, output: TrialOutput) -> float:
        """Return the trial's decoding time divided by its number of segments."""
        return output.seconds / len(output.segments)

    def signature(self) -> None:
        """Return None: it has no settings, and None is what stored runs record for it."""
