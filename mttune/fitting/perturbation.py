"""Makes worse copies of rated translations, by dropping, padding, repeating or shuffling words.

A tuner may find such faults, and ratings seldom include them. So a fit checks that its metric still
scores these perturbed copies below the originals. A row is one rated translation: its text is
`judgments.hypotheses[row]`, and it translates the segment `judgments.segments[row]`.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from random import Random
from typing import TypeAlias

import regex

from mttune.corpus.judgments.reading import Judgments
from mttune.language.phrases import UNSPACED_RUN, split_unspaced_run

# Each word ends with the space that follows it, if any, so that joining them suits every script.
Words: TypeAlias = list[str]
# Takes the number of a row, and returns the words of a perturbed copy of its translation.
Perturbation: TypeAlias = Callable[[int], Words]

_UNSPACED_RUN = regex.compile(f"({UNSPACED_RUN})", regex.VERSION1)  # of a script without spaces
_WORD_OR_PUNCTUATION = regex.compile(r"\p{P}|[^\p{P}\s]+")
_TRIES_PER_COPY = 3  # a try fails if it changes nothing, as when a single word is shuffled
_COMMON_WORD_COUNT = 10  # how many of the most frequent words serve as padding
_MAX_ROWS_COUNTED = 1000  # to find those words


@dataclass(frozen=True)
class PerturbedCopy:
    """A translation that was made worse."""

    row: int  # the row of the judgments that it was made from
    text: str


def split_words(text: str) -> Words:
    """Split text at spaces, and by ICU's dictionaries in scripts such as Chinese and Thai."""
    words: Words = []
    for chunk in text.split():
        for part in _UNSPACED_RUN.split(chunk):
            if _UNSPACED_RUN.fullmatch(part):
                words.extend(split_unspaced_run(part))
            elif part:
                words.append(part)
        words[-1] += " "
    return words


def _join(words: Words) -> str:
    return "".join(words).strip()


def _count_for_share(words: Words, share: float) -> int:
    """Return how many words make up `share` of them, rounded up."""
    return math.ceil(share * len(words))


class Perturber:
    """Makes perturbed copies of rated translations. The same seed gives the same copies."""

    def __init__(self, judgments: Judgments, seed: int) -> None:
        self._judgments = judgments
        self._random = Random(seed)
        self._cached_split = cache(split_words)
        self._nonblank_rows = [row for row, text in enumerate(judgments.hypotheses) if text.strip()]

    def copies(self, count: int) -> Iterator[tuple[str, list[PerturbedCopy]]]:
        """Yield, for each perturbation, its kind and up to `count` copies.

        Several perturbations share a kind. A perturbation that changes no row is left out.
        """
        for kind, perturbations in self._perturbations_by_kind().items():
            for perturb in perturbations:
                copies = self._make_copies(perturb, count)
                if copies:
                    yield kind, copies

    def _perturbations_by_kind(self) -> dict[str, list[Perturbation]]:
        """Return mild and strong perturbations of each kind, since a metric may miss the mild."""
        return {
            "words dropped": [
                partial(self._drop_words, share=0.2),
                partial(self._drop_words, share=0.4),
                partial(self._truncate, share=0.25),
                partial(self._truncate, share=0.5),
            ],
            "padded": [
                partial(self._pad_with_words, share=0.25),
                self._pad_with_all_common_words,
                partial(self._pad_with_sentences, count=1),
                partial(self._pad_with_sentences, count=2),
            ],
            "repeated": [
                partial(self._double_words, share=0.25),
                partial(self._double_words, share=1.0),
                self._repeat_translation,
            ],
            "shuffled": [
                self._move_word,
                self._shuffle,
                self._reverse,
                partial(self._swap_neighbours, share=0.3),
            ],
            "source copied": [self._copy_source],
        }

    def _make_copies(self, perturb: Perturbation, count: int) -> list[PerturbedCopy]:
        """Return up to `count` perturbed copies of rows, which are taken in a random order.

        If there are too few rows, each is used more than once. A copy that is empty, or equals its
        original, is discarded.
        """
        if not self._nonblank_rows:
            return []
        tries = _TRIES_PER_COPY * count
        rows = self._random.sample(self._nonblank_rows, min(tries, len(self._nonblank_rows)))
        copies = []
        for attempt in range(tries):
            row = rows[attempt % len(rows)]
            text = _join(perturb(row))
            if text and text != _join(self._words(row)):
                copies.append(PerturbedCopy(row, text))
            if len(copies) == count:
                break
        return copies

    def _words(self, row: int) -> Words:
        """Return the words of a row's translation, as a new list that may be changed."""
        return list(self._cached_split(self._judgments.hypotheses[row]))

    def _random_positions(self, words: Words, share: float) -> set[int]:
        """Return the positions of a random share of the words."""
        return set(self._random.sample(range(len(words)), _count_for_share(words, share)))

    def _drop_words(self, row: int, share: float) -> Words:
        """Return the translation without a random share of its words."""
        words = self._words(row)
        dropped = self._random_positions(words, share)
        return [word for position, word in enumerate(words) if position not in dropped]

    def _truncate(self, row: int, share: float) -> Words:
        """Return the translation without the last share of its words."""
        words = self._words(row)
        return words[: -_count_for_share(words, share)]

    @cached_property
    def _common_words(self) -> Words:
        """The most frequent words and punctuation, which are the likeliest to match by luck."""
        sample_size = min(_MAX_ROWS_COUNTED, len(self._nonblank_rows))
        counts: Counter[str] = Counter()
        for row in self._random.sample(self._nonblank_rows, sample_size):
            for word in self._words(row):
                counts.update(_WORD_OR_PUNCTUATION.findall(word))
        return [f"{word} " for word, _ in counts.most_common(_COMMON_WORD_COUNT)]

    def _pad_with_all_common_words(self, row: int) -> Words:
        """Return the translation followed by each of the common words, in a random order."""
        return self._words(row) + self._random.sample(self._common_words, len(self._common_words))

    def _pad_with_words(self, row: int, share: float) -> Words:
        """Return the translation followed by random common words, `share` times its length."""
        words = self._words(row)
        return words + self._random.choices(self._common_words, k=_count_for_share(words, share))

    def _pad_with_sentences(self, row: int, count: int) -> Words:
        """Return the translation followed by up to `count` translations of other segments."""
        words = self._words(row)
        segments = self._judgments.segments
        for other_row in self._random.choices(self._nonblank_rows, k=count):
            # Another translation of the same segment might make the output better.
            if segments[other_row] != segments[row]:
                words += self._words(other_row)
        return words

    def _double_words(self, row: int, share: float) -> Words:
        """Return the translation with a random share of its words each written twice."""
        words = self._words(row)
        for position in sorted(self._random_positions(words, share), reverse=True):
            words.insert(position, words[position])
        return words

    def _repeat_translation(self, row: int) -> Words:
        words = self._words(row)
        return words + words

    def _move_word(self, row: int) -> Words:
        """Return the translation with one random word moved to a random position."""
        words = self._words(row)
        word = words.pop(self._random.randrange(len(words)))
        words.insert(self._random.randrange(len(words) + 1), word)
        return words

    def _swap_neighbours(self, row: int, share: float) -> Words:
        """Return the translation with a random share of its words each swapped with the next."""
        words = self._words(row)
        for position in sorted(self._random_positions(words[:-1], share)):
            words.insert(position + 1, words.pop(position))
        return words

    def _shuffle(self, row: int) -> Words:
        words = self._words(row)
        self._random.shuffle(words)
        return words

    def _reverse(self, row: int) -> Words:
        return self._words(row)[::-1]

    def _copy_source(self, row: int) -> Words:
        """Return the row's source in place of its translation, or nothing without sources."""
        sources = self._judgments.corpus.sources
        if sources is None:
            return []
        return split_words(sources[self._judgments.segments[row]])
