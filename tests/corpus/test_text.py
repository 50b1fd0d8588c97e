import codecs
import gzip
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus import text
from mttune.corpus.text import decode_lines, read_lines

LINES = ["café déjà vu", "", "第二行", "हिंदी “quoted”"]
CLEAN = "\n".join(LINES) + "\n"

SAVED = {
    "clean": CLEAN.encode(),
    "no last newline": CLEAN[:-1].encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr only": CLEAN.replace("\n", "\r").encode(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "bom from cat": CLEAN.replace("第", "\ufeff第").encode(),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_every_way_of_saving_reads_the_same(write, form, encoding):
    assert read_lines(write("dé jà/a b.txt", SAVED[form]), encoding) == LINES


@pytest.mark.parametrize("inside", ["\u2028", "\u2029", "\x85", "\f", "\v", "\r", "\x1c"])
def test_only_line_ends_end_a_segment(write, inside):
    assert read_lines(write("a", f"one{inside}two\nthree\n")) == [f"one{inside}two", "three"]


def test_standard_input_may_be_gzipped(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert read_lines("-") == LINES


def test_another_encoding_is_named_with_its_line_and_the_option(write):
    path = write("old.txt", "plain\ncafé\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"old.txt, line 2: not valid UTF-8.*--encoding"):
        read_lines(path)
    assert read_lines(path, "cp1252") == ["plain", "café"]


@pytest.mark.parametrize("encoding", ["klingon", "rot13", "zlib"])
def test_an_unknown_encoding_is_refused(write, encoding):
    with pytest.raises(InputError, match="unknown encoding"):
        read_lines(write("a", "a\n"), encoding)


def test_a_cut_off_gzip_file_is_refused(write):
    with pytest.raises(InputError, match=r"a\.gz: the gzip file is cut off"):
        read_lines(write("a.gz", gzip.compress(CLEAN.encode() * 100)[:-12]))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="nowhere: cannot read: No such file"):
        read_lines(tmp_path / "nowhere")
    with pytest.raises(InputError, match="Is a directory"):
        read_lines(tmp_path)


@pytest.mark.parametrize("form", ["crlf", "utf-16", "decomposed"])
@pytest.mark.parametrize("block", [41, 42, 43, 64])
def test_block_boundaries_change_nothing(write, monkeypatch, form, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    assert read_lines(write("a", SAVED[form] * 5)) == LINES * 5


def is_plain_text(data, encoding):
    """Whether these bytes are printable ASCII, in an encoding that reads those as they are."""
    return encoding in ("utf-8", "cp1252", "shift_jis") and data.isascii() and data.decode().isprintable()


@given(st.binary(max_size=60), st.sampled_from([None, "cp1252", "utf-16", "shift_jis", "utf-7"]))
def test_any_bytes_give_text_or_our_error(data, encoding):
    try:
        lines = decode_lines(data, "fuzz", encoding)
    except InputError as error:
        assert str(error).startswith("fuzz, line")
        assert not is_plain_text(data, encoding or "utf-8")
    else:
        assert b"\n" not in "".join(lines).encode()


@given(st.lists(st.text("ab é", min_size=1), min_size=1), st.sampled_from(["utf-8", "cp1252", "utf-16", "utf-7"]))
def test_what_python_encoded_is_read_back(lines, encoding):
    assert decode_lines("\n".join(lines).encode(encoding), "fuzz", encoding) == lines
