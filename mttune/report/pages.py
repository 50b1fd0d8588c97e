"""`mttune report`: writing one result, or several, as one self-contained HTML page.

Each result is a "subject", and `subjects/` has a file for each kind. One subject gets its own page.
Several get a summary page, which answers a question about each, and then has their own pages.

A "run folder" is what `mttune tune` or `mttune adapt` wrote. A "history" is the file in which
`mttune track` keeps a system's outputs, and a `Log` has their scores on one test set (a "suite").
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from mttune.errors import InputError
from mttune.fitting.result import FitResult
from mttune.qa_checks.result import QaResult
from mttune.report.rendering import render_page, render_part
from mttune.report.subjects.base import PageContent, ReportOptions, Subject
from mttune.report.subjects.registry import KINDS, open_subject
from mttune.report.summary_page import summary_page
from mttune.support.files import PathLike
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.sweeping.result import SweepResult
from mttune.tracking.comparison import CompareResult
from mttune.tracking.history import History
from mttune.tracking.versions import Log
from mttune.tuner.run.result import TuneResult

# The objects that have a report, or the path of a stored one.
Reportable: TypeAlias = (
    TuneResult | SweepResult | FitResult | CompareResult | QaResult | Log | History | PathLike
)

# These two recognise a page that mttune wrote, and that a new report may therefore overwrite.
_GENERATOR_TAG = b'<meta name="generator" content="mttune">'
# A page of release 0.3 or before has no such tag, but its title ends in "· mttune".
_OLD_PAGE = re.compile(rb"(?s)\A(?!.*%s).* \xc2\xb7 mttune</title>" % _GENERATOR_TAG)
PAGE = OutputKind("a report page", marker=_GENERATOR_TAG, legacy_marker=_OLD_PAGE)

_SUMMARY_FILE = "summary.html"


def write_report(
    subject: Reportable | Sequence[Reportable],
    path: PathLike | None = None,
    *,
    suite: str | None = None,
    accepted: PathLike | None = None,
    overwrite: bool = False,
    trust_code: bool = False,
) -> Path:
    """Write a result, or a list of them, as one self-contained HTML page. Return the page's path.

    subject: the result of `tune`, `adapt`, `sweep`, `fit`, `compare` or `qa`; a history or its log;
        or the path of a run folder, a sweep's folder, a history, a fitted metric, or the JSON of a
        fit, a comparison or a QA result. A page on several opens with a summary of them all.
    path: where to write. By default the page goes into the run folder as report.html, or beside a
        file with .html for its suffix, or else into the current folder. A page on several results
        is summary.html.
    suite: which of a history's test sets to show. A summary otherwise checks them all.
    accepted: the file of reviewed violations, for a history's gate.
    overwrite: replace a file that mttune did not write, or that was edited since.
    trust_code: run the code that only a history names, in place of showing its stored scores.
    """
    given = subject if isinstance(subject, list | tuple) else [subject]
    if not given:
        raise InputError("give at least one result to report on")
    options = ReportOptions(suite, trust_code, accepted)
    subjects = [open_subject(result, options) for result in given]
    is_summary = len(subjects) > 1

    if path is None:
        path = _SUMMARY_FILE if is_summary else subjects[0].default_page_path
    page_path = Path(path)
    input_files = [opened.input_files for opened in subjects]
    # This refuses to replace an input, or without `overwrite` a file that is not mttune's own page.
    output_files = OutputFiles(PAGE, [page_path], input_files, overwrite)

    content = _summary(subjects) if is_summary else subjects[0].page()
    output_files.write({page_path: render_page(content).encode()})
    return page_path


def _summary(subjects: list[Subject]) -> PageContent:
    """Return the page on several subjects, which are shown in the order of their kinds."""
    subjects = sorted(subjects, key=lambda subject: KINDS.index(type(subject)))
    details = []  # the parts of each subject
    for number, subject in enumerate(subjects, 1):
        parts = []
        for part_number, content in enumerate(subject.details(), 1):
            parts.append(render_part(content, subject.name, f"part-{number}-{part_number}-"))
        details.append(parts)
    return PageContent("summary.html", None, summary_page(subjects) | {"details": details})
