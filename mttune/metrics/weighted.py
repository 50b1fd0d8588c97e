"""N-gram recall and precision, weighted by the salience of words (Babych and Hartley 2004)."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.metrics.ngrams import matched_ngrams
from mttune.metrics.salience import TermCounts
from mttune.metrics.tokenised import TokenMetric, TokenPairs
from mttune.params import param
from mttune.support.arrays import (
    Bools,
    Floats,
    Ints,
    first_maxima,
    gather_rows,
    number_labels,
    owners_of,
    ratio,
)
from mttune.support.messages import notice

_MAX_ORDER = 4
_WORDS_EXPLAINED = 15
_COLUMNS = (
    "matched_weight",
    "output_weight",
    "reference_weight",
    "matches",
    "output_ngrams",
    "reference_ngrams",
)


class NgramCounts(NamedTuple):
    """The evidence: one row for each pairing of a hypothesis and a reference."""

    up_to_order: Floats  # (order, pairings, `_COLUMNS`), each order pooled with those below it
    starts: Ints  # of each hypothesis's pairings


@dataclass(frozen=True)
class _Weighted(TokenMetric):
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "alnum"}

    lowercase: bool = param(True, "ignore case", structural=True)
    salience: str = param(
        "s-score", "how words are weighed", choices=("s-score", "tf-idf", "none"), structural=True
    )
    ngram_weight: str = param(
        "last",
        "an n-gram weighs as its last word, or the sum of its words",
        choices=("last", "sum"),
        structural=True,
    )
    max_ngram_order: int = param(_MAX_ORDER, "longest n-gram", low=1, high=_MAX_ORDER, search=True)
    base_weight: float = param(0.0, "added to the weight of every n-gram", low=0, search=(0, 10))

    def resolve(self, corpus: Corpus) -> Self:
        resolved = super().resolve(corpus)
        if self.salience != "none" and corpus.has_references:
            pairs = resolved.token_pairs(corpus, [], np.zeros(0, np.int64))
            if not resolved._weigher(corpus, pairs)(
                pairs.references, owners_of(pairs.reference_starts)
            ).any():
                notice(
                    f"{self.name}: {_why_nothing_is_salient(corpus)}; every n-gram weighs 1 instead"
                )
        return resolved

    def signature(self, corpus: Corpus) -> str:
        settings, _, revision = super().signature(corpus).rpartition("|")
        return f"{settings}|docs:{'segments' if corpus.docs is None else 'ids'}|{revision}"

    def _weigher(self, corpus: Corpus, pairs: TokenPairs) -> Callable[[Tokens, Ints], Floats]:
        """A function from texts, and the segment of each, to the salience of each token."""
        if self.salience == "none":
            return lambda texts, _: np.ones(len(texts.ids))
        documents = _document_numbers(corpus)
        owners = np.repeat(documents[owners_of(pairs.reference_starts)], pairs.references.lengths)
        terms = TermCounts.build(pairs.references.ids, owners, int(documents.max(initial=0)) + 1)
        salience = TermCounts.s_score if self.salience == "s-score" else TermCounts.tf_idf
        weights = salience(terms)

        def weigh(texts: Tokens, segments: Ints) -> Floats:
            """A word that its document lacks weighs what it would if it stood there once."""
            homes = np.repeat(documents[segments], texts.lengths)
            return terms.look_up(
                weights, texts.ids, homes, salience(terms.with_one_more(texts.ids, homes))
            )

        return weigh

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> NgramCounts:
        pairs = self.token_pairs(corpus, hypotheses, segments)
        weigh = self._weigher(corpus, pairs)
        rows, references, starts = pairs.each_reference()
        positions, output_starts = gather_rows(pairs.hypotheses.starts, rows)
        outputs = Tokens(pairs.hypotheses.ids[positions], output_starts)
        output_weights = weigh(outputs, pairs.segments[rows])
        reference_weights = weigh(pairs.references, owners_of(pairs.reference_starts))
        matches = matched_ngrams(outputs, pairs.references, references, _MAX_ORDER)
        matched = self._add_up(outputs, output_weights, matches)
        given = self._add_up(outputs, output_weights, _all_ngrams(outputs))
        wanted = self._add_up(pairs.references, reference_weights, _all_ngrams(pairs.references))[
            :, references
        ]
        by_order = np.stack([matched, given, wanted], axis=-1).reshape(
            _MAX_ORDER, len(rows), len(_COLUMNS)
        )
        return NgramCounts(by_order.cumsum(axis=0), starts)

    def _add_up(self, texts: Tokens, word_weights: Floats, ends: Bools) -> Floats:
        """The weight and the number of the n-grams that end where `ends` says, as (order, texts, 2)."""
        owners, count = owners_of(texts.starts), len(texts.lengths)
        sums = np.empty((_MAX_ORDER, count, 2))
        weights = word_weights
        for order in range(_MAX_ORDER):
            if order and self.ngram_weight == "sum" and self.salience != "none":
                weights = weights + np.roll(word_weights, order)
            counted = owners[ends[:, order]]
            sums[order, :, 0] = np.bincount(counted, weights[ends[:, order]], count)
            sums[order, :, 1] = np.bincount(counted, minlength=count)
        return sums

    def statistics(self, evidence: NgramCounts) -> Floats:
        """`_COLUMNS`, for the reference that gives the best score."""
        table = self._against_each_reference(evidence)
        if len(table) == len(evidence.starts) - 1:
            return table
        return table[first_maxima(self.score(table), evidence.starts)]

    def _against_each_reference(self, evidence: NgramCounts) -> Floats:
        table: Floats = evidence.up_to_order[self.max_ngram_order - 1].copy()
        table[:, :3] += self.base_weight * table[:, 3:]
        return table

    def details(self, totals: Floats) -> dict[str, float]:
        precision, recall = _precision_and_recall(totals)
        counts = dict(zip(_COLUMNS, totals.tolist(), strict=True))
        return {"precision": float(precision), "recall": float(recall), **counts}

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        segments, vocabulary = np.array([segment]), Vocabulary()
        best = int(
            self.score(
                self._against_each_reference(self.evidence(corpus, [hypothesis], segments))
            ).argmax()
        )
        pairs = self.token_pairs(corpus, [hypothesis], segments, vocabulary)
        reference = pairs.references.row(pairs.reference_starts[segment] + best)
        weights = self._weigher(corpus, pairs)(
            Tokens(reference, np.array([0, len(reference)])), segments
        )
        salience = dict(zip(reference.tolist(), weights.tolist(), strict=True))
        wanted, given = Counter(reference.tolist()), Counter(pairs.hypotheses.ids.tolist())
        return [
            *(
                [f"scored against reference {best + 1}"]
                if len(corpus.references[segment]) > 1
                else []
            ),
            f"missed:  {_most_salient(wanted - given, salience, vocabulary.words)}",
            f"matched: {_most_salient(wanted & given, salience, vocabulary.words)}",
            *super().explain(corpus, hypothesis, segment),
        ]


@dataclass(frozen=True)
class WeightedRecall(_Weighted):
    """The share of the reference's salient n-grams that the output has; tracks adequacy."""

    name = "weighted-recall"

    def score(self, totals: Floats) -> Floats:
        return _precision_and_recall(totals)[1]


@dataclass(frozen=True)
class WeightedPrecision(_Weighted):
    """The share of the output's salient n-grams that the reference has; tracks fluency."""

    name = "weighted-precision"
    revision = 2

    def score(self, totals: Floats) -> Floats:
        return _precision_and_recall(totals)[0]


@dataclass(frozen=True)
class WeightedF(_Weighted):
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
        precision, recall = _precision_and_recall(totals)
        return ratio((1 + self.beta**2) * precision * recall, self.beta**2 * precision + recall)


def _precision_and_recall(totals: Floats) -> tuple[Floats, Floats]:
    """Plain counts stand in where the reference weighs nothing. Two texts without words agree fully."""
    sums = np.where(totals[..., 2:3] > 0, totals[..., :3], totals[..., 3:])
    matched, given, wanted = sums[..., 0], sums[..., 1], sums[..., 2]
    both_empty = (given == 0) & (wanted == 0)
    return ratio(matched, given) + both_empty, ratio(matched, wanted) + both_empty


def _all_ngrams(texts: Tokens) -> Bools:
    """For each token and order, whether an n-gram ends there."""
    offsets = np.arange(len(texts.ids)) - np.repeat(texts.starts[:-1], texts.lengths)
    return offsets[:, None] >= np.arange(_MAX_ORDER)


def _document_numbers(corpus: Corpus) -> Ints:
    """The document of each segment. Without ids, a segment is a document."""
    return np.arange(len(corpus)) if corpus.docs is None else number_labels(corpus.docs)


def _why_nothing_is_salient(corpus: Corpus) -> str:
    if _document_numbers(corpus).any():
        return "no reference word is more typical of its own document than of the others, so none is salient"
    advice = "" if len(corpus) == 1 else " (without document ids, each segment is a document)"
    return f"salience compares documents, but there is only one document{advice}"


def _most_salient(counts: Counter[int], salience: dict[int, float], words: list[str]) -> str:
    ranked = sorted(counts, key=lambda word: -salience[word])
    shown = [
        f"{words[word]} ({salience[word]:.2f}{f' × {counts[word]}' if counts[word] > 1 else ''})"
        for word in ranked[:_WORDS_EXPLAINED]
    ]
    if len(ranked) > len(shown):
        shown.append(f"and {len(ranked) - len(shown)} more")
    return ", ".join(shown) or "nothing"
