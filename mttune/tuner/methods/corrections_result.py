"""The result of the corrections stage: its sentences, its part of the JSON, and its files.

`StageResult` (`run/stage.py`) declares the hooks. `verdict_set` is the scored text that the verdict
rests on, and a `Draft` is one corrected segment. A replay corrects past output from the earlier
post-edits only, either a whole job at a time or segment by segment.

The model's `policy` says which learned changes it makes. A result is rejected if held-out text did
not support those changes. In a `ReplaySummary`, `start` and `tuned` are the scores before and after
correction, and `new_start` and `new_tuned` leave out the segments whose source had come before.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mttune.corpus.glossary import Term, glossary_csv, glossary_tbx, with_job_languages
from mttune.corpus.read_options import ReadOptions
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import Draft
from mttune.corrections.model import CorrectionModel
from mttune.corrections.policy import CAUTIOUS_SETTINGS
from mttune.metrics.base import Metric
from mttune.pipeline.folder import GLOSSARY_CSV, GLOSSARY_TBX
from mttune.support.messages import pluralise
from mttune.tuner.run.adaptation import summarise_adaptation
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.outputs import TEST
from mttune.tuner.run.result import CurvePoint, ReplaySummary, TuneResult
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import Artifacts, StageResult
from mttune.tuner.task import Task
from mttune.validation.units import MIN_SEGMENTS
from mttune.validation.verdict import Finding, size_of_change

_TIMED_SEGMENTS = 50  # that are corrected to measure the speed
_BYTE_ORDER_MARK = "\ufeff"  # Excel needs it to read a CSV file as UTF-8


@dataclass(frozen=True, kw_only=True)
class LearnedCorrections(StageResult):
    """A model of the post-editors' changes, and how it did in a replay of their work."""

    memorises = True  # it gains most on the segments that it has learned from

    name: str = "corrections"
    model: CorrectionModel
    drafts: dict[str, dict[int, Draft]]  # by basis, such as "tune" or "test", and then by segment
    curve: list[CurvePoint]  # the learning curve
    terms: list[Term]  # for the glossary
    replays: list[ReplaySummary]  # job by job, then segment by segment; none for too little text

    @property
    def own_params(self) -> list[str]:
        """The names of all this stage's parameters, since none belongs to the MT system."""
        return list(self.params)

    @property
    def terminology(self) -> Constraints:
        """The user's forced and forbidden terms."""
        return self.model.constraints

    def findings(self, decision: Decision, verdict_set: ScoredOutputs) -> list[str]:
        """Return the verdict's sentences on the changed segments, the replays and the policy."""
        finding = decision.finding
        policy = self.model.policy
        sentences = []
        if finding not in (Finding.KEPT_BASELINE, Finding.TOO_LITTLE_TEXT):
            better, worse = verdict_set.better_and_worse
            sentences.append(f"{pluralise(better, 'segment')} got better, and {worse:,} worse.")
        if finding.improved and policy.settings == CAUTIOUS_SETTINGS:
            sentences.append(
                "Only the most confident changes are made: those with a probability of"
                f" {CAUTIOUS_SETTINGS.min_chance:.0%} or more."
            )
        if any(replay.changes for replay in self.replays):
            by_job, by_segment = self.replays
            metric = verdict_set.data.metric.metric
            sentences.append(_describe_replay_gains(metric, by_job, by_segment))
            sentences.append(_describe_replay_precision(by_job, by_segment))
        if policy.follows_spacing and not finding.improved:
            sentences.append(
                "The post-editors' spacing, which the metric does not see, will be followed all the"
                " same."
            )
        return sentences

    def reminders(self) -> list[str]:
        """Return a sentence on the user's forced terms, if there are any."""
        forced = self.model.constraints.forced
        if not forced:
            return []
        return [
            f"Your {pluralise(len(forced), 'forced term')} will be applied whatever the verdict."
        ]

    def added_seconds(self, verdict_set: ScoredOutputs, inputs: Sequence[str]) -> float:
        """Time the model on the first few of `inputs`, and return the seconds for one segment.

        `inputs` are the previous stage's translations of `verdict_set`.
        """
        rows = verdict_set.outputs.segments[:_TIMED_SEGMENTS]
        texts = inputs[: len(rows)]
        sources = verdict_set.data.corpus.sources
        if sources:
            sources = [sources[row] for row in rows]

        self.model.correct(texts, sources)  # the first call loads the compiled kernels
        began = time.perf_counter()
        self.model.correct(texts, sources)
        return (time.perf_counter() - began) / len(rows)

    def report(
        self, result: TuneResult, task: Task, decision: Decision, verdict_set: ScoredOutputs
    ) -> TuneResult:
        """Return the public result with its `adaptation`. A rejected model gets no glossary."""
        terms = self.terms if decision.deploys else []
        drafts = self.drafts[verdict_set.outputs.basis]
        adaptation = summarise_adaptation(
            task, verdict_set, drafts, self.curve, terms, self.replays
        )
        return replace(result, adaptation=adaptation)

    def artifacts(self, result: TuneResult) -> Artifacts:
        """Return the model to deploy, and the glossary as CSV and as TBX."""
        terms = result.adaptation.terms if result.adaptation else []
        # The source and target language that the input files name, or else the run's target.
        languages = with_job_languages(ReadOptions(), result.inputs, result.lang)
        files = {
            GLOSSARY_CSV: _BYTE_ORDER_MARK + glossary_csv(terms),
            GLOSSARY_TBX: glossary_tbx(terms, languages.source_lang, languages.lang),
        }
        return Artifacts(files, corrections=self._deployed_model(result))

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """Return the lines of the .hyp files, which hold the deployed output as `apply` writes it.

        If the corrections were rejected, their output goes into .rejected.hyp files.
        """
        files = super().hypotheses(result)
        # `written_test` is the test output as its file has it, before Unicode normalisation.
        test = self.outputs.written_test or self.outputs.test
        for outputs in filter(None, [self.outputs.tune, test]):
            drafts = list(self.drafts[outputs.basis].values())
            if result.is_rejected:
                files[f"{outputs.basis}.rejected.hyp"] = [draft.text for draft in drafts]
                sources = [draft.source for draft in drafts]
                # What is deployed still applies the forced terms.
                drafts = self._deployed_model(result).correct(outputs.baseline, sources)
            files[f"{outputs.basis}.hyp"] = [draft.text for draft in drafts]
        return files

    def _deployed_model(self, result: TuneResult) -> CorrectionModel:
        """Return the model to deploy. If rejected, it keeps forced terms but no learned change."""
        if not result.is_rejected:
            return self.model

        policy = self.model.policy
        held_out = result.held_out
        if held_out is None or held_out.segments < MIN_SEGMENTS:
            # So little text is no evidence against correcting segment by segment.
            policy = policy.without_job_settings()
        else:
            # All learned changes are turned off. A test set's rejection stands until later
            # post-edits overturn it.
            policy = policy.after_rejection(by_test_set=held_out.basis == TEST)
        return replace(self.model, policy=policy)


def _describe_replay_gains(metric: Metric, by_job: ReplaySummary, by_segment: ReplaySummary) -> str:
    """Return a sentence on both replays' gains, with and without any repeated sources."""
    job_gain = size_of_change(metric, by_job.start, by_job.tuned)
    segment_gain = size_of_change(metric, by_segment.start, by_segment.tuned)
    text = f"A replay in order gives {job_gain} job by job, and {segment_gain} segment by segment"
    if by_job.repeated == by_job.segments:
        return f"{text}, all on repeated sources."
    if not by_job.repeated:
        return f"{text}."

    new_job_gain = size_of_change(metric, by_job.new_start, by_job.new_tuned)
    new_segment_gain = size_of_change(metric, by_segment.new_start, by_segment.new_tuned)
    repeats = pluralise(by_job.repeated, "repeated source")
    return f"{text} ({new_job_gain} and {new_segment_gain} without its {repeats})."


def _describe_replay_precision(by_job: ReplaySummary, by_segment: ReplaySummary) -> str:
    """Return a sentence on how many of each replay's changes the post-editors made too."""
    replays = {"changes job by job": by_job, "segment by segment": by_segment}
    counts = [
        f"{replay.changes_made:,} of {replay.changes:,} {name}"
        for name, replay in replays.items()
        if replay.changes
    ]
    return f"The post-editors made the very same change in {', and '.join(counts)}."
