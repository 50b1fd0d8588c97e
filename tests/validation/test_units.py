import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import Corpus
from mttune.metrics.external import External
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.neighbours import neighbour_correlation
from mttune.validation.units import Units

MEAN = External()  # of each row's (score, 1)


def corpus(sources, references=None, docs=None):
    texts = list(map(str, sources))
    return Corpus([(text,) for text in references or texts], texts, docs)


def in_documents(generator, spread, size=240):
    """Changes that share an effect within documents of 10 to 30 segments."""
    owners = np.repeat(np.arange(size), generator.integers(10, 31, size))[:size]
    return generator.normal(0, spread, size)[owners] + generator.normal(size=size)


def outcome(changes, units):
    pair = np.stack(
        [np.column_stack([scores, np.ones(len(changes))]) for scores in (0 * changes, changes)]
    )
    return PairedBootstrap(MEAN, pair, units).difference(0, 1).outcome


@given(st.lists(st.integers(0, 80), min_size=1, max_size=200))
def test_blocks_are_even_runs_of_new_sentences_and_a_repeat_joins_its_first(sources):
    units = Units.of_corpus(corpus(sources))
    block_of = dict(zip(sources, units.numbers.tolist(), strict=True))
    assert units.numbers.tolist() == [block_of[source] for source in sources]
    in_order = list(block_of.values())
    assert in_order == sorted(in_order)
    assert units.count == min(12, len(block_of))
    assert np.ptp(np.bincount(in_order)) <= 1


def test_a_source_whose_translation_depends_on_its_document_is_no_repeat():
    sources = [text for n in range(8) for text in (f"sentence {n}", "They smile.")]
    docs = [str(row // 2) for row in range(16)]
    references = [f"{text} {row // 2 % 2}" for row, text in enumerate(sources)]
    assert Units.of_corpus(corpus(sources, docs=docs)).numbers[1::2].tolist() == [0] * 8
    assert Units.of_corpus(corpus(sources, references, docs)).numbers[1::2].tolist() == list(
        range(8)
    )


def test_the_correlation_of_neighbours_is_that_of_the_simulation_and_none_once_shuffled():
    generator = np.random.default_rng(0)
    changes = in_documents(generator, 0.5, 20_000)
    assert neighbour_correlation(changes) == pytest.approx(0.5**2 / (1 + 0.5**2), abs=0.03)
    assert neighbour_correlation(generator.permutation(changes)) == 0


def test_blocks_keep_the_error_level_where_segments_do_not_and_lose_little_on_shuffled_text():
    generator = np.random.default_rng(0)
    blocks, segments = Units.of_corpus(corpus(range(240))), Units.each_row(240)
    alike = [in_documents(generator, 0.6) for _ in range(200)]
    assert sum(outcome(changes, blocks) != "unclear" for changes in alike) <= 0.08 * 200
    assert sum(outcome(changes, segments) != "unclear" for changes in alike[:50]) > 0.25 * 50

    shuffled = generator.normal(0.2, 1, (60, 240))
    found = [
        sum(outcome(changes, units) == "better" for changes in shuffled)
        for units in (blocks, segments)
    ]
    assert found[0] >= 0.85 * found[1] > 30


def test_an_excerpt_of_text_whose_neighbours_are_alike_has_blocks_as_long_as_a_document():
    generator = np.random.default_rng(0)
    units = Units.of_corpus(corpus(range(240)))
    assert [
        units.are_neighbours_correlated(in_documents(generator, spread)) for spread in (0, 1)
    ] == [
        False,
        True,
    ]
    assert units.of_excerpt(np.arange(100, 148)).count == 2
