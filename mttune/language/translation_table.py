"""How well target words go with the source's: IBM Model 1 (Brown et al. 1993), in both directions."""

from dataclasses import dataclass

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Floats, Ints, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows

_ROUNDS = 4
_LEAST_PROBABILITY = 0.01
_MOST_LINKS = 20_000  # in one segment; a longer one says little about any pair of its words
_NULL = 0.002  # the chance that a word comes from nothing in the other side
_DIAGONAL_PULL = 3.0  # as in fast_align (Dyer et al. 2013)
_UNKNOWN_LINK = 1e-4
_MOST_PAIRS_ALIGNED = (
    100_000_000  # in one segment; with more, a word is looked for only near the diagonal
)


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

    def support(
        self, sources: Tokens, outputs: Tokens, size: int, word_starts: Ints, words: Ints
    ) -> Floats:
        """For some words of each segment, (words, 4): how often the source calls for each; how surely it translates a
        source word; the same for one that the output leaves untranslated; and how much of it the output has already.
        """
        found = np.zeros((len(words), 4))
        steps = 300.0 * len(sources.ids)
        arrays = (
            sources.ids,
            sources.starts,
            outputs.ids,
            outputs.starts,
            *self.arrays,
            size,
            word_starts,
            words,
            found,
        )
        run_rows(_support, len(word_starts) - 1, steps, *arrays)
        return found

    def aligned_positions(self, text: Tokens, sources: Tokens, size: int) -> Ints:
        """For each position of `text`, the one of `sources` that it translates. Markers go with markers."""
        found = np.zeros(len(text.ids), np.int64)
        arrays = text.ids, text.starts, sources.ids, sources.starts, *self.arrays
        run_rows(_align, len(text.starts) - 1, 100.0 * len(text.ids), *arrays, size, found)
        return found


def estimate_table(sources: Tokens, targets: Tokens) -> TranslationTable:
    sizes = sources.lengths * targets.lengths
    segments, starts = (
        np.flatnonzero(sizes <= _MOST_LINKS),
        starts_of(sizes * (sizes <= _MOST_LINKS)),
    )
    numbers, words = np.empty(starts[-1], np.int32), np.empty((starts[-1], 2), np.int32)
    order, last_pairs = (
        np.argsort(sources.ids, kind="stable"),
        np.full(targets.ids.max(initial=0) + 1, -1),
    )
    arrays = (
        sources.ids,
        sources.starts,
        targets.ids,
        targets.starts,
        owners_of(sources.starts),
        starts,
    )
    pairs = _number_pairs.for_work(len(numbers))(order, *arrays, last_pairs, numbers, words)
    source_words, target_words = (
        words[:pairs, 0].astype(np.int64),
        words[:pairs, 1].astype(np.int64),
    )
    forward = backward = np.ones(pairs)
    count = _expected_links.for_work(2 * _ROUNDS * len(numbers))
    for _ in range(_ROUNDS):
        counts = np.zeros((2, pairs))
        count(
            segments, starts, sources.lengths, targets.lengths, numbers, forward, backward, counts
        )
        # The added count keeps a word that was seen once from claiming everything beside it.
        forward = counts[0] / (np.bincount(source_words, counts[0]) + 1)[source_words]
        backward = counts[1] / (np.bincount(target_words, counts[1]) + 1)[target_words]
    kept = np.flatnonzero((forward >= _LEAST_PROBABILITY) | (backward >= 5 * _LEAST_PROBABILITY))
    starts = np.searchsorted(source_words[kept], np.arange(int(sources.ids.max(initial=0)) + 2))
    return TranslationTable(starts, target_words[kept], forward[kept], backward[kept])


@Kernel
def _number_pairs(
    order: Ints,
    sources: Ints,
    source_starts: Ints,
    targets: Ints,
    target_starts: Ints,
    owners: Ints,
    starts: Ints,
    last_pairs: Ints,
    numbers: Ints,
    words: Ints,
) -> int:
    """Give each link the number of its pair of `words`. Going by source word needs no sorting of the links."""
    pairs = 0
    for position in order:
        segment, word = owners[position], sources[position]
        row = targets[target_starts[segment] : target_starts[segment + 1]]
        link = starts[segment] + (position - source_starts[segment]) * len(row)
        for j in range(len(row) if starts[segment] < starts[segment + 1] else 0):
            if last_pairs[row[j]] < 0 or words[last_pairs[row[j]], 0] != word:
                words[pairs, 0], words[pairs, 1], last_pairs[row[j]] = word, row[j], pairs
                pairs += 1
            numbers[link + j] = last_pairs[row[j]]
    return pairs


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
                    found[row, 2] = max(
                        found[row, 2], forward[entry] * backward[entry] / (0.05 + by_others)
                    )
        for position in range(output_starts[segment], output_starts[segment + 1]):
            present[outputs[position]] = 0.0
        for row in range(word_starts[segment], word_starts[segment + 1]):
            slot[words[row]] = -1


@Kernel
def _align(
    begin: int,
    end: int,
    ids: Ints,
    starts: Ints,
    sources: Ints,
    source_starts: Ints,
    entry_starts: Ints,
    targets: Ints,
    forward: Floats,
    backward: Floats,
    size: int,
    found: Ints,
) -> None:
    link = np.zeros(size)
    for segment in range(begin, end):
        first = starts[segment]
        stop = starts[segment + 1]
        source_first = source_starts[segment]
        source_stop = source_starts[segment + 1]
        best = np.zeros(stop - first)
        reach = _MOST_PAIRS_ALIGNED // max(source_stop - source_first, 1)
        for source in range(source_first, source_stop):
            diagonal = first + (source - source_first) * (stop - first) // (
                source_stop - source_first
            )
            word = sources[source]
            entries = (
                range(entry_starts[word], entry_starts[word + 1])
                if word + 1 < len(entry_starts)
                else range(0)
            )
            for entry in entries:
                link[targets[entry]] = np.sqrt(forward[entry] * backward[entry])
            for position in range(max(first, diagonal - reach), min(stop, diagonal + reach)):
                token = ids[position]
                if BEGIN <= min(token, word) <= END:
                    score = (
                        1.0
                        if token == word and (word == BEGIN or best[position - first] == 0)
                        else 0.0
                    )
                else:
                    apart = abs(
                        (position - first) / (stop - first)
                        - (source - source_first) / (source_stop - source_first)
                    )
                    score = (_UNKNOWN_LINK + link[token] + (token == word)) * np.exp(
                        -_DIAGONAL_PULL * apart
                    )
                if score > 0 and score >= best[position - first]:
                    best[position - first], found[position] = score, source
            for entry in entries:
                link[targets[entry]] = 0.0
        for position in range(first, stop):
            if best[position - first] == 0:  # an empty source
                found[position] = (source_first + source_stop) // 2
