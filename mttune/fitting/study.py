"""The Optuna study that a fit shows to its user, as `FitResult.study` and to callbacks.

The search itself uses a study for each cross-validation fold, and local steps that are no trials at
all. This study only records: each distinct setting that was explored, with its agreement on all the
training rows. Trial 0 has the initial parameters. The setting that cross-validation selected comes
last, unless it was there already.

A setting is a value for each searched parameter. Agreement is the statistic that is maximised, such
as Pearson's correlation with the human scores. The deployed setting is the one that the fit hands
back for use.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime

import optuna
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, TrialState

from mttune.fitting.space import FitSpace
from mttune.params import Values
from mttune.search.plan import Callback
from mttune.search.samplers import quiet_optuna
from mttune.search.studies import StoppableStudy

PERTURBED_TEXT = "perturbed text"  # the name of the constraint that every trial has

_STUDY_NAME = "fit"
_DEPLOYED_TRIAL = "deployed_trial"  # the study's attribute that holds that trial's number


class FitStudy(StoppableStudy):
    """A study whose best trial, once the fit has ended, is the deployed one.

    The trial with the highest value is often overfitted to the training rows, so `best_params`
    would otherwise give values that the fit had rejected.
    """

    @property
    def best_trial(self) -> FrozenTrial:
        """The deployed trial or, until that is decided, the best one so far."""
        number = self.user_attrs.get(_DEPLOYED_TRIAL)
        if number is None:
            return super().best_trial
        deployed: FrozenTrial = self.trials[number]
        return deployed

    @property
    def best_trials(self) -> list[FrozenTrial]:
        """A list of the best trial alone, since there is one objective."""
        return [self.best_trial]


class FitTrials:
    """Adds a fit's settings to its `study`, and calls the user's callbacks after each."""

    def __init__(self, space: FitSpace, statistic: str, callbacks: Sequence[Callback]) -> None:
        """Create an empty study in memory. `statistic` names its objective."""
        quiet_optuna()
        storage = InMemoryStorage()
        optuna.create_study(storage=storage, study_name=_STUDY_NAME, direction="maximize")
        self.study = FitStudy(_STUDY_NAME, storage)
        self.study.set_metric_names([statistic])
        self._space = space
        self._callbacks = callbacks
        self._settings: list[Values] = []  # by trial number
        self._trial_start = datetime.now()

    def add(self, values: Values, agreement: float, violation: float = 0.0) -> None:
        """Record a setting as a finished trial, unless an earlier trial has it.

        `violation` is that of the constraint on perturbed text, and 0 where it is met. An undefined
        agreement makes a failed trial, as in Optuna.
        """
        if values in self._settings:
            return
        self._settings.append(values)

        is_defined = math.isfinite(agreement)
        trial = optuna.trial.create_trial(
            state=TrialState.COMPLETE if is_defined else TrialState.FAIL,
            value=agreement if is_defined else None,
            params=dict(values),
            distributions=self._space.distributions_holding(values),
            constraints={PERTURBED_TEXT: violation},
        )
        trial.datetime_start = self._trial_start
        self.study.add_trial(trial)

        stored = self.study.get_trials(deepcopy=False)[-1]  # this has its number
        for callback in self._callbacks:
            callback(self.study, deepcopy(stored))
        self._trial_start = datetime.now()

    def mark_deployed(self, values: Values) -> None:
        """Make the trial with this setting the study's best. It must have been added."""
        self.study.set_user_attr(_DEPLOYED_TRIAL, self._settings.index(values))
