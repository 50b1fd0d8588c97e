"""Who made each post-edit, when, and in which document."""

import zipfile
from datetime import UTC, datetime

import openpyxl
import pandas as pd
import pytest

from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.pipeline.config.loading import load_data
from mttune.pipeline.config.post_edits import load_post_edits
from mttune.pipeline.config.reading import load_config

DAYS = [datetime(2024, 2, 5, 18), datetime(2024, 1, 13, 6)]
SECONDS = [day.replace(tzinfo=UTC).timestamp() for day in DAYS]


def read(*files, docs=None):
    return load_post_edits(list(files), None, None, None, docs, ReadOptions()).corpus


@pytest.fixture
def table(write):
    def make(columns, name="job.tsv"):
        rows = range(len(next(iter(columns.values()))))
        columns = {
            role: [f"the {role} of {name} {row}" for row in rows] for role in ("source", "mt", "pe")
        } | columns
        return write(
            name, ["\t".join(row) for row in [columns, *zip(*columns.values(), strict=True)]]
        )

    return make


@pytest.mark.parametrize(
    "name, cells",
    [
        ("time", ["2024-02-05T10:00:00-08:00", "2024-01-13T06:00:00Z"]),
        ("Last modified (UTC)", ["2024-02-05 18:00:00", "2024-01-13 06:00 UTC"]),
        ("changedate", ["20240205T180000Z", "20240113T060000Z"]),
        ("Date", ["05.02.2024 18:00", "13.01.2024 06:00"]),
        ("Date", ["2/5/24 6:00 PM", "1/13/24 6:00 AM"]),
        ("Date/Time", ["2024/02/05 18:00", "2024/01/13 06:00"]),
        ("created_at", ["5 Feb 2024 18:00", "Sat, 13 Jan 2024 07:00:00 +0100"]),
        ("Date", ["18:00 05/02/2024", "06:00 13/01/2024"]),
        ("Date", ["05/02/24 18:00", "13/01/24 06:00"]),
        ("Date", ["20240205180000", "20240113060000"]),
        ("Modified", ["Mon Feb 05 2024 19:00:00 GMT+0100", "2024-01-13 01:00 UTC-5"]),
        ("time", ["45327.75", "45304,25"]),
        ("time", [f"{each:.0f}" for each in SECONDS]),
        ("timestamp", [f"{each:.0f}000" for each in SECONDS]),
    ],
)
def test_times_as_people_write_them(table, caplog, name, cells):
    assert read(table({name: cells})).times == SECONDS
    assert not caplog.text


@pytest.mark.parametrize(
    "name, cells",
    [
        ("time", ["12.5", "45000"]),
        ("Time", ["00:01:23", "12 s"]),
        ("Updated", ["yes", "no"]),
        ("Date", ["", ""]),
    ],
)
def test_effort_is_no_date(table, caplog, name, cells):
    assert read(table({name: cells})).times is None
    assert not caplog.text


@pytest.mark.parametrize(
    "cells, said",
    [
        (
            ["01/01/2024", "05/02/2024"],
            "line 3: Date '05/02/2024' is in a column that does not show",
        ),
        (
            ["13/01/2024", "01/13/2024"],
            "line 2: Date '13/01/2024' is in a column that does not show",
        ),
        (
            ["Mon 05/02/2024", "Fri 01/03/2024"],
            "line 2: Date 'Mon 05/02/2024' is in a column that does not show",
        ),
        (["24/02/05", "24/01/13"], "line 2: Date '24/02/05' is in a column that does not show"),
        (
            ["2024-01-13", "2024-01-13 10:00 +9900"],
            "line 3: Date '2024-01-13 10:00 +9900' is not a date",
        ),
        (["2024-01-13", "soon"], "line 3: Date 'soon' is not a date"),
    ],
)
def test_a_doubtful_date_is_not_guessed(table, caplog, cells, said):
    file = table({"Date": cells})
    load_test_set({"mt": file})
    assert not caplog.text
    assert read(file).times is None
    assert said in caplog.text


def test_blanks_and_rows_that_are_left_out(table):
    columns = {
        "pe": ["a", "b", "", "d", "e"],
        "editor": ["", "Ann", "Bo", "Cy", ""],
        "doc": ["x", "", "y", "z", "x"],
    }
    corpus = read(table(columns | {"time": ["", str(DAYS[0]), "2030-01-01", "", str(DAYS[1])]}))
    assert (corpus.editors, corpus.doc_names, corpus.docs) == (
        ["", "Ann", "Cy", ""],
        ["x", "", "z", "x"],
        None,
    )
    assert corpus.times == [SECONDS[1], SECONDS[0], SECONDS[0], SECONDS[1]]
    assert corpus.digest == read(table({"pe": columns["pe"]})).digest


@pytest.mark.parametrize(
    "columns, editors",
    [
        ({"Translator": ["Anna Müller", "Jo Smith"]}, ["Anna Müller", "Jo Smith"]),
        ({"Translator": ["a", "b"], "Reviewer": ["Ute van Dyk"] * 2}, ["Ute van Dyk"] * 2),
        ({"Reviewer": ["Das ist gut.", "Die Datei fehlt."], "User ID": ["7", "8"]}, ["7", "8"]),
        ({"Translator": ["Datei", "Öffnen"], "pe": ["Datei", "Offen"]}, None),
    ],
)
def test_names_are_told_from_translations(table, columns, editors):
    assert read(table(columns)).editors == editors


def test_joined_files_keep_their_own_names(table):
    first = table({"doc": ["manual"] * 2, "editor": ["Ann", "Bo"], "time": list(map(str, DAYS))})
    bare, other = (table({"pe": ["a"]}, name) for name in ("bare.tsv", "other.tsv"))
    corpus = read(bare, first, other)
    assert (corpus.doc_names, corpus.editors) == (
        ["", "manual", "manual", ""],
        ["", "Ann", "Bo", ""],
    )
    assert corpus.times == [SECONDS[1], *SECONDS, SECONDS[0]]
    assert read(first).doc_names == ["manual"] * 2
    assert read(first, docs="none").doc_names is None
    assert (read(bare, other).editors, read(bare, other).times) == (None, None)


def test_a_tuning_set_has_them_only_with_corrections(table):
    file = table({"editor": ["Ann", "Bo"]})
    for tables, editors in [({}, None), ({"corrections": {}}, ["Ann", "Bo"])]:
        config, origin = load_config({"tune": {"references": file}, **tables})
        assert load_data(config.tune, "tune", config, origin, {}, True).editors == editors


def test_date_cells(tmp_path):
    rows = [["mt", "pe", "Date"], *(["a b", "a c", day] for day in DAYS)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "job.xlsx")

    def cell(value):
        date = f' office:date-value="{value.isoformat()}"' if isinstance(value, datetime) else ""
        return (
            f"<table:table-cell{date}><text:p>{'01/02/24' if date else value}</text:p>"
            "</table:table-cell>"
        )

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "job.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f'<table:table table:name="One">{body}</table:table>')
    for given in (
        tmp_path / "job.xlsx",
        tmp_path / "job.ods",
        pd.DataFrame(rows[1:], columns=rows[0]),
    ):
        assert read(given).times == SECONDS


def test_a_column_that_a_spreadsheet_converted_in_part_is_not_trusted(tmp_path, caplog):
    """An American Excel reads the European 05/02/2024 as 2 May, and leaves 13/02/2024 as text."""
    book = openpyxl.Workbook()
    book.active.append(["mt", "pe", "Date"])
    book.active.append(["a b", "a c", datetime(2024, 5, 2)])
    book.active.append(["d e", "d f", "13/02/2024"])
    book.save(tmp_path / "job.xlsx")
    assert read(tmp_path / "job.xlsx").times is None
    assert "line 3: Date '13/02/2024' is in a column that does not show" in caplog.text


def test_a_translation_memory(write):
    def unit(outer, inner):
        return (
            f'<tu {outer}><tuv xml:lang="en"><seg>a</seg></tuv>'
            f'<tuv xml:lang="de" {inner}><seg>b</seg></tuv></tu>'
        )

    units = unit('creationid="MT" changeid="Ann" changedate="20240205T180000Z"', "")
    units += unit('creationid="MT"', 'creationid="Bo" creationdate="20240113T060000Z"')
    memory = write(
        "job.tmx", f'<tmx version="1.4"><header srclang="en"/><body>{units}</body></tmx>'
    )
    corpus = load_post_edits(None, ["c", "d"], memory, None, None, ReadOptions()).corpus
    assert (corpus.editors, corpus.times) == (["Ann", "Bo"], SECONDS)
