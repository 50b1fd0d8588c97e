"""`mttune demo`: run `adapt` and `tune` on sample data, and suggest what to try next."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

from typer import Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_json
from mttune.cli.run_summary import print_summary
from mttune.support.messages import notice

if TYPE_CHECKING:
    from mttune.demo.run import DemoResult

_DEFAULT_FOLDER = Path("mttune-demo")
_EXAMPLES_SHOWN = 3


def command(
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="The folder for the demo's files.")
    ] = _DEFAULT_FOLDER,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Try mttune: run `adapt` and `tune` on built-in sample data."""
    notice(
        "the demo learns from post-edits, and then tunes a decoder;"
        " the counts below show its progress"
    )
    demo = mttune.run_demo(output, overwrite=overwrite)
    if as_json:
        print_json(demo)
        return
    _print_adapting(demo, output)
    print()
    _print_tuning(demo, output)


def _print_adapting(demo: "DemoResult", folder: Path) -> None:
    """Print the result of the demo's `adapt` run, and a command that applies it.

    `folder` holds all the demo's files. `demo.new_job` is a spreadsheet of raw output to correct.
    """
    print(
        "1. Learning from a spreadsheet of English-German post-edits."
        " They are model-written, and very regular.\n"
    )
    print_summary(demo.adapting)
    run = _quote(demo.adapting.folder)
    job = _quote(demo.new_job)
    corrected = _quote(folder / "corrected.xlsx")
    print(f"\nCorrect a new job:  mttune apply {run} {job} -o {corrected} --explain")
    print(f"Report: {demo.adapting.folder / 'report.html'}")


def _print_tuning(demo: "DemoResult", folder: Path) -> None:
    """Print the result of the demo's `tune` run, some examples, and commands to try next.

    An example's `start` is the baseline's translation. `demo.history` is a database for `mttune
    track`, and `demo.versions` names the versions of the system that it holds.
    """
    print(
        "2. Tuning a German-English decoder toward the post-edits of a small,"
        " model-written product manual.\n"
    )
    print_summary(demo.tuning)
    print("\nThe test sentences that gained most:")
    for example in demo.tuning.examples[:_EXAMPLES_SHOWN]:
        print()
        print(f"  source     {example.source}")
        print(f"  before     {example.start}")
        print(f"  after      {example.tuned}")
        print(f"  post-edit  {example.reference}")

    config = _quote(demo.config)
    second_run = _quote(folder / "run2")
    versions = " and ".join(demo.versions)
    print(f"\nEdit the config and tune again:  mttune tune {config} -o {second_run}")
    print(f"Versions {versions} are tracked:  mttune track log --db {_quote(demo.history)}")
    print(f"Serve it to a CAT tool:  mttune serve {_quote(demo.tuning.folder)} --source-lang de")
    print(f"Report: {demo.report}")


def _quote(path: Path) -> str:
    """Quote a path for the shell."""
    return quote(str(path))
