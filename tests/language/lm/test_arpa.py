import gzip
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError, train_lm
from mttune.corpus.text import read_lines
from mttune.language.lm.arpa import arpa_bytes, read_arpa

# The trigram's suffix "café b" is missing, as happens in pruned models.
ARPA = """\\data\\
ngram 1=5
ngram 2=2
ngram 3=1

\\1-grams:
-2\t<unk>
-99\t<s>\t-0.5
-1\t</s>
-0.6\tcafé\t-0.25
-0.7\tb\t-0.125

\\2-grams:
-0.3\t<s> café\t-0.0625
-0.4\tb </s>

\\3-grams:
-0.1\t<s> café b

\\end\\
"""
KNOWN = {
    "café b": -0.3 - 0.1 - 0.4,
    "café": -0.3 - 0.0625 - 0.25 - 1,
    "b new": -0.5 - 0.7 - 0.125 - 2 - 1,
    "": -0.5 - 1,
}


@pytest.mark.parametrize(
    "content",
    [
        ARPA,
        gzip.compress(ARPA.encode()),
        ARPA.replace("\n", "\r\n").encode("utf-16"),
        "\ufeff" + unicodedata.normalize("NFD", ARPA).rstrip(),
        "Made by some toolkit\n" + ARPA.replace("\t", "  ").replace("=", "=   "),
        ARPA.replace("-99", "-inf").replace("<unk>", "<UNK>"),
    ],
    ids=["plain", "gzip", "utf-16", "decomposed", "spaces", "dialect"],
)
def test_known_scores_however_the_file_is_saved(write, score_texts, content):
    model = read_arpa(write("mod èle.arpa", content))
    assert score_texts(model, list(KNOWN)) == pytest.approx(list(KNOWN.values()))


def test_a_word_may_hold_a_no_break_space(write):
    assert "1\u00a0000" in read_arpa(write("lm", ARPA.replace("café", "1\u00a0000"))).words


def test_missing_unknown_word_and_repeats_get_notices(write, score_texts, caplog):
    model = read_arpa(write("lm", ARPA.replace("-2\t<unk>", "-3\t</s>")))
    assert score_texts(model, ["new"]) == pytest.approx([-0.5 - 100 - 3])
    assert "has no <unk>" in caplog.text
    assert "line 9: an n-gram is listed again" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "data", "not an ARPA"),
        ("ngram 1=5", "ngram one", "line 2: expected a line 'ngram N=COUNT'"),
        ("ngram 2=2", "ngram 2=3", "line 17: there are fewer 2-grams"),
        ("ngram 2=2", "ngram 2=1", "line 15: expected .3-grams"),
        ("\\end\\", "", "cut off"),
        ("-0.4\t", "-0,4\t", "line 15: expected a logarithm"),
        ("-0.4\t", "nan\t", "line 15: expected a logarithm"),
        ("-0.4\t", "0.4\t", "line 15: .* above 0"),
        ("b </s>", "b", "line 15: expected a log probability, 2 word"),
        ("b </s>", "c </s>", "line 15: the word 'c'"),
        ("<s> café b", "b café b", "line 18: the history 'b café'"),
        ("</s>", "end", "</s> is not among"),
    ],
)
def test_faults_are_named(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_arpa(write("lm", ARPA.replace(old, new)))


@given(
    start=st.integers(0, len(ARPA)),
    cut=st.integers(0, 12),
    added=st.text("\\-=.019e \t\nb<s>²", max_size=5),
)
def test_a_damaged_file_is_refused_or_usable(tmp_path_factory, score_texts, start, cut, added):
    path = tmp_path_factory.getbasetemp() / "damaged.arpa"
    path.write_bytes((ARPA[:start] + added + ARPA[start + cut :]).encode())
    try:
        model = read_arpa(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert model.is_consistent()
        assert abs(score_texts(model, ["café b new"])[0]) < 1e32


def test_writing_and_reading_lose_nothing(write):
    assert gzip.decompress(arpa_bytes(read_arpa(write("lm", ARPA)), gzipped=True)).decode() == ARPA


@pytest.mark.parametrize("ours", [False, True])
def test_scores_equal_kenlms(data, tmp_path, score_texts, ours):
    kenlm = pytest.importorskip("kenlm")
    path = data / "models/en.arpa.gz"
    if ours:
        path = tmp_path / "ours.arpa"
        train_lm(read_lines(data / "models/sv-en/train.en.gz")[:1000], path, order=5)
    plain = tmp_path / "plain.arpa"  # KenLM may have been built without zlib
    plain.write_bytes(path.read_bytes() if ours else gzip.decompress(path.read_bytes()))
    model, peer = read_arpa(path), kenlm.Model(str(plain))
    texts = ["", *read_lines(data / "nbest/sv-en/tune.ref")]
    for edges in (True, False):
        expected = [peer.score(text, bos=edges, eos=edges) for text in texts]
        assert score_texts(model, texts, begin=edges, end=edges) == pytest.approx(
            expected, rel=1e-6
        )
