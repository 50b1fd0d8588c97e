"""Replaying past work through a learner, to see what it would have proposed."""

from collections.abc import Sequence
from typing import NamedTuple

from mttune.corrections.learner import Learner, Proposals
from mttune.corrections.records import PostEdit, TextChange
from mttune.support.messages import progress

_DOCUMENT_SLACK = 0.25  # to end with its document, a job may run on by this share of the history
_LONGEST_REHEARSAL = 1000  # segments, at the end of a job


class Replay(NamedTuple):
    """What would have been proposed for each post-edit's output, from earlier post-edits only."""

    by_job: dict[
        int, list[TextChange]
    ]  # by the post-edit's number; of a very long job, only the end
    by_segment: Proposals
    job_starts: list[int]


def replay(learner: Learner, post_edits: Sequence[PostEdit]) -> Replay:
    """Teach a new learner job by job, and return what it proposed on the way."""
    found = Replay(by_job={}, by_segment=[], job_starts=[])
    first = 0
    while first < len(post_edits):
        progress("replaying the post-edits", first, len(post_edits))
        stop = _end_of_job(post_edits, learner.rebuilt.next_size)
        job = post_edits[first:stop]
        found.job_starts.append(first)

        # `apply` is told neither the document nor the editor.
        segments = [
            PostEdit(edit.source, edit.output, edit.post_edit) for edit in job[-_LONGEST_REHEARSAL:]
        ]
        found.by_job.update(enumerate(learner.rehearse(segments), stop - len(segments)))
        found.by_segment.extend(learner.learn(job, replay=True))

        if stop == len(post_edits) and learner.rebuilt.size < stop:
            learner.rebuild()
        learner.fit_job_weights()
        first = stop
    progress("replaying the post-edits", len(post_edits), len(post_edits))
    return found


def _end_of_job(post_edits: Sequence[PostEdit], due: int) -> int:
    """Return where a job ends: where a rebuild is `due`, or at the next document if that is near."""
    furthest = min(due + int(_DOCUMENT_SLACK * due), len(post_edits))
    for number in range(due, furthest):
        if post_edits[number].doc != post_edits[number - 1].doc:
            return number
    return min(due, len(post_edits))
