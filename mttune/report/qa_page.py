"""The variables of `templates/qa.html`, the page that lists violations and marks their spans."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from mttune.qa_checks.located import LocatedViolation
from mttune.qa_checks.result import QaResult
from mttune.qa_checks.scanned_text import scan
from mttune.qa_checks.violation import Span
from mttune.report.direction import text_direction
from mttune.report.violations import describe_place, excerpt, excerpt_bounds, most_important

# These keep the page to a few megabytes, however many segments are broken and however long.
_VIOLATIONS_SHOWN = 2000
_ACCEPTED_SHOWN = 200
_CHARACTERS_SHOWN = 600  # of each text


class Run(NamedTuple):
    """A stretch of a text."""

    text: str
    is_isolated: bool  # it is markup, which runs left to right whatever the text around it does


@dataclass(frozen=True)
class MarkedText:
    """A text in three pieces, of which the middle one is highlighted."""

    label: str
    before: list[Run]
    marked: list[Run]
    after: list[Run]
    lang: str | None
    direction: str  # for HTML's `dir`


@dataclass(frozen=True)
class ListedViolation:
    """One entry of the page's list."""

    status: str  # "error", "warning" or "accepted"
    kind: str
    place: str
    message: str
    texts: list[MarkedText]


def qa_page(result: QaResult) -> dict[str, Any]:
    """Return the template's variables. The list has errors, then warnings, then accepted ones."""
    shown = most_important(result.violations, _VIOLATIONS_SHOWN)
    shown.sort(key=lambda violation: not violation.is_error)
    accepted = most_important(result.accepted, _ACCEPTED_SHOWN)

    lang_by_system = {output.system: output.lang for output in result.outputs}
    statuses = [violation.severity for violation in shown] + ["accepted"] * len(accepted)
    entries = []
    for violation, status in zip([*shown, *accepted], statuses, strict=True):
        entry = ListedViolation(
            status=status,
            kind=violation.kind,
            place=describe_place(violation),
            message=excerpt(violation.message),
            texts=_texts(violation, lang_by_system.get(violation.system)),
        )
        entries.append(entry)
    return {
        "tone": "better" if result.passed else "worse",
        "entries": entries,
        "total": len(result.violations) + len(result.accepted),
    }


def _texts(violation: LocatedViolation, lang: str | None) -> list[MarkedText]:
    """Return a segment's source, output and reference, without those that it lacks."""
    texts = []
    if violation.source is not None:
        texts.append(_marked("source", violation.source, violation.source_span, lang=None))
    texts.append(_marked("output", violation.output, violation.span, lang))
    if violation.reference:
        texts.append(_marked("reference", violation.reference, None, lang))
    return texts


def _marked(label: str, text: str, span: Span | None, lang: str | None) -> MarkedText:
    """Split a text at a span. A long text is cut to the part around the span."""
    start, end = excerpt_bounds(text, span, _CHARACTERS_SHOWN)
    mark_start, mark_end = span or (end, end)
    mark_end = min(mark_end, end)
    before = text[start:mark_start]
    after = text[mark_end:end]
    if start > 0:
        before = "…" + before
    if end < len(text):
        after += "…"
    # The direction is decided for each text, since a faulty one may be in any language.
    direction = text_direction([text[start:end]], lang)
    pieces = [_runs(piece, direction) for piece in (before, text[mark_start:mark_end], after)]
    return MarkedText(label, pieces[0], pieces[1], pieces[2], lang, direction)


def _runs(text: str, direction: str) -> list[Run]:
    """Split a text at its markup, if a browser would otherwise show `%2$s` as `s$2%`."""
    runs = []
    done = 0
    if direction != "ltr":
        for offset, piece in scan(text).syntax:
            runs += [Run(text[done:offset], False), Run(piece, True)]
            done = offset + len(piece)
    runs.append(Run(text[done:], False))
    return [run for run in runs if run.text]
