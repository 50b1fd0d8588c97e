"""The entry point of the `mttune` command.

It handles Ctrl-C before it imports anything slow, so that an early interrupt prints no traceback.
"""

import os
import signal
import sys
from typing import Any

EXIT_INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    """Run the command line. After Ctrl-C, exit quietly with code 130."""
    interrupted = False

    def handle_sigint(*_: object) -> None:
        """Raise KeyboardInterrupt as usual, and remember that it happened."""
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def handle_unraisable(report: Any) -> None:
        """Exit if Ctrl-C arrives in a finaliser or a C callback, where Python would ignore it."""
        if issubclass(report.exc_type, KeyboardInterrupt):
            os._exit(EXIT_INTERRUPTED)
        sys.__unraisablehook__(report)

    # If the parent process chose to ignore Ctrl-C, as for a background job, leave it ignored.
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, handle_sigint)
    sys.unraisablehook = handle_unraisable
    # An idle OpenBLAS thread spins on a core that our threads need. Cut that from 2**26 cycles to
    # 2**20.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    try:
        from mttune.cli import app

        app.main()
    except BaseException:
        # A library that is interrupted during its import may raise any error instead.
        if not interrupted:
            raise
        sys.exit(EXIT_INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    main()
