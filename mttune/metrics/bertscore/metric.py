"""The `bertscore` metric."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, pairwise
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np

from mttune.corpus.limits import MAX_BERTSCORE_TOKEN_PAIRS
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.language.encoder.files import encoder_folder
from mttune.language.encoder.model import Encoder, load_encoder
from mttune.metrics.base import Metric
from mttune.metrics.bertscore.matching import Match, matcher_of
from mttune.metrics.tokenised import too_many_pairs
from mttune.params import Param, Values, param, show
from mttune.support.arrays import Floats, Ints, first_maxima, ratio, starts_of

_USUAL_DEPTH = 0.75  # the last layers serve the model's training task, and say less of meaning
_UNMATCHED_SHOWN = 8
_WORDS_IN_A_PREFIX = 200  # see `_token_ends`
_MOST_TOKENS_IN_A_CHARACTER = 4  # one for each byte of UTF-8
_MIX = "mix."
_SHARE = Param(
    0.0, "share of this layer; a negative one rewards what only context adds", float, search=(-1, 1)
)


class Evidence(NamedTuple):
    layers: tuple[int, ...]
    figures: Floats  # (pairs, layers, 5): precision and recall, the same with idf, and the sentences' cosine
    starts: Ints  # of each hypothesis's pairs


@dataclass(frozen=True)
class BertScore(Metric):
    """Similarity of meaning, word by word, by a neural encoder; it can do without references."""

    name = "bertscore"
    quantity = None

    model: str | None = param(
        None, "a Hugging Face folder, or a model's name", kind=Path, structural=True
    )
    fetch: bool = param(False, "download a model that is named", structural=True, signed=False)
    against: str = param(
        "reference",
        "what the output is compared with",
        choices=("reference", "source"),
        structural=True,
    )
    layer: int | None = param(
        None, "whose vectors are compared; a late one by default", kind=int, low=0, search=(1, 12)
    )
    recall: float = param(
        0.5, "weight of recall: 0 is precision alone, 0.5 is F1", low=0, high=1, search=True
    )
    sentence: float = param(
        0.0, "share of the sentence vectors' cosine", low=0, high=1, search=True
    )
    idf: bool = param(False, "weigh tokens by their rarity in the references", search=True)
    # Each other layer's share, as the parameters mix.0, mix.1... What they leave goes to `layer`.
    mix: tuple[tuple[int, float], ...] = ()

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        shares = {name: value for name, value in settings.items() if name.startswith(_MIX)}
        metric = super().create(
            {name: value for name, value in settings.items() if name not in shares}, base
        )
        if metric.model:
            folder = encoder_folder(str(settings["model"]), Path(metric.model), metric.fetch)
            metric = replace(metric, model=str(folder), fetch=False)
        return metric.with_values(shares)

    def with_values(self, values: Values) -> Self:
        mix, others = dict(self.mix), {}
        for name, value in values.items():
            if name.startswith(_MIX) and name.removeprefix(_MIX).isdecimal():
                mix[int(name.removeprefix(_MIX))] = _SHARE.check(name, value)
            else:
                others[name] = value
        return replace(
            super().with_values(others), mix=tuple(sorted(each for each in mix.items() if each[1]))
        )

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"model", f"{self.against}s"})

    @property
    def is_slow(self) -> bool:
        return True

    @property
    def _encoder(self) -> Encoder:
        if not self.model:
            raise InputError(
                "bertscore needs a model: write bertscore:model=FOLDER, or model=NAME,fetch=true"
            )
        return load_encoder(self.model)

    def parameters(self) -> dict[str, Param]:
        declared = super().parameters()
        if self.model:
            depth, mix = self._encoder.depth, dict(self.mix)
            declared["layer"] = replace(declared["layer"], high=depth, search=(1, depth))
            declared |= {
                f"{_MIX}{layer}": replace(_SHARE, default=mix.get(layer, 0.0))
                for layer in range(depth + 1)
            }
        return declared

    def signed_settings(self) -> dict[str, str]:
        """Only the model's files that are read are hashed: a folder often holds the weights in other formats too."""
        shares = {f"{_MIX}{layer}": show(share) for layer, share in self.mix}
        return (
            Metric.signed_settings(replace(self, model=None))
            | {"model": self._encoder.digest}
            | shares
        )

    def resolve(self, corpus: Corpus) -> Self:
        depth = self._encoder.depth
        if self._layers[-1] > depth:
            raise InputError(
                f"bertscore: layer must be at most {depth} with this model, not {self._layers[-1]}"
            )
        usual = (
            int(_USUAL_DEPTH * depth) if self.against == "reference" else depth - 1
        )  # languages meet late
        return self.with_values({"layer": max(usual, 1) if self.layer is None else self.layer})

    @property
    def _layers(self) -> tuple[int, ...]:
        return tuple(sorted({self.layer or 0, *dict(self.mix)}))

    def _anchors(self, corpus: Corpus) -> Sequence[tuple[str, ...]]:
        return (
            corpus.references
            if self.against == "reference"
            else [(source,) for source in corpus.sources or ()]
        )

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Evidence:
        """The layers above those that count are not run."""
        return self._evidence(corpus, hypotheses, segments, self._layers, self.idf)

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> Evidence:
        return self._evidence(
            corpus, hypotheses, segments, tuple(range(self._encoder.depth + 1)), True
        )

    def _evidence(
        self,
        corpus: Corpus,
        hypotheses: Sequence[str],
        segments: Ints,
        layers: tuple[int, ...],
        with_idf: bool,
    ) -> Evidence:
        anchors = self._anchors(corpus)
        encoder = self._encoder
        own = [anchors[segment] for segment in segments.tolist()]
        pairs = []
        for text, segment in zip(hypotheses, segments.tolist(), strict=True):
            for anchor in anchors[segment]:
                self._check_size(corpus, segment, text, anchor)
                pairs.append((text, anchor))
        matches = matcher_of(encoder).match(pairs, layers)
        idf = _idf(encoder, tuple(chain.from_iterable(anchors))) if with_idf else None
        figures = np.array([_figures(match, idf) for match in matches]).reshape(
            len(matches), len(layers), 5
        )
        return Evidence(layers, figures, starts_of(map(len, own)))

    def _check_size(self, corpus: Corpus, segment: int, output: str, anchor: str) -> None:
        """Refuse texts with too many pairs of tokens, before they are encoded."""
        if len(output) * len(anchor) * _MOST_TOKENS_IN_A_CHARACTER**2 <= MAX_BERTSCORE_TOKEN_PAIRS:
            return
        output_ids, anchor_ids = self._encoder.token_ids([output, anchor])
        sizes = (len(output_ids), len(anchor_ids))
        if math.prod(sizes) > MAX_BERTSCORE_TOKEN_PAIRS:
            raise too_many_pairs(self.name, corpus, segment, sizes, MAX_BERTSCORE_TOKEN_PAIRS)

    def statistics(self, evidence: Evidence) -> Floats:
        """The score, 1, precision and recall, against the best reference."""
        mix = dict(self.mix)
        rest = 1 - sum(mix.values())
        shares = np.array(
            [mix.get(layer, 0.0) + (layer == self.layer) * rest for layer in evidence.layers]
        )
        figures = evidence.figures.transpose(2, 0, 1)
        precision, recall = figures[2:4] if self.idf else figures[:2]
        # A harmonic mean makes sense only of positive numbers, and a cosine need not be one.
        balance = self.recall * precision + (1 - self.recall) * recall
        are_positive = (precision > 0) & (recall > 0)
        words = np.where(
            are_positive, ratio(precision * recall, balance), np.minimum(precision, recall)
        )
        by_layer = (1 - self.sentence) * words + self.sentence * figures[4]
        scores, precision, recall = (
            np.einsum("pl,l->p", each, shares) for each in (by_layer, precision, recall)
        )
        return np.column_stack([scores, np.ones(len(scores)), precision, recall])[
            first_maxima(scores, evidence.starts)
        ]

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., 0], totals[..., 1])

    def details(self, totals: Floats) -> dict[str, float]:
        return dict(
            zip(("precision", "recall"), ratio(totals[2:], totals[1]).tolist(), strict=True)
        )

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        anchors = self._anchors(corpus)[segment]
        matches = matcher_of(self._encoder).match(
            [(hypothesis, anchor) for anchor in anchors], (self.layer or 0,)
        )
        anchor, match = max(
            zip(anchors, matches, strict=True),
            key=lambda each: _figures(each[1], None)[0, :2].sum(),
        )
        sides = {
            "output": (hypothesis, match.of_output[0]),
            self.against: (anchor, match.of_anchor[0]),
        }
        unmatched = {
            name: self._unmatched(text.strip(), similarities.tolist())
            for name, (text, similarities) in sides.items()
        }
        lines = [
            f"{name} words with no close match: {', '.join(words) or 'none'}"
            for name, words in unmatched.items()
        ]
        return lines + super().explain(corpus, hypothesis, segment)

    def _unmatched(self, text: str, similarities: list[float]) -> list[str]:
        """Each model has its own range of similarity, so a word is judged against the others in its segment."""
        found = list(re.finditer(r"[^\W\u2e80-\ud7ff]+|\S", text))
        ends = self._token_ends(text, found)
        own = (similarities[first:stop] for first, stop in pairwise([0, *ends]))
        words = {
            (word.start(), word[0]): fmean(each or [1.0])
            for word, each in zip(found, own, strict=True)
        }
        # Well below means further from a perfect match than the typical word is, by half again.
        bar = min(1 - 1.5 * (1 - float(np.median(similarities or [1]))), 0.99)
        worst = sorted((each for each in words if words[each] < bar), key=words.__getitem__)[
            :_UNMATCHED_SHOWN
        ]
        return [f"{word} ({words[place, word]:.2f})" for place, word in sorted(worst)]

    def _token_ends(self, text: str, words: list[re.Match[str]]) -> list[int]:
        """Return the number of tokens up to the end of each word, by tokenising prefixes of the text.

        The prefixes start afresh now and then, from the last word that was counted, to keep the work linear.
        """
        ends: list[int] = []
        for first in range(0, len(words), _WORDS_IN_A_PREFIX):
            run = words[max(first - 1, 0) : first + _WORDS_IN_A_PREFIX]
            prefixes = [text[run[0].start() : word.end()] for word in run]
            counts = [
                len(ids) - 2 for ids in self._encoder.token_ids(prefixes)
            ]  # without the two markers
            earlier = ends.pop() - counts[0] if ends else 0
            ends += [earlier + count for count in counts]
        return ends


class _Idf(NamedTuple):
    holders: Counter[int]  # how many texts hold each token
    texts: int

    def weights(self, ids: list[int]) -> Floats:
        return np.array([math.log((self.texts + 1) / (self.holders[each] + 1)) for each in ids])


@lru_cache(maxsize=4)
def _idf(encoder: Encoder, texts: tuple[str, ...]) -> _Idf:
    return _Idf(
        Counter(token for ids in encoder.token_ids(texts) for token in set(ids)), len(texts)
    )


def _figures(match: Match, idf: _Idf | None) -> Floats:
    figures = np.zeros((len(match.cosines), 5))
    if match.output_ids and match.anchor_ids:
        for side, (ids, similarities) in enumerate(
            [(match.output_ids, match.of_output), (match.anchor_ids, match.of_anchor)]
        ):
            figures[:, side] = figures[:, side + 2] = similarities.mean(axis=1)
            if idf and (weights := idf.weights(ids)).any():
                figures[:, side + 2] = similarities @ weights / weights.sum()
    figures[:, 4] = match.cosines
    return figures
