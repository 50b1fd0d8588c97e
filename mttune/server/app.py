"""Putting the server together, running it, and shutting it down cleanly.

`mttune serve` calls `listen`, `build_app` and `serve`, in that order. A `ServedRun` holds the MT
engine and the corrections that were learned from post-edits. A "protocol" is one of the HTTP APIs
through which it is served. The "key" is the secret that clients must give.
"""

import gc
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import repeat
from pathlib import Path
from typing import NoReturn

import anyio
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from mttune.errors import InputError
from mttune.pipeline.folder import record_server_address
from mttune.server import api, apy, libretranslate, opus_cat, weblate
from mttune.server.admission import AdmissionMiddleware, is_loopback
from mttune.server.limits import MAX_CONCURRENT_REQUESTS, MAX_REQUEST_BYTES
from mttune.server.served_run import ServedRun
from mttune.server.watching import watch
from mttune.support.interrupts import lift_deadline_for_interrupts

PROTOCOLS = [
    api.PROTOCOL,
    libretranslate.PROTOCOL,
    apy.PROTOCOL,
    opus_cat.PROTOCOL,
    weblate.PROTOCOL,
    api.PAGES,  # last, since its empty prefix matches every path
]

# How long the background thread pauses when it has nothing to do, and between two batches of work.
_IDLE_PAUSE_SECONDS = 0.5
_BUSY_PAUSE_SECONDS = 0.01
_SHUTDOWN_SECONDS = 60  # how long requests in progress may take once the server is told to stop


def listen(host: str, port: int, key: str | None) -> socket.socket:
    """Return a socket that listens on this address.

    Raise InputError if that fails, or if other machines could reach it and there is no key.
    """
    if key is None and not is_loopback(host):
        raise InputError(
            f"other machines could reach {host}, so it needs a key:"
            " name its variable with --key-env"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {error.strerror}; see --host and --port"
        ) from None
    # Turn off Nagle's algorithm, or each reply would wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def build_app(run: ServedRun, key: str | None, max_rate: int) -> FastAPI:
    """Return the web application that serves `run` through every protocol.

    Clients must give `key`, unless it is None. `max_rate` is the most requests in one second.
    """
    app = FastAPI(
        title="mttune",
        version="1",
        openapi_url="/v1/openapi.json",
        # These two pages would load scripts from other sites.
        docs_url=None,
        redoc_url=None,
        exception_handlers={
            HTTPException: _raise_to_middleware,
            RequestValidationError: _raise_to_middleware,
        },
        # Trace no requests, since a URL may hold text and the key.
        telemetry={"exclude": lambda _: True, "auto_configure": False},
    )
    for protocol in PROTOCOLS:
        app.include_router(protocol.routes, include_in_schema=protocol is api.PROTOCOL)
    app.add_middleware(AdmissionMiddleware, PROTOCOLS, key, max_rate)
    app.state.run = run
    app.state.key = key
    return app


async def _raise_to_middleware(_request: Request, error: Exception) -> NoReturn:
    """Raise an error again, so that `AdmissionMiddleware` words the reply in place of FastAPI.

    A request body that fails validation becomes a 400 that names the first bad field.
    """
    if not isinstance(error, RequestValidationError):
        raise error

    first_problem = error.errors()[0]
    # The location is ("body", FIELD, ...) for a bad field. Otherwise the whole body is bad.
    location = first_problem["loc"]
    if len(location) > 1 and isinstance(location[1], str):
        raise HTTPException(400, f"{location[1]!r}: {first_problem['msg']}")
    raise HTTPException(400, "send a JSON object, as application/json")


def serve(
    app: FastAPI,
    listener: socket.socket,
    watched_folder: Path | None,
    on_ready: Callable[[str], None],
) -> None:
    """Serve until SIGTERM or Ctrl-C. Then finish the requests in progress, and close the app's run.

    Meanwhile a background thread learns from the files in `watched_folder`, if one is given.
    `on_ready` is called with the server's URL just before it starts to answer.
    """
    server = uvicorn.Server(_uvicorn_config(app))
    run: ServedRun = app.state.run
    url = _url_of(listener)

    async def answer_requests() -> None:
        # Each request runs in a worker thread, so allow as many threads as requests.
        anyio.to_thread.current_default_thread_limiter().total_tokens = MAX_CONCURRENT_REQUESTS
        on_ready(url)
        await server.serve([listener])

    def request_shutdown(_signal: int, _frame: object) -> None:
        server.should_exit = True

    # The address is for the message of a command that finds the folder locked.
    record_server_address(run.live.folder, url)
    run.live.warm_up()  # loads libraries and compiled code, so that the first requests do not wait
    gc.freeze()  # or each full collection would walk every stored post-edit, while requests wait
    # Turn off the forced exit that follows an interrupt, since the server shuts down by itself.
    lift_deadline_for_interrupts()
    # uvicorn raises the signal again when it is done, which must not cut short saving the model.
    signal.signal(signal.SIGTERM, request_shutdown)

    stop_background = threading.Event()
    with closing(run), ThreadPoolExecutor(max_workers=1) as background:
        background.submit(_run_background_work, run, watched_folder, stop_background)
        try:
            anyio.run(answer_requests)
        finally:
            stop_background.set()


def _uvicorn_config(app: FastAPI) -> uvicorn.Config:
    """Return uvicorn's settings. It must log nothing, since a URL may hold text and the key."""
    return uvicorn.Config(
        app,
        http="h11",
        ws="none",
        lifespan="off",
        log_level="critical",
        access_log=False,
        h11_max_incomplete_event_size=MAX_REQUEST_BYTES,  # the limit on a URL and its headers
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        server_header=False,  # Wordfast refuses some values of the Server header
    )


def _url_of(listener: socket.socket) -> str:
    """Return the `http://host:port` address of a listening socket."""
    host, port = listener.getsockname()[:2]  # an IPv6 address has two more items
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}"


def _run_background_work(
    run: ServedRun, watched_folder: Path | None, stop: threading.Event
) -> None:
    """Until `stop` is set, learn from the watched folder and keep the status figures up to date."""
    # Each step of `watch` does a little work, and says whether it is now idle.
    steps = watch(run, watched_folder) if watched_folder else repeat(True)
    for is_idle in steps:
        # Pause even when there is more to do, so that requests get a turn.
        pause = _IDLE_PAUSE_SECONDS if is_idle else _BUSY_PAUSE_SECONDS
        if stop.wait(pause):
            return
        with suppress(Exception):  # a request for the status meets the same error, and logs it
            run.stats.update(run.languages.target)
