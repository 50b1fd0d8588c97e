"""An alignment, reduced to the few numbers that ATEC's formula needs."""

from dataclasses import dataclass

import numpy as np

from mttune.metrics.atec.alignment import Alignment
from mttune.metrics.atec.matching import EXACT, STAGES, Matches
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import TokenPairs
from mttune.support.arrays import Floats, Ints, owners_of, starts_of


@dataclass(frozen=True)
class Evidence:
    # For each phrase, in the order of the output:
    rows: Ints
    words: Floats  # (stages + 1, phrases): its matches of each stage, then its sum of 1 / tfidf
    sizes: Ints
    position_distance: Floats
    order_distance: Floats
    # For each pairing of a row and a reference:
    unmatched: Floats  # (2, pairings): the reference's unmatched words, and their sum of 1 / tfidf
    pairing_starts: Ints
    # For each row:
    output_length: Floats
    reference_length: Floats  # the mean
    counts: Floats  # (stages + 1, rows): its matches of each stage, then its phrases


def gather_evidence(pairs: TokenPairs, matches: Matches, alignment: Alignment) -> Evidence:
    hypotheses, references = pairs.hypotheses, pairs.references
    row_count, lightness = len(pairs.segments), 1 / _tfidf(pairs)
    tokens = np.flatnonzero(alignment.targets >= 0)
    targets, opens = alignment.targets[tokens], alignment.opens[tokens]
    phrase_of_token, phrase_count = np.cumsum(opens) - 1, int(opens.sum())
    rows, phrase_references = owners_of(hypotheses.starts)[tokens[opens]], owners_of(references.starts)[targets[opens]]
    first_references = pairs.reference_starts[pairs.segments[rows]]

    kinds = matches.kinds[matches.offsets[tokens] + targets - references.starts[first_references][phrase_of_token]]
    by_stage = [np.bincount(phrase_of_token[kinds == EXACT + n], minlength=phrase_count) for n in range(len(STAGES))]
    phrase_lightness = np.bincount(phrase_of_token, lightness[targets], phrase_count)
    sizes = np.bincount(phrase_of_token, minlength=phrase_count)

    _, pairing_references, pairing_starts = pairs.each_reference()
    pairings = pairing_starts[rows] + phrase_references - first_references
    whole = np.stack(
        [references.lengths, np.bincount(owners_of(references.starts), lightness, len(references.lengths))]
    )
    matched = np.stack([np.bincount(pairings, part, len(pairing_references)) for part in (sizes, phrase_lightness)])

    output_positions = tokens[opens] - hypotheses.starts[rows]
    reference_positions = targets[opens] - references.starts[phrase_references]
    mean_lengths = np.diff(references.starts[pairs.reference_starts]) / np.diff(pairs.reference_starts)
    return Evidence(
        rows,
        np.array([*by_stage, phrase_lightness], float),
        sizes,
        np.abs(output_positions - reference_positions).astype(float),
        np.abs(_ranks(output_positions, pairings) - _ranks(reference_positions, pairings)).astype(float),
        whole[:, pairing_references] - matched,
        pairing_starts,
        hypotheses.lengths.astype(float),
        mean_lengths[pairs.segments],
        np.array([np.bincount(rows, part, row_count) for part in (*by_stage, np.ones(phrase_count))], float),
    )


def _tfidf(pairs: TokenPairs) -> Floats:
    """`max(1, tf · ln(N / sf))` of each reference token, with reference sentences as the documents."""
    words, sentences = pairs.references.ids, owners_of(pairs.references.starts)
    terms = TermCounts.build(words, sentences, len(pairs.references.lengths))
    return terms.look_up(np.maximum(terms.tf * terms.idf(), 1.0), words, sentences)


def _ranks(positions: Ints, groups: Ints) -> Ints:
    """The place of each position among those of its group, from 0."""
    ranks = np.empty(len(positions), np.int64)
    ranks[np.lexsort((positions, groups))] = np.arange(len(positions))
    return ranks - starts_of(np.bincount(groups))[groups]
