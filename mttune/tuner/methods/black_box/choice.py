"""Choosing among the finished trials of a black-box search, as `choose` in [search] says.

- `best` takes the best score. That is partly luck, so the minimum-gain rule favours trials near the
  baseline, and keeps the baseline unless cross-validation shows a gain.
- `fastest` and `cheapest` take the least latency or cost, of the trials that are shown to score
  within a margin of that best one.
- A number takes that trial.

Only the searched rows are used, which are the tuning set less any validation split. A trial is
eligible if it was decoded in full and meets every constraint. Eligible trials are in order of
number, so the baseline is first if it is among them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import InputError
from mttune.pipeline.config.keys import BEST_TRIAL, OBJECTIVE_OF_CHOICE
from mttune.search.baseline import measures_of
from mttune.search.constraints import trials_within_constraints, violated_constraints
from mttune.search.space import squared_distance
from mttune.support.arrays import Floats, Ints
from mttune.support.messages import join_words, pluralise
from mttune.tuner.methods.black_box.evaluator import EligibleTrial, Evaluator
from mttune.tuner.run.stage import TradeOff
from mttune.validation.default_constraints import second_metric_margin
from mttune.validation.minimum_gain import choose_trial, choose_without_each_fold
from mttune.validation.non_inferiority import LeastExpense
from mttune.validation.units import Units

_COMPARATIVES = {"fastest": "faster", "cheapest": "cheaper"}
_TIMING_NOISE = 0.05  # latencies that differ by a smaller share count as equal


@dataclass(frozen=True)
class ChosenTrial:
    """The trial that is to be judged on held-out text."""

    contender: EligibleTrial
    trade_off: TradeOff | None  # None if it was chosen for its score alone


class TrialChooser:
    """Applies the task's `choose` to the finished trials of a search."""

    def __init__(self, evaluator: Evaluator, trials: Sequence[FrozenTrial]) -> None:
        """`trials` are all the finished ones, with the baseline first."""
        self._evaluator = evaluator
        self._task = evaluator.task
        self._rule = evaluator.task.search.choose
        self._trials = trials
        # `ruled_out` has the default constraints that the best-scoring trial violated.
        self.eligible, self.ruled_out = evaluator.eligible_trials(trials)
        self.has_eligible_trial = bool(self.eligible)
        if not self.eligible:
            self.eligible = [EligibleTrial(trials[0], evaluator.searched_texts({}))]

    @property
    def alternatives(self) -> int:
        """How many complete trials there are beside the baseline, or 1 if there is none."""
        return max(sum(trial.state == TrialState.COMPLETE for trial in self._trials[1:]), 1)

    def choose(self) -> ChosenTrial:
        """Return the chosen trial. Raise InputError for a number that cannot be chosen."""
        if isinstance(self._rule, int):
            return self._numbered_trial(self._rule)
        if self._rule == BEST_TRIAL or not self.has_eligible_trial:
            return ChosenTrial(self.eligible[self._best_index], trade_off=None)
        return self._least_expensive_trial(self._rule)

    def choose_out_of_fold(self) -> list[EligibleTrial] | None:
        """Return, for each searched row, the trial that the rule picks without that row's fold.

        The result is None with a single fold. A trial's number is no rule, and cannot be used.
        """
        rule = choose_trial if self._rule == BEST_TRIAL else self._least_expense.choose
        indexes = choose_without_each_fold(self._task.metric, *self._evidence, choose=rule)
        if indexes is None:
            return None
        return [self.eligible[index] for index in indexes]

    @cached_property
    def _evidence(self) -> tuple[Floats, Floats, Ints, Units]:
        """What the rules need to know of the eligible trials, on the searched rows.

        That is the metric's statistics as (trials, rows, statistics), each trial's mean squared
        distance from the baseline, each row's fold, and each row's document or block.
        """
        rows = self._evaluator.searched_rows
        metric = self._task.tune.metric
        baseline = self._evaluator.baseline_setting
        statistics = []
        distances = []
        for contender in self.eligible:
            trial = contender.trial
            statistics.append(metric.statistics(contender.texts, rows))
            distance = squared_distance(trial.distributions, baseline, trial.params)
            distances.append(distance / max(len(trial.params), 1))
        folds = self._evaluator.fold_of_row[rows]
        units = self._task.folds.units.subset(rows)
        return np.stack(statistics), np.array(distances), folds, units

    @cached_property
    def _best_index(self) -> int:
        """The position among the eligible trials of the one that `best` picks."""
        return choose_trial(self._task.metric, *self._evidence)

    @cached_property
    def _least_expense(self) -> LeastExpense:
        """The rule of `fastest` or `cheapest`, over the eligible trials."""
        task = self._task
        label = OBJECTIVE_OF_CHOICE[str(self._rule)]
        margin = task.search.margin
        if margin is None:
            best_score = self.eligible[self._best_index].trial.values[0]
            margin = second_metric_margin(task.metric, best_score)
        expenses = [measures_of(contender.trial)[label] for contender in self.eligible]
        noise = _TIMING_NOISE if task.objectives[label].is_timed else 0.0
        return LeastExpense(np.array(expenses), margin, noise, task.seed)

    def _least_expensive_trial(self, adjective: str) -> ChosenTrial:
        """Return the "fastest" or "cheapest" trial that scores within the margin of the best."""
        rule = self._least_expense
        index = rule.choose(self._task.metric, *self._evidence)
        chosen = self.eligible[index]
        best = self.eligible[self._best_index]

        margin = f"{rule.margin:.3g} {self._task.metric.score_unit}"
        comparative = _COMPARATIVES[adjective]
        if index == self._best_index:
            reason = (
                f"The best setting is {self._name_of(best)}, and the tuning text shows no"
                f" {comparative} one to be within {margin} of it."
            )
        else:
            reason = (
                f"The {adjective} setting that the tuning text shows to be within {margin} of the"
                f" best ({self._name_of(best)}) is {self._name_of(chosen)}."
            )

        ruled_out = self._count_ruled_out(index)
        if ruled_out:
            trials = pluralise(ruled_out, f"{comparative} trial")
            reason += (
                f" The default constraints ruled out {trials} with a score within that margin;"
                " --no-default-guards lifts them."
            )

        # Only a saving over the baseline can make up for a loss on held-out text.
        baseline_expense = measures_of(self._trials[0])[OBJECTIVE_OF_CHOICE[adjective]]
        allowed_loss = rule.margin if rule.is_saving(index, baseline_expense) else None
        return ChosenTrial(chosen, TradeOff(reason, allowed_loss, rule.margin))

    def _count_ruled_out(self, chosen_index: int) -> int:
        """Return how many trials might have been chosen instead, but for a default constraint."""
        rule = self._least_expense
        sign = self._task.metric.sign
        label = OBJECTIVE_OF_CHOICE[str(self._rule)]
        best_score = self.eligible[self._best_index].trial.values[0]
        eligible_numbers = {contender.trial.number for contender in self.eligible}
        count = 0
        for trial in trials_within_constraints(self._trials, self._task.plan.constraints):
            is_cheaper = measures_of(trial)[label] * (1 + rule.noise) < rule.expenses[chosen_index]
            is_close = sign * (best_score - trial.values[0]) <= rule.margin
            if is_cheaper and is_close and trial.number not in eligible_numbers:
                count += 1
        return count

    def _numbered_trial(self, listed_number: int) -> ChosenTrial:
        """Return the trial that the result lists under a number, if the user's constraints allow.

        A violation of a default constraint is left for the held-out text to confirm.
        """
        first_number = self._task.earlier_trials
        trials_by_number = {first_number + trial.number: trial for trial in self._trials}
        trial = trials_by_number.get(listed_number)
        refusal = f"cannot choose trial {listed_number}"
        if trial is None:
            numbers = f"{first_number} to {max(trials_by_number)}"
            raise InputError(f"{refusal}: the finished trials of the search are {numbers}")
        if trial.state == TrialState.FAIL:
            raise InputError(f"{refusal}: it failed")
        if trial.state == TrialState.PRUNED:
            raise InputError(f"{refusal}: it was pruned, so its score is only an estimate")

        violated = violated_constraints(
            self._task.plan.constraints, measures_of(trial), measures_of(self._trials[0])
        )
        if violated:
            raise InputError(f"{refusal}: it violates a constraint ({join_words(violated)})")

        chosen = EligibleTrial(trial, self._evaluator.searched_texts(trial.params))
        reason = f"You chose {self._name_of(chosen)}."
        return ChosenTrial(chosen, TradeOff(reason, allowed_loss=math.inf))

    def _name_of(self, contender: EligibleTrial) -> str:
        """Return "the baseline", or "trial N" with the number under which the result lists it."""
        if contender.trial.number == 0:
            return "the baseline"
        return f"trial {self._task.earlier_trials + contender.trial.number}"
