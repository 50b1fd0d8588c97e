"""String labels for boolean choices, in a parameter whose choices also include 1 or 0.

In Python `True == 1` and `False == 0`, so Optuna would take such choices for one.

A search space maps each parameter's name to its declaration, a `Param`. A setting is a value for
each of those parameters.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mttune.params import Param, Values

_LABEL_OF_BOOLEAN = {True: "true (boolean)", False: "false (boolean)"}
_BOOLEAN_OF_LABEL = {label: value for value, label in _LABEL_OF_BOOLEAN.items()}


class ChoiceLabels:
    """A search space in which booleans are replaced by labels, where they clash with a number."""

    def __init__(self, space: Mapping[str, Param]) -> None:
        self.space = dict(space)  # with labels, for Optuna
        self.names: set[str] = set()  # the parameters that have labels
        for name, param in space.items():
            choices = param.choices or ()
            has_equal_choices = len(set(choices)) < len(choices)  # as True and 1 are
            if has_equal_choices:
                self.names.add(name)
                self.space[name] = replace(
                    param,
                    default=_label_if_boolean(param.default),
                    choices=tuple(map(_label_if_boolean, choices)),
                )

    def to_labels(self, values: Values) -> dict[str, Any]:
        """Return a system's parameter values with the clashing booleans replaced by labels."""
        return {
            name: _label_if_boolean(value) if name in self.names else value
            for name, value in values.items()
        }

    def to_values(self, setting: Values) -> dict[str, Any]:
        """Return a setting that the search chose with its labels turned back into booleans."""
        return {
            name: _BOOLEAN_OF_LABEL.get(value, value) if name in self.names else value
            for name, value in setting.items()
        }


def _label_if_boolean(value: Any) -> Any:
    return _LABEL_OF_BOOLEAN[value] if isinstance(value, bool) else value
