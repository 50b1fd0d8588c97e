"""Counting what one command uses of a metered system, and holding it to its cap."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mttune.errors import CapReached
from mttune.systems.base import Reply
from mttune.systems.usage import Usage, total_usage

# Until a service has counted some tokens itself, our estimate of them may be this many times too low.
_FIRST_DOUBT = 1.3
# Planning allows for this many standard deviations more retries than the rate so far suggests.
_RETRY_MARGIN = 2.0


@dataclass
class Reserve:
    """A part of the cap that some calls must leave for later work."""

    usage: Usage
    is_reached: bool = False  # once one of those calls is stopped, all are


@dataclass(frozen=True, eq=False)
class Allowance:
    """What one call may use. No other call is given it until this one ends."""

    estimate: Usage
    requests: int | None  # retries included. None where requests have no cap
    reserve: Reserve | None


_reserve: ContextVar[Reserve | None] = ContextVar("reserve", default=None)


@contextmanager
def leaving(reserve: Reserve) -> Iterator[None]:
    """Make this thread's calls raise `CapReached` rather than use the reserve."""
    token = _reserve.set(reserve)
    try:
        yield
    finally:
        _reserve.reset(token)


class Meter:
    """Threads may share it.

    Workers in other processes cannot share a counter, so each call is handed the requests that it may send.
    """

    def __init__(self, max_requests: int | None = None, max_tokens: int | None = None) -> None:
        self.max_requests = max_requests
        self.max_tokens = max_tokens
        self.used = Usage()
        self.checks = Usage()  # used to check the cache. It counts toward the cap too
        self._retries = 0
        self._expected_tokens = 0  # our estimate of those that were used
        self._lost_requests = 0  # allowed to calls that never reported back, and so perhaps sent
        self._under_way: list[Allowance] = []
        self._call_ended = threading.Condition()

    @property
    def total(self) -> Usage:
        return self.used + self.checks

    @property
    def has_cap(self) -> bool:
        return self.max_requests is not None or self.max_tokens is not None

    @property
    def cap(self) -> str:
        limits = {"requests": self.max_requests, "tokens": self.max_tokens}
        return " and ".join(
            f"{limit:,} {what}" for what, limit in limits.items() if limit is not None
        )

    def affords(self, estimate: Usage) -> bool:
        """Return whether the cap should cover this much more, at the rates of retries and tokens seen so far."""
        if not estimate.requests:
            return True
        return self._with_retries(
            estimate.requests
        ) <= self._requests_left() and self._has_tokens_for(estimate)

    def end_checks(self) -> None:
        """Count what was used so far as checks, apart from the command's own work."""
        self.checks += self.used
        self.used = Usage()

    def begin(self, estimate: Usage, most_requests: int) -> Allowance:
        """Return what a call may use, or raise `CapReached`. `most_requests` is its worst case.

        Near the cap, calls take turns. So a call is stopped only when nothing is left for it.
        """
        reserve = _reserve.get()
        kept = reserve.usage if reserve else Usage()
        with self._call_ended:
            while self._under_way and self._free_requests(kept) < most_requests:
                self._call_ended.wait()

            free = self._free_requests(kept)
            pending = total_usage([estimate, kept, *(call.estimate for call in self._under_way)])
            is_stopped = reserve is not None and reserve.is_reached
            if estimate.requests and (
                is_stopped or free < estimate.requests or not self._has_tokens_for(pending)
            ):
                raise self._reached(reserve)

            requests = None if self.max_requests is None else int(max(min(free, most_requests), 0))
            allowance = Allowance(estimate, requests, reserve)
            self._under_way.append(allowance)
            return allowance

    def end(self, allowance: Allowance, reply: Reply[str] | None) -> None:
        """Count what a call used, and free the rest. `reply` is None if the call was lost, as when a worker dies."""
        with self._call_ended:
            self._under_way.remove(allowance)
            if reply is None:
                self._lost_requests += allowance.requests or 0
            else:
                self.used += reply.usage
                self._retries += reply.retries
                # The estimate was for the whole batch, so it says nothing about one that failed half-way.
                self._expected_tokens += (
                    reply.usage if reply.failure else allowance.estimate
                ).tokens
            self._call_ended.notify_all()

    def stopped(self, allowance: Allowance) -> CapReached:
        """Return the error for a call whose retries used up its allowance."""
        return self._reached(allowance.reserve)

    def _reached(self, reserve: Reserve | None) -> CapReached:
        if reserve:
            reserve.is_reached = True
        retries = f", of which {self._retries:,} requests were retries" if self._retries else ""
        return CapReached(f"the cap of {self.cap} is reached, after {self.total}{retries}")

    def _requests_left(self) -> float:
        return (self.max_requests or math.inf) - self.total.requests - self._lost_requests

    def _free_requests(self, kept: Usage) -> float:
        """Return the requests that are neither used, nor allowed to a call under way, nor kept for later."""
        allowed = sum(call.requests or 0 for call in self._under_way)
        return self._requests_left() - allowed - self._with_retries(kept.requests)

    def _with_retries(self, requests: int) -> int:
        """Return how many will probably have to be sent for so many requests to be answered."""
        first_tries = self.total.requests - self._retries
        rate = self._retries / max(first_tries, 1)
        # If tries fail independently, the retries of one request are geometric, with this variance.
        variance = rate * (1 + rate)
        return math.ceil(requests * (1 + rate) + _RETRY_MARGIN * math.sqrt(requests * variance))

    def _has_tokens_for(self, estimate: Usage) -> bool:
        used = self.total.tokens
        scale = used / self._expected_tokens if self._expected_tokens else _FIRST_DOUBT
        return used + scale * estimate.tokens <= (self.max_tokens or math.inf)
