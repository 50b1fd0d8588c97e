"""What the page of a run with corrections shows: it answers a project manager."""

from shlex import quote
from typing import Any

from mttune.corpus.glossary import for_job
from mttune.corpus.read_options import ReadOptions
from mttune.report import charts
from mttune.report.formats import printable
from mttune.support.tables import csv_text
from mttune.tuner.run.result import Adaptation, TuneResult

_FEWEST_CURVE_POINTS = 3


def adaptation_sections(result: TuneResult, adaptation: Adaptation) -> dict[str, Any]:
    """Return what the templates need to show a run's corrections."""
    headline = result.held_out or result.tune
    sign = 1 if result.higher_is_better else -1
    # Savings are a share of the baseline's score where that means something, else in its unit.
    in_percent = headline.percent is not None
    scale = 100 / headline.start if in_percent else 1.0
    unit = "%" if in_percent else result.score_unit

    def saving_of(baseline: float, corrected: float) -> float | None:
        """Return the saving on some segments. There is no share of a baseline that scores 0."""
        gain = sign * (corrected - baseline)
        if not in_percent:
            return gain
        return gain * (100 / baseline) if baseline > 0 else None

    saved = "Editing saved" if result.metric == "edit-cost" else f"Gain in {result.title}"
    curve = [
        (point.segments, saving)
        for point in adaptation.curve
        if (saving := saving_of(point.start, point.tuned)) is not None
    ]
    curve_chart = None
    if len(curve) >= _FEWEST_CURVE_POINTS:
        curve_chart = charts.learning_curve(f"{saved.lower()} ({unit})", curve)
    bands = [row.cells() for row in adaptation.bands]
    return {
        "job": for_job(ReadOptions(), result.inputs, result.lang),
        "run": quote(str(result.folder)),
        "bands_csv": bands and printable(csv_text(bands)),
        "saved": saved,
        "saving": sign * headline.delta * scale,
        "saving_interval": sorted(sign * end * scale for end in headline.interval),
        "saving_of": saving_of,
        "saving_scale": scale,
        "saving_unit": unit if in_percent else f" {unit}",
        "curve_chart": curve_chart,
        "jobs_left_out": len(adaptation.curve) - len(curve),
    }
