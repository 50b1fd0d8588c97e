"""The table of the kinds of subject, and finding the kind of what the user gave."""

import os
from pathlib import Path

from mttune.errors import InputError
from mttune.report.subjects.base import ReportOptions, Subject
from mttune.report.subjects.comparison import ComparisonSubject
from mttune.report.subjects.fit import FitSubject
from mttune.report.subjects.history import HistorySubject
from mttune.report.subjects.qa import QaSubject
from mttune.report.subjects.run import RunSubject
from mttune.report.subjects.stored_input import StoredInput
from mttune.report.subjects.sweep import SweepSubject
from mttune.support.messages import join_words

# In the order in which they are tried, and in which a summary page shows them. A run takes any
# folder, so another kind of folder must come before it.
KINDS: tuple[type[Subject], ...] = (
    FitSubject,
    ComparisonSubject,
    SweepSubject,
    RunSubject,
    HistorySubject,
    QaSubject,
)


def open_subject(given: object, options: ReportOptions) -> Subject:
    """Return the subject for a result of the library's, or for a path. Else raise InputError."""
    if isinstance(given, str | os.PathLike):
        return _open_stored(Path(given), options)
    for kind in KINDS:
        subject = kind.of_result(given, options)
        if subject is not None:
            return subject
    nouns = join_words([kind.noun for kind in KINDS], "or")
    raise InputError(f"there is no report for a {type(given).__name__}; give a {nouns}")


def _open_stored(path: Path, options: ReportOptions) -> Subject:
    """Return the subject in a file or a folder, or raise an InputError that lists the kinds."""
    if not path.exists():
        raise InputError(f"{path}: no such run folder or file")
    stored = StoredInput(path)
    for kind in KINDS:
        subject = kind.of_stored(stored, options)
        if subject is not None:
            return subject

    cause = "there is no report for this file"
    if path.suffix.lower() in (".html", ".htm"):
        cause = "this is a web page, and not a result (-o names the page to write)"
    *others, last = [kind.stored_as for kind in KINDS]
    raise InputError(f"{path}: {cause}. A report takes {'; '.join(others)}; or {last}")
