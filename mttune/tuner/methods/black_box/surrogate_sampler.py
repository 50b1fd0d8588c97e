"""The `surrogate` sampler, which proposes settings from a model of each segment's score.

Trials come in rounds of ten. Nine are probes: each takes a random step from the latest best guess,
and decodes only one slice of the text. The tenth is a new best guess, which is the peak of a
Gaussian-process model of the trials so far (`mttune.search.surrogate`). It is decoded in full.

Each parameter's range is scaled to [0, 1]. An offset is a setting's position in that unit cube,
less the baseline's position.

A segment's gain is what its translation alone adds to the baseline's corpus score.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mttune.params import Param, Values
from mttune.search.constraints import is_feasible
from mttune.search.space import distributions, from_unit_position, unit_position
from mttune.search.surrogate import UNSEEN, Observations, ResponseSurface, probe_axes, random_steps
from mttune.support.arrays import Floats, Ints

PROBE_SHARE = 1 / 7  # of the text, which a probe decodes
BEST_GUESS = "best guess"  # the user attribute that marks such a trial

_TRIALS_PER_ROUND = 10
_MAX_MODELLED_TRIALS = 200  # only the latest are modelled


class SurrogateSampler:
    """Proposes the probes and the best guesses of one search."""

    def __init__(
        self,
        space: Mapping[str, Param],
        seed: int,
        total_trials: int,
        segment_count: int,
        observe: Callable[[FrozenTrial], tuple[Ints, list[str], Floats]],
    ) -> None:
        """Set up a search over `space`, whose defaults are the baseline.

        `observe` returns the indexes of the segments that a trial decoded, their translations, and
        their gains. The indexes are below `segment_count`.
        """
        self._seed = seed
        self._total_trials = total_trials
        self._segment_count = segment_count
        self._observe = observe
        self._distributions = distributions(space)
        self._baseline_position = self._position(
            {name: param.default for name, param in space.items()}
        )
        self._best_guesses: list[Values] = []
        self._translation_ids: dict[str, int] = {}
        # By trial number: each segment's translation id and gain.
        self._observed_by_trial: dict[int, tuple[Ints, Floats]] = {}
        # By a round's first trial number: the matrix that scales its probes' steps.
        self._axes_by_round: dict[int, Floats] = {}

    def is_best_guess(self, setting: Values) -> bool:
        """Return whether a setting was proposed as a best guess, rather than as a probe."""
        return setting in self._best_guesses

    def resume(self, trials: Sequence[FrozenTrial]) -> None:
        """Record which of a stored study's trials were best guesses."""
        self._best_guesses += [trial.params for trial in trials if self._ends_round(trial.number)]

    def forget_gains(self) -> None:
        """Drop the cached observations, since the way in which gains are computed has changed."""
        self._observed_by_trial.clear()

    def propose(self, number: int, finished: Sequence[FrozenTrial]) -> dict[str, Any]:
        """Return the setting of trial `number`: a best guess if it ends a round, else a probe.

        `finished` are the trials so far, in order of number. A best guess needs two that did not
        fail.
        """
        generator = np.random.default_rng([self._seed, number])
        # The offsets that stay within the unit cube.
        low = -self._baseline_position
        high = 1 - self._baseline_position
        usable = [trial for trial in finished if trial.state != TrialState.FAIL]
        centre = self._latest_guess_offset(usable)

        if self._ends_round(number) and len(usable) > 1:
            observations = self._observations(usable)
            # `probe_axes` scales the space so that a step in any direction changes about as many
            # translations.
            surface = ResponseSurface.fit(observations, probe_axes(observations))
            # The guess stays near `centre`, and maximises a lower confidence bound of the gain.
            setting = self._setting_at(surface.best_near(centre, low, high, generator))
            self._best_guesses.append(setting)
            return setting

        # A round's probes share their step sizes, which are learned from the earlier rounds.
        round_start = number - number % _TRIALS_PER_ROUND
        if round_start not in self._axes_by_round:
            earlier = [trial for trial in usable if trial.number < round_start]
            self._axes_by_round[round_start] = probe_axes(self._observations(earlier))
        [step] = random_steps(self._axes_by_round[round_start], 1, generator)
        return self._setting_at(np.clip(centre + step, low, high))

    def _ends_round(self, number: int) -> bool:
        """Return whether this trial is the last of its round, or of the whole search."""
        return (number + 1) % _TRIALS_PER_ROUND == 0 or number + 1 == self._total_trials

    def _latest_guess_offset(self, trials: Sequence[FrozenTrial]) -> Floats:
        """Return the offset of the latest best guess that met the constraints, or else zeros."""
        for trial in reversed(trials):
            if trial.user_attrs.get(BEST_GUESS) and is_feasible(trial):
                return self._offset(trial.params)
        return np.zeros(len(self._baseline_position))

    def _observations(self, trials: Sequence[FrozenTrial]) -> Observations:
        """Return the latest trials' offsets, and their (trials, segments) translations and gains.

        Equal translations have equal ids. A segment that a trial did not decode has `UNSEEN`.
        """
        recent = trials[-_MAX_MODELLED_TRIALS:]
        shape = (len(recent), self._segment_count)
        translation_ids = np.full(shape, UNSEEN)
        gains = np.zeros(shape)
        for row, trial in enumerate(recent):
            if trial.number not in self._observed_by_trial:
                self._observed_by_trial[trial.number] = self._observe_all_segments(trial)
            translation_ids[row], gains[row] = self._observed_by_trial[trial.number]

        offsets = np.array([self._offset(trial.params) for trial in recent])
        offsets = offsets.reshape(len(recent), len(self._baseline_position))  # even with no trials
        return Observations(offsets, translation_ids, gains)

    def _observe_all_segments(self, trial: FrozenTrial) -> tuple[Ints, Floats]:
        """Return a trial's translation id and gain for every segment: UNSEEN and 0 if undecoded."""
        segments, texts, segment_gains = self._observe(trial)
        known_ids = self._translation_ids
        translation_ids = np.full(self._segment_count, UNSEEN)
        translation_ids[segments] = [known_ids.setdefault(text, len(known_ids)) for text in texts]
        gains = np.zeros(self._segment_count)
        gains[segments] = segment_gains
        return translation_ids, gains

    def _position(self, setting: Values) -> Floats:
        """Return a setting's coordinates in the unit cube."""
        coordinates = [
            unit_position(distribution, setting[name])
            for name, distribution in self._distributions.items()
        ]
        return np.array(coordinates)

    def _offset(self, setting: Values) -> Floats:
        """Return a setting's position relative to the baseline's."""
        return self._position(setting) - self._baseline_position

    def _setting_at(self, offset: Floats) -> dict[str, Any]:
        """Return the parameter values at an offset from the baseline."""
        position = self._baseline_position + offset
        return {
            name: from_unit_position(self._distributions[name], coordinate)
            for name, coordinate in zip(self._distributions, position, strict=True)
        }
