"""A thread that runs other threads' calls from a queue, so that what it runs needs no locks."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Takes a list of items, and returns one result for each.
_BatchFunction: TypeAlias = Callable[[list[Any]], list[Any]]


@dataclass(frozen=True)
class _Call:
    """One caller's request in the queue, with the future on which the caller waits."""

    work: _BatchFunction
    items: Sequence[Any]
    answer: Future[list[Any]] = field(default_factory=Future)


class WorkerThread:
    """Runs other threads' calls, one at a time, until it is closed.

    It works in rounds. A round answers all the calls that were waiting when it began, so no call
    can be starved by later ones.
    """

    def __init__(self) -> None:
        """Start the thread."""
        self._queue: list[_Call] = []
        self._is_closed = False
        self._changed = threading.Condition()  # protects the two fields above
        self._thread = threading.Thread(target=self._serve, name="mttune worker", daemon=True)
        self._thread.start()

    def map(
        self, work: Callable[[list[Item]], list[Result]], items: Sequence[Item]
    ) -> list[Result]:
        """Run `work(items)` in the thread, and return its results, one for each item.

        Waiting calls with the same `work` are batched into one. If that raises, each is tried
        alone, so `work` must change nothing when it raises.
        """
        call = _Call(work, items)
        with self._changed:
            if self._is_closed:
                raise RuntimeError("the worker is closed")
            self._queue.append(call)
            self._changed.notify()
        return call.answer.result()

    def call(self, function: Callable[[], Result]) -> Result:
        """Run `function()` in the thread, and return its result. It is never batched."""
        [result] = self.map(lambda _: [function()], [None])
        return result

    def close(self) -> None:
        """Answer the calls that are waiting, and end the thread."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()

    def _serve(self) -> None:
        """Answer rounds of calls, batched by their function, until the worker is closed."""
        while calls := self._next_round():
            calls_by_work: dict[_BatchFunction, list[_Call]] = {}
            for call in calls:
                calls_by_work.setdefault(call.work, []).append(call)
            for work, batch in calls_by_work.items():
                _run_batch(work, batch)

    def _next_round(self) -> list[_Call]:
        """Wait for calls, and take them all off the queue. Return [] only once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closed)
            calls = self._queue
            self._queue = []
        return calls


def _run_batch(work: _BatchFunction, calls: list[_Call]) -> None:
    """Run `work` once on the items of all the calls, and give each call its own results.

    If it raises, each call is run alone, so that only the faulty one gets the exception.
    """
    try:
        results = work([item for call in calls for item in call.items])
    except BaseException as error:
        # The thread must survive any exception, or every later call would hang.
        if len(calls) == 1:
            calls[0].answer.set_exception(error)
        else:
            for call in calls:
                _run_batch(work, [call])
        return

    start = 0
    for call in calls:
        stop = start + len(call.items)
        call.answer.set_result(results[start:stop])
        start = stop
