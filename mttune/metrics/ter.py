"""Translation edit rate (Snover et al. 2006), with sacreBLEU's options and results.

The search for phrase shifts is greedy. Its limits, the band and the order of ties are Tercom's as sacreBLEU applies
them, since they decide the score. A shift changes only a stretch of rows of the edit table, so each candidate is scored
by redoing that stretch between a table of prefix costs and a table of suffix costs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.tokenised import TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio
from mttune.support.jit import Kernel, run_rows

_BAND = 25
_LONGEST_PHRASE = 10
_FARTHEST_SHIFT = 50
_MOST_CANDIDATES = 1000
_UNREACHED = 1 << 40


@dataclass(frozen=True)
class Ter(TokenMetric):
    """Word edits and phrase shifts for each 100 reference words."""

    name = "ter"
    _in_sacrebleu = True
    quantity = "editing"
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "none"}

    lowercase: bool = param(True, "ignore case", structural=True)
    case_sensitive: bool = param(
        False, "sacreBLEU's name for lowercase=false", structural=True, signed=False
    )
    normalized: bool = param(False, "apply Tercom's normalisation", structural=True)
    no_punct: bool = param(False, "remove punctuation", structural=True)
    asian_support: bool = param(False, "extend those two to Chinese and Japanese", structural=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lowercase", self.lowercase and not self.case_sensitive)

    @property
    def score_unit(self) -> str:
        return "edits in 100 words"

    @property
    def higher_is_better(self) -> bool:
        return False

    def resolve(self, corpus: Corpus) -> Self:
        # These two options are how sacreBLEU's users name its own tokeniser for Chinese and Japanese.
        is_cut_by_tercom = (
            self.normalized and self.asian_support and corpus.script.language in ("zh", "ja")
        )
        if is_cut_by_tercom and self.tokenize in ("auto", "none"):
            return replace(self, tokenize="none")
        return super().resolve(corpus)

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """The fewest edits to any reference, and the mean reference length."""
        if self.normalized or self.no_punct:
            clean = self._tercom()
            hypotheses = [clean(text) for text in hypotheses]
            # sacreBLEU normalises references twice, and a second pass can split more.
            twice = [tuple(clean(clean(text)) for text in texts) for texts in corpus.references]
            corpus = replace(corpus, references=twice)
        pairs = self.token_pairs(corpus, hypotheses, segments)
        rows, references, starts = pairs.each_reference()
        lengths = pairs.references.lengths[references]
        edits = np.zeros(len(rows), np.int64)
        steps = 50 * float((pairs.hypotheses.lengths[rows] + 1) @ (lengths + 1))
        run_rows(
            count_ter_edits,
            len(rows),
            steps,
            rows,
            references,
            *pairs.hypotheses,
            *pairs.references,
            edits,
        )
        mean_lengths = np.add.reduceat(lengths, starts[:-1]) / np.diff(starts)
        return np.column_stack([np.minimum.reduceat(edits, starts[:-1]), mean_lengths])

    def _tercom(self) -> Callable[[str], str]:
        from sacrebleu.tokenizers.tokenizer_ter import TercomTokenizer

        tercom = TercomTokenizer(
            self.normalized, self.no_punct, self.asian_support, not self.lowercase
        )
        return lambda text: tercom(text.rstrip())

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        edits, length = totals[..., 0], totals[..., 1]
        return 100 * np.where(length > 0, ratio(edits, length), edits > 0)

    def details(self, totals: Floats) -> dict[str, float]:
        return {"edits": float(totals[0]), "reference_length": float(totals[1])}


@Kernel
def count_ter_edits(
    begin: int,
    end: int,
    rows: Ints,
    references: Ints,
    hyp: Ints,
    hyp_starts: Ints,
    ref: Ints,
    ref_starts: Ints,
    edits: Ints,
) -> None:
    for pair in range(begin, end):
        words = hyp[hyp_starts[rows[pair]] : hyp_starts[rows[pair] + 1]]
        wanted = ref[ref_starts[references[pair]] : ref_starts[references[pair] + 1]]
        edits[pair] = (
            _edits(words.copy(), wanted) if len(words) and len(wanted) else len(words) + len(wanted)
        )


@Kernel
def _edits(words: Ints, wanted: Ints) -> int:
    n, m = len(words), len(wanted)
    band = _band(n, m)
    cells = band[n, 2] + m + 1
    prefix, suffix = np.empty(cells, np.int64), np.empty(cells, np.int64)
    scratch = np.empty(cells, np.int64)
    for j in range(m + 1):
        prefix[j] = j
    shifts = tried = 0
    while True:
        _fill_prefixes(words, wanted, band, prefix, 0, n)
        _fill_suffixes(words, wanted, band, suffix)
        distance = int(prefix[cells - 1])
        gain, start, length, place, tried = _best_shift(
            words, wanted, band, prefix, suffix, scratch, tried
        )
        if gain <= 0 or tried >= _MOST_CANDIDATES:
            return shifts + distance
        _move(words.copy(), start, length, place, words)
        shifts += 1


@Kernel
def _band(n: int, m: int) -> Ints:
    """For each row: its first column, its end column, and where its column 0 would be stored."""
    slope = m / n
    width = math.ceil(slope / 2 + _BAND) if slope / 2 > _BAND else _BAND
    band = np.empty((n + 1, 3), np.int64)
    stored = 0
    for i in range(n + 1):
        diagonal = math.floor(i * slope)
        low = max(0, diagonal - width)
        high = m + 1 if i == 0 or i == n else min(m + 1, diagonal + width)
        band[i, 0], band[i, 1], band[i, 2] = low, high, stored - low
        stored += high - low
    return band


@Kernel
def _fill_prefixes(
    words: Ints, wanted: Ints, band: Ints, table: Ints, first: int, last: int
) -> None:
    """Rows `first + 1` to `last` of the cheapest cost from the start to each cell."""
    for i in range(first + 1, last + 1):
        low, high, above = band[i - 1, 0], band[i - 1, 1], band[i - 1, 2]
        word, here, cost = words[i - 1], band[i, 2], _UNREACHED
        for j in range(band[i, 0], band[i, 1]):
            cost += 1
            if low <= j < high:
                cost = min(cost, table[above + j] + 1)
            if low < j <= high:
                cost = min(cost, table[above + j - 1] + (word != wanted[j - 1]))
            table[here + j] = cost


@Kernel
def _fill_suffixes(words: Ints, wanted: Ints, band: Ints, table: Ints) -> None:
    """The cheapest cost from each cell to the end."""
    n, m = len(words), len(wanted)
    for j in range(band[n, 0], m + 1):
        table[band[n, 2] + j] = m - j
    for i in range(n - 1, -1, -1):
        low, high, below = band[i + 1, 0], band[i + 1, 1], band[i + 1, 2]
        cost = _UNREACHED
        for j in range(band[i, 1] - 1, band[i, 0] - 1, -1):
            cost += 1
            if low <= j < high:
                cost = min(cost, table[below + j] + 1)
            if low <= j + 1 < high:
                cost = min(cost, table[below + j + 1] + (words[i] != wanted[j]))
            table[band[i, 2] + j] = cost


@Kernel
def _trace(words: Ints, wanted: Ints, band: Ints, table: Ints) -> tuple[Ints, Ints, Ints]:
    """For each reference word, how many output words come up to it; and which words of each side are right."""
    i, j = len(words), len(wanted)
    reached, word_right, wanted_right = (
        np.zeros(j, np.int64),
        np.zeros(i, np.int64),
        np.zeros(j, np.int64),
    )
    while i > 0 and j > 0:
        low, high, above = band[i - 1, 0], band[i - 1, 1], band[i - 1, 2]
        cost, differ = table[band[i, 2] + j], words[i - 1] != wanted[j - 1]
        if low < j <= high and table[above + j - 1] + differ == cost:
            reached[j - 1] = i
            word_right[i - 1] = wanted_right[j - 1] = not differ
            i, j = i - 1, j - 1
        elif low <= j < high and table[above + j] + 1 == cost:
            i -= 1
        else:
            reached[j - 1] = i
            j -= 1
    return reached, word_right, wanted_right


@Kernel
def _move(words: Ints, start: int, length: int, place: int, moved: Ints) -> None:
    """Write the changed stretch of `words`, with the phrase at `start` now beginning at `place`."""
    for k in range(place, start):
        moved[k + length] = words[k]
    for k in range(start, place):
        moved[k] = words[k + length]
    for k in range(length):
        moved[place + k] = words[start + k]


@Kernel
def _distance_after(
    moved: Ints,
    wanted: Ints,
    band: Ints,
    prefix: Ints,
    suffix: Ints,
    scratch: Ints,
    first: int,
    last: int,
) -> int:
    """The edit distance when only the words `first:last` have changed."""
    for cell in range(band[first, 2] + band[first, 0], band[first, 2] + band[first, 1]):
        scratch[cell] = prefix[cell]
    _fill_prefixes(moved, wanted, band, scratch, first, last)
    distance = _UNREACHED
    for cell in range(band[last, 2] + band[last, 0], band[last, 2] + band[last, 1]):
        distance = min(distance, scratch[cell] + suffix[cell])
    return distance


@Kernel
def _best_shift(
    words: Ints, wanted: Ints, band: Ints, prefix: Ints, suffix: Ints, scratch: Ints, tried: int
) -> tuple[int, int, int, int, int]:
    """The gain, start, length and new place of the best shift, and the running count of candidates."""
    n, m = len(words), len(wanted)
    reached, word_right, wanted_right = _trace(words, wanted, band, prefix)
    moved = words.copy()
    best, best_place = (0, 0, 0, 0), 0
    for start in range(n):
        for goal in range(max(0, start - _FARTHEST_SHIFT), min(m, start + _FARTHEST_SHIFT + 1)):
            words_fine = goal_fine = True
            for length in range(1, min(_LONGEST_PHRASE, n - start, m - goal) + 1):
                if words[start + length - 1] != wanted[goal + length - 1]:
                    break
                words_fine = words_fine and word_right[start + length - 1] == 1
                goal_fine = goal_fine and wanted_right[goal + length - 1] == 1
                if words_fine or goal_fine or start < reached[goal] <= start + length:
                    continue
                previous = -1
                for anchor in range(goal - 1, goal + length):
                    target = 0 if anchor < 0 else int(reached[anchor])
                    if target == previous:
                        continue
                    previous = target
                    place = target - length if target > start + length else min(target, n - length)
                    _move(words, start, length, place, moved)
                    first, last = min(start, place), max(start, place) + length
                    after = _distance_after(
                        moved, wanted, band, prefix, suffix, scratch, first, last
                    )
                    rank = (int(prefix[len(prefix) - 1]) - after, length, -start, -target)
                    if rank > best:
                        best, best_place = rank, place
                    tried += 1
                if tried >= _MOST_CANDIDATES:
                    return 0, 0, 0, 0, tried
    return best[0], -best[2], best[1], best_place, tried
