"""The middleware that checks every request before it reaches a route, and that sends error replies.

In order, it checks which site the request comes from, its size, its key and the rate of requests.
It also parses the request's fields into `request.state.fields`, since some tools put the key there.
A "protocol" is one of the HTTP APIs that the server offers, each under a path prefix of its own.
The "key" is the secret that clients must give.
"""

import base64
import hmac
import ipaddress
import json
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Request
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mttune.corpus.formats.table import as_cell
from mttune.server.limits import MAX_CONCURRENT_REQUESTS, MAX_REQUEST_BYTES
from mttune.server.protocol import ToolProtocol
from mttune.server.safe_logging import log_server_error

# The headers that tell a client what to do about an error, by HTTP status.
_ERROR_HEADERS = {
    401: {"WWW-Authenticate": 'Basic realm="mttune", charset="UTF-8"'},
    429: {"Retry-After": "1"},
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host")


class AdmissionMiddleware:
    """ASGI middleware that refuses bad requests, and words every error as its protocol expects.

    protocols: the APIs that the server offers. A request belongs to the first whose prefix its path
        has, so the last must have an empty prefix.
    key: the secret that clients must give, or None if the server needs none.
    max_rate: the most requests in one second.
    """

    def __init__(
        self, app: ASGIApp, protocols: Sequence[ToolProtocol], key: str | None, max_rate: int
    ) -> None:
        self._app = app
        self._protocols = protocols
        self._key = key
        self._max_rate = max_rate
        self._current_second = 0
        self._requests_this_second = Counter[bool]()  # by whether they were authorised
        self._requests_in_progress = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one request. Any exception becomes an error reply in the protocol's format."""
        scope["path"] = scope["path"].lower()  # OPUS-CAT's clients differ in case
        protocol = self._protocol_for(scope["path"])
        try:
            await self._check_and_forward(Request(scope, receive), protocol, send)
        except ClientDisconnect:
            return
        except Exception as error:
            http_error = error if isinstance(error, HTTPException) else log_server_error(error)
            response = _error_response(http_error, protocol)
            await response(scope, receive, send)

    def _protocol_for(self, path: str) -> ToolProtocol:
        """Return the first protocol with whose prefix the path starts."""
        return next(
            protocol for protocol in self._protocols if path.startswith(protocol.routes.prefix)
        )

    async def _check_and_forward(
        self, request: Request, protocol: ToolProtocol, send: Send
    ) -> None:
        """Pass a request on to its route, or raise HTTPException if it fails a check."""
        if self._key is None:
            _check_is_direct_to_localhost(request)
        _check_is_same_origin(request)

        body = await _read_body(request)

        async def replay_body() -> Message:
            """Stand in for ASGI's `receive`, from which the body can be read only once."""
            return {"type": "http.request", "body": body}

        request.state.fields = await _parse_fields(Request(request.scope, replay_body))

        is_authorised = self._is_authorised(request, protocol)
        path_in_protocol = request.scope["path"].removeprefix(protocol.routes.prefix)
        if not is_authorised and path_in_protocol not in protocol.open_paths:
            raise HTTPException(401, "the key is missing or wrong")
        self._count_request(is_authorised)

        self._requests_in_progress += 1
        try:
            await self._app(request.scope, replay_body, send)
        finally:
            self._requests_in_progress -= 1

    def _is_authorised(self, request: Request, protocol: ToolProtocol) -> bool:
        """Return whether the request has the server's key, or the server needs none."""
        if self._key is None:
            return True
        key = self._key.encode()
        return any(
            hmac.compare_digest(offered, key) for offered in _offered_keys(request, protocol)
        )

    def _count_request(self, is_authorised: bool) -> None:
        """Count a request, and raise HTTPException 429 if a limit on requests is exceeded.

        Requests without the key are counted separately, so that they cannot use up the rate that is
        allowed to translators.
        """
        second = int(time.monotonic())
        if second != self._current_second:
            self._current_second = second
            self._requests_this_second = Counter()
        self._requests_this_second[is_authorised] += 1

        is_too_fast = self._requests_this_second[is_authorised] > self._max_rate
        if is_too_fast or self._requests_in_progress >= MAX_CONCURRENT_REQUESTS:
            raise HTTPException(
                429,
                f"the limit is {self._max_rate:,} requests a second,"
                f" and {MAX_CONCURRENT_REQUESTS} at once",
            )


def is_loopback(host: str) -> bool:
    """Return whether `host` is `localhost` or a loopback address. IPv6 may be in brackets."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _error_response(error: HTTPException, protocol: ToolProtocol) -> JSONResponse:
    """Return the reply for an error, with the JSON body that the protocol's clients expect."""
    status = error.status_code
    message = as_cell(error.detail)  # replaces lone surrogates, which cannot be encoded
    headers = _ERROR_HEADERS.get(status, error.headers)
    return JSONResponse(protocol.error_body(status, message), status, headers)


def _check_is_direct_to_localhost(request: Request) -> None:
    """Raise HTTPException 403 if the request came through a proxy, or its Host is not loopback.

    The check of Host blocks DNS rebinding. A server with a key does not need it, since the page
    that makes such an attack has no key.
    """
    host = request.headers.get("host", "")
    is_ipv6_without_port = host.endswith("]")
    host_name = host if is_ipv6_without_port else host.rsplit(":", 1)[0]
    is_proxied = any(header in request.headers for header in _PROXY_HEADERS)
    if is_proxied or not is_loopback(host_name):
        raise HTTPException(
            403, "without a key (--key-env), only direct requests to localhost are answered"
        )


def _check_is_same_origin(request: Request) -> None:
    """Raise HTTPException 403 if a page on another site made the request, to block CSRF.

    Following a link to the status page is allowed. So is a client that is not a browser, since it
    sends neither Sec-Fetch-Site nor Origin.
    """
    headers = request.headers
    if request.scope["path"] == "/" and headers.get("sec-fetch-dest") == "document":
        return

    # Sec-Fetch-Site is right behind any proxy, but browsers send it only over TLS or to loopback.
    fetch_site = headers.get("sec-fetch-site")
    if fetch_site:
        is_same_origin = fetch_site in ("same-origin", "none")
    elif "origin" in headers:
        _scheme, _, origin_host = headers["origin"].partition("://")
        is_same_origin = origin_host in (headers.get("host", ""), headers.get("x-forwarded-host"))
    else:
        is_same_origin = True

    if not is_same_origin:
        raise HTTPException(403, "pages on other sites may not use this server")


def _offered_keys(request: Request, protocol: ToolProtocol) -> list[bytes]:
    """Return each value in the request that could be the key.

    Those are a bearer token, the protocol's own field, and the password of Basic authentication.
    """
    _scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    token = credentials.strip().encode("latin-1")  # the header's bytes, as they were sent
    field_value = str(request.state.fields.get(protocol.key_field, ""))
    keys = [token, field_value.encode(errors="replace")]
    with suppress(ValueError):  # the token is not base64
        _user, _, password = base64.b64decode(token).partition(b":")
        keys.append(password)
    return keys


async def _read_body(request: Request) -> bytes:
    """Return the request's body. Raise HTTPException 413 as soon as it is known to be too large."""
    declared_length = int(request.headers.get("content-length", 0))
    chunks = request.stream()
    body = b""
    while max(len(body), declared_length) <= MAX_REQUEST_BYTES:
        chunk = await anext(chunks)
        if not chunk:  # the stream ends with an empty chunk
            return body
        body += chunk
    raise HTTPException(413, f"a request may have up to {MAX_REQUEST_BYTES:,} bytes")


async def _parse_fields(request: Request) -> dict[str, Any]:
    """Return the fields of the query string, updated with those of the form or the JSON body.

    Only multipart forms are left to Starlette. It would read a plain form's unescaped UTF-8, which
    curl sends, as Latin-1, and would not report invalid bytes.
    """
    if request.headers.get("content-type", "").startswith("multipart/"):
        form = await request.form(max_files=0)
        return {**request.query_params, **form}

    try:
        query = request.scope["query_string"].decode()
        body = (await request.body()).decode("utf-8-sig")
        if body.lstrip().startswith("{"):
            body_fields = json.loads(body)
        else:
            body_fields = _parse_urlencoded(body)
        return {**_parse_urlencoded(query), **body_fields}
    except (ValueError, RecursionError):
        raise HTTPException(400, "send a JSON object or a form, in UTF-8") from None


def _parse_urlencoded(text: str) -> dict[str, str]:
    """Return the fields of a query string or a form. Raise ValueError if an escape is not UTF-8."""
    return dict(parse_qsl(text, keep_blank_values=True, errors="strict"))
