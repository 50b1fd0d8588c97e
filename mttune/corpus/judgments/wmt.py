"""Reshape WMT's two special judgment tables, so that each row has one score of one translation.

- MQM (Multidimensional Quality Metrics) annotations have one row for each error.
- Relative rankings have one row for each ranking, with two columns for each system in it.

A column's *role* is what it holds, such as "severity". `Columns.find` returns the index of a role's
column, or None, and `Columns.require` raises InputError if there is none. `Rows` are pairs of a
line number and cells.
"""

import re

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.table import Line, Rows, Table
from mttune.corpus.roles.columns import Columns
from mttune.errors import error_at, unknown_name_error

# The penalty for an error of each severity. These are the weights of Marot, the tool that computes
# WMT's MQM scores. The keys are `folded`: in lower case, without spaces or punctuation.
_SEVERITY_WEIGHTS = {
    "critical": 5.0,
    "major": 5.0,
    "minor": 1.0,
    "trivial": 0.1,
    "neutral": 0.0,
    "noerror": 0.0,
    "hotwtest": 0.0,
}
_NON_TRANSLATION_WEIGHT = 25.0  # the penalty for that category of error
_ERROR_SPAN_TAG = re.compile("</?v>")  # as in `a <v>wrong</v> word`
# Rows that agree in these columns, and in their references, are one rater's errors in one text.
_MQM_ROLES = ("system", "document", "segment", "annotator", "hypothesis", "source")
# The ids that identify the text in each column that may have error spans.
_IDS_OF_TEXT = {
    "source": ("document", "segment"),
    "hypothesis": ("document", "segment", "system"),
}
_MISSING_RANK = "-1"  # it becomes a blank score


def sum_mqm_errors(table: Table, columns: Columns) -> Table:
    """Turn a table of MQM errors into one with a row for each translation and rater.

    The score is minus the sum of the errors' weights. Each new row has the line number of its first
    error. Raise InputError for an unknown severity.
    """
    key_columns = _mqm_key_columns(table, columns)
    category_index = columns.find("category")
    categories = [""] * len(table.rows) if category_index is None else table.column(category_index)
    severities = table.column(columns.require("severity"))

    totals: dict[tuple[str, ...], tuple[Line, float]] = {}
    errors = zip(table.lines, severities, categories, *key_columns.values(), strict=True)
    for line, severity, category, *key_cells in errors:
        if folded(severity) not in _SEVERITY_WEIGHTS:
            raise error_at(
                table.where, line, str(unknown_name_error("severity", severity, _SEVERITY_WEIGHTS))
            )
        key = tuple(key_cells)
        first_line, score = totals.get(key, (line, 0.0))
        totals[key] = (first_line, score - _error_weight(folded(severity), folded(category)))

    rows: Rows = [(line, [*key, f"{score:.1f}"]) for key, (line, score) in totals.items()]
    return Table(table.where, [*key_columns, "score"], rows, "MQM errors")


def _mqm_key_columns(table: Table, columns: Columns) -> dict[str, list[str]]:
    """Return the cells of the columns that identify a translation and its rater, by new name.

    The new names are the roles, and `ref1`, `ref2` and so on. The texts lose their error-span tags.
    """
    key_columns = {}
    for role in _MQM_ROLES:
        index = columns.find(role)
        if index is not None:
            key_columns[role] = table.column(index)

    for role, id_roles in _IDS_OF_TEXT.items():
        if role in key_columns:
            id_columns = [key_columns[id_role] for id_role in id_roles if id_role in key_columns]
            key_columns[role] = _remove_span_tags(key_columns[role], id_columns)

    for number, index in enumerate(columns.for_role("reference"), 1):
        key_columns[f"ref{number}"] = table.column(index)
    return key_columns


def _remove_span_tags(texts: list[str], id_columns: list[list[str]]) -> list[str]:
    """Return the texts without their `<v>` tags.

    Tagging a span can change the spaces in a text. So if texts have the same ids and differ only in
    white space, they are all replaced by the first. Each of `id_columns` has an id for each text.
    """
    first_versions: dict[tuple[str, ...], str] = {}
    cleaned = []
    for tagged, *ids in zip(texts, *id_columns, strict=True):
        text = _ERROR_SPAN_TAG.sub("", tagged).strip()
        without_spaces = "".join(text.split())
        cleaned.append(first_versions.setdefault((*ids, without_spaces), text))
    return cleaned


def _error_weight(severity: str, category: str) -> float:
    """Return the MQM penalty for one error. Both arguments must be `folded`."""
    if severity == "trivial" or (severity == "minor" and "punctuation" in category):
        return _SEVERITY_WEIGHTS["trivial"]
    if category.startswith("source") or "reinterpretation" in category:
        return 0.0  # the translation is not at fault
    if "nontranslation" in category:
        return _NON_TRANSLATION_WEIGHT
    return _SEVERITY_WEIGHTS[severity]


def find_rank_columns(table: Table) -> list[tuple[int, int]]:
    """Return the indexes of each pair of columns named like `system1Id` and `system1rank`.

    The list is empty unless the table holds WMT's relative rankings.
    """
    index_of = {folded(name): index for index, name in enumerate(table.header)}
    pairs = []
    for name, system_index in index_of.items():
        rank_name = name.removesuffix("id") + "rank"
        if re.fullmatch(r"system\d+id", name) and rank_name in index_of:
            pairs.append((system_index, index_of[rank_name]))
    return pairs


def expand_rankings(table: Table, segment_column: int) -> Table:
    """Turn a table with a row for each ranking into one with a row for each system in a ranking.

    The line number of the original row serves as the ranking's id. `segment_column` is the index of
    the column of segment ids.
    """
    lines = table.lines
    segments = table.column(segment_column)
    rows: Rows = []
    for system_column, rank_column in find_rank_columns(table):
        systems = table.column(system_column)
        ranks = table.column(rank_column)
        for line, segment, system, rank in zip(lines, segments, systems, ranks, strict=True):
            if system:
                score = "" if rank == _MISSING_RANK else rank
                rows.append((line, [str(line), segment, system, score]))

    # Restore the file's order. In joined sheets a line is a string, so lines cannot be compared.
    position_of_line = {line: position for position, line in enumerate(lines)}
    rows.sort(key=lambda row: position_of_line[row[0]])
    return Table(table.where, ["ranking id", "segment", "system", "rank"], rows, "rankings")
