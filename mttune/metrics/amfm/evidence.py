"""The two parts of AM-FM (Banchs and Li 2011), and the analysed text that they are computed from.

    AM = max(0, cosine(Uᵀ [source; 0], Uᵀ [0; output]))
    FM = exp(mean over the output's words of ln p(word | history))

AM is the adequacy metric. Its vectors are tf-idf weights, and U projects them into a semantic space
that latent semantic indexing found. FM is the fluency metric, under an n-gram language model.

An output's "anchors" are the texts that AM compares it with: its source or, with a monolingual
model, its references. "Coverage" is how many of a text's words a model knows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.language.lm.arpa import AnyLanguageModel
from mttune.language.lsi import Sparse, Vectors, tf_idf
from mttune.metrics.amfm.model import AmFmModel
from mttune.support.arrays import Bools, Floats, Ints, element_rows, ratio

# Texts are projected in blocks of this many, since a large n-best pool would take gigabytes.
_PAIRS_AT_ONCE = 512


class NumberedTexts(NamedTuple):
    """Texts as token ids, with the word that each id stands for."""

    tokens: Tokens
    words: list[str]

    @classmethod
    def build(cls, texts: Sequence[str], tokenizer: str, lowercase: bool) -> Self:
        """Tokenise texts, and number their words from 0."""
        vocabulary = Vocabulary()
        tokens = vocabulary.encode(texts, tokenizer, lowercase)
        return cls(tokens, vocabulary.words)

    def coverage(self, is_known: Bools) -> Floats:
        """Return each text's number of known words and of all words, with shape (texts, 2).

        `is_known` is indexed by id. Tokens without a letter are not counted, since numbers and
        punctuation do not show a text's language.
        """
        has_letter = np.array([any(map(str.isalpha, word)) for word in self.words], bool)
        counts_by_id = np.column_stack([is_known & has_letter, has_letter])
        running_totals = np.zeros((len(self.tokens.ids) + 1, 2))
        np.cumsum(counts_by_id[self.tokens.ids], axis=0, out=running_totals[1:])
        return np.diff(running_totals[self.tokens.starts], axis=0)


@dataclass(frozen=True, eq=False)
class BagsOfWords:
    """Texts as tf-idf vectors, over those of their words that the semantic space has."""

    weights: Sparse  # (texts, words)
    word_vectors: Vectors  # (words, dimensions): these words' rows of U
    coverage: Floats  # (texts, 2): the words that the space has, and all words

    @classmethod
    def build(cls, model: AmFmModel, texts: Sequence[str], side: str) -> Self:
        """Tokenise and weigh texts in the model's "source" or "target" language."""
        numbered = NumberedTexts.build(texts, model.tokenizer_of(side), model.lowercase)
        terms = model.terms(numbered.words, side)  # -1 for a word that the space lacks
        is_known = terms >= 0
        return cls(
            # An unknown word's idf is arbitrary, and its column is dropped.
            weights=tf_idf(numbered.tokens, model.space.idf[terms])[:, is_known],
            word_vectors=model.space.term_vectors(terms[is_known]),
            coverage=numbered.coverage(is_known),
        )


@dataclass(frozen=True, eq=False)
class Adequacy:
    """Outputs and their anchors, from which AM can be computed in any number of dimensions."""

    outputs: BagsOfWords
    anchors: BagsOfWords
    # Output `i` is compared with the anchors `pair_anchors[pair_starts[i]:pair_starts[i + 1]]`.
    pair_anchors: Ints
    pair_starts: Ints

    def anchor_coverage(self) -> Floats:
        """Return the known words and all words of each output's anchors, as (outputs, 2)."""
        return np.add.reduceat(self.anchors.coverage[self.pair_anchors], self.pair_starts[:-1])

    def am(self, dimensions: int | None) -> Floats:
        """Return AM: each output's cosine with its nearest anchor, or 0 if that is negative.

        Only the space's first `dimensions` dimensions are used; with None, all are.
        """
        output_basis = np.ascontiguousarray(self.outputs.word_vectors[:, :dimensions])
        anchor_basis = np.ascontiguousarray(self.anchors.word_vectors[:, :dimensions])
        # The index of each pair's output.
        pair_outputs = element_rows(self.pair_starts)
        cosines = np.empty(len(self.pair_anchors))
        for first in range(0, len(pair_outputs), _PAIRS_AT_ONCE):
            block = slice(first, first + _PAIRS_AT_ONCE)
            outputs = self.outputs.weights[pair_outputs[block]] @ output_basis
            # The outputs of an n-best list share their anchor, which is projected only once.
            distinct_anchors, inverse = np.unique(self.pair_anchors[block], return_inverse=True)
            anchors = (self.anchors.weights[distinct_anchors] @ anchor_basis)[inverse]
            norms = np.sqrt(np.vecdot(outputs, outputs)) * np.sqrt(np.vecdot(anchors, anchors))
            cosines[block] = ratio(np.vecdot(outputs, anchors), norms)
        return np.maximum.reduceat(cosines.clip(0, 1), self.pair_starts[:-1])


@dataclass(eq=False)
class AmFmEvidence:
    """What AM and FM are computed from. It caches both.

    Fitting the metric to human scores often changes only α, the weight of FM against AM.
    """

    # With a neural encoder in place of the space, this is AM itself: it has no dimensions to pick.
    adequacy: Adequacy | Floats
    lm: AnyLanguageModel
    lm_input: NumberedTexts  # the outputs, tokenised for the language model
    # (outputs, 6): known words and all words, for the anchors in the space, the output in the
    # space, and the output in the language model.
    coverage: Floats
    _am_by_dimensions: dict[int | None, Floats] = field(default_factory=dict)
    _fm_by_order: dict[int, Floats] = field(default_factory=dict)

    def am(self, dimensions: int | None) -> Floats:
        """Return each output's AM in the first `dimensions` dimensions, or in all with None."""
        if not isinstance(self.adequacy, Adequacy):
            return self.adequacy
        am = self._am_by_dimensions.get(dimensions)
        if am is None:
            am = self.adequacy.am(dimensions)
            # Only the latest is kept, since a search may try hundreds of sizes.
            self._am_by_dimensions = {dimensions: am}
        return am

    def fm(self, order: int) -> Floats:
        """Return each output's FM: the geometric mean of its words' n-gram probabilities.

        `order` is the longest n-gram to use. An output without words gets 0. The end of the
        sentence is not scored.
        """
        if order not in self._fm_by_order:
            tokens, words = self.lm_input
            log10_probabilities = self.lm.score(tokens, words, order=order, end=False)
            mean_logs = ratio(log10_probabilities, tokens.lengths, empty=-np.inf)
            self._fm_by_order[order] = 10 ** np.minimum(mean_logs, 0)
        return self._fm_by_order[order]
