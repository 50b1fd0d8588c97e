"""Stopping `tune`, `adapt` and `learn` at each write.

The folder must then hold the old run or the new one, and never a mix.
"""

import json
import os
import re
import shutil
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import mttune
from mttune.pipeline.log import read_log
from mttune.pipeline.manifest import read_manifest

WRITE_EVENTS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "sqlite3.connect"}
# These say what one call did, or how long it took, and not what the run is.
OF_ONE_CALL = {"decoded_segments", "checks", "usage", "stages", "start_seconds"}
TIMING = re.compile(r" It is slower: a segment took [\d,]+ ms, up from [\d,]+\.")

watchers = []


def on_audit_event(event, arguments):
    if not watchers or event not in WRITE_EVENTS:
        return
    if event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
        return
    watcher = watchers.pop()  # so that it does not see its own writes
    try:
        watcher()
    finally:
        watchers.append(watcher)


@pytest.fixture(scope="module", autouse=True)
def audit_hook():
    """Python's audit events show every write, whichever of our modules or libraries makes it."""
    sys.addaudithook(on_audit_event)


@contextmanager
def before_each_write(watcher):
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.clear()


def contents(folder):
    """Return all that is on disk, which is what `kill -9` would leave."""
    return {
        path.relative_to(folder): None if path.is_dir() else path.read_bytes()
        for path in folder.rglob("*")
    }


def without_scratch(state):
    """Leave out the steps of writing each staged file: a kill there is like one just before."""
    return {
        name: content
        for name, content in state.items()
        if not name.as_posix().startswith(".staging/.mttune-")
    }


def restore(folder, state):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, content in sorted(state.items()):
        if content is None:
            (folder / name).mkdir()
        else:
            (folder / name).write_bytes(content)
    for scratch in folder.glob(".*.part"):
        os.utime(scratch, (0, 0))  # one that was not locked yet is cleared only after a minute


def opened(run, reader):
    """Open a run with a public command, and return its verdict and all that it deploys."""
    with suppress(mttune.InputError):  # there may be no run yet
        reader(run)
    found = {
        path.name: path.read_bytes()
        for path in run.glob("[!.]*")
        if path.suffix in (".hyp", ".csv", ".tbx")
    }
    for name in ("best.toml", "rejected.toml"):
        if (run / name).exists():
            found[name] = TIMING.sub("", (run / name).read_text())
    if (run / "result.json").exists():
        result = json.loads(TIMING.sub("", (run / "result.json").read_text()))
        found["result"] = {key: value for key, value in result.items() if key not in OF_ONE_CALL}
    if (run / "post-edits.db").exists():
        found["log"] = read_log(run / "post-edits.db")
        found["model"] = (run / "model.npz").read_bytes()
    return found


class Job:
    """The commands under test, on a small stream of post-edits."""

    def __init__(self, post_edits, folder):
        self.run = folder / "run"
        self.post_edits = post_edits
        raw = {row.source: row.raw for row in post_edits}

        def system(sources, marks):
            return [raw[source] + " !" * marks for source in sources]

        self.config = {"system": system, "params": {"marks": [3, 2, 0]}, "corrections": {}}

    def texts(self, first, stop):
        rows = self.post_edits[first:stop]
        return {"sources": [row.source for row in rows], "references": [row.edited for row in rows]}

    def raw(self, first, stop):
        return [row.raw for row in self.post_edits[first:stop]]

    def tune(self, trials):
        mttune.tune(self.config, self.run, trials=trials, **self.texts(0, 30))

    def adapt(self, **options):
        docs = ["draft"] * 5 + ["manual"] * 25
        mttune.adapt(output=self.run, mt=self.raw(0, 30), **self.texts(0, 30), docs=docs, **options)

    def learn(self):
        return mttune.learn(
            self.run, mt=self.raw(30, 45), **self.texts(30, 45), forget_docs="draft"
        )

    @property
    def readers(self):
        return [
            lambda run: mttune.write_report(run, run.parent / "report.html"),
            lambda run: mttune.apply(run, mt=["ein Haus"], sources=["a house"]),
            lambda run: mttune.Pipeline(run).close(),
            lambda run: mttune.translate(self.config, [self.post_edits[0].source], run),
        ]


# What made the old run, and the command that is stopped.
CASES = {
    "a first tune": (lambda job: None, lambda job: job.tune(trials=2)),
    "a longer tune": (lambda job: job.tune(trials=1), lambda job: job.tune(trials=3)),
    "a first adapt": (lambda job: None, Job.adapt),
    "adapt with a new term": (Job.adapt, lambda job: job.adapt(force="Sie -> Ihr")),
    "learn": (Job.adapt, Job.learn),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_kill_at_any_write_leaves_the_old_run_or_the_new_and_a_rerun_finishes(
    case, post_edits, tmp_path
):
    job = Job(post_edits, tmp_path)
    prepare, command = CASES[case]
    job.run.mkdir()
    prepare(job)
    old = opened(job.run, job.readers[0])

    states = [contents(job.run)]

    def keep_state():
        state = contents(job.run)
        if without_scratch(state) != without_scratch(states[-1]):
            states.append(state)

    with before_each_write(keep_state):
        command(job)
    new = opened(job.run, job.readers[0])
    files = sorted(path.name for path in job.run.iterdir())
    assert old != new

    outcomes = []
    for number, state in enumerate(states):
        restore(job.run, state)
        found = opened(job.run, job.readers[number % len(job.readers)])
        assert found in (old, new), f"write {number} of {len(states)}"
        outcomes.append(found == new)

        restore(job.run, state)
        command(job)
        assert opened(job.run, job.readers[0]) == new, f"write {number} of {len(states)}"
        assert sorted(path.name for path in job.run.iterdir()) == files
    # It changes once, and some kills came after that.
    assert outcomes == sorted(outcomes) and outcomes.count(True) > 5 and outcomes.count(False) > 5


@pytest.mark.parametrize("name", ["best.toml", "run.json"])
@pytest.mark.parametrize("place", [".staging", ".committed"])
@pytest.mark.slow
def test_ctrl_c_as_learn_writes_its_files_does_not_leave_the_old_verdict(
    post_edits, tmp_path, place, name
):
    job = Job(post_edits, tmp_path)
    job.adapt()

    def interrupt():
        if Path(job.run, place, name).exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), before_each_write(interrupt):
        job.learn()
    result = job.learn()
    assert result.adaptation.learned_from == len(read_log(job.run / "post-edits.db")[0]) == 40
    assert read_manifest(job.run).has_learned
