"""Counting the requests and tokens that one command uses of a paid service, and capping them.

The *cap* is the user's `max_requests` and `max_tokens`. Workers in other processes cannot share a
counter, so each call gets a *quota* of requests before it begins, and reports back when it ends.
A *reserve* is a part of the cap that a search leaves unused, for the held-out check after it.

The *checks* are the calls that test whether cached translations are still valid, before the
command's own work. A *retry* is a request that is sent again after it failed.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from mttune.errors import CapReached
from mttune.systems.base import Reply
from mttune.systems.usage import Usage, total_usage

# Until a service has counted some tokens itself, our estimates of them are multiplied by this.
_INITIAL_TOKEN_MARGIN = 1.3
# Planning allows for this many standard deviations more retries than the rate so far suggests.
_RETRY_MARGIN = 2.0


@dataclass
class Reserve:
    """A part of the cap that some calls must leave for later work."""

    usage: Usage
    is_reached: bool = False  # set when one of those calls is stopped; the rest are then refused


@dataclass(frozen=True, eq=False)
class CallQuota:
    """The part of the cap that one call may use. No other call gets it until this one ends."""

    estimate: Usage  # what the call is expected to use, without retries
    requests: int | None  # the most that it may send, with retries; None if they have no cap
    reserve: Reserve | None  # what the call had to leave


_current_reserve: ContextVar[Reserve | None] = ContextVar("reserve", default=None)


@contextmanager
def keeping_reserve(reserve: Reserve) -> Iterator[None]:
    """Within this block, make this thread's calls raise CapReached rather than use the reserve."""
    token = _current_reserve.set(reserve)
    try:
        yield
    finally:
        _current_reserve.reset(token)


class Meter:
    """Counts usage, and gives each call its quota. Threads may share it."""

    def __init__(self, max_requests: int | None = None, max_tokens: int | None = None) -> None:
        """Start with nothing used. A limit of None means that there is none."""
        self.max_requests = max_requests
        self.max_tokens = max_tokens
        self.used = Usage()  # by the command's own work
        self.checks = Usage()  # used to check the cache. It counts toward the cap too
        self._retries = 0  # how many of the requests so far were retries
        self._estimated_tokens = 0  # what we predicted for the tokens that have been used
        self._lost_requests = 0  # the quotas of calls that never reported back, so perhaps sent
        self._open_quotas: list[CallQuota] = []  # of the calls that are under way
        self._call_ended = threading.Condition()

    @property
    def total(self) -> Usage:
        """All that counts toward the cap: the command's own work, and its checks."""
        return self.used + self.checks

    @property
    def has_cap(self) -> bool:
        """Whether there is a limit on requests or on tokens."""
        return self.max_requests is not None or self.max_tokens is not None

    @property
    def cap(self) -> str:
        """The cap in words for a message, such as `100 requests and 5,000 tokens`."""
        limits = {"requests": self.max_requests, "tokens": self.max_tokens}
        parts = [f"{limit:,} {unit}" for unit, limit in limits.items() if limit is not None]
        return " and ".join(parts)

    def affords(self, estimate: Usage) -> bool:
        """Return whether the cap should cover this much more usage, with its likely retries."""
        if not estimate.requests:
            return True
        has_requests = self._requests_with_retries(estimate.requests) <= self._requests_left()
        return has_requests and self._has_tokens_for(estimate)

    def end_checks(self) -> None:
        """Move the usage so far from `used` to `checks`, since the command's own work begins."""
        self.checks += self.used
        self.used = Usage()

    def begin_call(self, estimate: Usage, worst_case_requests: int) -> CallQuota:
        """Return a quota for a call, or raise CapReached. Each quota must be given to `end_call`.

        If the call's worst case is not free, it waits for the calls that are under way. So near the
        cap calls take turns, and a call is refused only when too little is really left. `estimate`
        is its usage without retries, and `worst_case_requests` its most requests with them.
        """
        reserve = _current_reserve.get()
        reserved = reserve.usage if reserve else Usage()
        with self._call_ended:
            while self._open_quotas and self._free_requests(reserved) < worst_case_requests:
                self._call_ended.wait()

            free = self._free_requests(reserved)
            under_way = [quota.estimate for quota in self._open_quotas]
            planned = total_usage([estimate, reserved, *under_way])
            fits = free >= estimate.requests and self._has_tokens_for(planned)
            is_stopped = reserve is not None and reserve.is_reached
            if estimate.requests and (is_stopped or not fits):
                raise self.stop_at_cap(reserve)

            requests = None
            if self.max_requests is not None:
                requests = int(max(min(free, worst_case_requests), 0))
            quota = CallQuota(estimate, requests, reserve)
            self._open_quotas.append(quota)
            return quota

    def end_call(self, quota: CallQuota, reply: Reply[str] | None) -> None:
        """Count what a call used, and free the rest of its quota.

        `reply` is None if the call was lost, as when a worker dies. Its whole quota then counts.
        """
        with self._call_ended:
            self._open_quotas.remove(quota)
            if reply is None:
                self._lost_requests += quota.requests or 0
            else:
                self.used += reply.usage
                self._retries += reply.retries
                # The estimate was for the whole batch, so it does not apply to a call that failed.
                expected = reply.usage if reply.failure else quota.estimate
                self._estimated_tokens += expected.tokens
            self._call_ended.notify_all()

    def stop_at_cap(self, reserve: Reserve | None) -> CapReached:
        """Mark any reserve as reached, and return the error for a call that the cap has stopped."""
        if reserve:
            reserve.is_reached = True
        retries = f", of which {self._retries:,} requests were retries" if self._retries else ""
        return CapReached(f"the cap of {self.cap} is reached, after {self.total}{retries}")

    def _requests_left(self) -> float:
        """Return the cap on requests less those that ended calls sent. Infinite without a cap."""
        return (self.max_requests or math.inf) - self.total.requests - self._lost_requests

    def _free_requests(self, reserved: Usage) -> float:
        """Return the requests that are neither used, nor in an open quota, nor reserved."""
        in_quotas = sum(quota.requests or 0 for quota in self._open_quotas)
        return self._requests_left() - in_quotas - self._requests_with_retries(reserved.requests)

    def _requests_with_retries(self, requests: int) -> int:
        """Return a safe estimate of how many requests must be sent to get so many answered."""
        first_tries = self.total.requests - self._retries
        retry_rate = self._retries / max(first_tries, 1)
        # If tries fail independently, the retries of one request are geometric, with this variance.
        variance = retry_rate * (1 + retry_rate)
        expected = requests * (1 + retry_rate)
        return math.ceil(expected + _RETRY_MARGIN * math.sqrt(requests * variance))

    def _has_tokens_for(self, estimate: Usage) -> bool:
        """Return whether the token cap covers an estimate, scaled by how far off others were.

        The scale is the ratio of the tokens used so far to those that were predicted for them.
        """
        used = self.total.tokens
        if self._estimated_tokens:
            scale = used / self._estimated_tokens
        else:
            scale = _INITIAL_TOKEN_MARGIN
        return used + scale * estimate.tokens <= (self.max_tokens or math.inf)
