"""What decoders print beside their translations: fairseq, Sockeye, OpenNMT, Marian and Moses."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mttune.corpus.formats.table import ABSENT, Table
from mttune.errors import error_at

_LINES_SAMPLED = 200
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf)"
_ALIGNMENT = r"\d+-\d+(?: \d+-\d+)*"

_FAIRSEQ_LINE = re.compile(r"(?P<kind>[STHD])-(?P<id>\d{1,15})(?:\t(?P<rest>.*))?")
_SCORE_AND_TEXT = re.compile(rf"(?P<score>{_NUMBER})(?:\t(?P<text>.*))?")
_FAIRSEQ_HYPOTHESIS = re.compile(rf"[HD]-\d+\t{_NUMBER}(?:\t|$)")
_OPENNMT_LOG_LINE = re.compile(r"(?P<kind>PRED|GOLD) (?P<id>\d{1,15}): ?(?P<text>.*)")
_OPENNMT_KINDS = {"PRED": "H", "GOLD": "T"}
_NBEST_LINE = re.compile(
    rf"\s*(?P<id>\d{{1,15}}) ?\|\|\|(?P<text>.*?)\|\|\|.*{_NUMBER}\s*(?:\|\|\|.*)?"
)
_ATTENTION_ROW = re.compile(r"(?:[01]\.\d+ ?)*+")
SEGMENTATION_MARK = re.compile(r" ?\|\d+-\d+(?:,[^|]*)?\|")

OPENNMT_SCORED_LINE = re.compile(
    r"(?P<translation>[^\t]*)\t(?P<score>-\d+\.\d+(?:e-?\d+)?|-?0\.0+)"
)
# Formats with one translation and something more on every line. The groups that `_ROLES` names
# become columns. Sockeye's pairs keep their score, so that #2 and #3 count as the file does.
_LINE_FORMATS = {
    "OpenNMT output with scores": OPENNMT_SCORED_LINE,
    "Sockeye output with scores": re.compile(r"(?:-?\d+\.\d{3,}|-?inf)\t(?P<translation>[^\t]*)"),
    "Sockeye pairs with scores": re.compile(
        r"(?P<cost>-?\d+\.\d{3,}|-?inf)\t(?P<source>[^\t]*)\t(?P<translation>[^\t]*)"
    ),
    "Sockeye benchmark": re.compile(
        r"input=(?P<source>[^\t]*)\toutput=(?P<translation>[^\t]*)\tinput_tokens=\d+\t.*"
    ),
    "Sockeye output with alignments": re.compile(rf"(?P<translation>[^\t]*)\t{_ALIGNMENT}|\t"),
    "output with alignments or word scores": re.compile(
        rf"(?P<translation>.*?) ?\|\|\| ?(?:{_ALIGNMENT}|WordScores=.*|[\d.e-]+,[\d.e, -]+|)"
        r"(?: ?\|\|\|.*)? *"
    ),
}
_ROLES = {"cost": "model score", "source": "source", "translation": "hypothesis"}


class LogLine(NamedTuple):
    """A line of a decoder's output that says which segment it belongs to."""

    line: int
    kind: str  # as in fairseq: S source, T reference, H hypothesis, D detokenised hypothesis
    id: int
    score: str | None
    text: str


def read_decoder_output(lines: Sequence[str], where: str) -> Table | None:
    """Return the translations that a decoder printed, or None for plain text.

    Of an n-best list, each segment's first candidate is its translation.
    """
    if is_fairseq(lines):
        return _table_by_id(list(fairseq_lines(lines, where)), where, "fairseq output")
    if any(line.startswith("PRED SCORE: ") for line in lines[:_LINES_SAMPLED]):
        return _read_opennmt_log(lines, where)
    first = next((line for line in lines if line), "")
    if "|" not in first and "\t" not in first:
        return None
    return (
        _read_nbest(lines, where)
        or _read_line_format(lines, where)
        or _read_marked_words(lines, where)
    )


def is_fairseq(lines: Sequence[str]) -> bool:
    """Return whether over a tenth of the first lines, apart from its log, are fairseq's hypotheses."""
    sample = [line for line in lines[:_LINES_SAMPLED] if "| INFO |" not in line]
    hypotheses = [line for line in sample if _FAIRSEQ_HYPOTHESIS.match(line)]
    return 10 * len(hypotheses) > len(sample)


def fairseq_lines(lines: Sequence[str], where: str) -> Iterator[LogLine]:
    """Yield the sources, references and hypotheses that `fairseq-generate` printed."""
    for number, line in enumerate(lines, 1):
        found = _FAIRSEQ_LINE.fullmatch(line)
        if found is None:
            continue
        text = found["rest"] or ""
        score = None
        if found["kind"] in "HD":
            scored = _SCORE_AND_TEXT.fullmatch(text)
            if scored is None:
                raise error_at(where, number, "expected a score and a translation after the id")
            score = scored["score"]
            text = scored["text"] or ""
        yield LogLine(number, found["kind"], int(found["id"]), score, text)


def _read_opennmt_log(lines: Sequence[str], where: str) -> Table | None:
    log = []
    for number, line in enumerate(lines, 1):
        if found := _OPENNMT_LOG_LINE.fullmatch(line):
            kind = _OPENNMT_KINDS[found["kind"]]
            log.append(LogLine(number, kind, int(found["id"]), None, found["text"]))
    return _table_by_id(log, where, "OpenNMT log") if log else None


def _read_nbest(lines: Sequence[str], where: str) -> Table | None:
    """Read `id ||| text ||| scores`. Sockeye may print a matrix of attention below each line."""
    candidates = []
    for number, line in enumerate(lines, 1):
        if found := _NBEST_LINE.fullmatch(line):
            text = SEGMENTATION_MARK.sub("", found["text"])
            candidates.append(LogLine(number, "H", int(found["id"]), None, text))
        elif not _ATTENTION_ROW.fullmatch(line):
            return None
    return _table_by_id(candidates, where, "n-best list")


def _read_line_format(lines: Sequence[str], where: str) -> Table | None:
    for kind, pattern in _LINE_FORMATS.items():
        if not all(pattern.fullmatch(line) for line in lines if line):
            continue
        matches = list(map(pattern.fullmatch, lines))
        columns = []
        for name in filter(_ROLES.__contains__, pattern.groupindex):
            cells = [match.groupdict("")[name] if match else "" for match in matches]
            columns.append((_ROLES[name], name, cells))
        return Table.of_columns(where, kind, range(1, len(lines) + 1), columns)
    return None


def _read_marked_words(lines: Sequence[str], where: str) -> Table | None:
    """Read translations with Moses's phrase marks, or with factors after every word."""
    if has_segmentation_marks(lines):
        kind = "Moses output with phrase marks"
        cells = [SEGMENTATION_MARK.sub("", line) for line in lines]
    elif _has_factors(lines):
        kind = "output with factors"
        cells = [re.sub(r"\|\S+", "", line) for line in lines]
    else:
        return None
    columns = [("hypothesis", "translation", cells)]
    return Table.of_columns(where, kind, range(1, len(lines) + 1), columns)


def has_segmentation_marks(texts: Sequence[str]) -> bool:
    """Return whether every translation ends in the source span of its last phrase, as `|3-5|`."""
    if not any(texts):
        return False
    return all(
        text.rstrip().endswith("|") and SEGMENTATION_MARK.search(text) for text in texts if text
    )


def _has_factors(lines: Sequence[str]) -> bool:
    """Return whether there are sentences, all of words such as `house|NN`."""
    words = (word for line in lines for word in line.split())
    return all("|" in word[1:-1] for word in words) and any(" " in line.strip() for line in lines)


def _table_by_id(log: Sequence[LogLine], where: str, kind: str) -> Table:
    """Return a row for each id, in order, from the first line of each kind that has that id."""
    by_kind: dict[str, dict[int, LogLine]] = {letter: {} for letter in "STHD"}
    for entry in log:
        by_kind[entry.kind].setdefault(entry.id, entry)
    outputs = by_kind["D"] or by_kind["H"]
    if untranslated := [entry for entry in log if entry.id not in outputs]:
        first = min(untranslated, key=lambda entry: entry.id)
        cause = f"segment {first.id} has no translation; is the file cut off?"
        raise error_at(where, first.line, cause)

    ids = sorted(outputs)

    def texts(entries: dict[int, LogLine]) -> list[str]:
        return [entries[segment].text if segment in entries else ABSENT for segment in ids]

    columns = [
        ("source", "source", texts(by_kind["S"])),
        ("hypothesis", "translation", texts(outputs)),
        ("reference", "reference", texts(by_kind["T"])),
        ("line", "id", list(map(str, ids))),
    ]
    return Table.of_columns(where, kind, [outputs[segment].line for segment in ids], columns)
