"""Reading who post-edited each segment, when, for how long, and in which document."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mttune.corpus.lining_up.alignment import RowAlignment
from mttune.corpus.roles.context import (
    duration_column,
    editor_column,
    fill_missing_times,
    time_column,
)
from mttune.corpus.sides import InputReader, Side
from mttune.corpus.testset import Corpus


def read_editing_context(
    reader: InputReader,
    post_edits: Side | None,
    prose_sides: Sequence[Side],
    alignment: RowAlignment,
    rows: list[int],
) -> dict[str, list[Any]]:
    """Return what the post-edits' table records about how these rows were edited.

    The possible keys are "document", "engine", "editor", "time" and "time spent". Each has a value
    for every row, which is "" where the table has none.

    Times are in seconds since the epoch, and time spent in seconds. The columns of editors and
    times are also added to the reader's record of what was used. The result is empty if the
    post-edits are not in a table. No text of the `prose_sides` is taken for an editor's name.
    """
    if post_edits is None or post_edits.columns is None:
        return {}
    columns = post_edits.columns
    table = columns.table
    cells_by_role: dict[str, list[Any]] = {}
    documents = columns.for_role("document") or columns.for_role("file")
    if documents:
        cells_by_role["document"] = table.column(documents[0])
    engines = columns.for_role("system")
    if engines:
        cells_by_role["engine"] = table.column(engines[0])

    prose = {text for side in prose_sides for text in side.texts}
    editors = editor_column(table, prose)
    if editors is not None:
        cells_by_role["editor"] = table.column(editors)
        reader.record(table, {"editor": [editors]})
    for role, column in [("time", time_column(table)), ("time spent", duration_column(table))]:
        if column is not None:
            index, values = column
            cells_by_role[role] = values
            reader.record(table, {role: [index]})

    context = {}
    for role, cells in cells_by_role.items():
        lined_up = alignment.line_up(post_edits, cells)
        context[role] = [lined_up[row] or "" for row in rows]
    return context


def with_editing_context(
    corpus: Corpus, context: Mapping[str, list[Any]], has_documents: bool
) -> Corpus:
    """Return the corpus with the columns from `read_editing_context` added.

    `has_documents` is False if the user gave `--docs none`. A row without a time gets that of the
    row before.
    """
    return replace(
        corpus,
        editors=context.get("editor"),
        times=fill_missing_times(context.get("time", ())),
        doc_names=(corpus.docs or context.get("document")) if has_documents else None,
        engines=context.get("engine"),
        seconds=[seconds or 0.0 for seconds in context.get("time spent", ())],
    )
