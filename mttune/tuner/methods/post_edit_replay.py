"""Replaying the tuning set's post-edits in order of time, to see what corrections would have saved.

The learner proposes changes to each segment from earlier post-edits only, and then learns that
segment's post-edit. It does so in two modes. Job by job, a whole job is corrected before any of it
is learned. Segment by segment, each post-edit is learned before the next segment is corrected.

The proposals are made once, and can then be filtered under any `CorrectionSettings` (thresholds)
into a `Draft`, which is one corrected segment. A row is an index into the tuning set, and a
position is an index into the order of time.

A job is a run of consecutive post-edits, which ends at about the learner's next periodic refit. The
scored rows are those after a warm-up. `self.learner.history` is the post-edits in order of time.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import cache
from itertools import chain

import numpy as np

from mttune.corpus.text import normalised
from mttune.corrections.constraints import Constraints
from mttune.corrections.draft import CorrectionSettings, Draft
from mttune.corrections.learner import Learner
from mttune.corrections.model import draft_from_proposals
from mttune.corrections.records import PostEdit, TextChange
from mttune.corrections.replay import replay
from mttune.pipeline.config.post_edits import time_order
from mttune.support.arrays import Bools, Ints, label_ids
from mttune.tuner.run.adaptation import summarise_replay
from mttune.tuner.run.outputs import REPLAY, OutputPair
from mttune.tuner.run.result import CurvePoint, ReplaySummary
from mttune.tuner.run.scored_outputs import ScoredOutputs
from mttune.tuner.task import Dataset, Task
from mttune.validation.units import MIN_SEGMENTS

# Up to this share of the post-edits is not scored, since the learner has seen too little by then.
_WARM_UP_SHARE = 0.35
# A job is a point on the learning curve if it has at least one segment for this many earlier ones.
_EARLIER_SEGMENTS_PER_SEGMENT = 10
# That number of segments is kept within these bounds.
_MIN_SEGMENTS_FOR_A_POINT = 20
_ENOUGH_SEGMENTS_FOR_A_POINT = 300


class PostEditReplay:
    """The changes that were proposed for each post-edit's raw output during one replay."""

    def __init__(self, task: Task, post_edits: list[PostEdit], terminology: Constraints) -> None:
        """Run the replay. `terminology` holds the user's forced and forbidden terms."""
        self._task = task
        self._post_edits = post_edits
        self._terminology = terminology
        # A new draft has only the forced terms, which apply under every setting.
        self._with_forced_terms = [
            Draft(edit.output, edit.source, terminology).text for edit in post_edits
        ]
        self._draft = cache(self._make_draft)

        self.rows_in_order = time_order(post_edits)
        self._position_of_row = np.argsort(self.rows_in_order)
        self.learner = Learner(task.seed)  # has learned all the post-edits once the replay is over
        self._proposals = replay(self.learner, [post_edits[row] for row in self.rows_in_order])

        # Of a very long job, only the last segments have job-by-job proposals.
        positions = np.array(list(self._proposals.by_job))
        job_starts = self._proposals.job_starts
        self.rows_with_job_proposals = self.rows_in_order[positions]
        job_boundaries = np.searchsorted(positions, job_starts[1:])
        self._rows_of_jobs = np.split(self.rows_with_job_proposals, job_boundaries)

        # Scoring begins at the last job that starts within the warm-up, but never at the first.
        warm_up = _WARM_UP_SHARE * len(post_edits)
        first_scored = max(start for start in job_starts if start <= warm_up)
        if first_scored == 0:
            first_scored = len(self._rows_of_jobs[0])
        self.scored_rows = self.rows_in_order[positions[positions >= first_scored]]

    def job_proposals(self) -> Iterator[TextChange]:
        """Return all the changes that were proposed job by job."""
        return chain.from_iterable(self._proposals.by_job.values())

    def segment_proposals(self) -> Iterator[TextChange]:
        """Return all the changes that were proposed segment by segment."""
        return chain.from_iterable(self._proposals.by_segment)

    def drafts(
        self, settings: CorrectionSettings, rows: Ints, by_job: bool = True
    ) -> dict[int, Draft]:
        """Return these rows' drafts under one setting, job by job or else segment by segment."""
        return {row: self._draft(row, settings, by_job) for row in rows.tolist()}

    def drafts_with(self, settings_by_row: Mapping[int, CorrectionSettings]) -> dict[int, Draft]:
        """Return the job-by-job drafts of some rows, each under a setting of its own."""
        by_job = True
        return {
            row: self._draft(row, settings, by_job) for row, settings in settings_by_row.items()
        }

    def score(self, rows: Ints, settings: CorrectionSettings) -> ScoredOutputs:
        """Return these rows corrected job by job, against a baseline with only the forced terms."""
        data = self._task.tune
        drafts = self.drafts(settings, rows)
        outputs = drafts_as_outputs(data, REPLAY, self._with_forced_terms, drafts)
        return ScoredOutputs(data, outputs, self._task.seed)

    def is_new(self, rows: Ints) -> Bools:
        """Return whether each row's source (or else its output) occurs there for the first time."""
        source_ids = label_ids(edit.source or edit.output for edit in self.learner.history)
        _, first_positions = np.unique(source_ids, return_index=True)
        return np.isin(self._position_of_row[rows], first_positions)

    def position_after(self, post_edits: Collection[PostEdit]) -> int:
        """Return the position just after the last of these post-edits, or 0 if none is here."""
        ends = [end for end, edit in enumerate(self.learner.history, 1) if edit in post_edits]
        return max(ends, default=0)

    def gains_significantly_from(self, position: int, settings: CorrectionSettings) -> bool:
        """Return whether a setting gains significantly on the new sources from this position on.

        A source is new if it has not occurred earlier. With too few such scored rows, return False.
        """
        rows = self.scored_rows[self._position_of_row[self.scored_rows] >= position]
        rows = rows[self.is_new(rows)]
        if len(rows) < MIN_SEGMENTS:
            return False
        return self.score(rows, settings).difference.outcome == "better"

    def summarise(self, drafts: Mapping[int, Draft]) -> ReplaySummary:
        """Return the scores and the counts of changes for some drafts, which are given by row."""
        rows = np.array(list(drafts))
        return summarise_replay(self._task.tune, list(drafts.values()), rows, self.is_new(rows))

    def learning_curve(self, settings: CorrectionSettings) -> list[CurvePoint]:
        """Return the score, before and after correction, of each later job that is large enough."""
        curve = []
        # A job's starting position is the number of post-edits that were learned before it.
        for learned_from, rows in zip(self._proposals.job_starts, self._rows_of_jobs, strict=True):
            needed = min(learned_from / _EARLIER_SEGMENTS_PER_SEGMENT, _ENOUGH_SEGMENTS_FOR_A_POINT)
            if learned_from and len(rows) >= max(needed, _MIN_SEGMENTS_FOR_A_POINT):
                scores = self.score(rows, settings).score_with(self._task.tune.metric)
                curve.append(CurvePoint(learned_from, scores.start, scores.tuned))
        return curve

    def _make_draft(self, row: int, settings: CorrectionSettings, by_job: bool) -> Draft:
        """Apply to a row's raw output those of its proposed changes that a setting accepts.

        A row that has no job-by-job proposals uses its segment-by-segment ones.
        """
        position = self._position_of_row[row]
        changes = self._proposals.by_segment[position]
        if by_job:
            changes = self._proposals.by_job.get(position, changes)
        return draft_from_proposals(self._post_edits[row], changes, settings, self._terminology)


def drafts_as_outputs(
    data: Dataset, basis: str, baseline: list[str], drafts: Mapping[int, Draft]
) -> OutputPair:
    """Pair the drafts, which are given by row, with the same rows of the whole `baseline`.

    Their text gets the same Unicode normalisation as the corpus had when it was read.

    `basis` says which text they are of, such as "test" or "replay".
    """
    texts = [draft.text for draft in drafts.values()]
    if not data.corpus.raw_text:
        texts = [normalised(text) for text in texts]
    return OutputPair(
        basis=basis,
        segments=np.array(list(drafts)),
        baseline=[baseline[row] for row in drafts],
        tuned=texts,
    )
