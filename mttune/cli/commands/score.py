"""`mttune score`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import number, print_inputs, print_json, print_rows, print_table, span, with_arrow
from mttune.corpus.read_options import ReadKeywords

if TYPE_CHECKING:
    from mttune.scoring import ScoreResult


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
    explain: Annotated[int | None, Option(metavar="N", help="Show why segment N (from 1) got its score.")] = None,
    stability: Annotated[bool, Option("--stability", help="Also score against each reference alone.")] = False,
    confidence: Annotated[bool, Option("--confidence", help="Give each score a 95% interval.")] = False,
    independent_segments: options.IndependentSegments = False,
    bands: Annotated[bool, Option("--bands", help="Also count the words in each match band.")] = False,
    seed: options.Seed = 0,
    table_format: options.TableFormat = "table",
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Score system output. The default metric is edit-cost."""
    result = mttune.score(**options.for_library(locals(), segments=None))
    table = [row.cells() for row in result.bands]
    if as_json:
        if not segments:
            for system in result.systems:
                for each in system.scores:
                    each.segments.clear()
        print_json(result)
        return
    if table_format != "table":
        from mttune.scoring import score_rows, segment_rows

        print_rows(table or (segment_rows(result) if segments else score_rows(result)), table_format)
        with redirect_stdout(sys.stderr):
            print_inputs(result.inputs)
        return
    if segments:
        _print_segments(result)
    _print_scores(result, explain, by_document=docs is not None)
    if table:
        print()
        print_table(list(table[0]), [list(row.values()) for row in table])
    if details:
        _print_details(result)
    print_inputs(result.inputs)


def _print_segments(result: "ScoreResult") -> None:
    several = len(result.systems) > 1
    columns = {
        f"{system.name} {each.title}" if several else each.title: each.segments
        for system in result.systems
        for each in system.scores
    }
    print_table(["segment", *columns], [[n, *row] for n, row in enumerate(zip(*columns.values(), strict=True), 1)])
    print()


def _print_scores(result: "ScoreResult", explained: int | None, by_document: bool) -> None:
    first = result.systems[0].scores
    labels = [with_arrow(each.title, each.higher_is_better) for each in first]
    print_table(["system", *labels], [[s.name, *(each.score for each in s.scores)] for s in result.systems])
    if first[0].interval:
        print()
        spans = [[s.name, *(span(each.interval or ()) for each in s.scores)] for s in result.systems]
        print_table(["95% interval", *labels], spans)
    for system in result.systems:
        if by_document and (documents := system.scores[0].documents):
            print(f"\n{system.name}, by document")
            rows = [[doc, *((each.documents or {})[doc] for each in system.scores)] for doc in documents]
            print_table(["document", *labels], rows)
        for each in system.scores:
            if each.stability:
                alone = ", ".join(map(number, each.stability.scores))
                print(f"\n{system.name}, {each.title} by reference: {alone}; deviation {each.stability.deviation:.4f}")
            if each.explanation and explained:
                print(f"\n{system.name}, segment {explained}: {each.title} {number(each.segments[explained - 1])}")
                print("\n".join(f"  {line}" for line in each.explanation))


def _print_details(result: "ScoreResult") -> None:
    for column, first in enumerate(result.systems[0].scores):
        print(f"\n{first.signature}")
        for system in result.systems if first.details else ():
            counts = (f"{key} {round(value, 4):.10g}" for key, value in system.scores[column].details.items())
            print(f"  {system.name}: {', '.join(counts)}")
