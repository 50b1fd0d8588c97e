import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def configs(tmp_path, sample, monkeypatch):
    """A copy of the examples, with this environment's programs first on the path."""
    shutil.copytree(sample, tmp_path / "mttune/demo/sample")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return shutil.copytree(ROOT / "configs", tmp_path / "configs")


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "configs").glob("*.toml")))
@pytest.mark.slow
def test_each_example_gains_on_held_out_text(cli, configs, sample, request, name):
    config = configs / f"{name}.toml"
    if name == "nbest":
        cli(
            "translate",
            configs / "loop.toml",
            "--nbest",
            "-s",
            sample / "tune.src",
            "-o",
            configs / "tune.nbest",
        )
    if name == "http":
        command = [sys.executable, configs / "word_by_word.py", "--serve", "0"]
        server = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        )
        request.addfinalizer(lambda: (server.kill(), server.communicate()))
        config.write_text(config.read_text().replace("8765", server.stdout.readline().split()[-1]))
    assert cli("tune", config, "-o", configs / "run", "--json").json["significant"]


@pytest.mark.slow
def test_a_chained_fit_is_not_repeated_and_its_judgments_may_not_change(cli, configs):
    arguments = ["tune", configs / "fit-then-tune.toml", "-o", configs / "run", "--seconds", 0.01]
    first = cli(*arguments, "--json").json
    fitted_at = (configs / "run/fitted.toml").stat().st_mtime_ns
    assert cli(*arguments, "--json").json["signature"] == first["signature"]
    assert (configs / "run/fitted.toml").stat().st_mtime_ns == fitted_at
    judgments = configs.parent / "mttune/demo/sample/judgments.tsv"
    judgments.write_text("".join(judgments.read_text().splitlines(keepends=True)[:-1]))
    assert "different [fit] table" in cli(*arguments).err


@pytest.mark.slow
def test_the_demo_shows_sentences_keeps_edits_and_ends_with_its_report(cli, tmp_path):
    folder = tmp_path / "dé mo"
    printed = cli("demo", "-o", folder).out
    assert all(word in printed for word in ("Tuning helped", "before", "after", "post-edit"))
    assert Path(printed.splitlines()[-1].removeprefix("Report: ")).is_file()
    edited = (folder / "demo.toml").read_text() + "# mine\n"
    (folder / "demo.toml").write_text(edited)
    assert cli("demo", "-o", folder, "--json").json["versions"] == ["untuned", "tuned"]
    assert (folder / "demo.toml").read_text() == edited
    assert len(cli("track", "log", "--db", folder / "mttune.db", "--json").json["versions"]) == 2
