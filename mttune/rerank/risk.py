"""Minimum risk training of n-best weights (Su, Wu and Chang 1992; Smith and Eisner 2006).

    maximise   score(Σ_segments Σ_candidates p · statistics) / scale  −  strength · stepᵀ · A · step
    where      p ∝ exp(the baseline's model score  +  step · features)

The score is the metric's, signed so that higher is better. A step is a change from the baseline's
weights, in those weights that are free to be tuned. Features, model scores and the metric are each
divided by their spread, which is their standard deviation within an n-best list. So one grid of
regularisation strengths serves every decoder and metric.

A trial's setting has two keys. "pull" is the strength. "on" says what is regularised: the
"weights", where A is the identity; or the candidates' "scores", where A is mostly the features'
correlation matrix, which lets features that cancel each other move together.

The baseline is the weights before tuning. The problem's pool has a row for each candidate in each
segment's n-best list, and `segments` are the indices of the lists to use. `problem.free` has the
indices of the free weights, and `problem.low` and `problem.high` bound every weight. Totals are the
metric's sufficient statistics, summed over the segments.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from mttune.params import Param
from mttune.rerank.problem import Optimiser, RerankProblem
from mttune.support.arrays import Floats, Ints, gather_rows

# The regularisation strengths to try, by what is regularised.
STRENGTHS = {"weights": (1.0, 0.3, 0.1, 0.03, 0.01, 0.003), "scores": (0.1, 0.03, 0.01, 0.003)}
BASELINE_STRENGTH = 1e6  # this strength means the baseline's weights, with no optimisation
_ANCHORED_STRENGTHS = (100.0, 1.0, 0.3)  # for `AnchoredRisk`

_CORRELATION_SHARE = 0.9  # of the correlations in A, when scores are regularised; the rest is I
_SCORE_CURVATURE = 0.03  # a guess at the score's own curvature, which only speeds up convergence

# When L-BFGS stops. Without preconditioning, the tolerance is times the root of the strength.
_MAX_ITERATIONS = 60
_GRADIENT_TOLERANCE = 0.002
_PRECONDITIONED_GRADIENT_TOLERANCE = 0.004


class MinimumRisk(Optimiser):
    """The `risk` optimiser. Each trial is one regularisation, scored by cross-validation."""

    cross_validated = True

    def __init__(self, problem: RerankProblem, seed: int) -> None:
        super().__init__(problem, seed)
        self._softmax = problem.softmax
        self._weight_per_step = problem.score_spread / problem.feature_spread[problem.free]
        # The formula's scale: the spread of the candidates' gains, times the number of segments.
        gain_spread = float(problem.spread(_linearised_gains(problem)))
        self._score_scale = len(problem.pool) * gain_spread or 1.0
        # The result of `expected_score` at the baseline, by the bytes of its segments.
        self._baseline_cache: dict[bytes, tuple[float, Floats]] = {}

    def space(self) -> dict[str, Param]:
        """Return the two options of a setting. Their defaults give the baseline's weights."""
        weakest = min(STRENGTHS["weights"])
        strength = Param(
            BASELINE_STRENGTH, "regularisation", float, weakest, BASELINE_STRENGTH, log=True
        )
        target = Param("weights", "what is regularised", str, choices=tuple(STRENGTHS))
        return {"pull": strength, "on": target}

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        """Return every regularisation to try. This method has no restarts.

        Those on the scores need the features' correlations, which are None for one free feature
        or for very many.
        """
        targets = ["weights"] if self.problem.correlations is None else list(STRENGTHS)
        settings = []
        for target in targets:
            settings += [{"pull": strength, "on": target} for strength in STRENGTHS[target]]
        return settings

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Return the weights that maximise the regularised expected score, found by L-BFGS-B."""
        problem = self.problem
        strength = setting["pull"]
        if strength >= BASELINE_STRENGTH or not len(problem.free):
            return problem.baseline_weights

        low = (problem.low - problem.baseline_weights)[problem.free] / self._weight_per_step
        high = (problem.high - problem.baseline_weights)[problem.free] / self._weight_per_step
        correlations = problem.correlations
        share = _CORRELATION_SHARE if setting["on"] == "scores" else 0.0

        # L-BFGS converges faster after preconditioning, but bounds hold only on the original axes.
        preconditioner = None
        tolerance = _GRADIENT_TOLERANCE * strength**0.5
        if correlations is not None and np.isinf([low, high]).all():
            preconditioner = _preconditioner(correlations, strength, share)
            tolerance = _PRECONDITIONED_GRADIENT_TOLERANCE

        def step_of(point: Floats) -> Floats:
            """Return the step for a point in the coordinates that L-BFGS works in."""
            return point if preconditioner is None else preconditioner @ point

        def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
            """Return the penalty less the expected score, and its gradient by L-BFGS's point."""
            step = step_of(point)
            if step.any():
                score, score_gradient = self.expected_score(step, segments)
            else:
                score, score_gradient = self._expected_score_at_baseline(segments)

            a_times_step = step
            if correlations is not None:
                a_times_step = share * correlations @ step + (1 - share) * step
            loss = strength * (step @ a_times_step) - score
            gradient = 2 * strength * a_times_step - score_gradient
            if preconditioner is not None:
                gradient = gradient @ preconditioner
            return loss, gradient

        options: Any = {"maxiter": _MAX_ITERATIONS, "gtol": tolerance, "ftol": 0.0}
        result = minimize(
            loss_and_gradient,
            np.zeros(len(problem.free)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(low, high),
            options=options,
        )
        return np.clip(self._weights_after(step_of(result.x)), problem.low, problem.high)

    def expected_score(self, step: Floats, segments: Ints) -> tuple[float, Floats]:
        """Return the scaled score of the expected statistics after a step, and its gradient."""
        problem = self.problem
        # The softmax's inverse temperature.
        sharpness = 1 / problem.score_spread
        weights = self._weights_after(step)
        expected, probabilities = self._softmax.expected(weights, sharpness, segments)

        # Scale the totals up to the whole pool, so that a strength means the same on a fold.
        to_whole_pool = len(problem.pool) / len(segments)
        totals = to_whole_pool * expected.sum(axis=0)
        score, by_totals = problem.signed_score_and_gradient(totals)

        # The chain rule, from the totals to the weights to the step.
        by_weights = sharpness * self._softmax.gradient(probabilities, by_totals, segments)
        by_step = to_whole_pool * by_weights[problem.free] * self._weight_per_step
        return score / self._score_scale, by_step / self._score_scale

    def _expected_score_at_baseline(self, segments: Ints) -> tuple[float, Floats]:
        """Return `expected_score` for a step of 0. It is cached, since every fit begins there."""
        key = segments.tobytes()
        if key not in self._baseline_cache:
            no_step = np.zeros(len(self.problem.free))
            self._baseline_cache[key] = self.expected_score(no_step, segments)
        return self._baseline_cache[key]

    def _weights_after(self, step: Floats) -> Floats:
        """Return all the weights, after a standardised step in the free ones from the baseline."""
        weights = self.problem.baseline_weights.copy()
        weights[self.problem.free] += step * self._weight_per_step
        return weights


def _linearised_gains(problem: RerankProblem) -> Floats:
    """Return what each candidate adds to the corpus score, compared with its list's mean.

    The metric is linearised around the totals of the baseline's output.
    """
    baseline_totals = problem.statistics[problem.baseline_rows].sum(axis=0)
    _, gradient = problem.signed_score_and_gradient(baseline_totals)
    return problem.centre(problem.statistics @ gradient)


def _preconditioner(correlations: Floats, strength: float, share: float) -> Floats:
    """Return a matrix that maps to steps from coordinates in which the loss is nearly isotropic.

    `share` is the share of the features' correlation matrix in A.
    """
    variances, axes = np.linalg.eigh(correlations)
    penalty_curvatures = 2 * strength * (share * variances + 1 - share)
    return np.asarray(axes / np.sqrt(penalty_curvatures + _SCORE_CURVATURE * variances))


class AnchoredRisk(MinimumRisk):
    """Minimum risk that is regularised toward a ridge regression, and not toward the baseline.

    It is for a pool that has no decoder's weights to start from. The regression learns from every
    candidate's score, and minimum risk only from the likely winners'. With a few hundred segments,
    the regression is the steadier of the two.
    """

    def __init__(
        self, problem: RerankProblem, seed: int, ridge_penalties: Floats, segment_weights: Floats
    ) -> None:
        """Prepare the regression's targets.

        ridge_penalties: for each feature, in segments' worth of evidence that its weight is 0.
        segment_weights: each segment's weight in the regression, such as its length.
        """
        super().__init__(problem, seed)
        self._ridge_penalties = ridge_penalties[problem.free]
        self._row_weights = (segment_weights / segment_weights.mean())[problem.pool.segments]
        self._targets = _linearised_gains(problem) / self._row_weights

    def grid(self, restarts: int) -> list[dict[str, Any]]:
        """Return the strengths to try, all of which regularise the weights."""
        return [{"pull": strength, "on": "weights"} for strength in _ANCHORED_STRENGTHS]

    def validation_statistics(self, weights: Floats, segments: Ints) -> Floats:
        """Return the statistics of each list's single winner, without smoothing.

        The baseline has one clear favourite in each list, so smoothing would handicap only the
        other weights.
        """
        return self.problem.statistics[self.problem.pool.choose(weights)[segments]]

    def fit(self, setting: Mapping[str, Any], segments: Ints) -> Floats:
        """Fit the regression, and run minimum risk training with its weights as the baseline."""
        if setting["pull"] >= BASELINE_STRENGTH or not len(self.problem.free):
            return self.problem.baseline_weights
        anchored = replace(self.problem, baseline_weights=self._ridge_regression(segments))
        weights = MinimumRisk(anchored, self.seed).fit(setting, segments)
        # Rescale, so that the regression's model scores would have a spread of 1.
        return weights / anchored.score_spread

    def _ridge_regression(self, segments: Ints) -> Floats:
        """Return weights from a weighted ridge regression of candidates' gains on their features.

        It uses the candidates of `segments`. A weight that is not free is 0.
        """
        problem = self.problem
        rows, _ = gather_rows(problem.pool.starts, segments)
        features = problem.standardised[rows]  # the free ones, centred and divided by their spread
        weighted_features = features.T * self._row_weights[rows]
        # The penalties are in segments, so they are multiplied by the rows in a segment.
        ridge = np.diag(self._ridge_penalties * len(rows) / len(segments))
        coefficients = np.linalg.solve(
            weighted_features @ features + ridge, weighted_features @ self._targets[rows]
        )

        weights = np.zeros(len(problem.baseline_weights))
        weights[problem.free] = coefficients / problem.feature_spread[problem.free]
        return weights
