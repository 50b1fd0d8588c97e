"""Find and read the scores in a table of human judgments, signed so that higher is better.

A column's *role* is what its name says that it holds. Scores are in a column with the role "score",
or in a "rater's score" column for each rater. Failing those, they are in a column of adequacy,
fluency, ranks or post-editing effort. `Columns.for_role("score")` applies that order of preference.

`Columns.require` returns the only column of a role, or raises InputError. `Columns.is_chosen` says
whether the user, or a known data set's header, fixed the role's columns. `Columns.role` gives the
role that a column's own name implies, whatever was chosen.
"""

from typing import NamedTuple

import numpy as np

from mttune.corpus.formats.numbers import parse_scores
from mttune.corpus.formats.table import Table
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import InputReader
from mttune.errors import error_at
from mttune.support.arrays import Floats, ratio
from mttune.support.messages import notice


class TableScores(NamedTuple):
    """The signed scores of a table's rows. A missing score is NaN."""

    # Keyed by the name of each rater's column, or by None alone if there is one score for each row.
    by_rater: dict[str | None, Floats]
    are_ranks: bool  # whether they come from a column of ranks

    @property
    def has_rater_columns(self) -> bool:
        """Whether each rater has a column of scores."""
        return None not in self.by_rater


def read_scores(
    columns: Columns,
    reader: InputReader,
    *,
    harmonic_mean: bool,
    lower_is_better: bool,
    higher_is_better: bool,
) -> TableScores:
    """Return the table's scores, negated if lower is better.

    Lower is taken to be better for ranks and for effort, unless `higher_is_better` is set. With
    `harmonic_mean`, the score is the harmonic mean of the adequacy and fluency columns.
    """
    table = columns.table
    sign = -1.0 if lower_is_better else 1.0
    if harmonic_mean:
        return TableScores({None: sign * _harmonic_mean_scores(columns)}, are_ranks=False)

    indexes = _score_columns(columns)
    reader.record(table, {"score": indexes})  # for the report's list of the columns used
    role = columns.role(indexes[0])
    if role == "effort" and not columns.is_chosen("score"):
        _check_no_other_numbers(columns, indexes)

    if role in ("effort", "rank") and not higher_is_better:
        if role == "effort" and not lower_is_better:
            name = table.header[indexes[0]]
            notice(
                f"{table.where}: the scores are the column {name!r},"
                " in which lower is taken to be better"
            )
        sign = -1.0

    by_rater = {}
    for index in indexes:
        rater = table.header[index] if len(indexes) > 1 else None
        by_rater[rater] = sign * _parse_column(table, index)
    return TableScores(by_rater, are_ranks=role == "rank")


def effort_column_name(columns: Columns, scores: TableScores) -> str:
    """Return the name of the column of scores if it holds post-editing effort, and otherwise ""."""
    if scores.has_rater_columns:
        return ""
    indexes = columns.for_role("score")
    if indexes and columns.role(indexes[0]) == "effort":
        return columns.table.header[indexes[0]]
    return ""


def _score_columns(columns: Columns) -> list[int]:
    """Return the indexes of the columns of scores.

    There may be several only if the user chose them, or if they are named after raters. Otherwise
    raise InputError unless there is exactly one.
    """
    indexes = columns.for_role("score")
    if len(indexes) > 1 and (
        columns.is_chosen("score") or columns.role(indexes[0]) == "rater's score"
    ):
        return indexes
    return [columns.require("score")]


def _check_no_other_numbers(columns: Columns, effort_indexes: list[int]) -> None:
    """Raise InputError if a column with an unrecognised name holds numbers.

    Effort is used as the score only as a last resort, and such a column may be the real ratings.
    The error asks the user to choose between it and the columns of effort, at `effort_indexes`.
    """
    header = columns.table.header
    others = [
        index for index in columns.without_role() if columns.holds_numbers(index) and header[index]
    ]
    if others:
        raise columns.ambiguity_error("score", sorted([*effort_indexes, *others]))


def _parse_column(table: Table, index: int) -> Floats:
    """Return the numbers in a column, with NaN for a missing one."""
    # `values` gives a spreadsheet's exact numbers, and not their rounded display.
    return parse_scores(table.values(index), table.lines, table.where)


def _harmonic_mean_scores(columns: Columns) -> Floats:
    """Return each row's harmonic mean of adequacy and fluency, as in Banchs and Li (2011).

    It is 0 where both are 0. Raise InputError if either is negative.
    """
    table = columns.table
    adequacy = _parse_column(table, columns.require("adequacy"))
    fluency = _parse_column(table, columns.require("fluency"))
    negative_rows = np.flatnonzero((adequacy < 0) | (fluency < 0))
    if negative_rows.size:
        line = table.lines[negative_rows[0]]
        raise error_at(table.where, line, "a harmonic mean needs scores of 0 or more")
    return ratio(2 * adequacy * fluency, adequacy + fluency)
