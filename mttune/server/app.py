"""Putting the server together, running it, and ending it cleanly."""

import gc
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import repeat
from pathlib import Path
from typing import Any, NoReturn

import anyio
import uvicorn
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from mttune.errors import InputError
from mttune.pipeline.folder import note_server
from mttune.server import api, apy, libretranslate, opus_cat, weblate
from mttune.server.guards import MOST_AT_ONCE, MOST_BYTES, Guard, is_loopback
from mttune.server.served_run import ServedRun
from mttune.server.watching import watch
from mttune.support.interrupts import lift_deadline_for_interrupts

# The pages come last, since they have no prefix.
PROTOCOLS = [
    *(module.PROTOCOL for module in (api, libretranslate, apy, opus_cat, weblate)),
    api.PAGES,
]

_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_FINISH = 0.5, 60


def listen(host: str, port: int, key: str | None) -> socket.socket:
    if key is None and not is_loopback(host):
        raise InputError(
            f"other machines could reach {host}, so it needs a key: name its variable with --key-env"
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {error.strerror}; see --host and --port"
        ) from None
    listener.setsockopt(
        socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
    )  # or each reply waits 40 ms for an acknowledgement
    return listener


def build_app(run: ServedRun, key: str | None, max_rate: int) -> FastAPI:
    app = FastAPI(
        title="mttune",
        version="1",
        openapi_url="/v1/openapi.json",
        docs_url=None,  # these two pages load scripts from elsewhere
        redoc_url=None,
        exception_handlers=dict.fromkeys([HTTPException, RequestValidationError], _pass_to_guard),
        telemetry={
            "exclude": lambda _: True,
            "auto_configure": False,
        },  # a URL may hold text and the key
    )
    for protocol in PROTOCOLS:
        app.include_router(protocol.routes, include_in_schema=protocol is api.PROTOCOL)
    app.add_middleware(Guard, PROTOCOLS, key, max_rate)
    app.state.run, app.state.key = run, key
    return app


async def _pass_to_guard(_: object, error: Any) -> NoReturn:
    if isinstance(error, RequestValidationError):
        name, cause = error.errors()[0]["loc"][1:2], error.errors()[0]["msg"]
        is_named = name and isinstance(name[0], str)
        error = HTTPException(
            400, f"{name[0]!r}: {cause}" if is_named else "send a JSON object, as application/json"
        )
    raise error


def serve(
    app: FastAPI, listener: socket.socket, watched: Path | None, ready: Callable[[str], None]
) -> None:
    """Until SIGTERM or Ctrl-C, and then until the requests under way are answered."""

    async def answer() -> None:
        anyio.to_thread.current_default_thread_limiter().total_tokens = MOST_AT_ONCE
        ready(address)
        await server.serve([listener])

    config = uvicorn.Config(
        app, http="h11", ws="none", lifespan="off", log_level="critical", access_log=False
    )
    config.h11_max_incomplete_event_size, config.timeout_graceful_shutdown = (
        MOST_BYTES,
        _SECONDS_TO_FINISH,
    )
    config.server_header = False  # Wordfast refuses some
    server, run, ending = uvicorn.Server(config), app.state.run, threading.Event()
    host, port = listener.getsockname()[:2]
    note_server(run.live.folder, address := f"http://{f'[{host}]' if ':' in host else host}:{port}")
    run.live.warm_up()
    gc.freeze()  # or each full collection would walk the whole history, while requests wait
    lift_deadline_for_interrupts()
    # uvicorn passes the signal on when it is done, and that must not cut short the saving of the model.
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
    with closing(run), ThreadPoolExecutor(1) as background:
        background.submit(_keep_up, run, watched, ending)
        try:
            anyio.run(answer)
        finally:
            ending.set()


def _keep_up(run: ServedRun, watched: Path | None, ending: threading.Event) -> None:
    for is_idle in watch(run, watched) if watched else repeat(True):
        if ending.wait(
            _SECONDS_BETWEEN_LOOKS if is_idle else 0.01
        ):  # requests get a turn in between
            return
        with suppress(Exception):  # the status page meets the same fault, and logs it
            run.figures.catch_up(run.languages[1])
