"""Comparing measured outputs with a baseline and ranking them, for `compare` and `track diff`.

For each system and metric, the interval comes from the paired bootstrap (Koehn 2004b) and the
p-value from approximate randomisation (Riezler and Maxwell 2005). Holm's method then corrects the
p-values for the number of tests. `ranking.py` ranks the systems.

Both methods work on "units": whole documents, or blocks of neighbouring segments where there are no
document ids. A metric's "label" is its key in results, and its "title" is the name that readers
see. A metric's "statistics" are a row of numbers for each segment. Its score is computed from their
sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mttune.corpus.testset import InputFile
from mttune.metrics.base import heading_of
from mttune.params import Param
from mttune.stats.significance import holm
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import join_words
from mttune.support.tables import data_frame, short_repr
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.pair_tests import PairTests
from mttune.tracking.ranking import RankedSystem, Ranking
from mttune.tracking.ranking_verdict import RankingVerdict
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.verdict import percent_change, size_of_change, with_caveats

if TYPE_CHECKING:
    import pandas as pd

ALPHA = Param(0.05, "the probability of any false finding", float, low=0.001, high=0.5)
TRIALS = Param(10_000, "shuffles in a randomisation test", int, low=100)
SEED = Param(0, "seed of every random choice", int, low=0)

_BASELINE = 0  # the baseline's position among the measured outputs
_SEGMENTS_LISTED = 5  # how many of the largest gains, and of the largest losses, a comparison lists


@dataclass(frozen=True)
class SegmentChange:
    """One segment whose score differs between the baseline and a system."""

    segment: int  # counted from 1
    delta: float  # the system's segment score minus the baseline's
    before: str  # the baseline's translation
    after: str  # the system's translation


@dataclass(frozen=True)
class Comparison:
    """The result of testing one system against the baseline, on one metric."""

    system: str
    metric: str  # the metric's label
    higher_is_better: bool
    baseline_score: float
    score: float
    delta: float  # the system's score minus the baseline's
    interval: tuple[float, float]  # of `delta`, at a confidence of 1 - alpha
    p_value: float  # two-sided
    p_adjusted: float  # after Holm's correction
    outcome: str  # "better", "worse" or "unclear"
    gained: list[SegmentChange]  # the segments that improved most
    lost: list[SegmentChange]  # the segments that worsened most
    # `delta` as a percentage of the baseline's score. None where a percentage has no meaning.
    percent: float | None = None
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name


@dataclass(frozen=True)
class CompareResult:
    """What `compare` returns: a ranking, a comparison for each system and metric, and a verdict."""

    baseline: str  # its name
    verdict: str
    alpha: float
    ranking: list[RankedSystem]  # with the baseline, best first by the first metric
    comparisons: list[Comparison]
    signatures: dict[str, str]  # by metric label
    _measured: MeasuredOutputs = field(repr=False, compare=False)  # for the HTML report
    _segment_numbers: Sequence[int] = field(repr=False, compare=False)  # likewise; from 1
    unit: str = "segment"  # what is resampled and shuffled: "block", "document" or "segment"
    units: int | None = None  # how many of those there are
    # Reasons to doubt the verdict. The verdict's text ends with these sentences.
    caveats: list[str] = field(default_factory=list)
    # How each file that is not plain text was read.
    inputs: list[InputFile] = field(default_factory=list)

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    @property
    def leads_with_ranking(self) -> bool:
        """Whether there are three systems or more. Two need only their comparison."""
        return len(self.ranking) > 2

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each system and metric."""
        return data_frame(comparison_rows(self))


def comparison_rows(result: CompareResult) -> list[dict[str, Any]]:
    """Return one table row for each system and metric. The keys are the CSV headers."""
    return [
        {
            "baseline": result.baseline,
            "system": comparison.system,
            "metric": heading_of(comparison.metric, comparison.title),
            "baseline_score": comparison.baseline_score,
            "score": comparison.score,
            "delta": comparison.delta,
            "low": comparison.interval[0],
            "high": comparison.interval[1],
            "p_value": comparison.p_value,
            "p_adjusted": comparison.p_adjusted,
            "outcome": comparison.outcome,
        }
        for comparison in result.comparisons
    ]


def scores_by_system(result: CompareResult) -> dict[str, dict[str, float]]:
    """Return the scores of each system, the baseline too, by the metrics' labels."""
    scores: dict[str, dict[str, float]] = {ranked.system: {} for ranked in result.ranking}
    for comparison in result.comparisons:
        scores[result.baseline][comparison.metric] = comparison.baseline_score
        scores[comparison.system][comparison.metric] = comparison.score
    return scores


def ranking_rows(result: CompareResult) -> list[dict[str, Any]]:
    """Return one table row for each system, best first, with its score by each metric."""
    headings = {row.metric: heading_of(row.metric, row.title) for row in result.comparisons}
    scores = scores_by_system(result)
    return [
        {
            "cluster": ranked.cluster,
            "rank": ranked.rank_text,
            "system": ranked.system,
            **{headings[label]: score for label, score in scores[ranked.system].items()},
        }
        for ranked in result.ranking
    ]


@single_threaded_blas()
def compare_measured(
    measured: MeasuredOutputs,
    alpha: float = ALPHA.default,
    trials: int = TRIALS.default,
    seed: int = SEED.default,
    *,
    segment_numbers: Sequence[int] | None = None,
    further_caveats: Sequence[str] = (),
) -> CompareResult:
    """Test every other output in `measured` against the first, on every metric, and rank them all.

    If `measured` has only some of a test set, `segment_numbers` has the number of each of its
    segments, from 1. `further_caveats` end the verdict.
    """
    if segment_numbers is None:
        segment_numbers = range(1, len(measured.corpus) + 1)
    systems = range(1, len(measured.outputs))
    table_tests = PairTests(measured, alpha, trials, seed, len(systems) * len(measured.metrics))
    comparisons = _compare_with_baseline(table_tests, segment_numbers)

    if len(systems) == 1:
        ranking = Ranking.of_pair(measured, comparisons[0].outcome)
        verdict = _verdict_on_one_system(measured, comparisons)
        caveats = table_tests.too_few_caveats()
    else:
        # Each pair is tested as if it were the only one, and on one metric.
        pair_tests = PairTests(measured, alpha, trials, seed, family_size=1)
        ranking = Ranking.of_tests(pair_tests)
        outcomes = {(row.system, row.metric): row.outcome for row in comparisons}
        wording = RankingVerdict(ranking, pair_tests, table_tests, outcomes)
        verdict = wording.text()
        caveats = wording.caveats()

    caveats += measured.caveats(_BASELINE, *systems)
    caveats = list(dict.fromkeys([*caveats, *further_caveats]))
    return CompareResult(
        baseline=measured.names[_BASELINE],
        verdict=with_caveats(verdict, caveats),
        alpha=alpha,
        ranking=ranking.records(),
        comparisons=comparisons,
        signatures=measured.signatures,
        _measured=measured,
        _segment_numbers=segment_numbers,
        unit=table_tests.units.kind,
        units=table_tests.units.count,
        caveats=caveats,
    )


def _compare_with_baseline(tests: PairTests, segment_numbers: Sequence[int]) -> list[Comparison]:
    """Return the comparison of each other output with the baseline, on each metric."""
    measured = tests.measured
    systems = range(1, len(measured.outputs))
    rows = [(system, label) for system in systems for label in measured.metrics]
    p_values = [tests.p_value(label, _BASELINE, system) for system, label in rows]
    bootstraps = {
        label: PairedBootstrap(metric, measured.statistics[label], tests.units, tests.seed)
        for label, metric in measured.metrics.items()
    }
    return [
        _build_comparison(
            tests, label, system, bootstraps[label], p_value, p_adjusted, segment_numbers
        )
        for (system, label), p_value, p_adjusted in zip(rows, p_values, holm(p_values), strict=True)
    ]


def _build_comparison(
    tests: PairTests,
    label: str,
    system: int,
    bootstrap: PairedBootstrap,
    p_value: float,
    p_adjusted: float,
    segment_numbers: Sequence[int],
) -> Comparison:
    """Return the comparison of output number `system` with the baseline, given its p-values.

    `label` names the metric, and `bootstrap` has resampled every output's statistics by it.
    `p_adjusted` is the p-value after Holm's correction, and decides the outcome.
    """
    measured = tests.measured
    metric = measured.metrics[label]
    change = bootstrap.difference(_BASELINE, system, 1 - tests.alpha)
    if p_adjusted > tests.alpha:
        outcome = "unclear"
    elif metric.sign * change.delta > 0:
        outcome = "better"
    else:
        outcome = "worse"

    gained, lost = _largest_gains_and_losses(measured, label, system, segment_numbers)
    return Comparison(
        system=measured.names[system],
        metric=label,
        higher_is_better=metric.higher_is_better,
        baseline_score=change.before,
        score=change.after,
        delta=change.delta,
        interval=change.interval,
        p_value=p_value,
        p_adjusted=p_adjusted,
        outcome=outcome,
        gained=gained,
        lost=lost,
        percent=percent_change(metric, change.before, change.after),
        title=measured.titles[label],
    )


def _largest_gains_and_losses(
    measured: MeasuredOutputs, label: str, system: int, segment_numbers: Sequence[int]
) -> tuple[list[SegmentChange], list[SegmentChange]]:
    """Return the segments that improved most over the baseline, and those that worsened most."""
    baseline_texts = measured.outputs[measured.names[_BASELINE]]
    system_texts = measured.outputs[measured.names[system]]
    deltas = measured.segment_scores(label, system) - measured.segment_scores(label, _BASELINE)

    def largest_changes(direction: float) -> list[SegmentChange]:
        """Return the segments whose scores rose most (`direction` 1) or fell most (-1)."""
        rows = np.argsort(-direction * deltas, kind="stable")[:_SEGMENTS_LISTED].tolist()
        return [
            SegmentChange(
                segment_numbers[row], float(deltas[row]), baseline_texts[row], system_texts[row]
            )
            for row in rows
            if direction * deltas[row] > 0
        ]

    sign = measured.metrics[label].sign  # 1 where higher is better, else -1
    return largest_changes(sign), largest_changes(-sign)


def _verdict_on_one_system(measured: MeasuredOutputs, comparisons: list[Comparison]) -> str:
    """Return a sentence that names the metrics on which a system is better, worse or unclear."""
    baseline, system = measured.names
    if measured.outputs[system] == measured.outputs[baseline]:
        return f"{system} is the same as {baseline}: their outputs are identical."

    # For each outcome that occurs, the words for the metrics that had it.
    by_outcome: dict[str, list[str]] = {}
    for comparison in comparisons:
        description = comparison.title
        if comparison.outcome != "unclear":
            metric = measured.metrics[comparison.metric]
            # A phrase such as "2.4% higher" or "31% less editing".
            size = size_of_change(metric, comparison.baseline_score, comparison.score)
            description += f" ({size})"
        by_outcome.setdefault(comparison.outcome, []).append(description)

    significant = [outcome for outcome in ("better", "worse") if outcome in by_outcome]
    if not significant:
        unclear_metrics = join_words(by_outcome["unclear"], "or")
        return f"{system} is not clearly different from {baseline} on {unclear_metrics}."

    main_outcome = significant[0]
    verdict = (
        f"{system} is {main_outcome} than {baseline} on {join_words(by_outcome[main_outcome])}"
    )
    if len(significant) > 1:
        verdict += f", but worse on {join_words(by_outcome['worse'])}"
    if "unclear" in by_outcome:
        verdict += f", with no clear difference on {join_words(by_outcome['unclear'], 'or')}"
    return verdict + "."
