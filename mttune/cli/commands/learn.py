"""`mttune learn`: add post-edits to an existing run, or remove some, and evaluate it again.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_inputs, print_json
from mttune.cli.run_summary import print_summary
from mttune.corpus.read_options import LearnKeywords


@options.with_reading_flags
def command(
    run: Annotated[Path, Argument(metavar="RUN", help="An existing run folder.")],
    post_edits: options.PostEditFiles = None,
    sources: options.SourceFile = None,
    mt: options.RawOutputs = None,
    references: options.ReferenceFiles = None,
    docs: options.DocumentIds = None,
    forget_doc: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Remove this document's post-edits from the run."),
    ] = None,
    forget_editor: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Remove this post-editor's post-edits from the run."),
    ] = None,
    metric: Annotated[
        str | None,
        Option(
            "-m",
            "--metric",
            metavar="SPEC",
            help="The metric to optimise. Default: the run's metric.",
        ),
    ] = None,
    forbid: options.Forbid = None,
    force: options.Force = None,
    reading: LearnKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    default_guards: options.DefaultGuards = None,
    require_gain: options.RequireGain = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Add post-edits to a run, or remove some, and evaluate it again."""
    keywords = options.library_keywords(locals(), exclude=["forget_doc", "forget_editor"])
    keywords["forget_docs"] = forget_doc or ()
    keywords["forget_editors"] = forget_editor or ()
    result = mttune.learn(**keywords)
    if as_json:
        print_json(result)
    else:
        print_summary(result)
        print_inputs(result.inputs)
    # `significant` says that the held-out score improved, and that its interval excludes 0.
    if require_gain and not result.significant:
        raise Exit(options.EXIT_CHECK_FAILED)
