import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from queue import SimpleQueue

import pytest

from mttune import InputError
from mttune.corrections.constraints import Constraint
from mttune.corrections.learner import Learner
from mttune.corrections.records import PostEdit
from mttune.corrections.tokens import Lexicon
from mttune.pipeline import live
from mttune.pipeline.live import LiveRun

THINGS = [
    one + other for one in ("Haus", "Hof", "Berg", "See", "Wald", "Feld") for other in ("tor", "weg", "rand", "bau")
]


def edit(run, thing, term, shown=True):
    """The change that was served for a new segment, which the editor then gives this term."""
    source, raw = f"{thing[::-1]} in the folder", f"{thing} im Verzeichnis"
    [draft] = run.correct([[raw]], [source])
    served = draft.text if shown and draft.changes else ""
    run.learn([PostEdit(source, raw, f"{thing} im {term}", served=served)])
    return draft.changes[0] if draft.changes else None


def test_a_change_that_is_only_left_standing_does_not_confirm_itself(tmp_path):
    typed, standing = LiveRun(tmp_path / "typed", create=True), LiveRun(tmp_path / "standing", create=True)
    last = [[edit(run, thing, "Ordner", run is standing) for thing in THINGS][-1] for run in (typed, standing)]
    assert last[0].made == len(THINGS) - 1 and last[1].made <= 9 and last[1].chance < last[0].chance


def test_a_change_that_is_undone_twice_stops_until_it_is_typed_again(tmp_path):
    run, terms = LiveRun(tmp_path, create=True), ["Ordner"] * 14 + ["Verzeichnis"] * 4 + ["Ordner"] * 6
    served = [bool(edit(run, thing, term)) for thing, term in zip(THINGS, terms, strict=True)]
    assert served[3:19] == [True] * 13 + [False] * 3 and served[-1]


def test_a_forbidden_rewrite_stops_at_once_and_for_good(tmp_path):
    run = LiveRun(tmp_path, create=True)
    assert [edit(run, thing, "Ordner") for thing in THINGS[:4]][-1]
    run.forbid(Constraint("Verzeichnis", "Ordner"))
    assert not edit(run, THINGS[4], "Ordner")
    run.close()
    assert not edit(LiveRun(tmp_path), THINGS[5], "Ordner")


def test_nothing_waits_for_a_rebuild_in_the_background(tmp_path, monkeypatch):
    may_finish, rebuilding = threading.Event(), Learner.rebuilding

    def held_up(learner, apart):
        work = rebuilding(learner, apart)
        return lambda: may_finish.wait(60) and work()

    monkeypatch.setattr(Learner, "rebuilding", held_up)
    run = LiveRun(tmp_path, create=True, in_background=True)
    assert [edit(run, thing, "Ordner") for thing in THINGS[:6]][-1] and run.stages.learner.rebuilt.size == 0
    may_finish.set()
    run.close()
    assert run.stages.learner.rebuilt.size == LiveRun(tmp_path).stages.learner.rebuilt.size == 2


def test_a_rebuild_in_the_background_tokenises_nothing_again_and_builds_the_same(tmp_path, post_edits, monkeypatch):
    with closing(LiveRun(tmp_path, create=True)) as first:
        first.learn([PostEdit(*row) for row in post_edits[:100]])
    learner, other = (LiveRun(tmp_path).stages.learner for _ in range(2))
    learner.prepare_rebuild()
    work, later = learner.rebuilding(apart=True), [PostEdit(*row) for row in post_edits[100:130]]
    learner.propose(later)
    with monkeypatch.context() as patch:
        patch.delattr(Lexicon, "tokenise")
        learner.built = work()
    other.rebuild()
    assert learner.propose(later) == other.propose(later) and any(other.propose(later))


def test_a_log_that_cannot_be_written_teaches_nothing_and_keeps_the_folder(tmp_path, monkeypatch):
    def full(*_):
        raise InputError("disk is full")

    run = LiveRun(tmp_path, create=True)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="full"):
        patch.setattr(live, "append_to_log", full)
        run.learn([PostEdit("", "a", "b")])
    with pytest.raises(InputError, match="in use"):
        LiveRun(tmp_path).hold()
    assert run.history == [] and len(run.learn([PostEdit("", "a", "b")])) == 1


def at_once(run, queue, calls):
    """Their answers, when all of them have had to wait for the same turn."""
    with ThreadPoolExecutor(len(calls)) as pool:
        with run._turn:
            answers = [pool.submit(*call) for call in calls]
            while len(queue._waiting) < len(calls):
                time.sleep(0.001)
        return [each.result() for each in answers]


@pytest.mark.parametrize("in_background", [False, True])
def test_calls_that_wait_together_get_their_own_answers_and_store_nothing_twice(tmp_path, in_background):
    run, terms = LiveRun(tmp_path, create=True, in_background=in_background), {"a": "Ordner", "b": "Verzeichnis"}
    edits = [
        PostEdit(
            f"{thing[::-1]} in the folder", f"{thing} im Verzeichnis", f"{thing} im {terms[editor]}", editor=editor
        )
        for thing, editor in zip(THINGS, "ab" * 12, strict=True)
    ]
    news = at_once(run, run._learning, [(run.learn, [each]) for each in edits + edits[:5]])
    assert Counter(run.history) == Counter(edits) == Counter(each for own in news for each in own)
    run.wait_for_rebuild()
    calls = [
        (run.correct, [[f"{thing} im Verzeichnis"] * size], ["it in the folder"] * size, "", editor)
        for thing, size, editor in [("Hut", 1, "a"), ("Tuch", 2, "b"), ("Ring", 0, "a"), ("Buch", 3, "a")]
    ]
    together = [[draft.text for draft in own] for own in at_once(run, run._correcting, calls)]
    assert together == [[draft.text for draft in run.correct(*call[1:])] for call in calls]
    assert list(map(len, together)) == [1, 2, 0, 3] and together[1] == ["Tuch im Verzeichnis"] * 2


def test_a_call_cannot_jump_the_queue_with_the_turn_of_one_that_was_answered_early():
    turns, done = SimpleQueue(), []

    def work(calls):
        done.append(calls)
        return calls

    def call(together, name):
        return pool.submit(together, name), turns.get(timeout=60)

    correcting, learning = live._Together(turns.put, work), live._Together(turns.put, work)
    with ThreadPoolExecutor(4) as pool:
        calls = [call(correcting, "first"), call(correcting, "second"), call(learning, "post-edit")]
        calls[0][1]()
        calls.append(call(correcting, "late"))
        for _, turn in calls[1:]:
            turn()
    assert done == [["first", "second"], ["post-edit"], ["late"]]
    assert [answer.result() for answer, _ in calls] == ["first", "second", "post-edit", "late"]


def test_only_the_places_that_a_rebuild_will_use_are_kept(post_edits, monkeypatch):
    monkeypatch.setattr("mttune.corrections.learner._MOST_ROWS", 50)
    learner, given = Learner(), [PostEdit(*row) for row in post_edits]
    for each in given:
        learner.learn([each], rebuilds=False)
    assert sum(map(len, learner.rows[1:])) < 50 <= sum(map(len, learner.rows))
