"""Reading Moses phrase tables, whose lines are `source ||| target ||| probabilities`."""

import math
import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mttune.corpus.limits import MAX_FEATURES
from mttune.corpus.text import display_name, iter_lines
from mttune.corpus.tokens import spaced_words
from mttune.errors import InputError, error_at
from mttune.support.arrays import Floats, Ints, starts_of
from mttune.support.files import PathLike

_SEPARATOR = re.compile(r"(?<!\S)\|\|\|(?!\S)")
_LOWEST_SCORE = -100.0  # Moses's logarithm of 0


@dataclass(frozen=True, eq=False)
class PhraseTable:
    """Phrase pairs, one in each row, grouped by source phrase."""

    numbers: dict[str, int]  # maps each source phrase to its index `i`
    starts: Ints  # source phrase `i` has the rows `starts[i]:starts[i + 1]`
    targets: list[str]  # the target phrase of each row
    scores: Floats  # (rows, scores), as natural logarithms


def read_phrase_table(path: PathLike) -> PhraseTable:
    """Read a phrase table. Any columns after the probabilities are ignored."""
    where = display_name(path)
    by_source: dict[str, list[tuple[str, list[float]]]] = {}  # target phrases, with their scores
    width = 0  # the number of scores on the first line
    for number, line in enumerate(iter_lines(path), 1):
        if not line.strip():
            continue
        columns = _SEPARATOR.split(line, maxsplit=3)
        source = columns[0].split()
        scores = columns[2].split() if len(columns) > 2 else []
        if not source or not scores:
            raise error_at(where, number, "expected 'source ||| target ||| probabilities'")
        width = width or len(scores)
        if len(scores) > MAX_FEATURES:
            raise error_at(where, number, f"{len(scores):,} scores; the limit is {MAX_FEATURES:,}")
        if len(scores) != width:
            raise error_at(where, number, f"{len(scores)} scores, but earlier lines have {width}")
        target = " ".join(spaced_words(columns[1]))  # keeps no-break spaces inside words
        log_scores = [_log_probability(score, where, number) for score in scores]
        by_source.setdefault(" ".join(source), []).append((target, log_scores))
    if not by_source:
        raise InputError(f"{where}: the phrase table is empty")

    rows = list(chain.from_iterable(by_source.values()))
    return PhraseTable(
        numbers={source: number for number, source in enumerate(by_source)},
        starts=starts_of(map(len, by_source.values())),
        targets=[target for target, _ in rows],
        scores=np.array([scores for _, scores in rows]),
    )


def _log_probability(text: str, where: str, line: int) -> float:
    """Parse a probability and return its natural logarithm, floored at `_LOWEST_SCORE`.

    `where` and `line` locate it for the error. A value above 1 is accepted.
    """
    try:
        probability = float(text)
    except ValueError:
        probability = math.nan
    if not 0 <= probability < math.inf:
        hint = "; scores must not be logarithms" if probability < 0 else ""
        raise error_at(where, line, f"expected a probability such as 0.25, not {text[:40]!r}{hint}")
    return max(math.log(probability), _LOWEST_SCORE) if probability else _LOWEST_SCORE
