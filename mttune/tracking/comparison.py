"""A baseline against other systems: paired intervals, randomisation tests, and the segments that moved most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.beside import load_labels
from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import InputFile, References, Text, is_file
from mttune.errors import InputError
from mttune.metrics.base import heading_of
from mttune.metrics.specs import MetricSpec, load_metrics, wants_references
from mttune.params import Param
from mttune.stats.significance import holm, randomisation_p
from mttune.support.jit import single_threaded
from mttune.support.messages import listed
from mttune.support.tables import frame, short_repr
from mttune.tracking.measured import Measured
from mttune.validation.intervals import Resampled, allowance_between
from mttune.validation.verdict import percent_change, size_of_change, with_caveats

if TYPE_CHECKING:
    import pandas as pd

ALPHA = Param(0.05, "the chance of any false finding", float, low=0.001, high=0.5)
TRIALS = Param(10_000, "shuffles in a randomisation test", int, low=100)
SEED = Param(0, "seed of every random choice", int, low=0)

_MOVED_SEGMENTS = 5


@dataclass(frozen=True)
class SegmentChange:
    segment: int  # counted from 1
    delta: float
    before: str
    after: str


@dataclass(frozen=True)
class Comparison:
    """One system against the baseline, on one metric. `delta` is the system's score less the baseline's."""

    system: str
    metric: str
    higher_is_better: bool
    baseline_score: float
    score: float
    delta: float
    interval: tuple[float, float]
    p_value: float
    p_adjusted: float
    outcome: str  # better, worse or unclear
    gained: list[SegmentChange]
    lost: list[SegmentChange]
    percent: float | None = (
        None  # `delta` as a percentage of the baseline's score, where that means something
    )
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name


@dataclass(frozen=True)
class CompareResult:
    baseline: str
    verdict: str
    alpha: float
    comparisons: list[Comparison]
    signatures: dict[str, str]
    _measured: Measured = field(repr=False, compare=False)
    unit: str = "segment"  # what is resampled and shuffled: "block", "document" or "segment"
    units: int | None = None  # how many of those there are
    caveats: list[str] = field(
        default_factory=list
    )  # what undermines the verdict; it ends with these sentences
    inputs: list[InputFile] = field(
        default_factory=list
    )  # how files that are not plain text were read

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each system and metric."""
        return frame(comparison_rows(self))


def comparison_rows(result: CompareResult) -> list[dict[str, Any]]:
    return [
        {
            "baseline": result.baseline,
            "system": each.system,
            "metric": heading_of(each.metric, each.title),
            "baseline_score": each.baseline_score,
            "score": each.score,
            "delta": each.delta,
            "low": each.interval[0],
            "high": each.interval[1],
            "p_value": each.p_value,
            "p_adjusted": each.p_adjusted,
            "outcome": each.outcome,
        }
        for each in result.comparisons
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
    """Test whether some systems' output differs from a baseline's.

    baseline: one output, as a file or a list of segments.
    systems: one output, or several as a list of Path objects or a dictionary by name.
    references, metrics, sources, docs: as for `score`. Whole documents are resampled, or without
        ids, blocks of neighbouring segments.
    domains: a domain name for each segment. The report then shows each domain's scores.
    alpha: bounds the chance that any comparison is wrongly called better or worse.
    trials: how many shuffles each randomisation test makes.
    seed: of every random choice.
    lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as for `score`.
    independent_segments: resample and shuffle single segments, as sacreBLEU does. This finds false differences.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    alpha, trials, seed = (
        ALPHA.check("alpha", alpha),
        TRIALS.check("trials", trials),
        SEED.check("seed", seed),
    )
    chosen = load_metrics(metrics, trust_code=trust_code)
    options = ReadOptions.from_keywords(reading)
    named, wanted = _named_together(baseline, systems), wants_references(chosen.values())
    loaded = load_test_set(named, references, sources, docs, options, wants_references=wanted)
    if next(iter(loaded.outputs)) != next(iter(named)):
        raise InputError("give one baseline, not a table of several")
    labels = None if domains is None else load_labels(domains, "domain", loaded.corpus, options)
    measured = Measured.of(loaded.corpus, labels, loaded.outputs, chosen)
    result = compare_measured(
        replace(measured, independent_segments=independent_segments), alpha, trials, seed
    )
    return replace(result, inputs=list(loaded.corpus.provenance.inputs))


def _named_together(baseline: Any, systems: Any) -> dict[str, Any]:
    """The baseline, then the systems, each under a name of its own."""
    first, rest = named_outputs(baseline, "baseline"), named_outputs(systems)
    if len(first) > 1:
        raise InputError(f"give one baseline, not {len(first)}")
    if (
        not isinstance(baseline, Mapping)
        and not isinstance(systems, Mapping)
        and first.keys() & rest.keys()
    ):
        return named_outputs(
            [Path(text) if is_file(text) else text for text in (*first.values(), *rest.values())]
        )
    if shared := first.keys() & rest.keys():
        raise InputError(f"the baseline and a system are both called {shared.pop()!r}")
    return first | rest


@single_threaded()
def compare_measured(
    measured: Measured,
    alpha: float = ALPHA.default,
    trials: int = TRIALS.default,
    seed: int = SEED.default,
) -> CompareResult:
    """Every other output against the first."""
    pairs = [
        (system, label) for system in range(1, len(measured.outputs)) for label in measured.metrics
    ]
    # Holm's correction multiplies the smallest p by the number of tests, and it must still be able to reach alpha.
    trials = max(trials, int(2 * len(pairs) / alpha))
    level = alpha / (2 * len(pairs))  # for one side of one test
    metrics = measured.metrics
    units = measured.units
    if units.kind == "block":
        units = units.in_blocks_for(level)
    p_values = []
    for system, label in pairs:
        metric = metrics[label]
        before = measured.statistics[label][0]
        after = measured.statistics[label][system]
        allowance = allowance_between(metric, before, after, units)
        p_values.append(
            randomisation_p(
                metric.score,
                units.sums(before),
                units.sums(after),
                trials,
                seed,
                allowance=allowance,
            )
        )
    resampled = {
        label: Resampled(metrics[label], measured.statistics[label], units, seed)
        for label in metrics
    }
    comparisons = []
    for (system, label), p_value, adjusted in zip(pairs, p_values, holm(p_values), strict=True):
        metric, change = metrics[label], resampled[label].difference(0, system, 1 - alpha)
        outcome = (
            "unclear"
            if adjusted > alpha
            else "better"
            if metric.sign * change.delta > 0
            else "worse"
        )
        comparisons.append(
            Comparison(
                measured.names[system],
                label,
                metric.higher_is_better,
                change.before,
                change.after,
                change.delta,
                change.interval,
                p_value,
                adjusted,
                outcome,
                *_moved_most(measured, label, system),
                percent_change(metric, change.before, change.after),
                measured.titles[label],
            )
        )
    caveats = list(
        dict.fromkeys(
            each for new in range(1, len(measured.outputs)) for each in measured.caveats(0, new)
        )
    )
    if not units.can_reach(level):
        caveats.insert(0, f"There are too few {units.kind}s to tell ({units.count}).")
    verdict = with_caveats(_verdict(measured, comparisons), caveats)
    return CompareResult(
        measured.names[0],
        verdict,
        alpha,
        comparisons,
        measured.signatures,
        measured,
        units.kind,
        units.count,
        caveats,
    )


def _moved_most(
    measured: Measured, label: str, system: int
) -> tuple[list[SegmentChange], list[SegmentChange]]:
    """The segments that gained most, and those that lost most."""
    before, after = (measured.outputs[measured.names[index]] for index in (0, system))
    deltas = measured.segment_scores(label, system) - measured.segment_scores(label, 0)

    def furthest(sign: float) -> list[SegmentChange]:
        rows = np.argsort(-sign * deltas, kind="stable")[:_MOVED_SEGMENTS].tolist()
        moved = [row for row in rows if sign * deltas[row] > 0]
        return [
            SegmentChange(row + 1, float(deltas[row]), before[row], after[row]) for row in moved
        ]

    return furthest(measured.metrics[label].sign), furthest(-measured.metrics[label].sign)


def _verdict(measured: Measured, comparisons: list[Comparison]) -> str:
    baseline = measured.names[0]
    by_system: dict[str, dict[str, list[str]]] = {}
    for each in comparisons:
        size = size_of_change(measured.metrics[each.metric], each.baseline_score, each.score)
        words = each.title if each.outcome == "unclear" else f"{each.title} ({size})"
        by_system.setdefault(each.system, {}).setdefault(each.outcome, []).append(words)
    if len(by_system) == 1:
        return _verdict_on_one(baseline, *by_system.popitem())
    clear = [outcomes.keys() - {"unclear"} for outcomes in by_system.values()]
    kinds = {
        "better": {"better"},
        "worse": {"worse"},
        "better on one metric but worse on another": {"better", "worse"},
        "not clearly different": set(),
    }
    counts = {kind: clear.count(outcomes) for kind, outcomes in kinds.items()}
    parts = [
        f"{count} {'is' if count == 1 else 'are'} {kind}" for kind, count in counts.items() if count
    ]
    return f"Of {len(by_system)} systems compared with {baseline}, {listed(parts)}."


def _verdict_on_one(baseline: str, system: str, outcomes: dict[str, list[str]]) -> str:
    clear = [outcome for outcome in ("better", "worse") if outcome in outcomes]
    if not clear:
        return f"{system} is not clearly different from {baseline} on {listed(outcomes['unclear'], 'or')}."
    verdict = f"{system} is {clear[0]} than {baseline} on {listed(outcomes[clear[0]])}"
    if len(clear) > 1:
        verdict += f", but worse on {listed(outcomes['worse'])}"
    if "unclear" in outcomes:
        verdict += f", with no clear difference on {listed(outcomes['unclear'], 'or')}"
    return verdict + "."
