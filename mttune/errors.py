"""The errors whose messages are written for the user, and helpers that word the common ones."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_MAX_NAMES_LISTED = 30  # in the message about an unknown name


class MttuneError(Exception):
    """Base of every error whose message is meant for the user."""

    # The result so far, such as translations that were paid for and are stored nowhere else. The
    # caller can save it.
    partial: Any = None


class InputError(MttuneError, ValueError):
    """A file, option or config is wrong. The command line exits with 2."""


class CapReached(InputError):
    """A command has used all the requests or tokens that its user allowed."""


class SegmentTooLong(InputError):
    """An output and its reference have more tokens than a metric can compare.

    In a search, this fails only the trial that gave the output.
    """


class SystemFailure(MttuneError):
    """The user's decoder, service or external metric failed. The command line exits with 3."""


class LastingFailure(SystemFailure):
    """A failure that every later trial would meet too, such as a quota that is used up.

    It ends the run, which can be resumed.
    """


def error_at(where: object, line: int | str, cause: str) -> InputError:
    """Return an error about one line, counted from 1, of the file that `where` names."""
    return InputError(f"{where}, line {line}: {cause}")


def unknown_name_error(what: str, name: object, known: Iterable[object]) -> InputError:
    """Return an error for a name that is not among the `known` ones.

    The message suggests the closest known name, or else lists them. `what` is the kind of thing
    that was named, such as "metric".
    """
    problem = f"unknown {what} {name!r}"
    names = [str(known_name) for known_name in known]
    if not names:
        return InputError(f"{problem}; there are none")

    by_lower_case = {known_name.lower(): known_name for known_name in names}
    closest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if closest:
        return InputError(f"{problem}; did you mean {by_lower_case[closest[0]]!r}?")

    choices = ", ".join(names[:_MAX_NAMES_LISTED])
    if len(names) > _MAX_NAMES_LISTED:
        choices += ", ..."
    return InputError(f"{problem}; choose from {choices}")


def missing_extra(purpose: str, package: str, extra: str) -> InputError:
    """Return an error for a feature (`purpose`) whose optional package is not installed.

    `extra` is the name of mttune's optional dependency group that includes the package.
    """
    return InputError(
        f"{purpose} needs {package}: pip install {package} (mttune's '{extra}' extra)"
    )
