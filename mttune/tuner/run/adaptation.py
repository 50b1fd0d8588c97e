"""Measuring what the learned corrections did on held-out text, for the result's `adaptation`.

A `Draft` is one segment of raw output (`original`), the corrections that were made to it
(`changes`), and the corrected `text`. A replay goes through the post-edits in order of time, and
corrects each segment from the earlier post-edits only.

A change's `kind` is a rewrite of some words, a move of one, `MEMORY` (the post-edit of an identical
earlier segment) or `FORCED` (one of the user's terms). A `RewriteRecord` may be of any kind. In
scores, `start` is the raw output's and `tuned` the corrected output's. A keystroke is one unit of
the default edit cost.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.corrections.draft import Draft
from mttune.corrections.records import FORCED, MEMORY, TextChange
from mttune.fitting.effort import estimate_paces, mean_seconds_per_cost
from mttune.metrics.base import CachedMetric
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.match_bands import band_rows
from mttune.support.arrays import Bools, Floats, Ints
from mttune.support.splices import apply_splices
from mttune.tuner.run.outputs import REPLAY, TUNE, OutputPair
from mttune.tuner.run.result import Adaptation, CurvePoint, ReplaySummary, RewriteRecord
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Dataset, Task

_MAX_REWRITES = 100  # distinct corrections that the result lists
_WORST_REWRITES = 10  # of those, how many come from the bottom of the ranking
_CONTEXT_CHARACTERS = 40  # of text around a correction, in its example
_MIN_TIMED_SEGMENTS = 20  # to estimate the editors' speed from
_GAIN_DECIMALS = 12  # rounding to these removes floating-point noise from a gain of 0
_WORDS_PER_SAVING = 10_000  # the hours saved are given for this many words
_SECONDS_PER_HOUR = 3600


def summarise_adaptation(
    task: Task,
    verdict_set: ScoredOutputs,
    drafts_by_segment: Mapping[int, Draft],
    curve: list[CurvePoint],
    terms: list[Term],
    replays: Sequence[ReplaySummary],
) -> Adaptation:
    """Return the public result's account of the corrections.

    `verdict_set` is the text that the verdict rests on, and `drafts_by_segment` has its drafts.
    `replays` is the job-by-job and then the segment-by-segment summary, or is empty. The figures on
    engines are left for the engine selection to fill in.
    """
    corpus = task.tune.corpus
    data = verdict_set.data
    outputs = verdict_set.outputs
    drafts = [drafts_by_segment[segment] for segment in outputs.segments.tolist()]
    better, worse = verdict_set.better_and_worse
    job_by_job, segment_by_segment = replays or (None, None)

    bands = []
    hours_saved = None
    is_held_out = outputs.basis != TUNE
    if is_held_out:
        versions = {"raw": outputs.baseline, "corrected": outputs.tuned}
        bands = band_rows(data.corpus, versions, outputs.segments)
        hours_saved = _hours_saved(verdict_set, task.seconds_per_keystroke)

    return Adaptation(
        learned_from=len(corpus),
        better=better,
        worse=worse,
        punctuation_share=_punctuation_share(data, drafts, outputs.segments),
        rewrites=_rewrite_records(data, drafts, outputs.segments),
        curve=curve,
        terms=terms,
        engines=[],
        choice_score=None,
        job_by_job=job_by_job,
        segment_by_segment=segment_by_segment,
        bands=bands,
        origin=corpus.origin,
        dates=_first_and_last_day(corpus),
        pace=task.seconds_per_keystroke,
        hours_saved=hours_saved,
    )


def summarise_replay(
    data: Dataset, drafts: Sequence[Draft], segments: Ints, is_new: Bools
) -> ReplaySummary:
    """Return the scores and counts of a replay that made these drafts of these segments.

    `is_new` says of each segment whether its source occurs for the first time.
    """
    outputs = OutputPair(
        basis=REPLAY,
        segments=segments,
        baseline=[draft.original for draft in drafts],
        tuned=[normalised(draft.text) for draft in drafts],
    )
    all_segments = ScoredOutputs(data, outputs, seed=0)  # no interval is computed
    new_segments = all_segments
    if is_new.any():  # otherwise the scores of all the segments stand in
        new_segments = all_segments.subset(np.flatnonzero(is_new))
    scores = all_segments.score_with(data.metric)
    new_scores = new_segments.score_with(data.metric)

    learned_changes: list[TextChange] = []
    for draft in drafts:
        learned_changes += [change for change in draft.changes if change.kind != FORCED]
    # The numbers of segments whose own score the corrections improved, and made worse.
    better, worse = all_segments.better_and_worse
    return ReplaySummary(
        segments=len(drafts),
        start=scores.start,
        tuned=scores.tuned,
        better=better,
        worse=worse,
        changes=len(learned_changes),
        # Those that the post-editor made too.
        changes_made=sum(1 for change in learned_changes if change.was_made),
        repeated=int((~is_new).sum()),
        new_start=new_scores.start,
        new_tuned=new_scores.tuned,
    )


def estimate_seconds_per_keystroke(
    corpus: Corpus, engine_outputs: Sequence[Sequence[str]]
) -> float | None:
    """Estimate the editors' seconds for one unit of edit cost, from their logged times.

    Return None if too few segments are timed, or if the times do not rise with the cost. Do so for
    several engines too, since it is not known whose output was timed.
    """
    seconds = np.array(corpus.seconds or [], float)
    # A segment without a logged time has 0 seconds.
    timed_rows = np.flatnonzero(seconds)
    if len(engine_outputs) > 1 or len(timed_rows) < _MIN_TIMED_SEGMENTS:
        return None

    statistics = EditCost().prepare(corpus).measure(corpus, engine_outputs[0])[timed_rows]
    editors = None
    if corpus.editors:
        editors = [corpus.editors[row] for row in timed_rows.tolist()]
    # Regress time on edit cost for each editor, and average the slopes.
    editor_fits = estimate_paces(statistics, seconds[timed_rows], editors)
    return mean_seconds_per_cost(editor_fits) or None


def _hours_saved(verdict_set: ScoredOutputs, seconds_per_keystroke: float | None) -> float | None:
    """Return the hours of editing saved in 10,000 words, or None if nothing tells the time.

    A metric that was fitted to editing times gives that itself. Otherwise it comes from edit cost.
    """
    data = verdict_set.data
    # `delta` is the tuned cost less the raw one, so the saving is its negative.
    hours = data.metric.metric.hours(-verdict_set.difference.delta)
    if hours is not None or not seconds_per_keystroke:
        return hours
    edit_cost = verdict_set.score_with(CachedMetric(EditCost.name, EditCost(), data.corpus))
    keystrokes_saved_per_word = edit_cost.start - edit_cost.tuned
    return keystrokes_saved_per_word * seconds_per_keystroke * _WORDS_PER_SAVING / _SECONDS_PER_HOUR


def _first_and_last_day(corpus: Corpus) -> list[str]:
    """Return the ISO dates of the first and last post-edit: one if equal, and none if unknown."""
    times = [time for time in corpus.times or () if time]
    days = {datetime.fromtimestamp(time, UTC).date().isoformat() for time in times}
    if not days:
        return []
    return sorted({min(days), max(days)})


def _punctuation_share(data: Dataset, drafts: Sequence[Draft], segments: Ints) -> float | None:
    """Return the share of the corrections' gain that punctuation gives, or None without a gain."""
    rows = range(len(drafts))
    all_changes = [draft.changes for draft in drafts]
    total_gain = float(_marginal_gains(data, drafts, segments, rows, all_changes).sum())
    if total_gain <= 0:
        return None
    punctuation = [list(filter(_is_punctuation, draft.changes)) for draft in drafts]
    punctuation_gain = float(_marginal_gains(data, drafts, segments, rows, punctuation).sum())
    return min(max(punctuation_gain / total_gain, 0.0), 1.0)


def _is_punctuation(change: TextChange) -> bool:
    """Return whether a change touches only punctuation or spacing, and no letter or digit."""
    old_letters = "".join(filter(str.isalnum, change.old))
    new_letters = "".join(filter(str.isalnum, change.new))
    # A move removes and adds the same words.
    moves_words = change.old == change.new and bool(old_letters)
    return old_letters == new_letters and not moves_words


def _marginal_gains(
    data: Dataset,
    drafts: Sequence[Draft],
    segments: Ints,
    rows: Sequence[int],
    change_sets: Sequence[Sequence[TextChange]],
) -> Floats:
    """Return the gain in the corpus score from each set of changes alone, with higher as better.

    `drafts` are those of `segments`. `change_sets[i]` is applied to the raw output of
    `drafts[rows[i]]`, while every other segment keeps its raw output.
    """
    changed_texts = []
    for row, changes in zip(rows, change_sets, strict=True):
        # A splice replaces one range of characters.
        splices = (splice for change in changes for splice in change.splices)
        changed_texts.append(normalised(apply_splices(drafts[row].original, splices)))

    before = data.metric.statistics([normalised(draft.original) for draft in drafts], segments)
    after = data.metric.statistics(changed_texts, segments[rows])
    totals = before.sum(axis=0)
    signed_score = data.metric.metric.signed_score
    gains = signed_score(totals + (after - before[rows])) - signed_score(totals)
    return np.round(gains, _GAIN_DECIMALS)


def _rewrite_records(data: Dataset, drafts: Sequence[Draft], segments: Ints) -> list[RewriteRecord]:
    """Return the counts, the gain and an example of each distinct correction, best first."""
    rows = []
    changes = []
    for row, draft in enumerate(drafts):
        for change in draft.changes:
            rows.append(row)
            changes.append(change)
    if not changes:
        return []
    all_gains = _marginal_gains(data, drafts, segments, rows, [[change] for change in changes])

    # A rule is (kind, old words, new words). All exact matches from the memory count as one rule.
    indexes_by_rule = defaultdict(list)
    for index, change in enumerate(changes):
        rule = (change.kind, "", "") if change.kind == MEMORY else change.rule
        indexes_by_rule[rule].append(index)

    records = []
    for (kind, old, new), indexes in indexes_by_rule.items():
        gains = all_gains[indexes]
        # The example is the use with the median gain, so that it is typical.
        median = indexes[int(np.argsort(gains, kind="stable")[len(gains) // 2])]
        before, after = drafts[rows[median]].excerpt_around(changes[median], _CONTEXT_CHARACTERS)
        record = RewriteRecord(
            kind=kind,
            old=old,
            new=new,
            count=len(gains),
            helped=int((gains > 0).sum()),
            hurt=int((gains < 0).sum()),
            gain=float(gains.sum()),
            before=before,
            after=after,
        )
        records.append(record)

    records.sort(key=lambda record: -record.gain)
    if len(records) <= _MAX_REWRITES:
        return records
    # Keep the most harmful too, since the user may want to forbid them.
    return records[: _MAX_REWRITES - _WORST_REWRITES] + records[-_WORST_REWRITES:]
