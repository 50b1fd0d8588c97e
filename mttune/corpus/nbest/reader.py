"""Read n-best files, and group their candidates by segment.

`read_nbest` gives an `NBestFile`, with a row for each candidate in the file's order.
`group_by_segment` checks the ids of one or more such files against the number of segments, and
gives `NBest` lists.

A file is read in blocks of lines. The scanner in `scan.py` reads most lines, and the general parser
in `line.py` reads the rest. A *label* names one or more feature values, as `TM0` does in
`TM0= -0.5 -3.9`.

A `LineBlock` holds consecutive lines as bytes, and its `nonblank_rows` are the indexes of those
that are candidates. An `NBestLayout` says which optional columns (alignments, a total) the lines
have.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from mttune.corpus.formats.decoders import SEGMENTATION_MARK, has_segmentation_marks
from mttune.corpus.limits import (
    MAX_SEGMENT_WORDS,
    feature_excess,
    line_count_excess,
    segment_excess,
)
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.nbest.line import (
    NBestLayout,
    NBestLine,
    count_labels,
    feature_names,
    find_layout,
    line_template,
    parse_line,
)
from mttune.corpus.nbest.neural import as_moses_lines, is_neural_list
from mttune.corpus.nbest.scan import PADDING, LineBlock
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import display_name, iter_text_blocks
from mttune.errors import InputError, error_at
from mttune.support.arrays import Floats, Ints, starts_of
from mttune.support.files import PathLike, lines_to_text
from mttune.support.messages import notice

_SAMPLE_LINES = 200  # lines that are examined to recognise a file's format and layout
_DEFAULT_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class NBestFile:
    """The candidates of one file, with a row for each, in the file's order."""

    where: str  # the file's name, for messages
    line_numbers: Ints  # the line number of each row, counted from 1
    ids: Ints  # each row's segment id, as the file gives it
    hypotheses: list[str]
    labels: dict[str, int]  # how many values each label has, in the order of the feature columns
    features: Floats  # (rows, features)
    totals: Floats  # the decoder's score for each row

    def group_by_segment(self, first_id: int, segments: int) -> NBest:
        """Return the n-best lists of `segments` segments, whose ids count from `first_id`.

        A segment's candidates keep their order. A segment that this file lacks has no rows.
        """
        names: list[str] = []
        for label, count in self.labels.items():
            names += feature_names(label, count)
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{self.where}: two features are both called {repeated}")

        order = np.argsort(self.ids, kind="stable")
        is_already_sorted = (order[1:] > order[:-1]).all()
        if is_already_sorted:
            hypotheses = list(self.hypotheses)
        else:
            hypotheses = [self.hypotheses[row] for row in order]
        return NBest(
            hypotheses=hypotheses,
            starts=starts_of(np.bincount(self.ids - first_id, minlength=segments)),
            feature_names=tuple(names),
            features=self.features[order],
            totals=self.totals[order],
        )


def read_nbest(
    path: PathLike,
    options: ReadOptions = _DEFAULT_OPTIONS,
    interned: dict[str, str] | None = None,
    segments: int | None = None,
) -> NBestFile:
    """Read an n-best file in any known format. `parse_nbest` explains the last two arguments."""
    blocks = iter_text_blocks(path, options.encoding)
    normalise = not options.raw_text
    return parse_nbest(blocks, display_name(path), interned, segments, normalise)


def parse_nbest(
    blocks: Iterable[str],
    where: str,
    interned: dict[str, str] | None = None,
    segments: int | None = None,
    normalise: bool = False,
) -> NBestFile:
    """Parse an n-best list that is given as blocks of whole lines, each line with its newline.

    where: the list's name, for messages.
    interned: maps each hypothesis to itself, and is added to. Lists that share this dictionary keep
        only one copy of each distinct hypothesis in memory.
    segments: how many segments the list should cover. Only a format without ids needs it.
    normalise: whether to convert the text to Unicode's composed form (NFC).
    """
    parser = _BlockParser(where, {} if interned is None else interned)
    line_blocks = (LineBlock(text, normalise) for text in blocks if text)
    first_block = next(line_blocks, LineBlock("", normalise))
    all_blocks = chain([first_block], line_blocks)

    sample = [first_block.line(row) for row in range(min(first_block.line_count, _SAMPLE_LINES))]
    if is_neural_list(sample):
        # fairseq's, Sockeye's and OpenNMT's lists are first converted to Moses's format.
        lines = _all_lines(all_blocks, where)
        moses_lines, line_numbers = as_moses_lines(lines, where, segments)
        block = LineBlock(lines_to_text(moses_lines), normalise=False)
        parser.add_block(block, np.array(line_numbers, np.int64))
    else:
        first_line_number = 1
        for block in all_blocks:
            parser.add_block(block, first_line_number + block.nonblank_rows)
            first_line_number += block.line_count
    return parser.finish()


def _all_lines(blocks: Iterable[LineBlock], where: str) -> list[str]:
    """Return every line of a list that cannot be streamed, or raise InputError if it has too many.

    The lines are counted before any of them is made into a string.
    """
    counted_blocks = []
    line_count = 0
    for block in blocks:
        counted_blocks.append(block)
        line_count += block.line_count
        if cause := line_count_excess(line_count):
            raise InputError(f"{where}: {cause}")
    return [block.line(row) for block in counted_blocks for row in range(block.line_count)]


def group_by_segment(files: Sequence[NBestFile], segments: int | None, against: str) -> list[NBest]:
    """Group each file's candidates by segment.

    Raise InputError unless the files together have candidates for every segment, and for no others.
    Ids count from 0, unless they run from 1 to the number of segments.

    segments: the number of segments, or None to take the number of distinct ids.
    against: for messages, the name of the text that has so many segments.
    """
    ids = np.unique(np.concatenate([file.ids for file in files]))
    if segments is None:
        segments = len(ids)
    first_id = 1 if ids[0] == 1 and ids[-1] == segments else 0

    for file in files:
        rows_past_end = np.flatnonzero(file.ids >= first_id + segments)
        if len(rows_past_end):
            row = rows_past_end[0]
            cause = (
                f"id {file.ids[row]} has no segment:"
                f" {against} has {segments}, the lists have {len(ids)}"
            )
            raise error_at(file.where, int(file.line_numbers[row]), cause)

    where = ", ".join(file.where for file in files)
    if len(ids) < segments:
        missing_ids = np.setdiff1d(np.arange(first_id, first_id + segments), ids)
        raise InputError(
            f"{where}: no candidate has id {missing_ids[0]}:"
            f" the lists cover {len(ids)} segments, {against} has {segments}"
        )
    if first_id == 1:
        notice(f"{where}: ids run from 1 to {segments}, so id 1 is taken as the first segment")
    return [file.group_by_segment(first_id, segments) for file in files]


class _ParsedBlock(NamedTuple):
    """The arrays of one block, with a row for each candidate."""

    line_numbers: Ints
    ids: Ints
    features: Floats  # has columns only for the labels that were seen by the end of this block
    totals: Floats


class _BlockParser:
    """Builds an `NBestFile` from successive blocks of lines in Moses's format.

    Lines may have different labels. A label gets its feature columns when it is first seen, and its
    values are 0 on the lines that lack it.
    """

    def __init__(self, where: str, interned: dict[str, str]) -> None:
        """`where` names the list in messages. `interned` holds one copy of each hypothesis."""
        self._where = where
        self._interned = interned
        self._layout: NBestLayout | None = None  # found from the first block that is not blank
        self._label_columns: dict[str, range] = {}
        self._feature_count = 0
        self._hypotheses: list[str] = []
        self._blocks: list[_ParsedBlock] = []

    def add_block(self, block: LineBlock, line_numbers: Ints) -> None:
        """Parse and store a block. `line_numbers` has an entry for each line that is not blank."""
        if not len(line_numbers):
            return
        if self._layout is None:
            sample = [block.line(row) for row in block.nonblank_rows[:_SAMPLE_LINES]]
            self._layout = find_layout(sample)

        parsed, hypotheses = self._parse_block(block, line_numbers, self._layout)
        self._check_lengths(hypotheses, line_numbers)
        if has_segmentation_marks(hypotheses):
            notice(
                f"{self._where}: Moses's segmentation marks, such as |0-3|,"
                " are taken out of the translations"
            )
            hypotheses = [SEGMENTATION_MARK.sub("", text).strip(PADDING) for text in hypotheses]

        # `setdefault(text, text)` returns the copy of a text that was stored first.
        self._hypotheses += map(self._interned.setdefault, hypotheses, hypotheses)
        self._blocks.append(parsed)

    def finish(self) -> NBestFile:
        """Join the blocks that were added, or raise InputError if they had no candidates."""
        if not self._blocks:
            raise InputError(f"{self._where} is empty")
        features = np.vstack([self._pad_columns(block.features) for block in self._blocks])
        return NBestFile(
            where=self._where,
            line_numbers=np.concatenate([block.line_numbers for block in self._blocks]),
            ids=np.concatenate([block.ids for block in self._blocks]),
            hypotheses=self._hypotheses,
            labels={label: len(columns) for label, columns in self._label_columns.items()},
            features=features,
            totals=np.concatenate([block.totals for block in self._blocks]),
        )

    def _pad_columns(self, features: Floats) -> Floats:
        """Return a block's features with columns of zeros for the labels that appeared later."""
        return np.pad(features, ((0, 0), (0, self._feature_count - features.shape[1])))

    def _parse_block(
        self, block: LineBlock, line_numbers: Ints, layout: NBestLayout
    ) -> tuple[_ParsedBlock, list[str]]:
        """Return a block's arrays and its hypotheses.

        Lines with the same labels as the block's first line are scanned together. The others are
        parsed one at a time.
        """
        count = len(line_numbers)
        first_text = block.line(block.nonblank_rows[0])
        first_line, scanned_columns = self._parse_line(
            first_text, int(line_numbers[0]), layout, count
        )
        # The template is that line's features and total, with a placeholder for each number.
        # `matched` says which lines fit it, and `numbers` has their values, with any total last.
        template = line_template(first_text, layout)
        matched, ids, hypotheses, numbers = block.scan(template, layout.alignment_columns)
        if count_labels(template) > len(first_line.features):
            # A label is repeated, so the scanned values may not be in the order of their columns.
            matched[:] = False

        # These lines may add labels, so they are parsed before the feature table is allocated.
        unmatched = {}
        for row in np.flatnonzero(~matched).tolist():
            text = block.line(block.nonblank_rows[row])
            unmatched[row] = self._parse_line(text, int(line_numbers[row]), layout, count)

        features = np.zeros((count, self._feature_count))
        # Multiplying by the mask clears any values that were scanned from unmatched lines.
        features[:, scanned_columns] = numbers[:, : len(scanned_columns)] * matched[:, None]
        # The totals are copied, since a view would keep all of `numbers` in memory.
        totals = numbers[:, -1].copy() if layout.has_total else np.zeros(count)
        for row, (line, columns) in unmatched.items():
            ids[row] = line.id
            hypotheses[row] = line.hypothesis
            totals[row] = line.total
            features[row, columns] = list(chain.from_iterable(line.features.values()))
        return _ParsedBlock(line_numbers, ids, features, totals), hypotheses

    def _parse_line(
        self, text: str, line_number: int, layout: NBestLayout, block_rows: int
    ) -> tuple[NBestLine, list[int]]:
        """Parse a line, and return it with the feature column of each of its values.

        New labels are given new columns. Raise InputError if the feature table would then be too
        large, counting the `block_rows` candidates of the current block.
        """
        try:
            line = parse_line(text, layout)
        except InputError as error:
            raise error_at(self._where, line_number, str(error)) from None

        columns: list[int] = []
        for label, values in line.features.items():
            if label not in self._label_columns:
                first_column = self._feature_count
                self._feature_count += len(values)
                self._label_columns[label] = range(first_column, self._feature_count)
            label_columns = self._label_columns[label]
            if len(label_columns) != len(values):
                cause = (
                    f"{label} has {len(values)} values here,"
                    f" but {len(label_columns)} on earlier lines"
                )
                raise error_at(self._where, line_number, cause)
            columns += label_columns

        if excess := feature_excess(len(self._hypotheses) + block_rows, self._feature_count):
            raise error_at(self._where, line_number, excess)
        return line, columns

    def _check_lengths(self, hypotheses: list[str], line_numbers: Ints) -> None:
        """Raise InputError if a hypothesis exceeds the limits on a segment's length."""
        # A word and its space take two characters, so shorter texts cannot exceed the limits.
        if max(map(len, hypotheses)) <= 2 * MAX_SEGMENT_WORDS:
            return
        for line_number, text in zip(line_numbers.tolist(), hypotheses, strict=True):
            if cause := segment_excess(text):
                raise error_at(self._where, line_number, cause)
