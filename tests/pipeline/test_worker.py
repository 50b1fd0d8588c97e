import threading
from contextlib import closing
from functools import partial

import pytest

from mttune.pipeline.worker import WorkerThread
from tests.pipeline.queueing import in_one_round


@pytest.fixture
def worker():
    with closing(WorkerThread()) as worker:
        yield worker


def test_waiting_calls_of_one_kind_are_served_together_and_get_their_own_results(worker):
    batches = []

    def shout(words):
        batches.append(words)
        return [word.upper() for word in words]

    def count(words):
        batches.append(words)
        return [len(word) for word in words]

    calls = [(shout, ["a", "b"]), (count, ["four"]), (shout, []), (shout, ["c"]), (count, ["to"])]
    answers = in_one_round(worker, [partial(worker.map, work, words) for work, words in calls])
    assert [answer.result() for answer in answers] == [["A", "B"], [4], [], ["C"], [2]]
    assert batches == [["a", "b", "c"], ["four", "to"]]


@pytest.mark.parametrize("bad", range(3))
def test_only_the_call_that_raises_fails(worker, bad):
    def parse(texts):
        return [int(text) for text in texts]

    texts = ["0", "1", "2"]
    texts[bad] = "junk"
    answers = in_one_round(worker, [partial(worker.map, parse, [text]) for text in texts])
    assert isinstance(answers[bad].exception(), ValueError)
    for number in {0, 1, 2} - {bad}:
        assert answers[number].result() == [number]


def test_all_work_is_done_in_one_thread_which_outlives_any_fault(worker):
    def leave():
        raise SystemExit

    thread = worker.call(threading.current_thread)
    with pytest.raises(SystemExit):
        worker.call(leave)
    assert worker.call(threading.current_thread) is thread is not threading.current_thread()


def test_a_closed_worker_has_ended_its_thread_and_refuses_calls(worker):
    thread = worker.call(threading.current_thread)
    worker.close()
    assert not thread.is_alive()
    with pytest.raises(RuntimeError, match="closed"):
        worker.call(list)
