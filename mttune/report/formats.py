"""Tables as CSV, Markdown and LaTeX, with the user's text kept as text."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from mttune.support.files import as_text
from mttune.support.tables import csv_text

Rows: TypeAlias = Sequence[Mapping[str, Any]]

# What Markdown or its HTML could act on. A `_` inside a word, and a `.` or `:` outside an address, are harmless.
_MARKDOWN_ACTIVE = re.compile(
    r"[\\`*\[\]|~$#!]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.|^[-+=]|(?<=\d)[.)](?= )"
)
# GitHub finds mentions after it has undone escapes, so only an invisible joiner stops one.
_MARKDOWN_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "@": "@\u2060"})
_LATEX = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        **{mark: f"{{{mark}}}" for mark in "[]*"},  # after \\ they would be read as its options
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_LONGEST_IN_A_CELL = 24
_UNPRINTABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def figure(value: float, signed: bool = False) -> str:
    """A score for readers: four decimals below 1, three below 10, then two."""
    decimals = 4 if abs(value) < 1 else 3 if abs(value) < 10 else 2
    return format(value, f"{'+' if signed else ''}z.{decimals}f")


def span(interval: Sequence[float], signed: bool = True) -> str:
    return f"{figure(interval[0], signed)} to {figure(interval[1], signed)}"


def p_text(p: float) -> str:
    """Never 0: a test on samples cannot show that."""
    return f"{max(p, 0.0001):.4f}"


def printable(text: str) -> str:
    """Without the control characters that XML forbids and terminals obey."""
    return _UNPRINTABLE.sub("\ufffd", text)


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def is_prose(value: object) -> bool:
    """Whether a parameter's value needs a line of its own, as a prompt does."""
    return isinstance(value, str) and len(value) > _LONGEST_IN_A_CELL


def markdown_text(text: str) -> str:
    return _MARKDOWN_ACTIVE.sub(r"\\\g<0>", one_line(text)).translate(_MARKDOWN_ENTITIES)


def markdown_table(rows: Rows) -> str:
    header, *body = _cells(rows, markdown_text, "{}")
    rule = ["---:" if numeric else "---" for numeric in _numeric_columns(rows)]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])


def latex_table(rows: Rows) -> str:
    """A `tabular` for the booktabs package."""
    cells = _cells(rows, lambda text: one_line(text).translate(_LATEX), "${}$")
    header, *body = (" & ".join(row) + r" \\" for row in cells)
    columns = "".join("r" if numeric else "l" for numeric in _numeric_columns(rows))
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
        r"\bottomrule",
    ]
    return as_text([*lines, r"\end{tabular}"])


def _numeric_columns(rows: Rows) -> list[bool]:
    return [isinstance(value, int | float) for value in rows[0].values()]


def _cells(rows: Rows, escape: Callable[[str], str], number_pattern: str) -> list[list[str]]:
    """The header and the rows, with text escaped and numbers rounded."""

    # The ends of an interval have a sign only where it is that of a change.
    signed = ("delta", "low", "high") if "delta" in rows[0] else ()

    def cell(key: str, value: Any) -> str:
        if not isinstance(value, int | float):
            return escape("" if value is None else str(value))
        if isinstance(value, float):
            value = p_text(value) if key.startswith("p_") else figure(value, key in signed)
        return number_pattern.format(value)

    return [
        [escape(key) for key in rows[0]],
        *([cell(*item) for item in row.items()] for row in rows),
    ]


WRITERS = {"csv": csv_text, "markdown": markdown_table, "latex": latex_table}
