import numpy as np
import pytest

from mttune.validation.non_inferiority import LeastExpense
from mttune.validation.units import Units

SEGMENTS = 200


class MeanScore:
    sign = 1.0

    def score(self, totals):
        return totals[..., 0] / totals[..., 1]

    signed_score = segment_scores = score


def choose(scores, expenses, margin, noise=0.0):
    statistics = np.stack([np.array(scores), np.ones_like(scores)], axis=-1)
    distances = np.minimum(np.arange(len(scores)), 1.0)
    rule = LeastExpense(np.array(expenses), margin, noise, seed=0)
    folds = np.arange(SEGMENTS) % 5
    return rule.choose(MeanScore(), statistics, distances, folds, Units.each_row(SEGMENTS))


@pytest.mark.slow
def test_a_trial_just_beyond_the_margin_is_seldom_chosen_and_an_equal_one_mostly():
    generator = np.random.default_rng(0)
    chosen = {0.0: 0, 0.3: 0}
    for loss in chosen:
        for _ in range(200):
            scores = [np.zeros(SEGMENTS), generator.normal(-loss, 1, SEGMENTS)]
            chosen[loss] += choose(scores, [2, 1], margin=0.3)
    assert chosen[0.3] <= 10
    assert chosen[0.0] >= 190


def test_a_noisy_trial_is_not_shown_to_be_within_the_margin():
    noise = np.tile([5.0, -5.0], SEGMENTS // 2)  # its mean is 0
    assert choose([np.zeros(SEGMENTS), noise], [2, 1], margin=0.1) == 0
    assert choose([np.zeros(SEGMENTS), noise], [2, 1], margin=1.0) == 1


def test_a_small_loss_on_two_segments_is_within_the_margin():
    nearly_equal = np.zeros(SEGMENTS)
    nearly_equal[[3, 150]] = -1  # a loss of 0.01
    assert choose([np.zeros(SEGMENTS), nearly_equal], [2, 1], margin=0.04) == 1


def test_expenses_within_the_noise_tie_and_the_score_decides():
    scores = [np.full(SEGMENTS, score) for score in (1.0, 0.99, 0.98)]
    assert choose(scores, [2, 1.02, 1.0], margin=0.1, noise=0.05) == 1
    assert choose(scores, [2, 1.02, 1.0], margin=0.1) == 2
    assert choose(scores, [2, 1.96, 1.95], margin=0.1, noise=0.05) == 0
