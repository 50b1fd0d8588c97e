"""Stack decoding (Koehn 2004a), with each stack filled best first (Huang and Chiang 2007).

Stack `k` holds the hypotheses that have translated `k` source words. The result is a lattice: hypotheses
with the same future are recombined, and each keeps every arc that led to it. A hypothesis's future cost is an
estimate of the score that its untranslated words will add.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.phrase_table import PhraseTable
from mttune.corpus.tokens import Vocabulary
from mttune.language.lm.model import BEGIN, END, Automaton, LanguageModel, advance
from mttune.support.arrays import Floats, Ints, gather_rows, owners_of, starts_of
from mttune.support.jit import Kernel

Records: TypeAlias = NDArray[Any]

# The columns of a feature vector. The phrase table's scores follow.
FEATURES = {"Distortion0": 0.3, "LM0": 0.5, "WordPenalty0": -1.0, "PhrasePenalty0": 0.2}
DISTORTION, LM, WORD_PENALTY, PHRASE_PENALTY = range(len(FEATURES))

LN_10 = math.log(10)  # features are natural logarithms; the language model's are not
UNKNOWN_WORD_PENALTY = -100.0
MAX_PHRASE_WORDS = 20

_OPTION = np.dtype(
    [
        ("score", np.float64),  # all but the language model and distortion
        ("estimate", np.float64),  # the score, with the language model's view of the phrase alone
        ("first_word", np.int64),
        ("stop_word", np.int64),
    ]
)
# A stack scores this many expansions in full for each hypothesis that it keeps.
_TRIES = 4
# The beam narrows for a segment so long that it would keep more hypotheses than this.
_MAX_HYPOTHESES = 500_000

_POSITION = [
    ("gap", np.int64),  # the first source word not yet translated
    ("covered", np.int64),  # bit `i` is set when word `gap + i` is translated
    ("end", np.int64),  # the word after the last phrase
    ("future", np.float64),
]
_HYPOTHESIS = np.dtype(
    [*_POSITION, ("lm_state", np.int64), ("score", np.float64), ("best_arc", np.int64)]
)
# A hypothesis and a source phrase that may come next, with the options not yet tried.
_MOVE = np.dtype(
    [
        *_POSITION,
        ("score", np.float64),
        *((name, np.int64) for name in ("from", "jump", "option", "stop")),
    ]
)
_ARC = np.dtype(
    [
        ("score", np.float64),  # of the best path that ends with this arc
        ("lm", np.float64),
        ("from", np.int64),
        ("jump", np.int64),
        ("option", np.int64),
        ("next", np.int64),  # the next best arc into the same hypothesis, or -1
    ]
)


@dataclass(frozen=True, eq=False)
class Options:
    """The translations of each source phrase lie together, the best estimate first."""

    records: Records
    texts: list[str]
    features: Floats
    words: Ints  # every option's words, end to end
    lm_words: Ints  # the same, as the language model numbers them
    spans: list[
        Ints
    ]  # for each sentence, [start, length - 1] holds that phrase's first option and its stop


def collect_options(
    sentences: Sequence[list[str]],
    table: PhraseTable,
    lm: LanguageModel,
    weights: Floats,
    table_limit: int,
) -> Options:
    """The translation options of a batch of sentences, scored as far as they can be out of context."""
    found = Vocabulary()
    matches = [_matches(sentence, table) for sentence in sentences]
    phrases = found.number([phrase for _, _, phrase in places] for places in matches)
    texts, scores, is_unknown, starts = _translations(found.words, table)

    vocabulary = Vocabulary()
    targets = vocabulary.number(map(str.split, texts))
    features = np.hstack([np.zeros((len(texts), len(FEATURES))), scores])
    features[:, WORD_PENALTY], features[:, PHRASE_PENALTY] = -targets.lengths, 1
    records = np.empty(len(texts), _OPTION)
    # Not a matrix product, whose rounding would depend on the rest of the batch and so break ties differently.
    records["score"] = (features * weights).sum(axis=1) + UNKNOWN_WORD_PENALTY * is_unknown
    alone = lm.score(targets, vocabulary.words, begin=False, end=False)
    records["estimate"] = records["score"] + weights[LM] * LN_10 * alone
    records["first_word"], records["stop_word"] = targets.starts[:-1], targets.starts[1:]

    ranked = np.lexsort((-records["estimate"], owners_of(starts)))
    kept = np.column_stack([starts[:-1], np.minimum(starts[1:], starts[:-1] + table_limit)])
    return Options(
        records[ranked],
        [texts[row] for row in ranked.tolist()],
        features[ranked],
        targets.ids.astype(np.int64),
        lm.ids(vocabulary.words)[targets.ids],
        [_spans(places, kept[phrases.row(number)]) for number, places in enumerate(matches)],
    )


def _matches(sentence: list[str], table: PhraseTable) -> list[tuple[int, int, str]]:
    """The start, length and text of every single word, and of each longer phrase that the table holds."""
    matches = []
    for start, phrase in enumerate(sentence):
        matches.append((start, 1, phrase))
        for length, word in enumerate(sentence[start + 1 : start + MAX_PHRASE_WORDS], 2):
            phrase = f"{phrase} {word}"
            if phrase in table.numbers:
                matches.append((start, length, phrase))
    return matches


def _translations(phrases: list[str], table: PhraseTable) -> tuple[list[str], Floats, Floats, Ints]:
    """Each phrase's targets, their scores, whether each is an unknown word passed through, and their starts."""
    numbers = np.array([table.numbers.get(phrase, -1) for phrase in phrases], np.int64)
    known = numbers >= 0
    starts = starts_of(np.where(known, table.starts[numbers + 1] - table.starts[numbers], 1))
    owners = owners_of(starts)
    rows = np.full(len(owners), -1)
    rows[known[owners]] = gather_rows(table.starts, numbers[known])[0]
    owned = zip(rows.tolist(), owners.tolist(), strict=True)
    texts = [phrases[owner] if row < 0 else table.targets[row] for row, owner in owned]
    return (
        texts,
        np.where(rows[:, None] < 0, 0.0, table.scores[rows]),
        (rows < 0).astype(float),
        starts,
    )


def _spans(matches: list[tuple[int, int, str]], ranges: Ints) -> Ints:
    starts, lengths = [match[0] for match in matches], [match[1] for match in matches]
    spans = np.zeros((max(starts, default=-1) + 1, max(lengths, default=1), 2), np.int64)
    spans[starts, np.array(lengths, np.int64) - 1] = ranges
    return spans


class Lattice(NamedTuple):
    """The first hypothesis is the empty one, and the last is the finished one."""

    hypotheses: Records
    arcs: Records


def search(
    spans: Ints, options: Options, lm: Automaton, weights: Floats, beam: int, limit: int
) -> Lattice:
    """Decode the sentence with these `spans`, under a distortion limit."""
    length = len(spans)
    beam = min(beam, _MAX_HYPOTHESES // (length + 1))
    future = np.zeros((length + 1, limit + 2))
    hypotheses, arcs = (
        np.empty(length * beam + 1, _HYPOTHESIS),
        np.empty(length * beam * _TRIES, _ARC),
    )
    moves = np.empty(beam * spans.shape[1] * (limit + 1), _MOVE)
    reached = np.empty(beam * _TRIES, _HYPOTHESIS)
    slots = np.empty(1 << (2 * len(reached)).bit_length(), np.int64)
    model = (spans, options.records, options.lm_words, lm, weights)
    count = _fill_stacks(*model, limit, future, moves, reached, slots, hypotheses, arcs)
    return Lattice(hypotheses[:count], arcs)


@Kernel
def _fill_stacks(
    spans: Ints,
    options: Records,
    words: Ints,
    lm: Automaton,
    weights: Floats,
    limit: int,
    future: Floats,
    moves: Records,
    reached: Records,
    slots: Ints,
    hypotheses: Records,
    arcs: Records,
) -> int:
    fill_future(spans, options, future)
    empty = hypotheses[0]
    empty["gap"], empty["covered"], empty["end"], empty["score"], empty["best_arc"] = (
        0,
        0,
        0,
        0.0,
        -1,
    )
    empty["lm_state"] = advance(lm, len(lm) - 1, BEGIN)[1]
    stacks = [0, 1]  # stack `k` is `hypotheses[stacks[k]:stacks[k + 1]]`
    for stack in range(1, len(spans) + 1):
        count = _list_moves(hypotheses, stacks, spans, future, weights[DISTORTION], limit, moves)
        first_arc, is_last = (stack - 1) * len(reached), stack == len(spans)
        count = _expand(
            moves[:count],
            hypotheses,
            options,
            words,
            lm,
            weights[LM],
            is_last,
            reached,
            slots,
            arcs,
            first_arc,
        )
        ranking = [
            (-reached[index]["score"] - reached[index]["future"], index) for index in range(count)
        ]
        heapify(ranking)
        stacks.append(stacks[stack] + min(count, len(reached) // _TRIES))
        for place in range(stacks[stack], stacks[stack + 1]):
            hypotheses[place] = reached[heappop(ranking)[1]]
    return stacks[-1]


@Kernel
def _list_moves(
    hypotheses: Records,
    stacks: list[int],
    spans: Ints,
    future: Floats,
    jump_weight: float,
    limit: int,
    moves: Records,
) -> int:
    """Every way to reach the next stack from an earlier one. Returns how many there are."""
    count, stack = 0, len(stacks) - 1
    for length in range(1, min(stack, spans.shape[1]) + 1):
        for index in range(stacks[stack - length], stacks[stack - length + 1]):
            old = hypotheses[index]
            # As in Moses, a phrase that leaves a gap must end near enough for a jump back to it.
            for offset in range(min(max(limit - length, 0), len(spans) - old["gap"] - length) + 1):
                start, phrase = old["gap"] + offset, ((1 << length) - 1) << offset
                jump = abs(start - old["end"])
                first, stop = spans[start, length - 1, 0], spans[start, length - 1, 1]
                if first == stop or old["covered"] & phrase or jump > limit:
                    continue
                gap, covered = old["gap"], old["covered"] | phrase
                while covered & 1:
                    gap, covered = gap + 1, covered >> 1
                # Counting the jump back to the gap now keeps the beam from filling with debts (Moore and Quirk 2007).
                owed = abs(start + length - gap) if gap < len(spans) else 0
                move = moves[count]
                move["gap"], move["covered"], move["end"] = gap, covered, start + length
                move["from"], move["jump"], move["option"], move["stop"] = index, jump, first, stop
                move["score"] = old["score"] - jump_weight * jump
                move["future"] = future_of(future, gap, covered) - jump_weight * owed
                count += 1
    return count


@Kernel
def _expand(
    moves: Records,
    hypotheses: Records,
    options: Records,
    words: Ints,
    lm: Automaton,
    lm_weight: float,
    is_last: bool,
    reached: Records,
    slots: Ints,
    arcs: Records,
    first_arc: int,
) -> int:
    """Score the most promising expansions in full. Returns how many hypotheses they reach."""
    queue = [(_rank(moves, index, options), index) for index in range(len(moves))]
    heapify(queue)
    slots[:] = -1
    count = 0
    for number in range(first_arc, first_arc + len(reached)):
        if len(queue) == 0:
            break
        index = heappop(queue)[1]
        move, arc, new = moves[index], arcs[number], reached[count]
        option = options[move["option"]]
        state, total = hypotheses[move["from"]]["lm_state"], 0.0
        for position in range(option["first_word"], option["stop_word"] + is_last):
            log_probability, state = advance(
                lm, state, words[position] if position < option["stop_word"] else END
            )
            total += LN_10 * log_probability
        arc["score"], arc["lm"] = move["score"] + option["score"] + lm_weight * total, total
        arc["from"], arc["jump"], arc["option"] = move["from"], move["jump"], move["option"]
        new["gap"], new["covered"], new["future"], new["best_arc"] = (
            move["gap"],
            move["covered"],
            move["future"],
            -1,
        )
        # Finished hypotheses have no future to differ in.
        new["end"], new["lm_state"] = (0, 0) if is_last else (move["end"], state)
        twin = _recombine(reached, count, slots)
        _attach(reached, twin, arcs, number)
        count += twin == count
        move["option"] += 1
        if move["option"] < move["stop"]:
            heappush(queue, (_rank(moves, index, options), index))
    return count


@Kernel
def _rank(moves: Records, index: int, options: Records) -> float:
    """Lower is more promising."""
    move = moves[index]
    return -float(move["score"] + move["future"] + options[move["option"]]["estimate"])


@Kernel
def _recombine(reached: Records, index: int, slots: Ints) -> int:
    """The first hypothesis with the same future as this one. Within a stack, `covered` decides `gap`."""
    new, mask = reached[index], len(slots) - 1
    slot = (new["lm_state"] + 7_919 * new["end"] + 40_503 * new["covered"]) & mask
    while slots[slot] >= 0:
        old = reached[slots[slot]]
        if (
            old["lm_state"] == new["lm_state"]
            and old["covered"] == new["covered"]
            and old["end"] == new["end"]
        ):
            return int(slots[slot])
        slot = (slot + 1) & mask
    slots[slot] = index
    return index


@Kernel
def _attach(reached: Records, index: int, arcs: Records, number: int) -> None:
    """Put an arc in its place in a hypothesis's list, which runs from best to worst."""
    hypothesis, arc = reached[index], arcs[number]
    better, worse = -1, hypothesis["best_arc"]
    while worse >= 0 and arcs[worse]["score"] >= arc["score"]:
        better, worse = worse, arcs[worse]["next"]
    arc["next"] = worse
    if better < 0:
        hypothesis["best_arc"], hypothesis["score"] = number, arc["score"]
    else:
        arcs[better]["next"] = number


@Kernel
def fill_future(spans: Ints, options: Records, future: Floats) -> None:
    """Set `future[start, n]` for the `n` words from `start`; the last column is for all that remain.

    Gaps are never wider than the distortion limit, so the table grows only linearly with the sentence.
    """
    rest = future.shape[1] - 1
    for start in range(len(spans) - 1, -1, -1):
        for column in range(1, rest + 1):
            width = len(spans) - start if column == rest else min(column, len(spans) - start)
            best = -np.inf
            for length in range(1, min(width, spans.shape[1]) + 1):
                first = spans[start, length - 1, 0]
                if first < spans[start, length - 1, 1]:
                    after = future[start + length, rest if column == rest else width - length]
                    best = max(best, options[first]["estimate"] + after)
            future[start, column] = best


@Kernel
def future_of(future: Floats, gap: int, covered: int) -> float:
    """The estimate for a hypothesis. Bit `i` of `covered` says that word `gap + i` is translated."""
    total, width = 0.0, 0
    while covered:
        if covered & 1:
            total += future[gap, width]
            gap, width = gap + width + 1, 0
        else:
            width += 1
        covered >>= 1
    return float(total + future[gap, -1])
