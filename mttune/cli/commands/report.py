"""`mttune report`: write an HTML page about a run folder or a history of versions."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_json


def command(
    subject: Annotated[
        Path,
        Argument(
            metavar="DIR|DB", help="A run folder from `adapt` or `tune`, or a history from `track`."
        ),
    ],
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Where to write the page. Default: DIR/report.html, or DB's name with .html.",
        ),
    ] = None,
    suite: options.SuiteName = None,
    overwrite: options.Overwrite = False,
    trust_code: options.TrustCode = False,
    as_json: options.Json = False,
) -> None:
    """Write an HTML report on a run or on a history of versions."""
    page = mttune.write_report(
        subject, output, suite=suite, overwrite=overwrite, trust_code=trust_code
    )
    if as_json:
        print_json({"report": page})
    else:
        print(page)
