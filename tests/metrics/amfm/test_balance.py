"""The default balance of AM and FM, and scripts without spaces. All text here is model-written."""

import json
from itertools import product

import numpy as np
import pytest

from mttune import score, train_amfm, train_lm
from mttune.corpus.text import read_lines
from mttune.metrics.amfm.model import load_model

SUBJECTS = {
    "le chat": "the cat",
    "le chien": "the dog",
    "le roi": "the king",
    "le juge": "the judge",
}
VERBS = {"voit": "sees", "cache": "hides", "vend": "sells", "porte": "carries"}
OBJECTS = {"un livre": "a book", "un sac": "a bag", "un vase": "a vase", "un pain": "a loaf"}
TIMES = {"ce soir": "tonight", "à midi": "at noon", "en hiver": "in winter"}
SOURCE = "le chat voit un livre à midi"
RIGHT = "at noon the cat sees a book"  # in an order that the training text never has
WRONG = "the king sells a vase at noon"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    sentences = list(product(SUBJECTS.items(), VERBS.items(), OBJECTS.items(), TIMES.items()))
    sources = [" ".join(french for french, _ in sentence) for sentence in sentences]
    targets = [" ".join(english for _, english in sentence) for sentence in sentences]
    path = tmp_path_factory.mktemp("balance") / "fr-en"
    train_amfm(targets, path, sources=sources)
    return path


def scored(spec, outputs, source=SOURCE, **options):
    return (
        score(outputs, None, spec, sources=[source] * len(outputs), **options).systems[0].scores[0]
    )


def test_a_right_translation_beats_a_fluent_wrong_one_and_fluency_still_counts(model):
    result = scored(
        f"amfm:model={model}",
        ["the cat sees a book at noon", RIGHT, "book the noon a cat at sees", WRONG],
    )
    fluent, right, shuffled, wrong = result.segments
    assert fluent > right > 2 * wrong
    assert shuffled / fluent == pytest.approx(2 / 3, abs=0.15)
    assert f"|alpha:{load_model(model).alpha}|" in result.signature


def test_the_papers_alpha_stays_to_hand(model):
    right, wrong = scored(f"amfm:model={model},alpha=0.3", [RIGHT, WRONG]).segments
    assert wrong > right


def test_a_model_without_a_balance_keeps_the_papers_alpha(model, tmp_path, caplog):
    with np.load(model) as stored:
        arrays = dict(stored)
    header = json.loads(bytes(arrays["header"]))
    del header["alpha"], header["source_tokenize"]
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "old.npz", **arrays)
    old = scored(f"amfm:model={tmp_path / 'old.npz'}", [RIGHT, WRONG])
    assert old.segments == scored(f"amfm:model={model},alpha=0.3", [RIGHT, WRONG]).segments
    assert "train it again" in caplog.text


def test_another_language_model_does_not_take_the_models_balance(model, tmp_path):
    train_lm([RIGHT, WRONG], tmp_path / "lm")
    assert "|alpha:0.001|" in scored(f"amfm:model={model},lm={tmp_path / 'lm'}", [RIGHT]).signature


def test_each_side_is_cut_as_its_script_needs(tmp_path):
    animals = {"the cat": "แมวตัวนั้น", "the dog": "สุนัขตัวนั้น", "the bird": "นกตัวนั้น"}
    deeds = {"eats fish": "กินปลา", "sleeps at home": "หลับอยู่ที่บ้าน", "runs fast": "วิ่งเร็ว"}
    english = [" ".join(parts) for parts in product(animals, deeds)]
    thai = ["".join(parts) for parts in product(animals.values(), deeds.values())]

    train_amfm(thai[1:], tmp_path / "en-th", sources=english[1:])
    right, wrong = scored(
        f"amfm:model={tmp_path / 'en-th'}", [thai[0], thai[-1]], english[0]
    ).segments
    assert right > 0.5 > wrong
    assert "fish" in load_model(tmp_path / "en-th").source_words

    train_amfm(english[1:], tmp_path / "th-en", sources=thai[1:])
    right, wrong = scored(
        f"amfm:model={tmp_path / 'th-en'}", [english[0], english[-1]], thai[0]
    ).segments
    assert right > 0.5 > wrong

    train_amfm(thai, tmp_path / "named", tokenize="words")
    assert load_model(tmp_path / "named").target_words == thai


@pytest.mark.slow
def test_the_default_agrees_with_direct_assessments(data, tmp_path):
    train_amfm(
        data / "postedits/ro-en/train.pe",
        tmp_path / "model",
        sources=data / "postedits/ro-en/train.src",
    )
    rows = [line.split("\t") for line in read_lines(data / "judgments/mlqe-ro-en/test.tsv")[1:]]
    result = score(
        [row[2] for row in rows],
        None,
        f"amfm:model={tmp_path / 'model'}",
        sources=[row[1] for row in rows],
    )
    assert (
        np.corrcoef(result.systems[0].scores[0].segments, [float(row[6]) for row in rows])[0, 1]
        >= 0.42
    )
