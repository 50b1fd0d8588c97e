"""What a run's corrections did on held-out text: which saved most, the match bands, and the hours."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.corrections.draft import Draft
from mttune.corrections.records import FORCED, MEMORY, TextChange
from mttune.fitting.fit import mean_seconds, paces
from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.match_bands import BandRow, band_rows
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.splices import spliced
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import REPLAY, Chosen, Learned, Outputs
from mttune.tuner.run.result import Adaptation, Replayed, RewriteRecord
from mttune.tuner.task import Dataset, Task

_MOST_REWRITES = 100
_CONTEXT_CHARACTERS = 40
_FEWEST_TIMED = 20


def adaptation_of(task: Task, learned: Learned, chosen: Chosen | None, shown: Evidence) -> Adaptation:
    data, segments = shown.data, shown.outputs.segments
    drafts = [learned.drafts[shown.outputs.basis][segment] for segment in segments.tolist()]
    parts = [draft.changes for draft in drafts], [list(filter(_is_punctuation, draft.changes)) for draft in drafts]
    whole, marks = (float(_gains(data, drafts, segments, range(len(drafts)), part).sum()) for part in parts)
    corpus, is_held_out = task.tune.corpus, shown.outputs.basis != "tune"
    days = sorted({datetime.fromtimestamp(time, UTC).date().isoformat() for time in corpus.times or () if time})
    job_by_job, segment_by_segment = learned.replays or (None, None)
    return Adaptation(
        len(corpus),
        *shown.better_and_worse,
        min(max(marks / whole, 0.0), 1.0) if whole > 0 else None,
        _rewrites(data, drafts, segments),
        learned.curve,
        learned.terms,
        chosen.records if chosen else [],
        chosen.score if chosen else None,
        job_by_job,
        segment_by_segment,
        bands=_bands(shown, chosen) if is_held_out else [],
        origin=corpus.origin,
        dates=days[:1] + days[1:][-1:],
        pace=task.pace,
        hours_saved=_hours_saved(shown, task.pace) if is_held_out else None,
    )


def _bands(shown: Evidence, chosen: Chosen | None) -> list[BandRow]:
    corpus, outputs, segments = shown.data.corpus, shown.outputs, shown.outputs.segments
    rows = band_rows(corpus, {"raw": outputs.start, "corrected": outputs.tuned}, segments)
    for name, texts in chosen.outputs.items() if chosen else ():
        alone = band_rows(corpus, {"raw": [texts[segment] for segment in segments]}, segments)[0]
        rows.append(replace(alone, by="engine", name=name))
    return rows


def logged_pace(corpus: Corpus, outputs: Sequence[Sequence[str]]) -> float | None:
    """Seconds for a keystroke. With several engines, there is no telling whose output was timed."""
    seconds = np.array(corpus.seconds or [], float)
    if len(outputs) > 1 or len(timed := np.flatnonzero(seconds)) < _FEWEST_TIMED:
        return None
    statistics = EditCost().prepare(corpus).measure(corpus, outputs[0])[timed]
    editors = corpus.editors and [corpus.editors[row] for row in timed.tolist()]
    return mean_seconds(paces(statistics, seconds[timed], editors)) or None


def _hours_saved(shown: Evidence, pace: float | None) -> float | None:
    hours = shown.data.metric.metric.hours(-shown.change.delta)
    if hours is not None or not pace:
        return hours
    change = shown.watched(CachedMetric(EditCost.name, EditCost(), shown.data.corpus))
    return (change.start - change.tuned) * pace * 10_000 / 3600


def replayed(data: Dataset, drafts: Sequence[Draft], segments: Ints, is_new: Bools) -> Replayed:
    texts = [draft.original for draft in drafts], [normalised(draft.text) for draft in drafts]
    whole = Evidence(data, Outputs(REPLAY, segments, *texts), 0)
    scores, new = (each.watched(data.metric) for each in (whole, whole.of_rows(np.flatnonzero(is_new | ~is_new.any()))))
    made = [bool(change.was_made) for draft in drafts for change in draft.changes if change.kind != FORCED]
    counts = *whole.better_and_worse, len(made), sum(made), int((~is_new).sum())
    return Replayed(len(drafts), scores.start, scores.tuned, *counts, new.start, new.tuned)


def _is_punctuation(change: TextChange) -> bool:
    old, new = ("".join(filter(str.isalnum, text)) for text in (change.old, change.new))
    return old == new and (change.old != change.new or not old)


def _gains(
    data: Dataset, drafts: Sequence[Draft], segments: Ints, rows: Sequence[int], changes: Sequence[Sequence[TextChange]]
) -> Floats:
    """What the score of all the drafts' segments gains from some changes in one of them, for each of `rows`."""
    merit = data.metric.metric.merit
    texts = [
        spliced(drafts[row].original, (splice for change in each for splice in change.splices))
        for row, each in zip(rows, changes, strict=True)
    ]
    before = data.metric.statistics([normalised(draft.original) for draft in drafts], segments)
    after = data.metric.statistics(list(map(normalised, texts)), segments[rows])
    totals = before.sum(axis=0)
    return np.round(merit(totals + (after - before[rows])) - merit(totals), 12)


def _rewrites(data: Dataset, drafts: Sequence[Draft], segments: Ints) -> list[RewriteRecord]:
    made = [(row, change) for row, draft in enumerate(drafts) for change in draft.changes]
    if not made:
        return []
    gains = _gains(data, drafts, segments, [row for row, _ in made], [[change] for _, change in made])
    kinds = defaultdict(list)
    for index, (_, change) in enumerate(made):
        kinds[(change.kind, "", "") if change.kind == MEMORY else change.rule].append(index)
    records = []
    for (kind, old, new), indexes in kinds.items():
        own = gains[indexes]
        row, change = made[indexes[int(np.argsort(own, kind="stable")[len(own) // 2])]]  # a typical one, not the best
        example = drafts[row].around(change, _CONTEXT_CHARACTERS)
        helped, hurt = int((own > 0).sum()), int((own < 0).sum())
        records.append(RewriteRecord(kind, old, new, len(own), helped, hurt, float(own.sum()), *example))
    records.sort(key=lambda record: -record.gain)
    # The ones that cost most are kept too: they are what a user may want to forbid.
    return records if len(records) <= _MOST_REWRITES else [*records[: _MOST_REWRITES - 10], *records[-10:]]
