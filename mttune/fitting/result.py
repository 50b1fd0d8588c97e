"""The result of `fit`. These fields are also the keys of its JSON.

In them, `start` and `default` mean the metric with its initial parameters. Agreement is the
statistic that was maximised, such as Pearson's correlation with the human scores. A row is one
rated translation. The deployed parameters are those that the fit hands back for use: the fitted
ones if they gained on held-out rows, and otherwise the initial ones.
"""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from mttune.corpus.testset import InputFile
from mttune.metrics.base import Metric
from mttune.support.tables import data_frame, short_repr

if TYPE_CHECKING:
    import optuna
    import pandas as pd


@dataclass(frozen=True)
class FittedParameter:
    """One searched parameter, with its initial and its fitted value."""

    name: str
    default: Any  # the initial value
    fitted: Any
    # The agreement that is lost if this parameter alone is reset, as a share of all such losses.
    # It is 0 for every parameter where the initial values are kept.
    importance: float


@dataclass(frozen=True)
class Training:
    """Agreement on the rows that were fitted, which overstates the gain."""

    rows: int
    start: float
    fitted: float


@dataclass(frozen=True)
class HeldOut:
    """Agreement on rows that had no part in choosing the parameters that score them.

    A figure that does not apply to the judgments is None.
    """

    method: str  # "test set" or "cross-validation"
    rows: int
    start: float
    fitted: float
    interval: tuple[float, float]  # the paired 95% interval of `fitted - start`
    chrf: float | None  # the agreement of default chrF; None without references
    unit: str = "segment"  # what the interval resamples: "segment", "block", "document" or "system"
    units: int | None = None  # how many of those there are
    length: float | None = None  # the agreement of a count of words
    # The next two are (start, fitted): with length controlled for, and among the translations of
    # each segment.
    without_length: tuple[float, float] | None = None
    within_segments: tuple[float, float] | None = None
    chrf_within_segments: float | None = None


@dataclass(frozen=True)
class PerturbationResult:
    """How often a rated translation scores better than a perturbed copy, which was made worse."""

    kind: str  # of perturbation, such as "words dropped"
    pairs: int  # of a translation and its copy
    start: float  # the share of the pairs in which the real translation scores better
    fitted: float


@dataclass(frozen=True)
class Pace:
    """A linear model of one post-editor's time, from the words and the edit cost of a segment."""

    editor: str | None  # None where the judgments name no editor
    words: int  # in all of this editor's segments
    reading_seconds: float  # for each word, even if nothing is changed
    seconds_per_cost: float  # for each unit of edit cost


@dataclass(frozen=True)
class HeldOutRows:
    """The held-out rows, column by column. All three scores are signed so that higher is better."""

    hypotheses: list[str]
    references: list[tuple[str, ...]]
    sources: list[str] | None
    human: list[float]
    start: list[float]
    fitted: list[float]


@dataclass(frozen=True)
class FitResult:
    """What a fit found, how it did on held-out rows, and which parameters were deployed."""

    metric: str  # a metric's name, or "blend"
    statistic: str  # what was maximised, such as "pearson" or "kendall by segment"
    verdict: str  # the sentences that say whether the fit helped, followed by the caveats
    improved: bool  # the held-out gain is significant
    params: dict[str, Any]  # what the search found, which all the figures are about
    parameters: list[FittedParameter]  # the most important first
    held_out: HeldOut
    training: Training
    # The regularisation strength that cross-validation chose; None if it kept the initial values.
    pull: float | None
    trials: int
    signature: str  # of `fitted_metric`
    output: str | None  # the file that was written
    fitted_metric: Metric = field(repr=False)  # with `deployed_params`
    rows: HeldOutRows = field(repr=False)
    # The settings that were tried, with their agreement on the training rows. Trial 0 has the
    # initial parameters, and the best trial has `deployed_params`.
    study: "optuna.Study" = field(repr=False, compare=False, kw_only=True)
    # What the file holds: `params`, or the initial values if those were rejected.
    deployed_params: dict[str, Any] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)  # sentences on what undermines the verdict
    # How the input files that are not plain text were read.
    inputs: list[InputFile] = field(default_factory=list)
    # The language pairs, years or domains that were held out in turn.
    domains: list[str] = field(default_factory=list)
    paces: list[Pace] = field(default_factory=list)  # where edit cost was fitted to logged time
    # The results on the perturbed text that constrained the search.
    spoiled: list[PerturbationResult] = field(default_factory=list)
    lang: str | None = None  # of the held-out rows, if the user or their file names one

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with one row for each searched parameter."""
        return data_frame([asdict(parameter) for parameter in self.parameters])
