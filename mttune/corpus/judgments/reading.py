"""Read human judgments for `correlate` and `fit`: a corpus of segments, and rated translations.

`read_judgments` runs these steps. docs/judgments.md describes them for users.

1. Read the table (`tables.py`), and reshape it to one score for each row (`wmt.py`).
2. Find the scores (`scores.py`), and make a `Rating` record of each (`ratings.py`).
3. Add any text that is given in separate files (`text_files.py`).
4. Drop unusable ratings, and standardise or average the rest.
5. Collect the distinct segments as a `Corpus`.

A column's *role* is what it holds, such as "score" or "annotator". `Columns.for_role` returns the
columns of a role, and `Columns.require` returns the only one or raises InputError. An `InputReader`
reads files with the user's options, and records what was read for the report. *Effort* is logged
post-editing time or keystrokes. `where` is the table's name, for messages.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Unpack

import numpy as np

from mttune.corpus.checks.output import clean_output, join_subwords
from mttune.corpus.judgments.effort import Effort, effort_rates
from mttune.corpus.judgments.ratings import (
    Rating,
    are_system_scores,
    average_repeats,
    drop_unusable,
    read_ratings,
    standardise_scores,
    use_system_as_reference,
)
from mttune.corpus.judgments.scores import TableScores, effort_column_name, read_scores
from mttune.corpus.judgments.stated_languages import stated_languages
from mttune.corpus.judgments.tables import read_judgment_table
from mttune.corpus.judgments.text_files import add_texts, outputs_by_system
from mttune.corpus.judgments.wmt import expand_rankings, find_rank_columns, sum_mqm_errors
from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import JudgmentTextKeywords, ReadOptions
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.errors import InputError, unknown_name_error
from mttune.support.arrays import Floats, Ints
from mttune.support.files import PathLike, text_digest

if TYPE_CHECKING:
    import pandas as pd

JudgmentSource: TypeAlias = "PathLike | Sequence[Mapping[str, Any]] | pd.DataFrame"
# One text, several files or a folder of them, or texts by system name.
Translations: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]


class JudgmentKeywords(JudgmentTextKeywords, total=False):
    """The options for reading judgments, beside those for reading any text."""

    # Text in separate files or in memory, which replaces the table's own.
    hypotheses: Translations | None
    references: References | None
    sources: Text | None
    docs: Text | None

    reference_system: str | None  # a rated system whose translations serve as references
    columns: Mapping[str, str] | None  # the name of the column for each role, such as "score"
    lower_is_better: bool
    higher_is_better: bool  # even in a column of ranks or of effort
    harmonic_mean: bool  # the score is the harmonic mean of adequacy and fluency
    standardize: bool  # turn each annotator's scores into z-scores
    average: bool  # merge repeated ratings of a translation


@dataclass(frozen=True, eq=False)
class Judgments:
    """Translations with human scores. Each list or array has an entry for each *row*.

    A row is one scored translation. Several rows may translate the same segment of the corpus.
    """

    corpus: Corpus  # the distinct segments, with their sources and references
    hypotheses: list[str]
    segments: Ints  # the index in `corpus` of the segment that the row translates
    human: Floats  # the human score; higher is better
    systems: list[str] | None  # None if the table does not name them
    # If the scores are ranks, a key that is equal for the rows that were ranked against each other.
    rankings: list[Hashable] | None
    system_level: bool  # whether each row has its whole system's score
    dropped: int  # how many rows of the table were unusable, as those without a score or text are
    domains: list[str] | None = None  # the row's language pair, year and domain, as far as given
    effort: Effort | None = None  # set if the scores are negated rates of time or keystrokes
    # The codes of the target languages that the files name, whatever language the user gave.
    stated_languages: tuple[str, ...] = ()

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.hypotheses)

    @cached_property
    def digest(self) -> str:
        """A hash of the corpus, and of each row's segment, translation and score."""
        rows = zip(self.segments.tolist(), self.hypotheses, self.human.tolist(), strict=True)
        return text_digest([self.corpus.digest, *map(repr, rows)])

    def select_rows(self, rows: Ints) -> Self:
        """Return the judgments in these rows. The corpus keeps all its segments."""

        def select(column: list[Any] | None) -> Any:
            return None if column is None else [column[row] for row in rows.tolist()]

        effort = None
        if self.effort is not None:
            seconds = self.effort.seconds
            effort = Effort(
                seconds=None if seconds is None else seconds[rows],
                editors=select(self.effort.editors),
            )
        return replace(
            self,
            hypotheses=select(self.hypotheses),
            segments=self.segments[rows],
            human=self.human[rows],
            systems=select(self.systems),
            rankings=select(self.rankings),
            domains=select(self.domains),
            effort=effort,
        )

    def by_row(self, segment_values: Sequence[Any]) -> list[Any]:
        """Return a value for each row, given one for each segment, such as `corpus.references`."""
        return [segment_values[segment] for segment in self.segments.tolist()]


def read_judgments(source: JudgmentSource, **options: Unpack[JudgmentKeywords]) -> Judgments:
    """Read judgments from a file, a list of records or a data frame, or raise InputError."""
    reader = _make_reader(options)
    as_read = _read_columns(source, options, reader)
    columns, is_mqm = _one_score_for_each_row(as_read)
    where = columns.table.where
    if options.get("hypotheses") is None:
        columns.require("hypothesis", ", or give the translations with --hyp")

    scores = read_scores(
        columns,
        reader,
        harmonic_mean=bool(options.get("harmonic_mean")),
        # MQM penalties have been negated already.
        lower_is_better=bool(options.get("lower_is_better")) and not is_mqm,
        higher_is_better=bool(options.get("higher_is_better")),
    )
    standardise = bool(options.get("standardize"))
    effort_name = effort_column_name(columns, scores)
    roles = _roles_to_read(columns, scores, standardise, is_effort=bool(effort_name))
    ratings = read_ratings(columns, scores.by_rater, roles, reader)
    # If each rater has a column, each row of the table gives that many consecutive ratings.
    ratings_per_row = len(scores.by_rater)
    system_level = are_system_scores(ratings[::ratings_per_row])

    files, outputs = _load_text_files(ratings, where, options, reader)
    if files is not None:
        ratings = add_texts(
            ratings,
            files,
            outputs,
            columns,
            pair_by=reader.options.pair_by,
            system_level=system_level,
            ratings_per_row=ratings_per_row,
        )
    ratings = _prepare_references(ratings, where, options, reader)

    kept = drop_unusable(ratings, where, system_level, reader.options.raw_text)
    dropped = len({rating.line for rating in ratings} - {rating.line for rating in kept})
    if standardise:
        kept = standardise_scores(kept)
    # MQM scores, and those in a column for each rater, are always averaged over the raters.
    if options.get("average") or is_mqm or ratings_per_row > 1:
        kept = average_repeats(kept)

    corpus, segments = _build_corpus(kept, files, where, reader, dropped)
    hypotheses = [rating.hypothesis or "" for rating in kept]
    human = np.array([rating.score for rating in kept])
    effort = None
    if effort_name and not system_level:
        human, effort = _scores_as_rates(effort_name, human, kept, where)

    rankings: list[Hashable] | None = None
    if scores.are_ranks and not system_level:
        rankings = [(rating.segment_key, rating.annotator, rating.ranking) for rating in kept]
    languages = stated_languages(as_read, files)
    references = [rating.references for rating in kept]
    # This joins any subword pieces, and gives a notice if only one side is tokenised.
    hypotheses = clean_output(hypotheses, where, references, reader.options)
    return Judgments(
        corpus=corpus,
        hypotheses=hypotheses,
        segments=segments,
        human=human,
        systems=_column_or_none([rating.system for rating in kept]),
        rankings=rankings,
        system_level=system_level,
        dropped=dropped,
        domains=_column_or_none([rating.domain for rating in kept]),
        effort=effort,
        stated_languages=languages,
    )


def _make_reader(options: JudgmentKeywords) -> InputReader:
    """Return a file reader with the options about text. Raise InputError for invalid options."""
    for name in options.keys() - JudgmentKeywords.__annotations__.keys():
        raise unknown_name_error("option", name, JudgmentKeywords.__annotations__)
    if options.get("lower_is_better") and options.get("higher_is_better"):
        raise InputError("give --lower-is-better or --higher-is-better, not both")
    text_options = {
        key: value for key, value in options.items() if key in JudgmentTextKeywords.__annotations__
    }
    return InputReader(ReadOptions.from_keywords(text_options))


def _read_columns(
    source: JudgmentSource, options: JudgmentKeywords, reader: InputReader
) -> Columns:
    """Return the table with the roles of its columns. Raise InputError if it has no rows."""
    chosen_columns = dict(options.get("columns") or {})
    table, score_column = read_judgment_table(source, chosen_columns, reader)
    if not table.rows:
        raise InputError(f"{table.where} has no rows of judgments")
    if score_column:
        chosen_columns["score"] = score_column
    return Columns(table, chosen_columns, reader.options.lang)


def _one_score_for_each_row(columns: Columns) -> tuple[Columns, bool]:
    """Reshape a list of MQM errors or WMT's rankings, so that each row scores one translation.

    Return the table, and whether it was a list of MQM errors. Any other table is unchanged.
    """
    table = columns.table
    # A list of MQM errors gives each one's severity, and has no scores.
    is_mqm = bool(columns.for_role("severity")) and not columns.for_role("score")
    if is_mqm:
        columns = Columns(sum_mqm_errors(table, columns))
    elif find_rank_columns(table):
        columns = Columns(expand_rankings(table, columns.require("segment")))
    return columns, is_mqm


def _roles_to_read(
    columns: Columns, scores: TableScores, standardise: bool, is_effort: bool
) -> list[str]:
    """Return the roles of the columns that the ratings need, beside the scores and references.

    The annotator is read only for ranks, z-scores and effort. Raise InputError if z-scores are
    wanted and the table does not name the annotators.
    """
    roles = ["hypothesis", "source", "system", "segment", "document"]
    if scores.has_rater_columns:
        return roles  # the annotators are the names of those columns
    if standardise:
        columns.require("annotator")
    if standardise or scores.are_ranks:
        roles += ["annotator", "ranking"]
    elif is_effort and len(columns.for_role("annotator")) == 1:
        roles.append("annotator")
    return roles


def _load_text_files(
    ratings: list[Rating], where: str, options: JudgmentKeywords, reader: InputReader
) -> tuple[Corpus | None, dict[str | None, list[str]]]:
    """Load the text that is given apart from the table, or return `(None, {})` if there is none.

    Return the references, sources and documents as a corpus, and each system's translations. One
    list of translations for all the ratings has the key None.
    """
    hypotheses = options.get("hypotheses")
    references = options.get("references")
    sources = options.get("sources")
    docs = options.get("docs")
    if hypotheses is None and references is None and sources is None and docs is None:
        return None, {}

    outputs = {} if hypotheses is None else outputs_by_system(hypotheses, ratings, where, reader)
    named_outputs = {system or "": text for system, text in outputs.items()}
    # Keep every segment, even without a reference, so that the files' lines keep their numbers.
    loaded = load_test_set(
        named_outputs,
        references,
        sources,
        docs,
        reader.options,
        wants_references=False,
        keep_untranslated=True,
    )
    # One input gives several outputs if it stands for several columns of a table.
    if len(loaded.outputs) > len(named_outputs):
        raise InputError(f"{where}: give one translation of each segment for each system")
    return loaded.corpus, {system: loaded.outputs[system or ""] for system in outputs}


def _prepare_references(
    ratings: list[Rating], where: str, options: JudgmentKeywords, reader: InputReader
) -> list[Rating]:
    """Return the ratings with `--ref-system` and `--join-subwords` applied to their references.

    The first makes one system's translations a further reference, and drops that system's ratings.
    The second joins subword pieces, such as `Ha@@ us`.
    """
    if system := options.get("reference_system"):
        ratings = use_system_as_reference(ratings, system, where)
    if reader.options.join_subwords:
        ratings = [
            replace(rating, references=tuple(map(join_subwords, rating.references)))
            for rating in ratings
        ]
    return ratings


def _build_corpus(
    ratings: list[Rating], files: Corpus | None, where: str, reader: InputReader, dropped: int
) -> tuple[Corpus, Ints]:
    """Return a corpus of the distinct segments, and the index in it of each rating's segment.

    A segment is there once, however often it was rated, so that repeats do not distort corpus
    statistics such as tf-idf. The corpus also records which inputs were read: the table, with its
    `dropped` rows, and any separate `files` of text.
    """
    index_of_segment: dict[Hashable, int] = {}
    first_ratings: list[Rating] = []  # one for each segment
    segment_indexes = []
    for rating in ratings:
        index = index_of_segment.setdefault(rating.segment_key, len(first_ratings))
        if index == len(first_ratings):
            first_ratings.append(rating)
        segment_indexes.append(index)

    files_provenance = files.provenance if files else Provenance()
    table_inputs = [replace(input_file, left_out=dropped) for input_file in reader.inputs]
    provenance = Provenance(
        [*table_inputs, *files_provenance.inputs],
        # The number of texts that Unicode normalisation changed.
        normalised=reader.normalised + files_provenance.normalised,
    )
    corpus = Corpus(
        references=[rating.references for rating in first_ratings],
        sources=_column_or_none([rating.source for rating in first_ratings]),
        docs=_column_or_none([rating.document for rating in first_ratings]),
        lang=reader.options.lang or (files.lang if files else None),
        origin=where,
        provenance=provenance,
        raw_text=reader.options.raw_text,
    )
    return corpus, np.array(segment_indexes, np.int64)


def _scores_as_rates(
    column_name: str, scores: Floats, ratings: list[Rating], where: str
) -> tuple[Floats, Effort | None]:
    """Divide scores that are negated totals of effort by the length of each translation.

    Return the new scores, with the rows' times and editors. If the scores are not such totals,
    return them unchanged, with None. `scores` has one score for each rating, from the column called
    `column_name`.
    """
    hypotheses = [rating.hypothesis or "" for rating in ratings]
    rates_and_seconds = effort_rates(column_name, -scores, hypotheses, where)
    if rates_and_seconds is None:
        return scores, None
    rates, seconds = rates_and_seconds
    editors = _column_or_none([rating.annotator for rating in ratings])
    return -rates, Effort(seconds, editors)


def _column_or_none(values: list[str | None]) -> list[str] | None:
    """Return one field of several ratings as strings, or None if the table has no such column.

    The first value decides, since a field that the table lacks is None in every rating.
    """
    if values[0] is None:
        return None
    return [value or "" for value in values]
