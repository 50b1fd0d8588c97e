"""`mttune translate`."""

import io
import os
import stat
import sys
from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_json
from mttune.errors import InputError
from mttune.support.files import check_not_among, write_lines
from mttune.support.messages import notice


def command(
    config: Annotated[Path, Argument(metavar="CONFIG.toml")],
    params: Annotated[Path | None, Option(metavar="best.toml", help="Tuned parameters, or a run folder.")] = None,
    source: Annotated[
        Path | None,
        Option("-s", "--src", metavar="SRC", help="Default: piped input, else the config's test or tuning set."),
    ] = None,
    docs: options.DocumentIds = None,
    output: Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Default: standard output.")] = None,
    nbest: Annotated[bool, Option("--nbest", help="Write an n-best list, in Moses's format.")] = False,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Run a system with tuned parameters."""
    if output is not None:
        check_not_among(output, [config, params, source, docs])
    if source is None and _has_piped_input():
        source = Path("-")
    elif source is None:
        notice("no input was given (-s), so the config's own test or tuning set is translated")
    result = mttune.translate(config, source, params, nbest=nbest, encoding=encoding, docs=docs)
    if output is not None:
        write_lines(output, result.translations)
    if as_json:
        print_json(result)
    elif output is None:
        print("".join(f"{line}\n" for line in result.translations), end="")


def _has_piped_input() -> bool:
    """A pipe that brings nothing is a step that failed, not a wish for the config's own text."""
    try:
        mode = os.fstat(sys.stdin.fileno()).st_mode
    except (AttributeError, OSError, ValueError):
        return False
    if not (stat.S_ISFIFO(mode) or stat.S_ISREG(mode)):
        return False
    if not cast(io.BufferedReader, sys.stdin.buffer).peek(1):
        raise InputError("standard input is empty; pipe the source text in, or name its file with -s")
    return True
