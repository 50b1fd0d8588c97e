"""The base class of metrics that compare tokens, and the simplest of them, the length ratio.

Texts are held as `Tokens`: the token ids of many texts end to end, in which text `i` is
`ids[starts[i]:starts[i + 1]]`. Other arrays named `starts` divide a flat array in the same way.

In `evidence`, `hypotheses[i]` translates segment `segments[i]`. `totals` are statistics summed over
segments. Any leading axes hold separate sums, such as one for each system. A `Script` describes a
text's writing system and language, and knows which tokenisers cannot cut it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mttune.corpus.scripts import Script
from mttune.corpus.testset import Corpus, script_for
from mttune.corpus.tokens import TOKENIZERS, Tokens, Vocabulary, bare_words, splitter
from mttune.errors import SegmentTooLong
from mttune.metrics.base import Metric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, element_rows, gather_rows, ratio, starts_of


class Pairs(NamedTuple):
    """Each hypothesis paired with each reference of its segment, as indices of the texts."""

    hypotheses: Ints  # the hypothesis of each pair
    references: Ints  # the reference of each pair
    starts: Ints  # hypothesis `i` has the pairs `starts[i]:starts[i + 1]`


@dataclass(frozen=True)
class TokenisedTexts:
    """Some hypotheses and all of a corpus's references, as token ids from one vocabulary."""

    hypotheses: Tokens
    references: Tokens
    # Segment `s` has the references `reference_starts[s]:reference_starts[s + 1]`.
    reference_starts: Ints
    segments: Ints  # the segment that each hypothesis translates

    @classmethod
    def build(
        cls,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        encode: Callable[[list[str]], Tokens],
    ) -> Self:
        """Tokenise references and hypotheses in one call of `encode`, so that their ids agree."""
        references = list(chain.from_iterable(corpus.references))
        ids, starts = encode([*references, *hypotheses])
        reference_count = len(references)
        boundary = starts[reference_count]  # where the hypotheses' tokens begin
        return cls(
            hypotheses=Tokens(ids[boundary:], starts[reference_count:] - boundary),
            references=Tokens(ids[:boundary], starts[: reference_count + 1]),
            reference_starts=starts_of(map(len, corpus.references)),
            segments=np.asarray(segments, np.int64),
        )

    def pairs(self) -> Pairs:
        """Return every pair of a hypothesis and one of its segment's references."""
        # List the indices of each hypothesis's references, end to end.
        references, starts = gather_rows(self.reference_starts, self.segments)
        return Pairs(hypotheses=element_rows(starts), references=references, starts=starts)

    def reference_ranges(self) -> tuple[Ints, Ints]:
        """Return `first` and `stop`: hypothesis `i` has the references `first[i]:stop[i]`."""
        return self.reference_starts[self.segments], self.reference_starts[self.segments + 1]


@dataclass(frozen=True)
class TokenMetric(Metric):
    """A metric with the `tokenize` and `lowercase` settings."""

    # What `tokenize=auto` means for each target language. The key None is for any other language.
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "words"}

    tokenize: str = param(
        "auto", "how text is cut into tokens", choices=("auto", *TOKENIZERS), structural=True
    )
    lowercase: bool = param(False, "ignore case", structural=True)

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with `tokenize=auto` replaced by the tokeniser for the corpus's script.

        A tokeniser that the user chose is kept, with a notice if it does not suit the script.
        """
        if self.tokenize != "auto":
            corpus.script.notice_if_unfit(self.tokenize, self.name)
            return self
        # This is the corpus's script, except in a run begun by release 0.3 or earlier, where only
        # the language counts.
        script = script_for(corpus, self.name)
        return self.with_values({"tokenize": self.default_tokenizer(script)})

    def default_tokenizer(self, script: Script) -> str:
        """Return the metric's tokeniser for the language, or "char" if that cannot cut the text."""
        usual = self.auto_tokenizers.get(script.language, self.auto_tokenizers[None])
        return script.tokenizer_in_place_of(usual)

    def tokenise_texts(
        self,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        vocabulary: Vocabulary | None = None,
    ) -> TokenisedTexts:
        """Tokenise the hypotheses and the corpus's references with this metric's settings.

        To learn which word each id stands for, pass a vocabulary. The words are added to it.
        """
        shared_vocabulary = Vocabulary() if vocabulary is None else vocabulary

        def encode(texts: list[str]) -> Tokens:
            return shared_vocabulary.encode(texts, self.tokenize, self.lowercase)

        return TokenisedTexts.build(corpus, hypotheses, segments, encode)


def segment_too_long(
    metric_name: str,
    corpus: Corpus,
    segment: int,
    output_length: int,
    reference_length: int,
    limit: int,
) -> SegmentTooLong:
    """Return the error for a segment whose two lengths, in tokens, multiply to over `limit`."""
    return SegmentTooLong(
        f"{_segment_location(corpus, segment)}: {metric_name} would compare {output_length:,}"
        f" tokens of output with {reference_length:,} of reference, which is more than the limit"
        f" of {limit:,} pairs; split the segment into sentences"
    )


def _segment_location(corpus: Corpus, segment: int) -> str:
    """Return a segment's file and line for a message or, if they are unknown, its number."""
    layout = corpus.provenance.layout  # describes the file that the segments were read from
    if layout is None:
        return f"{corpus.origin}, segment {segment + 1}"
    if corpus.provenance.lines:
        return f"{layout.where}, line {corpus.provenance.lines[segment]}"
    # `kept` lists the file's rows that became segments, if not all did.
    row = segment if layout.kept is None else layout.kept[segment]
    return f"{layout.where}, line {row + 1}"


@dataclass(frozen=True)
class LengthRatio(TokenMetric):
    """The output's length divided by the references' or, without references, the source's.

    It is reported beside other metrics, since some of them reward long or short output. Length is
    in words, without punctuation or symbols. In a script without spaces, it is in characters.

    The evidence and the statistics have two columns: the output's length and the expected length.
    """

    name: ClassVar[str] = "length_ratio"

    tokenize: str = param(
        "auto", "`words` counts punctuation too", choices=("auto", "bare", "words"), structural=True
    )

    @property
    def needs(self) -> frozenset[str]:
        """No input is required: it uses the references if there are any, and else the sources."""
        return frozenset()

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with `tokenize=auto` decided: "bare", which leaves out punctuation.

        A run that an earlier release began keeps that release's "words".
        """
        if self.tokenize != "auto":
            return self
        tokenizer = "words" if self.name in corpus.earlier_defaults else "bare"
        return self.with_values({"tokenize": tokenizer})

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return each row's length, and the mean length of its references or else its source's."""
        distinct_segments, inverse = np.unique(segments, return_inverse=True)
        if corpus.has_references or corpus.sources is None:
            text_sets = [corpus.references[segment] for segment in distinct_segments.tolist()]
        else:
            text_sets = [(corpus.sources[segment],) for segment in distinct_segments.tolist()]
        starts = starts_of(map(len, text_sets))
        lengths = self._lengths(list(chain.from_iterable(text_sets)))
        total_lengths = np.bincount(element_rows(starts), weights=lengths, minlength=len(text_sets))
        mean_lengths = ratio(total_lengths, np.diff(starts))
        return np.column_stack([self._lengths(hypotheses), mean_lengths[inverse]])

    def _lengths(self, texts: Sequence[str]) -> Ints:
        """Return the number of tokens in each text."""
        split = splitter("words") if self.tokenize == "words" else bare_words
        return Vocabulary().encode_by_word(texts, split).lengths

    def statistics(self, evidence: Floats) -> Floats:
        """Return the evidence unchanged, since there are no weights to apply."""
        return evidence

    def score(self, totals: Floats) -> Floats:
        """Return the output's total length over the expected total, which counts as at least 1."""
        output_length = totals[..., 0]
        expected_length = totals[..., 1]
        return output_length / np.maximum(expected_length, 1)
