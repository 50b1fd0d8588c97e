import numpy as np
import pytest

from mttune import InputError, score, train_lm
from mttune.corpus.text import read_lines
from mttune.systems.registry import SYSTEMS

TABLE = [
    "la ||| the ||| 1 1 1 1",
    "maison ||| house ||| 0.8 0.8 0.8 0.8",
    "maison ||| home ||| 0.2 0.2 0.2 0.2",
    "bleue ||| blue ||| 1 1 1 1",
]
TEXT = ["the blue house", "the blue home", "a blue house", "the home"] * 3


@pytest.fixture
def system(write, tmp_path):
    write("table", TABLE)
    write("text", TEXT)
    return SYSTEMS.find("phrase").create({"table": "table", "lm_text": "text"}, tmp_path)


def test_weights_have_moses_names_and_defaults(system):
    table = {f"TranslationModel0_{index}": 0.2 for index in range(4)}
    assert system.weights() == {
        "Distortion0": 0.3,
        "LM0": 0.5,
        "WordPenalty0": -1,
        "PhrasePenalty0": 0.2,
        **table,
    }
    assert list(system.tunable()) == ["beam_size", "distortion_limit"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({}, "the blue house"),
        ({"distortion_limit": 0}, "the house blue"),
        ({"Distortion0": 9}, "the house blue"),
        ({"TranslationModel0_2": -2}, "the blue home"),
    ],
)
def test_values_steer_the_translation(system, values, expected):
    assert system.translate(["la maison bleue"], values) == [expected]


def test_table_limit_leaves_out_the_worse_options(system):
    assert system.nbest(["maison"], {}).hypotheses == ["house", "home"]
    assert system.with_values({"table_limit": 1}).nbest(["maison"], {}).hypotheses == ["house"]


def test_unknown_words_pass_through_at_a_cost_that_no_feature_lists(system):
    nbest = system.nbest(["la Zoë", "", "maison"], {"distortion_limit": 0})
    assert nbest.best() == ["the Zoë", "", "house"]
    assert nbest.totals - nbest.features @ list(system.weights().values()) == pytest.approx(
        [-100, 0, 0, 0]
    )


def test_no_sources_and_only_blank_ones(system):
    assert len(system.nbest([], {})) == 0
    assert system.translate(["", " "], {}) == ["", ""]


def test_an_arpa_file_does_what_its_text_does(system, tmp_path):
    train_lm(TEXT, tmp_path / "lm.gz")
    stored = system.with_values({"lm": tmp_path / "lm.gz", "lm_text": None})
    assert stored.nbest(["la maison bleue"], {}).totals == pytest.approx(
        system.nbest(["la maison bleue"], {}).totals
    )


def test_a_changed_file_is_read_again(system, write):
    before = system.fingerprint(), system.translate(["la"], {})
    write("table", ["la ||| her ||| 1"])
    assert system.fingerprint() != before[0]
    assert (before[1], system.translate(["la"], {})) == (["the"], ["her"])
    assert list(system.weights())[-1] == "TranslationModel0"


@pytest.mark.parametrize("weight", [0, -1e100, 1e100])
def test_a_very_long_segment_with_wild_weights_loses_no_word(system, weight):
    values = {**dict.fromkeys(system.weights(), weight), "distortion_limit": 30, "beam_size": 5}
    nbest = system.with_values({"nbest_size": 10}).nbest(["la maison bleue x " * 1250], values)
    assert np.isfinite(nbest.totals).all()
    assert [(len(text.split()), text.count("blue")) for text in nbest.hypotheses] == [
        (5000, 1250)
    ] * 10


@pytest.mark.parametrize(
    ("settings", "values", "message"),
    [
        ({"table": None}, {}, "needs `table`"),
        ({"lm_text": None}, {}, "either `lm`"),
        ({"lm": "also"}, {}, "either `lm`"),
        ({"table": "absent"}, {}, "absent: cannot read"),
        ({}, {"LM0": float("nan")}, "LM0 must be a number"),
        ({}, {"beam_size": 0}, "beam_size must be at least 1"),
        ({}, {"lm0": 1}, "did you mean 'LM0'"),
    ],
)
def test_check_names_what_is_wrong(system, settings, values, message):
    with pytest.raises(InputError, match=message):
        system.with_values(settings).check(values)


def test_real_model(data):
    system = SYSTEMS.find("phrase").create(
        {"table": "phrase-table.gz", "lm_text": "train.en.gz"}, data / "models/sv-en"
    )
    sources = read_lines(data / "nbest/sv-en/tune.src")
    nbest = system.nbest(sources, {})
    assert len(set(zip(nbest.segments.tolist(), nbest.hypotheses, strict=True))) == 100 * len(
        sources
    )
    assert (
        score(nbest.best(), data / "nbest/sv-en/tune.ref", "bleu:tokenize=none")
        .systems[0]
        .scores[0]
        .score
        > 17
    )
    # A sentence's translation does not depend on its batch: caches and pruning rely on that.
    assert system.translate([*sources[::-1], *sources, sources[0]], {})[249:] == [
        nbest.best()[0],
        *nbest.best(),
        nbest.best()[0],
    ]


def test_no_break_spaces_stay_in_phrases_and_in_words_that_pass_through(system, write):
    write("table", [*TABLE, "bien ||| très\u00a0bien\u202f! ||| 1 1 1 1"])
    sources = ["bien", "10\u202f000", "la\u00a0maison bleue"]
    assert system.translate(sources, {}) == [
        "très\u00a0bien\u202f!",
        "10\u202f000",
        "the blue house",
    ]
