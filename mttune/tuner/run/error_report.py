"""Finding the QA errors that a run's result adds on held-out text, and reporting them.

`validation/new_errors.py` says what a new error and a clear rise are, and `deployment.py` decides
whether they reject the result. A forced term is a replacement that the user asked for, which is
made whatever the verdict.
"""

from collections import Counter
from collections.abc import Sequence

from mttune.corpus.glossary import Term
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Draft
from mttune.qa_checks.violation import Violation
from mttune.support.messages import join_words, pluralise, shorten_names
from mttune.tuner.run.result import NewError, NewErrors
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Task
from mttune.validation.new_errors import ErrorChange, ErrorComparer

_SEGMENTS_NAMED = 6  # in the verdict; the result lists them all


def compare_errors(task: Task, terminology: Constraints, held_out: ScoredOutputs) -> ErrorChange:
    """Compare the tuned output's errors with those of what a rejection would deploy.

    That is the baseline with the forced terms. Otherwise the terms that they put right would hide
    the errors that tuning added.
    """
    data = held_out.data
    outputs = held_out.outputs
    baseline = outputs.baseline
    if terminology.forced:
        sources = data.corpus.sources or [""] * len(data.corpus)
        baseline = [
            Draft(text, sources[row], terminology).text
            for row, text in zip(outputs.segments, baseline, strict=True)
        ]

    forced_terms = [
        Term(term.source, term.new, replaces=term.old)
        for term in terminology.forced
        if term.source and term.new
    ]
    glossary = [*task.glossary, *forced_terms]
    comparer = ErrorComparer(data.corpus, data.units, baseline, outputs.segments, glossary)
    return comparer.compare(outputs.tuned)


def record_errors(change: ErrorChange, held_out: ScoredOutputs, rejects: bool) -> NewErrors:
    """Return the change as the public result holds it. `rejects` says that it ruled that out."""
    outputs = held_out.outputs
    baseline_of_row = dict(zip(outputs.segments.tolist(), outputs.baseline, strict=True))
    in_order = sorted(change.new, key=lambda error: error.segment)
    return NewErrors(
        new=_count_by_kind(change.new),
        fixed=_count_by_kind(change.fixed),
        gained=change.gained,
        lost=change.lost,
        is_clear_rise=change.is_clear_rise,
        rejects=rejects,
        violations=[
            NewError(**vars(error), start=baseline_of_row[error.segment - 1]) for error in in_order
        ],
    )


def describe_errors(change: ErrorChange) -> str:
    """Return the verdict's sentence on a change that has new errors."""
    kinds = [f"{count:,} {kind}" for kind, count in _count_by_kind(change.new).items()]
    segments = sorted({error.segment for error in change.new})
    noun = "segment" if len(segments) == 1 else "segments"
    numbers = join_words(shorten_names(list(map(str, segments)), _SEGMENTS_NAMED))
    fixed = f"{len(change.fixed):,}" if change.fixed else "none"
    return (
        f"The QA checks find {pluralise(len(change.new), 'new error')} ({', '.join(kinds)}) in"
        f" held-out {noun} {numbers}, and {fixed} fixed."
    )


def _count_by_kind(errors: Sequence[Violation]) -> dict[str, int]:
    """Return the number of errors of each kind, the commonest first."""
    return dict(Counter(error.kind for error in errors).most_common())
