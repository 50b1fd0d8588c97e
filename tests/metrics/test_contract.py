"""What holds for every metric, so that nothing outside metrics/ need ask which one it has."""

import numpy as np
import pytest

import mttune
from mttune.corpus.loading import load_corpus
from mttune.corpus.text import read_lines
from mttune.metrics.registry import METRICS
from mttune.metrics.specs import load_metric

NAMES = [name for name in METRICS.built_in if name != "external"]


@pytest.fixture(scope="module")
def amfm_model(tmp_path_factory, sample):
    path = tmp_path_factory.mktemp("amfm") / "model"
    mttune.train_amfm(sample / "tune.ref", path, sources=sample / "tune.src")
    return path


@pytest.fixture(params=NAMES)
def spec(request):
    model = {"amfm": "amfm_model", "bertscore": "toy_encoder"}.get(request.param)
    return f"{request.param}:model={request.getfixturevalue(model)}" if model else request.param


@pytest.mark.parametrize(
    ("hypothesis", "reference"), [("", "a b"), ("a b", ""), ("", ""), ("?!", "..."), ("a", "a")]
)
def test_degenerate_segments_score_finitely(spec, hypothesis, reference):
    result = (
        mttune.score([hypothesis], [reference], spec, sources=[reference], explain=1)
        .systems[0]
        .scores[0]
    )
    assert np.isfinite([result.score, *result.segments, *result.details.values()]).all()


def test_rows_are_independent_and_scores_take_any_leading_axes(spec, sample):
    corpus = load_corpus(sample / "test.ref", sample / "test.src")
    metric = load_metric(spec).prepare(corpus)
    texts = [" ".join(reference.split()[1:]) for reference in read_lines(sample / "test.ref")]
    statistics = metric.measure(corpus, texts)
    some = np.array([70, 3, 3])
    np.testing.assert_allclose(
        metric.measure(corpus, [texts[row] for row in some], some), statistics[some], atol=1e-6
    )
    sums = statistics.reshape(3, 5, 6, -1).sum(axis=2)
    np.testing.assert_allclose(
        metric.score(sums), [[metric.score(totals) for totals in row] for row in sums]
    )


def test_the_reference_beats_another_segments(spec, sample):
    references = read_lines(sample / "test.ref")
    outputs = {"right": references, "wrong": references[1:] + references[:1]}
    right, wrong = (
        s.scores[0]
        for s in mttune.score(outputs, references, spec, sources=sample / "test.src").systems
    )
    if right.higher_is_better:
        assert right.score > wrong.score
    else:
        assert right.score < wrong.score


def other_value(declared):
    """Return another valid value for a parameter, or None if it is not searched or boolean."""
    if not declared.search and declared.kind is not bool:
        return None
    return next(
        value
        for value in declared.choices or declared.search_range or (0, 1)
        if value != declared.default
    )


def test_parameters_change_the_scores_and_the_signature_tells_when(spec, sample):
    corpus = load_corpus(read_lines(sample / "test.ref")[:12], read_lines(sample / "test.src")[:12])
    texts = [
        " ".join(references[0].split()[1:]).title() + " extra" for references in corpus.references
    ]
    metric = load_metric(spec).prepare(corpus)
    searched = [metric]
    switched = []
    for name, declared in metric.parameters().items():
        if (value := other_value(declared)) is not None:
            (searched if declared.search else switched).append(metric.with_values({name: value}))
    assert len({variant.signature(corpus) for variant in searched}) == len(searched)

    scores_by_signature = {}
    for variant in searched + switched:
        scores = variant.segment_scores(variant.measure(corpus, texts))
        np.testing.assert_allclose(
            scores, scores_by_signature.setdefault(variant.signature(corpus), scores), atol=1e-6
        )
    assert np.ptp(list(scores_by_signature.values()), axis=0).max() > 1e-3
