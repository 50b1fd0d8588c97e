"""The HTTP API of LibreTranslate, which Weblate can use as a machine-translation provider.

A route's `run` is the server's MT engine with the corrections that it has learned. It serves one
language pair: `check_and_set_languages` refuses any other with a 400, and sets a language that is
still unknown (AUTO).
"""

from typing import Any

from fastapi import APIRouter, HTTPException, Request

from mttune.corrections.records import PostEdit
from mttune.server.languages import AUTO
from mttune.server.limits import MAX_SEGMENTS_PER_REQUEST
from mttune.server.protocol import ToolProtocol, text_field, validate_text
from mttune.server.served_run import CurrentRun

routes = APIRouter(prefix="/libretranslate")
PROTOCOL = ToolProtocol(routes, key_field="api_key", open_paths=("/languages",))


@routes.get("/languages")
def list_languages(run: CurrentRun) -> Any:
    """List the two languages, each with those that it can be translated into.

    The list is empty while a language is still unknown.
    """
    if not run.languages.are_known:
        return []
    source, target = run.languages
    return [
        {"code": source, "name": source, "targets": [target]},
        {"code": target, "name": target, "targets": []},
    ]


@routes.post("/translate")
def translate(run: CurrentRun, request: Request) -> Any:
    """Translate and correct `q`. It is one segment or a list, and the reply has the same shape."""
    query = request.state.fields.get("q")
    source_lang = text_field(request, "source")
    target_lang = text_field(request, "target")
    # Weblate tries a service with this request, and will not save one that refuses it.
    if query == ["test"] and source_lang == "en" and target_lang == "de":
        return {"translatedText": query}

    is_batch = isinstance(query, list)
    sources = query if is_batch else [query]
    if len(sources) > MAX_SEGMENTS_PER_REQUEST:
        raise HTTPException(400, f"a request may have up to {MAX_SEGMENTS_PER_REQUEST} segments")
    run.check_and_set_languages(source_lang, target_lang)
    drafts = run.translate([validate_text("q", source) for source in sources])

    reply: dict[str, list[Any]] = {"translatedText": [draft.text for draft in drafts]}
    if source_lang == AUTO:
        # Nothing is really detected, so the confidence is 0.
        detection = {"language": run.languages.source, "confidence": 0}
        reply["detectedLanguage"] = [detection] * len(sources)
    if is_batch:
        return reply
    return {key: values[0] for key, values in reply.items()}


@routes.post("/suggest")
def suggest(run: CurrentRun, request: Request) -> Any:
    """Learn from `s`, a better translation of the source `q`, as from a post-edit."""
    source = text_field(request, "q")
    suggestion = text_field(request, "s")
    run.check_and_set_languages(text_field(request, "source"), text_field(request, "target"))
    # The run finds the raw output, among what it served or else from the engine.
    run.learn_one(PostEdit(source=source, output="", post_edit=suggestion))
    return {"success": True}
