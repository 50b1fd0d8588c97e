"""Scoring the output of one or more systems."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mttune.corpus.testset import Corpus, References, Text, is_file, load_corpus, load_output
from mttune.corpus.text import STDIN
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.support.arrays import Floats, number_labels
from mttune.support.tables import frame

if TYPE_CHECKING:
    import pandas as pd

# One text, several files, or texts by system name.
Outputs: TypeAlias = Text | Sequence[os.PathLike[str]] | Mapping[str, Text]


@dataclass(frozen=True)
class Stability:
    """The score against each reference alone, and the sample standard deviation of those."""

    scores: list[float]
    deviation: float


@dataclass(frozen=True)
class MetricScore:
    metric: str
    score: float
    signature: str
    higher_is_better: bool
    details: dict[str, float]
    segments: list[float]
    documents: dict[str, float] | None = None
    stability: Stability | None = None
    explanation: list[str] | None = None


@dataclass(frozen=True)
class SystemScores:
    name: str
    scores: list[MetricScore]


@dataclass(frozen=True)
class ScoreResult:
    systems: list[SystemScores]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each system and metric."""
        return frame(
            [
                {
                    "system": system.name,
                    "metric": each.metric,
                    "score": each.score,
                    "signature": each.signature,
                }
                for system in self.systems
                for each in system.scores
            ]
        )


def score(
    hypotheses: Outputs,
    references: References | None = None,
    metrics: MetricSpec | Sequence[MetricSpec] = "edit-cost",
    *,
    sources: Text | None = None,
    docs: Text | None = None,
    lang: str | None = None,
    encoding: str | None = None,
    join_subwords: bool = False,
    stability: bool = False,
    explain: int | None = None,
) -> ScoreResult:
    """Score output against references, sources or both.

    A string or a Path names a file, and a list of strings holds segments. `stability` also scores
    against each reference alone; `explain` is a segment number, counted from 1.
    """
    chosen = load_metrics(metrics)
    corpus = load_corpus(references, sources, docs, lang=lang, encoding=encoding)
    outputs = load_outputs(hypotheses, corpus, encoding=encoding, join_subwords=join_subwords)
    if explain is not None and not 1 <= explain <= len(corpus):
        raise InputError(f"cannot explain segment {explain}: segments are numbered 1 to {len(corpus)}")
    systems = [SystemScores(name, []) for name in outputs]
    texts = list(outputs.values())
    for label, unprepared in chosen.items():
        metric = unprepared.prepare(corpus)
        signature = metric.signature(corpus)
        spreads = _stability(metric, corpus, texts) if stability else [None] * len(texts)
        measured = measure_outputs(metric, corpus, texts)
        for system, output, statistics, spread in zip(systems, texts, measured, spreads, strict=True):
            totals = statistics.sum(axis=0)
            system.scores.append(
                MetricScore(
                    label,
                    float(metric.score(totals)),
                    signature,
                    metric.higher_is_better,
                    metric.details(totals),
                    metric.segment_scores(statistics).tolist(),
                    None if corpus.docs is None else _document_scores(metric, statistics, corpus.docs),
                    spread,
                    None if explain is None else _explanation(metric, corpus, output, explain - 1),
                )
            )
    return ScoreResult(systems)


def load_outputs(
    outputs: Any, corpus: Corpus, *, encoding: str | None = None, join_subwords: bool = False
) -> dict[str, list[str]]:
    """`Outputs` by system name. A file is named by its base name, or by its path where names clash."""
    named: dict[str, Any]
    if isinstance(outputs, Mapping):
        named = dict(outputs)
    else:
        items = [outputs] if is_file(outputs) else list(outputs)
        all_files = is_file(outputs) or (items and all(isinstance(item, os.PathLike) for item in items))
        named = dict(zip(_file_names(items), items, strict=True)) if all_files else {"system": items}
    if not named:
        raise InputError("give at least one system's output")
    return {
        name: load_output(text, corpus, encoding=encoding, join_subwords=join_subwords) for name, text in named.items()
    }


def _file_names(paths: list[Any]) -> list[str]:
    names = ["stdin" if os.fspath(path) == STDIN else Path(path).name for path in paths]
    if len(set(names)) < len(names):
        names = [os.fspath(path) for path in paths]
    return [name if name not in names[:index] else f"{name}#{index + 1}" for index, name in enumerate(names)]


def measure_outputs(metric: Metric, corpus: Corpus, outputs: Sequence[Sequence[str]]) -> Floats:
    """Statistics as (systems, segments, k), in one pass so that the references are processed once."""
    rows = [text for output in outputs for text in output]
    statistics = metric.measure(corpus, rows, np.tile(np.arange(len(corpus)), len(outputs)))
    return statistics.reshape(len(outputs), len(corpus), -1)


def _document_scores(metric: Metric, statistics: Floats, docs: Sequence[str]) -> dict[str, float]:
    totals = np.zeros((len(set(docs)), statistics.shape[1]))
    np.add.at(totals, number_labels(docs), statistics)
    return dict(zip(dict.fromkeys(docs), metric.score(totals).tolist(), strict=True))


def _stability(metric: Metric, corpus: Corpus, outputs: list[list[str]]) -> list[Stability | None]:
    """Babych and Hartley's check: how far the score depends on which reference was used."""
    most = max(map(len, corpus.references))
    if "references" not in metric.needs:
        return [None] * len(outputs)
    if most < 2:
        raise InputError("the stability check needs two or more references")
    if short := [n for n, texts in enumerate(corpus.references, 1) if len(texts) < most and texts != ("",)]:
        raise InputError(f"the stability check needs every reference, but segment {short[0]} lacks one")
    columns = []
    for index in range(most):
        alone = replace(corpus, references=[texts[index : index + 1] or ("",) for texts in corpus.references])
        columns.append(metric.score(measure_outputs(metric, alone, outputs).sum(axis=1)))
    return [Stability(row.tolist(), float(row.std(ddof=1))) for row in np.column_stack(columns)]


def _explanation(metric: Metric, corpus: Corpus, output: list[str], segment: int) -> list[str]:
    return [
        *([f"source:    {corpus.sources[segment]}"] if corpus.sources else []),
        f"output:    {output[segment]}",
        *(f"reference: {text}" for text in corpus.references[segment]),
        *metric.explain(corpus, output[segment], segment),
    ]
