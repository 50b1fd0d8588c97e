"""Which code a stored metric may run.

A metric is stored in the file that `mttune fit` writes, in the history of `mttune track`, or in a
run folder. Any of these may come from someone else. So a command, a function or a plug-in that only
such a file names is neither imported nor run, unless the user trusts it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.blend import Blend
from mttune.metrics.registry import loadable_name

TRUST_FLAG = "--trust-code (trust_code=True in Python)"


class UntrustedCode(InputError):
    """A stored metric names code that the user has not trusted."""

    def __init__(self, where: object, code: str) -> None:
        """`where` names the file, and `code` describes the code, as in "the plug-in 'a:B'"."""
        super().__init__(where, code)
        self.where = where
        self.code = code

    def __str__(self) -> str:
        return f"{self.where} names code to run: {self.code}. If you trust it, pass {TRUST_FLAG}"


@dataclass(frozen=True)
class Trust:
    """The code that the user has allowed a stored metric to run."""

    allows_all_code: bool = False  # as with --trust-code
    # Metrics that the user named themselves, as with -m. Their code is allowed.
    named_metrics: tuple[Metric, ...] = ()

    @staticmethod
    def of(trust_code: "bool | Trust") -> "Trust":
        """Return the trust that a function's `trust_code` argument stands for."""
        return trust_code if isinstance(trust_code, Trust) else Trust(allows_all_code=trust_code)

    def with_named(self, metrics: Iterable[Metric]) -> Self:
        """Return a copy that also allows the code of these metrics, and of any blend's members."""
        named = list(self.named_metrics)
        for metric in metrics:
            named.extend(component_metrics(metric))
        return replace(self, named_metrics=tuple(named))

    def named_class(self, name: str) -> type[Metric] | None:
        """Return the class with this registered name or `module:Class`, if the user named it too.

        Nothing is imported, since such a class is already loaded.
        """
        for metric in self.named_metrics:
            metric_class = type(metric)
            class_path = f"{metric_class.__module__}:{metric_class.__qualname__}"
            if name in (loadable_name(metric_class), class_path):
                return metric_class
        return None

    def allows(self, metric: Metric) -> bool:
        """Return whether a metric runs only code that is allowed.

        Unless all code is, the user must have named the same class with the same text settings.
        Numeric settings, such as fitted weights, may differ.
        """
        if self.allows_all_code:
            return True
        same_class = [named for named in self.named_metrics if type(named) is type(metric)]
        return any(_text_settings(named) == _text_settings(metric) for named in same_class)


def component_metrics(metric: Metric) -> Iterator[Metric]:
    """Yield the metrics inside a blend, at any depth, or else the metric itself.

    A blend is a weighted mean of other metrics.
    """
    if isinstance(metric, Blend):
        for member in metric.members:
            yield from component_metrics(member.metric)
    else:
        yield metric


def _text_settings(metric: Metric) -> dict[str, Any]:
    """Return the settings that could name code: all but numbers, booleans and fixed choices.

    Paths are resolved, so that two spellings of one path compare equal.
    """
    settings = {}
    for name, parameter in metric.parameters().items():
        if parameter.choices is not None or parameter.kind in (bool, int, float):
            continue
        value = parameter.default  # `parameters` gives the metric's own values as the defaults
        if parameter.kind is Path and value is not None:
            value = Path(value).resolve()
        settings[name] = value
    return settings
