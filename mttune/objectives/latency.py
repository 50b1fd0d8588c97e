"""The `latency` objective: how long a system takes to translate.

A "trial" is one set of parameter values that a search tries.
"""

from dataclasses import dataclass

from mttune.objectives.base import Objective, TrialOutput


@dataclass(frozen=True)
class Latency(Objective):
    """The mean time to decode a segment, in seconds."""

    name = "latency"
    unit = "seconds a segment"
    is_timed = True  # so models are warmed up, and each trial decodes the whole tuning set at once

    def measure(self, output: TrialOutput) -> float:
        """Return the trial's decoding time divided by its number of segments."""
        return output.seconds / len(output.segments)

    def signature(self) -> None:
        """Return None: it has no settings, and None is what stored runs record for it.

        A run is resumed only while its objectives' signatures stay the same.
        """
