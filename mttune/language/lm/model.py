"""A back-off n-gram model in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.language.lm.automaton import Automaton, build_automaton, score_rows
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.jit import run_rows

# Every model numbers these three words first.
MARKERS = ("<unk>", "<s>", "</s>")
UNKNOWN, BEGIN, END = range(len(MARKERS))

LOG_ZERO = -99.0  # ARPA's way to write a probability of 0
MAX_ORDER = 10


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
        return build_automaton(self.histories, self.last_words, self.log_probabilities, self.backoffs)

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
        self, texts: Tokens, words: Sequence[str], *, order: int | None = None, begin: bool = True, end: bool = True
    ) -> Floats:
        """The log10 probability of each text, whose token ids index `words`.

        `order` leaves longer n-grams out. `begin` and `end` say whether the text starts and ends a sentence.
        """
        return self.score_ids(Tokens(self.ids(words)[texts.ids], texts.starts), order=order, begin=begin, end=end)

    def score_ids(self, texts: Tokens, *, order: int | None = None, begin: bool = True, end: bool = True) -> Floats:
        """`score`, for token ids that are the model's own."""
        scores, ids = np.zeros(len(texts.starts) - 1), texts.ids
        edges = (BEGIN if begin else -1, END if end else -1)
        steps = 20 * (len(ids) + len(scores))
        run_rows(score_rows, len(scores), steps, self.automaton, ids, texts.starts, *edges, order or self.order, scores)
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
            and ((self.histories[size:] >= 0) & (self.histories[size:] < np.arange(size, total))).all()
        )
