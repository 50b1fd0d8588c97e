"""AM: the cosine between an output and its source (or reference) in the semantic space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.language.lsi import Sparse, Vectors, tf_idf
from mttune.metrics.amfm.model import AmFmModel
from mttune.metrics.amfm.words import Words
from mttune.support.arrays import Floats, Ints, gather_rows, owners_of, ratio

_ROWS_AT_ONCE = 512  # projections are made and dropped in blocks: a large n-best pool's would take gigabytes


@dataclass(frozen=True, eq=False)
class Bags:
    """Texts as tf-idf rows over their own vocabulary, with each word's vector in the space."""

    weights: Sparse
    vectors: Vectors
    known: Floats  # (texts, 2): words that the space has, and all words

    @classmethod
    def build(cls, model: AmFmModel, texts: Sequence[str], side: str) -> Self:
        words = Words.cut(texts, model.tokenize, model.lowercase)
        terms = model.terms(words.vocabulary, side)
        known = terms >= 0
        weights = tf_idf(words.tokens, model.space.idf[terms])[:, known]
        return cls(weights, model.space.term_vectors(terms[known]), words.coverage(known))


@dataclass(frozen=True, eq=False)
class Adequacy:
    """Output `i` is compared with anchors `pairs[starts[i]:starts[i + 1]]`: its source, or its references."""

    outputs: Bags
    anchors: Bags
    pairs: Ints
    starts: Ints

    @classmethod
    def build(cls, outputs: Bags, anchors: Bags, anchor_starts: Ints, owners: Ints) -> Self:
        return cls(outputs, anchors, *gather_rows(anchor_starts, owners))

    @property
    def anchors_known(self) -> Floats:
        return np.add.reduceat(self.anchors.known[self.pairs], self.starts[:-1])

    def scores(self, dimensions: int | None) -> Floats:
        """Each output's cosine with its nearest anchor, cut at 0, in the first `dimensions` dimensions."""
        output_basis, anchor_basis = (
            np.ascontiguousarray(bags.vectors[:, :dimensions]) for bags in (self.outputs, self.anchors)
        )
        rows, cosines = owners_of(self.starts), np.empty(len(self.pairs))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            distinct, places = np.unique(self.pairs[block], return_inverse=True)
            outputs = self.outputs.weights[rows[block]] @ output_basis
            anchors = (self.anchors.weights[distinct] @ anchor_basis)[places]
            lengths = np.sqrt(np.vecdot(outputs, outputs)) * np.sqrt(np.vecdot(anchors, anchors))
            cosines[block] = ratio(np.vecdot(outputs, anchors), lengths)
        return np.maximum.reduceat(cosines.clip(0, 1), self.starts[:-1])
