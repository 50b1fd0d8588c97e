"""Making a sweep's runs, one after another, under one cap on requests and tokens.

A table must compare runs with equal budgets, and must have every seed. So if a run fails, or the
cap cuts it short, the sweep gives no table. The same command then resumes where it stopped.
"""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path

from mttune.corpus.text import split_lines
from mttune.errors import CapReached, LastingFailure, SystemFailure
from mttune.pipeline.config.keys import SearchConfig
from mttune.support.messages import notice, pluralise, progress
from mttune.sweeping.metrics import SweptMetric
from mttune.systems.usage import Usage, total_usage
from mttune.tuner.run.result import TuneResult

_MAX_FAILURES_IN_A_ROW = 3  # after so many runs, the fault is taken to be the system's
_CAPPED_CAVEAT = "The cap of "  # begins a run's caveat if the cap ended its search


@dataclass(frozen=True, eq=False)
class PlannedRun:
    """An objective and a seed, and the run folder for them."""

    objective: SweptMetric
    seed: int
    folder: Path

    def __str__(self) -> str:
        return f"the run for {self.objective.label} with seed {self.seed}"


@dataclass(frozen=True)
class FinishedRun:
    """A run's result, and its translations of the whole test set."""

    result: TuneResult
    baseline: list[str]
    found: list[str]  # with what the search found, whether or not that was deployed


# Makes or resumes a run. Its keywords are the `max_requests` and `max_tokens` that are left.
Tuner = Callable[..., TuneResult]


def make_runs(
    planned: Sequence[PlannedRun], tune_run: Tuner, search: SearchConfig
) -> dict[PlannedRun, FinishedRun]:
    """Make or resume every run, and return them in the planned order. `search` has the caps.

    After a run has failed, the others are still made, and then SystemFailure is raised.
    """
    has_cap = bool(search.max_requests or search.max_tokens)
    finished: dict[PlannedRun, FinishedRun] = {}
    failures = []
    failures_in_a_row = 0
    # Earlier runs go first, so that a config that they refuse is never used for a new one.
    for done, run in enumerate(sorted(planned, key=lambda run: not run.folder.exists())):
        progress("runs", done, len(planned))
        try:
            finished[run] = _make_run(run, tune_run, search, used=usage_of(finished.values()))
        except CapReached:
            raise CapReached(
                f"the cap is reached, with {_progress_note(finished, planned)}; run the same"
                " command to go on, or raise the cap"
            ) from None
        except SystemFailure as failure:
            notice(f"{run} failed")
            failures.append(f"{run} failed: {failure}")
            failures_in_a_row += 1
            # What a failed run used of a cap is unknown, so no more may be spent.
            is_lasting = isinstance(failure, LastingFailure)
            if has_cap or is_lasting or failures_in_a_row == _MAX_FAILURES_IN_A_ROW:
                break
        else:
            failures_in_a_row = 0
    progress("runs", len(planned), len(planned))

    if failures:
        raise SystemFailure(
            f"the sweep stopped with {_progress_note(finished, planned)}, and the same command"
            f" resumes it; {failures[0]}"
        )
    return {run: finished[run] for run in planned}


def usage_of(runs: Iterable[FinishedRun]) -> Usage | None:
    """Return all that the runs used of a service in this call, or None for any other system."""
    usages = []
    for run in runs:
        checks = run.result.checks
        usages += [run.result.usage, checks.usage if checks else None]
    counted = [usage for usage in usages if usage is not None]
    return total_usage(counted) if counted else None


def _make_run(
    run: PlannedRun, tune_run: Tuner, search: SearchConfig, used: Usage | None
) -> FinishedRun:
    """Make one run with what is left of the caps. Raise CapReached if that is too little."""
    used = used or Usage()
    caps = {}
    if search.max_requests:
        caps["max_requests"] = search.max_requests - used.requests
    if search.max_tokens:
        caps["max_tokens"] = search.max_tokens - used.tokens
    if any(left <= 0 for left in caps.values()):
        raise CapReached

    result = tune_run(run, **caps)
    if any(caveat.startswith(_CAPPED_CAVEAT) for caveat in result.caveats):
        raise CapReached

    # With [corrections], test.hyp is what is deployed, and a rejected output has its own file.
    found_file = run.folder / "test.rejected.hyp"
    if not (result.is_rejected and found_file.exists()):
        found_file = run.folder / "test.hyp"
    baseline = _read_output(run.folder / "test.start.hyp")
    return FinishedRun(result, baseline, _read_output(found_file))


def _read_output(path: Path) -> list[str]:
    """Return the lines of a .hyp file just as the run scored them, with no normalisation."""
    return split_lines(path.read_bytes().decode())


def _progress_note(finished: Sized, planned: Sized) -> str:
    return f"{len(finished)} of {pluralise(len(planned), 'run')} finished"
