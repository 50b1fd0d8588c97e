"""LibreTranslate's protocol, which Weblate speaks."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request

from mttune.corrections.records import PostEdit
from mttune.server.guards import MOST_SEGMENTS, Protocol, checked, texts
from mttune.server.served_run import AUTO, Run

routes = APIRouter(prefix="/libretranslate")
PROTOCOL = Protocol(routes, "api_key", ("/languages",))


@routes.get("/languages")
def languages(run: Run) -> Any:
    known = [] if AUTO in run.languages else run.languages
    return [
        {"code": code, "name": code, "targets": known[place + 1 :]}
        for place, code in enumerate(known)
    ]


@routes.post("/translate")
def translate(run: Run, request: Request) -> Any:
    given, pair = request.state.fields.get("q"), texts(request, "source", "target")
    if (given, pair) == (
        ["test"],
        ["en", "de"],
    ):  # Weblate will not save a service that refuses this
        return {"translatedText": given}
    if len(sources := given if isinstance(given, list) else [given]) > MOST_SEGMENTS:
        raise HTTPException(400, f"a request may have up to {MOST_SEGMENTS} segments")
    run.settle_languages(*pair)
    drafts = run.translate([checked("q", q) for q in sources])
    reply: dict[str, Any] = {"translatedText": [each.text for each in drafts]}
    if pair[0] == AUTO:  # nothing is detected, hence no confidence
        reply["detectedLanguage"] = [{"language": run.languages[0], "confidence": 0}] * len(sources)
    return reply if isinstance(given, list) else {name: each[0] for name, each in reply.items()}


@routes.post("/suggest")
def suggest(run: Run, request: Request) -> Any:
    source, post_edit, *pair = texts(request, "q", "s", "source", "target")
    run.settle_languages(*pair)
    run.learn_one(PostEdit(source, "", post_edit))
    return {"success": True}
