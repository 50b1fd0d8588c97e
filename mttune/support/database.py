"""Opening, checking and migrating mttune's SQLite files.

These are the translation cache, the log of post-edits, the record of served translations, and the
history of a system's versions (`mttune track`). Each describes itself with a `Schema`. A file's
format version is kept in SQLite's `user_version`.
"""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.errors import InputError
from mttune.support.files import check_format

_HEADER_QUERY = """
    SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) AS tables
    FROM pragma_application_id, pragma_user_version
"""


@dataclass(frozen=True)
class Schema:
    """The description of one kind of SQLite file."""

    name: str  # what error messages call it, such as "history"
    application_id: int  # stored in the file's header, to mark it as one of this kind
    # Entry n holds the SQL statements that take a file from format n to n + 1. A new file has
    # format 0. Add entries, and never edit an existing one.
    migrations: Sequence[Sequence[str]]
    pragmas: Sequence[str] = ()  # run on each connection, once the file is known to be of this kind
    lock_wait_seconds: float = 60  # how long to wait for another process that is writing
    advice: str = ""  # appended to the message of any error from SQLite

    @property
    def format(self) -> int:
        """The latest format version."""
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
        shown_as: the name to use in messages, where `path` is a temporary file.
        """
        self._schema = schema
        self._shown_as = shown_as or path
        self._lock = threading.RLock()
        if path and not create and not path.exists():
            raise self.error("there is no such file")

        # SQLite treats names such as ":memory:" and "file:x" specially, but no absolute path.
        address = path.absolute() if path else ":memory:"
        with self._exclusive_use():
            self._connection = sqlite3.connect(
                address,
                timeout=schema.lock_wait_seconds,
                isolation_level=None,  # autocommit, except inside `transaction`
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
        """Yield the connection inside a transaction, which is rolled back if the block raises.

        Set `write` if the block changes anything. The write lock is then taken at the start,
        since SQLite fails rather than waits when a reading transaction needs it later.
        """
        with self._exclusive_use(), self._connection as connection:
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    def error(self, cause: object) -> InputError:
        """Return an error that names the file, and says why it cannot be used."""
        message = f"{self._shown_as}: cannot use the {self._schema.name}: {cause}"
        if self._schema.advice:
            message += f"; {self._schema.advice}"
        return InputError(message)

    def close(self) -> None:
        """Close the connection, once no other thread is using it."""
        with self._exclusive_use():
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _exclusive_use(self) -> Iterator[None]:
        """Lock the connection against other threads, and turn SQLite's errors into InputError."""
        try:
            with self._lock:
                yield
        # The second is raised when SQLite's own message quotes damaged bytes.
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self.error(error) from error

    def _migrate(self, create: bool) -> None:
        """Bring the file up to the latest format, in one transaction.

        With `create`, an empty file is set up from the first migration. Otherwise it is refused.
        """
        if self._stored_format(create) == self._schema.format:
            return
        with self.transaction(write=True) as connection:
            # Read the format again, since another process may have migrated the file meanwhile.
            stored_format = self._stored_format(create)
            for migration in self._schema.migrations[stored_format:]:
                for statement in migration:
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {self._schema.application_id}")
            connection.execute(f"PRAGMA user_version = {self._schema.format}")

    def _stored_format(self, create: bool) -> int:
        """Return the file's format version, or 0 if it is empty and `create` is set.

        Raise InputError for another kind of file, or for a format from a later release.
        """
        [header] = self.execute(_HEADER_QUERY)
        is_empty = header["application_id"] == 0 and header["tables"] == 0
        if create and is_empty:
            return 0
        is_right_kind = header["application_id"] == self._schema.application_id
        # `check_format` rejects None, with a message that this is another kind of file.
        version = header["user_version"] if is_right_kind else None
        check_format(self._shown_as, self._schema.name, version, self._schema.format)
        return int(header["user_version"])
