"""Past a limit, input is refused under a memory cap. Within them, nothing stalls."""

import json
import os
import random
import re
import resource
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import mttune
from benchmarks.limits import LIMITS, run_capped, try_size
from mttune.corpus import limits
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
            preexec_fn=lambda: resource.setrlimit(
                resource.RLIMIT_AS, (megabytes << 20, megabytes << 20)
            ),
        )

    return run


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: limit.name)
@pytest.mark.slow
def test_input_far_past_a_limit_is_refused_in_little_memory(limit):
    outcome = try_size(limit, limit.size * limit.far_factor, cpu_seconds=120)
    assert outcome.is_refusal_at(limit), outcome


def test_the_memory_cap_is_enforced(tmp_path):
    outcome = run_capped(
        [sys.executable, "-c", "bytearray(600_000_000)"], tmp_path, cpu_seconds=120
    )
    assert outcome.last_line == "MemoryError"


@pytest.mark.parametrize(
    ("text", "cause"), [("a " * 10_000, "10,001 words"), ("a" * 60_000, "60,001")], ids=len
)
def test_a_segment_may_reach_the_limit_but_not_pass_it(cli, write, text, cause):
    references = write("ref", ["a", "b"])
    assert cli("score", write("hyp", ["a", text]), "-r", references, "-m", "bleu").code == 0
    refused = cli("score", write("hyp", ["a", text + "a"]), "-r", references)
    assert f"hyp, line 2: the segment has {cause}" in refused.err


# How each row of the manual's tables begins, and the constants behind its figures. They are in
# corpus/limits.py, unless they are written as `module:NAME`.
ROWS = {
    "a line of any file": "MAX_LINE_CHARACTERS",
    "a segment |": "MAX_SEGMENT_WORDS MAX_SEGMENT_CHARACTERS",
    "an output's tokens": "MAX_ATEC_TOKEN_PAIRS",
    "the same for `bertscore`": "MAX_BERTSCORE_TOKEN_PAIRS",
    "the same for `word-group`": "MAX_WORD_GROUP_PAIRS",
    "plain text, CSV or TSV": "MAX_TEXT_BYTES SMALL_TEXT_BYTES MAX_PACKING_RATIO",
    "any other file": "MAX_UNPACKED_BYTES SMALL_ARCHIVE_BYTES MAX_PACKING_RATIO",
    "lines of plain text": "MAX_LINES",
    "lines of an n-best list": "MAX_BLANK_LINES MIN_MEAN_LINE_CHARACTERS",
    "files in a zip": "MAX_ARCHIVE_MEMBERS",
    "nesting of XML": "MAX_XML_DEPTH",
    "a CSV or TSV file": "MAX_CSV_COLUMNS MAX_LINE_CHARACTERS",
    "nesting in a JSON or YAML": "MAX_MESSAGE_DEPTH",
    "the path to a group": "MAX_KEY_PREFIX_CHARACTERS",
    "what YAML's aliases": (
        "MAX_ALIASED_CHARACTERS corpus.formats.locale_files.yaml_messages:_CHARACTERS_PER_VALUE"
    ),
    "an entry of a `.properties`": "MAX_CONTINUED_LINES",
    "an entry of a string catalog": "MAX_VARIATIONS",
    "a workbook": "MAX_CELLS",
    "columns of an ods": "MAX_COLUMNS",
    "a Parquet file": "MAX_COLUMNS corpus.formats.parquet:_VALUE_BYTES",
    "features of an n-best": "MAX_FEATURES",
    "candidates times features": "MAX_FEATURE_VALUES",
    "what an [external": "SPARE_OUTPUT_BYTES SPARE_OUTPUT_LINES SCORE_BYTES SCORE_LINES",
    "what a [`command`": (
        "SPARE_OUTPUT_BYTES SPARE_OUTPUT_LINES TRANSLATION_BYTES TRANSLATION_LINES"
    ),
    "an n-best list that": "NBEST_OUTPUT_FACTOR",
    "one reply": "MAX_REPLY_BYTES",
    "the order of": "language.lm.model:MAX_ORDER",
    "a file in a zipped": "language.wordnet:_MAX_FILE_BYTES",
    "the header of": "language.encoder.files:_MAX_HEADER_BYTES",
    "the size of a human": "corpus.formats.numbers:_MAX_SCORE corpus.nbest.line:_MAX_FEATURE_VALUE",
    "a post-edited segment": "corrections.rewrites:LONGEST_ALIGNED",
    "candidate edits": "corrections.draft:MAX_CHANGES",
    "the post-edits behind": "corrections.rebuild:MAX_SEGMENTS",
    "a segment, for": "metrics.match_bands:_MAX_CHARACTERS",
    "nesting of JSON": "corpus.formats.nested:_MAX_DEPTH",
    "a source phrase": "systems.phrase.options:_MAX_PHRASE_WORDS",
    "a program's stderr": "support.processes:STDERR_KEPT_BYTES",
}
UNITS = {"": 1, " MB": 10**6, " GB": 10**9}


def constant(name):
    module, _, attribute = name.rpartition(":")
    return getattr(import_module(f"mttune.{module or 'corpus.limits'}"), attribute)


@pytest.mark.parametrize("start", ROWS)
def test_the_manuals_figures_are_the_constants(start):
    manual = (Path(__file__).parent.parent / "docs/files.md").read_text().partition("## Limits")[2]
    [row] = [line for line in manual.splitlines() if line.startswith(f"| {start}")]
    figures = re.findall(r"(\d[\d,e]*)( [MG]B)?", row.split(" | ")[1])
    stated = [float(digits.replace(",", "")) * UNITS[unit] for digits, unit in figures]
    assert stated == [constant(name) for name in ROWS[start].split()]


def test_the_manual_lists_every_limit():
    listed = " ".join(ROWS.values()).split()
    assert [name for name in vars(limits) if name.isupper() and name not in listed] == []


@pytest.mark.slow
def test_long_and_repetitive_segments_get_through_every_metric(
    capped, write, sample, toy_encoder, tmp_path
):
    generator, words = random.Random(0), (sample / "tune.ref").read_text().split()
    hyp, ref = (
        write(name, [" ".join(generator.choices(words, k=5000)), "tank " * 1000])
        for name in ("hyp", "ref")
    )
    mttune.train_amfm(sample / "tune.ref", tmp_path / "model", sources=sample / "tune.src")
    specs = [name for name in METRICS.built_in if name not in ("external", "amfm", "bertscore")]
    specs += [
        f"amfm:model={tmp_path / 'model'}",
        f"bertscore:model={toy_encoder}",
        "edit-cost:tokenize=char",
    ]
    done = capped(
        "score",
        hyp,
        "-r",
        ref,
        "-s",
        ref,
        *(f"-m{spec}" for spec in specs),
        "--json",
        megabytes=3000,
    )
    assert done.returncode == 0, done.stderr
    assert all(
        each["score"] is not None for each in json.loads(done.stdout)["systems"][0]["scores"]
    )


@pytest.mark.parametrize("metric", ["atec", "word-group"])
def test_a_metric_counts_its_own_tokens_and_names_the_line(cli, write, metric):
    chinese = "翻译质量评估" * 4000
    table = write("job.csv", ["mt,post_edit", "好,很好", f"{chinese},{chinese}了"])
    result = cli("score", table, "-m", metric)
    assert result.code == 2
    assert (
        f"job.csv, line 3: {metric} would compare 24,000 tokens of output with 24,001 of reference"
        in result.err
    )


@pytest.mark.parametrize("metric", ["atec", "word-group"])
@pytest.mark.slow
def test_a_long_output_is_scored_against_a_short_reference(cli, write, metric):
    result = cli(
        "score",
        write("hyp", ["翻译质量评估" * 4000]),
        "-r",
        write("ref", ["质量"]),
        "-m",
        metric,
        "--json",
    )
    assert 0 < result.json["systems"][0]["scores"][0]["score"] < 0.01


@pytest.mark.slow
def test_an_output_with_too_many_tokens_fails_only_its_trial(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr("mttune.metrics.atec.metric.MAX_ATEC_TOKEN_PAIRS", 100)
    write(
        "engine.py",
        "def translate(sources, times): return [' '.join([text] * times) for text in sources]",
    )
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
        result = mttune.score(
            [f"{first} {second}"], [second], f"bertscore:model={toy_encoder}", explain=1
        )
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
        Path(mttune.__file__).parent,
        tmp_path / "mttune",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home = tmp_path / "home" if home_is_writable else write("home", "")
    text = write("text", ["a b c d e f g h i j"] * 2000)
    command = [*mttune_command, "score", text, "-r", text, "--json"]
    done = subprocess.run(
        command, cwd=tmp_path, env={"HOME": str(home)}, capture_output=True, text=True
    )
    assert json.loads(done.stdout)["systems"][0]["scores"][0]["score"] == 0
    assert bool(list(tmp_path.glob("home/**/*.nbi"))) == home_is_writable
