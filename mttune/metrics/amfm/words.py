"""Tokenised text, and how much of it a model knows."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.support.arrays import Bools, Floats
from mttune.support.messages import notice

_LOW_COVERAGE = 0.5
_ENOUGH_WORDS = 8  # fewer may all be names


class Words(NamedTuple):
    tokens: Tokens
    vocabulary: list[str]

    @classmethod
    def cut(cls, texts: Sequence[str], tokenizer: str, lowercase: bool) -> Self:
        vocabulary = Vocabulary()
        return cls(vocabulary.encode(texts, tokenizer, lowercase), vocabulary.words)

    def coverage(self, known: Bools) -> Floats:
        """Each text's known words, and all its words. Numbers and punctuation say nothing of a language."""
        is_word = np.array([any(map(str.isalpha, word)) for word in self.vocabulary], bool)
        running = np.zeros((len(self.tokens.ids) + 1, 2))
        np.cumsum(np.column_stack([known & is_word, is_word])[self.tokens.ids], axis=0, out=running[1:])
        return np.diff(running[self.tokens.starts], axis=0)


def notice_if_foreign(coverage: Floats, model: object, what: str) -> None:
    known, words = coverage.sum(axis=0)
    if words >= _ENOUGH_WORDS and known < _LOW_COVERAGE * words:
        notice(
            f"amfm: the vocabulary coverage of the {what} is under {_LOW_COVERAGE:.0%};"
            f" {model} may be for another language, or trained on too little text"
        )
