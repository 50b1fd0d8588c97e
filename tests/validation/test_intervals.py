import numpy as np
import pytest
from scipy import stats

from benchmarks import verdicts
from mttune.metrics.external import External
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.minimum_gain import Gain
from mttune.validation.units import Units

MEAN = External()  # of each row's (score, 1)
DOCUMENTS = Units("document", np.arange(240) // 20)


def rows(*outputs):
    return np.stack([np.column_stack([scores, np.ones(len(scores))]) for scores in outputs])


def clustered(seed, mean=0.0):
    generator = np.random.default_rng(seed)
    return generator.normal(mean, 1, 12)[DOCUMENTS.numbers] + generator.normal(size=240)


def test_the_error_of_a_gain_is_scipys_standard_error_of_the_documents():
    gains = clustered(0)
    gain = Gain.between(MEAN.signed_score, *rows(0 * gains, gains), DOCUMENTS)
    assert (gain.value, gain.standard_error) == pytest.approx(
        (gains.mean(), stats.sem(gains.reshape(12, 20).mean(axis=1)))
    )


def test_the_interval_on_a_dozen_documents_is_about_as_wide_as_students():
    widths = []
    for seed in range(20):
        gains = clustered(seed)
        theirs = stats.ttest_1samp(gains.reshape(12, 20).mean(axis=1), 0).confidence_interval()
        widths.append(
            np.ptp(
                PairedBootstrap(MEAN, rows(0 * gains, gains), DOCUMENTS).difference(0, 1).interval
            )
            / np.ptp(theirs)
        )
    assert np.mean(widths) == pytest.approx(1, abs=0.05)


def test_intervals_by_document_cover_the_truth_where_those_by_segment_do_not():
    def claims(units, mean):
        pairs = (rows(np.zeros(240), clustered(seed, mean)) for seed in range(200))
        return sum(
            PairedBootstrap(MEAN, pair, units).difference(0, 1).outcome == "better"
            for pair in pairs
        )

    assert claims(DOCUMENTS, 0) <= 10 < 30 < claims(Units.each_row(240), 0)
    assert claims(DOCUMENTS, 1.5) >= 190


@pytest.mark.parametrize(("changed", "outcome"), [(1, "unclear"), (5, "unclear"), (6, "better")])
def test_it_takes_six_documents_that_change(changed, outcome):
    change = PairedBootstrap(
        MEAN, rows(np.zeros(240), DOCUMENTS.numbers < changed), DOCUMENTS
    ).difference(0, 1)
    assert (change.outcome, change.too_few) == (outcome, outcome == "unclear")


def test_one_long_document_is_not_many():
    units = Units("document", np.maximum(np.arange(240) - 229, 0))
    assert PairedBootstrap(MEAN, rows(np.zeros(240), np.ones(240)), units).difference(0, 1).too_few


@pytest.mark.parametrize(
    ("command", "runs"),
    [
        ("`tune --optimizer mert`, with a test set", 20),
        ("`tune --optimizer mert`, cross-validated", 20),
        ("`compare`", 60),
        ("`track check`", 20),
    ],
)
@pytest.mark.slow
def test_the_simulation_of_the_benchmarks_in_small(command, runs):
    claims = verdicts.COMMANDS[command]
    assert sum(claims(0.0, seed, True) for seed in range(runs)) <= 0.05 * runs
    assert claims(verdicts.REAL_GAIN, 0, True)
