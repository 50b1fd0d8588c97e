"""Tuning a neural model's weights: a trial is one training, judged after each epoch on text that it has not seen."""

import json
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import CachedMetric
from mttune.metrics.specs import load_metric
from mttune.objectives.base import TrialOutput
from mttune.params import Param, Values
from mttune.pipeline.config.keys import Config, FineTuneConfig, Origin
from mttune.pipeline.config.loading import LiveSystem, load_data
from mttune.pipeline.config.parameters import resolve_parameters, starting_at_first
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.session import Session
from mttune.pipeline.decoding.workers import IN_PROCESS
from mttune.pipeline.folder import TRAINING, RunFolder
from mttune.pipeline.manifest import read_json
from mttune.search.baseline import Baseline, measures_of
from mttune.search.loop import Budget, Guard, Outcome, Search, is_feasible, within_guards, within_user_guards
from mttune.search.space import distributions
from mttune.search.storage import Studies
from mttune.support.arrays import Ints
from mttune.support.files import text_digest, write_text
from mttune.support.messages import counted, notice
from mttune.systems.base import System
from mttune.tuner.methods.fine_tuning_result import FINE_TUNE, FineTuned, TrainedModel
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.stage import Speed, StageResult, Trials
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task, configured_task
from mttune.validation.keep_start import Gain

SettingsSearch = Callable[[Task, Studies, RunFolder, Decoder], StageResult]

_RATE, _EPOCHS, _GENERAL = "learning_rate", "epochs", "general chrf"
_DEFAULT_TRIALS = 4
# By default, trials stop short of this much training: the model's parameters times the tokens that it is trained on.
# It is about 20 minutes for t5-small on two CPU cores.
_DEFAULT_WORK = 2.4e13
_FOLDS, _SMALLEST_FOLD, _LARGEST_FOLD = 7, 12, 500  # one fold chooses, and without a test set another judges
_TIMED_SEGMENTS = 32
_REFITTED = "The model was then trained again on all the text, including what was set aside."


@dataclass(frozen=True)
class FineTuning:
    """A config's [fine_tune] table, loaded and checked."""

    config: Config
    origin: Origin
    plan: FineTuneConfig
    live: LiveSystem
    system: System
    space: dict[str, Param]  # with the first training's values as its defaults
    general: Corpus | None
    search_settings: SettingsSearch | None

    @property
    def identity(self) -> str:
        ranges = [(param.default, param.search_range, param.choices, param.log) for param in self.space.values()]
        parts: list[object] = [ranges, self.general and (self.general.digest, self.plan.max_loss)]
        if self.plan.precision != "float32":  # left out by default, so that earlier runs still match
            parts.append(self.plan.precision)
        return text_digest(map(repr, parts))

    def estimate(self, task: Task) -> Estimate:
        return _Run(self, task, Path(), None).estimate()[0]

    def run(self, task: Task, studies: Studies, folder: RunFolder, session: Session) -> Tuned:
        job = replace(self, live=session.live)
        try:
            return _Run(job, task, folder.path.absolute(), session).run(studies, folder)
        except OSError as error:
            raise InputError(f"{folder.path}: cannot write: {error}; mend that and rerun to resume") from error


def load_fine_tuning(
    config: Config, origin: Origin, plan: FineTuneConfig, live: LiveSystem, search_settings: SettingsSearch | None
) -> FineTuning:
    system = live.system
    declared = {
        _RATE: Param(2e-3, "the largest step, relative to the weights", float, low=0, search=(1e-3, 4e-3), log=True),
        _EPOCHS: Param(4, "passes over the text", int, low=1, search=(2, 6)),
    }
    entries = {name: entry for name in declared if (entry := getattr(plan, name))}
    for name, entry in entries.items():  # a range that leaves the usual value out starts at its first
        if entry.choices or not (entry.low or 0) <= declared[name].default <= (entry.high or np.inf):
            entries[name] = starting_at_first(entry)
    parameters = resolve_parameters(entries, declared, {}, False, origin)
    space = replace(parameters, named=tuple(declared)).space()
    space |= {name: replace(space[name], search=(space[name].default,) * 2) for name in parameters.frozen}
    try:
        distributions(space)
    except InputError as error:
        raise origin.error(("fine_tune",), error) from None
    general = load_data(plan.general, "general", config, origin, {}, True) if plan.general else None
    if general and general.sources is None:
        raise origin.error(("fine_tune", "general"), "the general text needs its source too")
    return FineTuning(config, origin, plan, live, system, space, general, search_settings)


class _Run:
    def __init__(self, job: FineTuning, task: Task, path: Path, session: Session | None) -> None:
        """Without a session, it can only estimate."""
        self._job = job
        self._task = task
        self._path = path
        self._session = session
        self._corpus = corpus = task.tune.corpus
        if not corpus.has_references:
            raise job.origin.error(("fine_tune",), "fine-tuning needs a translation of each source in [tune]")
        wanted = max(min(_FOLDS, len(corpus) // _SMALLEST_FOLD), len(corpus) // _LARGEST_FOLD)
        if (folds := replace(task.folds, wanted=wanted)).count < 3:
            raise InputError(f"fine-tuning needs {3 * _SMALLEST_FOLD} or more distinct segments, and better hundreds")
        fold = folds.deal(task.seed)
        self._choosing = np.flatnonzero(fold == fold.max())
        self._aside = np.flatnonzero((fold == fold.max() - 1) & task.holds_out_tuning_text)
        self._trained = np.setdiff1d(task.tune.everything, [*self._choosing, *self._aside])
        targets = [references[0] for references in corpus.references]
        trainer = job.system.trainer(corpus.sources or (), targets, task.seed)
        self._trainer = replace(trainer, in_bfloat16=job.plan.precision == "bfloat16")
        # The budget in [search] is for the search of settings, if there is one.
        trials = job.plan.trials or (None if job.search_settings else task.search.trials)
        self._limit = job.plan.seconds or (None if job.search_settings else task.search.seconds)
        self._is_budgeted = bool(trials or self._limit)
        self._trials = trials or (_DEFAULT_TRIALS if self._limit else self._trials_within_default_work())
        self._general = job.general and CachedMetric(_GENERAL, load_metric("chrf"), job.general)
        self._used: set[Path] = set()

    @property
    def _final_rows(self) -> int:
        """The segments of one epoch of all the trainings that follow the search: the refit, and two for corrections."""
        rows = len(self._corpus) if self._job.plan.refit else 0
        if self._job.config.corrections is not None:
            rows += len(self._corpus) + len(self._choosing)
        return rows

    def _trials_within_default_work(self) -> int:
        """Count work rather than seconds, so that every machine tries the same. One training is always allowed."""
        work_of_a_row = self._trainer.work_per_segment() * self._job.space[_EPOCHS].default
        left = _DEFAULT_WORK - self._final_rows * work_of_a_row
        trainings = int(left / (len(self._trained) * work_of_a_row))
        return min(1 + max(trainings, 1), _DEFAULT_TRIALS)

    def estimate(self, done: int = 0) -> tuple[Estimate, float]:
        """Estimate the trials after those that are `done`, and the seconds of one trial and the final trainings."""
        job = self._job
        sample = [(self._corpus.sources or [])[row] for row in self._choosing[:_TIMED_SEGMENTS]]
        began = time.perf_counter()
        job.system.translate(sample, job.live.parameters.start)
        decoding = (time.perf_counter() - began) / len(sample)
        training = self._trainer.seconds_per_segment(self._trained.tolist())
        epoch = len(self._trained) * training + len(self._choosing) * decoding
        final_epoch = self._final_rows * training

        epochs = job.space[_EPOCHS]
        most = int(max(epochs.choices or epochs.search_range or ()))
        trial_epochs = sum([0, epochs.default, *[most] * self._trials][done : self._trials])
        tested = len(self._task.test.corpus) if self._task.test else 0
        checked = 2 * (len(self._corpus) + tested + len(job.general or ()))
        seconds = trial_epochs * epoch + most * final_epoch + checked * decoding
        least = epochs.default * (epoch + final_epoch) + checked * decoding
        if self._limit:
            overrun = (most - epochs.default) * (epoch + final_epoch)  # if the last trial is long, and wins
            seconds = min(seconds, self._limit + overrun if self._limit > least + epochs.default * epoch else least)
        return Estimate(self._trials - done, trial_epochs * len(self._choosing) + checked, None, None, seconds), least

    def run(self, studies: Studies, folder: RunFolder) -> Tuned:
        """Return the fine-tuning, and then any search of the trained model's settings."""
        job = self._job
        start = job.live.parameters.start
        trials = self._search(studies, folder)
        chosen = self._leader(trials)
        setting = chosen.params

        notes = []
        if ruled_out := sum(not within_guards(trial) for trial in trials[1:]):
            notes.append(f"A guard ruled out {counted(ruled_out, 'training')}.")

        model = self._model(setting, self._trained)
        deployed = model
        if setting[_EPOCHS] and job.plan.refit:
            refit = self._model(setting, self._task.tune.everything, "the final training")
            if not self._holds_up(refit, chosen, trials[0]):
                notes.append("Training on all the text did worse, so the trial's own model is kept.")
            else:
                deployed = refit
                if len(self._aside):
                    notes.append(_REFITTED)

        searched = self._search_settings(model, studies, folder)
        general_notes, caveats = self._about_general(deployed, searched.params if searched else start)
        speed = Speed(self._seconds(job.live, start), self._seconds(deployed, start))
        all_trials = Trials(trials, "on text that was not trained on")
        stages: list[StageResult] = [
            FineTuned(
                outputs=self._outputs(model, deployed, setting, start),
                start=start | _as_params(trials[0].params),
                params=start | _as_params(setting),
                trials=all_trials.followed_by(searched.trials) if searched else all_trials,
                caveats=caveats,
                speed=speed,
                model=self._trained_model(deployed, setting),
                notes=notes + general_notes,
            )
        ]
        if searched:
            # The search saw only a part of the text, and not the final model.
            outputs = self._outputs(model, deployed, setting, searched.params)
            speed = Speed(speed.after, self._seconds(deployed, searched.params))
            stages.append(replace(searched, name="search settings", outputs=outputs, speed=speed))
        self._delete_unused_trainings()
        return Tuned(stages)

    def _search(self, studies: Studies, folder: RunFolder) -> list[FrozenTrial]:
        """Run the trials: the untouched model, the starting values, and then the sampler's choices."""
        job = self._job
        epochs = job.space[_EPOCHS]
        space = job.space | {_EPOCHS: replace(epochs, default=0, choices=epochs.choices and (*epochs.choices, 0))}
        plan = replace(self._task.plan, sampler=None, objectives={}, guards=self._guards)
        search = Search(space, plan, studies, FINE_TUNE, folder)
        evaluate = partial(self._evaluate, search)
        with warnings.catch_warnings():  # trial 0 has no epochs, and no sampler is to choose that
            warnings.filterwarnings("ignore", "Fixed parameter")
            search.run(evaluate, 1, Budget(None))
        done = len(search.finished())
        if done >= self._trials:
            return search.finished()

        estimate, least = self.estimate(done)
        notice(f"fine-tuning: {estimate}")
        if not self._is_budgeted and self._trials < _DEFAULT_TRIALS:
            notice(f"for this much training the default is {self._trials} trials; for more, set trials in [fine_tune]")
        if self._limit and self._limit < least and done == 1:
            raise InputError(f"seconds is too low: fine-tuning with one trial takes about {least:,.0f}")
        budget = Budget(self._limit and max(self._limit - least, 1e-9))
        first = {name: declared.default for name, declared in job.space.items()}
        search.run(evaluate, self._trials, Budget(None), grid=[first])
        search.run(evaluate, self._trials, budget)
        if (done := len(search.finished())) < self._trials:
            notice(f"there was time for {done} of {self._trials} trials; for more, raise seconds in [fine_tune]")
        return search.finished()

    def _evaluate(self, search: Search, setting: Values) -> Outcome:
        task, rows, live, values = self._task, self._choosing, self._job.live, self._job.live.parameters.start
        earlier, home, epochs, scores = search.finished(), self._home(setting, self._trained), setting[_EPOCHS], {}
        if not earlier:
            decoder = self._decoder(live)
            decoder.check_start(decoder.translate(self._corpus, rows, values)[0], rows)
        if (home / "scores.json").is_file():  # of the epochs before an interruption
            scores = read_json(home / "scores.json", 1)["scores"]
        for epoch, model in self._epochs(setting, self._trained, f"trial {len(earlier)}") if epochs else [(0, live)]:
            texts, seconds = self._translate(model, self._corpus, rows, values)
            statistics = task.tune.metric.statistics(texts, rows)
            scores[str(epoch)] = score = float(task.metric.score(statistics.sum(axis=0)))
            if epoch < epochs and self._is_behind(score, statistics, epoch / epochs, earlier):
                shutil.rmtree(home)
                return Outcome(score, pruned_after=epoch)
            if epochs:
                write_text(home / "scores.json", json.dumps({"format": 1, "scores": scores}))
        measures = task.measure(TrialOutput(texts, rows, values, seconds)) | self._general_score(model, values)
        notes = {"scores": scores, "statistics": statistics.tolist()}
        return Outcome(score, measures, notes, constraints=self._default_constraints(texts, earlier))

    def _default_constraints(self, texts: list[str], earlier: list[FrozenTrial]) -> dict[str, float]:
        """Return how far a training's output breaks each default guard, beside the untouched model's."""
        if not earlier:
            return {}
        live = self._job.live
        untouched = self._translate(live, self._corpus, self._choosing, live.parameters.start)[0]
        defaults = self._task.default_guards(self._task.tune)
        return Baseline(untouched, self._choosing, measures_of(earlier[0]), self._guards, defaults).constraints(texts)

    def _allowed(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        """Return the complete trials that keep the guards which are in force now."""
        if self._task.has_default_guards:
            return list(filter(is_feasible, trials))
        return within_user_guards(trials, self._guards)

    @property
    def _guards(self) -> tuple[Guard, ...]:
        """The user's guards, with that on the general text."""
        guards = self._task.plan.guards
        if self._job.general:
            return (*guards, Guard(_GENERAL, 1.0, max_loss=self._job.plan.max_loss))
        return guards

    def _is_behind(self, score: float, statistics: Any, share: float, earlier: list[FrozenTrial]) -> bool:
        """Than the leader was, at the same share of its own training, by more than a standard error."""
        leader = self._leader(earlier)
        then = leader.user_attrs["scores"].get(str(int(share * leader.params[_EPOCHS])))
        if then is None or (leader.number == 0 and share <= 0.5):  # the first epochs may well lose to no training
            return False
        return bool(self._task.metric.sign * (then - score) > self._gain(earlier[0], statistics).error)

    def _gain(self, trial: FrozenTrial, statistics: Any) -> Gain:
        before, units = np.array(trial.user_attrs["statistics"]), self._task.tune.units.of_rows(self._choosing)
        return Gain.between(self._task.metric.merit, before, np.array(statistics), units)

    def _leader(self, trials: list[FrozenTrial]) -> FrozenTrial:
        """Each stays until a later one beats it by a standard error."""
        leader, *rivals = self._allowed(trials) or trials[:1]
        for rival in rivals:
            leader = rival if self._gain(leader, rival.user_attrs["statistics"]).is_clear() else leader
        return leader

    def _holds_up(self, refit: LiveSystem, chosen: FrozenTrial, start: FrozenTrial) -> bool:
        """It was trained on the text that chose, so doing worse there means that its training went wrong."""
        rows, values = self._choosing, self._job.live.parameters.start
        statistics = self._task.tune.metric.statistics(self._translate(refit, self._corpus, rows, values)[0], rows)
        losses = (start.user_attrs["measures"][name] - now for name, now in self._general_score(refit, values).items())
        gain = self._gain(chosen, statistics)
        return gain.value >= -gain.error and all(loss <= self._job.plan.max_loss for loss in losses)

    def _search_settings(self, model: LiveSystem, studies: Studies, folder: RunFolder) -> StageResult | None:
        """Search any settings with the trial's model, on the text that it was not trained on."""
        job = self._job
        task = self._task
        if job.search_settings is None:
            return None
        test = task.test.corpus if task.test and not len(self._aside) else _part(self._corpus, self._aside)
        unseen = _part(self._corpus, self._choosing)
        part = configured_task(job.config, job.origin, task.optimizer, model, task.metric, unseen, test)
        assert self._session is not None
        decoder = self._session.decoder(unseen, model)
        return job.search_settings(part, studies.within(f"{model.fingerprint}/"), folder, decoder)

    def _outputs(self, model: LiveSystem, deployed: LiveSystem, setting: Values, values: Values) -> Handover:
        job, task, rows = self._job, self._task, self._task.tune.everything

        def compared(basis: str, live: LiveSystem, corpus: Corpus, rows: Ints) -> Outputs:
            before = self._translate(job.live, corpus, rows, job.live.parameters.start)[0]
            return Outputs(basis, rows, before, self._translate(live, corpus, rows, values)[0])

        tune = compared("tune", deployed if job.config.corrections is None else model, self._corpus, rows)
        if job.config.corrections is not None:
            # Output for text that a model was trained on lacks the errors that corrections will meet.
            halves = replace(task.folds, wanted=2).of_rows(self._trained).deal(task.seed)
            for half in (self._trained[halves == each] for each in np.unique(halves)):
                other = self._model(setting, np.setdiff1d(rows, [*half, *self._aside]), "training for corrections")
                for row, text in zip(half, self._translate(other, self._corpus, half, values)[0], strict=True):
                    tune.tuned[row] = text
        test = compared("test", deployed, task.test.corpus, task.test.everything) if task.test else None
        aside = compared("set-aside", model, self._corpus, self._aside) if len(self._aside) else None
        return Handover(tune, test, aside)

    def _seconds(self, live: LiveSystem, values: Values) -> float:
        return self._translate(live, self._corpus, self._choosing, values)[1] / len(self._choosing)

    def _general_score(self, live: LiveSystem, values: Values) -> dict[str, float]:
        if not self._general:
            return {}
        corpus, rows = self._general.corpus, np.arange(len(self._general.corpus))
        return {_GENERAL: self._general.score(self._translate(live, corpus, rows, values)[0], rows)}

    def _about_general(self, deployed: LiveSystem, values: Values) -> tuple[list[str], list[str]]:
        """A sentence, as a note or else as a caveat."""
        job = self._job
        if not job.general or deployed is job.live:
            return [], []
        before = self._general_score(job.live, job.live.parameters.start)[_GENERAL]
        after, most = self._general_score(deployed, values)[_GENERAL], job.plan.max_loss
        text = f"On general text ({counted(len(job.general), 'segment')}), chrF went from {before:.1f} to {after:.1f}"
        return ([f"{text}."], []) if before - after <= most else ([], [f"{text}, which breaks the guard of {most:g}."])

    def _home(self, setting: Values, rows: Ints) -> Path:
        """The folder of one training."""
        run = [self._job.live.fingerprint, self._corpus.digest, self._task.seed]
        return self._path / TRAINING / text_digest(map(repr, [*run, sorted(setting.items()), rows.tolist()]))

    def _epochs(self, setting: Values, rows: Ints, label: str) -> Iterator[tuple[int, LiveSystem]]:
        job, home = self._job, self._home(setting, rows)
        for epoch, path in self._trainer.epochs(home, rows.tolist(), setting[_RATE], setting[_EPOCHS], label):
            yield epoch, job.live.with_model(job.system.with_trained_model(path))

    def _model(self, setting: Values, rows: Ints, label: str = "the chosen trial") -> LiveSystem:
        """It is trained unless the run folder has it."""
        self._used.add(self._home(setting, rows))
        return [*self._epochs(setting, rows, label)][-1][1] if setting[_EPOCHS] else self._job.live

    def _decoder(self, live: LiveSystem) -> Decoder:
        assert self._session is not None
        live.system.check({})  # so that converting and loading are not timed
        return self._session.decoder(self._corpus, live, IN_PROCESS)

    def _translate(self, live: LiveSystem, corpus: Corpus, rows: Ints, values: Values) -> tuple[list[str], float]:
        return self._decoder(live).translate(corpus, rows, values)[:2]

    def _trained_model(self, deployed: LiveSystem, setting: Values) -> TrainedModel | None:
        if deployed is self._job.live:
            return None
        folder = Path(deployed.system.parameters()["model"].default)
        return TrainedModel(folder, deployed.system.digest_of_model(folder), dict(setting))

    def _delete_unused_trainings(self) -> None:
        """Delete what no rerun will need."""
        training = self._path / TRAINING
        unused = set(training.glob("*")) - self._used
        for path in [*unused, *training.glob("*/*/converted")]:
            shutil.rmtree(path, ignore_errors=True)


def _as_params(setting: Values) -> dict[str, Any]:
    return {FINE_TUNE_PREFIX + name: value for name, value in setting.items()}


def _part(corpus: Corpus, rows: Ints) -> Corpus:
    sources, docs = (column and [column[row] for row in rows] for column in (corpus.sources, corpus.docs))
    references = [corpus.references[row] for row in rows]
    return Corpus(references, sources, docs, corpus.lang, corpus.origin, raw_text=corpus.raw_text)
