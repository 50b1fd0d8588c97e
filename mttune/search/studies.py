"""The Optuna studies of one run: opening, archiving, replacing and copying them.

A run is one tuning job, which can be stopped and resumed. `storage.py` opens the journal file or
the database that holds its studies.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import optuna
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from mttune.search.samplers import quiet_optuna

_ARCHIVE_PREFIX = "superseded-"  # an archived study is called "superseded-N/NAME"
# A study is rewritten under this prefix first, so that a crash cannot lose its trials.
_STAGING_PREFIX = "rewriting/"
_IS_WHOLE = "is whole"  # the user attribute that a staged study gets once it has all its trials

# Copies leave out two kinds of system attribute. Optuna's CMA-ES samplers keep their state in the
# trials as a pickle, which must never be loaded from a file. Its genetic samplers list the parents
# of a generation by ids, which a copy changes.
_PICKLED_STATE_PREFIXES = ("cma:", "sepcma:", "cmawm:")
_PARENTS_MARKER = ":parent:"


class StoppableStudy(optuna.Study):
    """A study whose `stop` works in our own trial loop. Optuna's works only inside `optimize`.

    Callbacks such as `MaxTrialsCallback` call it, and so does a sampler that has tried everything.
    """

    is_stopped = False
    # While it is set, this is called with each setting that is enqueued, and may refuse it.
    check_setting: Callable[[Mapping[str, Any]], None] | None = None

    def enqueue_trial(
        self,
        params: dict[str, Any],
        user_attrs: dict[str, Any] | None = None,
        skip_if_exists: bool = False,
    ) -> None:
        """Have a later trial try these values. Optuna itself would store any, even a faulty one."""
        if self.check_setting:
            self.check_setting(params)
        super().enqueue_trial(params, user_attrs, skip_if_exists)

    def stop(self) -> None:
        """Start no further trial. Those that are under way are finished."""
        self.is_stopped = True


@dataclass(frozen=True)
class StudyContent:
    """All that a storage holds of one study."""

    directions: Sequence[StudyDirection]
    trials: Sequence[FrozenTrial]
    user_attrs: Mapping[str, Any]
    system_attrs: Mapping[str, Any]  # Optuna's own, such as the names of the objectives


def directions_of(signs: Sequence[float]) -> list[StudyDirection]:
    """Return Optuna's direction for each sign, which is 1 to maximise and -1 to minimise."""
    return [StudyDirection.MAXIMIZE if sign > 0 else StudyDirection.MINIMIZE for sign in signs]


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
        optuna.create_study(
            storage=self._storage,
            study_name=self._prefix + name,
            directions=directions_of(signs),
            load_if_exists=True,
        )
        return StoppableStudy(self._prefix + name, self._storage)

    def with_prefix(self, prefix: str) -> "Studies":
        """Return a view of the same storage, with `prefix` appended to the names' prefix."""
        return Studies(self._storage, self._prefix + prefix)

    def content(self, name: str) -> StudyContent | None:
        """Return what is stored of a study, or None if there is no such study."""
        if name not in self.active_names():
            return None
        return self._read(self._prefix + name)

    def trials(self, name: str) -> Sequence[FrozenTrial]:
        """Return all the trials of a study, finished or not, or none if there is no such study."""
        content = self.content(name)
        return content.trials if content else []

    def archive(self, names: Collection[str] | None = None) -> bool:
        """Archive these studies, or all, so that they start afresh. Return whether there were any.

        Each is renamed "superseded-N/NAME", with the next unused N, so no trial is lost.
        """
        if names is None:
            names = self.active_names()
        archive_prefix = self._prefix + _ARCHIVE_PREFIX
        earlier_numbers = {name.partition("/")[0] for name in self._names_after(archive_prefix)}
        new_prefix = f"{archive_prefix}{len(earlier_numbers) + 1}/"
        for name in names:
            _write_study(self._storage, new_prefix + name, self._read(self._prefix + name))
            self._delete(self._prefix + name)
        return bool(names)

    def rewrite(self, name: str, content: StudyContent) -> None:
        """Replace a study by one with this content, since Optuna cannot change a finished trial.

        If that is interrupted, `finish_rewrites` leaves either the old study or the new one.
        """
        staged_id = _write_study(self._storage, self._prefix + _STAGING_PREFIX + name, content)
        self._storage.set_study_user_attr(staged_id, _IS_WHOLE, True)
        self.finish_rewrites()

    def finish_rewrites(self) -> None:
        """Put each staged study in its place if it is whole, and discard it if it is not."""
        for staged_name in self._names_after(self._prefix):
            # A view with a longer prefix may have staged it.
            head, is_staged, tail = staged_name.partition(_STAGING_PREFIX)
            if not is_staged:
                continue
            content = self._read(self._prefix + staged_name)
            user_attrs = dict(content.user_attrs)
            if user_attrs.pop(_IS_WHOLE, False):
                name = head + tail
                if name in self.active_names():
                    self._delete(self._prefix + name)
                content = replace(content, user_attrs=user_attrs)
                _write_study(self._storage, self._prefix + name, content)
            self._delete(self._prefix + staged_name)

    def drop_pickles(self, name: str) -> None:
        """Rewrite a study without any sampler's pickled state, so that no sampler can load it."""
        content = self.content(name)
        if content is None:
            return
        keys = (key for trial in content.trials for key in trial.system_attrs)
        if any(key.startswith(_PICKLED_STATE_PREFIXES) for key in keys):
            self.rewrite(name, content)

    def copy_to_memory(self, study: optuna.Study) -> optuna.Study:
        """Return a copy of one of the studies, which can be changed without changing the run."""
        storage = InMemoryStorage()
        _write_study(storage, study.study_name, self._read(study.study_name))
        return optuna.Study(study.study_name, storage, study.sampler)

    def reopen(self, study: optuna.Study, number: int) -> optuna.Trial:
        """Return a live handle on a trial that was still running when an earlier run stopped."""
        return optuna.Trial(study, self._trial_id(study, number))

    def set_user_attr(self, name: str, key: str, value: Any) -> None:
        """Store a user attribute of a study that exists."""
        study_id = self._storage.get_study_id_from_name(self._prefix + name)
        self._storage.set_study_user_attr(study_id, key, value)

    def set_system_attrs(self, trial: optuna.Trial, attributes: Mapping[str, Any]) -> None:
        """Store system attributes of a running trial, replacing any that it has already."""
        trial_id = self._trial_id(trial.study, trial.number)
        for key, value in attributes.items():
            self._storage.set_trial_system_attr(trial_id, key, value)

    def _trial_id(self, study: optuna.Study, number: int) -> int:
        study_id = self._storage.get_study_id_from_name(study.study_name)
        return self._storage.get_trial_id_from_study_id_trial_number(study_id, number)

    def _read(self, full_name: str) -> StudyContent:
        """Return the content of the study that has this name in the storage, prefix included."""
        storage = self._storage
        study_id = storage.get_study_id_from_name(full_name)
        return StudyContent(
            directions=storage.get_study_directions(study_id),
            trials=storage.get_all_trials(study_id, deepcopy=False),
            user_attrs=storage.get_study_user_attrs(study_id),
            system_attrs=storage.get_study_system_attrs(study_id),
        )

    def _delete(self, full_name: str) -> None:
        optuna.delete_study(study_name=full_name, storage=self._storage)

    def active_names(self) -> list[str]:
        """Return the names of the studies that are not archived."""
        names = self._names_after(self._prefix)
        return [name for name in names if not name.startswith(_ARCHIVE_PREFIX)]

    def _names_after(self, prefix: str) -> list[str]:
        """Return the stored study names that start with `prefix`, with the prefix removed."""
        names = optuna.get_all_study_names(self._storage)
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]


def _write_study(storage: BaseStorage, full_name: str, content: StudyContent) -> int:
    """Create a study with this content, less the samplers' pickles and parents. Return its id.

    `optuna.copy_study` would refuse a baseline that is not among the values that are sampled.
    """
    study_id = storage.create_new_study(content.directions, full_name)
    for key, value in content.user_attrs.items():
        storage.set_study_user_attr(study_id, key, value)
    for key, value in content.system_attrs.items():
        if _PARENTS_MARKER not in key:
            storage.set_study_system_attr(study_id, key, value)
    for trial in content.trials:
        template = copy(trial)
        template.system_attrs = {
            key: value
            for key, value in trial.system_attrs.items()
            if not key.startswith(_PICKLED_STATE_PREFIXES)
        }
        storage.create_new_trial(study_id, template)
    return study_id
