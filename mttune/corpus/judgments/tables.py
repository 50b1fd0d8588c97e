"""Read a file of human judgments as a table.

Most such files have a header, and are read as any other table is. Three formats have none, and are
given one here: a column of scores, WMT's lines of `system score`, and Appraise's CSV export.

Appraise is the tool with which WMT collects human ratings. A table's rows are pairs of a line
number and cells, and `table_with_header` takes the first of them as the header. `where` is the
file's name, for messages.
"""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mttune.corpus.files import File
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.recognise import is_workbook
from mttune.corpus.formats.records import from_memory
from mttune.corpus.formats.table import Rows, Table, table_with_header
from mttune.corpus.languages import language_code
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import is_file
from mttune.errors import InputError, error_at
from mttune.support.messages import notice, pluralise

# The first seven cells of a row of Appraise's export, such as `rater1,KIT,12,TGT,eng,deu,85`: the
# rater, system, segment, kind of item, source language, target language and score.
_APPRAISE_ROW = re.compile(r'[^,]*,.*,"?\d+"?,"?(?:TGT|CHK|BAD|REF)"?,"?\w+"?,"?[\w-]+"?,"?[\d.]+')
_APPRAISE_CELLS = 7
_APPRAISE_RATING_KINDS = ("TGT", "CHK")  # BAD and REF items are for quality control
_APPRAISE_PARSED_CHARACTERS = 100_000  # of each line; the csv module refuses much longer cells


def read_judgment_table(
    source: Any, chosen_columns: Mapping[str, str], reader: InputReader
) -> tuple[Table, str | None]:
    """Return the table in a file or in memory, and any score column that `FILE#COLUMN` names.

    `chosen_columns` holds the user's `--column ROLE=NAME` options. Their names help to find the
    header. Raise InputError if a file that needs a header has none. `source` is a path, a data
    frame or a list of dictionaries.
    """
    if not is_file(source):
        return from_memory(source, "the judgments"), None
    file = reader.file(source)
    if _APPRAISE_ROW.match(file.head):
        return _read_appraise(file.lines, file.where, reader.options.lang), None
    if not is_workbook(file):
        scores = _read_headerless_scores(file)
        if scores is not None:
            return scores, None

    column_names = []
    for names in chosen_columns.values():
        column_names += [names, *names.split(",")]  # a comma may be part of a name, or separate two
    table, score_column = reader.table(source, column_names, expected=True)
    # A table without a header has numbers for its column names, so the user must choose among them.
    if table is None or (table.header[:1] == ["1"] and not chosen_columns):
        raise _no_header_error(file)
    return table, score_column


def _no_header_error(file: File) -> InputError:
    """Return the error for a file that is empty, or in which no header was recognised."""
    head = file.head.strip()  # the start of the file's text
    if not head:
        return InputError(f"{file.where} is empty")
    first_line = "" if is_workbook(file) else f"; it starts {head.splitlines()[0][:80]!r}"
    return InputError(
        f"{file.where} has no header with usual column names (hyp, ref, score...){first_line};"
        " add one, or name or number the columns, as in --column hypothesis=2 --column score=NAME"
    )


def _read_headerless_scores(file: File) -> Table | None:
    """Read a column of scores or lines of `system score`. Return None for any other file."""
    first_words = next((line.split() for line in file.head.splitlines() if line.strip()), [])
    if first_words and is_score(" ".join(first_words)):
        # Blank lines are kept, since each is a missing score.
        rows: Rows = [(number, [line]) for number, line in enumerate(file.lines, 1)]
        return Table(file.where, ["score"], rows, "scores")

    # A system's name and its score. Only the first three lines are tested, so a later line with too
    # many words is an error.
    starts_with_pair = len(first_words) == 2 and is_score(first_words[1])
    if starts_with_pair and all(len(line.split()) in (0, 2) for line in file.lines[:3]):
        rows = [(0, ["system", "score"])]  # the header, which is on no line of the file
        rows += enumerate(map(str.split, file.lines), 1)
        return table_with_header(file.where, rows, "scores")
    return None


def _read_appraise(lines: Sequence[str], where: str, lang: str | None) -> Table:
    """Read Appraise's CSV export, keeping the segment-level ratings into the language `lang`.

    Quality-control items, tutorials and document-level scores are left out. Raise InputError if
    more than one language pair remains. If `lang` is None, no language is left out.
    """
    rows: Rows = []
    language_pairs = set()
    kept_language = None
    rows_read = 0
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        rows_read += 1
        cells = _split_appraise_row(line, where, number)
        rater, system, segment, kind, source_lang, target_lang, score, *extra_cells = cells
        document, is_document_score = _appraise_document(extra_cells)
        if kind not in _APPRAISE_RATING_KINDS or is_document_score or "tutorial" in system:
            continue
        if language_code(lang) not in (None, language_code(target_lang)):
            continue
        language_pairs.add(f"{source_lang}-{target_lang}")
        kept_language = language_code(target_lang)
        row = [rater, system, segment, score]
        if document:
            row.append(document.partition("#")[0])
        rows.append((number, row))

    if len(language_pairs) > 1:
        pairs = ", ".join(sorted(language_pairs))
        raise InputError(f"{where} holds {pairs}: keep one pair, or name its target with --lang")
    if len(rows) < rows_read:
        left_out = pluralise(rows_read - len(rows), "row")
        notice(
            f"{where}: left out {left_out} of quality-control items, tutorials,"
            " document-level scores or other languages"
        )

    header = ["annotator", "system", "segment", "score"]
    if rows:
        _, first_row = rows[0]
        if len(first_row) > len(header):
            header.append("document")
    table = table_with_header(where, [(0, header), *rows], "Appraise export")
    return replace(table, lang=kept_language)


def _split_appraise_row(line: str, where: str, line_number: int) -> list[str]:
    """Return the cells of a line of Appraise's export, or raise InputError if it is malformed."""
    if _APPRAISE_ROW.match(line):
        text = line.replace("\r", " ")[:_APPRAISE_PARSED_CHARACTERS]
        cells = next(csv.reader([text]))
        if len(cells) >= _APPRAISE_CELLS:
            return cells
    raise error_at(where, line_number, "expected a row of Appraise's export, like those before it")


def _appraise_document(extra_cells: Sequence[str]) -> tuple[str | None, bool]:
    """Return a row's document id, or None, and whether its score is for that whole document.

    If the export has these, they are the first two of `extra_cells`, the cells after the score.
    """
    if len(extra_cells) >= 2 and extra_cells[1] in ("True", "False"):
        return extra_cells[0], extra_cells[1] == "True"
    return None, False
