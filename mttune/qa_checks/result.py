"""The result of `mttune.qa`, and its verdict in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

from mttune.corpus.testset import InputFile
from mttune.qa_checks.allowances import count_errors
from mttune.qa_checks.located import LocatedViolation
from mttune.support.messages import join_words, pluralise, shorten_names
from mttune.support.tables import data_frame, short_repr

if TYPE_CHECKING:
    import pandas as pd

_MAX_NAMES = 5  # of outputs, in the verdict


@dataclass(frozen=True)
class Counts:
    """The numbers of violations that are not accepted."""

    errors: int
    warnings: int

    @classmethod
    def of(cls, violations: Sequence[LocatedViolation]) -> "Counts":
        """Count these violations."""
        errors = sum(violation.is_error for violation in violations)
        return cls(errors, warnings=len(violations) - errors)


@dataclass(frozen=True)
class CheckedOutput:
    """The outcome for one output."""

    system: str  # its name
    file: str | None  # None for standard input, and for text in memory
    lang: str | None  # the target language, if it is known
    segments: int  # how many were checked
    unchecked: int  # its rows that have neither a source nor a reference, such as extra keys
    errors: int
    warnings: int
    failed_kinds: list[str]  # those with more errors than are allowed


@dataclass(frozen=True)
class QaResult:
    """What `qa` returns. Accepted violations are only in `accepted`, and are in no count."""

    passed: bool
    verdict: str
    errors: int
    warnings: int
    counts: dict[str, Counts]  # for each kind that was checked
    allow: dict[str, int]  # the errors that each output may have, by kind
    outputs: list[CheckedOutput]
    violations: list[LocatedViolation]  # by output, and then by segment
    accepted: list[LocatedViolation]
    newly_accepted: int = 0  # the entries that were added to the file of accepted violations
    inputs: list[InputFile] = field(default_factory=list)  # the tables and CAT files that were read

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with a row for each violation."""
        columns = [column.name for column in fields(LocatedViolation)]
        frame = data_frame([vars(violation) for violation in self.violations])
        return frame.reindex(columns=columns)  # so that an empty frame has them too


def verdict_in_words(
    outputs: Sequence[CheckedOutput],
    violations: Sequence[LocatedViolation],
    accepted_count: int,
) -> str:
    """Return sentences such as "Failed: 3 errors in 2 of 90 segments (2 markup, 1 number)."."""
    failed = [output.system for output in outputs if output.failed_kinds]
    segments = pluralise(sum(output.segments for output in outputs), "segment")
    counts = Counts.of(violations)

    if counts.errors:
        broken = {(found.system, found.segment) for found in violations if found.is_error}
        finding = (
            f"{pluralise(counts.errors, 'error')} in {len(broken):,} of {segments}"
            f" ({_describe_counts(count_errors(violations))})"
        )
        if not failed:
            finding += ", within what is allowed"
    else:
        finding = f"no errors in {segments}"
    sentences = [f"{'Failed' if failed else 'Passed'}: {finding}."]

    failed_kinds = dict.fromkeys(kind for output in outputs for kind in output.failed_kinds)
    if failed and len(failed_kinds) < len(count_errors(violations)):
        sentences.append(f"More than allowed: {join_words(list(failed_kinds))}.")
    if failed and len(outputs) > 1:
        names = join_words(shorten_names(failed, _MAX_NAMES))
        sentences.append(f"Of {len(outputs)} outputs, {names} failed.")
    others = []
    if counts.warnings:
        others.append(pluralise(counts.warnings, "warning"))
    if accepted_count:
        others.append(pluralise(accepted_count, "accepted violation"))
    if others:
        sentences.append(f"Also found: {join_words(others)}.")
    unchecked = sum(output.unchecked for output in outputs)
    if unchecked:
        rows = pluralise(unchecked, "extra segment")
        sentences.append(f"Not checked: {rows}, with no source or reference.")
    return " ".join(sentences)


def _describe_counts(counts_by_kind: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts_by_kind.items())
