"""The demo: tune the built-in decoder on the sample, track both versions, and write the report."""

from dataclasses import dataclass
from pathlib import Path

from mttune.report.pages import write_report
from mttune.support.files import PathLike, write_text
from mttune.tracking.history import History
from mttune.tuner.run.result import TuneResult
from mttune.tuner.tuning import tune


@dataclass(frozen=True)
class DemoResult:
    tuning: TuneResult
    config: Path
    history: Path
    versions: list[str]
    report: Path


def run_demo(output: PathLike = "mttune-demo") -> DemoResult:
    """Run the demo in the folder `output`. Files that are already there, edited or not, are kept."""
    folder, shipped = Path(output), Path(__file__).parent
    for file in [shipped / "demo.toml", *(shipped / "sample").iterdir()]:
        if not (folder / file.name).exists():
            write_text(folder / file.name, file.read_text("utf-8"))
    config, run, database = folder / "demo.toml", folder / "run", folder / "mttune.db"
    result = tune(config, run)
    versions = {"untuned": (run / "test.start.hyp", result.start_params), "tuned": (run, None)}
    for name, (translations, params) in versions.items():
        History(database).add(
            name,
            translations,
            folder / "test.ref",
            sources=folder / "test.src",
            lang="en",
            params=params,
            overwrite=True,
        )
    return DemoResult(result, config, database, list(versions), write_report(run))
