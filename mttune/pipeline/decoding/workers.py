"""Where decodes run: in this process, in joblib's worker processes, or on a Dask cluster.

A `SystemFailure` fails one decode. A `LastingFailure` ends the run, which can be resumed.
"""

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

_SECONDS_WITHOUT_WORKERS = 120  # after which a run on a cluster that has no workers left ends
_SECONDS_TO_CONNECT = 15  # to a Dask scheduler
_SECONDS_BETWEEN_CLUSTER_CHECKS = 2  # for whether the cluster still has workers
_SECONDS_BETWEEN_PARENT_CHECKS = 0.2  # in a worker process, for whether its parent is alive


@dataclass(frozen=True)
class Workers:
    """A way to run functions, of which `count` can run at once."""

    count: int
    # call(function, *arguments) runs the function on a worker, and waits for its result.
    # Up to `count` threads may use it at once.
    call: Callable[..., Any]


IN_PROCESS = Workers(1, lambda function, *arguments: function(*arguments))


@contextmanager
def open_workers(count: int | None, dask: str | None) -> Iterator[Workers]:
    """Yield the Dask cluster at the address `dask`, or `count` local processes, or this process."""
    if dask:
        with _open_cluster(dask, count) as workers:
            yield workers
    elif count and count > 1:
        with _open_processes(count) as workers:
            yield workers
    else:
        yield IN_PROCESS


@contextmanager
def _open_processes(count: int) -> Iterator[Workers]:
    """Yield local worker processes, which share the cores. Each starts when it is first needed."""
    from joblib.externals.loky import ProcessPoolExecutor

    threads_per_worker = str(max(1, core_count() // count))
    thread_limits = {
        name: os.environ.get(name, threads_per_worker)
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    }
    # Each worker is a pool of one process, so that a crash in one decode fails no other.
    pools: list[Any] = []
    idle_pools: list[Any] = []
    closed = threading.Event()

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        """Run a function in an idle worker, or a new one. A worker that crashes is not reused."""
        if closed.is_set():
            raise SystemFailure("the run has ended")
        try:
            pool = idle_pools.pop()
        except IndexError:
            pool = ProcessPoolExecutor(
                1, initializer=_exit_with_parent, initargs=(os.getpid(),), env=thread_limits
            )
            pools.append(pool)
        future = pool.submit(function, *arguments)
        if isinstance(future.exception(), BrokenExecutor):
            raise SystemFailure("its worker process died: it crashed, or ran out of memory")
        idle_pools.append(pool)
        return future.result()

    try:
        yield Workers(count, call)
    finally:
        closed.set()
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _exit_with_parent(parent_pid: int) -> None:
    """Make this worker ignore Ctrl-C, and exit when its parent does, even after `kill -9`."""

    def watch_parent() -> None:
        """Wait until this process has another parent, and then end it."""
        while os.getppid() == parent_pid:
            time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=watch_parent, daemon=True).start()


@contextmanager
def _open_cluster(address: str, count: int | None) -> Iterator[Workers]:
    """Yield the workers of a Dask scheduler. `count` defaults to the threads that it has now."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("--dask", "'dask[distributed]'", "dask") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        """Run a function on the cluster. If its worker is lost, Dask gives it to another."""
        try:
            # The closure keeps Dask from inspecting the arguments.
            future = client.submit(lambda: _call_as_non_daemon(function, arguments), pure=False)
            return _wait_for_result(future, client, address)
        except KilledWorker as error:
            raise SystemFailure("it killed every Dask worker that tried it") from error
        except (CancelledError, OSError) as error:
            raise InputError(f"lost the Dask scheduler at {address}; rerun to resume") from error

    with client:
        # `nthreads()` has an entry for each worker, so it is empty if there are none.
        if not client.nthreads():
            notice(f"waiting for a worker to join {address}")
            client.wait_for_workers(1)
        yield Workers(count or sum(client.nthreads().values()) or 1, call)


def _wait_for_result(dask_future: Any, client: Any, address: str) -> Any:
    """Return a Dask future's result. Raise LastingFailure if the cluster stays without workers."""
    last_seen_worker = time.monotonic()
    # Fetching must be watched too, since a finished result is lost with the worker that holds it.
    fetched = _run_in_daemon_thread(dask_future.result)
    while not wait([fetched], timeout=_SECONDS_BETWEEN_CLUSTER_CHECKS).done:
        if client.nthreads():
            last_seen_worker = time.monotonic()
        elif time.monotonic() - last_seen_worker > _SECONDS_WITHOUT_WORKERS:
            raise LastingFailure(f"no worker is left at {address}; start one, and rerun to resume")
        else:
            notice(
                f"no worker is left at {address};"
                f" waiting {_SECONDS_WITHOUT_WORKERS} seconds for one"
            )
    return fetched.result()


def _call_as_non_daemon(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a function in a Dask worker, after clearing the worker process's daemon flag.

    Python does not let a daemonic process start others, which a user's system may need to do.
    """
    worker = multiprocessing.current_process()
    if worker.daemon:
        worker.daemon = False
    return function(*arguments)


def _run_in_daemon_thread(work: Callable[[], Any]) -> Future[Any]:
    """Start `work` in a thread, and return its future.

    Unlike an executor's thread, a daemon thread cannot keep the process from ending.
    """
    outcome = Future[Any]()

    def run() -> None:
        """Put the result of `work`, or its exception, into the future."""
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome
