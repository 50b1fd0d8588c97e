"""JSON requests over connections that are kept, with time-outs, and retries that wait as the service asks."""

import ipaddress
import json
import random
import re
import socket
import ssl
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache, lru_cache
from importlib import import_module
from typing import Any
from urllib.parse import unquote, urlsplit

import urllib3

from mttune.corpus.limits import MAX_REPLY_BYTES
from mttune.errors import CapReached, InputError, LastingFailure, SystemFailure

_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504, 529)
_QUOTA_STATUSES = (402, 456)  # the second is DeepL's
_QUOTA = re.compile(
    r"insufficient_quota|billing_hard_limit|credit balance is too low|insufficient credits"
    r"|reached your specified [\w ]*usage limits|dailyLimitExceeded|\b403001\b",
    re.IGNORECASE,
)
_RATE_LIMIT = re.compile("rateLimitExceeded", re.IGNORECASE)  # Google sends it with a 403
_TOO_LARGE = re.compile("exceed|too (?:long|large|big|many)", re.IGNORECASE)
_CONTENT_FILTER = re.compile(
    r'"(?:code|type)":\s*"(?:content_filter|content_policy_violation|invalid_prompt)"'
    r"|ResponsibleAIPolicyViolation|content filtering policy"
)
_LONGEST_BACK_OFF = 30.0  # seconds between tries
_LONGEST_WAIT = 600.0  # seconds. A service that asks for more has failed
# A rate limit usually lasts a minute, and a service may ban a client that keeps knocking.
_RATE_LIMIT_PATIENCE = 10  # times the usual pause
_LONGEST_RATE_LIMIT_PAUSE = 65.0  # seconds
_LOOPBACK_NAMES = (
    "localhost",
    "localhost.localdomain",
    "localhost4",
    "localhost6",
    "ip6-localhost",
    "ip6-loopback",
)


class Refused(Exception):
    """A content filter refused this request. Others may pass."""


class TooLarge(SystemFailure):
    """The request holds more text, or more segments, than the service takes at once."""


@lru_cache(maxsize=8)
def _connections(proxy: str | None, ca_file: str | None, size: int) -> urllib3.PoolManager:
    try:
        options: dict[str, Any] = {
            "maxsize": size,
            "ssl_context": ssl.create_default_context(cafile=ca_file),
        }
    except OSError as error:
        raise InputError(f"{ca_file}: cannot read certificates from it: {error}") from None
    if proxy is None:
        return urllib3.PoolManager(**options)
    address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=address.auth and unquote(address.auth))
    return urllib3.ProxyManager(address._replace(auth=None).url, proxy_headers=login, **options)


@cache
def _user_agent() -> str:
    return f"mttune/{import_module('mttune').__version__}"


def _proxy_for(url: str) -> str | None:
    """Return the proxy that the environment names for an address. This machine is always reached directly."""
    address = urlsplit(url)
    if _is_this_machine(address.hostname or "") or urllib.request.proxy_bypass(address.netloc):
        return None
    return urllib.request.getproxies().get(address.scheme)


def _is_this_machine(host: str) -> bool:
    """Return whether a host is loopback, in any spelling, or the unspecified address, which also leads here."""
    name = host.removesuffix(".")
    if name in _LOOPBACK_NAMES or name.endswith(".localhost"):
        return True
    with suppress(OSError, ValueError):
        name = socket.inet_ntoa(socket.inet_aton(name))  # short forms, such as 127.1
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


class Client:
    """Shared by the threads of one decode, so that when the service asks one to wait, all do."""

    def __init__(
        self,
        timeout: float,
        retries: int,
        back_off: float,
        secret: str,
        ca_file: str | None,
        concurrency: int,
        max_requests: int | None,
    ) -> None:
        self._timeout = timeout
        self._retries = retries
        self._back_off = back_off
        self._secret = secret
        self._ca_file = ca_file
        self._concurrency = concurrency
        self._max_requests = max_requests
        self._quiet_until = 0.0
        self._closed = threading.Event()
        self._counting = threading.Lock()
        self.requests_sent = 0  # retries included
        self.retries_sent = 0

    def close(self) -> None:
        """Make waiting threads give up."""
        self._closed.set()

    def scrub(self, text: str) -> str:
        """Services echo keys in their errors."""
        for form in {self._secret, json.dumps(self._secret)[1:-1]} - {""}:
            text = text.replace(form, "***")
        return text

    def post(
        self, url: str, headers: Mapping[str, str], body: Any, error_in: Callable[[Any], Any]
    ) -> Any:
        """Send a request, retry it as needed, and return the reply. `error_in` finds an error in one with HTTP 200."""
        data = json.dumps(body, ensure_ascii=False).encode()
        all_headers = urllib3.HTTPHeaderDict(
            {"Content-Type": "application/json", "User-Agent": _user_agent()}
        )
        all_headers.update(headers)
        cause = ""
        pause = 0.0
        for attempt in range(self._retries + 1):
            self._wait(pause)
            self._count_request(is_retry=attempt > 0)
            pause = min(self._back_off * 2**attempt, _LONGEST_BACK_OFF) * random.uniform(0.75, 1.25)
            try:
                response, content = self._exchange(url, all_headers, data)
                reply = json.loads(content) if 200 <= response.status < 300 else None
            except (OSError, urllib3.exceptions.HTTPError) as error:
                cause = self._broken(url, error)
            except (ValueError, RecursionError):
                cause = "the reply is cut off, or is not JSON"
            else:
                if reply is not None and not (fault := error_in(reply)):
                    return reply
                said = (
                    content[:4000].decode(errors="replace") if reply is None else json.dumps(fault)
                )
                cause = self._refusal(url, response, said, attempt)
        raise SystemFailure(self.scrub(f"{url}: {cause} ({self._retries + 1} tries)"))

    def _count_request(self, is_retry: bool) -> None:
        """Count a request that is about to be sent, or refuse it if no more are allowed."""
        with self._counting:
            if self._max_requests is not None and self.requests_sent >= self._max_requests:
                raise CapReached("no more requests are allowed")
            self.requests_sent += 1
            self.retries_sent += is_retry

    def _wait(self, pause: float) -> None:
        until = time.monotonic() + pause
        while (
            not self._closed.is_set()
            and (left := max(until, self._quiet_until) - time.monotonic()) > 0
        ):
            self._closed.wait(left)
        if self._closed.is_set():
            raise SystemFailure("the decode was given up")

    def _exchange(
        self, url: str, headers: Mapping[str, str], data: bytes
    ) -> tuple[urllib3.BaseHTTPResponse, bytes]:
        """Send a request once, and return the response and its content. The time-out covers the whole reply."""
        deadline = time.monotonic() + self._timeout
        content = bytearray()
        pool = _connections(_proxy_for(url), self._ca_file, self._concurrency)
        # A redirect would carry the key to a host that the user did not name.
        options: dict[str, Any] = {"redirect": False, "retries": False, "preload_content": False}
        response = pool.request(
            "POST", url, body=data, headers=headers, timeout=self._timeout, **options
        )
        try:
            while block := response.read1(65_536):
                content += block
                if len(content) > MAX_REPLY_BYTES:  # not retried, since it would be paid for again
                    response.close()
                    cause = f"the reply is larger than the limit of {MAX_REPLY_BYTES:,} bytes"
                    raise SystemFailure(self.scrub(f"{url}: {cause}"))
                if time.monotonic() > deadline:
                    response.close()
                    raise TimeoutError("the reply does not end")
        finally:
            response.release_conn()
        return response, bytes(content)

    def _broken(self, url: str, error: Exception) -> str:
        if "CERTIFICATE_VERIFY_FAILED" in str(error) or "certificate verify failed" in str(error):
            advice = "if the service has a private authority, name its certificate with ca_file"
            raise LastingFailure(
                self.scrub(f"{url}: its certificate is not trusted ({error}); {advice}")
            ) from None
        return f"the request failed: {re.sub(r'<[^>]*>: |HTTPS?Connection[(A-Z][^:]*: ', '', str(error))}"

    def _refusal(
        self, url: str, response: urllib3.BaseHTTPResponse, said: str, attempt: int
    ) -> str:
        """The cause of an error that may pass. Any other is raised."""
        status, shown = response.status, self.scrub(said)[:500].strip()
        cause = f"HTTP {status} {response.reason}" + (f": {shown}" if shown else "")
        if status in _QUOTA_STATUSES or _QUOTA.search(said):
            advice = "rerun to resume once it is renewed"
            raise LastingFailure(self.scrub(f"{url}: the quota is used up; {advice} ({cause})"))
        if _CONTENT_FILTER.search(said):
            raise Refused
        if status == 413 or (status in (400, 422) and _TOO_LARGE.search(said)):
            raise TooLarge(self.scrub(f"{url}: {cause}"))
        wait, is_limited = _asked_wait(response.headers), status == 429 or _RATE_LIMIT.search(said)
        if (
            not (status < 300 or status in _WORTH_RETRYING or is_limited)
            or (wait or 0) > _LONGEST_WAIT
        ):
            asked = f" (it asks for a wait of {wait:.0f} s)" if wait else ""
            raise SystemFailure(self.scrub(f"{url}: {cause}{asked}"))
        if wait is None and is_limited:
            wait = min(
                _RATE_LIMIT_PATIENCE * self._back_off * 2**attempt, _LONGEST_RATE_LIMIT_PAUSE
            )
        self._quiet_until = max(self._quiet_until, time.monotonic() + (wait or 0))
        return cause


def _asked_wait(headers: Mapping[str, str]) -> float | None:
    if "retry-after-ms" in headers:
        return _seconds_to_wait(headers["retry-after-ms"]) / 1000
    return _seconds_to_wait(headers["Retry-After"]) if "Retry-After" in headers else None


def _seconds_to_wait(retry_after: str) -> float:
    """Retry-After is a number of seconds or a date."""
    try:
        return max(0.0, float(retry_after))
    except ValueError:
        try:
            return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
        except ValueError:
            return 0.0
