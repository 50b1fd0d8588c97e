"""Stack decoding (Koehn 2004a), with each stack filled best first (Huang and Chiang 2007).

A hypothesis is a partial translation, and stack `k` holds those that cover `k` source words. Each
stack is filled by extending hypotheses from earlier stacks with one more phrase, and then pruned
to the beam size. Hypotheses are ranked by their score plus their future cost, which estimates what
the uncovered words will add. Despite its name, that is a log score too: higher is better.

Hypotheses that no later phrase can tell apart are recombined into one, which keeps every incoming
arc. So the result is a lattice, from which `paths.py` reads an n-best list.

The kernels (functions that Numba compiles) take these arrays of translation options, from
`options.py`:

- `options`: a record for each option. Its `score` leaves out the language model (LM) and
  distortion, and its `estimate` adds the LM score of the target phrase in isolation. The target
  phrase is `lm_words[first_word:stop_word]`.
- `spans[start, length - 1]`: the first row and the stop row in `options` for that source span.
  Those rows are sorted with the best estimate first. Every single word has at least one.

`lm` is the language model as a finite-state automaton. `advance(lm, state, word)` returns the
word's log10 probability and the next state. `weights` has the feature weights, which `DISTORTION`
and `LM` index.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from mttune.language.lm.model import BEGIN, END, Automaton, advance
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel
from mttune.systems.phrase.options import DISTORTION, LM, LN_10, Records, TranslationOptions

# For each place in the beam, a stack scores this many expansions with the language model.
_POPS_PER_HYPOTHESIS = 4
# The beam is narrowed for a sentence so long that all its stacks would hold more than this.
_MAX_HYPOTHESES = 500_000

# The fields that say how far the translation of the source has come.
_SOURCE_STATE = [
    ("first_gap", np.int64),  # the first source word that is not yet covered
    ("coverage", np.int64),  # bit `i` is set if word `first_gap + i` is covered
    ("phrase_end", np.int64),  # the source position just after the last phrase
    ("future_cost", np.float64),
]
_HYPOTHESIS = np.dtype(
    [
        *_SOURCE_STATE,
        ("lm_state", np.int64),
        ("score", np.float64),  # of the best path to it
        ("best_arc", np.int64),  # the head of its list of incoming arcs, or -1
    ]
)
# An extension is a hypothesis together with a source span that it may cover next. Its source state
# is the one after that span. Choosing one of the span's options makes it an expansion.
_EXTENSION = np.dtype(
    [
        *_SOURCE_STATE,
        ("score", np.float64),  # the hypothesis's score, less the distortion penalty for the jump
        ("previous", np.int64),  # the hypothesis
        ("jump", np.int64),  # the distance from its last phrase to the span, in words
        ("option", np.int64),  # the best of the span's options that has not been tried
        ("stop_option", np.int64),
    ]
)
_ARC = np.dtype(
    [
        ("score", np.float64),  # of the best path that ends with this arc
        ("lm_score", np.float64),  # the natural log probability of its target words
        ("previous", np.int64),  # the hypothesis that it leaves
        ("jump", np.int64),
        ("option", np.int64),
        ("next_best", np.int64),  # the next best arc into the same hypothesis, or -1
    ]
)


class Lattice(NamedTuple):
    """The search graph. The first hypothesis is the empty one, and the last is the complete one."""

    hypotheses: Records  # of `_HYPOTHESIS`
    arcs: Records  # of `_ARC`; rows that no hypothesis leads to may be uninitialised


def stack_decode(
    spans: Ints,
    options: TranslationOptions,
    lm: Automaton,
    weights: Floats,
    beam_size: int,
    distortion_limit: int,
) -> Lattice:
    """Search for translations of the sentence that has these `spans`, and return the lattice.

    `beam_size` is the most hypotheses in a stack, and `distortion_limit` the longest jump between
    phrases, in source words.
    """
    sentence_length, max_phrase_length, _ = spans.shape
    beam_size = min(beam_size, _MAX_HYPOTHESES // (sentence_length + 1))
    pops_per_stack = beam_size * _POPS_PER_HYPOTHESIS

    hypotheses = np.empty(sentence_length * beam_size + 1, _HYPOTHESIS)
    arcs = np.empty(sentence_length * pops_per_stack, _ARC)
    future_costs = np.zeros((sentence_length + 1, distortion_limit + 2))
    extensions = np.empty(beam_size * max_phrase_length * (distortion_limit + 1), _EXTENSION)
    unpruned = np.empty(pops_per_stack, _HYPOTHESIS)
    # Its size is a power of two, and it is never more than half full.
    hash_table = np.empty(1 << (2 * pops_per_stack).bit_length(), np.int64)

    hypothesis_count = _fill_stacks(
        spans,
        options.records,
        options.lm_words,
        lm,
        weights,
        distortion_limit,
        future_costs,
        extensions,
        unpruned,
        hash_table,
        hypotheses,
        arcs,
    )
    return Lattice(hypotheses[:hypothesis_count], arcs)


@Kernel
def _fill_stacks(
    spans: Ints,
    options: Records,
    lm_words: Ints,
    lm: Automaton,
    weights: Floats,
    distortion_limit: int,
    future_costs: Floats,
    extensions: Records,
    unpruned: Records,
    hash_table: Ints,
    hypotheses: Records,
    arcs: Records,
) -> int:
    """Run the beam search, and return the number of hypotheses in all the stacks.

    The lattice is written to `hypotheses`, stack after stack, and to `arcs`. The arrays from
    `future_costs` to `hash_table` are working space.
    """
    fill_future_costs(spans, options, future_costs)
    pops_per_stack = len(unpruned)
    beam_size = pops_per_stack // _POPS_PER_HYPOTHESIS

    empty = hypotheses[0]
    empty["first_gap"] = 0
    empty["coverage"] = 0
    empty["phrase_end"] = 0
    empty["score"] = 0.0
    empty["best_arc"] = -1
    no_history = len(lm) - 1  # the LM's state before any word
    _, sentence_start_state = advance(lm, no_history, BEGIN)
    empty["lm_state"] = sentence_start_state

    # Stack `k` is `hypotheses[stack_starts[k]:stack_starts[k + 1]]`.
    stack_starts = [0, 1]
    for stack in range(1, len(spans) + 1):
        extension_count = _list_extensions(
            hypotheses,
            stack_starts,
            spans,
            future_costs,
            weights[DISTORTION],
            distortion_limit,
            extensions,
        )
        is_last_stack = stack == len(spans)
        first_arc = (stack - 1) * pops_per_stack
        unpruned_count = _expand_best_first(
            extensions[:extension_count],
            hypotheses,
            options,
            lm_words,
            lm,
            weights[LM],
            is_last_stack,
            unpruned,
            hash_table,
            arcs,
            first_arc,
        )

        # Histogram pruning: keep the best by score plus future cost.
        ranking = [
            (-unpruned[index]["score"] - unpruned[index]["future_cost"], index)
            for index in range(unpruned_count)
        ]
        heapify(ranking)
        stack_starts.append(stack_starts[stack] + min(unpruned_count, beam_size))
        for row in range(stack_starts[stack], stack_starts[stack + 1]):
            _, best = heappop(ranking)
            hypotheses[row] = unpruned[best]
    return stack_starts[-1]


@Kernel
def _list_extensions(
    hypotheses: Records,
    stack_starts: list[int],
    spans: Ints,
    future_costs: Floats,
    distortion_weight: float,
    distortion_limit: int,
    extensions: Records,
) -> int:
    """Write to `extensions` each hypothesis and span that lead to the next stack; return how many.

    A span of `length` words can extend the hypotheses that are `length` stacks back. Stack `k` is
    `hypotheses[stack_starts[k]:stack_starts[k + 1]]`, and the next stack to fill is number
    `len(stack_starts) - 1`. `future_costs` is the table that `fill_future_costs` fills.
    """
    sentence_length = len(spans)
    stack = len(stack_starts) - 1
    count = 0
    for length in range(1, min(stack, spans.shape[1]) + 1):
        for previous in range(stack_starts[stack - length], stack_starts[stack - length + 1]):
            hypothesis = hypotheses[previous]
            # The span starts `offset` words after the first gap. As in Moses, a span that leaves
            # the gap open must end near enough for a jump back to it.
            words_to_spare = sentence_length - hypothesis["first_gap"] - length
            max_offset = min(max(distortion_limit - length, 0), words_to_spare)
            for offset in range(max_offset + 1):
                start = hypothesis["first_gap"] + offset
                span_bits = ((1 << length) - 1) << offset
                jump = abs(start - hypothesis["phrase_end"])
                first_option = spans[start, length - 1, 0]
                stop_option = spans[start, length - 1, 1]
                overlaps = hypothesis["coverage"] & span_bits
                if first_option == stop_option or overlaps or jump > distortion_limit:
                    continue

                # Cover the span, and move the first gap past any words that are now covered.
                first_gap = hypothesis["first_gap"]
                coverage = hypothesis["coverage"] | span_bits
                while coverage & 1:
                    first_gap += 1
                    coverage >>= 1

                # The future cost includes the jump back to the gap (Moore and Quirk 2007).
                # Otherwise the beam would fill with hypotheses that have yet to pay for it.
                jump_back = 0
                if first_gap < sentence_length:
                    jump_back = abs(start + length - first_gap)
                uncovered_cost = future_cost(future_costs, first_gap, coverage)

                extension = extensions[count]
                extension["first_gap"] = first_gap
                extension["coverage"] = coverage
                extension["phrase_end"] = start + length
                extension["future_cost"] = uncovered_cost - distortion_weight * jump_back
                extension["score"] = hypothesis["score"] - distortion_weight * jump
                extension["previous"] = previous
                extension["jump"] = jump
                extension["option"] = first_option
                extension["stop_option"] = stop_option
                count += 1
    return count


@Kernel
def _expand_best_first(
    extensions: Records,
    hypotheses: Records,
    options: Records,
    lm_words: Ints,
    lm: Automaton,
    lm_weight: float,
    is_last_stack: bool,
    unpruned: Records,
    hash_table: Ints,
    arcs: Records,
    first_arc: int,
) -> int:
    """Score the most promising expansions in full, and return how many hypotheses they lead to.

    As in cube pruning, a priority queue holds each extension with its best untried option. Each of
    at most `len(unpruned)` pops writes one row of `arcs`, from `first_arc` on. The new hypotheses
    are written to `unpruned`, after recombination.
    """
    queue = [(_priority(extensions, index, options), index) for index in range(len(extensions))]
    heapify(queue)
    hash_table[:] = -1
    count = 0
    for arc_index in range(first_arc, first_arc + len(unpruned)):
        if len(queue) == 0:
            break
        _, index = heappop(queue)
        extension = extensions[index]
        option = options[extension["option"]]

        # Score the target phrase with the LM, now that its context is known.
        lm_state = hypotheses[extension["previous"]]["lm_state"]
        lm_score = 0.0
        for position in range(option["first_word"], option["stop_word"]):
            log_probability, lm_state = advance(lm, lm_state, lm_words[position])
            lm_score += LN_10 * log_probability
        if is_last_stack:
            log_probability, lm_state = advance(lm, lm_state, END)
            lm_score += LN_10 * log_probability

        arc = arcs[arc_index]
        arc["score"] = extension["score"] + option["score"] + lm_weight * lm_score
        arc["lm_score"] = lm_score
        arc["previous"] = extension["previous"]
        arc["jump"] = extension["jump"]
        arc["option"] = extension["option"]

        # Write the new hypothesis to the next free row, which it keeps unless it is recombined.
        new = unpruned[count]
        new["first_gap"] = extension["first_gap"]
        new["coverage"] = extension["coverage"]
        new["future_cost"] = extension["future_cost"]
        new["best_arc"] = -1
        if is_last_stack:
            # Nothing follows, so all complete hypotheses are made to recombine into one.
            new["phrase_end"] = 0
            new["lm_state"] = 0
        else:
            new["phrase_end"] = extension["phrase_end"]
            new["lm_state"] = lm_state
        target = _recombine(unpruned, count, hash_table)
        _insert_arc(unpruned, target, arcs, arc_index)
        if target == count:
            count += 1

        extension["option"] += 1
        if extension["option"] < extension["stop_option"]:
            heappush(queue, (_priority(extensions, index, options), index))
    return count


@Kernel
def _priority(extensions: Records, index: int, options: Records) -> float:
    """Return minus the estimated final score of an extension's next option, for a min-heap."""
    extension = extensions[index]
    option = options[extension["option"]]
    return -float(extension["score"] + extension["future_cost"] + option["estimate"])


@Kernel
def _recombine(unpruned: Records, index: int, hash_table: Ints) -> int:
    """Return the row of an earlier hypothesis in the same state as row `index`, or else `index`.

    The state is the LM state, the coverage and the end of the last phrase. Within a stack, the
    coverage determines the first gap. `hash_table` holds rows of `unpruned`, or -1 in a free slot,
    and uses linear probing. A hypothesis in a new state is added to it.
    """
    new = unpruned[index]
    mask = len(hash_table) - 1
    # The multipliers only spread the states over the table.
    slot = (new["lm_state"] + 7_919 * new["phrase_end"] + 40_503 * new["coverage"]) & mask
    while hash_table[slot] >= 0:
        earlier = unpruned[hash_table[slot]]
        if (
            earlier["lm_state"] == new["lm_state"]
            and earlier["coverage"] == new["coverage"]
            and earlier["phrase_end"] == new["phrase_end"]
        ):
            return int(hash_table[slot])
        slot = (slot + 1) & mask
    hash_table[slot] = index
    return index


@Kernel
def _insert_arc(unpruned: Records, index: int, arcs: Records, arc_index: int) -> None:
    """Insert an arc into a hypothesis's linked list of incoming arcs, which is sorted best first.

    If it is the best arc, the hypothesis takes its score.
    """
    hypothesis = unpruned[index]
    arc = arcs[arc_index]
    better = -1
    worse = hypothesis["best_arc"]
    while worse >= 0 and arcs[worse]["score"] >= arc["score"]:
        better = worse
        worse = arcs[worse]["next_best"]
    arc["next_best"] = worse
    if better < 0:
        hypothesis["best_arc"] = arc_index
        hypothesis["score"] = arc["score"]
    else:
        arcs[better]["next_best"] = arc_index


@Kernel
def fill_future_costs(spans: Ints, options: Records, future_costs: Floats) -> None:
    """Fill the future cost table, which must start as zeros, by dynamic programming.

    `future_costs[start, n]` is the best sum of option estimates that covers the `n` words from
    `start`. The last column is for all the words from `start` to the end. No other run of uncovered
    words is wider than the distortion limit, so the table grows only linearly with the sentence.
    """
    to_end = future_costs.shape[1] - 1
    for start in range(len(spans) - 1, -1, -1):
        words_left = len(spans) - start
        for column in range(1, to_end + 1):
            width = words_left if column == to_end else min(column, words_left)
            best = -np.inf
            # Try each length for the first phrase. The table already has the cost of the rest.
            for length in range(1, min(width, spans.shape[1]) + 1):
                best_option = spans[start, length - 1, 0]
                stop_option = spans[start, length - 1, 1]
                if best_option < stop_option:
                    rest_column = to_end if column == to_end else width - length
                    rest = future_costs[start + length, rest_column]
                    best = max(best, options[best_option]["estimate"] + rest)
            future_costs[start, column] = best


@Kernel
def future_cost(future_costs: Floats, first_gap: int, coverage: int) -> float:
    """Return a hypothesis's future cost: the sum of the table's entry for each uncovered run.

    Bit `i` of `coverage` is set if word `first_gap + i` is covered. `future_costs` is the table
    that `fill_future_costs` fills.
    """
    total = 0.0
    run_start = first_gap
    run_width = 0
    while coverage:
        if coverage & 1:
            total += future_costs[run_start, run_width]
            run_start += run_width + 1
            run_width = 0
        else:
            run_width += 1
        coverage >>= 1
    return float(total + future_costs[run_start, -1])
