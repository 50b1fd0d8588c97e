"""The HTTP API of OPUS-CAT, which has plug-ins for Trados and memoQ, and recipes for Wordfast.

A route's `run` is the server's MT engine, if it has one, with the corrections that it has learned.
It serves one language pair: `check_and_set_languages` refuses any other with a 400, and sets a
language that is still unknown.
"""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from mttune.server.protocol import ToolProtocol, text_field
from mttune.server.served_run import CurrentRun


def _error_body(status: int, message: str) -> Any:
    """Return the JSON body of an error reply, as OPUS-CAT's clients expect it."""
    return {"Message": message}


routes = APIRouter(prefix="/mtrestservice")
PROTOCOL = ToolProtocol(routes, key_field="tokenCode", error_body=_error_body)


@routes.get("/translate", response_class=PlainTextResponse)
@routes.get("/translatestream", response_class=PlainTextResponse)
def translate(run: CurrentRun, request: Request) -> str:
    """Translate and correct the field `input`, and reply in plain text."""
    source = text_field(request, "input")
    source_lang = text_field(request, "srcLangCode")
    target_lang = text_field(request, "trgLangCode")
    run.check_and_set_languages(source_lang, target_lang)
    [draft] = run.translate([source])
    return draft.text


@routes.get("/translatejson")
@routes.post("/translatepost")
def translate_json(run: CurrentRun, request: Request) -> Any:
    """Translate as `translate` does, but reply in JSON.

    The reply has no word alignment, so the Trados plug-in places tags by their marker words.
    """
    return {"translation": translate(run, request)}


@routes.get("/listsupportedlanguagepairs")
def list_pairs(run: CurrentRun) -> Any:
    """List the server's one language pair, as `en-de`, or none while a language is unknown."""
    if not run.languages.are_known:
        return []
    return ["-".join(run.languages)]


@routes.get("/getlanguagepairmodeltags")
@routes.post("/preorderbatch")
def reply_with_empty_list() -> Any:
    """Answer the two calls that do not apply here: listing model tags, and translating in advance.

    There is only one model, and a translation made in advance would miss what is learned meanwhile.
    """
    return []


@routes.get("/checkmodelstatus")
def model_status(run: CurrentRun) -> Any:
    """Return a sentence that says what the server translates, or that it has no engine."""
    if not run.engine:
        return "mttune has no engine."
    return f"mttune translates {' to '.join(run.languages)}."
