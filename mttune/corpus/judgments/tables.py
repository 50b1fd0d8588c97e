"""The table of a judgment file, which may have no header: a column of scores, WMT's score files, Appraise's export.

WMT's own layouts are rewritten as one score a row.
"""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

from mttune.corpus.files import File
from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.recognise import is_workbook
from mttune.corpus.formats.records import from_memory
from mttune.corpus.formats.table import Line, Rows, Table, under_header
from mttune.corpus.languages import language_code
from mttune.corpus.roles.columns import Columns
from mttune.corpus.sides import Reader
from mttune.corpus.testset import is_file
from mttune.errors import InputError, error_at, unknown_name_error
from mttune.support.messages import counted, notice

_APPRAISE_ROW = re.compile(r'[^,]*,.*,"?\d+"?,"?(?:TGT|CHK|BAD|REF)"?,"?\w+"?,"?[\w-]+"?,"?[\d.]+')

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


def judgment_table(
    source: Any, chosen: Mapping[str, str], reader: Reader
) -> tuple[Table, str | None]:
    """The table, and the column that its #PART names as the score, if any."""
    if not is_file(source):
        return from_memory(source, "the judgments"), None
    file = reader.file(source)
    if _APPRAISE_ROW.match(file.head):
        return _appraise(file.lines, file.where, reader.options.lang), None
    named = [name for names in chosen.values() for name in [names, *names.split(",")]]
    if not is_workbook(file) and (scores := _without_header(file)):
        return scores, None
    table, part = reader.table(source, named, expected=True)
    if table is None or (table.header[:1] == ["1"] and not chosen):
        if not file.head.strip():
            raise InputError(f"{file.where} is empty")
        opening = (
            "" if is_workbook(file) else f"; it starts {file.head.strip().splitlines()[0][:80]!r}"
        )
        raise InputError(
            f"{file.where} has no header with usual column names (hyp, ref, score...){opening};"
            " add one, or name or number the columns, as in --column hypothesis=2 --column score=NAME"
        )
    return table, part


def _without_header(file: File) -> Table | None:
    """A column of scores, in which a blank line is a missing one, or lines of `system score`."""
    opening = next((line.split() for line in file.head.splitlines() if line.strip()), [])
    if opening and is_score(" ".join(opening)):
        return Table(
            file.where,
            ["score"],
            [(number, [line]) for number, line in enumerate(file.lines, 1)],
            "scores",
        )
    if (
        len(opening) == 2
        and is_score(opening[1])
        and all(len(line.split()) in (0, 2) for line in file.lines[:3])
    ):
        return under_header(
            file.where,
            [(0, ["system", "score"]), *enumerate(map(str.split, file.lines), 1)],
            "scores",
        )
    return None


def _appraise(lines: Sequence[str], where: str, lang: str | None) -> Table:
    """Rater, system, segment, kind of item, two languages, score; perhaps a document, and if it was rated whole."""
    rows: Rows = []
    pairs, total = set(), 0
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if (
            not _APPRAISE_ROW.match(line)
            or len(cells := next(csv.reader([line.replace("\r", " ")[:100_000]]))) < 7
        ):
            raise error_at(
                where, number, "expected a row of Appraise's export, like those before it"
            )
        rater, system, segment, kind, source_lang, target_lang, score, *more = cells
        document, is_whole = (
            (more[0], more[1] == "True") if more[1:2] in (["True"], ["False"]) else (None, False)
        )
        total += 1
        is_rating = kind in ("TGT", "CHK") and not is_whole and "tutorial" not in system
        if is_rating and language_code(lang) in (None, language_code(target_lang)):
            pairs.add(f"{source_lang}-{target_lang}")
            rows.append(
                (
                    number,
                    [
                        rater,
                        system,
                        segment,
                        score,
                        *([document.partition("#")[0]] if document else []),
                    ],
                )
            )
    if len(pairs) > 1:
        raise InputError(
            f"{where} holds {', '.join(sorted(pairs))}: keep one pair, or name its target with --lang"
        )
    if len(rows) < total:
        notice(
            f"{where}: left out {counted(total - len(rows), 'row')} of controls, whole documents or other languages"
        )
    header = ["annotator", "system", "segment", "score", "document"][
        : len(rows[0][1]) if rows else 4
    ]
    return under_header(where, [(0, header), *rows], "Appraise export")


def sum_mqm_errors(table: Table, columns: Columns) -> Table:
    """One row an error becomes one row for each translation and rater, scored minus its errors' weights."""
    found = {
        role: table.column(index)
        for role in _MQM_ROLES
        if (index := columns.find(role)) is not None
    }
    for role, ids in [
        ("source", ["document", "segment"]),
        ("hypothesis", ["document", "segment", "system"]),
    ]:
        if role in found:
            found[role] = _unmarked(found[role], [found[name] for name in ids if name in found])
    found |= {
        f"ref{n}": table.column(index) for n, index in enumerate(columns.every("reference"), 1)
    }
    category = columns.find("category")
    categories = [""] * len(table.rows) if category is None else table.column(category)
    errors = zip(
        table.lines,
        table.column(columns.require("severity")),
        categories,
        *found.values(),
        strict=True,
    )
    totals: dict[tuple[str, ...], tuple[Line, float]] = {}
    for line, severity, kind, *cells in errors:
        if folded(severity) not in _SEVERITY_WEIGHTS:
            raise error_at(
                table.where, line, str(unknown_name_error("severity", severity, _SEVERITY_WEIGHTS))
            )
        first_line, score = totals.get(tuple(cells), (line, 0.0))
        totals[tuple(cells)] = first_line, score - _error_weight(folded(severity), folded(kind))
    rows: Rows = [(line, [*cells, f"{score:.1f}"]) for cells, (line, score) in totals.items()]
    return Table(table.where, [*found, "score"], rows, "MQM errors")


def _unmarked(texts: list[str], ids: list[list[str]]) -> list[str]:
    """Texts without span marks. Marking can change the spaces in a text, so its first form stands for all."""
    first_forms: dict[tuple[str, ...], str] = {}
    bare = [_SPAN_MARK.sub("", text).strip() for text in texts]
    return [
        first_forms.setdefault((*row, "".join(text.split())), text)
        for text, *row in zip(bare, *ids, strict=True)
    ]


def _error_weight(severity: str, category: str) -> float:
    if severity == "trivial" or (severity == "minor" and "punctuation" in category):
        return _SEVERITY_WEIGHTS["trivial"]
    if (
        category.startswith("source") or "reinterpretation" in category
    ):  # no fault of the translation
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
        if re.fullmatch(r"system\d+id", name)
        and (rank := name.removesuffix("id") + "rank") in places
    ]


def spread_rankings(table: Table, segment: int) -> Table:
    """One row a ranking becomes one row for each system in it."""
    segments = table.column(segment)
    order = {line: place for place, line in enumerate(table.lines)}
    rows: Rows = []
    for system_column, rank_column in ranked_columns(table):
        ranked = zip(
            table.lines,
            segments,
            table.column(system_column),
            table.column(rank_column),
            strict=True,
        )
        rows += [
            (line, [str(line), number, system, "" if rank == _UNRANKED else rank])
            for line, number, system, rank in ranked
            if system
        ]
    rows.sort(key=lambda row: order[row[0]])
    return Table(table.where, ["ranking id", "segment", "system", "rank"], rows, "rankings")
