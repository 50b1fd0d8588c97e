"""Every reader and writer, on files that are longer than any block or sample that it takes.

The quick cases shrink the blocks. The slow ones are larger than the real ones.
"""

import csv
import gzip
import io
import json
import math
from html import escape

import openpyxl
import pytest

from mttune.corpus import byte_stream, files
from mttune.corpus.conllu import read_conllu
from mttune.corpus.files import File
from mttune.corpus.formats import xlsx, xml_tree
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.glossary import Term, glossary_tbx, read_glossary
from mttune.corpus.judgments.reading import read_judgments
from mttune.corpus.nbest.reader import read_nbest
from mttune.corpus.nbest.weights_file import read_weights
from mttune.corpus.phrase_table import read_phrase_table
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.synsets import read_synsets
from mttune.language.lm.arpa import read_arpa
from tests.corpus.formats.test_cat_files import zipped

ROWS = 260  # more than any reader samples
WORDS = "Größe 中文😊 हिंदी"  # characters of two, three and four bytes


@pytest.fixture(params=["small blocks", pytest.param("real blocks", marks=pytest.mark.slow)])
def texts(request, monkeypatch):
    """Distinct segments that fill more than a block. Some, including the last, contain `alt`."""
    openings = [f"{row} alt" if row % 37 == 0 else f"{row} gut" for row in range(ROWS)]
    if request.param == "real blocks":
        texts = [f"{opening} {WORDS.replace(' ', '') * 150} {WORDS}" for opening in openings]
        assert len("".join(texts).encode()) > byte_stream.BLOCK_BYTES
        return texts
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 1001)
    monkeypatch.setattr(files, "_HEAD_BYTES", 700)
    monkeypatch.setattr(files, "_BYTES_IN_MEMORY", 3000)
    monkeypatch.setattr(xml_tree, "_BLOCK_CHARACTERS", 101)
    monkeypatch.setattr(xlsx, "_BLOCK_BYTES", 1001)
    return [f"{opening} {WORDS}" for opening in openings]


def plain(texts):
    return "".join(f"{text}\r\n" for text in texts)


def rows_of(texts):
    return [["source", "mt"], *([f"source {row}", text] for row, text in enumerate(texts))]


def records_of(texts):
    return [{"source": source, "mt": text} for source, text in rows_of(texts)[1:]]


def comma_separated(texts):
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(rows_of(texts))
    return stream.getvalue()


def tab_separated(texts):
    return plain("\t".join(row) for row in rows_of(texts))


def json_document(texts):
    return json.dumps(records_of(texts), ensure_ascii=False, indent=2)


def json_lines(texts):
    return plain(json.dumps(record, ensure_ascii=False) for record in records_of(texts))


def xliff(texts):
    units = plain(
        f'<trans-unit id="{row}"><source>source {row}</source><target>{text}</target></trans-unit>'
        for row, text in enumerate(texts)
    )
    return f'<xliff version="1.2"><file target-language="de"><body>{units}</body></file></xliff>'


def tmx(texts):
    units = plain(
        '<tu><tuv xml:lang="en"><seg>source</seg></tuv>'
        f'<tuv xml:lang="de"><seg>{text}</seg></tuv></tu>'
        for text in texts
    )
    return f'<tmx version="1.4"><header srclang="en"/><body>{units}</body></tmx>'


def po(texts):
    return plain(
        f'#, fuzzy\r\nmsgid "source {row}"\r\nmsgstr "{text}"\r\n' for row, text in enumerate(texts)
    )


def cues(texts, point):
    times = (f"00:{row // 60:02}:{row % 60:02}{point}" for row in range(len(texts)))
    return plain(
        f"{number}\r\n{time}000 --> {time}900\r\n{text}\r\n"
        for number, (time, text) in enumerate(zip(times, texts, strict=True), 1)
    )


def segments(texts):
    return plain(f'<seg id="{number}">{text}</seg>' for number, text in enumerate(texts, 1))


def wmt_xml(texts):
    source = f'<src lang="en"><p>{segments(["source"] * len(texts))}</p></src>'
    reference = f'<ref lang="de" translator="A"><p>{segments(texts)}</p></ref>'
    return f'<?xml version="1.0"?><dataset><doc id="d">{source}{reference}</doc></dataset>'


def wmt_sgml(texts):
    return f'<tstset trglang="de"><doc docid="d" sysid="X">{segments(texts)}</doc></tstset>'


def excel(texts):
    book = openpyxl.Workbook()
    for row in rows_of(texts):
        book.active.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def xml_rows(texts, row_form, cell_form):
    rows = ("".join(cell_form.format(escape(cell)) for cell in row) for row in rows_of(texts))
    return "".join(map(row_form.format, rows))


def ods(texts):
    cell = "<table:table-cell><text:p>{}</text:p></table:table-cell>"
    rows = xml_rows(texts, "<table:table-row>{}</table:table-row>", cell)
    sheet = f'<table:table table:name="Job">{rows}</table:table>'
    return zipped({"content.xml": f"<office:document-content>{sheet}</office:document-content>"})


def docx(texts):
    rows = xml_rows(texts, "<w:tr>{}</w:tr>", "<w:tc><w:p><w:r><w:t>{}</w:t></w:r></w:p></w:tc>")
    return zipped(
        {"word/document.xml": f"<w:document><w:body><w:tbl>{rows}</w:tbl></w:body></w:document>"}
    )


def parquet(texts):
    pandas = pytest.importorskip("pandas")
    return pandas.DataFrame(records_of(texts)).to_parquet(row_group_size=100)


def nbest(texts):
    return plain(f"{row} ||| {text} ||| LM0= -{row}.5 ||| -1" for row, text in enumerate(texts))


def fairseq(texts):
    return plain(f"S-{row}\tsource\r\nD-{row}\t-0.5\t{text}" for row, text in enumerate(texts))


TEXT_TABLES = {
    "a.csv": comma_separated,
    "a.tsv": tab_separated,
    "a.json": json_document,
    "a.jsonl": json_lines,
    "a.xlf": xliff,
    "a.po": po,
    "numbered.txt": lambda texts: plain(f"{row}\t{text}" for row, text in enumerate(texts)),
    "a.srt": lambda texts: cues(texts, ","),
    "a.vtt": lambda texts: "WEBVTT\r\n\r\n" + cues(texts, "."),
}
ARCHIVES = {
    "a.xlsx": excel,
    "a.ods": ods,
    "a.zip": lambda texts: zipped({"job/a.xlf": xliff(texts)}),
}
READ_ONLY = {
    "a.tmx": tmx,
    "wmt.xml": wmt_xml,
    "wmt.sgm": wmt_sgml,
    "a.docx": docx,
    "a.parquet": parquet,
    "fairseq.out": fairseq,
    "opennmt.out": lambda texts: plain(f"{text}\t-0.5" for text in texts),
    "moses.nbest": nbest,
}
TABLES = TEXT_TABLES | ARCHIVES | READ_ONLY


def columns_of(file):
    table, _ = read_table(file)
    return [table.column(index) for index in range(len(table.header))]


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_read_whole(write, texts, name):
    assert texts in columns_of(File(write(name, TABLES[name](texts)), ReadOptions()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gb18030"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("is_piped", [False, True])
def test_plain_text_is_read_whole_and_its_bytes_are_kept(
    write, monkeypatch, texts, encoding, pack, is_piped
):
    content = plain(texts).encode(encoding)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(pack(content))))
    file = File("-" if is_piped else write("a", pack(content)), ReadOptions(encoding="gb18030"))
    assert file.lines == texts
    assert file.data == content


@pytest.mark.parametrize("form", [nbest, fairseq])
def test_an_nbest_list_is_read_whole(write, texts, form):
    found = read_nbest(write("list", form(texts)))
    assert found.hypotheses == texts
    assert found.ids.tolist() == list(range(ROWS))
    if form is nbest:
        assert found.features[:, 0].tolist() == [-row - 0.5 for row in range(ROWS)]
        assert found.line_numbers.tolist() == list(range(1, ROWS + 1))


@pytest.fixture
def words(texts):
    return [text.replace(" ", "_") for text in texts]


def test_a_language_model_is_read_whole(write, words):
    unigrams = [f"-1.5\t{word}" for word in ["<unk>", "<s>", "</s>", *words]]
    lines = ["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:", *unigrams, "", "\\end\\"]
    assert read_arpa(write("a.arpa", plain(lines))).words[3:] == words


def test_a_phrase_table_is_read_whole(write, texts):
    table = read_phrase_table(
        write("table", plain(f"s{row} ||| {text} ||| 0.5" for row, text in enumerate(texts)))
    )
    assert table.targets == texts
    assert table.scores.tolist() == [[math.log(0.5)]] * ROWS


@pytest.mark.parametrize("name", ["terms.tsv", "terms.tbx"])
def test_a_glossary_is_read_whole(write, texts, name):
    terms = [Term(f"term {row}", text) for row, text in enumerate(texts)]
    table = plain(["en\tde", *(f"{term.source}\t{term.target}" for term in terms)])
    content = glossary_tbx(terms, "en", "de") if name.endswith("tbx") else table
    assert read_glossary(write(name, content), ReadOptions(lang="de")) == terms


def test_a_treebank_is_read_whole(write, words):
    sentences = read_conllu(write("a.conllu", plain(f"1\t{word}\t_\tNOUN\r\n" for word in words)))
    assert [sentence.text for sentence in sentences] == words


def test_synsets_are_read_whole(write, words):
    synsets = read_synsets(
        write("synsets", plain(f"{row}%n,{word},other" for row, word in enumerate(words)))
    )
    assert [synset.words for synset in synsets] == [(word, "other") for word in words]


def test_judgments_are_read_whole(write, texts):
    lines = [
        "hyp\tref\tscore",
        *(f"{text}\treference {row}\t{row}" for row, text in enumerate(texts)),
    ]
    judgments = read_judgments(write("scores.tsv", plain(lines)))
    assert list(judgments.hypotheses) == texts
    assert judgments.human.tolist() == list(range(ROWS))


def test_weights_are_read_and_written_whole(write, texts):
    content = "[weight]\r\n" + plain(
        f"# {text}\r\nF{row}= {row}.5" for row, text in enumerate(texts)
    )
    weights = read_weights(write("moses.ini", content))
    assert weights.weights == {f"F{row}": row + 0.5 for row in range(ROWS)}
    assert weights.text_with_weights({"F259": 0.25}, {}) == content.replace(
        "F259= 259.5", "F259= 0.25"
    )


def corrected(texts):
    return [text.replace(" alt ", " neu ") for text in texts]


@pytest.mark.parametrize("name", ["a.txt", *TEXT_TABLES])
def test_text_is_written_back_whole(rewrite, texts, name):
    form = TEXT_TABLES.get(name, plain)
    assert rewrite(name, form(texts)) == form(corrected(texts)).encode()


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-be", "gb18030"])
def test_gzipped_text_is_written_back_in_its_encoding_with_its_mark(rewrite, texts, encoding):
    content = gzip.compress(f"\ufeff{plain(texts)}".encode(encoding))
    written = rewrite("a.txt", content, encoding="gb18030")
    assert written == f"\ufeff{plain(corrected(texts))}".encode(encoding)


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_is_written_back_whole(rewrite, texts, name):
    written = rewrite(name, ARCHIVES[name](texts))
    assert corrected(texts) in columns_of(File(name, ReadOptions(), written))
