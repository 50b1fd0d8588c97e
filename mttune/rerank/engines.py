"""Choosing, for each segment, one of several engines' translations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mttune.corpus.text import normalised
from mttune.metrics.base import Metric
from mttune.metrics.bleu import Bleu
from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.ter import Ter
from mttune.rerank.consensus import expected_merits, has_text, pairwise_merits
from mttune.rerank.pool import Pool
from mttune.support.arrays import Floats, Ints

# A stored choice must work with nothing but its settings, so only these give the expected cost.
_SELF_CONTAINED: dict[str, type[Metric]] = {kind.name: kind for kind in (EditCost, Bleu, Chrf, Ter)}
_SHARED_FEATURES = ("expected cost", "consensus", "length", "length gap")
_NEVER = -1e9


def expected_cost_settings(metric: Metric, otherwise: Metric) -> dict[str, Any]:
    chosen = metric if type(metric) in _SELF_CONTAINED.values() else otherwise
    settings = {
        name: each.default for name, each in chosen.parameters().items() if each.default is not None
    }
    return {"name": chosen.name, **settings}


def feature_names(engines: Sequence[str]) -> tuple[str, ...]:
    return (
        *(f"engine {name}" for name in engines),
        *_SHARED_FEATURES,
        *(f"agreement with {name}" for name in engines),
    )


def doubts(engines: int) -> Floats:
    """For each feature, as `AnchoredRisk` takes them. It takes much text to tell whose agreement matters."""
    return np.repeat([5.0, 300.0], [engines + len(_SHARED_FEATURES), engines])


@dataclass(frozen=True, eq=False)
class EngineOutputs:
    """Every engine's translation of each segment, compared with the others."""

    engines: Sequence[str]
    texts: Sequence[Sequence[str]]  # by segment, then engine
    merits: Floats
    chrf: Floats

    @classmethod
    def of(
        cls, engines: Sequence[str], outputs: Sequence[Sequence[str]], cost_settings: dict[str, Any]
    ) -> Self:
        settings = dict(cost_settings)
        metric = _SELF_CONTAINED[settings.pop("name")].create(settings)
        texts = [[normalised(text).strip() for text in each] for each in zip(*outputs, strict=True)]
        return cls(engines, texts, pairwise_merits(metric, texts), pairwise_merits(Chrf(), texts))

    def pool(self, without: int | None = None) -> Pool:
        """An engine that is left out is never chosen, and has no say in the consensus."""
        count, is_text = len(self.engines), has_text(self.texts)
        is_used = np.arange(count) != without
        is_voting = is_text & is_used
        lengths = np.log1p([[len(text) for text in each] for each in self.texts])
        longer = lengths - np.median(lengths[:, is_used], axis=1, keepdims=True)
        expected = expected_merits(self.merits, is_voting)
        shared = np.stack(
            [-expected, expected_merits(self.chrf, is_voting), longer, np.abs(longer)], axis=2
        )
        agreement = (self.merits - expected[:, :, None]) * is_voting[:, None, :]
        own = np.broadcast_to(np.eye(count), agreement.shape)
        features = np.concatenate([own, shared, agreement], axis=2).reshape(
            len(self.texts) * count, -1
        )
        offsets = np.tile(_NEVER * ~is_used, len(self.texts))
        hypotheses = [text for each in self.texts for text in each]
        return Pool(
            hypotheses,
            np.arange(len(self.texts) + 1) * count,
            feature_names(self.engines),
            features,
            offsets,
        )

    def choose(self, weights: Floats, without: int | None = None) -> Ints:
        """The number of each segment's engine."""
        return self.pool(without).choose(weights) % len(self.engines)


@dataclass(frozen=True)
class EngineChoice:
    engines: list[str]
    cost_settings: dict[str, Any]
    weights: list[float]  # in the order of `feature_names`

    @property
    def favourite(self) -> str:
        return self.engines[int(np.argmax(self.weights[: len(self.engines)]))]

    def choose(self, outputs: Sequence[Sequence[str]]) -> Ints:
        if not any(self.weights[len(self.engines) :]):
            return np.full(len(outputs[0]), self.engines.index(self.favourite))
        return EngineOutputs.of(self.engines, outputs, self.cost_settings).choose(
            np.array(self.weights)
        )
