"""JSON requests with time-outs, and retries that honour Retry-After."""

import json
import random
import threading
import time
import urllib.request
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError

from mttune.errors import SystemFailure

_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504, 529)
_LONGEST_BACK_OFF = 30.0
_LONGEST_WAIT = 600.0
_LARGEST_REPLY = 50_000_000


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the key to a host that the user did not name."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Client:
    """Shared by the threads of one decode, so that when the service asks one to wait, all do."""

    def __init__(self, timeout: float, retries: int, back_off: float, secret: str) -> None:
        self._timeout, self._retries, self._back_off, self._secret = timeout, retries, back_off, secret
        self._opener = urllib.request.build_opener(_NoRedirects)
        self._quiet_until = 0.0
        self._closed = threading.Event()

    def close(self) -> None:
        """Make waiting threads give up."""
        self._closed.set()

    def scrub(self, text: str) -> str:
        """Services echo keys in their errors."""
        for form in {self._secret, json.dumps(self._secret)[1:-1]} - {""}:
            text = text.replace(form, "***")
        return text

    def post(self, url: str, headers: Mapping[str, str], body: Any) -> Any:
        data = json.dumps(body, ensure_ascii=False).encode()
        request = urllib.request.Request(url, data, {"Content-Type": "application/json", **headers})
        cause, pause = "", 0.0
        for attempt in range(self._retries + 1):
            self._wait(pause)
            pause = min(self._back_off * 2**attempt, _LONGEST_BACK_OFF) * random.uniform(0.75, 1.25)
            try:
                return json.loads(self._exchange(request))
            except HTTPError as error:
                cause = self._refusal(error)
            except (OSError, HTTPException) as error:
                cause = f"the request failed: {getattr(error, 'reason', None) or error!r}"
            except (ValueError, RecursionError):
                cause = "the reply is cut off, or is not JSON"
        raise SystemFailure(self.scrub(f"{url}: {cause} ({self._retries + 1} tries)"))

    def _wait(self, pause: float) -> None:
        until = time.monotonic() + pause
        while not self._closed.is_set() and (left := max(until, self._quiet_until) - time.monotonic()) > 0:
            self._closed.wait(left)
        if self._closed.is_set():
            raise SystemFailure("the decode was given up")

    def _exchange(self, request: urllib.request.Request) -> bytes:
        """The time-out covers the whole reply, not just each pause in it."""
        deadline, reply = time.monotonic() + self._timeout, bytearray()
        with self._opener.open(request, timeout=self._timeout) as response:
            while block := response.read1(65_536):
                reply += block
                if time.monotonic() > deadline or len(reply) > _LARGEST_REPLY:
                    raise TimeoutError("the reply does not end")
        return bytes(reply)

    def _refusal(self, error: HTTPError) -> str:
        """The cause of an error that may pass. Any other is raised."""
        with error:
            try:
                said = self.scrub(error.read(4000).decode(errors="replace"))[:500].strip()
            except (OSError, HTTPException):
                said = ""
        cause = f"HTTP {error.code} {error.reason}" + (f": {said}" if said else "")
        wait = _seconds_to_wait(error.headers.get("Retry-After", ""))
        if error.code not in _WORTH_RETRYING or wait > _LONGEST_WAIT:
            asked = f" (it asks for a wait of {wait:.0f} s)" if wait else ""
            raise SystemFailure(self.scrub(f"{error.url}: {cause}{asked}")) from None
        self._quiet_until = max(self._quiet_until, time.monotonic() + wait)
        return cause


def _seconds_to_wait(retry_after: str) -> float:
    """Retry-After is a number of seconds or a date."""
    try:
        return max(0.0, float(retry_after))
    except ValueError:
        try:
            return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
        except ValueError:
            return 0.0
