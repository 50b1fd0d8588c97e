"""The one trial loop: ask Optuna, evaluate, tell it. It resumes wherever its study stopped."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import optuna
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import SystemFailure
from mttune.messages import notice, progress
from mttune.metrics.base import Metric
from mttune.params import Param
from mttune.tuner.folder import RunFolder
from mttune.tuner.result import TrialRecord
from mttune.tuner.space import default_sampler, distributions, make_sampler
from mttune.tuner.task import Task

_STATES = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}


@dataclass(frozen=True)
class Outcome:
    score: float  # for a pruned trial, an estimate
    measures: dict[str, float] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    pruned_after: int | None = None  # segments


Evaluate: TypeAlias = Callable[[dict[str, Any]], Outcome]


class Budget:
    """Time, from now on. Trials that are under way when it ends are finished."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = seconds or math.inf
        self._end = time.monotonic() + self._seconds

    @property
    def spent(self) -> bool:
        return time.monotonic() >= self._end

    def share(self, parts: int) -> "Budget":
        return Budget(self._seconds / parts)


class Search:
    """Trial 0 is the start: the defaults of `space`. Then comes `grid` or, without one, a sampler's choices."""

    def __init__(
        self,
        study: optuna.Study,
        space: Mapping[str, Param],
        task: Task,
        folder: RunFolder | None = None,
    ) -> None:
        self.study, self._task, self._folder = study, task, folder
        self._start = {name: declared.default for name, declared in space.items()}
        self._distributions = distributions(space)
        self._sampler = task.config.search.sampler or default_sampler(space, 1 + len(task.objectives))
        stored = study.get_trials(deepcopy=False)
        self._finished = {trial.number: trial for trial in stored if trial.state in _STATES}
        self._interrupted = [trial for trial in stored if trial.state == TrialState.RUNNING]
        self._asked = len(self._finished) + len(self._interrupted)
        self._queued = len(stored) > self._asked
        self._tried = {_key(trial.params) for trial in self._finished.values() if trial.state != TrialState.FAIL}
        self._failed_before = sum(trial.state == TrialState.FAIL for trial in stored)
        self._failures = 0

    def finished(self) -> list[FrozenTrial]:
        return [self._finished[number] for number in sorted(self._finished)]

    def run(
        self,
        evaluate: Evaluate,
        trials: int,
        budget: Budget,
        *,
        grid: Sequence[Mapping[str, Any]] | None = None,
        threads: int = 1,
        label: str | None = None,
    ) -> None:
        """Go on until the study has `trials` trials. With threads, only this one touches the study."""
        running: dict[Future[Outcome], optuna.Trial] = {}
        pool = ThreadPoolExecutor(threads)
        submit: Callable[..., Future[Outcome]] = pool.submit if threads > 1 else _now
        try:
            while True:
                while len(running) < threads and (trial := self._ask(trials, budget, grid)):
                    running[submit(evaluate, trial.params)] = trial
                if not running:
                    break
                # Guards compare with the start, so nothing is recorded before it.
                start = [future for future, trial in running.items() if trial.number == 0 and self._task.guards]
                done = wait(start or running, return_when=FIRST_COMPLETED).done
                for future in [future for future in running if future in done]:
                    self._settle(running.pop(future), future)
                    if label:
                        progress(label, min(len(self._finished), trials - 1), trials)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            if label:
                progress(label, trials, trials)

    def step(self, setting: Mapping[str, Any], evaluate: Evaluate) -> None:
        """Run one more trial, with a setting that the caller chose."""
        self.run(evaluate, len(self._finished) + 1, Budget(None), grid=[setting] if self._finished else [])

    def _ask(self, trials: int, budget: Budget, grid: Sequence[Mapping[str, Any]] | None) -> optuna.Trial | None:
        number = self._interrupted[0].number if self._interrupted else self._asked
        # Trials that failed before a rerun are free, and a grid tries their settings again: the fault may be mended.
        if number >= trials + self._failed_before or (number > 0 and budget.spent):
            return None
        # Seeded by number: a resumed study goes on as an unbroken one would, and repeats nothing.
        self.study.sampler = make_sampler(self._sampler, (self._task.config.seed * 100_003 + number) % 2**32)
        if self._interrupted:
            trial = optuna.Trial(self.study, self._interrupted.pop(0)._trial_id)
            for name, distribution in self._distributions.items():
                trial._suggest(name, distribution)
        else:
            if not self._queued and (number == 0 or grid is not None):
                untried = (setting for setting in grid or () if _key(setting) not in self._tried)
                if (setting := next(untried, None) if number else self._start) is None:
                    return None
                self.study.enqueue_trial(dict(setting))
            self._asked, self._queued = self._asked + 1, False
            trial = self.study.ask(self._distributions)
        self._tried.add(_key(trial.params))
        return trial

    def _settle(self, trial: optuna.Trial, future: Future[Outcome]) -> None:
        try:
            outcome = future.result()
        except SystemFailure as failure:
            self._fail(trial, failure)
            return
        self._failures = 0
        if self._folder:
            self._folder.note_results()
        for key, value in {**outcome.notes, "measures": outcome.measures}.items():
            trial.set_user_attr(key, value)
        if outcome.pruned_after is not None:
            with warnings.catch_warnings(action="ignore"):  # a resumed trial may have reported already
                trial.report(outcome.score, outcome.pruned_after)
            self._finished[trial.number] = self.study.tell(trial, state=TrialState.PRUNED)
            return
        start = self._finished[0].user_attrs["measures"] if 0 in self._finished else outcome.measures
        for guard, excess in self._task.violations(outcome.measures, start).items():
            if guard not in trial.constraints:
                trial.set_constraint(guard, excess)
        values = [outcome.score, *(outcome.measures[label] for label in self._task.objectives)]
        self._finished[trial.number] = self.study.tell(trial, values)

    def _fail(self, trial: optuna.Trial, failure: SystemFailure) -> None:
        kept = self._folder and self._folder.keep_failure(trial.number, f"{trial.params}\n{failure}")
        if trial.number == 0:  # it stays open, so a rerun tries it again
            raise SystemFailure(f"the system failed with its starting parameters: {failure}") from failure
        trial.set_user_attr("failure", str(failure))
        self._finished[trial.number] = self.study.tell(trial, state=TrialState.FAIL)
        self._failures += 1
        if self._failures >= self._task.config.search.max_failures:
            raise SystemFailure(f"{self._failures} trials in a row failed, the last because {failure}") from failure
        notice(f"trial {trial.number} failed: {str(failure).partition(';')[0]} (see {kept})")


def _key(setting: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset(setting.items())


def _now(evaluate: Evaluate, setting: dict[str, Any]) -> Future[Outcome]:
    """Evaluate in this thread, where Ctrl-C reaches it."""
    future: Future[Outcome] = Future()
    try:
        future.set_result(evaluate(setting))
    except SystemFailure as failure:
        future.set_exception(failure)
    return future


def _within_guards(trial: FrozenTrial) -> bool:
    return all(excess <= 0 for excess in trial.constraints.values())


def is_feasible(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.COMPLETE and _within_guards(trial)


def best_trial(trials: Sequence[FrozenTrial], metric: Metric) -> FrozenTrial | None:
    """The earliest of the best trials that keep every guard."""
    return max(filter(is_feasible, trials), key=lambda trial: metric.sign * trial.values[0], default=None)


def records(trials: Sequence[FrozenTrial]) -> list[TrialRecord]:
    return [
        TrialRecord(
            trial.number,
            _STATES[trial.state],
            trial.values[0] if trial.values else None,
            trial.params,
            trial.user_attrs.get("measures", {}),
            _within_guards(trial),
        )
        for trial in trials
    ]
