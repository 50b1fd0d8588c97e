"""Calling one of mttune's own functions in a child Python process, which never outlives this one.

`multiprocessing` would import the user's main script again, and its workers outlive a parent that
is killed. The function and its result are pickled, but only through pipes to and from the child.

It is used to rebuild the model of corrections in the background.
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

_CHILD_PROGRAM = f"import {__name__}; {__name__}._answer_one_call()"
_STDIN = 0
_STDOUT = 1
_STDERR = 2


class ProcessFailure(MttuneError):
    """The child process gave no result. The message quotes none of the data that it worked on."""


class OtherProcess:
    """A child process that starts at once, runs one function, and then ends."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            # -P keeps the working folder off its import path.
            [sys.executable, "-P", "-c", _CHILD_PROGRAM],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a traceback could quote a customer's text
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def call(self, function: Callable[[], Result]) -> Result:
        """Run a picklable function in the child, end the child, and return the result.

        Raise ProcessFailure if the function raises, or if the child dies first. The function takes
        no arguments, and each object serves for one call.
        """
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
        """Kill the child, which makes a running `call` fail. Any thread may do this."""
        self._process.kill()
        self._process.wait()


def _answer_one_call() -> None:
    """In the child: read a pickled function from stdin, and write its pickled result to stdout."""
    # Reserve the real stdout for the reply, since a library may print.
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
    """In the child: wait until the parent has gone, and then exit."""
    os.read(_STDIN, 1)  # returns when the parent's end of the pipe closes, even after kill -9
    os._exit(1)
