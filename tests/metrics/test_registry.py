import pytest

from mttune import InputError, list_metrics, score
from mttune.metrics.specs import load_metric

PLUG_IN = '''
from dataclasses import dataclass
import numpy as np
import mttune

@dataclass(frozen=True)
class Exact(mttune.Metric):
    """Share of exact matches."""
    name = "exact"
    points: float = mttune.param(1.0, "for a match", low=0)

    def evidence(self, corpus, hypotheses, segments):
        return np.array([text in corpus.references[s] for text, s in zip(hypotheses, segments)])

    def statistics(self, evidence):
        return np.column_stack([self.points * evidence, np.ones(len(evidence))])

    def score(self, totals):
        return totals[..., 0] / totals[..., 1]
'''


def test_settings_are_parsed_by_their_declared_type():
    metric = load_metric("BLEU:tokenize=none, lowercase=true,max-ngram-order=2,smooth_value=0.5")
    assert (metric.tokenize, metric.lowercase, metric.max_ngram_order, metric.smooth_value) == (
        "none",
        True,
        2,
        0.5,
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("editcost", "unknown metric 'editcost'; did you mean 'edit-cost'"),
        ("bleu:tokenise=none", "bleu: unknown setting 'tokenise'; did you mean 'tokenize'"),
        ("blue:tokenize=none", "did you mean 'bleu'"),
        ("bleu:tokenize=jieba", "unknown tokenize value 'jieba'; choose from"),
        ("bleu:max_ngram_order=2.5", "must be a whole number"),
        ("edit-cost:swap=-1", "swap must be at least 0"),
        ("edit-cost:swap=nan", "swap must be a number"),
        ("chrf:lowercase=perhaps", "must be true or false"),
        ("chrf:lowercase", "name:key=value"),
        ("chrf:beta=1,beta=2", "each setting once"),
        ("missing.toml", "missing.toml: cannot read"),
    ],
)
def test_a_wrong_spec_says_what_is_wrong(spec, message):
    with pytest.raises(InputError, match=message):
        load_metric(spec)


def test_a_class_can_be_named_or_added_by_an_entry_point(write, tmp_path, monkeypatch):
    write("exact_metric.py", PLUG_IN)
    write("exact-1.dist-info/METADATA", "Name: exact\nVersion: 1\n")
    write("exact-1.dist-info/entry_points.txt", "[mttune.metrics]\nexact = exact_metric:Exact\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = score(["a", "b"], ["a", "c"], ["exact", "exact_metric:Exact:points=10"])
    assert [each.score for each in result.systems[0].scores] == [0.5, 5]
    assert list_metrics()[-1].summary == "Share of exact matches."
