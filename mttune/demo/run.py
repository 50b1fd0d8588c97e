"""The demo: adapt from a spreadsheet; tune the built-in decoder, and track both of its versions."""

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

_HEADER = ("Source", "Raw MT", "Post-edit")
_POST_EDITED = 200  # rows
_NEW = 5  # rows

_SAMPLE = OutputKind("the demo's sample", is_quick=True)
_CONFIG = "demo.toml"
_HISTORY = "mttune.db"


@dataclass(frozen=True)
class DemoResult:
    tuning: TuneResult
    config: Path
    history: Path
    versions: list[str]
    report: Path
    adapting: TuneResult
    new_job: Path  # raw output to correct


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
    OutputFiles(PAGE, pages, overwrite=overwrite)
    _write_sample(folder, overwrite)

    adapting = adapt(folder / "post-edits.xlsx", folder / "adapted", overwrite=overwrite)
    write_report(adapting, overwrite=overwrite)
    tuning = tune(config, run, overwrite=overwrite)
    report = write_report(run, overwrite=overwrite)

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
    new_job = folder / "new-job.xlsx"
    return DemoResult(tuning, config, history.path, list(versions), report, adapting, new_job)


def _write_sample(folder: Path, overwrite: bool) -> None:
    """Write the demo's input files. An earlier demo's folder gets only those that it lacks."""
    shipped = Path(__file__).parent
    contents: dict[Path, Content] = {}
    for file in filter(Path.is_file, (shipped / "sample").iterdir()):
        contents[folder / file.name] = file
    rows = made_up_post_edits(_POST_EDITED + _NEW)
    contents[folder / "post-edits.xlsx"] = _sheet([_HEADER, *rows[:_POST_EDITED]])
    contents[folder / "new-job.xlsx"] = _sheet([row[:2] for row in [_HEADER, *rows[_POST_EDITED:]]])
    contents[folder / _CONFIG] = shipped / _CONFIG

    if not overwrite:
        if (folder / _CONFIG).is_file():
            contents = {path: content for path, content in contents.items() if not path.exists()}
        else:
            # The demo would replace two versions in a history of the user's.
            check_replaceable(folder / _HISTORY, None)
    OutputFiles(_SAMPLE, contents, overwrite=overwrite).write(contents)


def _sheet(rows: Sequence[Sequence[str]]) -> bytes:
    """Return a workbook of one sheet."""
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("Job")
    for column in "ABC":
        sheet.column_dimensions[column].width = 70
    for row in rows:
        sheet.append(list(row))
    stream = io.BytesIO()
    workbook.save(stream)
    return stream.getvalue()
