"""Printing results on stdout, as tables or JSON, and formatting the numbers in them."""

import json
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from mttune.cli.terminal import print_data, with_controls_escaped
from mttune.support.tables import to_json_data

if TYPE_CHECKING:
    from mttune.corpus.testset import InputFile

_SMALLEST_P_VALUE_SHOWN = 0.0001
_JSON_PIECES_AT_ONCE = 10_000
_ZERO_WIDTH_CATEGORIES = ("Mn", "Cf")  # Unicode's non-spacing marks and format characters
_DOUBLE_WIDTH_CLASSES = ("W", "F")  # East Asian wide and full-width characters


def print_json(result: Any) -> None:
    """Print a result, which may hold dataclasses, arrays and paths, as indented JSON."""
    pieces = json.JSONEncoder(ensure_ascii=False, indent=1).iterencode(to_json_data(result))
    # To hold all the pieces of a large result at once would take many times its own size.
    while batch := list(islice(pieces, _JSON_PIECES_AT_ONCE)):
        print(with_controls_escaped("".join(batch)), end="")
    print()


def format_score(value: float | None, signed: bool = False) -> str:
    """Format a score with four decimals if it is below 10 in size, and otherwise with two.

    None gives "-". With `signed`, a positive score gets a plus sign.
    """
    if value is None:
        return "-"
    sign = "+" if signed else ""
    decimals = 4 if abs(value) < 10 else 2
    return f"{value:{sign}.{decimals}f}"


def format_interval(interval: Sequence[float], signed: bool = False) -> str:
    """Format the two ends of an interval as "LOW to HIGH". An empty sequence gives ""."""
    return " to ".join(format_score(end, signed) for end in interval)


def clamp_p_value(p_value: float | None) -> float | None:
    """Raise a tiny p-value to 0.0001, so that it is never printed as 0.0000."""
    return None if p_value is None else max(p_value, _SMALLEST_P_VALUE_SHOWN)


def with_arrow(title: str, higher_is_better: bool) -> str:
    """Return a metric's title with an arrow that points in its better direction."""
    return f"{title} {'↑' if higher_is_better else '↓'}"


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], rules_above: Collection[int] = ()
) -> None:
    """Print aligned columns, never wrapped or cut. A column with any number is right-aligned.

    `rules_above` has the indices of the rows that get a line above them.
    """
    text_rows = [[_cell_text(cell) for cell in row] for row in [header, *rows]]
    widths = []
    right_aligned = []
    for column in range(len(header)):
        widths.append(max(_display_width(row[column]) for row in text_rows))
        right_aligned.append(any(isinstance(row[column], int | float) for row in rows))

    for index, row in enumerate(text_rows, -1):  # the header comes before row 0
        if index in rules_above:
            print("--".join("-" * width for width in widths))
        padded = []
        for cell, width, is_right_aligned in zip(row, widths, right_aligned, strict=True):
            padding = " " * (width - _display_width(cell))
            padded.append(padding + cell if is_right_aligned else cell + padding)
        print("  ".join(padded).rstrip())


def _cell_text(cell: object) -> str:
    """Return a table's cell as one line of text. A float or None is formatted as a score."""
    if cell is None or isinstance(cell, float):
        return format_score(cell)
    # A line break in a name would look like another row.
    return re.sub(r"[\t\r\n]", " ", str(cell))


def _display_width(text: str) -> int:
    """Return how many columns of a terminal the text takes up."""
    width = 0
    for character in text:
        if unicodedata.category(character) not in _ZERO_WIDTH_CATEGORIES:
            width += 2 if unicodedata.east_asian_width(character) in _DOUBLE_WIDTH_CLASSES else 1
    return width


def print_exported_table(rows: Sequence[Mapping[str, Any]], table_format: str) -> None:
    """Print a table in the format "csv", "markdown" or "latex".

    Each row is a dictionary of cells by column heading.
    """
    from mttune.report.formats import WRITERS

    text = WRITERS[table_format](rows)
    if table_format == "csv":
        print_data(text)  # data for another program, so a pipe gets it unfiltered
    else:
        print(text, end="")


def print_inputs(inputs: Sequence["InputFile"]) -> None:
    """Print a line for each structured input file, saying which columns were read as what.

    A structured file is a table or a CAT file. A role is what a column was read as, such as the
    source. `left_out` counts the file's segments that are not in the test set.
    """
    for input_file in inputs:
        format_and_lang = ", ".join(filter(None, [input_file.format, input_file.lang]))
        columns = "; ".join(
            f"{role} {', '.join(map(repr, names))}"
            for role, names in input_file.columns.items()
            if names
        )
        line = f"read {input_file.file} ({format_and_lang}): {columns}"
        if input_file.left_out:
            line += f"; {input_file.left_out:,} of {input_file.segments:,} segments left out"
        print(line)


def print_first_request(request: Any) -> None:
    """Print the first HTTP request that a dry run would have sent, if there is one.

    `request` is a dictionary without secrets, or None for a system that sends no requests.
    """
    if request:
        print("The first request would be:")
        print(json.dumps(request, ensure_ascii=False, indent=1))
