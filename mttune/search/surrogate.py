"""A surrogate model of how each segment's score depends on a system's parameters.

It guides a black-box search in which most trials are probes: random moves from the best setting so
far, which decode only some of the segments. A setting is a position in the unit cube, relative to
that of the baseline, the system before tuning. The cube has an axis for each parameter, on which
its range has length 1. Two things are learned from the trials so far.

1. A distance between settings (`probe_axes`). Two settings are near if they often gave the same
   translation. It needs no references, so it is learned quickly, and it shows which parameters are
   sensitive and which cancel one another. Its unit is called a step.
2. A response surface (`ResponseSurface`). A segment's score is a quadratic that all segments
   share, plus a rough function that is specific to the segment. Both are Gaussian processes over
   that distance. Only the shared part will carry over to new text.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.support.arrays import Floats, Ints

UNSEEN = -1  # in `Observations.translations`: the trial did not decode this segment

# The standard deviation of a probe along one axis, as a share of a parameter's range.
_INITIAL_PROBE_STD = 0.08
_MIN_PROBE_STD = 0.01
_MAX_PROBE_STD = 0.25
# Two settings that are one step apart share exp(-_DECAY_PER_STEP) of their translations.
_DECAY_PER_STEP = 0.8

# Prior variances of the shared quadratic's terms, in units of the segment-specific variance.
_LINEAR_VARIANCE = 0.04
_INTERACTION_VARIANCE = 0.001
_ISOTROPIC_VARIANCE = 0.05
# Factors on the linear and interaction variances. The one with the highest likelihood is used.
_SIGNAL_SCALES = (1.0, 4.0, 16.0)

# The segment-specific process is an exponential kernel, plus white noise, plus a constant.
_SEGMENT_LENGTH_SCALE = 1.5  # steps
_SEGMENT_NOISE_VARIANCE = 0.01
_SEGMENT_CONSTANT_VARIANCE = 10.0

# The random search for the surface's peak. Its radius shrinks in each round.
_CONFIDENCE_STDS = 0.7  # standard deviations that are subtracted from a predicted gain
_TRUST_RADIUS = 1.5  # steps; the quadratic is not reliable further from its probes
_SEARCH_ROUNDS = 25
_SAMPLES_PER_ROUND = 60
_INITIAL_SEARCH_RADIUS = 0.3  # steps
_SEARCH_RADIUS_DECAY = 0.85


@dataclass(frozen=True, eq=False)
class Observations:
    """The settings of some trials, and each trial's result for each segment."""

    positions: Floats  # (trials, parameters), relative to the baseline's
    translations: Ints  # (trials, segments): an id for each distinct text, or UNSEEN
    gains: Floats  # (trials, segments): what that translation adds to the corpus score


def probe_axes(observations: Observations) -> Floats:
    """Return a square matrix that maps a vector in steps to a move in the unit cube.

    A step then changes about the same share of the translations, whatever its direction. Until two
    trials have decoded the same segment, all directions get the same initial length.
    """
    dimensions = observations.positions.shape[1]
    is_decoded = observations.translations != UNSEEN
    shared_counts = is_decoded.astype(float) @ is_decoded.T
    # The pairs of trials that decoded some of the same segments.
    first, second = np.nonzero(np.triu(shared_counts, 1))
    if not len(first):
        return np.asarray(np.eye(dimensions) * _INITIAL_PROBE_STD * dimensions**0.5)

    equal_counts = np.array(
        [
            ((observations.translations == trial_ids) & is_decoded).sum(axis=1)
            for trial_ids in observations.translations
        ]
    )
    equal = equal_counts[first, second]
    different = shared_counts[first, second] - equal
    offsets = observations.positions[first] - observations.positions[second]
    offsets = offsets / (_INITIAL_PROBE_STD * dimensions**0.5)
    scaling = _fit_scaling(offsets, equal, different)

    # Along each principal axis, the faster translations change, the shorter a probe is.
    squared_rates, directions = np.linalg.eigh(scaling @ scaling.T)
    rates = np.sqrt(np.maximum(squared_rates, 1e-12))
    stds = np.clip(_DECAY_PER_STEP * _INITIAL_PROBE_STD / rates, _MIN_PROBE_STD, _MAX_PROBE_STD)
    return np.asarray(directions * stds * dimensions**0.5)


def _fit_scaling(offsets: Floats, equal: Ints, different: Floats) -> Floats:
    """Fit a Mahalanobis distance by penalised maximum likelihood, and return its scaling matrix.

    Each row of `offsets` is the difference between two trials' positions. `equal` and `different`
    count the segments that those trials translated alike, and not alike. In the model, the
    probability of an equal translation is exp(-|offset @ scaling|).
    """
    from scipy.optimize import minimize

    dimensions = offsets.shape[1]

    def loss_and_gradient(flat_scaling: Floats) -> tuple[float, Floats]:
        """Return the negative log-likelihood plus a penalty on anisotropy, and its gradient."""
        scaling = flat_scaling.reshape(dimensions, dimensions)
        anisotropy = scaling - np.eye(dimensions) * np.trace(scaling) / dimensions
        scaled = offsets @ scaling
        distances = np.sqrt((scaled**2).sum(axis=1) + 1e-9)
        p_different = -np.expm1(-distances)
        loss = equal @ distances - different @ np.log(p_different) + (anisotropy**2).sum()
        pair_weights = (equal - different * (1 - p_different) / p_different) / distances
        gradient = (offsets.T * pair_weights) @ scaled + 2 * anisotropy
        return loss, gradient.ravel()

    initial = _DECAY_PER_STEP * np.eye(dimensions).ravel()
    result = minimize(
        loss_and_gradient, initial, jac=True, method="L-BFGS-B", options={"maxiter": 40}
    )
    return np.asarray(result.x.reshape(dimensions, dimensions))


@dataclass(frozen=True, eq=False)
class ResponseSurface:
    """The Gaussian-process posterior of the shared quadratic: the gain over the baseline.

    With `k` as the prior covariance between a new point and `points`, the posterior mean is
    `k @ weights`, and the variance is the prior's less `k @ precision @ k`.
    """

    axes: Floats  # from `probe_axes`
    points: Floats  # (trials, parameters): the trials' positions, in steps
    signal_scale: float  # one of _SIGNAL_SCALES
    weights: Floats  # (trials,)
    precision: Floats  # (trials, trials)

    @classmethod
    def fit(cls, observations: Observations, axes: Floats) -> Self:
        """Fit the surface, choosing its signal scale by marginal likelihood."""
        points = _to_steps(axes, observations.positions)
        information, information_vector = _information_form(observations, points)

        likelihoods = []
        surfaces = []
        for signal_scale in _SIGNAL_SCALES:
            prior = _prior_covariance(points, points, signal_scale)
            system = np.eye(len(points)) + information @ prior
            right_sides = np.column_stack([information_vector, information])
            solution = np.asarray(np.linalg.solve(system, right_sides), float)
            weights = solution[:, 0]
            precision = solution[:, 1:]
            # Twice the log marginal likelihood, up to a constant.
            log_determinant = np.linalg.slogdet(system).logabsdet
            likelihoods.append(information_vector @ prior @ weights - log_determinant)
            surfaces.append(cls(axes, points, signal_scale, weights, precision))
        return surfaces[likelihoods.index(max(likelihoods))]

    def lower_confidence_bounds(self, points: Floats) -> Floats:
        """Return the predicted gain at points in steps, less a multiple of its uncertainty."""
        covariances = _prior_covariance(points, self.points, self.signal_scale)
        prior_variances = np.diag(_prior_covariance(points, points, self.signal_scale))
        variances = prior_variances - ((covariances @ self.precision) * covariances).sum(axis=1)
        stds = np.sqrt(np.maximum(variances, 0))
        return np.asarray(covariances @ self.weights - _CONFIDENCE_STDS * stds)

    def best_near(
        self, centre: Floats, low: Floats, high: Floats, generator: np.random.Generator
    ) -> Floats:
        """Return the position with the highest lower confidence bound, found by random search.

        It lies between `low` and `high`, and within the trust radius of `centre`. Those three and
        the result are positions in the unit cube, relative to the baseline's, and not in steps.
        """
        best = centre
        radii = _INITIAL_SEARCH_RADIUS * _SEARCH_RADIUS_DECAY ** np.arange(_SEARCH_ROUNDS)
        for radius in radii:
            moves = radius * random_steps(self.axes, _SAMPLES_PER_ROUND, generator)
            positions = np.vstack([best, np.clip(best + moves, low, high)])
            bounds = self.lower_confidence_bounds(_to_steps(self.axes, positions))
            distances = np.linalg.norm(_to_steps(self.axes, positions - centre), axis=1)
            best = positions[np.where(distances <= _TRUST_RADIUS, bounds, -np.inf).argmax()]
        return best


def _information_form(observations: Observations, points: Floats) -> tuple[Floats, Floats]:
    """Return the information matrix and vector of the shared surface's values at the trials.

    Each segment's own process is marginalised out, so it acts as correlated noise on the trials
    that decoded the segment. Gains are centred for each segment, and divided by their pooled
    standard deviation. `points` are the trials' positions in steps. The matrix is (trials, trials),
    and the vector is (trials,).
    """
    trial_count, segment_count = observations.translations.shape
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    segment_covariance = (
        np.exp(-distances / _SEGMENT_LENGTH_SCALE)
        + _SEGMENT_NOISE_VARIANCE * np.eye(trial_count)
        + _SEGMENT_CONSTANT_VARIANCE
    )

    is_decoded = observations.translations != UNSEEN
    matrix = np.zeros((trial_count, trial_count))
    vector = np.zeros(trial_count)
    mean_variance = 0.0
    for segment in range(segment_count):
        trials = np.flatnonzero(is_decoded[:, segment])
        if len(trials) < 2:
            continue
        gains = observations.gains[trials, segment]
        block = np.ix_(trials, trials)
        inverse = np.linalg.inv(segment_covariance[block])
        matrix[block] += inverse
        vector[trials] += inverse @ (gains - gains.mean())
        mean_variance += gains.var() / segment_count
    vector /= mean_variance**0.5 or 1.0
    return matrix, vector


def random_steps(axes: Floats, count: int, generator: np.random.Generator) -> Floats:
    """Return Gaussian moves in the unit cube, as (count, parameters), each about one step long.

    `axes` comes from `probe_axes`.
    """
    dimensions = len(axes)
    return np.asarray(generator.normal(size=(count, dimensions)) @ axes.T / dimensions**0.5)


def _to_steps(axes: Floats, moves: Floats) -> Floats:
    """Convert moves in the unit cube, one to a row, to vectors in steps, by `probe_axes`'s axes."""
    return np.asarray(np.linalg.solve(axes, moves.T).T, float)


def _prior_covariance(first: Floats, second: Floats, signal_scale: float) -> Floats:
    """Return the shared surface's prior covariance between two sets of points in steps.

    The kernel has linear, interaction and isotropic quadratic terms, and is 0 at the baseline.
    """
    products = first @ second.T
    squared_norms = np.outer((first**2).sum(axis=1), (second**2).sum(axis=1))
    signal = _LINEAR_VARIANCE * products + _INTERACTION_VARIANCE * products**2
    return np.asarray(signal_scale * signal + _ISOTROPIC_VARIANCE * squared_norms)
