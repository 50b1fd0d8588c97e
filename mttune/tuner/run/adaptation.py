"""What a run's corrections did on held-out text: which saved most, the match bands, and the hours."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.corrections.draft import Draft
from mttune.corrections.records import FORCED, MEMORY, TextChange
from mttune.fitting.fit import mean_seconds, paces
from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.match_bands import band_rows
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.splices import spliced
from mttune.tuner.run.evidence import Evidence
from mttune.tuner.run.outputs import REPLAY, Outputs
from mttune.tuner.run.result import Adaptation, CurvePoint, Replayed, RewriteRecord
from mttune.tuner.task import Dataset, Task

_MOST_REWRITES = 100
_CONTEXT_CHARACTERS = 40
_FEWEST_TIMED = 20


def adaptation_of(
    task: Task,
    shown: Evidence,
    drafts_by_segment: Mapping[int, Draft],
    curve: list[CurvePoint],
    terms: list[Term],
    replays: Sequence[Replayed],
) -> Adaptation:
    """Return the public account of the corrections, whose drafts of the shown text are given."""
    corpus = task.tune.corpus
    outputs = shown.outputs
    drafts = [drafts_by_segment[segment] for segment in outputs.segments.tolist()]
    better, worse = shown.better_and_worse
    job_by_job, segment_by_segment = replays or (None, None)

    bands = []
    hours_saved = None
    if outputs.basis != "tune":
        bands = band_rows(
            shown.data.corpus, {"raw": outputs.start, "corrected": outputs.tuned}, outputs.segments
        )
        hours_saved = _hours_saved(shown, task.pace)

    return Adaptation(
        learned_from=len(corpus),
        better=better,
        worse=worse,
        punctuation_share=_punctuation_share(shown.data, drafts, outputs.segments),
        rewrites=_rewrites(shown.data, drafts, outputs.segments),
        curve=curve,
        terms=terms,
        engines=[],
        choice_score=None,
        job_by_job=job_by_job,
        segment_by_segment=segment_by_segment,
        bands=bands,
        origin=corpus.origin,
        dates=_first_and_last_day(corpus),
        pace=task.pace,
        hours_saved=hours_saved,
    )


def _punctuation_share(data: Dataset, drafts: Sequence[Draft], segments: Ints) -> float | None:
    """Return the share of the corrections' gain that changes of punctuation give, if they gain."""
    rows = range(len(drafts))
    whole = float(_gains(data, drafts, segments, rows, [draft.changes for draft in drafts]).sum())
    if whole <= 0:
        return None
    punctuation = [list(filter(_is_punctuation, draft.changes)) for draft in drafts]
    share = float(_gains(data, drafts, segments, rows, punctuation).sum()) / whole
    return min(max(share, 0.0), 1.0)


def _first_and_last_day(corpus: Corpus) -> list[str]:
    """Return the dates of the first and the last post-edit, once if they are the same."""
    days = {
        datetime.fromtimestamp(time, UTC).date().isoformat() for time in corpus.times or () if time
    }
    if not days:
        return []
    return sorted({min(days), max(days)})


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
    scores, new = (
        each.watched(data.metric)
        for each in (whole, whole.of_rows(np.flatnonzero(is_new | ~is_new.any())))
    )
    made = [
        bool(change.was_made)
        for draft in drafts
        for change in draft.changes
        if change.kind != FORCED
    ]
    counts = *whole.better_and_worse, len(made), sum(made), int((~is_new).sum())
    return Replayed(len(drafts), scores.start, scores.tuned, *counts, new.start, new.tuned)


def _is_punctuation(change: TextChange) -> bool:
    old, new = ("".join(filter(str.isalnum, text)) for text in (change.old, change.new))
    return old == new and (change.old != change.new or not old)


def _gains(
    data: Dataset,
    drafts: Sequence[Draft],
    segments: Ints,
    rows: Sequence[int],
    changes: Sequence[Sequence[TextChange]],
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
    gains = _gains(
        data, drafts, segments, [row for row, _ in made], [[change] for _, change in made]
    )
    kinds = defaultdict(list)
    for index, (_, change) in enumerate(made):
        kinds[(change.kind, "", "") if change.kind == MEMORY else change.rule].append(index)
    records = []
    for (kind, old, new), indexes in kinds.items():
        own = gains[indexes]
        row, change = made[
            indexes[int(np.argsort(own, kind="stable")[len(own) // 2])]
        ]  # a typical one, not the best
        example = drafts[row].around(change, _CONTEXT_CHARACTERS)
        helped, hurt = int((own > 0).sum()), int((own < 0).sum())
        records.append(
            RewriteRecord(kind, old, new, len(own), helped, hurt, float(own.sum()), *example)
        )
    records.sort(key=lambda record: -record.gain)
    # The ones that cost most are kept too: they are what a user may want to forbid.
    return (
        records
        if len(records) <= _MOST_REWRITES
        else [*records[: _MOST_REWRITES - 10], *records[-10:]]
    )
