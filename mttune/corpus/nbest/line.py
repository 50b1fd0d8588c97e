"""One line of an n-best list, as Moses (old and new), Joshua, cdec and Marian write it.

It is `id ||| hypothesis ||| features ||| total`, perhaps with alignments before the features (Marian)
or after the total (Moses). The errors here give a cause; the reader adds the file and the line.
"""

import re
from typing import NamedTuple

from mttune.corpus.nbest.scan import NUMBER, PADDING
from mttune.errors import InputError

_SEPARATOR = "|||"
_UNLABELLED = "F"
_LARGEST_VALUE = 1e100  # beyond this, sums of squares overflow
_EXPECTED = "expected 'id ||| hypothesis ||| features ||| total'"
_ALIGNMENT = re.compile(r"\s*(?:\d+-\d+(?:\s+\d+-\d+)*|WordScores=.*|[\d.e-]+,[\d.e, -]+)\s*")


class Layout(NamedTuple):
    alignments: int  # columns between the hypothesis and the features
    has_total: bool


class Line(NamedTuple):
    id: int
    hypothesis: str
    features: dict[str, list[float]]  # by label
    total: float


def feature_names(label: str, count: int) -> list[str]:
    """`LM0` for a label with one value; `TM0_0`, `TM0_1`... for several."""
    return [label] if count == 1 else [f"{label}_{index}" for index in range(count)]


def find_layout(lines: list[str]) -> Layout:
    """Taken from the line with fewest columns, which is the least likely to have ||| in its text."""
    split = [line.split(_SEPARATOR) for line in lines]
    if max(map(len, split)) == 3:
        return Layout(0, has_total=False)
    usable = [(len(cells), cells[2:at]) for cells in split if (at := _features_column(cells))]
    between = min(usable)[1] if usable else []
    return Layout(len(between) if all(map(_ALIGNMENT.fullmatch, between)) else 0, has_total=True)


def parse_line(line: str, layout: Layout) -> Line:
    number, hypothesis, features, total = _columns(line, layout)
    if not re.fullmatch(r"[0-9]{1,15}", number.strip()):
        raise InputError(f"the id {number.strip()[:40]!r} is not a number")
    values = _features(features)
    return Line(
        int(number.strip()), hypothesis.strip(PADDING), values, _number(total.strip(), "the total")
    )


def shape_of(line: str, layout: Layout) -> str:
    """A well-formed line's features and total, with their numbers taken out."""
    tokens = _columns(line, layout)[2].split()
    blanked = [
        token if token[-1] in "=:" else token[: token.rfind("=") + 1] + NUMBER for token in tokens
    ]
    return " ".join([*blanked, _SEPARATOR, NUMBER] if layout.has_total else blanked)


def _columns(line: str, layout: Layout) -> tuple[str, str, str, str]:
    cells = line.split(_SEPARATOR) + ([] if layout.has_total else ["0"])
    plain = 2 + layout.alignments
    # Where no column reads as features, the usual one is parsed, to name what is wrong with it.
    at = plain if len(cells) == plain + 2 else max(_features_column(cells) or 0, plain)
    if len(cells) < at + 2:
        raise InputError(_EXPECTED)
    return cells[0], _SEPARATOR.join(cells[1 : at - layout.alignments]), cells[at], cells[at + 1]


def _features_column(cells: list[str]) -> int | None:
    """The last column that reads as features and has a total after it."""
    for at in range(len(cells) - 2, 1, -1):
        tokens = (token for token in cells[at].split() if token[-1] not in "=:")
        if _is_number(cells[at + 1]) and all(
            _is_number(token.rpartition("=")[2]) for token in tokens
        ):
            return at
    return None


def _features(cell: str) -> dict[str, list[float]]:
    parsed: dict[str, list[float]] = {}
    label = _UNLABELLED
    for token in cell.split():
        if token[-1] in "=:":
            label, token = token[:-1], ""
        elif "=" in token:
            label, _, token = token.rpartition("=")
        values = parsed.setdefault(label, [])
        if token:
            values.append(_number(token, f"the value of {label}"))
    for label, values in parsed.items():
        if not label or not values:
            raise InputError(f"the feature {label} has no value" if label else _EXPECTED)
    return parsed


def _number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise InputError(f"{what} is {text[:40]!r}, which is not a number{hint}") from None
    if not abs(value) <= _LARGEST_VALUE:
        raise InputError(f"{what} is {text}; weights can be tuned only on finite values")
    return value


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
