"""One set of judgments, saved in many ways."""

import csv
import gzip
import io
import json
import unicodedata
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mttune.corpus.judgments.reading import read_judgments
from mttune.errors import InputError

HEADER = ["src", "hyp", "ref", "score"]
ROWS = [
    ["eins", '"He said, wait', "he said; wait", 0.5],
    ["zwei", "None", "NA", -1.25],
    ["drei", 'the café closed"', "the café shut", 2.0],
    ["vier", '"Quoted."', 'a "quoted" word', 10.0],
]
TSV = "".join("\t".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])


def content(judgments):
    corpus = judgments.corpus
    references = ["|".join(texts) for texts in judgments.by_row(corpus.references)]
    columns = (
        judgments.by_row(corpus.sources),
        judgments.hypotheses,
        references,
        judgments.human.tolist(),
    )
    return [list(row) for row in zip(*columns, strict=True)]


def delimited(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


WITH_COMMAS = [[*row[:3], str(row[3]).replace(".", ",")] for row in ROWS]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
SAVED = {
    "unquoted TSV": TSV,
    "quoted TSV": delimited([HEADER, *ROWS], delimiter="\t"),
    "CSV": delimited([HEADER, *ROWS]),
    "CSV, all quoted": delimited([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": "sep=;\n" + delimited([HEADER, *WITH_COMMAS], delimiter=";"),
    "title and blank rows": delimited(
        [["Scores, by source"], [], HEADER, ROWS[0], [], [""] * 4, *ROWS[1:], []]
    ),
    "other names": TSV.replace(
        "src\thyp\tref\tscore", "Source\tMT Output\tPost-Edit\t Human score "
    ),
    "repeated header": TSV.replace("drei", "src\thyp\tref\tscore\ndrei"),
    "total row": TSV + "Total\t\t\t11.25\n",
    "typographic minus": TSV.replace("-1.25", "−1.25"),
    "JSON Lines": "".join(json.dumps(record) + "\n\n" for record in RECORDS),
    "JSON array": json.dumps(RECORDS, indent=1),
    "UTF-16 and CRLF": TSV.replace("\n", "\r\n").encode("utf-16"),
    "BOM and decomposed accents": unicodedata.normalize("NFD", TSV).encode("utf-8-sig"),
    "gzip": gzip.compress(TSV.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_rows(write, form):
    assert content(read_judgments(write("mes notes é", SAVED[form]))) == ROWS


def test_a_code_page_needs_its_name(write):
    path = write("j.tsv", TSV.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 4.*--encoding"):
        read_judgments(path)
    assert content(read_judgments(path, encoding="cp1252")) == ROWS


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("ratings")
    for row in [["March"], [], HEADER, *ROWS]:
        sheet.append(row)
    book.save(tmp_path / "j.xlsx")
    assert content(read_judgments(tmp_path / "j.xlsx")) == ROWS


def test_records_and_data_frames():
    assert content(read_judgments(RECORDS)) == ROWS
    table = pd.DataFrame([*RECORDS, {"src": "fünf", "hyp": "five", "ref": "five"}])
    assert content(read_judgments(table)) == ROWS


def test_a_json_list_holds_several_references():
    judgments = read_judgments(
        [{"hyp": "a", "refs": ["b", "c"], "score": 1}, {"hyp": "a", "refs": ["d"], "score": 2}]
    )
    assert judgments.corpus.references == [("b", "c"), ("d",)]


@pytest.mark.parametrize("delimiter", "\t,")
def test_stray_quotes_in_one_column_swallow_no_rows(write, delimiter):
    lines = ["hyp,ref,score", '"open,a,1', "middle,b,2", 'close",c,3']
    judgments = read_judgments(write("j", [line.replace(",", delimiter) for line in lines]))
    assert judgments.hypotheses == ['"open', "middle", 'close"']


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_quoted_cell_may_hold_a_line_break(write, delimiter):
    rows = [["hyp", "ref", "score"], ["two\nlines", "a", 1], ["one", "b", 2]]
    assert read_judgments(write("j", delimited(rows, delimiter=delimiter))).hypotheses == [
        "two lines",
        "one",
    ]


def test_missing_scores_are_dropped_and_counted(write, caplog):
    judgments = read_judgments(
        write("j", ["hyp\tref\tscore", "a\tb\tNA", "c\td\t1", "e\tf\t", "g\th"])
    )
    assert (judgments.hypotheses, judgments.dropped) == (["c"], 3)
    assert "dropped 3 rows without a score (lines 2, 4, 5)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("hyp,ref,score\n", "no rows"),
        ("a b c\nd e f\n", "no header"),
        ("hyp,ref\na,b\n", "no score column among 'hyp', 'ref'"),
        ("ref,score\na,1\n", "no hypothesis column.*--hyp"),
        ("mt,hyp,score\na,b,1\n", "hypothesis could be any of the columns 'mt', 'hyp'"),
        ("hyp,da,mqm\na,1,2\n", "'da', 'mqm'; choose with --column score=NAME"),
        ("hyp,adequacy,fluency\na,1,2\n", "--harmonic-mean"),
        ("hyp,ref,score\na,b,1\nc,d,good\n", "line 3: the score 'good'"),
        ("hyp,ref,score\na,b,inf\n", "line 2: the score 'inf'"),
        ("hyp,ref,score\na,b,1e999\n", "too large"),
        ("hyp\tref\tscore\na\tb\t950\nc\td\t1,250\n", "line 3.*decimals or thousands"),
        ("hyp,ref,score\na,b,c,1\n", "line 2: 4 cells, but the header has 3"),
        ("hyp,ref,score\na,b,1\nc\n", "line 3: 1 cells"),
        ('hyp,ref,score\n"x, y",b,1\n"open,b,2\nc,d,3\n', 'line 3: a " is stray'),
        (
            'hyp,ref,score\n"x, y",b,1\n"open,b,2\nclose",d,3\n',
            "line 3: this row would be merged with the next",
        ),
        ("system,hyp,score\nA,a,1\n,b,2\n", "line 3: the system is blank"),
        ("hyp,ref,score\na,b,NA\n", "no row has both"),
        ('{"hyp": "a", "score": 1}\n{"hyp": \n', "line 2: not valid JSON"),
        ('{"hyp": "a", "score": 1}\n[1]\n', "line 2: expected an object"),
        (f"hyp,ref,score\n{'a ' * 10_002},b,1\n", "line 2.*the limit is 10,000"),
        (b"PK\x03\x04 cut off", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or locked Excel"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_files_get_their_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_judgments(write("j", text))


def test_options_choose_and_ignore_columns(write):
    path = write("j", ["Sortie,target,ref,ref2,Note,score", "a,b,c,d,1,2"])
    judgments = read_judgments(
        path, columns={"hypothesis": "sortie", "reference": "target,ref2", "score": "Note"}
    )
    assert (judgments.hypotheses, judgments.corpus.references, judgments.human[0]) == (
        ["a"],
        [("b", "d")],
        1,
    )
    assert read_judgments(path, columns={"reference": ""}).corpus.references == [()]
    with pytest.raises(InputError, match="did you mean 'Note'"):
        read_judgments(path, columns={"score": "Notes"})
    with pytest.raises(InputError, match="did you mean 'hypothesis'"):
        read_judgments(path, columns={"hypotheses": "Sortie"})
    with pytest.raises(InputError, match="did you mean 'standardize'"):
        read_judgments(path, standardise=True)


@given(
    st.lists(st.tuples(*[st.text('ab",;\t\n ', max_size=6)] * 2), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
)
@example(pairs=[("\t\t\n", "")], delimiter="\t")
def test_what_a_csv_writer_wrote_is_read_back(tmp_path, pairs, delimiter):
    rows = [[f"x{hyp}x", f"y{ref}y", number] for number, (hyp, ref) in enumerate(pairs)]
    (tmp_path / "j").write_text(
        delimited([["hyp", "ref", "score"], *rows], delimiter=delimiter), newline=""
    )
    try:
        read = read_judgments(tmp_path / "j").hypotheses
    except InputError as error:
        # If a cell holds a line break and the delimiter, each of its lines can look like a row.
        assert "would be merged with the next" in str(error)
        assert any("\n" in cell and delimiter in cell for pair in pairs for cell in pair)
        return
    assert [text.split() for text in read] == [row[0].split() for row in rows]


NAMES = (
    "hyp ref src score system seg doc rater severity category rank"
    " system1Id system1rank adequacy fluency time"
)
CELLS = st.sampled_from(
    ["", "1", "0", "2,5", "-1", "a", "b c", '"', '"x"', "NA", "major", "<v>", "{", "²", "\r"]
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True, "average": True},
        {"hypotheses": ["a", "b"], "references": ["c", "d"]},
    ],
    ids=str,
)
@given(data=st.data())
def test_fuzzed_tables_give_rows_or_our_own_error(tmp_path, options, data):
    header = data.draw(
        st.sampled_from([[], ["hyp", "score"], ["hyp", "severity"], ["system", "score"]])
    )
    header = header + data.draw(st.lists(st.sampled_from(NAMES.split()), max_size=4))
    rows = data.draw(
        st.lists(st.lists(CELLS, min_size=len(header), max_size=len(header)), max_size=4)
    )
    text = "\n".join(map(data.draw(st.sampled_from("\t,;")).join, [header, *rows]))
    (tmp_path / "j").write_bytes(text.encode() + data.draw(st.just(b"") | st.binary(max_size=8)))
    with suppress(InputError):
        judgments = read_judgments(tmp_path / "j", **options)
        assert len(judgments.hypotheses) == len(judgments.human) == len(judgments.segments) > 0


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=3
)


@given(
    st.lists(
        st.dictionaries(st.sampled_from(["hyp", "ref", "score", "seg"]), JSON) | JSON, max_size=3
    )
)
def test_fuzzed_json_gives_rows_or_our_own_error(tmp_path, records):
    (tmp_path / "j").write_text("\n".join(map(json.dumps, records)))
    with suppress(InputError):
        assert len(read_judgments(tmp_path / "j")) > 0
