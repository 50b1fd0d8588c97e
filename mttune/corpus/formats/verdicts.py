"""The verdict that a test harness, such as promptfoo, writes around each output."""

import re
from collections.abc import Iterable, Iterator

from mttune.corpus.formats.table import ABSENT, Table

# `[PASS] text`, or `[FAIL] (0.50, chrf: 0.41)` with the text and the grader's reason below it.
_VERDICT = re.compile(
    r"\s*\[(?P<verdict>PASS(?:ED)?|FAIL(?:ED)?|ERROR|SKIP(?:PED)?)\]"
    r"(?: \((?:-?\d+\.\d\d|undefined|NaN)(?:, [^:\n]+: [\w.-]+)*\))?",
    re.IGNORECASE,
)
_REASON = re.compile(r"\s(?:Pass|Fail) Reason:")
_RULE = re.compile(r"\n *--- *\n")
_PROVIDER_AND_PROMPT = re.compile(r"\[[^\]]+\] ")


def has_verdicts(texts: Iterable[str]) -> bool:
    """Return whether every text starts with a verdict. `[ERROR]` alone may be a program's messages."""
    is_graded = False
    for text in texts:
        if found := _VERDICT.match(text):
            is_graded = is_graded or _has_output(found["verdict"])
        elif text.strip() and text != ABSENT:
            return False
    return is_graded


def _has_output(verdict: str) -> bool:
    return verdict.upper().startswith(("PASS", "FAIL"))


def without_verdicts(table: Table) -> dict[int, list[str]]:
    """Return the bare outputs of each column that a harness has graded, by the column's index."""
    columns = {}
    output = None  # the nearest column to the left that is headed by a provider and its prompt
    for index, name in enumerate(table.header):
        if has_verdicts(_stored_cells(table, index)):
            columns[index] = list(map(_bare_output, _stored_cells(table, index)))
        elif _PROVIDER_AND_PROMPT.match(name):
            output = index
        elif name == "Status" and output is not None:
            # The verdict has a column of its own, and an error's message stands in the output's.
            statuses = list(_stored_cells(table, index))
            if "ERROR" in statuses:
                pairs = zip(_stored_cells(table, output), statuses, strict=True)
                columns[output] = [ABSENT if status == "ERROR" else text for text, status in pairs]
            output = None
    return columns


def _stored_cells(table: Table, index: int) -> Iterator[str]:
    """Yield a column's cells with their line breaks."""
    for _, cells in table.rows:
        yield cells[index] if index < len(cells) else ""


def _bare_output(cell: str) -> str:
    found = _VERDICT.match(cell)
    if found is None:
        return cell
    if not _has_output(found["verdict"]):
        return ABSENT
    text, *reason = _REASON.split(cell[found.end() :], maxsplit=1)
    # Older exports put the failed assertion above the output, with a rule between them.
    above, *below = _RULE.split(text, maxsplit=1)
    assertion = above.strip()
    if below and (assertion.startswith("Expected ") or assertion in map(str.strip, reason)):
        text = below[0]
    return text.strip()
