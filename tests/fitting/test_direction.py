"""Scores that run the wrong way are refused, and honest ones are not."""

import json

import numpy as np
import pytest

import mttune
from mttune.errors import InputError

REFUSAL = "seem to run the wrong way.*--lower-is-better.*--higher-is-better"


@pytest.fixture
def error_counts():
    """Translations with up to four wrong words, scored by their number."""
    generator = np.random.default_rng(0)
    rows = []
    for _ in range(60):
        words = ["".join(generator.choice(list("abcdefgh"), 4)) for _ in range(8)]
        errors = int(generator.integers(5))
        rows.append(
            {
                "hyp": " ".join(["xx"] * errors + words[errors:]),
                "ref": " ".join(words),
                "score": errors,
            }
        )
    return rows


def turned(rows):
    return [row | {"score": -row["score"]} for row in rows]


def noise(hypotheses):
    return np.random.default_rng(1).normal(size=len(hypotheses))


def wrong_words(hypotheses):
    return [text.count("xx") for text in hypotheses]


def right_words(hypotheses):
    return [-text.count("xx") for text in hypotheses]


@pytest.mark.parametrize("command", [mttune.fit, mttune.correlate])
@pytest.mark.parametrize("metrics", [["edit-cost"], [noise, "weighted-precision"]])
def test_counts_of_errors_are_refused(error_counts, command, metrics):
    with pytest.raises(InputError, match=REFUSAL):
        command(error_counts, metrics)


def test_chrf_shows_the_direction_where_the_metric_is_too_weak(error_counts):
    with pytest.raises(InputError, match=REFUSAL):
        mttune.correlate(error_counts, noise)


def test_without_references_the_metric_shows_the_direction(error_counts):
    with pytest.raises(InputError, match=REFUSAL):
        mttune.correlate(error_counts, right_words, columns={"reference": ""})
    assert (
        abs(
            mttune.correlate(error_counts, noise, columns={"reference": ""}, samples=0)
            .metrics[0]
            .pearson
        )
        < 0.3
    )


def test_a_bad_metric_does_not_condemn_good_scores(error_counts):
    assert mttune.correlate(turned(error_counts), wrong_words, samples=0).metrics[
        0
    ].pearson == pytest.approx(-1)


def test_a_test_set_that_runs_the_other_way_is_named(error_counts, write):
    test = write("errors.jsonl", list(map(json.dumps, error_counts[30:])))
    with pytest.raises(InputError, match=f"errors.jsonl: .*{REFUSAL}"):
        mttune.fit(turned(error_counts[:30]), "edit-cost", test=test)


def test_either_flag_settles_it(error_counts, write, cli):
    path = write("errors.jsonl", list(map(json.dumps, error_counts)))
    words = ["correlate", path, "-m", "edit-cost", "--samples", 0, "--json"]
    assert cli(*words).code == 2
    assert cli(*words, "--lower-is-better").json["metrics"][0]["pearson"] == pytest.approx(1)
    assert cli(*words, "--higher-is-better").json["metrics"][0]["pearson"] == pytest.approx(-1)
    assert "not both" in cli(*words, "--lower-is-better", "--higher-is-better").err


def test_ranks_may_be_said_to_rise_with_quality(error_counts):
    rows = []
    for row in error_counts:
        rows.append({"hyp": row["ref"], "ref": row["ref"], "rank": 2})
        rows.append({"hyp": "xx " + row["hyp"], "ref": row["ref"], "rank": 1})
    with pytest.raises(InputError, match=REFUSAL):
        mttune.correlate(rows, "edit-cost")
    assert mttune.correlate(rows, "edit-cost", higher_is_better=True, samples=0).metrics[
        0
    ].kendall == pytest.approx(1)
