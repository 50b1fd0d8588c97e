"""Dividing the tuning text into what trains a model, what chooses among trainings, and what judges."""

from dataclasses import dataclass, replace

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Ints
from mttune.tuner.task import Task

# The text is dealt into this many folds, or into as many as keep a fold within these numbers of segments.
_FOLDS = 7
_SMALLEST_FOLD = 12
_LARGEST_FOLD = 500
_FEWEST_FOLDS = 3  # one for each part


@dataclass(frozen=True)
class Split:
    """Rows of the tuning set."""

    training: Ints
    validation: Ints  # the trials are scored on these
    aside: Ints  # for the verdict; none where a test set gives that

    @classmethod
    def of_task(cls, task: Task) -> "Split":
        size = len(task.tune.corpus)
        wanted = max(min(_FOLDS, size // _SMALLEST_FOLD), size // _LARGEST_FOLD)
        folds = replace(task.folds, wanted=wanted)
        if folds.count < _FEWEST_FOLDS:
            fewest = _FEWEST_FOLDS * _SMALLEST_FOLD
            raise InputError(
                f"fine-tuning needs {fewest} or more distinct segments, and better hundreds"
            )

        fold = folds.deal(task.seed)
        validation = np.flatnonzero(fold == fold.max())
        aside = np.flatnonzero((fold == fold.max() - 1) & task.holds_out_tuning_text)
        training = np.setdiff1d(task.tune.everything, [*validation, *aside])
        return cls(training, validation, aside)
