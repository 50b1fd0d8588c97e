"""Read a Parquet file with pyarrow, after checking that it unpacks to within the size limits.

A Parquet file is split into row groups, and stores each column of a group as a chunk. Its encodings
can make a tiny file expand enormously, so the size is measured before any row becomes a Python
object.

The packed size is the file's size as it is stored, and the unpacked size is an estimate of the
memory that its cells take. `where` is the file's name, for messages.
"""

from collections.abc import Iterator
from typing import Any

from mttune.corpus.files import File
from mttune.corpus.formats.nested import from_records
from mttune.corpus.formats.table import Table
from mttune.corpus.limits import MAX_COLUMNS, archive_excess
from mttune.errors import InputError

PARQUET = "Parquet"
PARQUET_MAGIC = b"PAR1\x15"  # the bytes with which a file starts

_VALUE_BYTES = 50  # about what Python needs for a cell, beside its text
_BATCH_BYTES = 100_000_000  # the most that a batch may expand to before it is measured
_MAX_CAUSE_CHARACTERS = 200  # of pyarrow's own message, in an error
_LIST_ITEM_NAMES = ("element", "item", "array")  # what different libraries call a list's item


def read_parquet(file: File) -> Table:
    """Read a Parquet file as records. Columns of bytes or of number lists are never loaded.

    Each row becomes a row of the table, and nested values become columns of their own.
    """
    import pyarrow as pa

    try:
        if _is_unzipped_on_disk(file):
            source = pa.OSFile(str(file.path))
        else:
            source = pa.BufferReader(file.data)  # the whole file, after any gzip is undone
        with source:
            packed_bytes = file.path.stat().st_size if file.path.is_file() else source.size()
            reader = _ParquetReader(source, file.where)
            reader.check_size(packed_bytes)
            records = [record for batch in reader.batches() for record in batch.to_pylist()]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:_MAX_CAUSE_CHARACTERS]
        message = f"{file.where}: this Parquet file is damaged or cut off ({cause})"
        raise InputError(message) from None
    return from_records(file.where, enumerate(records, 1), PARQUET)


def _is_unzipped_on_disk(file: File) -> bool:
    """Return whether pyarrow can seek in the file itself, and so skip what is not wanted."""
    if not file.path.is_file():
        return False
    with file.path.open("rb") as stream:
        return stream.read(len(PARQUET_MAGIC)) == PARQUET_MAGIC


class _ParquetReader:
    """Measures and reads those columns of a Parquet file that hold text or single values."""

    def __init__(self, source: Any, where: str) -> None:
        """Pick the columns to read from the metadata of `source`, an open pyarrow file."""
        import pyarrow.parquet as pq

        self._where = where
        metadata = pq.read_metadata(source)
        if metadata.num_columns > MAX_COLUMNS:
            raise InputError(f"{where}: more than the limit of {MAX_COLUMNS:,} columns")
        wanted = [
            index
            for index in range(metadata.num_columns)
            if _can_give_cells(metadata.schema.column(index))
        ]
        if not wanted:
            raise InputError(f"{where}: this Parquet file has no column of text")
        columns = [metadata.schema.column(index) for index in wanted]
        # A path is a column's name within any nested fields, such as `translation.de`.
        self._paths = [column.path for column in columns]
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        self._chunks_by_group = [[group.column(index) for index in wanted] for group in groups]
        self._chunks = [chunk for chunks in self._chunks_by_group for chunk in chunks]

        # As a dictionary, repeated text is held once, so it can be measured before it is expanded.
        # pyarrow cannot read delta-coded text or JSON in that way, so they expand as they are read.
        self._expanding_paths = {
            column.path for column in columns if column.logical_type.type == "JSON"
        }
        self._expanding_paths.update(
            chunk.path_in_schema for chunk in self._chunks if _is_delta_coded(chunk)
        )
        as_dictionary = [path for path in self._paths if path not in self._expanding_paths]
        self._file = pq.ParquetFile(source, metadata=metadata, read_dictionary=as_dictionary)

    def check_size(self, packed_bytes: int) -> None:
        """Raise InputError if the file unpacks past the limits, by its metadata or its text."""
        # The metadata costs nothing to check, so it comes first.
        size = _VALUE_BYTES * sum(chunk.num_values for chunk in self._chunks)
        encoded_bytes = sum(chunk.total_uncompressed_size for chunk in self._chunks)
        self._check_unpacked_size(size + encoded_bytes, packed_bytes)
        for group in range(len(self._chunks_by_group)):
            self._check_unpacked_size(self._max_row_bytes(group), packed_bytes)
        for batch in self.batches():
            size += sum(map(_text_bytes, batch.columns))
            self._check_unpacked_size(size, packed_bytes)

    def _check_unpacked_size(self, unpacked_bytes: int, packed_bytes: int) -> None:
        """Raise InputError if the size is too large, by itself or relative to the packed size."""
        if cause := archive_excess(unpacked_bytes, packed_bytes):
            raise InputError(f"{self._where}: {cause}")

    def _row_count(self, group: int) -> int:
        """Return the number of rows in a row group, or 1 for an empty group."""
        return max(int(self._file.metadata.row_group(group).num_rows), 1)

    def _max_row_bytes(self, group: int) -> int:
        """Estimate the bytes that one row of a group can take in the columns that expand when read.

        In the worst case, each value repeats all the text that its chunk stores. Return 0 if
        there are no such columns.
        """
        chunks = [
            chunk
            for chunk in self._chunks_by_group[group]
            if chunk.path_in_schema in self._expanding_paths
        ]
        most_text = sum(chunk.num_values * chunk.total_uncompressed_size for chunk in chunks)
        return int(most_text) // self._row_count(group)

    def batches(self) -> Iterator[Any]:
        """Yield each row group as one Arrow batch, or in parts if it may expand as it is read."""
        for group in range(len(self._chunks_by_group)):
            rows = self._row_count(group)
            if row_bytes := self._max_row_bytes(group):
                rows = max(_BATCH_BYTES // row_bytes, 1)
            # The arguments are the batch size, the row groups and the columns.
            yield from self._file.iter_batches(rows, [group], self._paths, use_threads=False)


def _is_delta_coded(chunk: Any) -> bool:
    """Return whether a column chunk stores its text in one of the delta encodings."""
    return "DELTA_BYTE_ARRAY" in chunk.encodings or "DELTA_LENGTH_BYTE_ARRAY" in chunk.encodings


def _can_give_cells(column: Any) -> bool:
    """Return whether a column holds text or single values, unlike audio, images or embeddings."""
    if column.physical_type.endswith("BYTE_ARRAY"):
        return column.logical_type.type in ("STRING", "ENUM", "JSON", "UUID", "DECIMAL")
    # A repetition level of 0 means that the column is in no list. Inside a list, a number is wanted
    # only as a named field of an object, and not as the item itself.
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
