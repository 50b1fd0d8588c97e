"""A tuning task: the tuning and test sets, the metric, and the settings of the search.

Every tuning method receives a `Task`. Beside the tuned metric, a task may measure:

- a second metric and the length ratio, which are reported but not tuned;
- further objectives, such as latency, which a black-box search optimises too;
- constraints, which the config calls [guards]. A trial that violates one cannot win. The user's
  are limits on any objective. The default ones limit the harm to the second metric and the length,
  and the rise in QA errors.

A trial scores one setting of the parameters. The verdict is the final judgement, on held-out text,
of whether tuning helped. A label is the name of an objective or a constraint in the config. A
`CachedMetric` wraps its `metric` for one corpus.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import CachedMetric, Metric
from mttune.metrics.tokenised import LengthRatio
from mttune.objectives.base import Objective, SearchSetup, TrialOutput
from mttune.objectives.metric import MetricObjective
from mttune.pipeline.config.keys import Config, ConstraintConfig, SearchConfig
from mttune.pipeline.config.loading import LiveSystem, load_config_metric
from mttune.pipeline.config.objectives import load_constraints, load_objectives, search_setup
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.search.baseline import measures_of
from mttune.search.constraints import SearchConstraint
from mttune.search.plan import SearchPlan
from mttune.support.arrays import Ints
from mttune.validation.default_constraints import (
    DefaultConstraint,
    LengthConstraint,
    SecondMetricConstraint,
    default_second_metric,
)
from mttune.validation.folds import Folds
from mttune.validation.overlap import Overlap
from mttune.validation.units import Units

_WAS_TIMED = "timed"  # a user attribute of a trial

# The user's constraints, by label: what each measures, and its limits.
UserConstraints: TypeAlias = dict[str, tuple[Objective, ConstraintConfig]]


@dataclass(frozen=True)
class Dataset:
    """A tuning or test set, with metrics that cache their statistics for its segments."""

    corpus: Corpus
    metric: CachedMetric  # the tuned metric
    second_metric: CachedMetric | None
    length_ratio: CachedMetric
    # The further objectives, and what the user constrains, by label and prepared for this text.
    measures: dict[str, Objective] = field(default_factory=dict)

    @property
    def all_rows(self) -> Ints:
        """The index of every segment."""
        return np.arange(len(self.corpus))

    @cached_property
    def units(self) -> Units:
        """The groups that the bootstrap resamples: documents, or blocks of adjacent segments."""
        return Units.of_corpus(self.corpus)

    @property
    def standard_measures(self) -> dict[str, Objective]:
        """The length ratio and any second metric, by their keys in the config's [guards]."""
        measures: dict[str, Objective] = {"length_ratio": MetricObjective(self.length_ratio)}
        if self.second_metric:
            measures["second_metric"] = MetricObjective(self.second_metric)
        return measures

    def measure(self, output: TrialOutput, labels: Iterable[str] | None = None) -> dict[str, float]:
        """Return the value of each of `measures`, or of those with these labels, for an output."""
        if labels is None:
            labels = self.measures
        return {label: _measure_objective(label, self.measures[label], output) for label in labels}


@dataclass(frozen=True)
class Task:
    """What is to be optimised, on which text, and under which constraints."""

    optimizer: str  # such as "risk", "black-box" or "adapt"
    tune: Dataset
    test: Dataset | None
    seed: int
    # The config's [search] table: the number of folds, the sampler and the budget.
    search: SearchConfig = field(default_factory=SearchConfig)
    # What is optimised beside the metric, by label.
    objectives: dict[str, Objective] = field(default_factory=dict)
    constraints: UserConstraints = field(default_factory=dict)
    # The editors' time for one unit of the default edit cost, where times were logged.
    seconds_per_keystroke: float | None = None
    has_default_constraints: bool = True
    new_errors_switch: bool | None = None  # `new_errors` in [guards], if the user set it
    glossary: Sequence[Term] = ()  # the terms that the system is told to use
    # False when resuming a run whose folds were made of single sentences rather than blocks.
    folds_in_blocks: bool = True
    # Whether an earlier call let a sampler or a pruner adapt to the text that it searched.
    has_adapted: bool = False
    # Whether this call only picks another point of a finished search, and so runs no new trial.
    only_chooses: bool = False
    earlier_trials: int = 0  # of an earlier stage, which the result lists before this task's

    @property
    def metric(self) -> Metric:
        """The tuned metric."""
        return self.tune.metric.metric

    @property
    def trial_measures(self) -> dict[str, Objective]:
        """What each trial measures beside its score, by label: objectives and constraints."""
        return self.tune.measures

    @property
    def is_timed(self) -> bool:
        """Whether an objective or a constraint depends on the decoding time."""
        return any(objective.is_timed for objective in self.trial_measures.values())

    @property
    def limits_new_errors(self) -> bool:
        """Whether a clear rise in QA errors rules a result out."""
        if self.new_errors_switch is None:
            return self.has_default_constraints
        return self.new_errors_switch

    def lacks_timing(self, trial: FrozenTrial) -> bool:
        """Return whether decoding is timed now, and was not when a stored trial was completed."""
        timed = {label for label, objective in self.trial_measures.items() if objective.is_timed}
        was_timed = _WAS_TIMED in trial.user_attrs or not timed.isdisjoint(measures_of(trial))
        return bool(timed) and not was_timed

    @property
    def trial_notes(self) -> dict[str, Any]:
        """What a complete trial stores about how it was decoded, for `lacks_timing`."""
        return {_WAS_TIMED: True} if self.is_timed else {}

    @cached_property
    def plan(self) -> SearchPlan:
        """The task's objectives, user constraints and sampler, as the trial loop takes them."""
        # A sign is 1 where higher is better, and -1 where lower is.
        objective_signs = {label: objective.sign for label, objective in self.objectives.items()}
        constraints = tuple(
            SearchConstraint(label, objective.sign, **vars(limits))
            for label, (objective, limits) in self.constraints.items()
        )
        return SearchPlan(
            sign=self.metric.sign,
            seed=self.seed,
            sampler=self.search.sampler,
            objectives=objective_signs,
            constraints=constraints,
            max_failures=self.search.max_failures,
            callbacks=self.search.callbacks,
            score_name=self.tune.metric.title,
            default_constraints=[limit.key for limit in self.default_constraints(self.tune)],
        )

    @property
    def text_constraints(self) -> tuple[SearchConstraint, ...]:
        """The user's constraints that can be checked from the translations alone.

        The others, such as a limit on latency, need the decoder to have run.
        """
        return tuple(
            constraint
            for constraint in self.plan.constraints
            if not self.trial_measures[constraint.label].needs_decoder
        )

    @cached_property
    def folds(self) -> Folds:
        """The cross-validation folds of the tuning set."""
        return Folds.of_corpus(self.tune.corpus, self.search.folds, in_blocks=self.folds_in_blocks)

    @cached_property
    def test_overlap(self) -> Overlap:
        """The test rows that are not in the tuning set, with a caveat about any that are.

        Its `rows` is None if there is no test set, or if too few of its segments are new.
        """
        if self.test is None:
            return Overlap(None, [])
        return Overlap.of_corpora(self.tune.corpus, self.test.corpus, "the tuning set")

    @property
    def holds_out_tuning_text(self) -> bool:
        """Whether the verdict must come from the tuning set, for lack of a usable test set."""
        return self.test_overlap.rows is None

    def default_constraints(self, data: Dataset) -> list[DefaultConstraint]:
        """Return the default constraints on the tuning or test set, less any the user replaced.

        A user's constraint replaces the default one that has the same key in [guards].
        """
        if not self.has_default_constraints:
            return []
        # One unit for each distinct sentence, in place of documents or blocks.
        sentences = data.units.by_sentence()
        defaults: list[DefaultConstraint] = []
        if data.second_metric:
            defaults.append(SecondMetricConstraint(data.second_metric, sentences))
        if data.corpus.has_references:
            defaults.append(LengthConstraint(data.length_ratio, sentences))
        return [constraint for constraint in defaults if constraint.key not in self.constraints]

    def measure_text(self, texts: Sequence[str], segments: Ints) -> dict[str, float]:
        """Return what `text_constraints` measure on translations of these tuning segments."""
        labels = [constraint.label for constraint in self.text_constraints]
        return self.tune.measure(TrialOutput(texts, segments), labels)


def _measure_objective(label: str, objective: Objective, output: TrialOutput) -> float:
    """Return an objective's value. Raise InputError if it is not finite, or lacks usage data.

    Usage is the count of requests and tokens that a service reported for the translations.
    """
    if objective.needs_usage and output.usage is None:
        raise missing_usage_error(label)
    value = objective.measure(output)
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"the objective {label} must give a finite number, not {value!r}")
    return float(value)


def missing_usage_error(label: str) -> InputError:
    """Return the error for an objective that needs counts of requests and tokens, but has none."""
    return InputError(
        f"{label} needs each translation's usage, and some have none: mttune 0.3 or earlier cached"
        " them, or the system does not report it. Leave that objective out, or name another cache"
        " in [search]"
    )


def build_task(
    optimizer: str,
    metric: Metric,
    tune: Corpus,
    test: Corpus | None,
    seed: int,
    second_metric: Metric | None = None,
) -> Task:
    """Return a task with the default search settings, and no objectives or user constraints.

    Without `second_metric`, the default one is used, provided that the sets have references.
    """
    has_references = tune.has_references and (test is None or test.has_references)
    if second_metric is None and has_references:
        second_metric = default_second_metric([metric])
    tune_set = _build_dataset(tune, metric, second_metric)

    test_set = None
    if test:
        # Reuse the settings that were resolved on the tuning set, so that the scores compare.
        resolved_second = tune_set.second_metric.metric if tune_set.second_metric else None
        test_set = _build_dataset(test, tune_set.metric.metric, resolved_second)
    return Task(optimizer, tune_set, test_set, seed)


def task_from_config(
    config: Config,
    origin: ConfigOrigin,
    optimizer: str,
    live: LiveSystem | None,
    metric: Metric,
    tune: Corpus,
    test: Corpus | None,
) -> Task:
    """Return a task with a config's second metric, search settings, objectives and constraints.

    `origin` says where the config came from, for its paths and errors. `live` is the system that
    decodes, or None for fixed n-best lists.
    """
    second_metric = None
    if config.second_metric is not None:
        second_metric = load_config_metric(config.second_metric, ("second_metric",), origin)
    task = build_task(optimizer, metric, tune, test, config.seed, second_metric)
    # What the objectives may know of the search: its text, its system and the prices.
    setup = search_setup(config, tune, live)
    objectives, constraints = _load_measures(config, origin, setup, task.tune)
    tune_set = _with_measures(task.tune, objectives, constraints)

    test_set = task.test
    if test_set and tune_set.measures:
        test_setup = replace(setup, corpus=test_set.corpus)
        test_set = _with_measures(test_set, *_load_measures(config, origin, test_setup, test_set))
    return replace(
        task,
        tune=tune_set,
        test=test_set,
        search=config.search,
        objectives=objectives,
        constraints=constraints,
        has_default_constraints=config.guards.defaults,
        new_errors_switch=config.guards.new_errors,
        glossary=live.system.required_terms() if live else (),
    )


def _load_measures(
    config: Config, origin: ConfigOrigin, setup: SearchSetup, data: Dataset
) -> tuple[dict[str, Objective], UserConstraints]:
    """Return the config's further objectives and its constraints, prepared for one text."""
    objectives = load_objectives(config, origin, setup)
    tuned_metric = {data.metric.label: MetricObjective(data.metric)}
    measured = data.standard_measures | tuned_metric | objectives
    return objectives, load_constraints(config, origin, setup, measured)


def _with_measures(
    data: Dataset, objectives: dict[str, Objective], constraints: UserConstraints
) -> Dataset:
    """Return a text with these objectives, and the figures that these constraints limit."""
    constrained = {label: objective for label, (objective, _) in constraints.items()}
    return replace(data, measures=objectives | constrained)


def _build_dataset(corpus: Corpus, metric: Metric, second_metric: Metric | None) -> Dataset:
    """Return a corpus together with a statistics cache for each metric that it is scored with."""

    def with_cache(metric: Metric) -> CachedMetric:
        return CachedMetric(metric.name, metric, corpus)

    return Dataset(
        corpus=corpus,
        metric=with_cache(metric),
        second_metric=with_cache(second_metric) if second_metric else None,
        length_ratio=with_cache(LengthRatio()),
    )
