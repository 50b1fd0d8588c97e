"""Finding where an output slipped against its test set, because a line was lost or added."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from mttune.corpus.resemblance import mean_overlap, overlap, trigrams
from mttune.corpus.testset import Corpus
from mttune.support.messages import pluralise

# By how many segments a translation may be out of place. Positive means that it comes too early.
_OFFSETS = (1, -1, 2, -2, 3, -3)
_LEAST_OVERLAP = 0.2  # of trigrams; unrelated sentences have under 0.1
# A run of segments gains a point for each that fits another position better than its own. It loses
# these for each that fits its own better, so that chance resemblances do not add up.
_PENALTY = 3
_LEAST_POINTS = 4


@dataclass(frozen=True)
class Shift:
    """A run of translations that belong to other segments. Rows are counted from 0."""

    first_row: int
    last_row: int
    offset: int  # the translation in row `r` belongs in row `r + offset`
    points: int  # the strength of the evidence


def describe_shift(
    name: str, output: Sequence[str], baseline: Sequence[str], corpus: Corpus
) -> list[str]:
    """Return a caveat that names the line at which the output of version `name` slips, if any."""
    shift = find_shift(output, baseline, corpus)
    if shift is None:
        return []
    lines = pluralise(abs(shift.offset), "line")
    if shift.offset > 0:
        place = _place(shift.first_row, corpus)
        cause = f"{lines} too few"
    else:
        # The lines that were added come just before the first translation that is out of place.
        place = _place(shift.first_row + shift.offset, corpus)
        cause = f"{lines} too many"
    return [
        f"The output of {name} is shifted from {place} on: it has {cause} there, so the"
        " translations that follow belong to other segments."
    ]


def find_shift(output: Sequence[str], baseline: Sequence[str], corpus: Corpus) -> Shift | None:
    """Return the first run of translations that resemble the baseline's in other rows, or None."""
    changed_rows = [row for row, text in enumerate(output) if text != baseline[row]]
    # Only neighbouring rows are compared, so a small cache is enough.
    cached_trigrams = lru_cache(maxsize=4 * len(_OFFSETS))(trigrams)

    def resemblance(row: int, offset: int) -> float:
        if not 0 <= row + offset < len(baseline):
            return 0.0
        if output[row] and output[row] == baseline[row + offset]:
            return 1.0  # it may be too short to have trigrams
        return overlap(cached_trigrams(output[row]), cached_trigrams(baseline[row + offset]))

    points: dict[int, list[int]] = {offset: [-_PENALTY] * len(output) for offset in _OFFSETS}
    for row in changed_rows:
        in_place = resemblance(row, 0)
        for offset in _OFFSETS:
            points[offset][row] = _points(in_place, resemblance(row, offset))
    for row in set(range(len(output))).difference(changed_rows):
        # Where the baseline repeats a line, a shifted output may equal it.
        for offset in _OFFSETS:
            if 0 <= row + offset < len(baseline) and baseline[row + offset] == baseline[row]:
                points[offset][row] = 0

    runs = [_best_run(points[offset], offset) for offset in _OFFSETS]
    shifts = [
        run for run in runs if run.points >= _LEAST_POINTS and _is_confirmed(run, output, corpus)
    ]
    return min(shifts, key=lambda shift: (shift.first_row, -shift.points), default=None)


def _points(in_place: float, shifted: float) -> int:
    """Return a segment's points, given its resemblance to the baseline's own row and to another."""
    if max(in_place, shifted) < _LEAST_OVERLAP or in_place == shifted:
        return 0
    return 1 if shifted > in_place else -_PENALTY


def _best_run(points: Sequence[int], offset: int) -> Shift:
    """Return the run of rows with the most points in total (Kadane's algorithm)."""
    best = Shift(0, 0, offset, points=0)
    first_row = 0
    total = 0
    for row, row_points in enumerate(points):
        if total <= 0:
            first_row = row
            total = 0
        total += row_points
        if total > best.points:
            best = Shift(first_row, row, offset, total)
    return best


def _is_confirmed(shift: Shift, output: Sequence[str], corpus: Corpus) -> bool:
    """Return False if the references show that it was the baseline that was out of place."""
    if not corpus.has_references:
        return True

    def fit(offset: int) -> float:
        rows = range(shift.first_row, shift.last_row + 1)
        return mean_overlap((output[row], corpus.references[row + offset][0]) for row in rows)

    return fit(shift.offset) > fit(0)


def _place(row: int, corpus: Corpus) -> str:
    """Return words such as "line 51", or "segment 51" if the test set is not a plain file."""
    layout = corpus.provenance.layout
    if layout is not None and layout.is_table:
        return f"segment {row + 1}"
    if layout is not None and layout.kept is not None:
        row = layout.kept[row]  # lines without a reference are not in the test set
    return f"line {row + 1}"
