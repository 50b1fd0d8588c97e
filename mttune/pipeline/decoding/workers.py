"""Where decodes run: in this process, in joblib's worker processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mttune.errors import InputError, LastingFailure, SystemFailure, missing_extra
from mttune.support.jit import core_count
from mttune.support.messages import notice

_SECONDS_WITHOUT_WORKERS = 120


@dataclass(frozen=True)
class Workers:
    count: int
    call: Callable[
        ..., Any
    ]  # call(function, *arguments) blocks; `count` threads may use it at once


IN_PROCESS = Workers(1, lambda function, *arguments: function(*arguments))


@contextmanager
def open_workers(count: int | None, dask: str | None) -> Iterator[Workers]:
    if dask:
        with _cluster(dask, count) as workers:
            yield workers
    elif count and count > 1:
        with _processes(count) as workers:
            yield workers
    else:
        yield IN_PROCESS


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    from joblib.externals.loky import ProcessPoolExecutor

    threads = str(max(1, core_count() // count))
    limits = {
        name: os.environ.get(name, threads) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    }
    # One pool for each worker, so that a crash in one decode fails no other.
    pools: list[Any] = []
    idle: list[Any] = []
    closed = threading.Event()

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        if closed.is_set():
            raise SystemFailure("the run has ended")
        try:
            pool = idle.pop()
        except IndexError:
            pool = ProcessPoolExecutor(
                1, initializer=_follow_parent, initargs=(os.getpid(),), env=limits
            )
            pools.append(pool)
        future = pool.submit(function, *arguments)
        if isinstance(future.exception(), BrokenExecutor):
            raise SystemFailure("its worker process died: it crashed, or ran out of memory")
        idle.append(pool)
        return future.result()

    try:
        yield Workers(count, call)
    finally:
        closed.set()
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even by `kill -9`."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str, count: int | None) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("--dask", "'dask[distributed]'", "dask") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            # The scheduler gives a lost worker's decode to another. A closure keeps it out of our arguments.
            future = client.submit(lambda: _as_a_parent(function, arguments), pure=False)
            last_seen = time.monotonic()
            # Fetching is watched too: a finished decode is lost with the worker that holds it.
            fetched = _in_background(future.result)
            while not wait([fetched], timeout=2).done:
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                    raise LastingFailure(
                        f"no worker is left at {address}; start one, and rerun to resume"
                    )
                else:
                    notice(
                        f"no worker is left at {address}; waiting {_SECONDS_WITHOUT_WORKERS} seconds for one"
                    )
            return fetched.result()
        except KilledWorker as error:
            raise SystemFailure("it killed every Dask worker that tried it") from error
        except (CancelledError, OSError) as error:
            raise InputError(f"lost the Dask scheduler at {address}; rerun to resume") from error

    with client:
        if not client.nthreads():
            notice(f"waiting for a worker to join {address}")
            client.wait_for_workers(1)
        yield Workers(count or sum(client.nthreads().values()) or 1, call)


def _as_a_parent(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a function in a Dask worker, and let it start processes, which Python refuses to a daemonic one."""
    worker = multiprocessing.current_process()
    if worker.daemon:
        worker.daemon = False
    return function(*arguments)


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """Unlike an executor's thread, this one cannot keep the process from ending."""
    outcome = Future[Any]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
