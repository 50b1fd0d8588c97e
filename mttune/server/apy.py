"""Apertium APY's protocol, which OmegaT speaks."""

from typing import Any

from fastapi import APIRouter, Request

from mttune.server.guards import Protocol, texts
from mttune.server.served_run import AUTO, Run


def _reply(status: int, details: str | None, data: Any = None) -> dict[str, Any]:
    return {"responseData": data, "responseDetails": details, "responseStatus": status}


routes = APIRouter(prefix="/apy")
PROTOCOL = Protocol(routes, "key", ("/listpairs",), _reply)


@routes.get("/listpairs")
def pairs(run: Run) -> Any:
    source, target = run.languages
    return _reply(
        200,
        None,
        [] if AUTO in run.languages else [{"sourceLanguage": source, "targetLanguage": target}],
    )


@routes.api_route("/translate", methods=["GET", "POST"])
def translate(run: Run, request: Request) -> Any:
    source, pair = texts(request, "q", "langpair")
    run.settle_languages(*pair.partition("|")[::2])
    return _reply(200, None, {"translatedText": run.translate([source])[0].text})
