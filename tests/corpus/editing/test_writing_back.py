"""`apply` with one forced term, so that the right file is known byte for byte."""

import csv
import gzip
import io
import json
import re
import zipfile
from xml.etree import ElementTree

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import mttune
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.read_options import ReadOptions
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import save_stages
from mttune.rerank.engines import EngineChoice
from tests.corpus.formats.test_cat_files import TMX, zipped


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_plain_text_keeps_its_encoding_and_line_ends(rewrite, encoding, end):
    content = end.join(["  ein alt  Wort für", "", "alt", "alt", "ohne Ende alt"])
    assert rewrite("a.txt", content.encode(encoding), encoding="cp1252") == content.replace(
        "alt", "neu"
    ).encode(encoding)


def test_a_letter_that_the_encoding_lacks_is_an_error(rewrite):
    with pytest.raises(mttune.InputError, match="needs '新', which cp1252 lacks"):
        rewrite("a.txt", "für alt\n".encode("cp1252"), "alt -> 新", encoding="cp1252")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "a.csv",
            "Job 7\r\n\r\nid;Source;MT;Note\r\n"
            '1;x alt;"sehr ""ALT"";\r\nund ALT ";alt\r\n2;y; ALT;\r\n3;z;;alt',
        ),
        ("a.tsv", 'source\tmt\nalt\t"ALT" sagt er\nb\te\u0301 ALT\n'),
        (
            "a.jsonl",
            '{"src": "alt", "note": "\\"mt\\": \\"alt\\"",'
            ' "mt": "\\u00fc\\ud83d\\ude00 ALT\\nALT"}\n'
            '\n{"src":"b","mt":""}\n{"mt":"ALT","src":"c"}\n',
        ),
        ("a.json", '[\n  {"source": "alt", "mt": "ü ALT"},\n  {"source": "b", "mt": null}\n]'),
    ],
)
def test_only_the_output_cells_of_a_table_change(rewrite, name, content):
    assert (
        rewrite(name, gzip.compress(content.replace("ALT", "alt").encode()))
        == content.replace("ALT", "neu").encode()
    )


cells = st.lists(st.sampled_from(["alt", " ", ",", '"', "\n", "ü", ";"]), max_size=6).map("".join)


@given(st.lists(cells, min_size=1, max_size=4), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_any_csv_reads_back_with_the_change(rewrite, texts, quoting):
    stream = io.StringIO()
    csv.writer(stream, quoting=quoting).writerows(
        [["source", "mt", "note"], *(["s", f"x {each}", "n"] for each in texts)]
    )
    written = rewrite("a.csv", stream.getvalue(), 'alt -> a,"b"').decode()
    assert [row[1] for row in csv.reader(io.StringIO(written, newline=""))][1:] == [
        re.sub(r"\balt\b", 'a,"b"', f"x {each}") for each in texts
    ]


def test_a_correction_does_not_turn_a_csv_cell_into_a_formula(rewrite):
    assert (
        rewrite("a.csv", "source,mt\na,alt b\nc,d alt\n", "alt -> + X")
        == b"source,mt\na,alt b\nc,d + X\n"
    )


def xliff(*targets):
    units = "".join(
        f'<trans-unit id="{n}"><source>alt {n}</source>{target}</trans-unit>\r\n'
        for n, target in enumerate(targets)
    )
    return (
        '\ufeff<?xml version="1.0"?>\r\n<!-- für alt --><xliff version="1.2">'
        + f'<file target-language="de"><body>{units}</body></file></xliff>'
    )


def test_xliff_keeps_every_tag_and_every_confirmed_segment(rewrite, caplog):
    content = xliff(
        """<target state='needs-review-translation'>Für <g id="1">ALT</g> &amp; <x id="2"/>ALT"""
        """<ph id="3">&lt;alt&gt;</ph></target>""",
        "<target><![CDATA[<ü> ALT]]> ALT<!-- alt -->\r\n ALT</target>"
        "<alt-trans><target>alt</target></alt-trans>",
        '<target state="final">alt</target>',
        '<target>a<x id="4"/>lt</target>',
        "<target/>",
    )
    assert (
        rewrite("a.xlf", content.replace("ALT", "alt"), "alt -> n&ü")
        == content.replace("> ALT]]", "> n&ü]]").replace("ALT", "n&amp;ü").encode()
    )
    assert "left alone 1 segment" in caplog.text
    assert "in 1 segment, a correction was left out" in caplog.text


def test_real_cat_files_change_in_their_targets_alone(rewrite, data):
    changed = 0
    for path in sorted((data / "formats/cat").rglob("*")):
        if path.suffix.lower() not in (".xlf", ".xliff", ".sdlxliff", ".mqxliff", ".mxliff"):
            continue
        before = read_table(File(path, ReadOptions()))[0]
        if "target" not in before.header:
            continue
        words = {
            word
            for cell in before.column(before.header.index("target"))
            for word in re.findall(r"[^\W\d_]{2,}", cell)
        }
        written = rewrite(
            path.name, path.read_bytes(), [f"{word} -> {word}ǂ" for word in sorted(words)[:200]]
        )
        after = File(path, ReadOptions(), written)
        assert after.text.replace("ǂ", "") == File(path, ReadOptions()).text
        assert read_table(after)[0].column(0) == before.column(0)
        changed += "ǂ" in after.text
    assert changed >= 3


def saved(workbook):
    workbook.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_keeps_its_formulas_styles_and_other_cells(rewrite):
    book = openpyxl.Workbook()
    rich = CellRichText("sehr ", TextBlock(InlineFont(b=True), "alt"))
    for row in [
        ["Job"],
        ["Source", "MT", "Count"],
        ["alt", "alt", "=LEN(B3)"],
        ["b", rich],
        ["c", "<alt>\nalt & so"],
    ]:
        book.active.append(row)
    book.active["B3"].number_format = "@"
    book.create_sheet("More").append(["MT", "Source", "Count"])
    book["More"].append(["alt", "d"])
    original = saved(book)
    written = rewrite("a.xlsx", original, "alt -> = neu")
    found = openpyxl.load_workbook(io.BytesIO(written), rich_text=True)
    assert [str(cell.value) for cell in found.active["B"][2:]] == [
        "= neu",
        "sehr = neu",
        "<alt>\n= neu & so",
    ]
    assert (found.active["A3"].value, found.active["C3"].value, found["More"]["A2"].value) == (
        "alt",
        "=LEN(B3)",
        "= neu",
    )
    assert (
        found.active["B3"].data_type,
        found.active["B3"].number_format,
        found.active["B4"].value[1].font.b,
    ) == (
        "s",
        "@",
        True,
    )
    old, new = (zipfile.ZipFile(io.BytesIO(each)) for each in (original, written))
    assert all(
        old.read(name) == new.read(name) for name in old.namelist() if "worksheets" not in name
    )


def with_part(data, name, change):
    archive = zipfile.ZipFile(io.BytesIO(data))
    return zipped(
        {each: archive.read(each) for each in archive.namelist()}
        | {name: change(archive.read(name))}
    )


@pytest.mark.parametrize(
    "setting", [b"", b'<calcPr calcId="1"/>', b'<calcPr fullCalcOnLoad="0" calcId="1"></calcPr>']
)
@pytest.mark.parametrize(
    ("formula", "depends"),
    [
        *(
            (each, True)
            for each in [
                "=LEN('It''s'!$B$2)",
                "=COUNTA('it''s'!B:B)",
                "=LEN(named)",
                '=INDIRECT("x")',
            ]
        ),
        *(
            (each, False)
            for each in ["=LEN(B2)", "=LEN('It''s'!B3)", "=COUNTA('It''s'!A1:A9)", '="B2"&1']
        ),
    ],
)
def test_a_workbook_asks_for_recalculation_if_a_formula_uses_a_changed_cell(
    rewrite, setting, formula, depends
):
    book = openpyxl.Workbook()
    book.active.title = "It's"
    for row in [["Source", "MT"], ["a", "alt"], ["b", "gut"]]:
        book.active.append(row)
    book.create_sheet("Totals")["A1"] = formula
    original = with_part(
        saved(book), "xl/workbook.xml", lambda xml: re.sub(rb"<calcPr[^>]*>", setting, xml)
    )
    written = zipfile.ZipFile(io.BytesIO(rewrite("a.xlsx", original))).read("xl/workbook.xml")
    last = ElementTree.fromstring(written)[-1]
    assert (last.tag.endswith("}calcPr") and last.get("fullCalcOnLoad") == "1") == depends
    assert depends or written == zipfile.ZipFile(io.BytesIO(original)).read("xl/workbook.xml")


@pytest.mark.parametrize(
    "target",
    [
        '<mrk mtype="protected">ein <g id="1">alt</g></mrk> ALT',
        'ALT <mrk id="1" translate="no">alt</mrk>',
        '<pc id="2">ALT <sm id="1" translate="no"/>alt</pc> alt<em startRef="1"/>'
        ' <mrk mtype="term">ALT</mrk>',
    ],
)
def test_protected_text_stays(rewrite, target):
    content = xliff(f"<target>{target}</target>")
    assert rewrite("a.xlf", content.replace("ALT", "alt")) == content.replace("ALT", "neu").encode()


LIMITED = (
    '<xliff version="1.2"><file><body><group {}>\n'
    '<trans-unit id="1"><source>s</source><target>{{}}</target></trans-unit>'
    "</group></body></file></xliff>"
)


@pytest.mark.parametrize(
    ("name", "template", "made"),
    [
        ("a.xlf", LIMITED.format('maxwidth="15" size-unit="char"'), 2),
        ("a.xlf", LIMITED.format('maxwidth="14"'), 1),
        ("a.xlf", LIMITED.format('maxwidth="5"'), 0),
        ("a.xlf", LIMITED.format('maxwidth="300" size-unit="pixel"'), 0),
        ("a.xlf", LIMITED.format('maxbytes="15"'), 1),
        ("a.xlf", LIMITED.format('maxwidth="15" size-unit="byte"'), 1),
        ("a.xlf", LIMITED.format('mq:maxlengthchars="-1"'), 2),
        ("a.xlf", LIMITED.format('slr:sizeRestriction="2,13"'), 1),
        ("a.po", '#, fuzzy, max-length:14\nmsgid "s"\nmsgstr "{}"\n', 1),
        ("a.csv", "Source,MT,Max. length\ns,{},14\nt,b,\n", 1),
    ],
)
def test_changes_that_would_pass_a_length_limit_together_are_left_out(
    rewrite, caplog, name, template, made
):
    written = rewrite(name, template.format("alt und alt"), "alt -> älter")
    assert written.decode() == template.format("alt und alt".replace("alt", "älter", made))
    assert (
        "in 1 segment, a correction was left out, as it would pass a length limit" in caplog.text
    ) == (made < 2)


def test_the_segments_of_a_unit_share_its_limit(rewrite):
    segment = "<segment><source>s</source><target>alt</target></segment>"
    unit = f"{segment}<ignorable><source> </source></ignorable>{segment}"
    content = (
        '<xliff version="2.0"><file>'
        f'<unit id="1" slr:sizeRestriction="LIMIT">{unit}</unit></file></xliff>'
    )
    assert [
        rewrite("a.xlf", content.replace("LIMIT", n), "alt -> neue").count(b"neue") for n in "89"
    ] == [0, 2]


CATALOGUE = r"""# alt
msgid ""
msgstr ""
"Language: de\n"
"Last-Translator: alt\n"
"Content-Type: text/plain; charset=ISO-8859-1\n"

#, fuzzy, c-format
msgctxt "alt"
msgid "%d alt"
msgid_plural "%d alts"
msgstr[0] "%d ALT \"für\"\n"
msgstr[1] ""
"%d ALT, "
  "ALT\tALT \a"

msgid "finished"
msgstr "alt"

#, fuzzy
#| msgid "similar"
msgid "merged"
msgstr "alt"

#, fuzzy
#~ msgid "gone"
#~ msgstr "alt"
"""


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_po_changes_in_its_fuzzy_translations_alone(rewrite, caplog, end):
    content = CATALOGUE.replace("\n", end)
    written = rewrite("a.po", content.replace("ALT", "alt").encode("latin-1"), 'alt -> "nü"')
    assert written == content.replace("ALT", r"\"nü\"").encode("latin-1")
    assert "left alone 2 segments" in caplog.text and "1 from a memory" in caplog.text


def test_a_finished_po_entry_is_changed_only_on_request(rewrite, caplog):
    finished = 'msgid "a"\nmsgstr "so a"\n"lt"\n'
    assert rewrite("a.po", finished) == finished.encode()
    assert "--take unsure" in caplog.text
    assert rewrite("a.po", finished, take="unsure") == b'msgid "a"\nmsgstr "so neu"\n'


SUBTITLES = {
    "a.srt": "1\n00:00:01,000 --> 00:00:02,000 X1:1\n- ALT\n- {\\an8}<i>ALT</i> DASH ja\n\n"
    "2\n00:00:03,000 --> 00:00:04,000\nALT",
    "a.vtt": "WEBVTT alt\n\nNOTE alt - alt\n\nalt\n00:01.000 --> 00:02.000 line:0\n"
    "<v alt>ALT &amp; DASH <00:01.500>ALT\n\n"
    "NOTE\nalt\n\nalt\n00:03.000 --> 00:04.000\n- ALT\n",
}


@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r", "utf-16")]
)
@pytest.mark.parametrize("name", SUBTITLES)
def test_subtitles_change_in_their_text_alone(rewrite, name, end, encoding):
    def spelled(word, dash):
        return (
            SUBTITLES[name]
            .replace("ALT", word)
            .replace("DASH", dash)
            .replace("\n", end)
            .encode(encoding)
        )

    assert rewrite(name, spelled("alt", "-"), ["alt -> neu", "- -> –"]) == spelled("neu", "–")


def job(word):
    def bilingual(lang):
        return xliff(f'<target state="new">{word if lang == "de" else "alt"}</target>').replace(
            '"de"', f'"{lang}"'
        )

    source = xliff("").replace(' target-language="de"', "")
    members = {
        "de/a.sdlxliff": bilingual("de"),
        "fr/a.sdlxliff": bilingual("fr"),
        "en/a.sdlxliff": source,
    }
    return members | {"en/a.srt": SUBTITLES["a.srt"].replace("ALT", "alt"), "notes.txt": "alt"}


def test_a_trados_package_keeps_every_other_member(rewrite):
    rest = {"job.sdlproj": "<alt/>", "en/a.xlf": xliff("<target>alt</target>")}
    written = zipfile.ZipFile(
        io.BytesIO(rewrite("job.sdlppx", zipped(job("alt") | rest), lang="de"))
    )
    assert [(name, written.read(name).decode()) for name in written.namelist()] == list(
        (job("neu") | rest).items()
    )


def test_a_folder_is_copied_whole_with_its_corrections(empty_run, write, tmp_path):
    def files(word):
        catalogue = gzip.compress(CATALOGUE.replace("ALT", word).encode("latin-1"), mtime=0)
        more = {
            "b.po.gz": catalogue,
            "blank.po": b"",
            "c.mqxlz": zipped({"document.mqxliff": job(word)["de/a.sdlxliff"]}),
        }
        return {name: text.encode() for name, text in job(word).items()} | more

    for name, content in files("alt").items():
        write(f"in/{name}", content)
    mttune.apply(empty_run, tmp_path / "in", out := tmp_path / "out", force="alt -> neu", lang="de")
    assert {
        path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("*.*")
    } == files("neu")
    for inside in ("in", "in/out", "."):
        with pytest.raises(mttune.InputError, match="overlaps the input folder"):
            mttune.apply(
                empty_run, tmp_path / "in", tmp_path / inside, force="alt -> neu", lang="de"
            )


def test_in_a_folder_of_subtitles_the_names_tell_the_language(empty_run, write, tmp_path):
    for lang in ("de", "en"):
        write(f"in/film.{lang}.srt", SUBTITLES["a.srt"].replace("ALT", "alt"))
    mttune.apply(empty_run, tmp_path / "in", tmp_path / "out", force="alt -> neu", lang="de")
    assert ["neu" in (tmp_path / f"out/film.{lang}.srt").read_text() for lang in ("de", "en")] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "name", ["a.csv", "a.xlf", "a.po", "a.srt", "a.xlsx", "a.docx", "a.json", "a.txt"]
)
def test_an_empty_file_is_called_empty(rewrite, write, caplog, name):
    path = write(name, "" if name == "a.txt" else "\ufeff\r\n")
    for sides in ([path], [path, ["a"]], [["a"], path]):
        with pytest.raises(mttune.InputError, match=f"{name} is empty"):
            mttune.score(*sides)
    if name == "a.txt":  # an empty pipe is no error
        assert rewrite(name, "") == b"" and "a.txt is empty" in caplog.text
    else:
        with pytest.raises(mttune.InputError, match=f"{name} is empty"):
            rewrite(name, "")


@given(
    st.sampled_from(["a.po", *SUBTITLES]),
    st.integers(0, 300),
    st.integers(0, 40),
    st.text('<>-:1"\\ \n', max_size=4),
)
def test_any_damage_gives_the_same_file_but_for_the_term_or_our_error(
    rewrite, name, start, length, patch
):
    whole = SUBTITLES.get(name, CATALOGUE).replace("ALT", "alt")
    content = whole[: start % len(whole)] + patch + whole[start % len(whole) + length :]
    try:
        assert rewrite(name, content).replace(b"neu", b"alt") == content.encode()
    except mttune.InputError as error:
        assert name in str(error)


def test_an_ods_cell_that_stands_for_its_equal_neighbour_too_is_split(rewrite):
    opendocument, table, text = (
        pytest.importorskip(f"odf.{name}") for name in ("opendocument", "table", "text")
    )
    document, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Job")
    for values in [[("Source", 1), ("MT", 1)], [("ü alt", 2)], [("b", 1), ("so alt", 1)]]:
        sheet.addElement(row := table.TableRow())
        for value, times in values:
            row.addElement(cell := table.TableCell(numbercolumnsrepeated=times))
            cell.addElement(text.P(text=value))
    document.spreadsheet.addElement(sheet)
    found = opendocument.load(io.BytesIO(rewrite("a.ods", saved(document))))
    assert list(map(str, found.getElementsByType(text.P))) == [
        "Source",
        "MT",
        "ü alt",
        "ü neu",
        "b",
        "so neu",
    ]


def test_the_choice_among_engines_goes_into_a_new_column(tmp_path, write):
    weights = [0, 1, *[0] * 6]
    save_stages(Stages(choice=EngineChoice(["MT 1", "MT 2"], {"name": "chrf"}, weights)), tmp_path)
    rows = [["Source", "MT 2", "MT 1"], ["s", "b, c", "a"]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    mttune.apply(tmp_path, write("a.xlsx", saved(book)), tmp_path / "out.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values) == [
        (*rows[0], "Adapted MT"),
        (*rows[1], "b, c"),
    ]
    result = mttune.apply(tmp_path, write("a.csv", 'Source,MT 2,MT 1\r\ns,"b, c","a"\r\n'))
    assert result.content == b'Source,MT 2,MT 1,Adapted MT\r\ns,"b, c","a","b, c"\r\n'
    with pytest.raises(mttune.InputError, match="CSV, TSV and xlsx only"):
        mttune.apply(tmp_path, write("a.jsonl", json.dumps(dict(zip(*rows, strict=True))) + "\n"))


def test_a_format_that_cannot_be_written_says_what_to_do(rewrite, empty_run):
    with pytest.raises(mttune.InputError, match="get plain text with --mt"):
        rewrite("a.tmx", TMX)
    assert mttune.apply(empty_run, mt=empty_run / "a.tmx", force="Zwei -> Drei").content.endswith(
        b"\nDrei Zeilen\n"
    )


def test_subtitles_take_their_sources_from_other_subtitles(rewrite, write, caplog):
    content, terms = (
        SUBTITLES["a.srt"].replace("ALT", "alt"),
        write("terms.csv", "source,target,replaces\nold,neu,alt"),
    )
    sources = write(
        "en.srt", "6\n00:00:01,000 --> 00:00:02,000\nx\n\n7\n00:00:03,000 --> 00:00:04,000\nold\n"
    )
    assert (
        rewrite("a.srt", content, terms, sources=sources).decode()
        == content.removesuffix("alt") + "neu"
    )
    rewrite("a.srt", content, sources=write("en.srt", "7\n00:00:03,000 --> 00:00:04,000\nold\n"))
    assert "en.srt has no source for 1 segment" in caplog.text
