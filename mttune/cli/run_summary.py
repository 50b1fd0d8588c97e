"""Printing the result of `tune`, `adapt` or `learn`: the verdict, the scores, and what changed.

In the result's field names, `start` means the baseline: the system before tuning. A "rewrite" is
one kind of correction that was learned from post-edits, such as replacing one word by another.

The *verdict* is the run's conclusion, in a few sentences. `result.adaptation` describes what was
learned from post-edits, and is None if the run learned no corrections. An *engine* is one of
several MT systems, among whose outputs a run may select for each segment.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from mttune.cli.output import format_interval, format_score, print_table, with_arrow
from mttune.params import is_same_value
from mttune.report.formats import is_prose, printable_line
from mttune.report.trade_off import describe_judged_points, front_and_chosen_trials, role_on_front
from mttune.report.violations import violation_lines
from mttune.support.messages import pluralise

if TYPE_CHECKING:
    from mttune.tuner.ranges import SearchRange
    from mttune.tuner.run.result import (
        Adaptation,
        MetricChange,
        NewErrors,
        ObjectiveChange,
        RewriteRecord,
        Scores,
        TuneResult,
    )

_PARAMETERS_SHOWN = 25
_REWRITES_SHOWN = 8
_ERRORS_SHOWN = 5
_MAX_VALUE_CHARACTERS = 40  # of a parameter's value in a table
_CONTEXT_CHARACTERS = 16  # shown on each side of a change of punctuation


def print_summary(result: "TuneResult") -> None:
    """Print the verdict and the scores, and then whichever details the run has."""
    print(result.verdict, end="\n\n")
    _print_scores(result)
    if result.new_errors:
        _print_new_errors(result.new_errors)
    if result.adaptation:
        _print_engines(result.adaptation)
        if result.improved:
            _print_best_rewrites(result.adaptation)
        _print_glossary_note(result.adaptation)
    # A run that only learns corrections has the optimiser "adapt", and tunes no system.
    if result.optimizer != "adapt":
        _print_changed_parameters(result)
    _print_service_usage(result)
    if result.pareto:
        _print_pareto_front(result)
    if len(result.judged_params) > 1:
        print(f"\n{describe_judged_points(result)}")


def print_search_space(space: Mapping[str, "SearchRange"]) -> None:
    """Print each searched parameter with its baseline value, and the values that it may take."""
    rows = []
    for name, search_range in space.items():
        if search_range.choices is None:
            values = search_range.describe_numbers()
        else:
            values = " | ".join(map(_format_value, search_range.choices))
        rows.append([name, _format_value(search_range.start), values])
    if rows:
        _print_parameter_table(["parameter", "baseline", "search space"], rows)


def _print_parameter_table(header: list[str], rows: list[list[str]]) -> None:
    """Print a blank line, and then the first rows of a table that has one for each parameter."""
    print()
    print_table(header, rows[:_PARAMETERS_SHOWN])
    if len(rows) > _PARAMETERS_SHOWN:
        print(f"and {len(rows) - _PARAMETERS_SHOWN} more")


def _print_scores(result: "TuneResult") -> None:
    """Print a table with a column for the tuning set, and one for any held-out text.

    Each is headed by the kind of text (`basis`), such as "tune" or "test", and its size.
    """
    header = [with_arrow(result.title, result.higher_is_better)]
    columns = []
    for scores in (result.tune, result.held_out):
        if scores:
            header.append(f"{scores.basis} ({scores.segments})")
            columns.append(_score_cells(scores))
    rows = [[label, *(column.get(label, "-") for column in columns)] for label in columns[0]]
    print_table(header, rows)


def _score_cells(scores: "Scores") -> dict[str, str]:
    """Return one column of the table of scores, by the label of each row.

    The oracle is the score of each segment's best candidate. The second metric is one that is
    reported beside the tuned metric, but is not tuned.
    """
    cells = {
        "  baseline": format_score(scores.start),
        "  tuned": format_score(scores.tuned),
    }
    # The tuning set's column decides which rows are shown, so the other always offers this one.
    if scores.oracle is not None or scores.basis != "tune":
        cells["  oracle"] = format_score(scores.oracle)
    cells["  change"] = format_score(scores.delta, signed=True)
    cells["  95% interval"] = format_interval(scores.interval, signed=True)

    side_measures: dict[str, MetricChange | ObjectiveChange] = {"length ratio": scores.length_ratio}
    if scores.second_metric:
        side_measures[scores.second_metric.metric] = scores.second_metric
    side_measures |= scores.objectives
    for label, measure in side_measures.items():
        cells[label] = f"{measure.start:.4g} → {measure.tuned:.4g}"
    return cells


def _print_new_errors(errors: "NewErrors") -> None:
    """Print how many QA errors of each kind are new or fixed, and then a few of the new ones."""
    if not errors.kinds:
        return
    rows = [[kind, errors.new.get(kind, 0), errors.fixed.get(kind, 0)] for kind in errors.kinds]
    print()
    print_table(["QA errors on held-out text", "new", "fixed"], rows)
    if errors.violations:
        print()
        print("\n".join(violation_lines(errors.violations, _ERRORS_SHOWN)))


def _print_changed_parameters(result: "TuneResult") -> None:
    """Print a table of the parameters that changed. Long texts, such as prompts, follow it."""
    # `params` is what the search found, even if held-out text rejected it.
    new_label = "rejected" if result.is_rejected else "tuned"
    rows = []
    long_texts = []
    for name, new in result.params.items():
        old = result.start_params[name]
        if is_same_value(new, old):
            continue
        if is_prose(old) or is_prose(new):
            long_texts.append(f"{name}\n  baseline: {old!r}\n  {new_label}: {new!r}")
        else:
            rows.append([name, _format_value(old), _format_value(new)])

    if rows:
        _print_parameter_table(["parameter", "baseline", new_label], rows)
    for text in long_texts:
        print(f"\n{text}")


def _format_value(value: object) -> str:
    """Format a parameter's value for a table: a float rounded, a string quoted, and cut if long."""
    if isinstance(value, float):
        text = f"{value:.4g}"
    elif isinstance(value, str):
        text = repr(value)
    else:
        text = str(value)
    if len(text) > _MAX_VALUE_CHARACTERS:
        return text[: _MAX_VALUE_CHARACTERS - 1] + "…"
    return text


def _print_service_usage(result: "TuneResult") -> None:
    """Print how much the run used of a translation service, if it used one."""
    if result.usage:
        print(f"\nThis run used {result.usage}. The final request is in request.json.")
    # `checks` is what was decoded only to see whether cached translations are still valid.
    if result.checks and result.checks.usage and result.checks.usage.requests:
        requests = pluralise(result.checks.usage.requests, "more request")
        print(f"Checking the service's earlier replies took {requests}.")


def _print_pareto_front(result: "TuneResult") -> None:
    """Print the objectives and the parameters of each Pareto-optimal trial."""
    print("\nPareto front on the tuning set: no other trial is better on every objective")
    trials = front_and_chosen_trials(result)
    names = list(trials[-1].params)
    rows = []
    for trial in trials:
        objectives = [_format_value(trial.measures.get(name)) for name in result.objectives]
        parameters = [_format_value(trial.params.get(name, "")) for name in names]
        role = role_on_front(result, trial.number)
        rows.append([trial.number, trial.score, *objectives, *parameters, role])
    print_table(["trial", result.title, *result.objectives, *names, ""], rows)
    print("To judge and deploy another point, run again with --choose and its trial's number.")


def _print_engines(adaptation: "Adaptation") -> None:
    """Print what each engine contributes, where the run selects among several for each segment."""
    # The score of the selection among all engines. `score_without` is that without one of them.
    selection_score = adaptation.choice_score
    if not adaptation.engines or selection_score is None:
        return
    rows = []
    for engine in adaptation.engines:
        change_without = format_score(engine.score_without - selection_score, signed=True)
        rows.append([engine.name, engine.score, f"{engine.share:.0%}", change_without])
    print()
    print_table(["engine", "score alone", "segments won", "change without it"], rows)


def _print_best_rewrites(adaptation: "Adaptation") -> None:
    """Print the first few rewrites that improved the score, and helped more often than hurt.

    `helped` and `hurt` count a rewrite's uses that, each taken alone, changed the score that way.
    """
    useful = [
        rewrite
        for rewrite in adaptation.rewrites
        if rewrite.gain > 0 and rewrite.helped > rewrite.hurt
    ]
    if not useful:
        return
    rows = [
        [printable_line(_describe_in_context(rewrite)), rewrite.count, rewrite.helped, rewrite.hurt]
        for rewrite in useful[:_REWRITES_SHOWN]
    ]
    print()
    print_table(["corrections that saved most", "made", "helped", "hurt"], rows)
    if adaptation.punctuation_share is not None:
        print(f"Punctuation gave {adaptation.punctuation_share:.0%} of what the corrections saved.")


def _print_glossary_note(adaptation: "Adaptation") -> None:
    """Point to the run's glossary of terms that post-editors kept changing, if it has any."""
    if adaptation.terms:
        terms = pluralise(len(adaptation.terms), "term")
        print(
            f"The post-editors kept changing {terms}: see glossary.csv in the folder."
            " Its source terms are guesses."
        )


def describe_rewrite(kind: str, old: str, new: str) -> str:
    """Describe a correction in a few words, such as "old → new", "add new" or "delete old".

    `kind` is "rewrite", "move", "memory" or "forced". `old` are the words that are replaced, or
    moved, and `new` are those that replace them.
    """
    if kind == "memory":  # a translation-memory match
        return "reuse an earlier post-edit"
    if kind == "move":
        return f"move {old}"
    if old and new:
        return f"{old} → {new}"
    if new:
        return f"add {new}"
    return f"delete {old}"


def _describe_in_context(rewrite: "RewriteRecord") -> str:
    """Describe a rewrite. If it changes only punctuation, add an excerpt that shows where."""
    description = describe_rewrite(rewrite.kind, rewrite.old, rewrite.new)
    if rewrite.kind == "memory" or any(map(str.isalnum, rewrite.old + rewrite.new)):
        return description

    # `before` and `after` are an example of the rewrite. Find where they first differ.
    # If one is a prefix of the other, the end of `before` is taken.
    position = len(rewrite.before)
    for index, (old, new) in enumerate(zip(rewrite.before, rewrite.after, strict=False)):
        if old != new:
            position = index
            break
    excerpt = rewrite.after[max(position - _CONTEXT_CHARACTERS, 0) : position + _CONTEXT_CHARACTERS]
    return f"{description:<10} as in …{excerpt.strip('… ')}…"
