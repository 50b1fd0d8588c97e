"""A comparison of systems as the subject of a report. It says which system won.

The winner is decided by the first metric. A cluster is a group of systems that the tests cannot
split, and each of them is significantly better than every system of a later cluster. The JSON of
release 0.3 has no clusters, and tests each system only against the baseline.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

from mttune.errors import InputError
from mttune.metrics.fit_record import fit_record_of
from mttune.report.compare_page import compare_page
from mttune.report.subjects.base import Answer, PageContent, ReportOptions, Subject, UsedMetric
from mttune.report.subjects.stored_input import StoredInput, validated
from mttune.support.messages import join_words, shorten_names
from mttune.support.tables import to_json_data
from mttune.tracking.comparison import CompareResult

_MAX_NAMES = 4  # in a headline; further systems are counted
_SCORES_SHOWN = 3  # of the best systems


@dataclass(frozen=True)
class StoredChange:
    """One item of the JSON's `comparisons`: a system against the baseline, on one metric."""

    system: str
    metric: str  # the metric's label
    higher_is_better: bool
    baseline_score: float
    score: float
    delta: float
    interval: tuple[float, float]
    p_adjusted: float
    outcome: Literal["better", "worse", "unclear"]
    title: str = ""  # what readers see in place of `metric`, if it is not empty


@dataclass(frozen=True)
class StoredPlace:
    """One system's place by the first metric, as in the JSON's `ranking`."""

    system: str
    score: float
    cluster: int | None  # from 1; None if the systems were not tested against each other


@dataclass(frozen=True)
class StoredComparison:
    """The keys of `compare --json` that a report shows."""

    baseline: str
    verdict: str
    alpha: float
    comparisons: list[StoredChange]
    signatures: dict[str, str]  # by metric label
    caveats: list[str] = field(default_factory=list)
    ranking: list[StoredPlace] = field(default_factory=list)

    @property
    def first_changes(self) -> list[StoredChange]:
        """Each system's comparison with the baseline on the first metric."""
        label = self.comparisons[0].metric
        return [change for change in self.comparisons if change.metric == label]

    @property
    def first_title(self) -> str:
        """The first metric's name for readers."""
        return self.comparisons[0].title or self.comparisons[0].metric

    @property
    def places(self) -> list[StoredPlace]:
        """Every system, best first: the ranking or, if none is stored, the order of the scores."""
        if self.ranking:
            return self.ranking
        changes = self.first_changes
        places = [StoredPlace(self.baseline, changes[0].baseline_score, cluster=None)]
        places += [StoredPlace(change.system, change.score, cluster=None) for change in changes]
        return sorted(places, key=lambda place: place.score, reverse=changes[0].higher_is_better)

    def top_systems(self) -> list[str] | None:
        """Return the winner, or the systems that tie for first; None if the tests do not tell."""
        if self.ranking:
            best_cluster = self.ranking[0].cluster
            return [place.system for place in self.ranking if place.cluster == best_cluster]

        names = [place.system for place in self.places]
        outcomes = [change.outcome for change in self.first_changes]
        if set(outcomes) == {"worse"} or outcomes == ["better"]:
            return names[:1]
        if outcomes == ["unclear"]:
            return names
        return None


@dataclass(frozen=True)
class ComparisonSubject(Subject):
    """A comparison, which has the systems' text only if it is the library's own result."""

    noun = "comparison"
    question = "Which system won?"
    stored_as = "the output of `compare --json`"

    stored: StoredComparison
    source: CompareResult | Path

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        if not isinstance(result, CompareResult):
            return None
        return cls(validated(StoredComparison, to_json_data(result), "the comparison"), result)

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        if "comparisons" not in stored.json_object:
            return None
        comparison = validated(StoredComparison, stored.json_object, stored.path)
        if not comparison.comparisons or len(comparison.places) < 2:
            raise InputError(f"{stored.path}: it compares fewer than two systems")
        return cls(comparison, stored.path)

    @property
    def name(self) -> str:
        if isinstance(self.source, Path):
            return str(self.source)
        return f"against {self.stored.baseline}"

    @property
    def default_page_path(self) -> Path:
        if isinstance(self.source, Path):
            return self.source.with_suffix(".html")
        return Path("compare.html")

    @property
    def input_files(self) -> list[Path]:
        if isinstance(self.source, Path):
            return [self.source]
        return [Path(input_file.file) for input_file in self.source.inputs]

    def page(self) -> PageContent:
        if isinstance(self.source, CompareResult):
            return PageContent("compare.html", self.source, compare_page(self.source))
        return PageContent("stored_compare.html", self.stored, {"tone": self.answer().tone})

    def metrics(self) -> list[UsedMetric]:
        """Return the first metric alone, since it decides the winner."""
        label = self.stored.comparisons[0].metric
        title = self.stored.first_title
        signature = self.stored.signatures.get(label)
        if isinstance(self.source, Path):
            return [UsedMetric(title, signature)]
        measured = self.source._measured
        record = fit_record_of(measured.metrics[label])
        return [UsedMetric(title, signature, record, measured.corpus.lang)]

    def answer(self) -> Answer:
        """Return the winner. A system is called that only if it clearly beats every other."""
        stored = self.stored
        places = stored.places
        leader = places[0].system
        top = stored.top_systems()
        reasons = [self._describe_scores()]
        caveats = [*stored.caveats, *self._other_metric_caveats(top)]

        if top is None:
            reasons.append(
                f"Each system was tested only against {stored.baseline}."
                " Run mttune compare again to test them against each other."
            )
            headline = f"No proven winner: {leader} has the best score of {len(places)} systems."
            return Answer(headline, "unclear", reasons, caveats)
        if len(top) > 1:
            reasons.append(f"The best {len(top)} are too close for the tests to name a winner.")
            tied = join_words(shorten_names(top, _MAX_NAMES))
            return Answer(f"No clear winner: {tied} tie.", "unclear", reasons, caveats)

        others = places[1].system if len(places) == 2 else f"the other {len(places) - 1} systems"
        headline = f"{leader} won: it is clearly better than {others}."
        return Answer(headline, "unclear" if caveats else "better", reasons, caveats)

    def _describe_scores(self) -> str:
        """Return a sentence with the best systems' scores."""
        stored = self.stored
        direction = "higher" if stored.comparisons[0].higher_is_better else "lower"
        scores = [f"{place.system} {place.score:.4g}" for place in stored.places[:_SCORES_SHOWN]]
        unlisted = len(stored.places) - len(scores)
        if unlisted:
            scores.append(f"and {unlisted} more")
        return f"By {stored.first_title}, where {direction} is better: {', '.join(scores)}."

    def _other_metric_caveats(self, top: list[str] | None) -> list[str]:
        """Return a caveat for each later metric on which a pair's winner clearly loses.

        With more systems, the comparison's own caveats say where the metrics disagree.
        """
        stored = self.stored
        if len(stored.places) > 2 or top is None or len(top) > 1:
            return []
        first, *later_changes = stored.comparisons
        loser = stored.places[1].system
        return [
            f"On {change.title or change.metric}, however, {loser} is clearly better."
            for change in later_changes
            if change.outcome not in (first.outcome, "unclear")
        ]
