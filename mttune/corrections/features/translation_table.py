"""How well target words go with the source's: IBM Model 1 (Brown et al. 1993), in both directions."""

from dataclasses import dataclass

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.support.arrays import Floats, Ints, starts_of
from mttune.support.jit import Kernel, run_rows

_ROUNDS = 4
_LEAST_PROBABILITY = 0.01
_MOST_LINKS = 20_000  # in one segment; a longer one says little about any pair of its words
_NULL = 0.002  # the chance that a word comes from nothing in the other side


@dataclass(frozen=True, eq=False)
class TranslationTable:
    """For each source word, the target words that it may become, with the chance each way."""

    starts: Ints
    targets: Ints
    forward: Floats  # of the target word, given the source word
    backward: Floats

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.starts, self.targets, self.forward, self.backward

    def support(self, sources: Tokens, outputs: Tokens, size: int, word_starts: Ints, words: Ints) -> Floats:
        """For some words of each segment, (words, 4): how often the source calls for each; how surely it translates a
        source word; the same for one that the output leaves untranslated; and how much of it the output has already.
        """
        found = np.zeros((len(words), 4))
        steps = 300.0 * len(sources.ids)
        arrays = sources.ids, sources.starts, outputs.ids, outputs.starts, *self.arrays, size, word_starts, words, found
        run_rows(_support, len(word_starts) - 1, steps, *arrays)
        return found


class Links:
    """Every pairing of a source word and a target word within a segment, numbered once for all the folds."""

    def __init__(self, sources: Tokens, targets: Tokens) -> None:
        self._lengths = sources.lengths, targets.lengths
        self._usable = sources.lengths * targets.lengths <= _MOST_LINKS
        self._starts = starts_of(sources.lengths * targets.lengths * self._usable)
        self._words = int(sources.ids.max(initial=0)) + 1
        keys: Ints = np.empty(self._starts[-1], np.int64)
        run_rows(
            _pair_keys,
            len(self._usable),
            len(keys),
            sources.ids,
            sources.starts,
            targets.ids,
            targets.starts,
            self._starts,
            keys,
        )
        pairs, numbers = np.unique(keys, return_inverse=True)
        self._numbers, self._sources, self._targets = numbers.astype(np.int32), pairs >> 32, pairs & 0xFFFFFFFF

    def table(self, segments: Ints) -> TranslationTable:
        """Learned from these segments alone."""
        forward = backward = np.ones(len(self._sources))
        count = _expected_links.for_work(2 * _ROUNDS * len(self._numbers))
        for _ in range(_ROUNDS):
            counts = np.zeros((2, len(forward)))
            count(
                segments[self._usable[segments]], self._starts, *self._lengths, self._numbers, forward, backward, counts
            )
            # The added count keeps a word that was seen once from claiming everything beside it.
            forward = counts[0] / (np.bincount(self._sources, counts[0]) + 1)[self._sources]
            backward = counts[1] / (np.bincount(self._targets, counts[1]) + 1)[self._targets]
        kept = np.flatnonzero((forward >= _LEAST_PROBABILITY) | (backward >= 5 * _LEAST_PROBABILITY))
        starts = np.searchsorted(self._sources[kept], np.arange(self._words + 1))
        return TranslationTable(starts, self._targets[kept], forward[kept], backward[kept])


@Kernel
def _pair_keys(
    begin: int,
    end: int,
    sources: Ints,
    source_starts: Ints,
    targets: Ints,
    target_starts: Ints,
    starts: Ints,
    keys: Ints,
) -> None:
    for segment in range(begin, end):
        link = starts[segment]
        if link < starts[segment + 1]:
            for i in range(source_starts[segment], source_starts[segment + 1]):
                for j in range(target_starts[segment], target_starts[segment + 1]):
                    keys[link] = (int(sources[i]) << 32) | int(targets[j])
                    link += 1


@Kernel
def _expected_links(
    segments: Ints,
    starts: Ints,
    source_lengths: Ints,
    target_lengths: Ints,
    numbers: Ints,
    forward: Floats,
    backward: Floats,
    counts: Floats,
) -> None:
    for segment in segments:
        n, m, first = source_lengths[segment], target_lengths[segment], starts[segment]
        of_target, of_source = np.full(m, _NULL), np.full(n, _NULL)
        for i in range(n):
            for j in range(m):
                of_target[j] += forward[numbers[first + i * m + j]]
                of_source[i] += backward[numbers[first + i * m + j]]
        for i in range(n):
            for j in range(m):
                pair = numbers[first + i * m + j]
                counts[0, pair] += forward[pair] / of_target[j]
                counts[1, pair] += backward[pair] / of_source[i]


@Kernel
def _support(
    begin: int,
    end: int,
    sources: Ints,
    source_starts: Ints,
    outputs: Ints,
    output_starts: Ints,
    starts: Ints,
    targets: Ints,
    forward: Floats,
    backward: Floats,
    size: int,
    word_starts: Ints,
    words: Ints,
    found: Floats,
) -> None:
    present, slot = np.zeros(size), np.full(size, -1)
    for segment in range(begin, end):
        for position in range(output_starts[segment], output_starts[segment + 1]):
            present[outputs[position]] += 1
        for row in range(word_starts[segment], word_starts[segment + 1]):
            slot[words[row]] = row
            found[row, 3] = present[words[row]]
        for position in range(source_starts[segment], source_starts[segment + 1]):
            source = sources[position]
            if source + 1 >= len(starts):
                continue
            covered = 0.0
            for entry in range(starts[source], starts[source + 1]):
                covered += present[targets[entry]] * backward[entry]
            for entry in range(starts[source], starts[source + 1]):
                row = slot[targets[entry]]
                if row >= 0:
                    by_others = covered - present[targets[entry]] * backward[entry]
                    found[row, 0] += forward[entry]
                    found[row, 1] = max(found[row, 1], backward[entry])
                    found[row, 2] = max(found[row, 2], forward[entry] * backward[entry] / (0.05 + by_others))
        for position in range(output_starts[segment], output_starts[segment + 1]):
            present[outputs[position]] = 0.0
        for row in range(word_starts[segment], word_starts[segment + 1]):
            slot[words[row]] = -1
