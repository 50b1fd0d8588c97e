"""The one trial loop: ask Optuna, evaluate, tell it. It resumes wherever its study stopped."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import optuna
from optuna.trial import FrozenTrial, TrialState

from mttune.errors import LastingFailure, MttuneError, SegmentTooLong, SystemFailure
from mttune.params import Param
from mttune.search.space import default_sampler, distributions, make_sampler, suggest
from mttune.search.storage import Studies
from mttune.support.messages import notice, progress

Measures: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Guard:
    """Guards: constraints on figures that are watched beside the tuned score."""

    label: str  # of the measure that it limits
    sign: float  # 1 where higher is better, and -1 where lower is
    min: float | None = None
    max: float | None = None
    max_loss: float | None = None  # from the start


def violations(guards: tuple[Guard, ...], measures: Measures, start: Measures) -> dict[str, float]:
    """Optuna's constraints: by how much each guard is broken, so at most 0 where it holds."""
    excess = {}
    for guard in guards:
        label = guard.label
        if guard.min is not None:
            excess[f"{label} min"] = guard.min - measures[label]
        if guard.max is not None:
            excess[f"{label} max"] = measures[label] - guard.max
        if guard.max_loss is not None:
            excess[f"{label} max_loss"] = (
                guard.sign * (start[label] - measures[label]) - guard.max_loss
            )
    return excess


def broken_guards(guards: tuple[Guard, ...], measures: Measures, start: Measures) -> list[str]:
    return [name for name, excess in violations(guards, measures, start).items() if excess > 0]


@dataclass(frozen=True)
class Plan:
    """What a search aims at, and how it goes about it."""

    sign: float  # 1 where a higher score is better, and -1 where a lower one is
    seed: int
    sampler: str | None = None  # by default, the one that suits the space
    objectives: Mapping[str, float] = field(
        default_factory=dict
    )  # further measures to optimise, with their signs
    guards: tuple[Guard, ...] = ()
    max_failures: int = 5  # in a row


class Recorder(Protocol):
    """Whoever keeps a search's files."""

    def note_results(self) -> None: ...

    def keep_failure(self, trial: int, cause: str) -> Path: ...


@dataclass(frozen=True)
class Outcome:
    score: float  # for a pruned trial, an estimate
    measures: dict[str, float] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    pruned_after: int | None = None  # segments
    constraints: dict[str, float] = field(
        default_factory=dict
    )  # beyond the plan's guards; at most 0 where they hold


Grid: TypeAlias = Sequence[Mapping[str, Any]]
# A trial's number and the finished trials, to its setting.
Propose: TypeAlias = Callable[[int, Sequence[FrozenTrial]], Mapping[str, Any]]
Evaluate: TypeAlias = Callable[[dict[str, Any]], Outcome]


class Budget:
    """Time, from now on. Trials that are under way when it ends are finished."""

    def __init__(self, seconds: float | None) -> None:
        self._end = time.monotonic() + (seconds or math.inf)

    @property
    def spent(self) -> bool:
        return time.monotonic() >= self._end


class Search:
    """Trial 0 is the start: the defaults of `space`. Then comes `grid` or, without one, a sampler's choices."""

    def __init__(
        self,
        space: Mapping[str, Param],
        plan: Plan,
        studies: Studies | None = None,
        name: str = "search",
        recorder: Recorder | None = None,
        propose: Propose | None = None,
    ) -> None:
        """Without `studies`, the trials are held in memory and cannot be resumed.

        `propose` stands in for a sampler that needs more than the trials' scores.
        """
        self._propose = propose
        self._plan, self._studies, self._recorder = plan, studies or Studies(), recorder
        self.study = self._studies.open(name, [plan.sign, *plan.objectives.values()])
        self._start = {name: declared.default for name, declared in space.items()}
        self._distributions = distributions(space)
        self._sampler = plan.sampler or default_sampler(space, 1 + len(plan.objectives))
        stored = self.study.get_trials(deepcopy=False)
        self._finished = {trial.number: trial for trial in stored if trial.state.is_finished()}
        self._interrupted = [trial for trial in stored if trial.state == TrialState.RUNNING]
        self._asked = len(self._finished) + len(self._interrupted)
        self._queued = len(stored) > self._asked
        self._tried = {
            _key(trial.params)
            for trial in self._finished.values()
            if trial.state != TrialState.FAIL
        }
        self._failed_before = sum(trial.state == TrialState.FAIL for trial in stored)
        self._failures = 0

    @property
    def sampler_used(self) -> str:
        """The sampler of the latest trial. A resumed run may ask for another, and then make no trial."""
        notes = self.finished()[-1].user_attrs if self._finished else {}
        return str(notes.get("sampler", self._sampler))

    def finished(self) -> list[FrozenTrial]:
        return [self._finished[number] for number in sorted(self._finished)]

    def run(
        self,
        evaluate: Evaluate,
        trials: int,
        budget: Budget,
        *,
        grid: Grid | None = None,
        threads: int = 1,
        label: str | None = None,
    ) -> None:
        """Go on until the study has `trials` trials. With threads, only this one touches the study."""
        if grid is not None:
            trials = min(trials, len(grid) + 1)
        self._run(evaluate, trials, budget, grid, threads, label)

    def _run(
        self,
        evaluate: Evaluate,
        trials: int,
        budget: Budget,
        grid: Grid | None,
        threads: int,
        label: str | None,
    ) -> None:
        running: dict[Future[Outcome], optuna.Trial] = {}
        pool = ThreadPoolExecutor(threads)
        submit: Callable[..., Future[Outcome]] = pool.submit if threads > 1 else _now
        try:
            while True:
                while len(running) < threads and (trial := self._ask(trials, budget, grid)):
                    running[submit(evaluate, trial.params)] = trial
                if not running:
                    break
                # Guards compare with the start, and a run whose start fails can be mended, so it is recorded first.
                start = [future for future, trial in running.items() if trial.number == 0]
                done = wait(start or running, return_when=FIRST_COMPLETED).done
                for future in [future for future in running if future in done]:
                    self._settle(running.pop(future), future)
                    if label:
                        progress(label, min(len(self._finished), trials - 1), trials)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        if label:  # time or a cap may have ended it early
            progress(label, len(self._finished), len(self._finished))

    def step(self, setting: Mapping[str, Any], evaluate: Evaluate) -> None:
        """Run one more trial, with a setting that the caller chose."""
        self._run(
            evaluate,
            len(self._finished) + 1,
            Budget(None),
            [setting] if self._finished else [],
            1,
            None,
        )

    def _ask(self, trials: int, budget: Budget, grid: Grid | None) -> optuna.Trial | None:
        number = self._interrupted[0].number if self._interrupted else self._asked
        # Trials that failed before a rerun are free, and a grid tries their settings again: the fault may be mended.
        untried = next(
            (setting for setting in grid or () if _key(setting) not in self._tried), None
        )
        is_over = (
            grid is not None
            and number > 0
            and not (self._interrupted or self._queued)
            and untried is None
        )
        if is_over or number >= trials + self._failed_before or (number > 0 and budget.spent):
            return None
        # Seeded by number: a resumed study goes on as an unbroken one would, and repeats nothing.
        seed = (self._plan.seed * 100_003 + number) % 2**32
        self.study.sampler = make_sampler("random" if self._propose else self._sampler, seed)
        if self._interrupted:
            trial = self._studies.reopen(self.study, self._interrupted.pop(0).number)
            for name, distribution in self._distributions.items():
                suggest(trial, name, distribution)
        else:
            if not self._queued and (number == 0 or grid is not None):
                self.study.enqueue_trial(dict(untried or {}) if number else dict(self._start))
            elif not self._queued and self._propose:
                self.study.enqueue_trial(dict(self._propose(number, self.finished())))
            self._asked, self._queued = self._asked + 1, False
            trial = self.study.ask(self._distributions)
        self._tried.add(_key(trial.params))
        return trial

    def _settle(self, trial: optuna.Trial, future: Future[Outcome]) -> None:
        try:
            outcome = future.result()
        except LastingFailure:
            raise  # the trial stays open, so a rerun tries it again
        except (SystemFailure, SegmentTooLong) as failure:
            self._fail(trial, failure)
            return
        self._failures = 0
        if self._recorder:
            self._recorder.note_results()
        for key, value in {
            **outcome.notes,
            "measures": outcome.measures,
            "sampler": self._sampler,
        }.items():
            trial.set_user_attr(key, value)
        if outcome.pruned_after is not None:
            with warnings.catch_warnings(
                action="ignore"
            ):  # a resumed trial may have reported already
                trial.report(outcome.score, outcome.pruned_after)
            self._finished[trial.number] = self.study.tell(trial, state=TrialState.PRUNED)
            return
        start = (
            self._finished[0].user_attrs["measures"] if 0 in self._finished else outcome.measures
        )
        constraints = violations(self._plan.guards, outcome.measures, start) | outcome.constraints
        for guard, excess in constraints.items():
            if guard not in trial.constraints:
                trial.set_constraint(guard, excess)
        values = [outcome.score, *(outcome.measures[label] for label in self._plan.objectives)]
        self._finished[trial.number] = self.study.tell(trial, values)

    def _fail(self, trial: optuna.Trial, failure: MttuneError) -> None:
        kept = self._recorder and self._recorder.keep_failure(
            trial.number, f"{trial.params}\n{failure}"
        )
        if trial.number == 0:  # it stays open, so a rerun tries it again
            raise SystemFailure(
                f"the system failed with its starting parameters: {failure}"
            ) from failure
        trial.set_user_attr("failure", str(failure))
        self._finished[trial.number] = self.study.tell(trial, state=TrialState.FAIL)
        self._failures += 1
        if self._failures >= self._plan.max_failures:
            raise SystemFailure(
                f"{self._failures} trials in a row failed, the last because {failure}"
            ) from failure
        notice(f"trial {trial.number} failed: {str(failure).partition(';')[0]} (see {kept})")


def _key(setting: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset(setting.items())


def _now(evaluate: Evaluate, setting: dict[str, Any]) -> Future[Outcome]:
    """Evaluate in this thread, where Ctrl-C reaches it."""
    future: Future[Outcome] = Future()
    try:
        future.set_result(evaluate(setting))
    except (SystemFailure, SegmentTooLong) as failure:
        future.set_exception(failure)
    return future


def check_most_ran(trials: Sequence[FrozenTrial], earlier: int) -> None:
    """Too few settings were seen to say that none helps. The `earlier` trials' faults may have been mended since."""
    failed = [trial for trial in trials[earlier:] if trial.state == TrialState.FAIL]
    if len(failed) > (ran := sum(trial.state != TrialState.FAIL for trial in trials[1:])):
        raise SystemFailure(
            f"there is no verdict, as {len(failed)} of the {len(failed) + ran} trials after the start failed; mend the"
            f" fault or narrow [params], and rerun. The last failed because {failed[-1].user_attrs['failure']}"
        )


def within_guards(trial: FrozenTrial) -> bool:
    return all(excess <= 0 for excess in trial.constraints.values())


def is_feasible(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.COMPLETE and within_guards(trial)


def within_user_guards(
    trials: Sequence[FrozenTrial], guards: tuple[Guard, ...]
) -> list[FrozenTrial]:
    """Return the complete trials that keep these guards, whatever other constraints they were given."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return [
        trial
        for trial in complete
        if not broken_guards(guards, trial.user_attrs["measures"], trials[0].user_attrs["measures"])
    ]


def best_trial(trials: Sequence[FrozenTrial], sign: float) -> FrozenTrial | None:
    """The earliest of the best trials that keep every guard."""
    return max(filter(is_feasible, trials), key=lambda trial: sign * trial.values[0], default=None)
