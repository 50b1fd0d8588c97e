"""Inputs that each exceed one of mttune's limits, for `benchmarks.limits` and the tests.

Every public function writes an input of the given size into a folder. It returns the arguments of
an `mttune` command that reads the input, when it is run in that folder. The `_write` helpers return
the name of the file that they wrote.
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


def _write_gzip(folder: Path, name: str, piece: bytes, count: int, head: bytes = b"") -> str:
    """Write a gzip file that unpacks to `head` and then `count` copies of `piece`."""
    pieces_in_a_block = _BLOCK_BYTES // len(piece)
    blocks, rest = divmod(count, pieces_in_a_block)
    # Gzip files may be concatenated, so one block is compressed once and then repeated.
    block = gzip.compress(piece * pieces_in_a_block)
    (folder / name).write_bytes(gzip.compress(head) + block * blocks + gzip.compress(piece * rest))
    return name


def _write_sparse(folder: Path, name: str, head: bytes, size: int) -> str:
    """Write a sparse file of `size` bytes that starts with `head`. The rest takes no disk space."""
    with (folder / name).open("wb") as stream:
        stream.write(head)
        stream.truncate(size)
    return name


def _write_zip(folder: Path, name: str, members: Iterable[tuple[str, str]]) -> str:
    """Write a zip file of these (name, content) members."""
    with zipfile.ZipFile(folder / name, "w") as archive:
        for member, content in members:
            archive.writestr(member, content)
    return name


def _score_command(folder: Path, name: str, metric: str = "chrf") -> list[str]:
    """Write a one-line reference, and return the arguments that score `name` against it."""
    return ["score", name, "-r", _write(folder, "ref.txt", "a\n"), "-m", metric]


def _tune_command(folder: Path, name: str) -> list[str]:
    """Write a one-line reference, and return the arguments that tune on the n-best list `name`."""
    return ["tune", "--nbest", name, "-r", _write(folder, "ref.txt", "a\n"), "-o", "run"]


def _translate_command(folder: Path, system: dict[str, object]) -> list[str]:
    """Write a config for this system, and return the arguments that translate one line."""
    config = _write(folder, "system.toml", tomli_w.dumps({"system": system}))
    return ["translate", config, "-s", _write(folder, "src.txt", "a\n")]


# Text


def line(folder: Path, characters: int) -> list[str]:
    """Write a gzipped file that is one line of so many characters."""
    return _score_command(folder, _write_gzip(folder, "hyp.txt.gz", b"a", characters))


def lines(folder: Path, count: int) -> list[str]:
    """Write a gzipped file of so many empty lines."""
    return _score_command(folder, _write_gzip(folder, "hyp.txt.gz", b"\n", count))


def blank_lines(folder: Path, count: int) -> list[str]:
    """Write an n-best list of one candidate and then so many blank lines."""
    name = _write_gzip(folder, "list.gz", b"\n", count, head=b"0 ||| a ||| f= 1 ||| 1\n")
    return _tune_command(folder, name)


def text_bytes(folder: Path, size: int) -> list[str]:
    """Write a text file of so many bytes."""
    return _score_command(folder, _write_sparse(folder, "hyp.txt", _LONG_LINE * 3000, size))


def packed_text(folder: Path, size: int) -> list[str]:
    """Write a highly compressed text file that unpacks to just over `size` bytes."""
    name = _write_gzip(folder, "hyp.txt.gz", _LONG_LINE, size // len(_LONG_LINE) + 1)
    return _score_command(folder, name)


def gzipped_text_bytes(folder: Path, size: int) -> list[str]:
    """Like `packed_text`, but random digits keep the compression ratio within its own limit."""
    generator = random.Random(0)
    piece = b"".join(generator.randbytes(10).hex().encode() + _LONG_LINE for _ in range(500))
    return _score_command(folder, _write_gzip(folder, "hyp.txt.gz", piece, size // len(piece) + 1))


# Segments


def segment_words(folder: Path, count: int) -> list[str]:
    """Write one segment of so many words."""
    return _score_command(folder, _write(folder, "hyp.txt", "a " * count))


def segment_characters(folder: Path, count: int) -> list[str]:
    """Write one segment of so many characters."""
    return _score_command(folder, _write(folder, "hyp.txt", "a" * count))


def _score_unspaced_pair(folder: Path, pairs: int, two_tokens: str, metric: str) -> list[str]:
    """Write an output and a reference with no spaces, with just over `pairs` pairs of tokens."""
    text = two_tokens * (math.isqrt(pairs) // 2 + 1)
    output = _write(folder, "hyp.txt", text)
    reference = _write(folder, "ref.txt", text[::-1])
    return ["score", output, "-r", reference, "-m", metric]


def atec_pairs(folder: Path, pairs: int) -> list[str]:
    """Write a segment for which ATEC would compare so many pairs of tokens."""
    return _score_unspaced_pair(folder, pairs, "文字", "atec")


def word_group_pairs(folder: Path, pairs: int) -> list[str]:
    """Write a segment for which the word-group metric would compare so many pairs of tokens."""
    return _score_unspaced_pair(folder, pairs, "文字", "word-group")


def bertscore_pairs(folder: Path, pairs: int) -> list[str]:
    """Write a toy encoder, and a segment for which BERTScore would compare so many token pairs."""
    write_toy(folder, ["a", "!"])
    tokenizer = json.loads((folder / "tokenizer.json").read_text())
    tokenizer["pre_tokenizer"] = {"type": "BertPreTokenizer"}  # the toy's own splits only at spaces
    _write(folder, "tokenizer.json", json.dumps(tokenizer))
    return _score_unspaced_pair(folder, pairs, "a!", f"bertscore:model={folder}")


# Structured files


def structured_bytes(folder: Path, size: int) -> list[str]:
    """Write a JSON file of so many bytes."""
    head = b"[" + b'{"mt": "a"},\n' * 200_000
    return _score_command(folder, _write_sparse(folder, "hyp.json", head, size))


def packed_json(folder: Path, size: int) -> list[str]:
    """Write a highly compressed JSON file that unpacks to just over `size` bytes."""
    record = b'{"mt": "a"},'
    name = _write_gzip(folder, "hyp.json.gz", record, size // len(record) + 1, head=b"[\n")
    return _score_command(folder, name)


def archive_members(folder: Path, count: int) -> list[str]:
    """Write a zip file of so many empty PO files."""
    members = ((f"{number}.po", "") for number in range(count))
    return _score_command(folder, _write_zip(folder, "job.zip", members))


def xml_depth(folder: Path, depth: int) -> list[str]:
    """Write an XLIFF file whose inline tags are nested so deeply."""
    head = '<xliff version="1.2"><file><body><trans-unit id="1"><source>a</source><target>'
    return _score_command(folder, _write(folder, "job.xlf", head + "<g>" * depth))


def message_depth(folder: Path, depth: int) -> list[str]:
    """Write a YAML locale file whose values are nested so deeply."""
    lists = depth - 1  # the root is a level too
    return _score_command(folder, _write(folder, "hyp.yml", f"a:\n{'- ' * lists}b"))


def key_prefix(folder: Path, characters: int) -> list[str]:
    """Write a JSON locale file with many messages under one key of so many characters."""
    group = {f"key{number}": "a" for number in range(10_000)}
    return _score_command(folder, _write(folder, "hyp.json", json.dumps({"k" * characters: group})))


def yaml_aliases(folder: Path, characters: int) -> list[str]:
    """Write a YAML locale file whose aliases repeat at least so many characters."""
    length = 50_000
    aliases = "".join(f"key{number}: *a\n" for number in range(math.ceil(characters / length)))
    return _score_command(folder, _write(folder, "hyp.yml", f"a: &a {'b' * length}\n{aliases}"))


def continued_lines(folder: Path, count: int) -> list[str]:
    """Write a .properties file with one entry that is continued so many times."""
    return _score_command(folder, _write(folder, "hyp.properties", "a=" + "b\\\n" * count + "b"))


def catalog_variations(folder: Path, count: int) -> list[str]:
    """Write a string catalog with one entry that has so many variations."""
    devices = {f"device{number}": {"stringUnit": {"value": "a"}} for number in range(count)}
    entry = {"localizations": {"de": {"variations": {"device": devices}}}}
    catalog = {"sourceLanguage": "en", "strings": {"a": entry}}
    return _score_command(folder, _write(folder, "hyp.xcstrings", json.dumps(catalog)))


def csv_columns(folder: Path, count: int) -> list[str]:
    """Write a CSV file with so many columns."""
    header = "mt" + ",c" * (count - 1)
    row = "a" + ",b" * (count - 1)
    return _score_command(folder, _write(folder, "hyp.csv", f"{header}\n{row}\n"))


def csv_cell(folder: Path, characters: int) -> list[str]:
    """Write a CSV file with one quoted cell of just over so many characters, in short lines."""
    short_line = "a" * 99 + "\n"
    cell = short_line * (characters // len(short_line) + 1)
    return _score_command(folder, _write(folder, "hyp.csv", f'id,mt\n1,"{cell}"\n'))


def json_fields(folder: Path, count: int) -> list[str]:
    """Write a JSON record with so many fields."""
    record = {f"field{number}": "a" for number in range(count)}
    return _score_command(folder, _write(folder, "hyp.json", json.dumps([record], indent=0)))


def parquet_columns(folder: Path, count: int) -> list[str]:
    """Write a Parquet file with so many columns."""
    table = pa.table({f"field{number}": ["a"] for number in range(count)})
    pq.write_table(table, folder / "hyp.parquet")
    return _score_command(folder, "hyp.parquet")


def ods_columns(folder: Path, count: int) -> list[str]:
    """Write an OpenDocument spreadsheet in which one cell is repeated across so many columns."""
    content = f"""<document-content><body><spreadsheet><table name="one"><table-row>
        <table-cell number-columns-repeated="{count}"><p>a</p></table-cell>
        </table-row></table></spreadsheet></body></document-content>"""
    members = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    return _score_command(folder, _write_zip(folder, "hyp.ods", members.items()))


def word_columns(folder: Path, count: int) -> list[str]:
    """Write a Word document whose table has so many columns."""
    cells = "<tc><p><r><t>a</t></r></p></tc>" * count
    content = f"<document><body><tbl><tr>{cells}</tr></tbl></body></document>"
    return _score_command(folder, _write_zip(folder, "hyp.docx", [("word/document.xml", content)]))


def tmx_languages(folder: Path, count: int) -> list[str]:
    """Write a TMX file with one unit in so many languages."""
    variants = "".join(
        f'<tuv xml:lang="de-x-{number}"><seg>a</seg></tuv>\n' for number in range(count)
    )
    content = f"<tmx><header/><body><tu>{variants}</tu></body></tmx>"
    return _score_command(folder, _write(folder, "hyp.tmx", content))


def workbook_cells(folder: Path, count: int) -> list[str]:
    """Write a workbook with only two cells filled, far enough apart to span so many cells."""
    width = 1000
    book = openpyxl.Workbook()
    book.active.cell(1, width, "mt")
    book.active.cell(count // width + 1, width, "a")
    book.save(folder / "hyp.xlsx")
    return _score_command(folder, "hyp.xlsx")


# N-best lists


def _tune_on_sparse_features(folder: Path, candidates: int, names: int) -> list[str]:
    """Write an n-best list whose candidates each have one feature, out of `names` distinct ones."""
    text = "".join(f"0 ||| a ||| f{number % names}=1 ||| 0\n" for number in range(candidates))
    return _tune_command(folder, _write(folder, "list", text))


def features(folder: Path, count: int) -> list[str]:
    """Write an n-best list with so many distinct features."""
    return _tune_on_sparse_features(folder, count, count)


def feature_values(folder: Path, count: int) -> list[str]:
    """Write an n-best list whose dense matrix of features would have just over so many values."""
    return _tune_on_sparse_features(folder, count // limits.MAX_FEATURES + 1, limits.MAX_FEATURES)


# Programs and services


def _printing_program(folder: Path, text: str, size: int) -> list[str]:
    """Write a script that repeats a text for just over `size` bytes, and return its command."""
    block = text * (1000 // len(text))
    script = f"import sys\nfor _ in range({size // len(block) + 1}): sys.stdout.write({block!r})"
    return [sys.executable, _write(folder, "printer.py", script)]


def score_lines(folder: Path, count: int) -> list[str]:
    """Set up an external metric that prints so many lines for one segment."""
    command = " ".join(_printing_program(folder, "0.5\n", 4 * count))
    return _score_command(folder, _write(folder, "hyp.txt", "b\n"), f"external:command={command}")


def score_bytes(folder: Path, size: int) -> list[str]:
    """Set up an external metric that prints so many bytes for one segment."""
    command = " ".join(_printing_program(folder, "5", size))
    return _score_command(folder, _write(folder, "hyp.txt", "b\n"), f"external:command={command}")


def translation_lines(folder: Path, count: int) -> list[str]:
    """Set up a decoder that prints so many lines for one segment."""
    command = _printing_program(folder, "a\n", 2 * count)
    return _translate_command(folder, {"kind": "command", "command": command})


def translation_bytes(folder: Path, size: int) -> list[str]:
    """Set up a decoder that prints so many bytes for one segment."""
    command = _printing_program(folder, "a", size)
    return _translate_command(folder, {"kind": "command", "command": command})


class _LongReplyHandler(BaseHTTPRequestHandler):
    """A stand-in for a translation service whose replies are too long."""

    def do_POST(self) -> None:
        """Reply to `POST /N` with just over N spaces."""
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(200)
        self.end_headers()
        with suppress(ConnectionError):
            for _ in range(int(self.path.strip("/")) // _BLOCK_BYTES + 1):
                self.wfile.write(b" " * _BLOCK_BYTES)


@cache
def _long_reply_server_port() -> int:
    """Start a local server of long replies, once in each process, and return its port."""
    server = HTTPServer(("127.0.0.1", 0), _LongReplyHandler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


def reply_bytes(folder: Path, size: int) -> list[str]:
    """Set up a local HTTP service whose reply has so many bytes."""
    url = f"http://127.0.0.1:{_long_reply_server_port()}/{size}"
    system = {"kind": "http", "url": url, "body": {"q": "{source}"}, "answer": "text"}
    return _translate_command(folder, system)
