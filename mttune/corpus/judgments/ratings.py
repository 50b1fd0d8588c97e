"""Ratings as a table gives them, and the ways of combining and scaling their scores."""

import math
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, pstdev

import numpy as np

from mttune.corpus.checks.reading import are_equal
from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.numbers import parse_scores
from mttune.corpus.formats.table import UNREADABLE, Line, Table
from mttune.corpus.limits import segment_excess
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import Reader
from mttune.corpus.testset import present_references
from mttune.corpus.tokens import word_counts
from mttune.errors import InputError, error_at
from mttune.support.arrays import Floats, ratio
from mttune.support.messages import counted, first_lines, notice

# All the text that a spreadsheet's closing row of totals has.
_SUMMARY_LABELS = ("", "total", "sum", "mean", "average")

_LEAST_CORRELATION_OF_TOTALS = 0.2  # with length; a rate has none to speak of
_SLOWEST_SECONDS_A_WORD = 100


@dataclass(frozen=True, slots=True)
class Rating:
    """One score of one translation. What the file does not give is None."""

    line: Line
    score: float  # NaN where it is missing
    hypothesis: str | None = None
    references: tuple[str, ...] = ()
    source: str | None = None
    system: str | None = None
    segment: str | None = None
    document: str | None = None
    annotator: str | None = None
    ranking: str | None = None
    domain: str | None = None  # its language pair, year and domain, as far as they are given

    @property
    def segment_key(self) -> Hashable:
        """Equal for translations of one segment. Ids alone may recur, as in a file of several language pairs."""
        key = (self.document, self.segment, self.source, self.references)
        return key if any(key[1:]) else (*key, self.hypothesis)

    @property
    def has_text(self) -> bool:
        text = "".join([self.hypothesis or "", self.source or "", *self.references])
        return text.strip(": ").lower() not in _SUMMARY_LABELS


def table_ratings(
    columns: Columns, scores: Mapping[str | None, Floats], roles: Sequence[str], reader: Reader
) -> list[Rating]:
    """A rating for each row, and for each rater who has a column of scores, with the text that `roles` name."""
    table = columns.table
    indexes = {role: index for role in roles if (index := columns.find(role)) is not None}
    reader.record(table, {role: [index] for role, index in indexes.items()})
    found = {role: reader.cleaned(table.column(index)) for role, index in indexes.items()}
    kinds = columns.every("domain") + (
        [] if columns.is_chosen("domain") else columns.every("language")
    )
    if kinds:
        found["domain"] = list(map(" ".join, zip(*map(table.column, kinds), strict=True)))
    if not columns.is_chosen("reference") and columns.are_alternatives(columns.every("reference")):
        raise columns.ambiguous("reference", columns.every("reference"))
    references = [
        reader.column(columns, index, "reference").texts for index in columns.every("reference")
    ]
    if "hypothesis" in indexes and not columns.is_chosen("hypothesis"):
        _check_not_references(table, indexes["hypothesis"], found["hypothesis"], references)
    unreadable = (
        _unreadable_rows(table, indexes["hypothesis"]) if "hypothesis" in indexes else set()
    )
    ratings = []
    for row, line in enumerate(table.lines):
        if row in unreadable:
            continue
        cells = {role: column[row] for role, column in found.items()}
        for text in cells.values():
            if cause := segment_excess(text):
                raise error_at(table.where, line, cause)
        given = [column[row] for column in references]
        texts = present_references(given, reader.options.raw_text) if given else ()
        for rater, own in scores.items():
            ratings.append(
                Rating(line, float(own[row]), references=texts, **({"annotator": rater} | cells))
            )
    return ratings


def _check_not_references(
    table: Table, index: int, texts: list[str], references: list[list[str | None]]
) -> None:
    """Refuse a column that was taken for the rated translations by its name, but copies a reference."""
    if any(are_equal(texts, column) for column in references):
        name = table.header[index]
        raise InputError(
            f"{table.where}: {name!r} is the same as the reference in every row, so it may not be the rated"
            f" translation; name that with --column hypothesis=NAME, or --column 'hypothesis={name}' if it is"
        )


def _unreadable_rows(table: Table, index: int) -> set[int]:
    """Return the rows whose translation shows an error, and tell the user of them."""
    rows = [row for row, cell in enumerate(table.cells(index)) if cell == UNREADABLE]
    if rows:
        lines = first_lines([table.rows[row][0] for row in rows])
        cause = f"with an error or no known text in {table.header[index]!r}"
        notice(f"{table.where}: left out {counted(len(rows), 'row')} {cause} ({lines})")
    return set(rows)


def column_scores(table: Table, index: int) -> Floats:
    return parse_scores(table.values(index), table.lines, table.where)


def harmonic_scores(table: Table, columns: Columns) -> Floats:
    """The harmonic mean of adequacy and fluency, as in Banchs and Li (2011)."""
    adequacy, fluency = (
        column_scores(table, columns.require(role)) for role in ("adequacy", "fluency")
    )
    if (negative := np.flatnonzero((adequacy < 0) | (fluency < 0))).size:
        raise error_at(
            table.where, table.lines[negative[0]], "a harmonic mean needs scores of 0 or more"
        )
    return ratio(2 * adequacy * fluency, adequacy + fluency)


def usable(ratings: list[Rating], where: str, system_level: bool, raw_text: bool) -> list[Rating]:
    """The ratings that have a score and some text. The user is told of the others, and of blanks."""
    kept = [rating for rating in ratings if not math.isnan(rating.score)]
    scored = {rating.line for rating in kept}
    _notice_rows(
        where,
        "dropped {} without a score",
        [rating for rating in ratings if rating.line not in scored],
    )
    if not system_level:
        _notice_rows(
            where, "dropped {} without text", [rating for rating in kept if not rating.has_text]
        )
        kept = [rating for rating in kept if rating.has_text]
        _notice_rows(
            where,
            "kept {} with a blank translation",
            [rating for rating in kept if not rating.hypothesis],
        )
    blank = [rating for rating in kept if rating.references == ("",)]
    if len(blank) == len(kept):
        kept = [replace(rating, references=()) for rating in kept]
    elif not raw_text:
        _notice_rows(
            where,
            "left out {} with a blank reference (--blank-unchanged takes the output for it)",
            blank,
        )
        kept = [rating for rating in kept if rating.references != ("",)]
    if not kept:
        raise InputError(f"{where}: no row has both text and a score")
    for role in ("system", "segment", "document"):
        # Merged cells leave an id on only the first of its rows.
        if blank := [rating for rating in kept if getattr(rating, role) == ""]:
            raise error_at(
                where, blank[0].line, f"the {role} is blank; fill it in, or pass --column {role}="
            )
    return kept


def _notice_rows(where: str, template: str, ratings: list[Rating]) -> None:
    if lines := list(dict.fromkeys(rating.line for rating in ratings)):
        notice(f"{where}: {template.format(counted(len(lines), 'row'))} ({first_lines(lines)})")


def _grouped(
    ratings: list[Rating], key: Callable[[Rating], Hashable]
) -> dict[Hashable, list[Rating]]:
    groups: dict[Hashable, list[Rating]] = {}
    for rating in ratings:
        groups.setdefault(key(rating), []).append(rating)
    return groups


def standardized(ratings: list[Rating]) -> list[Rating]:
    """Each score in standard deviations from its annotator's mean."""
    scales = {}
    for annotator, own in _grouped(ratings, lambda rating: rating.annotator).items():
        scores = [rating.score for rating in own]
        scales[annotator] = fmean(scores), pstdev(scores)
    if flat := [repr(annotator) for annotator, (_, deviation) in scales.items() if not deviation]:
        notice(f"annotators whose scores never vary get 0 for each: {', '.join(flat[:10])}")
    return [
        replace(rating, score=(rating.score - mean) / deviation if deviation else 0.0)
        for rating in ratings
        for mean, deviation in [scales[rating.annotator]]
    ]


def averaged(ratings: list[Rating]) -> list[Rating]:
    """One rating for each translation, with the mean of its scores."""
    groups = _grouped(
        ratings, lambda rating: (rating.segment_key, rating.system, rating.hypothesis)
    )
    return [
        replace(
            same[0],
            score=round(fmean(rating.score for rating in same), 12),
            annotator=None,
            ranking=None,
        )
        for same in groups.values()
    ]


@dataclass(frozen=True, eq=False)
class Effort:
    """Logged time or keystrokes. A long segment takes more of both, so they are compared for each word or character."""

    seconds: Floats | None  # of each row, where it is time that was logged
    editors: list[str] | None


def as_rates(
    name: str, amounts: Floats, outputs: Sequence[str], where: str
) -> tuple[Floats, Floats | None] | None:
    """The amounts for each unit of output, and in seconds if they are times. None unless they are totals of effort."""
    is_time = re.search("time|seconds", folded(name)) is not None
    if not (is_time or folded(name) == "keystrokes") or (amounts < 0).any():
        return None
    sizes = np.maximum(word_counts(outputs) if is_time else list(map(len, outputs)), 1)
    varies = np.ptp(sizes) and np.ptp(amounts)
    if (
        not varies
        or np.corrcoef(np.log1p(amounts), np.log(sizes))[0, 1] < _LEAST_CORRELATION_OF_TOTALS
    ):
        return None
    unit = "words" if is_time else "characters"
    notice(f"{where}: {name!r} grows with length, so it is divided by the {unit} of the output")
    if not is_time:
        return amounts / sizes, None
    in_milliseconds = (
        re.search("milli|ms$", folded(name)) or np.median(amounts / sizes) > _SLOWEST_SECONDS_A_WORD
    )
    return amounts / sizes, amounts / (1000 if in_milliseconds else 1)
