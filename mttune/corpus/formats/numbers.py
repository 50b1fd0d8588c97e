"""Scores and error values, as people and spreadsheets write them."""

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

_MISSING = {"", "-", "--", "?", "na", "n/a", "<na>", "nan", "none", "null"}
_MISSING |= {error.lower() for error in ERROR_VALUES}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_LARGEST = 1e30  # squares of larger scores, multiplied together, would overflow


def _tidied(cell: str) -> str:
    text = cell if cell.isascii() else re.sub("[−–—]", "-", unicodedata.normalize("NFKC", cell))
    return text.strip().lower().removeprefix("'").removesuffix("%").strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidied(cell)))


def is_score(cell: str) -> bool:
    """Whether a cell holds a number, or a mark for a missing one."""
    text = _tidied(cell)
    return text in _MISSING or bool(_NUMBER.fullmatch(text))


def parse_scores(cells: Sequence[str], lines: Sequence[int | str], where: str) -> Floats:
    """One column's numbers, with NaN where they are missing."""
    texts = [_tidied(cell) for cell in cells]
    scores = np.full(len(texts), math.nan)
    for row, text in enumerate(texts):
        if text in _MISSING:
            continue
        if not _NUMBER.fullmatch(text):
            raise error_at(
                where, lines[row], f"the score {cells[row][:60]!r} is not a plain number"
            )
        scores[row] = float(text.replace(",", "."))
        if abs(scores[row]) > _LARGEST:
            raise error_at(where, lines[row], f"the score {cells[row][:60]!r} is too large")
    with_commas = [row for row, text in enumerate(texts) if "," in text]
    if with_commas and all(_COULD_BE_THOUSANDS.fullmatch(texts[row]) for row in with_commas):
        row = with_commas[0]
        cause = f"the comma in {cells[row]!r} could mark decimals or thousands; write a point, or no separator"
        raise error_at(where, lines[row], cause)
    return scores
