"""A limit on how much output a user's program may write."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputLimit:
    """The most bytes and lines that a program may write.

    Lines are limited too, since each becomes a Python object, however short it is.
    """

    size: int  # in bytes
    lines: int

    def describe_excess(self, size: int, lines: int) -> str | None:
        """Return a phrase that says which limit this output exceeds, or None if neither.

        `size` and `lines` are the bytes and lines that the program has written so far.
        """
        if size > self.size:
            return f"more than the limit of {self.size:,} bytes of output"
        if lines > self.lines:
            return f"more than the limit of {self.lines:,} lines of output"
        return None
