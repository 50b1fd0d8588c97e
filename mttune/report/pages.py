"""`mttune report`: writing a result as one self-contained HTML page.

Each kind of result has a `*_page.py` file that prepares its variables, and a Jinja template in
`templates/`. The style sheet, the script and the charts are all put into the page.

A "run folder" is what `mttune tune` or `mttune adapt` wrote. A "history" is the file in which
`mttune track` keeps a system's outputs, and a `Log` has their scores on one test set (a "suite").
"""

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
from mttune.params import format_value
from mttune.pipeline.folder import LOG, MODEL, RESULT_FILE
from mttune.pipeline.stored_stages import read_stored_stages
from mttune.report.compare_page import compare_page
from mttune.report.fit_page import fit_page
from mttune.report.formats import format_interval, format_p_value, format_score, replace_unprintable
from mttune.report.history_page import history_page
from mttune.report.sweep_page import sweep_page
from mttune.report.tune_page import tune_page
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.sweeping.result import SWEEP_FILE, SweepResult, holds_sweep, load_sweep
from mttune.tracking.comparison import CompareResult
from mttune.tracking.history import History
from mttune.tracking.versions import Log
from mttune.tuner.run.result import TuneResult, load_result

# The objects that have a report.
Reportable: TypeAlias = TuneResult | SweepResult | FitResult | CompareResult | Log | History

# These two recognise a page that mttune wrote, and that a new report may therefore overwrite.
_GENERATOR_TAG = b'<meta name="generator" content="mttune">'
# A page of release 0.3 or before has no such tag, but its title ends in "· mttune".
_OLD_PAGE = re.compile(rb"(?s)\A(?!.*%s).* \xc2\xb7 mttune</title>" % _GENERATOR_TAG)
PAGE = OutputKind("a report page", marker=_GENERATOR_TAG, legacy_marker=_OLD_PAGE)

_TEMPLATE_FOLDER = Path(__file__).with_name("templates")


def write_report(
    subject: Reportable | PathLike,
    path: PathLike | None = None,
    *,
    suite: str | None = None,
    overwrite: bool = False,
    trust_code: bool = False,
) -> Path:
    """Write a result as one self-contained HTML page, and return the page's path.

    subject: the result of `tune`, `adapt`, `fit` or `compare`; a history or its log; or the path of
        a run folder or a history.
    path: where to write. By default the page goes into the run folder as report.html, or beside a
        history or a fitted metric with .html for its suffix, or else into the current folder.
    suite: which of a history's test sets to show.
    overwrite: replace a file that mttune did not write, or that was edited since.
    trust_code: run the code that only a history names, in place of showing its stored scores.
    """
    if isinstance(subject, str | os.PathLike):
        subject = _open_run_or_history(Path(subject))
    if not isinstance(subject, Reportable):
        raise InputError(f"there is no report for a {type(subject).__name__}")

    page_path = _default_page_path(subject) if path is None else Path(path)
    # This refuses to replace an input, or without `overwrite` a file that is not mttune's own page.
    output_files = OutputFiles(PAGE, [page_path], _input_files(subject), overwrite)
    html = _page_html(subject, suite, trust_code)
    output_files.write({page_path: html.encode()})
    return page_path


def _open_run_or_history(path: Path) -> TuneResult | SweepResult | History:
    """Return the result that is stored in a run folder, or the history in a file.

    A run may have post-edits from a server that its stored result does not cover. That gives a
    notice, or InputError if the run has no result at all.
    """
    if not path.exists():
        raise InputError(f"{path}: no such run folder or history file")
    if holds_sweep(path):
        return load_sweep(path)
    finish_commit(path)  # completes an update of the folder that was interrupted

    has_post_edit_log = (path / LOG).is_file()
    # `has_feedback` means that post-edits have arrived since the run's last verdict.
    if has_post_edit_log and read_stored_stages(path).has_feedback:
        message = (
            f"{path} has post-edits that have not been evaluated yet;"
            f" to report on them, stop any server and run mttune learn {path}"
        )
        if not (path / RESULT_FILE).is_file():
            raise InputError(message)
        notice(message)
    return load_result(path) if path.is_dir() else History(path)


def _default_page_path(subject: Reportable) -> Path:
    """Return where the page goes if the user names no file."""
    if isinstance(subject, TuneResult | SweepResult):
        return subject.folder / "report.html"
    if isinstance(subject, FitResult):
        return Path(subject.output or "fit").with_suffix(".html")
    if isinstance(subject, History):
        return subject.path.with_suffix(".html")
    if isinstance(subject, CompareResult):
        return Path("compare.html")
    return Path("history.html")


def _input_files(subject: Reportable) -> list[Path]:
    """Return the stored files that the page is made from, which it must never overwrite."""
    if isinstance(subject, TuneResult):
        return [subject.folder / name for name in (MANIFEST, RESULT_FILE, BEST, LOG, MODEL)]
    if isinstance(subject, SweepResult):
        return [subject.folder / SWEEP_FILE]
    if isinstance(subject, History):
        return [subject.path]
    return []


def _page_html(subject: Reportable, suite: str | None, trust_code: bool) -> str:
    """Return the HTML of the subject's page. `suite` and `trust_code` apply only to a `History`."""
    if isinstance(subject, TuneResult):
        template = "adapt.html" if subject.optimizer == "adapt" else "tune.html"
        return _render(template, subject, tune_page(subject))
    if isinstance(subject, SweepResult):
        return _render("sweep.html", subject, sweep_page(subject))
    if isinstance(subject, FitResult):
        return _render("fit.html", subject, fit_page(subject))
    if isinstance(subject, CompareResult):
        return _render("compare.html", subject, compare_page(subject))

    if isinstance(subject, History):
        log = subject.log(suite=suite, trust_code=trust_code)
    else:
        log = subject
    if not log._measured.metrics:
        raise InputError(
            f"there is nothing to report: none of the metrics of suite {log.suite!r} can be loaded"
        )
    return _render("history.html", log, history_page(log))


def _render(template_name: str, result: object, variables: dict[str, Any]) -> str:
    """Fill in a template with `result` and its own variables, the style sheet and the script."""
    style = (_TEMPLATE_FOLDER / "style.css").read_text("utf-8")
    script = (_TEMPLATE_FOLDER / "segments.js").read_text("utf-8")
    # The page's Content Security Policy lets only the script with this hash run.
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

    defaults = {"lang": None, "segments": None}
    template = _jinja_environment().get_template(template_name)
    html = template.render(
        defaults | variables,
        result=result,
        style=Markup(style),
        script=Markup(script),
        script_hash=script_hash,
    )
    return replace_unprintable(html)


@cache
def _jinja_environment() -> Environment:
    """Return the environment that loads the templates, escapes their values and has our filters."""
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATE_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "score": format_score,
        "interval": format_interval,
        "p_value": format_p_value,
        "thousands": "{:,}".format,
        "short_value": _short_value,
        "script_json": _script_json,
    }
    return environment


def _short_value(value: Any) -> str:
    """Return a parameter's or an objective's value for a table's cell. None is shown as a dash."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.4g}"
    return format_value(value)


def _script_json(value: Any) -> Markup:
    """Return a value as JSON that is safe inside a <script> element, which only `<` could end."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))
