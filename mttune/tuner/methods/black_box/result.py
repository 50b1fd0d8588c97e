"""What a black-box search found: its sentences, its part of the result, and what it deploys."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.params import Values
from mttune.pipeline.folder import REQUEST
from mttune.systems.usage import Usage, total_usage
from mttune.tuner.run.deployment import Decision, ruled_out_notes
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, StageResult, as_shares
from mttune.tuner.task import Task
from mttune.validation.harm import Harm


@dataclass(frozen=True, kw_only=True)
class TunedSettings(StageResult):
    """A system's settings, chosen by its output alone."""

    name: str = "settings"
    importance: dict[str, float]
    idle: Mapping[str, Sequence[Any]]  # parameters, with values that gave the same output
    ruled_out: Sequence[Harm]  # what the best-scoring setting would have done
    usage: Usage | None = None  # of a service
    request: Callable[[Values], dict[str, Any] | None] | None = (
        None  # a service's, for some parameters
    )

    def headline_without_gain(self) -> str | None:
        if len(self.trials.finished) > 1:
            return None
        return "No setting but the start was tried, so the result is the starting parameters."

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        idle = [_about_idle(name, values) for name, values in self.idle.items()]
        return ruled_out_notes(self.ruled_out) + idle

    def report(
        self, result: TuneResult, task: Task, decision: Decision, shown: Evidence
    ) -> TuneResult:
        usages = [usage for usage in (self.usage, result.usage) if usage is not None]
        return replace(
            result,
            importance=as_shares(self.importance),
            idle_params=[*self.idle, *result.idle_params],
            usage=total_usage(usages) if usages else None,
        )

    def artifacts(self, result: TuneResult) -> Artifacts:
        if self.request is None:
            return Artifacts()
        request = self.request(self.start if result.is_rejected else self.params)
        return Artifacts({REQUEST: json.dumps(request, ensure_ascii=False, indent=1) + "\n"})


def _about_idle(name: str, values: Sequence[Any]) -> str:
    is_range = not any(isinstance(value, str | bool) for value in values)
    span = f" from {min(values):.3g} to {max(values):.3g}" if is_range else ""
    return f"{name} changed no output{span}, so it is left at its start."
