"""Choosing the winner of a black-box search, and decoding the text that will judge it."""

import itertools
from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.errors import CapReached, LastingFailure, SystemFailure
from mttune.params import Values
from mttune.rerank.problem import oracle_rows
from mttune.search.loop import Search
from mttune.search.space import squared_distance
from mttune.support.arrays import Floats, Ints, owners_of, starts_of
from mttune.tuner.methods.black_box.evaluator import Candidate, Evaluator
from mttune.tuner.methods.black_box.influence import (
    idle_parameters,
    parameter_importance,
    reset_idle,
)
from mttune.tuner.methods.black_box.result import TunedSettings
from mttune.tuner.methods.black_box.slices import SMALLEST_SLICE
from mttune.tuner.methods.spending import Spending
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.stage import Speed, Trials
from mttune.validation.keep_start import choose_trial, choose_without_each_fold
from mttune.validation.units import Units


class Choice:
    def __init__(self, evaluator: Evaluator, spending: Spending) -> None:
        self._evaluator = evaluator
        self._spending = spending
        self._task = evaluator.task
        self._decoder = evaluator.decoder
        self._searched = evaluator.searched

    def among(self, search: Search) -> TunedSettings:
        """Return the best of a search's trials, or the baseline if none is clearly better."""
        task = self._task
        data = task.tune
        trials = search.finished()
        candidates, ruled_out = self._evaluator.candidates(trials)
        candidates = candidates or [Candidate(trials[0], self._evaluator.searched_texts({}))]

        chosen = choose_trial(task.metric, *self._grounds_for_choice(candidates))
        setting, idle = self._without_idle_changes(candidates, chosen)
        importance = parameter_importance(search.study, trials)
        baseline = self._evaluator.decode({}, data.everything)
        winner = self._evaluator.decode(setting, data.everything)
        before = baseline.texts
        after = winner.texts
        tune = Outputs(
            "tune", data.everything, before, after, self._oracle(before, after, candidates)
        )
        pareto = (
            sorted(trial.number for trial in search.study.best_trials) if task.objectives else []
        )
        return TunedSettings(
            outputs=Handover(
                tune, self._test_outputs(setting), self._held_out(before, after, candidates)
            ),
            start=self._evaluator.parameters.start,
            params=self._evaluator.values(setting),
            trials=Trials(
                [self._with_values(trial) for trial in trials], "on the tuning set", pareto
            ),
            speed=Speed(baseline.seconds / len(before), winner.seconds / len(after)),
            importance={name: share for name, share in importance.items() if name not in idle},
            idle=idle,
            ruled_out=ruled_out,
        )

    def _grounds_for_choice(
        self, candidates: Sequence[Candidate]
    ) -> tuple[Floats, Floats, Ints, Units]:
        """Return the candidates' statistics and distances from the baseline, with the folds and units."""
        metric = self._task.tune.metric
        statistics = np.stack(
            [metric.statistics(candidate.texts, self._searched) for candidate in candidates]
        )
        distances = []
        for candidate in candidates:
            trial = candidate.trial
            distance = squared_distance(trial.distributions, self._evaluator.start, trial.params)
            distances.append(distance / max(len(trial.params), 1))
        units = self._task.folds.units.kept_for(self._searched)
        return statistics, np.array(distances), self._evaluator.folds[self._searched], units

    def _without_idle_changes(
        self, candidates: Sequence[Candidate], chosen: int
    ) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Return the chosen setting less the changes that did nothing, and each idle parameter's tried values."""
        settings = [self._evaluator.start | candidate.trial.params for candidate in candidates]
        outputs = [candidate.texts for candidate in candidates]
        found = settings[chosen]
        kept = found
        # A parameter that changes no text may still change a figure such as the speed.
        if chosen and not any(objective.needs_decoder for objective in self._task.watched.values()):
            kept = reset_idle(found, self._evaluator.start, partial(self._gives, outputs[chosen]))

        idle = {
            name: sorted([kept[name], found[name]], key=str)
            for name in kept
            if kept[name] != found[name]
        }
        idle |= idle_parameters(
            self._evaluator.space, [*settings, kept], [*outputs, outputs[chosen]]
        )
        return kept, {
            name: values
            for name, values in idle.items()
            if kept[name] == self._evaluator.start[name]
        }

    def _gives(self, wanted: list[str], setting: Values) -> bool:
        """Return whether a setting gives this output. Most that do not show it in a few segments."""
        for size in (SMALLEST_SLICE["segment"], len(wanted)):
            segments = self._searched[:size]
            usage = self._decoder.estimate(
                self._task.tune.corpus, segments, self._evaluator.values(setting)
            )
            if not self._spending.affords(usage):
                return False
            try:
                decoding = self._spending.leaving_reserve(
                    partial(self._evaluator.decode, setting, segments)
                )
            except LastingFailure:
                raise
            except (SystemFailure, CapReached):
                return False
            if decoding.texts != wanted[:size]:
                return False
        return True

    def _test_outputs(self, setting: Values) -> Outputs | None:
        test = self._task.test
        if test is None:
            return None
        baseline = self._decoder.translate(
            test.corpus, test.everything, self._evaluator.values({}), spread=True
        )
        winner = self._decoder.translate(
            test.corpus, test.everything, self._evaluator.values(setting), spread=True
        )
        return Outputs("test", test.everything, baseline.texts, winner.texts)

    def _held_out(
        self, before: list[str], after: list[str], candidates: Sequence[Candidate]
    ) -> Outputs | None:
        """Return held-out outputs from the tuning set, where no test set is held out."""
        task = self._task
        if len(aside := self._evaluator.aside):
            return Outputs(
                "set-aside", aside, [before[row] for row in aside], [after[row] for row in aside]
            )
        if not task.holds_out_tuning_text:
            return None
        picks = choose_without_each_fold(task.metric, *self._grounds_for_choice(candidates))
        if picks is None:
            return None
        picked = [candidates[pick].texts[segment] for segment, pick in enumerate(picks)]
        return Outputs("cross-validation", task.tune.everything, before, picked)

    def _with_values(self, trial: FrozenTrial) -> FrozenTrial:
        """Return a trial with the system's values in place of any labels."""
        shown = copy(trial)
        shown.params = self._evaluator.labels.to_values(trial.params)
        return shown

    def _oracle(
        self, before: list[str], after: list[str], candidates: Sequence[Candidate]
    ) -> list[str]:
        """Return the best translation of each segment among the candidates."""
        options = [[tuned, start] for start, tuned in zip(before, after, strict=True)]
        for candidate in candidates:
            for segment, text in zip(self._searched, candidate.texts, strict=True):
                options[segment].append(text)
        texts = list(itertools.chain.from_iterable(options))
        starts = starts_of(map(len, options))
        statistics = self._task.tune.metric.statistics(texts, owners_of(starts))
        return [
            texts[row] for row in oracle_rows(self._task.metric, statistics, starts, starts[:-1])
        ]
