"""What the corrections stage found: its sentences, its part of the result, and what it deploys."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mttune.corpus.glossary import Term, for_job, glossary_csv, glossary_tbx
from mttune.corpus.read_options import ReadOptions
from mttune.corrections.draft import Draft
from mttune.corrections.model import Model
from mttune.corrections.policy import SUREST
from mttune.metrics.base import Metric
from mttune.pipeline.folder import GLOSSARY_CSV, GLOSSARY_TBX
from mttune.support.messages import counted
from mttune.tuner.run.adaptation import adaptation_of
from mttune.tuner.run.deployment import Decision
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.result import CurvePoint, Replayed, TuneResult
from mttune.tuner.run.stage import Artifacts, StageResult
from mttune.tuner.task import Task
from mttune.validation.units import FEWEST_SEGMENTS
from mttune.validation.verdict import Finding, size_of_change

_TIMED_SEGMENTS = 50


@dataclass(frozen=True, kw_only=True)
class LearnedCorrections(StageResult):
    """A model of the post-editors' changes, and how it fared in a replay of their work."""

    memorises = True

    name: str = "corrections"
    model: Model
    drafts: dict[str, dict[int, Draft]]  # by basis, then segment
    curve: list[CurvePoint]
    terms: list[Term]
    replays: list[Replayed]  # job by job, and segment by segment; none for too little text

    @property
    def own_params(self) -> list[str]:
        return list(self.params)

    def findings(self, decision: Decision, shown: Evidence) -> list[str]:
        finding = decision.finding
        sentences = []
        if finding not in (Finding.KEPT_START, Finding.TOO_LITTLE_TEXT):
            better, worse = shown.better_and_worse
            sentences.append(f"{counted(better, 'segment')} got better, and {worse:,} worse.")
        if finding.improved and self.model.policy.settings == SUREST:
            least = SUREST.min_chance
            sentences.append(
                f"Only the surest changes are made: those with a chance of {least:.0%} or more."
            )
        if any(replay.changes for replay in self.replays):
            sentences.append(_gains_in_replays(shown.data.metric.metric, *self.replays))
            sentences.append(_agreement_in_replays(*self.replays))
        if self.model.policy.follows_spacing and not finding.improved:
            sentences.append(
                "The post-editors' spacing, which the metric does not see, will be followed all the same."
            )
        return sentences

    def reminders(self) -> list[str]:
        forced = self.model.constraints.forced
        if not forced:
            return []
        return [f"Your {counted(len(forced), 'forced term')} will be applied whatever the verdict."]

    def added_seconds(self, shown: Evidence, inputs: Sequence[str]) -> float:
        rows = shown.outputs.segments[:_TIMED_SEGMENTS]
        texts = inputs[: len(rows)]
        sources = shown.data.corpus.sources
        if sources:
            sources = [sources[row] for row in rows]

        self.model.correct(texts, sources)  # the first call loads the kernels
        began = time.perf_counter()
        self.model.correct(texts, sources)
        return (time.perf_counter() - began) / len(rows)

    def report(
        self, result: TuneResult, task: Task, decision: Decision, shown: Evidence
    ) -> TuneResult:
        terms = self.terms if decision.deploys else []
        drafts = self.drafts[shown.outputs.basis]
        return replace(
            result, adaptation=adaptation_of(task, shown, drafts, self.curve, terms, self.replays)
        )

    def artifacts(self, result: TuneResult) -> Artifacts:
        terms = result.adaptation.terms if result.adaptation else []
        job = for_job(ReadOptions(), result.inputs, result.lang)
        files = {
            GLOSSARY_CSV: "\ufeff" + glossary_csv(terms),  # Excel needs the mark to see UTF-8
            GLOSSARY_TBX: glossary_tbx(terms, job.source_lang, job.lang),
        }
        return Artifacts(files, corrections=self._deployed(result))

    def hypotheses(self, result: TuneResult) -> dict[str, list[str]]:
        """A .hyp file is what is deployed, as `apply` writes it. Rejected corrections get their own."""
        files = super().hypotheses(result)
        baselines = [self.outputs.tune, self.outputs.written_test or self.outputs.test]
        for baseline in filter(None, baselines):
            drafts = list(self.drafts[baseline.basis].values())
            if result.is_rejected:
                files[f"{baseline.basis}.rejected.hyp"] = [draft.text for draft in drafts]
                drafts = self._deployed(result).correct(
                    baseline.start, [draft.source for draft in drafts]
                )
            files[f"{baseline.basis}.hyp"] = [draft.text for draft in drafts]
        return files

    def _deployed(self, result: TuneResult) -> Model:
        """Return the model to deploy. A rejected one makes no learned change, but keeps forced terms."""
        if not result.is_rejected:
            return self.model

        policy = self.model.policy
        held_out = result.held_out
        if held_out is None or held_out.segments < FEWEST_SEGMENTS:
            policy = policy.without_job_settings()
        else:
            policy = policy.rejected(by_test_set=held_out.basis == "test")
        return replace(self.model, policy=policy)


def _gains_in_replays(metric: Metric, by_job: Replayed, by_segment: Replayed) -> str:
    job_gain = size_of_change(metric, by_job.start, by_job.tuned)
    segment_gain = size_of_change(metric, by_segment.start, by_segment.tuned)
    text = f"A replay in order gives {job_gain} job by job, and {segment_gain} segment by segment"
    if by_job.repeated == by_job.segments:
        return f"{text}, all on repeated sources."
    if not by_job.repeated:
        return f"{text}."

    job_gain = size_of_change(metric, by_job.new_start, by_job.new_tuned)
    segment_gain = size_of_change(metric, by_segment.new_start, by_segment.new_tuned)
    return f"{text} ({job_gain} and {segment_gain} without its {counted(by_job.repeated, 'repeated source')})."


def _agreement_in_replays(by_job: Replayed, by_segment: Replayed) -> str:
    replays = {"changes job by job": by_job, "segment by segment": by_segment}
    shares = [
        f"{replay.changes_made:,} of {replay.changes:,} {name}"
        for name, replay in replays.items()
        if replay.changes
    ]
    return f"The post-editors made the very same change in {', and '.join(shares)}."
