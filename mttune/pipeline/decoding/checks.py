"""The `checks` part of a result: what a command decoded only in order to check its system."""

from dataclasses import dataclass

from mttune.systems.usage import Usage


@dataclass(frozen=True)
class Checks:
    """The cost of checking a system, which is counted apart from the command's own decoding."""

    # Cached segments that were decoded again, to see that the system has not changed.
    repeated_segments: int = 0
    # Segments that were decoded to see whether those in one call affect one another.
    probed_segments: int = 0
    # What a paid service used for the repeats, and for asking again after earlier empty replies.
    usage: Usage | None = None
