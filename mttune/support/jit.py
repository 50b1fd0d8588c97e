"""Numba kernels that are compiled on first use, cached on disk, and free of the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import FunctionType
from typing import Any, ClassVar, Concatenate, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

# Python runs this many inner-loop steps in less time than Numba takes to load.
SMALL_WORK = 60_000
_MOST_THREADS = 4  # each holds its own arrays

_compiling = threading.RLock()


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
        return self._version(compiled=self._steps > SMALL_WORK)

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
        return FunctionType(source.__code__, scope, source.__name__, source.__defaults__)


class FastKernel(Kernel[P, R]):
    """One whose sums may be reordered, so that they use vector instructions. Its inputs must be finite."""

    options: ClassVar[dict[str, Any]] = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def _compile(function: Any, options: dict[str, Any]) -> Any:
    import numba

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
    with ThreadPoolExecutor(min(core_count(), _MOST_THREADS)) as pool:
        return list(pool.map(function, items))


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
    threads = min(core_count(), rows) if steps > 10 * SMALL_WORK else 1
    if threads <= 1:
        function(0, rows, *args, **kwargs)
        return
    pieces = min(rows, 4 * threads)
    edges = [rows * piece // pieces for piece in range(pieces + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first, stop: function(first, stop, *args, **kwargs), edges, edges[1:]))
