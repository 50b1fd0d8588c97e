"""What metrics that compare tokens with references share, and the plainest of them, the length ratio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, Self

import numpy as np

from mttune.corpus.scripts import Script
from mttune.corpus.testset import Corpus, script_for
from mttune.corpus.tokens import TOKENIZERS, Tokens, Vocabulary, bare_words, splitter
from mttune.errors import SegmentTooLong
from mttune.metrics.base import Metric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, gather_rows, owners_of, ratio, starts_of


@dataclass(frozen=True)
class TokenPairs:
    """Hypotheses and all of a corpus's references, numbered alike."""

    hypotheses: Tokens
    references: Tokens
    reference_starts: (
        Ints  # segment `s` owns references `reference_starts[s]:reference_starts[s + 1]`
    )
    segments: Ints  # of each hypothesis

    @classmethod
    def build(
        cls,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        encode: Callable[[list[str]], Tokens],
    ) -> Self:
        references = list(chain.from_iterable(corpus.references))
        ids, starts = encode([*references, *hypotheses])
        count, cut = len(references), starts[len(references)]
        outputs, wanted = (
            Tokens(ids[cut:], starts[count:] - cut),
            Tokens(ids[:cut], starts[: count + 1]),
        )
        return cls(
            outputs, wanted, starts_of(map(len, corpus.references)), np.asarray(segments, np.int64)
        )

    def each_reference(self) -> tuple[Ints, Ints, Ints]:
        """Every (hypothesis, reference) pairing as two index arrays, and where each hypothesis's start."""
        references, starts = gather_rows(self.reference_starts, self.segments)
        return owners_of(starts), references, starts


@dataclass(frozen=True)
class TokenMetric(Metric):
    """A metric with the `tokenize` and `lowercase` settings."""

    # What `tokenize=auto` means, by target language; None is any other. See `default_tokenizer`.
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "words"}

    tokenize: str = param(
        "auto", "how text is cut into tokens", choices=("auto", *TOKENIZERS), structural=True
    )
    lowercase: bool = param(False, "ignore case", structural=True)

    def resolve(self, corpus: Corpus) -> Self:
        if self.tokenize != "auto":
            corpus.script.notice_if_unfit(self.tokenize, self.name)
            return self
        return self.with_values({"tokenize": self.default_tokenizer(script_for(corpus, self.name))})

    def default_tokenizer(self, script: Script) -> str:
        """Return the metric's tokeniser for the text's language, or "char" where that one cannot cut the text."""
        usual = self.auto_tokenizers.get(script.language, self.auto_tokenizers[None])
        return script.tokenizer_in_place_of(usual)

    def token_pairs(
        self,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        vocabulary: Vocabulary | None = None,
    ) -> TokenPairs:
        """Tokenise both sides. Pass a vocabulary to learn which word each id stands for."""
        numbering = Vocabulary() if vocabulary is None else vocabulary
        return TokenPairs.build(
            corpus,
            hypotheses,
            segments,
            lambda texts: numbering.encode(texts, self.tokenize, self.lowercase),
        )


def too_many_pairs(
    metric: str, corpus: Corpus, segment: int, sizes: tuple[int, int], limit: int
) -> SegmentTooLong:
    """Return the error for a segment whose output and reference, of these `sizes` in tokens, make too many pairs."""
    return SegmentTooLong(
        f"{_place_of(corpus, segment)}: {metric} would compare {sizes[0]:,} tokens of output with {sizes[1]:,} of"
        f" reference, which is more than the limit of {limit:,} pairs; split the segment into sentences"
    )


def _place_of(corpus: Corpus, segment: int) -> str:
    """Return a segment's file and line where those are known, and else its number."""
    layout = corpus.provenance.layout
    if layout is None:
        return f"{corpus.origin}, segment {segment + 1}"
    if corpus.provenance.lines:
        return f"{layout.where}, line {corpus.provenance.lines[segment]}"
    row = segment if layout.kept is None else layout.kept[segment]
    return f"{layout.where}, line {row + 1}"


@dataclass(frozen=True)
class LengthRatio(TokenMetric):
    """The output's length over the references', or else the source's. Some metrics reward long or short output.

    Length is in words, without punctuation or other marks. In a script without spaces it is in characters.
    """

    name: ClassVar[str] = "length_ratio"

    tokenize: str = param(
        "auto", "`words` counts marks too", choices=("auto", "bare", "words"), structural=True
    )

    @property
    def needs(self) -> frozenset[str]:
        return frozenset()

    def resolve(self, corpus: Corpus) -> Self:
        if self.tokenize != "auto":
            return self
        return self.with_values(
            {"tokenize": "words" if self.name in corpus.earlier_defaults else "bare"}
        )

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return each row's length, and the mean length of its references."""
        used, places = np.unique(segments, return_inverse=True)
        if corpus.has_references or corpus.sources is None:
            anchors = [corpus.references[segment] for segment in used.tolist()]
        else:
            anchors = [(corpus.sources[segment],) for segment in used.tolist()]
        starts = starts_of(map(len, anchors))
        totals = np.bincount(
            owners_of(starts), self._lengths(list(chain.from_iterable(anchors))), len(anchors)
        )
        expected = ratio(totals, np.diff(starts))
        return np.column_stack([self._lengths(hypotheses), expected[places]])

    def _lengths(self, texts: Sequence[str]) -> Ints:
        split = splitter("words") if self.tokenize == "words" else bare_words
        return Vocabulary().encode_by_word(texts, split).lengths

    def statistics(self, evidence: Floats) -> Floats:
        return evidence

    def score(self, totals: Floats) -> Floats:
        return totals[..., 0] / np.maximum(totals[..., 1], 1)
