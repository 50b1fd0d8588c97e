"""`mttune init`: write a template config for `mttune tune`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_json

_KIND_HELP = (
    "The kind of system: command, moses, marian, nbest, phrase, ctranslate2, huggingface, python;"
    " or a service: openai, anthropic, deepl, google, azure, libretranslate, http."
)


def command(
    kind: Annotated[str, Argument(metavar="KIND", help=_KIND_HELP)] = "command",
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE", help="Where to write the config.")
    ] = Path("mttune.toml"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a commented template config for `tune`."""
    path = mttune.init_config(kind, output, overwrite=overwrite)
    if as_json:
        print_json({"config": path})
    else:
        print(f"Wrote {path}. Edit it, then run: mttune tune {path}")
