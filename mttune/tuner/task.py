"""A tuning task: the data, and everything that is measured on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import CachedMetric, Metric
from mttune.metrics.tokenised import LengthRatio
from mttune.objectives.base import Objective, TrialOutput
from mttune.objectives.metric import MetricScore
from mttune.pipeline.config.keys import Config, GuardConfig, Origin, SearchConfig
from mttune.pipeline.config.loading import LiveSystem, configured_metric
from mttune.pipeline.config.objectives import load_guards, load_objectives, search_setup
from mttune.search.loop import Guard, Plan
from mttune.support.arrays import Ints
from mttune.validation.folds import Folds
from mttune.validation.harm import (
    DefaultGuard,
    LengthGuard,
    SecondMetricGuard,
    default_second_metric,
)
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

    @property
    def watched(self) -> dict[str, Objective]:
        """The figures that every run measures on this text, by their keys in [guards]."""
        watched: dict[str, Objective] = {"length_ratio": MetricScore(self.length)}
        if self.second:
            watched["second_metric"] = MetricScore(self.second)
        return watched


@dataclass(frozen=True)
class Task:
    optimizer: str
    tune: Dataset
    test: Dataset | None
    seed: int
    search: SearchConfig = field(
        default_factory=SearchConfig
    )  # the folds, the sampler and the budget
    objectives: dict[str, Objective] = field(default_factory=dict)  # beside the metric, by label
    guards: dict[str, tuple[Objective, GuardConfig]] = field(default_factory=dict)
    pace: float | None = (
        None  # seconds for a keystroke of the default edit cost, where times were logged
    )
    has_default_guards: bool = True
    folds_in_blocks: bool = True  # False where a stored run has set single sentences aside

    @property
    def metric(self) -> Metric:
        return self.tune.metric.metric

    @property
    def watched(self) -> dict[str, Objective]:
        """All that is measured of a trial beside its score: the further objectives, and what is guarded."""
        return self.objectives | {label: objective for label, (objective, _) in self.guards.items()}

    @property
    def is_timed(self) -> bool:
        return any(objective.is_timed for objective in self.watched.values())

    @cached_property
    def plan(self) -> Plan:
        signs = {label: objective.sign for label, objective in self.objectives.items()}
        guards = tuple(
            Guard(label, objective.sign, **vars(limits))
            for label, (objective, limits) in self.guards.items()
        )
        return Plan(
            self.metric.sign,
            self.seed,
            self.search.sampler,
            signs,
            guards,
            self.search.max_failures,
        )

    @property
    def guards_on_text(self) -> tuple[Guard, ...]:
        """The user's guards that can be checked without a decoder."""
        return tuple(
            guard for guard in self.plan.guards if not self.watched[guard.label].needs_decoder
        )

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

    def measure(self, output: TrialOutput) -> dict[str, float]:
        """Return the further objectives and the guarded figures of one decode."""
        return {
            label: _measured(label, objective, output) for label, objective in self.watched.items()
        }

    def measure_text(self, texts: Sequence[str], segments: Ints) -> dict[str, float]:
        """Return the guarded figures of translations that no decoder made."""
        output = TrialOutput(texts, segments)
        return {
            guard.label: self.watched[guard.label].measure(output) for guard in self.guards_on_text
        }


def _measured(label: str, objective: Objective, output: TrialOutput) -> float:
    if objective.needs_usage and output.usage is None:
        raise missing_usage(label)
    figure = objective.measure(output)
    if not (isinstance(figure, Real) and math.isfinite(figure)):
        raise InputError(f"the objective {label} must give a finite number, not {figure!r}")
    return float(figure)


def missing_usage(label: str) -> InputError:
    return InputError(
        f"{label} needs each translation's usage, and some have none: mttune 0.3 or earlier cached them, or the"
        " system does not report it. Leave that objective out, or name another cache in [search]"
    )


def build_task(
    optimizer: str,
    metric: Metric,
    tune: Corpus,
    test: Corpus | None,
    seed: int,
    second: Metric | None = None,
) -> Task:
    if second is None and tune.has_references and (test is None or test.has_references):
        second = default_second_metric([metric])
    tuning = _dataset(tune, metric, second)
    # The test set gets the settings that were resolved on the tuning set, so both mean the same.
    testing = (
        _dataset(test, tuning.metric.metric, tuning.second.metric if tuning.second else None)
        if test
        else None
    )
    return Task(optimizer, tuning, testing, seed)


def configured_task(
    config: Config,
    origin: Origin,
    optimizer: str,
    live: LiveSystem | None,
    metric: Metric,
    tune: Corpus,
    test: Corpus | None,
) -> Task:
    """Return the task that a config sets. `live` is None for fixed n-best lists."""
    spec = config.second_metric
    second = None if spec is None else configured_metric(spec, ("second_metric",), origin)
    task = build_task(optimizer, metric, tune, test, config.seed, second)
    setup = search_setup(config, tune, live)
    return replace(
        task,
        search=config.search,
        objectives=load_objectives(config, origin, setup),
        guards=load_guards(config, origin, setup, task.tune.watched),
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
