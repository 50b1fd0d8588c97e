import json
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

from mttune import History, InputError, compare, score
from mttune.corpus.text import read_lines
from mttune.metrics.bleu import Bleu
from mttune.metrics.edit_cost import EditCost


def scores(history, metric="edit-cost", **options):
    return [version.scores[metric] for version in history.log(**options).versions]


def test_a_suite_remembers_its_test_set_and_metrics(history, output, references):
    history.add(
        "v1",
        output(3),
        references,
        ["bleu:lowercase=true", "chrf"],
        params={"beam": 4},
        notes="first",
    )
    added = History().add("v2", output(1))
    expected = score(output(1), references, ["bleu:lowercase=true", "chrf"]).systems[0].scores
    assert added.scores == {each.metric: each.score for each in expected}
    log = history.log()
    assert log.signatures == {each.metric: each.signature for each in expected}
    assert (log.versions[0].params, log.versions[0].notes, log.versions[1]) == (
        {"beam": 4},
        "first",
        added,
    )
    assert list(log.to_frame()["version"]) == ["v1", "v2"]


def test_a_version_is_overwritten_only_when_asked_and_keeps_its_place(tracked, output):
    history = tracked(6, 3)
    with pytest.raises(InputError, match="already has a version 'v1'"):
        history.add("v1", output(0))
    assert scores(history) == [2.5, 1.25]
    history.add("v1", output(0), overwrite=True)
    assert scores(history) == [0, 1.25]


def test_a_new_metric_scores_the_whole_history(tracked, output, references, caplog):
    history = tracked(6, 3)
    expected = [score(output(n), references, "chrf").systems[0].scores[0].score for n in (6, 3, 1)]
    assert scores(history, "chrf", metrics="chrf") == expected[:2]
    assert list(history.log().signatures) == ["edit-cost"]
    history.add("v3", output(1), metrics="chrf")
    assert scores(history, "chrf") == expected
    assert "is now scored with chrf, in place of edit-cost" in caplog.text


def test_stored_statistics_spare_scoring_again(tracked, monkeypatch):
    history = tracked(6, 3)
    monkeypatch.setattr(EditCost, "evidence", lambda *_: pytest.fail("scored again"))
    assert scores(history) == [2.5, 1.25]


def test_other_references_are_refused_or_score_every_version_again(tracked, output, references):
    history = tracked(6)
    with pytest.raises(InputError, match=r"would change the references .* segment 120"):
        history.add("v2", output(3), [*references[:-1], "corrected"])
    with pytest.raises(InputError, match="has 120 segments, not the 2 given"):
        history.add("v2", ["a", "b"], ["a", "b"], update_test_set=True)
    history.add("v2", output(3), output(6), update_test_set=True)
    assert scores(history) == [0, 1.25]


def test_a_change_of_language_is_a_change_of_test_set(history):
    history.add("v1", ["ab cd"], ["ab ce"], lang="en")
    with pytest.raises(InputError, match=r"change the language .*\(it is en\)"):
        history.add("v2", ["ab ce"], lang="zh")
    history.add("v2", ["ab ce"], lang="zh", update_test_set=True)
    assert scores(history) == [1.25, 0]


@pytest.fixture
def fitted(write):
    return lambda name, cost: write(
        name, f'format = 1\nmetric = "edit-cost"\n[settings]\nreplacement = {cost}\n'
    )


def test_a_changed_metric_file_scores_every_version_again(tracked, fitted, output, caplog):
    fitted("m.toml", 2)
    history = tracked(6, metrics="m.toml")
    assert scores(history) == [1]
    fitted("m.toml", 4)
    assert scores(history) == [2]
    assert "m.toml has changed since" in caplog.text
    history.add("v2", output(3))
    caplog.clear()
    assert (scores(history), caplog.text) == ([2, 1], "")


def test_a_lost_metric_file_stops_the_gate_until_it_is_named_again(tracked, fitted, output, caplog):
    path = fitted("m.toml", 2)
    history = tracked(6, metrics="m.toml")
    path.rename("moved.toml")
    with pytest.raises(InputError, match=r"cannot be scored with m\.toml"):
        history.check()
    assert history.log().versions[0].scores == {}
    assert "cannot be scored" in caplog.text
    history.add("v2", output(3), metrics="moved.toml")
    assert scores(history) == [1, 0.5]


def test_a_project_can_move_and_so_can_its_history_alone(
    tmp_path, monkeypatch, fitted, output, references
):
    monkeypatch.chdir(fitted("project é/m.toml", 2).parent)
    History("state/h.db").add("v1", output(6), references, "m.toml")
    monkeypatch.chdir(tmp_path)
    Path("project é").rename("elsewhere")
    assert scores(History("elsewhere/state/h.db")) == [1]
    monkeypatch.chdir("elsewhere")
    assert scores(History(shutil.copy("state/h.db", tmp_path))) == [1]


def test_a_metric_object_is_stored_if_it_can_be_named(history, output, references):
    @dataclass(frozen=True)
    class Local(Bleu):
        pass

    with pytest.raises(InputError, match="cannot store this bleu object"):
        history.add("v1", output(6), references, Local())
    history.add("v1", output(6), references, EditCost(replacement=2, lowercase=True))
    assert scores(History()) == [1]


def test_suites_are_separate(history):
    history.add("v1", ["a"], ["a"], suite="news")
    history.add("v2", ["b"])
    history.add("v1", ["a", "b"], ["c", "d"], suite="legal")
    assert (scores(history, suite="news"), scores(history, suite="legal")) == ([0, 5], [5])
    with pytest.raises(InputError, match="choose one with --suite: news, legal"):
        history.check()
    with pytest.raises(InputError, match="did you mean 'legal'"):
        history.log(suite="legl")


def test_a_run_folder_gives_output_and_parameters(history, write):
    write("run/best.toml", "format = 1\n[params]\nbeam = 7\n")
    with pytest.raises(InputError, match="not the folder of a finished run"):
        history.add("v1", "run", ["a"])
    write("run/tune.hyp", ["b"])
    assert history.add("v1", "run", ["a"]).params == {"beam": 7}
    write("run/test.hyp", ["a"])
    history.add("v2", "run")
    assert scores(history) == [5, 0]


def test_a_system_translates_the_suites_sources_but_only_for_a_free_name(history):
    def shout(sources):
        return SimpleNamespace(
            translations=[text.upper() for text in sources], params={"volume": 11}
        )

    history.add("v1", ["x"], ["A"], sources=["a"])
    added = history.add("v2", shout)
    assert (added.scores, added.params) == ({"edit-cost": 0}, {"volume": 11})
    with pytest.raises(InputError, match="already has"):
        history.add("v2", lambda sources: pytest.fail("decoded for nothing"))


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_git_commit_is_recorded(history):
    git = [
        "git",
        "-c",
        "user.name=t",
        "-c",
        "user.email=t@example.org",
        "-c",
        "commit.gpgsign=false",
    ]
    subprocess.run([*git, "init", "-q"], check=True)
    assert history.add("v1", ["a"], ["a"]).commit is None
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "first"], check=True)
    assert (
        history.add("v2", ["a"]).commit
        == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    )


def test_diff_is_compare(tracked, output, references):
    history = tracked(3, 9, 2)
    assert history.diff("v3", "v1") == compare({"v3": output(2)}, {"v1": output(3)}, references)
    with pytest.raises(InputError, match="two different versions"):
        history.diff("v1", "v1")


def test_an_export_holds_all_that_is_needed_to_score_again(history, tmp_path):
    name = "../'; DROP TABLE versions; --"
    history.add(
        name, ["a b", "c"], [["a x", "c"], ["a b", None]], sources=["1", "2"], domains=["x", "y"]
    )
    history.add("v2", ["a\nz", "हिन्दी"])
    history.export("out")
    index = json.loads(Path("out/history.json").read_text("utf-8"))
    assert (index["format"], index["versions"][0]["name"]) == (1, name)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        ".mttune-written",
        "mttune.db",
        "out",
    ]
    assert read_lines("out/domains.txt") == ["x", "y"]
    for version in index["versions"]:
        again = score(Path("out", version["output"]), sorted(Path("out").glob("reference*")))
        assert again.systems[0].scores[0].score == version["scores"]["edit-cost"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": " "}, "must be one line of text"),
        ({"version": "a\nb"}, "must be one line of text"),
        ({"references": None}, "is new: give references"),
        ({"hypotheses": ["a", "b"]}, "has 2 segments, but suite 'default' has 1"),
        ({"metrics": ["bleu", "bleu"]}, "given twice"),
    ],
)
def test_a_failed_first_add_leaves_no_file(history, change, message):
    with pytest.raises(InputError, match=message):
        history.add(**{"version": "v1", "hypotheses": ["a"], "references": ["a"], **change})
    assert not history.path.exists()
