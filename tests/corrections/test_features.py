"""Each kernel against the same thing done the slow way."""

from collections import defaultdict
from pathlib import Path

import lightgbm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein
from scipy.optimize import minimize

from mttune.corpus.tokens import Vocabulary
from mttune.corrections.candidates import find_candidates
from mttune.corrections.features import describe, table
from mttune.corrections.features.describe import text_model_features
from mttune.corrections.learner import Learner
from mttune.corrections.outcomes import find_outcomes, keystrokes
from mttune.corrections.probability import fit_logistic_regression
from mttune.corrections.records import PostEdit
from mttune.corrections.splicing import splices_of
from mttune.corrections.storage import open_model
from mttune.corrections.tokens import MARGIN
from mttune.corrections.trees import Trees
from mttune.corrections.windows import windows_around
from mttune.language.lm.model import BEGIN, END
from mttune.language.retrieval import Retriever
from mttune.language.translation_table import estimate_table
from mttune.support.splices import apply_splices
from tests.corrections.test_tokens_and_rewrites import candidates_taught, sentences


def described(learned, new):
    learner = Learner()
    learner.learn([PostEdit(*row) for row in learned])
    learner.rebuild()
    text, sources = learner.lexicon.tokenise([row[1] for row in new], [row[0] for row in new])
    return (
        learner.text_models,
        find_candidates(text, learner.rewrites.settled, learner.rewrites.recent),
        learner.text_models.make_batch(text, sources, learner.lexicon),
    )


@given(sentences, sentences, sentences)
def test_outcomes_agree_with_rapidfuzz(raw, taught, edited):
    def cost(one, other):
        return Levenshtein.distance(one.split(), other.split(), weights=(5, 1, 5))

    candidates, text, lexicon = candidates_taught(raw, taught, raw)
    outcomes, typed = (
        find_outcomes(candidates, text, lexicon.tokenise([edited])[0]),
        keystrokes(candidates, text),
    )
    for row, splices in enumerate(splices_of(candidates, text, lexicon)):
        changed = apply_splices(raw, splices)
        gain, is_swap = (
            cost(raw, edited) - cost(changed, edited),
            candidates.old[row, 0] and candidates.new[row, 0],
        )
        assert (typed[row], outcomes.kept_old[row]) == (cost(raw, changed), gain < 0)
        assert outcomes.made[row] == (
            0 < gain == typed[row] and bool(is_swap or outcomes.kept_neighbours[row].any())
        )


@pytest.mark.parametrize(
    ("edited", "made", "beside"),
    [("a , b c", True, [1, 1]), ("a , x c", True, [1, 0]), ("x y , z c", False, [0, 0])],
)
def test_a_mark_that_only_happens_to_help_was_not_made(edited, made, beside, kernel_mode):
    candidates, text, lexicon = candidates_taught("a b", "a , b", "a b c")
    outcomes = find_outcomes(candidates, text, lexicon.tokenise([edited])[0])
    assert (outcomes.made.tolist(), outcomes.kept_neighbours.tolist()) == ([made], [beside])


def test_neighbour_support_counts_shared_n_grams(post_edits, kernel_mode):
    models, candidates, batch = described(post_edits[:12], post_edits[12:18])
    windows, neighbours = (
        windows_around(candidates, batch.text),
        Retriever(models.search_texts).nearest(batch.sources.texts, 5),
    )
    features = text_model_features(candidates, batch, models)
    whose = ("similar post-edits", "the most similar post-edit")
    found = np.array(
        [[features[f"{n}-grams of {each}"] for each in whose] for n in (1, 2, 3)]
    ).transpose(2, 0, 1)

    def grams(ids, order):
        return [tuple(ids[first : first + order]) for first in range(len(ids) - order + 1)]

    def support(window, segment, order):
        near = [
            (grams([BEGIN, *models.edited.row(row)[MARGIN:-MARGIN], END], order), each**2)
            for row, each in zip(*(side[segment] for side in neighbours), strict=True)
            if row >= 0
        ]
        weights = [
            [weight for held, weight in near if gram in held]
            for gram in grams(window.tolist(), order)
        ]
        return np.array([sum(map(sum, weights)), sum(max(each, default=0) for each in weights)])

    assert len(candidates) > 5
    for row, segment in enumerate(candidates.segments):
        wanted = [
            support(windows.after.row(row), segment, n)
            - support(windows.before.row(row), segment, n)
            for n in (1, 2, 3)
        ]
        assert found[row] == pytest.approx(np.array(wanted), abs=1e-9)


pairs = st.lists(
    st.tuples(*[st.lists(st.sampled_from("abcde"), min_size=1, max_size=4)] * 2),
    min_size=1,
    max_size=5,
)


@given(pairs)
def test_the_translation_table_is_model_1(rows):
    vocabulary = Vocabulary()
    sources, targets = (vocabulary.number(side) for side in zip(*rows, strict=True))
    table = estimate_table(sources, targets)
    chance = defaultdict(lambda: 1.0)
    for _ in range(4):
        counts, totals = defaultdict(float), defaultdict(float)
        for source, target in rows:
            for f, e in ((f, e) for f in source for e in target):
                share = chance[f, e] / (0.002 + sum(chance[other, e] for other in source))
                counts[f, e] += share
                totals[f] += share
        chance = {pair: count / (totals[pair[0]] + 1) for pair, count in counts.items()}
    words = vocabulary.words
    found = {
        (words[f], words[table.targets[entry]]): table.forward[entry]
        for f in range(len(table.starts) - 1)
        for entry in range(*table.starts[f : f + 2])
    }
    assert found == pytest.approx({pair: chance[pair] for pair in found})
    assert {pair for pair, value in chance.items() if value > 0.011} <= found.keys()


def test_words_are_aligned_and_supported_by_their_translations(post_edits, kernel_mode):
    models, _, batch = described(
        post_edits[:100], [("You can open the invoice", "Sie können die Rechnung öffnen")]
    )
    aligned = [
        batch.lexicon.tokens[token].text
        for token in batch.sources.ids[batch.alignment][MARGIN:-MARGIN]
    ]
    assert aligned[-2:] == ["invoice", "open"]
    words = np.array([batch.lexicon.ids_by_key[word] for word in ("Rechnung", "Kalender")])
    support = models.source_support(np.zeros(2, int), words, batch)
    assert support[0, 1] > 0.3 > support[1, 1]
    assert support[:, 3].tolist() == [1, 0]


def test_stored_trees_predict_as_lightgbm_does(monkeypatch, kernel_mode):
    boosters, train = [], lightgbm.train
    monkeypatch.setattr(
        lightgbm, "train", lambda *arguments: boosters.append(train(*arguments)) or boosters[-1]
    )
    features = np.random.default_rng(0).normal(size=(300, 5)).round(1).astype(np.float32)
    trees = Trees.train(features, features[:, 0] * features[:, 1] > 0, np.zeros(300), 1)
    assert trees.predict(features[:20]) == pytest.approx(
        boosters[0].predict(features[:20], raw_score=True)
    )
    assert trees.predict(features[:20]).std() > 0.01


def test_the_table_lists_exactly_the_features_that_are_computed(post_edits, monkeypatch):
    computed = set()

    def noting(function):
        def noted(*arguments):
            found = function(*arguments)
            computed.update(getattr(found, "features", found))
            return found

        return noted

    for name in [name for name in vars(describe) if name.endswith("_features")]:
        monkeypatch.setattr(describe, name, noting(getattr(describe, name)))
    Learner().learn([PostEdit(*row) for row in post_edits[:20]])
    assert computed | {table.KEYSTROKES} == table.MEANINGS.keys()


def test_the_features_are_those_that_stored_models_of_this_revision_have():
    with open_model(Path(__file__).parents[1] / "stored/release-0.3/served/model.npz") as file:
        assert file.header["revision"] == table.REVISION
        assert file.header["features"] == list(table.MEANINGS)


def test_the_refitted_formula_is_the_most_probable_one():
    chance = np.random.default_rng(0)
    terms, start = chance.normal(size=(2000, 3)), np.array([0.5, 0.0, -1.0])
    made = terms @ [1.0, 1.0, 0.0] + chance.logistic(size=2000) > 0

    def loss(weights):
        return (
            np.logaddexp(0, (1 - 2 * made) * (terms @ weights)).sum()
            + 20 * ((weights - start) ** 2).sum()
        )

    assert fit_logistic_regression(start, terms, made) == pytest.approx(
        minimize(loss, start).x, abs=1e-3
    )
