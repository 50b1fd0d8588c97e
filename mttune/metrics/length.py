"""The length ratio that tuning watches, since several metrics reward long output."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.tokenised import TokenMetric
from mttune.support.arrays import Floats, Ints


@dataclass(frozen=True)
class LengthRatio(TokenMetric):
    """Output words for each reference word or, with no references, for each source word."""

    name: ClassVar[str] = "length_ratio"

    @property
    def needs(self) -> frozenset[str]:
        return frozenset()

    def resolve(self, corpus: Corpus) -> Self:
        return replace(self, tokenize="words")

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        if not corpus.has_references:
            corpus = replace(corpus, references=[(text,) for text in corpus.sources or ()])
        pairs = self.token_pairs(corpus, hypotheses, segments)
        starts = pairs.reference_starts
        expected = np.add.reduceat(pairs.references.lengths, starts[:-1]) / np.diff(starts)
        return np.column_stack([pairs.hypotheses.lengths, expected[segments]])

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        return totals[..., 0] / np.maximum(totals[..., 1], 1)
