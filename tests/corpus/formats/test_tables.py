"""One set of post-edits in tables of every kind, and plain text that only looks like one."""

import csv
import io
import json
from contextlib import suppress

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune import InputError
from mttune.corpus.formats.column_names import role_of
from mttune.corpus.loading import load_corpus

HEADER = ["Source", "Raw MT", "Post-edited (DE)"]
ROWS = [
    ["He said, wait", 'Er sagte: "warte', 'Er sagte: "Warte"'],
    ["two lines", "zwei\nZeilen", "zwei Zeilen; gut"],
    ["None of it", "None", "nichts davon"],
    ["Room 7 is free", "Raum 7 ist frei", "Zimmer 7 ist frei"],
]
EXPECTED = [[" ".join(cell.split()) for cell in row] for row in ROWS]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def read(*arguments, **options):
    return (
        mttune.score(*arguments, **options)
        .to_frame(segments=True)[["source", "output", "reference"]]
        .to_numpy()
        .tolist()
    )


def delimited(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SAVED = {
    "a.csv": delimited([HEADER, *ROWS]),
    "export.txt": delimited([HEADER, *ROWS], delimiter="\t").encode("utf-16"),
    "titled.csv": delimited(
        [["Job 12"], ["Source:", "English", "Target:", "German"], [], HEADER, *ROWS, []],
        delimiter=";",
    ),
    "a.jsonl": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "list.json": json.dumps(RECORDS),
    "wrapped.json": json.dumps({"job": 12, "segments": RECORDS}, indent=1),
    "pandas.json": pd.DataFrame(RECORDS).to_json(),
    "columns.json": json.dumps(pd.DataFrame(RECORDS).to_dict("list")),
    "a.xlsx": workbook(
        Cover=[["Source", "ACME"]],
        Text=[["March"], [], [None, *HEADER], *([None, *row] for row in ROWS)],
    ),
    "batches.xlsx": workbook(
        One=[HEADER, *ROWS[:2]], Two=[HEADER[::-1], *(row[::-1] for row in ROWS[2:])]
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_form_gives_the_same_segments(write, name):
    path = write(name, SAVED[name])
    assert read(path) == read(path, path) == read(f"{path}#Raw MT", f"{path}#pe") == EXPECTED


def test_an_ods_file_from_another_writer(tmp_path):
    pytest.importorskip("odf")
    pd.DataFrame(RECORDS).to_excel(tmp_path / "a.ods", engine="odf")
    assert read(tmp_path / "a.ods") == EXPECTED


def test_the_text_and_the_json_say_which_columns_were_used(cli, write):
    path = write("a.csv", SAVED["a.csv"])
    assert (
        "output 'Raw MT'; reference 'Post-edited (DE)'; source 'Source'" in cli("score", path).out
    )
    [record] = cli("score", path, "--json").json["inputs"]
    assert record["columns"] == {
        "output": ["Raw MT"],
        "reference": ["Post-edited (DE)"],
        "source": ["Source"],
    }


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (
            "hypothesis",
            "Raw MT|MT output|mt_de|Machine Translation (DeepL)|System output|GPT-4o|"
            "Translation (MT)|German MT",
        ),
        (
            "post-edit",
            "Post-edited (DE)|Final translation|PE|post_edit|Edited target|Post-edited MT|"
            "Translation (post-edited)",
        ),
        ("hypothesis", "Pre-translation|Pretranslated|Machine translated|Vorübersetzung|MÜ"),
        ("source", "Quelltext|Ausgangstext"),
        ("translation", "Zieltext"),
        ("reference", "ref|refB|Reference 2|Human translation|Reference (pt-BR)"),
        ("source", "src|Source text (EN)|Original|Source segment|English source"),
        ("translation", "Target|Translation|Target text|DE|pt-BR|German|translation.de"),
        ("score", "Score (1-100)|Human rating (1-5)|z_mean|MT quality"),
        ("rater's score", "Rater 1|Judge B score"),
        ("system", "MT engine|System"),
        (None, "MT comment|Source file name|Source word count|Notes|Text|Status"),
    ],
)
def test_headers_as_people_write_them(role, names):
    assert {name: role_of(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), role
    )


@pytest.mark.parametrize(
    ("header", "choices"),
    [
        (["Source", "DeepL", "Google", "PE"], ["#DeepL", "#Google", "#*"]),
        (["Source", "MT", "Post-edit", "Final"], ["#Post-edit", "#Final"]),
        (["Source", "MT", "PE (DE)", "PE (FR)"], ["#PE (DE)", "#PE (FR)", "--lang"]),
        (["Source", "Motor X", "Notiz", "PE"], ["#Motor X", "#Notiz"]),
        (["Source", "MT", "Notiz", "Lektorat"], ["#Lektorat"]),
        (["Eins", "Zwei", "Drei", "Vier"], ["#Eins", "#Vier"]),
        ([], ["#1", "#4", "#text"]),
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_where_the_columns_are_ambiguous_the_choices_are_listed(write, name, header, choices):
    rows = [
        header,
        *([f"some words of column {n} in row {row}." for n in range(4)] for row in range(5)),
    ]
    path = write(name, delimited(rows) if name == "a.csv" else workbook(Sheet=rows))
    with pytest.raises(InputError) as error:
        mttune.score(path)
    assert all(choice in str(error.value) for choice in choices)
    parts = [f"{path}#{header[n] if header else n + 1}" for n in (1, 3)]
    assert mttune.score(*parts).systems[0].scores[0].segments == [5 / 9] * 5


def test_every_engine_of_a_table_and_a_language_among_its_columns(write):
    path = write("a.tsv", ["DeepL\tGoogle\tPE (DE)\tPE (FR)", "a b\tc d\ta b\tc d"])
    result = mttune.score(f"{path}#*", lang="fr")
    assert {system.name: system.scores[0].score for system in result.systems} == {
        "DeepL": 5,
        "Google": 0,
    }


def test_sheets_that_translate_the_same_text_are_not_joined_unasked(write):
    path = write("a.xlsx", workbook(DeepL=[HEADER, *ROWS], Other=[HEADER, *ROWS]))
    with pytest.raises(InputError, match=r"a\.xlsx#DeepL', '.*a\.xlsx#Other', or '.*#all' to join"):
        mttune.score(path)
    assert (
        read(f"{path}#Other") == read(f"{path}#Other#Raw MT") == read(f"{path}#all")[:4] == EXPECTED
    )


def test_a_blank_post_edit_is_left_out_or_else_unchanged(write):
    path = write("a.csv", ["mt,pe", "a,b", "c,", "d,d"])
    assert mttune.score(path).systems[0].scores[0].segments == [5, 0]
    assert mttune.score(path, blank_unchanged=True).systems[0].scores[0].segments == [5, 0, 0]
    assert mttune.score(["x", "y", "d"], path).systems[0].scores[0].segments == [5, 0]


def test_tables_are_matched_by_id_but_never_shifted_by_one(write):
    references = write("ref.csv", ["id,ref", "1,a", "2,b", "3,c"])
    assert (
        mttune.score(write("a.csv", ["id,mt", "3,c", "1,a", "2,b"]), references)
        .systems[0]
        .scores[0]
        .score
        == 0
    )
    with pytest.raises(InputError, match="do not have the same segments"):
        mttune.score(write("a.csv", ["id,mt", "0,a", "1,b", "2,c"]), references)


@pytest.mark.parametrize(
    "lines",
    [
        ["one, two", "three, four", "five, six"],
        ["1.\tPress Start", "2.\tWait"],
        ["<b>Note:</b> hot", "<p>a < b</p>", "<doc> is a tag"],
        ["<doc> is a tag", "and so is <b>"],
        ["Source, target and reference", "are words", "source, target", "too"],
        ["Translation", "Output", "Reference"],
        ["{0} files", "[Music]", '{"a": 1} is JSON'],
        ["[Music]", '"Quoted."'],
        ["# heading", "msgid is a keyword"],
        ["a ||| b", "c"],
    ],
)
def test_plain_text_stays_plain(write, lines):
    assert load_corpus(write("a.txt", lines)).references == [(line,) for line in lines]


def test_text_can_be_forced_and_a_file_with_the_whole_name_wins(write):
    lines = ["mt,pe", "a,b"]
    assert len(load_corpus(f"{write('a.csv', lines)}#text")) == 2
    assert load_corpus(write("a.csv#pe", ["whole"])).references == [("whole",)]
    assert load_corpus(f"{write('a.jsonl', [json.dumps({'text': 'field'})] * 2)}#text").references[
        0
    ] == ("field",)


def test_one_column_with_csv_style_quoting(write):
    assert load_corpus(write("a.csv", ['"a, b"', "", "c"])).references == [("a, b",), ("",), ("c",)]
    assert load_corpus(write("a.csv", ["Reference", '"a, b"', "c"])).references == [
        ("a, b",),
        ("c",),
    ]


def test_a_long_cell_is_refused_with_its_sheet_and_line(write):
    path = write("a.xlsx", workbook(A=[HEADER, ROWS[0]], B=[HEADER, ["s", "a " * 10_002, "b"]]))
    with pytest.raises(InputError, match="line 2 of sheet 'B': the segment has 10,002 words"):
        mttune.score(path)


@given(
    st.sampled_from(list(SAVED)),
    st.integers(0, 6000),
    st.integers(0, 40),
    st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"{", b"]"]),
)
def test_any_damage_gives_scores_or_our_error(tmp_path, name, start, length, patch):
    content = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
    start %= len(content)
    (tmp_path / name).write_bytes(content[:start] + patch + content[start + length :])
    with suppress(InputError):
        assert 0 < len(mttune.score(tmp_path / name).systems[0].scores[0].segments) <= 6
