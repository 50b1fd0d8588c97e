"""The gate's work must not grow with the history, and its cache must never change a result."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest

from mttune import History, InputError
from mttune.qa_checks.checker import Checker
from mttune.tracking.gate import baselines, loss_tests
from mttune.tracking.gate.new_errors import QaTests
from mttune.tracking.store import HistoryStore
from tests.tracking.catalogue import GLOSSARY, REFERENCES, add_releases, with_faults

ROWS = np.arange(120)


def work_of_check(history, **options):
    """Return how many times a check calls each of the functions that take its time."""
    calls = Counter()

    def counting(owner, name):
        original = getattr(owner, name)

        def counted(*arguments, **keywords):
            calls[name] += 1
            return original(*arguments, **keywords)

        return patch.object(owner, name, counted)

    with (
        counting(loss_tests, "randomisation_p"),
        counting(HistoryStore, "read_output"),
        counting(HistoryStore, "read_one_statistics"),
        counting(Checker, "_check_row"),
    ):
        history.check(**options)
    assert len(calls) == 4
    return calls


def check_the_long_way(history, **options):
    """Check a copy without a cache, making every test and QA check of every version in turn."""

    def has_loss(tests, version):
        return any(check.failed and check.kind != "drift" for check in tests.run_checks(version))

    def new_errors(qa_tests, baseline, version):
        return qa_tests.judge([baseline], version)[0]

    backup = shutil.copy(history.path, "backup.db")
    with closing(sqlite3.connect(history.path)) as database:
        database.execute("DROP TABLE gate_cache")
    with (
        patch.object(baselines, "has_loss_from_baseline", has_loss),
        patch.object(QaTests, "cached_new_errors", new_errors),
    ):
        result = history.check(**options)
    shutil.copy(backup, history.path)
    return result


def reworded(number, fault=None):
    """Return an output that differs from the previous number's in two segments, but is as good."""
    texts = with_faults(fault) if fault else list(REFERENCES)
    texts[10 + number % 2] += " Ja" + "a" * (number // 2 % 2) + chr(ord("b") + number // 4) + "."
    return texts


@pytest.mark.parametrize(
    ("fault", "options"),
    [
        (None, {}),
        (None, {"tolerance": 0.01}),
        (None, {"against": "best"}),
        ("number", {}),  # every version fails
        ("number", {"accepted": "reviewed.toml"}),
    ],
)
@pytest.mark.slow
def test_twice_the_versions_take_no_more_work(history, fault, options):
    # Both histories are longer than the drift test's window, and end alike.
    add_releases(history, reworded(0))
    work = []
    for number in range(1, 81):
        history.add(f"r{number}", reworded(number, fault), commit="c0ffee")
        if number == 1 and "accepted" in options:
            history.check(**options, accept_errors=True)
        if number in (40, 80):
            work.append(work_of_check(history, **options))
    assert work[1] <= work[0]


def test_earlier_versions_are_not_tested_again(history, output, references):
    docs = [str(row // 12) for row in ROWS]
    history.add("good", output(2), references, docs=docs, commit="c0ffee")
    work = []
    for number in range(4):
        history.add(f"bad {number}", output(3 + (number == ROWS)), commit="c0ffee")
        work.append(work_of_check(history))
    assert work[3] == work[0]
    assert history.check().checks[0].baseline == "good"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_result_is_that_of_testing_every_version_in_turn(history, output, references, seed):
    generator = np.random.default_rng(seed)
    docs = [str(row // 20) for row in ROWS] if seed % 2 else None
    errors = generator.integers(1, 4, size=120)
    for number in range(12):
        # Small losses lie near the level of significance, and add up to drift.
        errors = errors + (generator.random(120) < generator.choice([0, 0.03, 0.05]))
        texts = output(errors)
        fault = generator.choice(["none", "junk", "hole"], p=[0.6, 0.15, 0.25])
        if fault == "junk":
            texts[40:56] = output(9)[40:56]
        elif fault == "hole":
            texts[generator.integers(3)] = ""
        history.add(f"v{number}", texts, references, docs=docs, commit="c0ffee")

    for options in (
        {},
        {"tolerance": 0.03},
        {"alpha": 0.2, "seed": 1},
        {"allow": {"empty": 1}},
        {"skip": "empty"},
        {"fail_on_flip_flops": True},
        {"against": "best"},
        {"metrics": "chrf"},
    ):
        assert history.check(**options) == check_the_long_way(history, **options)


@pytest.mark.parametrize(
    "change", ["accept", "pin", "overwrite", "references", "metric", "glossary"]
)
def test_no_change_to_the_history_leaves_a_stale_result(history, write, change):
    faulty = with_faults("number", "term")
    worse = [text.replace(".", " also gut.") for text in with_faults("term")]
    add_releases(history, REFERENCES, with_faults("term"), faulty, worse, faulty)
    before = history.check("v5", against="last-passed")

    if change == "accept":
        history.accept("v3")
    elif change == "pin":
        history.pin("v3")
    elif change == "overwrite":
        history.add("v1", faulty, overwrite=True)
    elif change == "references":
        history.add("v6", faulty, faulty, update_test_set=True)
    elif change == "metric":
        history.add("v6", faulty, metrics="bleu")
    else:
        history.add("v6", faulty, glossary=write("terms.csv", GLOSSARY))

    after = history.check("v5", against="last-passed")
    assert after != before
    assert after == check_the_long_way(history, version="v5", against="last-passed")


def test_drift_does_not_hide_a_loss_that_keeps_a_version_from_being_the_baseline(tracked, output):
    drifting = [2 + ((ROWS % 6 == 0) & (24 * step > ROWS)) for step in range(6)]
    history = tracked(*drifting, metrics="weighted-recall")
    for name in ("v7", "v8"):
        history.add(name, [text.upper() for text in output(drifting[-1])])
    failures = [(check.kind, check.metric) for check in history.check("v7").checks if check.failed]
    assert failures == [("drift", "weighted-recall"), ("overall", "chrf")]
    assert history.check().checks[0].baseline == "v6"


def test_a_read_only_history_can_be_checked(history):
    add_releases(history, REFERENCES, with_faults("number"), with_faults("number"))
    content = history.path.read_bytes()
    history.path.chmod(0o444)
    assert not history.check(alpha=0.01, metrics="bleu").passed
    assert history.path.read_bytes() == content


def test_a_version_that_is_replaced_during_a_check_is_no_wrong_result(history):
    add_releases(history, REFERENCES, with_faults("number"))
    judge = QaTests.judge

    def replace_and_judge(*arguments):
        History().add("v2", REFERENCES, overwrite=True)
        return judge(*arguments)

    with (
        patch.object(QaTests, "judge", replace_and_judge),
        pytest.raises(InputError, match="run this one again"),
    ):
        history.check()
