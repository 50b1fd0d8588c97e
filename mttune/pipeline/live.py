"""A run that serves many threads at once: one worker corrects and learns, and no call waits for a rebuild."""

from collections.abc import Sequence
from pathlib import Path

from mttune.corrections.constraints import Constraint
from mttune.corrections.draft import Draft
from mttune.corrections.records import PostEdit
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.rebuilder import Rebuilder
from mttune.pipeline.stages import Stages
from mttune.pipeline.worker import Worker


class LiveRun:
    """An `OpenRun` behind a worker. Its output depends on when each rebuild ends, unlike `Pipeline`'s.

    Calls that wait are served together, since a few segments cost little more than one.
    """

    def __init__(self, run: OpenRun) -> None:
        """Take over the run, and hold its folder until `close`."""
        run.hold()
        self._run = run
        self._worker = Worker()
        self._rebuilder = Rebuilder(run, self._worker)

    @property
    def folder(self) -> Path:
        return self._run.folder

    @property
    def stages(self) -> Stages:
        """Only for reading settings, since the worker may be teaching the learner."""
        return self._run.stages

    @property
    def history(self) -> list[PostEdit]:
        return self._run.history

    def correct(self, segments: Sequence[PostEdit]) -> list[Draft]:
        """Return a corrected draft of each segment's output."""
        return self._worker.map(self._run.correct, segments)

    def learn(self, given: Sequence[PostEdit]) -> list[bool]:
        """Return whether each post-edit was new or a revision, once they are on disk and in use."""
        return self._worker.map(self._learn, given)

    def forbid(self, rewrite: Constraint) -> None:
        self._worker.call(lambda: self._run.forbid(rewrite))

    def warm_up(self) -> None:
        """Load what the first calls would otherwise wait for."""
        self._worker.call(self.stages.learner.prepare_rebuild)
        self.correct(self.history[-1:])

    def close(self) -> None:
        """Answer the calls that are waiting, give up any rebuild, and close the run."""
        self._rebuilder.stop()
        self._worker.close()
        self._run.close()

    def _learn(self, given: list[PostEdit]) -> list[bool]:
        are_new = self._run.learn(given, rebuilds=False)
        self._rebuilder.rebuild_if_due()
        return are_new
