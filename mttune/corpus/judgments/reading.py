"""From a file of judgments to a corpus of distinct segments, and rows that translate them."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Unpack

import numpy as np

from mttune.corpus.checks.output import checked_output, join_subwords
from mttune.corpus.judgments import aligned
from mttune.corpus.judgments.ratings import (
    Effort,
    Rating,
    as_rates,
    averaged,
    column_scores,
    harmonic_scores,
    standardized,
    table_ratings,
    usable,
)
from mttune.corpus.judgments.tables import (
    judgment_table,
    ranked_columns,
    spread_rankings,
    sum_mqm_errors,
)
from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import JudgmentTextKeywords, ReadOptions
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import Reader
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.errors import InputError, unknown_name_error
from mttune.support.arrays import Floats, Ints
from mttune.support.files import PathLike, text_digest
from mttune.support.messages import notice

if TYPE_CHECKING:
    import pandas as pd

JudgmentSource: TypeAlias = "PathLike | Sequence[Mapping[str, Any]] | pd.DataFrame"
# One text, several files or a folder of them, or texts by system name.
Translations: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]


class JudgmentKeywords(JudgmentTextKeywords, total=False):
    """How to read judgments. docs/judgments.md describes each option."""

    hypotheses: Translations | None
    references: References | None
    sources: Text | None
    docs: Text | None
    reference_system: str | None
    columns: Mapping[str, str] | None
    lower_is_better: bool
    higher_is_better: bool
    harmonic_mean: bool
    standardize: bool
    average: bool


@dataclass(frozen=True, eq=False)
class Judgments:
    """Row `i` is `hypotheses[i]`, a translation of the corpus's segment `segments[i]`."""

    corpus: Corpus
    hypotheses: list[str]
    segments: Ints
    human: Floats  # higher is better
    systems: list[str] | None
    rankings: (
        list[Hashable] | None
    )  # where scores are ranks: the ranking that each row is a part of
    system_level: bool  # each row has its whole system's score
    dropped: int  # rows without a score, or without text
    domains: list[str] | None = None
    effort: Effort | None = None  # where the scores are rates of logged time or keystrokes, negated

    def __len__(self) -> int:
        return len(self.hypotheses)

    @cached_property
    def digest(self) -> str:
        rows = zip(self.segments.tolist(), self.hypotheses, self.human.tolist(), strict=True)
        return text_digest([self.corpus.digest, *map(repr, rows)])

    def of_rows(self, rows: Ints) -> Self:
        def picked(column: list[Any] | None) -> Any:
            return None if column is None else [column[row] for row in rows.tolist()]

        columns = {
            name: picked(getattr(self, name))
            for name in ("hypotheses", "systems", "rankings", "domains")
        }
        seconds = (
            None
            if self.effort is None or self.effort.seconds is None
            else self.effort.seconds[rows]
        )
        effort = self.effort and Effort(seconds, picked(self.effort.editors))
        return replace(
            self, segments=self.segments[rows], human=self.human[rows], effort=effort, **columns
        )

    def by_row(self, column: Sequence[Any]) -> list[Any]:
        """A column of the corpus, with an entry for each row."""
        return [column[segment] for segment in self.segments.tolist()]


def read_judgments(source: JudgmentSource, **options: Unpack[JudgmentKeywords]) -> Judgments:
    for name in options.keys() - JudgmentKeywords.__annotations__.keys():
        raise unknown_name_error("option", name, JudgmentKeywords.__annotations__)
    if options.get("lower_is_better") and options.get("higher_is_better"):
        raise InputError("give --lower-is-better or --higher-is-better, not both")
    about_text = {
        key: value for key, value in options.items() if key in JudgmentTextKeywords.__annotations__
    }
    reader = Reader(ReadOptions.from_keywords(about_text))
    chosen = dict(options.get("columns") or {})
    table, score_column = judgment_table(source, chosen, reader)
    if not table.rows:
        raise InputError(f"{table.where} has no rows of judgments")
    columns = Columns(
        table, chosen | ({"score": score_column} if score_column else {}), reader.options.lang
    )
    error_rows = bool(columns.every("severity")) and not columns.every("score")
    if error_rows or ranked_columns(table):
        table = (
            sum_mqm_errors(table, columns)
            if error_rows
            else spread_rankings(table, columns.require("segment"))
        )
        columns = Columns(table)
    if options.get("hypotheses") is None:
        columns.require("hypothesis", ", or give the translations with --hyp")
    scores, ranked = _scores(columns, options, error_rows, reader)
    if options.get("standardize") and None in scores:
        columns.require("annotator")
    roles = ["hypothesis", "source", "system", "segment", "document"]
    roles += (
        ["annotator", "ranking"]
        if (ranked or options.get("standardize")) and None in scores
        else []
    )
    logged = columns.every("score")[0] if None in scores and columns.every("score") else None
    effort_name = (
        table.header[logged] if logged is not None and columns.role(logged) == "effort" else ""
    )
    roles += ["annotator"] * bool(effort_name and len(columns.every("annotator")) == 1)
    ratings = table_ratings(columns, scores, roles, reader)
    system_level = aligned.are_system_scores(ratings[:: len(scores)])
    files, outputs = _read_files(ratings, table.where, options, reader)
    ratings = _with_texts(
        ratings, files, outputs, columns, reader.options.pair_by, system_level, len(scores)
    )
    if system := options.get("reference_system"):
        ratings = aligned.with_reference_system(ratings, system, table.where)
    if reader.options.join_subwords:
        ratings = [
            replace(rating, references=tuple(map(join_subwords, rating.references)))
            for rating in ratings
        ]
    scored = usable(ratings, table.where, system_level, reader.options.raw_text)
    kept = standardized(scored) if options.get("standardize") else scored
    kept = averaged(kept) if options.get("average") or error_rows or len(scores) > 1 else kept
    dropped = len({rating.line for rating in ratings} - {rating.line for rating in scored})
    beside = files.provenance if files else Provenance()
    inputs = [replace(each, left_out=dropped) for each in reader.inputs] + list(beside.inputs)
    corpus, segments = _distinct_segments(
        kept, reader.options.lang or (files.lang if files else None), table.where
    )
    provenance = Provenance(inputs, normalised=reader.normalised + beside.normalised)
    hypotheses = [rating.hypothesis or "" for rating in kept]
    human, effort = np.array([rating.score for rating in kept]), None
    if (
        effort_name
        and not system_level
        and (rates := as_rates(effort_name, -human, hypotheses, table.where))
    ):
        editors = None if kept[0].annotator is None else [rating.annotator or "" for rating in kept]
        human, effort = -rates[0], Effort(rates[1], editors)
    return Judgments(
        replace(corpus, provenance=provenance, raw_text=reader.options.raw_text),
        checked_output(
            hypotheses, table.where, [rating.references for rating in kept], reader.options
        ),
        segments,
        human,
        None if kept[0].system is None else [rating.system or "" for rating in kept],
        [(r.segment_key, r.annotator, r.ranking) for r in kept]
        if ranked and not system_level
        else None,
        system_level,
        dropped,
        None if kept[0].domain is None else [rating.domain or "" for rating in kept],
        effort,
    )


def _scores(
    columns: Columns, options: JudgmentKeywords, already_turned: bool, reader: Reader
) -> tuple[dict[str | None, Floats], bool]:
    """Return each row's score, turned so that higher is better, and whether the scores are ranks.

    They are by rater where each has a column, and otherwise under the key None.
    """
    table = columns.table
    sign = -1.0 if options.get("lower_is_better") and not already_turned else 1.0
    if options.get("harmonic_mean"):
        return {None: sign * harmonic_scores(table, columns)}, False
    found = columns.every("score")
    if len(found) < 2 or not (
        columns.is_chosen("score") or columns.role(found[0]) == "rater's score"
    ):
        found = [columns.require("score")]
    reader.record(table, {"score": found})
    kind = columns.role(found[0])
    others = [
        index for index in columns.unknown() if columns.holds_numbers(index) and table.header[index]
    ]
    if kind == "effort" and others and not columns.is_chosen("score"):
        # Time is a last resort. Beside it, numbers under a name that we do not know may be the ratings.
        raise columns.ambiguous("score", sorted([*found, *others]))
    if kind in ("effort", "rank") and not options.get("higher_is_better"):
        if kind == "effort" and sign > 0:
            name = table.header[found[0]]
            notice(
                f"{table.where}: the scores are the column {name!r}, in which lower is taken to be better"
            )
        sign = -1.0
    if len(found) == 1:
        return {None: sign * column_scores(table, found[0])}, kind == "rank"
    return {
        table.header[index]: sign * column_scores(table, index) for index in found
    }, kind == "rank"


def _with_texts(
    ratings: list[Rating],
    files: Corpus | None,
    outputs: Mapping[str | None, list[str]],
    columns: Columns,
    pair_by: str | None,
    system_level: bool,
    raters: int,
) -> list[Rating]:
    """Return the ratings with the text that the files beside their table give."""
    if files is None:
        return ratings
    where = columns.table.where
    if system_level:
        placed = [(rating, line) for rating in ratings for line in range(len(files))]
    else:
        by_row = ratings[::raters]
        found = aligned.lines_by_key(by_row, columns, files, pair_by) or aligned.line_of_each(
            by_row, files, where
        )
        lines = [line for line in found for _ in range(raters)]
        placed = list(zip(ratings[: len(lines)], lines, strict=True))
    if len({line for _, line in placed}) < len(placed):  # a line is then a segment, not a row
        if None in outputs and len({rating.system for rating in ratings}) > 1:
            raise InputError(
                f"{where} rates several systems, so give each one's output (--hyp), or their folder"
            )
        placed = [(replace(rating, segment=str(line)), line) for rating, line in placed]
    return [aligned.with_text(rating, line, files, outputs) for rating, line in placed]


def _read_files(
    ratings: list[Rating], where: str, options: JudgmentKeywords, reader: Reader
) -> tuple[Corpus | None, dict[str | None, list[str]]]:
    """The files beside the table, if there are any, and the translations among them."""
    parts, given = (
        (options.get("references"), options.get("sources"), options.get("docs")),
        options.get("hypotheses"),
    )
    if given is None and all(part is None for part in parts):
        return None, {}
    texts = {} if given is None else aligned.outputs_by_system(given, ratings, where, reader)
    named = {system or "": text for system, text in texts.items()}
    loaded = load_test_set(
        named, *parts, reader.options, wants_references=False, keep_untranslated=True
    )
    if len(loaded.outputs) > len(named):
        raise InputError(f"{where}: give one translation of each segment for each system")
    return loaded.corpus, {system: loaded.outputs[system or ""] for system in texts}


def _distinct_segments(ratings: list[Rating], lang: str | None, where: str) -> tuple[Corpus, Ints]:
    """Each segment once, however often it was rated, so that repeats do not distort corpus weights."""
    firsts: dict[Hashable, tuple[int, Rating]] = {}
    numbers = [
        firsts.setdefault(rating.segment_key, (len(firsts), rating))[0] for rating in ratings
    ]
    segments = [rating for _, rating in firsts.values()]
    sources = None if segments[0].source is None else [segment.source or "" for segment in segments]
    docs = (
        None if segments[0].document is None else [segment.document or "" for segment in segments]
    )
    corpus = Corpus([segment.references for segment in segments], sources, docs, lang, where)
    return corpus, np.array(numbers, np.int64)
