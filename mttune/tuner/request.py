"""What a call of `tune` asks for, and whether that is only another point of a finished search.

A run's manifest keeps the request of the last call that finished. A rule is a value of `choose`
other than a trial's number: "best", "fastest" or "cheapest".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mttune.pipeline.config.keys import BEST_TRIAL, OBJECTIVE_OF_CHOICE, Config
from mttune.pipeline.config.objectives import with_objective
from mttune.pipeline.manifest import Manifest
from mttune.tuner.resuming import MEASURES


@dataclass(frozen=True)
class TuneRequest:
    """A call's budget, and all that picks among the finished trials. The fields are JSON keys."""

    trials: int | None = None  # None for the default number
    choose: str | int = BEST_TRIAL
    rule: str = BEST_TRIAL  # `choose`, or the last rule before it if that is a number
    margin: float | None = None
    guards: Mapping[str, Any] = field(default_factory=dict)  # each constraint's limits, by label
    default_guards: bool = True
    new_errors: bool | None = None  # the switch of that name in [guards]

    @classmethod
    def last(cls, manifest: Manifest) -> Self:
        """Return the stored request. For a run that has none, it is worked out from the inputs."""
        guards, _ = manifest.inputs.get(MEASURES, ({}, {}))
        stored = dict(manifest.request)
        stored.setdefault("guards", guards)
        return cls(**stored)

    @classmethod
    def of_call(cls, config: Config, inputs: Mapping[str, Any], last: "TuneRequest") -> Self:
        """Return the request of a call with this config, and with these inputs for its manifest."""
        search = config.search
        guards, _ = inputs[MEASURES]
        return cls(
            trials=search.trials,
            choose=search.choose,
            rule=_rule_of(config, last),
            margin=search.margin,
            guards=guards,
            default_guards=config.guards.defaults,
            new_errors=config.guards.new_errors,
        )

    def only_picks_after(self, last: "TuneRequest", names_a_choice: bool) -> bool:
        """Return whether this asks for a point of the search that `last` finished, and no trials.

        Such a call need not repeat the `--trials` or `--seconds` that ended the search.
        `names_a_choice` says that the user gave `choose`, even if as its default.
        """
        if (self.trials or 0) > (last.trials or 0):
            return False
        if isinstance(self.choose, int) or replace(self, trials=last.trials) != last:
            return True
        # The same choice again resumes as usual, but must not raise the budget to the default.
        return names_a_choice and self.trials is None and last.trials is not None


def with_objective_to_choose_by(config: Config, manifest: Manifest | None) -> Config:
    """Return the config with the objective that `fastest` or `cheapest` needs, if it lacks that.

    A trial's number refers to the front that the last call showed, so it keeps that call's.
    """
    rule = _rule_of(config, TuneRequest.last(manifest) if manifest else TuneRequest())
    if rule in OBJECTIVE_OF_CHOICE:
        return with_objective(config, OBJECTIVE_OF_CHOICE[rule])
    return config


def _rule_of(config: Config, last: TuneRequest) -> str:
    choose = config.search.choose
    return last.rule if isinstance(choose, int) else choose
