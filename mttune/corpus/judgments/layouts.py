"""WMT's own layouts, rewritten as one score a row."""

import re

from mttune.corpus.judgments.columns import Columns, folded
from mttune.corpus.judgments.delimited import Rows
from mttune.corpus.judgments.table import Table
from mttune.errors import error_at, unknown

# Freitag et al. (2021), who have no critical level: it weighs as their worst error does.
_SEVERITY_WEIGHTS = {"critical": 25.0, "major": 5.0, "minor": 1.0, "neutral": 0.0, "noerror": 0.0, "hotwtest": 0.0}
_NON_TRANSLATION_WEIGHT, _MINOR_PUNCTUATION_WEIGHT = 25.0, 0.1
_SPAN_MARK = re.compile("</?v>")
_TEXT_ROLES = ("hypothesis", "source", "reference")
_UNRANKED = "-1"


def sum_mqm_errors(table: Table, columns: Columns) -> Table:
    """One row an error becomes one row for each translation and rater, scored minus its errors' weights."""
    roles = ("system", "document", "segment", "annotator", "hypothesis", "source")
    kept = [(role, index) for role in roles if (index := columns.find(role)) is not None]
    kept += [("reference", index) for index in columns.every("reference")]
    cells = [[_SPAN_MARK.sub("", cell).strip() for cell in table.column(index)] for _, index in kept]
    # Marking a span can change the spaces around it, so text tells rows apart only where ids cannot.
    has_ids = {"system", "segment"} <= {role for role, _ in kept}
    keys = [column for (role, _), column in zip(kept, cells, strict=True) if not has_ids or role not in _TEXT_ROLES]
    category = columns.find("category")
    categories = [""] * len(table.rows) if category is None else table.column(category)
    penalties: dict[tuple[str, ...], float] = {}
    first_rows: dict[tuple[str, ...], int] = {}
    lines = table.lines
    for row, severity in enumerate(table.column(columns.require("severity"))):
        if folded(severity) not in _SEVERITY_WEIGHTS:
            raise error_at(table.where, lines[row], str(unknown("severity", severity, _SEVERITY_WEIGHTS)))
        key = tuple(column[row] for column in keys)
        first_rows.setdefault(key, row)
        penalties[key] = penalties.get(key, 0.0) + _error_weight(folded(severity), folded(categories[row]))
    rows = [
        (lines[row], [*(column[row] for column in cells), f"{-penalties[key]:.1f}"]) for key, row in first_rows.items()
    ]
    return Table(table.where, [*(role for role, _ in kept), "score"], rows)


def _error_weight(severity: str, category: str) -> float:
    if category == "nontranslation":
        return _NON_TRANSLATION_WEIGHT
    if (severity, category) == ("minor", "fluencypunctuation"):
        return _MINOR_PUNCTUATION_WEIGHT
    return _SEVERITY_WEIGHTS[severity]


def ranked_columns(table: Table) -> list[tuple[int, int]]:
    """Where `system1Id` and `system1rank`, `system2Id` and `system2rank`... are."""
    places = {folded(name): index for index, name in enumerate(table.header)}
    return [
        (index, places[rank])
        for name, index in places.items()
        if re.fullmatch(r"system\d+id", name) and (rank := name.removesuffix("id") + "rank") in places
    ]


def spread_rankings(table: Table, segment: int) -> Table:
    """One row a ranking becomes one row for each system in it."""
    segments = table.column(segment)
    rows: Rows = []
    for system_column, rank_column in ranked_columns(table):
        ranked = zip(table.lines, segments, table.column(system_column), table.column(rank_column), strict=True)
        rows += [
            (line, [str(line), number, system, "" if rank == _UNRANKED else rank])
            for line, number, system, rank in ranked
            if system
        ]
    return Table(table.where, ["ranking id", "segment", "system", "rank"], sorted(rows, key=lambda row: row[0]))
