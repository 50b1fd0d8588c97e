"""A decoder whose output gets worse as `x` leaves 0.7, and that fails on request. Usage: X [FAULT].

It logs each call to calls.log in the current folder. Faults strike when x is below 0.15, or always
with a trailing "!", but never once a file called "mended" exists.
"""

import os
import random
import subprocess
import sys
import time
from pathlib import Path


def translate(sources, x, pad=0, slow=0.0):
    time.sleep(slow)
    with Path("calls.log").open("a") as log:
        log.write(f"{x} {len(sources)}\n")
    return [
        " ".join(
            [
                "bad" if random.Random(word).random() < abs(x - 0.7) else word
                for word in source.split()
            ]
            + ["pad"] * pad
        )
        for source in sources
    ]


def crash(sources, x):
    if x < 0.15:
        os._exit(9)
    return translate(sources, x)


def noise(sources, x):
    """No setting is better than another."""
    return [
        " ".join(word for word in text.split() if random.Random(f"{x}{word}").random() < 0.7)
        for text in sources
    ]


def misbehave(fault):
    print(f"about to {fault}", file=sys.stderr, flush=True)
    if fault == "hang":
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        with Path("pids").open("a") as pids:
            pids.write(f"{os.getpid()} {child.pid}\n")
        time.sleep(300)
    if fault == "flood":
        sys.stderr.write("noise " * 5_000_000 + "about to flood")
    if fault == "extra-line":
        print("extra")
    else:
        sys.exit(1)


if __name__ == "__main__":
    x, fault = float(sys.argv[1]), "".join(sys.argv[2:])
    if fault and (x < 0.15 or fault.endswith("!")) and not Path("mended").exists():
        misbehave(fault.rstrip("!"))
    print("\n".join(translate(sys.stdin.read().splitlines(), x)))
