"""The variables of the templates that report on corrections learned from post-edits.

`templates/adapt.html` is the page of `mttune adapt` and `mttune learn`, written for a project
manager. `templates/adaptation.html` has the sections that it shares with a tuning run that has
corrections.

In a result's scores, `start` is the baseline (the raw output) and `tuned` is the corrected output.
A "saving" is the gain from one to the other, signed so that more is better. The "headline" scores
are those that the verdict rests on. The "replay" corrects each job with only the post-edits before
it.

An `Adaptation` is the part of a result that says what was learned. Each of its "rewrites" is one
distinct correction of some words to others, with its total `gain` in score. Its `terms` are the
glossary, and its `engines` are the MT engines that are chosen among, if there are several.
"""

import shlex
from dataclasses import dataclass
from typing import Any, Self

from markupsafe import Markup

from mttune.corpus.glossary import with_job_languages
from mttune.corpus.read_options import ReadOptions
from mttune.report import charts
from mttune.report.formats import replace_unprintable
from mttune.support.tables import csv_text
from mttune.tuner.run.result import Adaptation, Scores, TuneResult

_MIN_CURVE_POINTS = 3  # with fewer, the learning curve is not drawn
_BEST_REWRITES_SHOWN = 15
_WORST_REWRITES_SHOWN = 5
_TERMS_SHOWN = 20

# A result has no fields for these facts, so they are recognised by the words of its verdict.
_VERDICT_TOO_LITTLE_TEXT = "There is too little text"
_VERDICT_CAUTIOUS = "Only the most confident"  # only changes with a high probability are made
_VERDICT_FOLLOWS_SPACING = "will be followed"  # editors' spacing is copied, though no gain showed
_VERDICT_APPLIES_FORCED_TERMS = "will be applied whatever"  # the user gave terms to enforce


@dataclass(frozen=True)
class _SavingScale:
    """How savings are shown: as a percentage of the baseline's score, or in the metric's unit."""

    sign: int  # 1 where a higher score is better, else -1
    is_percentage: bool  # False for a metric of whose score a percentage has no meaning
    factor: float  # turns a gain on the headline's segments into a saving
    unit: str

    @classmethod
    def for_result(cls, result: TuneResult, headline: Scores) -> Self:
        """Choose percentages if the headline scores have one, and otherwise the metric's unit."""
        sign = 1 if result.higher_is_better else -1
        if headline.percent is None:
            return cls(sign, is_percentage=False, factor=1.0, unit=result.score_unit)
        return cls(sign, is_percentage=True, factor=100 / headline.start, unit="%")

    @property
    def suffix(self) -> str:
        """The unit as it follows a number: with a space before it, unless it is `%`."""
        return self.unit if self.is_percentage else f" {self.unit}"

    def saving_of_change(self, delta: float) -> float:
        """Return the saving for a change of score on the headline's segments."""
        return self.sign * delta * self.factor

    def saving_between(self, baseline_score: float, corrected_score: float) -> float | None:
        """Return the saving on any set of segments, given their scores before and after correction.

        Return None if a percentage is wanted, but the baseline's score is not above 0.
        """
        gain = self.sign * (corrected_score - baseline_score)
        if not self.is_percentage:
            return gain
        if baseline_score > 0:
            return gain * (100 / baseline_score)
        return None


def adapt_page_header(result: TuneResult, adaptation: Adaptation) -> dict[str, Any]:
    """Return the variables that only the header of `adapt.html` uses."""
    input_files = dict.fromkeys(entry.file for entry in result.inputs)
    return {
        "summary_sentence": _summary_sentence(result, adaptation),
        "input_names": [path.rstrip("/").split("/")[-1] for path in input_files],
        # Its `source_lang` and `lang` are the languages that the input files name.
        "languages": with_job_languages(ReadOptions(), result.inputs, result.lang),
        "deploys_cautiously": _VERDICT_CAUTIOUS in result.verdict,
        "follows_spacing": _VERDICT_FOLLOWS_SPACING in result.verdict,
        "applies_forced_terms": _VERDICT_APPLIES_FORCED_TERMS in result.verdict,
    }


def adaptation_sections(result: TuneResult, adaptation: Adaptation) -> dict[str, Any]:
    """Return the variables of `adaptation.html`: the savings, the corrections and the terms."""
    headline = result.held_out or result.tune
    scale = _SavingScale.for_result(result, headline)
    is_edit_cost = result.metric == "edit-cost"
    saving_title = "Editing saved" if is_edit_cost else f"Gain in {result.title}"

    curve = _learning_curve(adaptation, scale)
    curve_chart: Markup | None = None
    if len(curve) >= _MIN_CURVE_POINTS:
        curve_chart = charts.learning_curve_chart(f"{saving_title.lower()} ({scale.unit})", curve)

    # The rewrites are sorted by their gain, the largest first.
    helpful_rewrites = [rewrite for rewrite in adaptation.rewrites if rewrite.gain > 0]
    harmful_rewrites = [rewrite for rewrite in reversed(adaptation.rewrites) if rewrite.gain < 0]
    # The held-out text by fuzzy-match band, which the page offers as a CSV file.
    band_rows = [row.cells() for row in adaptation.bands]
    return {
        "adaptation": adaptation,
        "quoted_folder": shlex.quote(str(result.folder)),
        "is_edit_cost": is_edit_cost,
        "saving_title": saving_title,
        "saving_scale": scale,
        "saving": scale.saving_of_change(headline.delta),
        "saving_interval": sorted(scale.saving_of_change(end) for end in headline.interval),
        "best_rewrites": helpful_rewrites[:_BEST_REWRITES_SHOWN],
        "worst_rewrites": harmful_rewrites[:_WORST_REWRITES_SHOWN],
        "terms": adaptation.terms[:_TERMS_SHOWN],
        "bands_csv": replace_unprintable(csv_text(band_rows)) if band_rows else "",
        "curve_chart": curve_chart,
        "jobs_left_out": len(adaptation.curve) - len(curve),
    }


def _learning_curve(adaptation: Adaptation, scale: _SavingScale) -> list[charts.Point]:
    """Return (post-edits learned from, saving) for each job of the replay that has a saving."""
    points: list[charts.Point] = []
    for job in adaptation.curve:
        saving = scale.saving_between(job.start, job.tuned)
        if saving is not None:
            points.append((job.segments, saving))
    return points


def _summary_sentence(result: TuneResult, adaptation: Adaptation) -> str:
    """Return the page's heading, which says in one sentence whether the corrections helped."""
    headline = result.held_out or result.tune
    if adaptation.engines:
        method = "Choosing among the engines and correcting them"
    else:
        method = "Corrections learned from your post-edits"

    # `improved`: the held-out score is better. `significant`: its interval also excludes 0.
    if not (result.significant or result.improved):
        if result.verdict.startswith(_VERDICT_TOO_LITTLE_TEXT):
            return "There are too few post-edits to tell whether corrections would help."
        if result.new_errors and result.new_errors.rejects:
            return f"{method} added errors on unseen text, and will not be used."
        when = " when used job by job" if headline.basis == "replay" else ""
        return f"{method} showed no gain on unseen text{when}."

    scale = _SavingScale.for_result(result, headline)
    saving = abs(scale.saving_of_change(headline.delta))
    number = f"{saving:.1f}" if saving >= 1 else f"{saving:.2g}"
    effect = "cut editing" if result.metric == "edit-cost" else f"improved {result.title}"
    claim = f"{method} {effect} by {number}{scale.suffix}"

    if result.significant:
        return f"{claim} on unseen text."
    if min(scale.saving_of_change(end) for end in headline.interval) <= 0:
        return f"{claim}, but that is within the noise."
    return f"{claim}, but on too little text to be sure."
