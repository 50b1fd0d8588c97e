"""A bound on what a child process writes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputLimit:
    """The most that a program may write. Lines count too, since each becomes an object of its own."""

    size: int  # in bytes
    lines: int

    def excess(self, size: int, lines: int) -> str | None:
        """Return which limit so much output is past, or None if it is within both."""
        if size > self.size:
            return f"more than the limit of {self.size:,} bytes of output"
        if lines > self.lines:
            return f"more than the limit of {self.lines:,} lines of output"
        return None
