"""A back-off n-gram model in flat arrays.

Kernels read it as one hash table. A slot holds an n-gram, and its number is a state; the last slot is the empty
history. A state is the longest end of the text so far that can change a later probability, so two texts in the same
state have the same future.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import Kernel, run_rows

# Every model numbers these three words first.
MARKERS = ("<unk>", "<s>", "</s>")
UNKNOWN, BEGIN, END = range(len(MARKERS))

LOG_ZERO = -99.0  # ARPA's way to write a probability of 0
MAX_ORDER = 10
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


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """N-grams, shortest first, with unigram `i` for word `i`. Logarithms are to base 10, as in ARPA files."""

    words: list[str]
    counts: list[int]  # how many n-grams there are of each order
    histories: Ints  # the n-gram that is this one without its last word; -1 for a unigram
    last_words: Ints
    log_probabilities: Floats
    backoffs: Floats

    @property
    def order(self) -> int:
        return len(self.counts)

    @cached_property
    def automaton(self) -> Automaton:
        return build_automaton(
            self.histories, self.last_words, self.log_probabilities, self.backoffs
        )

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def ids(self, words: Sequence[str]) -> Ints:
        """Each word's number, or `UNKNOWN`."""
        return np.array([self._ids.get(word, UNKNOWN) for word in words], np.int64)

    def knows(self, words: Sequence[str]) -> Bools:
        known: Bools = self.ids(words) != UNKNOWN
        return known

    def score(
        self,
        texts: Tokens,
        words: Sequence[str],
        *,
        order: int | None = None,
        begin: bool = True,
        end: bool = True,
    ) -> Floats:
        """The log10 probability of each text, whose token ids index `words`.

        `order` leaves longer n-grams out. `begin` and `end` say whether the text starts and ends a sentence.
        """
        return self.score_ids(
            Tokens(self.ids(words)[texts.ids], texts.starts), order=order, begin=begin, end=end
        )

    def score_ids(
        self, texts: Tokens, *, order: int | None = None, begin: bool = True, end: bool = True
    ) -> Floats:
        """`score`, for token ids that are the model's own."""
        scores, ids = np.zeros(len(texts.starts) - 1), texts.ids
        edges = (BEGIN if begin else -1, END if end else -1)
        steps = 20 * (len(ids) + len(scores))
        run_rows(
            score_rows,
            len(scores),
            steps,
            self.automaton,
            ids,
            texts.starts,
            *edges,
            order or self.order,
            scores,
        )
        return scores

    def is_sound(self) -> bool:
        """Whether arrays that came from a file fit together. Kernels do not check their indices."""
        total, size = sum(self.counts), len(self.words)
        columns = (self.histories, self.last_words, self.log_probabilities, self.backoffs)
        return bool(
            tuple(self.words[: len(MARKERS)]) == MARKERS
            and self.counts[:1] == [size]
            and all(column.shape == (total,) and np.isfinite(column).all() for column in columns)
            and np.array_equal(self.last_words[:size], np.arange(size))
            and ((self.last_words >= 0) & (self.last_words < size)).all()
            and (self.histories[:size] == -1).all()
            and (
                (self.histories[size:] >= 0) & (self.histories[size:] < np.arange(size, total))
            ).all()
        )


def build_automaton(
    histories: Ints, last_words: Ints, log_probabilities: Floats, backoffs: Floats
) -> Automaton:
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
def _link(
    table: Automaton, histories: Ints, last_words: Ints, is_state: Bools, slots: Ints
) -> None:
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
    first: int,
    stop: int,
    table: Automaton,
    ids: Ints,
    starts: Ints,
    begin: int,
    end: int,
    order: int,
    out: Floats,
) -> None:
    """Each text's log10 probability after the word `begin` and with the word `end`; -1 leaves either out."""
    empty = len(table) - 1
    opening = empty if begin < 0 else advance(table, empty, begin)[1]
    for row in range(first, stop):
        state, total = opening, 0.0
        for position in range(starts[row], starts[row + 1] + (end >= 0)):
            while table[state]["length"] >= order:
                state = int(table[state]["shorter"])
            log_probability, state = advance(
                table, state, ids[position] if position < starts[row + 1] else end
            )
            total += log_probability
        out[row] = total
