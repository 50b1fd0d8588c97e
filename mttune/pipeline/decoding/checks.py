"""The account of what a call decoded to check its system."""

from dataclasses import dataclass

from mttune.systems.usage import Usage


@dataclass(frozen=True)
class Checks:
    """This work is counted apart from the search's."""

    repeated_segments: int = (
        0  # cached ones that were decoded again, to see that the system has not changed
    )
    probed_segments: int = 0  # decoded to see whether segments affect one another
    usage: Usage | None = (
        None  # of a service: for the repeats, and for asking again after earlier empty replies
    )
