"""What a `File` refuses, and which encoding it takes."""

import gzip
import io
import random

import pytest

import mttune
from mttune.corpus import archives, byte_stream, files, limits
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.nbest.reader import read_nbest
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.text import iter_lines, read_lines
from mttune.errors import InputError
from tests.corpus.formats.test_cat_files import zipped
from tests.corpus.test_large_files import TEXT_TABLES, columns_of, nbest, po, tmx


class Endless(io.RawIOBase):
    """A pipe that repeats some bytes for ever, as `yes` does."""

    def __init__(self, unit):
        self.unit = unit

    def readable(self):
        return True

    def readinto(self, buffer):
        data = self.unit * (len(buffer) // len(self.unit))
        buffer[: len(data)] = data
        return len(data)


@pytest.fixture
def few_lines(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 100)
    monkeypatch.setattr(limits, "MAX_BLANK_LINES", 100)
    monkeypatch.setattr(files, "_HEAD_BYTES", 90)


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        (b"\n", "limit of 10,000,000 lines"),
        (b"y\r", "limit of 10,000,000 lines"),
        (b'{"a":1}\n', "limit of 10,000,000 lines"),
        (b"a", "line 1: the line is longer"),
    ],
)
@pytest.mark.slow
def test_an_endless_pipe_is_refused(monkeypatch, unit, cause):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(Endless(unit))))
    with pytest.raises(InputError, match=f"standard input.*{cause}"):
        mttune.score("-", ["one line"])


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.jsonl", "a.po", "a.srt"])
def test_a_table_with_too_many_lines_is_refused(write, few_lines, name):
    path = write(f"{name}.gz", gzip.compress(TEXT_TABLES[name](["text"] * 101).encode()))
    with pytest.raises(InputError, match="more than the limit of 100 lines"):
        read_table(File(path, ReadOptions()))


@pytest.mark.parametrize("name", ["a.json", "a.xlf"])
def test_a_document_is_not_limited_by_its_lines(write, few_lines, name):
    texts = ["text"] * 101
    assert texts in columns_of(File(write(name, TEXT_TABLES[name](texts)), ReadOptions()))


def test_lines_are_counted_as_text_and_not_as_bytes(write, few_lines):
    lines = ["ਪੰਜਾਬੀ മലയാളം"] * 100  # in UTF-16, each letter holds the byte of an LF or a CR
    path = write("a", "".join(f"{line}\n" for line in lines).encode("utf-16"))
    assert File(path, ReadOptions()).lines == read_lines(path) == lines


def test_only_a_streamed_file_may_pass_the_limit_on_lines(write, few_lines):
    path = write("list", nbest(["text"] * 101))
    assert len(read_nbest(path).hypotheses) == 101
    with pytest.raises(InputError, match="limit of 100 lines"):
        read_lines(path)
    with pytest.raises(InputError, match="limit of 100 lines"):
        read_nbest(write("opennmt", ["some text\t-0.5"] * 101))
    with pytest.raises(InputError, match="100 lines that are blank or nearly so"):
        list(iter_lines(write("blank", "\n" * 101)))


@pytest.mark.parametrize("name", ["a.txt", "a.jsonl"])
def test_a_pipe_is_held_to_the_packing_ratio(monkeypatch, name):
    monkeypatch.setattr(limits, "SMALL_TEXT_BYTES", 2_000_000)
    monkeypatch.setattr(limits, "SMALL_ARCHIVE_BYTES", 2_000_000)
    line = b'{"mt": "text"}\n' if name == "a.jsonl" else b"text\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(line * 600_000))))
    with pytest.raises(InputError, match="limit of 200 times its size"):
        read_table(File("-", ReadOptions()))


def test_a_large_gzip_is_refused_by_the_ratio_of_its_first_part(write, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_ARCHIVE_BYTES", 1_000_000)
    content = b" " * 40_000_000 + random.Random(0).randbytes(300_000)  # gzip may read 128 KB ahead
    path = write("a.json.gz", gzip.compress(content))
    assert File(path, ReadOptions()).data == content  # as a whole, it is within the limit
    monkeypatch.setattr(files, "_BYTES_FOR_RATIO", 35_000_000)
    with pytest.raises(InputError, match="limit of 200 times its size"):
        File(path, ReadOptions()).data  # noqa: B018


def test_gzipped_text_is_held_to_its_projected_size_at_its_own_ratio(write, monkeypatch):
    monkeypatch.setattr(files, "_BYTES_FOR_RATIO", 1_000_000)
    monkeypatch.setattr(limits, "SMALL_TEXT_BYTES", 1_000_000)
    chance = random.Random(0)
    lines = [chance.randbytes(8).hex() + " word" * 100 for _ in range(40_000)]
    path = write(
        "a.txt.gz", gzip.compress("\n".join(lines).encode())
    )  # 21 MB, packed about 40 times
    assert File(path, ReadOptions()).lines == lines

    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 10_000_000)
    packed = path.read_bytes()
    path.write_bytes(
        packed[: len(packed) // 4].ljust(len(packed), b"\xff")
    )  # the damage is never reached
    with pytest.raises(InputError, match="larger than the limit of 10,000,000 bytes"):
        File(path, ReadOptions()).lines  # noqa: B018


def test_an_archive_with_too_many_members_is_refused(write, monkeypatch):
    monkeypatch.setattr(archives, "MAX_ARCHIVE_MEMBERS", 3)
    members = {f"{number}.po": po(["text"]) for number in range(4)}
    with pytest.raises(InputError, match="more than the limit of 3 files"):
        read_table(File(write("a.zip", zipped(members)), ReadOptions()))


def test_a_cut_off_gzip_is_not_read_in_part_on_a_second_attempt(write, monkeypatch):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 100)
    monkeypatch.setattr(files, "_HEAD_BYTES", 100)
    content = "".join(f"line {number}\n" for number in range(5000)).encode()
    path = write("a.gz", gzip.compress(content)[:-500])
    file = File(path, ReadOptions())
    assert read_table(file, "text") == (None, None)  # its try as a table hides the first failure
    with pytest.raises(InputError, match="cut off"):
        file.lines  # noqa: B018


PO_HEADER = 'msgid ""\nmsgstr ""\n"Content-Type: text/plain; charset={}\\n"\n\n'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tmx", '<?xml version="1.0" encoding="{}"?>' + tmx(["Привет, мир"])),
        ("a.po", "# a long licence\n" * 400 + PO_HEADER + po(["Привет, мир"])),
    ],
    ids=["XML", "PO"],
)
@pytest.mark.parametrize(
    ("declared", "saved_as"),
    [("KOI8-R", "koi8-r"), ("KOI8-R", "utf-8"), ("UTF-16", "utf-8"), ("CHARSET", "cp1251")],
)
def test_a_declared_encoding_comes_after_unicode_and_before_the_option(
    write, name, content, declared, saved_as
):
    path = write(name, content.format(declared).encode(saved_as))
    assert ["Привет, мир"] in columns_of(File(path, ReadOptions(encoding="cp1251")))


def test_an_ascii_file_is_written_back_in_the_encoding_that_it_declares(rewrite):
    content = PO_HEADER.format("ISO-8859-1") + po(["so alt"])
    assert rewrite("a.po", content, "alt -> grün") == content.replace("alt", "grün").encode(
        "latin-1"
    )


def test_a_mail_header_in_plain_text_declares_nothing(rewrite):
    content = "Content-Type: text/plain; charset=koi8-r\nfür alt\n"
    written = rewrite("a.txt", content.encode("cp1252"), encoding="cp1252")
    assert written == content.replace("alt", "neu").encode("cp1252")


@pytest.mark.parametrize("name", TEXT_TABLES)
def test_a_table_in_utf16_without_a_mark_needs_its_encoding_named(write, name):
    texts = ["Größe", "中文"]
    path = write(name, TEXT_TABLES[name](texts).encode("utf-16-le"))
    with pytest.raises(InputError, match=r"no byte-order mark.*--encoding"):
        read_table(File(path, ReadOptions()))
    assert texts in columns_of(File(path, ReadOptions(encoding="utf-16-le")))
