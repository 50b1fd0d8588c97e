import pytest

from mttune import InputError, score
from mttune.corpus.checks.output import clean_output, join_subwords
from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions


def cost(*arguments, **options):
    return score(*arguments, **options).systems[0].scores[0]


def test_unequal_files_give_both_counts(write):
    with pytest.raises(InputError, match=r"hyp has 2 segments, but .*ref has 3"):
        score(write("hyp", ["a", "b"]), write("ref", ["a", "b", "c"]))
    with pytest.raises(InputError, match=r"src has 1 segments, but .*ref has 3"):
        load_corpus(write("ref", ["a", "b", "c"]), write("src", ["a"]))


def test_transposed_references_are_an_error():
    with pytest.raises(InputError, match=r"has 3 segments, but reference list 1 has 2.*transposed"):
        score(["a", "b", "c"], [["a", "A"], ["b", "B"], ["c", "C"]])


def test_empty_lines_are_segments(write):
    result = cost(write("hyp", ["a", "", "c", ""]), write("ref", ["a", "b", "", ""]))
    assert result.segments == [0, 5, 1, 0]


def test_segments_may_have_different_numbers_of_references(write):
    corpus = load_corpus([write("one", ["a", "b", ""]), write("two", ["A", "", " "])])
    assert corpus.references == [("a", "A"), ("b",), ("",)]
    assert load_corpus([["a", "b", ""], ["A", None, None]]).references == corpus.references


def test_a_missing_reference_is_not_a_cheap_one():
    assert cost(["x y z"], [["a b c"], [""]]).score == 5


def test_text_in_memory_is_normalised_like_a_file():
    assert cost(["cafe\u0301"], ["café"]).score == 0


def test_a_blank_document_id_is_refused(write):
    with pytest.raises(InputError, match="ids, line 2: the document id is blank"):
        load_corpus(["a", "b"], docs=write("ids", ["d1", ""]))


@pytest.mark.parametrize(
    ("pieces", "joined"), [("un@@ do@@ ne it", "undone it"), ("▁un do ne ▁it", "undone it")]
)
def test_subword_pieces_on_one_side_are_joined(caplog, pieces, joined):
    assert join_subwords(pieces) == joined
    assert cost([pieces], [joined], join_subwords=True).score == 0
    assert not caplog.text
    assert cost([pieces], [joined]).score == 0
    assert cost([joined], [pieces]).score == 0
    assert caplog.text.count("the pieces were joined") == 2
    assert cost([pieces], [joined], raw_text=True).score > 0


def test_a_systems_rare_stray_marker_is_its_own_error(caplog):
    references = [f"line {number}" for number in range(20)]
    result = cost(["li@@ ne 0", *references[1:]], references)
    assert result.segments[0] > 0
    assert "--join-subwords" in caplog.text


@pytest.mark.parametrize("longer", ["hyp", "ref"])
def test_blank_lines_at_the_end_are_named_as_the_cause(write, longer):
    files = [write(name, ["a", "b", *["", ""] * (name == longer)]) for name in ("hyp", "ref")]
    with pytest.raises(InputError, match=f"the cause is 2 blank lines at the end of .*{longer}"):
        score(*files)


def test_joining_subwords_joins_the_references_too():
    assert cost(["un@@ do"], ["un@@ do"], join_subwords=True).score == 0


def test_the_first_sentences_candidates_do_not_stand_for_a_whole_list(caplog):
    clean_output(
        ["resumption of the session"] * 50 + ["it is so ."] * 900,
        "list",
        [("it is so .",)] * 10,
        ReadOptions(),
    )
    assert not caplog.messages
