"""A run's outcome as a sequence of stages, each of which worked on the output of the one before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.params import Values, same_values
from mttune.pipeline.decoding.checks import Checks
from mttune.tuner.run.outputs import Handover
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, StageResult, Trials


@dataclass(frozen=True)
class Tuned:
    """What all of a run's stages found, before it is judged."""

    stages: Sequence[StageResult]
    decoded_segments: int = 0  # by this call
    checks: Checks | None = None  # of a system that decodes

    def then(self, stage: StageResult) -> "Tuned":
        return replace(self, stages=[*self.stages, stage])

    def with_caveats(self, caveats: Sequence[str]) -> "Tuned":
        """Return the run with further caveats on its latest stage."""
        *earlier, latest = self.stages
        return replace(
            self, stages=[*earlier, replace(latest, caveats=[*latest.caveats, *caveats])]
        )

    @property
    def outputs(self) -> Handover:
        return self.stages[-1].outputs

    @property
    def start(self) -> dict[str, Any]:
        return {name: value for stage in self.stages for name, value in stage.start.items()}

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for stage in self.stages for name, value in stage.params.items()}

    @property
    def moved(self) -> bool:
        """Whether any stage left the baseline."""
        return not same_values(self.params, self.start)

    @property
    def trials(self) -> Trials:
        """The trials of the first stage that made any. A later stage's are scored on other text."""
        for stage in self.stages:
            if stage.trials.finished:
                return stage.trials
        return self.stages[0].trials

    @property
    def baseline_seconds(self) -> float | None:
        """The time that the baseline takes to decode a segment, where that was measured."""
        speed = self.stages[0].speed
        return speed.before if speed else None

    def system_params(self, params: Values) -> dict[str, Any]:
        """Return those of the run's parameters that belong in best.toml's [params]."""
        others = {name for stage in self.stages for name in stage.own_params}
        return {name: value for name, value in params.items() if name not in others}

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return what all the stages deploy, given the verdict."""
        artifacts = Artifacts()
        for stage in self.stages:
            artifacts |= stage.artifacts(result)
        return artifacts

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """Return the lines of the run's .hyp files, by file name."""
        return self.stages[-1].hypotheses(result)
