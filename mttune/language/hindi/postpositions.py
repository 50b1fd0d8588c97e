"""Which postposition can stand for which."""

import re
from pathlib import Path
from typing import TypeAlias

from mttune.corpus.text import display_name, read_lines
from mttune.errors import InputError, error_at
from mttune.language.hindi.spelling import normalise
from mttune.support.files import PathLike

BUILT_IN_TABLE = Path(__file__).with_name("postpositions.tsv")

# From a postposition, to each that can replace it, to "strong" or "weak".
Equivalences: TypeAlias = dict[str, dict[str, str]]


def read_equivalences(path: PathLike) -> Equivalences:
    """Rows of postposition, replacement and equivalence, parted by tabs, commas or semicolons."""
    where = display_name(path)
    table: Equivalences = {}
    for number, line in enumerate(read_lines(path), 1):
        cells = [" ".join(map(normalise, cell.replace('"', " ").lower().split())) for cell in re.split("[\t,;]", line)]
        fields = list(filter(None, cells))
        if not fields or fields[0].startswith("#") or fields == ["postposition", "replacement", "equivalence"]:
            continue
        if len(fields) != 3 or fields[2] not in ("strong", "weak"):
            raise error_at(where, number, "expected a postposition, its replacement, and strong or weak")
        if table.setdefault(fields[0], {}).setdefault(fields[1], fields[2]) != fields[2]:
            raise error_at(where, number, f"{fields[0]} to {fields[1]} is both strong and weak")
    if not table:
        raise InputError(f"{where}: the table of postpositions has no rows")
    return table
