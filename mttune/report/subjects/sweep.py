"""A sweep as the subject of a report. It says which objective is best to tune for.

An objective is a metric that the sweep tuned for, with several seeds. A comparison's `outcome` is
"better", "worse" or "unclear".
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.report.subjects.base import Answer, PageContent, ReportOptions, Subject, UsedMetric
from mttune.report.subjects.stored_input import StoredInput
from mttune.report.sweep_page import sweep_page
from mttune.support.messages import join_words, pluralise
from mttune.sweeping.result import SWEEP_FILE, SweepResult, holds_sweep, load_sweep


@dataclass(frozen=True)
class SweepSubject(Subject):
    """A finished sweep."""

    noun = "sweep"
    question = "Which metric is best to tune for?"
    stored_as = "a folder from `sweep`"

    result: SweepResult

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        return cls(result) if isinstance(result, SweepResult) else None

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        return cls(load_sweep(stored.path)) if holds_sweep(stored.path) else None

    @property
    def name(self) -> str:
        return str(self.result.folder)

    @property
    def default_page_path(self) -> Path:
        return self.result.folder / "report.html"

    @property
    def input_files(self) -> list[Path]:
        return [self.result.folder / SWEEP_FILE]

    def page(self) -> PageContent:
        return PageContent("sweep.html", self.result, sweep_page(self.result))

    def metrics(self) -> list[UsedMetric]:
        result = self.result
        return [
            UsedMetric(result.titles[label], result.signatures[label])
            for label in result.objectives
        ]

    def answer(self) -> Answer:
        """Return the best objective, or that none is."""
        result = self.result
        names = join_words([result.titles[label] for label in result.objectives])
        runs = pluralise(len(result.seeds), "run")
        segments = pluralise(result.segments, "held-out segment")
        reasons = [f"Each metric was tuned for in {runs}, and all were scored on {segments}."]
        if result.best:
            headline = f"Of {names}, tuning for {result.titles[result.best]} is best."
            if result.caveats:
                return Answer(headline, "unclear", reasons, result.caveats)
            return Answer(headline, "better", reasons, result.caveats)

        headline = f"Of {names}, none is clearly the best."
        if len(result.objectives) == 1:
            headline = f"Only {names} was tuned for."
        if any(comparison.outcome != "unclear" for comparison in result.comparisons):
            reasons.append("Some differ clearly on some metrics, as the details show.")
        return Answer(headline, "unclear", reasons, result.caveats)
