"""`mttune track`: keep a history of a system's versions, and test each for regressions.

The history is an SQLite file. A "suite" is one test set in it, with its metrics and its versions.
The "gate" is the test that `check` runs, which is in `track_check.py`. A "pinned" version is the
gate's default baseline, and an "accepted" one may be a baseline even though it did not pass.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

import mttune
from mttune.cli import options
from mttune.cli.commands.compare import present_comparison
from mttune.cli.commands.track_check import DEFAULT_DATABASE, Database, check
from mttune.cli.commands.translate import print_dry_run
from mttune.cli.output import (
    format_score,
    print_exported_table,
    print_inputs,
    print_json,
    print_table,
)
from mttune.corpus.read_options import ReadKeywords
from mttune.errors import InputError
from mttune.systems.usage import DryRun

if TYPE_CHECKING:
    from mttune.tracking.versions import Log
    from mttune.tuner.translation import Translation

command = Typer(
    help="Keep a history of a system's versions, and catch regressions.", rich_markup_mode=None
)

_COMMIT_CHARACTERS_SHOWN = 10


@command.command()
@options.with_reading_flags
def add(
    version: Annotated[str, Argument(metavar="VERSION", help="A name for this version.")],
    output: Annotated[
        Path,
        Argument(
            metavar="HYP",
            help="The version's output (which may include the post-edits), a run folder, or a"
            " CONFIG.toml whose system is then run.",
        ),
    ],
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    domains: options.DomainFile = None,
    glossary: Annotated[
        Path | None,
        Option(metavar="FILE", help="The terms that `check` looks for, as a table or TBX."),
    ] = None,
    metrics: options.MetricSpecs = None,
    params: Annotated[
        Path | None,
        Option(metavar="FILE", help="The version's parameters: a best.toml or a run folder."),
    ] = None,
    notes: Annotated[
        str, Option(metavar="TEXT", help="A note on what changed.", show_default=False)
    ] = "",
    commit: Annotated[
        str | None,
        Option(
            metavar="ID", help="The commit to record. Default: the current folder's git commit."
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        Option(
            "--overwrite",
            help="Replace the version of this name, keeping its position in the history.",
        ),
    ] = False,
    update_test_set: Annotated[
        bool,
        Option(
            "--update-test-set",
            help="Replace the stored test set with this one, and score every version again. Locale"
            " files may add, remove and reword keys.",
        ),
    ] = False,
    max_requests: options.MaxRequests = None,
    max_tokens: options.MaxTokens = None,
    dry_run: options.DryRun = False,
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Add a version's output to the history, and score it.

    The first version also sets the test set and the metrics, which together are called a suite.
    Giving -m with a later version replaces the metrics, and --glossary replaces the terms.
    """
    keywords = options.library_keywords(
        locals(), exclude=["db", "output", "max_requests", "max_tokens"]
    )
    hypotheses: Any = output
    if output.suffix.lower() == ".toml":
        # The history calls this function with the suite's source text.
        hypotheses = partial(_translate, output, params, max_requests, max_tokens, dry_run)
        del keywords["dry_run"]  # `translate` makes the dry run, so that it gives an estimate

    added = mttune.History(db).add(hypotheses=hypotheses, **keywords)
    if isinstance(added, DryRun):
        print_dry_run(added, as_json)
    elif as_json:
        print_json(added)
    else:
        # `_titles` has the name to show for each key of `scores`.
        scores = ", ".join(
            f"{added._titles[metric]} {format_score(score)}"
            for metric, score in added.scores.items()
        )
        print(f"added {added.name} to {db}: {scores or 'no metric, so QA checks alone gate it'}")
        if added.usage:
            print(f"This used {added.usage}.")
        print_inputs(added.inputs)


def _translate(
    config: Path,
    params: Path | None,
    max_requests: int | None,
    max_tokens: int | None,
    dry_run: bool,
    sources: Sequence[str] | None,
) -> "Translation | DryRun":
    """Translate the suite's sources with the system of a config.

    `config` is the file, and `params` is a best.toml or a run folder with tuned values. With
    `dry_run`, only an estimate of the usage is returned.
    """
    from mttune.pipeline.config.loading import is_pool
    from mttune.pipeline.config.reading import load_config

    if is_pool(*load_config(config)):
        sources = None  # a config of fixed n-best lists can only rerank those lists
    return mttune.translate(
        config, sources, params, max_requests=max_requests, max_tokens=max_tokens, dry_run=dry_run
    )


command.command()(check)


@command.command()
def log(
    metrics: options.MetricSpecs = None,
    table_format: options.TableFormat = "table",
    details: options.Details = False,
    trust_code: options.TrustCode = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """List the versions with their scores. -m scores them all with other metrics."""
    from mttune.tracking.versions import log_rows

    result = mttune.History(db).log(suite=suite, metrics=metrics, trust_code=trust_code)
    if as_json:
        print_json(result)
    elif table_format != "table":
        print_exported_table(log_rows(result), table_format)
    else:
        _print_versions(result)
        if details:
            print(f"\nsuite {result.suite}")
            for signature in result.signatures.values():
                print(signature)


def _print_versions(result: "Log") -> None:
    """Print a row for each version, with its scores, date, commit and notes."""
    from mttune.report.formats import printable_line

    rows = []
    for version in result.versions:
        label = version.name
        if version.name == result.pinned:
            label += " (pinned)"
        if version.accepted:
            label += " (accepted)"
        date = version.date[: len("YYYY-MM-DDTHH:MM")].replace("T", " ")
        commit = printable_line(version.commit or "-")[:_COMMIT_CHARACTERS_SHOWN]
        rows.append([label, *version.scores.values(), date, commit, printable_line(version.notes)])
    print_table(["version", *result._titles.values(), "date (UTC)", "commit", "notes"], rows)


@command.command()
def diff(
    old: Annotated[str, Argument(metavar="A", help="The version to take as the baseline.")],
    new: Annotated[str, Argument(metavar="B", help="The version to compare with it.")],
    metrics: options.MetricSpecs = None,
    table_format: options.TableFormat = "table",
    report: options.ReportFile = None,
    overwrite: options.Overwrite = False,
    details: options.Details = False,
    trust_code: options.TrustCode = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Compare two versions."""
    # Refuse a report file that may not be written, before any work is done.
    options.check_report_path(locals())
    result = mttune.History(db).diff(old, new, suite=suite, metrics=metrics, trust_code=trust_code)
    present_comparison(result, table_format, report, overwrite, details, as_json)


@command.command()
def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")],
    overwrite: options.Overwrite = False,
    metrics: options.MetricSpecs = None,
    trust_code: options.TrustCode = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Export a test set and its versions as plain files.

    The test set and the outputs are written as text, and the scores as JSON and CSV.
    """
    result = mttune.History(db).export(
        folder, suite=suite, metrics=metrics, overwrite=overwrite, trust_code=trust_code
    )
    if as_json:
        print_json(result)
    else:
        print(f"exported suite {result.suite} to {folder}")


@command.command()
def pin(
    version: Annotated[str | None, Argument(metavar="VERSION", help="The new baseline.")] = None,
    clear: Annotated[bool, Option("--clear", help="Remove the pin.")] = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Make a version the baseline that `check` compares with."""
    has_version = version is not None
    if clear == has_version:  # both, or neither
        raise InputError("give a version to pin, or --clear")
    mttune.History(db).pin(version, suite=suite)
    if as_json:
        print_json({"pinned": version})
    else:
        print("removed the pin" if clear else f"pinned {version}")


@command.command()
def accept(
    version: Annotated[
        str | None, Argument(metavar="VERSION", help="Default: the newest version.")
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Withdraw an earlier acceptance.")] = False,
    suite: options.SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Accept a version as a baseline, although it did not pass `check`.

    Use this for a first version, or for a loss that you intend. Later versions are then checked
    against it.
    """
    name = mttune.History(db).accept(version, suite=suite, undo=undo)
    if as_json:
        print_json({"version": name, "accepted": not undo})
    elif undo:
        print(f"{name} is no longer accepted")
    else:
        print(f"accepted {name}: later versions are checked against it, unless another is pinned")
