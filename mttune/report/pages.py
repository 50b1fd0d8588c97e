"""Writing a result as one self-contained HTML page."""

import base64
import hashlib
import json
import os
import re
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from mttune.corpus.params_file import BEST
from mttune.errors import InputError
from mttune.fitting.result import FitResult
from mttune.params import show
from mttune.pipeline.folder import LOG, MODEL, RESULT_FILE
from mttune.pipeline.stored_stages import read_stored_stages
from mttune.report.fit_page import fit_page
from mttune.report.formats import figure, p_text, printable, span
from mttune.report.output_pages import compare_page, history_page
from mttune.report.tune_page import tune_page
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.tracking.comparison import CompareResult
from mttune.tracking.history import History
from mttune.tracking.versions import Log
from mttune.tuner.run.result import TuneResult, load_result

Opened: TypeAlias = TuneResult | FitResult | CompareResult | Log | History
Subject: TypeAlias = Opened | PathLike

_GENERATOR = b'<meta name="generator" content="mttune">'
# A page of 0.3 or before names mttune in its title, but not as its generator.
_OLD_PAGE = re.compile(rb"(?s)\A(?!.*%s).* \xc2\xb7 mttune</title>" % _GENERATOR)
PAGE = OutputKind("a report page", mark=_GENERATOR, old_mark=_OLD_PAGE)

_TEMPLATES = Path(__file__).with_name("templates")


def write_report(
    subject: Subject,
    path: PathLike | None = None,
    *,
    suite: str | None = None,
    overwrite: bool = False,
    trust_code: bool = False,
) -> Path:
    """Write a result as one self-contained HTML page, and return its path.

    subject: the result of `tune`, `adapt`, `fit` or `compare`; a history or its log; or the path of a run folder or a
        history.
    path: where to write. By default the page goes into the run folder as report.html, or beside a history or a fitted
        metric with .html for its suffix, or else into the current folder.
    suite: which of a history's test sets to show.
    overwrite: replace a file that mttune did not write, or that was edited since.
    trust_code: run the code that only a history names, in place of showing its stored scores.
    """
    if isinstance(subject, str | os.PathLike):
        subject = _open(Path(subject))
    if not isinstance(subject, Opened):
        raise InputError(f"there is no report for a {type(subject).__name__}")
    target = _default_path(subject) if path is None else Path(path)
    outputs = OutputFiles(PAGE, [target], _files_of(subject), overwrite)
    outputs.write({target: _page(subject, suite, trust_code).encode()})
    return target


def _default_path(subject: Opened) -> Path:
    if isinstance(subject, TuneResult):
        return subject.folder / "report.html"
    if isinstance(subject, FitResult):
        return _beside(subject.output or "fit")
    if isinstance(subject, History):
        return _beside(subject.path)
    return _beside("compare" if isinstance(subject, CompareResult) else "history")


def _files_of(subject: Opened) -> list[Path]:
    """Return the stored files that a page is made from."""
    if isinstance(subject, TuneResult):
        return [subject.folder / name for name in (MANIFEST, RESULT_FILE, BEST, LOG, MODEL)]
    return [subject.path] if isinstance(subject, History) else []


def _page(subject: Opened, suite: str | None, trust_code: bool) -> str:
    if isinstance(subject, TuneResult):
        kind = "adapt" if subject.optimizer == "adapt" else "tune"
        return _render(kind, subject, tune_page(subject))
    if isinstance(subject, FitResult):
        return _render("fit", subject, fit_page(subject))
    if isinstance(subject, CompareResult):
        return _render("compare", subject, compare_page(subject))
    log = (
        subject.log(suite=suite, trust_code=trust_code) if isinstance(subject, History) else subject
    )
    if not log._measured.metrics:
        raise InputError(
            f"there is nothing to report: none of the metrics of suite {log.suite!r} can be loaded"
        )
    return _render("history", log, history_page(log))


def _open(path: Path) -> TuneResult | History:
    if not path.exists():
        raise InputError(f"{path}: no such run folder or history file")
    finish_commit(path)
    if (path / LOG).is_file() and read_stored_stages(path).has_feedback:
        stale = f"{path} has post-edits that no report covers; stop any server, and mttune learn {path} measures them"
        if not (path / RESULT_FILE).is_file():
            raise InputError(stale)
        notice(stale)
    return load_result(path) if path.is_dir() else History(path)


def _beside(path: PathLike) -> Path:
    return Path(path).with_suffix(".html")


def _render(kind: str, result: object, content: dict[str, Any]) -> str:
    script = (_TEMPLATES / "segments.js").read_text("utf-8")
    page = _environment().get_template(f"{kind}.html")
    style = Markup((_TEMPLATES / "style.css").read_text("utf-8"))
    # The page's policy lets this script run and nothing else, and forbids all network use.
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    content = {"lang": None, "segments": None, **content}
    return printable(
        page.render(
            content, result=result, style=style, script=Markup(script), script_hash=script_hash
        )
    )


@cache
def _environment() -> Environment:
    files = FileSystemLoader(_TEMPLATES)
    environment = Environment(
        loader=files,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "figure": figure,
        "span": span,
        "p": p_text,
        "value": _value,
        "data": _data,
    }
    return environment


def _value(value: Any) -> str:
    """A parameter's value, short enough for a table."""
    return f"{value:.4g}" if isinstance(value, float) else "–" if value is None else show(value)


def _data(value: Any) -> Markup:
    """JSON for a script element. Only `<` could end it early."""
    return Markup(
        json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    )
