"""The Optuna studies of one run: opening, archiving, replacing and copying them.

A run is one tuning job, which can be stopped and resumed. `storage.py` opens the journal file or
the database that holds its studies.
"""

from collections.abc import Sequence
from typing import Any

import optuna
from optuna.storages import BaseStorage, InMemoryStorage

from mttune.search.samplers import quiet_optuna

_ARCHIVE_PREFIX = "superseded-"  # an archived study is called "superseded-N/NAME"


class StoppableStudy(optuna.Study):
    """A study whose `stop` works in our own trial loop. Optuna's works only inside `optimize`.

    Callbacks such as `MaxTrialsCallback` call it, and so does a sampler that has tried everything.
    """

    is_stopped = False

    def stop(self) -> None:
        """Start no further trial. Those that are under way are finished."""
        self.is_stopped = True


class Studies:
    """The studies in one storage, which by default is in memory.

    In the storage their names start with `prefix`, so that several runs can share a database. The
    methods take names without it.
    """

    def __init__(self, storage: BaseStorage | None = None, prefix: str = "") -> None:
        quiet_optuna()
        self._storage = storage or InMemoryStorage()
        self._prefix = prefix

    def open(self, name: str, signs: Sequence[float]) -> StoppableStudy:
        """Load or create a study. `signs` has 1 for an objective to maximise, -1 to minimise."""
        directions: list[Any] = ["maximize" if sign > 0 else "minimize" for sign in signs]
        optuna.create_study(
            storage=self._storage,
            study_name=self._prefix + name,
            directions=directions,
            load_if_exists=True,
        )
        return StoppableStudy(self._prefix + name, self._storage)

    def with_prefix(self, prefix: str) -> "Studies":
        """Return a view of the same storage, with `prefix` appended to the names' prefix."""
        return Studies(self._storage, self._prefix + prefix)

    def settings_tried(self, name: str) -> list[dict[str, Any]]:
        """Return the parameters of each trial of a study, or [] if there is no such study."""
        if name not in self._active_names():
            return []
        study = optuna.load_study(study_name=self._prefix + name, storage=self._storage)
        return [trial.params for trial in study.get_trials(deepcopy=False)]

    def archive(self) -> bool:
        """Archive the studies, so that a search starts afresh. Return whether there were any.

        Each is renamed "superseded-N/NAME", with the next unused N, so no trial is lost.
        """
        names = self._active_names()
        archive_prefix = self._prefix + _ARCHIVE_PREFIX
        earlier_numbers = {name.partition("/")[0] for name in self._names_after(archive_prefix)}
        new_prefix = f"{archive_prefix}{len(earlier_numbers) + 1}/"
        for name in names:
            optuna.copy_study(
                from_study_name=self._prefix + name,
                from_storage=self._storage,
                to_storage=self._storage,
                to_study_name=new_prefix + name,
            )
            optuna.delete_study(study_name=self._prefix + name, storage=self._storage)
        return bool(names)

    def reopen(self, study: optuna.Study, number: int) -> optuna.Trial:
        """Return a live handle on a trial that was still running when an earlier run stopped."""
        study_id = self._storage.get_study_id_from_name(study.study_name)
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, number)
        return optuna.Trial(study, trial_id)

    def _active_names(self) -> list[str]:
        """Return the names of the studies that are not archived."""
        names = self._names_after(self._prefix)
        return [name for name in names if not name.startswith(_ARCHIVE_PREFIX)]

    def _names_after(self, prefix: str) -> list[str]:
        """Return the stored study names that start with `prefix`, with the prefix removed."""
        names = optuna.get_all_study_names(self._storage)
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]
