"""`mttune score`: score system outputs with one or more metrics.

The result has an entry for each system, which holds a score for each metric, in the same order.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import (
    format_interval,
    format_score,
    print_exported_table,
    print_inputs,
    print_json,
    print_table,
    with_arrow,
)
from mttune.cli.terminal import printing_to
from mttune.corpus.read_options import ReadKeywords
from mttune.errors import InputError

if TYPE_CHECKING:
    from mttune.scoring import ScoreResult, SystemScores


@options.with_reading_flags
def command(
    hypotheses: Annotated[
        list[Path],
        Argument(
            metavar="HYP",
            help="System outputs: plain text, or tables or CAT files that also hold the"
            " post-edits. Use - for standard input.",
        ),
    ],
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    metrics: options.MetricSpecs = None,
    segments: Annotated[bool, Option("--segments", help="Also give each segment's score.")] = False,
    explain: Annotated[
        int | None, Option(metavar="N", help="Show why segment N (from 1) got its score.")
    ] = None,
    stability: Annotated[
        bool, Option("--stability", help="Also score against each reference alone.")
    ] = False,
    confidence: Annotated[
        bool, Option("--confidence", help="Give each score a 95% confidence interval.")
    ] = False,
    independent_segments: options.IndependentSegments = False,
    bands: Annotated[
        bool,
        Option(
            "--bands", help="Also count the words in each fuzzy-match band, as a CAT tool does."
        ),
    ] = False,
    seed: options.Seed = 0,
    table_format: options.TableFormat = "table",
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Score system output. The default metric is edit-cost."""
    if segments and bands and table_format != "table" and not as_json:
        raise InputError(
            f"--format {table_format} holds one table: give either --segments or --bands"
        )
    result = mttune.score(**options.library_keywords(locals(), exclude=["segments"]))
    # Documents get their own scores only with --docs, even if another input file has ids.
    by_document = docs is not None
    if as_json:
        if not segments:
            _drop_segment_scores(result)
        print_json(result)
    elif table_format == "table":
        _print_tables(result, segments, by_document)
        _print_notes(result, explain, details)
    else:
        print_exported_table(_exported_rows(result, segments, by_document), table_format)
        with printing_to(sys.stderr):  # keep stdout for the table alone
            _print_notes(result, explain, details)


def _drop_segment_scores(result: "ScoreResult") -> None:
    """Empty the result's lists of segment scores, in place."""
    for system in result.systems:
        for score in system.scores:
            score.segments.clear()


def _exported_rows(
    result: "ScoreResult", by_segment: bool, by_document: bool
) -> list[dict[str, Any]]:
    """Return the one table to print as CSV, Markdown or LaTeX: bands, segments or systems.

    A band counts the words whose segments fall in one range of fuzzy-match scores.
    """
    from mttune.scoring import score_rows, segment_rows

    if result.bands:
        return [band.cells() for band in result.bands]
    if by_segment:
        return segment_rows(result, by_document)
    return score_rows(result, by_document)


def _print_tables(result: "ScoreResult", by_segment: bool, by_document: bool) -> None:
    """Print the corpus scores as plain text, with any other tables that were asked for."""
    if by_segment:
        _print_segment_scores(result)
    _print_corpus_scores(result)
    for system in result.systems:
        if by_document:
            _print_document_scores(system)
        _print_scores_by_reference(system)
    _print_match_bands(result)


def _metric_headings(system: "SystemScores") -> list[str]:
    """Return each metric's title, with an arrow for its better direction."""
    return [with_arrow(score.title, score.higher_is_better) for score in system.scores]


def _print_segment_scores(result: "ScoreResult") -> None:
    """Print a row for each segment, with a column for each system and metric."""
    header = ["segment"]
    columns = []
    for system in result.systems:
        prefix = f"{system.name} " if len(result.systems) > 1 else ""
        for score in system.scores:
            header.append(prefix + score.title)
            columns.append(score.segments)
    rows = [[number, *scores] for number, scores in enumerate(zip(*columns, strict=True), 1)]
    print_table(header, rows)
    print()


def _print_corpus_scores(result: "ScoreResult") -> None:
    """Print a row of scores for each system, and then any confidence intervals."""
    first_system = result.systems[0]
    headings = _metric_headings(first_system)
    rows = [[system.name, *(score.score for score in system.scores)] for system in result.systems]
    print_table(["system", *headings], rows)
    if not first_system.scores[0].interval:
        return

    interval_rows = []
    for system in result.systems:
        intervals = [format_interval(score.interval or ()) for score in system.scores]
        interval_rows.append([system.name, *intervals])
    print()
    print_table(["95% interval", *headings], interval_rows)


def _print_document_scores(system: "SystemScores") -> None:
    """Print a row of one system's scores for each document."""
    columns = [score.documents for score in system.scores if score.documents]
    if columns:
        print(f"\n{system.name}, by document")
        rows = [[document, *(column[document] for column in columns)] for document in columns[0]]
        print_table(["document", *_metric_headings(system)], rows)


def _print_scores_by_reference(system: "SystemScores") -> None:
    """For --stability, print the score against each reference alone, and their spread."""
    for score in system.scores:
        if score.stability:
            scores = ", ".join(map(format_score, score.stability.scores))
            print(
                f"\n{system.name}, {score.title} by reference: {scores};"
                f" deviation {score.stability.deviation:.4f}"
            )


def _print_match_bands(result: "ScoreResult") -> None:
    """For --bands, print the word counts in each fuzzy-match band."""
    rows = [band.cells() for band in result.bands]  # dictionaries, by column heading
    if rows:
        print()
        print_table(list(rows[0].keys()), [list(row.values()) for row in rows])


def _print_notes(result: "ScoreResult", segment_to_explain: int | None, details: bool) -> None:
    """Print what follows the tables: any explanation and details, and how the files were read."""
    if segment_to_explain:
        for system in result.systems:
            _print_explanations(system, segment_to_explain)
    if details:
        _print_details(result)
    print_inputs(result.inputs)


def _print_explanations(system: "SystemScores", segment: int) -> None:
    """Print each metric's score and explanation for one segment, which is counted from 1."""
    for score in system.scores:
        value = format_score(score.segments[segment - 1])
        print(f"\n{system.name}, segment {segment}: {score.title} {value}")
        for line in score.explanation or ():
            print(f"  {line}")


def _print_details(result: "ScoreResult") -> None:
    """Print each metric's signature, and each system's raw counts if the metric has any."""
    for metric_index, first_systems_score in enumerate(result.systems[0].scores):
        print(f"\n{first_systems_score.signature}")
        if not first_systems_score.details:
            continue
        for system in result.systems:
            details = system.scores[metric_index].details
            counts = ", ".join(f"{name} {round(value, 4):.10g}" for name, value in details.items())
            print(f"  {system.name}: {counts}")
