"""Picking the winner of a black-box search, and decoding the text that the verdict needs.

The trial with the best score is partly lucky. So `choose_trial` favours trials near the baseline,
and keeps the baseline unless cross-validation shows a gain (the minimum-gain rule).

A setting gives values to some parameters, and `{}` is the baseline. Trials were scored on the
searched rows, which are the tuning set less any validation split. A parameter is idle if changing
it changes no translation.

A trial is eligible if it was decoded in full and meets every constraint. Eligible trials are in
order of number, so the baseline is first if it is among them. The cap is the user's limit on a
service's requests and tokens, and the reserve is the part of it that is kept for the held-out text.
"""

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
from mttune.support.arrays import Floats, Ints, element_rows, starts_of
from mttune.tuner.methods.black_box.evaluator import EligibleTrial, Evaluator
from mttune.tuner.methods.black_box.influence import (
    find_idle_parameters,
    parameter_importance,
    reset_idle_parameters,
)
from mttune.tuner.methods.black_box.result import TunedSettings
from mttune.tuner.methods.black_box.slices import SMALLEST_SLICE
from mttune.tuner.methods.spending import UsageBudget
from mttune.tuner.run.outputs import (
    CROSS_VALIDATION,
    TEST,
    TUNE,
    VALIDATION_SPLIT,
    OutputPair,
    StageOutputs,
)
from mttune.tuner.run.stage import LatencyChange, Trials
from mttune.validation.minimum_gain import choose_trial, choose_without_each_fold
from mttune.validation.units import Units


class FinalSelection:
    """Turns the finished trials of a black-box search into the stage's result."""

    def __init__(self, evaluator: Evaluator, budget: UsageBudget) -> None:
        self._evaluator = evaluator
        self._budget = budget
        self._task = evaluator.task
        self._decoder = evaluator.decoder
        self._searched_rows = evaluator.searched_rows

    def select(self, search: Search) -> TunedSettings:
        """Return the result for the best trial, or for the baseline if none is clearly better."""
        task = self._task
        evaluator = self._evaluator
        trials = search.finished()
        # `ruled_out` has the default constraints that the best-scoring trial violated.
        eligible, ruled_out = evaluator.eligible_trials(trials)
        if not eligible:
            eligible = [EligibleTrial(trials[0], evaluator.searched_texts({}))]

        statistics, distances, folds, units = self._selection_inputs(eligible)
        winner_index = choose_trial(task.metric, statistics, distances, folds, units)
        setting, idle = self._undo_idle_changes(eligible, winner_index)
        importance = parameter_importance(search.study, trials)

        baseline = evaluator.decode({}, task.tune.all_rows)
        winner = evaluator.decode(setting, task.tune.all_rows)
        oracle = self._oracle(baseline.texts, winner.texts, eligible)
        outputs = StageOutputs(
            tune=OutputPair(TUNE, task.tune.all_rows, baseline.texts, winner.texts, oracle),
            test=self._test_outputs(setting),
            held_out=self._held_out_outputs(baseline.texts, winner.texts, eligible),
        )

        pareto = []
        if task.objectives:
            pareto = sorted(trial.number for trial in search.study.best_trials)
        reported_trials = [self._without_labels(trial) for trial in trials]
        segments = len(task.tune.corpus)
        return TunedSettings(
            outputs=outputs,
            baseline_params=evaluator.parameters.baseline,
            params=evaluator.system_values(setting),
            trials=Trials(reported_trials, "on the tuning set", pareto),
            latency=LatencyChange(
                before=baseline.seconds / segments, after=winner.seconds / segments
            ),
            importance={name: share for name, share in importance.items() if name not in idle},
            idle=idle,
            ruled_out=ruled_out,
        )

    def _selection_inputs(
        self, eligible: Sequence[EligibleTrial]
    ) -> tuple[Floats, Floats, Ints, Units]:
        """Return what the minimum-gain rule needs to know of these trials, on the searched rows.

        That is the metric's statistics as (trials, rows, statistics), each trial's mean squared
        distance from the baseline, each row's fold, and each row's document or block.
        """
        rows = self._searched_rows
        metric = self._task.tune.metric
        statistics = np.stack([metric.statistics(contender.texts, rows) for contender in eligible])
        baseline = self._evaluator.baseline_setting
        distances = []
        for contender in eligible:
            trial = contender.trial
            distance = squared_distance(trial.distributions, baseline, trial.params)
            distances.append(distance / max(len(trial.params), 1))
        folds = self._evaluator.fold_of_row[rows]
        units = self._task.folds.units.subset(rows)
        return statistics, np.array(distances), folds, units

    def _undo_idle_changes(
        self, eligible: Sequence[EligibleTrial], winner_index: int
    ) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Return the winner's setting with its idle parameters put back to the baseline's values.

        Also return each idle parameter that is at its baseline, with values that gave equal output.
        """
        baseline = self._evaluator.baseline_setting
        settings = [baseline | contender.trial.params for contender in eligible]
        outputs = [contender.texts for contender in eligible]
        winning_setting = settings[winner_index]
        winning_texts = outputs[winner_index]

        # A parameter that changes no text may still change a measure such as the speed.
        measures = self._task.trial_measures.values()
        only_text_matters = not any(objective.needs_decoder for objective in measures)
        final_setting = winning_setting
        if winner_index > 0 and only_text_matters:
            gives_same_output = partial(self._gives_output, winning_texts)
            final_setting = reset_idle_parameters(winning_setting, baseline, gives_same_output)

        idle = {
            name: sorted([value, winning_setting[name]], key=str)
            for name, value in final_setting.items()
            if value != winning_setting[name]
        }
        idle |= find_idle_parameters(
            self._evaluator.space, [*settings, final_setting], [*outputs, winning_texts]
        )
        idle_at_baseline = {
            name: values for name, values in idle.items() if final_setting[name] == baseline[name]
        }
        return final_setting, idle_at_baseline

    def _gives_output(self, expected: list[str], setting: Values) -> bool:
        """Return whether a setting translates the searched rows as `expected`.

        Return False too if that cannot be checked, because of the cap or a failure of the system.
        """
        corpus = self._task.tune.corpus
        # Try a few segments first, since most differences show there.
        for size in (SMALLEST_SLICE["segment"], len(expected)):
            rows = self._searched_rows[:size]
            usage = self._decoder.estimate_usage(
                corpus, rows, self._evaluator.system_values(setting)
            )
            if not self._budget.affords(usage):
                return False
            decode = partial(self._evaluator.decode, setting, rows)
            try:
                decoding = self._budget.run_leaving_reserve(decode)
            except LastingFailure:  # such as a used-up quota, which must end the run
                raise
            except (SystemFailure, CapReached):
                return False
            if decoding.texts != expected[:size]:
                return False
        return True

    def _test_outputs(self, winning_setting: Values) -> OutputPair | None:
        """Translate the test set, if there is one, with the baseline and with the winner."""
        test = self._task.test
        if test is None:
            return None

        def translate_on_all_workers(setting: Values) -> list[str]:
            values = self._evaluator.system_values(setting)
            return self._decoder.translate(test.corpus, test.all_rows, values, spread=True).texts

        baseline = translate_on_all_workers({})
        tuned = translate_on_all_workers(winning_setting)
        return OutputPair(TEST, test.all_rows, baseline, tuned)

    def _held_out_outputs(
        self, baseline: list[str], tuned: list[str], eligible: Sequence[EligibleTrial]
    ) -> OutputPair | None:
        """Return held-out output from the tuning set, which `baseline` and `tuned` translate whole.

        That is the validation split if there is one. Otherwise each fold gets the output of the
        trial that wins on the other folds. Return None with a usable test set, or a single fold.
        """
        task = self._task
        rows = self._evaluator.validation_rows
        if len(rows):
            return OutputPair(
                basis=VALIDATION_SPLIT,
                segments=rows,
                baseline=[baseline[row] for row in rows],
                tuned=[tuned[row] for row in rows],
            )
        if not task.holds_out_tuning_text:
            return None

        statistics, distances, folds, units = self._selection_inputs(eligible)
        winner_of_row = choose_without_each_fold(task.metric, statistics, distances, folds, units)
        if winner_of_row is None:
            return None
        # Without a validation split, the searched rows are the whole tuning set.
        out_of_fold = [eligible[winner].texts[row] for row, winner in enumerate(winner_of_row)]
        return OutputPair(CROSS_VALIDATION, task.tune.all_rows, baseline, out_of_fold)

    def _without_labels(self, trial: FrozenTrial) -> FrozenTrial:
        """Return a copy of a trial with real booleans in place of the search's labels for them.

        Optuna takes True for 1 and False for 0, so a parameter that has both kinds of choice is
        searched with text labels for its booleans.
        """
        copied = copy(trial)
        copied.params = self._evaluator.labels.to_values(trial.params)
        return copied

    def _oracle(
        self, baseline: list[str], tuned: list[str], eligible: Sequence[EligibleTrial]
    ) -> list[str]:
        """Return each tuning segment's best translation by the winner, the baseline or a trial.

        `baseline` and `tuned` translate the whole tuning set. The choice is made for the corpus
        score, by hill climbing from the winner's translations.
        """
        options = [list(pair) for pair in zip(tuned, baseline, strict=True)]
        for contender in eligible:
            for row, text in zip(self._searched_rows, contender.texts, strict=True):
                options[row].append(text)

        # Flatten them as an n-best list: segment i has texts[starts[i] : starts[i + 1]].
        texts = list(itertools.chain.from_iterable(options))
        starts = starts_of(map(len, options))
        statistics = self._task.tune.metric.statistics(texts, element_rows(starts))
        tuned_indexes = starts[:-1]
        best_indexes = oracle_rows(self._task.metric, statistics, starts, tuned_indexes)
        return [texts[index] for index in best_indexes]
