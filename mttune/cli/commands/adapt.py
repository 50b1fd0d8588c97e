"""`mttune adapt`: learn corrections from post-edits, and measure the editing that they save.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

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
    output: options.RunFolder = None,
    test: Annotated[
        list[Path] | None, Option(metavar="POSTEDITS", help="Post-edits to use only as a test set.")
    ] = None,
    sources: options.SourceFile = None,
    mt: options.RawOutputs = None,
    references: options.ReferenceFiles = None,
    docs: options.DocumentIds = None,
    test_sources: Annotated[
        Path | None, Option("--test-src", metavar="FILE", help="The test set's source text.")
    ] = None,
    test_mt: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The test set's MT output. Repeat for several engines."),
    ] = None,
    test_references: Annotated[
        list[Path] | None, Option("--test-ref", metavar="FILE", help="The test set's post-edits.")
    ] = None,
    test_docs: Annotated[
        Path | None, Option(metavar="IDS", help="The test set's document ids.")
    ] = None,
    metric: Annotated[
        str, Option("-m", "--metric", metavar="SPEC", help="The metric to optimise.")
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
    """Learn to correct any engine's output from its post-edits.

    This trains an automatic post-editor, and measures how much editing it saves on held-out text.
    Use `mttune apply` to run it on new output.
    """
    result = mttune.adapt(**options.library_keywords(locals()))
    if as_json:
        print_json(result)
    else:
        print_summary(result)
        print_inputs(result.inputs)
        print()
        folder = quote(str(result.folder))
        # Forced terms are applied even if the learned corrections showed no gain.
        if result.improved or force:
            inputs = _example_apply_inputs(mt or [], sources)
            print(f"To correct new output: mttune apply {folder} {inputs} -o OUT")
        else:
            print(
                "There is nothing to apply."
                " More post-edits, all of one engine and one customer, may show a gain."
            )
        print(f"To add more post-edits: mttune learn {folder} FILE")
        print(f"For the report: mttune report {folder}")
    # `significant` says that the held-out score improved, and that its interval excludes 0.
    if require_gain and not result.significant:
        raise Exit(options.EXIT_CHECK_FAILED)


def _example_apply_inputs(mt_files: list[Path], source_file: Path | None) -> str:
    """Return the input arguments for a suggested `mttune apply` command.

    They mirror those given to `adapt`, since `apply` needs the same engines and named columns.
    """
    if not mt_files:
        words = ["FILE"]
    elif len(mt_files) == 1:
        words = [_example_file(mt_files[0], "FILE")]
    else:
        words = ["--mt FILE"] * len(mt_files)
    if source_file is not None:
        words += ["-s", _example_file(source_file, "SRC")]
    return " ".join(words)


def _example_file(path: Path, placeholder: str) -> str:
    """Return `FILE#COLUMN` if `path` names a column, and otherwise the placeholder."""
    _, column = split_part(path)
    return quote(f"FILE#{column}") if column else placeholder
