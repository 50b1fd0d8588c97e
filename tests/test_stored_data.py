"""Every release must read what earlier ones wrote. The files were made from the demo's sample."""

import csv
import json
import re
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import mttune
from mttune.corpus.glossary import read_glossary
from mttune.corpus.read_options import ReadOptions
from mttune.corrections.records import PostEdit
from mttune.pipeline.manifest import read_manifest
from mttune.pipeline.served import ServedSegments
from tests.tiny_models import libraries

STORED = Path(__file__).with_name("stored")
TUNED_COST = 105 / 232
TIMED = (1.19883, 2.66407)


@pytest.fixture(autouse=True)
def format_1(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "format-1", tmp_path / "moved"))


def test_a_run_folder_resumes_from_its_study_and_cache():
    stored = json.loads(Path("run/result.json").read_text())
    assert stored["verdict"].partition(":")[0] in mttune.write_report("run").read_text()
    resumed = mttune.tune("run.toml", "run")
    assert (resumed.params, resumed.decoded_segments) == (stored["params"], 0)
    assert resumed.test.tuned == pytest.approx(TUNED_COST)


def test_tuned_parameters_translate_as_they_did():
    translation = mttune.translate("run.toml", params="run/best.toml")
    assert translation.translations == Path("run/test.hyp").read_text().splitlines()


@pytest.mark.parametrize(
    ("metric", "score"), [("fitted.toml", 1.266548), ("amfm:model=model.amfm", 0.050118)]
)
def test_a_fitted_metric_and_a_model_score_as_they_did(metric, score):
    result = mttune.score("run/test.hyp", "test.ref", metric, sources="test.src")
    assert result.systems[0].scores[0].score == pytest.approx(score, abs=1e-5)


def test_a_history_is_intact_and_accepts_a_new_version():
    history = mttune.History("history.db")
    log = history.log()
    assert (log.pinned, [version.notes for version in log.versions]) == (
        "untuned",
        ["before tuning", ""],
    )
    assert log.versions[1].scores == pytest.approx(
        {"edit-cost": TUNED_COST, "blend": 1.266548}, abs=1e-5
    )
    assert history.add("again", "run/test.hyp").scores == pytest.approx(log.versions[1].scores)
    assert history.check().passed


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("run/run.json", "tune run.toml -o run"),
        ("run/result.json", "report run"),
        ("run/best.toml", "translate run.toml --params run"),
        ("run/best.toml", "translate run.toml --params run/best.toml"),
    ],
)
def test_data_from_a_later_release_is_refused(cli, name, command):
    Path(name).write_text(
        Path(name)
        .read_text()
        .replace('"format": 1', '"format": 3')
        .replace("format = 1", "format = 3")
    )
    refused = cli(*command.split())
    assert refused.code == 2 and re.search(
        f"{name}: .* has format 3, .* upgrade mttune", refused.err
    )


@pytest.fixture
def release_0_2(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "release-0.2", tmp_path / "later"))


def assert_nearly_as_stored(translations, run):
    """The current learner is trained on the stored text, so a few corrections may differ."""
    stored = Path(run, "test.hyp").read_text().splitlines()
    assert (
        sum(now != then for now, then in zip(translations, stored, strict=True)) <= len(stored) / 5
    )


@pytest.mark.usefixtures("release_0_2")
class TestRelease02:
    @pytest.mark.parametrize(
        ("run", "mt"),
        [
            ("adapted", "test.csv#first"),
            ("engines", [Path("test.csv#first"), Path("test.csv#second")]),
        ],
    )
    def test_corrections_are_nearly_as_they_were_and_their_run_is_reported(self, run, mt):
        applied = mttune.apply(run, sources="test.csv#source", mt=mt)
        assert_nearly_as_stored(applied.translations, run)
        assert "Adapting helped" in mttune.write_report(run).read_text()

    def test_a_glossary_is_read_back(self):
        for name in ("glossary.csv", "glossary.tbx"):
            terms = read_glossary(f"adapted/{name}", ReadOptions())
            assert ("wollen", "möchten") in [(term.replaces, term.target) for term in terms]

    def test_a_surrogate_search_resumes_and_goes_on(self):
        stored = json.loads(Path("probed/result.json").read_text())
        resumed = mttune.tune("probed.toml", "probed")
        assert (resumed.params, resumed.decoded_segments) == (stored["params"], 0)
        assert len(mttune.tune("probed.toml", "probed", trials=12).trials) == 12

    def test_a_metric_with_costs_by_letter_and_a_pace_scores_as_it_did(self):
        score = (
            mttune.score("test.csv#first", "test.csv#post-edit", "timed.toml").systems[0].scores[0]
        )
        assert (score.score, score.details["hours_per_10000_words"]) == pytest.approx(
            TIMED, abs=1e-4
        )

    def test_a_history_remembers_which_loss_was_accepted(self):
        history = mttune.History("history.db")
        assert [version.accepted for version in history.log().versions] == [False, True, False]
        assert (history.check("raw").passed, history.check("again").passed) == (False, True)

    def test_a_run_is_migrated_when_it_first_learns(self):
        old, rows = (
            Path("adapted/model.npz").read_bytes(),
            list(csv.DictReader(Path("test.csv").read_text().splitlines())),
        )
        sides = {"sources": "test.csv#source", "mt": "test.csv#first"}
        result = mttune.learn("adapted", references="test.csv#post-edit", **sides)
        assert result.adaptation.learned_from == len(rows) + len(
            list(csv.DictReader(Path("train.csv").read_text().splitlines()))
        )
        assert Path("adapted/model-0.2.npz").read_bytes() == old
        assert result.improved and all("min_chance" in trial.params for trial in result.trials)
        assert mttune.apply("adapted", **sides).translations == [row["post-edit"] for row in rows]

    def test_a_pipeline_goes_on_learning_and_keeps_the_choice_of_engines(self):
        rows = list(csv.DictReader(Path("test.csv").read_text().splitlines()))
        sources, mt = (
            [row["source"] for row in rows],
            {name: [row[name] for row in rows] for name in ("first", "second")},
        )
        with mttune.Pipeline("engines") as pipeline:
            assert_nearly_as_stored(pipeline.correct(mt, sources), "engines")
            pipeline.learn({"first": ["Guten Tag"], "second": ["Tag"]}, ["Hallo"], ["Hello"])
            after = pipeline.correct(mt, sources)
        assert Path("engines/model-0.2.npz").exists() and "die Vorlage" in " ".join(after)
        with mttune.Pipeline("engines") as pipeline:
            assert pipeline.correct(mt, sources) == after
            assert pipeline.correct({"first": ["Guten Tag"], "second": ["Tag"]}, ["Hello"]) == [
                "Hallo"
            ]


class TestRelease03:
    @pytest.fixture(autouse=True)
    def release_0_3(self, tmp_path, monkeypatch):
        monkeypatch.chdir(shutil.copytree(STORED / "release-0.3", tmp_path / "latest"))

    def test_a_model_and_its_log_correct_as_they_did(self, caplog):
        rows = list(csv.DictReader(Path("test.csv").read_text().splitlines()))
        with mttune.Pipeline("served") as pipeline:
            corrected = pipeline.correct(
                [row["mt"] for row in rows], [row["source"] for row in rows]
            )
        assert (
            corrected == Path("corrected.txt").read_text().splitlines()
            and "rebuilt" not in caplog.text
        )

    def test_a_log_is_intact_and_rebuilds_its_model(self):
        Path("served/model.npz").unlink()
        assert "less editing" in mttune.write_report("served").read_text()
        assert mttune.learn("served", forget_editors="editor 1").adaptation.learned_from == 45
        text = " ".join(mttune.apply("served", "test.csv").translations)
        assert [word in text for word in ("Ordner", "Besucher", "wollen", "möchten")] == [
            True,
            True,
            True,
            False,
        ]

    def test_what_was_served_is_remembered(self):
        with closing(ServedSegments(Path("served"))) as served:
            assert served.get_fact("languages") == ["en", "de"]
            assert (
                served.fill_in_output(PostEdit("Good morning", "", "Moin")).output == "Guten Morgen"
            )

    @pytest.mark.slow
    def test_a_fine_tuned_run_translates_as_it_did_and_resumes(self):
        libraries()
        translated = mttune.translate("tuned.toml", "test.csv#source", "tuned").translations
        assert translated == Path("tuned/test.hyp").read_text().splitlines()
        resumed = mttune.tune("tuned.toml", "tuned")
        assert (resumed.params["fine_tune.epochs"], resumed.decoded_segments) == (4, 0)


class TestRejectedIn03:
    """A run whose test set rejected its corrections.

    fed-back.db is its log after one more segment, which the post-editor left unchanged.
    """

    @pytest.fixture(autouse=True)
    def rejected(self, tmp_path, monkeypatch):
        monkeypatch.chdir(shutil.copytree(STORED / "release-0.3-rejected", tmp_path / "rejected"))

    def test_it_resumes_without_a_new_trial_and_gets_a_manifest_of_format_2(self):
        journal = Path("run/study.log").read_text()
        assert mttune.adapt("train.csv", "run", test="test.csv").is_rejected
        assert (
            Path("run/study.log").read_text().count("datetime_complete")
            == journal.count("datetime_complete")
            > 0
        )
        assert json.loads(Path("run/run.json").read_text())["format"] == 2

    def test_the_rejection_stands_though_that_release_had_undone_it(self):
        shutil.copy("fed-back.db", "run/post-edits.db")
        assert mttune.apply("run", "test.csv").changed == 0
        assert "A test set rejected" in mttune.learn("run").verdict


@pytest.mark.parametrize(
    ("run", "kind"),
    [
        ("format-1/run", "tune"),
        ("release-0.2/probed", "tune"),
        ("release-0.2/engines", "adapt"),
        ("release-0.3/tuned", "tune"),
        ("release-0.3/served", "adapt"),
    ],
)
def test_a_manifest_of_format_1_is_read_as_one_that_lists_the_runs_files(run, kind):
    manifest = read_manifest(STORED / run)
    working_files = {"run.json", "study.log", "cache.db", "served.db", "fine-tuning"}
    assert manifest.kind == kind
    assert set(manifest.files) == {path.name for path in (STORED / run).iterdir()} - working_files


@pytest.mark.parametrize("run", ["release-0.2/adapted", "release-0.3/served"])
def test_rows_that_were_added_to_an_old_glossary_are_not_erased(run, tmp_path):
    run = shutil.copytree(STORED / run, tmp_path / "run")
    with (run / "glossary.csv").open("a") as glossary:
        glossary.write("my term,Begriff,Wort,0\n")
    with pytest.raises(mttune.InputError, match=r"glossary\.csv was edited"):
        mttune.learn(run, mt=["ein Haus"], references=["ein Heim"], sources=["a home"])


@pytest.mark.parametrize("has_tbx", [False, True])
def test_a_tuned_run_that_has_learned_does_not_take_the_users_glossary_for_its_own(has_tbx):
    manifest = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(manifest | {"has_learned": True}))
    shutil.copy(STORED / "release-0.3/served/post-edits.db", "run")
    glossary = (STORED / "release-0.3/served/glossary.csv").read_text()
    if has_tbx:
        shutil.copy(STORED / "release-0.3/served/glossary.tbx", "run")
        Path("run/glossary.csv").write_text(glossary)
        assert read_manifest(Path("run")).files["glossary.csv"] != "edited"

    Path("run/glossary.csv").write_text(glossary + "my term,Begriff,Wort,0\n")
    with pytest.raises(mttune.InputError, match=r"glossary\.csv .* left alone"):
        mttune.learn("run")
