"""The options that `qa` and `track check` share, which choose the QA checks and loosen them."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from mttune.errors import InputError

Allow = Annotated[
    list[str] | None,
    Option("--allow", metavar="KIND=N", help="Allow up to N errors of a kind. Repeat for several."),
]
Skip = Annotated[
    list[str] | None,
    Option("--skip", metavar="KIND", help="Do not run this kind of check. Repeat for several."),
]
AddedChecks = Annotated[
    list[str] | None,
    Option(
        "--check",
        metavar="NAME",
        help="Also run a check of your own, given as module:Class or by a plug-in's name.",
    ),
]
AcceptedFile = Annotated[
    Path | None,
    Option("--accepted", metavar="FILE", help="A TOML file of violations that were reviewed."),
]
AcceptErrors = Annotated[
    bool, Option("--accept-errors", help="Add the errors that are found to the --accepted file.")
]
Reason = Annotated[
    str | None,
    Option("--reason", metavar="TEXT", help="With --accept-errors, why they are acceptable."),
]
JunitFile = Annotated[
    Path | None, Option("--junit", metavar="FILE", help="Also write the result as JUnit XML.")
]
MarkdownFile = Annotated[
    Path | None,
    Option(
        "--markdown", metavar="FILE", help="Also write a Markdown summary, as for a pull request."
    ),
]
Github = Annotated[
    bool, Option("--github", help="Also print each violation as a GitHub Actions annotation.")
]

_ALLOWANCE = re.compile(r"\s*([^=\s]+)\s*=\s*([0-9]{1,9})\s*")


def parse_allowances(texts: list[str] | None) -> dict[str, int]:
    """Parse the values of `--allow` into the number of errors that are allowed of each kind."""
    allow: dict[str, int] = {}
    for text in texts or ():
        match = _ALLOWANCE.fullmatch(text)
        if match is None:
            raise InputError(f"--allow takes a kind and a count, such as term=2, not {text!r}")
        kind = match[1]
        count = int(match[2])
        if allow.setdefault(kind, count) != count:
            raise InputError(f"--allow gives {kind} both {allow[kind]} and {count}; give one")
    return allow


def check_one_standard_output(github: bool, as_json: bool) -> None:
    """Raise InputError if both annotations and JSON are asked for."""
    if github and as_json:
        raise InputError("--github and --json both print on standard output; give one")
