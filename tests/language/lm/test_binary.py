"""Reading KenLM binaries.

tiny.kenlm is tiny.arpa, trained on four model-written lines, in KenLM 0.3's probing format.
"""

from pathlib import Path

import pytest

from mttune import InputError, score, train_amfm
from mttune.language.lm.arpa import load_lm
from mttune.systems.registry import SYSTEMS

pytest.importorskip("kenlm")

SAMPLES = Path(__file__).parent / "samples"
TEXTS = ["the dog eats bones", "a cat sleeps well", "bones", ""]


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("end", [True, False])
def test_a_binary_scores_as_its_arpa_file_does(score_texts, order, end):
    binary, arpa = (
        score_texts(load_lm(SAMPLES / name), TEXTS, order=order, end=end)
        for name in ("tiny.kenlm", "tiny.arpa")
    )
    assert binary == pytest.approx(arpa, abs=1e-5)


def test_amfm_takes_either(tmp_path):
    train_amfm(TEXTS, tmp_path / "model")
    specs = [
        f"amfm:model={tmp_path / 'model'},lm={SAMPLES / name}"
        for name in ("tiny.kenlm", "tiny.arpa")
    ]
    binary, arpa = score(TEXTS, TEXTS, specs, explain=2).systems[0].scores
    assert binary.details == pytest.approx(arpa.details, rel=1e-5)
    assert binary.explanation == arpa.explanation


def test_the_decoder_asks_for_the_arpa_file(write):
    system = SYSTEMS.find("phrase").create(
        {"table": write("table", ["a ||| b ||| 1"]), "lm": SAMPLES / "tiny.kenlm"}
    )
    with pytest.raises(InputError, match="needs the ARPA file"):
        system.check({})


def test_a_cut_off_binary_is_refused(write):
    with pytest.raises(InputError, match="KenLM cannot read it"):
        load_lm(write("cut", (SAMPLES / "tiny.kenlm").read_bytes()[:200]))
