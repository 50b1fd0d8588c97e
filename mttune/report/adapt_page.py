"""What the page of a run with corrections shows: it answers a project manager."""

from shlex import quote
from typing import Any

from mttune.corpus.glossary import for_job
from mttune.corpus.read_options import ReadOptions
from mttune.report import charts
from mttune.support.tables import csv_text
from mttune.tuner.run.result import Adaptation, TuneResult


def adaptation_sections(result: TuneResult, adaptation: Adaptation) -> dict[str, Any]:
    headline, sign = result.held_out or result.tune, 1 if result.higher_is_better else -1
    # A share of the start's score, where that means something, and else the score's own unit.
    scale = 1.0 if headline.percent is None else 100 / headline.start
    curve = [
        (point.segments, sign * (point.tuned - point.start) * (1.0 if headline.percent is None else 100 / point.start))
        for point in adaptation.curve
    ]
    unit = result.score_unit if headline.percent is None else "%"
    saved = "Editing saved" if result.metric == "edit-cost" else f"Gain in {result.title}"
    return {
        "job": for_job(ReadOptions(), result.inputs, result.lang),
        "run": quote(str(result.folder)),
        "bands_csv": adaptation.bands and csv_text([row.cells() for row in adaptation.bands]),
        "saved": saved,
        "saving": sign * headline.delta * scale,
        "saving_interval": sorted(sign * end * scale for end in headline.interval),
        "saving_scale": scale,
        "saving_unit": unit if unit == "%" else f" {unit}",
        "curve_chart": charts.learning_curve(f"{saved.lower()} ({unit})", curve) if len(curve) > 2 else None,
    }
