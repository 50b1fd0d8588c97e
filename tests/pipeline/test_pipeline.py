import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import pytest

import mttune
from mttune.pipeline.log import read_log


def work(pipeline, rows):
    """What was served for each row, before its post-edit was given back."""
    served = []
    for source, raw, edited in rows:
        served += pipeline.correct([raw], [source], doc=source[:3], editor="ann")
        pipeline.learn([raw], [edited], [source], doc=source[:3], editor="ann")
    return served


def test_it_learns_from_each_post_edit_and_stopping_changes_no_output(post_edits, tmp_path, caplog):
    with mttune.Pipeline(tmp_path / "unbroken", create=True) as pipeline:
        served = work(pipeline, post_edits[:75])
    assert served[0] == post_edits[0].raw
    assert (
        sum(text == row.edited != row.raw for text, row in zip(served, post_edits, strict=False))
        > 15
    )
    resumed = []
    for first, stop in [(0, 3), (3, 30), (30, 55), (55, 75)]:
        with mttune.Pipeline(tmp_path / "stopped", create=True) as pipeline:
            resumed += work(pipeline, post_edits[first:stop])
        if stop == 55:
            assert "rebuilt" not in caplog.text
            (tmp_path / "stopped/model.npz").write_bytes(b"damaged")
    assert resumed == served and "rebuilt from the post-edits" in caplog.text


@pytest.mark.parametrize("lost", ["model.npz", "post-edits.db"])
def test_the_log_or_the_model_alone_gives_the_same_corrections(adapted, post_edits, tmp_path, lost):
    (shutil.copytree(adapted.folder, tmp_path / "run") / lost).unlink()
    sources, outputs, _ = map(list, zip(*post_edits[200:], strict=True))
    with mttune.Pipeline(tmp_path / "run") as pipeline:
        assert (
            pipeline.correct(outputs, sources)
            == (adapted.folder / "test.hyp").read_text().splitlines()
        )


def test_a_post_edit_is_on_disk_at_once_and_is_stored_once(tmp_path):
    with mttune.Pipeline(tmp_path, create=True) as pipeline:
        for _ in range(2):
            pipeline.learn(["ein Haus"], ["ein Heim"], ["a home"], doc="d")
        assert mttune.apply(tmp_path, sources=["a home"], mt=["ein Haus"]).translations == [
            "ein Heim"
        ]
    assert [astuple(each)[:4] for each in read_log(tmp_path / "post-edits.db")[0]] == [
        ("a home", "ein Haus", "ein Heim", "d")
    ]


def test_a_revised_post_edit_replaces_the_earlier_one(tmp_path):
    things = ["Tisch", "Stuhl", "Baum", "Turm"]
    outputs, sources = (
        [f"{each} im Verzeichnis" for each in things],
        [f"{each[::-1]} in the folder" for each in things],
    )
    with mttune.Pipeline(tmp_path, create=True) as pipeline:
        for term in ("Ordner", "Fach", "Verzeichnis", "Ordner"):
            pipeline.learn(
                outputs, [each.replace("Verzeichnis", term) for each in outputs], sources
            )
            served = pipeline.correct(
                [outputs[0], "Hut im Verzeichnis"], [sources[0], "hat in the folder"]
            )
            assert served == [f"Tisch im {term}", f"Hut im {term}"]
    assert mttune.learn(tmp_path).adaptation.learned_from == 4


def test_only_one_pipeline_learns_in_a_folder_and_the_next_catches_up(tmp_path):
    first, second = mttune.Pipeline(tmp_path, create=True), mttune.Pipeline(tmp_path)
    with first:
        first.learn(["a"], ["b"])
        for learn in (lambda: second.learn(["c"], ["d"]), lambda: mttune.learn(tmp_path)):
            with pytest.raises(mttune.InputError, match="in use by another"):
                learn()
    with second:
        second.learn(["c"], ["d"])
        assert second.correct(["a", "c"]) == ["b", "d"]


def test_threads_may_share_it(post_edits, tmp_path):
    with mttune.Pipeline(tmp_path, create=True) as pipeline, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: work(pipeline, [row]), post_edits[:20]))
    assert sorted(astuple(each)[:3] for each in read_log(tmp_path / "post-edits.db")[0]) == sorted(
        post_edits[:20]
    )


def test_bad_input_is_explained_and_nothing_is_stored(tmp_path, caplog):
    with pytest.raises(mttune.InputError, match=r"no run here.*create=True"):
        mttune.Pipeline(tmp_path)
    with mttune.Pipeline(tmp_path, create=True) as pipeline:
        with pytest.raises(mttune.InputError, match="1 post-edit for 2 segments"):
            pipeline.learn(["a", "b"], ["c"])
        with pytest.raises(mttune.InputError, match="no system that decodes"):
            pipeline.translate(["a"])
        pipeline.learn(["a"], [" "])
        pipeline.learn([], [])
        assert pipeline.correct([]) == [] and "a blank post-edit teaches nothing" in caplog.text
    assert read_log(tmp_path / "post-edits.db")[0] == []


def test_a_log_from_a_later_release_or_a_damaged_one_is_refused(tmp_path):
    mttune.Pipeline(tmp_path, create=True).close()
    database = sqlite3.connect(tmp_path / "post-edits.db")
    database.execute("PRAGMA user_version = 2")
    database.close()
    with pytest.raises(mttune.InputError, match=r"has format 2.*upgrade mttune"):
        mttune.Pipeline(tmp_path)
    (tmp_path / "post-edits.db").write_text("not a database, but long enough to look like one " * 5)
    with pytest.raises(mttune.InputError, match=r"post-edits\.db: cannot use the log"):
        mttune.Pipeline(tmp_path)


@pytest.mark.slow
def test_a_masked_model_refuses_a_change_that_spoils_the_sentence(pretrained, tmp_path):
    model = pretrained("FacebookAI/xlm-roberta-base")
    words = ["livre", "journal", "cahier", "dossier", "carnet", "rapport"]
    with mttune.Pipeline(tmp_path, create=True) as pipeline:
        raw, edited = (
            [f"Il {verb} le {each}." for each in words] for verb in ("consulte", "regarde")
        )
        pipeline.learn(raw, edited, [f"He consults the {each[::-1]}." for each in words])
    new = {
        "mt": ["Il consulte le plan.", "Il consulte son avocat au sujet du divorce."],
        "sources": ["He consults it."] * 2,
    }
    assert mttune.apply(tmp_path, **new).changed == 2
    checked = mttune.apply(tmp_path, check=model, **new)
    assert checked.translations == ["Il regarde le plan.", new["mt"][1]]
