"""Replaying past post-edits through a learner, to see what it would have proposed at the time.

The post-edits are split into *jobs*, each of which ends at about the learner's next rebuild (its
periodic refit). Each job is corrected twice: whole, before any of it is learned, and then a segment
at a time, with every earlier segment learned. A post-edit's *number* is its index in the list. The
results are used to choose and to evaluate the settings for making changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mttune.corrections.learner import Learner, Proposals
from mttune.corrections.records import PostEdit, TextChange
from mttune.support.messages import progress

# So that it ends with its document, a job may run on by this share of the post-edits up to there.
_DOCUMENT_SLACK = 0.25
_MAX_CORRECTED_AS_JOB = 1000  # segments; of a longer job, only the end is corrected whole


class Replay(NamedTuple):
    """The changes that would have been proposed for each post-edit's raw output."""

    by_job: dict[int, list[TextChange]]  # by the post-edit's number, from earlier jobs only
    by_segment: Proposals  # for every post-edit, from all the earlier ones
    job_starts: list[int]  # the number of each job's first post-edit


def replay(learner: Learner, post_edits: Sequence[PostEdit]) -> Replay:
    """Teach a new learner the post-edits, job by job, and return what it proposed on the way.

    The learner must not have learned anything yet, and ends up trained on all the post-edits.
    """
    result = Replay(by_job={}, by_segment=[], job_starts=[])
    first = 0
    while first < len(post_edits):
        progress("replaying the post-edits", first, len(post_edits))
        stop = _end_of_job(post_edits, learner.last_rebuild.next_rebuild_at)
        job = post_edits[first:stop]
        result.job_starts.append(first)

        # Leave out the document and the editor, since `mttune apply` is told neither.
        segments = [
            PostEdit(edit.source, edit.output, edit.post_edit)
            for edit in job[-_MAX_CORRECTED_AS_JOB:]
        ]
        # This proposes changes without learning the post-edits. `learn` then takes them one by one.
        job_proposals = learner.replay_job(segments)
        result.by_job.update(enumerate(job_proposals, start=stop - len(segments)))
        result.by_segment.extend(learner.learn(job, replay=True))

        # The finished model should cover every post-edit, even if no rebuild is due.
        if stop == len(post_edits) and learner.last_rebuild.history_size < stop:
            learner.rebuild()
        # Fit the probabilities for whole jobs to the outcomes of the jobs so far.
        learner.fit_job_weights()
        first = stop
    progress("replaying the post-edits", len(post_edits), len(post_edits))
    return result


def _end_of_job(post_edits: Sequence[PostEdit], next_rebuild: int) -> int:
    """Return the index after a job's last post-edit.

    That is where the next rebuild is due, or where the next document starts if that is soon after.
    `post_edits` is the whole list, and `next_rebuild` is the number of learned post-edits at which
    the rebuild is due.
    """
    furthest = min(next_rebuild + int(_DOCUMENT_SLACK * next_rebuild), len(post_edits))
    for number in range(next_rebuild, furthest):
        if post_edits[number].doc != post_edits[number - 1].doc:
            return number
    return min(next_rebuild, len(post_edits))
