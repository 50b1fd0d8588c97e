"""The records that the gate returns, for one suite and for several."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from mttune.qa_checks.violation import Violation
from mttune.support.messages import join_words, shorten_names
from mttune.support.tables import data_frame, short_repr
from mttune.tracking.gate.flip_flops import FlipFlop
from mttune.tracking.gate.loss_tests import Check

if TYPE_CHECKING:
    import pandas as pd

_NAMES_IN_A_VERDICT = 10


@dataclass(frozen=True)
class NewError(Violation):
    """A QA error that the baseline does not have in the same segment."""

    suite: str = ""
    baseline: str = ""  # the name of the version that does not have it
    before: str = ""  # that version's translation, or "" if the message is newer than it
    reference: str | None = None  # the segment's first


@dataclass(frozen=True)
class GateResult:
    """What `History.check` returns: whether a version passed, and every test that was made."""

    suite: str
    version: str
    against: str  # "last-passed", "previous", "best", "pinned" or a version's name
    passed: bool
    verdict: str
    alpha: float
    checks: list[Check]
    flip_flops: list[FlipFlop]
    fail_on_flip_flops: bool
    # Reasons to doubt the verdict. The verdict's text ends with these sentences.
    caveats: list[str] = field(default_factory=list)
    # False if there was no baseline, or too little text for any loss to be significant. In a suite
    # without a metric, False if there was no baseline or no QA check.
    tested: bool = True
    # The new errors that were not reviewed, by segment. They include those that `allow` lets pass.
    violations: list[NewError] = field(default_factory=list)
    failed_kinds: list[str] = field(default_factory=list)  # with more new errors than are allowed
    accepted_violations: int = 0  # how many new errors the file of reviewed violations exempts
    # The kinds of QA check that were run, and the label of the second metric. Reports name them.
    _kinds: tuple[str, ...] = field(default=(), repr=False)
    _second_metric: str | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each test."""
        return data_frame([vars(check) for check in self.checks])


@dataclass(frozen=True)
class SuitesResult:
    """What `History.check_suites` returns: whether every suite passed, and each one's result."""

    passed: bool
    verdict: str
    suites: list[GateResult]
    violations: list[NewError]  # of all the suites

    @classmethod
    def of_suites(cls, results: list[GateResult], unchecked: list[str]) -> Self:
        """Join these results. `unchecked` names the suites that lack the version."""
        failed = [result.suite for result in results if not result.passed]
        if len(results) == 1:
            verdict = f"Suite {results[0].suite} {'does not pass' if failed else 'passes'}."
        elif failed:
            verb = "does" if len(failed) == 1 else "do"
            verdict = f"{len(failed)} of {len(results)} suites {verb} not pass: {_listed(failed)}."
        else:
            verdict = (
                "Both suites pass." if len(results) == 2 else f"All {len(results)} suites pass."
            )

        versions = list(dict.fromkeys(result.version for result in results))
        if len(versions) > 1:
            verdict += f" The suites end in different versions: {_listed(versions)}."
        if unchecked:
            verdict += f" There is no version {versions[0]} to check in {_listed(unchecked)}."

        violations = [error for result in results for error in result.violations]
        return cls(not failed, verdict, results, violations)

    def __repr__(self) -> str:
        return short_repr(self, self.verdict)

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each test of each suite."""
        rows = []
        for result in self.suites:
            rows += [{"suite": result.suite, **vars(check)} for check in result.checks]
        return data_frame(rows)


def _listed(names: list[str]) -> str:
    return join_words(shorten_names(names, _NAMES_IN_A_VERDICT))
