"""The trial loop that every search uses: ask Optuna for a setting, evaluate it, report the result.

A setting is a value for each searched parameter. Trial 0 always evaluates the baseline, which is
the setting that the user started from. A stored study resumes where it stopped.

Beside its score, a trial records its measures: other figures by label, such as the length ratio or
the latency. Constraints, which a config calls `[guards]`, are limits on those measures.

A trial is pruned if its evaluation stops early. A search space maps each parameter's name to its
declaration, a `Param`, whose default is the baseline's value.
"""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from copy import deepcopy
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import optuna
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import (
    InputError,
    LastingFailure,
    MttuneError,
    SegmentTooLong,
    SystemFailure,
    unknown_name_error,
)
from mttune.params import Param
from mttune.search.constraints import Measures, constraint_attributes
from mttune.search.plan import GUARDS, SearchPlan, TrialOutcome
from mttune.search.samplers import SAMPLERS, default_sampler, make_sampler, sampler_for_study
from mttune.search.space import distributions, includes, suggest
from mttune.search.studies import Studies
from mttune.support.messages import notice, progress

_SEED_STRIDE = 100_003  # the gap between the trial seeds of searches with consecutive seeds


class Recorder(Protocol):
    """What a search needs of the run folder that holds its files."""

    def note_results(self) -> None:
        """Record that the folder now holds the result of a trial."""

    def keep_failure(self, trial: int, cause: str) -> Path:
        """Write a failed trial's cause to a file, and return the file's path."""


# Settings to try in order, in place of a sampler's.
Grid: TypeAlias = Sequence[Mapping[str, Any]]
# Takes a trial's number and the finished trials, and returns the setting for that trial.
Propose: TypeAlias = Callable[[int, Sequence[FrozenTrial]], Mapping[str, Any]]
# Takes a setting and scores it. To fail only that trial, it raises SystemFailure or SegmentTooLong.
Evaluate: TypeAlias = Callable[[dict[str, Any]], TrialOutcome]


class TimeBudget:
    """A time limit that runs from its creation. With None or 0 seconds, there is no limit.

    Trials that are under way when it ends are finished.
    """

    def __init__(self, seconds: float | None) -> None:
        self._deadline = time.monotonic() + (seconds or math.inf)

    @property
    def is_spent(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() >= self._deadline


class Search:
    """Runs the trials of one Optuna study, and resumes it if it already has some.

    Trial 0 is the baseline: the defaults of `space`. Later settings come from a grid, from
    `propose` or from a sampler.
    """

    def __init__(
        self,
        space: Mapping[str, Param],
        plan: SearchPlan,
        studies: Studies | None = None,
        name: str = "search",
        recorder: Recorder | None = None,
        propose: Propose | None = None,
    ) -> None:
        """Open or create the study `name`.

        Without `studies`, the trials are held in memory and cannot be resumed. `propose` replaces
        the sampler, for a method that needs more than the trials' scores.
        """
        self._plan = plan
        self._studies = studies or Studies()
        self._recorder = recorder
        self._propose = propose
        if isinstance(plan.sampler, BaseSampler):
            self._studies.drop_pickles(name)
        self.study = self._studies.open(name, plan.signs)
        self._describe_study()
        self._baseline = {name: param.default for name, param in space.items()}
        self._distributions = distributions(space)
        self._sampler = plan.sampler or default_sampler(space, 1 + len(plan.objectives))
        self._consecutive_failures = 0
        self._own_sampler: BaseSampler | None = None  # the user's object, once it is in use

        # Recover the state of any earlier run.
        stored = self.study.get_trials(deepcopy=False)
        self._finished = {trial.number: trial for trial in stored if trial.state.is_finished()}
        self._interrupted = [trial for trial in stored if trial.state == TrialState.RUNNING]
        self._started_count = len(self._finished) + len(self._interrupted)
        # A run can stop after it has enqueued a setting and before it has started that trial.
        self._queued_count = len(stored) - self._started_count
        self._tried = {
            _hashable(trial.params)
            for trial in self._finished.values()
            if trial.state != TrialState.FAIL
        }
        self._earlier_failures = sum(trial.state == TrialState.FAIL for trial in stored)

    def _describe_study(self) -> None:
        """Store the objectives' names and the constraints, so that Optuna's tools can show them."""
        if self.study.metric_names != self._plan.objective_names:
            self.study.set_metric_names(self._plan.objective_names)
        if self.study.user_attrs.get(GUARDS) != self._plan.guards:
            self.study.set_user_attr(GUARDS, self._plan.guards)

    @property
    def sampler_used(self) -> str | BaseSampler:
        """The sampler of the latest finished trial if it is one with a name, or else the plan's.

        The two differ if a resumed run asks for another sampler and then runs no trial.
        """
        if self._finished:
            name = self.finished()[-1].user_attrs.get("sampler")
            if name in SAMPLERS:
                return str(name)
        return self._sampler

    def finished(self) -> list[FrozenTrial]:
        """Return the complete, pruned and failed trials, in order of number."""
        return [self._finished[number] for number in sorted(self._finished)]

    def run(
        self,
        evaluate: Evaluate,
        trials: int,
        budget: TimeBudget,
        *,
        grid: Grid | None = None,
        threads: int = 1,
        label: str | None = None,
    ) -> None:
        """Run trials until the study has `trials` of them, or the grid or the time runs out.

        Up to `threads` settings are evaluated at once, but only the calling thread touches the
        study. Progress is shown under `label`, if there is one.
        """
        if grid is not None and not self._plan.callbacks:  # which may enqueue further settings
            trials = min(trials, len(grid) + 1)  # the grid does not hold the baseline
        self._run_trials(evaluate, trials, budget, grid, threads, label)

    def step(self, setting: Mapping[str, Any], evaluate: Evaluate) -> None:
        """Run one more trial, with a setting that the caller chose.

        In an empty study, the baseline is run in place of `setting`. A setting that was already
        tried without failing is not run again.
        """
        grid = [setting] if self._finished else []
        trials = len(self._finished) + 1
        self._run_trials(evaluate, trials, TimeBudget(None), grid, threads=1, label=None)

    def _run_trials(
        self,
        evaluate: Evaluate,
        trials: int,
        budget: TimeBudget,
        grid: Grid | None,
        threads: int,
        label: str | None,
    ) -> None:
        """Keep up to `threads` trials running, and record each as it ends, until none is left."""
        running: dict[Future[TrialOutcome], optuna.Trial] = {}
        executor = ThreadPoolExecutor(threads)
        submit: Callable[..., Future[TrialOutcome]] = (
            executor.submit if threads > 1 else _evaluate_now
        )
        try:
            while True:
                while len(running) < threads:
                    trial = self._next_trial(trials, budget, grid)
                    if trial is None:
                        break
                    running[submit(evaluate, trial.params)] = trial
                if not running:
                    break

                # The baseline is recorded first. Constraints compare with it, and if it fails,
                # the user can fix the fault and rerun.
                baseline = [future for future, trial in running.items() if trial.number == 0]
                done = wait(baseline or running, return_when=FIRST_COMPLETED).done
                done_in_order = [future for future in running if future in done]
                for future in done_in_order:
                    self._record_result(running.pop(future), future)
                    if label:
                        progress(label, min(len(self._finished), trials - 1), trials)
        finally:
            executor.shutdown(wait=False, cancel_futures=True)

        if label:
            # Show the progress as complete, even if the time or a cap ended the search early.
            progress(label, len(self._finished), len(self._finished))

    def _next_trial(
        self, trials: int, budget: TimeBudget, grid: Grid | None
    ) -> optuna.Trial | None:
        """Start the next trial and return it, or None if the search is over.

        Trials that an earlier run left unfinished come first.
        """
        number = self._interrupted[0].number if self._interrupted else self._started_count
        # Trials that failed in an earlier run do not count, and a grid tries their settings again,
        # since the fault may have been fixed.
        if number >= trials + self._earlier_failures:
            return None
        grid_setting = self._first_untried(grid or ())
        if number > 0:  # the baseline is evaluated whatever the grid and the budget
            has_pending_trial = bool(self._interrupted) or self._queued_count > 0
            is_grid_done = grid is not None and grid_setting is None and not has_pending_trial
            if is_grid_done or self.study.is_stopped or budget.is_spent:
                return None

        self.study.sampler = self._sampler_for_trial(number)
        if self._interrupted:
            trial = self._resume_interrupted_trial()
        else:
            trial = self._start_trial(number, grid_setting)
        self._tried.add(_hashable(trial.params))
        return trial

    def _sampler_for_trial(self, number: int) -> BaseSampler:
        """Return the user's own sampler, or else a new one of the plan's kind."""
        if isinstance(self._sampler, BaseSampler):
            if self._own_sampler is None:
                self._own_sampler = sampler_for_study(self._sampler, is_resumed=number > 1)
            return self._own_sampler

        # The seed depends on the trial's number, so that a resumed study goes on as an
        # uninterrupted one would, and repeats no setting.
        seed = (self._plan.seed * _SEED_STRIDE + number) % 2**32
        # `propose` enqueues whole settings, so the random sampler is then only a placeholder.
        return make_sampler("random" if self._propose else self._sampler, seed)

    def _first_untried(self, grid: Grid) -> Mapping[str, Any] | None:
        """Return the grid's first setting that no trial has had, or None if there is none.

        A setting whose trial failed in an earlier run counts as untried.
        """
        for setting in grid:
            if _hashable(setting) not in self._tried:
                return setting
        return None

    def _resume_interrupted_trial(self) -> optuna.Trial:
        """Reopen the earliest interrupted trial, and sample any parameters that it still lacks."""
        number = self._interrupted.pop(0).number
        trial = self._studies.reopen(self.study, number)
        for name, distribution in self._distributions.items():
            suggest(trial, name, distribution)
        return trial

    def _start_trial(self, number: int, grid_setting: Mapping[str, Any] | None) -> optuna.Trial:
        """Ask Optuna for a new trial. Its sampler chooses the setting only if none is enqueued.

        `number` is the one that the trial will get. `grid_setting` is None if no grid supplies one.
        """
        if self._queued_count:
            self._queued_count -= 1
        elif number == 0:
            self.study.enqueue_trial(dict(self._baseline))
        elif grid_setting is not None:
            self.study.enqueue_trial(dict(grid_setting))
        elif self._propose:
            self.study.enqueue_trial(dict(self._propose(number, self.finished())))
        self._started_count += 1
        with warnings.catch_warnings():
            # Optuna warns if the baseline is not among the values that are sampled, as when it lies
            # between two steps.
            warnings.filterwarnings("ignore", "Fixed parameter")
            return self.study.ask(self._distributions)

    def _record_result(self, trial: optuna.Trial, future: Future[TrialOutcome]) -> None:
        """Tell the study that a trial was completed, was pruned or failed."""
        try:
            outcome = future.result()
        except LastingFailure:
            # Every later trial would fail too, as when a quota is used up. The trial stays open,
            # so a rerun tries it again.
            raise
        except (SystemFailure, SegmentTooLong) as failure:
            self._record_failure(trial, failure)
            return

        self._consecutive_failures = 0
        if self._recorder:
            self._recorder.note_results()
        sampler = self._sampler if isinstance(self._sampler, str) else type(self._sampler).__name__
        attributes = {**outcome.notes, "measures": outcome.measures, "sampler": sampler}
        for key, value in attributes.items():
            trial.set_user_attr(key, value)

        if outcome.pruned_after is not None:
            # Optuna warns if a resumed trial has already reported this step.
            with warnings.catch_warnings(action="ignore"):
                trial.report(outcome.score, outcome.pruned_after)
            self._finish(trial, TrialState.PRUNED)
            return

        baseline: Measures = outcome.measures  # if trial 0 has not finished, this is trial 0
        if 0 in self._finished:
            baseline = self._finished[0].user_attrs["measures"]
        excesses = self._plan.excesses_of(outcome, baseline)
        self._studies.set_system_attrs(trial, constraint_attributes(excesses))
        self._finish(trial, TrialState.COMPLETE, self._plan.values_of(outcome))

    def _finish(
        self, trial: optuna.Trial, state: TrialState, values: list[float] | None = None
    ) -> None:
        """Store a trial's final state and objective values, and then call the plan's callbacks."""
        finished = self.study.tell(trial, values, state)
        self._finished[trial.number] = finished
        if not self._plan.callbacks:
            return

        self.study.check_setting = self._check_enqueued
        try:
            for callback in self._plan.callbacks:
                callback(self.study, deepcopy(finished))
        finally:
            self.study.check_setting = None
        waiting = self.study.get_trials(deepcopy=False, states=[TrialState.WAITING])
        self._queued_count = len(waiting)

    def _check_enqueued(self, setting: Mapping[str, Any]) -> None:
        """Raise InputError if a setting that a callback enqueues is outside the search space."""
        for name, value in setting.items():
            if name not in self._distributions:
                raise unknown_name_error("enqueued parameter", name, self._distributions)
            if not includes(self._distributions[name], value):
                raise InputError(f"a callback enqueued {name} = {value!r}, which is not searched")

    def _record_failure(self, trial: optuna.Trial, failure: MttuneError) -> None:
        """Mark a trial as failed. Raise SystemFailure for the baseline, or too many in a row."""
        log_path = None
        if self._recorder:
            log_path = self._recorder.keep_failure(trial.number, f"{trial.params}\n{failure}")
        if trial.number == 0:  # it stays open, so a rerun tries it again
            raise SystemFailure(
                f"the system failed with its baseline parameters: {failure}"
            ) from failure

        trial.set_user_attr("failure", str(failure))
        self._finish(trial, TrialState.FAIL)
        self._consecutive_failures += 1
        if self._consecutive_failures >= self._plan.max_failures:
            raise SystemFailure(
                f"{self._consecutive_failures} trials in a row failed, the last because {failure}"
            ) from failure
        first_clause = str(failure).partition(";")[0]
        where = f" (see {log_path})" if log_path else ""
        notice(f"trial {trial.number} failed: {first_clause}{where}")


def _hashable(setting: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    """Return a setting as a key for the set of those that were tried."""
    return frozenset(setting.items())


def _evaluate_now(evaluate: Evaluate, setting: dict[str, Any]) -> Future[TrialOutcome]:
    """Evaluate a setting in this thread, where Ctrl-C reaches it, and return a finished future."""
    future: Future[TrialOutcome] = Future()
    try:
        future.set_result(evaluate(setting))
    except (SystemFailure, SegmentTooLong) as failure:
        future.set_exception(failure)
    return future


def check_most_trials_ran(trials: Sequence[FrozenTrial], earlier: int) -> None:
    """Raise SystemFailure if more trials failed than ran, not counting the baseline.

    Too few settings were then seen to say that none helps. `trials` are all the finished ones, in
    order of number. The first `earlier` are from earlier runs, and their failures are ignored,
    since the fault may have been fixed.
    """
    failed = [trial for trial in trials[earlier:] if trial.state == TrialState.FAIL]
    ran = sum(trial.state != TrialState.FAIL for trial in trials[1:])
    if len(failed) > ran:
        last_cause = failed[-1].user_attrs["failure"]
        raise SystemFailure(
            f"there is no verdict, as {len(failed)} of the {len(failed) + ran} trials after the"
            " baseline failed; fix the fault or narrow [params], and rerun."
            f" The last failed because {last_cause}"
        )
