"""The public result of `sweep`, which is also stored in the sweep's folder as sweep.json.

Every field here is a JSON key. Objectives and metrics are named by their labels. All scores are of
what each search found, on held-out text, whether or not the run then deployed it. Intervals allow
for the text and the seed. A *joint* one also allows for the number of comparisons.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.pipeline.manifest import read_run_json
from mttune.support.files import PathLike
from mttune.support.tables import data_frame, short_repr, to_json_data
from mttune.systems.usage import Usage
from mttune.validation.intervals import Interval

if TYPE_CHECKING:
    import pandas as pd

SWEEP_FILE = "sweep.json"
SWEEP_FORMAT = 1

BASELINE = "baseline"  # the objective and the outcome in the baseline's rows

# What became of a run's result.
DEPLOYED = "deployed"
REJECTED = "rejected"  # on the test set, so its best.toml holds the baseline
KEPT_BASELINE = "kept the baseline"  # the search itself found no clear gain


@dataclass(frozen=True)
class SweepRow:
    """One objective's held-out score on one metric, and its change from the baseline."""

    objective: str
    metric: str
    mean: float  # over the seeds
    sd: float | None  # over the seeds; None if there is only one
    delta: float  # `mean` less the baseline's score
    percent: float | None  # `delta` as a percentage of that score, where that means something
    interval: Interval  # of `delta`, at 95%
    joint_interval: Interval
    outcome: str  # "better", "worse" or "unclear"
    scores: list[float]  # in the order of the seeds


@dataclass(frozen=True)
class SweepComparison:
    """One objective against another, on one metric."""

    objective: str
    other: str
    metric: str
    delta: float  # the mean of `objective` less that of `other`
    interval: Interval  # of `delta`, at 95%
    joint_interval: Interval
    outcome: str  # whether `objective` is "better" or "worse", or else "unclear"


@dataclass(frozen=True)
class SweepRun:
    """One run of `tune`, for one objective and one seed."""

    objective: str
    seed: int
    folder: str  # relative to the sweep's
    state: str  # `DEPLOYED`, `REJECTED` or `KEPT_BASELINE`
    trials: int
    params: dict[str, Any]  # what the search found
    verdict: str  # its own, which allows neither for the seed nor for the other runs


@dataclass(frozen=True)
class SweepResult:
    """The outcome of a sweep: its verdict, its table, and the runs behind them."""

    verdict: str
    best: str | None  # the objective that the verdict calls the best, if any
    caveats: list[str]  # sentences on whatever weakens the verdict, which ends with them
    objectives: list[str]
    metrics: list[str]  # the objectives, and then the metrics that are only scored
    seeds: list[int]
    rows: list[SweepRow]
    comparisons: list[SweepComparison]
    runs: list[SweepRun]
    # The next three are by metric.
    titles: dict[str, str]  # what readers see in place of the label
    higher_is_better: dict[str, bool]
    signatures: dict[str, str]
    basis: str  # of the held-out text: "test", or "set-aside" for a split of the tuning set
    segments: int  # of that text, less any that are in the tuning set too
    unit: str  # what the intervals resample: "segment", "block" or "document"
    units: int
    data: list[str]  # hashes of the tuning and the held-out text
    inputs: list[InputFile]  # how each file that is not plain text was read
    decoded_segments: int  # by this call, not counting cached ones or checks of the cache
    usage: Usage | None  # all that this call used of a service
    folder: Path
    format: int = SWEEP_FORMAT  # the version of sweep.json's layout

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def rows_of(self, objective: str) -> list[SweepRow]:
        """Return the rows of one objective, or of "baseline", in the order of `metrics`."""
        return [row for row in self.rows if row.objective == objective]

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with a row for each objective and metric."""
        return data_frame(flat_rows(self))


def flat_rows(result: SweepResult) -> list[dict[str, Any]]:
    """Return the rows with one value in each cell, as exported tables have them."""
    return [
        {
            "objective": row.objective,
            "metric": row.metric,
            "mean": row.mean,
            "sd": row.sd,
            "delta": row.delta,
            "low": row.interval[0],
            "high": row.interval[1],
            "outcome": row.outcome,
        }
        for row in result.rows
    ]


def stored_sweep(result: SweepResult) -> str:
    """Return the text of sweep.json, which leaves out the folder's own path."""
    content = to_json_data(replace(result, folder=Path()))
    return json.dumps(content, ensure_ascii=False, indent=1) + "\n"


def holds_sweep(folder: Path) -> bool:
    """Return whether a sweep has finished in a folder."""
    return (folder / SWEEP_FILE).is_file()


def load_sweep(folder: PathLike) -> SweepResult:
    """Return the result that is stored in a sweep's folder. Raise InputError if it is damaged."""
    from pydantic import TypeAdapter

    path = Path(folder) / SWEEP_FILE
    stored = read_run_json(path, SWEEP_FORMAT)
    try:
        return TypeAdapter(SweepResult).validate_python(stored | {"folder": folder})
    except ValueError as error:
        raise InputError(f"{path}: damaged; delete it, and rerun the sweep") from error
