"""Each kernel against the same thing done the slow way."""

from collections import defaultdict

import lightgbm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Vocabulary
from mttune.corrections import trees as trees_module
from mttune.corrections.examples import Examples
from mttune.corrections.features.neighbours import neighbour_features
from mttune.corrections.features.translation_table import Links
from mttune.corrections.features.windows import windows_at
from mttune.corrections.rewriting.places import find_places
from mttune.corrections.rewriting.splices import splices_of
from mttune.corrections.rewriting.tokens import MARGIN
from mttune.corrections.training.lessons import Lessons
from mttune.language.lm.model import BEGIN, END
from mttune.metrics.specs import load_metric
from mttune.scoring import score
from mttune.support.splices import spliced


def lessons_of(rows, metric="edit-cost", subsets=None):
    sources, outputs, edits = map(list, zip(*rows, strict=True))
    corpus = Corpus([(edit,) for edit in edits], sources)
    examples = Examples.of(outputs, edits, sources)
    return Lessons(examples, load_metric(metric).prepare(corpus), corpus, subsets or [np.ones(len(rows), bool)])


@pytest.mark.parametrize(("metric", "sign"), [("edit-cost", -1), ("bleu", 1)])
def test_a_label_is_the_corpus_gain_of_one_rewrite_alone(post_edits, metric, sign):
    lessons = lessons_of(post_edits[:6], metric)
    outputs, edits, places = lessons.examples.outputs, lessons.examples.edited.texts, lessons.places

    def scored(texts):
        return sign * score(texts, edits, metric).to_frame()["score"][0]

    gains = []
    for segment, splices in zip(
        places.segments,
        splices_of(places, lessons.examples.raw.text, lessons.rewrites, lessons.examples.lexicon),
        strict=True,
    ):
        gains.append(
            scored([*outputs[:segment], spliced(outputs[segment], splices), *outputs[segment + 1 :]]) - scored(outputs)
        )
    gains = np.array(gains)
    assert (gains > 0).any() and (gains < 0).any()
    assert lessons.gains == pytest.approx(gains / np.abs(gains[np.abs(gains) > 1e-9]).mean(), abs=1e-6)


def test_no_feature_depends_on_a_post_edit_that_is_not_known(post_edits):
    known, hidden = np.arange(60) < 45, np.arange(45, 60)
    spoiled = [row._replace(edited=other.raw) for row, other in zip(post_edits[45:60], post_edits[:15], strict=True)]
    found = []
    for rows in (post_edits[:60], post_edits[:45] + spoiled):
        lessons = lessons_of(rows, subsets=[known])
        batch = lessons.examples.own_batch(hidden, known)
        places, _ = lessons.labelled(known, hidden, batch)
        knowledge = lessons.knowledge(known)
        features = knowledge.features(places, batch, lessons.examples)
        gain_columns = slice(3, 4 * (len(knowledge.record.starts) - 1), 4)
        features[:, gain_columns] /= np.abs(features[:, gain_columns]).max()  # the unit of gain is shared
        found.append(features)
    # The size of the vocabulary is shared too, and enters the language models' smoothing.
    assert found[0].shape == found[1].shape
    assert found[0] == pytest.approx(found[1], abs=0.02, rel=0.04)


def test_neighbour_support_counts_shared_n_grams(post_edits, kernel_mode):
    lessons = lessons_of(post_edits[:12])
    examples, knowledge = lessons.examples, lessons.knowledge(np.ones(12, bool))
    batch = examples.batch([row.raw for row in post_edits[12:15]], [row.source for row in post_edits[12:15]])
    places = find_places(batch.text, knowledge.triggers, knowledge.rewrites)
    windows = windows_at(places, batch.text, knowledge.rewrites)
    found = np.array(neighbour_features(places, windows, batch, examples)[:6]).T.reshape(-1, 3, 2)

    def grams(ids, order):
        return [tuple(ids[first : first + order]) for first in range(len(ids) - order + 1)]

    def support(window, segment, order):
        near = [
            (grams([BEGIN, *examples.edited.row(row), END], order), each**2)
            for row, each in zip(*(side[segment] for side in batch.neighbours), strict=True)
            if row >= 0
        ]
        weights = [[weight for held, weight in near if gram in held] for gram in grams(window.tolist(), order)]
        return np.array([sum(map(sum, weights)), sum(max(each, default=0) for each in weights)])

    assert len(places) > 10
    for row, segment in enumerate(places.segments):
        wanted = [
            support(windows.after.row(row), segment, n) - support(windows.before.row(row), segment, n)
            for n in (1, 2, 3)
        ]
        assert found[row] == pytest.approx(np.array(wanted), abs=1e-9)


pairs = st.lists(st.tuples(*[st.lists(st.sampled_from("abcde"), min_size=1, max_size=4)] * 2), min_size=1, max_size=5)


@given(pairs)
def test_the_translation_table_is_model_1(rows):
    vocabulary = Vocabulary()
    sources, targets = (vocabulary.number(side) for side in zip(*rows, strict=True))
    table = Links(sources, targets).table(np.arange(len(rows)))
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
    lessons = lessons_of(post_edits[:100])
    examples, knowledge = lessons.examples, lessons.knowledge(np.ones(100, bool))
    batch = examples.batch(["Sie können die Rechnung öffnen"], ["You can open the invoice"])
    aligned = [examples.lexicon.tokens[token].text for token in batch.sources.ids[batch.links][MARGIN:-MARGIN]]
    assert aligned[-2:] == ["invoice", "open"]
    words = np.array([examples.lexicon.numbers[word] for word in ("Rechnung", "Kalender")])
    support = knowledge.source_support(np.zeros(2, int), words, batch, examples)
    assert support[0, 1] > 0.3 > support[1, 1]
    assert support[:, 3].tolist() == [1, 0]


def test_stored_trees_predict_as_lightgbm_does(monkeypatch, kernel_mode):
    boosters, train = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda *arguments: boosters.append(train(*arguments)) or boosters[-1])
    features = np.random.default_rng(0).normal(size=(300, 5)).round(1).astype(np.float32)
    gains = features[:, 0] * (features[:, 1] > 0) + 1.0
    trees = trees_module.Trees.grown(features, gains, 1, trees=8, leaves=6, step=0.3, share_of_features=1)
    assert trees.predict(features[:60]) == pytest.approx(boosters[0].predict(features[:60]))
