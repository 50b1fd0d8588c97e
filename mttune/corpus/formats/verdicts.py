"""Strip the verdict that a test harness, such as promptfoo, writes around each output.

A verdict here is a label such as `[PASS]` or `[FAIL]`, with any scores and the grader's reason.
ABSENT marks a cell that has no output at all, as distinct from an empty one.
"""

import re
from collections.abc import Iterable, Iterator

from mttune.corpus.formats.table import ABSENT, Table

# `[PASS] text`, or `[FAIL] (0.50, chrf: 0.41)` with the text and the grader's reason below it.
_VERDICT = re.compile(
    r"\s*\[(?P<verdict>PASS(?:ED)?|FAIL(?:ED)?|ERROR|SKIP(?:PED)?)\]"
    r"(?: \((?:-?\d+\.\d\d|undefined|NaN)(?:, [^:\n]+: [\w.-]+)*\))?",
    re.IGNORECASE,
)
# The start of the grader's reason, which follows the output.
_REASON = re.compile(r"\s(?:Pass|Fail) Reason:")
# A line of `---`.
_DIVIDER = re.compile(r"\n *--- *\n")
# The start of promptfoo's name for a column of outputs: `[openai:gpt-4o] Translate this`.
_PROVIDER_AND_PROMPT = re.compile(r"\[[^\]]+\] ")


def has_verdicts(texts: Iterable[str]) -> bool:
    """Return whether every text that is not blank starts with a verdict, and some pass or fail.

    Texts that only ever start with `[ERROR]` may be a program's messages that are to be translated.
    """
    is_graded = False
    for text in texts:
        if label := _VERDICT.match(text):
            is_graded = is_graded or _is_pass_or_fail(label["verdict"])
        elif text.strip() and text != ABSENT:
            return False
    return is_graded


def _is_pass_or_fail(verdict: str) -> bool:
    """Return whether a verdict graded an output. After an error or a skip, there is no output."""
    return verdict.upper().startswith(("PASS", "FAIL"))


def without_verdicts(table: Table) -> dict[int, list[str]]:
    """Return the outputs alone for each column that a harness has graded, by the column's index.

    Columns that need no change are left out, so the result is empty for an ordinary table.
    """
    columns = {}
    output_index = None  # the nearest column to the left that is named by a provider and a prompt
    for index, name in enumerate(table.header):
        if has_verdicts(_stored_cells(table, index)):
            columns[index] = list(map(_output_without_verdict, _stored_cells(table, index)))
        elif _PROVIDER_AND_PROMPT.match(name):
            output_index = index
        elif name == "Status" and output_index is not None:
            # Here the verdict has its own column, and an error's message replaces the output.
            statuses = list(_stored_cells(table, index))
            if "ERROR" in statuses:
                pairs = zip(_stored_cells(table, output_index), statuses, strict=True)
                outputs = [ABSENT if status == "ERROR" else text for text, status in pairs]
                columns[output_index] = outputs
            output_index = None
    return columns


def _stored_cells(table: Table, index: int) -> Iterator[str]:
    """Yield a column's cells with their line breaks, and "" where a row is too short."""
    for _, cells in table.rows:
        yield cells[index] if index < len(cells) else ""


def _output_without_verdict(cell: str) -> str:
    """Return a cell without its verdict, scores and reason, or ABSENT if it has no output."""
    label = _VERDICT.match(cell)
    if label is None:
        return cell
    if not _is_pass_or_fail(label["verdict"]):
        return ABSENT
    text, *reason = _REASON.split(cell[label.end() :], maxsplit=1)  # `reason` may be empty
    # Older exports put the failed assertion above the output, with a divider between them.
    above, *below = _DIVIDER.split(text, maxsplit=1)
    assertion = above.strip()
    if below and (assertion.startswith("Expected ") or assertion in map(str.strip, reason)):
        text = below[0]
    return text.strip()
