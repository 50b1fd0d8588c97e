"""A run folder's manifest, and the overwrite rule inside the folder."""

import json
import os
import stat

import pytest

import mttune
from mttune.pipeline.log import read_log
from mttune.pipeline.manifest import RunKind, read_manifest
from mttune.support.files import file_digest


def texts(rows):
    return {"sources": [row.source for row in rows], "references": [row.edited for row in rows]}


def learn(run, rows, **options):
    return mttune.learn(run, mt=[row.raw for row in rows], **texts(rows), **options)


@pytest.fixture
def run(post_edits, tmp_path):
    rows = post_edits[:30]
    return mttune.adapt(output=tmp_path / "run", mt=[row.raw for row in rows], **texts(rows)).folder


@pytest.fixture
def tune(post_edits):
    raw = {row.source: row.raw for row in post_edits}
    config = {
        "system": lambda sources, mark: [raw[text] + mark for text in sources],
        "params": {"mark": ["!", ""]},
    }
    return lambda folder, **options: mttune.tune(
        config, folder, **texts(post_edits[:20]), **options
    )


def test_the_manifest_says_what_the_run_is_and_lists_its_files(run):
    manifest = read_manifest(run)
    assert json.loads((run / "run.json").read_text())["format"] == 2
    assert manifest.kind is RunKind.ADAPT and manifest.metric["metric"] == "edit-cost"
    assert {path.name for path in run.glob("[!.]*")} == {*manifest.files, "run.json", "study.log"}
    assert manifest.files["best.toml"] == file_digest(run / "best.toml")


def test_learn_keeps_rows_that_were_added_to_the_glossary_unless_told(run, post_edits):
    with (run / "glossary.csv").open("a") as glossary:
        glossary.write("my term,Begriff,Wort,0\n")
    before = {path: path.read_bytes() for path in run.iterdir()}
    with pytest.raises(mttune.InputError, match=r"glossary\.csv was edited since .* --overwrite"):
        learn(run, post_edits[30:35])
    assert {path: path.read_bytes() for path in run.iterdir()} == before

    assert learn(run, post_edits[30:35], overwrite=True).adaptation.learned_from == 35
    assert "my term" not in (run / "glossary.csv").read_text()


@pytest.mark.parametrize("name", ["tune.jsonl", "tune.start.hyp", "best.toml", "resolved.toml"])
def test_tune_replaces_no_file_of_the_users(tune, tmp_path, name):
    (tmp_path / name).write_text("my own data\n")
    with pytest.raises(mttune.InputError, match=f"{name} exists, and mttune has no record"):
        tune(tmp_path)
    assert (tmp_path / name).read_text() == "my own data\n"
    assert tune(tmp_path, overwrite=True).params == {"mark": ""}


def test_a_decoders_own_weights_are_refused_before_the_search(write, tmp_path):
    nbest = write(
        "tune.nbest", ["0 ||| ein Haus ||| LM0= -1 ||| -1", "0 ||| ein Heim ||| LM0= -2 ||| -2"]
    )
    write("model/moses.ini", "precious")
    with pytest.raises(mttune.InputError, match=r"moses\.ini exists, and mttune has no record"):
        mttune.tune(None, tmp_path / "model", nbest=nbest, references=["ein Heim !"])
    assert not (tmp_path / "model/study.log").exists()


def test_files_of_the_users_that_a_run_does_not_write_are_no_obstacle(tune, tmp_path):
    for name in ("glossary.csv", "moses.ini", "model.npz"):
        (tmp_path / name).write_text("my own data\n")
    tune(tmp_path)
    tune(tmp_path)
    assert (tmp_path / "moses.ini").read_text() == "my own data\n"


def test_replaced_files_keep_their_modes(run, post_edits):
    for path in run.glob("[!.]*"):
        path.chmod(0o600)
    learn(run, post_edits[30:35])
    assert {stat.S_IMODE(path.stat().st_mode) for path in run.glob("[!.]*")} == {0o600}


def test_learn_makes_the_runs_metric_from_its_stored_settings(post_edits, write, tmp_path):
    fitted = write("mine.toml", 'format = 1\nmetric = "edit-cost"\n[settings]\ninsertion = 3.0\n')
    rows = post_edits[:15]
    first = mttune.adapt(
        output=tmp_path / "run", mt=[row.raw for row in rows], **texts(rows), metric=fitted
    )
    fitted.unlink()
    second = learn(first.folder, post_edits[15:20])
    assert "insertion:3" in second.signature and second.title == first.title


def test_a_log_that_was_copied_alone_goes_on_learning(run, post_edits, tmp_path):
    (tmp_path / "copy").mkdir()
    (run / "post-edits.db").rename(tmp_path / "copy/post-edits.db")
    assert learn(tmp_path / "copy", post_edits[30:35]).adaptation.learned_from == 35


def test_what_killed_commands_left_behind_is_cleared(run, post_edits):
    (run / ".staging").mkdir()
    leftovers = [run / ".staging/best.toml", run / ".post-edits.db.123.part"]
    for path in leftovers:
        path.write_text("a customer's text")
        os.utime(path, (0, 0))
    learn(run, post_edits[:5])
    assert [path for path in leftovers if path.exists()] == []


def test_a_log_that_was_copied_alone_is_not_lost_to_a_new_run(run, post_edits, tmp_path):
    copy = tmp_path / "copy"
    copy.mkdir()
    (run / "post-edits.db").rename(copy / "post-edits.db")
    with pytest.raises(mttune.InputError, match="unknown metric"):
        learn(copy, post_edits[30:35], metric="nonsense")
    with pytest.raises(mttune.InputError, match="that this run would lose"):
        mttune.adapt(output=copy, mt=[row.raw for row in post_edits[:5]], **texts(post_edits[:5]))


def test_a_log_that_is_kept_elsewhere_is_renewed_through_its_link(run, post_edits, tmp_path):
    elsewhere = (run / "post-edits.db").rename(tmp_path / "elsewhere.db")
    (run / "post-edits.db").symlink_to(elsewhere)
    learn(run, post_edits[30:35])
    assert (run / "post-edits.db").is_symlink() and len(read_log(elsewhere)[0]) == 35


def test_corrections_go_when_the_config_no_longer_asks_for_them(post_edits, tmp_path):
    raw = {row.source: row.raw for row in post_edits}
    config = {
        "system": lambda sources, mark: [raw[text] + mark for text in sources],
        "params": {"mark": ["", "!"]},
    }
    rows = post_edits[:60]
    sources = [row.source for row in post_edits[60:80]]
    uncorrected = [raw[source] for source in sources]

    mttune.tune(config | {"corrections": {}}, tmp_path, **texts(rows))
    assert mttune.translate(config, sources, tmp_path).translations != uncorrected
    mttune.tune(config, tmp_path, **texts(rows))
    assert mttune.translate(config, sources, tmp_path).translations == uncorrected
