"""Running the user's programs: no shell, a time-out, bounded output, and no process left behind."""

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
from mttune.support.output_limit import OutputLimit

STDERR_KEPT_BYTES = 8_000

_READ_BYTES = 65_536
_SCRIPTS = (".py", ".sh", ".bash", ".pl", ".perl", ".rb", ".js", ".lua", ".awk", ".R")

# Leads the program's process group, and ends it when its pipe from mttune closes: even after kill -9.
_WATCHDOG = "import os; os.read(0, 1); os.killpg(0, 9)"


def as_arguments(command: Sequence[object] | None) -> list[str]:
    """A `command` setting as text. Numbers may be written bare."""
    if not command or not all(isinstance(word, str | int | float) for word in command):
        raise InputError(
            'command must be a list of the program and its arguments, such as ["decoder", "-b", "4"]'
        )
    return [str(word) for word in command]


def script_files(command: Sequence[str], directory: str) -> list[Path]:
    """The program, where it is named by its path, and the scripts among its arguments.

    Other arguments may name logs or huge models.
    """
    found = []
    for index, word in enumerate(command):
        is_module = index and command[index - 1] == "-m" and not word.endswith(_SCRIPTS)
        name = f"{word.replace('.', '/')}.py" if is_module else word
        path = Path(directory, name)
        if os.path.isfile(path) and (  # noqa: PTH113
            name.endswith(_SCRIPTS) or (index == 0 and "/" in name) or is_script(path)
        ):
            found.append(path)
    return found


def is_script(path: Path) -> bool:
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
    """Run a program to its end, and return its stdout and the end of its stderr.

    The program is ended as soon as it passes `output_limit`. With none, just the end of stdout is kept too.
    """
    with tempfile.TemporaryFile() as feed, _process_group() as group:
        feed.write(stdin)
        feed.seek(0)
        try:
            process = subprocess.Popen(
                arguments,
                stdin=feed,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=directory,
                env={**os.environ, **(environment or {})},
                process_group=group,
            )
        except (OSError, ValueError) as error:
            raise SystemFailure(
                f"cannot run {arguments[0]}: {getattr(error, 'strerror', None) or error}"
            ) from error
        output = _Drain(process.stdout, output_limit, group)
        errors = _Drain(process.stderr, None, group)
        try:
            code: int | None = process.wait(timeout)
        except subprocess.TimeoutExpired:
            code = None
        finally:
            _end_group(group)
            process.kill()
            process.wait()
        stdout = output.result()
        stderr = errors.result()[-STDERR_KEPT_BYTES:].decode(errors="replace").strip()
    if output.excess:
        raise program_failure(f"{arguments[0]} wrote {output.excess}", stderr)
    if code is None:
        raise program_failure(f"{arguments[0]} timed out after {timeout:g} s", stderr)
    if code:
        ending = f"exited with code {code}" if code > 0 else f"was killed by signal {-code}"
        raise program_failure(f"{arguments[0]} {ending}", stderr)
    return stdout, stderr


def program_failure(cause: str, stderr: str) -> SystemFailure:
    return SystemFailure(f"{cause}; its stderr ends:\n{stderr}" if stderr else cause)


@contextmanager
def _process_group() -> Iterator[int]:
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0
    ) as leader:
        try:
            yield leader.pid
        finally:
            _end_group(leader.pid)


def _end_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


class _Drain(threading.Thread):
    """Reads a pipe so that the program never blocks: all of it up to a limit, or with none just its end."""

    def __init__(self, pipe: IO[bytes] | None, limit: OutputLimit | None, group: int) -> None:
        super().__init__(daemon=True)
        assert pipe is not None
        self._pipe = pipe
        self._limit = limit
        self._group = group
        self._blocks: deque[bytes] = deque()
        self.excess: str | None = None
        self.start()

    def run(self) -> None:
        size = 0
        lines = 0
        with self._pipe:
            while block := os.read(self._pipe.fileno(), _READ_BYTES):
                self._blocks.append(block)
                size += len(block)
                if self._limit is None:
                    while size - len(self._blocks[0]) >= STDERR_KEPT_BYTES:
                        size -= len(self._blocks.popleft())
                    continue
                lines += block.count(b"\n")
                self.excess = self._limit.excess(size, lines)
                if self.excess:
                    self._blocks.clear()
                    _end_group(self._group)
                    return

    def result(self) -> bytes:
        self.join(timeout=5)  # a daemon that left the group may hold the pipe open for ever
        return b"".join(self._blocks.copy())
