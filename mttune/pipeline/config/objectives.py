"""Loading the further objectives and the constraints that a config names.

An *objective* is a figure that is measured for each trial, such as latency, cost or a metric's
score. A search optimises those in `[search] objectives` beside the tuned metric. A constraint is a
limit on such a figure, from `[guards]`.

A `LiveSystem` is a loaded system that decodes, with its parameters. `origin.error(keys, cause)`
makes an error that names the line of those keys in the config's file.
"""

from collections.abc import Mapping
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import CachedMetric
from mttune.metrics.registry import METRICS, built_in_name
from mttune.metrics.specs import is_fitted_file, parse_spec
from mttune.objectives.base import Objective, SearchSetup
from mttune.objectives.metric import MetricObjective
from mttune.objectives.registry import OBJECTIVES, find_objective
from mttune.params import Values
from mttune.pipeline.config.keys import Config, ConfigOrigin, ConstraintConfig
from mttune.pipeline.config.loading import LiveSystem, load_config_metric
from mttune.pipeline.decoding.settings import single_choice_settings
from mttune.search.space import full_grid
from mttune.systems.usage import Price

_OBJECTIVES_KEYS = ("search", "objectives")  # where the config lists them, for errors


def search_setup(config: Config, tuning: Corpus, live: LiveSystem | None) -> SearchSetup:
    """Return what objectives may know of a search. `live` is None for fixed n-best lists."""
    if live is None:
        return SearchSetup(tuning)
    prices = {
        model: Price(price.input, price.output) for model, price in (config.prices or {}).items()
    }
    return SearchSetup(tuning, live.system, _settings_to_prepare_for(config, live), prices)


def load_objectives(
    config: Config, origin: ConfigOrigin, setup: SearchSetup
) -> dict[str, Objective]:
    """Return the further objectives, ready to measure, by the label that results show."""
    objectives: dict[str, Objective] = {}
    for spec in config.search.objectives:
        try:
            objective = _create_unless_metric(spec, origin, setup)
        except InputError as error:
            raise origin.error(_OBJECTIVES_KEYS, error) from None

        label = spec if isinstance(spec, str) else str(spec["name"])
        if objective is None:
            metric = load_config_metric(spec, _OBJECTIVES_KEYS, origin)
            objective = MetricObjective(CachedMetric(label, metric, setup.corpus))
        objectives[label] = objective
    return objectives


def load_constraints(
    config: Config, origin: ConfigOrigin, setup: SearchSetup, watched: Mapping[str, Objective]
) -> dict[str, tuple[Objective, ConstraintConfig]]:
    """Return, for each key of [guards] that is set, the figure to measure and the limits on it.

    `watched` has the figures that every run measures anyway, such as the length ratio. Any other
    key is the name of a registered objective.
    """
    constraints = {}
    for key, limits in config.guards:
        if not isinstance(limits, ConstraintConfig):  # a constraint that is not set, or `defaults`
            continue
        keys = ("guards", key)
        if key == "second_metric" and key not in watched:
            raise origin.error(keys, "this constraint needs a second_metric")
        if key == "length_ratio" and limits.max_loss is not None:
            raise origin.error(keys, "length_ratio takes min and max, not max_loss")

        objective = watched.get(key) or OBJECTIVES.find(key)()
        # Such a figure depends on more than the text, as latency does.
        if objective.needs_decoder and setup.system is None:
            raise origin.error(keys, f"fixed n-best lists have no {key} to constrain")
        constraints[key] = objective.prepare(setup), limits
    return constraints


def _settings_to_prepare_for(config: Config, live: LiveSystem) -> list[Values]:
    """Return parameter values that the search may try, so that objectives can check them early.

    They are the baseline, each other choice of each parameter, and the whole grid if it is small.
    Without further objectives, only the baseline is returned.
    """
    parameters = live.parameters
    baseline = parameters.baseline
    # Without further objectives the search need not be a black-box one, and so may have no space.
    if not config.search.objectives:
        return [baseline]
    grid = full_grid(parameters.space()) or []
    return [*single_choice_settings(parameters), *(baseline | point for point in grid)]


def _create_unless_metric(
    spec: str | Mapping[str, Any], origin: ConfigOrigin, setup: SearchSetup
) -> Objective | None:
    """Return the prepared objective that a spec or a table names, or None if it names a metric.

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
    if objective_class.needs_usage and not (setup.system and setup.system.is_metered):
        raise InputError(f"{name} needs a system that reports its usage, as the http system does")
    return objective_class.create(settings, origin.folder).prepare(setup)
