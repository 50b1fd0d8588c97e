"""Files from real tools, against readers that we did not write."""

import json
import re
import zipfile
from xml.etree import ElementTree

import pytest

import mttune
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.loading import load_corpus, read_segments
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import read_lines


def squeezed(texts):
    return "".join("".join(texts).split())


@pytest.mark.parametrize(
    "name",
    [
        *(
            "Manual-12-AltTrans.xlf",
            "DifferentCTypesWithBreakingMrk.xlf",
            "alttrans.xlf",
            "MQ-12-Test01.xlf",
        ),
        *(
            "piazza.sdlxliff",
            "Language_Support.doc.sdlxliff",
            "ChangeTracking_Trados_1.sdlxliff",
            "git.html_jpn.mqxlz",
        ),
    ],
)
def test_xliff_1_against_translate_toolkit(data, name):
    """It keeps inline codes, deleted text and earlier versions, so those are cut from its copy."""
    xliff = pytest.importorskip("translate.storage.xliff")
    path = data / "formats/cat" / name
    content = (
        zipfile.ZipFile(path).read("document.mqxliff") if name.endswith("z") else path.read_bytes()
    )
    for hidden in (
        rb"<sub>.*?</sub>",
        rb"<(ph|bpt|ept|it)\b[^>]*(?<!/)>.*?</\1>",
        rb'<mrk mtype="x-sdl-deleted".*?</mrk>',
    ):
        content = re.sub(hidden, b"", content, flags=re.DOTALL)
    units = [
        unit
        for unit in xliff.xlifffile.parsestring(content).units
        if unit.xmlelement.get("translate") != "no"
    ]
    table = read_table(File(path, ReadOptions()))[0]
    for side in ("source", "target"):
        ours = table.column(table.header.index(side)) if side in table.header else []
        assert squeezed(ours) == squeezed(getattr(unit, side) or "" for unit in units)


def test_xliff_2_and_tmx_against_the_standard_library(data):
    path = data / "formats/cat/test01.xlf"
    assert read_segments(path, "") == [
        each.text for each in ElementTree.parse(path).iterfind(".//{*}target")
    ]
    assert len(read_segments(path, "", role="source")) == 5
    path = data / "formats/cat/multilanguage.tmx"
    for variant in ElementTree.parse(path).iterfind(".//{*}tuv"):
        (lang,) = variant.attrib.values()
        assert read_segments(path, "", ReadOptions(lang=lang)) == [variant[0].text]


def test_wmt_xml_against_its_plain_twin_and_sacrebleus_reader(data):
    from sacrebleu.dataset.wmt_xml import WMTXMLDataset

    folder = data / "formats/wmt"
    assert read_segments(folder / "sample-hyp.xml", "") == [
        line.strip() for line in read_lines(folder / "sample-hyp.ha")
    ]
    theirs, ours = (
        WMTXMLDataset._unwrap_wmt21_or_later(folder / "sample-src-ref.xml"),
        load_corpus(folder / "sample-src-ref.xml"),
    )
    kept = [row for row, text in enumerate(theirs["ref:A"]) if text]
    assert [(ours.sources[n], *ours.references[n], ours.docs[n]) for n in range(len(ours))] == [
        tuple(theirs[key][row].strip() for key in ("src", "ref:A", "docid")) for row in kept
    ]


@pytest.mark.parametrize(
    ("name", "role"), [("test-ref.en.sgm", "reference"), ("test-src.fr.sgm", "source")]
)
def test_sgml_against_its_lines(data, name, role):
    path = data / "formats/wmt" / name
    lines = [
        line.partition(">")[2].removesuffix("</seg>").split()
        for line in read_lines(path)
        if line.startswith("<seg")
    ]
    assert list(map(str.split, read_segments(path, "", role=role))) == lines


@pytest.mark.parametrize("name", ["AMI.jsonl", "Erlendur.jsonl"])
def test_json_lines_against_the_standard_library(data, name):
    records = list(map(json.loads, read_lines(data / "formats/wmt" / name)))
    corpus = load_corpus(data / "formats/wmt" / name)
    assert [
        (doc, text.split()) for doc, (text,) in zip(corpus.docs, corpus.references, strict=True)
    ] == [(record["doc_id"], record["hypothesis"].split()) for record in records]


def test_decoders_against_cutting_their_columns(data):
    def ours(name):
        return read_segments(data / "formats/decoders" / name, "", role="hypothesis")

    def cut(name, delimiter):
        return [line.split(delimiter) for line in read_lines(data / "formats/decoders" / name)]

    by_id = {
        int(cells[0][2:]): cells[2]
        for cells in cut("fairseq-generate.txt", "\t")
        if cells[0].startswith("D-")
    }
    assert ours("fairseq-generate.txt") == [by_id[key] for key in sorted(by_id)]
    assert ours("marian-ensemble.nbest") == [
        cells[0] for cells in cut("marian-ensemble.nbest", " ||| ")
    ]
    assert ours("marian-normalised.nbest") == [
        cells[1] for cells in cut("marian-normalised.nbest", " ||| ")[::3]
    ]


def test_timed_post_edits_need_no_other_argument(data):
    path = data / "postedits/en-es-timed.tsv"
    outputs, edits = zip(*(line.split("\t")[3:5] for line in read_lines(path)[1:]), strict=True)
    assert (
        mttune.score(path).systems[0].scores[0].score
        == mttune.score(outputs, edits).systems[0].scores[0].score
    )
