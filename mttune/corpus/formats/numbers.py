"""Parse the scores in a table's cells, and recognise spreadsheets' error values."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from mttune.errors import error_at
from mttune.support.arrays import Floats

_ERROR_NAMES = (
    "#N/A #NAME? #REF! #VALUE! #DIV/0! #NUM! #NULL! #SPILL! #CALC! #FIELD! #BLOCKED! #BUSY!",
    "#CONNECT! #UNKNOWN! #GETTING_DATA #ERROR!",
    # A CSV has them in the language of the program that saved it.
    "#NV #BEZUG! #WERT! #ZAHL! #ÜBERLAUF!",  # German
    "#NOM? #VALEUR! #NOMBRE! #NUL!",  # French
    "#N/D #¿NOMBRE? #¡REF! #¡VALOR! #¡DIV/0! #¡NUM! #¡NULO!",  # Spanish
    "#NOME? #RIF! #VALORE! #VALOR! #NÚM! #NULO!",  # Italian and Portuguese
    "#N/B #NAAM? #VERW! #WAARDE! #DEEL/0! #GETAL!",  # Dutch
    "#NAZWA? #ADR! #ARG! #DZIEL/0! #LICZBA!",  # Polish
    "#Н/Д #ИМЯ? #ССЫЛКА! #ЗНАЧ! #ДЕЛ/0! #ЧИСЛО!",  # Russian
    *(f"Err:{code} Fehler:{code}" for code in range(501, 541)),  # LibreOffice
)
# What a spreadsheet shows for a formula that failed. A pattern would also match hashtags.
ERROR_VALUES = frozenset(" ".join(_ERROR_NAMES).split())

# The ways of writing that a score is missing, in lower case.
_MISSING_VALUES = {"", "-", "--", "?", "na", "n/a", "<na>", "nan", "none", "null"}
_MISSING_VALUES |= {error.lower() for error in ERROR_VALUES}
# `-3`, `0.5`, `0,5`, `.5` or `1e-3`.
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")
# `1,234`, which may mean 1234 or 1.234.
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# The largest size of a score. The squares of larger ones, multiplied together, would overflow.
_MAX_SCORE = 1e30
_CHARACTERS_QUOTED = 60  # of a cell, in a message


def _normalise(cell: str) -> str:
    """Return a cell in lower case, with ASCII digits and minus signs where it has variants of them.

    Spaces around it, a final `%` and the `'` that makes Excel store a number as text are removed.
    """
    if not cell.isascii():
        cell = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", cell))
    return cell.strip().lower().removeprefix("'").removesuffix("%").strip()


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, such as `-3`, `0,5` or `85%`."""
    return bool(_NUMBER.fullmatch(_normalise(cell)))


def is_score(cell: str) -> bool:
    """Return whether a cell holds a number, or a missing value such as a blank or `n/a`."""
    text = _normalise(cell)
    return text in _MISSING_VALUES or bool(_NUMBER.fullmatch(text))


def parse_scores(cells: Sequence[str], lines: Sequence[int | str], where: str) -> Floats:
    """Return a column's numbers, with NaN where they are missing. A decimal comma is accepted.

    `85%` gives 85. `lines` gives each cell's line and `where` the file's name, for messages. Raise
    InputError for a cell that is not a number or is too large, and for a column in which every
    comma could also separate thousands.
    """
    texts = [_normalise(cell) for cell in cells]
    scores = np.full(len(texts), math.nan)
    for row, text in enumerate(texts):
        if text in _MISSING_VALUES:
            continue
        if not _NUMBER.fullmatch(text):
            cause = f"the score {cells[row][:_CHARACTERS_QUOTED]!r} is not a plain number"
            raise error_at(where, lines[row], cause)
        scores[row] = float(text.replace(",", "."))
        if abs(scores[row]) > _MAX_SCORE:
            cause = f"the score {cells[row][:_CHARACTERS_QUOTED]!r} is too large"
            raise error_at(where, lines[row], cause)

    comma_rows = [row for row, text in enumerate(texts) if "," in text]
    if comma_rows and all(_COULD_BE_THOUSANDS.fullmatch(texts[row]) for row in comma_rows):
        row = comma_rows[0]
        cause = f"the comma in {cells[row]!r} could separate decimals or thousands"
        raise error_at(where, lines[row], f"{cause}; write a point, or no separator")
    return scores
