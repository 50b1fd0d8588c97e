"""Choosing the thresholds that decide which proposed corrections are made.

A `CorrectionSettings` holds the least expected gain and the least probability that a change must
have. A few settings are compared on a replay, in which each post-edit's raw output is corrected
from the earlier post-edits only. `JOB_SETTINGS` is the usual setting for correcting a whole job,
and `CAUTIOUS_SETTINGS` asks for a higher probability. In a setting, `passes` is 1 if learned
changes are made at all, and `memory` reuses the post-edit of an identical earlier segment.

`positions` always index into the replayed rows that the selector was given, in order of time.

A `Gain` is a change in the corpus score, with higher as better. Its `is_clear(n)` says whether it
exceeds n standard errors, which is one by default.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mttune.corrections.draft import CorrectionSettings
from mttune.corrections.policy import CAUTIOUS_SETTINGS, JOB_SETTINGS
from mttune.params import Param
from mttune.pipeline.folder import RunFolder
from mttune.search.constraints import SearchConstraint, violated_constraints
from mttune.search.loop import Search, TimeBudget
from mttune.search.plan import SearchPlan, TrialOutcome
from mttune.search.studies import Studies
from mttune.support.arrays import Floats, Ints
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Task
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.minimum_gain import Gain
from mttune.validation.units import Units

NO_CHANGES = CorrectionSettings()  # the baseline, which makes no learned change
# The settings that are tried. `threshold` is the least expected gain, in words not typed, and
# `min_chance` is the least probability that the post-editor would make the change.
GRID = (
    JOB_SETTINGS,
    CAUTIOUS_SETTINGS,
    CorrectionSettings(passes=1, threshold=0.04, memory=True, min_chance=0.15),
    CorrectionSettings(passes=1, threshold=0.1, memory=True, min_chance=0.2),
    CorrectionSettings(passes=1, threshold=0.2, memory=True, min_chance=0.7),
)

# The fields of `CorrectionSettings` that the study records. `memory` is on whenever `passes` is.
_SPACE = {
    "passes": Param(0, "1 to make learned changes", int, low=0, high=1),
    "threshold": Param(1.0, "least expected gain of a change", float, low=0, high=1),
    "min_chance": Param(0.0, "least probability of a change", float, low=0, high=1),
}
# The latest post-edits are this share of them all, or this many if that is more.
_LATEST_SHARE = 0.05
_MIN_LATEST = 50
_CLEAR_STANDARD_ERRORS = 2.0  # a gain or a loss of this many is clear
# The labels of the two constrained measures, as the trials store them.
_SECOND_METRIC = "second metric"
_LATEST_GAIN = "highest likely gain on the latest post-edits"


class _RowStatistics(NamedTuple):
    """Each replayed row's sufficient statistics under one setting, as (rows, statistics) arrays."""

    metric: Floats
    second_metric: Floats | None


class ThresholdSelector:
    """Chooses among a few settings, on all the scored rows of a replay or on some of them.

    There are two constraints. No setting may lose on the second metric, since edit cost can fall
    while the text gets worse. Nor may it clearly harm the latest post-edits, which are the best
    guide to future ones.
    """

    def __init__(
        self,
        task: Task,
        grid: Sequence[CorrectionSettings],
        rows: Ints,
        replay_with: Callable[[CorrectionSettings], ScoredOutputs],
    ) -> None:
        """`rows` are tuning rows in order of time. `replay_with` corrects them under a setting.

        `grid` has the settings to compare with `NO_CHANGES`, and may be empty.
        """
        self._task = task
        self._grid = grid
        self._rows = rows
        self._replay_with = replay_with
        self._statistics = cache(self._compute_statistics)
        self._all_positions = np.arange(len(rows))

        constraints = []
        second_metric = task.tune.second_metric
        if second_metric:
            constraints.append(
                SearchConstraint(_SECOND_METRIC, second_metric.metric.sign, max_loss=0)
            )
        constraints.append(SearchConstraint(_LATEST_GAIN, sign=1.0, min=0))
        self._constraints = tuple(constraints)

    def record_trials(self, studies: Studies, name: str, folder: RunFolder) -> Search:
        """Score the baseline and each setting on all the rows, as the trials of a study.

        The trials are for the result to show. `choose` does not read them.
        """

        def evaluate(params: Mapping[str, Any]) -> TrialOutcome:
            settings = CorrectionSettings(**params, memory=params["passes"] > 0)
            score = self._task.metric.score(self._statistics(settings).metric.sum(axis=0))
            return TrialOutcome(
                float(score), self._constrained_measures(settings, self._all_positions)
            )

        plan = SearchPlan(self._task.metric.sign, self._task.seed, constraints=self._constraints)
        search = Search(_SPACE, plan, studies, name, folder)
        grid = [{key: getattr(settings, key) for key in _SPACE} for settings in self._grid]
        # Trial 0 has the defaults of `_SPACE`, which are `NO_CHANGES`.
        search.run(
            evaluate, len(grid) + 1, TimeBudget(None), grid=grid, label="setting the threshold"
        )
        return search

    def choose(self, positions: Ints | None = None) -> CorrectionSettings:
        """Return the setting to deploy, judged on these positions or else on all.

        It is the usual one, unless another beats that by a standard error. If its gain is not
        significant, only the most confident changes are made, or none if those do not gain either.
        """
        if positions is None:
            positions = self._all_positions
        feasible = [settings for settings in self._grid if self._is_feasible(settings, positions)]
        if not feasible:
            return NO_CHANGES

        gains = {
            settings: self._gain(NO_CHANGES, settings, positions).value for settings in feasible
        }
        best = max(feasible, key=gains.__getitem__)
        if JOB_SETTINGS in feasible and not self._gain(JOB_SETTINGS, best, positions).is_clear():
            best = JOB_SETTINGS
        if self._is_significant(best, positions):
            return best
        return CAUTIOUS_SETTINGS if gains.get(CAUTIOUS_SETTINGS, 0) > 0 else NO_CHANGES

    def choose_out_of_fold(self, fold_count: int) -> list[CorrectionSettings]:
        """Return, for each row, the setting that is chosen without that row's fold.

        The folds are consecutive blocks. Scoring each row under its out-of-fold setting removes the
        selection bias of choosing among several.
        """
        # Repeats of a sentence have the same number, and so stay in one fold.
        sentence_of_row = self._task.tune.units.by_sentence().numbers[self._rows]
        folds = Units.of_blocks(sentence_of_row, fold_count)
        settings_of_fold = []
        for fold in range(folds.count):
            others = np.flatnonzero(folds.numbers != fold)
            settings_of_fold.append(self.choose(others) if len(others) else NO_CHANGES)
        return [settings_of_fold[fold] for fold in folds.numbers]

    def has_drifted(self) -> bool:
        """Return whether corrections clearly gain on the whole, but harm the latest post-edits."""
        positions = self._all_positions
        harms_latest = any(
            self._constrained_measures(settings, positions)[_LATEST_GAIN] < 0
            for settings in self._grid
        )
        if not harms_latest:
            return False
        # The claim is about these post-edits alone, so the error is taken over single sentences.
        sentences = self._units(positions).by_sentence()
        return self._gain(NO_CHANGES, JOB_SETTINGS, positions, sentences).is_clear(
            _CLEAR_STANDARD_ERRORS
        )

    def _compute_statistics(self, settings: CorrectionSettings) -> _RowStatistics:
        """Correct all the rows under a setting, and measure them with both metrics."""
        data = self._task.tune
        texts = self._replay_with(settings).outputs.tuned
        second = data.second_metric.statistics(texts, self._rows) if data.second_metric else None
        return _RowStatistics(data.metric.statistics(texts, self._rows), second)

    def _constrained_measures(
        self, settings: CorrectionSettings, positions: Ints
    ) -> dict[str, float]:
        """Return an upper confidence bound of the latest rows' gain, and the second metric.

        The latest rows are the last of `positions`. The bound is below 0 only if they were clearly
        harmed.
        """
        data = self._task.tune
        latest_count = max(int(_LATEST_SHARE * len(data.corpus)), _MIN_LATEST)
        latest = positions[-latest_count:]
        gain = self._gain(NO_CHANGES, settings, latest, Units.each_row(len(latest)))
        measures = {_LATEST_GAIN: gain.value + _CLEAR_STANDARD_ERRORS * gain.standard_error}

        second_statistics = self._statistics(settings).second_metric
        if data.second_metric and second_statistics is not None:
            totals = second_statistics[positions].sum(axis=0)
            measures[_SECOND_METRIC] = float(data.second_metric.metric.score(totals))
        return measures

    def _is_feasible(self, settings: CorrectionSettings, positions: Ints) -> bool:
        """Return whether a setting meets both constraints on these positions."""
        measures = self._constrained_measures(settings, positions)
        baseline_measures = self._constrained_measures(NO_CHANGES, positions)
        return not violated_constraints(self._constraints, measures, baseline_measures)

    def _units(self, positions: Ints) -> Units:
        """Return the documents or blocks of these positions, which count as independent samples."""
        return self._task.tune.units.of_rows(self._rows[positions])

    def _gain(
        self,
        old: CorrectionSettings,
        new: CorrectionSettings,
        positions: Ints,
        units: Units | None = None,
    ) -> Gain:
        """Return how much better `new` scores than `old`, with a standard error over `units`.

        By default the units are the documents or blocks of these positions.
        """
        before = self._statistics(old).metric[positions]
        after = self._statistics(new).metric[positions]
        return Gain.between(
            self._task.metric.signed_score, before, after, units or self._units(positions)
        )

    def _is_significant(self, settings: CorrectionSettings, positions: Ints) -> bool:
        """Return whether a setting beats the raw output in a paired bootstrap test."""
        before = self._statistics(NO_CHANGES).metric[positions]
        after = self._statistics(settings).metric[positions]
        bootstrap = PairedBootstrap(
            self._task.metric, np.stack([before, after]), self._units(positions), self._task.seed
        )
        return bootstrap.difference(0, 1).outcome == "better"  # from `before` to `after`
