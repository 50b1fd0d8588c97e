"""Opening mttune's SQLite files: the cache, the log of post-edits, the server's record and the history."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import InputError
from mttune.support.files import check_format

_HEADER = """
    SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) AS tables
    FROM pragma_application_id, pragma_user_version
"""


@dataclass(frozen=True)
class Schema:
    """One kind of SQLite file."""

    name: str  # what messages call it
    application_id: int  # marks the file as one of this kind
    # Step n takes a file from format n to n + 1, and a new file has format 0. Add steps; never edit one.
    migrations: Sequence[Sequence[str]]
    pragmas: Sequence[str] = ()  # run on each connection, once the file is known to be of this kind
    lock_wait_seconds: float = 60  # how long to wait for another process that is writing
    advice: str = ""  # ends the message of any error from SQLite

    @property
    def format(self) -> int:
        return len(self.migrations)


class Database:
    """An open SQLite file, in its schema's latest format. Threads may share it.

    Rows are read by column name. Any error from SQLite becomes an `InputError` that names the file.
    """

    def __init__(
        self,
        path: Path | None,
        schema: Schema,
        *,
        create: bool = True,
        shown_as: Path | None = None,
    ) -> None:
        """Open the file, check its kind and format, and migrate it if it is older.

        path: None for a new database in memory.
        create: set up a file that is missing or empty, rather than refuse it.
        shown_as: the name for messages, where `path` is a scratch file.
        """
        self._schema = schema
        self._shown_as = shown_as or path
        self._lock = threading.RLock()
        if path and not create and not path.exists():
            raise self.error("there is no such file")

        # SQLite gives a meaning to names such as ":memory:" and "file:x", but never to an absolute path.
        address = path.absolute() if path else ":memory:"
        with self._exclusive_use():
            self._connection = sqlite3.connect(
                address,
                timeout=schema.lock_wait_seconds,
                isolation_level=None,  # `transaction` begins and ends them
                check_same_thread=False,
            )
        self._connection.row_factory = sqlite3.Row
        try:
            self._migrate(create)
            for pragma in schema.pragmas:
                self.execute(pragma)
        except BaseException:
            self.close()
            raise

    def execute(
        self, statement: str, parameters: Sequence[object] | Mapping[str, object] = ()
    ) -> list[sqlite3.Row]:
        """Run one statement and return its rows. Outside a transaction, it is committed at once."""
        with self._exclusive_use():
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Yield the connection, which sees the file at one moment. Its changes are stored together or not at all."""
        with self._exclusive_use(), self._connection as connection:
            # A writer takes its lock first, since SQLite does not wait when a reader turns into a writer.
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    def error(self, cause: object) -> InputError:
        """Return the error that says why the file cannot be used."""
        message = f"{self._shown_as}: cannot use the {self._schema.name}: {cause}"
        if self._schema.advice:
            message += f"; {self._schema.advice}"
        return InputError(message)

    def close(self) -> None:
        with self._exclusive_use():
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _exclusive_use(self) -> Iterator[None]:
        """Keep other threads off the connection, and turn SQLite's errors into ours."""
        try:
            with self._lock:
                yield
        except (
            sqlite3.Error,
            UnicodeDecodeError,
        ) as error:  # SQLite's message may quote damaged bytes
            raise self.error(error) from error

    def _migrate(self, create: bool) -> None:
        if self._stored_format(create) == self._schema.format:
            return
        with self.transaction(write=True) as connection:
            # Read the format again, since another process may have migrated the file meanwhile.
            for step in self._schema.migrations[self._stored_format(create) :]:
                for statement in step:
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {self._schema.application_id}")
            connection.execute(f"PRAGMA user_version = {self._schema.format}")

    def _stored_format(self, create: bool) -> int:
        """Return the file's format, or 0 if it is yet to be set up. Refuse another kind of file, or a later format."""
        [header] = self.execute(_HEADER)
        is_empty = header["application_id"] == 0 and header["tables"] == 0
        if create and is_empty:
            return 0
        is_ours = header["application_id"] == self._schema.application_id
        found = header["user_version"] if is_ours else None
        check_format(self._shown_as, self._schema.name, found, self._schema.format)
        return int(header["user_version"])
