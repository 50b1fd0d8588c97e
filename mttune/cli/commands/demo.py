"""`mttune demo`."""

from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_json
from mttune.cli.run_summary import print_summary
from mttune.support.messages import notice

_EXAMPLES_SHOWN = 3


def command(
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Where it works.")] = Path(
        "mttune-demo"
    ),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Adapt from a small spreadsheet, and tune the built-in decoder."""
    notice(
        "the demo learns from post-edits, and then tunes a decoder; the counts below show its progress"
    )
    demo = mttune.run_demo(output, overwrite=overwrite)
    if as_json:
        print_json(demo)
        return
    print(
        "1. Learning from a spreadsheet of English-German post-edits. They are model-written, and very regular.\n"
    )
    print_summary(demo.adapting)
    learned, job, corrected = (
        quote(str(path)) for path in (demo.adapting.folder, demo.new_job, output / "corrected.xlsx")
    )
    print(f"\nCorrect a new job:  mttune apply {learned} {job} -o {corrected} --explain")
    print(f"Report: {demo.adapting.folder / 'report.html'}")
    print(
        "\n2. Tuning a German-English decoder toward the post-edits of a small, model-written product manual.\n"
    )
    print_summary(demo.tuning)
    print("\nThe test sentences that gained most:")
    for example in demo.tuning.examples[:_EXAMPLES_SHOWN]:
        print(f"\n  source     {example.source}\n  before     {example.start}")
        print(f"  after      {example.tuned}\n  post-edit  {example.reference}")
    config, again, history = (
        quote(str(path)) for path in (demo.config, output / "run2", demo.history)
    )
    print(f"\nEdit the config and tune again:  mttune tune {config} -o {again}")
    print(f"Versions {' and '.join(demo.versions)} are tracked:  mttune track log --db {history}")
    print(
        f"Serve it to a CAT tool:  mttune serve {quote(str(demo.tuning.folder))} --source-lang de"
    )
    print(f"Report: {demo.report}")
