"""Turning the chosen trial of a black-box search into the stage's result.

`choice.py` picks the trial, and `held_out.py` decodes the text that the verdict needs.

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
from dataclasses import replace
from functools import partial
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from mttune.errors import CapReached, LastingFailure, SystemFailure
from mttune.params import Values
from mttune.rerank.problem import oracle_rows
from mttune.search.loop import Search
from mttune.support.arrays import element_rows, starts_of
from mttune.tuner.methods.black_box.choice import ChosenTrial, TrialChooser
from mttune.tuner.methods.black_box.evaluator import EligibleTrial, Evaluator
from mttune.tuner.methods.black_box.held_out import WinnerDecoder
from mttune.tuner.methods.black_box.influence import (
    find_idle_parameters,
    parameter_importance,
    reset_idle_parameters,
)
from mttune.tuner.methods.black_box.result import TunedSettings
from mttune.tuner.methods.black_box.slices import SMALLEST_SLICE
from mttune.tuner.methods.spending import UsageBudget
from mttune.tuner.ranges import sampled_ends_reached
from mttune.tuner.run.outputs import (
    TUNE,
    StageOutputs,
)
from mttune.tuner.run.stage import LatencyChange, Trials


class FinalSelection:
    """Turns the finished trials of a black-box search into the stage's result."""

    def __init__(self, evaluator: Evaluator, budget: UsageBudget, search: Search) -> None:
        self._evaluator = evaluator
        self._budget = budget
        self._search = search
        self._task = evaluator.task
        self._decoder = evaluator.decoder
        self._searched_rows = evaluator.searched_rows

    def select(self) -> TunedSettings:
        """Return the result for the trial that the task's `choose` picks."""
        task = self._task
        evaluator = self._evaluator
        trials = self._search.finished()
        chooser = TrialChooser(evaluator, trials)
        chosen = chooser.choose()
        setting, idle = self._undo_idle_changes(chooser.eligible, chosen)
        importance = parameter_importance(self._search.study, trials)

        decoder = WinnerDecoder(evaluator, setting)
        tune = decoder.decode_pair(TUNE, task.tune, task.tune.all_rows)
        outputs = StageOutputs(
            tune=replace(tune, oracle=self._oracle(tune.baseline, tune.tuned, chooser.eligible)),
            test=decoder.test_outputs(),
            held_out=decoder.held_out_outputs(chooser),
        )

        params = evaluator.system_values(setting)
        is_baseline = chosen.contender.trial.number == 0
        at_edge = {}
        if not is_baseline and not isinstance(task.search.choose, int):
            influential = {name: value for name, value in params.items() if name not in idle}
            at_edge = sampled_ends_reached(evaluator.parameters, influential)
        return TunedSettings(
            outputs=outputs,
            baseline_params=evaluator.system_values({}),
            params=params,
            trials=self._trials_to_report(trials, chosen.contender.trial),
            latency=LatencyChange(
                self._seconds_per_segment({}), self._seconds_per_segment(setting)
            ),
            trade_off=chosen.trade_off,
            at_edge=at_edge,
            decoder_measures=decoder.measures,
            importance={name: share for name, share in importance.items() if name not in idle},
            idle=idle,
            ruled_out=chooser.ruled_out,
            has_eligible_trial=chooser.has_eligible_trial,
            passed_over=self._count_passed_over(trials),
        )

    def _count_passed_over(self, trials: Sequence[FrozenTrial]) -> int:
        """Return how many trials were pruned before the choice came to need more than a score."""
        task = self._task
        has_new_constraint = task.only_chooses and bool(task.constraints)
        if self._evaluator.prunes and not has_new_constraint:
            return 0
        if isinstance(task.search.choose, int) or not task.trial_measures:
            return 0
        return sum(trial.state == TrialState.PRUNED for trial in trials)

    def _seconds_per_segment(self, setting: Values) -> float:
        """Return the mean time that a setting took to decode a segment of the tuning set."""
        rows = self._task.tune.all_rows
        return self._evaluator.decode(setting, rows).seconds / len(rows)

    def _trials_to_report(self, trials: Sequence[FrozenTrial], chosen: FrozenTrial) -> Trials:
        """Return the trials with their values as the system took them, and any Pareto front."""
        reported = [copy(trial) for trial in trials]
        for trial in reported:
            trial.params = self._evaluator.to_values(trial.params)
        study = self._search.study
        pareto = []
        if self._task.objectives:
            pareto = sorted(trial.number for trial in study.best_trials)
        return Trials(reported, "on the tuning set", pareto, chosen.number, study)

    def _undo_idle_changes(
        self, eligible: Sequence[EligibleTrial], chosen: ChosenTrial
    ) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """Return the winner's setting with its idle parameters put back to the baseline's values.

        Also return each idle parameter that is at its baseline, with values that gave equal output.
        """
        baseline = self._evaluator.baseline_setting
        settings = [baseline | contender.trial.params for contender in eligible]
        outputs = [contender.texts for contender in eligible]
        winning_setting = baseline | chosen.contender.trial.params
        winning_texts = chosen.contender.texts

        # A parameter that changes no text may still change a measure such as the speed.
        measures = self._task.trial_measures.values()
        only_text_matters = not any(objective.needs_decoder for objective in measures)
        final_setting = winning_setting
        if only_text_matters and chosen.trade_off is None and chosen.contender is not eligible[0]:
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
