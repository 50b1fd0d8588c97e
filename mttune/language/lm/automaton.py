"""A back-off model as one hash table, for kernels. A slot holds an n-gram, and its number is a state.

The last slot is the empty history. A state is the longest end of the text so far that can change a later
probability, so two texts in the same state have the same future.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel

Automaton: TypeAlias = NDArray[Any]

_SLOT = np.dtype(
    [
        ("key", np.int64),  # the history's slot and the last word; 0 where the slot is free
        ("log_probability", np.float32),
        ("backoff", np.float32),
        ("shorter", np.int32),  # the longest n-gram that is a proper suffix of this one
        ("state", np.int32),  # the state after this n-gram
        ("length", np.int32),
    ],
    align=True,
)


def build_automaton(histories: Ints, last_words: Ints, log_probabilities: Floats, backoffs: Floats) -> Automaton:
    """The table for n-grams listed shortest first, as `LanguageModel` holds them."""
    count = len(histories)
    table = np.zeros((1 << (count + count // 2).bit_length()) + 1, _SLOT)
    table["state"][-1] = len(table) - 1
    is_state = backoffs != 0
    is_state[histories[histories >= 0]] = True
    slots = np.empty(count, np.int64)
    _link.for_work(10 * count)(table, histories, last_words, is_state, slots)
    table["log_probability"][slots], table["backoff"][slots] = log_probabilities, backoffs
    return table


@Kernel
def _slot(table: Automaton, history: int, word: int) -> int:
    """Where the table holds, or would hold, this n-gram."""
    mask = len(table) - 2
    key = ((history + 1) << 31) + word
    slot = (((history * 2_654_435_761) ^ (word * 2_246_822_507)) >> 9) & mask
    while table[slot]["key"] != key and table[slot]["key"] != 0:
        slot = (slot + 1) & mask
    return slot


@Kernel
def _link(table: Automaton, histories: Ints, last_words: Ints, is_state: Bools, slots: Ints) -> None:
    empty = len(table) - 1
    for ngram in range(len(histories)):
        history = empty if histories[ngram] < 0 else slots[histories[ngram]]
        word = last_words[ngram]
        shorter, context = empty, history
        while context != empty and shorter == empty:
            context = int(table[context]["shorter"])
            suffix = _slot(table, context, word)
            if table[suffix]["key"] != 0:
                shorter = suffix
        slots[ngram] = _slot(table, history, word)
        entry = table[slots[ngram]]
        entry["key"] = ((history + 1) << 31) + word
        entry["shorter"] = shorter
        entry["state"] = slots[ngram] if is_state[ngram] else table[shorter]["state"]
        entry["length"] = table[history]["length"] + 1


@Kernel
def advance(table: Automaton, state: int, word: int) -> tuple[float, int]:
    """The log10 probability of a word of the vocabulary in a state, and the state after it."""
    backoff = 0.0
    while True:
        entry = table[_slot(table, state, word)]
        if entry["key"] != 0:
            return backoff + float(entry["log_probability"]), int(entry["state"])
        backoff += float(table[state]["backoff"])
        state = int(table[state]["shorter"])


@Kernel
def score_rows(
    first: int, stop: int, table: Automaton, ids: Ints, starts: Ints, begin: int, end: int, order: int, out: Floats
) -> None:
    """Each text's log10 probability after the word `begin` and with the word `end`; -1 leaves either out."""
    empty = len(table) - 1
    opening = empty if begin < 0 else advance(table, empty, begin)[1]
    for row in range(first, stop):
        state, total = opening, 0.0
        for position in range(starts[row], starts[row + 1] + (end >= 0)):
            while table[state]["length"] >= order:
                state = int(table[state]["shorter"])
            log_probability, state = advance(table, state, ids[position] if position < starts[row + 1] else end)
            total += log_probability
        out[row] = total
