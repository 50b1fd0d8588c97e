"""`mttune track`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

import mttune
from mttune.cli import options
from mttune.cli.commands.compare import Alpha, DomainFile, present_comparison
from mttune.cli.commands.translate import print_dry_run
from mttune.cli.output import number, print_inputs, print_json, print_rows, print_table
from mttune.corpus.read_options import ReadKeywords
from mttune.errors import InputError
from mttune.support.overwriting import OutputFiles
from mttune.systems.usage import DryRun

if TYPE_CHECKING:
    from mttune.tracking.gate import GateResult
    from mttune.tuner.translation import Translation

command = Typer(
    help="Keep a history of versions, and fail a release that is worse.", rich_markup_mode=None
)

Database = Annotated[Path, Option("--db", metavar="FILE", help="The history.")]
SuiteName = Annotated[
    str | None, Option("--suite", metavar="NAME", help="The test set, where a history has several.")
]

DEFAULT_DATABASE = Path("mttune.db")

_FLIP_FLOPS_SHOWN = 5


@command.command()
@options.with_reading_flags
def add(
    version: Annotated[str, Argument(metavar="VERSION", help="A name for this version.")],
    output: Annotated[
        Path,
        Argument(
            metavar="HYP",
            help="Its output (perhaps with the post-edits), a run folder, or a CONFIG.toml to run.",
        ),
    ],
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    domains: DomainFile = None,
    metrics: options.MetricSpecs = None,
    params: Annotated[
        Path | None, Option(metavar="FILE", help="Its parameters: a best.toml or a run folder.")
    ] = None,
    notes: Annotated[str, Option(metavar="TEXT", help="What changed.", show_default=False)] = "",
    commit: Annotated[
        str | None, Option(metavar="ID", help="By default the current folder's git commit.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a version of this name, in its place.")
    ] = False,
    update_test_set: Annotated[
        bool,
        Option(
            "--update-test-set", help="Accept a corrected test set, and score every version again."
        ),
    ] = False,
    max_requests: options.MaxRequests = None,
    max_tokens: options.MaxTokens = None,
    dry_run: options.DryRun = False,
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Store a version. The first in a suite brings its test set and metrics; -m later replaces the metrics."""
    given = options.for_library(locals(), db=None, output=None, max_requests=None, max_tokens=None)
    hypotheses: Any = output
    if output.suffix.lower() == ".toml":
        hypotheses = partial(_translate, output, params, max_requests, max_tokens, dry_run)
        del given["dry_run"]  # `translate` makes it, with an estimate

    added = mttune.History(db).add(hypotheses=hypotheses, **given)
    if isinstance(added, DryRun):
        print_dry_run(added, as_json)
    elif as_json:
        print_json(added)
    else:
        scores = ", ".join(
            f"{added._titles[key]} {number(score)}" for key, score in added.scores.items()
        )
        print(f"added {added.name} to {db}: {scores}")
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
    """Run a config's system on the suite's sources. Fixed n-best lists can only rerank what they hold."""
    from mttune.pipeline.config.keys import load_config
    from mttune.pipeline.config.loading import is_pool

    text = None if is_pool(*load_config(config)) else sources
    return mttune.translate(
        config, text, params, max_requests=max_requests, max_tokens=max_tokens, dry_run=dry_run
    )


@command.command()
def check(
    version: Annotated[
        str | None, Argument(metavar="VERSION", help="By default the newest.")
    ] = None,
    against: Annotated[
        str | None,
        Option(
            metavar="WHICH",
            help="last-passed, previous, best, pinned or a version. Default: pinned if any, else last-passed.",
        ),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="[METRIC=]LOSS",
            help="A loss to accept, in the metric's units. Repeat for each metric.",
        ),
    ] = None,
    alpha: Alpha = 0.05,
    fail_on_flip_flops: Annotated[
        bool, Option("--fail-on-flip-flops", help="Also fail when a fixed segment broke again.")
    ] = False,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
    markdown: Annotated[
        Path | None, Option(metavar="FILE", help="Write a summary for a pull request.")
    ] = None,
    overwrite: options.Overwrite = False,
    metrics: options.MetricSpecs = None,
    seed: options.Seed = 0,
    trust_code: options.TrustCode = False,
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Exit 1 if a version is significantly worse. It is tested overall, by domain and document, and for drift."""
    given = options.for_library(locals(), db=None, junit=None, markdown=None, overwrite=None)
    from mttune.report.ci import GATE_RESULT, junit_xml, markdown_summary

    outputs = OutputFiles(GATE_RESULT, [junit, markdown], [db, metrics], overwrite)
    given["tolerance"] = _parse_tolerance(tolerance or [])
    result = mttune.History(db).check(**given)
    contents = {}
    if junit is not None:
        contents[junit] = junit_xml(result).encode()
    if markdown is not None:
        # Both may go to one stream.
        contents[markdown] = contents.get(markdown, b"") + markdown_summary(result).encode()
    outputs.write(contents)
    (print_json if as_json else _print_gate)(result)
    if not result.passed:
        raise Exit(options.EXIT_CHECK_FAILED)


def _parse_tolerance(given: list[str]) -> float | dict[str, float]:
    pairs = [text.rpartition("=")[::2] for text in given]
    try:
        losses = {label.strip(): float(loss) for label, loss in pairs}
    except ValueError:
        raise InputError(
            f"--tolerance takes a number such as 0.5, or bleu=0.5, not {' '.join(given)!r}"
        ) from None
    if len(losses) < len(given) or ("" in losses and len(losses) > 1):
        raise InputError("give one --tolerance for all metrics, or one METRIC=LOSS for each")
    return losses.get("", losses)


def _print_gate(result: "GateResult") -> None:
    from mttune.report.ci import check_rows, flip_flop_lines, level_note

    print(result.verdict)
    if rows := check_rows(result):
        for row in rows:
            row["delta"] = number(row["delta"], signed=True)
        print()
        print_table(
            [*list(rows[0])[:-2], "change", "adjusted p"], [list(row.values()) for row in rows]
        )
        print(level_note(result))
    if shown := result.flip_flops[:_FLIP_FLOPS_SHOWN]:
        print(f"\nflip-flops: fixed, then broken again ({len(shown)} of {len(result.flip_flops)})")
        for flip_flop in shown:
            print(*flip_flop_lines(flip_flop), sep="\n")


@command.command()
def log(
    metrics: options.MetricSpecs = None,
    table_format: options.TableFormat = "table",
    details: options.Details = False,
    trust_code: options.TrustCode = False,
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """List the versions with their scores. -m scores them all with other metrics."""
    from mttune.report.formats import one_line
    from mttune.tracking.versions import log_rows

    result = mttune.History(db).log(suite=suite, metrics=metrics, trust_code=trust_code)
    if as_json:
        print_json(result)
    elif table_format != "table":
        print_rows(log_rows(result), table_format)
    else:
        rows = [
            [
                each.name
                + " (pinned)" * (each.name == result.pinned)
                + " (accepted)" * each.accepted,
                *each.scores.values(),
                each.date[:16].replace("T", " "),
                one_line(each.commit or "-")[:10],
                one_line(each.notes),
            ]
            for each in result.versions
        ]
        print_table(["version", *result._titles.values(), "date (UTC)", "commit", "notes"], rows)
        if details:
            print("", f"suite {result.suite}", *result.signatures.values(), sep="\n")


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
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Compare two versions."""
    options.check_report(locals())
    result = mttune.History(db).diff(old, new, suite=suite, metrics=metrics, trust_code=trust_code)
    present_comparison(result, table_format, report, overwrite, details, as_json)


@command.command()
def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write.")],
    overwrite: options.Overwrite = False,
    metrics: options.MetricSpecs = None,
    trust_code: options.TrustCode = False,
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Write a suite as plain files. The test set and outputs become text; the log, JSON and CSV."""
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
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Make a version the baseline that `check` compares with."""
    if clear == (version is not None):
        raise InputError("give a version to pin, or --clear")
    mttune.History(db).pin(version, suite=suite)
    if as_json:
        print_json({"pinned": version})
    else:
        print("removed the pin" if clear else f"pinned {version}")


@command.command()
def accept(
    version: Annotated[
        str | None, Argument(metavar="VERSION", help="By default the newest.")
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Take the acceptance back.")] = False,
    suite: SuiteName = None,
    db: Database = DEFAULT_DATABASE,
    as_json: options.Json = False,
) -> None:
    """Accept a first version, or a loss, so that later versions are checked against it."""
    name = mttune.History(db).accept(version, suite=suite, undo=undo)
    if as_json:
        print_json({"version": name, "accepted": not undo})
    else:
        print(
            f"{name} is no longer accepted"
            if undo
            else f"accepted {name}: later versions are checked against it"
        )
