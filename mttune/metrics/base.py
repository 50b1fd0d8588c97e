"""The base class of metrics, and helpers that run a metric over many translations.

A metric works in three stages. They are kept apart so that each caller repeats only what it must.

1. `evidence` analyses the text: it tokenises, aligns and counts. This is the slow stage.
2. `statistics` applies the metric's weights to the evidence. It gives sufficient statistics: a row
   of numbers for each translation, which add up across segments. Fitting repeats this stage.
3. `score` turns summed statistics into a number. N-best tuning and significance tests repeat only
   this stage.

A "row" is one translation (hypothesis) of one segment. In an n-best list, a segment has many rows.
A metric's "label" is its key in results: its name, or its whole spec where two names clash.

In shapes, `k` is the number of columns of the metric's statistics. `totals` are statistics summed
over segments. Any leading axes hold separate sums, such as one for each system or bootstrap sample.
A "fitted metric" is one whose parameters `mttune fit` chose, and saved in a file.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from mttune.corpus.languages import are_different_languages
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.support.arrays import Floats, Ints
from mttune.support.messages import notice, pluralise
from mttune.support.parameterised import Parameterised
from mttune.support.plugins import source_files


@dataclass(frozen=True)
class Metric(Parameterised, ABC):
    """A measure of translation quality.

    A subclass is a frozen dataclass of `param` fields. It must define `name` and the three stages:
    `evidence`, `statistics` and `score`.
    """

    name: ClassVar[str]
    # Raise this when a fix changes the metric's scores, so that stored signatures stop matching.
    revision: ClassVar[int] = 1
    # What the score is an amount of, as "editing" is in "31% less editing". None means that a
    # percentage of the score has no meaning. With "", a change is just "2% higher" or "lower".
    quantity: ClassVar[str | None] = ""

    # Whether sacreBLEU has this metric too, so that users will expect the same figure.
    _in_sacrebleu: ClassVar[bool] = False
    # The name of the file that it was loaded from, if it is a fitted metric.
    _file_name: str = field(default="", kw_only=True, repr=False, compare=False)
    # That file's `fitted_on` table, which `fit_record.py` reads.
    _fitted_on: Mapping[str, Any] | None = field(
        default=None, kw_only=True, repr=False, compare=False
    )

    @property
    def _name_suffix(self) -> str:
        """What is usually added to the name for these settings, such as the "++" of "chrf++"."""
        return ""

    @property
    def score_unit(self) -> str:
        """The unit of the score in sentences for the user, as in "0.3 points"."""
        return "points"

    @property
    def higher_is_better(self) -> bool:
        """True, unless the score is a cost."""
        return True

    @property
    def sign(self) -> float:
        """1 or -1: the factor that turns the score into one for which higher is better."""
        return 1.0 if self.higher_is_better else -1.0

    @property
    def needs(self) -> frozenset[str]:
        """What it cannot score without: any of "references", "sources" and "model"."""
        return frozenset({"references"})

    @property
    def reads_references(self) -> bool:
        """Whether it uses references when the corpus has them.

        This differs from `needs` for a user's function, which is given them but can run without.
        """
        return "references" in self.needs

    @property
    def is_slow(self) -> bool:
        """Whether a million rows would take hours. `adapt` then tries fewer settings."""
        return False

    @abstractmethod
    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Any:
        """Stage 1: analyse the text, and return whatever `statistics` needs.

        Row `i` is `hypotheses[i]`, a translation of the corpus's segment `segments[i]`. The result
        may depend only on parameters with `structural=True`, unless `evidence_for_fitting` is
        overridden. No row may depend on another.
        """

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> Any:
        """Return evidence that serves every value of the parameters that are not structural.

        Override this if `evidence` saves time by leaving out what the present values do not need.
        """
        return self.evidence(corpus, hypotheses, segments)

    @abstractmethod
    def statistics(self, evidence: Any) -> Floats:
        """Stage 2: return an array of shape (rows, k) whose rows add up across segments."""

    @abstractmethod
    def score(self, totals: Floats) -> Floats:
        """Stage 3: turn summed statistics of shape (..., k) into finite scores of shape (...).

        The totals need not be whole numbers, even if the statistics are counts.
        """

    def signed_score(self, totals: Floats) -> Floats:
        """Return the signed score: `score`, negated if need be so that higher is better."""
        return self.sign * self.score(totals)

    def segment_scores(self, statistics: Floats) -> Floats:
        """Return each row's own score, from statistics of shape (rows, k)."""
        return self.score(statistics)

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with every automatic setting decided for this corpus.

        This is also where a metric gives the user notices, such as of a missing resource.
        """
        return self

    def hours(self, score: float) -> float | None:
        """Return a score as hours of work on 10,000 words, or None if the metric cannot tell."""
        return None

    def details(self, totals: Floats) -> dict[str, float]:
        """Return named figures behind one score, from summed statistics of shape (k,)."""
        return {}

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return lines that say why one translation got its score: by default, its `details`."""
        totals = self.measure(corpus, [hypothesis], np.array([segment]))[0]
        return [f"{name}: {value:.4g}" for name, value in self.details(totals).items()]

    def prepare(self, corpus: Corpus) -> Self:
        """Return the metric resolved for a corpus. Call this before any of the stages.

        Raise InputError if the corpus lacks the references or sources that the metric needs.
        """
        if "references" in self.needs and not corpus.has_references:
            raise InputError(f"{self.name} needs references (-r)")
        if "sources" in self.needs and corpus.sources is None:
            raise InputError(f"{self.name} needs the source text (-s)")
        # `normalised` is the number of texts that Unicode normalisation changed on reading.
        if self._in_sacrebleu and corpus.provenance.normalised:
            changed_texts = pluralise(corpus.provenance.normalised, "text")
            notice(
                f"Unicode normalisation changed {changed_texts}, so BLEU, chrF and TER"
                " can differ from sacreBLEU's; --raw-text reads files as sacreBLEU does"
            )
        self._notice_other_language(corpus)
        return self.resolve(corpus)

    def _notice_other_language(self, corpus: Corpus) -> None:
        """Tell the user if this is a fitted metric, and the ratings were of another language."""
        rated = self._fitted_on.get("lang") if self._fitted_on else None
        if isinstance(rated, str) and are_different_languages(rated, corpus.lang):
            notice(
                f"{title_of(self.name, self)} was checked against ratings of {rated}, so it may"
                f" agree less with people on {corpus.lang}"
            )

    def measure(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints | None = None
    ) -> Floats:
        """Return each row's statistics (stages 1 and 2). A repeated row is analysed only once.

        Without `segments`, hypothesis `i` translates segment `i`.
        """
        if segments is None:
            segments = np.arange(len(corpus))
        distinct_texts, distinct_segments, inverse = distinct_rows(hypotheses, segments)
        return self.statistics(self.evidence(corpus, distinct_texts, distinct_segments))[inverse]

    def signature(self, corpus: Corpus) -> str:
        """Return `name|key:value|…`, with every setting and resource that can change the score.

        `prepare` must have been called, so that no setting is still automatic.
        """
        # The parameters that can change a result, as text, with each file as a hash.
        settings = self.signed_settings()
        if "references" in self.needs:
            reference_counts = set(map(len, corpus.references))
            nrefs = str(reference_counts.pop()) if len(reference_counts) == 1 else "var"
            settings = {"nrefs": nrefs, **settings}
        if corpus.raw_text:
            settings["text"] = "raw"
        fields = [f"{key}:{value}" for key, value in settings.items()]
        return "|".join([self.name, *fields, f"rev:{self.revision}"])

    def code_files(self) -> list[Path]:
        """Return the files of the user's own code that the scores depend on.

        When one of them changes, `mttune track` scores its recorded outputs again. The list is
        empty for a built-in metric, unless that runs code of the user's.
        """
        return source_files(type(self))


def title_of(label: str, metric: Metric) -> str:
    """Return the name that readers see for a metric. JSON and stored data keep the label.

    That is a fitted metric's file name, or a variant's usual name such as "chrf++". A label that
    is not simply the metric's name is shown as it is.
    """
    if label != metric.name:
        return label
    if metric._file_name:
        return metric._file_name
    return label + metric._name_suffix


def heading_of(label: str, title: str) -> str:
    """Return a metric's name in an exported table: its label, but "chrf++" and not "chrf".

    `title` is from `title_of`. It is used only if it is the label followed by pluses.
    """
    return title if title.rstrip("+") == label else label


def distinct_rows(hypotheses: Sequence[str], segments: Ints) -> tuple[list[str], Ints, Ints]:
    """Remove repeated (hypothesis, segment) rows, keeping the order of first appearance.

    Return the distinct rows' hypotheses, their segments, and each original row's index among them.
    """
    indices: dict[tuple[str, int], int] = {}
    rows = zip(hypotheses, segments.tolist(), strict=True)
    inverse = [indices.setdefault(row, len(indices)) for row in rows]
    distinct_texts = [text for text, _ in indices]
    distinct_segments = np.array([segment for _, segment in indices], np.int64)
    return distinct_texts, distinct_segments, np.array(inverse, np.int64)


def measure_outputs(metric: Metric, corpus: Corpus, outputs: Sequence[Sequence[str]]) -> Floats:
    """Return the statistics of several systems' outputs, with shape (systems, segments, k).

    All are measured in one call, so that the references are processed once. Each output has a
    translation of every segment, in order.
    """
    hypotheses = [text for output in outputs for text in output]
    segments = np.tile(np.arange(len(corpus)), len(outputs))
    statistics = metric.measure(corpus, hypotheses, segments)
    return statistics.reshape(len(outputs), len(corpus), -1)


class CachedMetric:
    """A metric that is prepared for one corpus, and caches each distinct translation's statistics.

    Threads may share it.
    """

    def __init__(self, label: str, metric: Metric, corpus: Corpus) -> None:
        self.label = label
        self.metric = metric.prepare(corpus)
        self.corpus = corpus
        self.title = title_of(label, metric)
        # The index in `_statistics` of each (translation, segment), in the order they were added.
        self._indices: dict[tuple[str, int], int] = {}
        self._statistics: Floats = np.empty((0, 0))
        self._lock = threading.Lock()

    def statistics(self, texts: Sequence[str], segments: Ints) -> Floats:
        """Return the statistics of translations of these segments, measuring only new ones."""
        with self._lock:
            cached_count = len(self._statistics)
            rows = zip(texts, segments.tolist(), strict=True)
            indices = [self._indices.setdefault(row, len(self._indices)) for row in rows]
            if len(self._indices) > cached_count:
                new_rows = list(islice(self._indices, cached_count, None))
                try:
                    self._measure_and_append(new_rows)
                finally:
                    # If the metric failed, as an external one may, forget the rows just added.
                    while len(self._indices) > len(self._statistics):
                        self._indices.popitem()
            return self._statistics[indices]

    def _measure_and_append(self, rows: list[tuple[str, int]]) -> None:
        """Measure (translation, segment) rows, and add their statistics to the end of the cache."""
        texts = [text for text, _ in rows]
        segments = np.array([segment for _, segment in rows])
        evidence = self.metric.evidence(self.corpus, texts, segments)
        statistics = np.ascontiguousarray(self.metric.statistics(evidence), float)
        if len(self._statistics):
            self._statistics = np.vstack([self._statistics, statistics])
        else:
            self._statistics = statistics

    def score(self, texts: Sequence[str], segments: Ints) -> float:
        """Return the corpus-level score of translations of these segments."""
        totals = self.statistics(texts, segments).sum(axis=0)
        return float(self.metric.score(totals))
