"""The table of a judgment file, which may have no header: a column of scores, WMT's score files, Appraise's export."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.recognise import File
from mttune.corpus.formats.records import from_memory
from mttune.corpus.formats.table import Rows, Table, under_header
from mttune.corpus.languages import language_code
from mttune.corpus.sides import Reader
from mttune.corpus.testset import is_file
from mttune.errors import InputError, error_at
from mttune.support.messages import counted, notice

_APPRAISE_ROW = re.compile(r'[^,]*,.*,"?\d+"?,"?(?:TGT|CHK|BAD|REF)"?,"?\w+"?,"?[\w-]+"?,"?[\d.]+')


def judgment_table(source: Any, chosen: Mapping[str, str], reader: Reader) -> tuple[Table, str | None]:
    """The table, and the column that its #PART names as the score, if any."""
    if not is_file(source):
        return from_memory(source, "the judgments"), None
    file = reader.file(source)
    if _APPRAISE_ROW.match(file.head):
        return _appraise(file.lines, file.where, reader.options.lang), None
    named = [name for names in chosen.values() for name in [names, *names.split(",")]]
    if file.sheets is None and (scores := _without_header(file)):
        return scores, None
    table, part = reader.table(source, named, expected=True)
    if table is None or (table.header[:1] == ["1"] and not chosen):
        if not file.head.strip():
            raise InputError(f"{file.where} is empty")
        opening = "" if file.sheets else f"; it starts {file.head.strip().splitlines()[0][:80]!r}"
        raise InputError(
            f"{file.where} has no header with usual column names (hyp, ref, score...){opening};"
            " add one, or name or number the columns, as in --column hypothesis=2 --column score=NAME"
        )
    return table, part


def _without_header(file: File) -> Table | None:
    """A column of scores, in which a blank line is a missing one, or lines of `system score`."""
    opening = next((line.split() for line in file.head.splitlines() if line.strip()), [])
    if opening and is_score(" ".join(opening)):
        return Table(file.where, ["score"], [(number, [line]) for number, line in enumerate(file.lines, 1)], "scores")
    if len(opening) == 2 and is_score(opening[1]) and all(len(line.split()) in (0, 2) for line in file.lines[:3]):
        return under_header(file.where, [(0, ["system", "score"]), *enumerate(map(str.split, file.lines), 1)], "scores")
    return None


def _appraise(lines: Sequence[str], where: str, lang: str | None) -> Table:
    """Rater, system, segment, kind of item, two languages, score; perhaps a document, and if it was rated whole."""
    rows: Rows = []
    pairs, total = set(), 0
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if not _APPRAISE_ROW.match(line) or len(cells := next(csv.reader([line.replace("\r", " ")[:100_000]]))) < 7:
            raise error_at(where, number, "expected a row of Appraise's export, like those before it")
        rater, system, segment, kind, source_lang, target_lang, score, *more = cells
        document, is_whole = (more[0], more[1] == "True") if more[1:2] in (["True"], ["False"]) else (None, False)
        total += 1
        if (
            kind in ("TGT", "CHK")
            and not is_whole
            and "tutorial" not in system
            and language_code(lang) in (None, language_code(target_lang))
        ):
            pairs.add(f"{source_lang}-{target_lang}")
            rows.append((number, [rater, system, segment, score, *([document.partition("#")[0]] if document else [])]))
    if len(pairs) > 1:
        raise InputError(f"{where} holds {', '.join(sorted(pairs))}: keep one pair, or name its target with --lang")
    if len(rows) < total:
        notice(f"{where}: left out {counted(total - len(rows), 'row')} of controls, whole documents or other languages")
    header = ["annotator", "system", "segment", "score", "document"][: len(rows[0][1]) if rows else 4]
    return under_header(where, [(0, header), *rows], "Appraise export")
