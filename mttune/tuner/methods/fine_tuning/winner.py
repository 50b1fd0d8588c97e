"""Refitting the best fine-tuning trial, and decoding the text that the verdict needs.

There are up to three models. The untouched one is the baseline. The trial's model has seen only the
training split, so it translates the held-out rows of the tuning set. The deployed model is the
refit on all the tuning text if that works, and otherwise the trial's model.

`values` are always the parameters of decoding, such as the beam size. A setting is a learning rate
and a number of epochs. The `Recipe` is the loaded [fine_tune] table, and its `general` is any
general-domain text on which the model must not get worse. A basis, such as `TEST`, says which text
some outputs are of.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.search.constraints import meets_constraints
from mttune.search.loop import Search
from mttune.support.arrays import Ints
from mttune.support.messages import pluralise
from mttune.tuner.methods.fine_tuning.models import ModelStore
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.result import FineTuned, TrainedModel
from mttune.tuner.methods.fine_tuning.search import TrainingSearch
from mttune.tuner.methods.fine_tuning.split import TrainingSplit
from mttune.tuner.run.outputs import TEST, TUNE, VALIDATION_SPLIT, OutputPair, StageOutputs
from mttune.tuner.run.stage import LatencyChange, StageResult, Trials
from mttune.tuner.task import Task

_REFITTED = "The model was then trained again on all the text, including the held-out part."
_REFIT_FAILED = "Training on all the text did worse, so the trial's own model is kept."


class WinningTraining:
    """The trial that won the search for a learning rate and epochs, with its models."""

    def __init__(
        self,
        recipe: Recipe,
        task: Task,
        split: TrainingSplit,
        models: ModelStore,
        search: TrainingSearch,
        trainings: Search,
    ) -> None:
        """Pick the winner among the trials of `trainings`, and refit it if the recipe says so.

        The first trial is the untouched model's, which has 0 epochs.
        """
        trials = trainings.finished()
        self._recipe = recipe
        self._task = task
        self._split = split
        self._models = models
        self._search = search

        self._notes = []  # sentences for the verdict
        infeasible_count = sum(not meets_constraints(trial) for trial in trials[1:])
        if infeasible_count:
            self._notes.append(f"A constraint ruled out {pluralise(infeasible_count, 'training')}.")

        winner = search.best_trial(trials)
        self._trials = Trials(
            trials, "on text that was not trained on", chosen=winner.number, study=trainings.study
        )
        self._setting = winner.params
        self.trial_model = models.train(self._setting, split.training, "the chosen trial")
        self._deployed_model = self.trial_model
        if self._setting[EPOCHS] and recipe.table.refit:
            self._refit(winner)

    def stage_result(self, final_values: Values) -> FineTuned:
        """Return the result of fine-tuning alone, decoded with the baseline's parameters.

        Only the score on general text uses `final_values`, which are those that will be deployed.
        """
        values = self._models.baseline_values
        notes, caveats = self._describe_general_score(final_values)
        outputs = self._stage_outputs(values)
        latency = LatencyChange(
            before=self._seconds_per_segment(self._models.untouched, values),
            after=self._seconds_per_segment(self._deployed_model, values),
        )
        return FineTuned(
            outputs=outputs,
            baseline_params=values | _as_params(self._trials.finished[0].params),
            params=values | _as_params(self._setting),
            trials=self._trials,
            caveats=caveats,
            latency=latency,
            model=self._model_to_save(),
            notes=self._notes + notes,
        )

    def stage_results_with(self, settings_stage: StageResult) -> list[StageResult]:
        """Return the result of fine-tuning, and then that of the search of decoding settings.

        `settings_stage` is that search's own result. The trials of both are listed under the first
        stage.
        """
        values = settings_stage.params
        training_stage = self.stage_result(values)
        all_trials = training_stage.trials.followed_by(settings_stage.trials)

        # That search used the trial's model on part of the text, so its outputs are made again.
        outputs = self._stage_outputs(values)
        latency = LatencyChange(
            before=self._seconds_per_segment(self._deployed_model, self._models.baseline_values),
            after=self._seconds_per_segment(self._deployed_model, values),
        )
        return [
            replace(training_stage, trials=all_trials),
            replace(settings_stage, name="search settings", outputs=outputs, latency=latency),
        ]

    def _refit(self, winner: FrozenTrial) -> None:
        """Train on all the tuning text, and deploy that model unless it does worse."""
        refitted = self._models.train(self._setting, self._task.tune.all_rows, "the final training")
        if not self._search.accepts_refit(
            refitted, winner, baseline_trial=self._trials.finished[0]
        ):
            self._notes.append(_REFIT_FAILED)
            return
        self._deployed_model = refitted
        if len(self._split.held_out):
            self._notes.append(_REFITTED)

    def _stage_outputs(self, values: Values) -> StageOutputs:
        """Translate the tuning set, any test set and any held-out rows, beside the baseline."""
        task = self._task
        deployed = self._deployed_model
        if self._recipe.precedes_corrections:
            tune = self._out_of_fold_outputs(values)
        else:
            tune = self._decode_pair(TUNE, deployed, task.tune.corpus, task.tune.all_rows, values)

        test = None
        if task.test:
            test = self._decode_pair(TEST, deployed, task.test.corpus, task.test.all_rows, values)
        held_out = None
        if len(self._split.held_out):
            held_out = self._decode_pair(
                VALIDATION_SPLIT, self.trial_model, task.tune.corpus, self._split.held_out, values
            )
        return StageOutputs(tune, test, held_out)

    def _out_of_fold_outputs(self, values: Values) -> OutputPair:
        """Translate each tuning segment with a model that was not trained on it.

        A model's output for its own training text lacks the errors that corrections must learn. So
        two more models are trained, each without one half of the training split.
        """
        task = self._task
        corpus = task.tune.corpus
        training_rows = self._split.training
        outputs = self._decode_pair(TUNE, self.trial_model, corpus, task.tune.all_rows, values)

        half_of_row = replace(task.folds, wanted=2).of_rows(training_rows).assign(task.seed)
        for half in np.unique(half_of_row):
            unseen_rows = training_rows[half_of_row == half]
            other_rows = np.setdiff1d(task.tune.all_rows, [*unseen_rows, *self._split.held_out])
            model = self._models.train(self._setting, other_rows, "training for corrections")
            texts = self._models.decode(model, corpus, unseen_rows, values).texts
            for row, text in zip(unseen_rows, texts, strict=True):
                outputs.tuned[row] = text
        return outputs

    def _decode_pair(
        self, basis: str, model: LiveSystem, corpus: Corpus, rows: Ints, values: Values
    ) -> OutputPair:
        """Translate some rows with the baseline, and with `model` under `values`."""
        models = self._models
        baseline = models.decode(models.untouched, corpus, rows, models.baseline_values).texts
        tuned = models.decode(model, corpus, rows, values).texts
        return OutputPair(basis, rows, baseline, tuned)

    def _seconds_per_segment(self, model: LiveSystem, values: Values) -> float:
        """Return the mean time that a model takes to decode a segment of the validation set."""
        rows = self._split.validation
        return self._models.decode(model, self._task.tune.corpus, rows, values).seconds / len(rows)

    def _describe_general_score(self, values: Values) -> tuple[list[str], list[str]]:
        """Return notes and caveats, with one sentence on any general-domain text among them.

        The sentence is a caveat if the deployed model loses more chrF there than is allowed.
        """
        general = self._recipe.general
        untouched = self._models.untouched
        if not general or self._deployed_model is untouched:
            return [], []

        before = self._search.general_score(untouched, self._models.baseline_values)
        after = self._search.general_score(self._deployed_model, values)
        assert before is not None and after is not None
        segments = pluralise(len(general), "segment")
        text = f"On general text ({segments}), chrF went from {before:.1f} to {after:.1f}"
        max_loss = self._recipe.table.max_loss
        if before - after <= max_loss:
            return [f"{text}."], []
        return [], [f"{text}, which exceeds the max_loss of {max_loss:g}."]

    def _model_to_save(self) -> TrainedModel | None:
        """Return the deployed model's folder and digest, or None if the untouched model won."""
        if self._deployed_model is self._models.untouched:
            return None
        system = self._deployed_model.system
        # `default` holds this instance's value, which is the trained model's path.
        folder = Path(system.parameters()["model"].default)
        return TrainedModel(folder, system.digest_of_model(folder), dict(self._setting))


def _as_params(setting: Values) -> dict[str, Any]:
    """Return a learning rate and epochs as run parameters, prefixed apart from the system's."""
    return {FINE_TUNE_PREFIX + name: value for name, value in setting.items()}
