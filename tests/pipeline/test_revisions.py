"""Which post-edits are new, revised or known, and that batching changes none of it."""

import random
from itertools import pairwise

import pytest

import mttune
from mttune.corrections.records import PostEdit, without_revised
from mttune.pipeline.log import read_log
from mttune.pipeline.revisions import Revisions, merge


def opening(text, **fields):
    return PostEdit("Open", "Auf", text, **fields)


def texts(post_edits):
    return [post_edit.post_edit for post_edit in post_edits]


def logged(known, batches):
    revisions = Revisions(known)
    for batch in batches:
        revisions.extend([entry for entry in revisions.entries_for(batch) if entry])
    return revisions.logged


def merged(known, files):
    for file in files:
        known = merge(known, file).post_edits
    return known


def cut_at_random(chance, rows):
    cuts = sorted(chance.choices(range(len(rows) + 1), k=chance.randrange(len(rows))))
    return [rows[first:stop] for first, stop in pairwise([0, *cuts, len(rows)])]


def random_post_edits(chance, times, docs=("", "a", "b")):
    """Few segments and few texts, so that most rows repeat or revise another."""
    return [
        PostEdit(
            chance.choice("xy"), "raw", chance.choice("ABC"), doc=chance.choice(docs), time=time
        )
        for time in times
    ]


def test_the_later_of_two_post_edits_of_a_segment_stands_and_a_revert_counts():
    assert texts(without_revised(logged([], [[opening("Öffnen"), opening("Offen")]]))) == ["Offen"]
    assert texts(
        without_revised(logged([], [[opening("Öffnen"), opening("Offen"), opening("Öffnen")]]))
    ) == ["Öffnen"]


def test_another_document_or_editor_is_no_revision():
    given = [opening("Öffnen"), opening("Offen", doc="a"), opening("Auf", doc="a", editor="bo")]
    assert logged([], [given]) == given


def test_what_a_run_has_without_names_is_known_and_is_taken_again_only_for_its_date():
    known = [opening("Öffnen")]
    dated = opening("Öffnen", doc="a", time=5)
    assert merged(known, [[opening("Öffnen", doc="a")]]) == known
    assert merged(known, [[dated]]) == without_revised(logged(known, [[dated]])) == [dated]


def test_the_file_that_a_run_was_adapted_to_is_known_with_all_its_repeats():
    rows = [opening("Öffnen"), opening("Offen"), opening("Öffnen")]
    result = merge(rows, rows)
    assert (result.post_edits, result.known) == (rows, 3)


def test_in_a_file_that_is_not_in_order_of_time_the_latest_stands():
    result = merge(
        [], [opening("Öffnen", time=1), opening("Öffnen", time=3), opening("Offen", time=2)]
    )
    assert texts(result.post_edits) == ["Öffnen"]
    assert (result.new, result.revised, result.superseded, result.known) == (1, 0, 1, 1)


@pytest.mark.parametrize("is_dated", [False, True])
def test_any_batching_gives_the_same_log_and_the_same_merged_run(is_dated):
    chance = random.Random(0)
    for _ in range(300):
        known = random_post_edits(chance, [None] * chance.randrange(5))
        given = random_post_edits(chance, range(12) if is_dated else [None] * 12)
        batches = cut_at_random(chance, given)
        log = logged(known, [given])
        rows = merged(known, [given])
        assert logged(known, batches) == log
        assert merged(known, batches) == rows
        assert sorted(without_revised(log), key=repr) == sorted(rows, key=repr)


@pytest.mark.parametrize("times", [[None], range(5)])
def test_the_same_file_twice_changes_nothing(times):
    """A file names the document of all its rows or of none. The run may hold both kinds."""
    chance = random.Random(0)
    for _ in range(300):
        known = random_post_edits(chance, chance.choices(times, k=chance.randrange(5)))
        file = random_post_edits(
            chance, chance.choices(times, k=12), docs=chance.choice([[""], ["a", "b"]])
        )
        assert merged(known, [file, file]) == merged(known, [file])


@pytest.mark.slow
def test_a_pipeline_corrects_alike_however_its_post_edits_were_batched(post_edits, tmp_path):
    chance = random.Random(0)
    rows = chance.choices(post_edits[:30], k=60)
    rows = [
        row._replace(edited=row.edited.replace("Sie", chance.choice(["Sie", "Du"]))) for row in rows
    ]
    sources = [row.source for row in post_edits[:80]]
    outputs = [row.raw for row in post_edits[:80]]

    def state_after(batches, folder):
        with mttune.Pipeline(folder, create=True) as pipeline:
            for batch in batches:
                pipeline.learn(
                    [r.raw for r in batch],
                    [r.edited for r in batch],
                    [r.source for r in batch],
                    doc="d",
                )
            log = [
                (entry.post_edit, entry.replaces) for entry in read_log(folder / "post-edits.db")[0]
            ]
            return log, pipeline.correct(outputs, sources, doc="d")

    log, corrected = state_after([rows], tmp_path / "whole")
    assert corrected != outputs and any(replaces is not None for _, replaces in log)
    assert state_after([[row] for row in rows], tmp_path / "singly") == (log, corrected)
    for trial in range(3):
        assert state_after(cut_at_random(chance, rows), tmp_path / str(trial)) == (log, corrected)
