"""What all of a run's stages found together, before it is judged on held-out text.

A stage is one tuning method, such as fine-tuning or learned corrections. Each stage works on the
output of the one before it. A caveat is a sentence for the user on what weakens the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.params import Values, are_same_values
from mttune.pipeline.decoding.checks import Checks
from mttune.tuner.run.outputs import TEST, DecoderMeasures, StageOutputs
from mttune.tuner.run.result import RangeEnd, TuneResult
from mttune.tuner.run.stage import Artifacts, StageResult, TradeOff, Trials


@dataclass(frozen=True)
class TunedStages:
    """The results of a run's stages, in the order in which they ran."""

    stages: Sequence[StageResult]
    decoded_segments: int = 0  # by this call, not counting cached ones
    checks: Checks | None = None  # what was decoded only to check the system and its cache

    def with_stage(self, stage: StageResult) -> "TunedStages":
        """Return a copy with one more stage at the end."""
        return replace(self, stages=[*self.stages, stage])

    def with_caveats(self, caveats: Sequence[str]) -> "TunedStages":
        """Return a copy whose last stage has these further caveats for the verdict."""
        *earlier, last = self.stages
        last = replace(last, caveats=[*last.caveats, *caveats])
        return replace(self, stages=[*earlier, last])

    @property
    def outputs(self) -> StageOutputs:
        """The translations of the baseline, and those after the last stage."""
        return self.stages[-1].outputs

    @property
    def baseline_params(self) -> dict[str, Any]:
        """The baseline's parameters, merged over all stages."""
        merged: dict[str, Any] = {}
        for stage in self.stages:
            merged |= stage.baseline_params
        return merged

    @property
    def params(self) -> dict[str, Any]:
        """The parameters that were found, merged over all stages. A later stage's value wins."""
        merged: dict[str, Any] = {}
        for stage in self.stages:
            merged |= stage.params
        return merged

    @property
    def differs_from_baseline(self) -> bool:
        """Whether any stage changed a parameter."""
        return not are_same_values(self.params, self.baseline_params)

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
        latency = self.stages[0].latency
        return latency.before if latency else None

    @property
    def trade_off(self) -> TradeOff | None:
        """Why a stage's trial was chosen for something other than its score, if one was."""
        return next((stage.trade_off for stage in self.stages if stage.trade_off), None)

    @property
    def at_edge(self) -> dict[str, RangeEnd]:
        """The end of its range that each parameter has reached, for those that have."""
        return {name: end for stage in self.stages for name, end in stage.at_edge.items()}

    def decoder_measures(self, basis: str) -> DecoderMeasures | None:
        """Return the objectives that need more than the text, as measured on the text of a basis.

        After fine-tuning, the search of settings has the run's validation split as its test set.
        """
        for stage in self.stages:
            if stage.decoder_measures:
                return stage.decoder_measures.get(basis) or stage.decoder_measures.get(TEST)
        return None

    def system_params(self, params: Values) -> dict[str, Any]:
        """Return those of `params` that are the MT system's, and so go in best.toml's [params].

        The others are a stage's `own_params`, such as a learning rate or a threshold of
        corrections.
        """
        stage_params = {name for stage in self.stages for name in stage.own_params}
        return {name: value for name, value in params.items() if name not in stage_params}

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return the files and models that all the stages want saved, given the verdict."""
        artifacts = Artifacts()
        for stage in self.stages:
            artifacts |= stage.artifacts(result)
        return artifacts

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """Return the lines of the run's .hyp files, by file name.

        They hold the baseline's and the final translations of the tuning and test sets.
        """
        return self.stages[-1].hypotheses(result)
