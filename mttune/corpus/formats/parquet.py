"""Parquet, read by pyarrow once its size is known to be within the limits."""

from collections.abc import Iterator
from typing import Any

from mttune.corpus.files import File
from mttune.corpus.formats.nested import from_records
from mttune.corpus.formats.table import Table
from mttune.corpus.limits import MAX_COLUMNS, archive_excess
from mttune.errors import InputError

PARQUET = "Parquet"
PARQUET_MARK = b"PAR1\x15"

_VALUE_BYTES = 50  # about what Python needs for a cell, beside its text
_BATCH_BYTES = 100_000_000  # the most that a batch may expand to before it is measured
_LIST_ITEM_NAMES = ("element", "item", "array")  # as each writer calls them


def read_parquet(file: File) -> Table:
    """Read a Parquet file as records. Columns of bytes or of number lists are never loaded."""
    import pyarrow as pa

    try:
        source = (
            pa.OSFile(str(file.path)) if _is_unzipped_on_disk(file) else pa.BufferReader(file.data)
        )
        with source:
            packed = file.path.stat().st_size if file.path.is_file() else source.size()
            reader = _Reader(source, file.where)
            reader.check_size(packed)
            records = [record for batch in reader.batches() for record in batch.to_pylist()]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{file.where}: this Parquet file is damaged or cut off ({cause})"
        ) from None
    return from_records(file.where, enumerate(records, 1), PARQUET)


def _is_unzipped_on_disk(file: File) -> bool:
    """Return whether pyarrow can seek in the file itself, and so skip what is not wanted."""
    if not file.path.is_file():
        return False
    with file.path.open("rb") as stream:
        return stream.read(len(PARQUET_MARK)) == PARQUET_MARK


class _Reader:
    """The columns of a Parquet file that can give cells."""

    def __init__(self, source: Any, where: str) -> None:
        import pyarrow.parquet as pq

        self._where = where
        metadata = pq.read_metadata(source)
        if metadata.num_columns > MAX_COLUMNS:
            raise InputError(f"{where}: more than the limit of {MAX_COLUMNS:,} columns")
        wanted = [
            index
            for index in range(metadata.num_columns)
            if _gives_cells(metadata.schema.column(index))
        ]
        if not wanted:
            raise InputError(f"{where}: this Parquet file has no column of text")
        columns = list(map(metadata.schema.column, wanted))
        self._paths = [column.path for column in columns]
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        self._chunks_by_group = [[group.column(index) for index in wanted] for group in groups]
        self._chunks = [chunk for chunks in self._chunks_by_group for chunk in chunks]

        # As a dictionary, repeated text is held once, so it can be measured before it is expanded.
        # pyarrow cannot read delta-coded text or JSON in that way.
        self._expanding = {column.path for column in columns if column.logical_type.type == "JSON"}
        self._expanding.update(
            chunk.path_in_schema for chunk in self._chunks if _is_delta_coded(chunk)
        )
        as_dictionary = [path for path in self._paths if path not in self._expanding]
        self._file = pq.ParquetFile(source, metadata=metadata, read_dictionary=as_dictionary)

    def check_size(self, packed: int) -> None:
        """Refuse a file that unpacks past the limits: by its metadata first, and then by its text."""
        size = _VALUE_BYTES * sum(chunk.num_values for chunk in self._chunks)
        stored = sum(chunk.total_uncompressed_size for chunk in self._chunks)
        self._check(size + stored, packed)
        for group in range(len(self._chunks_by_group)):
            self._check(self._longest_row(group), packed)
        for batch in self.batches():
            size += sum(map(_text_bytes, batch.columns))
            self._check(size, packed)

    def _check(self, unpacked: int, packed: int) -> None:
        if cause := archive_excess(unpacked, packed):
            raise InputError(f"{self._where}: {cause}")

    def _row_count(self, group: int) -> int:
        return max(int(self._file.metadata.row_group(group).num_rows), 1)

    def _longest_row(self, group: int) -> int:
        """Estimate how far a row can expand: each value may repeat all that its column stores."""
        chunks = [
            chunk
            for chunk in self._chunks_by_group[group]
            if chunk.path_in_schema in self._expanding
        ]
        most_text = sum(chunk.num_values * chunk.total_uncompressed_size for chunk in chunks)
        return int(most_text) // self._row_count(group)

    def batches(self) -> Iterator[Any]:
        """Yield each row group as one Arrow batch, or in parts if it may expand as it is read."""
        for group in range(len(self._chunks_by_group)):
            rows = self._row_count(group)
            if longest_row := self._longest_row(group):
                rows = max(_BATCH_BYTES // longest_row, 1)
            yield from self._file.iter_batches(rows, [group], self._paths, use_threads=False)


def _is_delta_coded(chunk: Any) -> bool:
    return "DELTA_BYTE_ARRAY" in chunk.encodings or "DELTA_LENGTH_BYTE_ARRAY" in chunk.encodings


def _gives_cells(column: Any) -> bool:
    """Return whether a column is text or single values, unlike sound, images or embeddings."""
    if column.physical_type.endswith("BYTE_ARRAY"):
        return column.logical_type.type in ("STRING", "ENUM", "JSON", "UUID", "DECIMAL")
    return column.max_repetition_level == 0 or column.name not in _LIST_ITEM_NAMES


def _text_bytes(array: Any) -> int:
    """Return the size of an Arrow array's text, with each repeat counted."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        lengths = pc.binary_length(array.dictionary).take(array.indices)
        return pc.sum(lengths).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    if pa.types.is_nested(array.type):  # a list or a map
        return _text_bytes(array.values)
    return int(array.nbytes)
