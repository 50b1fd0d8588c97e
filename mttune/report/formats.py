"""Formatting numbers and text for readers, and writing tables as CSV, Markdown and LaTeX.

The user's text is always escaped, so that it is shown as it is and never acts as markup.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

from mttune.support.files import lines_to_text
from mttune.support.tables import csv_text

# A table: one mapping from column name to value for each row. All have the same keys, in one order.
Rows: TypeAlias = Sequence[Mapping[str, Any]]

# The characters that Markdown could take for markup, and that therefore get a backslash.
_MARKDOWN_MARKUP = re.compile(
    r"""
      [\\`*\[\]|~$\#!]
    | (?<![^\W_])_ | _(?![^\W_])    # an underscore, unless it is inside a word
    | :(?=\S) | (?<=www)\.          # what could turn an address into a link
    | ^[-+=] | (?<=\d)[.)](?=[ ])   # what could start a list or underline a heading
    """,
    re.VERBOSE,
)
# GitHub finds @mentions after it has undone escapes, so only an invisible word joiner stops one.
_MARKDOWN_REPLACEMENTS = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "@": "@\u2060"})
_LATEX_REPLACEMENTS = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # These go in braces, since after the \\ that ends a row they would be read as its options.
        **{character: f"{{{character}}}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Control characters other than tabs and line breaks, lone surrogates, and two noncharacters.
_UNPRINTABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")

_LONGEST_IN_A_CELL = 24  # characters; a longer parameter value is shown outside its table
_SMALLEST_P_SHOWN = 0.0001


def format_score(value: float, signed: bool = False) -> str:
    """Return a score with four decimals if its size is below 1, three below 10, and else two.

    With `signed`, a positive value gets a plus sign.
    """
    if abs(value) < 1:
        decimals = 4
    elif abs(value) < 10:
        decimals = 3
    else:
        decimals = 2
    sign = "+" if signed else ""
    return format(value, f"{sign}z.{decimals}f")  # `z` turns -0.00 into 0.00


def format_interval(interval: Sequence[float]) -> str:
    """Return the interval of a change, such as "-0.1200 to +0.0300"."""
    low, high = interval
    return f"{format_score(low, signed=True)} to {format_score(high, signed=True)}"


def format_p_value(p_value: float) -> str:
    """Return a p-value with four decimals. It is never shown as 0, which sampling cannot prove."""
    return f"{max(p_value, _SMALLEST_P_SHOWN):.4f}"


def replace_unprintable(text: str) -> str:
    """Return the text with U+FFFD in place of characters that XML forbids or terminals obey."""
    return _UNPRINTABLE.sub("\ufffd", text)


def printable_line(text: str) -> str:
    """Return the text on one line, with single spaces and no unprintable characters."""
    return replace_unprintable(" ".join(text.split()))


def is_prose(value: object) -> bool:
    """Return whether a parameter's value is text too long for a table's cell, as a prompt is."""
    return isinstance(value, str) and len(value) > _LONGEST_IN_A_CELL


def markdown_text(text: str) -> str:
    """Return the text on one line, escaped so that Markdown shows it literally."""
    with_backslashes = _MARKDOWN_MARKUP.sub(r"\\\g<0>", printable_line(text))
    return with_backslashes.translate(_MARKDOWN_REPLACEMENTS)


def markdown_table(rows: Rows) -> str:
    """Return the rows as a Markdown table, with numbers aligned to the right."""
    header, body = _format_cells(rows, escape=markdown_text, number_pattern="{}")
    alignments = ["---:" if is_numeric else "---" for is_numeric in _are_columns_numeric(rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, alignments, *body])


def latex_table(rows: Rows, rules_above: Collection[int] = ()) -> str:
    """Return the rows as a LaTeX `tabular`, with the rules of the booktabs package.

    `rules_above` has the indices of the rows that get a further rule above them.
    """
    header, body = _format_cells(rows, escape=_latex_text, number_pattern="${}$")
    body_lines = []
    for index, cells in enumerate(body):
        if index in rules_above:
            body_lines.append(r"\midrule")
        body_lines.append(_latex_row(cells))
    alignments = "".join("r" if is_numeric else "l" for is_numeric in _are_columns_numeric(rows))
    lines = [
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        _latex_row(header),
        r"\midrule",
        *body_lines,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return lines_to_text(lines)


def _latex_text(text: str) -> str:
    """Return the text on one line, escaped so that LaTeX shows it literally."""
    return printable_line(text).translate(_LATEX_REPLACEMENTS)


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _are_columns_numeric(rows: Rows) -> list[bool]:
    """Return whether each column holds numbers, judging by the first row."""
    return [isinstance(value, int | float) for value in rows[0].values()]


def _format_cells(
    rows: Rows, escape: Callable[[str], str], number_pattern: str
) -> tuple[list[str], list[list[str]]]:
    """Return the cells of the header, and those of each row, as text.

    Text goes through `escape`. Numbers are rounded, and put in place of `{}` in `number_pattern`. A
    float in a column whose name starts with "p_" is formatted as a p-value. None gives an empty
    cell.
    """
    columns = list(rows[0])
    # The ends of an interval get a sign only if it is the interval of a change.
    signed_columns = ("delta", "low", "high") if "delta" in columns else ()

    def format_cell(column: str, value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, int):
            return number_pattern.format(value)
        if not isinstance(value, float):
            return escape(str(value))
        if column.startswith("p_"):
            return number_pattern.format(format_p_value(value))
        return number_pattern.format(format_score(value, signed=column in signed_columns))

    header = [escape(column) for column in columns]
    body = [[format_cell(column, value) for column, value in row.items()] for row in rows]
    return header, body


# The function that writes a table, for each value of --format.
WRITERS = {"csv": csv_text, "markdown": markdown_table, "latex": latex_table}
