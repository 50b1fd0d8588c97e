"""The records that a `History` returns: one version of a system, and the log of all of them.

A version is a system's output on a suite, which is a fixed test set with its metrics. A metric's
"label" is its key in results, and its "title" is the name that readers see. The "gate" is the test
of a version for a regression from a baseline.
"""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from mttune.corpus.testset import InputFile
from mttune.metrics.base import heading_of
from mttune.support.tables import data_frame, short_repr
from mttune.systems.usage import Usage
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.tracking.measured import MeasuredOutputs

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Version:
    """One version of a system, with its scores on a suite."""

    name: str
    date: str  # when it was added, in ISO 8601 and UTC
    commit: str | None  # of the user's code
    notes: str
    params: dict[str, Any]  # the parameter values that made its output
    scores: dict[str, float]  # by metric label
    accepted: bool = False  # the user allows it to be a baseline, even if it fails the gate
    # The last two fields are not stored, so only the result of `History.add` has them.
    # How each file that is not plain text was read.
    inputs: list[InputFile] = field(default_factory=list)
    # The title of each label in `scores`.
    _titles: dict[str, str] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class AddedVersion(Version):
    """What `History.add` returns."""

    usage: Usage | None = None  # the requests and tokens that making the output took; not stored

    def __eq__(self, other: object) -> bool:
        """Compare only the fields of a `Version`, so that this equals its entry in the log."""
        if not isinstance(other, Version):
            return NotImplemented
        names = [version_field.name for version_field in fields(Version) if version_field.compare]
        return all(getattr(self, name) == getattr(other, name) for name in names)


@dataclass(frozen=True)
class Log:
    """What `History.log` returns: a suite's versions with their scores.

    The private fields hold what the regression gate and the reports need beyond that.
    """

    suite: str
    pinned: str | None  # the version that the user made the gate's default baseline
    versions: list[Version]  # the oldest first
    signatures: dict[str, str]  # by metric label
    # Every version's output, and its statistics by the suite's metrics.
    _measured: MeasuredOutputs = field(repr=False, compare=False)
    # The same versions, as the gate takes them.
    _versions: SuiteVersions = field(repr=False, compare=False)
    # The title of each label in `signatures`.
    _titles: dict[str, str] = field(default_factory=dict, repr=False, compare=False)

    def __repr__(self) -> str:
        names = ", ".join(version.name for version in self.versions)
        return short_repr(self, f"suite {self.suite}: {names}")

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with one row for each version."""
        return data_frame(log_rows(self))


def log_rows(log: Log) -> list[dict[str, Any]]:
    """Return one table row for each version, with a column for each metric."""
    rows = []
    for version in log.versions:
        row: dict[str, Any] = {"version": version.name}
        for label, score in version.scores.items():
            title = log._titles.get(label, label)
            row[heading_of(label, title)] = score
        row.update(date=version.date, commit=version.commit, notes=version.notes)
        rows.append(row)
    return rows
