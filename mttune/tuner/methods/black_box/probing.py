"""The `surrogate` sampler. Most trials are probes, which decode one slice; every tenth is the model's best guess."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.params import Param, Values
from mttune.search.loop import is_feasible
from mttune.search.space import distributions, from_unit, unit_position
from mttune.search.surrogate import UNSEEN, Observations, Surface, probe_axes, random_steps
from mttune.support.arrays import Floats, Ints

SLICE_SHARE = 1 / 7
GUESS = "best guess"  # a note on a trial

_ROUND = 10
_TRIALS_MODELLED = 200  # the latest


class Probing:
    def __init__(
        self,
        space: Mapping[str, Param],
        seed: int,
        trials: int,
        segments: int,
        decoded: Callable[[FrozenTrial], tuple[Ints, list[str], Floats]],
    ) -> None:
        """`decoded` gives the segments that a trial saw, their translations, and what each adds to the score."""
        self._seed, self._trials, self._segments, self._decoded = seed, trials, segments, decoded
        self._spreads = distributions(space)
        self._start = self._position({name: declared.default for name, declared in space.items()})
        self._guesses: list[Values] = []
        self._numbers: dict[str, int] = {}
        self._rows: dict[int, tuple[Ints, Floats]] = {}
        self._axes: dict[int, Floats] = {}

    def is_guess(self, setting: Values) -> bool:
        return setting in self._guesses

    def resume(self, trials: Sequence[FrozenTrial]) -> None:
        self._guesses += [trial.params for trial in trials if self._ends_round(trial.number)]

    def forget_gains(self) -> None:
        """Have each trial's gains read again, since the way to score them has changed."""
        self._rows.clear()

    def propose(self, number: int, finished: Sequence[FrozenTrial]) -> dict[str, Any]:
        generator, low, high = (
            np.random.default_rng([self._seed, number]),
            -self._start,
            1 - self._start,
        )
        usable = [trial for trial in finished if trial.state != TrialState.FAIL]
        guesses = [trial for trial in usable if trial.user_attrs.get(GUESS) and is_feasible(trial)]
        centre = self._position(guesses[-1].params) - self._start if guesses else np.zeros(len(low))
        if self._ends_round(number) and len(usable) > 1:
            seen = self._observed(usable)
            setting = self._setting(
                Surface.fitted(seen, probe_axes(seen)).best_near(centre, low, high, generator)
            )
            self._guesses.append(setting)
            return setting
        first = number - number % _ROUND
        if first not in self._axes:
            self._axes[first] = probe_axes(
                self._observed([trial for trial in usable if trial.number < first])
            )
        return self._setting(
            np.clip(centre + random_steps(self._axes[first], 1, generator)[0], low, high)
        )

    def _ends_round(self, number: int) -> bool:
        return (number + 1) % _ROUND == 0 or number + 1 == self._trials

    def _observed(self, trials: Sequence[FrozenTrial]) -> Observations:
        recent = trials[-_TRIALS_MODELLED:]
        translations, gains = (
            np.full((len(recent), self._segments), UNSEEN),
            np.zeros((len(recent), self._segments)),
        )
        for row, trial in enumerate(recent):
            if trial.number not in self._rows:
                places, texts, own = self._decoded(trial)
                translations[row, places] = [
                    self._numbers.setdefault(text, len(self._numbers)) for text in texts
                ]
                gains[row, places] = own
                self._rows[trial.number] = translations[row].copy(), gains[row].copy()
            translations[row], gains[row] = self._rows[trial.number]
        positions = np.array([self._position(trial.params) - self._start for trial in recent])
        return Observations(positions.reshape(len(recent), len(self._start)), translations, gains)

    def _position(self, setting: Values) -> Floats:
        return np.array(
            [unit_position(spread, setting[name]) for name, spread in self._spreads.items()]
        )

    def _setting(self, move: Floats) -> dict[str, Any]:
        pairs = zip(self._spreads.items(), self._start + move, strict=True)
        return {name: from_unit(spread, position) for (name, spread), position in pairs}
