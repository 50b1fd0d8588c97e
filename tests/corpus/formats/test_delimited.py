"""CSV and TSV as other tools write them: the right cells or a refusal, and never other text."""

import csv
import io
import random

import pandas as pd
import pytest

import mttune
from mttune import InputError
from mttune.corpus.formats.delimited import read_delimited, read_with_unknown_header
from mttune.corpus.glossary import Term, read_glossary
from mttune.corpus.limits import MAX_CSV_COLUMNS
from mttune.corpus.read_options import ReadOptions


def cells_of(text):
    table = read_delimited(text.split("\n"), "a.tsv", (), expected=True)
    return [cells for _, cells in table.rows]


def by_csv_writer(rows, delimiter, quoting):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    return stream.getvalue()


def by_pandas(rows, delimiter, quoting):
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    return frame.to_csv(sep=delimiter, quoting=quoting, index=False, lineterminator="\n")


def random_rows(rng, pieces):
    """Return a header and a few rows of two texts and a number, with the columns in any order."""
    header = rng.sample(["mt", "pe", "id"], 3)
    rows = [header]
    for number in range(rng.randint(1, 4)):
        texts = {name: "".join(rng.choices(pieces, k=rng.randint(0, 6))) for name in header}
        rows.append([str(number) if name == "id" else texts[name] for name in header])
    return rows


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("writer", "tables"), [(by_csv_writer, 500), (by_pandas, 60)])
def test_what_a_csv_library_wrote_is_read_back_or_refused(writer, tables, quoting, delimiter):
    rng = random.Random(27)
    refused = 0
    for _ in range(tables):
        rows = random_rows(rng, ["a", "b", " ", '"', "\n", "\\", ",", ";", "\t", delimiter])
        try:
            read = cells_of(writer(rows, delimiter, quoting))
        except InputError:
            assert any("\n" in cell and delimiter in cell for row in rows for cell in row)
            refused += 1
        else:
            assert [[cell.strip() for cell in row] for row in read] == [
                [cell.strip() for cell in row] for row in rows[1:]
            ]
    assert refused < tables / 2


QUOTED = {
    "Excel quotes the cells with a comma": (
        'mt\tpe\n"Ja, gut"\tGut\n"Nein, danke"\t"Nein, Sir"\nSo\t"So, so"',
        [["Ja, gut", "Gut"], ["Nein, danke", "Nein, Sir"], ["So", "So, so"]],
    ),
    "R doubles no quotes": (
        '"mt"\t"pe"\n"ein \\"Wort\\""\t"zwei"\n"drei"\tNA',
        [['ein "Wort"', "zwei"], ["drei", "NA"]],
    ),
    "LibreOffice quotes all text": ('"id"\t"mt"\t"pe"\n1\t"eins"\t"zwei"', [["1", "eins", "zwei"]]),
    "a row was typed below Excel's": (
        'mt\tpe\n"ein ""Wort"""\tzwei\n5" Diskette\tdrei',
        [['ein "Wort"', "zwei"], ['5" Diskette', "drei"]],
    ),
    "pasted cells are quoted only for a line break": (
        'mt\tpe\nein "Wort"\t"zwei\nZeilen"\ndrei\tvier',
        [['ein "Wort"', "zwei\nZeilen"], ["drei", "vier"]],
    ),
    "a tab in a cell": ('mt\tpe\tid\n"a\tb"\tc\t', [["a\tb", "c", ""]]),
    "a line break in a name": ('Source,"Raw\nMT",PE\na,b,c', [["a", "b", "c"]]),
    "each line of a paragraph has a comma": (
        'mt,pe\n"Ja, gut\nund so",Gut',
        [["Ja, gut\nund so", "Gut"]],
    ),
    "padding": ('"mt" , "pe" \n"a" , "b" ', [["a ", "b "]]),
}


@pytest.mark.parametrize("case", QUOTED)
def test_csv_style_quoting_is_removed(case):
    text, expected = QUOTED[case]
    assert cells_of(text) == expected


@pytest.mark.parametrize(
    "rows",
    [
        ['"Halt!"\t"Stopp!"\tx', "eins\tzwei\ty"],
        ['"Ja, gut"\teins\tx', "Nein, danke\tzwei\ty"],
        ['"Ja", sagte er\tein "Wort"\tx'],
        ['"Es beginnt\teins\tx', 'und endet."\tzwei\ty'],
        ['"Es beginnt\tund endet."\tx'],
        ['eins\tzwei\t"Es beginnt', 'und endet."\tdrei\ty'],
        ['eins\t"Es beginnt', "zwei\tdrei", 'vier\tund endet."'],
        ['"nie geschlossen\teins\tx', "zwei\tdrei\ty"],
        ['"sag \\"ja\\""\teins\tx'],
    ],
)
def test_the_quotes_of_an_unquoted_tsv_are_text(rows):
    assert cells_of("\n".join(["mt\tpe\tnote", *rows])) == [row.split("\t") for row in rows]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'mt\tpe\n"ein ""Wort"""\ta\n"Ja", sagte er\tb',
            "line 3: .*write it twice.*as line 2 shows",
        ),
        (
            'mt\tpe\n"Ja", sagte er\tb\na\t"zwei\nZeilen"',
            "line 2: .*write it twice.*as line 3 shows",
        ),
        (
            'mt\tpe\n"ein ""Wort"""\ta\n"Halt!"\tb\n5" breit\tc',
            "line 3: .*Halt.*line 4 is text; save the table as",
        ),
        ('mt\tpe\n"Ja, gut"\tGut', "line 2: .*Excel adds them to a cell that holds ','"),
        ('hyp\tref\tscore\n"x\t\t\nx"\tyy\t0', "line 2: this row would be merged with the next"),
        ('"mt"\t"pe"\n"C:\\neu \\"a\\""\t"b"', "line 2: .*write it twice"),
    ],
)
def test_quotes_that_could_be_either_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        cells_of(text)


def test_the_advice_for_a_bare_quote_works():
    with pytest.raises(InputError) as error:
        cells_of('mt\tpe\n"a ""b"""\tc\n"Hi," he said\td')
    advised = '"""Hi,"" he said"'
    assert advised in str(error.value)
    assert cells_of(f'mt\tpe\n"a ""b"""\tc\n{advised}\td') == [
        ['a "b"', "c"],
        ['"Hi," he said', "d"],
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sep=;\na, b;c\nd, e;f", [["a, b", "c"], ["d, e", "f"]]),
        ("a;b;0,5\nc;d;1,5", [["a", "b", "0,5"], ["c", "d", "1,5"]]),
        ("a; b,c\nd; e,f", [["a; b", "c"], ["d; e", "f"]]),
        ('"a, b",c\n"d, e",f', [["a, b", "c"], ["d, e", "f"]]),
        ('"Halt!"\t"Stopp!"\na\tb\nc\td', [['"Halt!"', '"Stopp!"'], ["a", "b"], ["c", "d"]]),
        ('a, b\n"ein ""Wort"""\nc\nd', [["a, b"], ['ein "Wort"'], ["c"], ["d"]]),
    ],
)
def test_tables_without_a_header(text, expected):
    table = read_with_unknown_header(text.split("\n"), "a.csv", ",;\t")
    assert [cells for _, cells in table.rows] == expected


@pytest.mark.parametrize("title", ["Job 12,\n,", "Job 12", "Client:,Acme"])
def test_a_title_is_not_the_header_of_columns_with_unusual_names(title):
    rows = [["Das Haus ist alt.", "Das Haus ist sehr alt."]] * 5
    lines = [*title.split("\n"), "Eins,Zwei", *map(",".join, rows)]
    table = read_with_unknown_header(lines, "a.csv", ",")
    assert table.header == ["Eins", "Zwei"]
    assert [cells for _, cells in table.rows] == rows


def test_one_column_under_excels_separator_line():
    assert cells_of('sep=;\nmt\n"a; b"\nc, d') == [["a; b"], ["c, d"]]


@pytest.mark.parametrize("header", [["mt", "pe"], ["7", "8"]])
def test_more_columns_than_a_spreadsheet_has_are_refused(write, header):
    def table(width):
        return [",".join(row + ["1"] * (width - 2)) for row in (header, ["a", "b"])]

    with pytest.raises(
        InputError, match="line 1: 16,385 columns are more than the limit of 16,384"
    ):
        mttune.score(write("a.csv", table(MAX_CSV_COLUMNS + 1)))


def test_the_header_of_a_very_wide_table_is_not_a_segment():
    names = ["mt", "pe", *(f"feature {number}" for number in range(MAX_CSV_COLUMNS - 2))]
    row = ["1"] * MAX_CSV_COLUMNS
    assert cells_of(",".join(names) + "\n" + ",".join(row)) == [row]


def test_a_quote_that_is_never_closed_stops_at_the_limit_of_a_cell():
    rows = ["mt,pe", '"a, b",c', '"open,d', *[f"{'word ' * 200},e"] * 1100]
    with pytest.raises(InputError, match=r"line 3: .*never closed, or .* limit of 1,000,000"):
        cells_of("\n".join(rows))


def test_a_glossary_has_the_dialects_of_any_table(write):
    path = write("g.txt", "sep=;\r\nbig, old folder;großer, alter Ordner\r\n".encode("utf-16"))
    assert read_glossary(path, ReadOptions()) == [Term("big, old folder", "großer, alter Ordner")]


@pytest.mark.parametrize(
    ("content", "force", "expected"),
    [
        ("sep=;\r\nsource;mt\r\na;alt\r\n", "alt -> b;c", 'sep=;\r\nsource;mt\r\na;"b;c"\r\n'),
        ("source;mt\na;alt\n", "alt -> b,c", "source;mt\na;b,c\n"),
        ('source\tmt\n"a"!\tein alt\n', 'alt -> "b"', 'source\tmt\n"a"!\tein "b"\n'),
        ('source\tmt\n"""a"""\tein alt\n', 'alt -> "b"', 'source\tmt\n"""a"""\t"ein ""b"""\n'),
        (
            '"source"\t"mt"\n"a"\t"\\"x\\" alt"\n',
            'alt -> "b"',
            '"source"\t"mt"\n"a"\t"\\"x\\" \\"b\\""\n',
        ),
        (
            'source\tmt\n"a, b"\talt\n"c, d"\tx\n"e, f"\ty\n',
            "alt -> g, h",
            'source\tmt\n"a, b"\t"g, h"\n"c, d"\tx\n"e, f"\ty\n',
        ),
        ('Source,"Raw\nMT"\n"a\nb", "alt"\n', "alt -> neu", 'Source,"Raw\nMT"\n"a\nb", "neu"\n'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_apply_writes_the_dialect_that_it_read(rewrite, content, force, expected, encoding):
    assert rewrite("a.csv", content.encode(encoding), force) == expected.encode(encoding)


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_table_of_several_blocks_is_read_and_written_back(rewrite, delimiter):
    note = 'für "später",\n' + "x" * 9000
    rows = [
        ["note", "source", "mt"],
        *([note, f"Satz {number}", "ein alt"] for number in range(150)),
    ]
    content = by_csv_writer(rows, delimiter, csv.QUOTE_MINIMAL)
    assert len(content) > 1 << 20
    assert rewrite("a.csv", content) == content.replace("alt", "neu").encode()
