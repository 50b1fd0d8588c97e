"""The demo, which has two parts and needs no data of the user's.

It first learns corrections from a spreadsheet of post-edits (`adapt`). It then tunes the built-in
phrase-based decoder, and stores its untuned and tuned output as versions in a history (`track`).
A history is a database of named outputs, the versions, which are scored on one test set.

`OutputFiles` writes files, but refuses to replace the user's own unless `overwrite` is set.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from openpyxl import Workbook

from mttune.demo.post_edits import made_up_post_edits
from mttune.report.pages import PAGE, write_report
from mttune.support.files import PathLike
from mttune.support.overwriting import Content, OutputFiles, OutputKind, check_replaceable
from mttune.tracking.history import History
from mttune.tuner.adapting import adapt
from mttune.tuner.run.result import TuneResult
from mttune.tuner.tuning import tune

_POST_EDITED_HEADER = ("Source", "Raw MT", "Post-edit")
_NEW_JOB_HEADER = ("Source", "Raw MT")
_POST_EDITED_ROWS = 200  # in the spreadsheet to learn from
_NEW_JOB_ROWS = 5  # in the spreadsheet to correct
_COLUMN_WIDTH = 70  # characters

# `is_quick` puts off a refusal until the new content is known to differ from the file's.
_SAMPLE = OutputKind("the demo's sample", is_quick=True)
_CONFIG = "demo.toml"
_HISTORY = "mttune.db"


@dataclass(frozen=True)
class DemoResult:
    """The results of the demo's two runs, and the files that it left to experiment with."""

    tuning: TuneResult
    config: Path  # of the tuning run
    history: Path
    versions: list[str]  # their names in the history
    report: Path  # the tuning run's HTML page
    adapting: TuneResult
    new_job: Path  # a spreadsheet of raw output to correct


def run_demo(output: PathLike = "mttune-demo", *, overwrite: bool = False) -> DemoResult:
    """Adapt from a small spreadsheet, tune the built-in decoder, and track both of its versions.

    output: the folder to work in. In an earlier demo's folder, your edits to the sample are kept.
    overwrite: replace files that mttune did not write, or that were edited since.
    """
    folder = Path(output)
    config = folder / _CONFIG
    run = folder / "run"
    history = History(folder / _HISTORY)
    pages = [folder / "adapted/report.html", run / "report.html"]
    OutputFiles(PAGE, pages, overwrite=overwrite)  # fail early if a page may not be replaced
    _write_sample(folder, overwrite)

    adapting = adapt(folder / "post-edits.xlsx", folder / "adapted", overwrite=overwrite)
    write_report(adapting, overwrite=overwrite)
    tuning = tune(config, run, overwrite=overwrite)
    report = write_report(run, overwrite=overwrite)

    # Each version's output and parameters. A run folder supplies both.
    # "start" means the baseline.
    versions = {"untuned": (run / "test.start.hyp", tuning.start_params), "tuned": (run, None)}
    for name, (translations, params) in versions.items():
        history.add(
            name,
            translations,
            folder / "test.ref",
            sources=folder / "test.src",
            lang="en",
            params=params,
            overwrite=True,
        )
    return DemoResult(
        tuning=tuning,
        config=config,
        history=history.path,
        versions=list(versions),
        report=report,
        adapting=adapting,
        new_job=folder / "new-job.xlsx",
    )


def _write_sample(folder: Path, overwrite: bool) -> None:
    """Write the demo's input files. An earlier demo's folder gets only those that it lacks."""
    contents = _sample_contents(folder)
    if not overwrite:
        is_earlier_demo = (folder / _CONFIG).is_file()
        if is_earlier_demo:
            contents = {path: content for path, content in contents.items() if not path.exists()}
        else:
            # Refuse a history of the user's, in which the demo would replace two versions. With
            # `written=None`, any file that exists counts as the user's.
            check_replaceable(folder / _HISTORY, written=None)
    OutputFiles(_SAMPLE, contents, overwrite=overwrite).write(contents)


def _sample_contents(folder: Path) -> dict[Path, Content]:
    """Return the bytes, or the packaged file to copy, for each of the demo's input files."""
    package = Path(__file__).parent
    contents: dict[Path, Content] = {}
    for file in (package / "sample").iterdir():
        if file.is_file():
            contents[folder / file.name] = file

    segments = made_up_post_edits(_POST_EDITED_ROWS + _NEW_JOB_ROWS)
    post_edited = segments[:_POST_EDITED_ROWS]
    new_job = [(segment.source, segment.raw) for segment in segments[_POST_EDITED_ROWS:]]
    contents[folder / "post-edits.xlsx"] = _xlsx_bytes([_POST_EDITED_HEADER, *post_edited])
    contents[folder / "new-job.xlsx"] = _xlsx_bytes([_NEW_JOB_HEADER, *new_job])
    contents[folder / _CONFIG] = package / _CONFIG
    return contents


def _xlsx_bytes(rows: Sequence[Sequence[str]]) -> bytes:
    """Return the content of an .xlsx file that has these rows in its only sheet."""
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("Job")
    for column in "ABC":
        sheet.column_dimensions[column].width = _COLUMN_WIDTH
    for row in rows:
        sheet.append(list(row))
    stream = io.BytesIO()
    workbook.save(stream)
    return stream.getvalue()
