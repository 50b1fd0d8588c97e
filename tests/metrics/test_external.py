import shlex
import sys

import pytest

import mttune

SCORER = """
import sys

def closeness(hypotheses, references, sources):
    print("loading the model")
    return [-abs(len(h) - len(r)) for h, r in zip(hypotheses, references)]

def short(hypotheses, references, sources):
    return [1.0]

def undefined(hypotheses, references, sources):
    return [1.0, float("nan")]

if __name__ == "__main__":
    for hypothesis, reference in zip(open(sys.argv[1]), open(sys.argv[2])):
        print(abs(len(hypothesis) - len(reference)))
"""


@pytest.fixture(autouse=True)
def scorer(write, tmp_path, monkeypatch):
    write("my_scorer.py", SCORER)
    monkeypatch.chdir(tmp_path)


def test_a_function_keeps_its_best_reference_and_stays_off_stdout(cli, write):
    files = [write("hyp", ["aaa", "b"]), "-r", write("one", ["a", "bbbb"]), "-r", write("two", ["aaaa", ""])]
    result = cli("score", *files, "-m", "external:function=my_scorer:closeness", "--segments", "--json")
    assert result.json["systems"][0]["scores"][0]["segments"] == [-1, -3]


def test_a_command_may_give_costs():
    spec = f"external:command={shlex.quote(sys.executable)} my_scorer.py {{hyp}} {{ref}},lower_is_better=true"
    result = mttune.score(["aaa", "b\u2028$(x)"], [["a", "b"], ["aaaa", None]], spec).systems[0].scores[0]
    assert (result.segments, result.score, result.higher_is_better) == ([1, 5], 3, False)


@pytest.mark.parametrize(("function", "message"), [("short", "gave 1 scores for 2"), ("undefined", "score 2 is nan")])
def test_bad_scores_are_the_systems_failure(cli, write, function, message):
    result = cli("score", write("a", ["a", "b"]), "-r", "a", "-m", f"external:function=my_scorer:{function}")
    assert result.code == 3
    assert message in result.err


def test_it_can_be_a_member_of_a_blend(sample, tmp_path):
    members = ["external:function=my_scorer:closeness", "chrf"]
    mttune.fit(sample / "judgments.tsv", members, "blend.toml", trials=10)
    result = mttune.score(
        {"same": ["a cat"], "other": ["the long dog"]}, ["a cat"], "blend.toml", sources=["x"], trust_code=True
    )
    assert result.systems[0].scores[0].score > result.systems[1].scores[0].score


def test_what_comet_score_prints_is_read(write):
    script = write(
        "comet.py",
        """import sys
name = sys.argv[sys.argv.index("-t") + 1]
lines = open(name).read().splitlines()
for number, line in enumerate(lines):
    print(f"{name}\\tSegment {number}\\tscore: {len(line) / 10:.4f}")
print(f"{name}\\tscore: 0.9999")
""",
    )
    spec = f"external:command={sys.executable} {script} -s {{src}} -t {{hyp}} -r {{ref}} --gpus 0 --quiet"
    result = mttune.score(["a", "a b"], ["x", "y"], spec, sources=["s", "t"])
    assert result.systems[0].scores[0].segments == [0.1, 0.3]
