"""Translation edit rate (Snover et al. 2006), with sacreBLEU's options and results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.ter_shifts import count_ter_edits
from mttune.metrics.tokenised import TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio
from mttune.support.jit import run_rows


@dataclass(frozen=True)
class Ter(TokenMetric):
    """Word edits and phrase shifts for each 100 reference words."""

    name = "ter"
    _in_sacrebleu = True
    quantity = "editing"
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "none"}

    lowercase: bool = param(True, "ignore case", structural=True)
    case_sensitive: bool = param(False, "sacreBLEU's name for lowercase=false", structural=True, signed=False)
    normalized: bool = param(False, "apply Tercom's normalisation", structural=True)
    no_punct: bool = param(False, "remove punctuation", structural=True)
    asian_support: bool = param(False, "extend those two to Chinese and Japanese", structural=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lowercase", self.lowercase and not self.case_sensitive)

    @property
    def score_unit(self) -> str:
        return "edits in 100 words"

    @property
    def higher_is_better(self) -> bool:
        return False

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """The fewest edits to any reference, and the mean reference length."""
        if self.normalized or self.no_punct:
            clean = self._tercom()
            hypotheses = [clean(text) for text in hypotheses]
            # sacreBLEU normalises references twice, and a second pass can split more.
            twice = [tuple(clean(clean(text)) for text in texts) for texts in corpus.references]
            corpus = replace(corpus, references=twice)
        pairs = self.token_pairs(corpus, hypotheses, segments)
        rows, references, starts = pairs.each_reference()
        lengths = pairs.references.lengths[references]
        edits = np.zeros(len(rows), np.int64)
        steps = 50 * float((pairs.hypotheses.lengths[rows] + 1) @ (lengths + 1))
        run_rows(count_ter_edits, len(rows), steps, rows, references, *pairs.hypotheses, *pairs.references, edits)
        mean_lengths = np.add.reduceat(lengths, starts[:-1]) / np.diff(starts)
        return np.column_stack([np.minimum.reduceat(edits, starts[:-1]), mean_lengths])

    def _tercom(self) -> Callable[[str], str]:
        from sacrebleu.tokenizers.tokenizer_ter import TercomTokenizer

        tercom = TercomTokenizer(self.normalized, self.no_punct, self.asian_support, not self.lowercase)
        return lambda text: tercom(text.rstrip())

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        edits, length = totals[..., 0], totals[..., 1]
        return 100 * np.where(length > 0, ratio(edits, length), edits > 0)

    def details(self, totals: Floats) -> dict[str, float]:
        return {"edits": float(totals[0]), "reference_length": float(totals[1])}
