"""From source sentences to n-best lists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mttune.corpus.phrase_table import PhraseTable
from mttune.language.lm.model import LanguageModel
from mttune.support.arrays import Floats, Ints
from mttune.systems.phrase.options import DISTORTION, LM, Options, collect_options
from mttune.systems.phrase.paths import best_paths
from mttune.systems.phrase.search import search

_BATCH = 500  # sentences that share one table of options


class Candidates(NamedTuple):
    """One sentence's translations, best first."""

    texts: list[str]
    features: Floats
    totals: list[float]


@dataclass(frozen=True, eq=False)
class Decoder:
    table: PhraseTable
    lm: LanguageModel
    weights: Floats
    beam_size: int
    distortion_limit: int
    table_limit: int

    def decode(self, sources: Sequence[str], size: int) -> Iterator[Candidates]:
        """Up to `size` different translations of each source."""
        for first in range(0, len(sources), _BATCH):
            sentences = [source.split() for source in sources[first : first + _BATCH]]
            options = collect_options(sentences, self.table, self.lm, self.weights, self.table_limit)
            for spans in options.spans:
                yield self._candidates(spans, options, size)

    def _candidates(self, spans: Ints, options: Options, size: int) -> Candidates:
        if not len(spans):
            return Candidates([""], np.zeros((1, len(self.weights))), [0.0])
        lattice = search(spans, options, self.lm.automaton, self.weights, self.beam_size, self.distortion_limit)
        numbers, starts, totals = best_paths(*lattice, options.records, options.words, size)
        arcs = lattice.arcs[numbers]
        features = options.features[arcs["option"]]
        features[:, DISTORTION], features[:, LM] = -arcs["jump"], arcs["lm"]
        phrases = [options.texts[option] for option in arcs["option"].tolist()]
        texts = [" ".join(filter(None, phrases[start:stop])) for start, stop in pairwise(starts.tolist())]
        return Candidates(texts, np.add.reduceat(features, starts[:-1]), totals)
