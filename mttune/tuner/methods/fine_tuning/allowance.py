"""How many trainings are made, and how long they will take."""

import time
from typing import TYPE_CHECKING

from mttune.pipeline.config.loading import LiveSystem
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.split import Split
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.task import Task

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

DEFAULT_TRIALS = 4
# By default, trials stop short of this much training: the model's parameters times the tokens that it is trained on.
# It is about 20 minutes for t5-small on two CPU cores.
_DEFAULT_WORK = 2.4e13
_TIMED_SEGMENTS = 32


class Allowance:
    """The trials and the seconds that fine-tuning may take."""

    def __init__(
        self, recipe: Recipe, task: Task, split: Split, untouched: LiveSystem, trainer: "Trainer"
    ) -> None:
        self._recipe = recipe
        self._task = task
        self._split = split
        self._untouched = untouched
        self._trainer = trainer

        trials = recipe.table.trials
        self.seconds = recipe.table.seconds
        if not recipe.precedes_search:  # else the budget in [search] is that search's
            trials = trials or task.search.trials
            self.seconds = self.seconds or task.search.seconds
        self.is_default = not (trials or self.seconds)
        self.trials = (
            self._trials_within_default_work() if self.is_default else trials or DEFAULT_TRIALS
        )

    def estimate(self, done: int = 0) -> tuple[Estimate, float]:
        """Estimate the trials after those that are `done`, and the seconds of one trial and the final trainings."""
        split = self._split
        decoding = self._seconds_to_decode()
        training = self._trainer.seconds_per_segment(split.training.tolist())
        epoch = len(split.training) * training + len(split.validation) * decoding
        final_epoch = self._final_rows * training

        # Trial 0 trains nothing, trial 1 has the default epochs, and the others may have the most.
        epochs = self._recipe.space[EPOCHS]
        most = int(max(epochs.choices or epochs.search_range or ()))
        epochs_by_trial = [0, epochs.default] + [most] * self.trials
        trial_epochs = sum(epochs_by_trial[done : self.trials])

        # All the text is decoded before and after.
        tested = len(self._task.test.corpus) if self._task.test else 0
        checked = 2 * (len(self._task.tune.corpus) + tested + len(self._recipe.general or ()))

        seconds = trial_epochs * epoch + most * final_epoch + checked * decoding
        least = epochs.default * (epoch + final_epoch) + checked * decoding
        if self.seconds:
            has_time_for_two = self.seconds > least + epochs.default * epoch
            overrun = (most - epochs.default) * (
                epoch + final_epoch
            )  # if the last trial is long, and wins
            seconds = min(seconds, self.seconds + overrun if has_time_for_two else least)
        segments = trial_epochs * len(split.validation) + checked
        return Estimate(self.trials - done, segments, None, None, seconds), least

    @property
    def _final_rows(self) -> int:
        """The segments of one epoch of all the trainings that follow the search: the refit, and two for corrections."""
        size = len(self._task.tune.corpus)
        rows = size if self._recipe.table.refit else 0
        if self._recipe.precedes_corrections:
            rows += size + len(self._split.validation)
        return rows

    def _trials_within_default_work(self) -> int:
        """Count work rather than seconds, so that every machine tries the same. One training is always allowed."""
        work_of_a_row = self._trainer.work_per_segment() * self._recipe.space[EPOCHS].default
        left = _DEFAULT_WORK - self._final_rows * work_of_a_row
        trainings = int(left / (len(self._split.training) * work_of_a_row))
        return min(1 + max(trainings, 1), DEFAULT_TRIALS)

    def _seconds_to_decode(self) -> float:
        """Time the untouched model on a few segments, and return the seconds for one."""
        sources = self._task.tune.corpus.sources or []
        sample = [sources[row] for row in self._split.validation[:_TIMED_SEGMENTS]]
        began = time.perf_counter()
        self._untouched.system.translate(sample, self._untouched.parameters.start)
        return (time.perf_counter() - began) / len(sample)
