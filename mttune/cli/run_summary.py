"""Printing the result of `tune` or `adapt`."""

from typing import TYPE_CHECKING

from mttune.cli.output import number, print_table, span, with_arrow
from mttune.params import is_same_value
from mttune.report.formats import is_prose, one_line
from mttune.support.messages import counted

if TYPE_CHECKING:
    from mttune.tuner.run.result import Adaptation, RewriteRecord, Scores, TuneResult

_PARAMETERS_SHOWN = 25
_REWRITES_SHOWN = 8
_CHARACTERS_AROUND = 16


def print_summary(result: "TuneResult") -> None:
    print(result.verdict, end="\n\n")
    parts = [scores for scores in (result.tune, result.held_out) if scores]
    columns = [_column(scores) for scores in parts]
    header = [
        with_arrow(result.title, result.higher_is_better),
        *(f"{s.basis} ({s.segments})" for s in parts),
    ]
    print_table(header, [[label, *(column[label] for column in columns)] for label in columns[0]])
    if result.adaptation:
        _print_adaptation(result, result.adaptation)
    if result.optimizer != "adapt":
        _print_moved(result)
    if result.usage:
        print(f"\nThis run used {result.usage}. The final request is in request.json.")
    if result.checks and result.checks.usage and result.checks.usage.requests:
        print(
            f"Checking the service's earlier replies took {counted(result.checks.usage.requests, 'more request')}."
        )
    if result.pareto:
        print("\nPareto front: no other trial is better on every objective")
        front = [trial for trial in result.trials if trial.number in result.pareto]
        rows = [
            [
                t.number,
                t.score,
                *map(t.measures.get, result.objectives),
                *map(_short, t.params.values()),
            ]
            for t in front
        ]
        print_table(["trial", result.title, *result.objectives, *front[0].params], rows)


def _print_moved(result: "TuneResult") -> None:
    """Values that would not fit a table, such as prompts, are printed whole below it."""
    start = result.start_params
    outcome = "rejected" if result.is_rejected else "tuned"
    moved = {
        name: (start[name], value)
        for name, value in result.params.items()
        if not is_same_value(value, start[name])
    }
    texts = {name: pair for name, pair in moved.items() if any(map(is_prose, pair))}
    if rows := [[name, *map(_short, pair)] for name, pair in moved.items() if name not in texts]:
        print()
        print_table(["parameter", "start", outcome], rows[:_PARAMETERS_SHOWN])
        if len(rows) > _PARAMETERS_SHOWN:
            print(f"and {len(rows) - _PARAMETERS_SHOWN} more")
    for name, (old, new) in texts.items():
        print(f"\n{name}\n  start: {old!r}\n  {outcome}: {new!r}")


def _column(scores: "Scores") -> dict[str, str]:
    watched = {
        "length ratio": scores.length_ratio,
        **{c.metric: c for c in [scores.second_metric] if c},
    }
    return {
        "  start": number(scores.start),
        "  tuned": number(scores.tuned),
        **(
            {}
            if scores.oracle is None and scores.basis == "tune"
            else {"  oracle": number(scores.oracle)}
        ),
        "  change": number(scores.delta, signed=True),
        "  95% interval": span(scores.interval, signed=True),
        **{label: f"{change.start:.4g} → {change.tuned:.4g}" for label, change in watched.items()},
    }


def _short(value: object) -> str:
    text = (
        f"{value:.4g}"
        if isinstance(value, float)
        else repr(value)
        if isinstance(value, str)
        else str(value)
    )
    return text if len(text) <= 40 else text[:39] + "…"


def describe_rewrite(kind: str, old: str, new: str) -> str:
    if kind == "memory":
        return "reuse an earlier post-edit"
    if kind == "move":
        return f"move {old}"
    return f"{old} → {new}" if old and new else f"add {new}" if new else f"delete {old}"


def _print_adaptation(result: "TuneResult", adaptation: "Adaptation") -> None:
    if adaptation.engines and (chosen := adaptation.choice_score) is not None:
        print()
        rows = [
            [
                each.name,
                each.score,
                f"{each.share:.0%}",
                number(each.score_without - chosen, signed=True),
            ]
            for each in adaptation.engines
        ]
        print_table(["engine", "alone", "chosen for", "change without it"], rows)
    best = [each for each in adaptation.rewrites if each.gain > 0 and each.helped > each.hurt][
        :_REWRITES_SHOWN
    ]
    if best and result.improved:
        print()
        rows = [[one_line(_in_context(each)), each.count, each.helped, each.hurt] for each in best]
        print_table(["corrections that saved most", "made", "helped", "hurt"], rows)
        if adaptation.punctuation_share is not None:
            print(
                f"Punctuation gave {adaptation.punctuation_share:.0%} of what the corrections saved."
            )
    if adaptation.terms:
        terms = counted(len(adaptation.terms), "term")
        print(
            f"The post-editors kept changing {terms}: see glossary.csv in the folder. Its source terms are guesses."
        )


def _in_context(record: "RewriteRecord") -> str:
    """A change of marks alone says little without the words around it."""
    description = describe_rewrite(record.kind, record.old, record.new)
    if record.kind == "memory" or any(map(str.isalnum, record.old + record.new)):
        return description
    pairs = enumerate(zip(record.before, record.after, strict=False))
    place = next((index for index, (old, new) in pairs if old != new), len(record.before))
    glimpse = record.after[max(place - _CHARACTERS_AROUND, 0) : place + _CHARACTERS_AROUND]
    return f"{description:<10} as in …{glimpse.strip('… ')}…"
