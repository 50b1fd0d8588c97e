"""What a run deploys changes only when evidence says so."""

import random
import shutil

import pytest

import mttune
from mttune.corrections.policy import LiveScope, Policy
from mttune.pipeline.stored_stages import read_stored_stages


def texts(rows, edited=True):
    """Return rows as arguments. If not `edited`, the post-editors left the output alone."""
    references = [row.edited if edited else row.raw for row in rows]
    return {
        "sources": [row.source for row in rows],
        "mt": [row.raw for row in rows],
        "references": references,
    }


def feed_back(run, rows, edited=True, at_once=True):
    with mttune.Pipeline(run) as pipeline:
        for batch in [rows] if at_once else [[row] for row in rows]:
            given = texts(batch, edited)
            pipeline.learn(given["mt"], given["references"], given["sources"])


def changed(run, rows):
    """Return how many of the rows `apply` changes, and how many a Pipeline does."""
    given = texts(rows)
    with mttune.Pipeline(run) as pipeline:
        corrected = pipeline.correct(given["mt"], given["sources"])
    applied = mttune.apply(run, mt=given["mt"], sources=given["sources"])
    return applied.changed, sum(
        text != raw for text, raw in zip(corrected, given["mt"], strict=True)
    )


@pytest.fixture(scope="module")
def rejected_once(post_edits, tmp_path_factory):
    """A run whose test set was edited by someone who wanted none of the changes."""
    test = {f"test_{key}": value for key, value in texts(post_edits[80:120], edited=False).items()}
    result = mttune.adapt(
        output=tmp_path_factory.mktemp("rejected"), **texts(post_edits[:80]), **test
    )
    assert result.is_rejected
    return result.folder


@pytest.fixture
def rejected(rejected_once, tmp_path):
    return shutil.copytree(rejected_once, tmp_path / "run")


@pytest.fixture
def new_text(post_edits):
    seen = {row.source for row in post_edits[:250]}
    return [row for row in post_edits[250:] if row.source not in seen]


def test_a_segment_that_is_fed_back_does_not_undo_a_rejection(rejected, post_edits, new_text):
    assert changed(rejected, new_text) == (0, 0)
    feed_back(rejected, post_edits[120:121], edited=False)
    assert changed(rejected, new_text) == (0, 0)


def test_many_post_edits_that_confirm_a_rejection_do_not_undo_it(rejected, post_edits, new_text):
    feed_back(rejected, post_edits[120:180], edited=False)
    policy = read_stored_stages(rejected).policy
    assert changed(rejected, new_text) == (0, 0)
    assert policy.helped == 0 and policy.hurt > 0


def test_a_segments_own_post_edit_is_recalled_all_the_same(rejected, new_text):
    edited = next(row for row in new_text if row.edited != row.raw)
    feed_back(rejected, [edited])
    assert mttune.apply(rejected, mt=[edited.raw], sources=[edited.source]).translations == [
        edited.edited
    ]
    assert changed(rejected, new_text) == (1, 1)


def test_post_edits_that_bear_the_corrections_out_bring_them_back_however_they_are_batched(
    rejected, post_edits, new_text, tmp_path
):
    one_by_one = shutil.copytree(rejected, tmp_path / "one-by-one")
    feed_back(rejected, post_edits[120:150])
    feed_back(one_by_one, post_edits[120:150], at_once=False)
    assert read_stored_stages(rejected).policy == read_stored_stages(one_by_one).policy
    assert min(changed(rejected, new_text)) > len(new_text) / 2


@pytest.mark.slow
def test_learn_lifts_a_rejection_only_for_a_clear_gain_on_later_post_edits(
    rejected, post_edits, new_text
):
    for row in post_edits[120:122]:
        result = mttune.learn(rejected, **texts([row], edited=False))
        assert not result.improved and "A test set rejected these corrections" in result.verdict
        assert changed(rejected, new_text) == (0, 0)

    assert mttune.learn(rejected, **texts(post_edits[122:220]), docs=["later job"] * 98).significant
    assert min(changed(rejected, new_text)) > len(new_text) / 2
    assert mttune.learn(rejected, **texts(post_edits[220:221], edited=False)).significant

    assert "A test set rejected" in mttune.learn(rejected, forget_docs="later job").verdict
    assert changed(rejected, new_text) == (0, 0)


def test_a_run_that_had_too_little_text_corrects_jobs_only_once_that_has_proved_itself(
    post_edits, new_text, tmp_path
):
    run = mttune.adapt(output=tmp_path / "run", **texts(post_edits[:12])).folder
    feed_back(run, post_edits[12:13], edited=False)
    assert changed(run, new_text)[0] == 0
    feed_back(run, post_edits[13:60])
    assert min(changed(run, new_text)) > len(new_text) / 2


def test_corrections_that_help_as_often_as_they_hurt_pass_probation_at_most_once_in_twenty():
    rng = random.Random(1)

    def share_passing(chance_of_helping):
        streams = (
            [1 if rng.random() < chance_of_helping else -1 for _ in range(200)] for _ in range(1000)
        )
        return (
            sum(
                Policy(live=LiveScope.OFF).with_evidence(gains).live is LiveScope.EVERYWHERE
                for gains in streams
            )
            / 1000
        )

    assert share_passing(0.5) <= 0.05
    assert share_passing(0.75) > 0.95
