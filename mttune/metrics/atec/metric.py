"""The `atec` metric (Wong and Kit 2010): its weights and its formula.

The output is aligned with its references in phrases. In the paper's notation, where |p|, |c| and
|r| are the lengths of a phrase, the output (candidate) and the mean reference:

    W_match   = Σ over the phrase's words (w_type − info_match / tfidf)
    Dis       = w_pos · position_distance · (1 − |p|^e / |c|) + w_order · order_distance
    C         = Σ over phrases (W_match − min(Dis, limit_dis · W_match))
    W_unmatch = Σ over unmatched reference words (w_unmatch − info_unmatch / tfidf)
    M         = C − min(W_unmatch, limit_info · C)
    ATEC      = P · R / (α · P + (1 − α) · R), where P = M / |c| and R = M / |r|

The evidence (`AtecEvidence`) has all in these formulas that is not a weight. The columns of the
statistics are ATEC, 1, P, R, |c|, |r|, the matches at each of the four stages, and the number of
phrases. A corpus's score is the mean over its segments.

A match's "stage" is its kind: exact, stem, synonym or close. A phrase's position distance is
between its starts in the output and the reference, in words. Its order distance is between its
ranks among the phrases of the two texts.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`. Only
`structural` parameters affect it. `statistics` turns it into a row of numbers for each hypothesis,
and `totals` are those rows summed over segments. Any leading axes hold separate sums, such as one
for each system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.formats.column_names import folded
from mttune.corpus.limits import MAX_ATEC_TOKEN_PAIRS
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Vocabulary
from mttune.metrics.atec.alignment import PhraseAlignment, align_phrases
from mttune.metrics.atec.evidence import AtecEvidence, gather_evidence
from mttune.metrics.atec.explanation import describe_phrases, describe_unmatched
from mttune.metrics.atec.matching import STAGES, WordMatches
from mttune.metrics.atec.stages import StagedMatchMetric
from mttune.metrics.tokenised import TokenisedTexts, segment_too_long
from mttune.params import param
from mttune.support.arrays import Floats, Ints, ratio

# The columns of the statistics.
_SCORE = 0
_SEGMENT_COUNT = 1
_PRECISION = 2
_RECALL = 3
_COUNTS = slice(4, None)
_COUNT_NAMES = (
    "output_length",
    "reference_length",
    *(f"{stage}_matches" for stage in STAGES),
    "phrases",
)

# The parameters that some of the paper's names stand for.
_PAPER_NAMES = {
    "limit": ["limit_dis", "limit_info"],
    "wtype": ["w_exact", "w_stem", "w_synonym", "w_close"],
    "α": ["alpha"],
}


@dataclass(frozen=True)
class Atec(StagedMatchMetric):
    """Word choice and word order: phrases of exact, stem, synonym and close matches."""

    name = "atec"

    max_phrase: int = param(
        0, "longest phrase in words; 0 is no limit", low=0, high=100_000, structural=True
    )

    # The weights. Their defaults are the paper's.
    w_exact: float = param(1.0, "weight of an exact match", low=0, high=100, search=(0.5, 1.5))
    w_stem: float = param(0.95, "weight of a stem match", low=0, high=100, search=(0, 1.2))
    w_synonym: float = param(0.95, "weight of a synonym", low=0, high=100, search=(0, 1.2))
    w_close: float = param(
        0.95, "weight of a semantically close word", low=0, high=100, search=(0, 1.2)
    )
    w_unmatch: float = param(
        0.15, "cost of an unmatched reference word", low=0, high=100, search=(0, 1)
    )
    info_match: float = param(
        0.34, "how much less a matched common word scores", low=0, high=100, search=(0, 1)
    )
    info_unmatch: float = param(
        0.26, "how much less a missed common word costs", low=0, high=100, search=(0, 1)
    )
    w_pos: float = param(0.02, "cost of position distance", low=0, high=100, search=(0, 0.2))
    w_order: float = param(0.15, "cost of order distance", low=0, high=100, search=(0, 0.6))
    e: float = param(
        1.1,
        "how fast the cost of position falls with a phrase's length",
        low=0,
        high=10,
        search=(0.5, 3),
    )
    limit_dis: float = param(
        0.95, "largest share of a phrase's score lost to distance", low=0, high=1, search=True
    )
    limit_info: float = param(
        0.5, "largest share of the score lost to unmatched words", low=0, high=1, search=True
    )
    alpha: float = param(0.5, "weight of recall against precision", low=0, high=1, search=True)
    limits: str = param(
        "cap",
        "a limit caps the penalty, or follows the paper's printed formula",
        choices=("cap", "printed"),
    )

    @classmethod
    def own_names(cls, name: str) -> list[str]:
        """Return the parameters that a user's name stands for, accepting the paper's spellings.

        Case and underscores are ignored, so `LimitInfo` is `limit_info`. A pattern with a wildcard,
        or an unknown name, is returned unchanged.
        """
        if "*" in name:
            return [name]
        # `folded` puts a name in lower case, and keeps only its letters and digits.
        spellings = {folded(declared): [declared] for declared in cls.declared()} | _PAPER_NAMES
        return spellings.get(folded(name), [name])

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> AtecEvidence:
        """Align each hypothesis with its references, and measure its phrases."""
        texts, matches, alignment = self._align(corpus, hypotheses, segments, Vocabulary())
        return gather_evidence(texts, matches, alignment)

    def _align(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints, vocabulary: Vocabulary
    ) -> tuple[TokenisedTexts, WordMatches, PhraseAlignment]:
        """Tokenise (adding to `vocabulary`), match words, align phrases, and return all three."""
        texts = self.tokenise_texts(corpus, hypotheses, segments, vocabulary)
        self._check_size(corpus, texts)
        # This gives the stage, if any, at which each output word matches each reference word.
        matches = self._match_words(texts, vocabulary.words)
        return texts, matches, align_phrases(texts, matches, self.max_phrase)

    def _check_size(self, corpus: Corpus, texts: TokenisedTexts) -> None:
        """Raise SegmentTooLong if an output would take too long to align with a reference."""
        pairs = texts.pairs()  # each hypothesis with each of its references
        output_lengths = texts.hypotheses.lengths[pairs.hypotheses]
        reference_lengths = texts.references.lengths[pairs.references]
        too_large = np.flatnonzero(output_lengths * reference_lengths > MAX_ATEC_TOKEN_PAIRS)
        if len(too_large):
            pair = too_large[0]
            raise segment_too_long(
                self.name,
                corpus,
                segment=int(texts.segments[pairs.hypotheses[pair]]),
                output_length=int(output_lengths[pair]),
                reference_length=int(reference_lengths[pair]),
                limit=MAX_ATEC_TOKEN_PAIRS,
            )

    @property
    def _w_type(self) -> list[float]:
        """The paper's w_type: the weight of a match at each stage."""
        return [self.w_exact, self.w_stem, self.w_synonym, self.w_close]

    def _w_match(self, evidence: AtecEvidence) -> Floats:
        """Return each phrase's W_match, its score before any penalty. It is at least 0."""
        # `match_terms` has each stage's number of matches, and then the sum of 1 / tfidf.
        weights = np.array([*self._w_type, -self.info_match])
        return np.asarray(np.maximum(np.einsum("k,kp->p", weights, evidence.match_terms), 0))

    def _dis(self, evidence: AtecEvidence) -> Floats:
        """Return each phrase's Dis, its penalty for position distance and order distance."""
        # A table of |p|^e, since few distinct lengths occur.
        powers = np.arange(evidence.phrase_lengths.max(initial=0) + 1.0) ** self.e
        output_lengths = evidence.output_length[evidence.phrase_rows]
        # Cut at 0, so that the penalty is never a bonus.
        length_factor = np.maximum(1 - powers[evidence.phrase_lengths] / output_lengths, 0)
        position_penalty = self.w_pos * evidence.position_distance * length_factor
        return np.asarray(position_penalty + self.w_order * evidence.order_distance)

    def _phrase_scores(self, evidence: AtecEvidence) -> Floats:
        """Return each phrase's W_match less its Dis, within `limit_dis`. C is the sum of these."""
        return self._apply_penalty(self._w_match(evidence), self._dis(evidence), self.limit_dis)

    def _w_unmatch(self, evidence: AtecEvidence) -> Floats:
        """Return W_unmatch, at least 0, for each pair of a hypothesis and one of its references."""
        full_cost = self.w_unmatch * evidence.unmatched_words
        discount = self.info_unmatch * evidence.unmatched_inverse_tfidf
        return np.asarray(np.maximum(full_cost - discount, 0))

    def _apply_penalty(self, score: Floats, penalty: Floats, limit: float) -> Floats:
        """Return `score` less `penalty`, which may take at most the share `limit` of it.

        That is what the paper's prose says. By its printed formula (`limits=printed`), a penalty
        past the limit leaves `limit * score` instead.
        """
        if self.limits == "printed":
            return np.where(penalty > limit * score, limit * score, score - penalty)
        return score - np.minimum(penalty, limit * score)

    def statistics(self, evidence: AtecEvidence) -> Floats:
        """Apply the formula to each hypothesis. The module's docstring lists the columns."""
        output_length = evidence.output_length
        reference_length = evidence.reference_length
        row_count = len(output_length)
        c = np.bincount(evidence.phrase_rows, self._phrase_scores(evidence), row_count)
        # Of several references, the one that leaves the least unmatched counts.
        w_unmatch = np.minimum.reduceat(self._w_unmatch(evidence), evidence.pair_starts[:-1])
        m = self._apply_penalty(c.astype(float), w_unmatch, self.limit_info)

        precision = ratio(m, output_length)
        # Matches in several references can outnumber their mean length, so recall is capped.
        recall = np.minimum(ratio(m, reference_length), max(self._w_type))
        # Two texts without words agree fully: adding the flag turns their 0 into 1.
        both_empty = output_length + reference_length == 0
        precision += both_empty
        recall += both_empty

        atec = ratio(precision * recall, self.alpha * precision + (1 - self.alpha) * recall)
        ones = np.ones(row_count)
        columns = [atec, ones, precision, recall, output_length, reference_length, evidence.counts]
        return np.vstack(columns).T

    def score(self, totals: Floats) -> Floats:
        """Return the mean of the segments' ATEC scores."""
        return ratio(totals[..., _SCORE], totals[..., _SEGMENT_COUNT])

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the mean precision and recall, and the total lengths, matches and phrases."""
        return {
            "precision": float(ratio(totals[_PRECISION], totals[_SEGMENT_COUNT])),
            "recall": float(ratio(totals[_RECALL], totals[_SEGMENT_COUNT])),
            **dict(zip(_COUNT_NAMES, totals[_COUNTS].tolist(), strict=True)),
        }

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return lines on each phrase and its penalty, the unmatched words, and the `details`."""
        vocabulary = Vocabulary()
        segments = np.array([segment])
        texts, matches, alignment = self._align(corpus, [hypothesis], segments, vocabulary)
        evidence = gather_evidence(texts, matches, alignment)
        w_match = self._w_match(evidence)
        phrase_scores = self._phrase_scores(evidence)
        w_unmatch = self._w_unmatch(evidence)
        c = np.asarray(phrase_scores.sum())
        m = self._apply_penalty(c, w_unmatch.min(), self.limit_info)

        lines = []
        phrases = describe_phrases(texts, matches, alignment, vocabulary.words)
        for index, phrase in enumerate(phrases):
            penalty = w_match[index] - phrase_scores[index]
            lines.append(f"phrase: {phrase}")
            lines.append(
                f"  worth {w_match[index]:.3f}, penalty {penalty:.3f}"
                f" (position distance {evidence.position_distance[index]:g},"
                f" order distance {evidence.order_distance[index]:g})"
            )
        best_reference = int(w_unmatch.argmin())
        lines += describe_unmatched(texts, alignment, vocabulary.words, best_reference)
        lines.append(f"phrases score {c:.3f}; unmatched reference words cost {c - m:.3f}")
        return lines + super().explain(corpus, hypothesis, segment)
