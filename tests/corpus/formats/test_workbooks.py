"""A cell is what its user sees, in files that openpyxl, XlsxWriter, odfpy and python-docx wrote."""

import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import mttune
from mttune.corpus.editing.workbooks import OdsDocument, XlsxDocument
from mttune.corpus.files import File
from mttune.corpus.formats import grid, xlsx
from mttune.corpus.formats.grid import without_struck
from mttune.corpus.formats.numbers import parse_scores
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.table import UNREADABLE
from mttune.corpus.glossary import read_glossary
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError
from mttune.support.splices import Splice

HEADER = ["Source", "MT", "Post-edit"]


def table_of(path, part=None):
    return read_table(File(path, ReadOptions()), part)[0]


def rows_of(path, part=None):
    table = table_of(path, part)
    return list(zip(*map(table.cells, range(len(table.header))), strict=True))


def saved(document):
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()


def book_of(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merged_cells.add(area)  # unlike merge_cells, this keeps what the cells hold
    return book


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def replaced(data, replacements):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements.items():
        members = {name: text.replace(old, new) for name, text in members.items()}
    return zipped(members)


@pytest.fixture
def excel(tmp_path):
    """An XlsxWriter workbook, which shares its strings as Excel does."""
    return pytest.importorskip("xlsxwriter").Workbook(tmp_path / "a.xlsx")


class OdsBook:
    """An odfpy workbook. A row's cells are strings, or what `cell` returns."""

    def __init__(self):
        from odf import opendocument, style

        self.document = opendocument.OpenDocumentSpreadsheet()
        struck = style.TextProperties(textlinethroughstyle="solid")
        self._style("Withdrawn", "table-cell", struck, named=True)
        self._style(
            "ce1",
            "table-cell",
            style.TextProperties(fontweight="bold"),
            parentstylename="Withdrawn",
        )
        self._style("struck", "text", style.TextProperties(textlinethroughstyle="solid"))
        self._style("kept", "text", style.TextProperties(textlinethroughstyle="none"))
        self._style("hidden", "table", style.TableProperties(display="false"))

    def _style(self, name, family, properties, named=False, **more):
        from odf.style import Style

        style = Style(name=name, family=family, **more)
        style.addElement(properties)
        (self.document.styles if named else self.document.automaticstyles).addElement(style)

    def cell(self, *runs, covered=False, **attributes):
        from odf import table, text

        cell = (table.CoveredTableCell if covered else table.TableCell)(**attributes)
        paragraph = text.P()
        for run in runs:
            if isinstance(run, str):
                paragraph.addText(run)
            else:
                paragraph.addElement(text.Span(stylename=run[0], text=run[1]))
        if runs:
            cell.addElement(paragraph)
        return cell

    def sheet(self, name, rows, column_styles=(), row_attributes=None, **attributes):
        from odf import table

        sheet = table.Table(name=name, **attributes)
        for style in column_styles:
            sheet.addElement(table.TableColumn(defaultcellstylename=style))
        for number, cells in enumerate(rows, 1):
            row = table.TableRow(**(row_attributes or {}).get(number, {}))
            for cell in cells:
                row.addElement(self.cell(cell) if isinstance(cell, str) else cell)
            sheet.addElement(row)
        self.document.spreadsheet.addElement(sheet)


@pytest.fixture
def ods():
    pytest.importorskip("odf")
    return OdsBook()


# Struck text


@pytest.mark.parametrize(
    ("marked", "expected"),
    [
        ("die |Akte |Datei", "die Datei"),
        ("die |Akte| Datei", "die Datei"),
        ("die| Akte |Datei", "die Datei"),
        ("die |Akte|Datei", "die Datei"),
        ("die Datei |hier|.", "die Datei."),
        ("Datei|en|namen", "Dateinamen"),
        ("Daten| |bank", "Datenbank"),
        ("als |eine| .pdf", "als .pdf"),
        ("|alles| ", UNREADABLE),
    ],
)
def test_struck_words_leave_no_gap(marked, expected):
    assert (
        without_struck((text, index % 2 == 1) for index, text in enumerate(marked.split("|")))
        == expected
    )


def test_struck_runs_and_cells_of_inline_strings(write):
    edited = CellRichText("Die ", TextBlock(InlineFont(strike=True), "Pforte "), "Tür")
    book = book_of(HEADER, ["The door", "Die Pforte", edited], ["Old", "Alt", "Veraltet"])
    book.active["C3"].font = Font(strike=True)
    book.active["B3"].font = Font(strike=False)
    expected = [("The door", "Die Pforte", "Die Tür"), ("Old", "Alt", UNREADABLE)]
    assert rows_of(write("a.xlsx", saved(book))) == expected


def test_struck_runs_and_rows_of_shared_strings(excel):
    sheet = excel.add_worksheet()
    struck = excel.add_format({"font_strikeout": True})
    sheet.write_row(0, 0, HEADER)
    sheet.write_row(1, 0, ["The door", "Die Pforte"])
    # A first run without a font has the cell's.
    sheet.write_rich_string(
        1, 2, "Die Pforte ", excel.add_format({"bold": True}), "Das Tor", struck
    )
    sheet.set_row(2, None, struck)
    sheet.write_row(2, 0, ["The door", "Die Pforte", 7])
    excel.close()
    assert rows_of(excel.filename) == [("The door", "Die Pforte", "Das Tor"), (UNREADABLE,) * 3]


def test_struck_spans_cells_rows_and_columns_of_an_ods_file(write, ods):
    rows = [
        [*HEADER, ods.cell(("kept", "Draft"))],
        ["a", "b", ods.cell("Die ", ("struck", "Pforte "), "Tür"), "x"],
        ["c", "d", ods.cell("Pforte ", ("kept", "Tor"), stylename="ce1")],
        ["e", "f", "g"],
    ]
    ods.sheet("A", rows, ["Default"] * 3 + ["ce1"], {4: {"defaultcellstylename": "Withdrawn"}})
    assert rows_of(write("a.ods", saved(ods.document))) == [
        ("a", "b", "Die Tür", UNREADABLE),
        ("c", "d", "Tor", ""),
        (UNREADABLE, UNREADABLE, UNREADABLE, ""),
    ]


def test_struck_runs_and_merged_cells_of_a_word_table(write):
    docx = pytest.importorskip("docx")
    document = docx.Document()
    document.styles.add_style("Gone", docx.enum.style.WD_STYLE_TYPE.CHARACTER).font.strike = True
    table = document.add_table(4, 3)
    texts = [
        ["Document", "MT", "Post-edit"],
        ["one", "a", "Die "],
        ["", "b", "Die "],
        ["two", "c", "Die "],
    ]
    for row, cells in zip(table.rows, texts, strict=True):
        for cell, text in zip(row.cells, cells, strict=True):
            cell.text = text
    runs = [table.cell(row, 2).paragraphs[0].add_run("Pforte ") for row in (1, 2, 3)]
    runs[0].font.strike = True
    runs[1].font.double_strike = True
    runs[2].style = "Gone"
    for row in (1, 2, 3):
        table.cell(row, 2).paragraphs[0].add_run("Tür").font.strike = False
    table.cell(1, 0).merge(table.cell(2, 0))
    expected = [("one", "a", "Die Tür"), ("one", "b", "Die Tür"), ("two", "c", "Die Tür")]
    assert rows_of(write("a.docx", saved(document))) == expected


def test_a_glossary_has_no_struck_terms(write):
    mended = CellRichText(TextBlock(InlineFont(strike=True), "Pforte "), "Tür")
    book = book_of(["English", "German"], ["door", mended], ["file", "Akte"], ["key", "#N/A"])
    for cell in book.active[3]:
        cell.font = Font(strike=True)
    terms = read_glossary(write("a.xlsx", saved(book)), ReadOptions(lang="de"))
    assert [(term.source, term.target) for term in terms] == [("door", "Tür")]


def test_only_cells_of_plain_text_are_written_back(write, ods):
    struck = CellRichText("5", TextBlock(InlineFont(strike=True), "5"), "0%")
    book = book_of(["Source", "MT"], ["a", struck], ["b", 0.5], ["c", "50%"])
    book.active["B3"].number_format = "0%"
    rows = [
        ["Source", "MT"],
        ["a", ods.cell("5", ("struck", "5"), "0%")],
        ["b", ods.cell("50%", valuetype="percentage", value=0.5)],
        ["c", "50%"],
    ]
    ods.sheet("A", rows)
    splices = [Splice(1, 2, "0 ")]
    for name, kind, data in [
        ("a.xlsx", XlsxDocument, saved(book)),
        ("a.ods", OdsDocument, saved(ods.document)),
    ]:
        document = kind(table_of(write(name, data)), 1, data)
        assert [document.accepts(row, splices) for row in range(3)] == [False, False, True]
        assert not document.accepts(2, [Splice(1, 2, "\v")])  # XML cannot hold it
        changed = document.with_splices(document.file_splices([[], [], splices]))
        assert table_of(write(name, changed)).cells(1) == ["50%", "50%", "50 %"]


def test_a_new_column_may_hold_a_control_character(write):
    data = saved(book_of(["Source", "MT"], ["a", "b"]))
    changed = XlsxDocument(table_of(write("a.xlsx", data)), 1, data).with_column(
        "Adapted MT", ["c\vd"]
    )
    assert rows_of(write("a.xlsx", changed)) == [("a", "b", "c\vd")]


# Numbers, dates and errors


def test_numbers_and_formulas_among_texts(excel):
    sheet = excel.add_worksheet()
    sheet.write_row(0, 0, ["Source", "Post-edit"])
    sheet.write_column(1, 0, list("abcdefgh"))
    sheet.write(1, 1, 0.25, excel.add_format({"num_format": 9}))
    sheet.write(2, 1, datetime(2026, 5, 1), excel.add_format({"num_format": "[$-407]d. mmmm"}))
    sheet.write(
        3, 1, datetime(2026, 5, 1), excel.add_format({"num_format": 14})
    )  # the user's short date
    sheet.write(4, 1, False)
    sheet.write_formula(5, 1, "=A1", value="Source")
    sheet.write_formula(6, 1, "=A1")
    sheet.write_formula(7, 1, "=Z!A1", value="#REF!")
    sheet.write(8, 1, "a_x000D_b\rc")
    excel.close()
    expected = [
        "25%",
        "1. Mai",
        UNREADABLE,
        "FALSE",
        "Source",
        UNREADABLE,
        UNREADABLE,
        "a_x000D_b c",
    ]
    assert table_of(excel.filename).cells(1) == expected


def test_a_number_is_unreadable_where_its_row_has_other_separators(write):
    book = book_of(HEADER, ["3.5", "3,5", 3.5], ["3,5", "3.5", 3.5])
    assert table_of(write("a.xlsx", saved(book))).cells(2) == [UNREADABLE, "3.5"]


def test_an_ods_cell_reads_as_its_saved_text(write, ods):
    cells = [
        ods.cell("12,50 €", valuetype="currency", value=12.5),
        ods.cell("1. Mai", valuetype="date", datevalue="2026-05-01"),
        ods.cell("Err:502", formula="of:=SQRT(-1)"),
        ods.cell(formula="of:=[.A1]"),
    ]
    ods.sheet("A", [["Source", "Post-edit"], *(["a", cell] for cell in cells)])
    table = table_of(write("a.ods", saved(ods.document)))
    assert table.cells(1) == ["12,50 €", "1. Mai", UNREADABLE, UNREADABLE]
    assert table.values(1) == ["12.5", "2026-05-01", "", ""]


def test_ids_scores_and_times_keep_their_exact_values(write):
    book = book_of(
        ["ID", "Score", "Modified", "DeepL"],
        [1000, 71.26, datetime(2026, 5, 1, 7, 30), 0.126],
        [7, "#DIV/0!", datetime(2026, 5, 2), "#N/A"],
    )
    for row in (2, 3):
        for cell, code in zip(book.active[row], ["#,##0.00", "0", "mm-dd-yy", "0%"], strict=True):
            cell.number_format = code
    table = table_of(write("a.xlsx", saved(book)))
    assert table.column(0) == ["1000", "7"]
    assert table.column(1) == ["71.26", ""]
    assert table.column(2) == ["2026-05-01 07:30:00", "2026-05-02 00:00:00"]
    assert table.values(3) == ["0.126", ""]


def test_error_values_in_a_csv_that_a_sheet_saved(write):
    path = write("a.csv", ["MT;Post-edit", "a;#NV", "#NAME?;b", "c;#YOLO!", "d;N/A"])
    assert rows_of(path) == [("a", UNREADABLE), (UNREADABLE, "b"), ("c", "#YOLO!"), ("d", "N/A")]
    assert str(parse_scores(["1", "#WERT!"], [1, 2], "a.csv").tolist()) == "[1.0, nan]"


def test_formulas_past_the_last_segment_are_no_rows(write):
    book = book_of(["Source", "MT", "Length"], ["a", "b", "=LEN(B2)"], [None, None, "=LEN(B3)"])
    assert rows_of(write("a.xlsx", saved(book))) == [("a", "b", UNREADABLE)]


# Merged and hidden cells


def test_a_merged_title_a_header_of_two_rows_and_merged_documents(write):
    book = book_of(
        ["Source"],
        ["Document", "Source", "Translation"],
        [None, None, "MT", "Post-edit"],
        ["one", "a", "b", "c"],
        ["out of sight", "d", "e", "f"],
        ["two", "g", "h", "i"],
        merged=["A1:D1", "A2:A3", "B2:B3", "C2:D2", "A4:A5"],
    )
    path = write("a.xlsx", saved(book))
    assert table_of(path).header == ["Document", *HEADER]
    assert rows_of(path) == [("one", "a", "b", "c"), ("one", "d", "e", "f"), ("two", "g", "h", "i")]


def test_a_header_over_its_subheadings(write):
    rows = [["Source", "MT", None, "Post-edit"], [None, "old", "new"], ["a", "b", "c", "d"]]
    path = write("a.xlsx", saved(book_of(*rows, merged=["A1:A2", "B1:C1", "D1:D2"])))
    assert table_of(path).header == ["Source", "MT (old)", "MT (new)", "Post-edit"]
    assert rows_of(path) == [("a", "b", "c", "d")]


def test_a_merged_post_edit_belongs_only_to_rows_with_one_source(write):
    book = book_of(
        [*HEADER, "Comment"],
        ["Two systems.", "a", "shared"],
        [None, "b"],
        ["One sentence.", "c", "joined"],
        ["And another.", "d"],
        ["A tall row.", "e", "f", "first note"],
        [None, None, None, "second note"],
        merged=["A2:A3", "C2:C3", "C4:C5", "A6:A7", "B6:B7", "C6:C7"],
    )
    assert [row[:3] for row in rows_of(write("a.xlsx", saved(book)))] == [
        ("Two systems.", "a", "shared"),
        ("Two systems.", "b", "shared"),
        ("One sentence.", "c", UNREADABLE),
        ("And another.", "d", UNREADABLE),
        ("A tall row.", "e", "f"),
    ]


def test_merged_cells_and_hidden_sheets_of_an_ods_file(write, ods):
    rows = [
        ["Document", "MT"],
        [ods.cell("one", numberrowsspanned=2), "a"],
        [ods.cell("out of sight", covered=True), "b"],
    ]
    ods.sheet("Job", rows, row_attributes={3: {"visibility": "filter"}})
    ods.sheet("Old", [["Document", "MT"], ["two", "c"]], stylename="hidden")
    path = write("a.ods", saved(ods.document))
    assert rows_of(path) == [("one", "a"), ("one", "b")]
    assert rows_of(path, "Old") == [("two", "c")]


def test_hidden_rows_and_columns_are_read_and_a_hidden_sheet_only_by_name(write):
    book = book_of(HEADER, ["a", "b", "c"])
    book.active.row_dimensions[2].hidden = True
    book.active.column_dimensions["B"].hidden = True
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.create_sheet("Blank")
    path = write("a.xlsx", saved(book))
    assert rows_of(path) == rows_of(path, "Sheet Copy") == [("a", "b", "c")]
    del book["Sheet"]
    with pytest.raises(InputError, match=r"some are hidden; choose one of '.*#Sheet Copy'"):
        table_of(write("a.xlsx", saved(book)))


# Other kinds of workbook, and limits


def test_strict_open_xml_with_its_dates_as_text(write):
    book = book_of(HEADER, ["May Day", "1.5.", datetime(2026, 5, 1)])
    book.iso_dates = True
    book.active["C2"].number_format = "dd.mm."
    old = "http://schemas.openxmlformats.org"
    new = "http://purl.oclc.org/ooxml"
    strict = {
        f"{old}/spreadsheetml/2006/main": f"{new}/spreadsheetml/main",
        f"{old}/officeDocument/2006/relationships": f"{new}/officeDocument/relationships",
    }
    assert rows_of(write("a.xlsx", replaced(saved(book), strict))) == [
        ("May Day", "1.5.", "01.05.")
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xlsb", zipped({"xl/workbook.bin": ""}), r"a binary Excel workbook \(.xlsb\)"),
        ("a.numbers", zipped({"Index/Document.iwa": ""}), "Apple Numbers"),
        (
            "a.xls",
            '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"/>',
            "2003",
        ),
        (
            "a.fods",
            '<?xml version="1.0"?>'
            '<document xmlns="urn:oasis:names:tc:opendocument:xmlns:office:1.0"/>',
            "flat",
        ),
    ],
    ids=["xlsb", "numbers", "xml", "fods"],
)
def test_other_workbooks_are_refused_by_name(write, name, content, message):
    with pytest.raises(InputError, match=message):
        mttune.score(write(name, content))


def test_a_far_cell_is_refused_and_a_huge_merged_range_is_read(write):
    book = book_of(["MT", "Document"], ["a", "one"], ["b"], merged=["B2:B3"])
    huge = replaced(saved(book), {'"B2:B3"': '"B2:XFD1048576"'})
    assert rows_of(write("a.xlsx", huge)) == [("a", "one"), ("b", "one")]
    book.active["XFD1048576"] = "far"
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        table_of(write("a.xlsx", saved(book)))


def test_repeated_rows_are_counted_before_any_is_made(write, ods):
    for name in "AB":
        ods.sheet(name, [["a"]], row_attributes={1: {"numberrowsrepeated": 20_000_000}})
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        table_of(write("a.ods", saved(ods.document)))


def test_stored_cells_are_counted_before_any_is_parsed(write, monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_CELLS", 5)
    monkeypatch.setattr(grid, "MAX_CELLS", 5)
    unparsable = replaced(saved(book_of(HEADER, ["a", "b", "c"])), {"<sheetData>": "<"})
    with pytest.raises(InputError, match="limit of 5 cells"):
        table_of(write("a.xlsx", unparsable))


@pytest.mark.slow
def test_workbooks_past_a_block_are_read_and_written_back(write, ods):
    rows = [(f"source {number} " * 40, f"Tür {number}") for number in range(3000)]
    ods.sheet("A", [["Source", "MT"], *rows])
    files = [
        ("a.xlsx", XlsxDocument, saved(book_of(["Source", "MT"], *rows))),
        ("a.ods", OdsDocument, saved(ods.document)),
    ]
    for name, kind, data in files:
        data = replaced(data, {})  # not compressed
        assert len(data) > 1 << 20
        document = kind(table_of(write(name, data)), 1, data)
        changed = document.with_splices(document.file_splices([[Splice(0, 3, "Tor")]] * len(rows)))
        assert table_of(write(name, changed)).cells(1) == [
            f"Tor {number}" for number in range(3000)
        ]
