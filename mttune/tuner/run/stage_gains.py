"""Splitting a run's gain, and its added decoding time, among its stages.

Each stage, such as fine-tuning or corrections, works on the previous stage's output. All are scored
on `verdict_set`, the text on which the run is judged. A stage's `outputs` are those of all the
stages up to it together.
"""

from collections.abc import Sequence

from mttune.support.messages import join_words
from mttune.tuner.run.outputs import OutputPair, StageOutputs
from mttune.tuner.run.result import StageGain
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.run.stage import StageResult

# A slowdown is mentioned only above both of these, since a smaller one may be timing noise.
_MIN_SLOWDOWN_SHARE = 0.5  # of the baseline's time
_MIN_SLOWDOWN_SECONDS = 0.01  # for one segment


def measure_stage_gains(
    stages: Sequence[StageResult], verdict_set: ScoredOutputs
) -> list[StageGain]:
    """Return each stage's gain, or an empty list if some stage wants no such table."""
    if not all(stage.wants_gain_table(is_only_stage=len(stages) == 1) for stage in stages):
        return []

    outputs = verdict_set.outputs
    cached = verdict_set.data.metric
    # versions[i] is the text before stage i, and the last version is the final output.
    intermediate = [_translations_of(stage.outputs, outputs) for stage in stages[:-1]]
    versions = [outputs.baseline, *intermediate, outputs.tuned]
    scores = [cached.score(texts, outputs.segments) for texts in versions]
    total_change = scores[-1] - scores[0]
    has_gained = cached.metric.sign * total_change > 0

    gains = []
    for number, stage in enumerate(stages):
        before = scores[number]
        after = scores[number + 1]
        share = None
        if has_gained:
            share = (after - before) / total_change + 0.0  # adding 0.0 turns -0.0 into 0.0
        added_seconds = stage.added_seconds(verdict_set, versions[number])
        gains.append(StageGain(stage.name, before, after, share, added_seconds))
    return gains


def _translations_of(stage_outputs: StageOutputs, wanted: OutputPair) -> list[str]:
    """Return an earlier stage's tuned translations of the segments in `wanted`.

    They come from its output on the same basis, such as the test set. If it has none, as when a
    replay follows a stage that kept the baseline, they come from its output for the tuning set.
    """
    outputs = stage_outputs.tune
    if stage_outputs.test and stage_outputs.test.basis == wanted.basis:
        outputs = stage_outputs.test
    elif stage_outputs.held_out and stage_outputs.held_out.basis == wanted.basis:
        outputs = stage_outputs.held_out
    by_segment = dict(zip(outputs.segments.tolist(), outputs.tuned, strict=True))
    return [by_segment[segment] for segment in wanted.segments.tolist()]


def describe_stage_gains(gains: Sequence[StageGain], baseline_seconds: float | None) -> list[str]:
    """Return the verdict's sentences on each stage's share of the gain, and on any slowdown.

    `baseline_seconds` is the baseline's time for one segment, if that was measured.
    """
    sentences = []
    with_shares = [gain for gain in gains if gain.share is not None]
    if len(with_shares) > 1:
        first, *others = with_shares
        shares = [f"{first.share:.0%} comes from {first.name}"]
        shares += [f"{gain.share:.0%} from {gain.name}" for gain in others]
        sentences.append(f"Of the gain, {join_words(shares)}.")

    if not baseline_seconds:
        return sentences
    added_seconds = sum(gain.added_seconds or 0 for gain in gains)
    if added_seconds > max(_MIN_SLOWDOWN_SHARE * baseline_seconds, _MIN_SLOWDOWN_SECONDS):
        before_ms = 1000 * baseline_seconds
        after_ms = 1000 * (baseline_seconds + added_seconds)
        sentences.append(
            f"It is slower: a segment took {after_ms:,.0f} ms, up from {before_ms:,.0f}."
        )
    return sentences
