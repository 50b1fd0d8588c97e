"""Searching for the learning rate and the number of epochs of fine-tuning.

Trial 0 is the untouched model. Each later trial trains it on the training split, is scored on the
validation set after every epoch, and is pruned if it falls behind the best trial so far.

Beside the task's constraints (the config's guards), a model may not lose more than `max_loss` chrF
on any general-domain text. A complete trial stores its score by epoch as "scores", and its
metric statistics for each validation segment as "statistics".

The default constraints limit the harm to the second metric and to the length. Lists of trials are
in order of number. A `statistics` array has a row for each validation segment. A `LiveSystem` is
the configured system with one model's weights.
"""

import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
from optuna.trial import FrozenTrial

from mttune.errors import InputError
from mttune.metrics.base import CachedMetric
from mttune.metrics.specs import load_metric
from mttune.objectives.base import TrialOutput
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.decoder import DecodeResult
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.manifest import read_run_json
from mttune.search.baseline import Baseline, measures_of
from mttune.search.constraints import SearchConstraint, is_feasible, trials_within_constraints
from mttune.search.loop import Search, TimeBudget
from mttune.search.plan import TrialOutcome
from mttune.search.studies import Studies
from mttune.support.arrays import Floats
from mttune.support.files import write_text
from mttune.support.messages import notice
from mttune.tuner.methods.fine_tuning.budget import DEFAULT_TRIALS, TrainingBudget
from mttune.tuner.methods.fine_tuning.models import ModelStore
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.result import FINE_TUNE
from mttune.tuner.methods.fine_tuning.split import TrainingSplit
from mttune.tuner.task import Task
from mttune.validation.minimum_gain import Gain

_GENERAL_CHRF = "general chrf"  # the label of that constrained measure
_SCORES_FILE = "scores.json"  # a training's score by epoch, kept so that it can be resumed
_SCORES_FORMAT = 1
# Up to this share of its epochs, a training is not pruned for trailing the untouched model.
_GRACE_SHARE = 0.5
_NO_TIME_LEFT = 1e-9  # seconds; a budget of 0 would mean no limit


class TrainingSearch:
    """Runs the training trials, and compares models on the validation set."""

    def __init__(
        self, recipe: Recipe, task: Task, split: TrainingSplit, models: ModelStore
    ) -> None:
        self._recipe = recipe
        self._task = task
        self._split = split
        self._models = models
        self._user_constraints = task.plan.constraints
        self._general_chrf = None
        if recipe.general:
            self._general_chrf = CachedMetric(_GENERAL_CHRF, load_metric("chrf"), recipe.general)
            general_constraint = SearchConstraint(
                _GENERAL_CHRF, sign=1.0, max_loss=recipe.table.max_loss
            )
            self._user_constraints += (general_constraint,)

    def run(self, budget: TrainingBudget, studies: Studies, folder: RunFolder) -> Search:
        """Run the trials: the untouched model, the initial values, then sampled ones."""
        space = self._recipe.space
        # A search's trial 0 has the defaults of its space, so the default must be 0 epochs.
        epochs = replace(space[EPOCHS], default=0)
        if epochs.choices:
            epochs = replace(epochs, choices=(*epochs.choices, 0))
        # The config's sampler is for any later search of decoding settings.
        sampler = self._task.search.own_sampler if self._task.optimizer == FINE_TUNE else None
        plan = replace(
            self._task.plan, sampler=sampler, objectives={}, constraints=self._user_constraints
        )
        search = Search(space | {EPOCHS: epochs}, plan, studies, FINE_TUNE, folder)
        evaluate = partial(self._evaluate, search)
        search.run(evaluate, 1, TimeBudget(None))  # only trial 0

        done = len(search.finished())
        if done >= budget.trials or search.study.is_stopped:
            return search

        time_limit = _announce_and_limit_time(budget, done)
        initial_setting = {name: param.default for name, param in space.items()}
        # A grid of one setting runs only trial 1, which has no time limit. A sampler does the rest.
        search.run(evaluate, budget.trials, TimeBudget(None), grid=[initial_setting])
        search.run(evaluate, budget.trials, time_limit)
        done = len(search.finished())
        if done < budget.trials and not search.study.is_stopped:
            notice(
                f"there was time for {done} of {budget.trials} trials; for more, raise seconds in"
                " [fine_tune]"
            )
        return search

    def best_trial(self, trials: list[FrozenTrial]) -> FrozenTrial:
        """Return the best trial that meets the constraints, or trial 0 if none does.

        A later trial replaces an earlier one only if it wins by more than a standard error.
        """
        # A stored trial may have default constraints that this call has lifted, and those are then
        # ignored.
        if self._task.has_default_constraints:
            feasible = list(filter(is_feasible, trials))
        else:
            feasible = trials_within_constraints(trials, self._user_constraints)
        if not feasible:
            return trials[0]

        best, *later = feasible
        for trial in later:
            if self._gain_over(best, np.array(trial.user_attrs["statistics"])).is_clear():
                best = trial
        return best

    def accepts_refit(
        self, refitted: LiveSystem, winner: FrozenTrial, baseline_trial: FrozenTrial
    ) -> bool:
        """Return whether a model that was trained on all the text may replace the winner's.

        It must meet the constraint on general text, and trail the winner by at most a standard
        error. It has seen the validation set, so doing worse there means that training went wrong.
        """
        texts = self._decode_validation(refitted).texts
        statistics = self._task.tune.metric.statistics(texts, self._split.validation)
        general_score = self.general_score(refitted, self._models.baseline_values)
        if general_score is not None:
            general_loss = measures_of(baseline_trial)[_GENERAL_CHRF] - general_score
            if general_loss > self._recipe.table.max_loss:
                return False
        gain = self._gain_over(winner, statistics)
        return gain.value >= -gain.standard_error

    def general_score(self, model: LiveSystem, values: Values) -> float | None:
        """Return a model's chrF on the general-domain text, or None if there is no such text.

        `values` are the parameters of decoding, such as the beam size.
        """
        if self._general_chrf is None:
            return None
        corpus = self._general_chrf.corpus
        rows = np.arange(len(corpus))
        texts = self._models.decode(model, corpus, rows, values).texts
        return self._general_chrf.score(texts, rows)

    def _decode_validation(self, model: LiveSystem) -> DecodeResult:
        """Translate the validation set with a model, under the baseline's decoding parameters."""
        return self._models.decode(
            model, self._task.tune.corpus, self._split.validation, self._models.baseline_values
        )

    def _evaluate(self, search: Search, setting: Values) -> TrialOutcome:
        """Run one trial: train with a setting, and score each epoch. A pruned model is deleted."""
        task = self._task
        models = self._models
        rows = self._split.validation
        earlier_trials = search.finished()
        if not earlier_trials:  # fail early if the baseline's output is not a translation
            decoder = models.decoder(models.untouched)
            decoder.check_baseline(self._decode_validation(models.untouched).texts, rows)

        folder = models.training_folder(setting, self._split.training)
        scores_file = folder / _SCORES_FILE
        scores = {}
        if scores_file.is_file():  # the training was interrupted
            scores = read_run_json(scores_file, _SCORES_FORMAT)["scores"]

        epochs = setting[EPOCHS]
        label = f"trial {len(earlier_trials)}"
        for epoch, model in models.train_by_epoch(setting, self._split.training, label):
            decoding = self._decode_validation(model)
            statistics = task.tune.metric.statistics(decoding.texts, rows)
            score = float(task.metric.score(statistics.sum(axis=0)))
            scores[str(epoch)] = score
            if epoch < epochs and self._is_behind(
                score, statistics, epoch / epochs, earlier_trials
            ):
                shutil.rmtree(folder)
                return TrialOutcome(score, pruned_after=epoch)
            if epochs:  # the untouched model has no folder
                write_text(scores_file, json.dumps({"format": _SCORES_FORMAT, "scores": scores}))

        # The rest is about the last epoch's model.
        values = models.baseline_values
        output = TrialOutput(decoding.texts, rows, values, decoding.seconds, decoding.usage)
        measures = task.tune.measure(output)
        general_score = self.general_score(model, values)
        if general_score is not None:
            measures[_GENERAL_CHRF] = general_score
        notes = {"scores": scores, "statistics": statistics.tolist()}
        excesses = self._default_constraint_excesses(decoding.texts, earlier_trials)
        return TrialOutcome(score, measures, notes, constraints=excesses)

    def _default_constraint_excesses(
        self, texts: list[str], earlier_trials: list[FrozenTrial]
    ) -> dict[str, float]:
        """Return how far validation output exceeds each default constraint: at most 0 if it is met.

        The constraints are relative to the untouched model, so its own trial has none.
        """
        if not earlier_trials:
            return {}
        baseline = Baseline(
            self._decode_validation(self._models.untouched).texts,
            self._split.validation,
            measures_of(earlier_trials[0]),
            self._user_constraints,
            self._task.default_constraints(self._task.tune),
        )
        return baseline.constraints(texts)

    def _is_behind(
        self, score: float, statistics: Floats, share_done: float, earlier_trials: list[FrozenTrial]
    ) -> bool:
        """Return whether a training trails the best trial by more than a standard error.

        Both are compared after `share_done` of their epochs, at which this training has `score` and
        `statistics`. The error is that of this training's gain over the untouched model.
        """
        best = self.best_trial(earlier_trials)
        matching_epoch = int(share_done * best.params[EPOCHS])
        best_score = best.user_attrs["scores"].get(str(matching_epoch))
        if best_score is None:  # that is before the best trial's first epoch had ended
            return False
        if best.number == 0 and share_done <= _GRACE_SHARE:
            return False
        shortfall = self._task.metric.sign * (best_score - score)
        return bool(shortfall > self._gain_over(earlier_trials[0], statistics).standard_error)

    def _gain_over(self, trial: FrozenTrial, statistics: Floats) -> Gain:
        """Return how much better these validation statistics score than a trial, with its error."""
        before = np.array(trial.user_attrs["statistics"])
        units = self._task.tune.units.of_rows(self._split.validation)
        return Gain.between(self._task.metric.signed_score, before, statistics, units)


def _announce_and_limit_time(budget: TrainingBudget, done: int) -> TimeBudget:
    """Tell the user the work ahead, and return the time within which further trials may start.

    That time leaves enough for one trial and the final trainings. Raise InputError if the user's
    limit is less than that, and nothing has been trained yet. `done` counts the finished trials,
    including trial 0.
    """
    estimate, min_seconds = budget.estimate(done)
    notice(f"fine-tuning: {estimate}")
    if budget.is_default and budget.trials < DEFAULT_TRIALS:
        notice(
            f"for this much training the default is {budget.trials} trials; for more, set trials in"
            " [fine_tune]"
        )
    if not budget.seconds:
        return TimeBudget(None)
    if budget.seconds < min_seconds and done == 1:
        raise InputError(
            f"seconds is too low: fine-tuning with one trial takes about {min_seconds:,.0f}"
        )
    return TimeBudget(max(budget.seconds - min_seconds, _NO_TIME_LEFT))
