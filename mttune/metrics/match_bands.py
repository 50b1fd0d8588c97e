"""The table that work is priced by: source words, by how closely each segment's output matches its post-edit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import word_counts
from mttune.metrics.edit_cost import EditCost
from mttune.support.arrays import Ints, rows_by_label

BANDS = {
    "100": 100,
    "95–99": 95,
    "85–94": 85,
    "75–84": 75,
    "50–74": 50,
    "below 50": 0,
}  # with the least match of each
_MOST_CHARACTERS = (
    10_000  # longer segments are compared by word, since memory grows with the square of the length
)


@dataclass(frozen=True)
class BandRow:
    by: str  # "all", "document", "editor" or "engine"
    name: str
    output: str  # "raw", "corrected", or a system's name
    words: dict[str, int]  # by band

    def cells(self) -> dict[str, object]:
        return {
            "by": self.by,
            "name": self.name,
            "output": self.output,
            "words": sum(self.words.values()),
        } | self.words


def match_rates(corpus: Corpus, texts: Sequence[str], segments: Ints) -> Ints:
    """Whole percentages: the share of the longer text that Levenshtein's edits leave. Only the same text has 100."""
    pairs = [
        (text, corpus.references[segment])
        for text, segment in zip(texts, segments.tolist(), strict=True)
    ]
    units = [
        "words" if max(map(len, (text, *own))) > _MOST_CHARACTERS else "char" for text, own in pairs
    ]
    rates = np.zeros(len(texts), np.int64)
    for unit, rows in rows_by_label(units).items():
        distance = EditCost(tokenize=unit, insertion=1, deletion=1, replacement=1, swap=2)
        edits, *sizes = distance.measure(corpus, [texts[row] for row in rows], segments[rows])[
            :, :3
        ].T
        longer = np.maximum(np.maximum(*sizes), 1)
        rates[rows] = np.minimum(100 * (longer - edits) // longer, 99)
    return np.where([text in own for text, own in pairs], 100, rates)


def band_rows(
    corpus: Corpus, outputs: Mapping[str, Sequence[str]], segments: Ints
) -> list[BandRow]:
    """For outputs of these segments: all of them, and then each group that the corpus knows of."""
    words = word_counts(corpus.sources or [references[0] for references in corpus.references])[
        segments
    ]
    floors = np.array(list(BANDS.values()))[:, None]
    bands = {
        output: (match_rates(corpus, texts, segments) < floors).sum(axis=0)
        for output, texts in outputs.items()
    }
    groups: dict[tuple[str, str], Ints] = {("all", ""): np.arange(len(segments))}
    labels = {
        "document": corpus.doc_names or corpus.docs,
        "editor": corpus.editors,
        "engine": corpus.engines,
    }
    for by, names in labels.items():
        if names and any(names):
            groups |= {
                (by, name): rows
                for name, rows in rows_by_label(names[each] for each in segments).items()
            }
    return [
        BandRow(
            *group,
            output,
            {band: int(words[rows] @ (own[rows] == n)) for n, band in enumerate(BANDS)},
        )
        for group, rows in groups.items()
        for output, own in bands.items()
    ]
