"""The targets of a CAT file, such as XLIFF or PO, as QA needs them.

The general reader serves scoring. It prefers a file's raw MT to its targets, takes a target that
copies the source for a missing one, and drops *inline codes*, which are the XML elements that stand
for placeholders and formatting. QA checks what will be delivered, so it needs all three.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xliff import XliffSegment, is_break, segment_text
from mttune.corpus.formats.xml_tree import Element
from mttune.qa_checks.base import Finding
from mttune.qa_checks.violation import ERROR, WARNING, Severity

CAT_FORMATS = ("XLIFF", "PO", "CAT files")

_PLACEHOLDER_TAGS = ("x", "ph")
# These open a span of formatting, which a translation may have reason to drop or to add.
_FORMATTING_TAGS = ("g", "pc", "bpt", "bx", "sc", "it")


def with_every_target(table: Table, segments: Sequence[XliffSegment]) -> tuple[Table, int]:
    """Return a CAT file's table with a complete column of targets, and that column's index.

    `segments` has the XML of each row, or is empty if that is not at hand.
    """
    roles = dict(table.roles or {})
    header = list(table.header)
    rows = [(line, list(cells)) for line, cells in table.rows]
    if TRANSLATION not in roles:  # nothing is translated yet
        roles[TRANSLATION] = [len(header)]
        header.append("target")
        for _, cells in rows:
            cells.append(ABSENT)

    target = roles[TRANSLATION][0]
    for row, segment in enumerate(segments):
        _, cells = rows[row]
        if cells[target] == ABSENT and segment.target is not None:
            cells[target] = segment_text(segment.target).strip()
    return replace(table, header=header, rows=rows, roles=roles), target


def inline_code_findings(segment: XliffSegment) -> list[Finding]:
    """Return the inline codes that only one of a segment's source and target has."""
    if segment.source is None or segment.target is None:
        return []
    findings = []
    for tags in (_PLACEHOLDER_TAGS, _FORMATTING_TAGS):
        in_source = Counter(_codes(segment.source, tags))
        in_target = Counter(_codes(segment.target, tags))
        # Some tools number the target's codes afresh, so only a different count is sure.
        is_sure = tags is _PLACEHOLDER_TAGS and in_source.total() != in_target.total()
        severity: Severity = ERROR if is_sure else WARNING
        for code in in_source - in_target:
            findings.append(Finding(f"the inline code {code} is missing", severity, code))
        for code in in_target - in_source:
            findings.append(Finding(f"the inline code {code} was added", severity, code))
    return findings


def _codes(text: Element, tags: Sequence[str]) -> Iterator[str]:
    """Yield a name such as `<x id="1">` for each inline code with one of these tags."""
    for tag in tags:
        for code in text.descendants(tag):
            if not is_break(code):  # a translation breaks its lines where it likes
                yield f'<{tag} id="{code.get("id")}">'
