"""`mttune apply`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import has_piped_input, print_inputs, print_json
from mttune.cli.run_summary import describe_rewrite
from mttune.cli.terminal import print_data, printing_to
from mttune.corpus.read_options import ApplyKeywords
from mttune.errors import InputError
from mttune.report.formats import one_line
from mttune.support.messages import counted

if TYPE_CHECKING:
    from mttune.tuner.applying import Correction


@options.with_reading_flags
def command(
    run: Annotated[Path, Argument(metavar="DIR", help="The folder that adapt wrote.")],
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="A file or a folder, written back in its own format. Default: piped input.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="OUT", help="Default: standard output.")
    ] = None,
    sources: options.SourceFile = None,
    mt: options.RawOutputs = None,
    forbid: options.Forbid = None,
    force: options.Force = None,
    explain: Annotated[
        bool, Option("--explain", help="Show each change and its evidence.")
    ] = False,
    min_chance: Annotated[
        float, Option(metavar="P", help="Make only changes with this chance of being right.")
    ] = 0,
    check: Annotated[
        str | None, Option(metavar="MODEL", help="A masked language model that may refuse changes.")
    ] = None,
    reading: ApplyKeywords = options.FROM_FLAGS,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Correct new output with what adapt learned."""
    if file is None and not mt:
        if not has_piped_input("pipe the raw output in, or name its file"):
            raise InputError("give a file to correct, or the raw output with --mt")
        file = Path("-")
    result = mttune.apply(**options.for_library(locals(), explain=None))
    if as_json:
        print_json(result)
        return
    if explain:
        # The explanation must not mix with text that goes down a pipe.
        with printing_to(sys.stdout if output else sys.stderr):
            for correction in result.corrections:
                print(_explained(correction))
    if output is None:
        print_data(result.content)
    else:
        print_inputs(result.inputs)
        total, made = (
            counted(len(result.translations), "segment"),
            counted(len(result.corrections), "correction"),
        )
        print(f"Made {made} in {result.changed:,} of {total}, and wrote {output}")


def _explained(change: "Correction") -> str:
    if change.kind == "forced":
        evidence = "as you ordered"
    elif change.kind == "memory":
        evidence = f"this post-edit was made in {change.made:,} of {counted(change.places, 'earlier segment')} like it"
    else:
        evidence = f"post-editors made it at {change.made:,} of {counted(change.places, 'place')};"
        evidence += f" chance here {min(change.chance, 0.99):.0%}"
    heading = f"segment {change.segment}: {describe_rewrite(change.kind, change.old, change.new)} ({evidence})"
    return "\n".join(
        [one_line(heading), f"  - {one_line(change.before)}", f"  + {one_line(change.after)}"]
    )
