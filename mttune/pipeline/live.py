"""A run that a server's many threads use at once.

One worker thread does all the correcting and learning. The periodic *rebuild* of the model, which
refits its costly parts, runs in the background, so no call waits for it.

A *rewrite* is a rule that replaces some words by others. A `Draft` is a segment with the
corrections that were made in it; its `text` is the result.
"""

from collections.abc import Sequence
from pathlib import Path

from mttune.corrections.constraints import Constraint
from mttune.corrections.draft import Draft
from mttune.corrections.records import PostEdit
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.rebuilder import Rebuilder
from mttune.pipeline.stages import Stages
from mttune.pipeline.worker import WorkerThread


class LiveRun:
    """A thread-safe `OpenRun`. Unlike `Pipeline`'s, its output depends on when rebuilds finish.

    Calls that are waiting are batched together, since a few segments cost little more than one.
    """

    def __init__(self, run: OpenRun) -> None:
        """Take over the run, and keep its folder locked until `close`."""
        run.lock_folder()
        self._run = run
        self._worker = WorkerThread()
        self._rebuilder = Rebuilder(run, self._worker)

    @property
    def folder(self) -> Path:
        """The path of the run folder."""
        return self._run.folder

    @property
    def stages(self) -> Stages:
        """The run's stages. Only read their settings, since the worker may be changing the rest.

        They are its system, its choice among engines, and its learned corrections.
        """
        return self._run.stages

    @property
    def history(self) -> list[PostEdit]:
        """The run's logged post-edits, in order. Any thread may read this list."""
        return self._run.history

    def correct(self, segments: Sequence[PostEdit]) -> list[Draft]:
        """Return a corrected draft of each segment's `output`. Its `post_edit` is not used."""
        return self._worker.map(self._run.correct, segments)

    def learn(self, post_edits: Sequence[PostEdit]) -> list[bool]:
        """Log and learn post-edits. Return True for each that was new or revised, False if known.

        They are on disk and in use when it returns.
        """
        return self._worker.map(self._learn, post_edits)

    def forbid(self, rewrite: Constraint) -> None:
        """Stop the run from ever making this rewrite again."""
        self._worker.call(lambda: self._run.forbid(rewrite))

    def warm_up(self) -> None:
        """Load the libraries and the compiled code that the first calls would wait for."""
        self._worker.call(self.stages.learner.prepare_rebuild)
        # Correct the latest logged segment, if there is one, and discard the result.
        self.correct(self.history[-1:])

    def close(self) -> None:
        """Abandon any rebuild, answer the calls that are waiting, and close the run."""
        self._rebuilder.stop()
        self._worker.close()
        self._run.close()

    def _learn(self, post_edits: list[PostEdit]) -> list[bool]:
        """Do the work of `learn` in the worker thread, and start a rebuild if one is now due."""
        # With `rebuilds=False` the learner does not stop to rebuild, so `Rebuilder` does it.
        are_new = self._run.learn(post_edits, rebuilds=False)
        self._rebuilder.rebuild_if_due()
        return are_new
