"""Local steps from a trial toward the best setting for some rows, at one strength of pull toward the start."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from mttune.fitting.rescoring import Rescorer
from mttune.fitting.space import Space
from mttune.params import Values
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Bools, Floats

_PROBE = 0.02  # of a range; wide enough to step over the kinks of a metric's minima and maxima
_STEP_SHARES = (1.0, 0.4, 0.15)
_MOST_ROUNDS = 4
_WORTH_ANOTHER_ROUND = 0.003
_LEAST_SLOPE = 0.1


@dataclass(frozen=True)
class Candidate:
    values: Values
    agreement: float  # -inf where it is undefined
    squared_distance: float

    def merit(self, pull: float) -> float:
        return self.agreement - pull * self.squared_distance


@dataclass(frozen=True, eq=False)
class Objective:
    """Agreement on some of the rows."""

    rescorer: Rescorer
    space: Space
    rows: Bools
    agreement: Agreement  # of those rows alone

    def candidate(self, values: Values, scores: Floats | None = None) -> Candidate:
        value = self.agreement((self.rescorer.scores(values) if scores is None else scores)[self.rows])
        return Candidate(values, -np.inf if np.isnan(value) else value, self.space.squared_distance(values))

    def refined(self, best: Candidate, pull: float) -> Candidate:
        """A step is kept only if it raises the statistic itself, less the pull."""
        for _ in range(_MOST_ROUNDS):
            before = best.merit(pull)
            best = self._after_smooth_step(self._after_discrete_steps(best, pull), pull)
            if not best.merit(pull) > before + _WORTH_ANOTHER_ROUND:
                break
        return best

    def _after_discrete_steps(self, best: Candidate, pull: float) -> Candidate:
        for name in self.space.discrete:
            values = self.space.within(best.values)
            others = [self.candidate(values | {name: other}) for other in self.space.neighbours(name, values[name])]
            best = max([best, *others], key=lambda each: each.merit(pull))
        return best

    def _after_smooth_step(self, best: Candidate, pull: float) -> Candidate:
        names, values = self.space.smooth, self.space.within(best.values)
        if not names:
            return best
        here = np.array([self.space.position(name, values[name]) for name in names])
        step = self._gauss_newton_step(values, here, pull)
        for share in _STEP_SHARES:
            moves = zip(names, here.tolist(), (share * step).tolist(), strict=True)
            moved = {name: self.space.value(name, at + move) for name, at, move in moves if abs(move) > 1e-4}
            if (candidate := self.candidate(values | moved)).merit(pull) > best.merit(pull):
                return candidate
        return best

    def _gauss_newton_step(self, values: Values, here: Floats, pull: float) -> Floats:
        """For unit vectors, |target - c·direction|² = 1 + c² - 2c·r: least squares raises the correlation r."""
        direction = self._direction(values)
        slopes, start = [], []
        for name, at in zip(self.space.smooth, here.tolist(), strict=True):
            probe = _PROBE if at + _PROBE <= 1 else -_PROBE
            slopes.append((self._direction({**values, name: self.space.value(name, at + probe)}) - direction) / probe)
            start.append(self.space.position(name, self.space.start[name]))
        jacobian, target = np.array(slopes), self.agreement.target
        c = max(float(direction @ target), _LEAST_SLOPE)
        curvature = c * jacobian @ jacobian.T + 2 * pull * np.eye(len(here))
        ascent = jacobian @ (target - c * direction) - 2 * pull * (here - start)
        root = np.linalg.cholesky(curvature)
        return np.asarray(lsq_linear(root.T, np.linalg.solve(root, ascent), (-here, 1 - here), method="bvls").x)

    def _direction(self, values: Values) -> Floats:
        return self.agreement.direction(self.rescorer.scores(values)[self.rows])
