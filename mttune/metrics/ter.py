"""Translation edit rate (Snover et al. 2006), with sacreBLEU's options and results.

The evidence and the statistics are the same array, with two columns: the fewest edits (shifts
included) to any reference, and the references' mean length. `ter_search` counts the edits.

There is a row for each hypothesis, where `hypotheses[i]` translates segment `segments[i]`. `totals`
are those rows summed over segments. Any leading axes hold separate sums, such as one for each
system. Tercom is the original TER program, whose normalisation sacreBLEU copies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.ter_search import count_ter_edits
from mttune.metrics.tokenised import TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio
from mttune.support.jit import run_rows

# The columns of the statistics.
_EDITS = 0
_REFERENCE_LENGTH = 1

# The rough cost of a cell of the edit table, from which `run_rows` decides whether to compile.
_STEPS_PER_CELL = 50


@dataclass(frozen=True)
class Ter(TokenMetric):
    """Word edits and phrase shifts for each 100 reference words."""

    name = "ter"
    _in_sacrebleu = True
    quantity = "editing"
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "none"}

    lowercase: bool = param(True, "ignore case", structural=True)
    case_sensitive: bool = param(
        False, "sacreBLEU's name for lowercase=false", structural=True, signed=False
    )
    normalized: bool = param(False, "apply Tercom's normalisation", structural=True)
    no_punct: bool = param(False, "remove punctuation", structural=True)
    asian_support: bool = param(
        False, "apply normalized and no_punct to Chinese and Japanese too", structural=True
    )

    def __post_init__(self) -> None:
        """Check the parameters, and let `case_sensitive=true` turn `lowercase` off."""
        super().__post_init__()
        object.__setattr__(self, "lowercase", self.lowercase and not self.case_sensitive)

    @property
    def score_unit(self) -> str:
        return "edits in 100 words"

    @property
    def higher_is_better(self) -> bool:
        return False

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with the tokeniser decided, which is "none" where Tercom cuts the text."""
        # These two options are how sacreBLEU's users ask it to cut Chinese and Japanese.
        is_cut_by_tercom = (
            self.normalized and self.asian_support and corpus.script.language in ("zh", "ja")
        )
        if is_cut_by_tercom and self.tokenize in ("auto", "none"):
            return replace(self, tokenize="none")
        return super().resolve(corpus)

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return each row's fewest edits to any reference, and its references' mean length."""
        if self.normalized or self.no_punct:
            normalise = self._tercom_normaliser()
            hypotheses = [normalise(text) for text in hypotheses]
            # sacreBLEU normalises references twice, and a second pass can split more.
            normalised_references = [
                tuple(normalise(normalise(text)) for text in references)
                for references in corpus.references
            ]
            corpus = replace(corpus, references=normalised_references)

        texts = self.tokenise_texts(corpus, hypotheses, segments)
        pairs = texts.pairs()  # each hypothesis with each of its references
        hypothesis_lengths = texts.hypotheses.lengths[pairs.hypotheses]
        reference_lengths = texts.references.lengths[pairs.references]
        table_cells = float((hypothesis_lengths + 1) @ (reference_lengths + 1))
        edits = np.zeros(len(pairs.hypotheses), np.int64)
        # This calls the kernel on ranges of the pairs, to fill in `edits`.
        run_rows(
            count_ter_edits,
            len(edits),
            _STEPS_PER_CELL * table_cells,
            hypotheses=pairs.hypotheses,
            references=pairs.references,
            hyp_ids=texts.hypotheses.ids,
            hyp_starts=texts.hypotheses.starts,
            ref_ids=texts.references.ids,
            ref_starts=texts.references.starts,
            edits=edits,
        )

        # Hypothesis `i` has the pairs `pairs.starts[i]:pairs.starts[i + 1]`.
        first_pairs = pairs.starts[:-1]
        fewest_edits = np.minimum.reduceat(edits, first_pairs)
        mean_lengths = np.add.reduceat(reference_lengths, first_pairs) / np.diff(pairs.starts)
        return np.column_stack([fewest_edits, mean_lengths])

    def _tercom_normaliser(self) -> Callable[[str], str]:
        """Return a function that applies sacreBLEU's Tercom tokeniser, with these settings."""
        from sacrebleu.tokenizers.tokenizer_ter import TercomTokenizer

        tokenizer = TercomTokenizer(
            normalized=self.normalized,
            no_punct=self.no_punct,
            asian_support=self.asian_support,
            case_sensitive=not self.lowercase,
        )
        return lambda text: tokenizer(text.rstrip())

    def statistics(self, evidence: Floats) -> Floats:
        """Return the evidence unchanged, since there are no weights to apply."""
        return evidence

    def score(self, totals: Floats) -> Floats:
        """Return 100 · edits / reference length. With an empty reference, any edit gives 100."""
        edits = totals[..., _EDITS]
        reference_length = totals[..., _REFERENCE_LENGTH]
        return 100 * np.where(reference_length > 0, ratio(edits, reference_length), edits > 0)

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the number of edits and the reference length."""
        return {
            "edits": float(totals[_EDITS]),
            "reference_length": float(totals[_REFERENCE_LENGTH]),
        }
