"""N-gram recall, precision and F-score, weighted by salience (Babych and Hartley 2004).

A word's salience says how typical it is of its document, by tf.idf or by the paper's S-score (see
`mttune.metrics.salience`). The clipped n-gram matches of all orders are pooled:

    recall    = weight of the matches / weight of the reference's n-grams
    precision = weight of the matches / weight of the output's n-grams

The evidence is `WeightedEvidence`. The statistics are for the reference that gives the best score.
Their columns are `_COLUMNS`: the three weights above, and then the same n-grams' plain counts.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`. Only
`structural` parameters affect it. `statistics` turns it into a row of numbers for each hypothesis,
and `totals` are those rows summed over segments. Any leading axes hold separate sums, such as one
for each system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.

Texts are `Tokens`: token ids end to end, in which text `i` is `ids[starts[i]:starts[i + 1]]`.
`element_rows(starts)` gives each token's text, and `element_rows(texts.reference_starts)` each
reference's segment.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.metrics.ngrams import matched_ngrams
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import TokenisedTexts, TokenMetric
from mttune.params import param
from mttune.support.arrays import (
    Bools,
    Floats,
    Ints,
    element_rows,
    gather_rows,
    label_ids,
    ratio,
    row_argmax,
)
from mttune.support.messages import notice

_MAX_ORDER = 4  # the paper's longest n-gram
_WORDS_EXPLAINED = 15  # the most words in a line of `--explain`

# The columns of the statistics, under the names that `details` gives them.
_COLUMNS = (
    "matched_weight",
    "output_weight",
    "reference_weight",
    "matches",
    "output_ngrams",
    "reference_ngrams",
)
_WEIGHTS = slice(0, 3)
_COUNTS = slice(3, 6)
# The columns within each of those halves.
_MATCHED = 0
_OUTPUT = 1
_REFERENCE = 2


class WeightedEvidence(NamedTuple):
    """The n-grams' weights and counts, for each pair of a hypothesis and one of its references."""

    up_to_order: Floats  # (orders, pairs, `_COLUMNS`); each order is pooled with those below it
    pair_starts: Ints  # hypothesis `i` has the pairs `pair_starts[i]:pair_starts[i + 1]`


class _Salience:
    """The salience of words in a corpus's documents, as measured on its references."""

    def __init__(self, method: str, corpus: Corpus, texts: TokenisedTexts) -> None:
        """Count the references' words. `method` is "s-score", "tf-idf" or "none"."""
        self._method = method
        if method == "none":
            return
        self._document_of_segment = _document_numbers(corpus)
        self._terms = TermCounts.build(
            texts.references.ids,
            self._document_of_tokens(texts.references, element_rows(texts.reference_starts)),
            document_count=int(self._document_of_segment.max(initial=0)) + 1,
        )
        self._term_weights = self._formula(self._terms)

    def of_tokens(self, tokens: Tokens, segments: Ints) -> Floats:
        """Return each token's salience in its document. Text `i` belongs to `segments[i]`.

        A word that its document lacks weighs what it would if it occurred there once.
        """
        if self._method == "none":
            return np.ones(len(tokens.ids))
        documents = self._document_of_tokens(tokens, segments)
        if_absent = self._formula(self._terms.counts_if_added(tokens.ids, documents))
        return self._terms.look_up(self._term_weights, tokens.ids, documents, if_absent)

    def _formula(self, terms: TermCounts) -> Floats:
        """Return the S-score or the tf.idf of each term (a word in a document)."""
        return terms.s_score() if self._method == "s-score" else terms.tf_idf()

    def _document_of_tokens(self, tokens: Tokens, segments: Ints) -> Ints:
        """Return each token's document, given the segment of each text."""
        return np.repeat(self._document_of_segment[segments], tokens.lengths)


@dataclass(frozen=True)
class _WeightedNgrams(TokenMetric):
    """All that the three metrics share. They differ only in `score`."""

    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "alnum"}

    lowercase: bool = param(True, "ignore case", structural=True)
    salience: str = param(
        "s-score", "how words are weighted", choices=("s-score", "tf-idf", "none"), structural=True
    )
    ngram_weight: str = param(
        "last",
        "an n-gram's weight is that of its last word, or the sum of its words'",
        choices=("last", "sum"),
        structural=True,
    )
    max_ngram_order: int = param(_MAX_ORDER, "longest n-gram", low=1, high=_MAX_ORDER, search=True)
    base_weight: float = param(0.0, "added to the weight of every n-gram", low=0, search=(0, 10))

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with the tokeniser decided. Give a notice if no word is salient."""
        resolved = super().resolve(corpus)
        if self.salience == "none" or not corpus.has_references:
            return resolved
        texts = resolved.tokenise_texts(corpus, hypotheses=[], segments=np.zeros(0, np.int64))
        salience = _Salience(self.salience, corpus, texts)
        if not salience.of_tokens(texts.references, element_rows(texts.reference_starts)).any():
            notice(f"{self.name}: {_why_nothing_is_salient(corpus)}; every n-gram weighs 1 instead")
        return resolved

    def signature(self, corpus: Corpus) -> str:
        """Return the usual signature, with a `docs` field that says what the documents are.

        A signature is `name|key:value|…|rev:N`, and the new field goes before the revision.
        """
        settings, _, revision = super().signature(corpus).rpartition("|")
        documents = "segments" if corpus.docs is None else "ids"
        return f"{settings}|docs:{documents}|{revision}"

    def evidence(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> WeightedEvidence:
        """Weigh and count the n-grams and matches of every order, against every reference."""
        texts = self.tokenise_texts(corpus, hypotheses, segments)
        salience = _Salience(self.salience, corpus, texts)
        pairs = texts.pairs()
        references = texts.references
        # Each pair has its own copy of the hypothesis, since the matches differ by reference.
        positions, output_starts = gather_rows(texts.hypotheses.starts, pairs.hypotheses)
        outputs = Tokens(texts.hypotheses.ids[positions], output_starts)

        output_weights = salience.of_tokens(outputs, texts.segments[pairs.hypotheses])
        reference_weights = salience.of_tokens(references, element_rows(texts.reference_starts))
        # (tokens, orders): whether a clipped match of each order ends at each output token.
        match_ends = matched_ngrams(outputs, references, pairs.references, _MAX_ORDER)
        matched = self._sum_ngrams(outputs, output_weights, match_ends)
        in_output = self._sum_ngrams(outputs, output_weights, _ngram_ends(outputs))
        in_reference = self._sum_ngrams(references, reference_weights, _ngram_ends(references))

        # The last two axes, (weight or count, the three sums), flatten into `_COLUMNS`.
        sums = np.stack([matched, in_output, in_reference[:, pairs.references]], axis=-1)
        by_order = sums.reshape(_MAX_ORDER, len(pairs.hypotheses), len(_COLUMNS))
        return WeightedEvidence(by_order.cumsum(axis=0), pairs.starts)

    def _sum_ngrams(self, tokens: Tokens, token_weights: Floats, ends: Bools) -> Floats:
        """Return the total weight and the number of some n-grams, with shape (orders, texts, 2).

        `ends[t, n - 1]` says whether to include the n-gram that ends at token `t`.
        """
        text_of_token = element_rows(tokens.starts)
        text_count = len(tokens.lengths)
        adds_up_words = self.ngram_weight == "sum" and self.salience != "none"
        sums = np.empty((_MAX_ORDER, text_count, 2))
        ngram_weights = token_weights  # of the n-gram that ends at each token
        for earlier_words in range(_MAX_ORDER):
            if earlier_words and adds_up_words:
                # What rolls in from another text is harmless: `ends` excludes those n-grams.
                ngram_weights = ngram_weights + np.roll(token_weights, earlier_words)
            is_included = ends[:, earlier_words]
            texts = text_of_token[is_included]
            sums[earlier_words, :, 0] = np.bincount(texts, ngram_weights[is_included], text_count)
            sums[earlier_words, :, 1] = np.bincount(texts, minlength=text_count)
        return sums

    def statistics(self, evidence: WeightedEvidence) -> Floats:
        """Return each hypothesis's `_COLUMNS`, against the reference that gives the best score."""
        statistics = self._pair_statistics(evidence)
        has_single_references = len(statistics) == len(evidence.pair_starts) - 1
        if has_single_references:
            return statistics
        return statistics[row_argmax(self.score(statistics), evidence.pair_starts)]

    def _pair_statistics(self, evidence: WeightedEvidence) -> Floats:
        """Return `_COLUMNS` for each pair, with `max_ngram_order` and `base_weight` applied."""
        statistics: Floats = evidence.up_to_order[self.max_ngram_order - 1].copy()
        statistics[:, _WEIGHTS] += self.base_weight * statistics[:, _COUNTS]
        return statistics

    def details(self, totals: Floats) -> dict[str, float]:
        """Return precision and recall, and the weights and counts behind them."""
        precision, recall = _precision_and_recall(totals)
        columns = dict(zip(_COLUMNS, totals.tolist(), strict=True))
        return {"precision": float(precision), "recall": float(recall), **columns}

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return lines that list the missed and the matched words, and then the `details`."""
        segments = np.array([segment])
        statistics = self._pair_statistics(self.evidence(corpus, [hypothesis], segments))
        best_reference = int(self.score(statistics).argmax())

        vocabulary = Vocabulary()
        texts = self.tokenise_texts(corpus, [hypothesis], segments, vocabulary)
        reference_ids = texts.references.row(texts.reference_starts[segment] + best_reference)
        reference = Tokens(reference_ids, np.array([0, len(reference_ids)]))
        weights = _Salience(self.salience, corpus, texts).of_tokens(reference, segments)
        salience = dict(zip(reference_ids.tolist(), weights.tolist(), strict=True))
        in_reference = Counter(reference_ids.tolist())
        in_output = Counter(texts.hypotheses.ids.tolist())
        missed = _list_by_salience(in_reference - in_output, salience, vocabulary.words)
        matched = _list_by_salience(in_reference & in_output, salience, vocabulary.words)

        lines = []
        if len(corpus.references[segment]) > 1:
            lines.append(f"scored against reference {best_reference + 1}")
        lines.append(f"missed:  {missed}")
        lines.append(f"matched: {matched}")
        return lines + super().explain(corpus, hypothesis, segment)


@dataclass(frozen=True)
class WeightedRecall(_WeightedNgrams):
    """The share of the reference's salient n-grams that the output has; tracks adequacy."""

    name = "weighted-recall"

    def score(self, totals: Floats) -> Floats:
        """Return the weight of the matches over that of the reference's n-grams."""
        _, recall = _precision_and_recall(totals)
        return recall


@dataclass(frozen=True)
class WeightedPrecision(_WeightedNgrams):
    """The share of the output's salient n-grams that the reference has; tracks fluency."""

    name = "weighted-precision"
    revision = 2  # raised when a fix changes the scores

    def score(self, totals: Floats) -> Floats:
        """Return the weight of the matches over that of the output's n-grams."""
        precision, _ = _precision_and_recall(totals)
        return precision


@dataclass(frozen=True)
class WeightedF(_WeightedNgrams):
    """The harmonic mean of weighted precision and weighted recall."""

    name = "weighted-f"
    revision = 2

    beta: float = param(
        1.0,
        "how many times recall outweighs precision",
        low=0,
        high=100,
        search=(0.25, 4),
        log=True,
    )

    def score(self, totals: Floats) -> Floats:
        """Return the F-score, (1 + β²) · P · R / (β² · P + R)."""
        precision, recall = _precision_and_recall(totals)
        beta_squared = self.beta**2
        return ratio((1 + beta_squared) * precision * recall, beta_squared * precision + recall)


def _precision_and_recall(totals: Floats) -> tuple[Floats, Floats]:
    """Return weighted precision and recall, from summed statistics.

    Plain counts are used where the reference weighs nothing. Where neither text has words, both
    are 1.
    """
    weights = totals[..., _WEIGHTS]
    has_weight = weights[..., _REFERENCE, None] > 0
    sums = np.where(has_weight, weights, totals[..., _COUNTS])
    matched = sums[..., _MATCHED]
    in_output = sums[..., _OUTPUT]
    in_reference = sums[..., _REFERENCE]

    # `ratio` gives 0 for 0 / 0, so adding the flag makes that case 1.
    both_empty = (in_output == 0) & (in_reference == 0)
    precision = ratio(matched, in_output) + both_empty
    recall = ratio(matched, in_reference) + both_empty
    return precision, recall


def _ngram_ends(tokens: Tokens) -> Bools:
    """Return whether an n-gram of each order ends at each token, with shape (tokens, orders)."""
    position_in_text = np.arange(len(tokens.ids)) - np.repeat(tokens.starts[:-1], tokens.lengths)
    return position_in_text[:, None] >= np.arange(_MAX_ORDER)


def _document_numbers(corpus: Corpus) -> Ints:
    """Return each segment's document, numbered from 0. Without ids, each segment is a document."""
    return np.arange(len(corpus)) if corpus.docs is None else label_ids(corpus.docs)


def _why_nothing_is_salient(corpus: Corpus) -> str:
    """Return the reason, for a notice, why every word of the references has a salience of 0."""
    has_several_documents = _document_numbers(corpus).any()
    if has_several_documents:
        return (
            "no reference word is more typical of its own document than of the others,"
            " so none is salient"
        )
    advice = "" if len(corpus) == 1 else " (without document ids, each segment is a document)"
    return f"salience compares documents, but there is only one document{advice}"


def _list_by_salience(counts: Counter[int], salience: dict[int, float], words: list[str]) -> str:
    """Return the counted words as `word (salience × count), …`, with the most salient first.

    All three arguments are indexed by word id.
    """
    ranked = sorted(counts, key=lambda word: -salience[word])
    entries = []
    for word in ranked[:_WORDS_EXPLAINED]:
        times = f" × {counts[word]}" if counts[word] > 1 else ""
        entries.append(f"{words[word]} ({salience[word]:.2f}{times})")
    if len(ranked) > _WORDS_EXPLAINED:
        entries.append(f"and {len(ranked) - _WORDS_EXPLAINED} more")
    return ", ".join(entries) or "nothing"
