"""`mttune adapt`."""

from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Exit, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_inputs, print_json
from mttune.cli.run_summary import print_summary
from mttune.corpus.read_options import AdaptKeywords
from mttune.support.files import split_part


@options.with_reading_flags
def command(
    post_edits: options.PostEditFiles = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="The run folder.")
    ] = None,
    test: Annotated[
        list[Path] | None, Option(metavar="POSTEDITS", help="Held-out post-edits.")
    ] = None,
    sources: options.SourceFile = None,
    mt: options.RawOutputs = None,
    references: options.ReferenceFiles = None,
    docs: options.DocumentIds = None,
    test_sources: Annotated[
        Path | None, Option("--test-src", metavar="F", help="Held-out source text.")
    ] = None,
    test_mt: Annotated[
        list[Path] | None, Option(metavar="F", help="Held-out raw output, for each engine.")
    ] = None,
    test_references: Annotated[
        list[Path] | None, Option("--test-ref", metavar="F", help="Its post-edits.")
    ] = None,
    test_docs: Annotated[Path | None, Option(metavar="IDS", help="Held-out document ids.")] = None,
    metric: Annotated[
        str, Option("-m", "--metric", metavar="SPEC", help="What is to be saved.")
    ] = "edit-cost",
    forbid: options.Forbid = None,
    force: options.Force = None,
    seed: options.Seed = 1,
    reading: AdaptKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    default_guards: options.DefaultGuards = None,
    require_gain: options.RequireGain = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Learn from post-edits, for any engine, and measure the saving."""
    result = mttune.adapt(**options.for_library(locals()))
    if as_json:
        print_json(result)
    else:
        print_summary(result)
        print_inputs(result.inputs)
        folder = quote(str(result.folder))
        if result.improved or force:
            print(
                f"\nTo correct new output: mttune apply {folder} {_as_named(mt or [], sources)} -o OUT"
            )
        else:
            print(
                "\nThere is nothing to apply. More post-edits, all of one engine and one customer, may show a gain."
            )
        print(
            f"To add more post-edits: mttune learn {folder} FILE\nFor the report: mttune report {folder}"
        )
    if require_gain and not result.significant:
        raise Exit(options.EXIT_CHECK_FAILED)


def _as_named(outputs: list[Path], source: Path | None) -> str:
    """Columns that had to be named for `adapt` must be named for `apply` too."""
    column = split_part(outputs[0])[1] if len(outputs) == 1 else None
    words = (
        [quote(f"FILE#{column}") if column else "FILE"]
        if len(outputs) < 2
        else ["--mt FILE"] * len(outputs)
    )
    if source is not None:
        column = split_part(source)[1]
        words += ["-s", quote(f"FILE#{column}") if column else "SRC"]
    return " ".join(words)
