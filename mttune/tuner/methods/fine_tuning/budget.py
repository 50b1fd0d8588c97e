"""How many trials fine-tuning may run, and how long they will take.

Trial 0 is the untouched model, and each later trial trains it once. The final trainings follow the
search: a refit on all the tuning text, and two more if corrections are to be learned afterwards.

The `Recipe` is the loaded [fine_tune] table. Its `space` has the hyperparameters' ranges, and its
`general` is any general-domain text on which the model is checked. The `TrainingSplit` gives the
rows of the tuning set for training and for validation.
"""

import time
from typing import TYPE_CHECKING

from mttune.pipeline.config.loading import LiveSystem
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.split import TrainingSplit
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.task import Task

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

DEFAULT_TRIALS = 4  # counting the untouched model
# The default limit on all training: the model's parameters times the tokens that it is trained on.
# It is about 20 minutes for t5-small on two CPU cores.
_DEFAULT_WORK = 2.4e13
_TIMED_SEGMENTS = 32  # that are decoded to measure the speed


class TrainingBudget:
    """The trials and the seconds that fine-tuning may take, from the config or by default."""

    def __init__(
        self,
        recipe: Recipe,
        task: Task,
        split: TrainingSplit,
        untouched: LiveSystem,
        trainer: "Trainer",
    ) -> None:
        self._recipe = recipe
        self._task = task
        self._split = split
        self._untouched = untouched
        self._trainer = trainer

        trials = recipe.table.trials
        self.seconds = recipe.table.seconds
        # The limits in [search] apply here only if no search of settings follows.
        if not recipe.precedes_search:
            trials = trials or task.search.trials
            self.seconds = self.seconds or task.search.seconds
        self.is_default = not (trials or self.seconds)  # the user set neither limit
        if self.is_default:
            self.trials = self._trials_within_default_work()
        else:
            self.trials = trials or DEFAULT_TRIALS

    def estimate(self, done: int = 0) -> tuple[Estimate, float]:
        """Time a little decoding and training, and estimate the work after `done` trials.

        Also return the seconds of the shortest run: one training trial, the final trainings and the
        decoding that checks the result. The estimate itself is for the longest run.
        """
        split = self._split
        seconds_to_decode = self._seconds_to_decode_segment()
        seconds_to_train = self._trainer.seconds_per_segment(split.training.tolist())
        # A trial's epoch ends with decoding the validation set.
        trial_epoch_seconds = (
            len(split.training) * seconds_to_train + len(split.validation) * seconds_to_decode
        )
        final_epoch_seconds = self._final_training_rows * seconds_to_train

        # Trial 0 trains nothing, trial 1 has the default epochs, and the others may have the most.
        epochs = self._recipe.space[EPOCHS]
        max_epochs = int(max(epochs.choices or epochs.search_range or ()))
        epochs_by_trial = [0, epochs.default] + [max_epochs] * self.trials
        trial_epochs = sum(epochs_by_trial[done : self.trials])

        # All the text is decoded twice: by the untouched model, and by the final one.
        test_size = len(self._task.test.corpus) if self._task.test else 0
        general_size = len(self._recipe.general or ())
        checked_segments = 2 * (len(self._task.tune.corpus) + test_size + general_size)
        checking_seconds = checked_segments * seconds_to_decode

        seconds = (
            trial_epochs * trial_epoch_seconds + max_epochs * final_epoch_seconds + checking_seconds
        )
        winner_epoch_seconds = trial_epoch_seconds + final_epoch_seconds
        min_seconds = epochs.default * winner_epoch_seconds + checking_seconds
        if self.seconds:
            has_time_for_two = self.seconds > min_seconds + epochs.default * trial_epoch_seconds
            # The limit is overrun if the last trial to start has the most epochs, and wins.
            overrun = (max_epochs - epochs.default) * winner_epoch_seconds
            seconds = min(seconds, self.seconds + overrun if has_time_for_two else min_seconds)

        estimate = Estimate(
            trials=self.trials - done,
            segments=trial_epochs * len(split.validation) + checked_segments,
            usage=None,
            request=None,
            seconds=seconds,
        )
        return estimate, min_seconds

    @property
    def _final_training_rows(self) -> int:
        """The segments in one epoch of all the final trainings together."""
        size = len(self._task.tune.corpus)
        rows = size if self._recipe.table.refit else 0
        if self._recipe.precedes_corrections:
            # Corrections need output for text that a model has not seen, so two more are trained.
            # Each of the two trains on half of the training split, and on the validation set.
            rows += size + len(self._split.validation)
        return rows

    def _trials_within_default_work(self) -> int:
        """Return how many trials fit in `_DEFAULT_WORK`, with at least one training.

        Work is counted rather than seconds, so that every machine runs the same trials.
        """
        work_per_row = self._trainer.work_per_segment() * self._recipe.space[EPOCHS].default
        work_for_trials = _DEFAULT_WORK - self._final_training_rows * work_per_row
        trainings = int(work_for_trials / (len(self._split.training) * work_per_row))
        # The 1 is the untouched model's trial.
        return min(1 + max(trainings, 1), DEFAULT_TRIALS)

    def _seconds_to_decode_segment(self) -> float:
        """Time the untouched model on a few segments, and return the seconds for one."""
        sources = self._task.tune.corpus.sources or []
        sample = [sources[row] for row in self._split.validation[:_TIMED_SEGMENTS]]
        began = time.perf_counter()
        self._untouched.system.translate(sample, self._untouched.parameters.baseline)
        return (time.perf_counter() - began) / len(sample)
