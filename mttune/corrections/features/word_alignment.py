"""The source word that each token of raw output translates. No post-edit goes into it, so the folds share it."""

import numpy as np

from mttune.corrections.features.translation_table import TranslationTable
from mttune.corrections.rewriting.tokens import Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Floats, Ints
from mttune.support.jit import Kernel, run_rows

_DIAGONAL_PULL = 3.0  # as in fast_align (Dyer et al. 2013)
_UNKNOWN_LINK = 1e-4


def aligned_positions(text: Tokenised, sources: Tokenised, table: TranslationTable, size: int) -> Ints:
    """For each position of `text`, one of `sources`. Margins go with margins."""
    found = np.zeros(len(text.ids), np.int64)
    arrays = text.ids, text.starts, sources.ids, sources.starts, *table.arrays
    run_rows(_align, len(text.texts), 100.0 * len(text.ids), *arrays, size, found)
    return found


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
        for source in range(source_first, source_stop):
            word = sources[source]
            entries = range(entry_starts[word], entry_starts[word + 1]) if word + 1 < len(entry_starts) else range(0)
            for entry in entries:
                link[targets[entry]] = np.sqrt(forward[entry] * backward[entry])
            for position in range(first, stop):
                token = ids[position]
                if BEGIN <= min(token, word) <= END:
                    score = 1.0 if token == word and (word == BEGIN or best[position - first] == 0) else 0.0
                else:
                    apart = abs(
                        (position - first) / (stop - first) - (source - source_first) / (source_stop - source_first)
                    )
                    score = (_UNKNOWN_LINK + link[token] + (token == word)) * np.exp(-_DIAGONAL_PULL * apart)
                if score > 0 and score >= best[position - first]:
                    best[position - first], found[position] = score, source
            for entry in entries:
                link[targets[entry]] = 0.0
        for position in range(first, stop):
            if best[position - first] == 0:  # an empty source
                found[position] = (source_first + source_stop) // 2
