"""Rebuilding a served run's model in another process, while the old model goes on serving.

The learner takes in each post-edit at once. A *rebuild* refits its costly parts, and is due each
time that the history has grown enough. `learner.make_rebuild_task()` returns it as a job to call.

The *history* is the list of post-edits that the learner has taken in. The *worker* is the one
thread that corrects and learns; `worker.call(function)` runs a function there, and waits for it.
"""

import threading
from contextlib import suppress

from mttune.corrections.learner import Learner
from mttune.corrections.rebuild import RebuildTask
from mttune.pipeline.open_run import OpenRun
from mttune.pipeline.worker import WorkerThread
from mttune.support.messages import format_duration, notice
from mttune.support.other_process import OtherProcess, ProcessFailure

# Up to so many characters of raw output, a rebuild takes far less time than starting a process.
_SHORT_HISTORY_CHARACTERS = 20_000
# The pause before a failed rebuild is tried again. It doubles, since memory may be short.
_FIRST_PAUSE_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 600


class Rebuilder:
    """Runs one rebuild at a time.

    Its own thread only waits for the process. Only the worker thread touches the run.
    """

    def __init__(self, run: OpenRun, worker: WorkerThread) -> None:
        self._run = run
        self._worker = worker
        self._thread: threading.Thread | None = None
        self._process: OtherProcess | None = None
        self._is_stopped = threading.Event()

    def rebuild_if_due(self) -> None:
        """Start a rebuild if one is due and none is under way. Only the worker may call this.

        A short history is rebuilt at once, in this thread.
        """
        learner = self._run.stages.learner
        is_under_way = self._thread is not None and self._thread.is_alive()
        if not learner.is_rebuild_due or is_under_way:
            return
        characters = sum(len(post_edit.output) for post_edit in learner.history)
        if characters <= _SHORT_HISTORY_CHARACTERS:
            with suppress(Exception):  # it is then tried in a process, which reports any failure
                job = learner.make_rebuild_task(in_background=False)
                self._run.use_rebuild(learner, job())
                return
        self._thread = threading.Thread(
            target=self._rebuild_with_retries, name="mttune rebuilder", daemon=True
        )
        self._thread.start()

    def wait(self) -> None:
        """Wait until any rebuild that is under way has been installed or abandoned."""
        if self._thread:
            self._thread.join()

    def stop(self) -> None:
        """Abandon any rebuild. It will still be due when the run is next opened."""
        self._is_stopped.set()
        # The worker starts the processes, so while it runs this, none is half started.
        self._worker.call(self._kill_process)
        self.wait()

    def _kill_process(self) -> None:
        """Kill the process of the latest rebuild, if there has been one."""
        if self._process:
            self._process.kill()

    def _rebuild_with_retries(self) -> None:
        """Try to rebuild, with exponential back-off, until that works or `stop` is called."""
        pause = _FIRST_PAUSE_SECONDS
        while not self._is_stopped.is_set():
            try:
                self._rebuild_in_process()
                return
            except Exception as error:
                if not self._is_stopped.is_set():
                    # Any other error's message could quote a customer's text.
                    cause = error if isinstance(error, ProcessFailure) else type(error).__name__
                    delay = format_duration(pause)
                    notice(f"could not rebuild the model: {cause}; trying again in {delay}")
            self._is_stopped.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _rebuild_in_process(self) -> None:
        """Run one rebuild in a new process, and have the worker install the result.

        It is dropped if the run has loaded another learner in the meantime.
        """
        learner, job, process = self._worker.call(self._prepare_job)
        built = process.call(job)
        self._worker.call(lambda: self._run.use_rebuild(learner, built))

    def _prepare_job(self) -> tuple[Learner, RebuildTask, OtherProcess]:
        """Return the learner, its rebuild job, and a new process for that. The worker runs this.

        Raise ProcessFailure after `stop`, so that no process starts once it has killed the last.
        """
        if self._is_stopped.is_set():
            raise ProcessFailure("the run is closing")
        learner = self._run.stages.learner
        # The job gets its own copy of what the learner goes on changing.
        job = learner.make_rebuild_task(in_background=True)
        self._process = OtherProcess()
        return learner, job, self._process
