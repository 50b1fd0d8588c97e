"""A back-off n-gram language model, stored in flat arrays, and the kernels that score text with it.

For scoring, the model is compiled into an automaton: one hash table with a slot for each n-gram.
A state is the longest suffix of the text so far that can affect a later probability, and is
identified by that n-gram's slot. Two texts in the same state give every continuation the same
probability, so a decoder can recombine them. The last slot stands for the empty history.

An n-gram's history is all its words but the last. `Tokens` holds texts end to end: text `i` is
`ids[starts[i]:starts[i + 1]]`. Logarithms are to base 10, as in ARPA files.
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

# The special tokens, which have the first three ids in every model.
MARKERS = ("<unk>", "<s>", "</s>")
UNKNOWN, BEGIN, END = range(len(MARKERS))

LOG_ZERO = -99.0  # how ARPA files write the logarithm of 0
MAX_ORDER = 10

# An array of `_SLOT`. Its length is a power of two, plus one for the empty history.
Automaton: TypeAlias = NDArray[Any]

_SLOT = np.dtype(
    [
        ("key", np.int64),  # packs the history's slot and the last word; 0 if the slot is free
        ("log_probability", np.float32),
        ("backoff", np.float32),  # the log back-off weight of this n-gram as a history
        ("suffix", np.int32),  # the slot of its longest proper suffix that is in the model
        ("next_state", np.int32),  # the state after reading this n-gram
        ("length", np.int32),  # in words
    ],
    align=True,
)

# Rough counts of inner-loop steps, from which a kernel decides whether it is worth compiling.
_STEPS_PER_SCORED_WORD = 20
_STEPS_PER_INSERTED_NGRAM = 10


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """A back-off n-gram model.

    The four arrays have a row for each n-gram, shortest first. Row `i` is the unigram of word `i`.
    """

    words: list[str]  # the vocabulary, by id
    counts: list[int]  # the number of n-grams of each order, from 1 up
    histories: Ints  # the row of the n-gram without its last word; -1 for a unigram
    last_words: Ints
    log_probabilities: Floats  # of the last word, given the history
    backoffs: Floats  # log back-off weights

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self.counts)

    @cached_property
    def automaton(self) -> Automaton:
        """The model as a hash table for `advance`, built on first use."""
        ngram_count = len(self.histories)
        # The table is at most two thirds full.
        capacity = 1 << (ngram_count + ngram_count // 2).bit_length()
        table = np.zeros(capacity + 1, _SLOT)
        empty_history = capacity
        table["next_state"][empty_history] = empty_history

        # An n-gram affects later words only if it has a back-off weight or is another's history.
        is_state = self.backoffs != 0
        is_state[self.histories[self.histories >= 0]] = True

        slots = np.empty(ngram_count, np.int64)
        insert_ngrams = _insert_ngrams.for_work(_STEPS_PER_INSERTED_NGRAM * ngram_count)
        insert_ngrams(table, self.histories, self.last_words, is_state, slots)
        table["log_probability"][slots] = self.log_probabilities
        table["backoff"][slots] = self.backoffs
        return table

    @cached_property
    def _id_of_word(self) -> dict[str, int]:
        return {word: word_id for word_id, word in enumerate(self.words)}

    def ids(self, words: Sequence[str]) -> Ints:
        """Return each word's id in this model, or `UNKNOWN`."""
        return np.array([self._id_of_word.get(word, UNKNOWN) for word in words], np.int64)

    def knows(self, words: Sequence[str]) -> Bools:
        """Return whether each word is in the model's vocabulary."""
        is_known: Bools = self.ids(words) != UNKNOWN
        return is_known

    def score(
        self,
        texts: Tokens,
        words: Sequence[str],
        *,
        order: int | None = None,
        begin: bool = True,
        end: bool = True,
    ) -> Floats:
        """Return the log10 probability of each text. Its token ids are indices into `words`.

        order: use no n-gram longer than this; by default, all are used.
        begin: condition the first word on <s>.
        end: include the probability of </s> after the last word.
        """
        renumbered = Tokens(self.ids(words)[texts.ids], texts.starts)
        return self.score_ids(renumbered, order=order, begin=begin, end=end)

    def score_ids(
        self, texts: Tokens, *, order: int | None = None, begin: bool = True, end: bool = True
    ) -> Floats:
        """Like `score`, but for texts whose token ids are already the model's own."""
        text_count = len(texts.starts) - 1
        scores = np.zeros(text_count)
        steps = _STEPS_PER_SCORED_WORD * (len(texts.ids) + text_count)
        # This calls `_score_texts` on ranges of the texts, with the arguments that follow `steps`.
        run_rows(
            _score_texts,
            text_count,
            steps,
            self.automaton,
            texts.ids,
            texts.starts,
            BEGIN if begin else -1,
            END if end else -1,
            order or self.order,
            scores,
        )
        return scores

    def is_consistent(self) -> bool:
        """Return whether the arrays are consistent with each other.

        Call this on a model that was loaded from a file, since kernels do not check their indices.
        """
        ngram_count = sum(self.counts)
        word_count = len(self.words)
        if tuple(self.words[: len(MARKERS)]) != MARKERS or self.counts[:1] != [word_count]:
            return False
        for column in (self.histories, self.last_words, self.log_probabilities, self.backoffs):
            if column.shape != (ngram_count,) or not np.isfinite(column).all():
                return False

        # The unigrams come first, in order of word id.
        if not np.array_equal(self.last_words[:word_count], np.arange(word_count)):
            return False
        if (self.histories[:word_count] != -1).any():
            return False
        # Every n-gram ends in a known word, and comes after its history.
        if ((self.last_words < 0) | (self.last_words >= word_count)).any():
            return False
        histories = self.histories[word_count:]
        return bool(((histories >= 0) & (histories < np.arange(word_count, ngram_count))).all())


@Kernel
def _find_slot(table: Automaton, history: int, word: int) -> int:
    """Return the slot that holds an n-gram, or else the free slot for it, by linear probing.

    The n-gram is given by its history's slot and its last word.
    """
    mask = len(table) - 2  # the power of two, less 1; the last slot is never probed
    key = ((history + 1) << 31) + word  # the 1 keeps a key from being 0, which marks a free slot
    # A multiplicative hash of the two numbers.
    slot = (((history * 2_654_435_761) ^ (word * 2_246_822_507)) >> 9) & mask
    while table[slot]["key"] != key and table[slot]["key"] != 0:
        slot = (slot + 1) & mask
    return slot


@Kernel
def _insert_ngrams(
    table: Automaton, histories: Ints, last_words: Ints, is_state: Bools, slots: Ints
) -> None:
    """Insert the n-grams into `table` with their links, and write each one's slot to `slots`.

    N-grams come shortest first, so the history and suffixes of each are in the table already.
    The probabilities and back-off weights are left for the caller to fill in. `is_state` marks the
    n-grams that can affect a later probability. The links are `suffix` and `next_state`.
    """
    empty_history = len(table) - 1
    for ngram in range(len(histories)):
        history = empty_history if histories[ngram] < 0 else slots[histories[ngram]]
        word = last_words[ngram]

        # Find the longest proper suffix: shorten the history until the word can follow it.
        suffix = empty_history
        context = history
        while context != empty_history and suffix == empty_history:
            context = int(table[context]["suffix"])
            candidate = _find_slot(table, context, word)
            if table[candidate]["key"] != 0:
                suffix = candidate

        slots[ngram] = _find_slot(table, history, word)
        entry = table[slots[ngram]]
        entry["key"] = ((history + 1) << 31) + word
        entry["suffix"] = suffix
        entry["next_state"] = slots[ngram] if is_state[ngram] else table[suffix]["next_state"]
        entry["length"] = table[history]["length"] + 1


@Kernel
def advance(table: Automaton, state: int, word: int) -> tuple[float, int]:
    """Return the log10 probability of a word in a state, and the state after that word.

    It backs off to ever shorter histories, adding their back-off weights, until it finds an n-gram.
    The word must be in the model's vocabulary, or that never ends.
    """
    backoff = 0.0
    while True:
        entry = table[_find_slot(table, state, word)]
        if entry["key"] != 0:
            return backoff + float(entry["log_probability"]), int(entry["next_state"])
        backoff += float(table[state]["backoff"])
        state = int(table[state]["suffix"])


@Kernel
def _score_texts(
    first_text: int,
    stop_text: int,
    table: Automaton,
    ids: Ints,
    starts: Ints,
    begin_word: int,
    end_word: int,
    order: int,
    scores: Floats,
) -> None:
    """Write to `scores` the log10 probability of each text from `first_text` to `stop_text`.

    Text `i` is `ids[starts[i]:starts[i + 1]]`. It is conditioned on `begin_word` and followed by
    `end_word`; -1 leaves either out. No n-gram longer than `order` is used.
    """
    empty_history = len(table) - 1
    initial_state = empty_history
    if begin_word >= 0:
        _, initial_state = advance(table, empty_history, begin_word)
    for text in range(first_text, stop_text):
        state = initial_state
        total = 0.0
        text_stop = starts[text + 1]
        scored_stop = text_stop + 1 if end_word >= 0 else text_stop
        for position in range(starts[text], scored_stop):
            while table[state]["length"] >= order:  # keep at most `order - 1` words of history
                state = int(table[state]["suffix"])
            word = ids[position] if position < text_stop else end_word
            log_probability, state = advance(table, state, word)
            total += log_probability
        scores[text] = total
