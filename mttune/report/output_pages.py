"""What the compare page and the history page show."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from mttune.report import charts
from mttune.report.breakdowns import common_edits, group_scores, score_cells
from mttune.report.ci import check_rows, level_note
from mttune.report.direction import direction
from mttune.report.formats import figure
from mttune.support.jit import single_threaded
from mttune.tracking.comparison import CompareResult
from mttune.tracking.gate import run_gate
from mttune.tracking.measured import Measured
from mttune.tracking.versions import Log

# Keeps the page of a long history to a few megabytes.
RECENT_VERSIONS = 12


@single_threaded()
def compare_page(result: CompareResult) -> dict[str, Any]:
    measured = result._measured
    outcomes = {each.outcome for each in result.comparisons} - {"unclear"}
    by_metric = {label: [each for each in result.comparisons if each.metric == label] for label in measured.metrics}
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
        label: score_cells(metric, measured.statistics[label], measured.units, _each_previous(names))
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
    recent, baselines = names[-RECENT_VERSIONS:], [check.baseline for check in gate.checks] or names[-1:]
    listed = measured.only([name for name in names if name in recent or name in baselines])
    flip_flops = [each.segment for each in gate.flip_flops]
    return {
        "tone": "better" if gate.passed else "worse",
        "gate": gate,
        "checks": check_rows(gate),
        "level_note": level_note(gate),
        "cells": cells,
        "charts": drawn,
        "segments": _segment_data(listed, [baselines[0], names[-1]]) | {"flipFlops": flip_flops},
        **_breakdowns(measured.only(recent), _each_previous(recent)),
    }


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
            {"name": measured.titles[label], "sign": metric.sign} for label, metric in measured.metrics.items()
        ],
        "pair": [measured.names.index(name) for name in pair],
        "outputs": [
            {
                "name": name,
                "texts": texts,
                "scores": [
                    [float(figure(score)) for score in measured.segment_scores(label, index).tolist()]
                    for label in measured.metrics
                ],
            }
            for index, (name, texts) in enumerate(measured.outputs.items())
        ],
    }
