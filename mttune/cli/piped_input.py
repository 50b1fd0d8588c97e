"""Detecting whether text is piped into a command."""

import io
import os
import stat
import sys
from typing import cast

from mttune.errors import InputError


def has_piped_input(advice: str) -> bool:
    """Return whether standard input is a pipe or a redirected file. Nothing is consumed.

    If it is, but is empty, raise InputError and end the message with `advice`. An earlier step
    has probably failed, so falling back on a default input would hide that.
    """
    try:
        mode = os.fstat(sys.stdin.fileno()).st_mode
    except (AttributeError, OSError, ValueError):  # stdin is closed, or is not a real file
        return False
    if not (stat.S_ISFIFO(mode) or stat.S_ISREG(mode)):
        return False
    if not cast(io.BufferedReader, sys.stdin.buffer).peek(1):
        raise InputError(f"standard input is empty; {advice}")
    return True
