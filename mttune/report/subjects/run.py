"""A run of `tune`, `adapt` or `learn` as the subject of a report. It says what tuning saved.

In a result's scores, `start` is the baseline's. `improved` says that the held-out score is better,
and `significant` that the interval of that gain also excludes 0. A "gain" is a change of score,
signed so that more is better.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mttune.corpus.params_file import BEST
from mttune.errors import InputError
from mttune.params import are_same_values
from mttune.pipeline.folder import FITTED, LOG, MODEL, RESULT_FILE
from mttune.pipeline.stored_stages import read_stored_stages
from mttune.report.subjects.base import (
    Answer,
    PageContent,
    ReportOptions,
    Subject,
    Tone,
    UsedMetric,
)
from mttune.report.subjects.stored_input import StoredInput
from mttune.report.trade_off import describe_judged_points
from mttune.report.tune_page import tune_page
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.messages import join_words, notice, pluralise
from mttune.tuner.run.result import Scores, TuneResult, load_result
from mttune.tuner.run.verdict import describe_objective
from mttune.validation.human_agreement import plain_name
from mttune.validation.units import MIN_SEGMENTS
from mttune.validation.verdict import format_percent

# A result has no field for the time that tuning saved, so it is read from the verdict.
_HOURS_IN_VERDICT = re.compile(r"about (\S+) hours for 10,000 words")


@dataclass(frozen=True)
class RunSubject(Subject):
    """A finished run."""

    noun = "run"
    question = "What did tuning save?"
    stored_as = "a run folder from `tune` or `adapt`"

    result: TuneResult
    has_new_post_edits: bool = False  # from a server, which the result does not cover

    @classmethod
    def of_result(cls, result: object, options: ReportOptions) -> Self | None:
        return cls(result) if isinstance(result, TuneResult) else None

    @classmethod
    def of_stored(cls, stored: StoredInput, options: ReportOptions) -> Self | None:
        """Return the run in a folder, with a notice if post-edits have come since its verdict."""
        folder = stored.path
        if not folder.is_dir():
            return None
        finish_commit(folder)  # completes an update of the folder that was interrupted

        has_new_post_edits = (folder / LOG).is_file() and read_stored_stages(folder).has_feedback
        if has_new_post_edits:
            message = (
                f"{folder} has post-edits that have not been evaluated yet;"
                f" to report on them, stop any server and run mttune learn {folder}"
            )
            if not (folder / RESULT_FILE).is_file():
                raise InputError(message)
            notice(message)
        return cls(load_result(folder), has_new_post_edits)

    @property
    def name(self) -> str:
        return str(self.result.folder)

    @property
    def default_page_path(self) -> Path:
        return self.result.folder / "report.html"

    @property
    def input_files(self) -> list[Path]:
        names = (MANIFEST, RESULT_FILE, BEST, FITTED, LOG, MODEL)
        return [self.result.folder / name for name in names]

    def page(self) -> PageContent:
        template = "adapt.html" if self._only_corrects else "tune.html"
        return PageContent(template, self.result, tune_page(self.result))

    def metrics(self) -> list[UsedMetric]:
        result = self.result
        return [UsedMetric(result.title, result.signature, result.metric_fit, result.lang)]

    def answer(self) -> Answer:
        """Return what the run saved on held-out text. Only a significant gain counts."""
        result = self.result
        scores = result.held_out
        activity = "Learning from post-edits" if self._only_corrects else "Tuning"
        caveats = list(result.caveats)
        if self.has_new_post_edits:
            caveats.append("Post-edits have arrived since, which these figures do not cover.")

        if scores is None or scores.segments < MIN_SEGMENTS:
            headline = f"Too little text was held out to tell whether {activity.lower()} helped."
            return Answer(headline, "unclear", caveats=caveats)
        if len(result.judged_params) > 1:
            caveats.append(describe_judged_points(result))
        is_changed = not are_same_values(result.deployed_params, result.start_params)
        if is_changed and not result.improved:
            headline = f"{activity} did not improve {result.title}, but a trade-off is deployed."
            reasons = [self._describe_scores(scores), *_describe_objectives(scores)]
            return Answer(headline, "unclear", reasons, caveats)
        if not result.improved:
            headline = f"{activity} saved nothing."
            if result.is_rejected:
                headline = f"{activity} saved nothing: what it found was rejected."
            return Answer(headline, "unclear", self._reasons_for_no_saving(scores), caveats)

        reasons = [self._describe_scores(scores), *_describe_objectives(scores)]
        if not result.significant:
            headline = f"{activity} may have {self._effect(scores)}, but that is not proven."
            reasons.append("The gain is not significant, so it may be chance.")
            return Answer(headline, "unclear", reasons, caveats)

        hours = self._hours_saved()
        if hours:
            reasons.append(f"That is about {hours} hours of editing for 10,000 words.")
        tone: Tone = "unclear" if caveats else "better"
        return Answer(f"{activity} {self._effect(scores)}.", tone, reasons, caveats)

    @property
    def _only_corrects(self) -> bool:
        """Whether the run learned corrections, and tuned no system."""
        return self.result.optimizer == "adapt"

    def _effect(self, scores: Scores) -> str:
        """Return words such as "saved 31% of the editing" or "improved the chrf score by 2%"."""
        size = self._size_of_gain(scores, abs(scores.delta))
        if self.result.metric == "edit-cost" and scores.percent is not None:
            return f"saved {size} of the editing"
        record = self.result.metric_fit
        metric = plain_name(record) if record else self.result.title
        return f"improved the {metric} score by {size}"

    def _size_of_gain(self, scores: Scores, gain: float) -> str:
        """Return a gain as a percentage of the baseline's score if that has a meaning."""
        if scores.percent is None:
            return f"{gain:.2g} {self.result.score_unit}"
        if gain == 0:
            return "0%"
        sign = "-" if gain < 0 else ""
        return sign + format_percent(100 * gain / scores.start)

    def _describe_scores(self, scores: Scores) -> str:
        """Return a sentence with the held-out scores, and the interval of the gain."""
        result = self.result
        sign = 1 if result.higher_is_better else -1
        gains = sorted(sign * end for end in scores.interval)
        low, high = (self._size_of_gain(scores, gain) for gain in gains)
        return (
            f"On {pluralise(scores.segments, 'held-out segment')}, {result.title} went from"
            f" {scores.start:.4g} to {scores.tuned:.4g}."
            f" The gain is likely to be between {low} and {high} (95% interval)."
        )

    def _reasons_for_no_saving(self, scores: Scores) -> list[str]:
        """Return the sentences on a run that did not improve on its baseline."""
        if not scores.delta:
            return [f"It found no gain in {self.result.title} that holds up on unseen text."]

        reasons = [self._describe_scores(scores)]
        has_better_score = (scores.delta > 0) == self.result.higher_is_better
        if has_better_score:
            reasons.append("That gain does not count, since it violates a constraint.")
        if self.result.is_rejected:
            reasons.append("The baseline stays in use.")
        return reasons

    def _hours_saved(self) -> str | None:
        """Return the hours saved on 10,000 words, or None if the editors' pace is unknown."""
        adaptation = self.result.adaptation
        if adaptation and adaptation.hours_saved is not None:
            return f"{adaptation.hours_saved:.2g}"
        in_verdict = _HOURS_IN_VERDICT.search(self.result.verdict)
        return in_verdict[1] if in_verdict else None


def _describe_objectives(scores: Scores) -> list[str]:
    """Return a sentence on any further objectives, such as latency."""
    changes = [
        describe_objective(label, change.start, change.tuned, change.unit)
        for label, change in scores.objectives.items()
    ]
    return [f"With it, {join_words(changes)}."] if changes else []
