"""The errors that mttune raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class MttuneError(Exception):
    """Base of every error whose message is meant for the user."""

    partial: Any = None  # the result so far, where it was paid for and is kept nowhere else


class InputError(MttuneError, ValueError):
    """A file, option or config is wrong. The command line exits with 2."""


class CapReached(InputError):
    """A command has used all the requests or tokens that its user allowed."""


class SegmentTooLong(InputError):
    """An output and its reference have more tokens than a metric can compare. In a search, it fails one trial."""


class SystemFailure(MttuneError):
    """The user's decoder, service or external metric failed. The command line exits with 3."""


class LastingFailure(SystemFailure):
    """One that every trial would meet, such as a quota that is used up. It ends the run, which can be resumed."""


def error_at(where: object, line: int | str, cause: str) -> InputError:
    """An error about one line of a file, counted from 1."""
    return InputError(f"{where}, line {line}: {cause}")


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """An error for a mistyped name that offers the nearest right one."""
    names = [str(candidate) for candidate in known]
    by_folded = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(str(name).lower(), by_folded, n=1)
    if nearest:
        return InputError(f"unknown {what} {name!r}; did you mean {by_folded[nearest[0]]!r}?")
    choices = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(
        f"unknown {what} {name!r}; " + (f"choose from {choices}" if names else "there are none")
    )


def missing_extra(purpose: str, package: str, extra: str) -> InputError:
    """An error for a feature whose optional package is not installed."""
    return InputError(
        f"{purpose} needs {package}: pip install {package} (mttune's '{extra}' extra)"
    )
