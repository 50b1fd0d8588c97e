"""Measuring the time and peak memory of whole processes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

# In a command, this is replaced by a new path for each run, so that no run resumes another.
FRESH_FOLDER = "<fresh folder>"

# A child's peak memory starts at its parent's, so each command is started from this small program.
_LAUNCHER = """
import resource, subprocess, sys, time
start_time = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
seconds = time.perf_counter() - start_time
print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


@dataclass(frozen=True)
class Timing:
    """What was measured of one command."""

    seconds: float  # wall-clock time
    megabytes: float  # peak resident memory
    output: str  # its stdout


def time_commands(
    *commands: Sequence[object], repeats: int = 3, cold: bool = False
) -> list[Timing]:
    """Run each command `repeats` times, and return its median time and its largest memory.

    The commands take turns, so that a drift in the machine's speed affects them alike. With
    `cold`, each run starts with an empty cache of compiled kernels.
    """
    rounds = []
    for _ in range(repeats):
        rounds.append([time_once(command, cold) for command in commands])

    timings = []
    for runs in zip(*rounds, strict=True):
        seconds = median(run.seconds for run in runs)
        megabytes = max(run.megabytes for run in runs)
        timings.append(Timing(seconds, megabytes, runs[0].output))
    return timings


def time_once(command: Sequence[object], cold: bool = False) -> Timing:
    """Run a program of the current Python environment once. `cold` empties the kernel cache."""
    with tempfile.TemporaryDirectory() as scratch:
        program, *arguments = [
            str(word).replace(FRESH_FOLDER, f"{scratch}/run") for word in command
        ]
        environment = dict(os.environ)
        if cold:
            environment["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
        launcher = [sys.executable, "-S", "-c", _LAUNCHER]
        program_path = Path(sys.executable).parent / program
        process = subprocess.run(
            [*launcher, program_path, *arguments],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
    seconds, max_rss = map(float, process.stderr.split())
    return Timing(seconds, rss_megabytes(max_rss), process.stdout)


def rss_megabytes(max_rss: float) -> float:
    """Convert `ru_maxrss`, which is in bytes on macOS and in kilobytes elsewhere, to megabytes."""
    return max_rss / (2**20 if sys.platform == "darwin" else 2**10)
