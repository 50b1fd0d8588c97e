"""`mttune compare`: test whether other systems score differently from a baseline.

For each system and metric, the interval comes from the paired bootstrap (Koehn 2004b) and the
p-value from approximate randomisation (Riezler and Maxwell 2005). Holm's method then corrects the
p-values for the number of tests.

Both methods work on "units": whole documents, or blocks of neighbouring segments where there are no
document ids. A metric's "label" is its key in results, and its "title" is the name that readers
see. A metric's "statistics" are a row of numbers for each segment. Its score is computed from their
sum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mttune.corpus.against_test_set import load_labels
from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import InputFile, References, Text, is_file
from mttune.errors import InputError
from mttune.metrics.base import heading_of
from mttune.metrics.specs import MetricSpec, load_metrics, wants_references
from mttune.params import Param
from mttune.stats.significance import holm, randomisation_p
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import join_words
from mttune.support.tables import data_frame, short_repr
from mttune.tracking.measured import MeasuredOutputs
from mttune.validation.intervals import PairedBootstrap, error_inflation_between
from mttune.validation.units import Units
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
    """What `compare` returns: a comparison for each system and metric, and a verdict on them."""

    baseline: str  # its name
    verdict: str
    alpha: float
    comparisons: list[Comparison]
    signatures: dict[str, str]  # by metric label
    _measured: MeasuredOutputs = field(repr=False, compare=False)  # for the HTML report
    unit: str = "segment"  # what is resampled and shuffled: "block", "document" or "segment"
    units: int | None = None  # how many of those there are
    # Reasons to doubt the verdict. The verdict's text ends with these sentences.
    caveats: list[str] = field(default_factory=list)
    # How each file that is not plain text was read.
    inputs: list[InputFile] = field(default_factory=list)

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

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


def compare(
    baseline: Outputs,
    systems: Outputs,
    references: References | None = None,
    metrics: MetricSpec | Sequence[MetricSpec] = "edit-cost",
    *,
    sources: Text | None = None,
    docs: Text | None = None,
    domains: Text | None = None,
    alpha: float = ALPHA.default,
    trials: int = TRIALS.default,
    seed: int = SEED.default,
    independent_segments: bool = False,
    trust_code: bool = False,
    **reading: Unpack[ReadKeywords],
) -> CompareResult:
    """Test whether some systems score significantly better or worse than a baseline.

    baseline: one output, as a file or a list of segments.
    systems: one output, or several as a list of Path objects or a dictionary by name.
    references, metrics, sources, docs: as for `score`. Whole documents are resampled, or without
        ids, blocks of neighbouring segments.
    domains: a domain name for each segment. The report then shows each domain's scores.
    alpha: the largest probability that any comparison is wrongly called better or worse.
    trials: how many shuffles each randomisation test makes.
    seed: the seed of every random choice.
    lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as
        for `score`.
    independent_segments: resample and shuffle single segments, as sacreBLEU does. This ignores
        that neighbouring segments are alike, and so finds false differences.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    alpha = ALPHA.check("alpha", alpha)
    trials = TRIALS.check("trials", trials)
    seed = SEED.check("seed", seed)
    loaded_metrics = load_metrics(metrics, trust_code=trust_code)
    options = ReadOptions.from_keywords(reading)

    outputs = _name_outputs(baseline, systems)
    needs_references = wants_references(loaded_metrics.values())
    test_set = load_test_set(
        outputs, references, sources, docs, options, wants_references=needs_references
    )
    # A table with several outputs loads as one output for each column, under other names.
    baseline_name = next(iter(outputs))
    if next(iter(test_set.outputs)) != baseline_name:
        raise InputError("give one baseline, not a table of several")

    corpus = test_set.corpus
    domain_labels = None
    if domains is not None:
        domain_labels = load_labels(domains, "domain", corpus, options)

    measured = MeasuredOutputs.measure(corpus, domain_labels, test_set.outputs, loaded_metrics)
    measured = replace(measured, independent_segments=independent_segments)
    result = compare_measured(measured, alpha, trials, seed)
    return replace(result, inputs=list(corpus.provenance.inputs))


def _name_outputs(baseline: Any, systems: Any) -> dict[str, Any]:
    """Return the baseline and then the systems, keyed by distinct names.

    Raise InputError if there are several baselines, or if a name that the user chose is used twice.
    Each argument is an `Outputs`. An output in a dictionary is named by its key, and a file by its
    base name.
    """
    named_baseline = named_outputs(baseline, "baseline")
    named_systems = named_outputs(systems)
    if len(named_baseline) > 1:
        raise InputError(f"give one baseline, not {len(named_baseline)}")

    shared_names = named_baseline.keys() & named_systems.keys()
    if not shared_names:
        return named_baseline | named_systems
    if isinstance(baseline, Mapping) or isinstance(systems, Mapping):
        raise InputError(f"the baseline and a system are both called {shared_names.pop()!r}")

    # When they are named in one call, files with the same base name are told apart by their paths.
    outputs = [*named_baseline.values(), *named_systems.values()]
    return named_outputs([Path(output) if is_file(output) else output for output in outputs])


@single_threaded_blas()
def compare_measured(
    measured: MeasuredOutputs,
    alpha: float = ALPHA.default,
    trials: int = TRIALS.default,
    seed: int = SEED.default,
) -> CompareResult:
    """Test every other output in `measured` against the first, on every metric."""
    systems = range(1, len(measured.outputs))
    tests = [(system, label) for system in systems for label in measured.metrics]

    # Holm's correction multiplies the smallest p-value by the number of tests. There must be enough
    # shuffles, and enough blocks, for the product to fall below alpha.
    # With this many shuffles, the smallest possible product is about alpha / 2.
    trials = max(trials, int(2 * len(tests) / alpha))
    one_sided_level = alpha / (2 * len(tests))
    units = measured.units
    if units.kind == "block":
        units = units.in_blocks_for(one_sided_level)

    p_values = [
        _two_sided_p_value(measured, label, system, units, trials, seed) for system, label in tests
    ]
    bootstraps = {
        label: PairedBootstrap(metric, measured.statistics[label], units, seed)
        for label, metric in measured.metrics.items()
    }
    comparisons = [
        _build_comparison(measured, label, system, bootstraps[label], p_value, p_adjusted, alpha)
        for (system, label), p_value, p_adjusted in zip(
            tests, p_values, holm(p_values), strict=True
        )
    ]

    all_caveats = [caveat for system in systems for caveat in measured.caveats(_BASELINE, system)]
    caveats = list(dict.fromkeys(all_caveats))
    # With n units, no one-sided p-value can be below 2 ** -n.
    if not units.can_reach(one_sided_level):
        caveats.insert(0, f"There are too few {units.kind}s to tell ({units.count}).")

    return CompareResult(
        baseline=measured.names[_BASELINE],
        verdict=with_caveats(_verdict(measured, comparisons), caveats),
        alpha=alpha,
        comparisons=comparisons,
        signatures=measured.signatures,
        _measured=measured,
        unit=units.kind,
        units=units.count,
        caveats=caveats,
    )


def _two_sided_p_value(
    measured: MeasuredOutputs, label: str, system: int, units: Units, trials: int, seed: int
) -> float:
    """Return the randomisation test's p-value for output number `system` against the baseline."""
    metric = measured.metrics[label]
    before = measured.statistics[label][_BASELINE]
    after = measured.statistics[label][system]
    # A factor of at least 1 on each shuffled difference, since blocks are not quite independent.
    allowance = error_inflation_between(metric, before, after, units)
    return randomisation_p(
        metric.score, units.sums(before), units.sums(after), trials, seed, error_inflation=allowance
    )


def _build_comparison(
    measured: MeasuredOutputs,
    label: str,
    system: int,
    bootstrap: PairedBootstrap,
    p_value: float,
    p_adjusted: float,
    alpha: float,
) -> Comparison:
    """Return the comparison of output number `system` with the baseline, given its p-values.

    `label` names the metric, and `bootstrap` has resampled every output's statistics by it.
    `p_adjusted` is the p-value after Holm's correction, and decides the outcome.
    """
    metric = measured.metrics[label]
    change = bootstrap.difference(_BASELINE, system, 1 - alpha)
    if p_adjusted > alpha:
        outcome = "unclear"
    elif metric.sign * change.delta > 0:
        outcome = "better"
    else:
        outcome = "worse"

    gained, lost = _largest_gains_and_losses(measured, label, system)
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
    measured: MeasuredOutputs, label: str, system: int
) -> tuple[list[SegmentChange], list[SegmentChange]]:
    """Return the segments that improved most over the baseline, and those that worsened most."""
    baseline_texts = measured.outputs[measured.names[_BASELINE]]
    system_texts = measured.outputs[measured.names[system]]
    deltas = measured.segment_scores(label, system) - measured.segment_scores(label, _BASELINE)

    def largest_changes(direction: float) -> list[SegmentChange]:
        """Return the segments whose scores rose most (`direction` 1) or fell most (-1)."""
        rows = np.argsort(-direction * deltas, kind="stable")[:_SEGMENTS_LISTED].tolist()
        return [
            SegmentChange(row + 1, float(deltas[row]), baseline_texts[row], system_texts[row])
            for row in rows
            if direction * deltas[row] > 0
        ]

    sign = measured.metrics[label].sign  # 1 where higher is better, else -1
    return largest_changes(sign), largest_changes(-sign)


def _verdict(measured: MeasuredOutputs, comparisons: list[Comparison]) -> str:
    """Return the sentence that sums up the comparisons."""
    # For each system and each outcome, the words for the metrics that had that outcome.
    by_system: dict[str, dict[str, list[str]]] = {}
    for comparison in comparisons:
        description = comparison.title
        if comparison.outcome != "unclear":
            metric = measured.metrics[comparison.metric]
            # A phrase such as "2.4% higher" or "31% less editing".
            size = size_of_change(metric, comparison.baseline_score, comparison.score)
            description += f" ({size})"
        by_outcome = by_system.setdefault(comparison.system, {})
        by_outcome.setdefault(comparison.outcome, []).append(description)

    baseline = measured.names[_BASELINE]
    if len(by_system) == 1:
        system, by_outcome = by_system.popitem()
        return _verdict_on_one_system(baseline, system, by_outcome)
    significant_outcomes = [by_outcome.keys() - {"unclear"} for by_outcome in by_system.values()]
    return _verdict_on_several_systems(baseline, significant_outcomes)


def _verdict_on_one_system(baseline: str, system: str, by_outcome: dict[str, list[str]]) -> str:
    """Return a sentence that names the metrics on which a system is better, worse or unclear.

    `by_outcome` has the descriptions of the metrics under "better", "worse" and "unclear". An
    outcome that no metric had is not a key.
    """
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


def _verdict_on_several_systems(baseline: str, significant_outcomes: list[set[str]]) -> str:
    """Return a sentence that counts the systems that are better, worse, both or neither.

    `significant_outcomes` has a set for each system, which may hold "better" and "worse".
    """
    categories = {
        "better": {"better"},
        "worse": {"worse"},
        "better on one metric but worse on another": {"better", "worse"},
        "not clearly different": set(),
    }
    clauses = []
    for description, outcomes in categories.items():
        count = significant_outcomes.count(outcomes)
        if count:
            verb = "is" if count == 1 else "are"
            clauses.append(f"{count} {verb} {description}")
    return (
        f"Of {len(significant_outcomes)} systems compared with {baseline}, {join_words(clauses)}."
    )
