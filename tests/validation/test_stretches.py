import numpy as np

from mttune.metrics.edit_cost import EditCost
from mttune.validation.stretches import harmed_stretches, with_latest_in_last_fold
from mttune.validation.trial_choice import most_cautious_trial
from mttune.validation.units import Units


def costs(values):
    return np.stack([values, np.full(np.shape(values), 10.0)], axis=-1)


def test_only_a_stretch_that_is_clearly_harmed_is_named():
    changes = np.random.default_rng(0).normal(-1, 3, 1000) + 2 * (np.arange(1000) >= 800)
    found = harmed_stretches(
        EditCost(), costs(np.full(1000, 20.0)), costs(20 + changes), np.arange(1000), Units.each_row(1000)
    )
    assert [str(each).partition(" (")[0] for each in found] == ["segments 801 to 1,000 clearly worse"]


def test_the_latest_documents_are_held_out_whole():
    groups = np.arange(2000) // 30
    folds = with_latest_in_last_fold(groups % 5, groups)
    assert (folds[1800:] == 4).all()
    assert all(len(set(folds[groups == group])) == 1 for group in range(67))
    assert with_latest_in_last_fold(np.arange(100) % 5, np.arange(100)).tolist() == (np.arange(100) % 5).tolist()


def test_the_cautious_trial_wins_unless_the_bold_one_is_clearly_better():
    noise = np.random.default_rng(0).normal(0, 1, (3, 400))
    noise -= noise.mean(axis=1, keepdims=True)

    def choice(*means):
        statistics = costs(20 + np.array(means)[:, None] + noise)
        return most_cautious_trial(EditCost(), statistics, np.array([0, 9, 1.0]), np.zeros(400), Units.each_row(400))

    assert (choice(0, -1.02, -1), choice(0, -2, -1), choice(0, -0.1, -0.1)) == (2, 1, 0)
