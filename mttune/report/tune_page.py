"""What the page of a tuning run shows."""

from dataclasses import replace
from itertools import accumulate
from typing import Any

from markupsafe import Markup

from mttune.report import charts
from mttune.report.adapt_page import adaptation_sections
from mttune.report.direction import direction
from mttune.report.formats import is_prose
from mttune.tuner.run.result import Scores, TuneResult


def tune_page(result: TuneResult) -> dict[str, Any]:
    title, start = charts.axis_title(result.title, result.higher_is_better), result.start_params
    headline = result.held_out or result.tune
    if (
        headline.basis == "cross-validation" and headline.oracle is None
    ):  # the same segments have the same oracle
        headline = replace(
            headline, oracle=result.tune.oracle, oracle_interval=result.tune.oracle_interval
        )
    sign = 1 if result.higher_is_better else -1
    worse = result.held_out is not None and max(sign * end for end in headline.interval) < 0
    by_basis = {
        scores.basis: scores for scores in (result.held_out, result.test, result.tune) if scores
    }
    shared = {
        "tone": "better"
        if result.significant and not result.caveats
        else "worse"
        if worse
        else "unclear",
        "lang": result.lang,
        "dir": direction((each.tuned for each in result.examples), result.lang),
        "source_dir": direction(each.source for each in result.examples),
        "headline": headline,
        "sign": sign,
        "segments": _examples(result, sign) if result.examples else None,
        **(adaptation_sections(result, result.adaptation) if result.adaptation else {}),
    }
    if result.optimizer == "adapt":
        return shared
    return shared | {
        "texts": [
            name
            for name, value in result.params.items()
            if is_prose(value) or is_prose(start.get(name))
        ],
        "sets": list(by_basis.values()),
        "scores_chart": _scores_chart(title, headline),
        "progress_chart": _progress_chart(title, result),
        "front_charts": [_front_chart(title, result, objective) for objective in result.objectives],
        "front": [trial for trial in result.trials if trial.number in result.pareto],
    }


def _scores_chart(title: str, scores: Scores) -> Markup:
    estimates = [
        ("start", scores.start, *scores.start_interval),
        ("tuned", scores.tuned, *scores.tuned_interval),
    ]
    if scores.oracle is not None:
        estimates.append(
            ("oracle", scores.oracle, *(scores.oracle_interval or (scores.oracle, scores.oracle)))
        )
    return charts.intervals(title, estimates, scores.start, height=2.4)


def _progress_chart(title: str, result: TuneResult) -> Markup | None:
    scored = [
        (trial, trial.score)
        for trial in result.trials
        if trial.state == "complete" and trial.score is not None
    ]
    kept = [(trial.number, score) for trial, score in scored if trial.feasible]
    refused = [(trial.number, score) for trial, score in scored if not trial.feasible]
    so_far = accumulate((score for _, score in kept), max if result.higher_is_better else min)
    best = [(number, score) for (number, _), score in zip(kept, so_far, strict=True)]
    return charts.search_progress(title, kept, refused, best) if len(scored) > 2 else None


def _front_chart(title: str, result: TuneResult, objective: str) -> Markup:
    points = {
        trial.number: (trial.score, trial.measures[objective])
        for trial in result.trials
        if trial.score is not None and objective in trial.measures
    }
    groups = {
        "trial": [point for number, point in points.items() if number not in result.pareto],
        "Pareto front": [point for number, point in points.items() if number in result.pareto],
        "start": [points[0]] if 0 in points else [],
    }
    return charts.front(title, objective, groups)


def _examples(result: TuneResult, sign: int) -> dict[str, Any]:
    """What segments.js lists."""
    examples, names = (
        result.examples,
        ("raw", "corrected") if result.optimizer == "adapt" else ("start", "tuned"),
    )
    return {
        "numbers": [each.segment for each in examples],
        "sources": [each.source for each in examples],
        "references": [[] if each.reference is None else [each.reference] for each in examples],
        "metrics": [{"name": result.title, "sign": sign}],
        "referenceName": "post-edit" if result.optimizer == "adapt" else "reference",
        "pair": [0, 1],
        "order": "gain" if result.improved else "loss",
        "outputs": [
            {
                "name": name,
                "texts": [getattr(each, side) for each in examples],
                "scores": [[getattr(each, f"{side}_score") for each in examples]],
            }
            for side, name in zip(("start", "tuned"), names, strict=True)
        ],
    }
