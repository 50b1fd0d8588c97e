"""Rebuilding a live run's model in another process, while the old model goes on serving."""

import threading
from contextlib import suppress

from mttune.corrections.learner import Learner
from mttune.corrections.rebuild import RebuildJob
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.worker import Worker
from mttune.support.messages import duration, notice
from mttune.support.other_process import OtherProcess, ProcessFailure

# Up to this many characters of raw output, a rebuild takes far less time than starting a process would.
_SHORT_HISTORY = 20_000
# Seconds before a failed rebuild is tried again. The pause doubles, since the cause may be a lack of memory.
_FIRST_PAUSE = 2
_LONGEST_PAUSE = 600


class Rebuilder:
    """Runs one rebuild at a time. Its thread only waits for the process: the worker alone touches the run."""

    def __init__(self, run: OpenRun, worker: Worker) -> None:
        self._run = run
        self._worker = worker
        self._thread: threading.Thread | None = None
        self._process: OtherProcess | None = None
        self._is_stopped = threading.Event()

    def rebuild_if_due(self) -> None:
        """Start a rebuild if one is due and none is under way. Only the worker may call this."""
        learner = self._run.stages.learner
        if not learner.is_due or (self._thread and self._thread.is_alive()):
            return
        if sum(len(post_edit.output) for post_edit in learner.history) <= _SHORT_HISTORY:
            with suppress(Exception):  # it is then tried in a process, which reports any failure
                job = learner.rebuilding(apart=False)
                self._run.use_rebuild(learner, job())
                return
        self._thread = threading.Thread(
            target=self._rebuild_until_done, name="mttune rebuilder", daemon=True
        )
        self._thread.start()

    def wait(self) -> None:
        """Return once any rebuild that is under way is in use."""
        if self._thread:
            self._thread.join()

    def stop(self) -> None:
        """Give up any rebuild. Whoever next opens the run finds that it is due."""
        self._is_stopped.set()
        self._worker.call(self._kill_process)  # in the worker's turn, so that none is being started
        self.wait()

    def _kill_process(self) -> None:
        if self._process:
            self._process.kill()

    def _rebuild_until_done(self) -> None:
        pause = _FIRST_PAUSE
        while not self._is_stopped.is_set():
            try:
                self._rebuild()
                return
            except Exception as error:
                if not self._is_stopped.is_set():
                    # Any other error's message could quote a customer's text.
                    cause = error if isinstance(error, ProcessFailure) else type(error).__name__
                    notice(
                        f"could not rebuild the model: {cause}; trying again in {duration(pause)}"
                    )
            self._is_stopped.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _rebuild(self) -> None:
        learner, job, process = self._worker.call(self._prepare)
        built = process.call(job)
        self._worker.call(lambda: self._run.use_rebuild(learner, built))

    def _prepare(self) -> tuple[Learner, RebuildJob, OtherProcess]:
        if self._is_stopped.is_set():
            raise ProcessFailure("the run is closing")
        learner = self._run.stages.learner
        job = learner.rebuilding(apart=True)
        self._process = OtherProcess()
        return learner, job, self._process
