"""mttune's own HTTP API under /v1, and the status page for browsers.

A route's `run` is the `ServedRun` that the server was started with. FastAPI puts the docstrings of
the /v1 routes and of their request classes into /v1/openapi.json.

A run is a folder with a log of post-edits and the corrections that were learned from them, and
`run.live` applies and updates those. The "engine" is the MT system. A "draft" is one corrected
segment: its `original` is the engine's raw output, and its `text` is the result of its `changes`.
"""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form, HTTPException
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic import BaseModel, Field

from mttune.corpus.formats.table import as_cell
from mttune.corrections.constraints import Constraint
from mttune.corrections.records import PostEdit
from mttune.pipeline.pipeline import clean_text
from mttune.server.limits import MAX_SEGMENT_CHARACTERS
from mttune.server.protocol import ToolProtocol
from mttune.server.served_run import CurrentRun

LimitedText = Annotated[str, Field(max_length=MAX_SEGMENT_CHARACTERS)]

routes = APIRouter(prefix="/v1", responses={"4XX": {"description": "An error. `error` says why."}})
PROTOCOL = ToolProtocol(routes, open_paths=("/health",))

page_routes = APIRouter()
PAGES = ToolProtocol(page_routes)

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent.parent / "report" / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
)
# The status page shows customers' text and has buttons, so it may be neither cached nor framed.
_STATUS_PAGE_HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY"}


class Segment(BaseModel, extra="forbid"):
    """A segment to translate or to correct."""

    mt: LimitedText | None = None  # the engine's raw output
    source: LimitedText | None = None
    doc: LimitedText | None = None  # the id of its document
    editor: LimitedText | None = None  # the name of its post-editor


class Edited(Segment):
    """A segment with its post-edit."""

    post_edit: LimitedText
    served: LimitedText | None = None  # the translation that the editor was shown


class Rewrite(BaseModel, extra="forbid"):
    """A change of the words `old` to the words `new`."""

    old: LimitedText = ""
    new: LimitedText = ""


# Without `response_model=None`, FastAPI would validate each reply in yet another thread.
@routes.post("/correct", response_model=None)
def correct(run: CurrentRun, segment: Segment) -> Any:
    """Apply the learned corrections to raw output. Without `mt`, the engine translates first."""
    needs_source = segment.mt is None or run.live.stages.corrections.needs_sources
    if needs_source and segment.source is None:
        raise HTTPException(
            400,
            "'source' is required, either to translate it"
            " or because the corrections were learned with source text",
        )

    sources = [segment.source or ""]
    doc = segment.doc or ""
    editor = segment.editor or ""
    if segment.mt is None:
        [draft] = run.translate(sources, doc, editor)
    else:
        [draft] = run.correct([segment.mt], sources, doc, editor)

    # `chance` is the estimated probability that an editor would make the change.
    changes = [
        {"kind": change.kind, "old": change.old, "new": change.new, "chance": change.probability}
        for change in draft.changes
    ]
    return {"text": draft.text, "mt": draft.original, "changes": changes}


@routes.post("/learn", response_model=None)
def learn(run: CurrentRun, edited: Edited) -> Any:
    """Learn from a post-edit, and reply whether it was new. By then it is stored on disk."""
    post_edit = PostEdit(
        source=edited.source or "",
        output=edited.mt or "",
        post_edit=edited.post_edit,
        doc=edited.doc or "",
        editor=edited.editor or "",
        served=edited.served or "",
    )
    return {"new": run.learn_one(post_edit)}


@routes.post("/forbid")
def forbid(run: CurrentRun, rewrite: Rewrite) -> Any:
    """Never change `old` to `new` again. With no `new`, those words stay as they are."""
    old = clean_text(rewrite.old)  # normalised and stripped
    new = clean_text(rewrite.new)
    if not old and not new:
        raise HTTPException(400, "give the words to forbid, as 'old' and 'new'")
    run.live.forbid(Constraint(old, new))
    return {"old": old, "new": new}


@routes.get("/status")
def status(run: CurrentRun) -> Any:
    """Return what the status page shows: the editing saved, and what was recently learned."""
    server_state = {
        "languages": list(run.languages),
        "has_engine": bool(run.engine),
        # Why files in the folder of `--watch` could not be learned from in full.
        "problems": list(run.watch_problems.values()),
    }
    return run.stats.summary(run.languages.target) | server_state


@routes.get("/health")
async def health() -> Any:
    """Reply that the server is up. This needs no key."""
    return {"status": "ok"}


@page_routes.get("/")
def status_page(run: CurrentRun) -> HTMLResponse:
    """Return the reply of /v1/status as an HTML page."""
    template = _TEMPLATES.get_template("status.html")
    page = template.render(status(run), name=run.live.folder.resolve().name)
    # `as_cell` replaces lone surrogates, which a folder's name may have.
    return HTMLResponse(as_cell(page), headers=_STATUS_PAGE_HEADERS)


@page_routes.post("/forbid")
def forbid_button(run: CurrentRun, rewrite: Annotated[Rewrite, Form()]) -> RedirectResponse:
    """Forbid the rewrite whose button was pressed on the status page, and go back to that page."""
    forbid(run, rewrite)
    # The address is relative, since a proxy may add a prefix.
    return RedirectResponse("./#forbidden", status_code=303)
