"""Inputs that are past one limit each.

Every function writes an input of the given size into a folder, and returns the words of a command that reads it there.
"""

import gzip
import json
import math
import random
import sys
import threading
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from mttune.corpus import limits
from tests.metrics.bertscore.toy import write_toy

_BLOCK_BYTES = 1_000_000
_LONG_LINE = b"a" * 999 + b"\n"


def _write(folder: Path, name: str, content: str) -> str:
    (folder / name).write_text(content, "utf-8")
    return name


def _gzipped(folder: Path, name: str, piece: bytes, count: int, head: bytes = b"") -> str:
    """Write `head` and then `count` pieces. A gzip file may be many in a row, so one block is packed only once."""
    pieces_in_a_block = _BLOCK_BYTES // len(piece)
    blocks, rest = divmod(count, pieces_in_a_block)
    block = gzip.compress(piece * pieces_in_a_block)
    (folder / name).write_bytes(gzip.compress(head) + block * blocks + gzip.compress(piece * rest))
    return name


def _sparse(folder: Path, name: str, head: bytes, size: int) -> str:
    """Write a file that starts with `head` and has `size` bytes, most of which take no disk space."""
    with (folder / name).open("wb") as stream:
        stream.write(head)
        stream.truncate(size)
    return name


def _zipped(folder: Path, name: str, members: Iterable[tuple[str, str]]) -> str:
    with zipfile.ZipFile(folder / name, "w") as archive:
        for member, content in members:
            archive.writestr(member, content)
    return name


def _score(folder: Path, name: str, metric: str = "chrf") -> list[str]:
    return ["score", name, "-r", _write(folder, "ref.txt", "a\n"), "-m", metric]


def _tune_nbest(folder: Path, name: str) -> list[str]:
    return ["tune", "--nbest", name, "-r", _write(folder, "ref.txt", "a\n"), "-o", "run"]


def _translate(folder: Path, system: dict[str, object]) -> list[str]:
    config = _write(folder, "system.toml", tomli_w.dumps({"system": system}))
    return ["translate", config, "-s", _write(folder, "src.txt", "a\n")]


# Text


def line(folder: Path, characters: int) -> list[str]:
    return _score(folder, _gzipped(folder, "hyp.txt.gz", b"a", characters))


def lines(folder: Path, count: int) -> list[str]:
    return _score(folder, _gzipped(folder, "hyp.txt.gz", b"\n", count))


def blank_lines(folder: Path, count: int) -> list[str]:
    return _tune_nbest(
        folder, _gzipped(folder, "list.gz", b"\n", count, head=b"0 ||| a ||| f= 1 ||| 1\n")
    )


def text_bytes(folder: Path, size: int) -> list[str]:
    return _score(folder, _sparse(folder, "hyp.txt", _LONG_LINE * 3000, size))


def packed_text(folder: Path, size: int) -> list[str]:
    return _score(folder, _gzipped(folder, "hyp.txt.gz", _LONG_LINE, size // len(_LONG_LINE) + 1))


def gzipped_text_bytes(folder: Path, size: int) -> list[str]:
    """Random digits in each line keep the packing ratio within its limit."""
    generator = random.Random(0)
    piece = b"".join(generator.randbytes(10).hex().encode() + _LONG_LINE for _ in range(500))
    return _score(folder, _gzipped(folder, "hyp.txt.gz", piece, size // len(piece) + 1))


# Segments


def segment_words(folder: Path, count: int) -> list[str]:
    return _score(folder, _write(folder, "hyp.txt", "a " * count))


def segment_characters(folder: Path, count: int) -> list[str]:
    return _score(folder, _write(folder, "hyp.txt", "a" * count))


def _unspaced_pair(folder: Path, pairs: int, two_tokens: str, metric: str) -> list[str]:
    """Write an output and a reference without spaces, whose tokens make so many pairs or a few more."""
    text = two_tokens * (math.isqrt(pairs) // 2 + 1)
    output = _write(folder, "hyp.txt", text)
    reference = _write(folder, "ref.txt", text[::-1])
    return ["score", output, "-r", reference, "-m", metric]


def atec_pairs(folder: Path, pairs: int) -> list[str]:
    return _unspaced_pair(folder, pairs, "文字", "atec")


def word_group_pairs(folder: Path, pairs: int) -> list[str]:
    return _unspaced_pair(folder, pairs, "文字", "word-group")


def bertscore_pairs(folder: Path, pairs: int) -> list[str]:
    write_toy(folder, ["a", "!"])
    tokenizer = json.loads((folder / "tokenizer.json").read_text())
    tokenizer["pre_tokenizer"] = {"type": "BertPreTokenizer"}  # the toy's own splits only at spaces
    _write(folder, "tokenizer.json", json.dumps(tokenizer))
    return _unspaced_pair(folder, pairs, "a!", f"bertscore:model={folder}")


# Structured files


def structured_bytes(folder: Path, size: int) -> list[str]:
    return _score(folder, _sparse(folder, "hyp.json", b"[" + b'{"mt": "a"},\n' * 200_000, size))


def packed_json(folder: Path, size: int) -> list[str]:
    record = b'{"mt": "a"},'
    return _score(
        folder, _gzipped(folder, "hyp.json.gz", record, size // len(record) + 1, head=b"[\n")
    )


def archive_members(folder: Path, count: int) -> list[str]:
    return _score(
        folder, _zipped(folder, "job.zip", ((f"{number}.po", "") for number in range(count)))
    )


def xml_depth(folder: Path, depth: int) -> list[str]:
    head = '<xliff version="1.2"><file><body><trans-unit id="1"><source>a</source><target>'
    return _score(folder, _write(folder, "job.xlf", head + "<g>" * depth))


def csv_columns(folder: Path, count: int) -> list[str]:
    header = "mt" + ",c" * (count - 1)
    row = "a" + ",b" * (count - 1)
    return _score(folder, _write(folder, "hyp.csv", f"{header}\n{row}\n"))


def csv_cell(folder: Path, characters: int) -> list[str]:
    cell = "a" * 99 + "\n"
    return _score(
        folder,
        _write(folder, "hyp.csv", 'id,mt\n1,"' + cell * (characters // len(cell) + 1) + '"\n'),
    )


def json_fields(folder: Path, count: int) -> list[str]:
    record = {f"field{number}": "a" for number in range(count)}
    return _score(folder, _write(folder, "hyp.json", json.dumps([record], indent=0)))


def parquet_columns(folder: Path, count: int) -> list[str]:
    pq.write_table(
        pa.table({f"field{number}": ["a"] for number in range(count)}), folder / "hyp.parquet"
    )
    return _score(folder, "hyp.parquet")


def ods_columns(folder: Path, count: int) -> list[str]:
    content = f"""<document-content><body><spreadsheet><table name="one"><table-row>
        <table-cell number-columns-repeated="{count}"><p>a</p></table-cell>
        </table-row></table></spreadsheet></body></document-content>"""
    members = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    return _score(folder, _zipped(folder, "hyp.ods", members.items()))


def word_columns(folder: Path, count: int) -> list[str]:
    cells = "<tc><p><r><t>a</t></r></p></tc>" * count
    content = f"<document><body><tbl><tr>{cells}</tr></tbl></body></document>"
    return _score(folder, _zipped(folder, "hyp.docx", [("word/document.xml", content)]))


def tmx_languages(folder: Path, count: int) -> list[str]:
    variants = "".join(
        f'<tuv xml:lang="de-x-{number}"><seg>a</seg></tuv>\n' for number in range(count)
    )
    return _score(
        folder, _write(folder, "hyp.tmx", f"<tmx><header/><body><tu>{variants}</tu></body></tmx>")
    )


def workbook_cells(folder: Path, count: int) -> list[str]:
    """Two far corners make a sheet of this many cells."""
    width = 1000
    book = openpyxl.Workbook()
    book.active.cell(1, width, "mt")
    book.active.cell(count // width + 1, width, "a")
    book.save(folder / "hyp.xlsx")
    return _score(folder, "hyp.xlsx")


# N-best lists


def _sparse_list(folder: Path, candidates: int, names: int) -> list[str]:
    text = "".join(f"0 ||| a ||| f{number % names}=1 ||| 0\n" for number in range(candidates))
    return _tune_nbest(folder, _write(folder, "list", text))


def features(folder: Path, count: int) -> list[str]:
    return _sparse_list(folder, count, count)


def feature_values(folder: Path, count: int) -> list[str]:
    return _sparse_list(folder, count // limits.MAX_FEATURES + 1, limits.MAX_FEATURES)


# Programs and services


def _printer(folder: Path, text: str, size: int) -> list[str]:
    """Return a command that prints a text over and over, until it has written `size` bytes or a few more."""
    block = text * (1000 // len(text))
    script = f"import sys\nfor _ in range({size // len(block) + 1}): sys.stdout.write({block!r})"
    return [sys.executable, _write(folder, "printer.py", script)]


def score_lines(folder: Path, count: int) -> list[str]:
    command = " ".join(_printer(folder, "0.5\n", 4 * count))
    return _score(folder, _write(folder, "hyp.txt", "b\n"), f"external:command={command}")


def score_bytes(folder: Path, size: int) -> list[str]:
    command = " ".join(_printer(folder, "5", size))
    return _score(folder, _write(folder, "hyp.txt", "b\n"), f"external:command={command}")


def translation_lines(folder: Path, count: int) -> list[str]:
    return _translate(folder, {"kind": "command", "command": _printer(folder, "a\n", 2 * count)})


def translation_bytes(folder: Path, size: int) -> list[str]:
    return _translate(folder, {"kind": "command", "command": _printer(folder, "a", size)})


class _Talker(BaseHTTPRequestHandler):
    """Answers a POST to `/N` with N spaces or a few more."""

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(200)
        self.end_headers()
        with suppress(ConnectionError):
            for _ in range(int(self.path.strip("/")) // _BLOCK_BYTES + 1):
                self.wfile.write(b" " * _BLOCK_BYTES)


@cache
def _talker_port() -> int:
    server = HTTPServer(("127.0.0.1", 0), _Talker)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


def reply_bytes(folder: Path, size: int) -> list[str]:
    url = f"http://127.0.0.1:{_talker_port()}/{size}"
    return _translate(
        folder, {"kind": "http", "url": url, "body": {"q": "{source}"}, "answer": "text"}
    )
