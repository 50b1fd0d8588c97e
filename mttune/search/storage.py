"""Where studies are kept: a journal file in the run folder, or any Optuna storage URL."""

import fcntl
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from mttune.errors import InputError, MttuneError
from mttune.search.space import quiet_optuna

_PASSWORD = re.compile(r"(?<=://)([^:/@]*):.*@|(?<=[?&]password=)[^&]*")
_LOCK_WAIT_SECONDS = 120
_SET_ASIDE = "superseded-"
_SERVER_LOCKS = {
    "postgresql": "SELECT pg_advisory_lock(hashtext('mttune'))",
    **dict.fromkeys(["mysql", "mariadb"], f"SELECT GET_LOCK('mttune', {_LOCK_WAIT_SECONDS})"),
}


class _Journal(JournalFileBackend):
    """Optuna's journal without its lock file, which `kill -9` would leave behind: the run folder's lock covers it.

    It is many times quicker than SQLite to open and to write.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        whole = path.read_bytes()
        os.truncate(
            path, whole.rfind(b"\n") + 1
        )  # a crash or a full disk may have torn the last entry

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        size = self._path.stat().st_size
        try:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(
                    "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in logs)
                )
                if any(
                    entry.get("values") for entry in logs
                ):  # a finished trial must outlive a power cut
                    stream.flush()
                    os.fsync(stream.fileno())
        except OSError as error:
            os.truncate(self._path, size)
            raise InputError(
                f"{self._path}: cannot write: {error.strerror}; mend that and rerun to resume"
            ) from error


def without_password(url: str) -> str:
    return _PASSWORD.sub(lambda found: "" if found[1] is None else f"{found[1]}@", url)


class Studies:
    """The studies in one storage, by default in memory. In shared storage, their names start with `prefix`."""

    def __init__(self, storage: BaseStorage | None = None, prefix: str = "") -> None:
        quiet_optuna()
        self._storage, self._prefix = storage or InMemoryStorage(), prefix

    def open(self, name: str, signs: Sequence[float]) -> optuna.Study:
        """`signs` says of each objective whether it is better higher (1) or lower (-1)."""
        directions: list[Any] = ["maximize" if sign > 0 else "minimize" for sign in signs]
        return optuna.create_study(
            storage=self._storage,
            study_name=self._prefix + name,
            directions=directions,
            load_if_exists=True,
        )

    def within(self, prefix: str) -> "Studies":
        return Studies(self._storage, self._prefix + prefix)

    def settings_tried(self, name: str) -> list[dict[str, Any]]:
        """Return the parameters of each trial of a study, if there is one of that name."""
        if name not in self._names():
            return []
        study = optuna.load_study(study_name=self._prefix + name, storage=self._storage)
        return [trial.params for trial in study.get_trials(deepcopy=False)]

    def set_aside(self) -> bool:
        """Rename these studies, so that a search starts afresh, and return whether there were any."""
        names = self._names()
        stem = self._prefix + _SET_ASIDE
        earlier = {
            name.removeprefix(stem).partition("/")[0]
            for name in self._all_names()
            if name.startswith(stem)
        }
        new_prefix = f"{stem}{len(earlier) + 1}/"
        for name in names:
            optuna.copy_study(
                from_study_name=self._prefix + name,
                from_storage=self._storage,
                to_storage=self._storage,
                to_study_name=new_prefix + name,
            )
            optuna.delete_study(study_name=self._prefix + name, storage=self._storage)
        return bool(names)

    def _names(self) -> list[str]:
        """Return the names of the studies that are in use, without the prefix."""
        names = [
            name.removeprefix(self._prefix)
            for name in self._all_names()
            if name.startswith(self._prefix)
        ]
        return [name for name in names if not name.startswith(_SET_ASIDE)]

    def _all_names(self) -> list[str]:
        return optuna.get_all_study_names(self._storage)

    def reopen(self, study: optuna.Study, number: int) -> optuna.Trial:
        """A trial that was under way when an earlier run stopped."""
        study_id = self._storage.get_study_id_from_name(study.study_name)
        return optuna.Trial(
            study, self._storage.get_trial_id_from_study_id_trial_number(study_id, number)
        )


@contextmanager
def open_studies(journal: Path, url: str | None, run_name: str) -> Iterator[Studies]:
    quiet_optuna()
    if url is None:
        try:
            storage = JournalStorage(_Journal(journal))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{journal}: damaged ({error}); delete it and rerun: translations are cached"
            ) from error
        yield Studies(storage)
        return
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield Studies(_connect(url), f"{run_name}/")
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        raise _storage_error(url, error) from None


def _connect(url: str) -> BaseStorage:
    """Optuna makes its tables on first use, in steps that two runs must not take at once."""
    from sqlalchemy import make_url

    try:
        address = make_url(url)
        if address.get_backend_name() == "sqlite":
            with _folder_locked(Path(address.database or ".").parent):
                return RDBStorage(
                    url, engine_kwargs={"connect_args": {"timeout": _LOCK_WAIT_SECONDS}}
                )
        with _server_locked(url, address.get_backend_name()):
            return RDBStorage(url)
    except (ImportError, ValueError, RuntimeError, OSError) as error:
        raise _storage_error(url, error) from None


@contextmanager
def _folder_locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _server_locked(url: str, backend: str) -> Iterator[None]:
    """The server frees the lock when its connection closes."""
    from sqlalchemy import NullPool, create_engine, text

    with create_engine(url, poolclass=NullPool).connect() as connection:
        if backend in _SERVER_LOCKS:
            connection.execute(text(_SERVER_LOCKS[backend]))
        yield


def _storage_error(url: str, error: BaseException) -> MttuneError:
    cause = str(error.__cause__ or error).replace(url, "that URL").strip().partition("\n")[0]
    return InputError(f"cannot use the storage {without_password(url)}: {cause}")
