"""System selection: choosing, for each segment, one of several MT engines' translations.

The engines' translations form a pool of candidates, which a linear model reranks. There are no
references when the choice is made, so its features compare each translation with the other
engines', as in minimum Bayes risk decoding. `EngineOutputs.pool` describes them.

A utility is a translation's score with another engine's as the reference, signed so that higher is
better. A translation's expected cost is its mean utility, negated. Its model score is
`features @ weights + offset`, and the highest in each segment wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np

from mttune.corpus.text import normalised
from mttune.metrics.base import Metric
from mttune.metrics.bleu import Bleu
from mttune.metrics.chrf import Chrf
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.ter import Ter
from mttune.rerank.consensus import expected_utilities, has_text, pairwise_utilities
from mttune.rerank.pool import Pool
from mttune.support.arrays import Floats, Ints

# A stored choice must work from its settings alone, so only these metrics can give the expected
# cost. They need no model or other file.
_SELF_CONTAINED_METRICS: dict[str, type[Metric]] = {
    metric_class.name: metric_class for metric_class in (EditCost, Bleu, Chrf, Ter)
}
_SHARED_FEATURES = ("expected cost", "consensus", "length", "length gap")
_EXCLUDED_OFFSET = -1e9  # added to an engine's model score, so that it is never chosen

# Ridge penalties on the weights, in segments' worth of evidence that a weight is 0.
_RIDGE_PENALTY = 5.0
_AGREEMENT_RIDGE_PENALTY = 300.0  # it takes much text to tell whose agreement matters


def expected_cost_settings(metric: Metric, otherwise: Metric) -> dict[str, Any]:
    """Return the name and parameters of the metric for the "expected cost" feature.

    That is `metric` if it can be rebuilt from these settings alone, and else `otherwise`, which
    must be such a metric. A subclass does not qualify, since only the classes above are rebuilt.
    """
    chosen = metric if type(metric) in _SELF_CONTAINED_METRICS.values() else otherwise
    settings = {"name": chosen.name}
    for name, param in chosen.parameters().items():
        if param.default is not None:  # `default` holds this instance's value
            settings[name] = param.default
    return settings


def selection_feature_names(engines: Sequence[str]) -> tuple[str, ...]:
    """Return the names of the features of a choice among these engines, in their stored order."""
    indicators = [f"engine {name}" for name in engines]
    agreements = [f"agreement with {name}" for name in engines]
    return (*indicators, *_SHARED_FEATURES, *agreements)


def ridge_penalties(engines: int) -> Floats:
    """Return each feature's ridge penalty, given the number of engines.

    They are in the order of `selection_feature_names`, and are for the regression from which the
    `AnchoredRisk` optimiser starts.
    """
    other_feature_count = engines + len(_SHARED_FEATURES)
    return np.repeat([_RIDGE_PENALTY, _AGREEMENT_RIDGE_PENALTY], [other_feature_count, engines])


@dataclass(frozen=True, eq=False)
class EngineOutputs:
    """Every engine's translation of each segment, each scored with the others as references."""

    engines: Sequence[str]  # their names
    texts: Sequence[Sequence[str]]  # by segment, then engine
    # Both are (segments, hypothesis's engine, reference's engine), and higher is better.
    utilities: Floats  # by the metric of the expected cost
    chrf: Floats

    @classmethod
    def of(
        cls, engines: Sequence[str], outputs: Sequence[Sequence[str]], cost_settings: dict[str, Any]
    ) -> Self:
        """Score every pair of translations of each segment. `outputs` is by engine, then segment.

        `cost_settings` comes from `expected_cost_settings`.
        """
        settings = dict(cost_settings)
        metric = _SELF_CONTAINED_METRICS[settings.pop("name")].create(settings)
        texts = []
        for translations in zip(*outputs, strict=True):
            texts.append([normalised(text).strip() for text in translations])
        return cls(
            engines=engines,
            texts=texts,
            utilities=pairwise_utilities(metric, texts),
            chrf=pairwise_utilities(Chrf(), texts),
        )

    def pool(self, without: int | None = None) -> Pool:
        """Return the translations as a pool, in which each segment has one row for each engine.

        The engine with the index `without` is never chosen, and is not used as a reference. That
        shows how well the choice would do without that engine.
        """
        segment_count = len(self.texts)
        engine_count = len(self.engines)
        is_used = np.arange(engine_count) != without
        is_reference = has_text(self.texts) & is_used

        # The shared features, each (segments, engines): the mean cost and the mean chrF against the
        # other engines, and how far the log length is from the segment's median.
        mean_utility = expected_utilities(self.utilities, is_reference)
        mean_chrf = expected_utilities(self.chrf, is_reference)
        log_lengths = np.log1p([list(map(len, translations)) for translations in self.texts])
        length_excess = log_lengths - np.median(log_lengths[:, is_used], axis=1, keepdims=True)
        shared = np.stack([-mean_utility, mean_chrf, length_excess, np.abs(length_excess)], axis=2)

        # For each engine: how much better than on average a translation scores against that
        # engine's, and whether it is that engine's.
        agreements = (self.utilities - mean_utility[:, :, None]) * is_reference[:, None, :]
        indicators = np.broadcast_to(np.eye(engine_count), agreements.shape)

        features = np.concatenate([indicators, shared, agreements], axis=2)
        return Pool(
            hypotheses=list(chain.from_iterable(self.texts)),
            starts=np.arange(segment_count + 1) * engine_count,
            feature_names=selection_feature_names(self.engines),
            features=features.reshape(segment_count * engine_count, -1),
            offsets=np.tile(np.where(is_used, 0.0, _EXCLUDED_OFFSET), segment_count),
        )

    def choose(self, weights: Floats, without: int | None = None) -> Ints:
        """Return the index of the engine that these weights choose for each segment."""
        winning_rows = self.pool(without).choose(weights)
        return winning_rows % len(self.engines)


@dataclass(frozen=True)
class EngineChoice:
    """A tuned rule for choosing among engines, in the form that is stored in a run folder."""

    engines: list[str]
    cost_settings: dict[str, Any]  # from `expected_cost_settings`
    # In the order of `selection_feature_names`, which starts with one feature for each engine.
    weights: list[float]

    @property
    def favourite(self) -> str:
        """The engine whose indicator feature has the highest weight."""
        indicator_weights = self.weights[: len(self.engines)]
        return self.engines[int(np.argmax(indicator_weights))]

    def choose(self, outputs: Sequence[Sequence[str]]) -> Ints:
        """Return the index of each segment's engine. `outputs` is by engine, then segment."""
        comparison_weights = self.weights[len(self.engines) :]
        if not any(comparison_weights):  # the same engine always wins, so nothing need be scored
            segment_count = len(outputs[0])
            return np.full(segment_count, self.engines.index(self.favourite))
        compared = EngineOutputs.of(self.engines, outputs, self.cost_settings)
        return compared.choose(np.array(self.weights))
