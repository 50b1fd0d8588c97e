"""The result of the fine-tuning stage: its sentences for the verdict, and its model.

`StageResult` (`run/stage.py`) declares the hooks. The verdict is the text that tells the user
whether tuning helped. A model is rejected if held-out text did not support it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.pipeline.folder import FINE_TUNED
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import Artifacts, StageResult

FINE_TUNE = "fine-tune"  # this method's name as an optimizer, and the name of its study


@dataclass(frozen=True)
class TrainedModel:
    """A trained model on disk, which is to be copied to its final place in the run folder."""

    folder: Path  # where its training left it
    digest: str  # of its files
    setting: dict[str, Any]  # its learning rate and epochs


@dataclass(frozen=True, kw_only=True)
class FineTuned(StageResult):
    """A neural model that was trained further on the tuning text."""

    memorises = True  # it gains most on the segments that it was trained on

    name: str = "fine-tuning"
    model: TrainedModel | None  # None if the untouched model won
    # Sentences on the constraints, on training again with all the text, and on general-domain text.
    notes: Sequence[str]

    @property
    def own_params(self) -> list[str]:
        """The names of the training's hyperparameters, as opposed to the decoding parameters."""
        return [name for name in self.params if name.startswith(FINE_TUNE_PREFIX)]

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return the notes, as this stage's sentences for the verdict."""
        return list(self.notes)

    def wants_gain_table(self, is_only_stage: bool) -> bool:
        """Return True even for a lone stage, since the table also shows the cost in speed.

        That is the result's table of each stage's gain and added time.
        """
        return True

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return the model's folder and its table for best.toml, or delete any earlier model.

        A rejected model is saved too, since rejected.toml names it.
        """
        if self.model is None:
            # None asks for the folder to be deleted.
            return Artifacts(folders={FINE_TUNED: None})
        table = {"model": FINE_TUNED, "digest": self.model.digest, **self.model.setting}
        return Artifacts(folders={FINE_TUNED: self.model.folder}, tables={"fine_tune": table})
