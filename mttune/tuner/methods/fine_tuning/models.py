"""The models of a run: training them in its folder, and decoding with them."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.decoder import Decoder, Decoding
from mttune.pipeline.decoding.session import Session
from mttune.pipeline.decoding.workers import IN_PROCESS
from mttune.pipeline.folder import TRAINING
from mttune.support.arrays import Ints
from mttune.support.files import text_digest
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, RATE
from mttune.tuner.task import Task

if TYPE_CHECKING:
    from mttune.systems.training import Trainer


class Models:
    """Each training has a folder of its own, so that a rerun goes on where it stopped."""

    def __init__(self, task: Task, trainer: "Trainer", session: Session, run_folder: Path) -> None:
        self.untouched = session.live
        self.start = self.untouched.parameters.start
        self._task = task
        self._trainer = trainer
        self._session = session
        self._trainings = run_folder.absolute() / TRAINING
        self._used: set[Path] = set()

    def folder_of(self, setting: Values, rows: Ints) -> Path:
        """Return the folder of the training with this setting, on these rows."""
        run = [self.untouched.fingerprint, self._task.tune.corpus.digest, self._task.seed]
        return self._trainings / text_digest(
            map(repr, [*run, sorted(setting.items()), rows.tolist()])
        )

    def epochs(self, setting: Values, rows: Ints, label: str) -> Iterator[tuple[int, LiveSystem]]:
        """Yield each epoch's number and model. With no epochs, that is the untouched model."""
        if not setting[EPOCHS]:
            yield 0, self.untouched
            return
        folder = self.folder_of(setting, rows)
        for epoch, path in self._trainer.epochs(
            folder, rows.tolist(), setting[RATE], setting[EPOCHS], label
        ):
            yield epoch, self.untouched.with_model(self.untouched.system.with_trained_model(path))

    def trained(self, setting: Values, rows: Ints, label: str) -> LiveSystem:
        """Return the model after its last epoch. It is trained unless the run folder has it."""
        self._used.add(self.folder_of(setting, rows))
        *_, (_, model) = self.epochs(setting, rows, label)
        return model

    def decoder(self, model: LiveSystem) -> Decoder:
        model.system.check({})  # so that converting and loading are not timed
        return self._session.decoder(self._task.tune.corpus, model, IN_PROCESS)

    def decode(self, model: LiveSystem, corpus: Corpus, rows: Ints, values: Values) -> Decoding:
        return self.decoder(model).translate(corpus, rows, values)

    def delete_unused(self) -> None:
        """Delete what no rerun will need."""
        unused = set(self._trainings.glob("*")) - self._used
        for path in [*unused, *self._trainings.glob("*/*/converted")]:
            shutil.rmtree(path, ignore_errors=True)
