import codecs
import gzip
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus import byte_stream
from mttune.corpus.text import decode_lines, iter_lines, read_lines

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
    "utf-32 big-endian": codecs.BOM_UTF32_BE + CLEAN.encode("utf-32-be"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n").encode(),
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


@pytest.mark.parametrize("form", [form for form in SAVED if form != "no last newline"])
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_block_boundaries_change_nothing(write, monkeypatch, form, encoding):
    path = write("a", SAVED[form] * 3)
    for size in range(4, 20):
        monkeypatch.setattr(byte_stream, "BLOCK_BYTES", size)
        assert list(iter_lines(path, encoding)) == LINES * 3


@pytest.mark.parametrize(
    ("saved_as", "named", "late"),
    [
        ("utf-8", None, "😊 é"),
        ("utf-8", "cp1252", "😊 é"),
        ("utf-16", "cp1252", "😊 é"),
        ("cp1252", "cp1252", "é"),
        ("shift_jis", "shift_jis", "表示"),
        ("gb18030", "gb18030", "😊中文"),
        ("iso2022_jp", "iso2022_jp", "日本語"),
    ],
)
def test_the_first_other_character_may_come_late_and_lie_across_blocks(
    write, monkeypatch, saved_as, named, late
):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 16)
    for padding in range(1, 50):
        lines = ["x" * padding + late, "end"]
        assert read_lines(write("a", "\r\n".join(lines).encode(saved_as)), named) == lines


@pytest.mark.parametrize("line", ["€ 5", "A→B", "OK ✓", "«Ça»", "m² °C", "ÉTÉ À"])
@pytest.mark.parametrize("named", ["cp1252", "cp1251", "gb18030", "shift_jis"])
def test_utf8_stays_utf8_even_if_it_looks_more_natural_in_the_named_encoding(line, named):
    assert decode_lines(line.encode(), "a", named) == [line]


def test_the_named_encoding_is_used_however_odd_the_text_looks():
    assert decode_lines("½×¾ ±§\n".encode("cp1252"), "a", "cp1252") == ["½×¾ ±§"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("lines", [LINES, ["plain", "words"]])
def test_wide_text_without_a_mark_needs_its_encoding_named(write, encoding, lines):
    path = write("wide.txt", "\n".join(lines).encode(encoding))
    for named in (None, "cp1252"):
        with pytest.raises(
            InputError, match=r"wide.txt, line \d: .*no byte-order mark.*--encoding"
        ):
            read_lines(path, named)
    assert read_lines(path, encoding) == lines
    assert read_lines(write("ascii.txt", "one\ntwo\n"), encoding) == ["one", "two"]


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_a_bad_byte_in_a_later_block_is_named_by_its_line(write, monkeypatch, end):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 64)
    path = write("a", ("grün".encode() + end) * 99 + b"gr\xfcn" + end)
    for named in (None, "cp1252"):  # the file began as UTF-8, so it is damaged and not in cp1252
        with pytest.raises(InputError, match="line 100: not valid UTF-8"):
            read_lines(path, named)


def test_a_damaged_file_with_a_mark_is_not_read_in_the_named_encoding():
    with pytest.raises(InputError, match="line 2: not valid UTF-8"):
        decode_lines(codecs.BOM_UTF8 + b"one\ncaf\xe9\n", "a", "cp1252")
    with pytest.raises(InputError, match="UTF-16 that is damaged"):
        decode_lines(SAVED["utf-16"][:-1], "a", "cp1252")


@pytest.mark.parametrize("end", ["\n", "\r"])
def test_a_line_past_the_limit_is_named(write, end):
    path = write("a", end.join(["one", "two", "x" * 1_000_001, "four"]))
    with pytest.raises(InputError, match="line 3: the line is longer than the limit of 1,000,000"):
        read_lines(path)


def is_plain_text(data, encoding):
    """Whether these bytes are printable ASCII, in an encoding that reads those as they are."""
    return (
        encoding in ("utf-8", "cp1252", "shift_jis")
        and data.isascii()
        and data.decode().isprintable()
    )


@given(st.binary(max_size=60), st.sampled_from([None, "cp1252", "utf-16", "shift_jis", "utf-7"]))
def test_any_bytes_give_text_or_our_error(data, encoding):
    try:
        lines = decode_lines(data, "fuzz", encoding)
    except InputError as error:
        assert str(error).startswith("fuzz, line")
        assert not is_plain_text(data, encoding or "utf-8")
    else:
        assert b"\n" not in "".join(lines).encode()


@given(
    st.lists(st.text("ab é", min_size=1), min_size=1),
    st.sampled_from(["utf-8", "cp1252", "utf-16", "utf-7"]),
)
def test_what_python_encoded_is_read_back(lines, encoding):
    assert decode_lines("\n".join(lines).encode(encoding), "fuzz", encoding) == lines
