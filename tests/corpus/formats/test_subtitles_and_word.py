import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError, score
from mttune.corpus.loading import load_corpus
from tests.corpus.formats.test_cat_files import sides, zipped

SRT = (
    "1\n00:00:01,000 --> 00:00:02,000\n<i>Zwei</i>\nZeilen & mehr\n\n"
    "2\n00:00:03,000 --> 00:00:04,000\n42\n"
)
VTT = (
    "WEBVTT\n\nSTYLE\n::cue {}\n\n"
    "first\n00:01.000 --> 00:02.000 line:0\n<v A>Zwei Zeilen &amp; mehr\n\nNOTE x\n\n"
)
VTT += "00:03.000 --> 00:04.000\n42"


@pytest.mark.parametrize(
    "content",
    [
        *(
            SRT,
            VTT,
            SRT.replace("\n", "\r\n").encode("utf-16"),
            SRT.replace("\n", "\r"),
            VTT.replace("\n", "\r\n"),
        ),
        *(
            SRT.replace("\n\n", "\n"),
            SRT.replace("</i>\n", "\n\n"),
            SRT.replace("</i>\n", "<br>"),
            "\n\n" + SRT,
        ),
        *(
            SRT.replace("\n", " \n"),
            SRT[2:].replace("\n2\n", "\n"),
            SRT.replace(",000", ".0"),
            SRT.replace(",000", ""),
        ),
    ],
    ids=lambda value: str(len(value)),
)
def test_each_cue_is_a_segment_known_by_its_times(write, content):
    assert sides(write("subtitles", content), write("edited.srt", SRT)) == [
        ("Zwei Zeilen & mehr",) * 2,
        ("42", "42"),
    ]


def test_a_cue_that_was_split_shifts_no_other(write, caplog):
    split = (
        "1\n00:00:01,000 --> 00:00:01,500\na\n\n2\n00:00:01,500 --> 00:00:02,000\nb\n\n3"
        + SRT.partition("\n2")[2]
    )
    assert sides(write("raw.srt", SRT), write("edited.srt", split)) == [("42", "42")]
    assert "left out 2 untranslated segments" in caplog.text


def test_subtitles_can_be_the_source(write):
    assert load_corpus(["a", "b"], write("en.vtt", VTT)).sources == ["Zwei Zeilen & mehr", "42"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SRT.replace("03,000 -->", "03,000 –>"), "line 7: expected a cue's times"),
        (SRT.replace("00:00:04,000", ""), "line 7: expected"),
        (SRT.replace("00:00:03,000 --> 00:00:04,000\n", ""), "line 7: expected"),
        (SRT[:-28], "line 7: expected"),
        (SRT.replace("42", "a" * 60_001), "line 7: the segment has 60,001 characters"),
        ("WEBVTT\n", "has no cues"),
        ("Zwei Zeilen\n", "its content is not that of a .srt file"),
    ],
    ids=lambda value: value[-12:],
)
def test_bad_subtitles(write, content, message):
    with pytest.raises(InputError, match=message):
        load_corpus(write("a.srt", content))


def word_file(*tables):
    document = pytest.importorskip("docx").Document()
    document.add_paragraph("Source and MT")
    for rows in tables:
        table = document.add_table(len(rows), len(rows[0]))
        for row, texts in zip(table.rows, rows, strict=True):
            for cell, text in zip(row.cells, texts, strict=True):
                cell.text = text
            if not any(texts[1:]):
                row.cells[0].merge(row.cells[-1])
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_word_table_goes_on_in_the_next_and_others_are_passed_over(write):
    first = [["Job 7", "", ""], ["Source", "Raw MT", "Post-edit"], ["a", "roh\tund\nalt", "gut"]]
    path = write("review.docx", word_file([["Client", "Date"]], first, [["b", "roh 2", "gut 2"]]))
    assert sides(path) == [("roh\tund alt", "gut"), ("roh 2", "gut 2")]


def test_a_bilingual_word_table_has_its_languages_and_states(write):
    header = ["ID", "English (United Kingdom)", "German (Germany)", "Status"]
    corpus = load_corpus(
        write("a.docx", word_file([header, ["1", "a", "b", "Confirmed"], ["2", "c", "d", "Draft"]]))
    )
    assert (corpus.sources, corpus.references) == (["a"], [("b",)])


def run(text, style="", tag="t"):
    return f'<w:r><w:rPr><w:rStyle w:val="{style}"/></w:rPr><w:{tag}>{text}</w:{tag}></w:r>'


def review(column="Target segment"):
    changed = (
        run("&lt;1&gt;", "Tag") + run("Die ") + f"<w:del>{run('Pforte', tag='delText')}</w:del>"
    )
    rows = [
        [run("Segment status"), run("Source segment"), run(column)],
        [run("Translated (0%)"), run("The door"), f"{changed}<w:ins>{run('Tür')}</w:ins>"],
        [run("Translated (100%)"), run("End"), run("Ende")],
        [
            run("Translation Approved (AT)"),
            run("Yes"),
            f"<w:sdt><w:sdtContent>{run('Ja')}</w:sdtContent></w:sdt>",
        ],
    ]
    body = "".join(
        "<w:tr>" + "".join(f"<w:tc><w:p>{cell}</w:p></w:tc>" for cell in row) + "</w:tr>"
        for row in rows
    )
    return f"<w:document><w:body><w:tbl>{body}</w:tbl></w:body></w:document>"


@pytest.mark.parametrize("column", ["Target segment", "MT", "Post-edit"])
def test_tracked_changes_hold_both_raw_output_and_post_edit(write, column):
    path = write("a.docx", zipped({"word/document.xml": review(column)}))
    assert sides(path) == [("Die Pforte", "Die Tür"), ("Ja", "Ja")]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("w:tbl", "w:p", "holds no table"),
        ("<w:tc>", '<w:tc><w:tcPr><w:gridSpan w:val="9999"/></w:tcPr>', "limit of 1,000 columns"),
        ("Ende", "a " * 10_001, "line 3: the segment has 10,001 words"),
        ("<w:document>", '<!DOCTYPE a [<!ENTITY a "b">]><w:document>', "entities are not expanded"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_word_files(write, old, new, message):
    with pytest.raises(InputError, match=message):
        score(write("a.docx", zipped({"word/document.xml": review().replace(old, new)})))


@given(
    st.booleans(),
    st.integers(0, 60),
    st.integers(0, 12),
    st.sampled_from(["", "w:tr/>", "w:tc/>", "w:tbl/>", "&"]),
)
def test_any_damage_to_a_word_file_gives_segments_or_our_error(
    tmp_path, in_archive, start, length, patch
):
    tags = review().split("<")
    data = zipped(
        {
            "word/document.xml": "<".join(
                [*tags[:start], *[patch] * bool(patch), *tags[start + length :]]
            )
        }
    )
    if in_archive:
        data = data[: 8 * start] + patch.encode() + data[8 * start + length :]
    (tmp_path / "a.docx").write_bytes(data)
    try:
        assert len(sides(tmp_path / "a.docx")) <= 3
    except InputError as error:
        assert "a.docx" in str(error)
