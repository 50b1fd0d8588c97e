"""Choosing how bold the corrections are, from a replay of the post-edits."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mttune.corrections.draft import Settings
from mttune.corrections.policy import JOB, SUREST
from mttune.params import Param
from mttune.pipeline.folder import RunFolder
from mttune.search.loop import Budget, Guard, Outcome, Plan, Search, broken_guards
from mttune.search.storage import Studies
from mttune.support.arrays import Floats, Ints
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.task import Task
from mttune.validation.intervals import Resampled
from mttune.validation.keep_start import Gain
from mttune.validation.units import Units

NO_CHANGES = Settings()
GRID = (
    JOB,
    SUREST,
    Settings(1, 0.04, True, 0.15),
    Settings(1, 0.1, True, 0.2),
    Settings(1, 0.2, True, 0.7),
)

_SPACE = {
    "passes": Param(0, "1 to make learned changes", int, low=0, high=1),
    "threshold": Param(1.0, "least expected gain of a change", float, low=0, high=1),
    "min_chance": Param(
        0.0, "least chance that the post-editor would make it", float, low=0, high=1
    ),
}
# The latest post-edits are this share of them all, or this many if that is more.
_LATEST_SHARE = 0.05
_FEWEST_LATEST = 50
_CLEAR_ERRORS = 2.0  # a gain or a loss is clear from this many standard errors on
# The labels of the two guarded measures.
_SECOND = "second metric"
_LATEST = "highest likely gain on the latest post-edits"


class SettingChoice:
    """The choice among a few settings, on all the judged rows of a replay or on some of them.

    No setting may lose on the second metric, since edit cost can fall while the text gets worse.
    Nor may it clearly harm the latest post-edits, which are the best guide to the next.
    """

    def __init__(
        self,
        task: Task,
        grid: Sequence[Settings],
        rows: Ints,
        replay_with: Callable[[Settings], Evidence],
    ) -> None:
        """`rows` are in the order of the work, and `replay_with` gives a setting's output for them."""
        self._task = task
        self._grid = grid
        self._rows = rows
        self._replay_with = replay_with
        self._statistics = cache(self._measure)
        self._everything = np.arange(len(rows))

        second = task.tune.second
        guards = [Guard(_SECOND, second.metric.sign, max_loss=0)] if second else []
        self._guards = (*guards, Guard(_LATEST, 1.0, min=0))

    def search(self, studies: Studies, name: str, folder: RunFolder) -> Search:
        """Return a study with one trial for each setting, on all the rows."""

        def evaluate(params: Mapping[str, Any]) -> Outcome:
            settings = Settings(**params, memory=params["passes"] > 0)
            score = self._task.metric.score(self._statistics(settings)[0].sum(axis=0))
            return Outcome(float(score), self._measures(settings, self._everything))

        plan = Plan(self._task.metric.sign, self._task.seed, guards=self._guards)
        search = Search(_SPACE, plan, studies, name, folder)
        grid = [{key: getattr(settings, key) for key in _SPACE} for settings in self._grid]
        search.run(evaluate, len(grid) + 1, Budget(None), grid=grid, label="setting the threshold")
        return search

    def choose(self, places: Ints | None = None) -> Settings:
        """Return the usual setting, unless another is clearly better on these places among the rows.

        Where its gain is within the noise, only the surest changes are made.
        """
        places = self._everything if places is None else places
        allowed = [settings for settings in self._grid if not self._broken_guards(settings, places)]
        if not allowed:
            return NO_CHANGES

        gains = {settings: self._gain(NO_CHANGES, settings, places).value for settings in allowed}
        best = max(allowed, key=gains.__getitem__)
        if JOB in allowed and not self._gain(JOB, best, places).is_clear():
            best = JOB
        if self._is_significant(best, places):
            return best
        return SUREST if gains.get(SUREST, 0) > 0 else NO_CHANGES

    def choose_without_each_stretch(self, folds: int) -> list[Settings]:
        """Return, for each row, the setting that is chosen when its stretch of the work is hidden.

        Scoring each row under that setting allows for the luck of choosing among several.
        """
        stretches = Units.of_blocks(self._task.tune.units.by_sentence().numbers[self._rows], folds)
        chosen = []
        for stretch in range(stretches.count):
            others = np.flatnonzero(stretches.numbers != stretch)
            chosen.append(self.choose(others) if len(others) else NO_CHANGES)
        return [chosen[stretch] for stretch in stretches.numbers]

    def has_drifted(self) -> bool:
        """Return whether corrections clearly gain on the whole, but harm the latest post-edits."""
        harms_latest = any(
            self._measures(settings, self._everything)[_LATEST] < 0 for settings in self._grid
        )
        # This is about these post-edits alone, so the noise is that of single sentences.
        sentences = self._units(self._everything).by_sentence()
        return harms_latest and self._gain(NO_CHANGES, JOB, self._everything, sentences).is_clear(
            _CLEAR_ERRORS
        )

    def _measure(self, settings: Settings) -> tuple[Floats, Floats | None]:
        """Return each row's statistics under a setting: of the tuned metric, and of the second."""
        data = self._task.tune
        texts = self._replay_with(settings).outputs.tuned
        second = data.second.statistics(texts, self._rows) if data.second else None
        return data.metric.statistics(texts, self._rows), second

    def _measures(self, settings: Settings, places: Ints) -> dict[str, float]:
        """Return the figures that the guards limit."""
        data = self._task.tune
        latest = places[-max(int(_LATEST_SHARE * len(data.corpus)), _FEWEST_LATEST) :]
        gain = self._gain(NO_CHANGES, settings, latest, Units.each_row(len(latest)))
        measures = {_LATEST: gain.value + _CLEAR_ERRORS * gain.error}

        second = self._statistics(settings)[1]
        if data.second and second is not None:
            measures[_SECOND] = float(data.second.metric.score(second[places].sum(axis=0)))
        return measures

    def _broken_guards(self, settings: Settings, places: Ints) -> list[str]:
        return broken_guards(
            self._guards, self._measures(settings, places), self._measures(NO_CHANGES, places)
        )

    def _units(self, places: Ints) -> Units:
        return self._task.tune.units.of_rows(self._rows[places])

    def _gain(self, old: Settings, new: Settings, places: Ints, units: Units | None = None) -> Gain:
        before = self._statistics(old)[0][places]
        after = self._statistics(new)[0][places]
        return Gain.between(self._task.metric.merit, before, after, units or self._units(places))

    def _is_significant(self, settings: Settings, places: Ints) -> bool:
        pair = np.stack(
            [self._statistics(NO_CHANGES)[0][places], self._statistics(settings)[0][places]]
        )
        resampled = Resampled(self._task.metric, pair, self._units(places), self._task.seed)
        return resampled.difference(0, 1).outcome == "better"
