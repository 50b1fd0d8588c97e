"""The metric contract: evidence, then statistics, then a score."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.support.arrays import Floats, Ints
from mttune.support.messages import counted, notice
from mttune.support.parameterised import Parameterised
from mttune.support.plugins import source_files


@dataclass(frozen=True)
class Metric(Parameterised, ABC):
    """A metric is a frozen dataclass of `param` fields with three stages.

    Fitting reruns `statistics` and `score`; n-best tuning and significance tests rerun only `score`.
    """

    name: ClassVar[str]
    # Raised when a fix changes the metric's scores, so that stored signatures stop matching.
    revision: ClassVar[int] = 1
    # What the score is an amount of, as in "31% less editing". None where a percentage of it means nothing.
    quantity: ClassVar[str | None] = ""

    # Whether sacreBLEU has it too, so that users will expect the same figure.
    _in_sacrebleu: ClassVar[bool] = False
    # The name of the file that holds it, if it was fitted.
    _file_name: str = field(default="", kw_only=True, repr=False, compare=False)

    @property
    def _name_suffix(self) -> str:
        """What the field adds to the name for these settings, as in "chrf++"."""
        return ""

    @property
    def score_unit(self) -> str:
        return "points"

    @property
    def higher_is_better(self) -> bool:
        return True

    @property
    def reads_references(self) -> bool:
        """A user's function may, though it does not need them."""
        return "references" in self.needs

    @property
    def needs(self) -> frozenset[str]:
        """What it cannot score without: any of "references", "sources" and "model"."""
        return frozenset({"references"})

    @property
    def is_slow(self) -> bool:
        """Whether a million rows would take hours. `adapt` then tries fewer settings."""
        return False

    @abstractmethod
    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Any:
        """Stage 1, the slow one. Row `i` is `hypotheses[i]`, a translation of segment `segments[i]`.

        It may depend on the structural parameters only, and no row may depend on another.
        """

    def evidence_for_fitting(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> Any:
        """For a metric whose `evidence` saves time by leaving out what its own parameter values do not need."""
        return self.evidence(corpus, hypotheses, segments)

    @abstractmethod
    def statistics(self, evidence: Any) -> Floats:
        """Stage 2: an array of (rows, k) that adds up across segments."""

    @abstractmethod
    def score(self, totals: Floats) -> Floats:
        """Stage 3: summed statistics (..., k) to finite scores (...). Totals may be fractional."""

    def segment_scores(self, statistics: Floats) -> Floats:
        """Each row's own score."""
        return self.score(statistics)

    def resolve(self, corpus: Corpus) -> Self:
        """A copy with every automatic setting decided for this corpus. The place for notices."""
        return self

    def hours(self, score: float) -> float | None:
        """What a score comes to in hours of work for 10,000 words, where that is known."""
        return None

    def details(self, totals: Floats) -> dict[str, float]:
        """Named figures behind one score."""
        return {}

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Lines of plain text that say why one translation got its score."""
        totals = self.measure(corpus, [hypothesis], np.array([segment]))[0]
        return [f"{name}: {value:.4g}" for name, value in self.details(totals).items()]

    def prepare(self, corpus: Corpus) -> Self:
        """Check that the corpus has what the metric needs, and resolve it. Call before any stage."""
        if "references" in self.needs and not corpus.has_references:
            raise InputError(f"{self.name} needs references (-r)")
        if "sources" in self.needs and corpus.sources is None:
            raise InputError(f"{self.name} needs the source text (-s)")
        if self._in_sacrebleu and corpus.provenance.normalised:
            notice(
                f"Unicode normalisation changed {counted(corpus.provenance.normalised, 'text')}, so BLEU, chrF and TER"
                " can differ from sacreBLEU's; --raw-text reads as it does"
            )
        return self.resolve(corpus)

    def measure(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints | None = None
    ) -> Floats:
        """Stages 1 and 2, once for each distinct row. By default row `i` translates segment `i`."""
        if segments is None:
            segments = np.arange(len(corpus))
        texts, owners, inverse = distinct_rows(hypotheses, segments)
        return self.statistics(self.evidence(corpus, texts, owners))[inverse]

    def signature(self, corpus: Corpus) -> str:
        """Every setting and resource that can change the score of a prepared metric."""
        fields = self.signed_settings()
        if "references" in self.needs:
            counts = set(map(len, corpus.references))
            fields = {"nrefs": str(counts.pop()) if len(counts) == 1 else "var", **fields}
        fields |= {"text": "raw"} if corpus.raw_text else {}
        return "|".join(
            [
                self.name,
                *(f"{key}:{value}" for key, value in fields.items()),
                f"rev:{self.revision}",
            ]
        )

    def code_files(self) -> list[Path]:
        """The user's code behind the scores. A history scores its versions again when it changes."""
        return source_files(type(self))

    @property
    def sign(self) -> float:
        """Multiply a score by this, and higher is better."""
        return 1.0 if self.higher_is_better else -1.0

    def merit(self, totals: Floats) -> Floats:
        """`score`, turned so that higher is better."""
        return self.sign * self.score(totals)


def title_of(label: str, metric: Metric) -> str:
    """Return what readers see in place of a label: a fitted metric's file name, or a variant's usual name.

    JSON and stored data keep the label.
    """
    if label != metric.name:
        return label
    return metric._file_name or label + metric._name_suffix


def heading_of(label: str, title: str) -> str:
    """Return a metric's name in an exported table: its label, unless that would call chrF++ "chrf"."""
    return title if title.rstrip("+") == label else label


def distinct_rows(hypotheses: Sequence[str], segments: Ints) -> tuple[list[str], Ints, Ints]:
    """The distinct (hypothesis, segment) rows, and where each given row is found among them."""
    seen: dict[tuple[str, int], int] = {}
    inverse = [
        seen.setdefault(row, len(seen)) for row in zip(hypotheses, segments.tolist(), strict=True)
    ]
    return (
        [text for text, _ in seen],
        np.array([owner for _, owner in seen], np.int64),
        np.array(inverse, np.int64),
    )


def measure_outputs(metric: Metric, corpus: Corpus, outputs: Sequence[Sequence[str]]) -> Floats:
    """Statistics as (systems, segments, k), in one pass so that the references are processed once."""
    rows = [text for output in outputs for text in output]
    statistics = metric.measure(corpus, rows, np.tile(np.arange(len(corpus)), len(outputs)))
    return statistics.reshape(len(outputs), len(corpus), -1)


class CachedMetric:
    """A metric on one corpus that measures each distinct translation once."""

    def __init__(self, label: str, metric: Metric, corpus: Corpus) -> None:
        self.label, self.metric, self.corpus = label, metric.prepare(corpus), corpus
        self.title = title_of(label, metric)
        self._rows: dict[tuple[str, int], int] = {}
        self._statistics: Floats = np.empty((0, 0))
        self._lock = threading.Lock()

    def statistics(self, texts: Sequence[str], segments: Ints) -> Floats:
        with self._lock:
            known = len(self._statistics)
            rows = [
                self._rows.setdefault(key, len(self._rows))
                for key in zip(texts, segments.tolist(), strict=True)
            ]
            if len(self._rows) > known:
                try:
                    self._measure(list(islice(self._rows, known, None)))
                finally:
                    while len(self._rows) > len(self._statistics):  # an external metric failed
                        self._rows.popitem()
            return self._statistics[rows]

    def _measure(self, new: list[tuple[str, int]]) -> None:
        texts, segments = [text for text, _ in new], np.array([segment for _, segment in new])
        evidence = self.metric.evidence(self.corpus, texts, segments)
        measured = np.ascontiguousarray(self.metric.statistics(evidence), float)
        self._statistics = (
            np.vstack([self._statistics, measured]) if len(self._statistics) else measured
        )

    def score(self, texts: Sequence[str], segments: Ints) -> float:
        return float(self.metric.score(self.statistics(texts, segments).sum(axis=0)))
