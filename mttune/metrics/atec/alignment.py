"""ATEC's greedy phrase alignment, over all of a segment's references at once.

A phrase is a run of output words that match a run of one reference's words, at any stage (kind of
match: exact, stem, synonym or close). Its position distance is the difference between where it
starts in the two texts. The longest phrase of unaligned words is aligned first, and of equally long
ones the nearest, until no output word can match.

`stages` and `offsets` are the fields of `WordMatches`: output token `t` matches token `j` of its
segment's references, taken end to end, at the stage `stages[offsets[t] + j]`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.metrics.atec.matching import EXACT, NO_MATCH, WordMatches
from mttune.metrics.tokenised import TokenisedTexts
from mttune.support.arrays import Bools, Ints
from mttune.support.jit import Kernel, run_rows

_STEPS_PER_WORD_PAIR = 4  # a rough cost, from which `run_rows` decides whether to compile


class PhraseAlignment(NamedTuple):
    """The aligned phrases. Each array has an entry for each token of all the hypotheses."""

    targets: Ints  # the index of its partner among all the reference tokens, or -1 if it has none
    starts_phrase: Bools  # whether it is the first token of a phrase


def align_phrases(texts: TokenisedTexts, matches: WordMatches, max_phrase: int) -> PhraseAlignment:
    """Align each hypothesis with its references. `max_phrase` limits a phrase's words, unless 0."""
    hypotheses = texts.hypotheses
    references = texts.references
    targets = np.full(len(hypotheses.ids), -1, np.int64)
    starts_phrase = np.zeros(len(hypotheses.ids), bool)
    # Hypothesis `i` has the references `first[i]:stop[i]`.
    first, stop = texts.reference_ranges()
    word_pairs = int(hypotheses.lengths @ (references.starts[stop] - references.starts[first]))
    # This calls the kernel on ranges of the hypotheses, perhaps in several threads.
    run_rows(
        _align_rows,
        len(first),
        _STEPS_PER_WORD_PAIR * word_pairs,
        hyp_starts=hypotheses.starts,
        ref_starts=references.starts,
        first_references=first,
        stop_references=stop,
        stages=matches.stages,
        offsets=matches.offsets,
        max_phrase=max_phrase,
        targets=targets,
        starts_phrase=starts_phrase,
    )
    return PhraseAlignment(targets, starts_phrase)


@Kernel
def _best_phrase(
    distance: int,
    ref_starts: Ints,
    stages: NDArray[np.uint8],
    offsets: Ints,
    targets: Ints,
    is_taken: Bools,
    max_length: int,
) -> tuple[int, int, int]:
    """Find the longest phrase of unaligned words at exactly this position distance.

    Return its length (0 if there is none), its start in the output, and its start in the segment's
    references taken end to end. Of equally long phrases, the one with the most exact matches wins,
    and then the first.

    The arrays cover one hypothesis: `offsets` and `targets` its tokens, `ref_starts` the bounds of
    its references, and `is_taken` their tokens. A token is already aligned if its target is not -1,
    or if it is taken. A phrase has at most `max_length` words.
    """
    best_length = best_exact_count = best_start = best_target = 0
    for reference in range(len(ref_starts) - 1):
        reference_start = ref_starts[reference] - ref_starts[0]
        reference_length = ref_starts[reference + 1] - ref_starts[reference]
        # The phrase may stand earlier in the reference than in the output, or later.
        for is_later in range(2 if distance else 1):
            shift = distance if is_later else -distance
            # Slide along this diagonal, keeping the run of matches that ends at `position`.
            length = exact_count = 0
            for position in range(max(0, -shift), min(len(offsets), reference_length - shift)):
                target = reference_start + position + shift
                if (
                    targets[position] >= 0
                    or is_taken[target]
                    or stages[offsets[position] + target] == NO_MATCH
                ):
                    length = exact_count = 0
                    continue
                if stages[offsets[position] + target] == EXACT:
                    exact_count += 1
                if length < max_length:
                    length += 1
                elif stages[offsets[position - max_length] + target - max_length] == EXACT:
                    exact_count -= 1  # the run is at its limit, so its first word drops out
                if length > best_length or (
                    length == best_length and exact_count > best_exact_count
                ):
                    best_length = length
                    best_exact_count = exact_count
                    best_start = position - length + 1
                    best_target = target - length + 1
    return best_length, best_start, best_target


@Kernel
def _align_rows(
    begin: int,
    end: int,
    hyp_starts: Ints,
    ref_starts: Ints,
    first_references: Ints,
    stop_references: Ints,
    stages: NDArray[np.uint8],
    offsets: Ints,
    max_phrase: int,
    targets: Ints,
    starts_phrase: Bools,
) -> None:
    """Align the hypotheses `begin:end`, writing to `targets` and `starts_phrase`.

    Hypothesis `h` has the tokens `hyp_starts[h]:hyp_starts[h + 1]`, and the references
    `first_references[h]:stop_references[h]`.

    This is lazy greedy selection. Aligning a phrase can only shorten the others, so the length last
    found at a position distance is an upper bound for it. Only the nearest distance with the
    highest bound is searched again, and no list of candidate phrases is kept.
    """
    for row in range(begin, end):
        first_token = hyp_starts[row]
        stop_token = hyp_starts[row + 1]
        output_length = stop_token - first_token
        row_offsets = offsets[first_token:stop_token]
        row_targets = targets[first_token:stop_token]
        row_ref_starts = ref_starts[first_references[row] : stop_references[row] + 1]
        is_taken = np.zeros(row_ref_starts[-1] - row_ref_starts[0], np.bool_)
        max_length = min(max_phrase, output_length) if max_phrase else output_length

        upper_bounds = np.full(max(output_length, len(is_taken)) + 1, max_length)  # by distance
        unaligned_words = output_length
        while unaligned_words:
            distance = int(upper_bounds.argmax())
            if not upper_bounds[distance]:
                break
            length, start, target = _best_phrase(
                distance, row_ref_starts, stages, row_offsets, row_targets, is_taken, max_length
            )
            if length == upper_bounds[distance]:  # so no other distance has a better phrase
                starts_phrase[first_token + start] = True
                for step in range(length):
                    row_targets[start + step] = row_ref_starts[0] + target + step
                    is_taken[target + step] = True
                unaligned_words -= length
            upper_bounds[distance] = length
