"""Fits that could be fooled: by length, by one domain, by a post-editor's pace."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import pearsonr

import mttune
from mttune.corpus.judgments.reading import read_judgments
from mttune.fitting.criterion import Criterion
from mttune.fitting.held_out import verdict_text
from mttune.fitting.nested_search import NestedSearch
from mttune.metrics.blend import Blend, Member
from mttune.metrics.specs import load_metric
from mttune.validation.verdict import Finding


def pairs(count, seed=0, outputs=1):
    """References of any length, and outputs with some words replaced."""
    chance = np.random.default_rng(seed)
    for _ in range(count):
        words = [
            "".join(chance.choice(list("abcdefghijkl"), chance.integers(1, 13)))
            for _ in range(chance.integers(4, 30))
        ]
        for rate in chance.uniform(0, 0.6, outputs):
            wrong = chance.random(len(words)) < rate
            typed = sum(len(word) for word, is_wrong in zip(words, wrong, strict=True) if is_wrong)
            output = [
                "x" * 3 if is_wrong else word for word, is_wrong in zip(words, wrong, strict=True)
            ]
            yield {"hyp": " ".join(output), "ref": " ".join(words)}, len(words), wrong.mean(), typed


@pytest.mark.slow
def test_correlate_shows_length_and_the_agreement_within_segments():
    made = list(pairs(30, outputs=4))
    rows = [row | {"score": -size - 5 * share} for row, size, share, _ in made]
    result = mttune.correlate(rows, "edit-cost", samples=50)
    assert result.length.pearson == pytest.approx(
        -pearsonr([size for _, size, _, _ in made], [row["score"] for row in rows])[0]
    )
    assert result.metrics[0].pearson < 0.5 < 0.99 < result.metrics[0].within_segments
    assert (
        Criterion.from_options(read_judgments(rows), "pearson", None, "auto").group_by == "segment"
    )
    assert (
        Criterion.from_options(read_judgments(rows[::4]), "pearson", None, "auto").group_by
        == "none"
    )


@pytest.mark.slow
def test_a_gain_that_is_only_length_is_not_called_one(write, monkeypatch, tmp_path, unconstrained):
    write(
        "wordy.py",
        """
from dataclasses import dataclass
import numpy as np, mttune
@dataclass(frozen=True)
class Wordy(mttune.Metric):
    name = "wordy"
    length: float = mttune.param(0.0, "", low=0, high=1, search=True)
    def evidence(self, corpus, hypotheses, segments):
        rows = [[text.count("xxx") / len(text.split()), len(text.split())] for text in hypotheses]
        return np.array(rows)
    def statistics(self, evidence):
        return -evidence[:, :1] - self.length * evidence[:, 1:]
    def score(self, totals):
        return totals[..., 0]
""",
    )
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(1).normal(0, 2, 200)
    rows = [
        row | {"score": each - size - 8 * share}
        for (row, size, share, _), each in zip(pairs(200), noise, strict=True)
    ]
    result = mttune.fit(rows, "wordy:Wordy", trials=10)
    assert result.held_out.fitted > result.held_out.start + 0.5
    assert not result.improved and result.verdict.startswith("No gain but for length")
    assert result.deployed_params == {"length": 0}


@pytest.mark.parametrize(
    ("outcome", "lead"), [("better", "No gain but for length"), ("unclear", "No clear gain")]
)
def test_length_is_blamed_only_for_a_clear_gain(outcome, lead):
    change = SimpleNamespace(before=0.2, after=0.4, outcome=outcome, interval=(0, 0), units="")
    figures = SimpleNamespace(chrf=None, method="")
    evidence = SimpleNamespace(
        change=change,
        figures=figures,
        without_length=change,
        within_segments=None,
        is_gain_from_length=True,
    )
    text = verdict_text(Finding.DID_NOT_HELP, evidence, "pearson", None)
    assert text.startswith(lead) and "100%" not in text


@pytest.mark.slow
def test_a_pooled_gain_that_loses_within_segments_is_kept_only_if_asked_for():
    generator = np.random.default_rng(0)
    rows = []
    for segment in range(40):
        ease = generator.normal(0, 3)
        for quality in generator.normal(size=3):
            rows.append(
                {
                    "hyp": f"{quality} {ease + generator.normal()}",
                    "ref": f"r{segment}",
                    "score": ease + quality,
                }
            )
    # The second member knows how easy a segment is, and is noise among its translations.
    members = [looked_up(rows, 0, "quality"), looked_up(rows, 1, "ease")]
    start = Blend((Member(load_metric(members[0]), 1), Member(load_metric(members[1]), 0)))

    by_default = mttune.fit(rows, start, trials=3)
    assert by_default.verdict.startswith("No gain within segments")
    assert by_default.deployed_params["weight.ease"] == 0 < by_default.params["weight.ease"]
    assert mttune.fit(rows, start, trials=3, group_by="none").improved


def looked_up(rows, place, name):
    """Return a metric that reads a number from each rated text, and scores other text very low."""
    known = {row["hyp"]: float(row["hyp"].split()[place]) for row in rows}

    def metric(hypotheses):
        return [known.get(text, -100) for text in hypotheses]

    metric.__name__ = name
    return metric


@pytest.mark.slow
def test_language_pairs_are_held_out_in_turn(monkeypatch):
    seen, begin = [], NestedSearch.__init__
    monkeypatch.setattr(
        NestedSearch,
        "__init__",
        lambda self, *given, **more: seen.append(given[3]) or begin(self, *given, **more),
    )
    rows = [
        row | {"score": -share, "lp": ["cs-en", "de-en", "fi-en"][n % 3]}
        for n, (row, _, share, _) in enumerate(pairs(120))
    ]
    assert mttune.fit(rows, "chrf", trials=3).domains == ["cs-en", "de-en", "fi-en"]
    assert (
        len({(row["lp"], fold) for row, fold in zip(rows, seen[0], strict=True)})
        == len(set(seen[0]))
        == 3
    )
    assert mttune.fit(rows, "chrf", trials=3, columns={"domain": ""}).domains == []


@pytest.mark.slow
def test_edit_cost_learns_letters_and_seconds_from_logged_time(tmp_path):
    rows = [
        row
        | {
            "editor": ["quick", "slow"][n % 2],
            "milliseconds": 1000 * (1 + 2 * (n % 2)) * (size + 0.5 * typed),
        }
        for n, (row, size, _, typed) in enumerate(pairs(200))
    ]
    result = mttune.fit(rows, "edit-cost", tmp_path / "timed.toml", trials=15)
    assert result.improved and result.params["typed_letter"] > 0
    quick, slow = result.paces
    assert (quick.reading_seconds, slow.seconds_per_cost / quick.seconds_per_cost) == pytest.approx(
        (1, 3), rel=0.15
    )
    outputs, references = ([row[side] for row in rows] for side in ("hyp", "ref"))
    hours = (
        mttune.score(outputs, references, tmp_path / "timed.toml")
        .systems[0]
        .scores[0]
        .details["hours_per_10000_words"]
    )
    made = list(pairs(200))
    assert hours == pytest.approx(
        sum(each[3] for each in made) / sum(each[1] for each in made) * 10_000 / 3600, rel=0.15
    )


def test_a_time_that_is_already_for_each_word_is_not_divided_again():
    assert (
        read_judgments([row | {"time": 1 + share} for row, _, share, _ in pairs(100)]).effort
        is None
    )


@pytest.mark.parametrize(
    ("output", "reference", "typed", "erased"),
    [
        ("a b", "a internationalisation b", 20, 0),
        ("die Häuser", "die Häusern", 1, 0),
        ("x walked y", "x often walks y", 6, 2),
        ("abc d", "d", 0, 3),
    ],
)
def test_letters_typed_and_erased(output, reference, typed, erased, kernel_mode):
    def total(options):
        return (
            mttune.score([output], [reference], f"edit-cost:{options}")
            .systems[0]
            .scores[0]
            .details["total_cost"]
        )

    assert (
        total("typed_letter=1") - total("swap=6"),
        total("erased_letter=1") - total("swap=6"),
    ) == (typed, erased)


def test_fitted_edit_cost_beats_chrf_on_real_keystrokes(data):
    result = mttune.fit(
        data / "postedits/en-es-timed.tsv", "edit-cost", columns={"score": "keystrokes"}, trials=5
    )
    assert result.held_out.unit == "document" and result.held_out.fitted > result.held_out.chrf
