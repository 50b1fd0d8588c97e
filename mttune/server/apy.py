"""The HTTP API of Apertium's APY server, which OmegaT can use as a machine-translation provider.

A route's `run` is the server's MT engine with the corrections that it has learned.
"""

from typing import Any

from fastapi import APIRouter, Request

from mttune.server.protocol import ToolProtocol, text_field
from mttune.server.served_run import CurrentRun


def _reply_body(status: int, details: str | None = None, data: Any = None) -> dict[str, Any]:
    """Return APY's JSON envelope, which holds either a reply's data or an error's details."""
    return {"responseData": data, "responseDetails": details, "responseStatus": status}


routes = APIRouter(prefix="/apy")
PROTOCOL = ToolProtocol(routes, key_field="key", open_paths=("/listpairs",), error_body=_reply_body)


@routes.get("/listpairs")
def list_pairs(run: CurrentRun) -> Any:
    """List the server's one language pair, or none while a language is still unknown."""
    languages = run.languages
    pairs = []
    if languages.are_known:
        pairs.append({"sourceLanguage": languages.source, "targetLanguage": languages.target})
    return _reply_body(200, data=pairs)


@routes.api_route("/translate", methods=["GET", "POST"])
def translate(run: CurrentRun, request: Request) -> Any:
    """Translate and correct the text `q`. The field `langpair` has the form `en|de`."""
    source = text_field(request, "q")
    source_lang, _, target_lang = text_field(request, "langpair").partition("|")
    # This refuses another language pair with a 400, and sets a language that is still unknown.
    run.check_and_set_languages(source_lang, target_lang)
    [draft] = run.translate([source])  # its `text` is the corrected translation
    return _reply_body(200, data={"translatedText": draft.text})
