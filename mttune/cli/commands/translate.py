"""`mttune translate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import has_piped_input, print_json
from mttune.cli.terminal import print_data
from mttune.corpus.formats.output_name import PLAIN_TEXT, check_name
from mttune.errors import MttuneError, SystemFailure
from mttune.support.files import as_text, is_stream
from mttune.support.messages import counted, notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.systems.usage import DryRun

if TYPE_CHECKING:
    from mttune.tuner.translation import Translation

_TRANSLATIONS = OutputKind("translations")


def command(
    config: Annotated[
        Path, Argument(metavar="CONFIG.toml", help="The config that names the system.")
    ],
    params: Annotated[
        Path | None, Option(metavar="best.toml", help="Tuned parameters, or a run folder.")
    ] = None,
    source: Annotated[
        Path | None,
        Option(
            "-s",
            "--src",
            metavar="SRC",
            help="Default: piped input, else the config's test or tuning set.",
        ),
    ] = None,
    docs: options.DocumentIds = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Default: standard output.")
    ] = None,
    nbest: Annotated[
        bool, Option("--nbest", help="Write an n-best list, in Moses's format.")
    ] = False,
    encoding: options.Encoding = None,
    max_requests: options.MaxRequests = None,
    max_tokens: options.MaxTokens = None,
    dry_run: options.DryRun = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run a system with tuned parameters. Exit 3 if it leaves a segment empty or cut off."""
    # These are slow to load, and --help does not need them.
    from mttune.corpus.params_file import BEST
    from mttune.pipeline.config.keys import data_files
    from mttune.pipeline.folder import CACHE, LOG, MODEL
    from mttune.support.commits import MANIFEST

    inputs: list[object] = []
    if output is not None:
        inputs = [config, params, source, docs, data_files(config)]
        if params is not None and params.is_dir():
            inputs += [params / name for name in (BEST, MANIFEST, LOG, MODEL, CACHE)]
    outputs = OutputFiles(_TRANSLATIONS, [output], inputs, overwrite)
    if output is not None:
        check_name(output, PLAIN_TEXT)
    if source is None and has_piped_input("pipe the source text in, or name its file with -s"):
        source = Path("-")
    elif source is None:
        notice("no input was given (-s), so the config's own test or tuning set is translated")

    try:
        result = mttune.translate(
            config,
            source,
            params,
            nbest=nbest,
            encoding=encoding,
            docs=docs,
            max_requests=max_requests,
            max_tokens=max_tokens,
            dry_run=dry_run,
        )
    except MttuneError as error:
        if error.partial:
            _keep_partial(error.partial, output, as_json)
        raise
    if isinstance(result, DryRun):
        print_dry_run(result, as_json)
        return

    if output is not None:
        outputs.write({output: as_text(result.translations).encode()})
    _print(result, output, as_json)
    if result.gaps:
        unfinished = f"{len(result.gaps):,} of {counted(len(result.translations), 'segment')}"
        raise SystemFailure(
            f"the translation is unfinished in {unfinished}; all that came is written"
        )


def _print(result: "Translation", output: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(result)
        return
    if output is None:
        print_data(as_text(result.translations))
    if result.usage:
        notice(f"this used {result.usage}")
    if result.checks and result.checks.usage and result.checks.usage.requests:
        notice(f"checking the cache took {counted(result.checks.usage.requests, 'more request')}")


def _keep_partial(partial: "Translation", output: Path | None, as_json: bool) -> None:
    """Write what was paid for before a failure. It goes beside the output, which may hold a whole translation."""
    if output is not None and is_stream(output):
        output = None  # nothing lies beside /dev/stdout
    if output is not None:
        beside = output.with_name(f"partial-{output.name}")
        try:
            OutputFiles(_TRANSLATIONS, [beside]).write(
                {beside: as_text(partial.translations).encode()}
            )
            notice(
                f"what was translated before the failure is in {beside}, with empty lines for the rest"
            )
        except MttuneError as error:
            notice(f"{error}; so what was translated before the failure is printed")
            output = None
    _print(partial, output, as_json)


def print_dry_run(estimate: DryRun, as_json: bool) -> None:
    if as_json:
        print_json(estimate)
        return
    print(f"Dry run: {estimate}.")
    if estimate.request:
        print(
            f"The first request would be:\n{json.dumps(estimate.request, ensure_ascii=False, indent=1)}"
        )
