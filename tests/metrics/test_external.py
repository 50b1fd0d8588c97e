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
    files = [
        write("hyp", ["aaa", "b"]),
        "-r",
        write("one", ["a", "bbbb"]),
        "-r",
        write("two", ["aaaa", ""]),
    ]
    result = cli(
        "score", *files, "-m", "external:function=my_scorer:closeness", "--segments", "--json"
    )
    assert result.json["systems"][0]["scores"][0]["segments"] == [-1, -3]


def test_a_command_may_give_costs():
    command = f"{shlex.quote(sys.executable)} my_scorer.py {{hyp}} {{ref}}"
    spec = f"external:command={command},lower_is_better=true"
    result = (
        mttune.score(["aaa", "b\u2028$(x)"], [["a", "b"], ["aaaa", None]], spec)
        .systems[0]
        .scores[0]
    )
    assert (result.segments, result.score, result.higher_is_better) == ([1, 5], 3, False)


@pytest.mark.parametrize(
    ("function", "message"), [("short", "gave 1 scores for 2"), ("undefined", "score 2 is nan")]
)
def test_bad_scores_are_the_systems_failure(cli, write, function, message):
    result = cli(
        "score", write("a", ["a", "b"]), "-r", "a", "-m", f"external:function=my_scorer:{function}"
    )
    assert result.code == 3
    assert message in result.err


@pytest.mark.slow
def test_it_can_be_a_member_of_a_blend(sample, tmp_path):
    members = ["external:function=my_scorer:closeness", "chrf"]
    mttune.fit(sample / "judgments.tsv", members, "blend.toml", trials=10)
    result = mttune.score(
        {"same": ["a cat"], "other": ["the long dog"]},
        ["a cat"],
        "blend.toml",
        sources=["x"],
        trust_code=True,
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
    command = f"{sys.executable} {script} -s {{src}} -t {{hyp}} -r {{ref}} --gpus 0 --quiet"
    spec = f"external:command={command}"
    result = mttune.score(["a", "a b"], ["x", "y"], spec, sources=["s", "t"])
    assert result.systems[0].scores[0].segments == [0.1, 0.3]


@pytest.mark.parametrize("store", ["adapt", "track", "tune"])
def test_a_key_in_a_command_is_refused_or_comes_from_the_environment(
    store, write, tmp_path, monkeypatch
):
    write(
        "judge.py",
        "import sys\nassert sys.argv[4].startswith('made-up'), sys.argv\n"
        "for _ in open(sys.argv[1]): print(1)",
    )
    texts = {"sources": ["a b", "c d"], "references": ["e f", "g h"]}

    def run(key):
        command = f"{shlex.quote(sys.executable)} -S judge.py {{hyp}} {{ref}} --api-key {key}"
        metric = f"external:command={command}"
        if store == "adapt":
            mttune.adapt(output="out", mt=["e f", "g i"], metric=metric, **texts)
        elif store == "track":
            mttune.History("out/history.db").add(
                "v1", ["e f", "g i"], texts["references"], [metric]
            )
        else:
            mttune.tune(
                None,
                "out",
                system=lambda sources, x: ["e f"] * len(sources),
                params={"x": [0, 1]},
                metric=metric,
                **texts,
            )

    (tmp_path / "out").mkdir()
    with pytest.raises(mttune.InputError, match=r"write \{env:MTTUNE_API_KEY\} in its place"):
        run("made-up-s3cret")
    monkeypatch.setenv("JUDGE_KEY", "wrong-s3cret")
    with pytest.raises(mttune.SystemFailure) as failure:
        run("{env:JUDGE_KEY}")
    assert "'--api-key', '***'" in str(failure.value)
    monkeypatch.setenv("JUDGE_KEY", "made-up-s3cret")
    run("{env:JUDGE_KEY}")
    assert [
        path
        for path in (tmp_path / "out").rglob("*")
        if path.is_file() and b"s3cret" in path.read_bytes()
    ] == []
