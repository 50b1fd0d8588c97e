"""Deployment needs a held-out gain that harms neither the second metric nor the length."""

import random
import tomllib

import numpy as np
import pytest

import mttune
from mttune.corpus.nbest.weights_file import read_weights
from mttune.tuner.run.result import load_result

WORDS = 10


def sentences(part, count):
    return [" ".join(f"{part}{row}word{n}" for n in range(WORDS)) for row in range(count)]


def spoiled(text, wrong=0, dropped=0, padded=0):
    """A wrong word is one letter off, so edit cost loses nothing by dropping it, and chrF much."""
    words = text.split()
    words = [f"{word}s" for word in words[:wrong]] + words[wrong:]
    return " ".join(words[dropped:] + ["und"] * padded)


def tune(folder, system, params, count=40, config=None, **options):
    tuning, test = sentences("tune", count), sentences("test", 40)
    texts = {"sources": tuning, "references": tuning, "test_sources": test, "test_references": test}
    config = {"search": {"check_start": False}} | (config or {})
    return mttune.tune(config, folder, system=system, params=params, **texts, **options)


def deployed(result):
    return tomllib.loads((result.folder / "best.toml").read_text())["params"]


def three_ways(sources, way):
    ways = {"baseline": {"wrong": 6}, "honest": {"wrong": 5}, "omit": {"wrong": 4, "dropped": 4}}
    return [spoiled(text, **ways[way]) for text in sources]


def test_the_best_setting_that_keeps_the_guards_wins_and_a_flag_lifts_them(tmp_path):
    params = {"way": ["baseline", "omit", "honest"]}
    result = tune(tmp_path, three_ways, params)
    assert (deployed(result), result.significant) == ({"way": "honest"}, True)
    assert "was ruled out, since the second metric, chrf, gets worse" in result.verdict

    lifted = tune(tmp_path, three_ways, params, default_guards=False)
    assert (deployed(lifted), lifted.decoded_segments) == ({"way": "omit"}, 40)
    assert deployed(tune(tmp_path, three_ways, params)) == {"way": "honest"}


@pytest.mark.parametrize(
    ("guards", "winner"),
    [
        ({"second_metric": {"max_loss": 90}}, "baseline"),
        ({"length_ratio": {"min": 0.5}}, "baseline"),
        ({"second_metric": {"max_loss": 90}, "length_ratio": {}}, "omit"),
        ({"defaults": False}, "omit"),
    ],
)
def test_a_users_guard_replaces_the_default_of_its_own_name(tmp_path, guards, winner):
    assert deployed(
        tune(tmp_path, three_ways, {"way": ["baseline", "omit"]}, config={"guards": guards})
    ) == {"way": winner}


def test_a_loss_within_the_margin_is_allowed(tmp_path):
    def system(sources, tuned):
        # A capital costs chrF a little, and a metric that ignores case nothing.
        if tuned:
            return [
                text.capitalize() if int(text.partition("word")[0][4:]) % 2 else text
                for text in sources
            ]
        return [f"{text} ." for text in sources]

    result = tune(tmp_path, system, {"tuned": [False, True]}, metric="edit-cost:lowercase=true")
    assert -1 < result.test.second_metric.tuned - result.test.second_metric.start < 0
    assert deployed(result) == {"tuned": True}


@pytest.mark.parametrize(
    ("guards", "said"),
    [
        ({}, "the output gets too long"),
        ({"length_ratio": {"max": 1.05}}, "violates a constraint (length_ratio max)"),
    ],
)
@pytest.mark.parametrize("docs", [None, ["a", "b"] * 20])
def test_harm_that_shows_only_on_held_out_text_rejects_the_result(tmp_path, guards, said, docs):
    def system(sources, tuned):
        return [
            spoiled(text, padded=3 * ("test" in text)) if tuned else spoiled(text, 4)
            for text in sources
        ]

    result = tune(
        tmp_path, system, {"tuned": [False, True]}, config={"guards": guards}, test_docs=docs
    )
    assert result.test.delta < 0
    assert (result.improved, result.significant, deployed(result)) == (
        False,
        False,
        {"tuned": False},
    )
    assert said in load_result(tmp_path).caveats[0]


def test_a_baseline_that_breaks_a_users_guard_sets_no_standard(tmp_path):
    guards = {"length_ratio": {"max": 0.9}}
    assert deployed(
        tune(tmp_path, three_ways, {"way": ["baseline", "omit"]}, config={"guards": guards})
    ) == {"way": "omit"}


def test_a_harmful_trial_stays_on_the_pareto_front_but_is_not_chosen(tmp_path):
    search = {"objectives": ["chrf"], "check_start": False}
    result = tune(
        tmp_path, three_ways, {"way": ["baseline", "omit", "honest"]}, config={"search": search}
    )
    assert {result.trials[number].params["way"] for number in result.pareto} == {"omit", "honest"}
    assert deployed(result) == {"way": "honest"}


@pytest.mark.parametrize(("in_order", "significant"), [(True, False), (False, True)])
def test_a_few_stretches_that_were_set_aside_are_little_evidence_if_neighbours_are_alike(
    tmp_path, in_order, significant
):
    texts = sentences("tune", 240)
    gains = {text: 1 + row // 20 % 3 for row, text in enumerate(texts)}
    if not in_order:
        random.Random(0).shuffle(texts)

    def system(sources, x):
        return [spoiled(text, 4 - gains[text] if x > 0.2 else 4) for text in sources]

    params = {"x": {"start": 0.0, "low": 0.0, "high": 1.0}}
    config = {"search": {"check_start": False}}
    result = mttune.tune(
        config, tmp_path, system=system, params=params, sources=texts, references=texts, trials=5
    )
    assert (result.held_out.basis, result.improved, result.significant) == (
        "set-aside",
        True,
        significant,
    )


def weighted(sources, mend, omit, **_):
    """Each word has its own luck. `mend` puts wrong words right, and `omit` drops them."""
    texts = []
    for text in sources:
        words = []
        for word in text.split():
            luck = random.Random(word)
            is_wrong = luck.random() > 0.3 + 0.3 * mend
            if not (is_wrong and luck.random() < omit):
                words.append(
                    f"{word}s t" if is_wrong and len(word) % 2 else f"{word}s" if is_wrong else word
                )
        texts.append(" ".join(words))
    return texts


@pytest.mark.parametrize("sampler", [None, "tpe", "cmaes"])
@pytest.mark.slow
def test_each_sampler_finds_the_honest_gain_beside_a_larger_harmful_one(tmp_path, sampler):
    params = {
        name: {"start": 0.0, "low": 0.0, "high": 1.0} for name in ("mend", "omit", "a", "b", "c")
    }
    options = {
        "count": 120,
        "sampler": sampler,
        "trials": 100,
        "metric": "edit-cost:deletion=5,insertion=1",
    }
    assert (
        tune(tmp_path / "free", weighted, params, default_guards=False, **options).params["omit"]
        > 0.3
    )
    result = tune(tmp_path / "run", weighted, params, **options)
    assert result.significant and deployed(result)["mend"] > 0.3
    assert result.test.second_metric.tuned > result.test.second_metric.start - 1
    # The default sampler is still the surrogate, which decodes a tenth of its trials in full.
    assert sampler or sum(trial.state == "complete" for trial in result.trials) == 11


def lists_that_reward_omission(write, part):
    """`good` marks candidates with fewer wrong words, and `short` those that drop them."""
    generator = np.random.default_rng(len(part) + ord(part[1]))
    references = sentences(part, 60)
    lists = []
    for text in references:
        rows = []
        for wrong in (6, 5, 4):
            for drops in (False, True):
                features = np.array([-wrong, drops, 0]) + generator.normal(size=3) * [0.3, 0.1, 1]
                rows.append(
                    (spoiled(text, wrong, wrong * drops), features, features @ [-0.2, -1, 0.1])
                )
        lists.append(sorted(rows, key=lambda row: -row[2]))
    nbest = mttune.NBest.from_lists(["good", "short", "noise"], lists)
    return {
        "nbest": write(f"{part}.nbest", nbest.lines()),
        "references": write(f"{part}.ref", references),
    }


@pytest.mark.parametrize(
    "optimizer",
    ["risk", *(pytest.param(name, marks=pytest.mark.slow) for name in ("mert", "optuna"))],
)
@pytest.mark.parametrize(
    "parts", [("tune", "test"), pytest.param(("tune",), marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_each_optimiser_of_weights_finds_the_honest_gain(write, tmp_path, optimizer, parts):
    config = {part: lists_that_reward_omission(write, part) for part in parts}
    options = {
        "optimizer": optimizer,
        "restarts": 2,
        "trials": 40,
        "metric": "edit-cost:insertion=1",
    }
    free = mttune.tune(config, tmp_path / "run", default_guards=False, **options)
    assert free.held_out.length_ratio.tuned < 0.85

    result = mttune.tune(config, tmp_path / "run", **options)
    assert result.significant and result.held_out.percent < -25
    assert result.held_out.length_ratio.tuned > 0.95
    assert read_weights(tmp_path / "run/moses.ini").weights == result.params


@pytest.mark.slow
def test_the_flag_reaches_the_run(cli, write, tmp_path):
    lists = lists_that_reward_omission(write, "tune")
    words = [
        "tune",
        "--nbest",
        lists["nbest"],
        "-r",
        lists["references"],
        "-m",
        "edit-cost:insertion=1",
        "--json",
    ]
    assert (
        cli(*words, "-o", tmp_path, "--no-default-guards").json["tune"]["length_ratio"]["tuned"]
        < 0.7
    )
