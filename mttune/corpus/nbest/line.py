"""Parse one line of an n-best list, as Moses (old and new), Joshua, cdec and Marian write it.

A line is `id ||| hypothesis ||| features ||| total`, perhaps with alignments before the features
(Marian) or after the total (Moses). The hypothesis may itself contain `|||`.

A *label* names one or more feature values. The dialects write it in three ways: `TM0= -0.5 -3.9`,
`tm: -0.5 -3.9` and `tm_pt_0=-0.5`.

This parser handles every case, but slowly; `scan.py` reads the common case quickly. The errors
here give only a cause, and `reader.py` adds the file and the line.
"""

import re
from typing import NamedTuple

from mttune.corpus.nbest.scan import NUMBER_PLACEHOLDER, PADDING
from mttune.errors import InputError

_SEPARATOR = "|||"
_LABEL_ENDS = "=:"  # a token that ends in one of these is a label without a value
_DEFAULT_LABEL = "F"  # for values that come before any label
_MAX_FEATURE_VALUE = 1e100  # beyond this, sums of squares overflow
_WRONG_FORMAT = "expected 'id ||| hypothesis ||| features ||| total'"
# A column that Marian puts before the features: a hard alignment (`0-0 1-2`), the score of each
# word (`WordScores= -1 -2`), or a soft alignment (`0.9,0.1 0.2,0.8`).
_ALIGNMENT = re.compile(r"\s*(?:\d+-\d+(?:\s+\d+-\d+)*|WordScores=.*|[\d.e-]+,[\d.e, -]+)\s*")


class NBestLayout(NamedTuple):
    """Which of the optional columns the lines of a file have."""

    alignment_columns: int  # how many lie between the hypothesis and the features
    has_total: bool


class NBestLine(NamedTuple):
    """One parsed candidate."""

    id: int  # the segment's id, as the file gives it
    hypothesis: str
    features: dict[str, list[float]]  # the values of each label
    total: float  # the decoder's score, or 0 if the file has none


def feature_names(label: str, count: int) -> list[str]:
    """Return the names of a label's values: `LM0` for one, or `TM0_0`, `TM0_1`... for several."""
    if count == 1:
        return [label]
    return [f"{label}_{index}" for index in range(count)]


def find_layout(lines: list[str]) -> NBestLayout:
    """Infer a file's layout from a sample of its lines.

    The line with the fewest columns decides, since it is the least likely to have `|||` in its
    hypothesis.
    """
    split_lines = [line.split(_SEPARATOR) for line in lines]
    if max(map(len, split_lines)) == 3:  # id, hypothesis and features
        return NBestLayout(alignment_columns=0, has_total=False)

    # For each line: its number of columns, and those between the hypothesis and the features.
    samples = []
    for columns in split_lines:
        features_index = _find_features_column(columns)
        if features_index is not None:
            samples.append((len(columns), columns[2:features_index]))

    _, extra_columns = min(samples, default=(0, []))
    are_alignments = all(map(_ALIGNMENT.fullmatch, extra_columns))
    return NBestLayout(len(extra_columns) if are_alignments else 0, has_total=True)


def parse_line(line: str, layout: NBestLayout) -> NBestLine:
    """Parse a line, or raise InputError with the cause."""
    id_text, hypothesis, features_text, total_text = _split_line(line, layout)
    id_text = id_text.strip()
    if not re.fullmatch(r"[0-9]{1,15}", id_text):
        raise InputError(f"the id {id_text[:40]!r} is not a number")
    features = _parse_features(features_text)
    total = _parse_number(total_text.strip(), "the total")
    return NBestLine(int(id_text), hypothesis.strip(PADDING), features, total)


def line_template(line: str, layout: NBestLayout) -> str:
    """Return a well-formed line's features and total, with a placeholder for each number.

    With # for the placeholder, `0 ||| a ||| f= 1.5 g=2 ||| -3` gives `f= # g=# ||| #`. The scanner
    matches other lines against this template.
    """
    _, _, features_text, _ = _split_line(line, layout)
    parts = []
    for token in features_text.split():
        if token[-1] in _LABEL_ENDS:
            parts.append(token)
        else:
            label, equals, _ = token.rpartition("=")  # both are empty for a bare number
            parts.append(label + equals + NUMBER_PLACEHOLDER)
    if layout.has_total:
        parts += [_SEPARATOR, NUMBER_PLACEHOLDER]
    return " ".join(parts)


def count_labels(template: str) -> int:
    """Return the number of labels in a line's template, counting each repeat.

    A count above that of the distinct labels shows that the line repeats one.
    """
    return sum(token[-1] in _LABEL_ENDS or "=" in token for token in template.split())


def _split_line(line: str, layout: NBestLayout) -> tuple[str, str, str, str]:
    """Return the unparsed id, hypothesis, features and total. A layout without totals gives "0"."""
    columns = line.split(_SEPARATOR)
    if not layout.has_total:
        columns.append("0")

    features_index = 2 + layout.alignment_columns
    if len(columns) != features_index + 2:
        # The hypothesis may contain separators, or more columns may follow the total. If no column
        # looks like features, the usual one is parsed, so that the error says what is wrong there.
        features_index = max(_find_features_column(columns) or 0, features_index)
    if len(columns) < features_index + 2:
        raise InputError(_WRONG_FORMAT)

    hypothesis = _SEPARATOR.join(columns[1 : features_index - layout.alignment_columns])
    return columns[0], hypothesis, columns[features_index], columns[features_index + 1]


def _find_features_column(columns: list[str]) -> int | None:
    """Return the index of the last column that holds features and precedes a number, or None.

    `columns` is a line split at `|||`. The first two, the id and the hypothesis, are not tried.
    """
    for index in range(len(columns) - 2, 1, -1):
        if not _is_number(columns[index + 1]):
            continue
        tokens = columns[index].split()
        values = (token.rpartition("=")[2] for token in tokens if token[-1] not in _LABEL_ENDS)
        if all(map(_is_number, values)):
            return index
    return None


def _parse_features(column: str) -> dict[str, list[float]]:
    """Return the values of each label. If a label is repeated, its values are concatenated."""
    features: dict[str, list[float]] = {}
    label = _DEFAULT_LABEL
    for token in column.split():
        if token[-1] in _LABEL_ENDS:
            label = token[:-1]
            value_text = ""
        elif "=" in token:
            label, _, value_text = token.rpartition("=")
        else:
            value_text = token
        values = features.setdefault(label, [])
        if value_text:
            values.append(_parse_number(value_text, f"the value of {label}"))

    for label, values in features.items():
        if not label:
            raise InputError(_WRONG_FORMAT)
        if not values:
            raise InputError(f"the feature {label} has no value")
    return features


def _parse_number(text: str, description: str) -> float:
    """Return a finite number, or raise an InputError that calls it `description`."""
    try:
        value = float(text)
    except ValueError:
        cause = f"{description} is {text[:40]!r}, which is not a number"
        if re.fullmatch(r"-?\d+,\d+", text):  # a decimal comma, as in `-1,5`
            cause += "; write decimals with a point"
        raise InputError(cause) from None
    if not abs(value) <= _MAX_FEATURE_VALUE:  # written so that NaN fails too
        raise InputError(f"{description} is {text}; weights can be tuned only on finite values")
    return value


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
