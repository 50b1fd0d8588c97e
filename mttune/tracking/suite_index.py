"""What a history says about one suite, apart from the bulky outputs and statistics.

A suite is a test set with its metrics, and a version is a system's output on it. The "gate" is the
test for regressions, and an "accepted" version may be its baseline whatever it finds.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from mttune.errors import InputError
from mttune.support.arrays import Bools, Ints
from mttune.support.messages import notice
from mttune.tracking.store import DEFAULT_FILE, HistoryStore
from mttune.tracking.suite import Suite


@dataclass(frozen=True)
class SuiteIndex:
    """A suite, with the names and the state of its versions."""

    path: Path  # of the history
    suite: Suite
    # The hash of each version's output, by the version's name, the oldest first.
    digests: Mapping[str, str] = field(default_factory=dict)
    # By version name. Those that release 0.1.0 stored are missing.
    accepted: Mapping[str, bool] = field(default_factory=dict)
    added_with_qa: frozenset[str] = frozenset()  # stored by a release whose gate has QA checks
    gate_cache: Mapping[str, Any] = field(default_factory=dict)
    has_other_suites: bool = False
    # By version name, the rows whose message was added or reworded after that version was stored.
    lacking_rows: Mapping[str, Sequence[int]] = field(default_factory=dict)

    @classmethod
    def read(cls, store: HistoryStore, path: Path, suite_name: str) -> Self:
        """Read the index of a suite, which is empty if the history has no suite of this name."""
        return cls(
            path=path,
            suite=Suite.read(store, suite_name),
            digests=store.digest_by_version(suite_name),
            accepted=store.accepted_by_version(suite_name),
            added_with_qa=store.versions_added_with_qa(suite_name),
            gate_cache=store.read_gate_cache(suite_name),
            has_other_suites=any(name != suite_name for name in store.suite_names()),
            lacking_rows=store.lacking_rows_by_version(suite_name),
        )

    def with_version(self, name: str, digest: str, suite: Suite) -> Self:
        """Return the index as it will be once this version is stored, with its changed suite."""
        # A rerun that stores the same output again does not undo its acceptance.
        stays_accepted = self.digests.get(name) == digest and self.accepted.get(name, False)
        return replace(
            self,
            suite=suite,
            digests={**self.digests, name: digest},
            accepted={**self.accepted, name: stays_accepted},
            added_with_qa=self.added_with_qa | {name},
            lacking_rows={**self.lacking_rows, name: []},
        )

    def lacking_segments(self, name: str) -> list[int]:
        """Return a version's `lacking_rows`, without those of unscored messages."""
        segment_count = len(self.suite.corpus)
        return [row for row in self.lacking_rows.get(name, ()) if row < segment_count]

    def is_lacking(self, names: Iterable[str]) -> Bools:
        """Return for each scored row whether any of these versions lacks a translation of it."""
        is_lacking = np.zeros(len(self.suite.corpus), dtype=bool)
        for name in names:
            is_lacking[self.lacking_segments(name)] = True
        return is_lacking

    def shared_rows(self, names: Iterable[str]) -> Ints:
        """Return the rows that all these versions have translated. There is always one at least."""
        return np.flatnonzero(~self.is_lacking(names))

    @cached_property
    def scored_rows(self) -> Ints:
        """The rows that every version has. Listed scores cover these, so that they compare."""
        return self.shared_rows(self.digests)

    def notify_of_scored_rows(self) -> None:
        """Give a notice if the listed scores leave out some segments."""
        if len(self.scored_rows) < len(self.suite.corpus):
            notice(
                f"scores cover the {len(self.scored_rows):,} of {len(self.suite.corpus):,} segments"
                f" that every version of suite {self.suite.name!r} has translated"
            )

    def describe_shared_rows(self, names: Iterable[str]) -> list[str]:
        """Return a sentence that says how many segments are scored, unless they all are."""
        shared_count = len(self.shared_rows(names))
        segment_count = len(self.suite.corpus)
        if shared_count == segment_count:
            return []
        return [
            f"Scores cover the {shared_count:,} of {segment_count:,} segments that the versions"
            " have in common; the others were added or reworded in between."
        ]

    @cached_property
    def superseded_before_qa(self) -> frozenset[str]:
        """The versions that a release without QA checks stored, apart from the last of them.

        The user has built on those, so QA errors do not keep them from being baselines. Otherwise
        one old error would fail every version since, and set the baseline back by years.
        """
        without_qa = [name for name in self.digests if name not in self.added_with_qa]
        return frozenset(without_qa[:-1])

    @property
    def cli_options(self) -> list[str]:
        """The `--db` and `--suite` arguments that a command needs to reach this suite."""
        options = []
        if self.path != Path(DEFAULT_FILE):
            options += ["--db", str(self.path)]
        if self.has_other_suites:
            options += ["--suite", self.suite.name]
        return options

    def naming_suite(self, error: InputError) -> InputError:
        """Return the error with this suite's name in front, if the history has other suites."""
        if not self.has_other_suites:
            return error
        return InputError(f"suite {self.suite.name!r}: {error}")
