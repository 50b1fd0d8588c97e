"""What fitting a metric returns."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from mttune.corpus.testset import InputFile
from mttune.metrics.base import Metric
from mttune.support.tables import frame, short_repr

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FittedParameter:
    name: str
    default: Any
    fitted: Any
    # Its share of the agreement that is lost by putting each parameter back alone. All 0 where the start is kept.
    importance: float


@dataclass(frozen=True)
class Training:
    """Agreement on the rows that were fitted. It flatters the fit."""

    rows: int
    start: float
    fitted: float


@dataclass(frozen=True)
class HeldOut:
    """Agreement on rows that chose nothing."""

    method: str  # "test set" or "cross-validation"
    rows: int
    start: float
    fitted: float
    interval: tuple[float, float]  # 95%, of `fitted - start`, paired
    chrf: float | None  # None without references
    unit: str = "segment"  # what the interval resamples: "segment", "document" or "system"
    units: int | None = None  # how many of those there are
    length: float | None = None  # the agreement of a count of words
    without_length: tuple[float, float] | None = (
        None  # of the start and the fit, once length is accounted for
    )
    within_segments: tuple[float, float] | None = None  # the same among each segment's translations
    chrf_within_segments: float | None = None


@dataclass(frozen=True)
class SpoiledText:
    """How often a rated translation scores better than a copy of it that was made worse."""

    kind: str  # such as "words dropped"
    pairs: int
    start: float  # a share of the pairs
    fitted: float


@dataclass(frozen=True)
class Pace:
    """A post-editor's time: `reading_seconds` for each word, and `seconds_per_cost` for each unit of edit cost."""

    editor: str | None
    words: int
    reading_seconds: float
    seconds_per_cost: float


@dataclass(frozen=True)
class HeldOutRows:
    """The held-out rows, column by column. All three scores are turned so that higher is better."""

    hypotheses: list[str]
    references: list[tuple[str, ...]]
    sources: list[str] | None
    human: list[float]
    start: list[float]
    fitted: list[float]


@dataclass(frozen=True)
class FitResult:
    metric: str  # a metric's name, or "blend"
    statistic: str  # what was maximised, such as "pearson" or "kendall by segment"
    verdict: str
    improved: bool  # the held-out interval lies above 0
    params: dict[str, Any]  # what the search found, which all the figures are about
    parameters: list[FittedParameter]  # the most important first
    held_out: HeldOut
    training: Training
    pull: float | None  # the strength that cross-validation chose; None where it kept the start
    trials: int
    signature: str
    output: str | None
    fitted_metric: Metric = field(repr=False)  # with `deployed_params`
    rows: HeldOutRows = field(repr=False)
    deployed_params: dict[str, Any] = field(
        default_factory=dict
    )  # in the file: `params`, or the start in their place
    caveats: list[str] = field(
        default_factory=list
    )  # what undermines the verdict; it ends with these sentences
    inputs: list[InputFile] = field(
        default_factory=list
    )  # how files that are not plain text were read
    domains: list[str] = field(
        default_factory=list
    )  # language pairs, years or domains that were held out in turn
    paces: list[Pace] = field(default_factory=list)  # where edit cost was fitted to logged time
    spoiled: list[SpoiledText] = field(
        default_factory=list
    )  # on the pairs that constrained the search

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each searched parameter."""
        return frame([asdict(parameter) for parameter in self.parameters])
