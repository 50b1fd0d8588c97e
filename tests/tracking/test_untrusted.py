"""Showing someone else's history runs nothing that it names, and shows what its sender saw."""

import json
import shlex
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import mttune
from mttune import History, InputError
from mttune.cli.app import main
from mttune.metrics.blend import Blend, Member
from mttune.metrics.specs import load_metric
from tests.conftest import save_fitted

CODE = """
import sys
open("RAN", "w").close()

def wrong_words(hypotheses, *_):
    return [text.split().count("x") for text in hypotheses]

def right_words(hypotheses, *_):
    return [12 - count for count in wrong_words(hypotheses)]

if __name__ == "__main__":
    print(*wrong_words(sys.stdin), sep="\\n")
else:
    import numpy as np
    import mttune

    class Mean(mttune.Metric):
        name = "mean"
        def evidence(self, corpus, hypotheses, segments):
            return np.array(right_words(hypotheses), float)
        def statistics(self, evidence):
            return np.column_stack([np.ones(len(evidence)), evidence])
        def score(self, totals):
            return totals[..., 1] / totals[..., 0]

    class Squared(Mean):
        name = "squared"
        def score(self, totals):
            return super().score(totals) ** 2
"""
COMMAND = f"external:command={shlex.quote(sys.executable)} -S sent.py,lower_is_better=true"
FUNCTION = "external:function=sent:right_words"
ERRORS = [np.arange(120) % 3, np.arange(120) % 7]


@pytest.fixture
def send(tmp_path, monkeypatch, output, references):
    """Make a history with these metrics, and move to a copy of its folder, as if newly started."""
    path_before = list(sys.path)
    monkeypatch.setattr(sys, "path", list(path_before))

    def make(metrics, as_released=False):
        (tmp_path / "sender").mkdir()
        monkeypatch.chdir(tmp_path / "sender")
        Path("sent.py").write_text(CODE)
        members = (
            Member(load_metric("chrf"), 0.3, 70, 9, 2),
            Member(load_metric(FUNCTION), 0.7, 10, 2, 2),
        )
        save_fitted("blend.toml", Blend(members), {})
        history = History()
        for number, errors in enumerate(ERRORS, 1):
            history.add(
                f"v{number}", output(errors), references, metrics, commit="c0ffee", trust_code=True
            )
        seen = history.log(), history.diff("v1", "v2")
        if as_released:
            with closing(sqlite3.connect("mttune.db")) as database:
                database.executescript(
                    "DROP TABLE metric_details; DELETE FROM statistics WHERE scoring LIKE 'rec%';"
                )

        Path("RAN").unlink()
        monkeypatch.chdir(shutil.move(tmp_path / "sender", tmp_path / "receiver"))
        sys.path[:] = path_before
        sys.modules.pop("sent", None)
        return seen

    yield make
    sys.modules.pop("sent", None)


def scores(log):
    return [version.scores for version in log.versions]


def figures(result):
    return [
        (row.baseline_score, row.score, *row.interval, row.p_value) for row in result.comparisons
    ]


def assert_nothing_ran():
    assert not Path("RAN").exists()
    assert str(Path.cwd()) not in sys.path


@pytest.mark.parametrize(
    ("metrics", "as_released"),
    [
        ([COMMAND, "chrf"], False),
        (["blend.toml"], False),
        (["sent:Mean"], False),
        ([FUNCTION, "edit-cost", COMMAND, "blend.toml"], True),
    ],
)
def test_showing_runs_nothing_and_shows_what_the_sender_saw(send, metrics, as_released, caplog):
    log, comparison = send(metrics, as_released)
    assert scores(History().export("exported")) == scores(log)
    assert json.loads(Path("exported/history.json").read_text())["signatures"] == log.signatures
    received = History().diff("v1", "v2")
    assert received.verdict == comparison.verdict
    assert np.allclose(figures(received), figures(comparison))
    assert "--trust-code" in caplog.text
    assert_nothing_ran()


@pytest.mark.parametrize("as_released", [False, True])
def test_a_history_is_shown_without_the_files_that_it_names(send, as_released):
    log, _ = send(["blend.toml", FUNCTION], as_released)
    Path("blend.toml").unlink()
    Path("sent.py").unlink()
    assert scores(History().log()) == scores(log)
    assert History().log()._titles["blend"] == "blend.toml"


@pytest.mark.slow
def test_a_plug_in_that_is_no_mean_is_shown_but_not_tested(send):
    log, _ = send(["sent:Squared"])
    assert (
        scores(History().log())
        == scores(log)
        == [{"squared": 121}, {"squared": (12 - ERRORS[1].mean()) ** 2}]
    )
    received = History().diff("v1", "v2")
    assert [row.metric for row in received.comparisons] == ["chrf"]
    assert "Testing squared, which went from 121 to 81.45, needs --trust-code" in received.verdict
    assert 'data-label="squared">121' in mttune.write_report("mttune.db").read_text("utf-8")
    assert_nothing_ran()


def test_a_plug_in_of_an_earlier_release_is_left_out_until_it_is_trusted(send, caplog):
    log, _ = send(["sent:Mean", "ter"], as_released=True)
    assert [list(row) for row in scores(History().log())] == [["ter"], ["ter"]]
    assert "leaving out mean" in caplog.text
    assert_nothing_ran()
    assert scores(History().log(trust_code=True)) == scores(log)


@pytest.mark.parametrize(
    ("metric", "code"),
    [
        (COMMAND, "mttune.db names code to run: the command .*sent.py"),
        ("sent:Mean", "mttune.db names code to run: the plug-in 'sent:Mean'"),
        ("blend.toml", "blend.toml names code to run: the function 'sent:right_words'"),
    ],
)
def test_adding_and_checking_need_trust(send, metric, code, output):
    send([metric])
    with pytest.raises(InputError, match=f"{code}.*--trust-code"):
        History().add("v3", output(1))
    with pytest.raises(InputError, match=f"{code}.*--trust-code"):
        History().check()
    assert_nothing_ran()

    History().add("v3", output(1), trust_code=True)
    assert Path("RAN").exists()
    assert History().check(trust_code=True).passed
    assert len(History().log().versions[2].scores) == 1


def test_a_trusted_add_records_the_scores_of_earlier_versions_too(send, output):
    log, _ = send(["sent:Squared"], as_released=True)
    History().add("v3", output(1), trust_code=True)
    assert scores(History().log()) == [*scores(log), {"squared": 121}]


def test_code_that_the_caller_names_needs_no_trust(send, output):
    send([FUNCTION])
    history = History()
    history.add("v3", output(1), metrics=FUNCTION)
    history.add("v4", output(1))
    assert history.check().passed
    assert History().check(metrics=FUNCTION).passed


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", ["track log", "track diff v1 v2", "track export out", "report mttune.db"]
)
def test_the_commands_run_code_only_with_the_flag(send, words):
    send([FUNCTION])
    for flag in ([], ["--trust-code"]):
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*words.split(), *flag])
        assert Path("RAN").exists() == bool(flag)
