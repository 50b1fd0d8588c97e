import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError, NBest
from mttune.corpus.nbest.line import NBestLayout, line_template, parse_line
from mttune.corpus.nbest.reader import group_by_segment, parse_nbest, read_nbest
from mttune.corpus.nbest.scan import LineBlock
from mttune.support.files import lines_to_text

pytestmark = pytest.mark.usefixtures("kernel_mode")


def parse(lines, segments=None):
    return group_by_segment([parse_nbest([lines_to_text(lines)], "list")], segments, "ref")[0]


@pytest.mark.parametrize(
    ("line", "text", "features"),
    [
        ("0 ||| a b  ||| LM0= -1 TM0= -2 -3 ||| -6", "a b", {"LM0": -1, "TM0_0": -2, "TM0_1": -3}),
        (
            "0||| a b ||| d: 0 -1 lm: -2 w: -2 ||| -6",
            "a b",
            {"d_0": 0, "d_1": -1, "lm": -2, "w": -2},
        ),
        ("0 ||| a b ||| lm_0=-1.5 tm_pt_0=2 ||| -6", "a b", {"lm_0": -1.5, "tm_pt_0": 2}),
        ("0 ||| a b ||| F0= -1 F1= -2 ||| -6", "a b", {"F0": -1, "F1": -2}),
        ("0 ||| a b ||| 0-0 1-1 ||| WordScores= -1 -2 ||| F0= -3 ||| -6", "a b", {"F0": -3}),
        ("0 ||| a b ||| LM0= -1 ||| -6 ||| 0-1=0-1 2=2 ||| 0-0 1-1", "a b", {"LM0": -1}),
        ("0 |||  ||| LM0= -1 ||| -6", "", {"LM0": -1}),
        ("0 ||| a ||| b ||| LM0= -1 ||| -6", "a ||| b", {"LM0": -1}),
        ("0 ||| a ||| -1 -2 ||| -6", "a", {"F_0": -1, "F_1": -2}),
        ("0 ||| a ||| WT_a~== 1 LM0= 1e-3 ||| -6", "a", {"WT_a~=": 1, "LM0": 0.001}),
    ],
)
def test_each_dialect_is_read(line, text, features):
    nbest = parse([line, line])
    assert nbest.hypotheses == [text, text]
    assert dict(zip(nbest.feature_names, nbest.features[1], strict=True)) == features
    assert nbest.totals.tolist() == [-6, -6]


def test_features_may_come_and_go_and_change_places():
    nbest = parse(
        [
            "0 ||| a ||| x= 1 y= 2 ||| 0",
            "0 ||| b ||| y= 3 x= 4 ||| 0",
            "1 ||| c ||| z=5 ||| 0",
            "1 ||| d |||  ||| 0",
        ]
    )
    assert nbest.feature_names == ("x", "y", "z")
    assert nbest.features.tolist() == [[1, 2, 0], [4, 3, 0], [0, 0, 5], [0, 0, 0]]


@pytest.mark.parametrize("tail", ["", " ||| 0-0"])
def test_separators_inside_some_hypotheses(tail):
    texts = ["a", "b ||| c", "||| 1 ||| 2", "x ||| 0-0"]
    assert parse([f"0 ||| {text} ||| f= 1 ||| 2{tail}" for text in texts]).hypotheses == texts


def test_ids_may_come_out_of_order_or_start_at_one(caplog):
    lines = ["{1} ||| c ||| f= 1 ||| 0", "{0} ||| a ||| f= 1 ||| 0", "", "{1} ||| d ||| f= 1 ||| 0"]
    for ids in [(0, 1), (1, 2)]:
        nbest = parse([line.format(*ids) for line in lines], segments=2)
        assert (nbest.hypotheses, nbest.starts.tolist()) == (["a", "c", "d"], [0, 1, 3])
        assert ("ids run from 1" in caplog.text) == (ids[0] == 1)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([0, 2], "no candidate has id 1: the lists cover 2 segments, ref has 3"),
        ([1, 2], "no candidate has id 0"),
        ([0, 1, 2, 3], "list, line 4: id 3 has no segment: ref has 3, the lists have 4"),
    ],
)
def test_no_segment_is_skipped_or_guessed(ids, message):
    with pytest.raises(InputError, match=message):
        parse([f"{n} ||| a ||| f= 1 ||| 0" for n in ids], segments=3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 ||| a ||| f= nan 1 ||| 0", "the value of f is nan"),
        ("0 ||| a ||| f= -inf 1 ||| 0", "the value of f is -inf"),
        ("0 ||| a ||| f= 1 1 ||| inf", "the total is inf"),
        ("0 ||| a ||| f= 1,5 1 ||| 0", "write decimals with a point"),
        ("0 ||| a ||| f= 1 ||| 0", "f has 1 values here, but 2 on earlier lines"),
        ("0 ||| a ||| f= 1 1 g= ||| 0", "the feature g has no value"),
        ("0 ||| a ||| f= 1", "expected 'id"),
        ("-1 ||| a ||| f= 1 1 ||| 0", "the id '-1' is not a number"),
        ("just text", "expected 'id"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(line, message):
    with pytest.raises(InputError, match=f"list, line 3: .*{message}"):
        parse(["0 ||| a ||| f= 1 2 ||| 0", "", line])


def test_a_file_from_windows_reads_the_same(write):
    content = "0 ||| café ||| f= 1 ||| 2\r\n1 ||| b ||| f= 3 ||| 4".encode("utf-16")
    file = read_nbest(write("a.gz", gzip.compress(content)))
    assert (file.hypotheses, file.features.tolist(), file.totals.tolist()) == (
        ["café", "b"],
        [[1], [3]],
        [2, 4],
    )


NUMBERS = st.floats(-1e6, 1e6, width=32)


@given(
    st.lists(
        st.lists(st.tuples(st.text("ab =:1"), st.tuples(*[NUMBERS] * 4), NUMBERS), min_size=1),
        min_size=1,
    )
)
def test_written_lists_read_back(lists):
    nbest = NBest.from_lists(["LM0", "TM0_0", "TM0_1", "odd_3"], lists)
    again = parse(nbest.lines())
    assert (again.feature_names, again.starts.tolist()) == (
        nbest.feature_names,
        nbest.starts.tolist(),
    )
    assert again.hypotheses == [text.strip() for text in nbest.hypotheses]
    np.testing.assert_allclose(again.features, nbest.features, rtol=1e-8)


@given(
    st.lists(
        st.sampled_from(
            ["0", "1", " ", "|||", " ||| ", "f=", "g:", "=", "2.5", "nan", "\n", "a", "|", "٣"]
        )
    )
)
def test_any_list_parses_or_gives_our_error(pieces):
    try:
        nbest = parse(("0 ||| a ||| f= 1 ||| 0" + "".join(pieces)).split("\n"))
    except InputError as error:
        assert str(error).startswith("list")
    else:
        assert np.isfinite(nbest.features).all()


DECIMALS = st.from_regex(r"-?[0-9]{0,9}\.?[0-9]{0,9}(e[-+][0-9]{1,3})?", fullmatch=True)


@given(st.text("aé𝄞 |"), DECIMALS, DECIMALS, st.sampled_from(["", " ", " ||| 0-0", "x", " 1"]))
def test_whatever_the_kernel_reads_the_line_parser_reads_alike(text, feature, total, tail):
    layout = NBestLayout(0, has_total=True)
    plain, line = (
        "0 ||| é ||| f= 1.5e-05 g=2 ||| -3",
        f"12 |||{text} ||| f=  {feature} g=2 ||| {total}{tail}",
    )
    scanned = LineBlock(lines_to_text([plain, line]), False).scan(line_template(plain, layout), 0)
    assert (scanned.matched[0], scanned.hypotheses[0], scanned.numbers[0].tolist()) == (
        True,
        "é",
        [1.5e-05, 2, -3],
    )
    if scanned.matched[1]:
        f, g, scanned_total = scanned.numbers[1]
        assert parse_line(line, layout) == (
            scanned.ids[1],
            scanned.hypotheses[1],
            {"f": [f], "g": [g]},
            scanned_total,
        )


def test_a_label_that_comes_twice_keeps_its_values_together():
    nbest = parse(["0 ||| a ||| lm: 1 w: 2 lm: 3 ||| 0"] * 2)
    assert dict(zip(nbest.feature_names, nbest.features[1], strict=True)) == {
        "lm_0": 1,
        "lm_1": 3,
        "w": 2,
    }


def opennmt_log(lists):
    lines = ["[2025-03-02 08:15:00,120 INFO] Translating shard 0."]
    for candidates in lists:  # each in a shard of its own
        lines += [
            "[2025-03-02 08:15:01,003 INFO] ",
            "SENT 1: ['x']",
            f"PRED 1: {candidates[0]}",
            "PRED SCORE: -1.0000",
        ]
        ranked = [f"[{-rank:.4f}] {text.split(' ')}" for rank, text in enumerate(candidates, 1)]
        lines += ["", "BEST HYP:", *ranked, ""] * (len(candidates) > 1)
    return lines


def test_the_lists_in_an_opennmt_log_are_read():
    lists = [['it \'s "so"', "so\u00a0!"], ["a [b]", "c", "d \\"]]
    nbest = parse(opennmt_log(lists), 2)
    assert (nbest.hypotheses, nbest.starts.tolist()) == ([*lists[0], *lists[1]], [0, 2, 5])
    assert nbest.totals.tolist() == [-1, -2, -1, -2, -3]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (opennmt_log([["a"], ["b"]]), "is OpenNMT's log, with one translation"),
        (
            [*opennmt_log([["a", "b"]] * 2), "[-3.0000] ['cut o"],
            "line 20: expected a score and a list",
        ),
        (
            ["a", "[2025-03-02 08:15:00] [config] beam-size: 4", "b", "c"],
            "line 2: this is a line of a log",
        ),
        (
            ["2025-03-02 08:15:00 | INFO | loading", "a", "b", "c"],
            "line 1: this is a line of a log",
        ),
    ],
)
def test_a_log_is_never_taken_for_candidates(lines, message):
    with pytest.raises(InputError, match=message):
        parse(lines, 2)


def test_no_break_spaces_stay_in_a_candidate():
    texts = ["\u00a0oui\u202f!\u00a0", "\u202f"]
    lines = [f"0 |||\t{text} ||| F= 1 {more}||| 1" for more in ("", "G= 2 ") for text in texts]
    assert parse(lines).hypotheses == texts * 2
