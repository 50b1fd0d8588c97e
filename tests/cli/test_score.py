import subprocess
import sys

import pytest

import mttune


@pytest.fixture
def files(write):
    return (
        write("new.txt", ["a b c", "d x"]),
        write("old.txt", ["a", "x"]),
        "-r",
        write("ref", ["a b c", "d e"]),
    )


def test_json_holds_the_promised_keys_and_nothing_else_is_printed(cli, files):
    result = cli("score", *files, "-m", "edit-cost", "-m", "chrf", "--segments", "--json")
    new, old = result.json["systems"]
    assert (new["name"], old["name"], result.err) == ("new.txt", "old.txt", "")
    assert [each["metric"] for each in new["scores"]] == ["edit-cost", "chrf"]
    assert (new["scores"][0]["score"], new["scores"][0]["segments"]) == (1.0, [0, 2.5])
    assert new["scores"][0]["signature"].startswith("edit-cost|nrefs:1|tokenize:words|")


def test_the_table_explains_a_segment_and_scores_documents(cli, files, write):
    printed = cli("score", *files, "--explain", 2, "--docs", write("ids", ["first", "second"])).out
    assert "replace  x → e" in printed
    assert any(line.split() == ["second", "2.5000"] for line in printed.splitlines())


def test_two_settings_of_one_metric_are_told_apart(cli, files):
    scores = cli("score", *files, "-m", "bleu", "-m", "bleu:tokenize=char", "--json").json[
        "systems"
    ][0]["scores"]
    assert [each["metric"] for each in scores] == ["bleu", "bleu:tokenize=char"]


def test_the_stability_check():
    result = mttune.score(["a b"], [["a b"], ["a c"]], stability=True).systems[0].scores[0]
    assert (result.stability.scores, result.stability.deviation) == (
        [0, 2.5],
        pytest.approx(2.5 / 2**0.5),
    )


def test_results_convert_to_frames(files):
    table = mttune.score(files[:2], files[3], ["ter", "bleu"]).to_frame()
    assert table[["system", "metric"]].to_numpy().tolist()[1:3] == [
        ["new.txt", "bleu"],
        ["old.txt", "ter"],
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give references"),
        (["-r", "missing"], "missing: cannot read"),
        (["-s", "{}"], "edit-cost needs references"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, files, arguments, message):
    result = cli(
        "score", files[0], *(argument.format(files[0]) for argument in arguments), "--json"
    )
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_standard_input_under_an_ascii_locale(mttune_command, write):
    command = [*mttune_command, "score", "-", "-r", write("ref", ["é"]), "--explain", "1"]
    done = subprocess.run(
        command, input="è\n".encode(), capture_output=True, env={"LC_ALL": "C", "PYTHONUTF8": "0"}
    )
    assert "è → é" in done.stdout.decode()


def test_every_metric_is_listed_with_its_parameters(cli):
    listed = {metric["name"]: metric for metric in cli("metrics", "--json").json["metrics"]}
    assert listed["edit-cost"]["parameters"]["swap"]["default"] == 6
    assert listed["amfm"]["parameters"]["alpha"]["scale"] == "log"
    assert all(f"{name}: " in cli("metrics").out for name in listed)


@pytest.mark.parametrize("arguments", [["--help"], ["score", "{}", "-r", "{}"]])
def test_small_jobs_load_no_heavy_package(write, arguments):
    words = [
        word.format(write("ten", ["a b c d e f g h i j k l m n o p q r s t"] * 10))
        for word in arguments
    ]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mttune", *words], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in loaded) == (0, True)
    assert not loaded & {"numba", "scipy", "pandas", "optuna", "matplotlib"}


def test_signatures_and_counts_are_printed_only_with_details(cli, files):
    assert [line.split() for line in cli("score", *files).out.splitlines()] == [
        ["system", "edit-cost", "↓"],
        ["new.txt", "1.0000"],
        ["old.txt", "4.0000"],
    ]
    detailed = cli("score", *files, "--details").out
    assert "edit-cost|nrefs:1|" in detailed
    assert "old.txt: total_cost 20," in detailed


def test_a_fitted_metric_is_shown_by_its_files_name_and_keeps_its_label(
    cli, files, write, tmp_path
):
    new, old, *references = files
    metric, db = (
        ["-m", write("house.toml", 'format = 1\nmetric = "edit-cost"')],
        ["--db", tmp_path / "h.db"],
    )
    for version in (old, new):
        assert list(
            cli("track", "add", version.stem, version, *references, *metric, *db, "--json").json[
                "scores"
            ]
        ) == ["edit-cost"]
    for words in (
        ["score", *files, *metric],
        ["compare", *files, *metric],
        ["track", "log", *db],
        ["track", "check", "--tolerance", "house.toml=1", *db],
    ):
        printed = cli(*words).out
        assert "house.toml" in printed
        assert "edit-cost" not in printed
    assert "house.toml" in mttune.write_report(db[1]).read_text()
