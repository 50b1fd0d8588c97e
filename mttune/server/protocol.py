"""What the CAT tools' protocols share: how each is declared, and how it reads its fields."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from mttune.corpus.formats.table import as_cell
from mttune.server.limits import MAX_SEGMENT_CHARACTERS


def _default_error_body(status: int, message: str) -> Any:
    """Return the JSON body of an error reply, for a protocol that has no format of its own."""
    return {"error": message}


class ToolProtocol(NamedTuple):
    """One HTTP API that the server offers: its routes, and how it handles keys and errors."""

    routes: APIRouter  # its paths must be in lower case, since requests' paths are lower-cased
    key_field: str = ""  # the field of a request in which its clients put the server's key
    open_paths: tuple[str, ...] = ()  # the paths that need no key, without the routes' prefix
    # Makes the JSON body of an error reply from the HTTP status and a message.
    error_body: Callable[[int, str], Any] = _default_error_body


def text_field(request: Request, name: str) -> str:
    """Return a field of the query, the form or the JSON body, whichever the client used.

    The middleware in `admission.py` has parsed all three into `request.state.fields`. Raise
    HTTPException 400 if the field is missing, is not text, or is too long.
    """
    return validate_text(name, request.state.fields.get(name))


def validate_text(name: str, value: object) -> str:
    """Return the value of the field `name` as valid Unicode text.

    Raise HTTPException 400 if it is not a string, or is too long.
    """
    if not isinstance(value, str) or len(value) > MAX_SEGMENT_CHARACTERS:
        raise HTTPException(
            400, f"{name!r} must be given, as text of up to {MAX_SEGMENT_CHARACTERS:,} characters"
        )
    return as_cell(value)  # replaces lone surrogates, which JSON can carry
