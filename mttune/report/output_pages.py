"""What the compare page and the history page show.

That includes what an average hides: scores by length and by domain, and the edits that are needed most.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from mttune.corpus.scripts import main_script
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import tokenize
from mttune.metrics.base import Metric
from mttune.metrics.edit_cost import Edit, EditCost
from mttune.report import charts
from mttune.report.ci import check_rows, level_note
from mttune.report.direction import direction
from mttune.report.formats import figure
from mttune.support.arrays import Floats, Ints, rows_by_label
from mttune.support.jit import single_threaded
from mttune.tracking.comparison import CompareResult
from mttune.tracking.gate import GateResult, run_gate
from mttune.tracking.measured import Measured
from mttune.tracking.versions import Log
from mttune.validation.intervals import Resampled
from mttune.validation.units import FEWEST_SEGMENTS, Units

# Keeps the page of a long history to a few megabytes.
RECENT_VERSIONS = 12

_LENGTH_BANDS, _MOST_DOMAINS = 5, 40
# Replacements say most about a system: they are its wrong terms.
_EDITS_SHOWN = {"replace": 12, "insert": 4, "delete": 4, "swap-out": 2}


@single_threaded()
def compare_page(result: CompareResult) -> dict[str, Any]:
    measured = result._measured
    outcomes = {each.outcome for each in result.comparisons} - {"unclear"}
    by_metric = {
        label: [each for each in result.comparisons if each.metric == label]
        for label in measured.metrics
    }
    drawn = [
        charts.intervals(
            "change in " + charts.axis_title(measured.titles[label], rows[0].higher_is_better),
            [(each.system, each.delta, *each.interval) for each in rows],
            0.0,
            [each.outcome for each in rows],
        )
        for label, rows in by_metric.items()
    ]
    return {
        "tone": outcomes.pop() if len(outcomes) == 1 else "unclear",
        "by_metric": by_metric,
        "charts": drawn,
        "segments": _segment_data(measured, measured.names[:2]),
        **_breakdowns(measured, [0] * len(measured.names)),
    }


@single_threaded()
def history_page(log: Log) -> dict[str, Any]:
    measured, names = log._measured, log._measured.names
    gate = run_gate(log, names[-1])
    cells = {
        label: score_cells(
            metric, measured.statistics[label], measured.units, _each_previous(names)
        )
        for label, metric in measured.metrics.items()
    }
    drawn = [
        charts.trend(
            charts.axis_title(measured.titles[label], measured.metrics[label].higher_is_better),
            [(name, cell.score, *cell.interval) for name, cell in zip(names, column, strict=True)],
            None if log.pinned is None else column[names.index(log.pinned)].score,
        )
        for label, column in cells.items()
    ]
    recent, baselines = (
        names[-RECENT_VERSIONS:],
        [check.baseline for check in gate.checks] or names[-1:],
    )
    listed = measured.only([name for name in names if name in recent or name in baselines])
    flip_flops = [each.segment for each in gate.flip_flops]
    return {
        "tone": _tone(gate),
        "gate": gate,
        "checks": check_rows(gate),
        "level_note": level_note(gate),
        "cells": cells,
        "untested": {title: scores for title, scores in measured.untested.items() if scores},
        "charts": drawn,
        "segments": _segment_data(listed, [baselines[0], names[-1]]) | {"flipFlops": flip_flops},
        **_breakdowns(measured.only(recent), _each_previous(recent)),
    }


def _tone(gate: GateResult) -> str:
    if not gate.tested:
        return "unclear"
    return "better" if gate.passed else "worse"


def _each_previous(names: Sequence[str]) -> list[int]:
    return [0, *range(len(names) - 1)]


def _breakdowns(measured: Measured, baselines: Sequence[int]) -> dict[str, Any]:
    return {
        "size": len(measured.corpus),
        "lang": measured.corpus.lang,
        "dir": direction(chain.from_iterable(measured.outputs.values()), measured.corpus.lang),
        "source_dir": direction(measured.corpus.sources or ()),
        "names": measured.names,
        "titles": measured.titles,
        "groups": group_scores(measured, baselines),
        "edits": common_edits(measured),
    }


def _segment_data(measured: Measured, pair: Sequence[str]) -> dict[str, Any]:
    """What segments.js lists. It opens on `pair`."""
    corpus = measured.corpus
    labels = [column for column in (measured.domains, corpus.docs) if column is not None]
    return {
        "sources": corpus.sources,
        "references": corpus.references,
        "tags": [" · ".join(row) for row in zip(*labels, strict=True)],
        "metrics": [
            {"name": measured.titles[label], "sign": metric.sign}
            for label, metric in measured.metrics.items()
        ],
        "pair": [measured.names.index(name) for name in pair],
        "outputs": [
            {
                "name": name,
                "texts": texts,
                "scores": [
                    [
                        float(figure(score))
                        for score in measured.segment_scores(label, index).tolist()
                    ]
                    for label in measured.metrics
                ],
            }
            for index, (name, texts) in enumerate(measured.outputs.items())
        ],
    }


@dataclass(frozen=True)
class Cell:
    """An output's score on some segments, and its paired change from another output's."""

    score: float
    interval: tuple[float, float]
    delta: float | None
    delta_interval: tuple[float, float]
    sign: float  # 1 where higher is better
    outcome: str  # better or worse where `delta_interval` excludes 0, else unclear


@dataclass(frozen=True)
class GroupScores:
    name: str
    segments: int
    cells: list[Cell]


def score_cells(
    metric: Metric, statistics: Floats, units: Units, baselines: Sequence[int]
) -> list[Cell]:
    """A cell for each output in (outputs, segments, k), against the output that `baselines` gives for it."""
    resampled = Resampled(metric, statistics, units)
    cells = []
    for output, baseline in enumerate(baselines):
        change = resampled.difference(baseline, output)
        outcome = change.outcome if statistics.shape[1] >= FEWEST_SEGMENTS else "unclear"
        delta = None if output == baseline else change.delta
        cells.append(
            Cell(
                change.after,
                resampled.interval(output),
                delta,
                change.interval,
                metric.sign,
                outcome,
            )
        )
    return cells


def group_scores(
    measured: Measured, baselines: Sequence[int]
) -> dict[str, dict[str, list[GroupScores]]]:
    """By metric, then by the title of a way to group the segments."""
    domains = sorted(rows_by_label(measured.domains).items(), key=lambda item: -len(item[1]))
    domain_title = (
        "Domain" if len(domains) <= _MOST_DOMAINS else f"The {_MOST_DOMAINS} largest domains"
    )
    groupings = {
        domain_title: dict(domains[:_MOST_DOMAINS]),
        "Length": _length_bands(measured.corpus),
    }
    return {
        label: {
            title: [
                GroupScores(
                    name,
                    len(rows),
                    score_cells(
                        metric,
                        measured.statistics[label][:, rows],
                        measured.units.of_rows(rows),
                        baselines,
                    ),
                )
                for name, rows in groups.items()
            ]
            for title, groups in groupings.items()
            if groups
        }
        for label, metric in measured.metrics.items()
    }


def _length_bands(corpus: Corpus) -> dict[str, Ints]:
    """Bands of about equal size, by the length of the first reference, or else of the source."""
    if corpus.has_references:
        tokenizer, texts = (
            EditCost().prepare(corpus).tokenize,
            [references[0] for references in corpus.references],
        )
    else:
        texts = list(corpus.sources or ())
        tokenizer = main_script(texts).tokenizer_in_place_of("words")
    lengths = np.array([len(tokenize(text, tokenizer)) for text in texts])
    bands = min(_LENGTH_BANDS, 1 + len(lengths) // (2 * FEWEST_SEGMENTS))
    tops = np.unique(
        np.quantile(lengths, np.linspace(0, 1, bands + 1)[1:], method="lower")
    ).tolist()
    unit = "characters" if tokenizer == "char" else "tokens"
    bins = list(pairwise([int(lengths.min()) - 1, *tops]))
    names = [f"{below + 1}–{top}" if below + 1 < top else str(top) for below, top in bins]
    rows = [np.flatnonzero((lengths > below) & (lengths <= top)) for below, top in bins]
    return {f"{name} {unit}": each for name, each in zip(names, rows, strict=True)}


def common_edits(measured: Measured) -> list[tuple[Edit, list[int]]]:
    """The edits that turn the outputs into their references most often, with each output's count."""
    corpus = measured.corpus
    if not corpus.has_references:
        return []
    editor = EditCost().prepare(corpus)
    editor.measure(
        corpus, next(iter(measured.outputs.values()))
    )  # loads the compiled kernel, if the set repays it
    counts = [
        Counter(
            step
            for pair in zip(output, corpus.references, strict=True)
            for step in editor.script(*pair)
        )
        for output in measured.outputs.values()
    ]
    ranked = [edit for edit, _ in sum(counts, Counter()).most_common()]
    return [
        (edit, [count[edit] for count in counts])
        for operation, most in _EDITS_SHOWN.items()
        for edit in [edit for edit in ranked if edit.operation == operation][:most]
    ]
