"""BLEU (Papineni et al. 2002), with sacreBLEU's options and results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mttune.corpus.scripts import Script
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import missing_for
from mttune.metrics.ngrams import clipped_matches, ngram_totals
from mttune.metrics.tokenised import TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, first_maxima, ratio
from mttune.support.messages import notice

_DEFAULT_SMOOTHING = {"floor": 0.1, "add-k": 1.0}


@dataclass(frozen=True)
class Bleu(TokenMetric):
    """N-gram precision with a penalty for short output, from 0 to 100."""

    name = "bleu"
    _in_sacrebleu = True
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "13a", "zh": "zh", "ja": "char"}

    max_ngram_order: int = param(4, "longest n-gram", low=1, high=12, structural=True)
    smooth_method: str = param(
        "exp", "what an order without matches gets", choices=("exp", "floor", "add-k", "none")
    )
    smooth_value: float | None = param(
        None, "the floor (0.1) or the k of add-k (1)", kind=float, low=0
    )
    effective_order: bool = param(
        False, "skip orders that the output lacks (always on for a segment)"
    )

    def default_tokenizer(self, script: Script) -> str:
        """Return sacreBLEU's default, which for Japanese and Korean is MeCab, if that is installed."""
        tokenizer = super().default_tokenizer(script)
        if script.language not in ("ja", "ko"):
            return tokenizer
        mecab = f"{script.language}-mecab"
        if lack := missing_for(mecab):
            notice(
                f"bleu: tokenize={tokenizer} stands in for sacreBLEU's {mecab}, which needs {lack}"
            )
            return tokenizer
        return mecab

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        pairs = self.token_pairs(corpus, hypotheses, segments)
        lengths = pairs.hypotheses.lengths
        rows, references, starts = pairs.each_reference()
        options = pairs.references.lengths[references]
        # The closest reference length counts; the shorter one wins a tie.
        distance = np.abs(options - lengths[rows]) + 0.5 * (options > lengths[rows])
        closest = options[first_maxima(-distance, starts)]
        first, stop = pairs.reference_starts[segments], pairs.reference_starts[segments + 1]
        order = self.max_ngram_order
        matches = clipped_matches(
            pairs.hypotheses, pairs.references, np.arange(len(lengths)), first, stop, order
        )
        return np.column_stack([lengths, closest, matches, ngram_totals(lengths, order)]).astype(
            float
        )

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        return self._bleu(totals, self.effective_order)

    def segment_scores(self, statistics: Floats) -> Floats:
        return self._bleu(statistics, effective_order=True)

    def details(self, totals: Floats) -> dict[str, float]:
        precisions, _ = self._precisions(totals)
        return {
            **{f"precision_{n}": 100 * float(value) for n, value in enumerate(precisions, 1)},
            "brevity_penalty": float(_brevity_penalty(totals)),
            "hypothesis_length": float(totals[0]),
            "reference_length": float(totals[1]),
        }

    def _precisions(self, totals: Floats) -> tuple[Floats, Floats]:
        """The smoothed precision of each order, and how many n-grams it rests on."""
        order = self.max_ngram_order
        matches, counts = totals[..., 2 : 2 + order], totals[..., 2 + order :]
        value = (
            _DEFAULT_SMOOTHING.get(self.smooth_method, 0.0)
            if self.smooth_value is None
            else self.smooth_value
        )
        if self.smooth_method == "add-k":
            added = value * (np.arange(order) > 0)
            matches, counts = matches + added, counts + added
        elif self.smooth_method == "floor":
            matches = np.where(matches <= 0, value, matches)
        elif self.smooth_method == "exp" and (missing := matches <= 0).any():
            matches = np.where(missing, 0.5 ** np.cumsum(missing, axis=-1), matches)
        return ratio(matches, counts), counts

    def _bleu(self, totals: Floats, effective_order: bool) -> Floats:
        precisions, counts = self._precisions(totals)
        if effective_order:
            precisions = np.where(counts > 0, precisions, 1.0)
        orders = (
            np.maximum((counts > 0).sum(axis=-1), 1) if effective_order else self.max_ngram_order
        )
        geometric_mean = np.maximum(precisions.prod(axis=-1), 0) ** (1 / orders)
        return np.where(totals[..., 2] > 0, 100 * _brevity_penalty(totals) * geometric_mean, 0.0)


def _brevity_penalty(totals: Floats) -> Floats:
    length, reference_length = totals[..., 0], totals[..., 1]
    return np.exp(np.minimum(1 - ratio(reference_length, length, empty=np.inf), 0.0))
