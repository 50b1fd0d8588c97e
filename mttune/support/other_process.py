"""Calling one of mttune's own functions in a new Python process, which never outlives this one.

`multiprocessing` would import the user's main script again, and its workers outlive a parent that is
killed. The function and its result are pickled, but only through pipes between the two processes.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from mttune.errors import MttuneError

Result = TypeVar("Result")

_PROGRAM = f"import {__name__}; {__name__}._answer_one_call()"
_STDIN = 0
_STDOUT = 1
_STDERR = 2


class ProcessFailure(MttuneError):
    """The other process gave no result. The message quotes none of the data that it worked on."""


class OtherProcess:
    """A process that answers one call."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],  # with -P, it imports from our path alone
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a traceback could quote a customer's text
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def call(self, function: Callable[[], Result]) -> Result:
        """Return `function()`, and end the process."""
        requests = self._process.stdin
        replies = self._process.stdout
        assert requests and replies
        try:
            pickle.dump(function, requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()
            reply = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ProcessFailure("its process ended before it had answered") from None
        finally:
            self.kill()
            replies.close()
            with suppress(OSError):  # part of the request may be left in the buffer
                requests.close()
        if isinstance(reply, ProcessFailure):
            raise reply
        return cast(Result, reply)

    def kill(self) -> None:
        """End the process now. Any thread may do so, and a call that is under way then fails."""
        self._process.kill()
        self._process.wait()


def _answer_one_call() -> None:
    # Keep the pipe for the reply, since a library may print.
    replies = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)

    function = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        reply = function()
    except Exception as error:
        reply = ProcessFailure(f"its process raised {type(error).__name__}")
    with replies:
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)


def _exit_with_parent() -> None:
    os.read(_STDIN, 1)  # returns when the parent's end of the pipe closes, even after kill -9
    os._exit(1)
