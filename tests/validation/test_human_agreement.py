from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kendalltau, pearsonr

from mttune.metrics.fit_record import FitRecord, HeldSettings, read_fit_record
from mttune.validation.human_agreement import agreement_caveats, agreement_strength

GOOD = FitRecord(["atec"], HeldSettings.FITTED, True, "s.tsv", "pearson", "test set", 500, 0.6, 0.5)


@pytest.mark.parametrize(
    ("correlation", "grade"), [(-0.5, "NONE"), (0.25, "WEAK"), (0.5, "MODERATE"), (0.8, "STRONG")]
)
def test_the_same_scores_get_the_same_grade_by_any_statistic(correlation, grade):
    covariance = [[1, correlation], [correlation, 1]]
    scores = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 2000).T
    tau = kendalltau(*scores).statistic
    figures = {
        "system-level pearson": pearsonr(*scores).statistic,
        "kendall by segment": tau,
        "accuracy": (tau + 1) / 2,
    }
    for statistic, figure in figures.items():
        record = replace(GOOD, statistic=statistic, agreement=figure)
        assert agreement_strength(record).name == grade


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"agreement": 0.3}, "may not mean better translations"),
        ({"rows": 30}, "Too little text"),
        ({"units": 3}, "Too little text"),
        ({"significant": False}, "than before fitting (0.50)"),
        ({"chrf": 0.6}, "no better than standard chrF"),
        ({"metrics": ["chrf"], "chrf": 0.599}, "no better than standard chrF"),
        ({"caveats": ["Length alone agrees better."]}, "Length alone"),
    ],
)
def test_each_weakness_has_its_caveat(changes, words):
    assert agreement_caveats(GOOD) == []
    [caveat] = agreement_caveats(replace(GOOD, **changes))
    assert words in caveat


@pytest.mark.parametrize(
    ("verdict", "agreement"),
    [
        ("Better: it went up.", 0.6),
        ("No gain but for length: it went up. So the result is the start.", 0.5),
        ("No gain within segments: it went up. So the initial parameters are kept; use", 0.5),
    ],
)
def test_an_older_file_gives_the_agreement_of_the_settings_that_it_holds(verdict, agreement):
    held_out = {"method": "test set", "rows": 500, "start": 0.5, "fitted": 0.6}
    table = {"judgments": "s", "statistic": "pearson", "verdict": verdict, "held_out": held_out}
    assert read_fit_record(["atec"], table).agreement == agreement
    assert read_fit_record(["atec"], table | {"held_out": 3}) is None
