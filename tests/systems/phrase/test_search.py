"""The decoder against a listing of every derivation."""

from math import log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mttune.corpus.phrase_table import read_phrase_table
from mttune.corpus.tokens import Vocabulary
from mttune.language.lm.training import LmSettings, train_on_sentences
from mttune.systems.phrase.decoder import PhraseDecoder
from mttune.systems.phrase.options import collect_options
from mttune.systems.phrase.search import fill_future_costs, future_cost


def phrases(letters, shortest, longest):
    return st.lists(st.sampled_from(letters), min_size=shortest, max_size=longest).map(" ".join)


entries = st.tuples(phrases("abc", 1, 3), phrases("wxyz", 0, 2), st.floats(0.01, 1))
tables = st.lists(entries, min_size=3, max_size=9)
weight_vectors = st.lists(st.floats(-2, 2), min_size=5, max_size=5).map(np.array)
LM = train_on_sentences(["w x y", "x y w w", "y x", "w x w a", "x"], "text", LmSettings(3))


@pytest.fixture(scope="module")
def read_table(tmp_path_factory):
    path = tmp_path_factory.mktemp("search") / "table"

    def read(table):
        path.write_text(
            "".join(f"{source} ||| {target} ||| {score!r}\n" for source, target, score in table)
        )
        return read_phrase_table(path)

    return read


def derivations(words, table, limit, done=frozenset(), end=0):
    """Each is a list of (target, jump, log probability, is unknown)."""
    if len(done) == len(words):
        yield []
        return
    gap = min(set(range(len(words))) - done)
    for start in range(gap, len(words)):
        for stop in range(start + 1, len(words) + 1):
            span, source, jump = (
                set(range(start, stop)),
                " ".join(words[start:stop]),
                abs(start - end),
            )
            if span & done or jump > limit or (start > gap and stop - gap > limit):
                continue
            steps = [
                (target, jump, log(score), False)
                for phrase, target, score in table
                if phrase == source
            ]
            for step in steps or [(source, jump, 0.0, True)] * (len(span) == 1):
                yield from (
                    [step, *rest] for rest in derivations(words, table, limit, done | span, stop)
                )


def scored_derivations(source, table, limit, weights):
    listed = list(derivations(source.split(), table, limit))
    texts = [" ".join(step[0] for step in steps if step[0]) for steps in listed]
    vocabulary = Vocabulary()
    fluency = LM.score(vocabulary.encode(texts, "none"), vocabulary.words) * log(10)
    for text, steps, lm in zip(texts, listed, fluency, strict=True):
        _, jumps, scores, unknown = zip(*steps, strict=True)
        features = [-sum(jumps), lm, -len(text.split()), len(steps), sum(scores)]
        yield text, features, weights @ features - 100 * sum(unknown)


@settings(max_examples=150)
@given(table=tables, source=phrases("abcd", 1, 5), limit=st.integers(0, 5), weights=weight_vectors)
def test_a_wide_beam_finds_the_best_distinct_translations(
    read_table, table, source, limit, weights
):
    table = list({(entry[0], len(entry[1])): entry for entry in table}.values())
    best = {}
    for text, _, total in scored_derivations(source, table, limit, weights):
        best[text] = max(total, best.get(text, -np.inf))
    [found] = PhraseDecoder(read_table(table), LM, weights, 2000, limit, 20).decode([source], 30)
    assert len(set(found.texts)) == len(found.texts)
    assert found.totals == pytest.approx(sorted(best.values(), reverse=True)[:30], abs=1e-6)
    assert found.totals == pytest.approx([best[text] for text in found.texts], abs=1e-6)


@given(
    table=tables,
    source=phrases("abcd", 1, 5),
    limit=st.integers(0, 4),
    weights=weight_vectors,
    beam=st.integers(1, 3),
)
def test_a_narrow_beam_still_gives_real_derivations(
    read_table, table, source, limit, weights, beam
):
    real = {}
    for text, features, total in scored_derivations(source, table, limit, weights):
        real.setdefault(text, []).append([*features, total])
    [found] = PhraseDecoder(read_table(table), LM, weights, beam, limit, 20).decode([source], 5)
    assert found.texts
    for text, features, total in zip(*found, strict=True):
        assert np.isclose(real[text], [*features, total]).all(axis=1).any()


@given(
    table=tables,
    source=phrases("abc", 7, 9),
    gap=st.integers(0, 2),
    bits=st.integers(0, 15),
    weights=weight_vectors,
)
def test_future_cost_is_the_best_cover_of_the_open_words(
    read_table, table, source, gap, bits, weights
):
    options = collect_options([source.split()], read_table(table), LM, weights, 20)
    [spans], covered = options.spans, 2 * bits

    def best_from(start):
        if start == len(spans):
            return 0.0
        if covered << gap >> start & 1:
            return best_from(start + 1)
        return max(
            options.records["estimate"][first:stop].max() + best_from(start + length)
            for length, (first, stop) in enumerate(spans[start].tolist(), 1)
            if first < stop and not (covered << gap >> start) % 2**length
        )

    future = np.zeros((len(spans) + 1, 7))
    fill_future_costs(spans, options.records, future)
    assert future_cost(future, gap, covered) == pytest.approx(best_from(gap))
