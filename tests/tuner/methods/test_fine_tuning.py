import json
import shutil
import subprocess
from html import escape

import pytest
import tomli_w

import mttune
from tests.tiny_models import ROWS, greedy, write_translator

pytestmark = pytest.mark.slow

TUNE, TEST = ROWS[:200], ROWS[200:230]
SOURCES = [row.source for row in TEST]
QUICK = {"learning_rate": 0.02, "epochs": 4, "trials": 2}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_translator(tmp_path_factory.mktemp("model"))


@pytest.fixture
def config(model, write, tmp_path):
    """The tuning set is a translation memory."""

    def memory(name, pairs):
        unit = (
            '<tu><tuv xml:lang="en"><seg>{}</seg></tuv><tuv xml:lang="de"><seg>{}</seg></tuv></tu>'
        )
        units = (unit.format(*map(escape, pair)) for pair in pairs)
        return write(
            name, f'<tmx version="1.4"><header srclang="en"/><body>{"".join(units)}</body></tmx>'
        ).name

    def make(fine_tune=QUICK, test=True, general=None, **tables):
        content = {
            "tune": {"references": memory("tune.tmx", [row[::2] for row in TUNE])},
            "system": {"kind": "huggingface", "model": str(model), "converted": "converted"},
            "params": {"max_decoding_length": 40},
            "fine_tune": fine_tune
            | ({"general": memory("general.tmx", general)} if general else {}),
        }
        content |= (
            {"test": {"references": memory("test.tmx", [row[::2] for row in TEST])}} if test else {}
        )
        return write("my.toml", tomli_w.dumps(content | tables))

    return make


def test_the_gain_is_real_and_every_command_uses_the_model(config, cli, tmp_path):
    path, run = config(general=[row[::2] for row in ROWS[230:]]), tmp_path / "run"
    printed = cli("tune", path, "-o", run, "--json")
    result = printed.json
    assert result["significant"] and result["test"]["second_metric"]["tuned"] > 40
    assert (
        "take at most about" in printed.err
        and "On general text (30 segments), chrF went from" in result["verdict"]
    )
    assert [trial["params"]["epochs"] for trial in result["trials"]] == [0, 4]

    moved = shutil.move(run, tmp_path / "moved")
    tested = (moved / "test.hyp").read_text().splitlines()
    assert greedy(moved / "fine-tuned-model", SOURCES, 40) == tested
    assert (
        mttune.translate(path, SOURCES, moved).translations
        == tested
        != mttune.translate(path, SOURCES).translations
    )
    with mttune.Pipeline(moved) as pipeline:
        assert pipeline.translate(SOURCES) == tested
    history = ["--db", tmp_path / "history.db", "--json"]
    cli("track", "add", "tuned", path, "--params", moved, "-r", tmp_path / "test.tmx", *history)
    (version,) = cli("track", "log", *history).json["versions"]
    assert version["scores"]["edit-cost"] == pytest.approx(result["test"]["tuned"])
    assert version["params"]["fine_tune.epochs"] == 4

    again = cli("tune", moved / "resolved.toml", "-o", moved, "--json").json
    assert (again["verdict"], again["decoded_segments"]) == (result["verdict"], 0)
    assert (
        "different [fine_tune] table" in cli("tune", config(QUICK | {"epochs": 2}), "-o", moved).err
    )
    (moved / "fine-tuned-model/model.safetensors").write_text("another")
    assert "missing or has been changed" in cli("translate", path, "--params", moved).err


def test_settings_and_corrections_follow_and_learn_from_unseen_text(config, tmp_path, monkeypatch):
    from mttune.systems.training import Trainer
    from mttune.tuner import tuning

    trained, taught, epochs, learn = {}, [], Trainer.epochs, tuning.learn_corrections

    def noted_epochs(self, folder, rows, *others):
        trained[folder] = set(rows)
        return epochs(self, folder, rows, *others)

    monkeypatch.setattr(Trainer, "epochs", noted_epochs)
    monkeypatch.setattr(
        tuning, "learn_corrections", lambda *given: taught.append(given[1].tune) or learn(*given)
    )
    params = {"max_decoding_length": 40, "beam_size": [1, 3]}
    result = mttune.tune(config(test=False, params=params, corrections={}), tmp_path / "run")

    assert result.significant and result.held_out.basis == "set-aside"
    assert [stage.name for stage in result.stages] == [
        "fine-tuning",
        "search settings",
        "corrections",
    ]
    assert sum(stage.share for stage in result.stages) == pytest.approx(1)
    assert (result.stages[0].before, result.stages[-1].after) == (
        result.held_out.start,
        result.held_out.tuned,
    )
    assert f"{result.stages[0].share:.0%} comes from fine-tuning" in result.verdict
    assert [trial.number for trial in result.trials] == [0, 1, 2, 3]
    assert "Gain by stage" in mttune.write_report(result).read_text()

    sources, values = [row.source for row in TUNE], {"beam_size": result.params["beam_size"]}
    unseen = [set() for _ in sources]
    for folder, rows in trained.items():
        system = {
            "kind": "huggingface",
            "model": folder / "epoch-4",
            "converted": tmp_path / "converted",
        }
        texts = mttune.translate({"system": system, "params": params}, sources, values).translations
        for row in set(range(len(sources))) - rows:
            unseen[row].add(texts[row])
    assert all(text in texts for text, texts in zip(taught[0].tuned, unseen, strict=True))

    mttune.learn(
        result.folder,
        [{"source": row.source, "mt": row.raw, "post-edit": row.edited} for row in TEST[:3]],
    )
    assert "[fine_tune]" in (result.folder / "best.toml").read_text()


def test_the_untouched_model_stays_where_training_forgets_general_text(config, model, tmp_path):
    own = greedy(model, SOURCES, 40)
    result = mttune.tune(config(general=zip(SOURCES, own, strict=True)), tmp_path / "run")
    assert (
        result.deployed_params == result.start_params
        and not (result.folder / "fine-tuned-model").exists()
    )
    assert "A constraint ruled out 1 training." in result.verdict


def test_a_training_that_falls_behind_is_pruned(config, tmp_path):
    plan = {"learning_rate": [0.02, 1e-7], "epochs": 4, "trials": 4, "refit": False}
    result = mttune.tune(config(plan), tmp_path / "run")
    states = {(trial.params["learning_rate"], trial.state) for trial in result.trials[1:]}
    assert (
        states == {(0.02, "complete"), (1e-7, "pruned")}
        and result.params["fine_tune.learning_rate"] == 0.02
    )


def test_a_killed_run_goes_on_from_its_last_epoch_to_the_same_model(
    config, cli, mttune_command, eventually, tmp_path
):
    path, run = (
        config(QUICK | {"epochs": 8, "learning_rate": 0.01, "refit": False}),
        tmp_path / "run",
    )
    with subprocess.Popen(
        [*mttune_command, "tune", path, "-o", run], stderr=subprocess.DEVNULL
    ) as process:
        try:
            eventually(lambda: any(run.glob("fine-tuning/*/checkpoint.safetensors")))
        finally:
            process.kill()
    assert "trial 1 resumes after epoch" in cli("tune", path, "-o", run).err
    mttune.tune(path, tmp_path / "unbroken")
    ours, theirs = (
        (each / "fine-tuned-model/model.safetensors").read_bytes()
        for each in (run, tmp_path / "unbroken")
    )
    assert ours == theirs and json.loads((run / "result.json").read_text())["significant"]


def test_the_time_is_estimated_first_and_a_budget_that_is_too_small_is_refused(
    config, cli, tmp_path
):
    assert cli("tune", config(), "--dry-run", "--json").json["seconds"] > 0
    assert (
        "seconds is too low"
        in cli("tune", config(), "-o", tmp_path / "run", "--seconds", 0.001).err
    )


def test_the_default_number_of_trials_follows_the_work_and_not_the_machine(
    config, cli, tmp_path, monkeypatch
):
    from mttune.systems.training import Trainer

    plan = {"learning_rate": [0.02, 0.01], "epochs": 1, "refit": False}
    monkeypatch.setattr(Trainer, "seconds_per_segment", lambda *_: 1e6)
    assert len(mttune.tune(config(plan), tmp_path / "slow").trials) == 4

    monkeypatch.setattr(Trainer, "work_per_segment", lambda _: 1e12)
    for _ in range(2):
        assert (
            len(cli("tune", config(plan), "-o", tmp_path / "large", "--json").json["trials"]) == 2
        )
    assert len(mttune.tune(config(plan | {"trials": 3}), tmp_path / "large").trials) == 3


def test_training_is_in_full_precision_on_any_processor_unless_asked(config, tmp_path, monkeypatch):
    import torch

    def weights(name, has_bfloat16, **more):
        monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_bf16": has_bfloat16})
        result = mttune.tune(config(QUICK | {"epochs": 1, "refit": False} | more), tmp_path / name)
        (path,) = result.folder.glob("fine-tuning/*/epoch-1/model.safetensors")
        return path.read_bytes()

    assert (
        weights("old", False)
        == weights("new", True)
        != weights("asked", True, precision="bfloat16")
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fine_tune": {"epoch": 3}}, "did you mean 'epochs'"),
        ({"fine_tune": {"epochs": 0}}, "epochs must be at least 1"),
        (
            {"system": {"kind": "python", "function": "json:dumps"}},
            'only a system of kind = "huggingface"',
        ),
    ],
)
def test_a_wrong_table_is_named(config, cli, tmp_path, tables, message):
    printed = cli("tune", config(**tables), "-o", tmp_path / "run")
    assert printed.code == 2 and "my.toml, line" in printed.err and message in printed.err
