"""Loading the objectives and the guards that a config names."""

from collections.abc import Mapping
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.errors import InputError, unknown
from mttune.metrics.base import CachedMetric
from mttune.metrics.registry import METRICS, built_in_name
from mttune.metrics.specs import is_fitted_file, parse_spec
from mttune.objectives.base import Objective, SearchSetup
from mttune.objectives.metric import MetricScore
from mttune.objectives.registry import OBJECTIVES, find_objective
from mttune.params import Values
from mttune.pipeline.config.keys import Config, GuardConfig, Origin
from mttune.pipeline.config.loading import LiveSystem, configured_metric
from mttune.pipeline.decoding.settings import each_choice
from mttune.search.space import full_grid
from mttune.systems.usage import Price

_KEYS = ("search", "objectives")


def search_setup(config: Config, tuning: Corpus, live: LiveSystem | None) -> SearchSetup:
    """Return what objectives may know of a search. `live` is None for fixed n-best lists."""
    if live is None:
        return SearchSetup(tuning)
    prices = {
        model: Price(price.input, price.output) for model, price in (config.prices or {}).items()
    }
    return SearchSetup(tuning, live.system, _foreseen_settings(config, live), prices)


def load_objectives(config: Config, origin: Origin, setup: SearchSetup) -> dict[str, Objective]:
    """Return the further objectives, ready to measure, by the label that results show."""
    objectives: dict[str, Objective] = {}
    for spec in config.search.objectives:
        try:
            objective = _named_objective(spec, origin, setup)
        except InputError as error:
            raise origin.error(_KEYS, error) from None

        if objective is None:
            metric = configured_metric(spec, _KEYS, origin)
            objective = MetricScore(CachedMetric(_label(spec), metric, setup.corpus))
        objectives[_label(spec)] = objective
    return objectives


def load_guards(
    config: Config, origin: Origin, setup: SearchSetup, watched: Mapping[str, Objective]
) -> dict[str, tuple[Objective, GuardConfig]]:
    """Return what each of the user's guards limits, and its limits.

    `watched` has the figures that every run measures. Any other key of [guards] is an objective's name.
    """
    guards = {}
    for key, limits in config.guards:
        if not isinstance(limits, GuardConfig):
            continue
        keys = ("guards", key)
        if key == "second_metric" and key not in watched:
            raise origin.error(keys, "this guard needs a second_metric")
        if key == "length_ratio" and limits.max_loss is not None:
            raise origin.error(keys, "length_ratio has no better direction; give min and max")

        objective = watched.get(key) or OBJECTIVES.find(key)()
        if objective.needs_decoder and setup.system is None:
            raise origin.error(keys, f"fixed n-best lists have no {key} to guard")
        guards[key] = objective.prepare(setup), limits
    return guards


def _foreseen_settings(config: Config, live: LiveSystem) -> list[Values]:
    """Return each choice of each parameter, and every combination of them where those are few."""
    parameters = live.parameters
    if not config.search.objectives:  # only then is the search sure to have a black box's space
        return [parameters.start]
    grid = full_grid(parameters.space()) or []
    return [*each_choice(parameters), *(parameters.start | setting for setting in grid)]


def _label(spec: str | Mapping[str, Any]) -> str:
    return spec if isinstance(spec, str) else str(spec["name"])


def _named_objective(
    spec: str | Mapping[str, Any], origin: Origin, setup: SearchSetup
) -> Objective | None:
    """Return the objective that a spec or a table names, or None if that is a metric."""
    if not isinstance(spec, str):
        settings = dict(spec)
        name = settings.pop("name", None)
    elif is_fitted_file(spec):
        return None
    else:
        name, settings = parse_spec(spec.strip())
    if not isinstance(name, str):
        raise InputError("an objective's table needs a name")

    kind = find_objective(name, origin.folder)
    if kind is None:
        if not (":" in name or built_in_name(name) or name in METRICS.targets()):
            raise unknown("objective", name, [*OBJECTIVES.targets(), *METRICS.targets()])
        return None
    if kind.needs_usage and not (setup.system and setup.system.is_metered):
        raise InputError(f"{name} needs a system that reports its usage, as the http system does")
    return kind.create(settings, origin.folder).prepare(setup)
