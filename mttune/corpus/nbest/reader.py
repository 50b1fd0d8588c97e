"""Reading n-best files, and lining them up with their segments."""

import ast
import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from mttune.corpus.formats.decoders import (
    OPENNMT_SCORED_LINE,
    SEGMENTATION_MARK,
    fairseq_lines,
    has_segmentation_marks,
    is_fairseq,
)
from mttune.corpus.formats.records import looks_like_json
from mttune.corpus.limits import (
    MAX_SEGMENT_WORDS,
    feature_excess,
    line_count_excess,
    segment_excess,
)
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.nbest.line import Layout, Line, feature_names, find_layout, parse_line, shape_of
from mttune.corpus.nbest.scan import PADDING, Block
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import display_name, iter_text_blocks
from mttune.errors import InputError, error_at
from mttune.support.arrays import Floats, Ints, starts_of
from mttune.support.files import PathLike, as_text
from mttune.support.messages import notice

_LINES_FOR_LAYOUT = 200
_PLAIN = ReadOptions()
_LOGGED_CANDIDATE = re.compile(r"\[(-?\d+\.\d+)\] (.*)")
_LOG_LINE = re.compile(r"\[?\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\S*?(\] \[|\W+(INFO|DEBUG|WARNING)\b)")

# A line number in the file, a segment's id, a translation and its score, with higher as better.
Scored = tuple[int, int, str, float]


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
        texts = (
            list(self.hypotheses)
            if (order[1:] > order[:-1]).all()
            else [self.hypotheses[row] for row in order]
        )
        return NBest(texts, starts, names, self.features[order], self.totals[order])


def read_nbest(
    path: PathLike,
    options: ReadOptions = _PLAIN,
    texts: dict[str, str] | None = None,
    segments: int | None = None,
) -> NBestFile:
    """Read one file. Lists that share `texts` hold each distinct hypothesis in memory once."""
    blocks = iter_text_blocks(path, options.encoding)
    return parse_nbest(blocks, display_name(path), texts, segments, normalise=not options.raw_text)


def parse_nbest(
    blocks: Iterable[str],
    where: str,
    texts: dict[str, str] | None = None,
    segments: int | None = None,
    normalise: bool = False,
) -> NBestFile:
    """`segments` is how many the list should cover, for a format that has no ids."""
    parser, count = _Parser(where, {} if texts is None else texts), 0
    rest = (Block(text, normalise) for text in blocks if text)
    first = next(rest, Block("", normalise))
    if is_neural_list([first.line(row) for row in range(min(first.size, _LINES_FOR_LAYOUT))]):
        given = _all_lines(chain([first], rest), where)
        lines, numbers = as_moses_lines(given, where, segments)
        parser.add(Block(as_text(lines), False), np.array(numbers, np.int64))
    else:
        for block in chain([first], rest):
            parser.add(block, count + 1 + block.rows)
            count += block.size
    return parser.finish()


def _all_lines(blocks: Iterable[Block], where: str) -> list[str]:
    """Return every line of a list that cannot be streamed. They are counted before any is made."""
    held = []
    count = 0
    for block in blocks:
        held.append(block)
        count += block.size
        if cause := line_count_excess(count):
            raise InputError(f"{where}: {cause}")
    return [block.line(row) for block in held for row in range(block.size)]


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
    layout: Layout | None = None
    columns: dict[str, range] = field(default_factory=dict)
    width: int = 0
    hypotheses: list[str] = field(default_factory=list)
    parts: list[tuple[Ints, Ints, Floats, Floats]] = field(default_factory=list)

    def add(self, block: Block, numbers: Ints) -> None:
        """`numbers` are those of its lines that are not blank."""
        if len(numbers):
            self.layout = self.layout or find_layout(
                list(map(block.line, block.rows[:_LINES_FOR_LAYOUT]))
            )
            self._add_lines(block, numbers, self.layout)

    def finish(self) -> NBestFile:
        if not self.parts:
            raise InputError(f"{self.where} is empty")
        numbers, ids, tables, totals = zip(*self.parts, strict=True)
        features = np.vstack(
            [np.pad(table, ((0, 0), (0, self.width - table.shape[1]))) for table in tables]
        )
        labels = {label: len(span) for label, span in self.columns.items()}
        lines = np.concatenate(numbers)
        return NBestFile(
            self.where,
            lines,
            np.concatenate(ids),
            self.hypotheses,
            labels,
            features,
            np.hstack(totals),
        )

    def _add_lines(self, block: Block, numbers: Ints, layout: Layout) -> None:
        """Lines shaped like the block's first are scanned; the others are parsed one by one."""
        count, opening = len(numbers), block.line(block.rows[0])
        first, places = self._parse(opening, int(numbers[0]), layout, count)
        shape = shape_of(opening, layout)
        fits, ids, hypotheses, values = block.scan(shape, layout.alignments)
        if sum(token[-1] in "=:" or "=" in token for token in shape.split()) > len(first.features):
            fits[:] = (
                False  # a label comes twice, so the values may not be in the order of their columns
            )
        others = {
            row: self._parse(block.line(block.rows[row]), int(numbers[row]), layout, count)
            for row in np.flatnonzero(~fits).tolist()
        }
        table, totals = (
            np.zeros((count, self.width)),
            values[:, -1] if layout.has_total else np.zeros(count),
        )
        table[:, places] = values[:, : len(places)] * fits[:, None]
        for row, (line, columns) in others.items():
            ids[row], hypotheses[row], totals[row] = line.id, line.hypothesis, line.total
            table[row, columns] = list(chain.from_iterable(line.features.values()))
        if max(map(len, hypotheses)) > 2 * MAX_SEGMENT_WORDS:
            for number, text in zip(numbers.tolist(), hypotheses, strict=True):
                if cause := segment_excess(text):
                    raise error_at(self.where, number, cause)
        if has_segmentation_marks(hypotheses):
            notice(
                f"{self.where}: Moses's segmentation marks, such as |0-3|, are taken out of the translations"
            )
            hypotheses = [SEGMENTATION_MARK.sub("", text).strip(PADDING) for text in hypotheses]
        self.hypotheses += map(self.texts.setdefault, hypotheses, hypotheses)
        self.parts.append((numbers, ids, table, totals.copy()))

    def _parse(
        self, text: str, number: int, layout: Layout, new_rows: int
    ) -> tuple[Line, list[int]]:
        """A line, and the columns of its values. New labels get new columns."""
        try:
            line = parse_line(text, layout)
        except InputError as error:
            raise error_at(self.where, number, str(error)) from None
        places: list[int] = []
        for label, values in line.features.items():
            if label not in self.columns:
                self.columns[label] = range(self.width, self.width + len(values))
                self.width += len(values)
            if len(self.columns[label]) != len(values):
                cause = f"{label} has {len(values)} values here, but {len(self.columns[label])} on earlier lines"
                raise error_at(self.where, number, cause)
            places += self.columns[label]
        if excess := feature_excess(len(self.hypotheses) + new_rows, self.width):
            raise error_at(self.where, number, excess)
        return line, places


def is_neural_list(lines: Sequence[str]) -> bool:
    sample = [line for line in lines[:50] if line.strip()]
    return bool(sample) and (
        is_fairseq(lines)
        or looks_like_json("\n".join(sample))
        or not any("|||" in line for line in sample)
    )


def as_moses_lines(
    lines: Sequence[str], where: str, segments: int | None
) -> tuple[list[str], list[int]]:
    """The candidates of fairseq, Sockeye or OpenNMT in Moses's format, and the line of the file that each is from.

    They give one score for each candidate, and one weight cannot be tuned. So each also gets its length as a feature.
    """
    if is_fairseq(lines):
        printed = list(fairseq_lines(lines, where))
        kind = "D" if any(each.kind == "D" for each in printed) else "H"
        scored = [
            (each.line, each.id, each.text, float(each.score or 0))
            for each in printed
            if each.kind == kind
        ]
    elif looks_like_json("\n".join(lines[:50])):
        scored = _sockeye(lines, where)
    elif any(line.startswith("PRED SCORE: ") for line in lines[:_LINES_FOR_LAYOUT]):
        scored = _opennmt_log(lines, where)
    else:
        scored = _in_blocks(lines, where, segments)
    moses = [
        f"{id_} ||| {' '.join(text.splitlines())} ||| score= {score!r} length= {len(text.split())} ||| {score!r}"
        for _, id_, text, score in scored
    ]
    return moses, [line for line, *_ in scored]


def _sockeye(lines: Sequence[str], where: str) -> list[Scored]:
    """Its scores are negative log probabilities, so lower is better."""
    scored = []
    for segment, (number, line) in enumerate(
        (number, line) for number, line in enumerate(lines, 1) if line.strip()
    ):
        try:
            record = json.loads(line)
            texts = record.get("translations") or [record["translation"]]
            scores = record.get("scores") or [record["score"]]
            for text, score in zip(texts, scores, strict=True):
                scored.append(
                    (
                        number,
                        segment,
                        text + "",
                        -float(score[0] if isinstance(score, list) else score),
                    )
                )
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
            raise error_at(
                where, number, 'expected Sockeye\'s {"translations": [...], "scores": [...]}'
            ) from None
    return scored


def _opennmt_log(lines: Sequence[str], where: str) -> list[Scored]:
    """Its numbers start again with each shard, so segments are counted."""
    scored, segment = [], -1
    for number, line in enumerate(lines, 1):
        segment += bool(re.match(r"PRED \d+:", line))
        if found := _LOGGED_CANDIDATE.fullmatch(line):
            try:
                scored.append(
                    (number, segment, " ".join(ast.literal_eval(found[2])), float(found[1]))
                )
            except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
                raise error_at(where, number, "expected a score and a list of tokens") from None
    if not scored:
        raise InputError(
            f"{where} is OpenNMT's log, with one translation for each segment; decode with -n_best"
        )
    return scored


def _in_blocks(lines: Sequence[str], where: str, segments: int | None) -> list[Scored]:
    """OpenNMT writes the same number of lines for each segment, best first, with or without a score after a tab."""
    if logged := next(
        (number for number, line in enumerate(lines, 1) if _LOG_LINE.match(line)), None
    ):
        raise error_at(
            where, logged, "this is a line of a log; give the file that holds only the candidates"
        )
    matches = list(map(OPENNMT_SCORED_LINE.fullmatch, lines))
    scores = [float(match["score"]) for match in matches if match]
    if scores and len(scores) < len(lines):
        raise error_at(
            where, matches.index(None) + 1, "expected a translation, a tab and its score"
        )
    rises = [row for row, (first, second) in enumerate(pairwise(scores), 1) if second > first]
    if segments is None and rises:
        size = math.gcd(len(lines), *rises)
    elif segments and len(lines) % segments == 0 and (scores or len(lines) > segments):
        size = len(lines) // segments
    else:
        counts = (
            f"; its {len(lines)} lines are not the same number for each of {segments} segments"
            if segments
            else ""
        )
        expected = (
            "'id ||| hypothesis ||| features ||| total', or a list from fairseq, Sockeye or OpenNMT"
        )
        raise error_at(where, 1, f"expected {expected}{counts}")
    if odd := [row for row in rises if row % size]:
        raise error_at(
            where, odd[0] + 1, f"the scores are not in blocks of {size} lines, best first"
        )
    by_rank = "" if scores else ", scored by their rank"
    notice(f"{where} is read as OpenNMT's list, with {size} lines for each segment{by_rank}")
    texts = [
        match["translation"] if match else line for match, line in zip(matches, lines, strict=True)
    ]
    return [
        (row + 1, row // size, text, scores[row] if scores else -float(row % size))
        for row, text in enumerate(texts)
    ]
