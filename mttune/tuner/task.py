"""A tuning task: the data, and everything that is measured on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.metrics.base import CachedMetric, Metric
from mttune.metrics.tokenised import LengthRatio
from mttune.pipeline.config.keys import LATENCY, Config, GuardConfig, Origin, SearchConfig
from mttune.pipeline.config.loading import configured_metric
from mttune.search.loop import Guard, Plan
from mttune.support.arrays import Ints
from mttune.validation.folds import Folds
from mttune.validation.harm import DefaultGuard, LengthGuard, SecondMetricGuard, default_second_metric
from mttune.validation.overlap import Overlap
from mttune.validation.units import Units


@dataclass(frozen=True)
class Dataset:
    corpus: Corpus
    metric: CachedMetric
    second: CachedMetric | None
    length: CachedMetric

    @property
    def everything(self) -> Ints:
        return np.arange(len(self.corpus))

    @cached_property
    def units(self) -> Units:
        return Units.of_corpus(self.corpus)


@dataclass(frozen=True)
class Task:
    optimizer: str
    tune: Dataset
    test: Dataset | None
    seed: int
    search: SearchConfig = field(default_factory=SearchConfig)  # the folds, the sampler and the budget
    objectives: dict[str, CachedMetric | None] = field(default_factory=dict)  # beside the metric; None is latency
    guards: dict[str, tuple[CachedMetric | None, GuardConfig]] = field(default_factory=dict)
    pace: float | None = None  # seconds for a keystroke of the default edit cost, where times were logged
    has_default_guards: bool = True
    folds_in_blocks: bool = True  # False where a stored run has set single sentences aside

    @property
    def metric(self) -> Metric:
        return self.tune.metric.metric

    @property
    def watched(self) -> dict[str, CachedMetric | None]:
        return self.objectives | {label: cached for label, (cached, _) in self.guards.items()}

    @cached_property
    def plan(self) -> Plan:
        objectives = {label: _sign(cached) for label, cached in self.objectives.items()}
        guards = tuple(Guard(label, _sign(cached), **vars(limits)) for label, (cached, limits) in self.guards.items())
        return Plan(self.metric.sign, self.seed, self.search.sampler, objectives, guards, self.search.max_failures)

    @cached_property
    def folds(self) -> Folds:
        return Folds.of_corpus(self.tune.corpus, self.search.folds, in_blocks=self.folds_in_blocks)

    @cached_property
    def overlap(self) -> Overlap:
        if self.test is None:
            return Overlap(None, [])
        return Overlap.of_corpora(self.tune.corpus, self.test.corpus, "the tuning set")

    @property
    def holds_out_tuning_text(self) -> bool:
        """Whether the verdict must come from the tuning set, for lack of a test set that is new."""
        return self.overlap.rows is None

    def default_guards(self, data: Dataset) -> list[DefaultGuard]:
        """Return the default guards on the tuning or the test set, but for those that the user replaced."""
        if not self.has_default_guards:
            return []
        sentences = data.units.by_sentence()
        guards: list[DefaultGuard] = []
        if data.second:
            guards.append(SecondMetricGuard(data.second, sentences))
        if data.corpus.has_references:
            guards.append(LengthGuard(data.length, sentences))
        return [guard for guard in guards if guard.key not in self.guards]

    def watch(self, texts: Sequence[str], segments: Ints, seconds: float = 0.0) -> dict[str, float]:
        """The guarded figures and further objectives of one trial's output."""
        return {
            label: seconds / len(segments) if cached is None else cached.score(texts, segments)
            for label, cached in self.watched.items()
        }


def _sign(watched: CachedMetric | None) -> float:
    return -1.0 if watched is None else watched.metric.sign


def build_task(
    optimizer: str, metric: Metric, tune: Corpus, test: Corpus | None, seed: int, second: Metric | None = None
) -> Task:
    if second is None and tune.has_references and (test is None or test.has_references):
        second = default_second_metric([metric])
    tuning = _dataset(tune, metric, second)
    # The test set gets the settings that were resolved on the tuning set, so both mean the same.
    testing = _dataset(test, tuning.metric.metric, tuning.second.metric if tuning.second else None) if test else None
    return Task(optimizer, tuning, testing, seed)


def configured_task(
    config: Config, origin: Origin, optimizer: str, metric: Metric, tune: Corpus, test: Corpus | None
) -> Task:
    spec = config.second_metric
    second = None if spec is None else configured_metric(spec, ("second_metric",), origin)
    task = build_task(optimizer, metric, tune, test, config.seed, second)
    objectives: dict[str, CachedMetric | None] = {}
    for spec in config.search.objectives:
        other = None if spec == LATENCY else configured_metric(spec, ("search", "objectives"), origin)
        label = spec if isinstance(spec, str) else spec["name"]
        objectives[label] = CachedMetric(label, other, tune) if other else None
    return replace(
        task,
        search=config.search,
        objectives=objectives,
        guards=_guards(config, origin, task.tune),
        has_default_guards=config.guards.defaults,
    )


def _dataset(corpus: Corpus, metric: Metric, second: Metric | None) -> Dataset:
    length = LengthRatio()
    return Dataset(
        corpus,
        CachedMetric(metric.name, metric, corpus),
        CachedMetric(second.name, second, corpus) if second else None,
        CachedMetric(length.name, length, corpus),
    )


def _guards(config: Config, origin: Origin, data: Dataset) -> dict[str, tuple[CachedMetric | None, GuardConfig]]:
    guards: dict[str, tuple[CachedMetric | None, GuardConfig]] = {}
    for key, cached in {"length_ratio": data.length, "second_metric": data.second, LATENCY: None}.items():
        guard: GuardConfig | None = getattr(config.guards, key)
        if guard is None:
            continue
        if key == "second_metric" and cached is None:
            raise origin.error(("guards", key), "this guard needs a second_metric")
        if key == "length_ratio" and guard.max_loss is not None:
            raise origin.error(("guards", key), "length_ratio has no better direction; give min and max")
        guards[key] = cached, guard
    return guards
