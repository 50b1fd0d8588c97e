"""Filtering control characters out of what is printed.

The user's text and file names may contain escape sequences, which a terminal would obey.
"""

import re
import sys
from contextlib import AbstractContextManager, redirect_stdout
from typing import Any, TextIO, cast

# The C0 and C1 controls and DEL, except for tabs and line ends. A lone CR would overwrite the line.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")


def without_controls(text: str) -> str:
    """Return the text with U+FFFD in place of each control character."""
    return _CONTROL.sub("\ufffd", text)


def with_controls_escaped(json_text: str) -> str:
    """Return equivalent JSON, escaping the control characters that `json.dumps` does not."""
    return _CONTROL.sub(lambda control: f"\\u{ord(control[0]):04x}", json_text)


class _FilteredStream:
    """A text stream that filters what is written to it. Its `buffer` is not filtered."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(without_controls(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def printing_to(stream: TextIO) -> AbstractContextManager[TextIO]:
    """Redirect all that a block prints to `stream`, with its control characters filtered.

    Pipes are filtered too, since they often end in a pager or a CI log.
    """
    return redirect_stdout(cast(TextIO, _FilteredStream(stream)))


def print_message(text: str) -> None:
    """Print a notice or an error on stderr, with its control characters filtered.

    The stream as a whole is not filtered, since progress bars are drawn on it.
    """
    print(without_controls(text), file=sys.stderr)


def print_data(content: str | bytes) -> None:
    """Write translations or CSV to stdout: filtered on a terminal, and otherwise unchanged."""
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    if sys.stdout.isatty():
        print(content.decode(errors="replace"), end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
