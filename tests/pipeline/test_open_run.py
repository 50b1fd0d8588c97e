from contextlib import closing

import pytest

from mttune import InputError
from mttune.corrections.constraints import Constraint
from mttune.corrections.learner import Learner
from mttune.corrections.records import PostEdit
from mttune.corrections.tokens import Lexicon
from mttune.pipeline import open_run
from mttune.pipeline.open_run import OpenRun

THINGS = [
    one + other
    for one in ("Haus", "Hof", "Berg", "See", "Wald", "Feld")
    for other in ("tor", "weg", "rand", "bau")
]


def edit(run, thing, term, shown=True):
    """The change that was served for a new segment, which the editor then gives this term."""
    source, raw = f"{thing[::-1]} in the folder", f"{thing} im Verzeichnis"
    [draft] = run.correct([PostEdit(source, raw)])
    served = draft.text if shown and draft.changes else ""
    run.learn([PostEdit(source, raw, f"{thing} im {term}", served=served)])
    return draft.changes[0] if draft.changes else None


def test_a_change_that_is_only_left_standing_does_not_confirm_itself(tmp_path):
    typed, standing = (
        OpenRun(tmp_path / "typed", create=True),
        OpenRun(tmp_path / "standing", create=True),
    )
    last = [
        [edit(run, thing, "Ordner", run is standing) for thing in THINGS][-1]
        for run in (typed, standing)
    ]
    assert (
        last[0].times_made == len(THINGS) - 1
        and last[1].times_made <= 9
        and last[1].probability < last[0].probability
    )


def test_a_change_that_is_undone_twice_stops_until_it_is_typed_again(tmp_path):
    run, terms = (
        OpenRun(tmp_path, create=True),
        ["Ordner"] * 14 + ["Verzeichnis"] * 4 + ["Ordner"] * 6,
    )
    served = [bool(edit(run, thing, term)) for thing, term in zip(THINGS, terms, strict=True)]
    assert served[3:19] == [True] * 13 + [False] * 3 and served[-1]


def test_a_forbidden_rewrite_stops_at_once_and_for_good(tmp_path):
    run = OpenRun(tmp_path, create=True)
    assert [edit(run, thing, "Ordner") for thing in THINGS[:4]][-1]
    run.forbid(Constraint("Verzeichnis", "Ordner"))
    assert not edit(run, THINGS[4], "Ordner")
    run.close()
    assert not edit(OpenRun(tmp_path), THINGS[5], "Ordner")


def test_a_rebuild_in_the_background_tokenises_nothing_again_and_builds_the_same(
    tmp_path, post_edits, monkeypatch
):
    with closing(OpenRun(tmp_path, create=True)) as first:
        first.learn([PostEdit(*row) for row in post_edits[:100]])
    learner, other = (OpenRun(tmp_path).stages.learner for _ in range(2))
    learner.prepare_rebuild()
    work, later = (
        learner.make_rebuild_task(in_background=True),
        [PostEdit(*row) for row in post_edits[100:130]],
    )
    learner.propose(later)
    with monkeypatch.context() as patch:
        patch.delattr(Lexicon, "tokenise")
        learner.rebuild_result = work()
    other.rebuild()
    assert learner.propose(later) == other.propose(later) and any(other.propose(later))


def test_a_log_that_cannot_be_written_teaches_nothing_and_keeps_the_folder(tmp_path, monkeypatch):
    def full(*_):
        raise InputError("disk is full")

    run = OpenRun(tmp_path, create=True)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="full"):
        patch.setattr(open_run, "append_to_log", full)
        run.learn([PostEdit("", "a", "b")])
    with pytest.raises(InputError, match="in use"):
        OpenRun(tmp_path).lock_folder()
    assert run.history == [] and run.learn([PostEdit("", "a", "b")]) == [True]


def test_only_the_candidate_edits_that_a_rebuild_will_use_are_kept(post_edits, monkeypatch):
    monkeypatch.setattr("mttune.corrections.learner.MAX_ROWS", 50)
    learner, given = Learner(), [PostEdit(*row) for row in post_edits]
    for each in given:
        learner.learn([each], rebuilds=False)
    assert sum(map(len, learner.training_rows[1:])) < 50 <= sum(map(len, learner.training_rows))
