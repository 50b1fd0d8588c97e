import sys
from math import log

import numpy as np
import pytest

from mttune import Corpus, InputError, score, train_amfm, train_lm
from mttune.corpus.text import read_lines
from mttune.metrics.amfm.metric import AmFm

SOURCES = ["der hund trinkt wasser", "die katze frisst", "ein vogel schläft neu"]
OUTPUTS = ["the dog drinks water", "The cat cat sings", "bones eats unheard"]


def scored(metric, outputs=OUTPUTS, sources=SOURCES, references=None, **options):
    return score(outputs, references, metric, sources=sources, **options).systems[0].scores[0]


@pytest.mark.parametrize("dimensions", [2, 4, 7])
def test_am_is_the_papers_cosine(bilingual, parallel_text, dimensions):
    def bag(text, side):
        return np.array(
            [text.lower().split().count(word) * (owner == side) for owner, word in terms]
        )

    terms = sorted(
        {(side, word) for side in (0, 1) for text in parallel_text[side] for word in text.split()}
    )
    counts = np.array(
        [bag(source, 0) + bag(target, 1) for source, target in zip(*parallel_text, strict=True)]
    ).T
    idf = np.array([log(len(row) / np.count_nonzero(row)) for row in counts])
    left = np.linalg.svd(counts * idf[:, None])[0][:, :dimensions]
    pairs = [
        (bag(s, 0) * idf @ left, bag(o, 1) * idf @ left)
        for s, o in zip(SOURCES, OUTPUTS, strict=True)
    ]
    expected = [max(0, a @ b / np.linalg.norm(a) / np.linalg.norm(b)) for a, b in pairs]
    assert scored(AmFm(bilingual, alpha=0, dimensions=dimensions)).segments == pytest.approx(
        expected, abs=1e-4
    )


def test_fm_is_the_geometric_mean_of_kenlms_probabilities(bilingual, parallel_text, tmp_path):
    kenlm = pytest.importorskip("kenlm")
    train_lm(parallel_text[1], tmp_path / "lm")
    peer = kenlm.Model(str(tmp_path / "lm"))
    expected = [10 ** (peer.score(text.lower(), eos=False) / len(text.split())) for text in OUTPUTS]
    assert scored(AmFm(bilingual, alpha=1)).segments == pytest.approx(expected, rel=1e-5)


def test_the_parts_combine_by_the_papers_formula_and_average_over_segments(bilingual):
    am, fm = (np.array(scored(AmFm(bilingual, alpha=alpha)).segments) for alpha in (0, 1))
    result = scored(f"amfm:model={bilingual},alpha=0.3")
    assert result.segments == pytest.approx(am * fm / (0.3 * am + 0.7 * fm))
    assert result.score == pytest.approx(np.mean(result.segments))
    coverage = {"source_coverage": 10 / 11, "output_coverage": 10 / 11, "lm_coverage": 10 / 11}
    assert result.details == pytest.approx({"am": am.mean(), "fm": fm.mean(), **coverage})


def test_word_order_matters_to_fm_alone_and_not_at_order_one(bilingual):
    def pair(**settings):
        return scored(
            AmFm(bilingual, **settings), ["the dog sleeps", "sleeps dog the"], ["der hund"] * 2
        ).segments

    assert pair()[0] > pair()[1]
    for blind in (pair(alpha=0), pair(order=1)):
        assert blind[0] == pytest.approx(blind[1])


def test_one_evidence_serves_every_searched_parameter(bilingual):
    corpus = Corpus([()] * 3, SOURCES)
    metric = AmFm(bilingual).prepare(corpus)
    searched = {
        name: p.search_range
        for name, p in metric.parameters().items()
        if p.search and not p.structural
    }
    assert searched == {"alpha": (1e-5, 1), "dimensions": (1, 7), "order": (1, 3)}
    evidence = metric.evidence(corpus, OUTPUTS, np.arange(3))
    for values in ({}, {"dimensions": 2}, {"order": 1, "alpha": 0.01}, {}):
        expected = scored(AmFm(bilingual, **values)).segments
        assert metric.with_values(values).statistics(evidence)[:, 0] == pytest.approx(expected)


def test_no_row_depends_on_the_others(bilingual):
    corpus = Corpus([()] * 3, SOURCES)
    metric, segments = AmFm(bilingual).prepare(corpus), np.arange(1200)[::-1] % 3
    many = metric.statistics(
        metric.evidence(corpus, [OUTPUTS[segment] for segment in segments], segments)
    )
    alone = np.vstack(
        [metric.measure(corpus, [OUTPUTS[segment]], np.array([segment])) for segment in range(3)]
    )
    assert many == pytest.approx(alone[segments], abs=1e-6)


def test_a_monolingual_model_takes_the_nearest_reference(monolingual):
    metric = AmFm(monolingual, alpha=0)
    far = scored(metric, ["the dog sleeps"], None, ["a bird sings"])
    assert far.score < 0.1
    assert "reference_coverage" in far.details
    assert scored(
        metric, ["the dog sleeps"], None, [["a bird sings"], ["the dog sleeps"]]
    ).score == pytest.approx(1)


@pytest.mark.parametrize(
    ("output", "other"), [("", "der hund"), ("the dog", ""), ("", ""), ("?!", "?!")]
)
def test_nothing_to_compare_scores_zero(bilingual, monolingual, output, other):
    for model in (bilingual, monolingual):
        result = scored(AmFm(model), [output], [other], [other], explain=1)
        assert result.score == 0
        assert np.isfinite(list(result.details.values())).all()


def test_a_very_long_segment_does_not_underflow(bilingual):
    assert scored(AmFm(bilingual), ["dog " * 5000], ["hund " * 5000]).score > 0.01


def test_swapped_languages_get_a_notice(bilingual, caplog):
    scored(AmFm(bilingual))
    assert "another language" not in caplog.text
    scored(AmFm(bilingual), SOURCES, OUTPUTS)
    assert "coverage of the source is under 50%" in caplog.text
    assert "coverage of the output is under 50%" in caplog.text


def test_any_arpa_file_stands_in_with_its_own_casing(bilingual, tmp_path):
    train_lm(["The cat cat sings"], tmp_path / "lm.gz", order=4)
    own, other = (
        scored(AmFm(bilingual)),
        scored(AmFm(bilingual, tmp_path / "lm.gz", lowercase=False)),
    )
    assert other.details["am"] == own.details["am"]
    assert other.details["lm_coverage"] == 4 / 11
    assert other.segments[1] > own.segments[1]
    assert "order:4" in other.signature
    assert "lm:none" not in other.signature


def test_a_kenlm_binary_needs_the_extra(bilingual, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", None)
    with pytest.raises(InputError, match="KenLM binary, and reading it needs kenlm"):
        scored(AmFm(bilingual, write("lm.bin", b"mmap lm \0")))


def test_explanation_names_unknown_and_unlikely_words(bilingual):
    lines = scored(AmFm(bilingual), explain=3).explanation
    assert "source words that the space lacks: neu" in lines
    assert "output words that the space lacks: unheard" in lines
    assert "unheard (0.0" in lines[-1]


def test_what_is_missing_is_named(bilingual, monolingual):
    for metric, inputs, message in [
        (AmFm(), {"sources": None, "references": OUTPUTS}, "needs a model"),
        (AmFm(bilingual), {"sources": None, "references": OUTPUTS}, "needs the source"),
        (AmFm(monolingual), {}, "needs references"),
        (AmFm(bilingual, dimensions=8), {}, "dimensions must be at most 7"),
        (AmFm(bilingual, order=4), {}, "order must be at most 3"),
    ]:
        with pytest.raises(InputError, match=message):
            scored(metric, **inputs)


def test_am_alone_correlates_with_direct_assessments(data, tmp_path):
    train_amfm(
        data / "postedits/ro-en/train.pe",
        tmp_path / "model",
        sources=data / "postedits/ro-en/train.src",
    )
    rows = [line.split("\t") for line in read_lines(data / "judgments/mlqe-ro-en/test.tsv")[1:]]
    result = scored(
        AmFm(tmp_path / "model", alpha=0), [row[2] for row in rows], [row[1] for row in rows]
    )
    assert np.corrcoef(result.segments, [float(row[6]) for row in rows])[0, 1] >= 0.42


def test_it_tunes_real_lists_with_no_references(data, cli, tmp_path):
    text, lists = data / "models/sv-en", data / "nbest/sv-en"
    train_amfm(
        text / "train.en.gz", tmp_path / "model", sources=text / "train.sv.gz", dimensions=200
    )
    inputs = [
        "--nbest",
        lists / "tune.nbest.gz",
        "-s",
        lists / "tune.src",
        "--start",
        lists / "moses.ini",
    ]
    held_out = ["--test-nbest", lists / "test.nbest.gz", "--test-src", lists / "test.src"]
    metric = f"amfm:model={tmp_path / 'model'}"
    result = cli(
        "tune",
        *inputs,
        *held_out,
        "-m",
        metric,
        "--optimizer",
        "mert",
        "-o",
        tmp_path / "run",
        "--json",
    ).json
    assert result["tune"]["tuned"] > result["tune"]["start"]
    assert result["test"]["tuned"] > result["test"]["start"]
