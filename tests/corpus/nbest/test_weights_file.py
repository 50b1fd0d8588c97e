import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus.nbest.weights_file import read_weights

INI = """# cafe\u0301
[feature]
KENLM name=LM0 path=x.lm order=5

[weight]
LM0= 0.500000   # the big one
TM0=  0.2 0.3
UnknownWordPenalty0= 1

[threads]
8
"""


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        (INI, {"LM0": 0.5, "TM0_0": 0.2, "TM0_1": 0.3, "UnknownWordPenalty0": 1}),
        (INI.encode("utf-16"), {"LM0": 0.5, "TM0_0": 0.2, "TM0_1": 0.3, "UnknownWordPenalty0": 1}),
        (
            "[weight-l]\n0.5\n[weight-t]\n0.2\n0.3\n[ttable-limit]\n20\n",
            {"lm": 0.5, "tm_0": 0.2, "tm_1": 0.3},
        ),
        (
            "top-n = 300\nlm = kenlm 5 x.gz\nlm_0 1.2\nOOVPenalty -1e2\n",
            {"lm_0": 1.2, "OOVPenalty": -100},
        ),
        ("F0= 0.7\nF1=0.3\n", {"F0": 0.7, "F1": 0.3}),
    ],
)
def test_each_dialect_is_read(write, content, weights):
    assert read_weights(write("moses.ini", content)).weights == weights


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_only_changed_weights_are_rewritten(write, ending):
    file = read_weights(write("moses.ini", INI.replace("\n", ending)))
    text = file.text_with_weights(
        {"LM0": 0.5, "TM0_0": -1.25, "TM0_1": 3.0, "new": 2.0}, {"LM0": 1, "TM0": 2, "new": 1}
    )
    expected = INI.replace("0.2 0.3", "-1.25 3").replace("Penalty0= 1\n", "Penalty0= 1\nnew= 2\n")
    assert text == expected.replace("\n", ending)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[weight]\nLM0= 0,5\n", "line 2: the weight '0,5' is not a finite number"),
        ("[weight]\nLM0= nan\n", "line 2: the weight 'nan'"),
        ("[weight]\nLM0= 1\nLM0= 2\n", "line 3: LM0 is given twice"),
        ("[weight]\nwhat\n", "line 2: expected a weight"),
        ("[feature]\nWordPenalty\n", "no weights found"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_weights(write("moses.ini", content))


@given(
    st.lists(
        st.sampled_from(
            ["[weight]", "[weight-l]", "\n", " ", "a", "a_0", "=", "1", "-", "#", "inf", "\r"]
        )
    )
)
def test_any_file_reads_and_rewrites_or_gives_our_error(tmp_path_factory, pieces):
    path = tmp_path_factory.mktemp("ini") / "moses.ini"
    path.write_bytes("".join(pieces).encode())
    try:
        file = read_weights(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        path.write_bytes(file.text_with_weights(dict.fromkeys(file.weights, 7.0), {}).encode())
        assert read_weights(path).weights == dict.fromkeys(file.weights, 7.0)
