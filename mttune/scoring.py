"""Scoring the output of one or more systems."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.loading import Loaded, load_test_set
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import Corpus, InputFile, References, Text
from mttune.errors import InputError
from mttune.metrics.base import Metric, heading_of, measure_outputs, title_of
from mttune.metrics.match_bands import BandRow, band_rows
from mttune.metrics.specs import MetricSpec, load_metrics, wants_references
from mttune.support.arrays import Floats, number_labels
from mttune.support.tables import frame, short_repr
from mttune.validation.intervals import Resampled
from mttune.validation.units import Units

if TYPE_CHECKING:
    import pandas as pd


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
    interval: tuple[float, float] | None = None  # 95%, over documents where there are ids
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name

    def __repr__(self) -> str:
        return f"<{self.title} {self.score:.4f}>"


@dataclass(frozen=True)
class SystemScores:
    name: str
    scores: list[MetricScore]


@dataclass(frozen=True)
class ScoreResult:
    systems: list[SystemScores]
    inputs: list[InputFile] = field(default_factory=list)
    _loaded: Loaded | None = field(default=None, repr=False, compare=False)
    bands: list[BandRow] = field(default_factory=list)  # where they were asked for

    def __repr__(self) -> str:
        lines = (
            f"{system.name}: {', '.join(repr(each)[1:-1] for each in system.scores)}"
            for system in self.systems
        )
        return short_repr(self, "; ".join(lines))

    def to_frame(self, segments: bool = False) -> "pd.DataFrame":
        """One row for each system and metric; or with `segments`, for each system and segment."""
        return frame(segment_rows(self) if segments else score_rows(self))


def score(
    hypotheses: Outputs,
    references: References | None = None,
    metrics: MetricSpec | Sequence[MetricSpec] = "edit-cost",
    *,
    sources: Text | None = None,
    docs: Text | None = None,
    stability: bool = False,
    explain: int | None = None,
    confidence: bool = False,
    independent_segments: bool = False,
    seed: int = 0,
    bands: bool = False,
    trust_code: bool = False,
    **reading: Unpack[ReadKeywords],
) -> ScoreResult:
    """Score output against references, sources or both.

    hypotheses: a file (perhaps `FILE#PART`), a list of segments, a Series or a data frame; or several outputs, as a
        list of Path objects or a dictionary by name.
    references: the same, or a list with one for each reference set. By default, the post-edits in the output's file.
    metrics: specs, fitted metrics, or functions.
    sources, docs: source text and document ids. By default, those that the other files hold.
    lang: the target language. It picks stemmers, and one of a file's languages.
    encoding: of files that are not Unicode.
    join_subwords: join BPE and SentencePiece pieces, in output and references.
    stability: also score against each reference alone.
    explain: the number of a segment, counted from 1, whose score is to be explained.
    raw_text: read as sacreBLEU does: no Unicode normalisation, and a blank reference is an empty one.
    blank_unchanged: a blank post-edit in a table means that the output needed no edit.
    take: which segments count. By default, those of confirmed machine output, and those whose file cannot tell. "sure"
        leaves out the latter, and "all" ignores states and origins.
    pair_by: the column by which the rows of files are matched, or "line". By default, their content tells.
    confidence: give each score a 95% interval.
    independent_segments: resample single segments for that interval, as sacreBLEU does, not blocks or documents.
    seed: of the random samples behind that interval.
    bands: also count the words in each match band, by document, editor and engine.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    options = ReadOptions.from_keywords(reading)
    chosen = load_metrics(metrics, trust_code=trust_code)
    wanted, named = bands or wants_references(chosen.values()), named_outputs(hypotheses)
    loaded = load_test_set(
        named, references, sources, docs, options, wants_references=wanted, with_context=bands
    )
    corpus, outputs = loaded.corpus, loaded.outputs
    if bands and not corpus.has_references:
        raise InputError("match bands need post-edits or references (-r)")
    if explain is not None and not 1 <= explain <= len(corpus):
        raise InputError(
            f"cannot explain segment {explain}: segments are numbered 1 to {len(corpus)}"
        )
    systems = [SystemScores(name, []) for name in outputs]
    texts = list(outputs.values())
    for label, unprepared in chosen.items():
        metric = unprepared.prepare(corpus)
        signature = metric.signature(corpus)
        spreads = _stability(metric, corpus, texts) if stability else [None] * len(texts)
        measured = measure_outputs(metric, corpus, texts)
        resampled = None
        if confidence:
            units = Units.each_row(len(corpus)) if independent_segments else Units.of_corpus(corpus)
            resampled = Resampled(metric, measured, units, seed)
        for index, (system, output, statistics, spread) in enumerate(
            zip(systems, texts, measured, spreads, strict=True)
        ):
            totals = statistics.sum(axis=0)
            system.scores.append(
                MetricScore(
                    label,
                    float(metric.score(totals)),
                    signature,
                    metric.higher_is_better,
                    metric.details(totals),
                    metric.segment_scores(statistics).tolist(),
                    None
                    if corpus.docs is None
                    else _document_scores(metric, statistics, corpus.docs),
                    spread,
                    None if explain is None else _explanation(metric, corpus, output, explain - 1),
                    resampled.interval(index) if resampled else None,
                    title_of(label, unprepared),
                )
            )
    table = band_rows(corpus, outputs, np.arange(len(corpus))) if bands else []
    return ScoreResult(systems, list(corpus.provenance.inputs), loaded, table)


def score_rows(result: ScoreResult, by_document: bool = False) -> list[dict[str, Any]]:
    """Return a row for each system and metric, with None in each cell that it has no figure for.

    With `by_document`, the documents' rows follow each of those, whose own `document` is None.
    """
    rows = []
    for system in result.systems:
        for score in system.scores:
            names: dict[str, Any] = {"system": system.name}
            documents = score.documents if by_document else None
            if documents:
                names["document"] = None
            names["metric"] = heading_of(score.metric, score.title)
            rows.append(names | _figures(score))
            for document, value in (documents or {}).items():
                rows.append(
                    names | {"document": document, "score": value, "signature": score.signature}
                )
    # Only some metrics have scores by reference.
    columns = max(rows, key=len)
    return [{column: row.get(column) for column in columns} for row in rows]


def _figures(score: MetricScore) -> dict[str, Any]:
    """Return the cells that describe a score on the whole test set."""
    cells: dict[str, Any] = {"score": score.score}
    if score.interval:
        cells["low"], cells["high"] = score.interval
    cells["signature"] = score.signature
    if score.stability:
        for number, value in enumerate(score.stability.scores, 1):
            cells[f"reference {number}"] = value
        cells["deviation"] = score.stability.deviation
    return cells


def segment_rows(result: ScoreResult, by_document: bool = False) -> list[dict[str, Any]]:
    """Return a row for each system and segment, with its text, and its line where the file has other rows too.

    With `by_document`, each row ends with its document's scores.
    """
    assert result._loaded is not None
    corpus = result._loaded.corpus
    rows = []
    for system in result.systems:
        columns: dict[str, Sequence[Any] | None] = {
            "segment": range(1, len(corpus) + 1),
            "line": corpus.provenance.lines,
            "document": corpus.docs,
        }
        scores = {heading_of(score.metric, score.title): score for score in system.scores}
        for heading, score in scores.items():
            columns[heading] = score.segments
        columns["source"] = corpus.sources
        columns["output"] = result._loaded.outputs[system.name]
        if corpus.has_references:
            columns["reference"] = [references[0] for references in corpus.references]
        for heading, score in scores.items():
            if by_document and score.documents:
                columns[f"document {heading}"] = [
                    score.documents[document] for document in corpus.docs or ()
                ]

        for segment in range(len(corpus)):
            cells = {name: column[segment] for name, column in columns.items() if column}
            rows.append({"system": system.name, **cells})
    return rows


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
    if short := [
        n for n, texts in enumerate(corpus.references, 1) if len(texts) < most and texts != ("",)
    ]:
        raise InputError(
            f"the stability check needs every reference, but segment {short[0]} lacks one"
        )
    columns = []
    for index in range(most):
        alone = replace(
            corpus, references=[texts[index : index + 1] or ("",) for texts in corpus.references]
        )
        columns.append(metric.score(measure_outputs(metric, alone, outputs).sum(axis=1)))
    return [Stability(row.tolist(), float(row.std(ddof=1))) for row in np.column_stack(columns)]


def _explanation(metric: Metric, corpus: Corpus, output: list[str], segment: int) -> list[str]:
    return [
        *([f"source:    {corpus.sources[segment]}"] if corpus.sources else []),
        f"output:    {output[segment]}",
        *(f"reference: {text}" for text in corpus.references[segment]),
        *metric.explain(corpus, output[segment], segment),
    ]
