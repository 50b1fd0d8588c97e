"""Loading the further objectives and the constraints that a config names.

An *objective* is a figure that is measured for each trial, such as latency, cost or a metric's
score. A search optimises those in `[search] objectives` beside the tuned metric. A constraint is a
limit on such a figure, from `[guards]`.

A `LiveSystem` is a loaded system that decodes, with its parameters. `origin.error(keys, cause)`
makes an error that names the line of those keys in the config's file.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import CachedMetric
from mttune.metrics.registry import METRICS, built_in_name
from mttune.metrics.specs import is_fitted_file, load_metric, parse_spec
from mttune.objectives.base import Objective, SearchSetup
from mttune.objectives.metric import MetricObjective
from mttune.objectives.registry import OBJECTIVES, find_objective
from mttune.params import Values
from mttune.pipeline.config.keys import Config, ConstraintConfig, ConstraintsConfig
from mttune.pipeline.config.loading import LiveSystem, load_config_metric
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.decoding.settings import single_choice_settings
from mttune.search.space import full_grid
from mttune.support.messages import join_words
from mttune.systems.usage import Price

_OBJECTIVES_KEYS = ("search", "objectives")  # where the config lists them, for errors


def search_setup(config: Config, corpus: Corpus, live: LiveSystem | None) -> SearchSetup:
    """Return what objectives may know of a search. `live` is None for fixed n-best lists."""
    if live is None:
        return SearchSetup(corpus)
    prices = {
        model: Price(price.input, price.output) for model, price in (config.prices or {}).items()
    }
    return SearchSetup(corpus, live.system, _settings_to_prepare_for(config, live), prices)


def with_objective(config: Config, name: str) -> Config:
    """Return the config with a further objective of this name, unless it lists one already."""
    objectives = config.search.objectives
    if name in map(_label_of, objectives):
        return config
    search = config.search.model_copy(update={"objectives": [*objectives, name]})
    return config.model_copy(update={"search": search})


def labelled_specs(config: Config) -> dict[str, Any]:
    """Return the config's further objectives, not yet loaded, by the label that results show.

    If two different ones would have the same label, the later has its position added, as `bleu#2`.
    """
    specs: dict[str, Any] = {}
    for position, spec in enumerate(config.search.objectives, 1):
        label = _label_of(spec)
        if specs.get(label, spec) != spec:
            label = f"{label}#{position}"
        specs[label] = spec
    return specs


def load_objectives(
    config: Config, origin: ConfigOrigin, setup: SearchSetup
) -> dict[str, Objective]:
    """Return the further objectives, ready to measure, by the label that results show."""
    return {
        label: _load_objective(label, spec, _OBJECTIVES_KEYS, origin, setup)
        for label, spec in labelled_specs(config).items()
    }


def load_constraints(
    config: Config, origin: ConfigOrigin, setup: SearchSetup, measured: Mapping[str, Objective]
) -> dict[str, tuple[Objective, ConstraintConfig]]:
    """Return, for each key of [guards] that is set, the figure to measure and the limits on it.

    `measured` has the figures that the run measures anyway, by label: its objectives, its metric,
    the second metric and the length ratio. Any other key is the spec of an objective or a metric.
    """
    constraints = {}
    for key, limits in _set_constraints(config).items():
        keys = ("guards", key)
        if key == "second_metric" and key not in measured:
            raise origin.error(keys, "this constraint needs a second_metric")
        if key == "length_ratio" and limits.max_loss is not None:
            raise origin.error(keys, "length_ratio takes min and max, not max_loss")

        if limits.min is not None and limits.max is not None and limits.min > limits.max:
            raise origin.error(keys, f"{key}: min ({limits.min:g}) is above max ({limits.max:g})")

        label = _constrained_label(key, measured, origin)
        objective = measured.get(label) or _load_objective(label, key, keys, origin, setup)
        # Such a figure depends on more than the text, as latency does.
        if objective.needs_decoder and setup.system is None:
            raise origin.error(keys, f"fixed n-best lists have no {key} to constrain")
        if label in constraints:
            raise origin.error(keys, f"{label} is constrained twice; give it one entry")
        constraints[label] = objective, limits
    return constraints


def _set_constraints(config: Config) -> dict[str, ConstraintConfig]:
    """Return the entries of [guards] that set limits, and so are not switches, by key."""
    return {key: limits for key, limits in config.guards if isinstance(limits, ConstraintConfig)}


def _constrained_label(key: str, measured: Mapping[str, Objective], origin: ConfigOrigin) -> str:
    """Return the label of the figure that a key of [guards] limits.

    A bare name, such as `bleu`, stands for the objective that has it, such as `bleu:tokenize=none`.
    Raise InputError if several have it, or if the key is no name at all.
    """
    if key in measured:
        return key
    matches = []
    for label, objective in measured.items():
        is_its_name = not isinstance(objective, MetricObjective) and objective.name == key
        if is_its_name or label.startswith(f"{key}:"):
            matches.append(label)
    if len(matches) > 1:
        cause = f"{key} could be {join_words(matches, 'or')}; write the whole spec, in quotes"
        raise origin.error(("guards", key), cause)
    if matches:
        return matches[0]

    known = [*ConstraintsConfig.model_fields, *measured, *OBJECTIVES.targets(), *METRICS.targets()]
    if not (key in known or ":" in key or built_in_name(key) or is_fitted_file(key)):
        raise origin.error(("guards", key), unknown_name_error("[guards] key", key, known))
    return key


def _label_of(spec: Any) -> str:
    """Return an objective's label: its spec if that is text, and otherwise its name."""
    if isinstance(spec, str):
        return spec
    if isinstance(spec, Mapping):
        return str(spec.get("name"))
    if isinstance(spec, Objective):
        return spec.name
    return load_metric(spec).name


def _load_objective(
    label: str, spec: Any, keys: tuple[str, ...], origin: ConfigOrigin, setup: SearchSetup
) -> Objective:
    """Return an objective that is ready to measure. `keys` say where the config has its spec.

    From Python, the spec may also be an `Objective`, or any object that can serve as a metric.
    """
    if not isinstance(spec, str | Mapping | Objective):
        return MetricObjective(CachedMetric(label, load_metric(spec), setup.corpus))

    try:
        objective = spec if isinstance(spec, Objective) else _create_unless_metric(spec, origin)
        if objective is not None:
            return _prepared(objective, setup)
    except InputError as error:
        raise origin.error(keys, error) from None
    assert not isinstance(spec, Objective)
    metric = load_config_metric(spec, keys, origin)
    return MetricObjective(CachedMetric(label, metric, setup.corpus))


def _prepared(objective: Objective, setup: SearchSetup) -> Objective:
    """Return an objective that is prepared for a text. Raise InputError if it lacks usage."""
    if objective.needs_usage and not (setup.system and setup.system.is_metered):
        raise InputError(
            f"{objective.name} needs a system that reports its usage, as the http system does"
        )
    # The same object is prepared for the test set too, and `prepare` may change it in place.
    return copy(objective).prepare(setup)


def _settings_to_prepare_for(config: Config, live: LiveSystem) -> list[Values]:
    """Return parameter values that the search may try, so that objectives can check them early.

    They are the baseline, each other choice of each parameter, and the whole grid if it is small.
    If no further objective is optimised or constrained, only the baseline is returned.
    """
    parameters = live.parameters
    baseline = parameters.baseline
    if not (config.search.objectives or config.guards.model_extra):
        return [baseline]
    grid = full_grid(parameters.space()) or []
    return [*single_choice_settings(parameters), *(baseline | point for point in grid)]


def _create_unless_metric(spec: str | Mapping[str, Any], origin: ConfigOrigin) -> Objective | None:
    """Return the objective that a spec or a table names, or None if it names a metric.

    A spec is text such as `NAME:KEY=VALUE`, or the file of a fitted metric.
    """
    if not isinstance(spec, str):
        settings = dict(spec)
        name = settings.pop("name", None)
    elif is_fitted_file(spec):
        return None
    else:
        name, settings = parse_spec(spec.strip())
    if not isinstance(name, str):
        raise InputError("an objective's table needs a name")

    objective_class = find_objective(name, origin.folder)
    if objective_class is None:
        # A name with a colon is `module:Class`. `targets()` has the built-in and plug-in names.
        may_be_a_metric = ":" in name or built_in_name(name) or name in METRICS.targets()
        if not may_be_a_metric:
            raise unknown_name_error("objective", name, [*OBJECTIVES.targets(), *METRICS.targets()])
        return None
    return objective_class.create(settings, origin.folder)
