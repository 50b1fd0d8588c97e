"""`mttune translate`: run the system of a config on new text, perhaps with tuned parameters."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_first_request, print_json
from mttune.cli.piped_input import has_piped_input
from mttune.cli.terminal import print_data
from mttune.corpus.formats.output_name import PLAIN_TEXT, check_output_name
from mttune.errors import MttuneError, SystemFailure
from mttune.support.files import is_stream, lines_to_text
from mttune.support.messages import notice, pluralise
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.systems.usage import DryRun

if TYPE_CHECKING:
    from mttune.tuner.translation import Translation

_TRANSLATIONS = OutputKind("translations")


def command(
    config: Annotated[
        Path, Argument(metavar="CONFIG.toml", help="The config that describes the system.")
    ],
    params: Annotated[
        Path | None,
        Option(
            metavar="best.toml",
            help="Tuned parameters: a best.toml or a run folder. Default: the config's own values.",
        ),
    ] = None,
    source: Annotated[
        Path | None,
        Option(
            "-s",
            "--src",
            metavar="SRC",
            help="The text to translate. Default: piped input, or else the config's test or"
            " tuning set.",
        ),
    ] = None,
    docs: options.DocumentIds = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Where to write the translations. Default: standard output.",
        ),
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
    """Translate text with a config's system, tuned or not.

    The exit code is 3 if the system leaves a segment empty or cut off.
    """
    inputs = [] if output is None else _input_files(config, params, source, docs)
    # Creating this refuses, before any translating, an output file that may not be replaced.
    outputs = OutputFiles(_TRANSLATIONS, [output], inputs, overwrite)
    if output is not None:
        check_output_name(output, PLAIN_TEXT)  # complains of a misleading suffix, such as .xlsx
    if source is None:
        if has_piped_input("pipe the source text in, or name its file with -s"):
            source = Path("-")  # standard input
        else:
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
        if error.partial:  # translations that were paid for, and are not cached
            _save_partial_translation(error.partial, output, as_json)
        raise
    if isinstance(result, DryRun):
        print_dry_run(result, as_json)
        return

    if output is not None:
        outputs.write({output: lines_to_text(result.translations).encode()})
    _print_result(result, output, as_json)
    if result.gaps:  # segments that are empty or cut off
        unfinished = f"{len(result.gaps):,} of {pluralise(len(result.translations), 'segment')}"
        raise SystemFailure(
            f"the translation is unfinished in {unfinished}; all that came is written"
        )


def _input_files(
    config: Path, params: Path | None, source: Path | None, docs: Path | None
) -> list[object]:
    """Return the paths that the command may read, which its output must not replace."""
    # These are slow to load, and --help does not need them.
    from mttune.corpus.params_file import BEST
    from mttune.pipeline.config.reading import data_files
    from mttune.pipeline.folder import CACHE, LOG, MODEL
    from mttune.support.commits import MANIFEST

    inputs: list[object] = [config, params, source, docs, data_files(config)]
    if params is not None and params.is_dir():  # a run folder
        inputs += [params / name for name in (BEST, MANIFEST, LOG, MODEL, CACHE)]
    return inputs


def _print_result(result: "Translation", output: Path | None, as_json: bool) -> None:
    """Print the translations, unless they went to the file `output`, and any use of a service."""
    if as_json:
        print_json(result)
        return
    if output is None:
        print_data(lines_to_text(result.translations))
    if result.usage:
        notice(f"this used {result.usage}")
    # `checks` is what was decoded only to see whether cached translations are still valid.
    if result.checks and result.checks.usage and result.checks.usage.requests:
        notice(f"checking the cache took {pluralise(result.checks.usage.requests, 'more request')}")


def _save_partial_translation(partial: "Translation", output: Path | None, as_json: bool) -> None:
    """Write what was translated before a failure to `partial-OUTPUT`, or failing that print it.

    `output` itself is left alone, since it may hold a complete translation from an earlier run.
    """
    if output is None or is_stream(output):  # no file can go beside /dev/stdout
        _print_result(partial, None, as_json)
        return
    path = output.with_name(f"partial-{output.name}")
    try:
        OutputFiles(_TRANSLATIONS, [path]).write(
            {path: lines_to_text(partial.translations).encode()}
        )
    except MttuneError as error:
        notice(f"{error}; so what was translated before the failure is printed")
        _print_result(partial, None, as_json)
        return
    notice(f"what was translated before the failure is in {path}, with empty lines for the rest")
    _print_result(partial, path, as_json)


def print_dry_run(estimate: DryRun, as_json: bool) -> None:
    """Print the estimate of a translation's work, and the first request that it would send.

    `track add` uses this too.
    """
    if as_json:
        print_json(estimate)
        return
    print(f"Dry run: {estimate}.")
    print_first_request(estimate.request)
