"""Weblate's webhook, through which the server learns from translations that people confirm there.

Weblate posts every change in a project, and signs it as the Standard Webhooks specification says.
The server's "key" is the secret that its clients must give. A route's `run` is its MT engine with
the corrections that it has learned, for one language pair. AUTO matches any language.
"""

import base64
import hmac
import time
from contextlib import suppress
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import BaseModel

from mttune.corrections.records import PostEdit
from mttune.server.languages import AUTO, LanguagePair
from mttune.server.protocol import ToolProtocol, validate_text
from mttune.server.served_run import CurrentRun

routes = APIRouter(prefix="/weblate")
# The webhook carries a signature in place of the key.
PROTOCOL = ToolProtocol(routes, open_paths=("/webhook",))

# The other actions are a machine's work, a draft, or an import that nobody post-edited.
_CONFIRMING_ACTIONS = (
    "Translation added",
    "Translation changed",
    "Translation approved",
    "Suggestion accepted",
)
_MAX_SIGNATURE_AGE_SECONDS = 300  # limits the time in which a captured request can be replayed


class WeblateEvent(BaseModel):
    """The fields of a webhook's JSON body that are used. It describes one change to one string."""

    action: str
    timestamp: datetime | None = None
    source: list[str] = []  # one text for each plural form
    target: list[str] = []
    translation: str = AUTO  # the target language
    project: str = ""
    component: str = ""
    author: str = ""


async def _check_signature(request: Request) -> None:
    """Raise HTTPException 401 if the server has a key, and the request has no valid signature."""
    key = request.app.state.key
    if key is not None and not await _has_valid_signature(request, key):
        raise HTTPException(
            401, f"the signature is wrong, or more than {_MAX_SIGNATURE_AGE_SECONDS} seconds old"
        )


async def _has_valid_signature(request: Request, key: str) -> bool:
    """Return whether the request is recent, and has an HMAC-SHA256 of its id, time and body."""
    message_id = request.headers.get("webhook-id", "")
    timestamp = request.headers.get("webhook-timestamp", "")
    signatures = request.headers.get("webhook-signature", "").encode().split()
    try:
        sent_at = float(timestamp)
        signed_content = f"{message_id}.{int(sent_at)}.".encode() + await request.body()
    except (ValueError, OverflowError):  # the timestamp is not a finite number
        return False
    if abs(time.time() - sent_at) > _MAX_SIGNATURE_AGE_SECONDS:
        return False

    for secret in _signing_secrets(key):
        expected = b"v1," + base64.b64encode(hmac.digest(secret, signed_content, "sha256"))
        if any(hmac.compare_digest(signature, expected) for signature in signatures):
            return True
    return False


def _signing_secrets(key: str) -> list[bytes]:
    """Return the bytes with which Weblate may have signed, given the server's key.

    Weblate decodes its secret from base64. The user may have given it the key's base64, or the key
    itself if that is valid base64.
    """
    secrets = [key.encode()]
    with suppress(ValueError):
        decoded_key = base64.b64decode(key.removeprefix("whsec_"), validate=True)
        if decoded_key:
            secrets.append(decoded_key)
    return secrets


@routes.post("/webhook", dependencies=[Depends(_check_signature)])
def webhook(run: CurrentRun, event: WeblateEvent) -> Any:
    """Learn from a confirmed translation, and reply with the number of new post-edits.

    A project's webhook reports all its languages, so an event for another language is no error.
    """
    if event.action not in _CONFIRMING_ACTIONS:
        return {"learned": 0}
    if not run.languages.matches(LanguagePair(source=AUTO, target=event.translation)):
        return {"learned": 0}
    # If the server's target language is still unknown, this event sets it.
    run.check_and_set_languages(AUTO, event.translation)
    # For each post-edit: True if it is new, False if known, and None if no raw output was found.
    are_new = run.learn(_post_edits_in(event))
    return {"learned": are_new.count(True)}


def _post_edits_in(event: WeblateEvent) -> list[PostEdit]:
    """Return a post-edit, without its raw output, for each plural form that was translated."""
    plural_forms = [
        (validate_text("source", source), validate_text("target", target))
        for source, target in zip(event.source, event.target, strict=False)
    ]
    if len(event.source) != len(event.target):
        # The languages have different plural forms, so only the first two texts surely correspond.
        plural_forms = plural_forms[:1]

    doc = f"{event.project}/{event.component}"
    edited_at = event.timestamp.timestamp() if event.timestamp else None
    return [
        PostEdit(source, output="", post_edit=target, doc=doc, editor=event.author, time=edited_at)
        for source, target in plural_forms
        if target.strip()
    ]
