"""The phrase-based decoder: from source sentences to n-best lists with their feature values.

A "translation option" is one target phrase for one span of a source. The search gives a lattice, in
which each arc adds one option, and each complete path is a translation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mttune.corpus.phrase_table import PhraseTable
from mttune.corpus.tokens import spaced_words
from mttune.language.lm.model import LanguageModel
from mttune.support.arrays import Floats, Ints
from mttune.systems.phrase.options import DISTORTION, LM, TranslationOptions, collect_options
from mttune.systems.phrase.paths import best_distinct_paths
from mttune.systems.phrase.search import stack_decode

_BATCH_SIZE = 500  # sentences whose translation options are collected together


class SentenceNBest(NamedTuple):
    """One sentence's distinct translations, best first."""

    texts: list[str]
    features: Floats  # (translations, features)
    totals: list[float]  # the model's score for each


@dataclass(frozen=True, eq=False)
class PhraseDecoder:
    """A loaded phrase table and language model, with feature weights and search settings."""

    table: PhraseTable
    lm: LanguageModel
    weights: Floats  # in the order of `options.DEFAULT_WEIGHTS`, and then of the table's scores
    beam_size: int  # hypotheses in each stack
    distortion_limit: int  # the longest jump, in source words
    table_limit: int  # translation options for each source phrase

    def decode(self, sources: Sequence[str], nbest_size: int) -> Iterator[SentenceNBest]:
        """Yield up to `nbest_size` distinct translations of each source."""
        for first in range(0, len(sources), _BATCH_SIZE):
            sentences = [self._tokenize(source) for source in sources[first : first + _BATCH_SIZE]]
            options = collect_options(
                sentences, self.table, self.lm, self.weights, self.table_limit
            )
            for spans in options.spans:
                yield self._decode_sentence(spans, options, nbest_size)

    def _tokenize(self, source: str) -> list[str]:
        """Split a source into words at spaces.

        Words joined by a no-break space stay one token, and so are copied to the output as they
        are, unless the phrase table can translate some of them.
        """
        source_phrases = self.table.numbers.keys()  # `numbers` is keyed by source phrase
        words = []
        for token in spaced_words(source):
            parts = token.split()
            if source_phrases & {*parts, " ".join(parts)}:
                words += parts
            else:
                words.append(token)
        return words

    def _decode_sentence(
        self, spans: Ints, options: TranslationOptions, nbest_size: int
    ) -> SentenceNBest:
        """Return the n-best list of the sentence whose entry in `options.spans` is `spans`.

        `spans[start, length - 1]` is the range of rows in `options` for that span of the source.
        """
        if len(spans) == 0:  # a blank source
            return SentenceNBest([""], np.zeros((1, len(self.weights))), [0.0])
        lattice = stack_decode(
            spans, options, self.lm.automaton, self.weights, self.beam_size, self.distortion_limit
        )
        path_arcs, path_starts, totals = best_distinct_paths(
            lattice.hypotheses, lattice.arcs, options.records, options.words, nbest_size
        )

        # A path's features are the sum over its arcs, and its text joins their target phrases.
        arcs = lattice.arcs[path_arcs]
        arc_features = options.features[arcs["option"]]
        # Distortion and the language model depend on the context, so they come from the arcs.
        arc_features[:, DISTORTION] = -arcs["jump"]
        arc_features[:, LM] = arcs["lm_score"]
        features = np.add.reduceat(arc_features, path_starts[:-1])
        phrases = [options.texts[option] for option in arcs["option"].tolist()]
        texts = [
            " ".join(filter(None, phrases[start:stop]))  # a target phrase may be empty
            for start, stop in pairwise(path_starts.tolist())
        ]
        return SentenceNBest(texts, features, totals)
