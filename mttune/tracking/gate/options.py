"""The options of one call of the gate, which apply to every suite that it checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeAlias

from mttune.errors import InputError, unknown_name_error
from mttune.params import Param
from mttune.qa_checks.accepted import AcceptedViolations
from mttune.qa_checks.allowances import check_allowances
from mttune.qa_checks.base import QaCheck
from mttune.qa_checks.registry import find_checks
from mttune.support.files import PathLike
from mttune.tracking.comparison import ALPHA, SEED
from mttune.tracking.gate.suite_versions import SuiteVersions

# The user's own QA checks: classes, `module:Class`, or the names of plug-ins.
AddedChecks: TypeAlias = str | type[QaCheck] | Sequence[str | type[QaCheck]]

_TOLERANCE = Param(0.0, "a loss that is accepted, in the metric's units", float, low=0)


@dataclass(frozen=True)
class QaOptions:
    """Which QA checks the gate runs, and which of their errors it lets through."""

    checks: Sequence[type[QaCheck]] = field(default_factory=find_checks)
    allow: Mapping[str, int] = field(default_factory=dict)  # how many new errors, by kind
    # The file of accepted violations, if there is one.
    reviewed: AcceptedViolations | None = None
    # With --accept-errors, the same file, opened so that it gains the errors that it is shown.
    reviewed_to_extend: AcceptedViolations | None = None

    @classmethod
    def from_arguments(
        cls,
        qa: bool,
        checks: AddedChecks,
        skip: str | Sequence[str],
        allow: Mapping[str, int] | None,
        accepted: PathLike | None,
        accept_errors: bool,
        reason: str | None,
    ) -> Self:
        """Validate the arguments of `History.check` that concern QA, and read the file."""
        if not qa:
            if checks or skip or allow or accepted or accept_errors or reason:
                raise InputError("--no-qa cannot be combined with the options of the QA checks")
            return cls(checks=[])

        added = [checks] if isinstance(checks, str | type) else checks
        skipped = [skip] if isinstance(skip, str) else skip
        check_classes = find_checks(added, skipped)
        allow = allow or {}
        check_allowances(allow, [check.name for check in check_classes])

        file = AcceptedViolations(accepted, accept_errors, reason)
        if not accept_errors:
            return cls(check_classes, allow, reviewed=None if accepted is None else file)
        # Earlier versions are judged too, and their errors must not be added to the file.
        reviewed = AcceptedViolations(accepted) if accepted and Path(accepted).exists() else None
        return cls(check_classes, allow, reviewed, reviewed_to_extend=file)

    @property
    def kinds(self) -> list[str]:
        """The names of the checks."""
        return [check.name for check in self.checks]


@dataclass(frozen=True)
class GateOptions:
    """The arguments of `History.check` that say how to test. Creating it validates them."""

    against: str | None = None
    tolerance: float | Mapping[str, float] = 0.0
    alpha: float = ALPHA.default
    fail_on_flip_flops: bool = False
    seed: int = SEED.default
    qa: QaOptions = field(default_factory=QaOptions)

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", ALPHA.check("alpha", self.alpha))
        object.__setattr__(self, "seed", SEED.check("seed", self.seed))

    def check_tolerance_names(self, suites: Sequence[SuiteVersions]) -> None:
        """Raise InputError if the tolerance names a metric that none of these suites has."""
        if not isinstance(self.tolerance, Mapping):
            return
        labels = [label for versions in suites for label in versions.titles]
        titles = [title for versions in suites for title in versions.titles.values()]
        for name in self.tolerance:
            if name not in labels and name not in titles:
                raise unknown_name_error("metric in the tolerance", name, dict.fromkeys(labels))

    def tolerances_for(self, versions: SuiteVersions) -> dict[str, float]:
        """Return the tolerances that the user gave for a suite's metrics, by label.

        A single number applies to each of the suite's own metrics, but not to the second metric. A
        mapping may name a metric by its label or by its title.
        """
        if not isinstance(self.tolerance, Mapping):
            loss = _TOLERANCE.check("the tolerance", self.tolerance)
            return dict.fromkeys(versions.own_labels, loss)

        label_of_title = {title: label for label, title in versions.titles.items()}
        tolerances = {}
        for name, loss in self.tolerance.items():
            tolerances[label_of_title.get(name, name)] = _TOLERANCE.check("the tolerance", loss)
        return tolerances
