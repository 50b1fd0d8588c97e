"""ATEC's evidence: its phrase alignment, reduced to the few numbers that the formula needs.

None of them depends on the weights, so a fit computes them once. A "row" is one hypothesis, and a
"pair" is a hypothesis with one of its references. The "stages" of matching are exact, stem, synonym
and close.
"""

from dataclasses import dataclass

import numpy as np

from mttune.metrics.atec.alignment import PhraseAlignment
from mttune.metrics.atec.matching import CLOSE, EXACT, WordMatches
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import TokenisedTexts
from mttune.support.arrays import Floats, Ints, owners_of, starts_of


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


def gather_evidence(
    texts: TokenisedTexts, matches: WordMatches, alignment: PhraseAlignment
) -> AtecEvidence:
    """Measure each aligned phrase, and what the phrases leave unmatched in each reference."""
    hypotheses = texts.hypotheses
    references = texts.references
    inverse_tfidf = 1 / _tfidf(texts)

    # The aligned output tokens, and the reference tokens that they are aligned with.
    tokens = np.flatnonzero(alignment.targets >= 0)
    targets = alignment.targets[tokens]
    starts_phrase = alignment.starts_phrase[tokens]
    phrase_of_token = np.cumsum(starts_phrase) - 1
    phrase_count = int(starts_phrase.sum())

    # Where each phrase is.
    first_tokens = tokens[starts_phrase]
    first_targets = targets[starts_phrase]
    phrase_rows = owners_of(hypotheses.starts)[first_tokens]
    phrase_references = owners_of(references.starts)[first_targets]
    first_references = texts.reference_starts[texts.segments[phrase_rows]]  # of its segment
    pairs = texts.pairs()
    phrase_pairs = pairs.starts[phrase_rows] + phrase_references - first_references

    # What each phrase holds. `WordMatches` counts a target from its segment's first reference.
    targets_in_segment = targets - references.starts[first_references][phrase_of_token]
    token_stages = matches.stages[matches.offsets[tokens] + targets_in_segment]
    matches_by_stage = [
        np.bincount(phrase_of_token[token_stages == stage], minlength=phrase_count)
        for stage in range(EXACT, CLOSE + 1)
    ]
    phrase_lengths = np.bincount(phrase_of_token, minlength=phrase_count)
    phrase_inverse_tfidf = np.bincount(phrase_of_token, inverse_tfidf[targets], phrase_count)

    # How far each phrase has moved.
    output_positions = first_tokens - hypotheses.starts[phrase_rows]
    reference_positions = first_targets - references.starts[phrase_references]
    output_ranks = _ranks_in_groups(output_positions, phrase_pairs)
    reference_ranks = _ranks_in_groups(reference_positions, phrase_pairs)

    # What is unmatched in a pair is its whole reference, less its phrases.
    pair_count = len(pairs.references)
    matched_words = np.bincount(phrase_pairs, phrase_lengths, pair_count)
    matched_inverse_tfidf = np.bincount(phrase_pairs, phrase_inverse_tfidf, pair_count)
    whole_inverse_tfidf = np.bincount(
        owners_of(references.starts), inverse_tfidf, len(references.lengths)
    ).astype(float)

    row_counts = [
        np.bincount(phrase_rows, phrase_counts, len(texts.segments))
        for phrase_counts in (*matches_by_stage, np.ones(phrase_count))
    ]
    return AtecEvidence(
        phrase_rows=phrase_rows,
        phrase_lengths=phrase_lengths,
        match_terms=np.array([*matches_by_stage, phrase_inverse_tfidf], float),
        position_distance=np.abs(output_positions - reference_positions).astype(float),
        order_distance=np.abs(output_ranks - reference_ranks).astype(float),
        unmatched_words=references.lengths[pairs.references].astype(float) - matched_words,
        unmatched_inverse_tfidf=whole_inverse_tfidf[pairs.references] - matched_inverse_tfidf,
        pair_starts=pairs.starts,
        output_length=hypotheses.lengths.astype(float),
        reference_length=_mean_reference_lengths(texts)[texts.segments],
        counts=np.array(row_counts, float),
    )


def _tfidf(texts: TokenisedTexts) -> Floats:
    """Return the paper's tfidf of each reference token: max(1, tf · ln(N / sf)).

    The N reference sentences are the documents, and sf of them hold the word.
    """
    words = texts.references.ids
    sentences = owners_of(texts.references.starts)
    terms = TermCounts.build(words, sentences, len(texts.references.lengths))
    term_tfidf = np.maximum(terms.tf * terms.idf(), 1.0)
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
