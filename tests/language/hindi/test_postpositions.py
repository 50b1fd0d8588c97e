import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.language.hindi.grouping import BUILT_IN_TABLE, read_equivalences


def test_the_papers_rows_are_built_in():
    table = read_equivalences(BUILT_IN_TABLE)
    assert table["के कारण"]["की वजह से"] == "strong"
    assert table["के कारण"]["के फलस्वरूप"] == "weak"
    assert table["को"] == {"के लिए": "weak"}


@pytest.mark.parametrize(
    "text", ["को\tके लिये\tweak", 'Postposition;Replacement;Equivalence\r\n;;\r\n"को";के  लिए;Weak;']
)
def test_each_layout_of_a_table_is_read(write, text):
    assert read_equivalences(write("table.tsv", text)) == {"को": {"के लिए": "weak"}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("को\tसे", "line 1: expected"),
        ("को,से,weak\nको,से,strong", "line 2: .* both"),
        ("# nothing", "no rows"),
    ],
)
def test_a_malformed_table_is_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_equivalences(write("table.tsv", text))


@given(
    pieces=st.lists(
        st.sampled_from(["को", "से", "को,से,weak\n", "strong", "\t", ",", "\n", '"', "#", "\u200d"])
    )
)
def test_any_text_gives_a_table_or_our_error(write, pieces):
    try:
        table = read_equivalences(write("table.tsv", "".join(pieces)))
    except InputError as error:
        assert "table.tsv" in str(error)
    else:
        assert {kind for row in table.values() for kind in row.values()} <= {"strong", "weak"}
