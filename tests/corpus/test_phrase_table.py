import gzip
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.corpus.phrase_table import read_phrase_table

TABLE = """\
schön ||| nice ||| 0.5 1 ||| 0-0 ||| 2 2 1 ||| |||
das haus ||| the a|||b ||| 1e-2 0

schön ||| ||| 0.25 2.718
"""


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        gzip.compress(TABLE.encode()),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        "\ufeff" + unicodedata.normalize("NFD", TABLE).replace(" ", "\t ").rstrip(),
    ],
    ids=["plain", "gzip", "utf-16", "untidy"],
)
def test_translations_are_grouped_by_source(write, content):
    table = read_phrase_table(write("phrase täble", content))
    assert table.numbers == {"schön": 0, "das haus": 1}
    assert table.starts.tolist() == [0, 2, 3]
    assert table.targets == ["nice", "", "the a|||b"]
    assert table.scores == pytest.approx(np.log([[0.5, 1], [0.25, 2.718], [0.01, np.exp(-100)]]))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a ||| b", "expected 'source"),
        ("||| b ||| 1 1", "expected 'source"),
        ("a ||| b ||| 1", "1 scores, but earlier lines have 2"),
        ("a ||| b ||| 0,5 1", "expected a probability .* '0,5'"),
        ("a ||| b ||| nan 1", "expected a probability"),
        ("a ||| b ||| -0.7 1", ".* must not be logarithms"),
        pytest.param("a ||| b |||" + " 1" * 10_001, "10,001 scores; the limit", id="too many"),
    ],
)
def test_faults_are_named(write, line, message):
    with pytest.raises(InputError, match=f"table, line 5: {message}"):
        read_phrase_table(write("table", TABLE + line))


def test_an_empty_table_is_refused(write):
    with pytest.raises(InputError, match="is empty"):
        read_phrase_table(write("table", "\n"))


@given(
    st.lists(
        st.sampled_from(["a", " ", " ||| ", " ||| 1", "|", "0", "-", "e999", "\n", "\r", "é"])
    ).map("".join)
)
def test_any_text_is_refused_or_usable(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed-table"
    path.write_bytes(text.encode())
    try:
        table = read_phrase_table(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(table.scores).all()
        assert len(table.targets) == len(table.scores) == table.starts[-1]
