"""Which code a stored metric may run.

A fitted metric, a history or a run may come from someone else. So a command, a function or a
plug-in that only such a file names is neither imported nor run, unless the user trusts it.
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
        super().__init__(where, code)
        self.where = where
        self.code = code

    def __str__(self) -> str:
        return f"{self.where} names code to run: {self.code}. If you trust it, pass {TRUST_FLAG}"


@dataclass(frozen=True)
class Trust:
    """What the user has allowed: all code, or only that of the metrics that they named themselves."""

    everything: bool = False
    named: tuple[Metric, ...] = ()

    @staticmethod
    def of(trust_code: "bool | Trust") -> "Trust":
        """Return the trust that a function's `trust_code` argument stands for."""
        return trust_code if isinstance(trust_code, Trust) else Trust(everything=trust_code)

    def with_named(self, metrics: Iterable[Metric]) -> Self:
        """Return a copy that also allows the code of these metrics."""
        parts = [part for metric in metrics for part in parts_of(metric)]
        return replace(self, named=(*self.named, *parts))

    def named_class(self, name: str) -> type[Metric] | None:
        """Return the plug-in of this name if the user named it too, in which case it is imported already."""
        for metric in self.named:
            if name in (
                loadable_name(type(metric)),
                f"{type(metric).__module__}:{type(metric).__qualname__}",
            ):
                return type(metric)
        return None

    def allows(self, metric: Metric) -> bool:
        """Return whether a metric runs only code that is allowed. Its weights may be any."""
        if self.everything:
            return True
        same_class = [named for named in self.named if type(named) is type(metric)]
        return any(_text_settings(named) == _text_settings(metric) for named in same_class)


def parts_of(metric: Metric) -> Iterator[Metric]:
    """Yield a blend's members, or else the metric itself."""
    if isinstance(metric, Blend):
        for member in metric.members:
            yield from parts_of(member.metric)
    else:
        yield metric


def _text_settings(metric: Metric) -> dict[str, Any]:
    """Return the settings that could name code: all but numbers, switches and choices."""
    settings = {}
    for name, declared in metric.parameters().items():
        if declared.choices is not None or declared.kind in (bool, int, float):
            continue
        is_path = declared.kind is Path and declared.default is not None
        settings[name] = Path(declared.default).resolve() if is_path else declared.default
    return settings
