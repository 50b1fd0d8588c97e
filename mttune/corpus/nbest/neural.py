"""Convert the n-best lists of fairseq, Sockeye and OpenNMT to Moses's format, for `reader.py`.

These toolkits give each candidate a single score, where Moses gives several features. Tuning one
weight cannot change a ranking, so each candidate also gets its length in words as a feature.

Throughout, `where` is the file's name for messages, and line numbers count from 1.
"""

import ast
import json
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from mttune.corpus.formats.decoders import OPENNMT_SCORED_LINE, fairseq_lines, is_fairseq
from mttune.corpus.formats.records import looks_like_json
from mttune.errors import InputError, error_at
from mttune.support.messages import notice

_SAMPLE_LINES = 50  # lines that are examined to tell Moses's format, JSON and plain text apart
_LOG_SAMPLE_LINES = 200  # lines that are searched for a sign of OpenNMT's log

# A candidate in OpenNMT's log: its score and its tokens, as in `[-1.2345] ['the', 'house']`.
_LOGGED_CANDIDATE = re.compile(r"\[(?P<score>-?\d+\.\d+)\] (?P<tokens>.*)")
# A timestamp, and then a bracketed tag or a log level: `[2025-03-02 08:15:00] [config] ...`, or
# `2025-03-02 08:15:00 | INFO | ...`.
_LOG_LINE = re.compile(r"\[?\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\S*?(\] \[|\W+(INFO|DEBUG|WARNING)\b)")

# A candidate's line number, segment id, text and score. A higher score is better.
_Candidate: TypeAlias = tuple[int, int, str, float]


def is_neural_list(lines: Sequence[str]) -> bool:
    """Return whether a file's first lines are fairseq's output, JSON, or text without `|||`.

    Such a file is not in Moses's format, and must go through `as_moses_lines`.
    """
    sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
    if not sample:
        return False
    if is_fairseq(lines) or looks_like_json("\n".join(sample)):
        return True
    return not any("|||" in line for line in sample)


def as_moses_lines(
    lines: Sequence[str], where: str, segments: int | None
) -> tuple[list[str], list[int]]:
    """Return a line in Moses's format for each candidate, and each one's original line number.

    `segments` is the number of segments, if it is known. OpenNMT's plain list has no ids, so it may
    need that.
    """
    if is_fairseq(lines):
        candidates = _read_fairseq(lines, where)
    elif looks_like_json("\n".join(lines[:_SAMPLE_LINES])):
        candidates = _read_sockeye(lines, where)
    elif any(line.startswith("PRED SCORE: ") for line in lines[:_LOG_SAMPLE_LINES]):
        candidates = _read_opennmt_log(lines, where)
    else:
        candidates = _read_opennmt_list(lines, where, segments)

    moses_lines = []
    line_numbers = []
    for line_number, segment, text, score in candidates:
        hypothesis = " ".join(text.splitlines())
        features = f"score= {score!r} length= {len(text.split())}"
        moses_lines.append(f"{segment} ||| {hypothesis} ||| {features} ||| {score!r}")
        line_numbers.append(line_number)
    return moses_lines, line_numbers


def _read_fairseq(lines: Sequence[str], where: str) -> list[_Candidate]:
    """Read fairseq's detokenised `D-` lines, or its `H-` lines if it printed no `D-` line."""
    # Each entry has its line number, its letter (`kind`), and its segment's id.
    entries = list(fairseq_lines(lines, where))
    kind = "D" if any(entry.kind == "D" for entry in entries) else "H"
    return [
        (entry.line, entry.id, entry.text, float(entry.score or 0))
        for entry in entries
        if entry.kind == kind
    ]


def _read_sockeye(lines: Sequence[str], where: str) -> list[_Candidate]:
    """Read Sockeye's JSON Lines, which have one record for each segment.

    Its scores are negative log probabilities, so they are negated.
    """
    candidates = []
    records = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for segment, (line_number, line) in enumerate(records):
        try:
            record = json.loads(line)
            texts = record.get("translations") or [record["translation"]]
            scores = record.get("scores") or [record["score"]]
            for text, score in zip(texts, scores, strict=True):
                if not isinstance(text, str):
                    raise TypeError
                cost = float(score[0] if isinstance(score, list) else score)
                candidates.append((line_number, segment, text, -cost))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
            cause = 'expected Sockeye\'s {"translations": [...], "scores": [...]}'
            raise error_at(where, line_number, cause) from None
    return candidates


def _read_opennmt_log(lines: Sequence[str], where: str) -> list[_Candidate]:
    """Read the candidates that OpenNMT's log lists after each segment's `PRED 1: ...` line."""
    candidates = []
    segment = -1
    for line_number, line in enumerate(lines, 1):
        # The log's own numbers start again in each shard, so the segments are counted instead.
        if re.match(r"PRED \d+:", line):
            segment += 1
        match = _LOGGED_CANDIDATE.fullmatch(line)
        if match is None:
            continue
        try:
            text = " ".join(ast.literal_eval(match["tokens"]))
            candidates.append((line_number, segment, text, float(match["score"])))
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            raise error_at(where, line_number, "expected a score and a list of tokens") from None
    if not candidates:
        raise InputError(
            f"{where} is OpenNMT's log, with one translation for each segment; decode with -n_best"
        )
    return candidates


def _read_opennmt_list(lines: Sequence[str], where: str, segments: int | None) -> list[_Candidate]:
    """Read OpenNMT's plain list, which has the same number of lines for each segment, best first.

    Either every line ends in a tab and a score, or none does. Without scores, a segment's
    candidates are given the scores 0, -1, -2 and so on.
    """
    for line_number, line in enumerate(lines, 1):
        if _LOG_LINE.match(line):
            cause = "this is a line of a log; give the file that holds only the candidates"
            raise error_at(where, line_number, cause)

    matches = list(map(OPENNMT_SCORED_LINE.fullmatch, lines))
    scores = [float(match["score"]) for match in matches if match]
    if scores and len(scores) < len(lines):
        cause = "expected a translation, a tab and its score"
        raise error_at(where, matches.index(None) + 1, cause)

    list_size = _lines_per_segment(len(lines), scores, segments, where)
    by_rank = "" if scores else ", scored by their rank"
    notice(f"{where} is read as OpenNMT's list, with {list_size} lines for each segment{by_rank}")

    candidates = []
    for row, (line, match) in enumerate(zip(lines, matches, strict=True)):
        segment, rank = divmod(row, list_size)
        if match:
            candidates.append((row + 1, segment, match["translation"], scores[row]))
        else:
            candidates.append((row + 1, segment, line, -float(rank)))
    return candidates


def _lines_per_segment(
    line_count: int, scores: Sequence[float], segments: int | None, where: str
) -> int:
    """Return how many lines each segment has in OpenNMT's plain list, or raise InputError.

    `scores` is empty if the list has none. A segment's scores never rise, so a line whose score is
    above the previous line's must start a segment. That gives the answer if `segments` is None.
    """
    rising_rows = [
        row for row, (previous, score) in enumerate(pairwise(scores), 1) if score > previous
    ]
    if segments is None and rising_rows:
        list_size = math.gcd(line_count, *rising_rows)
    elif segments and line_count % segments == 0 and (scores or line_count > segments):
        # One line for each segment, without scores, would be plain output and not an n-best list.
        list_size = line_count // segments
    else:
        cause = (
            "expected 'id ||| hypothesis ||| features ||| total',"
            " or a list from fairseq, Sockeye or OpenNMT"
        )
        if segments:
            cause += (
                f"; its {line_count} lines do not form an equal n-best list"
                f" for each of {segments} segments"
            )
        raise error_at(where, 1, cause)

    for row in rising_rows:
        if row % list_size != 0:
            cause = f"the scores are not in blocks of {list_size} lines, best first"
            raise error_at(where, row + 1, cause)
    return list_size
