"""Word counts by match band: the table by which translation work is priced.

A segment's match rate says how closely its machine output matches its post-edit, in per cent. The
segment's source words are counted in the band of that rate, as with the fuzzy matches of a
translation memory.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import word_counts
from mttune.metrics.edit_cost import COST, RAW_UNITS, REFERENCE_UNITS, EditCost
from mttune.support.arrays import Ints, rows_by_label

# Each band's name and its lowest match rate, from the best band to the worst.
_BANDS = {"100": 100, "95–99": 95, "85–94": 85, "75–84": 75, "50–74": 50, "below 50": 0}
# Longer segments are compared by word, since memory grows with the square of the length.
_MAX_CHARACTERS = 10_000


@dataclass(frozen=True)
class BandRow:
    """One output's word counts, in one group of segments."""

    by: str  # how segments were grouped: "all", "document", "editor" or "engine"
    name: str  # of the document, editor or engine; empty for "all"
    output: str  # "raw", "corrected", or a system's name
    words: dict[str, int]  # the words in each band

    def cells(self) -> dict[str, object]:
        """Return the row as flat cells: its three labels, its total of words, and each band's."""
        return {
            "by": self.by,
            "name": self.name,
            "output": self.output,
            "words": sum(self.words.values()),
            **self.words,
        }


def match_rates(corpus: Corpus, texts: Sequence[str], segments: Ints) -> Ints:
    """Return the match rate of each text against the closest reference of its segment.

    The rate is 100 · (1 − Levenshtein distance / the longer length), rounded down. Only a text that
    is identical to a reference gets 100. `texts[i]` translates segment `segments[i]`. Distance and
    length are in characters, without spaces, or in words for a very long segment.
    """
    tokenizers = []
    is_identical = []
    for text, segment in zip(texts, segments.tolist(), strict=True):
        references = corpus.references[segment]
        longest = max(map(len, (text, *references)))
        tokenizers.append("words" if longest > _MAX_CHARACTERS else "char")
        is_identical.append(text in references)

    rates = np.zeros(len(texts), np.int64)
    for tokenizer, rows in rows_by_label(tokenizers).items():
        # A swap costs a deletion and an insertion, so this is the plain Levenshtein distance.
        levenshtein = EditCost(tokenize=tokenizer, insertion=1, deletion=1, replacement=1, swap=2)
        # Each row has the distance (COST), and the lengths of the reference and of the text.
        statistics = levenshtein.measure(corpus, [texts[row] for row in rows], segments[rows])
        longer_length = np.maximum(statistics[:, REFERENCE_UNITS], statistics[:, RAW_UNITS])
        longer_length = np.maximum(longer_length, 1)
        percentages = 100 * (longer_length - statistics[:, COST]) // longer_length
        rates[rows] = np.minimum(percentages, 99)  # texts may differ only in their spaces
    return np.where(is_identical, 100, rates)


def band_rows(
    corpus: Corpus, outputs: Mapping[str, Sequence[str]], segments: Ints
) -> list[BandRow]:
    """Return the table of words by band, for named outputs that translate these segments.

    Each output has a row for all the segments, and one for each document, editor and engine. The
    words are the source's or, if the corpus has no sources, those of the first reference.
    """
    counted_texts = corpus.sources or [references[0] for references in corpus.references]
    words = word_counts(counted_texts)[segments]
    lowest_rates = np.array(list(_BANDS.values()))[:, None]
    bands_by_output = {}
    for output, texts in outputs.items():
        # The index of a segment's band is the number of bands that its rate falls short of.
        falls_short = match_rates(corpus, texts, segments) < lowest_rates
        bands_by_output[output] = falls_short.sum(axis=0)

    table = []
    for (by, name), rows in _group_segments(corpus, segments).items():
        for output, bands in bands_by_output.items():
            words_by_band = {}
            for index, band in enumerate(_BANDS):
                is_in_band = bands[rows] == index
                words_by_band[band] = int(words[rows][is_in_band].sum())
            table.append(BandRow(by=by, name=name, output=output, words=words_by_band))
    return table


def _group_segments(corpus: Corpus, segments: Ints) -> dict[tuple[str, str], Ints]:
    """Return each group's positions in `segments`, under the `by` and `name` of its `BandRow`.

    A grouping for which the corpus has no names is left out.
    """
    groups: dict[tuple[str, str], Ints] = {("all", ""): np.arange(len(segments))}
    names_by_grouping = {
        # `doc_names` is set even for a file with one document, where `docs` is not.
        "document": corpus.doc_names or corpus.docs,
        "editor": corpus.editors,
        "engine": corpus.engines,
    }
    for by, names in names_by_grouping.items():
        if not names or not any(names):
            continue
        for name, rows in rows_by_label(names[segment] for segment in segments).items():
            groups[by, name] = rows
    return groups
