"""`mttune serve`: run an HTTP server that corrects MT for CAT tools, and learns as it goes."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mttune.cli import options
from mttune.errors import InputError, missing_extra
from mttune.support.messages import notice


def command(
    run: Annotated[
        Path, Argument(metavar="RUN", help="The run folder. It is created if it does not exist.")
    ],
    engine: Annotated[
        Path | None,
        Option(
            metavar="CONFIG",
            help="A config whose [system] translates each request. Default: the run's own"
            " system, if it has one.",
        ),
    ] = None,
    source_lang: Annotated[
        str | None, Option(metavar="CODE", help="Source language, such as en.")
    ] = None,
    lang: options.Language = None,
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS",
            help="The address to listen on. Any but a loopback address needs --key-env.",
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int,
        Option(min=0, max=65535, metavar="N", help="The port to listen on. 0 picks a free one."),
    ] = 8500,
    key_env: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The environment variable that holds the API key that clients must send.",
        ),
    ] = None,
    watch: Annotated[
        Path | None, Option(metavar="FOLDER", help="Learn from the CAT files saved here.")
    ] = None,
    max_rate: Annotated[
        int, Option(min=1, metavar="N", help="Refuse requests beyond this many per second.")
    ] = 1000,
) -> None:
    """Serve MT to CAT tools, and learn from their post-edits."""
    if not all(map(find_spec, ("fastapi", "uvicorn", "python_multipart"))):
        raise missing_extra("mttune serve", "fastapi uvicorn python-multipart", "serve")
    from mttune.server.app import build_app, listen, serve
    from mttune.server.languages import AUTO
    from mttune.server.served_run import ServedRun

    key = _read_api_key(key_env)
    if watch and not watch.is_dir():
        raise InputError(f"{watch}: no such folder to watch")

    def print_address(address: str) -> None:
        print(f"Serving {run} at {address}", flush=True)

    # `listen` refuses an address that other machines can reach, unless there is a key.
    with listen(host, port, key) as listener:
        served_run = ServedRun(run, engine, source_lang, lang)
        if served_run.engine and AUTO in served_run.languages:  # a language is not yet known
            notice(
                "the first request will fix the language pair;"
                " Weblate needs it beforehand (--source-lang, --lang)"
            )
        app = build_app(served_run, key, max_rate)
        # This returns only after SIGTERM or Ctrl-C, and closes the run.
        serve(app, listener, watch, print_address)


def _read_api_key(variable: str | None) -> str | None:
    """Return the key in this environment variable, or None if no variable is named."""
    if variable is None:
        return None
    key = os.environ.get(variable, "").strip()
    if not key:
        # Do not quote the variable's name, in case the user gave the key itself.
        raise InputError(
            "--key-env takes the name of an environment variable, and that one is empty or not set"
        )
    return key
