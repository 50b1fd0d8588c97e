"""A fitted metric must tell real output from perturbed text as well as the initial one does."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import mttune
from benchmarks.perturbed_text import preference_for_real
from mttune.corpus.judgments.reading import read_judgments
from mttune.errors import SystemFailure
from mttune.fitting.constraint import Inequality, PerturbationConstraint
from mttune.fitting.local_search import _QuadraticModel
from mttune.fitting.perturbation import Perturber, split_words
from mttune.fitting.rescoring import Rescorer
from mttune.metrics.specs import load_metric

KINDS = ["words dropped", "padded", "repeated", "shuffled", "source copied"]


def constraint_on(rows, *specs):
    judgments = read_judgments(rows)
    prepared = [load_metric(spec).prepare(judgments.corpus) for spec in specs]
    return PerturbationConstraint(Rescorer(prepared, judgments), judgments, seed=0)


@pytest.mark.parametrize(
    "texts",
    [
        ["the cat sat on the mat .", "we read a good book today ."],
        ["我们今天去图书馆看书。", "这个问题非常重要，请大家注意。"],
        ["วันนี้ฉันไปโรงเรียนกับเพื่อน", "เขาชอบกินข้าวที่บ้านทุกวัน"],
    ],
    ids=["English", "Chinese", "Thai"],
)
def test_each_kind_does_what_it_says_with_or_without_spaces(texts):
    assert all(
        len(split_words(text)) >= 5 and "".join(split_words(text)).strip() == text for text in texts
    )
    judgments = read_judgments([{"hyp": text, "ref": text, "score": len(text)} for text in texts])
    forms = list(Perturber(judgments, seed=0).copies(5))
    assert list(dict.fromkeys(kind for kind, _ in forms)) == KINDS[:-1]
    for kind, copies in forms:
        for copy in copies:
            real = Counter(texts[copy.row].replace(" ", ""))
            spoiled = Counter(copy.text.replace(" ", ""))
            assert copy.text != texts[copy.row]
            assert (spoiled < real) == (kind == "words dropped")
            assert (spoiled == real) == (kind == "shuffled")
            assert (spoiled > real) == (kind in ("padded", "repeated"))


def test_blank_and_one_word_translations_are_no_obstacle():
    rows = [{"hyp": "", "ref": "a b c"[:size], "score": size} for size in (1, 3, 5)]
    assert constraint_on(rows, "edit-cost").allows({"deletion": 2})
    rows[0]["hyp"] = "a"
    assert [row.kind for row in constraint_on(rows, "edit-cost").win_rates({})] == [
        "padded",
        "repeated",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["insertion", "deletion", "replacement", "swap"])
def test_a_free_edit_breaks_the_constraint(sample, edit):
    constraint = constraint_on(sample, "edit-cost")
    assert constraint.allows({"insertion": 10, "deletion": 2, "replacement": 10, "swap": 12})
    assert not constraint.allows({edit: 0})


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["edit-cost", "atec:last_stage=stem,language=en"])
def test_a_fit_to_raters_who_forgive_padding_gains_and_survives_other_spoilers(sample, spec):
    result = mttune.fit(sample[:90], spec, test=sample[90:], trials=10)
    assert result.training.fitted > result.training.start + 0.03
    assert [row.kind for row in result.spoiled] == KINDS
    judgments = read_judgments(sample)
    before = preference_for_real(load_metric(spec), judgments)
    after = preference_for_real(result.fitted_metric.with_values(result.params), judgments)
    assert {form: share for form, share in after.items() if share < before[form] - 0.02} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metrics", "params"),
    [
        (["edit-cost"], ["deletion", "swap"]),
        (["edit-cost"], {"deletion": (0, 3), "swap": (0, 6)}),
        (["edit-cost", "chrf"], ["edit-cost.deletion", "edit-cost.swap"]),
    ],
    ids=["named", "a range from 0", "in a blend"],
)
def test_no_fit_makes_an_edit_free(sample, metrics, params):
    result = mttune.fit(sample[:90], metrics, test=sample[90:], params=params, trials=10)
    assert result.pull is not None
    assert min(result.params.values()) > 0.1


@dataclass(frozen=True)
class Brevity(mttune.Metric):
    """A metric without references, which knows a bad word and may reward short output."""

    name = "brevity"
    bad_word: float = mttune.param(0.0, "cost of each bad word", low=0, high=1, search=True)
    word: float = mttune.param(0.05, "worth of each word", low=-1, high=1, search=True)

    @property
    def needs(self):
        return frozenset()

    def evidence(self, corpus, hypotheses, segments):
        return np.array(
            [[text.split().count("bad"), len(set(text.split()))] for text in hypotheses]
        )

    def statistics(self, evidence):
        return self.word * evidence[:, 1:] - self.bad_word * evidence[:, :1]

    def score(self, totals):
        return totals[..., 0]


@pytest.mark.slow
def test_a_plug_in_without_references_is_held_to_the_constraint_in_every_fold():
    """The raters like short output, which only a negative worth of a word could follow."""
    generator = np.random.default_rng(0)
    rows = []
    for number in range(100):
        good = generator.integers(15, 25)
        bad = generator.integers(3)
        words = [f"w{number}-{place}" for place in range(good)] + ["bad"] * bad
        rows.append({"hyp": " ".join(words), "score": -2.0 * bad - good})
    result = mttune.fit(rows, Brevity(), trials=10, higher_is_better=True)
    assert result.pull is not None and result.params["word"] > 0
    assert (
        result.held_out.start < result.held_out.fitted < 0.5
    )  # with a negative worth it would be 1
    assert all(row.fitted >= row.start - 0.005 for row in result.spoiled)


def test_a_slow_metric_scores_a_bounded_sample():
    scored = []

    class Slow(Brevity):
        is_slow = True

        def evidence(self, corpus, hypotheses, segments):
            scored.append(len(hypotheses))
            return super().evidence(corpus, hypotheses, segments)

    constraint_on([{"hyp": f"a b c d {number}", "score": number} for number in range(5000)], Slow())
    assert scored[0] == 5000 and sum(scored[1:]) <= 150 * 16


def test_a_metric_that_knows_only_the_rated_text_gets_the_cause(sample):
    stored = {row["hyp"]: float(row["score"]) for row in sample}

    def looked_up(hypotheses):
        return [stored[text] for text in hypotheses]

    with pytest.raises(SystemFailure, match="failed on the perturbed copies"):
        constraint_on(sample, looked_up)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_step_within_limits_is_scipys(seed):
    generator = np.random.default_rng(seed)
    root = generator.normal(size=(4, 4))
    model = _QuadraticModel(generator.normal(size=4), root @ root.T + 0.1 * np.eye(4))
    slopes = generator.normal(size=(6, 4))
    expected = minimize(
        lambda step: step @ model.curvature @ step / 2 - model.gradient @ step,
        np.zeros(4),
        constraints=LinearConstraint(slopes, lb=-0.1),
        tol=1e-12,
    ).x
    assert model.best_step([Inequality(row, -0.1) for row in slopes]) == pytest.approx(
        expected, abs=1e-4
    )
    assert model.best_step([Inequality(slopes[0], 1), Inequality(-slopes[0], 1)]) is None
