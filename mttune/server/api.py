"""Our own routes, and the status page that is built on them."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form, HTTPException
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic import BaseModel, Field

from mttune.corpus.formats.table import as_cell
from mttune.corrections.constraints import Constraint
from mttune.corrections.records import PostEdit
from mttune.pipeline.pipeline import cleaned
from mttune.server.guards import MOST_CHARACTERS, Protocol
from mttune.server.served_run import Run

Text = Annotated[str, Field(max_length=MOST_CHARACTERS)]

routes = APIRouter(prefix="/v1", responses={"4XX": {"description": "A refusal. `error` says why."}})
pages = APIRouter()
PROTOCOL, PAGES = Protocol(routes, open_paths=("/health",)), Protocol(pages)

_FILES = FileSystemLoader(Path(__file__).parent.parent / "report" / "templates")
_TEMPLATES = Environment(
    loader=_FILES, autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_PRIVATE = {"Cache-Control": "no-store", "X-Frame-Options": "DENY"}


class Segment(BaseModel, extra="forbid"):
    mt: Text | None = None
    source: Text | None = None
    doc: Text | None = None
    editor: Text | None = None


class Edited(Segment):
    post_edit: Text
    served: Text | None = None


class Rewrite(BaseModel, extra="forbid"):
    old: Text = ""
    new: Text = ""


@routes.post("/correct", response_model=None)  # or FastAPI checks the reply in yet another thread
def correct(run: Run, given: Segment) -> Any:
    """Correct raw output. Without `mt`, the engine translates the source first."""
    if given.source is None and (given.mt is None or run.live.stages.corrections.needs_sources):
        raise HTTPException(
            400, "'source' is needed: to translate, or since the corrections were learned with it"
        )
    rest = [given.source or ""], given.doc or "", given.editor or ""
    [draft] = run.translate(*rest) if given.mt is None else run.correct([given.mt], *rest)
    changes = [
        {key: getattr(each, key) for key in ("kind", "old", "new", "chance")}
        for each in draft.changes
    ]
    return {"text": draft.text, "mt": draft.original, "changes": changes}


@routes.post("/learn", response_model=None)
def learn(run: Run, given: Edited) -> Any:
    """Learn from a post-edit. It is on disk when the reply comes."""
    post_edit = PostEdit(
        given.source or "",
        given.mt or "",
        given.post_edit,
        doc=given.doc or "",
        editor=given.editor or "",
        served=given.served or "",
    )
    return {"new": run.learn_one(post_edit)}


@routes.post("/forbid")
def forbid(run: Run, given: Rewrite) -> Any:
    """Never change `old` to `new` again. With no `new`, those words stay as they are."""
    if not any(rewrite := Constraint(cleaned(given.old), cleaned(given.new))):
        raise HTTPException(400, "give the words to forbid, as 'old' and 'new'")
    run.live.forbid(rewrite)
    return {"old": rewrite.old, "new": rewrite.new}


@routes.get("/status")
def status(run: Run) -> Any:
    """The figures of the status page."""
    about = {
        "languages": run.languages,
        "has_engine": bool(run.engine),
        "problems": list(run.problems.values()),
    }
    return run.figures.status(run.languages[1]) | about


@routes.get("/health")
async def health() -> Any:
    """It does nothing, and needs no key."""
    return {"status": "ok"}


@pages.get("/")
def status_page(run: Run) -> HTMLResponse:
    page = _TEMPLATES.get_template("status.html").render(
        status(run), name=run.live.folder.resolve().name
    )
    return HTMLResponse(as_cell(page), headers=_PRIVATE)


@pages.post("/forbid")
def forbid_button(run: Run, given: Annotated[Rewrite, Form()]) -> RedirectResponse:
    forbid(run, given)
    return RedirectResponse("./#forbidden", 303)  # relative, since a proxy may add a prefix
