"""What holds for all the checks together. The sample text is model-written."""

import random

import numpy as np
import pytest

import mttune
from benchmarks import qa as benchmark
from benchmarks.planted_faults.planting import glossary, plant
from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.registry import KINDS, find_checks

SOURCE = "Take 25 ml of {drug} with {drink} every day."
OUTPUT = "Nehmen Sie täglich 25 ml {drug} mit {drink} ein."


def new_errors(baseline, output):
    checker = Checker(Corpus([()], [SOURCE], lang="de"), [baseline])
    return [found.message for found in checker.new_errors([baseline], [output])]


def test_an_error_is_new_unless_the_baseline_has_the_same_one():
    baseline = OUTPUT.replace("{drug}", "davon")
    assert new_errors(baseline, baseline.replace("täglich", "jeden Tag")) == []
    assert new_errors(baseline, OUTPUT) == []
    worse = baseline.replace("{drink}", "Wasser")
    assert new_errors(baseline, worse) == ["the placeholder '{drink}' is missing"]


def test_a_reference_excuses_only_the_same_fault(errors):
    reference = OUTPUT.replace("25", "30")
    assert errors(SOURCE, reference.replace("täglich", "jeden Tag"), reference=reference) == []
    assert errors(SOURCE, OUTPUT.replace("25", "52"), reference=reference) == ["number"]


def test_without_a_source_the_reference_stands_in(check):
    [found] = check(None, OUTPUT.replace("25", "52"), reference=OUTPUT)
    assert (found.kind, found.source, found.source_span) == ("number", None, None)


def test_each_check_runs_after_those_that_explain_it():
    for position, check in enumerate(find_checks()):
        assert set(check.explained_by) <= set(KINDS[:position])


class Shouting(mttune.QaCheck):
    name = "shouting"

    def find(self, segment):
        if segment.output.isupper() and not segment.source.isupper():
            yield mttune.Finding("the translation is in capitals")


def test_a_users_check_is_excused_by_the_reference_too():
    outputs = ["GUTEN MORGEN", "GUTE NACHT"]
    references = ["Guten Morgen", "GUTE NACHT!"]
    result = mttune.qa(outputs, ["Good morning", "Good night"], references, checks=Shouting)
    assert [(found.segment, found.kind) for found in result.violations] == [(1, "shouting")]


def test_a_users_check_cannot_take_a_built_in_name():
    clash = type("Clash", (Shouting,), {"name": "number"})
    with pytest.raises(mttune.InputError, match="two QA checks are called 'number'"):
        find_checks([clash])


@pytest.mark.parametrize("lang", ["de", "zh", "tr", None])
def test_any_text_gives_spans_inside_it(lang):
    pieces = """{ } {a} <b> </b> ( [a]( ` ``` " 1 1, 1. 1: ١٢ ² ½ Ⅻ 万 令和元 5million -3 %s % $a **
        www. a@b.org あ İ ß \ud800 \ufdd0 e\u0301 Sure! Note: two gate Tor ? & &lt;a \\( ->"""
    pieces = [*pieces.split(), " ", " ", " ", "\n\n"]
    generator = random.Random(0)
    texts = ["".join(generator.choices(pieces, k=generator.randrange(9))) for _ in range(1000)]
    sources = texts[:500]
    outputs = texts[500:]
    checker = Checker(Corpus([()] * 500, sources, lang=lang), outputs, [Term("gate", "Tor", "a")])
    violations = checker.violations(outputs)
    assert len({found.kind for found in violations}) >= 6
    for found in violations:
        for span, text in [(found.span, found.output), (found.source_span, found.source)]:
            assert span is None or 0 <= span[0] < span[1] <= len(text), found


@pytest.mark.slow
def test_approved_post_edits_seldom_get_an_error(data):
    streams = benchmark.read_streams(data).values()
    flagged = sum(len({e.segment for e in s.errors(s.post_edits, [])}) for s in streams)
    assert flagged <= 0.01 * sum(len(stream.sources) for stream in streams)


@pytest.mark.slow
def test_planted_faults_are_caught(data):
    streams = benchmark.read_streams(data)
    checkers = {}
    caught = {kind: [] for kind in KINDS}
    for fault in plant(data / "streams"):
        stream = streams[fault.stream]
        terms = tuple(Term(*term) for term in glossary(stream.name) if fault.kind == "term")
        if (stream.name, terms) not in checkers:
            corpus = Corpus([()] * len(stream.sources), stream.sources)
            checkers[stream.name, terms] = Checker(corpus, stream.post_edits, terms)
        output = [fault.output] * len(stream.sources)
        violations = checkers[stream.name, terms].violations(output, [fault.row])
        caught[fault.kind].append(any(found.is_error for found in violations))
    assert {kind: np.mean(hits) for kind, hits in caught.items() if np.mean(hits) < 0.95} == {}


@pytest.mark.slow
def test_people_rate_translations_with_an_error_far_lower(data, tmp_path):
    _, *rows = benchmark.human_ratings(data, tmp_path)
    for _, _, with_error, without_error, _ in rows:
        assert float(with_error) < float(without_error) - 15
