"""What a tuning run found, as it is returned, printed and stored."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mttune.corpus.glossary import Term
from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.metrics.match_bands import BandRow
from mttune.params import same_values
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.folder import RESULT_FILE, RESULT_FORMAT
from mttune.pipeline.manifest import Kind, read_json, read_manifest
from mttune.pipeline.migration.manifest import upgraded_result
from mttune.support.files import PathLike
from mttune.support.tables import frame, short_repr
from mttune.systems.usage import Usage

if TYPE_CHECKING:
    import pandas as pd

Interval = tuple[float, float]


@dataclass(frozen=True)
class Change:
    """A figure that was watched, not tuned."""

    metric: str
    start: float
    tuned: float


@dataclass(frozen=True)
class Scores:
    """The tuned metric on one set of segments. Intervals are 95%; that of `delta` is paired."""

    basis: str  # "tune", "test", "cross-validation", "set-aside" or "replay"
    segments: int
    start: float
    tuned: float
    delta: float  # tuned - start
    interval: Interval
    start_interval: Interval
    tuned_interval: Interval
    length_ratio: Change
    second_metric: Change | None
    oracle: float | None = None  # the best candidate of each segment
    oracle_interval: Interval | None = None
    percent: float | None = None  # `delta` as a percentage of `start`, where that means something
    unit: str = "segment"  # what the intervals resample: "segment" or "document"
    units: int | None = None  # how many of those there are


@dataclass(frozen=True)
class TrialRecord:
    number: int
    state: str  # "complete", "pruned" or "failed"
    score: float | None
    params: dict[str, Any]
    measures: dict[str, float]  # other objectives and guarded figures, by name
    feasible: bool  # within every guard


@dataclass(frozen=True)
class Example:
    """A segment whose translation changed. Its number counts from 1."""

    segment: int
    source: str | None
    reference: str | None
    start: str
    tuned: str
    start_score: float
    tuned_score: float


@dataclass(frozen=True)
class RewriteRecord:
    """One kind of correction, as it fared on held-out text."""

    kind: str  # "rewrite", "move", "memory" or "forced"
    old: str
    new: str
    count: int
    helped: int  # how many of those, made alone, improved the score
    hurt: int
    gain: float  # in the score, with higher as better
    before: str  # an example
    after: str


@dataclass(frozen=True)
class CurvePoint:
    """The score of one job of the replay, which had this many post-edits to go by."""

    segments: int
    start: float
    tuned: float


@dataclass(frozen=True)
class EngineRecord:
    name: str
    score: float
    share: float  # of the segments for which it is chosen
    score_without: float  # of the choice among the others


@dataclass(frozen=True)
class Replayed:
    """The later post-edits, each corrected with only what came before it."""

    segments: int
    start: float
    tuned: float
    better: int
    worse: int
    changes: int  # that were learned, not forced
    changes_made: int  # by the post-editors too, in just the same way
    repeated: int  # segments whose source had come before, which a translation memory would serve
    new_start: float  # the scores without those
    new_tuned: float


@dataclass(frozen=True)
class Adaptation:
    """What was learned from post-edits. The counts are of the held-out text that the verdict rests on."""

    learned_from: int
    better: int
    worse: int
    punctuation_share: float | None  # of the corrections' gain
    rewrites: list[RewriteRecord]
    curve: list[CurvePoint]
    terms: list[Term]  # the glossary
    engines: list[EngineRecord]  # on the test set if there is one
    choice_score: float | None  # of the choice among them, before any correction
    job_by_job: Replayed | None = None  # as `apply` works
    segment_by_segment: Replayed | None = None  # as a `Pipeline` that is given each post-edit works
    bands: list[BandRow] = field(default_factory=list)  # none where no text was held out
    origin: str = ""  # the name of the post-edits' file
    dates: list[str] = field(default_factory=list)  # of the first and the last post-edit, in UTC
    pace: float | None = None  # seconds for a keystroke, by the times that came with the post-edits
    hours_saved: float | None = (
        None  # for 10,000 words, by `pace` or a metric that is fitted to times
    )


@dataclass(frozen=True)
class StageGain:
    """One stage of several, on the text that the verdict rests on."""

    name: str  # "fine-tuning", "search settings", "settings" or "corrections"
    before: float
    after: float
    share: float | None  # of the whole gain, if there is one
    added_seconds: float | None  # to each segment, where that was measured


@dataclass(frozen=True)
class TuneResult:
    verdict: str
    improved: bool  # the parameters changed, and the held-out score is better
    significant: bool  # and its interval excludes no change
    metric: str
    signature: str
    higher_is_better: bool
    optimizer: str
    params: dict[str, Any]  # what the search found, which all the scores are about
    start_params: dict[str, Any]
    held_out: Scores | None  # the headline; None when there is too little text to hold any out
    tune: Scores
    test: Scores | None
    importance: dict[str, float]  # shares that sum to 1, largest first; empty when nothing mattered
    edits: dict[str, Change]  # edit operations by kind, on the test set if there is one
    examples: list[Example]  # the largest gains, then the largest losses, on that same set
    objectives: list[str]  # names in `measures` that were optimised beside the metric
    pareto: list[int]  # trial numbers, when there are such objectives
    trials: list[TrialRecord]
    trial_score: str  # what a trial's score is, such as "cross-validated"
    decoded_segments: int  # by this call; cached ones are free
    lang: str | None
    folder: Path
    format: int = RESULT_FORMAT
    deployed_params: dict[str, Any] = field(
        default_factory=dict
    )  # in best.toml: `params`, or the start in their place
    caveats: list[str] = field(
        default_factory=list
    )  # what undermines the verdict; it ends with these sentences
    score_unit: str = "points"
    inputs: list[InputFile] = field(
        default_factory=list
    )  # how files that are not plain text were read
    adaptation: Adaptation | None = None  # from `adapt`, or a config with [corrections]
    idle_params: list[str] = field(
        default_factory=list
    )  # they changed no output, and are left at their start
    usage: Usage | None = None  # of a service, by this call
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name
    stages: list[StageGain] = field(
        default_factory=list
    )  # of a run with [fine_tune], or with [corrections] last
    start_seconds: float | None = None  # to decode a segment, in such a run
    checks: Checks | None = (
        None  # what this call decoded to check its system, apart from the search
    )

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    @property
    def is_rejected(self) -> bool:
        """Whether best.toml holds the baseline in place of what the search found."""
        return not same_values(self.deployed_params, self.params)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial."""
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
        return frame(rows)


def load_result(folder: PathLike) -> TuneResult:
    """Return the result that is stored in a run folder."""
    from pydantic import TypeAdapter

    manifest = read_manifest(Path(folder))
    path = Path(folder) / RESULT_FILE
    if not path.is_file():
        command = (
            "adapt or tune" if manifest is None or manifest.kind is Kind.LIVE else manifest.kind
        )
        raise InputError(
            f"{folder}: no finished run here (no {RESULT_FILE}); mttune {command} makes or resumes one"
        )

    stored = upgraded_result(read_json(path, RESULT_FORMAT))
    try:
        return TypeAdapter(TuneResult).validate_python(stored | {"folder": folder})
    except ValueError as error:
        raise InputError(
            f"{path}: damaged; delete it, and rerun the command that made it"
        ) from error
