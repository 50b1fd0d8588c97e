"""One thread that serves calls from one queue, so that the code that it runs needs no locks."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_Work: TypeAlias = Callable[[list[Any]], list[Any]]


@dataclass(frozen=True)
class _Call:
    work: _Work
    items: Sequence[Any]
    answer: Future[list[Any]] = field(default_factory=Future)


class Worker:
    """Runs other threads' calls, one at a time, until it is closed.

    It works in rounds. A round answers all the calls that were waiting when it began, so no call
    is overtaken for long.
    """

    def __init__(self) -> None:
        self._queue: list[_Call] = []
        self._is_closed = False
        self._changed = threading.Condition()  # guards the two above
        self._thread = threading.Thread(target=self._serve, name="mttune worker", daemon=True)
        self._thread.start()

    def map(
        self, work: Callable[[list[Item]], list[Result]], items: Sequence[Item]
    ) -> list[Result]:
        """Return `work(items)`, which has one result for each item.

        Waiting calls with the same `work` are joined into one. If that raises, each is tried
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
        """Return `function()`, which is joined with no other call."""
        [result] = self.map(lambda _: [function()], [None])
        return result

    def close(self) -> None:
        """Answer the calls that are waiting, and end the thread."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()

    def _serve(self) -> None:
        while calls := self._next_round():
            by_work: dict[_Work, list[_Call]] = {}
            for call in calls:
                by_work.setdefault(call.work, []).append(call)
            for work, joined in by_work.items():
                _answer(work, joined)

    def _next_round(self) -> list[_Call]:
        """Wait for calls, and take them all off the queue. There are none only once it is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closed)
            calls = self._queue
            self._queue = []
        return calls


def _answer(work: _Work, calls: list[_Call]) -> None:
    """Run `work` once on the items of all the calls, and give each call its own results."""
    try:
        results = work([item for call in calls for item in call.items])
    except (
        BaseException
    ) as error:  # the thread must outlive any fault, or every later call would hang
        if len(calls) == 1:
            calls[0].answer.set_exception(error)
        else:
            for call in calls:
                _answer(work, [call])
        return

    first = 0
    for call in calls:
        stop = first + len(call.items)
        call.answer.set_result(results[first:stop])
        first = stop
