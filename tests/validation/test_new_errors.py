"""A clear rise in QA errors: how it is counted, and how often chance alone gives one."""

import numpy as np
import pytest
from scipy.stats import chi2, poisson

from mttune.corpus.testset import Corpus
from mttune.qa_checks.checker import Checker
from mttune.validation.new_errors import ErrorChange, ErrorComparer
from mttune.validation.units import Units

GOOD = "Hallo {name}, es sind 12 Dateien offen."
NO_PLACEHOLDER = "Hallo, es sind 12 Dateien offen."
WRONG_NUMBER = "Hallo {name}, es sind 21 Dateien offen."


def comparer(baseline, sentences=None, segments=None):
    """`sentences` numbers each segment's source, so that equal numbers are repeats."""
    sentences = sentences or range(len(baseline))
    sources = [f"Hello {{name}}, there are 12 files open{'.' * (n + 1)}" for n in sentences]
    corpus = Corpus([(GOOD,)] * len(sources), sources, lang="de")
    rows = np.array(segments or range(len(baseline)))
    return ErrorComparer(corpus, Units.of_corpus(corpus), baseline, rows)


def change(gained, lost):
    return ErrorChange([], [], gained, lost)


def test_segments_that_gain_an_error_are_set_against_those_that_lose_one():
    baseline = [GOOD, WRONG_NUMBER, WRONG_NUMBER, WRONG_NUMBER, GOOD]
    tuned = [NO_PLACEHOLDER, GOOD, NO_PLACEHOLDER, f"{WRONG_NUMBER}.", WRONG_NUMBER]
    found = comparer(baseline).compare(tuned)
    assert [(error.segment, error.kind) for error in found.new] == [
        (1, "markup"),
        (3, "markup"),
        (5, "number"),
    ]
    assert [error.segment for error in found.fixed] == [2, 3]
    # The third traded one error for another, and the fourth kept the one that it had.
    assert (found.gained, found.lost) == (2, 1)


def test_the_repeats_of_a_sentence_count_once():
    found = comparer([GOOD] * 10, sentences=[0] * 9 + [1]).compare([NO_PLACEHOLDER] * 10)
    assert (len(found.new), found.gained, found.is_clear_rise) == (10, 2, False)


def test_part_of_a_corpus_keeps_its_segment_numbers():
    found = comparer([GOOD, GOOD], sentences=range(9), segments=[7, 2]).compare(["", GOOD])
    assert [(error.segment, error.kind) for error in found.new] == [(8, "empty")]


def test_only_changed_translations_are_checked_and_only_once(monkeypatch):
    checked = []
    new_errors = Checker.new_errors

    def spy(self, baseline, output):
        checked.extend(row for row, text in enumerate(output) if text != baseline[row])
        return new_errors(self, baseline, output)

    monkeypatch.setattr(Checker, "new_errors", spy)
    shared = comparer([GOOD] * 3)
    first = shared.compare([GOOD, NO_PLACEHOLDER, GOOD])
    assert set(checked) == {1}
    checked.clear()
    assert shared.compare([GOOD, NO_PLACEHOLDER, GOOD]) == first
    assert not checked
    assert shared.compare([GOOD] * 3).new == []


def test_the_rule_is_mcnemars_one_sided_test():
    for gained in range(40):
        for lost in range(1, 40):
            two_sided_p = chi2.sf((gained - lost) ** 2 / (gained + lost), df=1)
            expected = gained > lost and two_sided_p / 2 < 0.05
            assert change(gained, lost).is_clear_rise == expected
    assert [change(n, 0).is_clear_rise for n in range(5)] == [False, False, False, True, True]


@pytest.mark.parametrize(
    ("rule", "highest_rate"), [("is_clear_rise", 0.052), ("is_ruled_out_in_search", 0.023)]
)
def test_equally_good_systems_seldom_differ_however_noisy_they_are(rule, highest_rate):
    counts = np.arange(120)
    rejects = np.array([[getattr(change(g, n), rule) for n in counts] for g in counts])
    rates = []
    for expected_errors in np.arange(0.1, 60, 0.1):
        probabilities = poisson.pmf(counts, expected_errors)
        rates.append(probabilities @ rejects @ probabilities)
    assert max(rates) == pytest.approx(highest_rate, abs=0.001)


def test_simulated_systems_whose_sentences_repeat_are_seldom_told_apart():
    generator = np.random.default_rng(0)
    # A quarter of the text is one sentence, and each system translates all its repeats alike.
    sentences = [0] * 10 + list(range(1, 31))

    def noisy_output():
        is_broken = generator.random(31) < 0.15
        return ["" if is_broken[sentence] else GOOD for sentence in sentences]

    rejected = 0
    for _ in range(20):
        shared = comparer(noisy_output(), sentences)
        rejected += sum(shared.compare(noisy_output()).is_clear_rise for _ in range(20))
    assert 0 < rejected / 400 < 0.08
