"""How the time of `track check` depends on the length of the history.

Each version is a random mix of two WMT24 engines, added by a plain `add`. Only whole commands are
timed, and no check writes to the history, so each is as slow as the first after an `add`.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mttune
from benchmarks.timing import time_commands
from mttune.corpus.text import read_lines
from mttune.qa_checks.registry import KINDS

SHORT = 11  # versions
LONG = 110
DOCUMENT_LENGTH = 10  # segments; the shortest that gets a test of its own

# The two engines have different errors, so most versions pass only with an allowance.
_ALLOW_ALL = [f"--allow={kind}=1000" for kind in KINDS]
OPTIONS = {
    "the defaults, with which most versions fail": [],
    "`--no-qa`, with which most pass": ["--no-qa"],
    "`--tolerance` and `--allow`": ["--tolerance=0.01", *_ALLOW_ALL],
    "`--against best`": ["--against=best"],
}


def check_time(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of the time of `track check` on a short history and a long one."""
    yield ["options of `track check`", f"{SHORT} versions", f"{LONG} versions", "ratio"]
    histories = _build_histories(data / "systems/wmt24-en-de/test", scratch)
    for description, options in OPTIONS.items():
        commands = [_check_command(history, options) for history in histories]
        short, long = time_commands(*commands)
        ratio = long.seconds / short.seconds
        yield [description, f"{short.seconds:.1f} s", f"{long.seconds:.1f} s", f"{ratio:.2f}"]


def _build_histories(engines: Path, scratch: Path) -> list[Path]:
    """Return a history of `SHORT` versions, and one of `LONG` that begins with the same."""
    outputs = [read_lines(engines / name) for name in ("GPT-4.txt", "Claude-3.5.txt")]
    rows = range(len(outputs[0]))
    generator = np.random.default_rng(0)
    history = mttune.History(scratch / "long.db")
    for number in range(1, LONG + 1):
        history.add(
            f"v{number}",
            [outputs[generator.integers(2)][row] for row in rows],
            engines / "reference.de",
            ["edit-cost", "chrf"],
            sources=engines / "source.en",
            docs=[str(row // DOCUMENT_LENGTH) for row in rows],
            commit="-",
        )
        if number == SHORT:
            shutil.copy(history.path, scratch / "short.db")
    return [scratch / "short.db", history.path]


def _check_command(history: Path, options: list[str]) -> list[object]:
    """Return the command that checks a history. Only an error makes it fail, not a failed gate."""
    program = (
        "import subprocess, sys\n"
        "status = subprocess.run([sys.executable, '-m', 'mttune', *sys.argv[1:]]).returncode\n"
        "sys.exit(status not in (0, 1))"
    )
    return ["python", "-S", "-c", program, "track", "check", "--db", history, *options]
