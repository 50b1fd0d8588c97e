"""BERTScore's evidence: precision and recall at each layer, with and without idf weights.

An output is compared with its "anchor", which is a reference or its source. Precision is the mean,
over the output's tokens, of each one's highest cosine with an anchor token. Recall is the same in
the other direction.

`Similarities.of_output` and `of_anchor` hold those highest cosines, with shape (layers, tokens).
"""

import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mttune.language.encoder.model import Encoder
from mttune.metrics.bertscore.matching import Similarities
from mttune.support.arrays import Floats, Ints, Singles

# The figures that are kept for each layer.
PRECISION = 0
RECALL = 1
IDF_PRECISION = 2
IDF_RECALL = 3
SENTENCE_COSINE = 4  # of the two texts' mean vectors
FIGURE_COUNT = 5


class BertScoreEvidence(NamedTuple):
    """The figures of each pair of a hypothesis and one of its anchors."""

    layers: tuple[int, ...]  # the encoder's layers that were compared, in rising order
    figures: Floats  # (pairs, layers, `FIGURE_COUNT`)
    pair_starts: Ints  # hypothesis `i` has the pairs `pair_starts[i]:pair_starts[i + 1]`


class IdfTable(NamedTuple):
    """The counts from which tokens' inverse document frequencies come. Each text is a document."""

    document_frequencies: Counter[int]  # by token id
    text_count: int

    def weights(self, ids: list[int]) -> Floats:
        """Return each token's idf, with add-one smoothing: ln((N + 1) / (df + 1))."""
        frequencies = self.document_frequencies
        return np.array(
            [math.log((self.text_count + 1) / (frequencies[token] + 1)) for token in ids]
        )


@lru_cache(maxsize=4)
def build_idf_table(encoder: Encoder, texts: tuple[str, ...]) -> IdfTable:
    """Count the texts in which each of the encoder's tokens occurs."""
    frequencies = Counter(token for ids in encoder.token_ids(texts) for token in set(ids))
    return IdfTable(frequencies, len(texts))


def layer_figures(similarities: Similarities, idf: IdfTable | None) -> Floats:
    """Return one pair's figures, with shape (layers, `FIGURE_COUNT`).

    Precision and recall are 0 if either text is empty. Without `idf`, the weighted figures repeat
    the plain ones.
    """
    figures = np.zeros((len(similarities.sentence_cosines), FIGURE_COUNT))
    figures[:, SENTENCE_COSINE] = similarities.sentence_cosines
    if similarities.output_ids and similarities.anchor_ids:
        figures[:, PRECISION], figures[:, IDF_PRECISION] = _plain_and_weighted_means(
            similarities.of_output, similarities.output_ids, idf
        )
        figures[:, RECALL], figures[:, IDF_RECALL] = _plain_and_weighted_means(
            similarities.of_anchor, similarities.anchor_ids, idf
        )
    return figures


def _plain_and_weighted_means(
    cosines: Singles, ids: list[int], idf: IdfTable | None
) -> tuple[Floats, Floats]:
    """Return each layer's mean of (layers, tokens) cosines, and its mean weighted by idf.

    The plain mean serves for both if there is no `idf`, or if every token's weight is 0. `ids` are
    the encoder's ids of those tokens.
    """
    mean = cosines.mean(axis=1)
    if idf is None:
        return mean, mean
    weights = idf.weights(ids)
    if not weights.any():
        return mean, mean
    return mean, cosines @ weights / weights.sum()
