"""The public result of `tune`, `adapt` and `learn`, which is also stored as result.json.

Every field here but `study` is a JSON key. In those keys, `start` means the baseline: the untuned
system, or the raw output. `tuned` means what the search found, whether or not it was deployed.

The verdict is the text that says whether the run helped, as judged on held-out text. The deployed
parameters are those in best.toml. A stage is one step of a run, such as fine-tuning or corrections.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mttune.corpus.glossary import Term
from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.metrics.fit_record import FitRecord
from mttune.metrics.match_bands import BandRow
from mttune.params import are_same_values
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.folder import RESULT_FILE, RESULT_FORMAT
from mttune.pipeline.manifest import RunKind, read_manifest, read_run_json
from mttune.pipeline.migration.manifest import upgraded_result
from mttune.qa_checks.violation import Violation
from mttune.support.files import PathLike
from mttune.support.tables import data_frame, short_repr
from mttune.systems.usage import Usage

if TYPE_CHECKING:
    import pandas as pd

Interval = tuple[float, float]  # the lower and upper bounds


@dataclass(frozen=True)
class MetricChange:
    """A metric or a count, for the baseline and for the tuned system."""

    metric: str  # its name
    start: float
    tuned: float


@dataclass(frozen=True)
class ObjectiveChange:
    """A further objective or a constrained figure, for the baseline and for the tuned system."""

    start: float
    tuned: float
    higher_is_better: bool
    interval: Interval | None = None  # of `tuned - start`; only a metric has one
    unit: str = ""  # such as "seconds a segment"


@dataclass(frozen=True)
class RangeEnd:
    """The end of a parameter's range that the search's result has reached."""

    end: str  # "low" or "high"
    bound: float


@dataclass(frozen=True)
class Scores:
    """The tuned metric's scores on one set of segments, with 95% bootstrap intervals."""

    basis: str  # which text it is, such as "tune" or "test"; `outputs.py` lists them
    segments: int
    start: float
    tuned: float
    delta: float  # tuned - start
    interval: Interval  # of `delta`, from the paired bootstrap
    start_interval: Interval
    tuned_interval: Interval
    length_ratio: MetricChange
    second_metric: MetricChange | None  # reported beside the tuned metric, but not tuned
    oracle: float | None = None  # the score of the best candidate of each segment
    oracle_interval: Interval | None = None
    percent: float | None = None  # `delta` as a percentage of `start`, where that means something
    unit: str = "segment"  # what the intervals resample: "segment", "block" or "document"
    units: int | None = None  # how many of those there are
    objectives: dict[str, ObjectiveChange] = field(default_factory=dict)  # by name


@dataclass(frozen=True)
class TrialRecord:
    """One trial of the search. Trial 0 is the baseline."""

    number: int
    state: str  # "complete", "pruned" or "failed"
    score: float | None  # an estimate for a pruned trial, and None for a failed one
    params: dict[str, Any]
    measures: dict[str, float]  # further objectives and constrained quantities, by name
    feasible: bool  # it meets every constraint


@dataclass(frozen=True)
class ChangedSegment:
    """A segment that tuning made better or worse, with both translations and their scores."""

    segment: int  # counting from 1
    source: str | None
    reference: str | None
    start: str
    tuned: str
    start_score: float
    tuned_score: float


@dataclass(frozen=True)
class NewError(Violation):
    """A QA error of the tuned output that the baseline does not have in the same segment."""

    start: str = ""  # the baseline's translation


@dataclass(frozen=True)
class NewErrors:
    """The QA errors that the tuned output adds and fixes, on the text that the verdict rests on."""

    new: dict[str, int]  # by kind, the commonest first
    fixed: dict[str, int]  # the baseline's errors that are gone, likewise
    gained: int  # distinct segments that have a new error, and no fixed one
    lost: int  # distinct segments that have a fixed error, and no new one
    is_clear_rise: bool  # `gained` exceeds `lost` by more than chance explains
    rejects: bool  # the rise ruled out a result that its score would have let through
    violations: list[NewError]  # each new error, in the order of the segments

    @property
    def kinds(self) -> list[str]:
        """The kinds that have a new error, and then those that only have a fixed one."""
        return list(self.new | self.fixed)


@dataclass(frozen=True)
class RewriteRecord:
    """The effect of one distinct correction, summed over its uses in the held-out text."""

    kind: str  # "rewrite", "move", "memory" or "forced"
    old: str  # the words that are replaced
    new: str
    count: int  # how often it was made
    helped: int  # how many of those uses, each taken alone, improved the score
    hurt: int
    gain: float  # in the score, with higher as better
    before: str  # an example in context, before and after the correction
    after: str


@dataclass(frozen=True)
class CurvePoint:
    """A point on the learning curve: one replayed job's score, before and after correction."""

    segments: int  # the post-edits that had been learned from before this job
    start: float
    tuned: float


@dataclass(frozen=True)
class EngineRecord:
    """One of the MT engines among which a translation is selected for each segment."""

    name: str
    score: float  # of this engine alone
    share: float  # of the segments, for which it is selected
    score_without: float  # of the selection among the other engines


@dataclass(frozen=True)
class ReplaySummary:
    """The outcome of correcting the later post-edits' raw output from the earlier post-edits."""

    segments: int
    start: float
    tuned: float
    better: int  # segments whose own score improved
    worse: int
    changes: int  # learned corrections that were made; forced terms do not count
    changes_made: int  # those that the post-editor also made, in just the same way
    repeated: int  # segments whose source had come before, which a translation memory would serve
    new_start: float  # the scores without those segments
    new_tuned: float


@dataclass(frozen=True)
class Adaptation:
    """What was learned from post-edits, measured on the text that the verdict rests on."""

    learned_from: int  # post-edits
    better: int  # segments whose own score improved
    worse: int
    punctuation_share: float | None  # of the corrections' gain
    rewrites: list[RewriteRecord]
    curve: list[CurvePoint]
    terms: list[Term]  # the glossary
    engines: list[EngineRecord]  # on the test set if there is one
    choice_score: float | None  # of the selection among those engines, before any correction
    # A replay that corrects each job before learning any of its post-edits, as `apply` does.
    job_by_job: ReplaySummary | None = None
    # A replay that learns each post-edit before the next segment, as a `Pipeline` can.
    segment_by_segment: ReplaySummary | None = None
    bands: list[BandRow] = field(default_factory=list)  # fuzzy-match bands of any held-out text
    origin: str = ""  # the name of the post-edits' file
    dates: list[str] = field(default_factory=list)  # of the first and the last post-edit, in UTC
    pace: float | None = None  # seconds for a keystroke, by the times that came with the post-edits
    hours_saved: float | None = None  # in 10,000 words, by `pace` or a metric fitted to times


@dataclass(frozen=True)
class StageGain:
    """One stage's contribution to a run's gain, on the text that the verdict rests on."""

    name: str  # "fine-tuning", "search settings", "settings" or "corrections"
    before: float  # the score before this stage
    after: float
    share: float | None  # of the whole gain, if there is one
    added_seconds: float | None  # to each segment, where that was measured


@dataclass(frozen=True)
class TuneResult:
    """The outcome of a run: its verdict, its parameters, its scores and its trials."""

    verdict: str
    improved: bool  # the parameters changed, and the held-out score is better
    significant: bool  # and the interval of that gain excludes 0
    metric: str
    signature: str  # the metric with all its settings
    higher_is_better: bool
    optimizer: str
    params: dict[str, Any]  # what the search found, which all the scores are about
    start_params: dict[str, Any]
    held_out: Scores | None  # what the verdict rests on; None if no text could be held out
    tune: Scores
    test: Scores | None
    importance: dict[str, float]  # of each parameter that mattered: shares of 1, largest first
    edits: dict[str, MetricChange]  # edit operations by kind, on the test set if there is one
    examples: list[ChangedSegment]  # the largest gains, then the largest losses, on that same set
    objectives: list[str]  # the names in each trial's `measures` that were optimised too
    pareto: list[int]  # the numbers of the Pareto-optimal trials, when there are such objectives
    trials: list[TrialRecord]
    trial_score: str  # how the trials were scored, such as "cross-validated"
    decoded_segments: int  # by this call, not counting cached ones
    lang: str | None  # the target language
    folder: Path
    format: int = RESULT_FORMAT  # the version of result.json's layout
    # What best.toml holds: `params`, or `start_params` if those were rejected.
    deployed_params: dict[str, Any] = field(default_factory=dict)
    # Sentences on whatever weakens the verdict. `verdict` ends with them.
    caveats: list[str] = field(default_factory=list)
    score_unit: str = "points"
    # How each file that is not plain text was read.
    inputs: list[InputFile] = field(default_factory=list)
    adaptation: Adaptation | None = None  # from `adapt`, or a config with [corrections]
    # Parameters that changed no output, and so keep their baseline values.
    idle_params: list[str] = field(default_factory=list)
    usage: Usage | None = None  # the requests and tokens that this call used of a service
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name
    # Each stage's gain, in a run with [fine_tune] or with [corrections] last.
    stages: list[StageGain] = field(default_factory=list)
    start_seconds: float | None = None  # the baseline's time to decode a segment, in such a run
    checks: Checks | None = None  # what this call decoded to check its system, beside the search
    metric_fit: FitRecord | None = None  # for a fitted metric: how well it agrees with people
    choose: str | int = "best"  # the rule that picked `params`, or the trial that the user named
    chosen_trial: int | None = None  # the trial that has `params`, where one does
    margin: float | None = None  # by which the fastest or cheapest trial may trail the best
    at_edge: dict[str, RangeEnd] = field(default_factory=dict)  # by parameter
    new_errors: NewErrors | None = None  # None if no text was held out, or in an older result
    # Each `params` that held-out text has judged in this run's folder, over all calls.
    judged_params: list[dict[str, Any]] = field(default_factory=list, compare=False)
    # Only in the result of `tune`, and not in the JSON: a copy of the run's `optuna.Study`.
    study: Any = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    @property
    def is_rejected(self) -> bool:
        """Whether best.toml holds the baseline in place of what the search found."""
        return not are_same_values(self.deployed_params, self.params)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with a row for each trial: its score, measures and parameters."""
        rows = [
            {
                "trial": trial.number,
                "state": trial.state,
                "score": trial.score,
                **trial.measures,
                **trial.params,
            }
            for trial in self.trials
        ]
        return data_frame(rows)


def load_result(folder: PathLike) -> TuneResult:
    """Return the result that is stored in a run folder, by this release or an earlier one.

    Raise InputError if it is missing or damaged.
    """
    from pydantic import TypeAdapter

    manifest = read_manifest(Path(folder))
    path = Path(folder) / RESULT_FILE
    if not path.is_file():
        command = "adapt or tune"
        # A live run was begun by a `Pipeline` or a server, so its kind is not a command.
        if manifest is not None and manifest.kind is not RunKind.LIVE:
            command = manifest.kind
        raise InputError(
            f"{folder}: no finished run here (no {RESULT_FILE}); mttune {command} makes or resumes"
            " one"
        )

    # Fill in the keys that an earlier release did not write.
    stored = upgraded_result(read_run_json(path, RESULT_FORMAT))
    try:
        return TypeAdapter(TuneResult).validate_python(stored | {"folder": folder})
    except ValueError as error:
        raise InputError(
            f"{path}: damaged; delete it, and rerun the command that made it"
        ) from error
