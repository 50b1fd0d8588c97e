"""Refines a setting of a metric's parameters by local steps, subject to a constraint.

A setting is a value for each searched parameter, and a row is one rated translation. The objective
is the metric's agreement with the rows' human scores, less `strength` times the setting's squared
distance from the initial one. Distances and steps are in unit positions, in which each parameter's
range runs from 0 to 1. Initial values may lie outside the ranges, so a step starts from the clipped
setting.

Discrete parameters move by coordinate search, and continuous ones by Gauss-Newton steps. A step
that violates the constraint is planned again within a trust region, as in sequential quadratic
programming.

The constraint is on pairs of a real translation and a perturbed copy. A pair's margin is how much
better the real one scores, and the pair is won if that is positive. Enough of the margins must stay
positive and large. An `Inequality` on a step means `coefficients @ step >= lower_bound`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from mttune.fitting.constraint import Inequality, PerturbationConstraint
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.space import FitSpace
from mttune.params import Values
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Bools, Floats

# As a share of a range. It is wide enough to step over the kinks of a metric's minima and maxima.
_FINITE_DIFFERENCE = 0.02
_LINE_SEARCH_SHARES = (1.0, 0.4, 0.15)  # of a planned step, which are tried in turn
_MIN_MOVE = 1e-4  # as a share of a range; a parameter that would move less stays as it is
# The curvature assumes at least this correlation, so that a poor setting does not take huge steps.
_MIN_CORRELATION = 0.1

_MAX_ROUNDS = 6
# A round must gain this much in the objective for another to follow.
_MIN_GAIN = 0.003
_MIN_CONSTRAINED_GAIN = 0.0005  # steps along the constraint are shorter

# Steps along the constraint.
_TRUST_RADII = (0.4, 0.1, 0.025)  # how far each parameter may move, as a share of its range
_TRIES_PER_RADIUS = 5
_MAX_CUTTING_PLANE_ROUNDS = 20  # in one try
_JACOBIAN_REUSE_DISTANCE = 0.2  # the margins' Jacobian is first reused from this far away
_INFEASIBLE_RESIDUAL = 1e-6  # a smaller least-distance residual means that no step is feasible


@dataclass(frozen=True)
class ScoredSetting:
    """Parameter values, with the two terms of their objective."""

    values: Values
    agreement: float  # -inf where it is undefined
    squared_distance: float  # from the initial values

    def objective(self, strength: float) -> float:
        """Return the agreement, less the regularisation penalty at this strength."""
        return self.agreement - strength * self.squared_distance

    def beats(self, other: "ScoredSetting", strength: float) -> bool:
        """Return whether this setting's objective is strictly higher than another's."""
        return self.objective(strength) > other.objective(strength)


@dataclass(frozen=True, eq=False)
class _QuadraticModel:
    """A step's predicted gain in the objective: `gradient @ step - step @ curvature @ step / 2`."""

    gradient: Floats
    curvature: Floats  # positive definite

    @cached_property
    def whitening(self) -> Floats:
        """The matrix that maps to steps from coordinates in which the curvature is the identity."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.curvature)).T)

    def best_step(self, inequalities: list[Inequality]) -> Floats | None:
        """Return the best step that satisfies the inequalities, or None if there is none.

        In whitened coordinates, that is the feasible point nearest to the unconstrained optimum.
        Non-negative least squares finds it (least-distance programming; Lawson and Hanson 1974).
        """
        optimum = np.linalg.solve(self.curvature, self.gradient)
        coefficients = np.array([inequality.coefficients for inequality in inequalities])
        lower_bounds = np.array([inequality.lower_bound for inequality in inequalities])
        shortfalls = lower_bounds - coefficients @ optimum

        # Solve the dual problem, which has one multiplier for each inequality.
        matrix = np.vstack([(coefficients @ self.whitening).T, shortfalls])
        target = np.append(np.zeros(len(optimum)), 1.0)
        try:
            multipliers, residual_norm = nnls(matrix, target)
        except RuntimeError:  # it did not converge
            return None
        if residual_norm < _INFEASIBLE_RESIDUAL:
            return None

        # The dual's residual gives the move from the optimum, in whitened coordinates.
        residual = matrix @ multipliers - target
        return np.asarray(optimum - self.whitening @ residual[:-1] / residual[-1])


class _CuttingPlanePlanner:
    """Plans a step that meets the constraint, on a linear model of the margins.

    `jacobian` is the margins', as (pairs, continuous parameters). `bounds` keep the step within the
    ranges and the trust region.
    """

    def __init__(
        self,
        model: _QuadraticModel,
        constraint: PerturbationConstraint,
        jacobian: Floats,
        bounds: list[Inequality],
    ) -> None:
        self._model = model
        self._constraint = constraint
        self._jacobian = jacobian
        self._bounds = bounds
        # How far each margin can be raised for a given loss in the model's gain.
        self._sensitivities = np.linalg.norm(jacobian @ model.whitening, axis=1)
        self._required_pairs: list[int] = []  # whose margins must be positive after the step

    def plan_step(self, margins: Floats) -> Floats | None:
        """Return the best step from a setting with these margins, or None if no step is feasible.

        While the step is predicted to violate the constraint, more pairs are required to be won,
        and it is planned again. Those pairs stay required in later calls. If the requirements come
        to conflict, the last feasible step is returned.
        """
        constraint = self._constraint
        jacobian = self._jacobian
        inequalities = self._bounds + constraint.mean_margin_inequalities(margins, jacobian)
        inequalities += constraint.pair_inequalities(margins, jacobian, self._required_pairs)
        step = None
        for _ in range(_MAX_CUTTING_PLANE_ROUNDS):
            next_step = self._model.best_step(inequalities)
            if next_step is None:
                break
            step = next_step
            predicted_margins = margins + jacobian @ step
            pairs = constraint.pairs_to_win_back(predicted_margins, self._sensitivities)
            if not pairs:
                break
            self._required_pairs += pairs
            inequalities += constraint.pair_inequalities(margins, jacobian, pairs)
        return step


class LocalSearch:
    """Scores and refines settings by their agreement on some of the rated rows.

    Each `_try_...` method returns a better setting, or else the same `best` object.
    """

    def __init__(
        self,
        rescorer: Rescorer,
        space: FitSpace,
        constraint: PerturbationConstraint,
        rows: Bools,
        agreement: Agreement,
    ) -> None:
        """Restrict `agreement`, which is over all the rated rows, to those that `rows` marks."""
        self._rescorer = rescorer
        self._space = space
        self._constraint = constraint
        self.rows = rows
        self.agreement = agreement.of_rows(rows)
        # The latest setting at which the margins' Jacobian was computed, and that Jacobian.
        self._last_jacobian: tuple[Values, Floats] | None = None

    def score(self, values: Values, row_scores: Floats | None = None) -> ScoredSetting:
        """Measure a setting. `row_scores` are its scores of all the rated rows, if known."""
        if row_scores is None:
            row_scores = self._rescorer.scores(values)
        agreement = self.agreement(row_scores[self.rows])
        if np.isnan(agreement):
            agreement = -np.inf
        return ScoredSetting(values, agreement, self._space.squared_distance(values))

    def refine(self, best: ScoredSetting, strength: float) -> ScoredSetting:
        """Take steps from `best` for as long as they raise the objective by enough."""
        for _ in range(_MAX_ROUNDS):
            objective_before = best.objective(strength)
            min_gain = _MIN_GAIN
            best = self._try_discrete_steps(best, strength)

            if self._space.continuous:
                model = self._gauss_newton_model(self._space.clip(best.values), strength)
                unconstrained = self._try_unconstrained_step(model, best, strength)
                if unconstrained is best or self._constraint.allows(unconstrained.values):
                    best = unconstrained
                else:
                    best = self._try_constrained_step(model, best, strength)
                    if best.squared_distance == 0:  # still at the initial setting
                        best = self._try_coordinate_step(model, best, strength)
                    min_gain = _MIN_CONSTRAINED_GAIN

            has_gained_enough = best.objective(strength) > objective_before + min_gain
            if not has_gained_enough:
                break
        return best

    def _try_discrete_steps(self, best: ScoredSetting, strength: float) -> ScoredSetting:
        """Move each discrete parameter in turn to its best neighbouring value that is feasible."""
        for name in self._space.discrete:
            values = self._space.clip(best.values)
            for neighbour in self._space.neighbours(name, values[name]):
                tried = self.score(values | {name: neighbour})
                if tried.beats(best, strength) and self._constraint.allows(tried.values):
                    best = tried
        return best

    def _try_unconstrained_step(
        self, model: _QuadraticModel, best: ScoredSetting, strength: float
    ) -> ScoredSetting:
        """Take a backtracking Gauss-Newton step within the ranges, ignoring the constraint."""
        values = self._space.clip(best.values)
        step = model.best_step(self._bound_inequalities(values))
        if step is None:
            return best
        for share in _LINE_SEARCH_SHARES:
            tried = self.score(self._apply_step(values, share * step))
            if tried.beats(best, strength):
                return tried
        return best

    def _try_constrained_step(
        self, model: _QuadraticModel, best: ScoredSetting, strength: float
    ) -> ScoredSetting:
        """Take a step that meets the constraint.

        The margins' Jacobian is costly, so that of a nearby setting is tried first.
        """
        values = self._space.clip(best.values)
        if self._last_jacobian is not None:
            measured_at, jacobian = self._last_jacobian
            if self._space.squared_distance(values, measured_at) <= _JACOBIAN_REUSE_DISTANCE**2:
                result = self._try_trust_regions(model, jacobian, best, strength)
                if result is not best or measured_at == values:
                    return result

        # The estimate rescores only a small set of the pairs, so the others get derivatives of 0.
        jacobian = self._jacobian(self._constraint.estimated_margins, values)
        self._last_jacobian = (values, jacobian)
        return self._try_trust_regions(model, jacobian, best, strength)

    def _try_trust_regions(
        self, model: _QuadraticModel, jacobian: Floats, best: ScoredSetting, strength: float
    ) -> ScoredSetting:
        """Plan steps in ever smaller trust regions, and take the first that gains and is feasible.

        `jacobian` is that of the margins.
        """
        values = self._space.clip(best.values)
        for radius in _TRUST_RADII:
            bounds = self._bound_inequalities(values, radius)
            planner = _CuttingPlanePlanner(model, self._constraint, jacobian, bounds)
            margins = self._constraint.margins(values)
            for _ in range(_TRIES_PER_RADIUS):
                step = planner.plan_step(margins)
                if step is None:
                    break
                tried = self.score(self._apply_step(values, step))
                if not tried.beats(best, strength):
                    break
                margins_after = self._constraint.margins(tried.values)
                if self._constraint.violation(margins_after) == 0:
                    return tried
                # A second-order correction: shift the linear model so that it is exact for this
                # step, and plan again.
                margins = margins_after - jacobian @ step
        return best

    def _try_coordinate_step(
        self, model: _QuadraticModel, best: ScoredSetting, strength: float
    ) -> ScoredSetting:
        """Move one continuous parameter alone, trying them in order of predicted gain.

        Round default weights make many alignments tie. The margins jump there, so their Jacobian
        can mislead a step in all the parameters.
        """
        values = self._space.clip(best.values)
        positions = self._positions(values)
        curvatures = model.curvature.diagonal()
        moves = np.clip(model.gradient / curvatures, -positions, 1 - positions)
        predicted_gains = model.gradient * moves - curvatures * moves**2 / 2
        steps = np.diag(moves)
        for axis in np.argsort(-predicted_gains):
            if predicted_gains[axis] < _MIN_GAIN:
                break
            for share in _LINE_SEARCH_SHARES:
                tried = self.score(self._apply_step(values, share * steps[axis]))
                if tried.beats(best, strength) and self._constraint.allows(tried.values):
                    return tried
        return best

    def _apply_step(self, values: Values, step: Floats) -> Values:
        """Return a setting with its continuous parameters moved by a step in unit positions."""
        moved = dict(values)
        for name, move in zip(self._space.continuous, step.tolist(), strict=True):
            if abs(move) > _MIN_MOVE:
                position = self._space.position(name, values[name]) + move
                moved[name] = self._space.value_at(name, position)
        return moved

    def _gauss_newton_model(self, values: Values, strength: float) -> _QuadraticModel:
        """Return the Gauss-Newton model of the objective around a setting.

        Agreement is modelled as the correlation r = human · metric of normalised scores. For unit
        vectors, |human - c·metric|² = 1 + c² - 2c·r, so least squares raises r. The constant c is
        the present correlation.
        """
        metric = self._normalised_scores(values)
        jacobian = self._jacobian(self._normalised_scores, values)
        human = self.agreement.normalised_human
        c = max(float(metric @ human), _MIN_CORRELATION)
        from_initial = self._positions(values) - self._positions(self._space.initial)
        gradient = jacobian.T @ (human - c * metric) - 2 * strength * from_initial
        curvature = c * jacobian.T @ jacobian + 2 * strength * np.eye(len(from_initial))
        return _QuadraticModel(gradient, curvature)

    def _bound_inequalities(self, values: Values, radius: float = 1.0) -> list[Inequality]:
        """Return the bounds on a step that keep each parameter in range, and within `radius`."""
        positions = self._positions(values)
        inequalities = []
        for axis, position in zip(np.eye(len(positions)), positions.tolist(), strict=True):
            room_below = min(position, radius)
            room_above = min(1 - position, radius)
            inequalities.append(Inequality(axis, -room_below))
            inequalities.append(Inequality(-axis, -room_above))
        return inequalities

    def _jacobian(self, function: Callable[[Values], Floats], values: Values) -> Floats:
        """Return the Jacobian of `function` by finite differences: (outputs, continuous params)."""
        outputs = function(values)
        columns = []
        for name in self._space.continuous:
            position = self._space.position(name, values[name])
            # Step backwards at the top of the range.
            move = _FINITE_DIFFERENCE if position + _FINITE_DIFFERENCE <= 1 else -_FINITE_DIFFERENCE
            moved_outputs = function({**values, name: self._space.value_at(name, position + move)})
            columns.append((moved_outputs - outputs) / move)
        return np.column_stack(columns)

    def _positions(self, values: Values) -> Floats:
        """Return the unit positions of a setting's continuous parameters."""
        space = self._space
        return np.array([space.position(name, values[name]) for name in space.continuous])

    def _normalised_scores(self, values: Values) -> Floats:
        """Return a setting's scores of this search's rows, centred and scaled to a unit vector."""
        # Rows that are compared only within a group, such as a segment, are centred within it.
        return self.agreement.normalised(self._rescorer.scores(values)[self.rows])
