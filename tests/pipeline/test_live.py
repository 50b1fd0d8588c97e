import os
import sys
import time
from contextlib import closing
from functools import partial

import pytest

from mttune import InputError
from mttune.corrections.learner import Learner
from mttune.corrections.memory import Memory
from mttune.corrections.records import PostEdit
from mttune.pipeline import rebuilder
from mttune.pipeline.live import LiveRun
from mttune.pipeline.log import read_log
from mttune.pipeline.open_run import OpenRun
from tests.pipeline.queueing import in_one_round


@pytest.fixture
def live(tmp_path):
    with closing(LiveRun(OpenRun(tmp_path, create=True))) as live:
        yield live


@pytest.fixture
def edits(post_edits):
    return [PostEdit(*row) for row in post_edits]


@pytest.fixture
def first_jobs(monkeypatch):
    """Send every rebuild to another process, which first runs any functions in this list."""
    jobs = []
    make_task = Learner.make_rebuild_task

    def next_job(learner, in_background):
        return jobs.pop(0) if in_background and jobs else make_task(learner, in_background)

    monkeypatch.setattr(Learner, "make_rebuild_task", next_job)
    monkeypatch.setattr(rebuilder, "_SHORT_HISTORY_CHARACTERS", 0)
    monkeypatch.setattr(rebuilder, "_FIRST_PAUSE_SECONDS", 0.01)
    return jobs


def break_on_poison(monkeypatch, method):
    """Make a method of the learner's memory raise for a segment whose source is "poison"."""
    original = getattr(Memory, method)

    def broken(memory, segment, *more):
        if "poison" in repr(segment):
            raise ZeroDivisionError
        return original(memory, segment, *more)

    monkeypatch.setattr(Memory, method, broken)


def corrected(run, segments):
    return [draft.text for draft in run.correct(segments)]


def test_calls_that_wait_together_get_their_own_answers_and_store_nothing_twice(live, edits):
    answers = in_one_round(
        live._worker, [partial(live.learn, [edit]) for edit in edits[:20] + edits[:5]]
    )
    assert [answer.result() for answer in answers] == [[True]] * 20 + [[False]] * 5
    assert live.history == edits[:20]

    requests = [edits[20:21], edits[21:23], [], edits[3:6]]
    answers = in_one_round(
        live._worker, [partial(corrected, live, segments) for segments in requests]
    )
    assert [answer.result() for answer in answers] == [
        corrected(live, segments) for segments in requests
    ]
    assert answers[-1].result() == [edit.post_edit for edit in edits[3:6]]


def test_only_the_correction_that_raises_fails(live, edits, monkeypatch):
    live.learn(edits[:2])
    break_on_poison(monkeypatch, "recall")
    segments = [edits[0], PostEdit("poison", "Gift"), edits[1]]
    before, bad, after = in_one_round(
        live._worker, [partial(corrected, live, [segment]) for segment in segments]
    )
    assert isinstance(bad.exception(), ZeroDivisionError)
    assert before.result() + after.result() == [edits[0].post_edit, edits[1].post_edit]


def test_only_the_post_edit_that_raises_fails_and_it_leaves_no_trace(
    live, edits, monkeypatch, tmp_path
):
    break_on_poison(monkeypatch, "add")
    calls = [edits[:2], [edits[2], PostEdit("poison", "Gift", "Toxin")], edits[3:5]]
    before, bad, after = in_one_round(live._worker, [partial(live.learn, given) for given in calls])
    assert isinstance(bad.exception(), ZeroDivisionError)
    assert before.result() == after.result() == [True, True]

    kept = edits[:2] + edits[3:5]
    assert (
        live.history
        == live.stages.learner.history
        == read_log(tmp_path / "post-edits.db")[0]
        == kept
    )
    assert (
        corrected(live, kept)
        == corrected(OpenRun(tmp_path), kept)
        == [edit.post_edit for edit in kept]
    )
    with pytest.raises(InputError, match="in use"):
        OpenRun(tmp_path).lock_folder()


def test_a_short_history_is_rebuilt_at_once_with_no_process(live, edits, monkeypatch):
    monkeypatch.delattr(rebuilder, "OtherProcess")
    live.learn(edits[:12])
    assert live.stages.learner.last_rebuild.history_size == 12


def test_no_call_waits_for_a_rebuild_and_closing_ends_its_process(
    edits, first_jobs, tmp_path, eventually, caplog
):
    first_jobs.append(partial(time.sleep, 120))
    interval = sys.getswitchinterval()
    with closing(LiveRun(OpenRun(tmp_path, create=True))) as live:
        live.learn(edits[:3])
        eventually(lambda: not first_jobs)
        assert live.learn(edits[3:4]) == [True]
        assert corrected(live, edits[3:4]) == [edits[3].post_edit]
        assert (
            live.stages.learner.last_rebuild.history_size == 0
            and sys.getswitchinterval() == interval
        )
    assert (
        live._rebuilder._process._process.returncode < 0 and "could not rebuild" not in caplog.text
    )
    assert not OpenRun(tmp_path).stages.learner.is_rebuild_due


@pytest.mark.slow
def test_a_rebuild_that_fails_or_dies_is_tried_again_and_builds_what_this_process_would(
    edits, first_jobs, tmp_path, caplog
):
    first_jobs += [partial(int, "Confidential"), partial(os._exit, 9)]
    with closing(LiveRun(OpenRun(tmp_path, create=True))) as live:
        live.learn(edits[:200])
        assert corrected(live, edits[:1]) == [edits[0].post_edit]
        live._rebuilder.wait()
    assert (
        "raised ValueError" in caplog.text
        and "ended before" in caplog.text
        and "Confidential" not in caplog.text
    )

    here = OpenRun(tmp_path / "here", create=True).stages.learner
    here.learn(live.history, rebuilds=False)
    here.rebuild()
    assert here.last_rebuild.estimator.trees
    for run in (live, OpenRun(tmp_path)):
        assert run.stages.learner.propose(edits[200:]) == here.propose(edits[200:])
