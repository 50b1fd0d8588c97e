"""`mttune compile`: compile all Numba kernels ahead of time."""

import time

import mttune
from mttune.cli import options
from mttune.cli.output import print_json


def command(as_json: options.Json = False) -> None:
    """Compile mttune's Numba code now, rather than on first use.

    This is useful when building a container image, or in CI.
    """
    start_time = time.monotonic()
    mttune.compile_kernels()
    seconds = time.monotonic() - start_time
    if as_json:
        print_json({"seconds": seconds})
    else:
        print(f"Everything is compiled ({seconds:.0f} s).")
