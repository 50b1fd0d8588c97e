"""The n-best lists of fairseq, Sockeye and OpenNMT, as lines in Moses's format.

They give one score for each candidate, and one weight cannot be tuned. So each also gets its length as a feature.
"""

import json
import math
from collections.abc import Sequence
from itertools import pairwise

from mttune.corpus.formats.decoders import SCORED_LINES, fairseq_lines, is_fairseq
from mttune.corpus.formats.records import looks_like_json
from mttune.errors import error_at
from mttune.support.messages import notice

# A line number in the file, a segment's id, a translation and its score, with higher as better.
Scored = tuple[int, int, str, float]


def is_neural_list(lines: Sequence[str]) -> bool:
    sample = [line for line in lines[:50] if line.strip()]
    return bool(sample) and (
        is_fairseq(lines) or looks_like_json("\n".join(sample)) or not any("|||" in line for line in sample)
    )


def as_moses_lines(lines: Sequence[str], where: str, segments: int | None) -> tuple[list[str], list[int]]:
    """The candidates, and the line of the file that each is from."""
    if is_fairseq(lines):
        printed = list(fairseq_lines(lines, where))
        kind = "D" if any(each.kind == "D" for each in printed) else "H"
        scored = [(each.line, each.id, each.text, float(each.score or 0)) for each in printed if each.kind == kind]
    elif looks_like_json("\n".join(lines[:50])):
        scored = _sockeye(lines, where)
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
    for segment, (number, line) in enumerate((number, line) for number, line in enumerate(lines, 1) if line.strip()):
        try:
            record = json.loads(line)
            texts = record.get("translations") or [record["translation"]]
            scores = record.get("scores") or [record["score"]]
            for text, score in zip(texts, scores, strict=True):
                scored.append((number, segment, text + "", -float(score[0] if isinstance(score, list) else score)))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
            raise error_at(where, number, 'expected Sockeye\'s {"translations": [...], "scores": [...]}') from None
    return scored


def _in_blocks(lines: Sequence[str], where: str, segments: int | None) -> list[Scored]:
    """OpenNMT writes the same number of lines for each segment, best first, with or without a score after a tab."""
    matches = list(map(SCORED_LINES["OpenNMT output with scores"].fullmatch, lines))
    scores = [float(match["score"]) for match in matches if match]
    if scores and len(scores) < len(lines):
        raise error_at(where, matches.index(None) + 1, "expected a translation, a tab and its score")
    rises = [row for row, (first, second) in enumerate(pairwise(scores), 1) if second > first]
    if segments is None and rises:
        size = math.gcd(len(lines), *rises)
    elif segments and len(lines) % segments == 0 and (scores or len(lines) > segments):
        size = len(lines) // segments
    else:
        counts = f"; its {len(lines)} lines are not the same number for each of {segments} segments" if segments else ""
        raise error_at(
            where,
            1,
            f"expected 'id ||| hypothesis ||| features ||| total', or a list from fairseq, Sockeye or OpenNMT{counts}",
        )
    if odd := [row for row in rises if row % size]:
        raise error_at(where, odd[0] + 1, f"the scores are not in blocks of {size} lines, best first")
    notice(
        f"{where} is read as OpenNMT's list, with {size} lines for each segment"
        + ", scored by their rank" * (not scores)
    )
    texts = [match["text"] if match else line for match, line in zip(matches, lines, strict=True)]
    return [
        (row + 1, row // size, text, scores[row] if scores else -float(row % size)) for row, text in enumerate(texts)
    ]
