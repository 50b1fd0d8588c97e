"""The `http` system's client: JSON requests with time-outs, retries, back-off and proxies.

It sorts failures into four kinds:

- Transient errors, such as time-outs and rate limits, are retried.
- `ContentRefused` and `RequestTooLarge` concern one request, and the caller handles them.
- `SystemFailure` fails the current decode, and so the trial.
- `LastingFailure`, such as a used-up quota, would fail every trial, and so ends the run.

A "decode" is one call that translates a batch of segments. A "run" is one tuning job, and a "trial"
is one set of parameter values that it tries.
"""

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

_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504, 529)
_QUOTA_STATUSES = (402, 456)  # 456 is DeepL's

# Patterns that identify an error from the body of the response.
_QUOTA_ERROR = re.compile(
    r"insufficient_quota|billing_hard_limit|credit balance is too low|insufficient credits"
    r"|reached your specified [\w ]*usage limits|dailyLimitExceeded|\b403001\b",
    re.IGNORECASE,
)
_RATE_LIMIT_ERROR = re.compile("rateLimitExceeded", re.IGNORECASE)  # Google sends it with a 403
_TOO_LARGE_ERROR = re.compile("exceed|too (?:long|large|big|many)", re.IGNORECASE)
_CONTENT_FILTER_ERROR = re.compile(
    r'"(?:code|type)":\s*"(?:content_filter|content_policy_violation|invalid_prompt)"'
    r"|ResponsibleAIPolicyViolation|content filtering policy"
)
# The description of a connection object, with which urllib3 starts its error messages.
_CONNECTION_REPR = re.compile(r"<[^>]*>: |HTTPS?Connection[(A-Z][^:]*: ")

_MAX_BACK_OFF = 30.0  # seconds between tries, before jitter
_MAX_RETRY_AFTER = 600.0  # seconds; a service that asks for a longer wait counts as failed
# Back-off is this many times longer after a rate limit that gives no Retry-After. Such a limit
# usually lasts a minute, and a service may ban a client that keeps trying.
_RATE_LIMIT_BACK_OFF_FACTOR = 10
_MAX_RATE_LIMIT_BACK_OFF = 65.0  # seconds

_READ_BLOCK_BYTES = 65_536
_ERROR_BYTES_SEARCHED = 4000  # of an error's body, for the patterns above
_ERROR_CHARACTERS_SHOWN = 500

_LOOPBACK_NAMES = (
    "localhost",
    "localhost.localdomain",
    "localhost4",
    "localhost6",
    "ip6-localhost",
    "ip6-loopback",
)


class ContentRefused(Exception):
    """The service's content filter refused this request. Other requests may pass."""


class RequestTooLarge(SystemFailure):
    """The request holds more text, or more segments, than the service takes at once."""


class Client:
    """Sends the requests of one decode.

    Its threads share it, so that when the service asks one of them to wait, they all do.
    """

    def __init__(
        self,
        timeout: float,
        retries: int,
        back_off: float,
        api_key: str,
        ca_file: str | None,
        concurrency: int,
        max_requests: int | None,
    ) -> None:
        """Set up the client, without connecting.

        timeout: seconds for one request, including the whole of its reply.
        retries: further tries of a request after the first.
        back_off: seconds before the first retry. The pause doubles after that.
        api_key: only for hiding it in messages; "" if there is none.
        ca_file: certificates to trust, in place of the system's.
        concurrency: how many connections to keep open.
        max_requests: a cap on all requests, retries included, or None.
        """
        self._timeout = timeout
        self._retries = retries
        self._back_off = back_off
        self._api_key = api_key
        self._ca_file = ca_file
        self._concurrency = concurrency
        self._max_requests = max_requests
        self._paused_until = 0.0  # no thread sends before this value of `time.monotonic`
        self._closed = threading.Event()
        self._count_lock = threading.Lock()
        self.requests_sent = 0  # retries included
        self.retries_sent = 0

    def close(self) -> None:
        """Stop sending: threads that are waiting, or try to send later, get `SystemFailure`."""
        self._closed.set()

    def redact(self, text: str) -> str:
        """Return the text with `***` in place of the API key, which services echo in errors."""
        json_escaped_key = json.dumps(self._api_key)[1:-1]
        for spelling in {self._api_key, json_escaped_key} - {""}:
            text = text.replace(spelling, "***")
        return text

    def post(
        self, url: str, headers: Mapping[str, str], body: Any, find_error: Callable[[Any], Any]
    ) -> Any:
        """Post `body` as JSON, retrying transient failures, and return the parsed reply.

        `find_error` returns any error inside a reply that came with a 2xx status, or else None.
        """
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
            # The pause before the next try: exponential back-off, with jitter.
            pause = min(self._back_off * 2**attempt, _MAX_BACK_OFF) * random.uniform(0.75, 1.25)
            try:
                response, content = self._send_once(url, all_headers, data)
                reply = json.loads(content) if 200 <= response.status < 300 else None
            except (OSError, urllib3.exceptions.HTTPError) as error:
                cause = self._handle_connection_error(url, error)
                continue
            except (ValueError, RecursionError):
                cause = "the reply is cut off, or is not JSON"
                continue

            if reply is None:
                error_text = content[:_ERROR_BYTES_SEARCHED].decode(errors="replace")
            else:
                error_in_reply = find_error(reply)
                if not error_in_reply:
                    return reply
                error_text = json.dumps(error_in_reply)
            cause = self._handle_error_response(url, response, error_text, attempt)
        raise SystemFailure(self.redact(f"{url}: {cause} ({self._retries + 1} tries)"))

    def _count_request(self, is_retry: bool) -> None:
        """Count a request that is about to be sent, or raise `CapReached` if none is left."""
        with self._count_lock:
            if self._max_requests is not None and self.requests_sent >= self._max_requests:
                raise CapReached("no more requests are allowed")
            self.requests_sent += 1
            if is_retry:
                self.retries_sent += 1

    def _wait(self, pause: float) -> None:
        """Sleep for `pause` seconds, and through any pause that the service asked of all threads.

        Raise `SystemFailure` as soon as the client is closed.
        """
        pause_end = time.monotonic() + pause
        while not self._closed.is_set():
            seconds_left = max(pause_end, self._paused_until) - time.monotonic()
            if seconds_left <= 0:
                return
            self._closed.wait(seconds_left)
        raise SystemFailure("decoding was cancelled")

    def _send_once(
        self, url: str, headers: Mapping[str, str], data: bytes
    ) -> tuple[urllib3.BaseHTTPResponse, bytes]:
        """Send a request, and return the response and its body. The time-out covers all of it."""
        deadline = time.monotonic() + self._timeout
        pool = _connection_pool(_proxy_for(url), self._ca_file, self._concurrency)
        response = pool.request(
            "POST",
            url,
            body=data,
            headers=headers,
            timeout=self._timeout,
            redirect=False,  # a redirect would carry the key to a host that the user did not name
            retries=False,
            preload_content=False,
        )
        content = bytearray()
        try:
            while block := response.read1(_READ_BLOCK_BYTES):
                content += block
                if len(content) > MAX_REPLY_BYTES:  # not retried, since it would be paid for again
                    response.close()
                    cause = f"the reply is larger than the limit of {MAX_REPLY_BYTES:,} bytes"
                    raise SystemFailure(self.redact(f"{url}: {cause}"))
                if time.monotonic() > deadline:
                    response.close()
                    raise TimeoutError("the reply did not finish within the time-out")
        finally:
            response.release_conn()
        return response, bytes(content)

    def _handle_connection_error(self, url: str, error: Exception) -> str:
        """Return a network error's description, or raise `LastingFailure` for a bad certificate."""
        message = str(error)
        if "CERTIFICATE_VERIFY_FAILED" in message or "certificate verify failed" in message:
            advice = "if the service uses a private CA, name its certificate with ca_file"
            raise LastingFailure(
                self.redact(f"{url}: its certificate is not trusted ({error}); {advice}")
            ) from None
        return f"the request failed: {_CONNECTION_REPR.sub('', message)}"

    def _handle_error_response(
        self, url: str, response: urllib3.BaseHTTPResponse, error_text: str, attempt: int
    ) -> str:
        """Return the description of an error that is worth retrying, and raise for any other.

        After a rate limit or a Retry-After header, it also pauses every thread. `error_text` is the
        start of the response's body, or the error inside a 2xx reply. `attempt` counts the
        request's earlier tries.
        """
        status = response.status
        cause = f"HTTP {status} {response.reason}"
        excerpt = self.redact(error_text)[:_ERROR_CHARACTERS_SHOWN].strip()
        if excerpt:
            cause += f": {excerpt}"

        if status in _QUOTA_STATUSES or _QUOTA_ERROR.search(error_text):
            advice = "rerun to resume once it is renewed"
            raise LastingFailure(self.redact(f"{url}: the quota is used up; {advice} ({cause})"))
        if _CONTENT_FILTER_ERROR.search(error_text):
            raise ContentRefused
        if status == 413 or (status in (400, 422) and _TOO_LARGE_ERROR.search(error_text)):
            raise RequestTooLarge(self.redact(f"{url}: {cause}"))

        wait = _requested_wait(response.headers)
        is_rate_limit = status == 429 or _RATE_LIMIT_ERROR.search(error_text)
        # A status below 300 means that the error was inside a successful reply.
        is_transient = status < 300 or status in _TRANSIENT_STATUSES or is_rate_limit
        if not is_transient or (wait or 0) > _MAX_RETRY_AFTER:
            if wait:
                cause += f" (it asks for a wait of {wait:.0f} s)"
            raise SystemFailure(self.redact(f"{url}: {cause}"))

        if wait is None and is_rate_limit:
            back_off = _RATE_LIMIT_BACK_OFF_FACTOR * self._back_off * 2**attempt
            wait = min(back_off, _MAX_RATE_LIMIT_BACK_OFF)
        self._paused_until = max(self._paused_until, time.monotonic() + (wait or 0))
        return cause


@lru_cache(maxsize=8)
def _connection_pool(proxy: str | None, ca_file: str | None, size: int) -> urllib3.PoolManager:
    """Return a pool that keeps up to `size` connections to each host, direct or through a proxy."""
    try:
        ssl_context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: cannot read certificates from it: {error}") from None
    if proxy is None:
        return urllib3.PoolManager(maxsize=size, ssl_context=ssl_context)
    address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    # Move any user name and password from the proxy's URL to a header.
    login = unquote(address.auth) if address.auth else None
    return urllib3.ProxyManager(
        address._replace(auth=None).url,
        proxy_headers=urllib3.make_headers(proxy_basic_auth=login),
        maxsize=size,
        ssl_context=ssl_context,
    )


@cache
def _user_agent() -> str:
    return f"mttune/{import_module('mttune').__version__}"


def _proxy_for(url: str) -> str | None:
    """Return the proxy that the environment names for a URL, or None to connect directly.

    This machine is always reached directly.
    """
    address = urlsplit(url)
    if _is_this_machine(address.hostname or "") or urllib.request.proxy_bypass(address.netloc):
        return None
    return urllib.request.getproxies().get(address.scheme)


def _is_this_machine(host: str) -> bool:
    """Return whether a host is loopback in any spelling, or an unspecified address like 0.0.0.0."""
    name = host.removesuffix(".")
    if name in _LOOPBACK_NAMES or name.endswith(".localhost"):
        return True
    with suppress(OSError, ValueError):
        name = socket.inet_ntoa(socket.inet_aton(name))  # expands short forms, such as 127.1
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return False
    # An IPv6 address such as ::ffff:127.0.0.1 is judged by the IPv4 address inside it.
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def _requested_wait(headers: Mapping[str, str]) -> float | None:
    """Return the seconds that a response's headers ask the client to wait, or None."""
    if "retry-after-ms" in headers:
        return _parse_retry_after(headers["retry-after-ms"]) / 1000
    if "Retry-After" in headers:
        return _parse_retry_after(headers["Retry-After"])
    return None


def _parse_retry_after(value: str) -> float:
    """Return the wait in a Retry-After header, which is a number or a date; 0 if it is neither."""
    try:
        return max(0.0, float(value))
    except ValueError:
        try:
            return max(0.0, parsedate_to_datetime(value).timestamp() - time.time())
        except ValueError:
            return 0.0
