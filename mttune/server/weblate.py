"""Weblate's webhook, which tells of every change, signed as Standard Webhooks lays down."""

import base64
import hmac
import time
from contextlib import suppress
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import BaseModel

from mttune.corrections.records import PostEdit
from mttune.server.guards import Protocol, checked
from mttune.server.served_run import AUTO, Run

routes = APIRouter(prefix="/weblate")
PROTOCOL = Protocol(routes, open_paths=("/webhook",))

# The other actions are a machine's work, a draft, or an import that nobody post-edited.
_CONFIRMED = (
    "Translation added",
    "Translation changed",
    "Translation approved",
    "Suggestion accepted",
)
_SECONDS_OF_GRACE = 300


class Event(BaseModel):
    action: str
    timestamp: datetime | None = None
    source: list[str] = []  # one for each plural form
    target: list[str] = []
    translation: str = AUTO  # the target language
    project: str = ""
    component: str = ""
    author: str = ""


async def _check_signature(request: Request) -> None:
    """The secret is the key itself, if that is in base64, or else the key's base64."""
    if (key := request.app.state.key) is None:
        return
    name, sent, given = (
        request.headers.get(f"webhook-{each}", "") for each in ("id", "timestamp", "signature")
    )
    secrets = [key.encode()]
    with suppress(ValueError):
        secrets.append(base64.b64decode(key.removeprefix("whsec_"), validate=True) or key.encode())
    with suppress(ValueError, OverflowError):
        signed = f"{name}.{int(float(sent))}.".encode() + await request.body()
        right = [
            b"v1," + base64.b64encode(hmac.digest(secret, signed, "sha256")) for secret in secrets
        ]
        is_right = any(
            hmac.compare_digest(one, other) for one in given.encode().split() for other in right
        )
        if is_right and abs(time.time() - float(sent)) <= _SECONDS_OF_GRACE:
            return
    raise HTTPException(
        401, f"the signature is wrong, or more than {_SECONDS_OF_GRACE} seconds old"
    )


@routes.post("/webhook", dependencies=[Depends(_check_signature)])
def webhook(run: Run, change: Event) -> Any:
    """A project's webhook tells of all its languages, so what is not for this run is no error."""
    if change.action not in _CONFIRMED or not run.is_for(AUTO, change.translation):
        return {"learned": 0}
    run.settle_languages(AUTO, change.translation)
    doc, when = (
        f"{change.project}/{change.component}",
        change.timestamp.timestamp() if change.timestamp else None,
    )
    forms = [
        (checked("source", a), checked("target", b))
        for a, b in zip(change.source, change.target, strict=False)
    ]
    forms = (
        forms if len(change.source) == len(change.target) else forms[:1]
    )  # else only the first surely go together
    given = [
        PostEdit(source, "", text, doc=doc, editor=change.author, time=when)
        for source, text in forms
        if text.strip()
    ]
    return {"learned": run.learn(given).count(True)}
