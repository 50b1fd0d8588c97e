"""OPUS-CAT's protocol, which has plug-ins for Trados and memoQ, and recipes for Wordfast."""

from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from mttune.server.guards import Protocol, texts
from mttune.server.served_run import AUTO, Run

routes = APIRouter(prefix="/mtrestservice")
PROTOCOL = Protocol(routes, "tokenCode", error=lambda _, cause: {"Message": cause})


@routes.get("/translate", response_class=PlainTextResponse)
@routes.get("/translatestream", response_class=PlainTextResponse)
def translate(run: Run, request: Request) -> str:
    source, *pair = texts(request, "input", "srcLangCode", "trgLangCode")
    run.settle_languages(*pair)
    return run.translate([source])[0].text


@routes.get("/translatejson")
@routes.post("/translatepost")
def translate_json(run: Run, request: Request) -> Any:
    """With no alignment, the Trados plug-in places tags by their marker words."""
    return {"translation": translate(run, request)}


@routes.get("/listsupportedlanguagepairs")
def pairs(run: Run) -> Any:
    return [] if AUTO in run.languages else ["-".join(run.languages)]


@routes.get("/getlanguagepairmodeltags")
@routes.post("/preorderbatch")
def nothing() -> Any:
    """There is one model, and a translation made ahead would miss what is learned in between."""
    return []


@routes.get("/checkmodelstatus")
def model_status(run: Run) -> Any:
    return (
        f"mttune translates {' to '.join(run.languages)}."
        if run.engine
        else "mttune has no engine."
    )
