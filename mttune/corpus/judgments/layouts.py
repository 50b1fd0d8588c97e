"""WMT's own layouts, rewritten as one score a row."""

import re

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.columns import Columns
from mttune.corpus.formats.table import Line, Rows, Table
from mttune.errors import error_at, unknown

# The weights of Marot, the tool that WMT's MQM scores come from.
_SEVERITY_WEIGHTS = {
    "critical": 5.0,
    "major": 5.0,
    "minor": 1.0,
    "trivial": 0.1,
    "neutral": 0.0,
    "noerror": 0.0,
    "hotwtest": 0.0,
}
_NON_TRANSLATION_WEIGHT = 25.0
_SPAN_MARK = re.compile("</?v>")
_MQM_ROLES = ("system", "document", "segment", "annotator", "hypothesis", "source")
_UNRANKED = "-1"


def sum_mqm_errors(table: Table, columns: Columns) -> Table:
    """One row an error becomes one row for each translation and rater, scored minus its errors' weights."""
    found = {role: table.column(index) for role in _MQM_ROLES if (index := columns.find(role)) is not None}
    for role, ids in [("source", ["document", "segment"]), ("hypothesis", ["document", "segment", "system"])]:
        if role in found:
            found[role] = _unmarked(found[role], [found[name] for name in ids if name in found])
    found |= {f"ref{n}": table.column(index) for n, index in enumerate(columns.every("reference"), 1)}
    category = columns.find("category")
    categories = [""] * len(table.rows) if category is None else table.column(category)
    errors = zip(table.lines, table.column(columns.require("severity")), categories, *found.values(), strict=True)
    totals: dict[tuple[str, ...], tuple[Line, float]] = {}
    for line, severity, kind, *cells in errors:
        if folded(severity) not in _SEVERITY_WEIGHTS:
            raise error_at(table.where, line, str(unknown("severity", severity, _SEVERITY_WEIGHTS)))
        first_line, score = totals.get(tuple(cells), (line, 0.0))
        totals[tuple(cells)] = first_line, score - _error_weight(folded(severity), folded(kind))
    rows: Rows = [(line, [*cells, f"{score:.1f}"]) for cells, (line, score) in totals.items()]
    return Table(table.where, [*found, "score"], rows, "MQM errors")


def _unmarked(texts: list[str], ids: list[list[str]]) -> list[str]:
    """Texts without span marks. Marking can change the spaces in a text, so its first form stands for all."""
    first_forms: dict[tuple[str, ...], str] = {}
    bare = [_SPAN_MARK.sub("", text).strip() for text in texts]
    return [first_forms.setdefault((*row, "".join(text.split())), text) for text, *row in zip(bare, *ids, strict=True)]


def _error_weight(severity: str, category: str) -> float:
    if severity == "trivial" or (severity == "minor" and "punctuation" in category):
        return _SEVERITY_WEIGHTS["trivial"]
    if category.startswith("source") or "reinterpretation" in category:  # no fault of the translation
        return 0.0
    if "nontranslation" in category:
        return _NON_TRANSLATION_WEIGHT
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
    order = {line: place for place, line in enumerate(table.lines)}
    rows: Rows = []
    for system_column, rank_column in ranked_columns(table):
        ranked = zip(table.lines, segments, table.column(system_column), table.column(rank_column), strict=True)
        rows += [
            (line, [str(line), number, system, "" if rank == _UNRANKED else rank])
            for line, number, system, rank in ranked
            if system
        ]
    return Table(
        table.where,
        ["ranking id", "segment", "system", "rank"],
        sorted(rows, key=lambda row: order[row[0]]),
        "rankings",
    )
