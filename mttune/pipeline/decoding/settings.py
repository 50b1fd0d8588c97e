"""Choosing the settings under which a system is checked for changes and for use of context.

A *setting* is one value for each parameter. The baseline's setting is `Parameters.baseline`. A
*choice* is one of the values of a categorical parameter.

`parameters.declared` has every parameter, with the baseline's value as its `default`.
`parameters.space()` has those that are searched, and `parameters.weights` names the weights of
n-best features.
"""

from collections.abc import Sequence

from mttune.params import Param, Values
from mttune.pipeline.config.parameters import Parameters


def single_choice_settings(parameters: Parameters) -> list[Values]:
    """Return the baseline, and each setting that differs from it in one categorical parameter."""
    baseline = parameters.baseline
    settings: list[Values] = [baseline]
    for name, declared in parameters.space().items():
        for choice in declared.choices or ():
            if choice != baseline[name]:
                settings.append(baseline | {name: choice})
    return settings


def is_in_search_space(values: Values, parameters: Parameters) -> bool:
    """Return whether this run could try a setting, which another run may have cached.

    A feature weight may have any value.
    """
    if not values.keys() >= parameters.declared.keys():
        return False
    space = parameters.space()
    for name, declared in parameters.declared.items():
        value = values[name]
        if value == declared.default or name in parameters.weights:
            continue
        if name not in space or not _covers(space[name], value):
            return False
    return True


def _covers(searched: Param, value: str | float) -> bool:
    """Return whether a value is among a parameter's choices or in its range, if it has either."""
    if searched.choices:
        return value in searched.choices
    if searched.search_range:
        low, high = searched.search_range
        return not isinstance(value, str) and low <= value <= high
    return True


def has_new_choice(values: Values, others: Sequence[Values], parameters: Parameters) -> bool:
    """Return whether a setting has a categorical or boolean value that none of `others` has."""
    for name, declared in parameters.declared.items():
        is_categorical = declared.choices or declared.kind is bool
        if is_categorical and all(other.get(name) != values[name] for other in others):
            return True
    return False


def in_order_of_checking(settings: Sequence[Values], parameters: Parameters) -> list[Values]:
    """Return the distinct settings, with the baseline added, the most important first.

    The first setting leads, since callers put a search's winner there. Then come the baseline, the
    settings that have a choice which no earlier one has, and the rest.
    """
    candidates = [*settings[:1], parameters.baseline, *settings[1:]]
    distinct = list({repr(sorted(values.items())): values for values in candidates}.values())
    leading = distinct[:2]
    rest = []
    for values in distinct[2:]:
        if has_new_choice(values, leading, parameters):
            leading.append(values)
        else:
            rest.append(values)
    return leading + rest
