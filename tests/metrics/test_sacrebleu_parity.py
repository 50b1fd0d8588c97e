import random

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sacrebleu import BLEU, CHRF, TER

from mttune import score
from mttune.corpus.scripts import main_script
from mttune.corpus.text import read_lines
from mttune.params import format_value

PEERS = {"bleu": BLEU, "chrf": CHRF, "ter": TER}
SETTINGS = [
    *[("bleu", {"tokenize": name}) for name in ("13a", "intl", "zh", "char", "none")],
    *[("bleu", {"smooth_method": name}) for name in ("none", "floor", "add-k")],
    (
        "bleu",
        {"lowercase": True, "max_ngram_order": 2, "smooth_method": "floor", "smooth_value": 0.3},
    ),
    ("bleu", {"effective_order": True}),
    ("chrf", {}),
    ("chrf", {"word_order": 2}),
    (
        "chrf",
        {"char_order": 3, "beta": 1, "lowercase": True, "whitespace": True, "eps_smoothing": True},
    ),
    ("ter", {}),
    ("ter", {"case_sensitive": True, "no_punct": True}),
    ("ter", {"normalized": True, "asian_support": True}),
]
PIECES = [
    "a",
    "b",
    "c",
    "A",
    " ",
    " ",
    " ",
    " ",
    ".",
    ",",
    "1",
    "-",
    "'s",
    "&amp;",
    "我",
    "。",
    "é",
    "(",
    "\xa0",
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=16).map("".join)


def assert_same(name, options, hypotheses, references):
    spec = f"{name}:" + ",".join(f"{key}={format_value(value)}" for key, value in options.items())
    ours = score(hypotheses, references, spec).systems[0].scores[0]
    peer = PEERS[name](**options | ({"effective_order": True} if name == "bleu" else {}))
    rows = zip(hypotheses, *references, strict=True)
    theirs = [
        peer.sentence_score(text, [r for r in wanted if r is not None]) for text, *wanted in rows
    ]
    assert ours.segments == pytest.approx([each.score for each in theirs], abs=1e-6)
    if name == "ter" and len(references) == 1:
        # Its TER is too slow to run twice on these.
        corpus = (
            100 * sum(each.num_edits for each in theirs) / sum(each.ref_length for each in theirs)
        )
    else:
        corpus = PEERS[name](**options).corpus_score(hypotheses, references).score
    assert ours.score == pytest.approx(corpus, abs=1e-6)


@pytest.mark.parametrize(("name", "options"), SETTINGS)
@given(st.lists(st.tuples(TEXT, TEXT, st.none() | TEXT.filter(str.strip)), min_size=1, max_size=4))
def test_scores_of_generated_text_equal_sacrebleus(kernel_mode, name, options, rows):
    hypotheses, first, second = map(list, zip(*rows, strict=True))
    # A blank beside another reference is a missing one, which sacreBLEU writes as None.
    # Alone, it is empty.
    first = [
        text if text.strip() else None if other else ""
        for text, other in zip(first, second, strict=True)
    ]
    # Where the references come out as Chinese, our default tokeniser is not sacreBLEU's.
    assume(not main_script([text for text in first + second if text]).unfit_tokenizers)
    assert_same(name, options, hypotheses, [first, second])


@pytest.mark.parametrize(
    ("words", "lengths"),
    [(3, (25, 25)), (40, (90, 70)), (8, (2, 130)), (8, (130, 2)), (2, (60, 60))],
)
@pytest.mark.slow
def test_ter_where_its_band_and_its_candidate_limit_decide(words, lengths):
    generator = random.Random(words)
    hypotheses, references = (
        [" ".join(map(str, generator.choices(range(words), k=n))) for _ in range(3)]
        for n in lengths
    )
    assert_same("ter", {}, hypotheses, [references])


@pytest.mark.parametrize(
    ("name", "options"), [("bleu", {}), ("chrf", {}), ("chrf", {"word_order": 2}), ("ter", {})]
)
def test_wmt17(data, name, options):
    folder = data / "systems/wmt17-de-en"
    assert_same(
        name, options, read_lines(folder / "KIT.txt"), [read_lines(folder / "reference.ref")]
    )


@pytest.mark.parametrize(
    ("name", "options"), [("bleu", {"tokenize": "zh"}), ("bleu", {}), ("chrf", {}), ("ter", {})]
)
def test_chinese_post_edits(data, name, options):
    folder = data / "postedits/en-zh"
    assert_same(name, options, read_lines(folder / "test.mt"), [read_lines(folder / "test.pe")])
