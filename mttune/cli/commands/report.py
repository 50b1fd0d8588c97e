"""`mttune report`: write an HTML page about one result, or about several together."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options, qa_options
from mttune.cli.output import print_json


def command(
    subjects: Annotated[
        list[Path],
        Argument(
            metavar="RESULT...",
            help="A run folder from `adapt` or `tune`, a history from `track`, a fitted metric,"
            " or the saved --json output of `fit`, `compare` or `qa`. Give several for a summary.",
        ),
    ],
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Where to write the page. Default: report.html in a run folder, a file's name"
            " with .html, or summary.html for several results.",
        ),
    ] = None,
    suite: options.SuiteName = None,
    accepted: qa_options.AcceptedFile = None,
    overwrite: options.Overwrite = False,
    trust_code: options.TrustCode = False,
    as_json: options.Json = False,
) -> None:
    """Write an HTML report on a run, a history, a fit, a comparison or QA, or on several."""
    page = mttune.write_report(
        subjects, output, suite=suite, accepted=accepted, overwrite=overwrite, trust_code=trust_code
    )
    if as_json:
        print_json({"report": page})
    else:
        print(page)
