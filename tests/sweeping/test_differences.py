import numpy as np
import pytest
from scipy import stats

from benchmarks import sweep_errors, sweep_runs
from benchmarks.sweep_errors import NOISES, SeedNoise, claims_falsely, finds_lead, simulate_table
from mttune.metrics.external import External
from mttune.sweeping.differences import SeededScores
from mttune.sweeping.table import SweepTable
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.units import Units

UNITS = Units("document", np.arange(60) // 4, np.arange(60))


def seeded(*groups, metric=None, units=UNITS):
    """Each group is the segment scores of its outputs. The baseline scores 0."""
    arrays = [np.broadcast_to(np.array(group, float), (len(group), 60)) for group in groups]
    statistics = [np.stack([x, np.ones_like(x)], -1) for x in [np.zeros((1, 60)), *arrays]]
    return SeededScores(metric or External(), statistics, units)


def test_without_noise_in_the_text_the_interval_is_that_of_a_t_test_on_the_seeds():
    interval = seeded([[1.0], [1.4], [2.1]]).difference(0, 1, 1).interval
    expected = stats.ttest_1samp([1.0, 1.4, 2.1], 0).confidence_interval()
    assert interval == pytest.approx(tuple(expected))


def test_seeds_that_agree_give_the_interval_of_a_single_run():
    gains = np.random.default_rng(0).normal(0.3, 1, 60)
    statistics = np.stack([np.stack([x, np.ones(60)], -1) for x in (np.zeros(60), gains)])
    single = PairedBootstrap(External(), statistics, UNITS).difference(0, 1)
    assert seeded([gains] * 3).difference(0, 1, 1).interval == pytest.approx(single.interval)


def test_seeds_that_agree_by_chance_borrow_the_spread_of_the_other_objectives():
    low, high = seeded([[1.0]] * 3, [[0.0], [1.0], [2.0]]).difference(0, 1, 1).interval
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 4) * np.sqrt(0.5 / 3))


@pytest.mark.parametrize(("lower_is_better", "outcome"), [(False, "better"), (True, "worse")])
def test_the_outcome_follows_the_metrics_direction(lower_is_better, outcome):
    scores = seeded([[1.0], [1.01], [0.99]], metric=External(lower_is_better=lower_is_better))
    assert scores.difference(0, 1, 1).outcome == outcome


def test_a_change_in_a_few_documents_is_unclear():
    gains = np.where(np.arange(60) < 20, 1.0, 0.0)  # five documents
    assert seeded([gains] * 3).difference(0, 1, 1).outcome == "unclear"


@pytest.mark.parametrize("seed", range(4))
def test_the_joint_interval_holds_the_plain_one_and_reversing_a_pair_negates_it(seed):
    scores = simulate_table(SeedNoise(seed), 2, 3, seed).scores["metric 0"]
    forward = scores.difference(1, 2, 2)
    low, high = forward.joint_interval
    assert low < forward.interval[0] < forward.delta < forward.interval[1] < high
    assert scores.difference(2, 1, 2).joint_interval == pytest.approx((-high, -low))


@pytest.mark.parametrize(
    ("seeds", "ignores_seed", "against_baseline", "against_other"),
    [
        (1, True, "unclear", "unclear"),
        (2, False, "better", "unclear"),
        (2, True, "better", "better"),
        (3, False, "better", "better"),
    ],
)
def test_too_few_seeds_give_no_claim(seeds, ignores_seed, against_baseline, against_other):
    scores = {"a": seeded([[2.0]] * seeds, [[1.0]] * seeds)}
    table = SweepTable(["a", "b"], scores, seeds, ignores_seed)
    assert table.rows()[1].outcome == against_baseline
    assert table.comparisons()[0].outcome == against_other


@pytest.mark.slow
@pytest.mark.parametrize("name", NOISES)
def test_equally_good_objectives_seldom_give_a_claim(name):
    shapes = [(2, 2)] * 60 + [(2, 3)] * 80 + [(2, 5)] * 40 + [(5, 3)] * 5
    claims = [claims_falsely(NOISES[name], *shape, seed) for seed, shape in enumerate(shapes)]
    assert np.mean(claims) <= 0.07


@pytest.mark.slow
@pytest.mark.parametrize("name", sweep_errors.POWER_NOISES)
def test_a_better_objective_is_found(name):
    assert np.mean([finds_lead(NOISES[name], 2, 5, seed) for seed in range(40)]) >= 0.9


@pytest.mark.slow
def test_real_runs_of_equally_good_objectives_are_not_told_apart(caplog):
    caplog.set_level("ERROR", "mttune")  # the benchmark sets this too, but would not restore it
    objectives = [sweep_runs.odd_words, sweep_runs.even_words]
    pairs = [pair for seed in range(2) for pair in sweep_runs.sweep_toy_system(objectives, seed)]
    assert any(pair.delta for pair in pairs)
    assert {pair.outcome for pair in pairs} == {"unclear"}
