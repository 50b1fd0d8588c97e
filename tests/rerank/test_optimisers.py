import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from mttune.corpus.testset import Corpus
from mttune.metrics.specs import load_metric
from mttune.rerank import risk
from mttune.rerank.mert import Mert
from mttune.rerank.pool import Pool
from mttune.rerank.problem import RerankProblem, oracle_rows
from mttune.support.arrays import starts_of
from mttune.tuner.methods.feedback_loop import limit_weight_scale

SEEDS = st.integers(0, 10_000)
METRICS = st.sampled_from(["bleu:max_ngram_order=2", "edit-cost", "chrf"])


def random_problem(seed, spec, segments=5, bound=np.inf):
    """Whole-number features, so that parallel and coinciding lines are common."""
    generator = np.random.default_rng(seed)

    def sentence():
        return " ".join(generator.choice(list("abcd"), generator.integers(2, 8)))

    starts = starts_of(generator.integers(1, 6, segments))
    rows = starts[-1]
    features = generator.integers(-2, 3, (rows, 3)).astype(float)
    pool = Pool(
        [sentence() for _ in range(rows)],
        starts,
        ("a", "b", "c"),
        features,
        generator.integers(0, 2, rows) / 2,
    )
    corpus = Corpus([(sentence(),) for _ in range(segments)])
    metric = load_metric(spec).prepare(corpus)
    statistics = metric.measure(corpus, pool.hypotheses, pool.segments)
    start = np.array([1.0, -0.5, 0.25])
    return RerankProblem(pool, metric, statistics, start, start - bound, start + bound)


@settings(max_examples=25)
@given(SEEDS, METRICS, st.sampled_from([np.inf, 0.6]))
def test_the_line_search_finds_the_best_of_every_crossing(seed, spec, bound):
    problem = random_problem(seed, spec, bound=bound)
    pool, mert, segments = problem.pool, Mert(problem, 0), np.array([0, 2, 3, 4])
    scores = pool.features @ problem.baseline_weights + pool.offsets
    for line, direction in enumerate(mert.directions):

        def merit(step, direction=direction):
            return problem.metric.sign * problem.score(
                pool.choose(problem.baseline_weights + step * direction)[segments]
            )

        slopes = pool.features @ direction
        pairs = [
            (a, b)
            for a, b in itertools.combinations(range(len(scores)), 2)
            if pool.segments[a] == pool.segments[b]
        ]
        steps = [
            (scores[a] - scores[b]) / (slopes[b] - slopes[a])
            for a, b in pairs
            if abs(slopes[a] - slopes[b]) > 1e-9
        ]
        reach = bound / np.abs(direction).max()
        scan = [
            merit(step + side)
            for step in [0, *steps]
            for side in (-1e-6, 1e-6)
            if abs(step + side) < reach
        ]
        best, step = mert.line_search(line, problem.baseline_weights, scores, segments)
        assert best == pytest.approx(max(scan))
        assert merit(step) == pytest.approx(best)


@given(SEEDS, METRICS)
def test_the_expected_statistics_are_those_of_scipys_softmax(seed, spec):
    problem = random_problem(seed, spec)
    segments = np.array([0, 1, 3])
    found = problem.softmax.expected(problem.baseline_weights, 3, segments)[0].sum(axis=0)
    wanted = expected_totals(
        problem,
        3 * (problem.pool.features @ problem.baseline_weights + problem.pool.offsets),
        segments,
    )
    assert problem.metric.score(found) == pytest.approx(
        problem.metric.score(wanted), rel=1e-5
    )  # single precision


def expected_totals(problem, scores, segments):
    spans = [slice(*problem.pool.starts[segment : segment + 2]) for segment in segments]
    return sum(softmax(scores[span]) @ problem.statistics[span] for span in spans)


@given(SEEDS, st.sampled_from(["edit-cost", "chrf:char_order=2"]))
def test_the_risks_gradient_is_the_numeric_derivative_of_scipys_softmax(seed, spec):
    problem = random_problem(seed, spec, segments=20)
    optimiser, step, segments = (
        risk.MinimumRisk(problem, 0),
        np.array([0.3, -0.2, 0.1]),
        np.arange(0, 20, 2),
    )

    def merit(step):
        start = (
            problem.pool.features @ problem.baseline_weights + problem.pool.offsets
        ) / problem.score_spread
        return problem.metric.signed_score(
            2 * expected_totals(problem, start + problem.standardised @ step, segments)
        )

    numeric = [
        (merit(step + h) - merit(step - h)) / 2e-5 / optimiser._score_scale
        for h in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(optimiser.expected_score(step, segments)[1], numeric, atol=1e-4)


@pytest.mark.parametrize("on", risk.STRENGTHS)
def test_stronger_regularisation_stays_nearer_the_baseline_and_loose_bounds_change_nothing(on):
    free, bounded = (
        random_problem(1, "edit-cost", segments=40, bound=bound) for bound in (np.inf, 100)
    )
    fits, bounded_fits = (
        [
            risk.MinimumRisk(problem, 0).fit({"pull": pull, "on": on}, np.arange(40))
            for pull in (risk.BASELINE_STRENGTH, 1, 0.1, 0.01)
        ]
        for problem in (free, bounded)
    )
    distances = [np.linalg.norm(weights - free.baseline_weights) for weights in fits]
    assert distances[0] == 0
    assert distances == sorted(set(distances))
    np.testing.assert_allclose(fits, bounded_fits, atol=0.1)


@given(SEEDS, st.sampled_from(["edit-cost", "ter"]))
def test_the_oracle_is_the_best_of_all_choices(seed, spec):
    problem = random_problem(seed, spec, segments=4)
    starts = problem.pool.starts
    everything = itertools.product(*map(range, starts[:-1], starts[1:]))
    best = min(problem.score(np.array(rows)) for rows in everything)
    assert problem.score(
        oracle_rows(problem.metric, problem.statistics, starts, starts[:-1])
    ) == pytest.approx(best)


@given(SEEDS, st.sampled_from([0, 1e-9, 1, 1e9]))
def test_weights_neither_collapse_nor_run_away(seed, factor):
    problem = random_problem(seed, "edit-cost", segments=30)
    weights = limit_weight_scale(problem, factor * np.array([-1.0, 0.3, 0.2]))
    assert 0.25 <= np.abs(weights).sum() / np.abs(problem.baseline_weights).sum() <= 4
