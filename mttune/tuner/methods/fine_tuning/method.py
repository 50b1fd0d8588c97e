"""Fine-tuning from end to end: search for a training, train the final model, and search its settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Values
from mttune.pipeline.config.keys import Config, Origin
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.session import Session
from mttune.pipeline.folder import RunFolder
from mttune.search.loop import within_guards
from mttune.search.storage import Studies
from mttune.support.arrays import Ints
from mttune.support.messages import counted
from mttune.tuner.methods.fine_tuning.allowance import Allowance
from mttune.tuner.methods.fine_tuning.models import Models
from mttune.tuner.methods.fine_tuning.recipe import EPOCHS, Recipe
from mttune.tuner.methods.fine_tuning.result import FineTuned, TrainedModel
from mttune.tuner.methods.fine_tuning.search import TrainingSearch
from mttune.tuner.methods.fine_tuning.split import Split
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.stage import Speed, StageResult, Trials
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task, configured_task

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

SettingsSearch = Callable[[Task, Studies, RunFolder, Decoder], StageResult]

_REFITTED = "The model was then trained again on all the text, including what was set aside."
_REFIT_FAILED = "Training on all the text did worse, so the trial's own model is kept."


@dataclass(frozen=True)
class FineTuning:
    config: Config
    origin: Origin
    recipe: Recipe
    live: LiveSystem
    search_settings: SettingsSearch | None

    def estimate(self, task: Task) -> Estimate:
        split = self._split(task)
        estimate, _ = Allowance(self.recipe, task, split, self.live, self._trainer(task)).estimate()
        return estimate

    def run(self, task: Task, studies: Studies, folder: RunFolder, session: Session) -> Tuned:
        """Return the fine-tuning, and then any search of the trained model's settings."""
        try:
            return self._run(task, studies, folder, session)
        except OSError as error:
            raise InputError(
                f"{folder.path}: cannot write: {error}; mend that and rerun to resume"
            ) from error

    def _run(self, task: Task, studies: Studies, folder: RunFolder, session: Session) -> Tuned:
        split = self._split(task)
        trainer = self._trainer(task)
        models = Models(task, trainer, session, folder.path)
        search = TrainingSearch(self.recipe, task, split, models)
        trials = search.run(
            Allowance(self.recipe, task, split, models.untouched, trainer), studies, folder
        )
        winner = _Winner(self.recipe, task, split, models, search, trials)

        if self.search_settings is None:
            stages: list[StageResult] = [winner.result(models.start)]
        else:
            # The settings are searched with the trial's model, on the text that it was not trained on.
            unseen = _part(task.tune.corpus, split.validation)
            test = (
                task.test.corpus
                if task.test and not len(split.aside)
                else _part(task.tune.corpus, split.aside)
            )
            part = configured_task(
                self.config, self.origin, task.optimizer, winner.model, task.metric, unseen, test
            )
            own_studies = studies.within(f"{winner.model.fingerprint}/")
            searched = self.search_settings(
                part, own_studies, folder, session.decoder(unseen, winner.model)
            )
            stages = winner.followed_by(searched)
        models.delete_unused()
        return Tuned(stages)

    def _split(self, task: Task) -> Split:
        if not task.tune.corpus.has_references:
            raise self.origin.error(
                ("fine_tune",), "fine-tuning needs a translation of each source in [tune]"
            )
        return Split.of_task(task)

    def _trainer(self, task: Task) -> "Trainer":
        corpus = task.tune.corpus
        targets = [references[0] for references in corpus.references]
        trainer = self.live.system.trainer(corpus.sources or (), targets, task.seed)
        return replace(trainer, in_bfloat16=self.recipe.table.precision == "bfloat16")


class _Winner:
    """The chosen training: its own model, and the one that is deployed, which may have learned all the text."""

    def __init__(
        self,
        recipe: Recipe,
        task: Task,
        split: Split,
        models: Models,
        search: TrainingSearch,
        trials: list[FrozenTrial],
    ) -> None:
        self._recipe = recipe
        self._task = task
        self._split = split
        self._models = models
        self._search = search
        self._trials = trials

        self._notes = []
        if ruled_out := sum(not within_guards(trial) for trial in trials[1:]):
            self._notes.append(f"A guard ruled out {counted(ruled_out, 'training')}.")

        chosen = search.leader(trials)
        self._setting = chosen.params
        self.model = models.trained(self._setting, split.training, "the chosen trial")
        self._deployed = self.model
        if self._setting[EPOCHS] and recipe.table.refit:
            self._refit(chosen)

    def result(self, final_values: Values) -> FineTuned:
        """Return the stage of fine-tuning alone. `final_values` are those that the system will be deployed with."""
        start = self._models.start
        notes, caveats = self._about_general(final_values)
        return FineTuned(
            outputs=self._outputs(start),
            start=start | _as_params(self._trials[0].params),
            params=start | _as_params(self._setting),
            trials=Trials(self._trials, "on text that was not trained on"),
            caveats=caveats,
            speed=Speed(
                self._seconds(self._models.untouched, start), self._seconds(self._deployed, start)
            ),
            model=self._stored_model(),
            notes=self._notes + notes,
        )

    def followed_by(self, searched: StageResult) -> list[StageResult]:
        """Return the stage of fine-tuning, and then that of a search of the model's settings."""
        first = self.result(searched.params)
        first = replace(first, trials=first.trials.followed_by(searched.trials))

        # That search saw only a part of the text, and not the deployed model.
        outputs = self._outputs(searched.params)
        speed = Speed(
            self._seconds(self._deployed, self._models.start),
            self._seconds(self._deployed, searched.params),
        )
        return [first, replace(searched, name="search settings", outputs=outputs, speed=speed)]

    def _refit(self, chosen: FrozenTrial) -> None:
        """Train on all the text, and deploy that model unless it does worse."""
        refit = self._models.trained(
            self._setting, self._task.tune.everything, "the final training"
        )
        if not self._search.holds_up(refit, chosen, self._trials[0]):
            self._notes.append(_REFIT_FAILED)
            return
        self._deployed = refit
        if len(self._split.aside):
            self._notes.append(_REFITTED)

    def _outputs(self, values: Values) -> Handover:
        task = self._task
        aside = self._split.aside
        if self._recipe.precedes_corrections:
            tune = self._tuning_text_as_unseen(values)
        else:
            tune = self._compared(
                "tune", self._deployed, task.tune.corpus, task.tune.everything, values
            )

        test = None
        if task.test:
            test = self._compared(
                "test", self._deployed, task.test.corpus, task.test.everything, values
            )
        held_out = None
        if len(aside):
            held_out = self._compared("set-aside", self.model, task.tune.corpus, aside, values)
        return Handover(tune, test, held_out)

    def _tuning_text_as_unseen(self, values: Values) -> Outputs:
        """Return each tuning segment as a model that has not seen it translates it.

        Output for text that a model was trained on lacks the errors that corrections will meet.
        """
        task = self._task
        corpus = task.tune.corpus
        training = self._split.training
        outputs = self._compared("tune", self.model, corpus, task.tune.everything, values)

        halves = replace(task.folds, wanted=2).of_rows(training).deal(task.seed)
        for number in np.unique(halves):
            half = training[halves == number]
            others = np.setdiff1d(task.tune.everything, [*half, *self._split.aside])
            model = self._models.trained(self._setting, others, "training for corrections")
            for row, text in zip(
                half, self._models.decode(model, corpus, half, values).texts, strict=True
            ):
                outputs.tuned[row] = text
        return outputs

    def _compared(
        self, basis: str, model: LiveSystem, corpus: Corpus, rows: Ints, values: Values
    ) -> Outputs:
        """Return a model's translations beside the baseline's."""
        models = self._models
        before = models.decode(models.untouched, corpus, rows, models.start).texts
        after = models.decode(model, corpus, rows, values).texts
        return Outputs(basis, rows, before, after)

    def _seconds(self, model: LiveSystem, values: Values) -> float:
        """Return the time that a model takes for one segment of the validation text."""
        rows = self._split.validation
        return self._models.decode(model, self._task.tune.corpus, rows, values).seconds / len(rows)

    def _about_general(self, values: Values) -> tuple[list[str], list[str]]:
        """Return notes and caveats. A sentence on the general text is a caveat if the model breaks that guard."""
        general = self._recipe.general
        untouched = self._models.untouched
        if not general or self._deployed is untouched:
            return [], []

        before = self._search.general_score(untouched, self._models.start)
        after = self._search.general_score(self._deployed, values)
        assert before is not None and after is not None
        text = f"On general text ({counted(len(general), 'segment')}), chrF went from {before:.1f} to {after:.1f}"
        max_loss = self._recipe.table.max_loss
        if before - after <= max_loss:
            return [f"{text}."], []
        return [], [f"{text}, which breaks the guard of {max_loss:g}."]

    def _stored_model(self) -> TrainedModel | None:
        if self._deployed is self._models.untouched:
            return None
        system = self._deployed.system
        folder = Path(system.parameters()["model"].default)
        return TrainedModel(folder, system.digest_of_model(folder), dict(self._setting))


def _as_params(setting: Values) -> dict[str, Any]:
    return {FINE_TUNE_PREFIX + name: value for name, value in setting.items()}


def _part(corpus: Corpus, rows: Ints) -> Corpus:
    """Return some rows of a corpus as one of their own."""
    sources = corpus.sources and [corpus.sources[row] for row in rows]
    docs = corpus.docs and [corpus.docs[row] for row in rows]
    references = [corpus.references[row] for row in rows]
    return Corpus(references, sources, docs, corpus.lang, corpus.origin, raw_text=corpus.raw_text)
