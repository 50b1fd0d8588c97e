"""From a file of judgments to a corpus of distinct segments, and rows that translate them."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypedDict, Unpack

import numpy as np

from mttune.corpus.judgments import aligned, layouts
from mttune.corpus.judgments.columns import Columns, is_effort, is_rank
from mttune.corpus.judgments.ratings import (
    Rating,
    averaged,
    column_scores,
    harmonic_scores,
    standardized,
    table_ratings,
    usable,
)
from mttune.corpus.judgments.table import Table, read_table
from mttune.corpus.subwords import handle_subwords
from mttune.corpus.testset import Corpus, References, Text, load_corpus, read_segments, text_name
from mttune.errors import InputError, unknown
from mttune.support.arrays import Floats, Ints
from mttune.support.files import PathLike, text_digest
from mttune.support.messages import notice

if TYPE_CHECKING:
    import pandas as pd

JudgmentSource: TypeAlias = "PathLike | Sequence[Mapping[str, Any]] | pd.DataFrame"
# One text, several files or a folder of them, or texts by system name.
Translations: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]


class Reading(TypedDict, total=False):
    """How to read judgments. docs/judgments.md describes each option."""

    hypotheses: Translations | None
    references: References | None
    sources: Text | None
    docs: Text | None
    reference_system: str | None
    columns: Mapping[str, str] | None
    lower_is_better: bool
    harmonic_mean: bool
    standardize: bool
    average: bool
    join_subwords: bool
    lang: str | None
    encoding: str | None


@dataclass(frozen=True, eq=False)
class Judgments:
    """Row `i` is `hypotheses[i]`, a translation of the corpus's segment `segments[i]`."""

    corpus: Corpus
    hypotheses: list[str]
    segments: Ints
    human: Floats  # higher is better
    systems: list[str] | None
    rankings: list[Hashable] | None  # where scores are ranks: the ranking that each row is a part of
    system_level: bool  # each row has its whole system's score
    dropped: int  # rows without a score, or without text

    def __len__(self) -> int:
        return len(self.hypotheses)

    @cached_property
    def digest(self) -> str:
        rows = zip(self.segments.tolist(), self.hypotheses, self.human.tolist(), strict=True)
        return text_digest([self.corpus.digest, *map(repr, rows)])

    def of_rows(self, rows: Ints) -> Self:
        def picked(column: list[Any] | None) -> Any:
            return None if column is None else [column[row] for row in rows.tolist()]

        columns = {name: picked(getattr(self, name)) for name in ("hypotheses", "systems", "rankings")}
        return replace(self, segments=self.segments[rows], human=self.human[rows], **columns)

    def by_row(self, column: Sequence[Any]) -> list[Any]:
        """A column of the corpus, with an entry for each row."""
        return [column[segment] for segment in self.segments.tolist()]


def read_judgments(source: JudgmentSource, **options: Unpack[Reading]) -> Judgments:
    for name in options.keys() - Reading.__annotations__.keys():
        raise unknown("option", name, Reading.__annotations__)
    chosen = options.get("columns") or {}
    table = read_table(source, chosen, options.get("encoding"))
    if not table.rows:
        raise InputError(f"{table.where} has no rows of judgments")
    columns = Columns(table.where, table.header, chosen)
    error_rows = bool(columns.every("severity")) and not columns.every("score")
    if error_rows or layouts.ranked_columns(table):
        table = (
            layouts.sum_mqm_errors(table, columns)
            if error_rows
            else layouts.spread_rankings(table, columns.require("segment"))
        )
        columns = Columns(table.where, table.header, {})
    if options.get("hypotheses") is None:
        columns.require("hypothesis", ", or give the translations with --hyp")
    if options.get("standardize"):
        columns.require("annotator")
    scores, ranked = _scores(table, columns, options, error_rows)
    roles = ["hypothesis", "source", "system", "segment", "document"]
    roles += ["annotator", "ranking"] if ranked or options.get("standardize") else []
    ratings = table_ratings(table, columns, scores, roles)
    system_level = aligned.are_system_scores(ratings)
    ratings = _with_texts(ratings, table.where, options, system_level)
    scored = usable(ratings, table.where, system_level)
    kept = standardized(scored) if options.get("standardize") else scored
    kept = averaged(kept) if options.get("average") or error_rows else kept
    corpus, segments = _distinct_segments(kept, options.get("lang"), table.where)
    hypotheses = [rating.hypothesis or "" for rating in kept]
    return Judgments(
        corpus,
        handle_subwords(hypotheses, table.where, corpus.references, options.get("join_subwords", False)),
        segments,
        np.array([rating.score for rating in kept]),
        None if kept[0].system is None else [rating.system or "" for rating in kept],
        [(r.segment_key, r.annotator, r.ranking) for r in kept] if ranked and not system_level else None,
        system_level,
        len({rating.line for rating in ratings} - {rating.line for rating in scored}),
    )


def _scores(table: Table, columns: Columns, options: Reading, already_turned: bool) -> tuple[Floats, bool]:
    """Each row's score, turned so that higher is better, and whether the scores are ranks."""
    if options.get("harmonic_mean"):
        scores, name = harmonic_scores(table, columns), ""
    else:
        index = columns.require("score")
        scores, name = column_scores(table, index), table.header[index]
    lower_is_better = options.get("lower_is_better") and not already_turned
    if is_effort(name) and not lower_is_better:
        notice(f"{table.where}: the scores are the column {name!r}, in which lower is taken to be better")
    return -scores if lower_is_better or is_effort(name) or is_rank(name) else scores, is_rank(name)


def _with_texts(ratings: list[Rating], where: str, options: Reading, system_level: bool) -> list[Rating]:
    files, outputs = _read_files(ratings, where, options)
    if files is not None:
        if system_level:
            placed = [(rating, line) for rating in ratings for line in range(len(files))]
        else:
            lines = aligned.line_of_each(ratings, len(files), files.origin, where)
            placed = list(zip(ratings[: len(lines)], lines, strict=True))
        if len({line for _, line in placed}) < len(placed):  # a line is then a segment, not a row
            if None in outputs and len({rating.system for rating in ratings}) > 1:
                raise InputError(f"{where} rates several systems, so give each one's output (--hyp), or their folder")
            placed = [(replace(rating, segment=str(line)), line) for rating, line in placed]
        ratings = [aligned.with_text(rating, line, files, outputs) for rating, line in placed]
    if system := options.get("reference_system"):
        return aligned.with_reference_system(ratings, system, where)
    return ratings


def _read_files(
    ratings: list[Rating], where: str, options: Reading
) -> tuple[Corpus | None, dict[str | None, list[str]]]:
    """The line-aligned files beside the table, if there are any, and the translations among them."""
    lang, encoding = options.get("lang"), options.get("encoding")
    parts = options.get("references"), options.get("sources"), options.get("docs")
    files = None if all(part is None for part in parts) else load_corpus(*parts, lang=lang, encoding=encoding)
    outputs = {}
    given = options.get("hypotheses")
    for system, text in ({} if given is None else aligned.outputs_by_system(given, ratings, where)).items():
        name = text_name(text, "the hypothesis list")
        outputs[system] = lines = read_segments(text, name, encoding=encoding, lang=lang)
        if not lines:
            raise InputError(f"{name} is empty")
        files = files or Corpus([()] * len(lines), origin=name)
        if len(lines) != len(files):
            raise InputError(f"{name} has {len(lines)} segments, but {files.origin} has {len(files)}")
    return files, outputs


def _distinct_segments(ratings: list[Rating], lang: str | None, where: str) -> tuple[Corpus, Ints]:
    """Each segment once, however often it was rated, so that repeats do not distort corpus weights."""
    firsts: dict[Hashable, tuple[int, Rating]] = {}
    numbers = [firsts.setdefault(rating.segment_key, (len(firsts), rating))[0] for rating in ratings]
    segments = [rating for _, rating in firsts.values()]
    corpus = Corpus(
        [segment.references for segment in segments],
        None if segments[0].source is None else [segment.source or "" for segment in segments],
        None if segments[0].document is None else [segment.document or "" for segment in segments],
        lang,
        where,
    )
    return corpus, np.array(numbers, np.int64)
