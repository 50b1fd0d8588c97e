"""Turning the arguments of `tune` into overrides of its config.

A config can hold only paths and names. But a Python caller may pass text as a list, or a metric as
an object, either as an argument or inside a config that is a dictionary. Those are kept aside, and
the config gets a placeholder. Keys are dotted, as in "tune.source".

`data_arguments` are the arguments that give data, by those keys, with None for any not given.
`in_memory` are those of them that are text rather than paths.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mttune.corpus.text import STDIN
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.pipeline.config.keys import OBJECTIVE_OF_CHOICE, Config
from mttune.pipeline.config.optuna_objects import is_sampler
from mttune.pipeline.config.reading import ConfigSource
from mttune.support.files import PathLike, is_a_file, split_part
from mttune.support.messages import notice
from mttune.tuner.methods.selection import SAMPLERLESS_OPTIMIZERS

Paths = PathLike | Sequence[PathLike]

_TEXT_KEYS = ("references", "source", "docs")  # the keys of a data table that may hold text
_MAX_FILE_NAMES = 8  # a longer list of strings is taken for text, unless it begins with a real file


def find_text_in_memory(
    config: ConfigSource | None, data_arguments: Mapping[str, Any]
) -> dict[str, Any]:
    """Return, by key, the references, sources and document ids that are text rather than paths.

    Where an argument is None, the same key of a dictionary config is looked at instead.
    """
    tables = config if isinstance(config, Mapping) else {}
    in_memory = {}
    for key, value in data_arguments.items():
        table, name = key.split(".")
        if value is None and isinstance(tables.get(table), Mapping):
            value = tables[table].get(name)
        if name in _TEXT_KEYS and _is_text(value):
            in_memory[key] = value
    return in_memory


def find_metric_object(config: ConfigSource | None) -> MetricSpec | None:
    """Return a dictionary config's metric if it is a Python object, such as a function.

    Return None for a name, a path or a table, which the config can hold itself.
    """
    if not isinstance(config, Mapping):
        return None
    metric = config.get("metric")
    return None if isinstance(metric, str | os.PathLike | Mapping) else metric


def data_overrides(
    data_arguments: Mapping[str, Any], in_memory: Mapping[str, Any], config_is_file: bool
) -> dict[str, Any]:
    """Return the config's values for the data: paths, and empty placeholders for text in memory.

    The paths in a config file are relative to that file, so the caller's are then made absolute.
    """
    overrides: dict[str, Any] = {}
    for key, paths in data_arguments.items():
        if key not in in_memory and paths:
            overrides[key] = _as_strings(paths, absolute=config_is_file)
    for key in in_memory:
        overrides[key] = [] if key.endswith("references") else ""
    return overrides


def metric_override(metric: MetricSpec | None) -> Any:
    """Return the config's value for a metric argument: its spec or path, or an object's name.

    None is returned as it is, and leaves the config's own metric in force.
    """
    if not metric:
        return metric
    if isinstance(metric, str | os.PathLike):
        return os.fspath(metric)
    return load_metric(metric).name


def needs_sampled_trials(sampler: Any, objectives: Any, choose: Any) -> bool:
    """Return whether these arguments of `tune` ask for something that risk and mert cannot do."""
    return is_sampler(sampler) or bool(objectives) or choose in OBJECTIVE_OF_CHOICE


def without_samplerless_optimizer(config: Config) -> Config:
    """Return the config with the default optimiser in place of risk or mert, if it names one.

    An argument overrides the config, and so do those that need another optimiser.
    """
    optimizer = config.search.optimizer
    if optimizer not in SAMPLERLESS_OPTIMIZERS:
        return config
    notice(f'the config\'s optimizer = "{optimizer}" is not used, as it samples no trials')
    search = config.search.model_copy(update={"optimizer": None})
    return config.model_copy(update={"search": search})


def _is_text(value: Any) -> bool:
    """Return whether a value holds the segments themselves, rather than naming files.

    A list of strings names files if it is short and has no spaces, or if one of its first few
    entries exists. Any other collection, such as an array or a data frame, is text.
    """
    if not isinstance(value, list | tuple):
        return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    if not all(isinstance(item, str | os.PathLike) for item in value):
        return True
    if any(isinstance(item, os.PathLike) for item in value):
        return False
    if len(value) <= _MAX_FILE_NAMES and not any(" " in item for item in value):
        return False
    for item in value[:_MAX_FILE_NAMES]:
        path, _ = split_part(item)  # without any #PART, which picks a column or a sheet
        if is_a_file(path):
            return False
    return True


def _as_strings(paths: Paths, absolute: bool) -> str | list[str]:
    """Return a path or several as strings. Standard input's name is never made absolute."""
    if not isinstance(paths, str | os.PathLike):
        return [str(_as_strings(path, absolute)) for path in paths]
    if absolute and os.fspath(paths) != STDIN:
        return str(Path(paths).absolute())
    return os.fspath(paths)
