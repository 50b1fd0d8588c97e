"""What fine-tuning found: its sentences, and the model that it deploys."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.pipeline.folder import FINE_TUNED
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.stage import Artifacts, StageResult

FINE_TUNE = "fine-tune"  # as an optimizer, and as a study


@dataclass(frozen=True)
class TrainedModel:
    folder: Path  # among the run's trainings
    digest: str
    setting: dict[str, Any]  # its learning rate and epochs


@dataclass(frozen=True, kw_only=True)
class FineTuned(StageResult):
    """A neural model that was trained further on the tuning text."""

    memorises = True

    name: str = "fine-tuning"
    model: TrainedModel | None  # None where the untouched model won
    notes: Sequence[str]  # on the guards, the final training and the general text

    @property
    def own_params(self) -> list[str]:
        return [name for name in self.params if name.startswith(FINE_TUNE_PREFIX)]

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        return list(self.notes)

    def shows_gain(self, is_alone: bool) -> bool:
        return True  # even alone, since the table also has its cost in speed

    def artifacts(self, result: TuneResult) -> Artifacts:
        """A rejected model is kept too, since rejected.toml names it."""
        if self.model is None:
            return Artifacts(folders={FINE_TUNED: None})
        table = {"model": FINE_TUNED, "digest": self.model.digest, **self.model.setting}
        return Artifacts(folders={FINE_TUNED: self.model.folder}, tables={"fine_tune": table})
