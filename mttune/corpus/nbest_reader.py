"""N-best files as Moses (old and new), Joshua, cdec and Marian write them.

A line is `id ||| hypothesis ||| features ||| total`, perhaps with alignments before the features
(Marian) or after the total (Moses).
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat

import numpy as np

from mttune.arrays import Floats, Ints, starts_of
from mttune.corpus.limits import MAX_FEATURE_VALUES, MAX_FEATURES, MAX_SEGMENT_WORDS, segment_excess
from mttune.corpus.nbest import NBest
from mttune.corpus.text import display_name, iter_line_blocks
from mttune.errors import InputError, error_at
from mttune.files import PathLike
from mttune.messages import notice

_SEPARATOR = "|||"
_UNLABELLED = "F"
_LARGEST_VALUE = 1e100  # beyond this, sums of squares overflow
_EXPECTED = "expected 'id ||| hypothesis ||| features ||| total'"
_ALIGNMENT = re.compile(r"\s*(?:\d+-\d+(?:\s+\d+-\d+)*|WordScores=.*|[\d.e-]+,[\d.e, -]+)\s*")


def feature_names(label: str, count: int) -> list[str]:
    """`LM0` for a label with one value; `TM0_0`, `TM0_1`... for several."""
    return [label] if count == 1 else [f"{label}_{index}" for index in range(count)]


@dataclass(frozen=True)
class NBestFile:
    """The lines of one file, in its own order and with its own ids."""

    where: str
    lines: Ints  # the line number of each row
    ids: Ints
    hypotheses: list[str]
    labels: dict[str, int]  # how many values each feature label has
    features: Floats
    totals: Floats

    def grouped(self, first_id: int, segments: int) -> NBest:
        """The rows by segment. Segments that this file lacks have no rows."""
        order = np.argsort(self.ids, kind="stable")
        names = tuple(chain.from_iterable(feature_names(*label) for label in self.labels.items()))
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{self.where}: two features are both called {twice}")
        starts = starts_of(np.bincount(self.ids - first_id, minlength=segments))
        texts = [self.hypotheses[row] for row in order.tolist()]
        return NBest(texts, starts, names, self.features[order], self.totals[order])


def read_nbest(path: PathLike, encoding: str | None = None, texts: dict[str, str] | None = None) -> NBestFile:
    """Read one file. Lists that share `texts` hold each distinct hypothesis in memory once."""
    return parse_nbest(iter_line_blocks(path, encoding), display_name(path), texts)


def parse_nbest(blocks: Iterable[list[str]], where: str, texts: dict[str, str] | None = None) -> NBestFile:
    parser = _Parser(where, {} if texts is None else texts)
    for block in blocks:
        parser.add(block)
    return parser.finish()


def line_up(files: Sequence[NBestFile], segments: int | None, against: str) -> list[NBest]:
    """Group each file by segment, once it is certain that together they cover every segment."""
    present = np.unique(np.concatenate([file.ids for file in files]))
    if segments is None:
        segments = len(present)
    from_one = present[0] == 1 and present[-1] == segments
    first_id = int(from_one)
    for file in files:
        if len(beyond := np.flatnonzero(file.ids >= first_id + segments)):
            cause = f"id {file.ids[beyond[0]]} has no segment: {against} has {segments}, the lists have {len(present)}"
            raise error_at(file.where, int(file.lines[beyond[0]]), cause)
    where = ", ".join(file.where for file in files)
    if len(present) < segments:
        missing = np.setdiff1d(np.arange(first_id, first_id + segments), present)[0]
        raise InputError(
            f"{where}: no candidate has id {missing}: the lists cover {len(present)} segments, {against} has {segments}"
        )
    if from_one:
        notice(f"{where}: ids run from 1 to {segments}, so id 1 is taken as the first segment")
    return [file.grouped(first_id, segments) for file in files]


@dataclass
class _Parser:
    where: str
    texts: dict[str, str]
    count: int = 0
    rows: int = 0
    layout: tuple[int, int, bool] | None = None  # a plain line's columns, its features' column, has a total
    columns: dict[str, range] = field(default_factory=dict)
    width: int = 0
    hypotheses: list[str] = field(default_factory=list)
    parts: list[tuple[Ints, Ints, Floats, Floats]] = field(default_factory=list)

    def add(self, block: list[str]) -> None:
        numbers = np.arange(self.count + 1, self.count + len(block) + 1)
        self.count += len(block)
        if not all(block) or any(map(str.isspace, block)):
            numbers = numbers[[bool(line.strip()) for line in block]]
            block = [line for line in block if line.strip()]
        if not block:
            return
        ids, hypotheses, features, totals = self._split(block, numbers)
        if max(map(len, hypotheses)) > 2 * MAX_SEGMENT_WORDS:
            for number, text in zip(numbers.tolist(), hypotheses, strict=True):
                if cause := segment_excess(text):
                    raise error_at(self.where, number, cause)
        stripped = list(map(str.strip, hypotheses))
        self.hypotheses += map(self.texts.setdefault, stripped, stripped)
        self.rows += len(block)
        table = self._dense(features, numbers)
        table = self._sparse(features, numbers) if table is None else table
        self.parts.append((numbers, self._ids(ids, numbers), table, self._totals(totals, numbers)))

    def finish(self) -> NBestFile:
        if not self.parts:
            raise InputError(f"{self.where} is empty")
        numbers, ids, tables, totals = zip(*self.parts, strict=True)
        features = np.vstack([np.pad(table, ((0, 0), (0, self.width - table.shape[1]))) for table in tables])
        labels = {label: len(span) for label, span in self.columns.items()}
        lines = np.concatenate(numbers)
        return NBestFile(self.where, lines, np.concatenate(ids), self.hypotheses, labels, features, np.hstack(totals))

    def _split(self, block: list[str], numbers: Ints) -> tuple[Sequence[str], ...]:
        """The id, hypothesis, feature and total columns."""
        if self.layout is None:
            self.layout = self._find_layout(block, numbers)
        size, at, has_total = self.layout
        cells = f" {_SEPARATOR} ".join(block).split(_SEPARATOR)
        if len(cells) == size * len(block) and set(map(str.count, block, repeat(_SEPARATOR))) == {size - 1}:
            totals = cells[at + 1 :: size] if has_total else ["0"] * len(block)
            return cells[::size], cells[1::size], cells[at::size], totals
        rows = [self._split_odd(line, number, at - 2, has_total) for line, number in zip(block, numbers, strict=True)]
        return tuple(zip(*rows, strict=True))

    def _find_layout(self, block: list[str], numbers: Ints) -> tuple[int, int, bool]:
        """Taken from the line with fewest columns, which is the least likely to have ||| in its text."""
        split = [line.split(_SEPARATOR) for line in block[:200]]
        if max(map(len, split)) == 3:
            return 3, 2, False
        usable = [(len(cells), at, cells) for cells in split if (at := _features_column(cells))]
        if not usable:
            self._split_odd(block[0], numbers[0], 0, has_total=True)
        size, at, cells = min(usable)
        in_text = 0 if all(map(_ALIGNMENT.fullmatch, cells[2:at])) else at - 2
        return size - in_text, at - in_text, True

    def _split_odd(self, line: str, number: int, alignments: int, has_total: bool) -> tuple[str, str, str, str]:
        cells = line.split(_SEPARATOR) + ([] if has_total else ["0"])
        at = _features_column(cells)
        if at is None or at - alignments < 2:
            if len(cells) >= 4 + alignments:  # name the value that is wrong
                self._parse(cells[2 + alignments], number)
                self._number(cells[3 + alignments].strip(), "the total", number)
            raise error_at(self.where, number, _EXPECTED)
        return cells[0], _SEPARATOR.join(cells[1 : at - alignments]), cells[at], cells[at + 1]

    def _ids(self, cells: Sequence[str], numbers: Ints) -> Ints:
        values = {}
        for cell in dict.fromkeys(cells):
            if not re.fullmatch(r"\s*[0-9]{1,15}\s*", cell):
                raise error_at(self.where, numbers[cells.index(cell)], f"the id {cell.strip()[:40]!r} is not a number")
            values[cell] = int(cell.strip())
        return np.fromiter(map(values.__getitem__, cells), np.int64, len(cells))

    def _totals(self, cells: Sequence[str], numbers: Ints) -> Floats:
        values = _floats(cells)
        if values is None:
            pairs = zip(cells, numbers, strict=True)
            values = np.array([self._number(cell.strip(), "the total", number) for cell, number in pairs])
        return values

    def _dense(self, cells: Sequence[str], numbers: Ints) -> Floats | None:
        """The quick way, for lines that all list the same labels in the same places."""
        first, tokens = self._parse(cells[0], numbers[0]), cells[0].split()
        places = self._place(first, numbers[0])
        labels = {f"f{index}": token for index, token in enumerate(tokens) if token[-1] in "=:"}
        if not places or len(labels) != len(first) or len(tokens) != len(labels) + len(places):
            return None
        kinds = [f"U{len(token) + 1}" if token[-1] in "=:" else "f8" for token in tokens]
        try:
            parsed = np.loadtxt(cells, [("", kind) for kind in kinds], comments=None, ndmin=1)
        except ValueError:
            return None
        if len(parsed) != len(cells) or any((parsed[name] != label).any() for name, label in labels.items()):
            return None
        table = np.zeros((len(cells), self.width))
        for place, name in zip(places, (name for name in parsed.dtype.names or () if name not in labels), strict=True):
            table[:, place] = parsed[name]
        return table if (np.abs(table) <= _LARGEST_VALUE).all() else None

    def _sparse(self, cells: Sequence[str], numbers: Ints) -> Floats:
        rows = []
        for cell, number in zip(cells, numbers, strict=True):
            parsed = self._parse(cell, number)
            rows.append((self._place(parsed, number), list(chain.from_iterable(parsed.values()))))
        table = np.zeros((len(cells), self.width))
        for index, (places, values) in enumerate(rows):
            table[index, places] = values
        return table

    def _parse(self, cell: str, number: int) -> dict[str, list[float]]:
        parsed: dict[str, list[float]] = {}
        label = _UNLABELLED
        for token in cell.split():
            if token[-1] in "=:":
                label, token = token[:-1], ""
            elif "=" in token:
                label, _, token = token.rpartition("=")
            values = parsed.setdefault(label, [])
            if token:
                values.append(self._number(token, f"the value of {label}", number))
        for label, values in parsed.items():
            if not label or not values:
                raise error_at(self.where, number, f"the feature {label} has no value" if label else _EXPECTED)
        return parsed

    def _place(self, parsed: dict[str, list[float]], number: int) -> list[int]:
        """The columns of a line's values; new labels get new columns."""
        places: list[int] = []
        for label, values in parsed.items():
            if label not in self.columns:
                self.columns[label] = range(self.width, self.width + len(values))
                self.width += len(values)
            if len(self.columns[label]) != len(values):
                cause = f"{label} has {len(values)} values here, but {len(self.columns[label])} on earlier lines"
                raise error_at(self.where, number, cause)
            places += self.columns[label]
        if excess := feature_excess(self.rows, self.width):
            raise error_at(self.where, number, excess)
        return places

    def _number(self, text: str, what: str, number: int) -> float:
        try:
            value = float(text)
        except ValueError:
            hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", text) else ""
            raise error_at(self.where, number, f"{what} is {text[:40]!r}, which is not a number{hint}") from None
        if not math.fabs(value) <= _LARGEST_VALUE:
            raise error_at(self.where, number, f"{what} is {text}; weights can be tuned only on finite values")
        return value


def feature_excess(rows: int, features: int) -> str | None:
    """Why a table of features is too large, or None when it is within the limits."""
    if features > MAX_FEATURES:
        return f"more than the limit of {MAX_FEATURES:,} features"
    if rows * features > MAX_FEATURE_VALUES:
        return (
            f"{rows:,} candidates with {features:,} features are more than the limit of {MAX_FEATURE_VALUES:,} values"
        )
    return None


def _floats(cells: Sequence[str]) -> Floats | None:
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return values if (np.abs(values) <= _LARGEST_VALUE).all() else None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _features_column(cells: list[str]) -> int | None:
    """The last column that reads as features and has a total after it."""
    for at in range(len(cells) - 2, 1, -1):
        if _is_number(cells[at + 1]) and all(
            token[-1] in "=:" or _is_number(token.rpartition("=")[2]) for token in cells[at].split()
        ):
            return at
    return None
