"""ATEC's evidence: its phrase alignment, reduced to the few numbers that the formula needs.

None of them depends on the weights, so a fit computes them once. A "row" is one hypothesis, and a
"pair" is a hypothesis with one of its references. The "stages" of matching are exact, stem, synonym
and close.

A phrase is a run of output words that is aligned with a run of one reference's words.
`alignment.targets` gives each output token's partner among all the reference tokens, or -1. Texts
are stored end to end: text `i` has the tokens `starts[i]:starts[i + 1]`, and `element_rows(starts)`
gives each token's text. Likewise, `texts.reference_starts` divides the references among the
segments.
"""

from dataclasses import dataclass

import numpy as np

from mttune.metrics.atec.alignment import PhraseAlignment
from mttune.metrics.atec.matching import CLOSE, EXACT, WordMatches
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import Pairs, TokenisedTexts
from mttune.support.arrays import Floats, Ints, element_rows, starts_of


@dataclass(frozen=True)
class AtecEvidence:
    """The aligned phrases and the unmatched reference words of many hypotheses."""

    # For each phrase, in the order of the output:
    phrase_rows: Ints  # its hypothesis
    phrase_lengths: Ints  # the paper's |p|
    # (stages + 1, phrases): its matches at each stage, and then the sum of its words' 1 / tfidf.
    match_terms: Floats
    position_distance: Floats  # in words, between its starts in the output and the reference
    order_distance: Floats  # between its ranks among the pair's phrases, in the two texts

    # For each pair:
    unmatched_words: Floats  # the number of the reference's words that are in no phrase
    unmatched_inverse_tfidf: Floats  # the sum of their 1 / tfidf
    pair_starts: Ints  # row `i` has the pairs `pair_starts[i]:pair_starts[i + 1]`

    # For each row:
    output_length: Floats  # the paper's |c|
    reference_length: Floats  # the paper's |r|, the mean over the references
    counts: Floats  # (stages + 1, rows): its matches at each stage, and then its phrases


@dataclass(frozen=True)
class _Phrases:
    """Where the aligned phrases are. Each array has an entry for each phrase, in output order."""

    rows: Ints  # its hypothesis
    pairs: Ints  # the pair of that hypothesis and the reference that the phrase is in
    output_positions: Ints  # where it starts in its hypothesis, in words
    reference_positions: Ints  # where it starts in its reference


def gather_evidence(
    texts: TokenisedTexts, matches: WordMatches, alignment: PhraseAlignment
) -> AtecEvidence:
    """Measure each aligned phrase, and what the phrases leave unmatched in each reference."""
    pairs = texts.pairs()
    phrases = _locate_phrases(texts, alignment, pairs)
    phrase_count = len(phrases.rows)

    # The aligned output tokens, and what their phrases hold.
    tokens = np.flatnonzero(alignment.targets >= 0)
    targets = alignment.targets[tokens]
    phrase_of_token = np.cumsum(alignment.starts_phrase[tokens]) - 1
    token_segments = texts.segments[phrases.rows][phrase_of_token]
    token_stages = _match_stages(texts, matches, tokens, targets, token_segments)
    matches_by_stage = [
        np.bincount(phrase_of_token[token_stages == stage], minlength=phrase_count)
        for stage in range(EXACT, CLOSE + 1)
    ]
    inverse_tfidf = 1 / _tfidf(texts)
    phrase_lengths = np.bincount(phrase_of_token, minlength=phrase_count)
    phrase_inverse_tfidf = np.bincount(phrase_of_token, inverse_tfidf[targets], phrase_count)

    references = texts.references
    reference_inverse_tfidf = np.bincount(
        element_rows(references.starts), inverse_tfidf, len(references.lengths)
    )
    row_counts = [
        np.bincount(phrases.rows, phrase_counts, len(texts.segments))
        for phrase_counts in (*matches_by_stage, np.ones(phrase_count))
    ]
    return AtecEvidence(
        phrase_rows=phrases.rows,
        phrase_lengths=phrase_lengths,
        match_terms=np.array([*matches_by_stage, phrase_inverse_tfidf], float),
        position_distance=_position_distance(phrases),
        order_distance=_order_distance(phrases),
        unmatched_words=_unmatched_part(references.lengths, phrase_lengths, phrases, pairs),
        unmatched_inverse_tfidf=_unmatched_part(
            reference_inverse_tfidf, phrase_inverse_tfidf, phrases, pairs
        ),
        pair_starts=pairs.starts,
        output_length=texts.hypotheses.lengths.astype(float),
        reference_length=_mean_reference_lengths(texts)[texts.segments],
        counts=np.array(row_counts, float),
    )


def _locate_phrases(texts: TokenisedTexts, alignment: PhraseAlignment, pairs: Pairs) -> _Phrases:
    """Return each phrase's hypothesis and pair, and where it starts in the two texts."""
    first_tokens = np.flatnonzero(alignment.starts_phrase)
    first_targets = alignment.targets[first_tokens]  # their partners among all reference tokens
    rows = element_rows(texts.hypotheses.starts)[first_tokens]
    references = element_rows(texts.references.starts)[first_targets]
    references_in_segment = references - texts.reference_starts[texts.segments[rows]]
    return _Phrases(
        rows=rows,
        pairs=pairs.starts[rows] + references_in_segment,
        output_positions=first_tokens - texts.hypotheses.starts[rows],
        reference_positions=first_targets - texts.references.starts[references],
    )


def _match_stages(
    texts: TokenisedTexts, matches: WordMatches, tokens: Ints, targets: Ints, segments: Ints
) -> Ints:
    """Return the stage at which each output token matches its target, a reference token.

    `tokens` and `targets` index all the output and reference tokens, and `segments` says which
    segment each is in.
    """
    # `WordMatches` counts a target from the start of its segment's first reference.
    segment_starts = texts.references.starts[texts.reference_starts]
    return matches.stages[matches.offsets[tokens] + targets - segment_starts[segments]]


def _position_distance(phrases: _Phrases) -> Floats:
    """Return how many words apart each phrase starts, in the output and in the reference."""
    return np.asarray(np.abs(phrases.output_positions - phrases.reference_positions), float)


def _order_distance(phrases: _Phrases) -> Floats:
    """Return how far each phrase's rank in the output is from its rank in the reference.

    Phrases are ranked only among those of the same pair.
    """
    output_ranks = _ranks_in_groups(phrases.output_positions, phrases.pairs)
    reference_ranks = _ranks_in_groups(phrases.reference_positions, phrases.pairs)
    return np.asarray(np.abs(output_ranks - reference_ranks), float)


def _unmatched_part(
    by_reference: Floats | Ints, by_phrase: Floats | Ints, phrases: _Phrases, pairs: Pairs
) -> Floats:
    """Return, for each pair, some total over its whole reference less that over its phrases.

    `by_reference` and `by_phrase` give the same quantity, such as the number of words, for each
    reference and for each phrase.
    """
    matched = np.bincount(phrases.pairs, by_phrase, len(pairs.references))
    return np.asarray(by_reference[pairs.references] - matched, float)


def _tfidf(texts: TokenisedTexts) -> Floats:
    """Return the paper's tfidf of each reference token: max(1, tf · ln(N / sf)).

    The N reference sentences are the documents, and sf of them hold the word.
    """
    words = texts.references.ids
    sentences = element_rows(texts.references.starts)
    terms = TermCounts.build(words, sentences, len(texts.references.lengths))
    term_tfidf = np.maximum(terms.tf * terms.idf(), 1.0)
    # A "term" is a word in one sentence. Give each token the value of its term.
    return terms.look_up(term_tfidf, words, sentences)


def _mean_reference_lengths(texts: TokenisedTexts) -> Floats:
    """Return the mean length of each segment's references, in tokens."""
    token_counts = np.diff(texts.references.starts[texts.reference_starts])
    reference_counts = np.diff(texts.reference_starts)
    return token_counts / reference_counts


def _ranks_in_groups(positions: Ints, groups: Ints) -> Ints:
    """Return the rank, from 0, of each position among those with the same number in `groups`."""
    ranks = np.empty(len(positions), np.int64)
    ranks[np.lexsort((positions, groups))] = np.arange(len(positions))
    group_starts = starts_of(np.bincount(groups))
    return ranks - group_starts[groups]
