"""The result of a black-box search: its sentences, its part of the JSON, and its files.

`StageResult` (`run/stage.py`) declares the hooks. The verdict is the text that tells the user
whether tuning helped. A result is rejected if held-out text did not support it, and the baseline
is then deployed. A parameter is idle if changing it changed no translation.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.params import Values
from mttune.pipeline.folder import REQUEST
from mttune.support.messages import pluralise
from mttune.systems.usage import Usage, total_usage
from mttune.tuner.run.deployment import Decision, Harm, ruled_out_notes
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import Artifacts, StageResult, as_shares
from mttune.tuner.task import Task


@dataclass(frozen=True, kw_only=True)
class TunedSettings(StageResult):
    """A system's settings, chosen from its translations alone."""

    name: str = "settings"
    importance: dict[str, float]  # of each parameter
    idle: Mapping[str, Sequence[Any]]  # parameters, each with values that gave the same output
    ruled_out: Sequence[Harm]  # the best-scoring setting's violations of the default constraints
    has_eligible_trial: bool = True  # some complete trial meets every constraint
    passed_over: int = 0  # trials that were pruned, and might have suited the present choice
    usage: Usage | None = None  # the requests and tokens that were used of a service
    # For a service: returns the request that it is sent for one segment, given the parameters.
    build_request: Callable[[Values], dict[str, Any] | None] | None = None

    def headline_without_gain(self) -> str | None:
        """Return the verdict's first sentence if the scores are not why the baseline is kept."""
        if not self.has_eligible_trial:
            return "No complete trial meets the constraints, so the baseline parameters are kept."
        if self.trade_off:
            return "The baseline parameters are kept."
        if len(self.trials.finished) > 1:
            return None
        return "No setting but the baseline was tried, so the baseline parameters are kept."

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return the verdict's sentences on settings that could not win, and idle parameters."""
        sentences = ruled_out_notes(self.ruled_out)
        if self.passed_over:
            pruned = pluralise(self.passed_over, "pruned trial")
            sentences.append(f"The choice left out {pruned}; raise --trials to search further.")
        idle_notes = [_describe_idle(name, values) for name, values in self.idle.items()]
        return sentences + idle_notes

    def report(
        self, result: TuneResult, task: Task, decision: Decision, verdict_set: ScoredOutputs
    ) -> TuneResult:
        """Return the public result with the importances, idle parameters and usage added."""
        usages = [usage for usage in (self.usage, result.usage) if usage is not None]
        return replace(
            result,
            importance=as_shares(self.importance),
            idle_params=[*self.idle, *result.idle_params],
            usage=total_usage(usages) if usages else None,
        )

    def artifacts(self, result: TuneResult) -> Artifacts:
        """For a service, return request.json: a sample request with the deployed parameters."""
        if self.build_request is None:
            return Artifacts()
        request = self.build_request(self.baseline_params if result.is_rejected else self.params)
        return Artifacts(files={REQUEST: json.dumps(request, ensure_ascii=False, indent=1) + "\n"})


def _describe_idle(name: str, values: Sequence[Any]) -> str:
    """Return a sentence on a parameter that changed no output, with the range of numeric values.

    `values` are those that gave the same output.
    """
    is_numeric = not any(isinstance(value, str | bool) for value in values)
    tried_range = f" from {min(values):.3g} to {max(values):.3g}" if is_numeric else ""
    return f"{name} changed no output{tried_range}, so it keeps its baseline value."
