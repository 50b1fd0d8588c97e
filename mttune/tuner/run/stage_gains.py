"""How much of a run's gain, and of its time, is due to each stage."""

from collections.abc import Sequence

from mttune.support.messages import listed
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import StageGain
from mttune.tuner.run.stage import StageResult

# A slowdown by less than this share, or by fewer seconds a segment, is lost in the noise of timing.
_SLOWER_BY = 0.5
_NOTICEABLE_SECONDS = 0.01


def stage_gains(stages: Sequence[StageResult], shown: Evidence) -> list[StageGain]:
    """Return each stage's gain on the shown text, or nothing where that would tell little."""
    if not all(stage.shows_gain(is_alone=len(stages) == 1) for stage in stages):
        return []

    outputs = shown.outputs
    metric = shown.data.metric
    versions = [
        outputs.start,
        *(_same_text(stage.outputs, outputs) for stage in stages[:-1]),
        outputs.tuned,
    ]
    scores = [metric.score(texts, outputs.segments) for texts in versions]
    whole = scores[-1] - scores[0]

    gains = []
    for number, stage in enumerate(stages):
        before = scores[number]
        after = scores[number + 1]
        share = None
        if metric.metric.sign * whole > 0:
            share = (after - before) / whole + 0.0  # adding 0.0 turns -0.0 into 0.0
        gains.append(
            StageGain(
                stage.name, before, after, share, stage.added_seconds(shown, versions[number])
            )
        )
    return gains


def _same_text(stage: Handover, wanted: Outputs) -> list[str]:
    """Return an earlier stage's output for these segments.

    It has none of a replay only if it kept the baseline, and then its tuning output serves.
    """
    outputs = stage.tune
    if stage.test and stage.test.basis == wanted.basis:
        outputs = stage.test
    elif stage.held_out and stage.held_out.basis == wanted.basis:
        outputs = stage.held_out
    by_segment = dict(zip(outputs.segments.tolist(), outputs.tuned, strict=True))
    return [by_segment[segment] for segment in wanted.segments.tolist()]


def about_stages(gains: Sequence[StageGain], baseline_seconds: float | None) -> list[str]:
    """Return sentences for the verdict of a run that gained: where from, and at what cost in speed."""
    sentences = []
    shared = [gain for gain in gains if gain.share is not None]
    if len(shared) > 1:
        first, *others = shared
        shares = [f"{first.share:.0%} comes from {first.name}"]
        shares += [f"{gain.share:.0%} from {gain.name}" for gain in others]
        sentences.append(f"Of the gain, {listed(shares)}.")

    added = sum(gain.added_seconds or 0 for gain in gains)
    if baseline_seconds and added > max(_SLOWER_BY * baseline_seconds, _NOTICEABLE_SECONDS):
        before_ms = 1000 * baseline_seconds
        after_ms = 1000 * (baseline_seconds + added)
        sentences.append(
            f"It is slower: a segment took {after_ms:,.0f} ms, up from {before_ms:,.0f}."
        )
    return sentences
