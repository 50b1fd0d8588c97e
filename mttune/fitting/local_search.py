"""Improves a setting by small steps that keep to the constraint on spoiled text."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from mttune.fitting.constraint import Limit, SpoiledTextConstraint
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.space import Space
from mttune.params import Values
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Bools, Floats

_PROBE = 0.02  # of a range; wide enough to step over the kinks of a metric's minima and maxima
_STEP_SHARES = (1.0, 0.4, 0.15)  # the line search along a planned step
_SMALLEST_MOVE = 1e-4  # of a range
_LEAST_CORRELATION = (
    0.1  # that is assumed for the curvature, so that a poor start does not take huge steps
)

_MOST_ROUNDS = 6
_WORTH_ANOTHER_ROUND = 0.003  # of agreement
_WORTH_ANOTHER_CONSTRAINED_ROUND = 0.0005  # steps along the constraint are shorter

# Steps along the constraint. In all distances, each range has length 1.
_TRUST_RADII = (0.4, 0.1, 0.025)  # how far each parameter may move
_TRIES_FOR_EACH_RADIUS = 5
_MOST_CUTS = 20  # how often one try is planned again with more pairs protected
_SLOPES_HOLD_WITHIN = 0.2  # the distance over which the margins' slopes are reused
_CONTRADICTION = 1e-6  # a least-distance residual below this means that no step keeps to the limits


@dataclass(frozen=True)
class Candidate:
    values: Values
    agreement: float  # -inf where it is undefined
    squared_distance: float

    def regularised(self, strength: float) -> float:
        """Return the agreement, less the penalty for the distance from the start."""
        return self.agreement - strength * self.squared_distance


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """A model of what a step gains: `gradient @ step - step @ curvature @ step / 2`."""

    gradient: Floats
    curvature: Floats

    @cached_property
    def whitening(self) -> Floats:
        """The map to steps from coordinates in which the curvature is the identity."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.curvature)).T)

    def best_step(self, limits: list[Limit]) -> Floats | None:
        """Return the best step within the limits, or None if they contradict one another.

        In whitened coordinates that is the feasible point nearest to the unlimited optimum, which non-negative
        least squares finds (least-distance programming; Lawson and Hanson 1974).
        """
        unlimited = np.linalg.solve(self.curvature, self.gradient)
        slopes = np.array([limit.slopes for limit in limits])
        lacking = np.array([limit.least for limit in limits]) - slopes @ unlimited
        matrix = np.vstack([(slopes @ self.whitening).T, lacking])
        target = np.append(np.zeros(len(unlimited)), 1.0)
        try:
            multipliers, distance = nnls(matrix, target)
        except RuntimeError:  # it did not converge
            return None
        if distance < _CONTRADICTION:
            return None
        residual = matrix @ multipliers - target
        return np.asarray(unlimited - self.whitening @ residual[:-1] / residual[-1])


class _Planner:
    """Plans a step along the constraint by cutting planes, on a linear model of the margins."""

    def __init__(
        self,
        model: _Quadratic,
        constraint: SpoiledTextConstraint,
        slopes: Floats,
        ranges: list[Limit],
    ) -> None:
        self._model = model
        self._constraint = constraint
        self._slopes = slopes
        self._ranges = ranges
        self._ease = np.linalg.norm(slopes @ model.whitening, axis=1)
        self._protected: list[int] = []

    def step(self, margins: Floats) -> Floats | None:
        """Protect more pairs until the step is expected to keep to the constraint. They stay so for the next call."""
        limits = self._ranges + self._constraint.cost_limits(margins, self._slopes)
        limits += self._constraint.pair_limits(margins, self._slopes, self._protected)
        step = None
        for _ in range(_MOST_CUTS):
            planned = self._model.best_step(limits)
            if planned is None:
                break
            step = planned
            pairs = self._constraint.pairs_to_protect(margins + self._slopes @ step, self._ease)
            if not pairs:
                break
            self._protected += pairs
            limits += self._constraint.pair_limits(margins, self._slopes, pairs)
        return step


class Objective:
    """Agreement on some of the rows, and local steps toward their best setting that keeps to the constraint."""

    def __init__(
        self,
        rescorer: Rescorer,
        space: Space,
        constraint: SpoiledTextConstraint,
        rows: Bools,
        agreement: Agreement,
    ) -> None:
        self._rescorer = rescorer
        self._space = space
        self._constraint = constraint
        self.rows = rows
        self.agreement = agreement.of_rows(rows)
        # The latest setting at which the margins' slopes were measured, and those slopes.
        self._measured: tuple[Values, Floats] | None = None

    def candidate(self, values: Values, scores: Floats | None = None) -> Candidate:
        """Measure a setting. `scores` are those of all the rated rows, if they are at hand."""
        if scores is None:
            scores = self._rescorer.scores(values)
        agreement = self.agreement(scores[self.rows])
        if np.isnan(agreement):
            agreement = -np.inf
        return Candidate(values, agreement, self._space.squared_distance(values))

    def refined(self, best: Candidate, strength: float) -> Candidate:
        """Take steps from `best` for as long as they raise the regularised agreement by enough."""
        for _ in range(_MOST_ROUNDS):
            before = best.regularised(strength)
            best = self._after_discrete_steps(best, strength)
            enough = _WORTH_ANOTHER_ROUND
            if self._space.smooth:
                model = self._quadratic(self._space.within(best.values), strength)
                free = self._after_free_step(model, best, strength)
                if free is best or self._constraint.allows(free.values):
                    best = free
                else:
                    best = self._after_constrained_step(model, best, strength)
                    if best.squared_distance == 0:
                        best = self._after_axis_step(model, best, strength)
                    enough = _WORTH_ANOTHER_CONSTRAINED_ROUND
            if not best.regularised(strength) > before + enough:
                break
        return best

    def _after_discrete_steps(self, best: Candidate, strength: float) -> Candidate:
        for name in self._space.discrete:
            values = self._space.within(best.values)
            for other in self._space.neighbours(name, values[name]):
                candidate = self.candidate(values | {name: other})
                is_better = candidate.regularised(strength) > best.regularised(strength)
                if is_better and self._constraint.allows(candidate.values):
                    best = candidate
        return best

    def _after_free_step(self, model: _Quadratic, best: Candidate, strength: float) -> Candidate:
        """Return the result of a Gauss-Newton step that ignores the constraint, or `best` if that is no better."""
        values = self._space.within(best.values)
        step = model.best_step(self._range_limits(values))
        if step is None:
            return best
        for share in _STEP_SHARES:
            candidate = self.candidate(self._moved(values, share * step))
            if candidate.regularised(strength) > best.regularised(strength):
                return candidate
        return best

    def _moved(self, values: Values, step: Floats) -> Values:
        moved = dict(values)
        for name, move in zip(self._space.smooth, step.tolist(), strict=True):
            if abs(move) > _SMALLEST_MOVE:
                moved[name] = self._space.value(
                    name, self._space.position(name, values[name]) + move
                )
        return moved

    def _after_constrained_step(
        self, model: _Quadratic, best: Candidate, strength: float
    ) -> Candidate:
        """Return the result of a step along the constraint, or else `best`.

        The margins' slopes are costly, so those of a setting nearby are tried first.
        """
        values = self._space.within(best.values)
        if self._measured is not None:
            where, slopes = self._measured
            if self._space.squared_distance(values, where) <= _SLOPES_HOLD_WITHIN**2:
                reached = self._after_trust_regions(model, slopes, best, strength)
                if reached is not best or where == values:
                    return reached
        slopes = self._slopes(self._constraint.screened_margins, values)
        self._measured = values, slopes
        return self._after_trust_regions(model, slopes, best, strength)

    def _after_trust_regions(
        self, model: _Quadratic, slopes: Floats, best: Candidate, strength: float
    ) -> Candidate:
        """Return the first step that succeeds, trying ever smaller trust regions; or else `best`."""
        values = self._space.within(best.values)
        for radius in _TRUST_RADII:
            planner = _Planner(model, self._constraint, slopes, self._range_limits(values, radius))
            margins = self._constraint.margins(values)
            for _ in range(_TRIES_FOR_EACH_RADIUS):
                step = planner.step(margins)
                if step is None:
                    break
                candidate = self.candidate(self._moved(values, step))
                if not candidate.regularised(strength) > best.regularised(strength):
                    break
                reached = self._constraint.margins(candidate.values)
                if self._constraint.violation(reached) == 0:
                    return candidate
                # A second-order correction: plan again, allowing for how far the slopes were wrong.
                margins = reached - slopes @ step
        return best

    def _after_axis_step(self, model: _Quadratic, best: Candidate, strength: float) -> Candidate:
        """Return the result of moving one parameter alone, trying the most promising first; or else `best`.

        Round default weights make many alignments tie. The margins jump there, so their slopes can mislead.
        """
        values = self._space.within(best.values)
        positions = self._positions(values)
        curvature = model.curvature.diagonal()
        moves = np.clip(model.gradient / curvature, -positions, 1 - positions)
        gains = model.gradient * moves - curvature * moves**2 / 2
        steps = np.diag(moves)
        for axis in np.argsort(-gains):
            if gains[axis] < _WORTH_ANOTHER_ROUND:
                break
            for share in _STEP_SHARES:
                candidate = self.candidate(self._moved(values, share * steps[axis]))
                is_better = candidate.regularised(strength) > best.regularised(strength)
                if is_better and self._constraint.allows(candidate.values):
                    return candidate
        return best

    def _quadratic(self, values: Values, strength: float) -> _Quadratic:
        """Return the Gauss-Newton model of the regularised correlation r.

        For unit vectors, |target - c·direction|² = 1 + c² - 2c·r, so least squares raises r.
        """
        direction = self._direction(values)
        jacobian = self._slopes(self._direction, values)
        target = self.agreement.target
        c = max(float(direction @ target), _LEAST_CORRELATION)
        from_start = self._positions(values) - self._positions(self._space.start)
        gradient = jacobian.T @ (target - c * direction) - 2 * strength * from_start
        curvature = c * jacobian.T @ jacobian + 2 * strength * np.eye(len(from_start))
        return _Quadratic(gradient, curvature)

    def _range_limits(self, values: Values, radius: float = 1.0) -> list[Limit]:
        """Return the limits that keep each parameter in its range, and within `radius` of its value."""
        positions = self._positions(values)
        limits = []
        for axis, position in zip(np.eye(len(positions)), positions.tolist(), strict=True):
            limits.append(Limit(axis, -min(position, radius)))
            limits.append(Limit(-axis, -min(1 - position, radius)))
        return limits

    def _slopes(self, function: Callable[[Values], Floats], values: Values) -> Floats:
        """Return the Jacobian of `function`, as (outputs, smooth parameters), by finite differences."""
        here = function(values)
        columns = []
        for name in self._space.smooth:
            position = self._space.position(name, values[name])
            probe = _PROBE if position + _PROBE <= 1 else -_PROBE
            there = function({**values, name: self._space.value(name, position + probe)})
            columns.append((there - here) / probe)
        return np.column_stack(columns)

    def _positions(self, values: Values) -> Floats:
        return np.array([self._space.position(name, values[name]) for name in self._space.smooth])

    def _direction(self, values: Values) -> Floats:
        return self.agreement.direction(self._rescorer.scores(values)[self.rows])
