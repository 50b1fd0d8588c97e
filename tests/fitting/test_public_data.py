"""Agreement that fitted metrics must keep on public judgments, as in docs/agreement.md."""

import pytest

import mttune
from mttune.language.wordnet import installed_wordnet


@pytest.fixture
def fit_on_wmt(data):
    if installed_wordnet() is None:
        pytest.skip("needs WordNet: install wordnet-base")
    folder = data / "judgments/wmt-da"
    return lambda *metrics: (
        mttune.fit(folder / "train.tsv", metrics, test=folder / "test.tsv", trials=30).held_out
    )


def test_atec_carries_over_to_another_year(fit_on_wmt):
    held_out = fit_on_wmt("atec")
    assert held_out.fitted >= max(held_out.start, 0.553)


def test_a_blend_beats_chrf_in_another_year(fit_on_wmt):
    held_out = fit_on_wmt("atec", "chrf", "edit-cost", "weighted-recall")
    assert held_out.fitted > held_out.chrf == pytest.approx(0.538, abs=1e-3)


def test_a_fit_improves_on_the_papers_alpha_of_amfm(data, tmp_path):
    folder = data / "postedits/ro-en"
    mttune.train_amfm(
        folder / "train.pe", tmp_path / "m", sources=folder / "train.src", dimensions=300
    )
    metric = f"amfm:model={tmp_path / 'm'},alpha=0.3"
    held_out = mttune.fit(data / "judgments/mlqe-ro-en/test.tsv", metric, trials=30).held_out
    assert held_out.start < 0.1
    # Adequacy alone would reach 0.435, but it cannot tell shuffled words from real output.
    assert held_out.fitted >= 0.3


def test_a_blend_with_word_groups_beats_chrf_on_hindi(data):
    metrics = [f"word-group:synsets={data / 'hindi/synsets.csv'}", "chrf"]
    held_out = mttune.fit(
        data / "judgments/en-hi-mqm.tsv", metrics, lang="hi", params="weight.*", trials=10
    ).held_out
    assert held_out.fitted > held_out.chrf
