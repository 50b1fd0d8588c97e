"""Kinds of judgments, and the text files beside them."""

import pytest
from pytest import approx

from mttune.corpus.judgments.reading import read_judgments
from mttune.errors import InputError

MQM = [
    "system\tdoc\tdoc_id\tseg_id\trater\tsource\ttarget\tcategory\tseverity",
    "A\tnews\t1\t1\tr1\tein Hund\t<v>an</v> dog\tFluency/Grammar\tMinor",
    "A\tnews\t1\t1\tr1\tein <v>Hund</v>\tan dog\tAccuracy/Omission\tMajor",
    "A\tnews\t1\t1\tr2\tein <v> </v>Hund\tan <v> </v>dog\tFluency/Punctuation\tMinor",
    "B\tnews\t1\t1\tr1\tein Hund\t<v>xyz</v>\tNon-translation!\tMajor",
    "refA\tnews\t1\t1\tr1\tein Hund\ta dog\tNo-error\tNo-error",
]


def test_a_segment_is_in_the_corpus_once(write):
    judgments = read_judgments(write("j", ["hyp,ref,score", "a,x,1", "b,y,2", "c,x,3"]))
    assert judgments.corpus.references == [("x",), ("y",)]
    assert judgments.segments.tolist() == [0, 1, 0]


def test_mqm_errors_add_up_and_raters_are_averaged(write):
    judgments = read_judgments(write("j", MQM), references=["one dog"])
    assert judgments.hypotheses == ["an dog", "xyz", "a dog"]
    assert judgments.human.tolist() == approx([-(6 + 0.1) / 2, -25, 0])
    assert (judgments.corpus.sources, judgments.corpus.docs) == (["ein Hund"], ["news"])


def test_a_rated_system_can_be_the_reference(write):
    judgments = read_judgments(write("j", MQM), reference_system="refA")
    assert (judgments.systems, judgments.corpus.references) == (["A", "B"], [("a dog",)])
    with pytest.raises(InputError, match="did you mean 'refA'"):
        read_judgments(write("j", MQM), reference_system="ref-A")


def test_an_unknown_severity_is_refused(write):
    with pytest.raises(InputError, match="line 3: unknown severity 'Mayor'"):
        read_judgments(write("j", [line.replace("Major", "Mayor") for line in MQM]))


def test_the_quality_estimation_layout(data):
    judgments = read_judgments(
        data / "judgments/mlqe-ro-en/test.tsv", references=data / "postedits/ro-en/test.pe"
    )
    assert len(judgments) == 1000
    assert judgments.human[0] == approx(0.34825951)
    assert judgments.corpus.references[0][0].startswith("Games")


@pytest.mark.parametrize("heading", [[], ["Score"]])
def test_a_column_of_scores_keeps_its_place_past_a_blank(write, heading):
    scores = write("scores", [*heading, "0,5", "", "3", ""])
    judgments = read_judgments(
        scores, hypotheses=write("hyp", ["a", "b", "c"]), references=["x", "y", "z"]
    )
    assert (judgments.hypotheses, judgments.human.tolist(), judgments.dropped) == (
        ["a", "c"],
        [0.5, 3],
        1,
    )
    assert judgments.corpus.references == [("x",), ("z",)]


@pytest.mark.parametrize("scores", [["1", "2"], ["1", "2", "3", "4"]])
def test_scores_that_do_not_line_up_are_refused(write, scores):
    with pytest.raises(InputError, match=f"has 3 segments, but .* has {len(scores)} rows"):
        read_judgments(write("scores", scores), hypotheses=["a", "b", "c"])


@pytest.fixture
def outputs(write):
    write("out/reference.ref", ["r1", "r2", "r3"])
    write("out/test.B.en", ["b1", "b2", "b3"])
    return write("out/A.txt", ["a1", "a2", "a3"]).parent


def test_segment_numbers_find_their_lines(write, outputs):
    path = write("j", ["system,seg,score", "B,3,1", "A,1,2"])
    judgments = read_judgments(path, hypotheses=outputs, references=outputs / "reference.ref")
    assert (judgments.hypotheses, judgments.corpus.references) == (["b3", "a1"], [("r3",), ("r1",)])
    with pytest.raises(InputError, match="line 2: segment 4 is past the end"):
        read_judgments(write("j", ["system,seg,score", "B,4,1", "A,1,2"]), hypotheses=outputs)
    with pytest.raises(InputError, match="named after system 'C'"):
        read_judgments(write("j", ["system,seg,score", "C,1,1"]), hypotheses=outputs)


def test_one_output_cannot_stand_for_several_systems(write, outputs):
    with pytest.raises(InputError, match="several systems"):
        read_judgments(
            write("j", ["system,seg,score", "A,1,1", "B,1,2"]), hypotheses=outputs / "A.txt"
        )


def test_lines_of_system_and_score_run_through_the_segments(write, outputs):
    judgments = read_judgments(
        write("j", ["A 1", "A None", "A 3", "B 4", "B 5", "B 6"]), hypotheses=outputs
    )
    assert judgments.hypotheses == ["a1", "a3", "b1", "b2", "b3"]
    assert judgments.segments.tolist() == [0, 1, 0, 2, 1]


def test_system_scores_cover_whole_outputs(write, outputs):
    judgments = read_judgments(write("j", ["system,score", "A,1", "B,2"]), hypotheses=outputs)
    assert judgments.system_level
    assert (len(judgments.corpus), judgments.human.tolist()) == (3, [1, 1, 1, 2, 2, 2])


def test_wmt_rankings(write, outputs):
    lines = [
        "srcIndex,judgeId,system1Id,system2Id,system1rank,system2rank",
        "2,j,A,B,1,2",
        "2,j,B,A,1,3",
        "3,j,A,B,1,-1",
    ]
    judgments = read_judgments(write("j", lines), hypotheses=outputs)
    assert (judgments.hypotheses, judgments.human.tolist()) == (
        ["a2", "b2", "b2", "a2", "a3"],
        [-1, -2, -1, -3, -1],
    )
    assert len(set(judgments.rankings)) == 3


@pytest.mark.parametrize(
    ("name", "options"), [("HTER", {}), ("time", {"lower_is_better": True}), ("rank", {})]
)
def test_effort_and_ranks_are_turned_once(write, name, options):
    assert read_judgments(write("j", [f"hyp,{name}", "a,1", "b,2"]), **options).human.tolist() == [
        -1,
        -2,
    ]


def test_standardising_then_averaging(write):
    lines = ["hyp,ref,rater,score", "a,x,harsh,10", "b,x,harsh,30", "a,x,kind,90", "c,x,kind,100"]
    assert read_judgments(write("j", lines), standardize=True).human.tolist() == [-1, 1, -1, 1]
    assert read_judgments(write("j", lines), average=True).human.tolist() == [50, 30, 100]
    assert read_judgments(write("j", lines), standardize=True, average=True).human.tolist() == [
        -1,
        1,
        1,
    ]


def test_the_harmonic_mean_of_adequacy_and_fluency(write):
    path = write("j", ["hyp,adequacy,fluency", "a,2,6", "b,0,0", "c,,3"])
    judgments = read_judgments(path, harmonic_mean=True)
    assert (judgments.human.tolist(), judgments.dropped) == ([3, 0], 1)


@pytest.mark.parametrize(
    ("error", "weight"),
    [
        ("Source issue\tMajor", 0),
        ("Accuracy/Creative Reinterpretation\tMinor", 0),
        ("Accuracy/Addition\tCritical", 5),
    ],
)
def test_mqm_weights_are_wmts(write, error, weight):
    assert read_judgments(
        write("j", [MQM[0], f"A\tnews\t1\t1\tr1\ts\tt\t{error}"])
    ).human.tolist() == [-weight]


def test_a_system_with_a_columns_name_is_no_header(write, outputs):
    write("out/refA.txt", ["r1", "r2", "r3"])
    assert (
        read_judgments(write("j", ["A\t1", "refA\t2"]), hypotheses=outputs).systems
        == ["A"] * 3 + ["refA"] * 3
    )


def test_an_appraise_export_without_its_controls(write, outputs):
    rows = [
        "A,1,TGT,deu,eng,90,d1,False",
        "A,1,BAD,deu,eng,5,d1,False",
        "B,1,TGT,deu,eng,60,d2,False",
        "B,2,TGT,deu,eng,7,d2,True",
    ]
    path = write("j.csv", [f"rater1,{row},[],1.0,2.0" for row in rows])
    judgments = read_judgments(path, hypotheses=outputs, docs=["d1", "d1", "d2"])
    assert (judgments.hypotheses, judgments.human.tolist()) == (["a1", "b3"], [90, 60])
    with pytest.raises(InputError, match=r"numbered within documents.*--docs"):
        read_judgments(path, hypotheses=outputs)


def test_raters_with_a_column_each_are_averaged(write):
    path = write("j", ["MT,PE,Rater 1,Rater 2", "a,x,10,90", "b,y,30,", "c,z,20,70"])
    assert read_judgments(path).human.tolist() == [50, 30, 45]
    assert read_judgments(f"{path}#Rater 1").human.tolist() == [10, 30, 20]
    assert read_judgments(path, hypotheses=["p", "q", "r"], standardize=True).hypotheses == [
        "p",
        "q",
        "r",
    ]


def test_a_rating_beats_time_and_raw_mt_beats_target(write):
    judgments = read_judgments(write("j", ["Raw MT,Target,Human rating (1-5),Time", "a,x,4,30"]))
    assert (judgments.hypotheses, judgments.corpus.references, judgments.human.tolist()) == (
        ["a"],
        [("x",)],
        [4],
    )
    with pytest.raises(InputError, match="'Bewertung', 'Time'"):
        read_judgments(write("j", ["MT,PE,Bewertung,Time", "a,x,4,30"]))


def test_a_blank_post_edit_is_no_empty_reference(write):
    path = write("j", ["mt,pe,score", "a,x,1", "b,,2"])
    assert (read_judgments(path).hypotheses, read_judgments(path).dropped) == (["a"], 1)
    assert read_judgments(path, blank_unchanged=True).corpus.references == [("x",), ("b",)]
