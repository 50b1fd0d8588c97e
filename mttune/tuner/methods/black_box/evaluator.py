"""Decoding and measuring the settings of a black-box search, on the text that is searched."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.objectives.base import TrialOutput
from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.decoder import Decoder, Decoding
from mttune.pipeline.decoding.settings import each_choice
from mttune.search.baseline import Baseline
from mttune.search.labels import ChoiceLabels
from mttune.search.loop import within_user_guards
from mttune.search.space import full_grid
from mttune.support.arrays import Ints
from mttune.tuner.task import Task, missing_usage
from mttune.validation.harm import Harm

_FEWEST_TO_SET_ASIDE_FROM = 20  # segments


@dataclass(frozen=True)
class Candidate:
    """A trial that was decoded in full and may win."""

    trial: FrozenTrial
    texts: list[str]  # of the searched segments


class Evaluator:
    """What the search and the final choice share. A setting has the search's names for its values."""

    def __init__(self, task: Task, parameters: Parameters, decoder: Decoder) -> None:
        self.task = task
        self.parameters = parameters
        self.decoder = decoder
        self.labels = ChoiceLabels(parameters.space())
        self.space = self.labels.space
        self.start = self.labels.to_labels(parameters.start)
        self.grid = full_grid(self.space)
        self.prunes = _prunes(task, self.grid)

        # A sampler or a pruner learns from every segment that it sees, and no cross-validation
        # afterwards undoes that. So one fold is kept from it.
        self.folds = task.folds.deal(task.seed)
        learns = self.grid is None or self.prunes
        has_enough = len(self.folds) >= _FEWEST_TO_SET_ASIDE_FROM and self.folds.max() >= 2
        sets_aside = task.holds_out_tuning_text and learns and has_enough
        is_aside = (self.folds == self.folds.max()) & sets_aside
        self.searched = np.flatnonzero(~is_aside)
        self.aside = np.flatnonzero(is_aside)

        self._baseline: Baseline | None = None
        self._lock = threading.Lock()

    def values(self, setting: Values) -> dict[str, Any]:
        """Return all that the system is given for a setting."""
        return self.labels.to_values(self.start | dict(setting))

    def decode(self, setting: Values, segments: Ints) -> Decoding:
        """Translate some segments of the tuning set."""
        return self.decoder.translate(self.task.tune.corpus, segments, self.values(setting))

    def searched_texts(self, setting: Values) -> list[str]:
        return self.decode(setting, self.searched).texts

    def measure(self, setting: Values) -> tuple[list[str], dict[str, float]]:
        """Return a setting's translations of the searched text, with its objectives and guarded figures."""
        decoding = self.decode(setting, self.searched)
        output = TrialOutput(
            decoding.texts, self.searched, self.values(setting), decoding.seconds, decoding.usage
        )
        return decoding.texts, self.task.measure(output)

    def baseline(self) -> Baseline:
        """Return the baseline's output. Trials that run beside trial 0 wait here for it."""
        with self._lock:
            if self._baseline is None:
                task = self.task
                texts, measures = self.measure({})
                defaults = task.default_guards(task.tune)
                self._baseline = Baseline(
                    texts, self.searched, measures, task.plan.guards, defaults
                )
            return self._baseline

    def candidates(self, trials: Sequence[FrozenTrial]) -> tuple[list[Candidate], list[Harm]]:
        """Return the trials that keep every guard, and the harms of the best trial if it does not.

        The default guards are measured anew, since a stored trial may have been made without them.
        """
        baseline = self.baseline()
        allowed = within_user_guards(trials, self.task.plan.guards)
        best = max(allowed, key=lambda trial: self.task.metric.sign * trial.values[0], default=None)
        candidates = []
        ruled_out = []
        for trial in allowed:
            texts = self.searched_texts(trial.params)
            harms = baseline.harms(texts)
            if not harms:
                candidates.append(Candidate(trial, texts))
            elif trial is best:
                ruled_out = harms
        return candidates, ruled_out

    def check_cached_usage(self) -> None:
        """Fail before anything is spent, if an objective would meet cached translations that lack their usage."""
        labels = [label for label, objective in self.task.watched.items() if objective.needs_usage]
        if not labels:
            return
        for values in [*each_choice(self.parameters), *map(self.values, self.grid or ())]:
            if self.decoder.has_cached_without_usage(self.task.tune.corpus, self.searched, values):
                raise missing_usage(labels[0])


def _prunes(task: Task, grid: list[dict[str, Any]] | None) -> bool:
    """Return whether trials are pruned.

    Never with several objectives, since a trial that trails on one may lead on another; nor where
    decoding is timed, which slices would distort.
    """
    if task.objectives or task.is_timed:
        return False
    return grid is None if task.search.prune is None else task.search.prune
