import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.search import surrogate
from mttune.search.surrogate import UNSEEN, Observations, ResponseSurface, probe_axes


def observed(seed, trials, segments, score):
    generator = np.random.default_rng(seed)
    positions = np.vstack([np.zeros(3), generator.normal(0, 0.1, (trials - 1, 3))])
    translations = np.where(
        generator.random((trials, segments)) < 0.5, np.arange(trials)[:, None], UNSEEN
    )
    translations[:2] = [[0], [1]]
    return Observations(
        positions,
        translations,
        score(positions)[:, None] + generator.normal(size=translations.shape),
    )


@given(st.integers(0, 1000))
def test_the_surface_is_that_of_one_gaussian_process_over_every_observation(seed):
    seen = observed(seed, 7, 4, lambda positions: 5 * positions[:, 0])
    surface = ResponseSurface.fit(seen, 0.2 * np.eye(3))
    points, is_seen = seen.positions / 0.2, seen.translations != UNSEEN
    trials, segments = np.nonzero(is_seen)
    gains = np.where(is_seen, seen.gains, np.nan)
    values = (gains - np.nanmean(gains, axis=0))[is_seen] / np.nanvar(gains, axis=0).mean() ** 0.5
    apart = np.linalg.norm(points[trials, None] - points[trials], axis=2)
    own = (
        np.exp(-apart / surrogate._SEGMENT_LENGTH_SCALE)
        + surrogate._SEGMENT_NOISE_VARIANCE * (apart == 0)
        + surrogate._SEGMENT_CONSTANT_VARIANCE
    )
    shared = surrogate._prior_covariance(points, points, surface.signal_scale)
    whole = shared[np.ix_(trials, trials)] + own * (segments[:, None] == segments)
    means = shared[:, trials] @ np.linalg.solve(whole, values)
    variances = np.diag(shared - shared[:, trials] @ np.linalg.solve(whole, shared[trials]))
    assert surface.lower_confidence_bounds(points) == pytest.approx(
        means - surrogate._CONFIDENCE_STDS * variances**0.5, abs=1e-6
    )


def test_the_peak_of_a_noisy_bowl_is_found_within_bounds():
    peak, generator = np.array([0.08, -0.05, 0.0]), np.random.default_rng(0)
    seen = observed(0, 60, 200, lambda positions: -20 * ((positions - peak) ** 2).sum(axis=1))
    surface, centre, wide = ResponseSurface.fit(seen, 0.17 * np.eye(3)), np.zeros(3), np.ones(3)
    assert surface.best_near(centre, -wide, wide, generator) == pytest.approx(peak, abs=0.03)
    assert surface.best_near(centre, -wide, 0.02 * wide, generator)[0] == 0.02


def test_probes_are_short_along_a_parameter_that_changes_many_translations():
    generator = np.random.default_rng(0)
    positions = generator.normal(0, 0.08, (30, 2))
    translations = (
        np.floor(positions @ [[10.0], [1.0]] * np.ones(200) + generator.random(200)).astype(int)
        + 100
    )
    touchy, calm = np.linalg.norm(
        probe_axes(Observations(positions, translations, 0.0 * translations)), axis=1
    )
    assert 2 * touchy < calm
