import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.metrics.amfm.model import load_model


def rewritten(model, path, header=(), **changes):
    with np.load(model) as stored:
        arrays = {name: changes.get(name, np.asarray)(array) for name, array in stored.items()}
    arrays["header"] = np.frombuffer(
        json.dumps(json.loads(bytes(arrays["header"])) | dict(header)).encode(), np.uint8
    )
    np.savez(path, **arrays)
    return str(path)


@pytest.mark.parametrize("kind", ["bilingual", "monolingual"])
def test_word_vectors_are_close_for_words_that_occur_together(request, kind):
    dog, bones, bird, unknown = load_model(request.getfixturevalue(kind)).word_vectors(
        ["Dog", "bones", "bird", "hund"]
    )
    assert [dog @ dog, dog @ bones, dog @ bird] == pytest.approx([1, 0.5**0.5, 0], abs=1e-5)
    assert not unknown.any()


def test_a_later_format_asks_for_an_upgrade(bilingual, tmp_path):
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        load_model(rewritten(bilingual, tmp_path / "later.npz", {"format": 2}))


@pytest.mark.parametrize(
    "changes",
    [
        {"idf": lambda array: array.astype(object)},  # stored as a pickle
        {"idf": lambda array: array * np.nan},
        {"matrix_sentences": lambda array: array + 100},
        {"singular_values": lambda array: array[1:]},
        {"lm_histories": lambda array: array[::-1]},
        {"lm_last_words": lambda array: array + 1},
        {"header": {"target_words": []}},
        {"header": {"alpha": 2}},
        {"header": {"source_tokenize": "other"}},
    ],
)
def test_parts_that_do_not_fit_are_refused(bilingual, tmp_path, changes):
    with pytest.raises(InputError, match="damaged"):
        load_model(rewritten(bilingual, tmp_path / "odd.npz", **changes))


@pytest.mark.parametrize("content", [b"", b"\\data\\\n", b"PK\x03\x04"])
def test_other_files_are_refused(write, content):
    with pytest.raises(InputError, match="not an AM-FM model"):
        load_model(write("other", content))


@given(place=st.floats(0, 1), noise=st.binary(min_size=1, max_size=4), cut_off=st.booleans())
def test_damaged_bytes_are_refused_or_harmless(bilingual, tmp_path_factory, place, noise, cut_off):
    content, path = bilingual.read_bytes(), tmp_path_factory.mktemp("damaged") / "model"
    at = int(place * len(content))
    path.write_bytes(content[:at] + (b"" if cut_off else noise + content[at + len(noise) :]))
    try:
        model = load_model(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.array_equal(
            model.word_vectors(["dog"]), load_model(bilingual).word_vectors(["dog"])
        )
