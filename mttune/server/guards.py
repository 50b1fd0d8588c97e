"""What every request must pass, and how it is refused. Neither text nor keys reach the server's log."""

import base64
import hmac
import ipaddress
import json
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mttune.corpus.formats.table import as_cell
from mttune.errors import InputError
from mttune.support.messages import logger, notice

T = TypeVar("T")

MOST_BYTES, MOST_CHARACTERS, MOST_SEGMENTS, MOST_AT_ONCE = 1_000_000, 10_000, 200, 128
_ADVICE = {
    401: {"WWW-Authenticate": 'Basic realm="mttune", charset="UTF-8"'},
    429: {"Retry-After": "1"},
}

_may_log = ContextVar("may_log", default=True)
logger.addFilter(lambda _: _may_log.get())


class Protocol(NamedTuple):
    routes: APIRouter
    key_field: str = ""  # where its clients put the key
    open_paths: tuple[str, ...] = ()  # those that need no key
    error: Callable[[int, str], Any] = lambda _, cause: {"error": cause}  # the body of a refusal


def quietly(function: Callable[..., T], *arguments: Any) -> T:
    """The notices of readers and engines may quote the text."""
    (context := copy_context()).run(_may_log.set, False)
    return context.run(function, *arguments)


def logged(error: Exception) -> HTTPException:
    """A caller's faults are refusals already, so an `InputError` is the disk's. Any other's message may hold text."""
    place, is_disks = traceback.extract_tb(error.__traceback__)[-1], isinstance(error, InputError)
    notice(
        cause := str(error)
        if is_disks
        else f"{type(error).__name__} at {place.filename}, line {place.lineno}"
    )
    return HTTPException(507 if is_disks else 500, cause)


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host.lower() == "localhost"


def texts(request: Request, *names: str) -> list[str]:
    """Fields of the query, a form or JSON, whichever the client chose."""
    return [checked(name, request.state.fields.get(name)) for name in names]


def checked(name: str, value: object) -> str:
    if not isinstance(value, str) or len(value) > MOST_CHARACTERS:
        raise HTTPException(
            400, f"{name!r} must be given, as text of up to {MOST_CHARACTERS:,} characters"
        )
    return as_cell(value)


class Guard:
    def __init__(
        self, app: ASGIApp, protocols: Sequence[Protocol], key: str | None, max_rate: int
    ) -> None:
        self._app, self._protocols, self._key, self._max_rate = app, protocols, key, max_rate
        self._second, self._requests, self._under_way = 0, Counter[bool](), 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["path"] = scope["path"].lower()  # OPUS-CAT's clients differ in case
        protocol = next(
            each for each in self._protocols if scope["path"].startswith(each.routes.prefix)
        )
        try:
            await self._admit(Request(scope, receive), protocol, send)
        except ClientDisconnect:
            return
        except Exception as error:
            refusal = error if isinstance(error, HTTPException) else logged(error)
            status, headers = refusal.status_code, _ADVICE.get(refusal.status_code, refusal.headers)
            await JSONResponse(protocol.error(status, as_cell(refusal.detail)), status, headers)(
                scope, receive, send
            )

    async def _admit(self, request: Request, protocol: Protocol, send: Send) -> None:
        async def receive() -> Message:
            return {"type": "http.request", "body": body}

        self._check_site(request)
        body = await _body(request)
        request.state.fields = await _fields(Request(request.scope, receive))
        has_key = self._key is None or any(
            hmac.compare_digest(k, self._key.encode()) for k in _keys(request, protocol)
        )
        if (
            not has_key
            and request.scope["path"].removeprefix(protocol.routes.prefix)
            not in protocol.open_paths
        ):
            raise HTTPException(401, "the key is missing or wrong")
        if (second := int(time.monotonic())) != self._second:
            self._second, self._requests = second, Counter()
        self._requests[has_key] += (
            1  # apart, so that strangers cannot use up the translators' share
        )
        if self._requests[has_key] > self._max_rate or self._under_way >= MOST_AT_ONCE:
            raise HTTPException(
                429,
                f"the limit is {self._max_rate:,} requests a second, and {MOST_AT_ONCE} at once",
            )
        self._under_way += 1
        try:
            await self._app(request.scope, receive, send)
        finally:
            self._under_way -= 1

    def _check_site(self, request: Request) -> None:
        """A page whose own name was pointed at this machine has no key. Where none is asked, its Host gives it away."""
        headers, host = request.headers, request.headers.get("host", "")
        is_proxied = any(
            name in headers for name in ("forwarded", "x-forwarded-for", "x-forwarded-host")
        )
        name = host if host.endswith("]") else host.rsplit(":", 1)[0]
        if self._key is None and (is_proxied or not is_loopback(name)):
            raise HTTPException(
                403, "without a key (--key-env), only direct requests to localhost are answered"
            )
        origin, site = (
            headers.get("origin", f"://{host}").partition("://")[2],
            headers.get("sec-fetch-site"),
        )
        is_link = (request.scope["path"], headers.get("sec-fetch-dest")) == ("/", "document")
        # A browser's own word holds behind any proxy, but it is given only over TLS or loopback.
        is_ours = (
            site in ("same-origin", "none")
            if site
            else origin in (host, headers.get("x-forwarded-host"))
        )
        if not (is_ours or is_link):
            raise HTTPException(403, "pages on other sites may not use this server")


def _keys(request: Request, protocol: Protocol) -> list[bytes]:
    """A bearer token, the protocol's own field, and the password that a browser asks for."""
    token = request.headers.get("authorization", "").partition(" ")[2].strip().encode("latin-1")
    given = [token, str(request.state.fields.get(protocol.key_field, "")).encode(errors="replace")]
    with suppress(ValueError):
        given.append(base64.b64decode(token).partition(b":")[2])
    return given


async def _body(request: Request) -> bytes:
    body, blocks = b"", request.stream()
    while max(len(body), int(request.headers.get("content-length", 0))) <= MOST_BYTES:
        if not (block := await anext(blocks)):
            return body
        body += block
    raise HTTPException(413, f"a request may have up to {MOST_BYTES:,} bytes")


async def _fields(request: Request) -> dict[str, Any]:
    """Starlette would take a form's bare UTF-8, as curl sends it, for Latin-1, and pass over bytes that are wrong."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        return {**request.query_params, **await request.form(max_files=0)}
    try:
        query, body = (
            request.scope["query_string"].decode(),
            (await request.body()).decode("utf-8-sig"),
        )
        given = (
            json.loads(body)
            if body.lstrip().startswith("{")
            else parse_qsl(body, True, errors="strict")
        )
        return dict(parse_qsl(query, True, errors="strict")) | dict(given)
    except (ValueError, RecursionError):
        raise HTTPException(400, "send a JSON object or a form, in UTF-8") from None
