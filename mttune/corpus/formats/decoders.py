"""Extract the translations from what fairseq, Sockeye, OpenNMT, Marian and Moses print.

These decoders add ids, scores, alignments or log messages to their output. Each reader here returns
a table whose columns have roles, such as "hypothesis", or None if the format is not its own.

`Table.from_columns` takes each column's role (what it holds), name and cells. ABSENT marks a cell
that the file does not have, and a column of only such cells is left out. The role "line" is for the
numbers that a decoder gives to its input lines. `where` is the file's name, for messages.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mttune.corpus.formats.table import ABSENT, Table
from mttune.errors import error_at

_LINES_SAMPLED = 200  # to recognise a log by
# `-0.52`, `3e-05` or `-inf`.
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf)"
# Pairs of word positions: `0-0 1-2 2-1`.
_ALIGNMENT = r"\d+-\d+(?: \d+-\d+)*"

# `S-12<tab>Das Haus`, or `H-12<tab>-0.52<tab>The house`.
_FAIRSEQ_LINE = re.compile(r"(?P<kind>[STHD])-(?P<id>\d{1,15})(?:\t(?P<rest>.*))?")
# What follows the id in the second of those: `-0.52<tab>The house`.
_SCORE_AND_TEXT = re.compile(rf"(?P<score>{_NUMBER})(?:\t(?P<text>.*))?")
# The start of a hypothesis: `H-12<tab>-0.52`.
_FAIRSEQ_HYPOTHESIS = re.compile(rf"[HD]-\d+\t{_NUMBER}(?:\t|$)")
# `PRED 12: The house`.
_OPENNMT_LOG_LINE = re.compile(r"(?P<kind>PRED|GOLD) (?P<id>\d{1,15}): ?(?P<text>.*)")
# fairseq's letters for the same kinds of line.
_OPENNMT_KINDS = {"PRED": "H", "GOLD": "T"}
# `12 ||| the house ||| LM0= -9.1 ||| -0.52`, perhaps with further fields.
_NBEST_LINE = re.compile(
    rf"\s*(?P<id>\d{{1,15}}) ?\|\|\|(?P<text>.*?)\|\|\|.*{_NUMBER}\s*(?:\|\|\|.*)?"
)
# `0.91 0.05 0.04`, or an empty line.
_ATTENTION_ROW = re.compile(r"(?:[01]\.\d+ ?)*+")
# The source span that Moses can print after each phrase: `|0-3|`, or `|0-3,wa=0-0|`.
SEGMENTATION_MARK = re.compile(r" ?\|\d+-\d+(?:,[^|]*)?\|")

# `The house<tab>-0.52`. The score is a log-probability, so it is never positive.
OPENNMT_SCORED_LINE = re.compile(
    r"(?P<translation>[^\t]*)\t(?P<score>-\d+\.\d+(?:e-?\d+)?|-?0\.0+)"
)
# Formats in which every line has one translation and something more. The groups in
# `_ROLES_BY_GROUP` become columns. Sockeye's pairs keep their score, so that FILE#2 and FILE#3
# number the columns as the file does.
_LINE_FORMATS = {
    "OpenNMT output with scores": OPENNMT_SCORED_LINE,
    # `0.523<tab>The house`
    "Sockeye output with scores": re.compile(r"(?:-?\d+\.\d{3,}|-?inf)\t(?P<translation>[^\t]*)"),
    # `0.523<tab>Das Haus<tab>The house`
    "Sockeye pairs with scores": re.compile(
        r"(?P<cost>-?\d+\.\d{3,}|-?inf)\t(?P<source>[^\t]*)\t(?P<translation>[^\t]*)"
    ),
    # `input=Das Haus<tab>output=The house<tab>input_tokens=2<tab>...`
    "Sockeye benchmark": re.compile(
        r"input=(?P<source>[^\t]*)\toutput=(?P<translation>[^\t]*)\tinput_tokens=\d+\t.*"
    ),
    # `The house<tab>0-0 1-1`, or a tab alone for an empty translation
    "Sockeye output with alignments": re.compile(rf"(?P<translation>[^\t]*)\t{_ALIGNMENT}|\t"),
    # `The house ||| 0-0 1-1`, `... ||| WordScores= -0.1 -0.4` or `... ||| 0.9,0.1 0.2,0.8`
    "output with alignments or word scores": re.compile(
        rf"(?P<translation>.*?) ?\|\|\| ?(?:{_ALIGNMENT}|WordScores=.*|[\d.e-]+,[\d.e, -]+|)"
        r"(?: ?\|\|\|.*)? *"
    ),
}
_ROLES_BY_GROUP = {"cost": "model score", "source": "source", "translation": "hypothesis"}


class LogLine(NamedTuple):
    """A line of a decoder's output that says which segment it belongs to."""

    line: int  # its number in the file, from 1
    kind: str  # as in fairseq: S source, T reference, H hypothesis, D detokenised hypothesis
    id: int  # the decoder's number for the segment
    score: str | None  # as printed; kept only for fairseq's hypotheses
    text: str


def read_decoder_output(lines: Sequence[str], where: str) -> Table | None:
    """Return a table of the translations that a decoder printed, or None for plain text.

    In an n-best list, each segment's first candidate is taken as its translation.
    """
    if is_fairseq(lines):
        return _table_by_id(list(fairseq_lines(lines, where)), where, "fairseq output")
    if any(line.startswith("PRED SCORE: ") for line in lines[:_LINES_SAMPLED]):
        return _read_opennmt_log(lines, where)
    first = next((line for line in lines if line), "")
    # Each of the remaining formats needs a `|` or a tab.
    if "|" not in first and "\t" not in first:
        return None
    return (
        _read_nbest(lines, where)
        or _read_fixed_line_format(lines, where)
        or _read_annotated_words(lines, where)
    )


def is_fairseq(lines: Sequence[str]) -> bool:
    """Return whether over a tenth of the first lines, logging aside, are fairseq hypotheses."""
    sample = [line for line in lines[:_LINES_SAMPLED] if "| INFO |" not in line]
    hypotheses = [line for line in sample if _FAIRSEQ_HYPOTHESIS.match(line)]
    return 10 * len(hypotheses) > len(sample)


def fairseq_lines(lines: Sequence[str], where: str) -> Iterator[LogLine]:
    """Yield the sources, references and hypotheses that `fairseq-generate` printed.

    Other lines are skipped. Raise InputError for a hypothesis without a score.
    """
    for number, line in enumerate(lines, 1):
        match = _FAIRSEQ_LINE.fullmatch(line)
        if match is None:
            continue
        text = match["rest"] or ""
        score = None
        if match["kind"] in "HD":  # a hypothesis, before or after detokenisation
            scored = _SCORE_AND_TEXT.fullmatch(text)
            if scored is None:
                raise error_at(where, number, "expected a score and a translation after the id")
            score = scored["score"]
            text = scored["text"] or ""
        yield LogLine(number, match["kind"], int(match["id"]), score, text)


def _read_opennmt_log(lines: Sequence[str], where: str) -> Table | None:
    """Return the PRED and GOLD lines of OpenNMT's log as a table, or None if it has none."""
    log = []
    for number, line in enumerate(lines, 1):
        if match := _OPENNMT_LOG_LINE.fullmatch(line):
            kind = _OPENNMT_KINDS[match["kind"]]
            log.append(LogLine(number, kind, int(match["id"]), None, match["text"]))
    return _table_by_id(log, where, "OpenNMT log") if log else None


def _read_nbest(lines: Sequence[str], where: str) -> Table | None:
    """Return the first candidate for each id in `id ||| text ||| scores` lines, or else None.

    Sockeye may print an attention matrix below each line, which is skipped.
    """
    candidates = []
    for number, line in enumerate(lines, 1):
        if match := _NBEST_LINE.fullmatch(line):
            text = SEGMENTATION_MARK.sub("", match["text"])
            candidates.append(LogLine(number, "H", int(match["id"]), None, text))
        elif not _ATTENTION_ROW.fullmatch(line):
            return None
    return _table_by_id(candidates, where, "n-best list")


def _read_fixed_line_format(lines: Sequence[str], where: str) -> Table | None:
    """Return a table by the first of `_LINE_FORMATS` that fits every non-empty line, or None.

    An empty line gives a row of empty cells.
    """
    for kind, pattern in _LINE_FORMATS.items():
        if not all(pattern.fullmatch(line) for line in lines if line):
            continue
        matches = list(map(pattern.fullmatch, lines))
        columns = []
        for group in pattern.groupindex:
            if group in _ROLES_BY_GROUP:
                cells = [(match[group] or "") if match else "" for match in matches]
                columns.append((_ROLES_BY_GROUP[group], group, cells))
        return Table.from_columns(where, kind, range(1, len(lines) + 1), columns)
    return None


def _read_annotated_words(lines: Sequence[str], where: str) -> Table | None:
    """Return the text without Moses's `|0-3|` markers or factors, or None if it has neither."""
    if has_segmentation_marks(lines):
        kind = "Moses output with phrase marks"
        cells = [SEGMENTATION_MARK.sub("", line) for line in lines]
    elif _has_factors(lines):
        kind = "output with factors"
        cells = [re.sub(r"\|\S+", "", line) for line in lines]  # `house|NN` becomes `house`
    else:
        return None
    columns = [("hypothesis", "translation", cells)]
    return Table.from_columns(where, kind, range(1, len(lines) + 1), columns)


def has_segmentation_marks(texts: Sequence[str]) -> bool:
    """Return whether every translation ends in the source span of its last phrase, as `|3-5|`."""
    if not any(texts):
        return False
    return all(
        text.rstrip().endswith("|") and SEGMENTATION_MARK.search(text) for text in texts if text
    )


def _has_factors(lines: Sequence[str]) -> bool:
    """Return whether every word has factors, as in `house|NN`, and some line has several words."""
    words = (word for line in lines for word in line.split())
    return all("|" in word[1:-1] for word in words) and any(" " in line.strip() for line in lines)


def _table_by_id(log: Sequence[LogLine], where: str, kind: str) -> Table:
    """Return a table with a row for each id, in order. `kind` is the format's name.

    A row takes the first source, hypothesis and reference with its id. Detokenised hypotheses are
    preferred. Raise InputError if an id has no hypothesis.
    """
    by_kind: dict[str, dict[int, LogLine]] = {letter: {} for letter in "STHD"}
    for entry in log:
        by_kind[entry.kind].setdefault(entry.id, entry)
    outputs = by_kind["D"] or by_kind["H"]
    untranslated = [entry for entry in log if entry.id not in outputs]
    if untranslated:
        first = min(untranslated, key=lambda entry: entry.id)
        cause = f"segment {first.id} has no translation; is the file cut off?"
        raise error_at(where, first.line, cause)

    ids = sorted(outputs)

    def texts(entries: dict[int, LogLine]) -> list[str]:
        """Return the entries' texts in the order of `ids`, with ABSENT for those missing."""
        return [entries[segment].text if segment in entries else ABSENT for segment in ids]

    columns = [
        ("source", "source", texts(by_kind["S"])),
        ("hypothesis", "translation", texts(outputs)),
        ("reference", "reference", texts(by_kind["T"])),
        ("line", "id", list(map(str, ids))),
    ]
    return Table.from_columns(where, kind, [outputs[segment].line for segment in ids], columns)
