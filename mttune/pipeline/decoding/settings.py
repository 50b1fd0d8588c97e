"""Which settings of a system are worth checking."""

from collections.abc import Sequence

from mttune.params import Values
from mttune.pipeline.config.parameters import Parameters


def each_choice(parameters: Parameters) -> list[Values]:
    """Return the baseline, and the baseline with each other choice of one parameter."""
    start = parameters.start
    settings: list[Values] = [start]
    for name, declared in parameters.space().items():
        settings += [
            start | {name: choice} for choice in declared.choices or () if choice != start[name]
        ]
    return settings


def could_be_tried(values: Values, parameters: Parameters) -> bool:
    """Return whether a setting lies within this run's search. Another run may have cached it."""
    if not values.keys() >= parameters.declared.keys():
        return False
    space = parameters.space()
    for name, declared in parameters.declared.items():
        value = values[name]
        if value == declared.default or name in parameters.weights:
            continue
        if name not in space:
            return False
        if choices := space[name].choices:
            if value not in choices:
                return False
        elif limits := space[name].search_range:
            low, high = limits
            if isinstance(value, str) or not low <= value <= high:
                return False
    return True


def has_new_choice(values: Values, others: Sequence[Values], parameters: Parameters) -> bool:
    """Return whether a setting has a choice, or a side of a switch, that none of the others has."""
    names = [
        name
        for name, declared in parameters.declared.items()
        if declared.choices or declared.kind is bool
    ]
    return any(all(other.get(name) != values[name] for other in others) for name in names)


def in_order_of_checking(settings: Sequence[Values], parameters: Parameters) -> list[Values]:
    """Return distinct settings: the first, the baseline, those that bring a new choice, and the rest."""
    candidates = [*settings[:1], parameters.start, *settings[1:]]
    distinct = list({repr(sorted(values.items())): values for values in candidates}.values())
    leading = distinct[:2]
    rest = []
    for values in distinct[2:]:
        if has_new_choice(values, leading, parameters):
            leading.append(values)
        else:
            rest.append(values)
    return leading + rest
