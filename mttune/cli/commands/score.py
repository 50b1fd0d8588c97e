"""`mttune score`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import (
    number,
    print_inputs,
    print_json,
    print_rows,
    print_table,
    span,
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
            help="System output, or a table or CAT file that also has the post-edits; - is standard input.",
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
        bool, Option("--confidence", help="Give each score a 95% interval.")
    ] = False,
    independent_segments: options.IndependentSegments = False,
    bands: Annotated[
        bool, Option("--bands", help="Also count the words in each match band.")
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
    result = mttune.score(**options.for_library(locals(), segments=None))
    by_document = docs is not None
    if as_json:
        if not segments:
            _drop_segment_scores(result)
        print_json(result)
    elif table_format == "table":
        if segments:
            _print_segments(result)
        _print_scores(result)
        for system in result.systems:
            if by_document:
                _print_documents(system)
            _print_stability(system)
        _print_bands(result)
        _print_notes(result, explain, details)
    else:
        print_rows(_exported_rows(result, segments, by_document), table_format)
        with printing_to(sys.stderr):  # the table has no place for these
            _print_notes(result, explain, details)


def _drop_segment_scores(result: "ScoreResult") -> None:
    for system in result.systems:
        for score in system.scores:
            score.segments.clear()


def _exported_rows(
    result: "ScoreResult", by_segment: bool, by_document: bool
) -> list[dict[str, Any]]:
    """Return the one table that CSV, Markdown or LaTeX holds."""
    from mttune.scoring import score_rows, segment_rows

    if result.bands:
        return [row.cells() for row in result.bands]
    if by_segment:
        return segment_rows(result, by_document)
    return score_rows(result, by_document)


def _headings(system: "SystemScores") -> list[str]:
    return [with_arrow(score.title, score.higher_is_better) for score in system.scores]


def _print_segments(result: "ScoreResult") -> None:
    headings = []
    columns = []
    for system in result.systems:
        for score in system.scores:
            headings.append(
                f"{system.name} {score.title}" if len(result.systems) > 1 else score.title
            )
            columns.append(score.segments)
    rows = [[segment, *scores] for segment, scores in enumerate(zip(*columns, strict=True), 1)]
    print_table(["segment", *headings], rows)
    print()


def _print_scores(result: "ScoreResult") -> None:
    first = result.systems[0]
    rows = [[system.name, *(score.score for score in system.scores)] for system in result.systems]
    print_table(["system", *_headings(first)], rows)
    if first.scores[0].interval:
        print()
        rows = [
            [system.name, *(span(score.interval or ()) for score in system.scores)]
            for system in result.systems
        ]
        print_table(["95% interval", *_headings(first)], rows)


def _print_documents(system: "SystemScores") -> None:
    columns = [score.documents for score in system.scores if score.documents]
    if columns:
        print(f"\n{system.name}, by document")
        rows = [[document, *(column[document] for column in columns)] for document in columns[0]]
        print_table(["document", *_headings(system)], rows)


def _print_stability(system: "SystemScores") -> None:
    for score in system.scores:
        if score.stability:
            alone = ", ".join(map(number, score.stability.scores))
            print(
                f"\n{system.name}, {score.title} by reference: {alone}; deviation {score.stability.deviation:.4f}"
            )


def _print_bands(result: "ScoreResult") -> None:
    rows = [row.cells() for row in result.bands]
    if rows:
        print()
        print_table(list(rows[0]), [list(row.values()) for row in rows])


def _print_notes(result: "ScoreResult", explained: int | None, details: bool) -> None:
    """Print what follows the tables: a segment's explanation, the details, and how the files were read."""
    if explained:
        for system in result.systems:
            _print_explanations(system, explained)
    if details:
        _print_details(result)
    print_inputs(result.inputs)


def _print_explanations(system: "SystemScores", segment: int) -> None:
    for score in system.scores:
        print(
            f"\n{system.name}, segment {segment}: {score.title} {number(score.segments[segment - 1])}"
        )
        for line in score.explanation or ():
            print(f"  {line}")


def _print_details(result: "ScoreResult") -> None:
    for column, first in enumerate(result.systems[0].scores):
        print(f"\n{first.signature}")
        for system in result.systems if first.details else ():
            counts = (
                f"{key} {round(value, 4):.10g}"
                for key, value in system.scores[column].details.items()
            )
            print(f"  {system.name}: {', '.join(counts)}")
