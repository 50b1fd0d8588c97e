"""The `bertscore` metric (Zhang et al. 2020), with weights that can be fitted.

An output is compared with its "anchors": its references or, with `against=source`, its source. At
one layer of a neural encoder, with ρ the parameter `recall` and σ the parameter `sentence`:

    precision = mean over the output's tokens of the highest cosine with an anchor token
    recall    = mean over the anchor's tokens of the highest cosine with an output token
    F         = precision · recall / (ρ · precision + (1 − ρ) · recall)
    score     = (1 − σ) · F + σ · the cosine of the two texts' mean vectors

The evidence (`BertScoreEvidence`) has precision, recall and that cosine for each anchor and layer.
The statistics are for the anchor that scores best, and their columns are the score, 1, precision
and recall. A corpus's score is the mean over its segments.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`.
`statistics` turns it into a row of numbers for each hypothesis, and `totals` are those rows summed
over segments. Any leading axes hold separate sums, such as one for each system.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path
from statistics import fmean
from typing import Self

import numpy as np

from mttune.corpus.limits import MAX_BERTSCORE_TOKEN_PAIRS
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.language.encoder.files import encoder_folder
from mttune.language.encoder.model import Encoder, load_encoder
from mttune.metrics.base import Metric
from mttune.metrics.bertscore.evidence import (
    FIGURE_COUNT,
    IDF_PRECISION,
    IDF_RECALL,
    PRECISION,
    RECALL,
    SENTENCE_COSINE,
    BertScoreEvidence,
    build_idf_table,
    layer_figures,
)
from mttune.metrics.bertscore.matching import Similarities, matcher_of
from mttune.metrics.tokenised import segment_too_long
from mttune.params import Param, Values, format_value, param
from mttune.support.arrays import Floats, Ints, ratio, row_argmax, starts_of

# The columns of the statistics.
_SCORE = 0
_SEGMENT_COUNT = 1
_MIXED_PRECISION = 2  # over the layers
_MIXED_RECALL = 3

# How far up the encoder the default layer is. The last layers serve the model's training task, and
# say less about meaning.
_DEFAULT_DEPTH = 0.75
_MAX_TOKENS_IN_A_CHARACTER = 4  # one for each byte of UTF-8
_SPECIAL_TOKENS = 2  # the encoder adds one at each end of a text

# The parameters mix.0, mix.1… depend on the encoder, so they are declared here, and not as fields.
_MIX_PREFIX = "mix."
_LAYER_SHARE = Param(
    0.0, "this layer's share of the score; it may be negative", float, search=(-1, 1)
)

# For `--explain`. A word is a run of letters and digits, or one other character. Chinese, Japanese
# and Korean characters stand alone.
_WORD = re.compile(r"[^\W\u2e80-\ud7ff]+|\S")
_UNMATCHED_WORDS_SHOWN = 8
_POOR_MATCH_FACTOR = 1.5  # a poor match is this many times further from 1 than the median token
_NEAR_PERFECT_COSINE = 0.99  # a match that is this good is never called poor
_WORDS_IN_A_PREFIX = 200  # see `_token_ends`


@dataclass(frozen=True)
class BertScore(Metric):
    """Similarity of meaning, word by word, by a neural encoder; it can do without references."""

    name = "bertscore"
    quantity = None

    model: str | None = param(
        None, "a Hugging Face folder, or a model's name", kind=Path, structural=True
    )
    fetch: bool = param(
        False, "download the model if it is given by name", structural=True, signed=False
    )
    against: str = param(
        "reference",
        "what the output is compared with",
        choices=("reference", "source"),
        structural=True,
    )
    layer: int | None = param(
        None,
        "the layer whose vectors are compared; a late one by default",
        kind=int,
        low=0,
        search=(1, 12),
    )
    recall: float = param(
        0.5, "weight of recall: 0 is precision alone, 0.5 is F1", low=0, high=1, search=True
    )
    sentence: float = param(
        0.0, "share of the sentence vectors' cosine", low=0, high=1, search=True
    )
    idf: bool = param(False, "weigh tokens by their rarity in the references", search=True)
    # The parameters mix.0, mix.1… that are not 0, as (layer, its share of the score). The rest of
    # the score comes from `layer`.
    mix: tuple[tuple[int, float], ...] = ()

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        """Make the metric from the user's settings, which may include `mix.N`.

        A model's name is replaced by its folder. With `fetch`, it is downloaded if need be.
        """
        shares = {name: value for name, value in settings.items() if name.startswith(_MIX_PREFIX)}
        field_values = {name: value for name, value in settings.items() if name not in shares}
        metric = super().create(field_values, base)
        if metric.model:
            folder = encoder_folder(str(settings["model"]), Path(metric.model), metric.fetch)
            metric = replace(metric, model=str(folder), fetch=False)
        return metric.with_values(shares)

    def with_values(self, values: Values) -> Self:
        """Return a copy with some parameters changed. Those named `mix.N` go into `mix`."""
        shares = dict(self.mix)
        field_values = {}
        for name, value in values.items():
            layer = name.removeprefix(_MIX_PREFIX)
            if name.startswith(_MIX_PREFIX) and layer.isdecimal():
                shares[int(layer)] = _LAYER_SHARE.check(name, value)
            else:
                field_values[name] = value
        mix = tuple((layer, share) for layer, share in sorted(shares.items()) if share)
        return replace(super().with_values(field_values), mix=mix)

    @property
    def needs(self) -> frozenset[str]:
        """A model, and either the references or the sources."""
        return frozenset({"model", "references" if self.against == "reference" else "sources"})

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def _encoder(self) -> Encoder:
        """The loaded model, which is cached. It is an InputError if none is named."""
        if not self.model:
            raise InputError(
                "bertscore needs a model: write bertscore:model=FOLDER, or model=NAME,fetch=true"
            )
        return load_encoder(self.model)

    @property
    def _used_layers(self) -> tuple[int, ...]:
        """`layer` and the layers in `mix`, in rising order.

        Until `resolve` has decided `layer`, it counts as 0.
        """
        mixed_layers = {layer for layer, _ in self.mix}
        return tuple(sorted(mixed_layers | {self.layer or 0}))

    def parameters(self) -> dict[str, Param]:
        """Return the parameters. With a model, they include `mix.N` for each of its layers.

        Each one's `default` is its current value.
        """
        parameters = super().parameters()
        if self.model:
            depth = self._encoder.depth
            shares = dict(self.mix)
            parameters["layer"] = replace(parameters["layer"], high=depth, search=(1, depth))
            for layer in range(depth + 1):  # layer 0 is the embeddings
                share = shares.get(layer, 0.0)
                parameters[f"{_MIX_PREFIX}{layer}"] = replace(_LAYER_SHARE, default=share)
        return parameters

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature, with the layers' shares that are not 0.

        The model's hash covers only the files that are read, since a folder often holds the
        weights in other formats too.
        """
        settings = Metric.signed_settings(replace(self, model=None))
        settings["model"] = self._encoder.digest
        for layer, share in self.mix:
            settings[f"{_MIX_PREFIX}{layer}"] = format_value(share)
        return settings

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with `layer` decided. Raise InputError for a layer that the model lacks."""
        depth = self._encoder.depth
        highest_layer = self._used_layers[-1]
        if highest_layer > depth:
            raise InputError(
                f"bertscore: layer must be at most {depth} with this model, not {highest_layer}"
            )

        if self.layer is not None:
            layer = self.layer
        elif self.against == "reference":
            layer = max(int(_DEFAULT_DEPTH * depth), 1)
        else:
            layer = max(depth - 1, 1)  # two languages' vectors agree only in the late layers
        return self.with_values({"layer": layer})

    def _anchors(self, corpus: Corpus) -> Sequence[tuple[str, ...]]:
        """Return what each segment's output is compared with: its references, or its source."""
        if self.against == "reference":
            return corpus.references
        return [(source,) for source in corpus.sources or ()]

    def evidence(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> BertScoreEvidence:
        """Return the figures for only the layers in use, so that higher layers need not be run."""
        return self._compare(corpus, hypotheses, segments, self._used_layers, with_idf=self.idf)

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> BertScoreEvidence:
        """Return the figures for every layer, with and without idf weights."""
        all_layers = tuple(range(self._encoder.depth + 1))
        return self._compare(corpus, hypotheses, segments, all_layers, with_idf=True)

    def _compare(
        self,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        layers: tuple[int, ...],
        with_idf: bool,
    ) -> BertScoreEvidence:
        """Return the figures of each hypothesis against each of its anchors, at these layers.

        The figures are precision and recall, plain and weighted by idf, and the cosine of the mean
        vectors. The idf is counted over all the corpus's anchors. Without `with_idf`, the weighted
        figures repeat the plain ones.
        """
        anchors = self._anchors(corpus)
        encoder = self._encoder
        pairs = []
        anchor_counts = []
        for hypothesis, segment in zip(hypotheses, segments.tolist(), strict=True):
            anchor_counts.append(len(anchors[segment]))
            for anchor in anchors[segment]:
                self._check_size(corpus, segment, hypothesis, anchor)
                pairs.append((hypothesis, anchor))
        pair_similarities = matcher_of(encoder).match(pairs, layers)

        idf = None
        if with_idf:
            idf = build_idf_table(encoder, tuple(chain.from_iterable(anchors)))
        figures = np.array([layer_figures(similarities, idf) for similarities in pair_similarities])
        figures = figures.reshape(len(pairs), len(layers), FIGURE_COUNT)  # in case there are none
        return BertScoreEvidence(layers, figures, starts_of(anchor_counts))

    def _check_size(self, corpus: Corpus, segment: int, output: str, anchor: str) -> None:
        """Raise SegmentTooLong, before encoding, if two texts have too many pairs of tokens."""
        most_token_pairs = len(output) * len(anchor) * _MAX_TOKENS_IN_A_CHARACTER**2
        if most_token_pairs <= MAX_BERTSCORE_TOKEN_PAIRS:
            return  # short texts need not be tokenised
        output_ids, anchor_ids = self._encoder.token_ids([output, anchor])
        if len(output_ids) * len(anchor_ids) > MAX_BERTSCORE_TOKEN_PAIRS:
            raise segment_too_long(
                self.name,
                corpus,
                segment,
                output_length=len(output_ids),
                reference_length=len(anchor_ids),
                limit=MAX_BERTSCORE_TOKEN_PAIRS,
            )

    def statistics(self, evidence: BertScoreEvidence) -> Floats:
        """Return each hypothesis's score, 1, precision and recall, against its best anchor."""
        # Each of these has the shape (pairs, layers).
        precision = evidence.figures[..., IDF_PRECISION if self.idf else PRECISION]
        recall = evidence.figures[..., IDF_RECALL if self.idf else RECALL]
        sentence_cosine = evidence.figures[..., SENTENCE_COSINE]
        f_score = self._f_score(precision, recall)
        layer_scores = (1 - self.sentence) * f_score + self.sentence * sentence_cosine

        shares = self._layer_shares(evidence.layers)
        scores = np.einsum("pl,l->p", layer_scores, shares)
        mixed_precision = np.einsum("pl,l->p", precision, shares)
        mixed_recall = np.einsum("pl,l->p", recall, shares)
        # One row for each pair. `row_argmax` then picks the best of each hypothesis's pairs.
        statistics = np.column_stack([scores, np.ones(len(scores)), mixed_precision, mixed_recall])
        return statistics[row_argmax(scores, evidence.pair_starts)]

    def _f_score(self, precision: Floats, recall: Floats) -> Floats:
        """Return the weighted harmonic mean F, or the lower of the two unless both are positive.

        A cosine can be negative, and a harmonic mean makes sense only of positive numbers.
        """
        denominator = self.recall * precision + (1 - self.recall) * recall
        harmonic_mean = ratio(precision * recall, denominator)
        are_positive = (precision > 0) & (recall > 0)
        return np.where(are_positive, harmonic_mean, np.minimum(precision, recall))

    def _layer_shares(self, layers: tuple[int, ...]) -> Floats:
        """Return each of these layers' share of the score. `layer` gets what `mix` leaves of 1."""
        shares = dict(self.mix)
        remainder = 1 - sum(shares.values())
        if self.layer is not None:
            shares[self.layer] = shares.get(self.layer, 0.0) + remainder
        return np.array([shares.get(layer, 0.0) for layer in layers])

    def score(self, totals: Floats) -> Floats:
        """Return the mean of the segments' scores."""
        return ratio(totals[..., _SCORE], totals[..., _SEGMENT_COUNT])

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the segments' mean precision and recall."""
        return {
            "precision": float(ratio(totals[_MIXED_PRECISION], totals[_SEGMENT_COUNT])),
            "recall": float(ratio(totals[_MIXED_RECALL], totals[_SEGMENT_COUNT])),
        }

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return each side's worst-matched words, at `layer` and for the closest anchor.

        The `details` follow.
        """
        anchors = self._anchors(corpus)[segment]
        pairs = [(hypothesis, anchor) for anchor in anchors]
        results = matcher_of(self._encoder).match(pairs, layers=(self.layer or 0,))
        closest = max(range(len(anchors)), key=lambda index: _precision_plus_recall(results[index]))
        # `of_output` and `of_anchor` hold each token's highest cosine, as (layers, tokens).
        sides = [
            ("output", hypothesis, results[closest].of_output[0]),
            (self.against, anchors[closest], results[closest].of_anchor[0]),
        ]

        lines = []
        for side, text, token_cosines in sides:
            words = _poorly_matched_words(self._encoder, text.strip(), token_cosines.tolist())
            lines.append(f"{side} words with no close match: {', '.join(words) or 'none'}")
        return lines + super().explain(corpus, hypothesis, segment)


def _precision_plus_recall(similarities: Similarities) -> float:
    """Return the sum of a pair's unweighted precision and recall, at its first layer."""
    figures = layer_figures(similarities, idf=None)[0]
    return float(figures[PRECISION] + figures[RECALL])


def _poorly_matched_words(encoder: Encoder, text: str, token_cosines: list[float]) -> list[str]:
    """Return a text's worst-matched words as `word (cosine)`, in the order of the text.

    A word's cosine is the mean of its tokens'. Each model has its own range of cosines, so a word
    is judged against the median token of its text. `token_cosines` has each token's highest cosine
    with the other text, without the special tokens. A word that has no token counts as a perfect
    match.
    """
    words = list(_WORD.finditer(text))
    word_cosines = []
    for first, stop in pairwise([0, *_token_ends(encoder, text, words)]):
        word_cosines.append(fmean(token_cosines[first:stop] or [1.0]))

    median = float(np.median(token_cosines or [1]))
    threshold = min(1 - _POOR_MATCH_FACTOR * (1 - median), _NEAR_PERFECT_COSINE)
    poor = [index for index, cosine in enumerate(word_cosines) if cosine < threshold]
    worst = sorted(poor, key=lambda index: word_cosines[index])[:_UNMATCHED_WORDS_SHOWN]
    return [f"{words[index].group()} ({word_cosines[index]:.2f})" for index in sorted(worst)]


def _token_ends(encoder: Encoder, text: str, words: list[re.Match[str]]) -> list[int]:
    """Return the number of the encoder's tokens up to the end of each word of a text.

    This tokenises the prefixes of the text. To keep the work linear, the prefixes start afresh
    every `_WORDS_IN_A_PREFIX` words, from the last word that was counted.
    """
    ends: list[int] = []
    for first in range(0, len(words), _WORDS_IN_A_PREFIX):
        chunk = words[max(first - 1, 0) : first + _WORDS_IN_A_PREFIX]
        prefixes = [text[chunk[0].start() : word.end()] for word in chunk]
        token_counts = [len(ids) - _SPECIAL_TOKENS for ids in encoder.token_ids(prefixes)]
        tokens_before = 0
        if ends:  # the chunk's first word ended the previous chunk, and is counted again
            tokens_before = ends.pop() - token_counts[0]
        ends += [tokens_before + count for count in token_counts]
    return ends
