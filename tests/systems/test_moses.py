"""A stand-in that treats its config as Moses's StaticData.cpp and OutputFeatureScores do."""

import sys

import pytest

import mttune
from mttune.corpus.nbest.weights_file import read_weights

DECODER = """
import random, re, sys
ini = open(sys.argv[1]).read()
weights = {}
if named := re.search(r"\\[weight-file\\]\\n(.*)", ini):
    entries = [line.split() for line in open(named[1]) if line[0] != "#"]
    weights = {entry[0]: [float(entry[1])] for entry in entries}
for name, rest in re.findall(r"^(\\S+)= (.*)", ini, re.M):
    weights[name] = list(map(float, rest.split()))
sparse = "WT" in ini
for number, line in enumerate(sys.stdin):
    chance, rows = random.Random(line), []
    for _ in range(8):
        wrong = chance.randrange(4)
        scores = [chance.gauss(0, 1), chance.gauss(0, 1), chance.gauss(0, 1) if sparse else -wrong]
        total = sum(a * b for a, b in zip(scores, weights["PhraseDictionaryMemory0"]))
        total += sparse * wrong * weights.get("WT_x", [0])[0]
        listed = " ".join(map(str, scores["tuneable-components" in ini :]))
        if sparse and wrong > 0:
            listed += f" WT_x= {wrong}"
        text = " ".join(["x"] * wrong + line.split()[wrong:])
        entry = f"{number} ||| {text} ||| PhraseDictionaryMemory0= {listed} ||| {total}"
        rows.append((total, entry))
    print(*(row for _, row in sorted(rows, reverse=True)), sep="\\n")
"""


@pytest.fixture
def config(write):
    def make(options="", more=""):
        write("moses.py", DECODER)
        write(
            "moses.ini",
            f"[feature]\nPhraseDictionaryMemory num-features=3 {options}\n{more}\n"
            "[weight]\nPhraseDictionaryMemory0= 0.3 0.2 0\n",
        )
        write("text", [f"this is line number {n}" for n in range(40)])
        system = f'kind = "command"\ncommand = ["{sys.executable}", "moses.py", "{{weights}}"]\n'
        system += 'nbest_output = true\nstart = "moses.ini"'
        return write(
            "my.toml",
            '[tune]\nsource = "text"\nreferences = "text"\n'
            f"[search]\nrounds = 2\n[system]\n{system}",
        )

    return make


def test_only_the_tuneable_components_move(config, tmp_path):
    result = mttune.tune(config("tuneable-components=0,1,1"), tmp_path / "run")
    assert result.tune.tuned < 0.3 * result.tune.start
    assert "PhraseDictionaryMemory0= 0.3 " in (tmp_path / "run/moses.ini").read_text()


@pytest.mark.slow
def test_a_sparse_feature_that_the_config_lacks_is_tuned_deployed_and_resumed(config, tmp_path):
    file = config(more="WordTranslationFeature name=WT")
    result = mttune.tune(file, tmp_path / "run")
    assert result.tune.tuned < 0.3 * result.tune.start
    assert (
        result.start_params["WT_x"] == 0 > read_weights(tmp_path / "run/moses.ini").weights["WT_x"]
    )
    assert (
        mttune.translate(file, params=tmp_path / "run").translations
        == (tmp_path / "run/tune.hyp").read_text().splitlines()
    )
    again = mttune.tune(file, tmp_path / "run")
    assert (again.params, again.decoded_segments) == (result.params, 0)


@pytest.mark.slow
def test_a_weight_file_is_part_of_the_baseline(config, write, tmp_path):
    write("sparse.weights", "# tuned earlier\nWT_x -0.1\n")
    file = config(more="WordTranslationFeature name=WT\n[weight-file]\nsparse.weights")
    lists = write("list", mttune.translate(file, nbest=True).translations)
    fixed = mttune.tune(
        None,
        tmp_path / "fixed",
        nbest=lists,
        start=tmp_path / "moses.ini",
        references=tmp_path / "text",
    )
    loop = mttune.tune(file, tmp_path / "loop")
    assert fixed.start_params["WT_x"] == loop.start_params["WT_x"] == -0.1
    assert (tmp_path / "fixed/tune.start.hyp").read_text().splitlines() == mttune.translate(
        file
    ).translations
    assert loop.tune.tuned < loop.tune.start
    (tmp_path / "sparse.weights").unlink()
    with pytest.raises(mttune.InputError, match=r"line 5: its weight file .* is not there"):
        read_weights(tmp_path / "moses.ini")
