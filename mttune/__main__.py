"""The entry point. It imports next to nothing until Ctrl-C is in hand."""

import os
import signal
import sys
from typing import Any

EXIT_INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def unraisable(report: Any) -> None:
        """Raised inside a finaliser or a callback from C, Ctrl-C would be printed and then lost."""
        if issubclass(report.exc_type, KeyboardInterrupt):
            os._exit(EXIT_INTERRUPTED)
        sys.__unraisablehook__(report)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = unraisable
    # An idle OpenBLAS thread spins for 2**26 cycles by default, on a core that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    try:
        from mttune.cli import app

        app.main()
    except BaseException:
        # A library that is interrupted while it loads may turn that into any error.
        if not interrupted:
            raise
        sys.exit(EXIT_INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    main()
