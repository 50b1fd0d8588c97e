"""Splitting the tuning set into training, validation and held-out rows for fine-tuning."""

from dataclasses import dataclass, replace

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Ints
from mttune.tuner.task import Task

# The text is split into this many folds, or into as many as keep each within the sizes below.
_FOLDS = 7
_MIN_FOLD_SEGMENTS = 12
_MAX_FOLD_SEGMENTS = 500
_MIN_FOLDS = 3  # one for each part


@dataclass(frozen=True)
class TrainingSplit:
    """Three disjoint sets of rows, which together make up the tuning set."""

    training: Ints
    validation: Ints  # the trials are scored on these
    held_out: Ints  # the final result is judged on these; empty if there is a usable test set

    @classmethod
    def of_task(cls, task: Task) -> "TrainingSplit":
        """Take one fold for validation, one to hold out if needed, and the rest for training.

        Folds keep documents and repeated sentences together. Raise InputError if there are too few.
        """
        size = len(task.tune.corpus)
        wanted = max(min(_FOLDS, size // _MIN_FOLD_SEGMENTS), size // _MAX_FOLD_SEGMENTS)
        folds = replace(task.folds, wanted=wanted)  # its `count` is fewer if the text is too short
        if folds.count < _MIN_FOLDS:
            min_segments = _MIN_FOLDS * _MIN_FOLD_SEGMENTS
            raise InputError(
                f"fine-tuning needs {min_segments} or more distinct segments, and works better"
                " with hundreds"
            )

        fold_of_row = folds.assign(task.seed)
        last_fold = fold_of_row.max()
        validation = np.flatnonzero(fold_of_row == last_fold)
        held_out = np.array([], np.int64)
        if task.holds_out_tuning_text:
            held_out = np.flatnonzero(fold_of_row == last_fold - 1)
        training = np.setdiff1d(task.tune.all_rows, [*validation, *held_out])
        return cls(training, validation, held_out)
