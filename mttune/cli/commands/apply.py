"""`mttune apply`: correct new MT output with what `adapt` learned from post-edits.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_inputs, print_json
from mttune.cli.piped_input import has_piped_input
from mttune.cli.run_summary import describe_rewrite
from mttune.cli.terminal import print_data, printing_to
from mttune.corpus.read_options import ApplyKeywords
from mttune.errors import InputError
from mttune.report.formats import printable_line
from mttune.support.messages import pluralise

if TYPE_CHECKING:
    from mttune.tuner.applying import Correction

_MAX_PROBABILITY_SHOWN = 0.99  # so that an estimate is never rounded up to 100%


@options.with_reading_flags
def command(
    run: Annotated[Path, Argument(metavar="DIR", help="The run folder that `mttune adapt` wrote.")],
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="The MT output to correct: a file or a folder. The result has the same"
            " format. Default: standard input.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="OUT",
            help="Where to write the result. Default: standard output.",
        ),
    ] = None,
    sources: options.SourceFile = None,
    mt: options.RawOutputs = None,
    forbid: options.Forbid = None,
    force: options.Force = None,
    explain: Annotated[
        bool, Option("--explain", help="Show each correction and the evidence for it.")
    ] = False,
    min_chance: Annotated[
        float,
        Option(
            metavar="P",
            help="Make only corrections that have at least this probability of being right.",
        ),
    ] = 0,
    check: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help="A masked language model, used to reject corrections that make the text less"
            " fluent.",
        ),
    ] = None,
    reading: ApplyKeywords = options.FROM_FLAGS,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Correct new MT output with what `adapt` learned."""
    if file is None and not mt:
        if not has_piped_input("pipe the raw output in, or name its file"):
            raise InputError("give a file to correct, or the raw output with --mt")
        file = Path("-")  # standard input
    result = mttune.apply(**options.library_keywords(locals(), exclude=["explain"]))
    if as_json:
        print_json(result)
        return
    if explain:
        # The explanation must not mix with text that goes down a pipe.
        with printing_to(sys.stdout if output else sys.stderr):
            for correction in result.corrections:
                print(_explain(correction))
    if output is None:
        # The corrected file, in the input's format.
        print_data(result.content)
    else:
        print_inputs(result.inputs)
        corrections = pluralise(len(result.corrections), "correction")
        segments = pluralise(len(result.translations), "segment")
        print(f"Made {corrections} in {result.changed:,} of {segments}, and wrote {output}")


def _explain(correction: "Correction") -> str:
    """Return three lines: a correction with its evidence, and the text before and after it."""
    description = describe_rewrite(correction.kind, correction.old, correction.new)
    heading = f"segment {correction.segment}: {description} ({_describe_evidence(correction)})"
    before = printable_line(correction.before)
    after = printable_line(correction.after)
    return f"{printable_line(heading)}\n  - {before}\n  + {after}"


def _describe_evidence(correction: "Correction") -> str:
    """Say why a correction was made: by --force, or because post-editors often made it.

    In the past post-edits, it could have been made `places` times, and was made `made` times.
    `chance` is the probability that a post-editor would make it here.
    """
    if correction.kind == "forced":
        return "required by --force"
    if correction.kind == "memory":  # an earlier post-edit is reused
        segments = pluralise(correction.places, "earlier segment")
        return f"this post-edit was made in {correction.made:,} of {segments} like it"
    opportunities = pluralise(correction.places, "place")
    probability = min(correction.chance, _MAX_PROBABILITY_SHOWN)
    return (
        f"post-editors made it at {correction.made:,} of {opportunities};"
        f" probability here {probability:.0%}"
    )
