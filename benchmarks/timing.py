"""Timing whole processes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

FRESH_FOLDER = "<fresh folder>"

# A child's peak memory starts at its parent's, so each is started from a small process.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    output: str


def timed(*commands: Sequence[object], repeats: int = 3, cold: bool = False) -> list[Timing]:
    """Each command's median. They take turns, so that a machine whose speed drifts treats them alike.

    `cold` gives each run an empty cache of compiled kernels.
    """
    rounds = [[_run(command, cold) for command in commands] for _ in range(repeats)]
    return [
        Timing(
            median(run.seconds for run in runs), max(run.megabytes for run in runs), runs[0].output
        )
        for runs in zip(*rounds, strict=True)
    ]


def _run(command: Sequence[object], cold: bool) -> Timing:
    with tempfile.TemporaryDirectory() as scratch:
        program, *words = [str(word).replace(FRESH_FOLDER, f"{scratch}/run") for word in command]
        environment = os.environ | ({"NUMBA_CACHE_DIR": f"{scratch}/kernels"} if cold else {})
        launch = [
            sys.executable,
            "-S",
            "-c",
            _LAUNCHER,
            Path(sys.executable).parent / program,
            *words,
        ]
        done = subprocess.run(launch, env=environment, capture_output=True, text=True, check=True)
    seconds, peak = map(float, done.stderr.split())
    return Timing(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), done.stdout)
