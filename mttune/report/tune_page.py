"""The variables of `templates/tune.html` and `templates/adapt.html`, the reports on a run.

In a result's scores, `start` is the baseline's score and `tuned` is the score of what the search
found. Their `basis` names the set of segments. The "headline" scores are those that the verdict
rests on: the held-out ones, if any text was held out. The "oracle" takes each segment's best
candidate. A "trial" is one set of parameter values that the search tried. A result's `adaptation`
says what was learned from post-edits, and its `optimizer` is "adapt" if the run did only that.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import accumulate
from typing import Any

from markupsafe import Markup

from mttune.report import charts
from mttune.report.adapt_page import adapt_page_header, adaptation_sections
from mttune.report.direction import text_direction
from mttune.report.formats import is_prose
from mttune.report.segment_list import example_segment_data
from mttune.report.trade_off import describe_judged_points, front_and_chosen_trials, role_on_front
from mttune.tuner.run.result import Scores, TuneResult

_BASELINE_TRIAL = 0  # the number of the trial that has the baseline's parameters
_MIN_PROGRESS_TRIALS = 3  # with fewer complete trials, the search's progress is not drawn
_ERRORS_SHOWN = 200  # of the new QA errors, so that a broken setting does not swell the page


def tune_page(result: TuneResult) -> dict[str, Any]:
    """Return the template's variables for the result of `mttune tune`, `adapt` or `learn`."""
    headline = _headline_scores(result)
    sign = 1 if result.higher_is_better else -1
    examples = result.examples
    variables = {
        "tone": _tone(result, headline, sign),
        "lang": result.lang,
        "dir": text_direction((example.tuned for example in examples), result.lang),
        "source_dir": text_direction(example.source for example in examples),
        "headline": headline,
        "sign": sign,
        "segments": example_segment_data(result) if examples else None,
        "errors_shown": _ERRORS_SHOWN,
    }
    if result.adaptation:
        variables |= adaptation_sections(result, result.adaptation)

    if result.optimizer != "adapt":
        variables |= _search_sections(result, headline)
    elif result.adaptation:
        variables |= adapt_page_header(result, result.adaptation)
    return variables


def _headline_scores(result: TuneResult) -> Scores:
    """Return the held-out scores, or those on the tuning set if no text was held out."""
    headline = result.held_out or result.tune
    if headline.basis == "cross-validation" and headline.oracle is None:
        # Cross-validation scores the tuning set's own segments, so the oracle is the same.
        return replace(
            headline, oracle=result.tune.oracle, oracle_interval=result.tune.oracle_interval
        )
    return headline


def _tone(result: TuneResult, headline: Scores, sign: int) -> str:
    """Return "better", "worse" or "unclear", which sets the colour of the page's header.

    `sign` is 1 where a higher score is better, and otherwise -1. "better" needs a significant gain
    on held-out text, and no caveats. "worse" needs the whole interval of that gain to be below 0.
    """
    if result.significant and not result.caveats:
        return "better"
    highest_plausible_gain = max(sign * end for end in headline.interval)
    if result.held_out is not None and highest_plausible_gain < 0:
        return "worse"
    return "unclear"


def _search_sections(result: TuneResult, headline: Scores) -> dict[str, Any]:
    """Return the variables that only `tune.html` uses: the parameters, trials and their charts."""
    axis_title = charts.axis_title(result.title, result.higher_is_better)
    # The held-out scores may be the test set's, and each set is listed once.
    scores_by_basis = {
        scores.basis: scores for scores in (result.held_out, result.test, result.tune) if scores
    }
    # The most important parameters come first.
    parameter_names = list(dict.fromkeys([*result.importance, *result.params]))
    long_parameters = [
        name
        for name, value in result.params.items()
        if is_prose(value) or is_prose(result.start_params.get(name))
    ]
    return {
        "parameter_names": parameter_names,
        "long_parameters": long_parameters,  # such as prompts; they are shown outside the table
        "scores_by_set": list(scores_by_basis.values()),
        "scores_chart": _scores_chart(axis_title, headline),
        "progress_chart": _progress_chart(axis_title, result),
        "pareto_charts": [_pareto_chart(axis_title, result, name) for name in result.objectives],
        "pareto_rows": [
            (trial, role_on_front(result, trial.number))
            for trial in front_and_chosen_trials(result)
        ],
        "judged_points": describe_judged_points(result),
    }


def _scores_chart(axis_title: str, scores: Scores) -> Markup:
    """Return a chart of the baseline's, the tuned and any oracle score, with their intervals."""
    estimates = [
        charts.ValueWithInterval("baseline", scores.start, scores.start_interval),
        charts.ValueWithInterval("tuned", scores.tuned, scores.tuned_interval),
    ]
    if scores.oracle is not None:
        interval = scores.oracle_interval or (scores.oracle, scores.oracle)
        estimates.append(charts.ValueWithInterval("oracle", scores.oracle, interval))
    return charts.interval_chart(axis_title, estimates, scores.start, min_height=2.4)


def _progress_chart(axis_title: str, result: TuneResult) -> Markup | None:
    """Return a chart of each complete trial's score and the best so far, or None if too few."""
    feasible = []
    infeasible = []  # these broke a constraint, so none of them counts as the best
    for trial in result.trials:
        if trial.state != "complete" or trial.score is None:
            continue
        if trial.feasible:
            feasible.append((trial.number, trial.score))
        else:
            infeasible.append((trial.number, trial.score))
    if len(feasible) + len(infeasible) < _MIN_PROGRESS_TRIALS:
        return None

    numbers = [number for number, _ in feasible]
    scores = [score for _, score in feasible]
    best_scores = accumulate(scores, max if result.higher_is_better else min)
    best_so_far = list(zip(numbers, best_scores, strict=True))
    return charts.search_progress_chart(axis_title, feasible, infeasible, best_so_far)


def _pareto_chart(axis_title: str, result: TuneResult, objective: str) -> Markup:
    """Return a chart of the trials by their score and by one other objective.

    `objective` is a key of each trial's `measures`, and `result.pareto` has the numbers of the
    Pareto-optimal trials.
    """
    points: dict[str, list[charts.Point]] = defaultdict(list)
    for trial in result.trials:
        if trial.score is None or objective not in trial.measures:
            continue
        point = (trial.score, trial.measures[objective])
        if trial.number in result.pareto:
            points["front"].append(point)
        else:
            points["dominated" if trial.feasible else "infeasible"].append(point)
        if trial.number == _BASELINE_TRIAL:
            points["baseline"].append(point)
        if trial.number == result.chosen_trial:
            points["chosen"].append(point)

    change = result.tune.objectives.get(objective)  # an earlier release's result has none
    y_title = charts.axis_title(objective, change.higher_is_better if change else None)
    return charts.pareto_chart(axis_title, y_title, **points)
