"""Read plain text that has a number or an id before each segment.

`cat -n`, `nl` and `paste` write such files. The id is followed by a tab or by ` ||| `.

`Table.from_columns` takes each column's role (what it holds), name and cells. The ids have the role
"line" if they are all numbers, and otherwise "segment". The role TRANSLATION is for text that may
be either a machine's or a person's. `where` is the file's name, for messages.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.numbers import is_number
from mttune.corpus.formats.output_name import PLAIN_TEXT
from mttune.corpus.formats.table import Table

# The name of this format.
WITH_IDS = f"{PLAIN_TEXT}, with ids"

_NUMBER = r"[0-9]{1,15}"
# An id such as `seg-7` or `menu.open`, but not a word or a list item's label (`1.`, `2.1`, `a)`).
_KEY = (
    r"(?=\S*?[A-Za-z_])"  # it has a letter or an underscore,
    r"(?=\S*?(?:[0-9_]|\w\.\w))"  # and a digit, an underscore or an inner dot
    r"[A-Za-z0-9][\w.:/#-]{0,200}(?<=[A-Za-z0-9])"
)
# The start of `  12<tab>text` or `seg-7 ||| text`. The id may also end the line, since text editors
# trim the separator from a line that has no text.
ID_PREFIX = re.compile(
    rf" *(?P<id>{_NUMBER}|(?=[^\s]{{1,200}}(?:\s|$)){_KEY})(?P<separator>\t| \|\|\|(?: |$)|$)"
)
# A cell with CSV-style quoting: `"a 5"" disk"`.
_QUOTED_CELL = re.compile(r'"(?=.*"").*"')


class _NumberedLine(NamedTuple):
    """A line of the file, split into its id and its text."""

    line: int
    id: str  # empty for a blank line
    text: str


def read_numbered_lines(lines: Sequence[str], where: str) -> Table | None:
    """Return a table of ids and texts, or None unless each line has a unique id and one text.

    There must be at least two ids. A blank line is kept as a segment only if the ids are
    consecutive numbers, and the lines are then numbered again to include it.
    """
    segments = _split_ids(lines)
    if segments is None:
        return None
    with_ids = [segment for segment in segments if segment.id]
    ids = [segment.id for segment in with_ids]
    texts = [segment.text for segment in with_ids]
    if len(ids) < 2 or len(set(ids)) < len(ids) or not _are_mostly_segments(texts):
        return None
    are_numbers = all(map(str.isdecimal, ids))
    if are_numbers and all(int(later) == int(earlier) + 1 for earlier, later in pairwise(ids)):
        # `nl` gives no number to a blank line, which is a segment all the same.
        segments = [
            segment._replace(id=str(number)) for number, segment in enumerate(segments, int(ids[0]))
        ]
    else:
        segments = with_ids
    columns = [
        ("line" if are_numbers else "segment", "id", [segment.id for segment in segments]),
        (TRANSLATION, "translation", [segment.text for segment in segments]),
    ]
    return Table.from_columns(where, WITH_IDS, [segment.line for segment in segments], columns)


def _split_ids(lines: Sequence[str]) -> list[_NumberedLine] | None:
    """Return each line's id and text, or None if a line that is not blank has no id."""
    segments = []
    for number, line in enumerate(lines, 1):
        if prefix := ID_PREFIX.match(line):
            segments.append(_NumberedLine(number, prefix["id"], line[prefix.end() :]))
        elif line.strip():
            return None
        else:
            segments.append(_NumberedLine(number, "", line))
    # Empty lines after the last id are left by text editors, and are not segments.
    while segments and not segments[-1].id and not segments[-1].text:
        segments.pop()
    return segments


def _are_mostly_segments(texts: Sequence[str]) -> bool:
    """Return whether most of what follows the ids is text, and not scores or further columns.

    Return False if any text has CSV-style quoting, which shows that the file is a TSV table.
    """
    if any(map(_QUOTED_CELL.fullmatch, texts)):
        return False
    segments = [
        text
        for text in texts
        if text and "\t" not in text and "|||" not in text and not is_number(text)
    ]
    # Empty texts count neither way.
    return 2 * len(segments) > len(texts) - texts.count("")
