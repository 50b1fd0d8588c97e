"""Finding out whether the segments in one call to a local system affect one another, and what to do about it."""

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
from mttune.pipeline.decoding.batching import Batching, with_blank_lines
from mttune.pipeline.decoding.calls import Caller, translations
from mttune.pipeline.decoding.noise import stands_out
from mttune.systems.base import Batch

Translate: TypeAlias = Callable[[list[str]], list[str]]

_WINDOW = 24  # segments that are decoded in their own order and in reverse
_LONE_STRETCHES = 2  # parts of documents that are also decoded alone
_NEIGHBOURS = 3  # segments before a suspect that count as its context
_SUSPECTS = 3  # segments that are looked into, of those that differ
_ROUNDS = (
    6  # times that a difference must recur. Noise passes each with a chance of a quarter at most
)
_SIGNIFICANCE = 0.001  # low, since many settings are probed
_WORD_LINES = 60
_STEM_LETTERS = 4  # a word that moves may be inflected anew
_SENTENCE_END = re.compile(r"[.!?。！？؟।…]\W*$")


@dataclass(frozen=True)
class _Contrast:
    """Two calls of the same size, which hold one segment at these places."""

    first: list[str]
    second: list[str]
    first_place: int
    second_place: int

    @property
    def segment(self) -> str:
        return self.first[self.first_place]


class ContextProbe:
    """Probes one setting of a system on some of the user's own text."""

    def __init__(self, live: LiveSystem, caller: Caller, values: Values) -> None:
        self._live = live
        self._caller = caller
        self._values = values
        self.decoded_segments = 0

    def batching_needed(
        self, corpus: Corpus, hints: Sequence[int] = (), seed: int = 0
    ) -> Batching | None:
        """Return the batching that the system needs, or None if the one that it has will do.

        `hints` are rows that may show an effect. It raises `InputError` if no batching keeps segments apart.
        """
        sources = list(corpus.sources or ())
        shuffled = np.random.default_rng(seed).permutation(len(sources)).tolist()
        candidates = [row for row in shuffled if sources[row].strip()]
        ambiguous = _ambiguous_rows(corpus, candidates)
        rows = _window(sources, candidates, [ambiguous, hints])
        if len({sources[row] for row in rows}) < 2:
            return None
        lines = [sources[row] for row in rows]
        lone_stretches = _lone_stretches(rows, corpus.docs, [*ambiguous, *hints, *reversed(rows)])
        try:
            return self._batching_needed(lines, lone_stretches)
        except LastingFailure:
            raise
        except SystemFailure:
            return None  # it has translated this text, so a failure here is no reason to stop

    def _batching_needed(self, lines: list[str], stretches: list[range]) -> Batching | None:
        both_ways = lines + lines[::-1]
        outputs = self._translate(both_ways)
        by_order = list(_by_order(both_ways, outputs))
        by_company = list(self._by_company(both_ways, outputs, stretches))
        if not (by_order or by_company):
            return None
        repeated = self._translate(both_ways)
        count = len(lines)
        noisy = {
            line for line, old, new in zip(both_ways, outputs, repeated, strict=True) if old != new
        }
        if noisy and stands_out(
            outputs[count:][::-1], outputs[:count], repeated[:count], _SIGNIFICANCE
        ):
            return self._for_context()
        suspects = [contrast for contrast in by_order if contrast.segment not in noisy][:_SUSPECTS]
        suspects += [contrast for contrast in by_company if contrast.segment not in noisy]
        proof = next(filter(self._always_differs, suspects), None)
        if proof is None:
            return None
        if noisy or self._live.system.gives_nbest:
            return self._for_context()
        return self._remedy(proof, both_ways)

    def _by_company(
        self, lines: list[str], outputs: list[str], stretches: list[range]
    ) -> Iterator[_Contrast]:
        """Decode parts of documents alone, to find context that comes from anywhere in the call."""
        if not self._live.may_need_documents:
            return
        for stretch in stretches:
            part = [lines[place] for place in stretch]
            alone = self._translate(part)
            for own_place, place in enumerate(stretch):
                if alone[own_place] != outputs[place]:
                    yield _Contrast(list(islice(cycle(part), len(lines))), lines, own_place, place)
                    break

    def _always_differs(self, contrast: _Contrast) -> bool:
        """Return whether each call keeps its own output as its shape changes, which noise and rounding would not."""
        longest = max(map(len, contrast.first + contrast.second))
        seen = set()
        for extra in range(_ROUNDS):
            # Rounding depends on the length that a batch is padded to. The segment itself brings no new context.
            long_line = " ".join([contrast.segment] * (longest // len(contrast.segment) + extra))
            first = self._output_when_reshaped(
                contrast.first, contrast.first_place, extra, long_line
            )
            second = self._output_when_reshaped(
                contrast.second, contrast.second_place, extra, long_line
            )
            seen.add((first, second))
            if first == second or len(seen) > 1:
                return False
        return True

    def _output_when_reshaped(
        self, lines: list[str], place: int, extra: int, long_line: str
    ) -> str:
        """Translate the line at a place, in a batch with more lines and more padding but the same neighbours."""
        if not extra:
            return self._translate(lines)[place]
        shift = extra if place else 0
        head = [lines[0]] * shift + lines[: place + 2]
        tail = lines[place + 2 :] + [lines[place]] * extra
        with suppress(SystemFailure):  # a system may take only the text that it knows
            return self._translate([*head, long_line, *tail])[place + shift]
        return self._translate(head + tail)[place + shift]

    def _remedy(self, proof: _Contrast, lines: list[str]) -> Batching | None:
        """Tell a system that moves words between lines from one that reads its context."""
        examples = [call[: 2 * _NEIGHBOURS + 3] for call in (proof.first, proof.second)]
        alone = {line: self._translate([line])[0] for line in dict.fromkeys(chain(*examples))}

        def mixes_examples(translate: Translate) -> bool:
            return any(
                _moves_words(translate(call), [alone[line] for line in call]) for call in examples
            )

        # With one word to a line, a system that ignores line ends is sure to show it.
        words = " ".join(lines).split()[:_WORD_LINES]
        if not (mixes_examples(self._translate) or self._mixes(lines) or self._mixes(words)):
            return self._for_context()
        if not self._live.may_need_blank_lines:
            return None
        with suppress(SystemFailure):
            if not mixes_examples(self._translate_apart):
                return Batching(blank_lines=True)
        raise InputError(
            f"the system moves words from one segment to the next (near {proof.segment[:60]!r}),"
            " and a blank line after each does not keep them apart; make it translate each line by itself,"
            " or set blank_lines = false in [system] to go on regardless"
        )

    def _mixes(self, lines: list[str]) -> bool:
        """Return whether words move that blank lines would keep in place."""
        try:
            return _moves_words(self._translate(lines), self._translate_apart(lines))
        except SystemFailure:
            return False

    def _for_context(self) -> Batching | None:
        return Batching(documents=True) if self._live.may_need_documents else None

    def _translate(self, lines: list[str]) -> list[str]:
        self.decoded_segments += len(lines)
        replies = self._caller.call(self._live, translations, Batch(lines, self._values))
        return [decoded.reply for decoded in replies.complete()]

    def _translate_apart(self, lines: list[str]) -> list[str]:
        return with_blank_lines(self._translate, lines)


def _window(sources: Sequence[str], rows: list[int], likely: Sequence[Sequence[int]]) -> list[int]:
    """Return the rows to probe, in order, each with the one before it.

    They are taken in turn from each list of `likely` rows, those after an unfinished sentence, the shortest, and any.
    """
    after_unfinished = [row for row in rows if row and not _SENTENCE_END.search(sources[row - 1])]
    shortest = sorted(rows, key=lambda row: len(sources[row]))
    kinds = [*likely, after_unfinished, shortest, rows]
    window: set[int] = set()
    for row in chain.from_iterable(zip_longest(*kinds)):
        if len(window) >= _WINDOW:
            break
        if row is not None:
            window.update(near for near in (row - 1, row) if near >= 0 and sources[near].strip())
    return sorted(window)


def _ambiguous_rows(corpus: Corpus, rows: list[int]) -> list[int]:
    """Return rows that have the same source as another and a different reference, next to each other."""
    by_source: defaultdict[str, dict[tuple[str, ...], int]] = defaultdict(dict)
    for row in rows:
        by_source[(corpus.sources or ())[row]].setdefault(corpus.references[row], row)
    return [
        row
        for variants in by_source.values()
        if len(variants) > 1
        for row in islice(variants.values(), 2)
    ]


def _lone_stretches(
    rows: list[int], docs: Sequence[str] | None, preferred: Sequence[int]
) -> list[range]:
    """Return the places in a window of a few runs of neighbours from one document: those with a preferred row."""
    starts = [0]
    for place, (before, row) in enumerate(pairwise(rows), 1):
        if row != before + 1 or (docs and docs[row] != docs[before]):
            starts.append(place)
    if len(starts) == 1:  # alone, it would have the same company
        return []
    runs = [range(start, stop) for start, stop in pairwise([*starts, len(rows)])]
    run_of_row = {rows[place]: run for run in runs for place in run}
    ranked = dict.fromkeys(run_of_row[row] for row in preferred if row in run_of_row)
    return list(ranked)[:_LONE_STRETCHES]


def _by_order(lines: list[str], outputs: list[str]) -> Iterator[_Contrast]:
    """Yield a contrast for each segment that got two outputs in one call.

    Its two calls hold the same segments, with the neighbours swapped, so their size and padding are equal.
    """
    places: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for place, (line, output) in enumerate(zip(lines, outputs, strict=True)):
        places[line].setdefault(output, place)
    for line, by_output in places.items():
        if len(by_output) > 1:
            one, other = (_neighbours(lines, place) for place in islice(by_output.values(), 2))
            first = [*one[:-1], line, one[-1], *other]
            second = [*other[:-1], line, other[-1], *one]
            yield _Contrast(first, second, _NEIGHBOURS, _NEIGHBOURS)


def _neighbours(lines: list[str], place: int) -> list[str]:
    """Return the lines before a place and the one after it. The line itself stands in for any that is missing."""
    near = [*range(place - _NEIGHBOURS, place), place + 1]
    return [lines[other] if 0 <= other < len(lines) else lines[place] for other in near]


def _moves_words(together: Sequence[str], apart: Sequence[str]) -> bool:
    """Return whether a line loses a word to its neighbour. Context changes or copies words, but moves none."""
    changes = []
    for joined, alone in zip(together, apart, strict=True):
        gained = _stems(joined) - _stems(alone)
        lost = _stems(alone) - _stems(joined)
        if gained:  # context may swap one short word, such as an article, for another
            lost = {stem for stem in lost if len(stem) >= _STEM_LETTERS}
        changes.append((gained, lost))
    return any(
        lost & next_gained or gained & next_lost
        for (gained, lost), (next_gained, next_lost) in pairwise(changes)
    )


def _stems(text: str) -> set[str]:
    """Return the first letters of each word. A word with digits is a name, and stays whole."""
    return {
        word[:_STEM_LETTERS] if word.isalpha() else word
        for word in re.findall(r"\w+", text.casefold())
    }
