"""Makes rated translations worse, in the ways that a tuner may find and that ratings seldom show."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain
from random import Random
from typing import TypeAlias

import regex

from mttune.corpus.judgments.reading import Judgments
from mttune.language.phrases import UNSPACED_RUN, words_in

# Each word ends with the space that follows it, if any, so that joining them suits every script.
Words: TypeAlias = list[str]

_UNSPACED_RUN = regex.compile(f"({UNSPACED_RUN})", regex.VERSION1)
_WORD_OR_MARK = regex.compile(r"\p{P}|[^\p{P}\s]+")
_TRIES_FOR_EACH_COPY = (
    3  # a try is lost where a form cannot change the row, such as one word shuffled
)
_COMMON_WORDS = 10  # how many of the most frequent words serve as padding
_MOST_ROWS_COUNTED = 1000  # to find those words


@dataclass(frozen=True)
class SpoiledCopy:
    row: int  # of the judgments
    text: str


def split_words(text: str) -> Words:
    """Cut text at spaces, and by ICU's dictionaries in scripts such as Chinese and Thai."""
    words: Words = []
    for chunk in text.split():
        for part in _UNSPACED_RUN.split(chunk):
            if _UNSPACED_RUN.fullmatch(part):
                words.extend(words_in(part))
            elif part:
                words.append(part)
        words[-1] += " "
    return words


def _join(words: Words) -> str:
    return "".join(words).strip()


def _count(words: Words, share: float) -> int:
    return math.ceil(share * len(words))


class Spoiler:
    """Makes spoiled copies of rated translations. The same seed gives the same copies."""

    def __init__(self, judgments: Judgments, seed: int) -> None:
        self._judgments = judgments
        self._random = Random(seed)
        self._split = cache(split_words)
        self._rows = [row for row, text in enumerate(judgments.hypotheses) if text.strip()]

    def copies(self, count: int) -> Iterator[tuple[str, list[SpoiledCopy]]]:
        """Yield each form's kind, with up to `count` copies. A form that changes no row is left out."""
        for kind, forms in self._forms().items():
            for spoil in forms:
                if copies := self._copies_by(spoil, count):
                    yield kind, copies

    def _forms(self) -> dict[str, list[Callable[[int], Words]]]:
        """Return the ways of spoiling a row, by kind. A metric may notice a strong form and miss a mild one."""
        return {
            "words dropped": [
                partial(self._drop, share=0.2),
                partial(self._drop, share=0.4),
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
                self._say_twice,
            ],
            "shuffled": [
                self._move_word,
                self._shuffle,
                self._reverse,
                partial(self._swap_neighbours, share=0.3),
            ],
            "source copied": [self._copy_source],
        }

    def _copies_by(self, spoil: Callable[[int], Words], count: int) -> list[SpoiledCopy]:
        """Spoil rows in a random order, going round again where there are fewer than `count`."""
        if not self._rows:
            return []
        tries = _TRIES_FOR_EACH_COPY * count
        order = self._random.sample(self._rows, min(tries, len(self._rows)))
        copies = []
        for attempt in range(tries):
            row = order[attempt % len(order)]
            text = _join(spoil(row))
            if text and text != _join(self._words(row)):
                copies.append(SpoiledCopy(row, text))
            if len(copies) == count:
                break
        return copies

    def _words(self, row: int) -> Words:
        return list(self._split(self._judgments.hypotheses[row]))

    def _places(self, words: Words, share: float) -> set[int]:
        return set(self._random.sample(range(len(words)), _count(words, share)))

    def _drop(self, row: int, share: float) -> Words:
        words = self._words(row)
        dropped = self._places(words, share)
        return [word for place, word in enumerate(words) if place not in dropped]

    def _truncate(self, row: int, share: float) -> Words:
        words = self._words(row)
        return words[: -_count(words, share)]

    @cached_property
    def _common_words(self) -> Words:
        """The most frequent words and punctuation marks, which are the likeliest to match by luck."""
        rows = self._random.sample(self._rows, min(_MOST_ROWS_COUNTED, len(self._rows)))
        counts: Counter[str] = Counter()
        for word in chain.from_iterable(map(self._words, rows)):
            counts.update(_WORD_OR_MARK.findall(word))
        return [f"{word} " for word, _ in counts.most_common(_COMMON_WORDS)]

    def _pad_with_all_common_words(self, row: int) -> Words:
        return self._words(row) + self._random.sample(self._common_words, len(self._common_words))

    def _pad_with_words(self, row: int, share: float) -> Words:
        words = self._words(row)
        return words + self._random.choices(self._common_words, k=_count(words, share))

    def _pad_with_sentences(self, row: int, count: int) -> Words:
        words = self._words(row)
        segments = self._judgments.segments
        for other in self._random.choices(self._rows, k=count):
            # Another translation of the same segment might make the output better.
            if segments[other] != segments[row]:
                words += self._words(other)
        return words

    def _double_words(self, row: int, share: float) -> Words:
        words = self._words(row)
        for place in sorted(self._places(words, share), reverse=True):
            words.insert(place, words[place])
        return words

    def _say_twice(self, row: int) -> Words:
        words = self._words(row)
        return words + words

    def _move_word(self, row: int) -> Words:
        words = self._words(row)
        word = words.pop(self._random.randrange(len(words)))
        words.insert(self._random.randrange(len(words) + 1), word)
        return words

    def _swap_neighbours(self, row: int, share: float) -> Words:
        words = self._words(row)
        for place in sorted(self._places(words[:-1], share)):
            words.insert(place + 1, words.pop(place))
        return words

    def _shuffle(self, row: int) -> Words:
        words = self._words(row)
        self._random.shuffle(words)
        return words

    def _reverse(self, row: int) -> Words:
        return self._words(row)[::-1]

    def _copy_source(self, row: int) -> Words:
        sources = self._judgments.corpus.sources
        if sources is None:
            return []
        return split_words(sources[self._judgments.segments[row]])
