"""Lexical translation probabilities from IBM Model 1 (Brown et al. 1993), in both directions.

The correction model, which learns from post-edits how to amend MT output, uses them to judge
whether the source calls for a word, and to align words.
Source and target words share one numbering, in which `BEGIN` and `END` mark a segment's edges.

In this file, "forward" is p(target word | source word) and "backward" is the reverse. A "link" is
one source token together with one target token of the same segment, and a "pair" is a distinct
source word and target word. Texts come as `ids` and `starts`: segment `i` is
`ids[starts[i]:starts[i + 1]]`.

`run_rows(kernel, count, steps, *args)` calls `kernel(first, stop, *args)` on ranges that cover
`count` segments, perhaps in threads. There and in `for_work`, `steps` is an estimate of the work,
which decides whether the kernel is compiled. `vocabulary_size` must exceed every word's id.
"""

from dataclasses import dataclass

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Floats, Ints, element_rows, starts_of
from mttune.support.jit import Kernel, run_rows

# Training
_EM_ITERATIONS = 4
_MAX_LINKS = 20_000  # a segment with more is skipped, since it says little about any one pair
_NULL_PROBABILITY = 0.002  # of a word, given the NULL word of the other side; fixed, not learned
# A pair is kept in the table if it reaches either of these probabilities.
_MIN_FORWARD = 0.01
_MIN_BACKWARD = 0.05

# Added to a source word's coverage before dividing by it.
_COVERAGE_SMOOTHING = 0.05

# Alignment
_DIAGONAL_TENSION = 3.0  # how much links near the diagonal are preferred, as in Dyer et al. (2013)
_MIN_LINK_STRENGTH = 1e-4  # lets a word that is in no pair be aligned by its position alone
# In a segment with more links than this, only those in a band around the diagonal are tried.
_MAX_LINKS_TRIED = 100_000_000

# Rough counts of inner-loop steps, from which a kernel decides whether it is worth compiling.
_SUPPORT_STEPS_PER_TOKEN = 300.0
_ALIGN_STEPS_PER_TOKEN = 100.0


@dataclass(frozen=True, eq=False)
class TranslationTable:
    """A sparse table of word pairs. Source word `s` has the entries `starts[s]:starts[s + 1]`."""

    starts: Ints
    targets: Ints  # each entry's target word
    forward: Floats  # p(target word | source word)
    backward: Floats  # p(source word | target word)

    def support(
        self, sources: Tokens, outputs: Tokens, vocabulary_size: int, word_starts: Ints, words: Ints
    ) -> Floats:
        """Return four measures of how far each segment's source calls for some target words.

        Segment `i` has an MT output in `outputs`, and is asked about the distinct words
        `words[word_starts[i]:word_starts[i + 1]]`. The result has a row for each word, and columns:

        0. The word's expected count: its forward probabilities, summed over the source's tokens.
        1. The highest backward probability of any source word, given this word.
        2. The highest product of both probabilities, divided by how well the output's other words
           cover that source word. It is high if the word translates something that was left out.
        3. How many times the word is in the output already.
        """
        measures = np.zeros((len(words), 4))
        run_rows(
            _measure_support,
            len(word_starts) - 1,
            _SUPPORT_STEPS_PER_TOKEN * len(sources.ids),
            sources.ids,
            sources.starts,
            outputs.ids,
            outputs.starts,
            self.starts,
            self.targets,
            self.forward,
            self.backward,
            vocabulary_size,
            word_starts,
            words,
            measures,
        )
        return measures

    def aligned_positions(self, text: Tokens, sources: Tokens, vocabulary_size: int) -> Ints:
        """Align each token of `text` to a source token, and return those indices in `sources.ids`.

        `BEGIN` and `END` markers are aligned to the same markers in the source.
        """
        alignment = np.zeros(len(text.ids), np.int64)
        run_rows(
            _align,
            len(text.starts) - 1,
            _ALIGN_STEPS_PER_TOKEN * len(text.ids),
            text.ids,
            text.starts,
            sources.ids,
            sources.starts,
            self.starts,
            self.targets,
            self.forward,
            self.backward,
            vocabulary_size,
            alignment,
        )
        return alignment


def estimate_table(sources: Tokens, targets: Tokens) -> TranslationTable:
    """Train IBM Model 1 in both directions by EM, and return the table of the likelier pairs.

    Segment `i` of `targets` translates segment `i` of `sources`.
    """
    link_counts = sources.lengths * targets.lengths
    is_used = link_counts <= _MAX_LINKS
    used_segments = np.flatnonzero(is_used)
    link_starts = starts_of(np.where(is_used, link_counts, 0))
    pair_of_link, source_words, target_words = _find_pairs(sources, targets, link_starts)
    pair_count = len(source_words)

    forward = backward = np.ones(pair_count)
    add_expected_counts = _add_expected_counts.for_work(2 * _EM_ITERATIONS * len(pair_of_link))
    for _ in range(_EM_ITERATIONS):
        # The E-step.
        forward_counts = np.zeros(pair_count)
        backward_counts = np.zeros(pair_count)
        add_expected_counts(
            used_segments,
            link_starts,
            sources.lengths,
            targets.lengths,
            pair_of_link,
            forward,
            backward,
            forward_counts,
            backward_counts,
        )
        # The M-step. Adding 1 keeps a rare word from getting high probabilities for every word
        # that happens to occur with it.
        forward = forward_counts / (np.bincount(source_words, forward_counts) + 1)[source_words]
        backward = backward_counts / (np.bincount(target_words, backward_counts) + 1)[target_words]

    kept = np.flatnonzero((forward >= _MIN_FORWARD) | (backward >= _MIN_BACKWARD))
    source_vocabulary_size = int(sources.ids.max(initial=0)) + 1
    starts = np.searchsorted(source_words[kept], np.arange(source_vocabulary_size + 1))
    return TranslationTable(starts, target_words[kept], forward[kept], backward[kept])


def _find_pairs(sources: Tokens, targets: Tokens, link_starts: Ints) -> tuple[Ints, Ints, Ints]:
    """Number the distinct word pairs, in order of source word.

    Return the pair of each link, the source word of each pair, and the target word of each pair.
    `link_starts` has the index of each segment's first link.
    """
    link_count = int(link_starts[-1])
    pair_of_link = np.empty(link_count, np.int32)
    pair_words = np.empty((link_count, 2), np.int32)
    positions_by_word = np.argsort(sources.ids, kind="stable")
    latest_pair_of_target = np.full(targets.ids.max(initial=0) + 1, -1)
    pair_count = _number_pairs.for_work(link_count)(
        positions_by_word,
        sources.ids,
        sources.starts,
        targets.ids,
        targets.starts,
        element_rows(sources.starts),
        link_starts,
        latest_pair_of_target,
        pair_of_link,
        pair_words,
    )
    source_words = pair_words[:pair_count, 0].astype(np.int64)
    target_words = pair_words[:pair_count, 1].astype(np.int64)
    return pair_of_link, source_words, target_words


@Kernel
def _number_pairs(
    positions_by_word: Ints,
    source_ids: Ints,
    source_starts: Ints,
    target_ids: Ints,
    target_starts: Ints,
    segment_of_position: Ints,
    link_starts: Ints,
    latest_pair_of_target: Ints,
    pair_of_link: Ints,
    pair_words: Ints,
) -> int:
    """Fill `pair_of_link` and `pair_words` (source, target), and return the number of pairs.

    In a segment with `m` target tokens, source token `i` and target token `j` are the link
    `link_starts[segment] + i * m + j`. Source tokens are visited sorted by word. So a pair is new
    unless it is its target word's latest, and the links need no sorting or hashing.

    A position is an index in `source_ids`, and `positions_by_word` has them in that sorted order.
    `latest_pair_of_target` is working space, by target word, and must start as -1.
    """
    pair_count = 0
    for position in positions_by_word:
        segment = segment_of_position[position]
        if link_starts[segment] == link_starts[segment + 1]:  # it was skipped, or has no target
            continue
        source_word = source_ids[position]
        target = target_ids[target_starts[segment] : target_starts[segment + 1]]
        i = position - source_starts[segment]
        first_link = link_starts[segment] + i * len(target)
        for j in range(len(target)):
            target_word = target[j]
            pair = latest_pair_of_target[target_word]
            if pair < 0 or pair_words[pair, 0] != source_word:
                pair = pair_count
                pair_count += 1
                pair_words[pair, 0] = source_word
                pair_words[pair, 1] = target_word
                latest_pair_of_target[target_word] = pair
            pair_of_link[first_link + j] = pair
    return pair_count


@Kernel
def _add_expected_counts(
    segments: Ints,
    link_starts: Ints,
    source_lengths: Ints,
    target_lengths: Ints,
    pair_of_link: Ints,
    forward: Floats,
    backward: Floats,
    forward_counts: Floats,
    backward_counts: Floats,
) -> None:
    """Run Model 1's E-step: add each link's posterior to its pair's count, in each direction.

    `segments` are the indices of those to train on, and links are numbered as in `_number_pairs`.
    The last four arrays have an entry for each pair.
    """
    for segment in segments:
        source_length = source_lengths[segment]
        target_length = target_lengths[segment]
        first_link = link_starts[segment]

        # Each token's probability, summed over all that could generate it, including NULL.
        target_totals = np.full(target_length, _NULL_PROBABILITY)
        source_totals = np.full(source_length, _NULL_PROBABILITY)
        for i in range(source_length):
            for j in range(target_length):
                pair = pair_of_link[first_link + i * target_length + j]
                target_totals[j] += forward[pair]
                source_totals[i] += backward[pair]

        for i in range(source_length):
            for j in range(target_length):
                pair = pair_of_link[first_link + i * target_length + j]
                forward_counts[pair] += forward[pair] / target_totals[j]
                backward_counts[pair] += backward[pair] / source_totals[i]


@Kernel
def _measure_support(
    first_segment: int,
    stop_segment: int,
    source_ids: Ints,
    source_starts: Ints,
    output_ids: Ints,
    output_starts: Ints,
    entry_starts: Ints,
    entry_targets: Ints,
    forward: Floats,
    backward: Floats,
    vocabulary_size: int,
    word_starts: Ints,
    words: Ints,
    measures: Floats,
) -> None:
    """Write to `measures` the four columns that `TranslationTable.support` describes.

    The arrays from `entry_starts` to `backward` are the table's.
    """
    # Both are indexed by word, and are reset after each segment.
    output_counts = np.zeros(vocabulary_size)
    row_of_word = np.full(vocabulary_size, -1)
    for segment in range(first_segment, stop_segment):
        for position in range(output_starts[segment], output_starts[segment + 1]):
            output_counts[output_ids[position]] += 1
        for row in range(word_starts[segment], word_starts[segment + 1]):
            row_of_word[words[row]] = row
            measures[row, 3] = output_counts[words[row]]

        for position in range(source_starts[segment], source_starts[segment + 1]):
            source_word = source_ids[position]
            if source_word + 1 >= len(entry_starts):  # the word is newer than the table
                continue
            first_entry = entry_starts[source_word]
            stop_entry = entry_starts[source_word + 1]
            # The source word's coverage: its backward probabilities, summed over the output.
            coverage = 0.0
            for entry in range(first_entry, stop_entry):
                coverage += output_counts[entry_targets[entry]] * backward[entry]
            for entry in range(first_entry, stop_entry):
                target_word = entry_targets[entry]
                row = row_of_word[target_word]
                if row >= 0:
                    coverage_by_others = coverage - output_counts[target_word] * backward[entry]
                    both_ways = forward[entry] * backward[entry]
                    fills_omission = both_ways / (_COVERAGE_SMOOTHING + coverage_by_others)
                    measures[row, 0] += forward[entry]
                    measures[row, 1] = max(measures[row, 1], backward[entry])
                    measures[row, 2] = max(measures[row, 2], fills_omission)

        for position in range(output_starts[segment], output_starts[segment + 1]):
            output_counts[output_ids[position]] = 0.0
        for row in range(word_starts[segment], word_starts[segment + 1]):
            row_of_word[words[row]] = -1


@Kernel
def _align(
    first_segment: int,
    stop_segment: int,
    target_ids: Ints,
    target_starts: Ints,
    source_ids: Ints,
    source_starts: Ints,
    entry_starts: Ints,
    entry_targets: Ints,
    forward: Floats,
    backward: Floats,
    vocabulary_size: int,
    alignment: Ints,
) -> None:
    """Write to `alignment` the position in `source_ids` of each target token's best link.

    A link's strength is the geometric mean of the table's two probabilities, plus 1 if the words
    are identical. As in fast_align, its score falls exponentially with its distance from the
    diagonal. On a tie, the later source token wins.
    """
    # For the current source word, the geometric mean for each target word. Reset after each.
    association = np.zeros(vocabulary_size)
    for segment in range(first_segment, stop_segment):
        target_first = target_starts[segment]
        target_length = target_starts[segment + 1] - target_first
        source_first = source_starts[segment]
        source_length = source_starts[segment + 1] - source_first
        best_scores = np.zeros(target_length)
        band = _MAX_LINKS_TRIED // max(source_length, 1)

        for i in range(source_length):
            source_word = source_ids[source_first + i]
            first_entry = 0
            stop_entry = 0
            if source_word + 1 < len(entry_starts):  # or else the word is newer than the table
                first_entry = entry_starts[source_word]
                stop_entry = entry_starts[source_word + 1]
            for entry in range(first_entry, stop_entry):
                association[entry_targets[entry]] = np.sqrt(forward[entry] * backward[entry])

            diagonal = i * target_length // source_length
            for j in range(max(0, diagonal - band), min(target_length, diagonal + band)):
                target_word = target_ids[target_first + j]
                # The markers' ids are below those of all words but the unknown word.
                if BEGIN <= min(target_word, source_word) <= END:
                    # A marker links only to its like: the source's last BEGIN, or its first END.
                    is_open = source_word == BEGIN or best_scores[j] == 0
                    score = 1.0 if target_word == source_word and is_open else 0.0
                else:
                    strength = _MIN_LINK_STRENGTH + association[target_word]
                    if target_word == source_word:
                        strength += 1
                    distance = abs(j / target_length - i / source_length)
                    score = strength * np.exp(-_DIAGONAL_TENSION * distance)
                if score > 0 and score >= best_scores[j]:
                    best_scores[j] = score
                    alignment[target_first + j] = source_first + i

            for entry in range(first_entry, stop_entry):
                association[entry_targets[entry]] = 0.0

        # A token with no link, as when the source is empty, goes to the middle of the source.
        for j in range(target_length):
            if best_scores[j] == 0:
                alignment[target_first + j] = source_first + source_length // 2
