"""`mttune translate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import has_piped_input, print_json
from mttune.corpus.formats.output_name import PLAIN_TEXT, check_name
from mttune.support.files import as_text
from mttune.support.messages import notice
from mttune.support.overwriting import OutputKind, Outputs

_TRANSLATIONS = OutputKind("translations")


def command(
    config: Annotated[Path, Argument(metavar="CONFIG.toml", help="The config that names the system.")],
    params: Annotated[Path | None, Option(metavar="best.toml", help="Tuned parameters, or a run folder.")] = None,
    source: Annotated[
        Path | None,
        Option("-s", "--src", metavar="SRC", help="Default: piped input, else the config's test or tuning set."),
    ] = None,
    docs: options.DocumentIds = None,
    output: Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Default: standard output.")] = None,
    nbest: Annotated[bool, Option("--nbest", help="Write an n-best list, in Moses's format.")] = False,
    encoding: options.Encoding = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run a system with tuned parameters."""
    from mttune.pipeline.config.keys import data_files  # slow to load, and --help does not need it

    inputs = [] if output is None else [config, params, source, docs, data_files(config)]
    outputs = Outputs(_TRANSLATIONS, [output], inputs, overwrite)
    if output is not None:
        check_name(output, PLAIN_TEXT)
    if source is None and has_piped_input("pipe the source text in, or name its file with -s"):
        source = Path("-")
    elif source is None:
        notice("no input was given (-s), so the config's own test or tuning set is translated")
    result = mttune.translate(config, source, params, nbest=nbest, encoding=encoding, docs=docs)
    if output is not None:
        outputs.write({output: as_text(result.translations).encode()})
    if as_json:
        print_json(result)
    elif output is None:
        print(as_text(result.translations), end="")
