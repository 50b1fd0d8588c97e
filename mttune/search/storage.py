"""Storage for Optuna studies: a journal file in the run folder, or any Optuna storage URL.

A run is one tuning job, which can be stopped and resumed, and its folder holds all of its files.
"""

import fcntl
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from mttune.errors import InputError, MttuneError
from mttune.search.samplers import quiet_optuna
from mttune.search.studies import Studies

# Matches "user:password@" after a URL's scheme, or the value of a `password` query parameter.
_PASSWORD = re.compile(r"(?<=://)(?P<user>[^:/@]*):.*@|(?<=[?&]password=)[^&]*")
_LOCK_WAIT_SECONDS = 120

# For each database backend, the statement that takes an advisory lock.
_MYSQL_LOCK = f"SELECT GET_LOCK('mttune', {_LOCK_WAIT_SECONDS})"
_LOCK_STATEMENTS = {
    "postgresql": "SELECT pg_advisory_lock(hashtext('mttune'))",
    "mysql": _MYSQL_LOCK,
    "mariadb": _MYSQL_LOCK,
}


class _Journal(JournalFileBackend):
    """Optuna's journal file, with one JSON entry to a line, but without its lock file.

    `kill -9` would leave that file behind, and the run folder's lock already covers the journal.
    A journal is many times quicker than SQLite to open and to write.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        # A crash or a full disk may have left the last entry incomplete, so cut it off.
        end_of_last_line = path.read_bytes().rfind(b"\n") + 1
        os.truncate(path, end_of_last_line)

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        """Append entries to the journal. If that fails, undo it and raise InputError."""
        size_before = self._path.stat().st_size
        lines = [json.dumps(entry, separators=(",", ":")) + "\n" for entry in logs]
        # Optuna's entry for a finished trial has its scores under "values".
        has_trial_result = any(entry.get("values") for entry in logs)
        try:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write("".join(lines))
                if has_trial_result:  # it must survive a power cut
                    stream.flush()
                    os.fsync(stream.fileno())
        except OSError as error:
            os.truncate(self._path, size_before)
            raise InputError(
                f"{self._path}: cannot write: {error.strerror}; fix that and rerun to resume"
            ) from error


def without_password(url: str) -> str:
    """Return a storage URL with its password removed, so that it can be shown or stored."""
    return _PASSWORD.sub(_keep_only_user, url)


def _keep_only_user(match: re.Match[str]) -> str:
    """Return what replaces a match of `_PASSWORD`: "user@", or nothing for a query value."""
    user = match["user"]
    return "" if user is None else f"{user}@"


@contextmanager
def open_studies(journal: Path, url: str | None, run_name: str) -> Iterator[Studies]:
    """Yield a run's studies: those in the database at `url`, or else in the journal file.

    In a database, their names start with `run_name`. A damaged journal, or a database error while
    the studies are in use, raises InputError.
    """
    quiet_optuna()
    if url is None:
        try:
            storage = JournalStorage(_Journal(journal))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{journal}: damaged ({error}); delete it and rerun: translations are cached"
            ) from error
        yield _recovered(Studies(storage))
        return

    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield _recovered(Studies(_connect(url), f"{run_name}/"))
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        raise _storage_error(url, error) from None


def _recovered(studies: Studies) -> Studies:
    """Return the studies, after finishing any rewrite that an earlier command left undone."""
    studies.finish_rewrites()
    return studies


def _connect(url: str) -> BaseStorage:
    """Open a database under a lock, since two runs must not create Optuna's tables at once."""
    from sqlalchemy import make_url

    try:
        address = make_url(url)
        backend = address.get_backend_name()
        if backend == "sqlite":
            engine_kwargs = {"connect_args": {"timeout": _LOCK_WAIT_SECONDS}}
            with _lock_folder(Path(address.database or ".").parent):
                return RDBStorage(url, engine_kwargs=engine_kwargs)
        with _lock_server(url, backend):
            return RDBStorage(url)
    except (ImportError, ValueError, RuntimeError, OSError) as error:
        raise _storage_error(url, error) from None


@contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    """Hold an exclusive lock on a folder, waiting for any other process that has it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _lock_server(url: str, backend: str) -> Iterator[None]:
    """Hold a database server's advisory lock, if it has one. Closing the connection frees it."""
    from sqlalchemy import NullPool, create_engine, text

    with create_engine(url, poolclass=NullPool).connect() as connection:
        if backend in _LOCK_STATEMENTS:
            connection.execute(text(_LOCK_STATEMENTS[backend]))
        yield


def _storage_error(url: str, error: BaseException) -> MttuneError:
    """Return a one-line InputError about a storage, which does not reveal the URL's password."""
    message = str(error.__cause__ or error).replace(url, "that URL")
    first_line = message.strip().partition("\n")[0]
    return InputError(f"cannot use the storage {without_password(url)}: {first_line}")
