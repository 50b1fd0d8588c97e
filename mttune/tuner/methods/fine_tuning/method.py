"""Fine-tuning a neural model, from end to end.

1. Split the tuning set into training, validation and held-out rows (`split.py`).
2. Search for a learning rate and a number of epochs (`search.py`).
3. Refit the winner on all the tuning text (`winner.py`).
4. If the config asks for it, search the trained model's decoding settings.

The untouched model is the one before any training. A `LiveSystem` is the configured system with one
model's weights. A `DecodingSession` gives decoders that share the run's translation cache.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.session import DecodingSession
from mttune.pipeline.folder import RunFolder
from mttune.search.studies import Studies
from mttune.support.arrays import Ints
from mttune.tuner.methods.fine_tuning.budget import TrainingBudget
from mttune.tuner.methods.fine_tuning.models import ModelStore
from mttune.tuner.methods.fine_tuning.recipe import Recipe
from mttune.tuner.methods.fine_tuning.search import TrainingSearch
from mttune.tuner.methods.fine_tuning.split import TrainingSplit
from mttune.tuner.methods.fine_tuning.winner import WinningTraining
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.run.stage import StageResult
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.task import Task, task_from_config

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

# A search of decoding settings, such as the beam size, with the decoder that it is given.
SettingsSearch = Callable[[Task, Studies, RunFolder, Decoder], StageResult]


@dataclass(frozen=True)
class FineTuning:
    """The tuning method for a config that has a [fine_tune] table."""

    config: Config
    origin: ConfigOrigin  # where the config came from, for its paths and errors
    recipe: Recipe  # the loaded [fine_tune] table
    live: LiveSystem  # the system with its untouched model
    search_settings: SettingsSearch | None  # run after training, if there is anything to search

    def estimate(self, task: Task) -> Estimate:
        """Return the trials and the time that fine-tuning would take, for a dry run."""
        split = self._split(task)
        budget = TrainingBudget(self.recipe, task, split, self.live, self._build_trainer(task))
        estimate, _ = budget.estimate()
        return estimate

    def run(
        self, task: Task, studies: Studies, folder: RunFolder, session: DecodingSession
    ) -> TunedStages:
        """Fine-tune the model and search any settings. Raise InputError if a write fails."""
        try:
            return self._run_stages(task, studies, folder, session)
        except OSError as error:
            raise InputError(
                f"{folder.path}: cannot write: {error}; fix that and rerun to resume"
            ) from error

    def _run_stages(
        self, task: Task, studies: Studies, folder: RunFolder, session: DecodingSession
    ) -> TunedStages:
        """Run the four steps, and then delete the models that no rerun will need."""
        split = self._split(task)
        trainer = self._build_trainer(task)
        models = ModelStore(task, trainer, session, folder.path)
        search = TrainingSearch(self.recipe, task, split, models)
        budget = TrainingBudget(self.recipe, task, split, models.untouched, trainer)
        trainings = search.run(budget, studies, folder)
        winner = WinningTraining(self.recipe, task, split, models, search, trainings)

        if self.search_settings is None:
            stages: list[StageResult] = [winner.stage_result(models.baseline_values)]
        else:
            model = winner.trial_model  # trained on the training split only, unlike the refit
            settings_task = replace(
                self._settings_task(task, split, model),
                only_chooses=task.only_chooses,
                earlier_trials=len(trainings.finished()),
            )
            # Another model's trials cannot be reused, so each model has its own studies.
            model_studies = studies.with_prefix(f"{model.fingerprint}/")
            decoder = session.decoder(settings_task.tune.corpus, model)
            settings_stage = self.search_settings(settings_task, model_studies, folder, decoder)
            stages = winner.stage_results_with(settings_stage)
        models.delete_unused()
        return TunedStages(stages)

    def _settings_task(self, task: Task, split: TrainingSplit, model: LiveSystem) -> Task:
        """Return the task of searching a model's settings, on text that it was not trained on.

        Its tuning set is the validation split. Its test set is the held-out rows, or the real test
        set if no rows were held out.
        """
        validation = _subcorpus(task.tune.corpus, split.validation)
        if task.test and not len(split.held_out):
            test = task.test.corpus
        else:
            test = _subcorpus(task.tune.corpus, split.held_out)
        return task_from_config(
            self.config, self.origin, task.optimizer, model, task.metric, validation, test
        )

    def _split(self, task: Task) -> TrainingSplit:
        """Split the tuning set. Raise InputError if it has no references to train on."""
        if not task.tune.corpus.has_references:
            cause = "fine-tuning needs a translation of each source in [tune]"
            raise self.origin.error(("fine_tune",), cause)
        return TrainingSplit.of_task(task)

    def _build_trainer(self, task: Task) -> "Trainer":
        """Return a trainer on the tuning set's sources and first references."""
        corpus = task.tune.corpus
        targets = [references[0] for references in corpus.references]
        trainer = self.live.system.trainer(corpus.sources or (), targets, task.seed)
        return replace(trainer, in_bfloat16=self.recipe.table.precision == "bfloat16")


def _subcorpus(corpus: Corpus, rows: Ints) -> Corpus:
    """Return some rows of a corpus as a corpus of their own."""
    return Corpus(
        references=[corpus.references[row] for row in rows],
        sources=[corpus.sources[row] for row in rows] if corpus.sources else None,
        docs=[corpus.docs[row] for row in rows] if corpus.docs else None,
        lang=corpus.lang,
        origin=corpus.origin,
        raw_text=corpus.raw_text,
    )
