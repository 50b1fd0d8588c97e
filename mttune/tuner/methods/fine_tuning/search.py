"""The trials of fine-tuning: each is one training, scored after each epoch on text that it has not seen."""

import json
import shutil
import warnings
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
from mttune.pipeline.decoding.decoder import Decoding
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.manifest import read_json
from mttune.search.baseline import Baseline, measures_of
from mttune.search.loop import Budget, Guard, Outcome, Search, is_feasible, within_user_guards
from mttune.search.storage import Studies
from mttune.support.arrays import Floats
from mttune.support.files import write_text
from mttune.support.messages import notice
from mttune.tuner.methods.fine_tuning.allowance import DEFAULT_TRIALS, Allowance
from mttune.tuner.methods.fine_tuning.models import Models
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.result import FINE_TUNE
from mttune.tuner.methods.fine_tuning.split import Split
from mttune.tuner.task import Task
from mttune.validation.keep_start import Gain

_GENERAL = "general chrf"  # the label of the guarded score
_SCORES = "scores.json"  # of a training's epochs so far
_SCORES_FORMAT = 1
# Up to this share of its epochs, a training may well lose to no training.
_EARLY_SHARE = 0.5


class TrainingSearch:
    def __init__(self, recipe: Recipe, task: Task, split: Split, models: Models) -> None:
        self._recipe = recipe
        self._task = task
        self._split = split
        self._models = models
        self._general = (
            CachedMetric(_GENERAL, load_metric("chrf"), recipe.general) if recipe.general else None
        )
        self._guards = task.plan.guards
        if recipe.general:
            self._guards += (Guard(_GENERAL, 1.0, max_loss=recipe.table.max_loss),)

    def run(self, allowance: Allowance, studies: Studies, folder: RunFolder) -> list[FrozenTrial]:
        """Run the trials: the untouched model, the starting values, and then the sampler's choices."""
        space = self._recipe.space
        epochs = space[EPOCHS]
        from_no_epochs = replace(epochs, default=0, choices=epochs.choices and (*epochs.choices, 0))
        plan = replace(self._task.plan, sampler=None, objectives={}, guards=self._guards)
        search = Search(space | {EPOCHS: from_no_epochs}, plan, studies, FINE_TUNE, folder)
        evaluate = partial(self._evaluate, search)
        with warnings.catch_warnings():  # trial 0 has no epochs, and no sampler is to choose that
            warnings.filterwarnings("ignore", "Fixed parameter")
            search.run(evaluate, 1, Budget(None))

        trials = allowance.trials
        done = len(search.finished())
        if done >= trials:
            return search.finished()

        budget = _announced_budget(allowance, done)
        first = {name: declared.default for name, declared in space.items()}
        search.run(evaluate, trials, Budget(None), grid=[first])
        search.run(evaluate, trials, budget)
        if (done := len(search.finished())) < trials:
            notice(
                f"there was time for {done} of {trials} trials; for more, raise seconds in [fine_tune]"
            )
        return search.finished()

    def leader(self, trials: list[FrozenTrial]) -> FrozenTrial:
        """Return the best trial that keeps the guards. Each leads until a later one beats it by a standard error."""
        if self._task.has_default_guards:
            allowed = list(filter(is_feasible, trials))
        else:
            allowed = within_user_guards(trials, self._guards)

        leader, *rivals = allowed or trials[:1]
        for rival in rivals:
            if self._gain(leader, np.array(rival.user_attrs["statistics"])).is_clear():
                leader = rival
        return leader

    def holds_up(self, refit: LiveSystem, chosen: FrozenTrial, baseline: FrozenTrial) -> bool:
        """Return whether a model that was trained on all the text does as well as the chosen trial's.

        It has seen the validation text, so doing worse there means that its training went wrong.
        """
        statistics = self._task.tune.metric.statistics(
            self._decode(refit).texts, self._split.validation
        )
        general = self.general_score(refit, self._models.start)
        if (
            general is not None
            and measures_of(baseline)[_GENERAL] - general > self._recipe.table.max_loss
        ):
            return False
        gain = self._gain(chosen, statistics)
        return gain.value >= -gain.error

    def general_score(self, model: LiveSystem, values: Values) -> float | None:
        """Return a model's chrF on the general text, if there is any."""
        if self._general is None:
            return None
        corpus = self._general.corpus
        rows = np.arange(len(corpus))
        return self._general.score(self._models.decode(model, corpus, rows, values).texts, rows)

    def _decode(self, model: LiveSystem) -> Decoding:
        """Translate the validation text."""
        return self._models.decode(
            model, self._task.tune.corpus, self._split.validation, self._models.start
        )

    def _evaluate(self, search: Search, setting: Values) -> Outcome:
        task = self._task
        models = self._models
        rows = self._split.validation
        earlier = search.finished()
        if not earlier:
            models.decoder(models.untouched).check_start(self._decode(models.untouched).texts, rows)

        folder = models.folder_of(setting, self._split.training)
        scores = {}
        if (folder / _SCORES).is_file():  # the training was interrupted
            scores = read_json(folder / _SCORES, _SCORES_FORMAT)["scores"]

        epochs = setting[EPOCHS]
        for epoch, model in models.epochs(setting, self._split.training, f"trial {len(earlier)}"):
            decoding = self._decode(model)
            statistics = task.tune.metric.statistics(decoding.texts, rows)
            score = float(task.metric.score(statistics.sum(axis=0)))
            scores[str(epoch)] = score
            if epoch < epochs and self._is_behind(score, statistics, epoch / epochs, earlier):
                shutil.rmtree(folder)
                return Outcome(score, pruned_after=epoch)
            if epochs:
                write_text(
                    folder / _SCORES, json.dumps({"format": _SCORES_FORMAT, "scores": scores})
                )

        measures = task.measure(
            TrialOutput(decoding.texts, rows, models.start, decoding.seconds, decoding.usage)
        )
        if (general := self.general_score(model, models.start)) is not None:
            measures[_GENERAL] = general
        notes = {"scores": scores, "statistics": statistics.tolist()}
        return Outcome(
            score, measures, notes, constraints=self._default_constraints(decoding.texts, earlier)
        )

    def _default_constraints(
        self, texts: list[str], earlier: list[FrozenTrial]
    ) -> dict[str, float]:
        """Return how far a training's output breaks each default guard, beside the untouched model's."""
        if not earlier:
            return {}
        untouched = self._decode(self._models.untouched).texts
        defaults = self._task.default_guards(self._task.tune)
        baseline = Baseline(
            untouched, self._split.validation, measures_of(earlier[0]), self._guards, defaults
        )
        return baseline.constraints(texts)

    def _is_behind(
        self, score: float, statistics: Floats, share: float, earlier: list[FrozenTrial]
    ) -> bool:
        """Return whether a score trails the leader's by a standard error, at the same share of their trainings."""
        leader = self.leader(earlier)
        leaders_epoch = int(share * leader.params[EPOCHS])
        leaders_score = leader.user_attrs["scores"].get(str(leaders_epoch))
        if leaders_score is None or (leader.number == 0 and share <= _EARLY_SHARE):
            return False
        shortfall = self._task.metric.sign * (leaders_score - score)
        return bool(shortfall > self._gain(earlier[0], statistics).error)

    def _gain(self, trial: FrozenTrial, statistics: Floats) -> Gain:
        """Return the gain over a trial, on the validation text."""
        before = np.array(trial.user_attrs["statistics"])
        units = self._task.tune.units.of_rows(self._split.validation)
        return Gain.between(self._task.metric.merit, before, statistics, units)


def _announced_budget(allowance: Allowance, done: int) -> Budget:
    """Give notice of the work ahead, and return the time in which further trials may start."""
    estimate, least = allowance.estimate(done)
    notice(f"fine-tuning: {estimate}")
    if allowance.is_default and allowance.trials < DEFAULT_TRIALS:
        notice(
            f"for this much training the default is {allowance.trials} trials; for more, set trials in [fine_tune]"
        )
    if not allowance.seconds:
        return Budget(None)
    if allowance.seconds < least and done == 1:
        raise InputError(f"seconds is too low: fine-tuning with one trial takes about {least:,.0f}")
    return Budget(max(allowance.seconds - least, 1e-9))  # 0 would mean no limit
