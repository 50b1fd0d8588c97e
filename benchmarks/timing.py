"""Timing whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

FRESH_FOLDER = "<fresh folder>"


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
        Timing(median(run.seconds for run in runs), max(run.megabytes for run in runs), runs[0].output)
        for runs in zip(*rounds, strict=True)
    ]


def _run(command: Sequence[object], cold: bool) -> Timing:
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as output:
        program, *words = [str(word).replace(FRESH_FOLDER, f"{scratch}/run") for word in command]
        environment = os.environ | ({"NUMBA_CACHE_DIR": f"{scratch}/kernels"} if cold else {})
        began = time.perf_counter()
        process = subprocess.Popen(
            [Path(sys.executable).with_name(program), *words], stdout=output, stderr=subprocess.DEVNULL, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        return Timing(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read())
