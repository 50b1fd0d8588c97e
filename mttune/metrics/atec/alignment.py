"""ATEC's phrase alignment: longest first, then nearest, over all references at once.

An alignment is then reduced to the few numbers that the formula needs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.metrics.atec.matching import EXACT, NO_MATCH, STAGES, Matches
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import TokenPairs
from mttune.support.arrays import Bools, Floats, Ints, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows


class Alignment(NamedTuple):
    """For each output token."""

    targets: Ints  # the index of its match among all reference tokens, or -1
    opens: Bools  # whether a phrase starts with it


def align(pairs: TokenPairs, matches: Matches, max_phrase: int) -> Alignment:
    hypotheses, references = pairs.hypotheses, pairs.references
    alignment = Alignment(
        np.full(len(hypotheses.ids), -1, np.int64), np.zeros(len(hypotheses.ids), bool)
    )
    first, stop = pairs.reference_starts[pairs.segments], pairs.reference_starts[pairs.segments + 1]
    steps = 4 * int(hypotheses.lengths @ (references.starts[stop] - references.starts[first]))
    texts = (hypotheses.starts, references.starts, first, stop)
    run_rows(_align_rows, len(first), steps, *texts, *matches, max_phrase, *alignment)
    return alignment


@Kernel
def _best_phrase(
    distance: int,
    bounds: Ints,
    kinds: NDArray[np.uint8],
    offsets: Ints,
    targets: Ints,
    taken: Bools,
    limit: int,
) -> tuple[int, int, int]:
    """The length, output position and reference position of the best free phrase at one position distance.

    Of equally long phrases, the one with most exact matches wins, then the first.
    """
    best_length, best_exact, best_start, best_target = 0, 0, 0, 0
    for reference in range(len(bounds) - 1):
        first, size = bounds[reference] - bounds[0], bounds[reference + 1] - bounds[reference]
        for side in range(2 if distance else 1):
            shift = distance if side else -distance
            length, exact = 0, 0
            for position in range(max(0, -shift), min(len(offsets), size - shift)):
                target = first + position + shift
                if (
                    targets[position] >= 0
                    or taken[target]
                    or kinds[offsets[position] + target] == NO_MATCH
                ):
                    length, exact = 0, 0
                    continue
                exact += int(kinds[offsets[position] + target] == EXACT)
                if length == limit:
                    exact -= int(kinds[offsets[position - limit] + target - limit] == EXACT)
                else:
                    length += 1
                if length > best_length or (length == best_length and exact > best_exact):
                    best_length, best_exact = length, exact
                    best_start, best_target = position - length + 1, target - length + 1
    return best_length, best_start, best_target


@Kernel
def _align_rows(
    begin: int,
    end: int,
    hyp_starts: Ints,
    ref_starts: Ints,
    first: Ints,
    stop: Ints,
    kinds: NDArray[np.uint8],
    offsets: Ints,
    max_phrase: int,
    targets: Ints,
    opens: Bools,
) -> None:
    for row in range(begin, end):
        low, high = hyp_starts[row], hyp_starts[row + 1]
        bounds = ref_starts[first[row] : stop[row] + 1]
        taken = np.zeros(bounds[-1] - bounds[0], np.bool_)
        limit = min(max_phrase, high - low) if max_phrase else high - low
        # The longest phrase that each distance may still hold. Taking a phrase can only shorten the
        # others, so a distance is searched again only while it promises most: no list of candidates is kept.
        promise = np.full(max(high - low, len(taken)) + 1, limit)
        unmatched = high - low
        while unmatched:
            distance = int(promise.argmax())
            if not promise[distance]:
                break
            length, start, target = _best_phrase(
                distance, bounds, kinds, offsets[low:high], targets[low:high], taken, limit
            )
            if length == promise[distance]:
                opens[low + start] = True
                for step in range(length):
                    targets[low + start + step] = bounds[0] + target + step
                    taken[target + step] = True
                unmatched -= length
            promise[distance] = length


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
    rows, phrase_references = (
        owners_of(hypotheses.starts)[tokens[opens]],
        owners_of(references.starts)[targets[opens]],
    )
    first_references = pairs.reference_starts[pairs.segments[rows]]

    kinds = matches.kinds[
        matches.offsets[tokens] + targets - references.starts[first_references][phrase_of_token]
    ]
    by_stage = [
        np.bincount(phrase_of_token[kinds == EXACT + n], minlength=phrase_count)
        for n in range(len(STAGES))
    ]
    phrase_lightness = np.bincount(phrase_of_token, lightness[targets], phrase_count)
    sizes = np.bincount(phrase_of_token, minlength=phrase_count)

    _, pairing_references, pairing_starts = pairs.each_reference()
    pairings = pairing_starts[rows] + phrase_references - first_references
    total_lightness = np.bincount(owners_of(references.starts), lightness, len(references.lengths))
    whole = np.stack([references.lengths, total_lightness])
    matched = np.stack(
        [np.bincount(pairings, part, len(pairing_references)) for part in (sizes, phrase_lightness)]
    )

    output_positions = tokens[opens] - hypotheses.starts[rows]
    reference_positions = targets[opens] - references.starts[phrase_references]
    mean_lengths = np.diff(references.starts[pairs.reference_starts]) / np.diff(
        pairs.reference_starts
    )
    return Evidence(
        rows,
        np.array([*by_stage, phrase_lightness], float),
        sizes,
        np.abs(output_positions - reference_positions).astype(float),
        np.abs(_ranks(output_positions, pairings) - _ranks(reference_positions, pairings)).astype(
            float
        ),
        whole[:, pairing_references] - matched,
        pairing_starts,
        hypotheses.lengths.astype(float),
        mean_lengths[pairs.segments],
        np.array(
            [np.bincount(rows, part, row_count) for part in (*by_stage, np.ones(phrase_count))],
            float,
        ),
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
