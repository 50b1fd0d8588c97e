"""Parquet files, as Hugging Face's datasets and pandas write them."""

import gzip
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mttune
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.table import ABSENT
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError

FRENCH = ["Il pleut depuis ce matin.", "Le musée ferme à six heures."]
ENGLISH = ["It has rained since this morning.", "The museum closes at six."]


def parquet(columns, **options):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, **options)
    return stream.getvalue()


def columns_of(path, part=None):
    table, _ = read_table(File(path, ReadOptions()), part)
    return {name: table.cells(index) for index, name in enumerate(table.header)}


@pytest.mark.parametrize("name", ["a.parquet", "a.parquet.gz", "unnamed", "-"])
def test_every_kind_of_column_gives_its_text_and_bytes_are_passed_over(name, tmp_path, monkeypatch):
    data = parquet(
        {
            "id": [7, 8],
            "translation": [
                {"en": english, "fr": french}
                for english, french in zip(ENGLISH, FRENCH, strict=True)
            ],
            "refs": [["un", "deux"], ["trois"]],
            "by_rater": pa.array(
                [[("a", "oui")], [("a", "non")]], pa.map_(pa.string(), pa.string())
            ),
            "domain": pa.array(["news", "news"]).dictionary_encode(),
            "note": pa.nulls(2),
            "audio": [{"bytes": b"\xff\x00", "path": "a.wav", "array": [0.5]}, None],
        },
        row_group_size=1,
    )
    monkeypatch.chdir(tmp_path)
    if name == "-":
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
    else:
        (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    assert columns_of(name) == {
        "id": ["7", "8"],
        "translation.en": ENGLISH,
        "translation.fr": FRENCH,
        "refs": ["un", "trois"],
        "refs 2": ["deux", ABSENT],
        "by_rater.a": ["oui", "non"],
        "domain": ["news", "news"],
        "note": ["", ""],
        "audio.path": ["a.wav", ABSENT],
    }


def test_a_flag_in_a_list_of_objects_is_read(tmp_path):
    parts = [{"text": "Let me think.", "thought": True}, {"text": FRENCH[0], "thought": None}]
    (tmp_path / "a.parquet").write_bytes(parquet({"parts": [parts]}))
    assert columns_of(tmp_path / "a.parquet") == {"parts.text": FRENCH[:1]}


def test_a_lone_column_called_text_can_be_named(tmp_path):
    (tmp_path / "a.parquet").write_bytes(parquet({"text": FRENCH}))
    assert columns_of(tmp_path / "a.parquet", "text") == {"text": FRENCH}


PREFIX_CODED = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
LENGTH_CODED = {
    "use_dictionary": False,
    "column_encoding": "DELTA_LENGTH_BYTE_ARRAY",
}  # as DuckDB can write


@pytest.mark.parametrize("options", [{}, PREFIX_CODED, LENGTH_CODED])
def test_a_file_of_several_blocks_is_read_whole(tmp_path, options):
    texts = [f"{number} {FRENCH[0] * 20} {number}" for number in range(4000)]
    data = parquet({"ref": texts}, compression="none", row_group_size=1500, **options)
    assert len(data) > 2**20
    (tmp_path / "a.gz").write_bytes(gzip.compress(data, 1))
    assert columns_of(tmp_path / "a.gz") == {"ref": texts}


def repeated(text, times):
    return pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), times), [text])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: pa.nulls(2_000_000), {}),
        (lambda: repeated("x" * 500_000, 1000), {"store_schema": False}),
        (lambda: pa.ListArray.from_arrays([0, 1000], repeated("x" * 500_000, 1000)), {}),
        (lambda: pa.repeat("x" * 30_000, 1000), PREFIX_CODED),
        (lambda: pa.ListArray.from_arrays([0, 1000], pa.repeat("x" * 30_000, 1000)), PREFIX_CODED),
    ],
)
def test_a_small_file_that_expands_hugely_is_refused(tmp_path, make, options):
    (tmp_path / "a.parquet").write_bytes(parquet({"ref": make()}, compression="zstd", **options))
    with pytest.raises(InputError, match="200 times its size"):
        columns_of(tmp_path / "a.parquet")


def test_a_damaged_file_and_an_arrow_file_are_refused_by_name(tmp_path):
    (tmp_path / "cut.parquet").write_bytes(parquet({"ref": FRENCH})[:-20])
    with pytest.raises(InputError, match=r"cut\.parquet: this Parquet file is damaged"):
        columns_of(tmp_path / "cut.parquet")
    with pa.ipc.new_file(str(tmp_path / "a.feather"), pa.schema({"ref": pa.string()})) as writer:
        writer.write(pa.table({"ref": FRENCH}))
    with pytest.raises(InputError, match="Arrow or Feather file; save it as Parquet"):
        columns_of(tmp_path / "a.feather")


def test_apply_gives_plain_text_and_does_not_write_parquet(empty_run, tmp_path):
    (tmp_path / "a.parquet").write_bytes(parquet({"mt": FRENCH}))
    with pytest.raises(InputError, match="cannot be written back"):
        mttune.apply(empty_run, tmp_path / "a.parquet")
    assert mttune.apply(empty_run, mt=tmp_path / "a.parquet").translations == FRENCH
