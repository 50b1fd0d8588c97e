"""Running the user's programs, such as a decoder or an external metric.

A program runs without a shell, with a time-out and a limit on its output. It gets a process group
of its own, which is killed afterwards, so that none of its child processes is left behind.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from mttune.errors import InputError, SystemFailure
from mttune.support.files import is_a_file
from mttune.support.output_limit import OutputLimit

STDERR_KEPT_BYTES = 8_000  # how much of the end of stderr is kept, for error messages

_READ_BYTES = 65_536
_PIPE_WAIT_SECONDS = 5  # a daemon that left the process group may hold a pipe open for ever
_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".pl", ".perl", ".rb", ".js", ".lua", ".awk", ".R")

# The leader of a program's process group. It kills the group when its stdin closes, which happens
# when mttune ends, even by kill -9.
_WATCHDOG = "import os; os.read(0, 1); os.killpg(0, 9)"


def as_arguments(command: Sequence[object] | None) -> list[str]:
    """Return a config's `command` as a list of strings. It may also contain numbers."""
    if not command or not all(isinstance(word, str | int | float) for word in command):
        raise InputError(
            "command must be a list of the program and its arguments,"
            ' such as ["decoder", "-b", "4"]'
        )
    return [str(word) for word in command]


def script_files(command: Sequence[str], directory: str) -> list[Path]:
    """Return the files that hold a command's code. Relative paths start from `directory`.

    These are the program itself, if it is named by its path, and any scripts among its arguments,
    including the module of `python -m`. Other files are left out, since they may be logs or huge
    models. Callers hash these files, to notice when the code changes.
    """
    files = []
    for index, word in enumerate(command):
        is_module = index > 0 and command[index - 1] == "-m" and not word.endswith(_SCRIPT_SUFFIXES)
        name = word.replace(".", "/") + ".py" if is_module else word
        path = Path(directory, name)
        if not is_a_file(path):
            continue
        is_program_path = index == 0 and "/" in name
        if name.endswith(_SCRIPT_SUFFIXES) or is_program_path or is_script(path):
            files.append(path)
    return files


def is_script(path: Path) -> bool:
    """Return whether a file can be read and begins with `#!`."""
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(2) == b"#!"
    return False


def run_program(
    arguments: Sequence[str],
    stdin: bytes = b"",
    *,
    timeout: float | None = None,
    directory: str | None = None,
    environment: Mapping[str, str] | None = None,
    output_limit: OutputLimit | None = None,
) -> tuple[bytes, str]:
    """Run a program, and return its stdout and the end of its stderr.

    Raise SystemFailure if it cannot start, fails, times out, or writes too much.

    timeout: in seconds.
    environment: variables to add to our own.
    output_limit: the program is killed as soon as its stdout exceeds this. With None, only the
        end of stdout is kept.
    """
    program = arguments[0]
    with tempfile.TemporaryFile() as stdin_file, _new_process_group() as group:
        stdin_file.write(stdin)
        stdin_file.seek(0)
        try:
            process = subprocess.Popen(
                arguments,
                stdin=stdin_file,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=directory,
                env={**os.environ, **(environment or {})},
                process_group=group,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise SystemFailure(f"cannot run {program}: {cause}") from error
        stdout_reader = _PipeReader(process.stdout, output_limit, group)
        stderr_reader = _PipeReader(process.stderr, None, group)
        exit_code = _wait_then_kill(process, group, timeout)
        stdout = stdout_reader.result()
        stderr = stderr_reader.result()[-STDERR_KEPT_BYTES:].decode(errors="replace").strip()

    if stdout_reader.exceeded_limit:
        raise program_failure(f"{program} wrote {stdout_reader.exceeded_limit}", stderr)
    if exit_code is None:
        raise program_failure(f"{program} timed out after {timeout:g} s", stderr)
    if exit_code > 0:
        raise program_failure(f"{program} exited with code {exit_code}", stderr)
    if exit_code < 0:
        raise program_failure(f"{program} was killed by signal {-exit_code}", stderr)
    return stdout, stderr


def program_failure(cause: str, stderr: str) -> SystemFailure:
    """Return the error for a program that failed, quoting the end of its stderr if there is any."""
    return SystemFailure(f"{cause}; its stderr ends:\n{stderr}" if stderr else cause)


def _wait_then_kill(
    process: subprocess.Popen[bytes], group: int, timeout: float | None
) -> int | None:
    """Return a process's exit code, or None if it times out. Its group is killed either way.

    `group` is the id of its process group, and `timeout` is in seconds.
    """
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        _kill_group(group)
        process.kill()
        process.wait()


@contextmanager
def _new_process_group() -> Iterator[int]:
    """Start a watchdog in a new process group, yield the group's id, and then kill the group."""
    with subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _WATCHDOG],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as watchdog:
        try:
            yield watchdog.pid
        finally:
            _kill_group(watchdog.pid)


def _kill_group(group: int) -> None:
    """Kill every process in a process group, and ignore a group that is gone or out of reach."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


class _PipeReader(threading.Thread):
    """A thread that reads a program's output as it comes, so that the program never blocks.

    With a limit, it keeps all the output, and kills the process group if the limit is exceeded.
    With none, it keeps only the end. The thread starts when it is created.
    """

    def __init__(self, pipe: IO[bytes] | None, limit: OutputLimit | None, group: int) -> None:
        super().__init__(daemon=True)
        assert pipe is not None
        self._pipe = pipe
        self._limit = limit
        self._group = group
        self._blocks: deque[bytes] = deque()
        self.exceeded_limit: str | None = None  # a phrase that names the limit, for the message
        self.start()

    def run(self) -> None:
        """Read the pipe until it closes, or until the limit is exceeded."""
        with self._pipe:
            if self._limit is None:
                self._keep_end()
            else:
                self._keep_all(self._limit)

    def result(self) -> bytes:
        """Wait briefly for the pipe to close, and return the output that was kept."""
        self.join(timeout=_PIPE_WAIT_SECONDS)
        return b"".join(self._blocks.copy())  # a copy, since the thread may still be appending

    def _keep_end(self) -> None:
        """Read everything, and keep the fewest blocks that hold the last `STDERR_KEPT_BYTES`."""
        size = 0
        while block := os.read(self._pipe.fileno(), _READ_BYTES):
            self._blocks.append(block)
            size += len(block)
            while size - len(self._blocks[0]) >= STDERR_KEPT_BYTES:
                size -= len(self._blocks.popleft())

    def _keep_all(self, limit: OutputLimit) -> None:
        """Keep every block. If they exceed the limit, discard them and kill the program."""
        size = 0
        lines = 0
        while block := os.read(self._pipe.fileno(), _READ_BYTES):
            self._blocks.append(block)
            size += len(block)
            lines += block.count(b"\n")
            self.exceeded_limit = limit.describe_excess(size, lines)
            if self.exceeded_limit:
                self._blocks.clear()
                _kill_group(self._group)
                return
