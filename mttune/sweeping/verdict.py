"""Putting a sweep's table into words.

A *win* is one objective's being significantly better than another on one metric. A win on the
winner's own metric is expected, so it does not make an objective the best.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mttune.support.messages import join_words, pluralise
from mttune.sweeping.result import (
    KEPT_BASELINE,
    REJECTED,
    SweepComparison,
    SweepRow,
    SweepRun,
)


class _Win(NamedTuple):
    winner: str
    loser: str
    metric: str


@dataclass(frozen=True)
class SweepVerdict:
    """What a sweep's rows and comparisons show."""

    objectives: Sequence[str]
    titles: Mapping[str, str]  # what readers see for each label
    rows: Sequence[SweepRow]
    comparisons: Sequence[SweepComparison]
    can_rank: bool  # there are enough seeds to tell objectives apart

    @cached_property
    def best(self) -> str | None:
        """The objective that beats every other on a metric but its own, and that none beats."""
        losers = {win.loser for win in self._wins}
        for objective in self.objectives:
            beaten = {win.loser for win in self._unexpected_wins if win.winner == objective}
            if beaten and len(beaten) == len(self.objectives) - 1 and objective not in losers:
                return objective
        return None

    def sentences(self) -> list[str]:
        """Return the headline, the wins, and how each objective compares with the baseline."""
        if len(self.objectives) == 1:
            return self._against_baseline()
        sentences = [self._headline(), *self._describe_unexpected_wins()]
        own_winners = [win.winner for win in self._wins if win.metric == win.winner]
        if own_winners:
            winners = [objective for objective in self.objectives if objective in own_winners]
            verb = "beats" if len(winners) == 1 else "each beat"
            sentences.append(
                f"As expected, {self._names(winners)} {verb} another objective on its own metric."
            )
        return sentences + self._against_baseline()

    @cached_property
    def _wins(self) -> list[_Win]:
        wins = []
        for comparison in self.comparisons:
            if comparison.outcome == "better":
                wins.append(_Win(comparison.objective, comparison.other, comparison.metric))
            elif comparison.outcome == "worse":
                wins.append(_Win(comparison.other, comparison.objective, comparison.metric))
        return wins

    @property
    def _unexpected_wins(self) -> list[_Win]:
        return [win for win in self._wins if win.metric != win.winner]

    def _headline(self) -> str:
        if not self.can_rank:
            return "There are too few seeds to call one objective better than another."
        if self.best:
            return f"The best objective is {self.titles[self.best]}."
        if self._wins:
            return "No objective is clearly the best."
        return "No objective is clearly better than another."

    def _describe_unexpected_wins(self) -> list[str]:
        """Return a sentence for each objective that wins on a metric that is not its own."""
        sentences = []
        for objective in self.objectives:
            metrics_by_loser = defaultdict(list)
            for win in self._unexpected_wins:
                if win.winner == objective:
                    metrics_by_loser[win.loser].append(win.metric)
            clauses = [
                f"for {self.titles[loser]} on {self._names(metrics)}"
                for loser, metrics in metrics_by_loser.items()
            ]
            if clauses:
                wins = ", and ".join(clauses)
                sentences.append(f"Tuning for {self.titles[objective]} beats tuning {wins}.")
        return sentences

    def _against_baseline(self) -> list[str]:
        """Return sentences that name the metrics that each objective clearly improves or harms.

        Objectives that improve and harm the same metrics share one sentence.
        """
        objectives_by_changes = defaultdict(list)
        for objective in self.objectives:
            rows = [row for row in self.rows if row.objective == objective]
            clauses = []
            for outcome, verb in [("better", "improves"), ("worse", "harms")]:
                metrics = [row.metric for row in rows if row.outcome == outcome]
                if metrics:
                    clauses.append(f"{verb} {self._names(metrics)}")
            if clauses:
                objectives_by_changes[", but ".join(clauses)].append(objective)

        sentences = [
            f"Against the baseline, tuning for {self._names(objectives, 'or')} {changes}."
            for changes, objectives in objectives_by_changes.items()
        ]
        return sentences or ["No score clearly differs from the baseline's."]

    def _names(self, labels: Sequence[str], conjunction: str = "and") -> str:
        return join_words([self.titles[label] for label in labels], conjunction)


def describe_runs(runs: Sequence[SweepRun]) -> list[str]:
    """Return a sentence on the runs that were rejected, and one on those that kept the baseline."""
    states = [run.state for run in runs]
    all_runs = pluralise(len(runs), "run")
    sentences = []
    if REJECTED in states:
        sentences.append(
            f"The held-out text rejected {states.count(REJECTED)} of {all_runs}; the scores are"
            " those of what each search found."
        )
    if KEPT_BASELINE in states:
        sentences.append(
            f"In {states.count(KEPT_BASELINE)} of {all_runs}, the search kept the baseline."
        )
    return sentences
