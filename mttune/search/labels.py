"""Choices that Python, and so Optuna, cannot tell apart: true from 1, and false from 0."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mttune.params import Param, Values

_LABELS = {True: "true (boolean)", False: "false (boolean)"}
_BOOLEANS = {label: value for value, label in _LABELS.items()}


class ChoiceLabels:
    """A search space in which booleans go by a label, wherever they clash with a number."""

    def __init__(self, space: Mapping[str, Param]) -> None:
        self.space = dict(space)
        self.names: set[str] = set()  # of the parameters that have labels
        for name, declared in space.items():
            choices = declared.choices or ()
            if len(set(choices)) < len(choices):
                self.names.add(name)
                labels = tuple(map(_label, choices))
                self.space[name] = replace(
                    declared, default=_label(declared.default), choices=labels
                )

    def to_labels(self, values: Values) -> dict[str, Any]:
        """Return a system's values as the search knows them."""
        return {
            name: _label(value) if name in self.names else value for name, value in values.items()
        }

    def to_values(self, setting: Values) -> dict[str, Any]:
        """Return the system's values for a setting that the search chose."""
        labelled = {name: setting[name] for name in self.names & setting.keys()}
        return dict(setting) | {
            name: _BOOLEANS.get(label, label) for name, label in labelled.items()
        }


def _label(value: Any) -> Any:
    return _LABELS[value] if isinstance(value, bool) else value
