"""A model of how each segment's score follows a system's parameters, for a search that decodes only slices.

Settings are positions in the unit cube. Two things are learned from the trials so far.

A distance: two settings are near if they often gave the same translation. It needs no references, so it is
learned quickly, and it shows which parameters are touchy and which cancel one another.

A surface: a segment's score is a quadratic that all segments share, plus a rough function of its own.
Both are Gaussian processes over that distance. Only the shared part will carry over to new text.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.support.arrays import Floats, Ints

UNSEEN = -1

# Standard deviations of a probe along one axis, as shares of a range.
_FIRST_SPREAD, _LEAST_SPREAD, _MOST_SPREAD = 0.08, 0.01, 0.25
# From here on, lengths are in steps. Two settings a step apart share exp(-0.8) of their translations.
_STEP = 0.8
_LONGEST_MOVE = 1.5
# Prior variances of the shared surface, in units of a segment's own: its slope, its twist and its fall all around.
_SLOPE, _TWIST, _FALL = 0.04, 0.001, 0.05
_STRENGTHS = (1.0, 4.0, 16.0)  # factors on the first two, of which the likeliest is taken
_OWN_REACH, _OWN_NOISE, _OWN_LEVEL = 1.5, 0.01, 10.0
_CAUTION = 0.7  # standard errors that are taken off a predicted gain


@dataclass(frozen=True, eq=False)
class Observations:
    """What some trials gave. Positions are relative to the start's."""

    positions: Floats  # (trials, parameters)
    translations: Ints  # (trials, segments): equal numbers for equal text, and UNSEEN where it was not decoded
    gains: Floats  # (trials, segments): what that translation adds to the corpus score


def probe_axes(seen: Observations) -> Floats:
    """A matrix that turns steps into moves, such that a step in any direction changes about as many translations."""
    size = seen.positions.shape[1]
    is_seen = seen.translations != UNSEEN
    in_both = is_seen.astype(float) @ is_seen.T
    first, second = np.nonzero(np.triu(in_both, 1))
    if not len(first):
        return np.asarray(np.eye(size) * _FIRST_SPREAD * size**0.5)
    alike = np.array(
        [((seen.translations == row) & is_seen).sum(axis=1) for row in seen.translations]
    )[first, second]
    unlike = in_both[first, second] - alike
    gaps = (seen.positions[first] - seen.positions[second]) / (_FIRST_SPREAD * size**0.5)

    def loss(flat: Floats) -> tuple[float, Floats]:
        """The chance of the same translation is exp(-distance). A penalty keeps the directions alike."""
        scaling = flat.reshape(size, size)
        scaled, uneven = gaps @ scaling, scaling - np.eye(size) * np.trace(scaling) / size
        distances = np.sqrt((scaled**2).sum(axis=1) + 1e-9)
        differing = -np.expm1(-distances)
        slopes = (alike - unlike * (1 - differing) / differing) / distances
        value = alike @ distances - unlike @ np.log(differing) + (uneven**2).sum()
        return value, ((gaps.T * slopes) @ scaled + 2 * uneven).ravel()

    from scipy.optimize import minimize

    found = minimize(
        loss, _STEP * np.eye(size).ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 40}
    )
    scaling = found.x.reshape(size, size)
    rates, directions = np.linalg.eigh(scaling @ scaling.T)
    spreads = np.clip(
        _STEP * _FIRST_SPREAD / np.sqrt(np.maximum(rates, 1e-12)), _LEAST_SPREAD, _MOST_SPREAD
    )
    return np.asarray(directions * spreads * size**0.5)


@dataclass(frozen=True, eq=False)
class Surface:
    """The shared surface, as a gain over the start."""

    axes: Floats
    points: Floats  # of the trials, in steps
    strength: float
    weights: Floats
    precision: Floats

    @classmethod
    def fitted(cls, seen: Observations, axes: Floats) -> Self:
        points = _in_steps(axes, seen.positions)
        count, is_seen = len(points), seen.translations != UNSEEN
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        own = np.exp(-distances / _OWN_REACH) + _OWN_NOISE * np.eye(count) + _OWN_LEVEL
        # Each segment's own function is integrated out, which leaves what it says about the shared one.
        information, evidence, variance = np.zeros((count, count)), np.zeros(count), 0.0
        for trials, gains in zip(map(np.flatnonzero, is_seen.T), seen.gains.T, strict=True):
            if len(trials) > 1:
                inverse = np.linalg.inv(own[np.ix_(trials, trials)])
                information[np.ix_(trials, trials)] += inverse
                evidence[trials] += inverse @ (gains[trials] - gains[trials].mean())
                variance += gains[trials].var() / is_seen.shape[1]
        evidence /= variance**0.5 or 1.0
        surfaces = []
        for strength in _STRENGTHS:
            prior = _covariance(points, points, strength)
            system = np.eye(count) + information @ prior
            solved = np.asarray(
                np.linalg.solve(system, np.column_stack([evidence, information])), float
            )
            likelihood = evidence @ prior @ solved[:, 0] - np.linalg.slogdet(system)[1]
            surfaces.append((likelihood, cls(axes, points, strength, solved[:, 0], solved[:, 1:])))
        return max(surfaces, key=lambda each: each[0])[1]

    def cautious_gains(self, points: Floats) -> Floats:
        between = _covariance(points, self.points, self.strength)
        before = np.diag(_covariance(points, points, self.strength))
        variances = before - ((between @ self.precision) * between).sum(axis=1)
        return np.asarray(between @ self.weights - _CAUTION * np.sqrt(np.maximum(variances, 0)))

    def best_near(
        self, centre: Floats, low: Floats, high: Floats, generator: np.random.Generator
    ) -> Floats:
        """The most promising position within bounds. A quadratic is not to be trusted far from its probes."""
        best = centre
        for length in 0.3 * 0.85 ** np.arange(25):
            tried = np.vstack(
                [best, np.clip(best + length * random_steps(self.axes, 60, generator), low, high)]
            )
            points, moves = (_in_steps(self.axes, each) for each in (tried, tried - centre))
            is_near = np.linalg.norm(moves, axis=1) <= _LONGEST_MOVE
            best = tried[np.where(is_near, self.cautious_gains(points), -np.inf).argmax()]
        return best


def random_steps(axes: Floats, count: int, generator: np.random.Generator) -> Floats:
    """Moves of about one step."""
    return np.asarray(generator.normal(size=(count, len(axes))) @ axes.T / len(axes) ** 0.5)


def _in_steps(axes: Floats, moves: Floats) -> Floats:
    return np.asarray(np.linalg.solve(axes, moves.T).T, float)


def _covariance(first: Floats, second: Floats, strength: float) -> Floats:
    products = first @ second.T
    lengths = np.outer((first**2).sum(axis=1), (second**2).sum(axis=1))
    return np.asarray(strength * (_SLOPE * products + _TWIST * products**2) + _FALL * lengths)
