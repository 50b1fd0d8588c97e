"""Numba kernels, and running them in threads.

A kernel is a function in Numba's subset of Python, decorated with `@Kernel`. It is compiled on
first use, cached on disk, and run without the GIL. Loading Numba takes longer than a small job,
so a kernel can also run interpreted, as ordinary Python. Callers estimate their work in "steps",
which are iterations of the kernel's innermost loop.
"""

import hashlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache, cached_property
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, ClassVar, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from mttune.support.messages import logger

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

SMALL_WORK = 60_000  # steps; Python runs this many in less time than Numba takes to load
_WORK_FOR_THREADS = 10 * SMALL_WORK  # steps; fewer are not worth starting threads for
_LONG_WORK = 10_000_000  # steps; more run off the main thread, so that Ctrl-C is not delayed
_CHUNKS_PER_THREAD = 4  # several, to balance the load when rows differ in cost
_MAX_THREADS = 4  # in `parallel_map`, where each thread allocates its own arrays

COMPILING = (
    "compiling code for this machine, which happens only on first use;"
    " `mttune compile` does it for all commands"
)

_compile_lock = threading.RLock()
_never_interpreted = threading.Event()


class Kernel(Generic[P, R]):
    """Decorator for a function in Numba's subset of Python. Kernels may call other kernels.

    Calling the kernel runs it compiled. `for_work` interprets it if the job is small.
    """

    options: ClassVar[dict[str, Any]] = {"nogil": True}  # for `numba.njit`

    def __init__(self, function: Callable[P, R]) -> None:
        self._function: Any = function
        self._versions: dict[bool, Callable[P, R]] = {}  # by whether they are compiled
        self._total_steps = 0.0

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self._version(compiled=True)(*args, **kwargs)

    def for_work(self, steps: float) -> Callable[P, R]:
        """Return the version of the kernel that is quicker for a job of about `steps` steps.

        That is the interpreted one, until the jobs so far add up to more than `SMALL_WORK`.
        """
        self._total_steps += steps
        return self._version(compiled=self._total_steps > SMALL_WORK or _never_interpreted.is_set())

    @cached_property
    def digest(self) -> str:
        """A hash of the kernel's code, the constants that it uses and the kernels that it calls."""
        parts = _code_parts(self._function.__code__, self._function.__globals__)
        text = "\n".join([repr(self.options), *parts])
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def _version(self, compiled: bool) -> Callable[P, R]:
        """Return the compiled or the interpreted function, which is built on first use."""
        with _compile_lock:
            if compiled not in self._versions:
                function = self._copy_with_direct_calls(compiled)
                if compiled:
                    # Numba invalidates its cache only when the kernel's own file changes. But it
                    # names the cache after the function, so put the digest in the name.
                    function.__qualname__ = f"{function.__name__}_{self.digest}"
                    function = _compile(function, self.options)
                self._versions[compiled] = function
            return self._versions[compiled]

    def _copy_with_direct_calls(self, compiled: bool) -> Any:
        """Return a copy of the function whose globals hold functions in place of other kernels.

        Numba cannot call a `Kernel` object, so each is replaced by its compiled version, or by
        its interpreted one.
        """
        original = self._function
        namespace = dict(original.__globals__)
        for name in original.__code__.co_names:
            if isinstance(namespace.get(name), Kernel):
                namespace[name] = namespace[name]._version(compiled)
        return FunctionType(original.__code__, namespace, original.__name__, original.__defaults__)


class FastKernel(Kernel[P, R]):
    """A kernel compiled with fast math, which may reorder sums to use vector instructions.

    Its inputs must be finite.
    """

    options: ClassVar[dict[str, Any]] = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def _code_parts(code: CodeType, namespace: dict[str, Any]) -> Iterator[str]:
    """Yield, as text to hash, a function's bytecode and the constants and kernels that it uses.

    `namespace` is the function's globals. Globals of other types, such as modules, count only by
    name.
    """
    yield code.co_code.hex()
    yield from code.co_names
    global_values = [namespace[name] for name in code.co_names if name in namespace]
    for value in [*code.co_consts, *global_values]:
        if isinstance(value, CodeType):
            yield from _code_parts(value, namespace)
        elif isinstance(value, Kernel):
            yield value.digest
        elif isinstance(value, np.ndarray):
            yield value.tobytes().hex()
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield repr(value)


@contextmanager
def never_interpreted() -> Iterator[None]:
    """Make kernels run compiled inside the block, however small the job.

    `mttune compile` uses this to compile every kernel by running small jobs.
    """
    _never_interpreted.set()
    try:
        yield
    finally:
        _never_interpreted.clear()


@cache
def _register_compile_listener() -> None:
    """Have Numba log `COMPILING` whenever it compiles one of our kernels. This runs only once."""
    from numba.core import event

    class CompileListener(event.Listener):  # type: ignore[misc]
        def on_start(self, compilation: Any) -> None:
            if compilation.data["dispatcher"].__module__.startswith("mttune"):
                logger.info(COMPILING)

        def on_end(self, compilation: Any) -> None:
            """Do nothing. Numba requires the method."""

    event.register("numba:compile", CompileListener())


def _compile(function: Any, options: dict[str, Any]) -> Any:
    """Wrap a function with `numba.njit`, with a disk cache if there is anywhere to write one."""
    import numba

    _register_compile_listener()
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the home folder is writable
        return numba.njit(function, **options)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside the block.

    On our narrow matrices its threads cost more than they save, and they compete with our own.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return `list(map(function, items))`, computed in up to `_MAX_THREADS` threads.

    This helps only if the function spends its time in NumPy or in kernels, which release the GIL.
    """
    return _map_in_threads(function, items, min(core_count(), _MAX_THREADS))


def run_rows(
    kernel: Kernel[Concatenate[int, int, P], None],
    rows: int,
    steps: float,
    /,
    *args: P.args,
    **kwargs: P.kwargs,
) -> None:
    """Run `kernel(first, stop, *args)` on ranges that together cover `range(rows)`.

    `steps` estimates the total work. A large job is split among all cores, so the kernel must
    write only the results of its own rows, `first` to `stop - 1`.
    """
    function = kernel.for_work(steps)
    # A long job goes to a worker thread even on one core, so that Ctrl-C is not delayed.
    threads = min(core_count(), rows) if steps > _WORK_FOR_THREADS else 1
    if rows == 0 or (threads == 1 and steps <= _LONG_WORK):
        function(0, rows, *args, **kwargs)
        return
    chunks = min(rows, _CHUNKS_PER_THREAD * threads)
    boundaries = [rows * chunk // chunks for chunk in range(chunks + 1)]

    def run_chunk(row_range: tuple[int, int]) -> None:
        first, stop = row_range
        function(first, stop, *args, **kwargs)

    _map_in_threads(run_chunk, pairwise(boundaries), threads)


def _map_in_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Return `list(map(function, items))`, computed in daemon threads.

    The calling thread only waits, so Ctrl-C reaches it at once, and running calls are abandoned.
    A `ThreadPoolExecutor` would keep Python from exiting until those calls ended.
    """
    tasks = [(item, Future[R]()) for item in items]
    queue = deque(tasks)

    def run_queued_tasks() -> None:
        """Take tasks until none is left, and put each result or error in its future."""
        while True:
            try:
                item, future = queue.popleft()
            except IndexError:
                return
            try:
                future.set_result(function(item))
            except BaseException as error:
                future.set_exception(error)

    try:
        for _ in range(min(threads, len(tasks))):
            threading.Thread(target=run_queued_tasks, daemon=True).start()
        return [future.result() for _, future in tasks]
    finally:
        queue.clear()  # after an error or Ctrl-C, start no more tasks
