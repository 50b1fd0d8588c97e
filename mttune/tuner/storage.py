"""Where studies are kept: a journal file in the run folder, or any Optuna storage URL."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend

from mttune.errors import InputError, MttuneError
from mttune.tuner.space import quiet_optuna

_PASSWORD = re.compile(r"(?<=://)([^:/@]*):.*@|(?<=[?&]password=)[^&]*")


class _Journal(JournalFileBackend):
    """Optuna's journal without its lock file, which `kill -9` would leave behind: the run folder's lock covers it.

    It is many times quicker than SQLite to open and to write.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        whole = path.read_bytes()
        os.truncate(path, whole.rfind(b"\n") + 1)  # a crash or a full disk may have torn the last entry

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        size = self._path.stat().st_size
        try:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write("".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in logs))
                if any(entry.get("values") for entry in logs):  # a finished trial must outlive a power cut
                    stream.flush()
                    os.fsync(stream.fileno())
        except OSError as error:
            os.truncate(self._path, size)
            raise InputError(f"{self._path}: cannot write: {error.strerror}; mend that and rerun to resume") from error


def without_password(url: str) -> str:
    return _PASSWORD.sub(lambda found: "" if found[1] is None else f"{found[1]}@", url)


def _directions(signs: Sequence[float]) -> list[Any]:
    return ["maximize" if sign > 0 else "minimize" for sign in signs]


def scratch_study(signs: Sequence[float]) -> optuna.Study:
    """A study in memory, for a search whose trials nobody will resume."""
    quiet_optuna()
    return optuna.create_study(directions=_directions(signs))


@contextmanager
def open_studies(
    journal: Path, url: str | None, run_name: str
) -> Iterator[Callable[[str, Sequence[float]], optuna.Study]]:
    """Yield a function that opens or makes a study by name. In shared storage, names start with the run's."""
    quiet_optuna()

    def study(name: str, signs: Sequence[float]) -> optuna.Study:
        full_name = name if url is None else f"{run_name}/{name}"
        return optuna.create_study(
            storage=storage, study_name=full_name, directions=_directions(signs), load_if_exists=True
        )

    if url is None:
        try:
            storage: BaseStorage = JournalStorage(_Journal(journal))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{journal}: damaged ({error}); delete it and rerun: translations are cached") from error
        yield study
        return
    from sqlalchemy.exc import SQLAlchemyError

    try:
        storage = _connect(url)
        yield study
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        raise _storage_error(url, error) from None


def _connect(url: str) -> BaseStorage:
    try:
        return optuna.storages.get_storage(url)
    except (ImportError, ValueError, RuntimeError) as error:
        raise _storage_error(url, error) from None


def _storage_error(url: str, error: BaseException) -> MttuneError:
    cause = str(error.__cause__ or error).replace(url, "that URL").strip().partition("\n")[0]
    return InputError(f"cannot use the storage {without_password(url)}: {cause}")
