"""Numba kernels that are compiled on first use, cached on disk, and free of the GIL."""

import hashlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, ClassVar, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from mttune.support.messages import logger

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

# Python runs this many inner-loop steps in less time than Numba takes to load.
SMALL_WORK = 60_000
_WORK_FOR_THREADS = 10 * SMALL_WORK  # steps; fewer do not repay the start of threads
_LONG_WORK = 10_000_000  # steps; more may keep a user who pressed Ctrl-C waiting
_PIECES_PER_THREAD = 4  # evens out rows of unequal cost
_MOST_THREADS = 4  # each holds its own arrays

COMPILING = "compiling for this machine what this command needs, once; `mttune compile` does it for all commands"

_compiling = threading.RLock()
_never_interpreted = threading.Event()


class Kernel(Generic[P, R]):
    """Decorator for a function in Numba's subset of Python. Kernels may call other kernels."""

    options: ClassVar[dict[str, Any]] = {"nogil": True}

    def __init__(self, function: Callable[P, R]) -> None:
        self._function: Any = function
        self._versions: dict[bool, Callable[P, R]] = {}
        self._steps = 0.0

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._version(compiled=True)(*args, **kwargs)

    def for_work(self, steps: float) -> Callable[P, R]:
        """The quicker way to run about `steps` inner-loop steps: interpreted until all calls add up to many."""
        self._steps += steps
        return self._version(compiled=self._steps > SMALL_WORK or _never_interpreted.is_set())

    @cached_property
    def digest(self) -> str:
        """Of all that is compiled into it: its own code, the constants that it names and the kernels that it calls."""
        parts = [
            repr(self.options),
            *_contents(self._function.__code__, self._function.__globals__),
        ]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]

    def _version(self, compiled: bool) -> Callable[P, R]:
        with _compiling:
            if compiled not in self._versions:
                linked = self._linked(compiled)
                self._versions[compiled] = _compile(linked, self.options) if compiled else linked
            return self._versions[compiled]

    def _linked(self, compiled: bool) -> Any:
        """A copy of the function whose calls go straight to the same version of other kernels."""
        source = self._function
        scope = dict(source.__globals__)
        for name in source.__code__.co_names:
            if isinstance(scope.get(name), Kernel):
                scope[name] = scope[name]._version(compiled)
        linked = FunctionType(source.__code__, scope, source.__name__, source.__defaults__)
        if (
            compiled
        ):  # Numba watches only the kernel's own file, but it names the cache after the function
            linked.__qualname__ = f"{source.__name__}_{self.digest}"
        return linked


class FastKernel(Kernel[P, R]):
    """One whose sums may be reordered, so that they use vector instructions. Its inputs must be finite."""

    options: ClassVar[dict[str, Any]] = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def _contents(code: CodeType, scope: dict[str, Any]) -> Iterator[str]:
    yield from (code.co_code.hex(), *code.co_names)
    for value in [*code.co_consts, *(scope[name] for name in code.co_names if name in scope)]:
        if isinstance(value, CodeType):
            yield from _contents(value, scope)
        elif isinstance(value, Kernel):
            yield value.digest
        elif isinstance(value, np.ndarray):
            yield value.tobytes().hex()
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield repr(value)


@contextmanager
def never_interpreted() -> Iterator[None]:
    """Compile kernels even for small work."""
    _never_interpreted.set()
    try:
        yield
    finally:
        _never_interpreted.clear()


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].__module__.startswith("mttune"):
                logger.info(COMPILING)

        def on_end(self, ended: Any) -> None:
            """Numba requires it."""

    event.register("numba:compile", Announcer())


def _compile(function: Any, options: dict[str, Any]) -> Any:
    import numba

    _announce_compiling()
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package nor the home folder can hold the cache
        return numba.njit(function, **options)


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep BLAS to one thread. On our thin matrices its threads cost more than they save, and fight ours."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def on_all_cores(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map`, for a function that spends its time in NumPy or in kernels."""
    return _map_in_threads(function, items, min(core_count(), _MOST_THREADS))


def run_rows(
    kernel: Kernel[Concatenate[int, int, P], None],
    rows: int,
    steps: float,
    /,
    *args: P.args,
    **kwargs: P.kwargs,
) -> None:
    """Call `kernel(first, stop, *args)` over `rows` rows, on all cores when `steps` of work repay it."""
    function = kernel.for_work(steps)
    threads = min(core_count(), rows) if steps > _WORK_FOR_THREADS else 1
    if rows == 0 or (threads == 1 and steps <= _LONG_WORK):
        function(0, rows, *args, **kwargs)
        return
    pieces = min(rows, _PIECES_PER_THREAD * threads)
    edges = [rows * piece // pieces for piece in range(pieces + 1)]

    def run_piece(piece: tuple[int, int]) -> None:
        first, stop = piece
        function(first, stop, *args, **kwargs)

    _map_in_threads(run_piece, pairwise(edges), threads)


def _map_in_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """`map` in other threads, so that the caller only waits, and answers Ctrl-C at once.

    Calls under way are then abandoned. Unlike an executor's, these threads do not keep Python from
    exiting until those calls end.
    """
    tasks = [(item, Future[R]()) for item in items]
    waiting = deque(tasks)

    def work() -> None:
        with suppress(IndexError):  # no task is left
            while True:
                item, future = waiting.popleft()
                try:
                    future.set_result(function(item))
                except BaseException as error:
                    future.set_exception(error)

    try:
        for _ in range(min(threads, len(tasks))):
            threading.Thread(target=work, daemon=True).start()
        return [future.result() for _, future in tasks]
    finally:
        waiting.clear()
