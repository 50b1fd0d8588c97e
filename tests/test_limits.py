"""Past a limit, input is refused under a memory cap. Within them, nothing stalls."""

import gzip
import json
import os
import random
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

import mttune
from mttune.metrics.bertscore import matching
from mttune.metrics.registry import METRICS


@pytest.fixture
def capped(mttune_command):
    def run(*arguments, megabytes=1000):
        return subprocess.run(
            [*mttune_command, *map(str, arguments)],
            capture_output=True,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20, megabytes << 20)),
        )

    return run


def test_an_endless_line_is_refused(capped, write):
    two_gigabytes = gzip.compress(b"one\n") + gzip.compress(b"a" * 10_000_000) * 200
    done = capped("score", write("bomb.gz", two_gigabytes), "-r", write("ref", ["a", "b"]))
    assert done.returncode == 2
    assert "bomb.gz, line 2: the line is longer than the limit of 1,000,000 characters" in done.stderr


@pytest.mark.parametrize(
    ("text", "cause"), [("a " * 10_001, "10,001 words"), ("a" * 60_001, "60,001 characters")], ids=len
)
def test_a_long_segment_is_refused(capped, write, text, cause):
    done = capped("score", write("hyp", ["a", text]), "-r", write("ref", ["a", "b"]))
    assert done.returncode == 2
    assert f"hyp, line 2: the segment has {cause}; the limit is" in done.stderr


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (
            lambda: [f"0 ||| a ||| f{n}=1 ||| 0" for n in range(20_000)],
            "line 10001: more than the limit of 10,000 features",
        ),
        (lambda: [f"0 ||| a ||| f{n % 9000}=1 ||| 0" for n in range(100_000)], "limit of 250,000,000 values"),
    ],
)
@pytest.mark.slow
def test_too_many_features_are_refused(capped, write, tmp_path, lines, cause):
    done = capped("tune", "--nbest", write("list", lines()), "-r", write("ref", ["a"]), "-o", tmp_path / "run")
    assert done.returncode == 2
    assert cause in done.stderr


@pytest.mark.slow
def test_long_and_repetitive_segments_get_through_every_metric(capped, write, sample, toy_encoder, tmp_path):
    generator, words = random.Random(0), (sample / "tune.ref").read_text().split()
    hyp, ref = (write(name, [" ".join(generator.choices(words, k=5000)), "tank " * 1000]) for name in ("hyp", "ref"))
    mttune.train_amfm(sample / "tune.ref", tmp_path / "model", sources=sample / "tune.src")
    specs = [name for name in METRICS.built_in if name not in ("external", "amfm", "bertscore")]
    specs += [f"amfm:model={tmp_path / 'model'}", f"bertscore:model={toy_encoder}", "edit-cost:tokenize=char"]
    done = capped("score", hyp, "-r", ref, "-s", ref, *(f"-m{spec}" for spec in specs), "--json", megabytes=3000)
    assert done.returncode == 0, done.stderr
    assert all(each["score"] is not None for each in json.loads(done.stdout)["systems"][0]["scores"])


@pytest.mark.parametrize("metric", ["atec", "word-group"])
def test_a_metric_counts_its_own_tokens_and_names_the_line(cli, write, metric):
    chinese = "翻译质量评估" * 4000
    table = write("job.csv", ["mt,post_edit", "好,很好", f"{chinese},{chinese}了"])
    result = cli("score", table, "-m", metric)
    assert result.code == 2
    assert f"job.csv, line 3: {metric} would compare 24,000 tokens of output with 24,001 of reference" in result.err


@pytest.mark.parametrize("metric", ["atec", "word-group"])
@pytest.mark.slow
def test_a_long_output_is_scored_against_a_short_reference(cli, write, metric):
    result = cli("score", write("hyp", ["翻译质量评估" * 4000]), "-r", write("ref", ["质量"]), "-m", metric, "--json")
    assert 0 < result.json["systems"][0]["scores"][0]["score"] < 0.01


@pytest.mark.slow
def test_an_output_with_too_many_tokens_fails_only_its_trial(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr("mttune.metrics.atec.metric.MAX_ATEC_TOKEN_PAIRS", 100)
    write("engine.py", "def translate(sources, times): return [' '.join([text] * times) for text in sources]")
    write("text", [f"this is sentence {number}" for number in range(40)])
    config = """
        metric = "atec"
        system = { kind = "python", function = "engine:translate" }
        params.times = { start = 2, choices = [1, 2, 3, 50] }
        tune = { source = "text", references = ["text"] }
    """
    result = cli("tune", write("tune.toml", config), "-o", tmp_path / "run")
    assert result.code == 0, result.err
    assert "failed: " in result.err
    assert "atec would compare 200 tokens of output with 4 of reference" in result.err


def test_bertscore_in_small_blocks_scores_and_explains_alike(toy_encoder, sample, monkeypatch):
    first, second = (sample / "tune.ref").read_text().splitlines()[:2]

    def scored():
        matching.matcher_of.cache_clear()
        result = mttune.score([f"{first} {second}"], [second], f"bertscore:model={toy_encoder}", explain=1)
        return result.systems[0].scores[0]

    whole = scored()
    monkeypatch.setattr(matching, "_BYTES_AT_ONCE", 200)
    monkeypatch.setattr("mttune.metrics.bertscore.metric._WORDS_IN_A_PREFIX", 3)
    in_blocks = scored()
    assert in_blocks.score == pytest.approx(whole.score, abs=1e-6)
    assert in_blocks.explanation[:4] == whole.explanation[:4]


@pytest.mark.parametrize("home_is_writable", [True, False])
@pytest.mark.slow
def test_kernels_work_from_a_read_only_install(mttune_command, write, tmp_path, home_is_writable):
    """A file where each cache folder would go stops root from writing too."""
    package = shutil.copytree(
        Path(mttune.__file__).parent, tmp_path / "mttune", ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home = tmp_path / "home" if home_is_writable else write("home", "")
    text = write("text", ["a b c d e f g h i j"] * 2000)
    command = [*mttune_command, "score", text, "-r", text, "--json"]
    done = subprocess.run(command, cwd=tmp_path, env={"HOME": str(home)}, capture_output=True, text=True)
    assert json.loads(done.stdout)["systems"][0]["scores"][0]["score"] == 0
    assert bool(list(tmp_path.glob("home/**/*.nbi"))) == home_is_writable
