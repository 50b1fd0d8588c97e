"""`mttune.score`: scoring the output of one or more systems, and tabulating the result.

A metric gives a row of statistics for each segment. The rows add up, so the score of a document or
of the whole test set is `metric.score` of their sum.

A metric's "label" is its key in results, and its "title" is the name that readers see. A "match
band" is a range of similarity between output and post-edit, such as 85–94%, by which work is
priced.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.loading import LoadedTestSet, load_test_set
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import Corpus, InputFile, References, Text
from mttune.errors import InputError
from mttune.metrics.base import Metric, heading_of, measure_outputs, title_of
from mttune.metrics.match_bands import BandRow, band_rows
from mttune.metrics.specs import MetricSpec, load_metrics, wants_references
from mttune.support.arrays import Floats, label_ids
from mttune.support.tables import data_frame, short_repr
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.units import Units

if TYPE_CHECKING:
    import pandas as pd

# The references of a segment for which every reference set is blank.
_BLANK_REFERENCE = ("",)


@dataclass(frozen=True)
class Stability:
    """The score against each reference alone, and the sample standard deviation of those."""

    scores: list[float]
    deviation: float


@dataclass(frozen=True)
class MetricScore:
    """One system's score under one metric."""

    metric: str  # the metric's label: its name, or its whole spec where two names clash
    score: float  # on the whole test set
    signature: str  # every setting that can change the score
    higher_is_better: bool
    details: dict[str, float]  # named figures behind the score, such as precision and recall
    segments: list[float]  # each segment's score
    documents: dict[str, float] | None = None  # each document's score, if there are document ids
    stability: Stability | None = None
    explanation: list[str] | None = None  # lines of text about the segment that was asked for
    interval: tuple[float, float] | None = None  # 95%, over documents where there are ids
    title: str = ""  # what readers see in place of `metric`: for a fitted metric, its file's name

    def __repr__(self) -> str:
        return f"<{self.title} {self.score:.4f}>"


@dataclass(frozen=True)
class SystemScores:
    """One system's scores, in the order in which the metrics were given."""

    name: str
    scores: list[MetricScore]


@dataclass(frozen=True)
class ScoreResult:
    """What `score` returns."""

    systems: list[SystemScores]
    inputs: list[InputFile] = field(default_factory=list)  # the files that were read
    # The test set and the outputs, whose text goes into the table of segments.
    _loaded: LoadedTestSet | None = field(default=None, repr=False, compare=False)
    bands: list[BandRow] = field(default_factory=list)  # words in each match band, if asked for

    def __repr__(self) -> str:
        summaries = []
        for system in self.systems:
            scores = ", ".join(f"{score.title} {score.score:.4f}" for score in system.scores)
            summaries.append(f"{system.name}: {scores}")
        return short_repr(self, "; ".join(summaries))

    def to_frame(self, segments: bool = False) -> "pd.DataFrame":
        """Return a data frame with a row for each system and metric.

        With `segments`, it has a row for each system and segment instead.
        """
        return data_frame(segment_rows(self) if segments else score_rows(self))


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

    hypotheses: a file (perhaps `FILE#PART`), a list of segments, a Series or a data frame; or
        several outputs, as a list of Path objects or a dictionary by name.
    references: the same, or a list with one for each reference set. By default, the post-edits in
        the output's file.
    metrics: specs, fitted metrics, or functions.
    sources, docs: source text and document ids. By default, those that the other files hold.
    lang: the target language. It picks stemmers, and one of a file's languages.
    encoding: of files that are not Unicode.
    join_subwords: join BPE and SentencePiece pieces, in output and references.
    stability: also score against each reference alone.
    explain: the number of a segment, counted from 1, whose score is to be explained.
    raw_text: read as sacreBLEU does: no Unicode normalisation, and a blank reference is an empty
        one.
    blank_unchanged: a blank post-edit in a table means that the output needed no edit.
    take: which segments count. By default, those of confirmed machine output, and those whose file
        cannot tell. "sure" leaves out the latter, and "all" ignores states and origins.
    pair_by: the column by which the rows of files are matched, or "line". By default, this is
        inferred from their content.
    confidence: give each score a 95% interval.
    independent_segments: resample single segments for that interval, as sacreBLEU does, not blocks
        or documents.
    seed: of the random samples behind that interval.
    bands: also count the words in each match band, by document, editor and engine.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    options = ReadOptions.from_keywords(reading)
    metrics_by_label = load_metrics(metrics, trust_code=trust_code)
    looks_for_references = bands or wants_references(metrics_by_label.values())
    loaded = load_test_set(
        named_outputs(hypotheses),
        references,
        sources,
        docs,
        options,
        wants_references=looks_for_references,
        with_context=bands,  # also read each post-edit's editor, engine and document
    )
    corpus = loaded.corpus
    if bands and not corpus.has_references:
        raise InputError("match bands need post-edits or references (-r)")
    if explain is not None and not 1 <= explain <= len(corpus):
        raise InputError(
            f"cannot explain segment {explain}: segments are numbered 1 to {len(corpus)}"
        )

    extras = _Extras(stability, explain, confidence, independent_segments, seed)
    outputs = list(loaded.outputs.values())
    systems = [SystemScores(name, []) for name in loaded.outputs]
    for label, metric in metrics_by_label.items():
        scores = _score_outputs(label, metric, corpus, outputs, extras)
        for system, system_score in zip(systems, scores, strict=True):
            system.scores.append(system_score)

    band_table = band_rows(corpus, loaded.outputs, np.arange(len(corpus))) if bands else []
    return ScoreResult(systems, list(corpus.provenance.inputs), loaded, band_table)


@dataclass(frozen=True)
class _Extras:
    """What to compute beside the scores. The fields are the arguments of `score` by those names."""

    stability: bool
    explain: int | None
    confidence: bool
    independent_segments: bool
    seed: int


def _score_outputs(
    label: str, metric: Metric, corpus: Corpus, outputs: list[list[str]], extras: _Extras
) -> list[MetricScore]:
    """Return each system's score under one metric. `outputs` holds each system's translations."""
    title = title_of(label, metric)
    # This checks that the corpus has what the metric needs, and decides its automatic settings.
    metric = metric.prepare(corpus)
    signature = metric.signature(corpus)
    stabilities = _check_stability(metric, corpus, outputs) if extras.stability else None
    statistics_by_system = measure_outputs(metric, corpus, outputs)  # (systems, segments, columns)

    resampled = None
    if extras.confidence:
        if extras.independent_segments:
            units = Units.each_row(len(corpus))
        else:
            units = Units.of_corpus(corpus)  # documents, or blocks of neighbouring segments
        resampled = PairedBootstrap(metric, statistics_by_system, units, extras.seed)

    scores = []
    for system, statistics in enumerate(statistics_by_system):
        totals = statistics.sum(axis=0)
        explanation = None
        if extras.explain is not None:
            explanation = _explain_segment(metric, corpus, outputs[system], extras.explain - 1)
        system_score = MetricScore(
            metric=label,
            score=float(metric.score(totals)),
            signature=signature,
            higher_is_better=metric.higher_is_better,
            details=metric.details(totals),
            segments=metric.segment_scores(statistics).tolist(),
            documents=_document_scores(metric, statistics, corpus.docs),
            stability=None if stabilities is None else stabilities[system],
            explanation=explanation,
            interval=None if resampled is None else resampled.interval(system),
            title=title,
        )
        scores.append(system_score)
    return scores


def _document_scores(
    metric: Metric, statistics: Floats, docs: Sequence[str] | None
) -> dict[str, float] | None:
    """Return each document's score, given each segment's document id; or None without ids.

    `statistics` has one system's row for each segment.
    """
    if docs is None:
        return None
    names = list(dict.fromkeys(docs))  # in order of first appearance, as `label_ids` has them
    totals = np.zeros((len(names), statistics.shape[1]))
    np.add.at(totals, label_ids(docs), statistics)
    return dict(zip(names, metric.score(totals).tolist(), strict=True))


def _check_stability(
    metric: Metric, corpus: Corpus, outputs: list[list[str]]
) -> list[Stability] | None:
    """Score each system against each reference set alone, as Babych and Hartley (2004) do.

    Return None for a metric that does not need references. Raise InputError unless there are two
    or more complete reference sets.
    """
    reference_count = max(map(len, corpus.references))
    if "references" not in metric.needs:
        return None
    if reference_count < 2:
        raise InputError("the stability check needs two or more references")
    for number, references in enumerate(corpus.references, 1):
        if len(references) < reference_count and references != _BLANK_REFERENCE:
            raise InputError(
                f"the stability check needs every reference, but segment {number} lacks one"
            )

    scores_by_reference = []
    for index in range(reference_count):
        # A blank segment has only the one reference, which serves in every set.
        one_set = [texts[index : index + 1] or _BLANK_REFERENCE for texts in corpus.references]
        totals = measure_outputs(metric, replace(corpus, references=one_set), outputs).sum(axis=1)
        scores_by_reference.append(metric.score(totals))
    scores_by_system = np.column_stack(scores_by_reference)
    return [Stability(scores.tolist(), float(scores.std(ddof=1))) for scores in scores_by_system]


def _explain_segment(metric: Metric, corpus: Corpus, output: list[str], segment: int) -> list[str]:
    """Return lines that show a segment's texts, and then the metric's account of its score.

    `output` is one system's whole output, and `segment` counts from 0.
    """
    lines = []
    if corpus.sources:
        lines.append(f"source:    {corpus.sources[segment]}")
    lines.append(f"output:    {output[segment]}")
    lines += [f"reference: {reference}" for reference in corpus.references[segment]]
    lines += metric.explain(corpus, output[segment], segment)
    return lines


def score_rows(result: ScoreResult, by_document: bool = False) -> list[dict[str, Any]]:
    """Return a table with a row for each system and metric. A cell without a figure holds None.

    With `by_document`, each such row has None as its `document`, and is followed by a row for each
    document. The `metric` cell holds the label, except that chrF++ keeps its pluses.
    """
    rows = []
    for system in result.systems:
        for score in system.scores:
            documents = score.documents if by_document else None
            labels: dict[str, Any] = {"system": system.name}
            if documents:
                labels["document"] = None
            labels["metric"] = heading_of(score.metric, score.title)
            rows.append(labels | _test_set_cells(score))

            for document, value in (documents or {}).items():
                cells = {"document": document, "score": value, "signature": score.signature}
                rows.append(labels | cells)

    # Only some metrics have scores by reference, so the longest row gives the columns.
    columns = max(rows, key=len)
    return [{column: row.get(column) for column in columns} for row in rows]


def _test_set_cells(score: MetricScore) -> dict[str, Any]:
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
    """Return a table with a row for each system and segment: its scores and its texts.

    If the segments were read from a table, each one's line in that file is given. With
    `by_document`, each row ends with the scores of the segment's document.
    """
    assert result._loaded is not None
    corpus = result._loaded.corpus
    rows = []
    for system in result.systems:
        output = result._loaded.outputs[system.name]
        columns = _segment_columns(corpus, output, system.scores, by_document)
        for segment in range(len(corpus)):
            cells = {name: column[segment] for name, column in columns.items()}
            rows.append({"system": system.name, **cells})
    return rows


def _segment_columns(
    corpus: Corpus, output: Sequence[str], scores: list[MetricScore], by_document: bool
) -> dict[str, Sequence[Any]]:
    """Return one system's columns for `segment_rows`, without those that the corpus lacks."""
    # A heading is the metric's label, except that chrF++ keeps its pluses.
    scores_by_heading = {heading_of(score.metric, score.title): score for score in scores}
    columns: dict[str, Sequence[Any] | None] = {
        "segment": range(1, len(corpus) + 1),
        "line": corpus.provenance.lines,
        "document": corpus.docs,
    }
    for heading, score in scores_by_heading.items():
        columns[heading] = score.segments
    columns["source"] = corpus.sources
    columns["output"] = output
    if corpus.has_references:
        columns["reference"] = [references[0] for references in corpus.references]
    for heading, score in scores_by_heading.items():
        if by_document and score.documents:
            columns[f"document {heading}"] = [score.documents[doc] for doc in corpus.docs or ()]
    return {name: column for name, column in columns.items() if column}
