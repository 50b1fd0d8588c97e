"""Recognising Optuna's own objects in a config that was given from Python.

Optuna is slow to import, and a config that was read from a file cannot hold such an object. So it
is imported only for a value that is not of a type that TOML has.
"""

from typing import Any

_TOML_TYPES = (str, int, float, list, dict, type(None))


def is_sampler(value: Any) -> bool:
    """Return whether a value is an Optuna sampler."""
    if isinstance(value, _TOML_TYPES):
        return False
    from optuna.samplers import BaseSampler

    return isinstance(value, BaseSampler)


def is_distribution(value: Any) -> bool:
    """Return whether a value is an Optuna distribution."""
    if isinstance(value, _TOML_TYPES):
        return False
    from optuna.distributions import BaseDistribution

    return isinstance(value, BaseDistribution)


def distribution_keys(distribution: Any) -> dict[str, Any]:
    """Return the keys of an entry of [params] that mean the same as an Optuna distribution."""
    from optuna.distributions import CategoricalDistribution

    if isinstance(distribution, CategoricalDistribution):
        return {"choices": list(distribution.choices)}
    keys = {"low": distribution.low, "high": distribution.high, "log": distribution.log}
    if not distribution.log:  # a log scale has no step, though Optuna gives integers one of 1
        keys["step"] = distribution.step
    return keys
