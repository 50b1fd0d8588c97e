import unicodedata

import pytest

from mttune import train_amfm
from mttune.metrics.amfm.model import load_model


def test_the_same_text_however_saved_gives_the_same_bytes(
    cli, write, tmp_path, parallel_text, bilingual
):
    sources = write(
        "de", unicodedata.normalize("NFD", "\r\n".join(parallel_text[0])).encode("utf-16")
    )
    result = cli(
        "train",
        "amfm",
        "--src",
        sources,
        "--tgt",
        write("en", parallel_text[1]),
        "-o",
        tmp_path / "m",
    )
    assert "7 dimensions, from 7 sentences" in result.out
    assert "too small for 1000 dimensions" in result.err
    assert (tmp_path / "m").read_bytes() == bilingual.read_bytes()


def test_options_reach_the_model(cli, write, tmp_path):
    options = ["--dimensions=2", "--order=2", "--tokenize=char", "--no-lowercase", "--json"]
    result = cli(
        "train", "amfm", "--tgt", write("en", ["ab", "Ac", "d"]), "-o", tmp_path / "m", *options
    ).json
    assert result == {
        "sentences": 3,
        "dimensions": 2,
        "source_words": 0,
        "target_words": 5,
        "ngrams": [8, 8],
    }


def test_the_space_prefers_long_sentences_and_the_lm_sees_all(tmp_path):
    targets = ["short", "a " * 10, "", "b " * 10, "alone " * 10, "brief"]
    sources = ["kurz", "x " * 10, "leer", "y " * 10, "", "knapp"]
    train_amfm(targets, tmp_path / "m", sources=sources, sample=2)
    model = load_model(tmp_path / "m")
    assert (model.source_words, model.target_words) == (["x", "y"], ["a", "b"])
    assert model.lm.knows(["short", "alone"]).all()
    assert train_amfm(targets, tmp_path / "m", sources=sources).sentences == 4


@pytest.mark.parametrize(
    ("sources", "targets", "message"),
    [
        (["a", "b", "c"], ["x", "y"], "has 3 segments, but"),
        (["a", ""], ["x", "y"], "two or more sentences"),
        (["a", "a"], ["x", "x"], "every sentence has the same words"),
        (["a", "b"], ["", ""], "has no words"),
    ],
)
def test_unusable_text_writes_nothing(cli, write, tmp_path, sources, targets, message):
    result = cli(
        "train",
        "amfm",
        "--src",
        write("de", sources),
        "--tgt",
        write("en", targets),
        "-o",
        tmp_path / "m",
    )
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "m").exists()
