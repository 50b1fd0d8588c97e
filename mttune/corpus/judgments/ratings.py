"""Make `Rating` records of a judgment table's rows, and filter, standardise and average them.

A column's *role* is what it holds, such as "hypothesis", "system" or "annotator". `Columns` finds
the columns of a role. Its `find` returns the only one or None, `for_role` returns them all, and
`is_chosen` says whether the user, or a known data set's header, fixed them. Throughout, `where` is
the table's name for messages.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, pstdev

from mttune.corpus.checks.reading import are_equal
from mttune.corpus.formats.table import UNREADABLE, Line, Table
from mttune.corpus.limits import segment_excess
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import present_references
from mttune.errors import InputError, error_at, unknown_name_error
from mttune.support.arrays import Floats
from mttune.support.messages import format_line_numbers, notice, pluralise

# A row with no text but one of these is blank, or is a spreadsheet's closing row of totals.
_SUMMARY_LABELS = ("", "total", "sum", "mean", "average")
_BLANK_REFERENCE = ("",)  # the references of a row whose reference cells are all blank
_MAX_ANNOTATORS_LISTED = 10  # in a notice
_MEAN_DECIMALS = 12  # decimal places to which an averaged score is rounded


@dataclass(frozen=True, slots=True)
class Rating:
    """One human score of one translation. A field that the table does not give is None.

    The fields from `hypothesis` on, apart from `references`, are named after their columns' roles.
    """

    line: Line  # the line number of its row
    score: float  # higher is better; NaN if it is missing
    hypothesis: str | None = None
    references: tuple[str, ...] = ()
    source: str | None = None
    system: str | None = None
    segment: str | None = None  # the segment's id
    document: str | None = None
    annotator: str | None = None
    ranking: str | None = None  # the id of the ranking that the score is a rank in
    domain: str | None = None  # its language pair, year and domain, as far as they are given

    @property
    def segment_key(self) -> Hashable:
        """A key that is equal for all the translations of one segment.

        It includes the text, because ids may recur, as in a file of several language pairs. With no
        id, source or reference, each distinct translation counts as a segment of its own.
        """
        key = (self.document, self.segment, self.source, self.references)
        if self.segment or self.source or self.references:
            return key
        return (*key, self.hypothesis)

    @property
    def has_text(self) -> bool:
        """Whether the row has any text, other than a label such as "Total:"."""
        text = "".join([self.hypothesis or "", self.source or "", *self.references])
        return text.strip(": ").lower() not in _SUMMARY_LABELS


def read_ratings(
    columns: Columns,
    scores_by_rater: Mapping[str | None, Floats],
    roles: Sequence[str],
    reader: InputReader,
) -> list[Rating]:
    """Return a rating for each row and each column of scores, ordered by row.

    Rows whose translation is unreadable are left out.

    scores_by_rater: each row's score, under the name of the rater whose column it is in. A table
        with one column of scores has the single key None.
    roles: the fields of `Rating` to fill in, if the table has a column for them. The references and
        the domain are always read.
    """
    table = columns.table
    column_of = {}
    for role in roles:
        index = columns.find(role)
        if index is not None:
            column_of[role] = index
    # The reader lists the columns that were used for the report, and normalises text to NFC.
    reader.record(table, {role: [index] for role, index in column_of.items()})
    cells_by_role = {
        role: reader.normalise(table.column(index)) for role, index in column_of.items()
    }
    if (domains := _read_domains(columns)) is not None:
        cells_by_role["domain"] = domains
    reference_columns = _read_references(columns, reader)

    unreadable_rows: set[int] = set()
    if "hypothesis" in column_of:
        index = column_of["hypothesis"]
        if not columns.is_chosen("hypothesis"):
            _check_not_a_reference(table, index, cells_by_role["hypothesis"], reference_columns)
        unreadable_rows = _unreadable_rows(table, index)

    ratings = []
    for row, line in enumerate(table.lines):
        if row in unreadable_rows:
            continue
        cells = {role: column[row] for role, column in cells_by_role.items()}
        for text in cells.values():
            if cause := segment_excess(text):  # why the text is too long, if it is
                raise error_at(table.where, line, cause)
        references: tuple[str, ...] = ()
        if reference_columns:
            reference_cells = [column[row] for column in reference_columns]
            # This leaves out missing references, and gives `_BLANK_REFERENCE` if there are no
            # others.
            references = present_references(reference_cells, reader.options.raw_text)
        for rater, scores in scores_by_rater.items():
            # An annotator column takes precedence over the name of the column of scores.
            fields = {"annotator": rater} | cells
            ratings.append(Rating(line, float(scores[row]), references=references, **fields))
    return ratings


def _read_domains(columns: Columns) -> list[str] | None:
    """Return each row's domain and language cells joined by spaces, or None without such columns.

    The language is left out if the user chose the domain's columns.
    """
    indexes = list(columns.for_role("domain"))
    if not columns.is_chosen("domain"):
        indexes += columns.for_role("language")
    if not indexes:
        return None
    domain_columns = [columns.table.column(index) for index in indexes]
    return [" ".join(cells) for cells in zip(*domain_columns, strict=True)]


def _read_references(columns: Columns, reader: InputReader) -> list[list[str | None]]:
    """Return the cells of each reference column, with None where a row has no usable reference.

    Raise InputError if the user must choose among them, as between `Post-edit` and `Final`.
    """
    indexes = columns.for_role("reference")
    if not columns.is_chosen("reference") and columns.are_alternatives(indexes):
        raise columns.ambiguity_error("reference", indexes)
    return [reader.column(columns, index, "reference").texts for index in indexes]


def _check_not_a_reference(
    table: Table, index: int, hypotheses: list[str], reference_columns: list[list[str | None]]
) -> None:
    """Raise InputError if the column taken for the rated translations is a copy of a reference.

    `hypotheses` are the cells of the column at `index`. Rows in which either text is blank are
    ignored, and a table with very few distinct translations always passes.
    """
    if any(are_equal(hypotheses, references) for references in reference_columns):
        name = table.header[index]
        raise InputError(
            f"{table.where}: {name!r} is the same as the reference in every row,"
            " so it may not be the rated translation; name the right column with"
            f" --column hypothesis=NAME, or confirm this one with --column 'hypothesis={name}'"
        )


def _unreadable_rows(table: Table, index: int) -> set[int]:
    """Return the rows whose cell in this column has no known text, as `#N/A`, and give a notice."""
    rows = [row for row, cell in enumerate(table.cells(index)) if cell == UNREADABLE]
    if rows:
        all_lines = table.lines
        lines = format_line_numbers([all_lines[row] for row in rows])
        cause = f"with an error or no known text in {table.header[index]!r}"
        notice(f"{table.where}: left out {pluralise(len(rows), 'row')} {cause} ({lines})")
    return set(rows)


def drop_unusable(
    ratings: list[Rating], where: str, system_level: bool, raw_text: bool
) -> list[Rating]:
    """Return the ratings that have a score and some text, and give notices about the others.

    With `system_level` scores, a rating needs no text. A rating with a blank reference is dropped
    too, unless `raw_text` (--raw-text) is set or every reference is blank. Raise InputError if none
    is left.
    """
    kept = [rating for rating in ratings if not math.isnan(rating.score)]
    # A row may have a rating for each rater. It is reported only if none of them has a score.
    scored_lines = {rating.line for rating in kept}
    unscored = [rating for rating in ratings if rating.line not in scored_lines]
    _notice_rows(where, "dropped {} without a score", unscored)

    if not system_level:
        without_text = [rating for rating in kept if not rating.has_text]
        _notice_rows(where, "dropped {} without text", without_text)
        kept = [rating for rating in kept if rating.has_text]
        untranslated = [rating for rating in kept if not rating.hypothesis]
        _notice_rows(where, "kept {} with a blank translation", untranslated)

    without_reference = [rating for rating in kept if rating.references == _BLANK_REFERENCE]
    if len(without_reference) == len(kept):
        # An entirely blank column means that the table has no references.
        kept = [replace(rating, references=()) for rating in kept]
    elif not raw_text:
        template = (
            "left out {} with a blank reference"
            " (--blank-unchanged uses the output as the reference)"
        )
        _notice_rows(where, template, without_reference)
        kept = [rating for rating in kept if rating.references != _BLANK_REFERENCE]

    if not kept:
        raise InputError(f"{where}: no row has both text and a score")
    _check_no_blank_ids(kept, where)
    return kept


def _check_no_blank_ids(ratings: list[Rating], where: str) -> None:
    """Raise InputError if a system, segment or document id is blank.

    That happens where merged cells leave an id on only the first of its rows.

    An id of None passes, since it means that the table has no such column.
    """
    for role in ("system", "segment", "document"):
        for rating in ratings:
            if getattr(rating, role) == "":
                cause = f"the {role} is blank; fill it in, or pass --column {role}="
                raise error_at(where, rating.line, cause)


def _notice_rows(where: str, template: str, ratings: list[Rating]) -> None:
    """Give a notice with the ratings' lines, if any. `{}` in `template` is a count, as "3 rows"."""
    lines = list(dict.fromkeys(rating.line for rating in ratings))
    if lines:
        message = template.format(pluralise(len(lines), "row"))
        notice(f"{where}: {message} ({format_line_numbers(lines)})")


def _group_by(
    ratings: list[Rating], key: Callable[[Rating], Hashable]
) -> dict[Hashable, list[Rating]]:
    """Return the ratings that have each key, in order of first appearance."""
    groups: dict[Hashable, list[Rating]] = {}
    for rating in ratings:
        groups.setdefault(key(rating), []).append(rating)
    return groups


def standardise_scores(ratings: list[Rating]) -> list[Rating]:
    """Return the ratings as z-scores within each annotator, or 0 if an annotator's never vary."""
    moments = {}  # each annotator's mean and standard deviation
    constant_annotators = []
    for annotator, group in _group_by(ratings, lambda rating: rating.annotator).items():
        scores = [rating.score for rating in group]
        deviation = pstdev(scores)
        moments[annotator] = (fmean(scores), deviation)
        if not deviation:
            constant_annotators.append(repr(annotator))
    if constant_annotators:
        names = ", ".join(constant_annotators[:_MAX_ANNOTATORS_LISTED])
        notice(f"these annotators' scores never vary, so their z-scores are all 0: {names}")

    standardised = []
    for rating in ratings:
        mean, deviation = moments[rating.annotator]
        z_score = (rating.score - mean) / deviation if deviation else 0.0
        standardised.append(replace(rating, score=z_score))
    return standardised


def average_repeats(ratings: list[Rating]) -> list[Rating]:
    """Merge the ratings of each translation into one, with their mean score and no annotator.

    Ratings are of the same translation if their segment, system and text are all equal.
    """
    groups = _group_by(
        ratings, lambda rating: (rating.segment_key, rating.system, rating.hypothesis)
    )
    averaged = []
    for group in groups.values():
        mean = round(fmean(rating.score for rating in group), _MEAN_DECIMALS)
        averaged.append(replace(group[0], score=mean, annotator=None, ranking=None))
    return averaged


def are_system_scores(ratings: list[Rating]) -> bool:
    """Return whether each rating is of a different system, and names no segment or translation.

    If so, each score is of a system's whole output. `ratings` must have one rating for each row.
    """
    if any(rating.segment is not None or rating.hypothesis is not None for rating in ratings):
        return False
    systems = {rating.system for rating in ratings}
    return None not in systems and len(systems) == len(ratings)


def use_system_as_reference(ratings: list[Rating], system: str, where: str) -> list[Rating]:
    """Return the other systems' ratings, with the translations of `system` as a further reference.

    Raise InputError if that system is unknown, or lacks a segment that another system has.
    """
    reference_of = {
        rating.segment_key: rating.hypothesis or "" for rating in ratings if rating.system == system
    }
    if not reference_of:
        systems = dict.fromkeys(rating.system for rating in ratings if rating.system)
        raise InputError(f"{where}: {unknown_name_error('system', system, systems)}")

    others = []
    for rating in ratings:
        if rating.system == system:
            continue
        reference = reference_of.get(rating.segment_key)
        if reference is None:
            cause = f"system {system!r} has no translation of this segment"
            raise error_at(where, rating.line, cause)
        others.append(replace(rating, references=(*rating.references, reference)))
    return others
