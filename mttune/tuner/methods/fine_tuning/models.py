"""Training models inside the run folder, and decoding with them.

A model is passed around as a `LiveSystem`: the configured system with that model's weights. A
setting holds a learning rate and a number of epochs, and rows are indexes into the tuning set.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.decoder import Decoder, DecodeResult
from mttune.pipeline.decoding.session import DecodingSession
from mttune.pipeline.decoding.workers import IN_PROCESS
from mttune.pipeline.folder import TRAINING
from mttune.support.arrays import Ints
from mttune.support.files import text_digest
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, LEARNING_RATE
from mttune.tuner.task import Task

if TYPE_CHECKING:
    from mttune.systems.training import Trainer


class ModelStore:
    """A run's trained models. Each training has its own folder, so that a rerun can resume it."""

    def __init__(
        self, task: Task, trainer: "Trainer", session: DecodingSession, run_folder: Path
    ) -> None:
        self.untouched = session.live  # the model before any training
        self.baseline_values = self.untouched.parameters.baseline  # for decoding, such as the beam
        self._task = task
        self._trainer = trainer
        self._session = session
        self._root = run_folder.absolute() / TRAINING
        self._folders_to_keep: set[Path] = set()

    def training_folder(self, setting: Values, rows: Ints) -> Path:
        """Return the folder of a training, which is named by a hash of all that it depends on."""
        inputs = [
            self.untouched.fingerprint,
            self._task.tune.corpus.digest,
            self._task.seed,
            sorted(setting.items()),
            rows.tolist(),
        ]
        return self._root / text_digest(map(repr, inputs))

    def train_by_epoch(
        self, setting: Values, rows: Ints, label: str
    ) -> Iterator[tuple[int, LiveSystem]]:
        """Train or resume training, and yield each epoch's number and model.

        With no epochs, yield 0 and the untouched model. `label` is for the progress display.
        """
        if not setting[EPOCHS]:
            yield 0, self.untouched
            return
        folder = self.training_folder(setting, rows)
        checkpoints = self._trainer.epochs(
            folder, rows.tolist(), setting[LEARNING_RATE], setting[EPOCHS], label
        )
        for epoch, path in checkpoints:
            yield epoch, self.untouched.with_model(self.untouched.system.with_trained_model(path))

    def train(self, setting: Values, rows: Ints, label: str) -> LiveSystem:
        """Return the model after its last epoch, training it only if the run folder lacks it.

        Its folder is then kept by `delete_unused`.
        """
        self._folders_to_keep.add(self.training_folder(setting, rows))
        models = [model for _, model in self.train_by_epoch(setting, rows, label)]
        return models[-1]

    def decoder(self, model: LiveSystem) -> Decoder:
        """Load a model, and return a caching decoder that runs it in this process."""
        model.system.check({})  # converts and loads the model now, so that this is not timed
        return self._session.decoder(self._task.tune.corpus, model, IN_PROCESS)

    def decode(self, model: LiveSystem, corpus: Corpus, rows: Ints, values: Values) -> DecodeResult:
        """Translate some rows of a corpus with a model, under these decoding parameters."""
        return self.decoder(model).translate(corpus, rows, values)

    def delete_unused(self) -> None:
        """Delete the trainings that `train` never returned, and all models' converted copies.

        Those are the copies in CTranslate2's format, which are made for decoding.
        """
        unused = set(self._root.glob("*")) - self._folders_to_keep
        for path in [*unused, *self._root.glob("*/*/converted")]:
            shutil.rmtree(path, ignore_errors=True)
