"""Decoding and measuring the settings of a black-box search.

A setting gives values to some parameters, and the others keep the baseline's, so `{}` is the
baseline. It spells them as Optuna does: a boolean that would clash with a number has a text label.

The searched rows are the part of the tuning set that trials are scored on. The rest, if any, is a
validation split for the verdict, which is the final judgement of whether tuning helped.

The user's constraints are `task.plan.constraints`. The default ones limit the harm to the second
metric and to the length ratio, and the rise in QA errors, relative to the baseline.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.objectives.base import TrialOutput
from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder, DecodeResult
from mttune.pipeline.decoding.settings import single_choice_settings
from mttune.search.baseline import Baseline, baseline_meets_constraints
from mttune.search.constraints import trials_within_constraints
from mttune.search.labels import ChoiceLabels
from mttune.search.plan import TrialOutcome
from mttune.search.space import full_grid, without_rounding_error
from mttune.support.arrays import Ints
from mttune.tuner.run.deployment import Harm
from mttune.tuner.task import Task, missing_usage_error
from mttune.validation.new_errors import ErrorChange, ErrorComparer

# A smaller tuning set gets no validation split.
_MIN_SEGMENTS_TO_SPLIT = 20
_MIN_FOLDS_TO_SPLIT = 3


@dataclass(frozen=True)
class EligibleTrial:
    """A trial that was decoded in full and meets every constraint, so that it may win."""

    trial: FrozenTrial
    texts: list[str]  # its translations of the searched rows


class Evaluator:
    """The search space, the split of the tuning set, and cached decoding of any setting."""

    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self.task = task
        self.parameters = parameters
        self.decoder = decoder
        self.labels = ChoiceLabels(parameters.space())
        self.space = self.labels.space
        self.baseline_setting = self.labels.to_labels(parameters.baseline)
        # All other settings, or None if there are too many or the user's own sampler picks them.
        self.grid = None if task.search.own_sampler else full_grid(self.space)
        # The parameters that earlier trials searched as integers, and that are now real numbers.
        self.former_integers: Sequence[str] = ()
        self.prunes = _should_prune(task, self.grid)

        # A sampler or a pruner adapts to every segment that it sees, and cross-validation
        # afterwards cannot undo that. So without a test set, the last fold is kept from it.
        self.fold_of_row = task.folds.assign(task.seed)
        last_fold = self.fold_of_row.max()
        self.is_adaptive = self.grid is None or self.prunes or task.has_adapted
        can_split = (
            len(self.fold_of_row) >= _MIN_SEGMENTS_TO_SPLIT and last_fold + 1 >= _MIN_FOLDS_TO_SPLIT
        )
        is_validation = np.zeros(len(self.fold_of_row), bool)
        if task.holds_out_tuning_text and self.is_adaptive and can_split:
            is_validation = self.fold_of_row == last_fold
        self.searched_rows = np.flatnonzero(~is_validation)
        self.validation_rows = np.flatnonzero(is_validation)

        self._baseline: Baseline | None = None
        self._baseline_lock = threading.Lock()

    def system_values(self, setting: Values) -> dict[str, Any]:
        """Return the value of every parameter under a setting, as the system takes them."""
        return self.to_values(self.baseline_setting | dict(setting))

    def to_values(self, setting: Values) -> dict[str, Any]:
        """Return a setting's own values as the system takes them, and not as Optuna has them."""
        values = self.labels.to_values(setting)
        for name, param in self.space.items():
            value = values.get(name)
            if not isinstance(value, float):
                continue
            if param.step and value != param.default:
                values[name] = without_rounding_error(value)
            # The cache tells 1 from 1.0, and the earlier trials' translations are under the first.
            if name in self.former_integers and value.is_integer():
                values[name] = int(value)
        return values

    def decode(self, setting: Values, rows: Ints) -> DecodeResult:
        """Translate some rows of the tuning set, using the cache where possible."""
        return self.decoder.translate(self.task.tune.corpus, rows, self.system_values(setting))

    def searched_texts(self, setting: Values) -> list[str]:
        """Return a setting's translations of all the searched rows."""
        return self.decode(setting, self.searched_rows).texts

    def measure(self, setting: Values) -> tuple[list[str], dict[str, float]]:
        """Return a setting's searched translations, and its objectives and constrained values."""
        decoding = self.decode(setting, self.searched_rows)
        values = self.system_values(setting)
        output = TrialOutput(
            decoding.texts, self.searched_rows, values, decoding.seconds, decoding.usage
        )
        return decoding.texts, self.task.tune.measure(output)

    def assess(self, setting: Values) -> tuple[list[str], TrialOutcome]:
        """Return a setting's translations of all the searched rows, and its trial's outcome."""
        texts, measures = self.measure(setting)
        # How far each default constraint is exceeded. With several objectives they are ignored
        # here, so that the Pareto front shows the whole trade-off.
        excesses = {} if self.task.objectives else self.baseline().constraints(texts)
        score = self.task.tune.metric.score(texts, self.searched_rows)
        return texts, TrialOutcome(score, measures, self.task.trial_notes, constraints=excesses)

    def baseline(self) -> Baseline:
        """Return the baseline's output, which the constraints compare other output with.

        It is decoded once. Trials that run in parallel with trial 0 wait here for it.
        """
        with self._baseline_lock:
            if self._baseline is None:
                task = self.task
                texts, measures = self.measure({})
                default_constraints = task.default_constraints(task.tune)
                self._baseline = Baseline(
                    texts, self.searched_rows, measures, task.plan.constraints, default_constraints
                )
            return self._baseline

    def eligible_trials(
        self, trials: Sequence[FrozenTrial]
    ) -> tuple[list[EligibleTrial], list[Harm]]:
        """Return the trials that meet every constraint, and any default ones the best violates.

        `trials` are all the finished ones, with the baseline first. The best is the top scorer
        among those that meet the user's constraints. Default constraints are measured again, since
        a stored trial may have run without them.
        """
        baseline = self.baseline()
        sign = self.task.metric.sign
        allowed_by_user = trials_within_constraints(trials, self.task.plan.constraints)
        best = max(allowed_by_user, key=lambda trial: sign * trial.values[0], default=None)
        eligible = []
        ruled_out: list[Harm] = []
        for trial in allowed_by_user:
            texts = self.searched_texts(trial.params)
            harms: list[Harm] = [*baseline.default_violations(texts), *self.error_rise(texts)]
            if not harms:
                eligible.append(EligibleTrial(trial, texts))
            elif trial is best:
                ruled_out = harms
        return eligible, ruled_out

    def error_rise(self, texts: Sequence[str]) -> list[ErrorChange]:
        """Return the rise in QA errors of a trial's searched translations, if that rules it out.

        Otherwise the list is empty. As for the other default constraints, a baseline that violates
        one of the user's sets no standard.
        """
        baseline = self.baseline()
        if not self.task.limits_new_errors:
            return []
        if not baseline_meets_constraints(baseline.user_constraints, baseline.measures):
            return []
        change = self._error_comparer.compare(texts)
        return [change] if change.is_ruled_out_in_search else []

    @cached_property
    def _error_comparer(self) -> ErrorComparer:
        """Compares the QA errors of the searched rows' translations with the baseline's."""
        data = self.task.tune
        baseline = self.baseline().texts
        return ErrorComparer(
            data.corpus, data.units, baseline, self.searched_rows, self.task.glossary
        )

    def check_cached_usage(self) -> None:
        """Raise InputError if an objective needs token counts that cached translations lack.

        This lets the run fail before anything is spent.
        """
        measures = self.task.trial_measures
        labels = [label for label, objective in measures.items() if objective.needs_usage]
        if not labels:
            return
        corpus = self.task.tune.corpus
        grid_values = map(self.system_values, self.grid or ())
        # Try the baseline, each change of one categorical parameter, and any grid.
        for values in [*single_choice_settings(self.parameters), *grid_values]:
            if self.decoder.has_cached_without_usage(corpus, self.searched_rows, values):
                raise missing_usage_error(labels[0])


def _should_prune(task: Task, grid: list[dict[str, Any]] | None) -> bool:
    """Return whether bad trials are stopped early. By default, only mttune's samplers do that.

    A grid is to be tried in full, and most of Optuna's samplers learn nothing from a pruned trial.

    Trials are never pruned with several objectives, since a trial that trails on one may lead on
    another. Nor are they if decoding is timed, since decoding in slices would distort the time.

    `grid` is None if a sampler picks the settings. `task.objectives` are those beside the metric.
    """
    if task.objectives or task.is_timed:
        return False
    if task.search.prune is not None:
        return task.search.prune
    return grid is None and task.search.own_sampler is None
