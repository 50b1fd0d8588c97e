"""Probing whether the segments in one call to a local system affect one another's translations.

Caching and deduplication assume that they do not. A system that *uses context* must instead be sent
whole documents. A system that *moves words* from one line to the next needs a blank line after each
segment. The probe returns the `Batching` that is needed.

1. Pick a *window*: a few of the user's segments, each with the one before it.
2. Decode the window forwards and backwards in one call, and decode a few parts of it alone.
3. For a segment that got two outputs, build a *contrast*: two calls that differ only in its
   context. Repeat them in batches of other shapes, to rule out sampling and rounding.
4. If a contrast holds, find out whether the system uses context or moves words.

A *row* is an index into the corpus, and a *position* is an index into the lines of one call.

`live` is the loaded system. Its `may_need_documents` and `may_need_blank_lines` say which batching
the probe may choose. A `LastingFailure`, such as a quota that is used up, would fail every later
call too.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, cycle, islice, pairwise, zip_longest
from typing import TypeAlias

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, LastingFailure, SystemFailure
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching, translate_with_blank_lines
from mttune.pipeline.decoding.calls import Caller, decode_translations
from mttune.pipeline.decoding.noise import differs_beyond_noise
from mttune.systems.base import Batch

Translate: TypeAlias = Callable[[list[str]], list[str]]

_WINDOW_SEGMENTS = 24
_SPANS_DECODED_ALONE = 2  # runs of consecutive segments from the window
_CONTEXT_SEGMENTS = 3  # how many segments before a segment count as its context
_MAX_ORDER_CONTRASTS = 3  # that are tested, of those found by reversing the window
# How many times a difference must recur. Noise passes each round with a probability of 1/4 at most.
_ROUNDS = 6
_SIGNIFICANCE = 0.001  # of the test for a noisy system. It is low, since many settings are probed

# For telling whether words move between lines.
# So many lines are taken from each call of a contrast. That is all of one from `_order_contrasts`.
_EXAMPLE_LINES = 2 * _CONTEXT_SEGMENTS + 3
_ONE_WORD_LINES = 60  # in the call that has one word on each line
_STEM_LETTERS = 4  # words are compared by this prefix, since a moved word may be inflected anew

_MAX_CHARACTERS_SHOWN = 60  # of a segment in a message
_SENTENCE_END = re.compile(r"[.!?。！？؟।…]\W*$")


@dataclass(frozen=True)
class _Contrast:
    """The lines of two calls of the same size, which hold one segment in different contexts."""

    first: list[str]
    second: list[str]
    first_position: int  # of that segment in `first`
    second_position: int

    @property
    def segment(self) -> str:
        """The source text that both calls hold."""
        return self.first[self.first_position]


class ContextProbe:
    """Probes a system, with one setting of its parameters, on some of the user's own text."""

    def __init__(self, live: LiveSystem, caller: Caller, values: Values) -> None:
        self._live = live
        self._caller = caller
        self._values = values
        self.decoded_segments = 0

    def batching_needed(
        self, corpus: Corpus, hints: Sequence[int] = (), seed: int = 0
    ) -> Batching | None:
        """Return the batching that the system needs, or None if its present batching will do.

        `hints` are rows that are likely to show an effect of context. Raise InputError if the
        system moves words, and blank lines do not stop that.
        """
        sources = list(corpus.sources or ())
        shuffled = np.random.default_rng(seed).permutation(len(sources)).tolist()
        candidates = [row for row in shuffled if sources[row].strip()]
        ambiguous = _ambiguous_rows(corpus, candidates)
        window_rows = _choose_window(sources, candidates, [ambiguous, hints])
        window = [sources[row] for row in window_rows]
        if len(set(window)) < 2:
            return None

        preferred_rows = [*ambiguous, *hints, *reversed(window_rows)]
        spans = _spans_to_decode_alone(window_rows, corpus.docs, preferred_rows)
        try:
            return self._probe_window(window, spans)
        except LastingFailure:
            raise
        except SystemFailure:
            return None  # a system may fail on the probe's odd batches, and still work normally

    def _probe_window(self, window: list[str], spans: list[range]) -> Batching | None:
        """Return the batching that the window shows the system to need, or None.

        `spans` are the ranges of positions in the window that are also decoded alone.
        """
        lines = window + window[::-1]
        outputs = self._translate(lines)
        order_contrasts = list(_order_contrasts(lines, outputs))
        span_contrasts = list(self._span_contrasts(lines, outputs, spans))
        if not (order_contrasts or span_contrasts):
            return None

        # A line whose output changes in an identical call is noisy, so its contrast proves nothing.
        repeats = self._translate(lines)
        noisy_lines = set()
        for line, output, repeat in zip(lines, outputs, repeats, strict=True):
            if output != repeat:
                noisy_lines.add(line)
        if noisy_lines:
            # Test whether reversing the order changes the output more than repeating the call.
            size = len(window)
            backward_outputs = outputs[size:][::-1]
            if differs_beyond_noise(
                backward_outputs, outputs[:size], repeats[:size], _SIGNIFICANCE
            ):
                return self._document_batching()

        suspects = [contrast for contrast in order_contrasts if contrast.segment not in noisy_lines]
        suspects = suspects[:_MAX_ORDER_CONTRASTS]
        suspects += [contrast for contrast in span_contrasts if contrast.segment not in noisy_lines]
        confirmed = next(filter(self._differs_reliably, suspects), None)
        if confirmed is None:
            return None
        if noisy_lines or self._live.system.gives_nbest:
            return self._document_batching()
        return self._diagnose(confirmed, lines)

    def _span_contrasts(
        self, lines: list[str], outputs: list[str], spans: list[range]
    ) -> Iterator[_Contrast]:
        """Decode each span of the lines alone, and yield a contrast if that changes an output.

        This finds context that comes from anywhere in the call, which reordering does not change.
        `outputs` are those of all the `lines` in one call.
        """
        if not self._live.may_need_documents:
            return
        for span in spans:
            span_lines = [lines[position] for position in span]
            outputs_alone = self._translate(span_lines)
            for position_in_span, position in enumerate(span):
                if outputs_alone[position_in_span] != outputs[position]:
                    # The span is repeated, so that the two calls have the same size.
                    repeated_span = list(islice(cycle(span_lines), len(lines)))
                    yield _Contrast(repeated_span, lines, position_in_span, position)
                    break

    def _differs_reliably(self, contrast: _Contrast) -> bool:
        """Return whether the segment gets the same two different outputs in every round.

        Each round gives the batches another shape, which sampling and rounding would not survive.
        """
        longest = max(map(len, contrast.first + contrast.second))
        output_pairs = set()
        for round_number in range(_ROUNDS):
            # Rounding depends on the length that a batch is padded to, so a long line is added.
            # It is made of copies of the segment, and so brings no new context.
            copies = longest // len(contrast.segment) + round_number
            long_line = " ".join([contrast.segment] * copies)
            first = self._output_in_larger_batch(
                contrast.first, contrast.first_position, round_number, long_line
            )
            second = self._output_in_larger_batch(
                contrast.second, contrast.second_position, round_number, long_line
            )
            output_pairs.add((first, second))
            if first == second or len(output_pairs) > 1:
                return False
        return True

    def _output_in_larger_batch(
        self, lines: list[str], position: int, extra_lines: int, long_line: str
    ) -> str:
        """Return the output for `lines[position]`, in a larger batch with the same neighbours.

        `extra_lines` lines are added at each end, and `long_line` after the segment's successor.
        None is added before a segment that is first. With 0 extra lines, the batch is unchanged.
        """
        if not extra_lines:
            return self._translate(lines)[position]
        shift = extra_lines if position else 0
        head = [lines[0]] * shift + lines[: position + 2]
        tail = lines[position + 2 :] + [lines[position]] * extra_lines
        with suppress(SystemFailure):  # a system may accept only text that it knows
            return self._translate([*head, long_line, *tail])[position + shift]
        return self._translate(head + tail)[position + shift]

    def _diagnose(self, contrast: _Contrast, lines: list[str]) -> Batching | None:
        """Return blank-line batching if the system moves words, and else document batching.

        `contrast` has shown that segments affect one another. Return None where the config rules
        that batching out. Raise InputError if words move even across blank lines. `lines` are the
        window, forwards and then backwards.
        """
        example_calls = [contrast.first[:_EXAMPLE_LINES], contrast.second[:_EXAMPLE_LINES]]
        distinct_lines = dict.fromkeys(chain.from_iterable(example_calls))
        output_alone = {line: self._translate([line])[0] for line in distinct_lines}

        def moves_words_in_examples(translate: Translate) -> bool:
            """Return whether an example call moves words, compared with its lines decoded alone."""
            for call in example_calls:
                if _has_moved_words(translate(call), [output_alone[line] for line in call]):
                    return True
            return False

        # With one word on each line, a system that ignores line ends is sure to show it.
        one_word_lines = " ".join(lines).split()[:_ONE_WORD_LINES]
        moves_words = (
            moves_words_in_examples(self._translate)
            or self._moves_words_without_blank_lines(lines)
            or self._moves_words_without_blank_lines(one_word_lines)
        )
        if not moves_words:
            return self._document_batching()
        if not self._live.may_need_blank_lines:
            return None
        with suppress(SystemFailure):
            if not moves_words_in_examples(self._translate_with_blank_lines):
                return Batching(blank_lines=True)
        example = contrast.segment[:_MAX_CHARACTERS_SHOWN]
        raise InputError(
            f"the system moves words from one segment to the next (near {example!r}), and a blank"
            " line after each does not keep them apart; make it translate each line by itself,"
            " or set blank_lines = false in [system] to go on regardless"
        )

    def _moves_words_without_blank_lines(self, lines: list[str]) -> bool:
        """Return whether a plain call moves words that a call with blank lines keeps in place."""
        try:
            together = self._translate(lines)
            apart = self._translate_with_blank_lines(lines)
        except SystemFailure:
            return False
        return _has_moved_words(together, apart)

    def _document_batching(self) -> Batching | None:
        """Return batching by whole documents, or None if the probe may not choose that."""
        return Batching(documents=True) if self._live.may_need_documents else None

    def _translate(self, lines: list[str]) -> list[str]:
        """Translate these lines in one call, bypassing the cache, and count them."""
        self.decoded_segments += len(lines)
        batch = Batch(lines, self._values)
        results = self._caller.call(self._live, decode_translations, batch).all_or_raise()
        return [result.reply for result in results]

    def _translate_with_blank_lines(self, lines: list[str]) -> list[str]:
        """Translate these lines in one call that has a blank line after each."""
        return translate_with_blank_lines(self._translate, lines)


def _choose_window(
    sources: Sequence[str], candidates: list[int], preferred_lists: Sequence[Sequence[int]]
) -> list[int]:
    """Return the rows to probe, in order. Each row that is picked brings the row before it.

    Rows are picked in turn from each of `preferred_lists`, from the candidates that follow an
    unfinished sentence, from the shortest candidates, and from all candidates. `candidates` are the
    rows that are not blank, in a random order.
    """
    after_unfinished = [
        row for row in candidates if row > 0 and not _SENTENCE_END.search(sources[row - 1])
    ]
    shortest_first = sorted(candidates, key=lambda row: len(sources[row]))
    row_lists = [*preferred_lists, after_unfinished, shortest_first, candidates]
    window: set[int] = set()
    for picked in chain.from_iterable(zip_longest(*row_lists)):
        if len(window) >= _WINDOW_SEGMENTS:
            break
        if picked is None:  # that list has run out
            continue
        for row in (picked - 1, picked):
            if row >= 0 and sources[row].strip():
                window.add(row)
    return sorted(window)


def _ambiguous_rows(corpus: Corpus, rows: list[int]) -> list[int]:
    """Return, as a flat list, pairs of rows that have the same source but different references.

    Only `rows` are considered. A system that uses context may translate such a pair differently.
    """
    # For each source, the first row that has each distinct set of references.
    by_source: defaultdict[str, dict[tuple[str, ...], int]] = defaultdict(dict)
    for row in rows:
        source = (corpus.sources or ())[row]
        by_source[source].setdefault(corpus.references[row], row)
    ambiguous: list[int] = []
    for row_by_references in by_source.values():
        if len(row_by_references) > 1:
            ambiguous += islice(row_by_references.values(), 2)
    return ambiguous


def _spans_to_decode_alone(
    window_rows: list[int], docs: Sequence[str] | None, preferred_rows: Sequence[int]
) -> list[range]:
    """Return a few spans of the window, as ranges of positions in it.

    A span is a run of consecutive rows from one document. Those that hold the first of
    `preferred_rows` are taken.
    """
    starts = [0]
    for position, (previous, row) in enumerate(pairwise(window_rows), 1):
        if row != previous + 1 or (docs and docs[row] != docs[previous]):
            starts.append(position)
    if len(starts) == 1:  # the window is one span, so decoding that alone would show nothing
        return []

    span_of_row = {}
    for start, stop in pairwise([*starts, len(window_rows)]):
        for row in window_rows[start:stop]:
            span_of_row[row] = range(start, stop)
    ranked = dict.fromkeys(span_of_row[row] for row in preferred_rows if row in span_of_row)
    return list(ranked)[:_SPANS_DECODED_ALONE]


def _order_contrasts(lines: list[str], outputs: list[str]) -> Iterator[_Contrast]:
    """Yield a contrast for each line that got two different outputs within one call.

    The contrast's calls both hold the neighbours of both occurrences, and differ only in which of
    those surround the line. So their size and padding are equal.
    """
    # For each line, the first position at which it got each distinct output.
    positions: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for position, (line, output) in enumerate(zip(lines, outputs, strict=True)):
        positions[line].setdefault(output, position)

    for line, position_by_output in positions.items():
        if len(position_by_output) < 2:
            continue
        earlier, later = islice(position_by_output.values(), 2)
        before_earlier, after_earlier = _neighbours(lines, earlier)
        before_later, after_later = _neighbours(lines, later)
        yield _Contrast(
            first=[*before_earlier, line, after_earlier, *before_later, after_later],
            second=[*before_later, line, after_later, *before_earlier, after_earlier],
            first_position=_CONTEXT_SEGMENTS,
            second_position=_CONTEXT_SEGMENTS,
        )


def _neighbours(lines: list[str], position: int) -> tuple[list[str], str]:
    """Return the few lines before a position, and the line after it.

    The line at the position itself stands in for any that would be beyond either end.
    """
    line = lines[position]
    padded = [line] * _CONTEXT_SEGMENTS + lines + [line]
    centre = position + _CONTEXT_SEGMENTS
    return padded[position:centre], padded[centre + 1]


def _has_moved_words(together: Sequence[str], apart: Sequence[str]) -> bool:
    """Return whether some line loses a word that an adjacent line gains.

    The arguments are outputs for the same lines, decoded together and kept apart. A system that
    uses context changes or copies words, but does not move them.
    """
    changes = []
    for output_together, output_apart in zip(together, apart, strict=True):
        gained = _stems(output_together) - _stems(output_apart)
        lost = _stems(output_apart) - _stems(output_together)
        if gained:  # context may swap one short word, such as an article, for another
            lost = {stem for stem in lost if len(stem) >= _STEM_LETTERS}
        changes.append((gained, lost))
    for (gained, lost), (next_gained, next_lost) in pairwise(changes):
        if lost & next_gained or gained & next_lost:
            return True
    return False


def _stems(text: str) -> set[str]:
    """Return the first letters of each word. A word with digits is a name, and is kept whole."""
    words = re.findall(r"\w+", text.casefold())
    return {word[:_STEM_LETTERS] if word.isalpha() else word for word in words}
