"""`mttune learn`."""

import shutil

import pytest

import mttune
from mttune.pipeline.log import read_log


def table(write, name, rows, doc="old", editor="ann"):
    return write(
        name,
        ["source\tmt\tpost-edit\tdoc\teditor", *("\t".join([*row, doc, editor]) for row in rows)],
    )


def corrected(run, post_edits):
    sources, outputs, _ = map(list, zip(*post_edits[250:], strict=True))
    return mttune.apply(run, sources=sources, mt=outputs).translations


def files(run):
    return {path.name: path.read_bytes() for path in run.iterdir()}


@pytest.fixture
def run(post_edits, write, tmp_path):
    constraints = {"forbid": "Schablone", "force": "Gäste -> Besucher"}
    return mttune.adapt(
        table(write, "old.tsv", post_edits[:40]), tmp_path / "run", **constraints
    ).folder


def test_it_adds_to_a_run_keeps_its_terms_and_takes_a_file_once(
    run, post_edits, write, cli, tmp_path
):
    new = table(write, "new.tsv", post_edits[40:90], "new")
    assert "use mttune learn" in cli("adapt", tmp_path / "old.tsv", new, "-o", run).err
    assert cli("learn", run, new, "--json").json["adaptation"]["learned_from"] == 90
    text, stored = " ".join(corrected(run, post_edits)), files(run)
    assert "möchten" in text and "Besucher" in text and "Vorlage" not in text
    again = cli("learn", run, new, tmp_path / "old.tsv", new)
    assert "90 known already" in again.err and "Adapting" in again.out and files(run) == stored
    assert "that this run would lose" in cli("adapt", tmp_path / "old.tsv", "-o", run).err


def test_a_revision_gives_the_run_that_it_would_have_been(run, post_edits, write, tmp_path):
    revised = [
        row._replace(edited=row.edited.replace("möchten", "wünschen")) for row in post_edits[:40]
    ]
    result = mttune.learn(run, table(write, "revised.tsv", revised[::-1]))
    fresh = mttune.adapt(
        table(write, "all.tsv", revised),
        tmp_path / "fresh",
        forbid="Schablone",
        force="Gäste -> Besucher",
    )
    assert result.verdict == fresh.verdict and corrected(run, post_edits) == corrected(
        fresh.folder, post_edits
    )
    assert "wünschen" in " ".join(corrected(run, post_edits))


@pytest.mark.parametrize("flags", [("--forget-doc", "secret"), ("--forget-editor", "bob")])
@pytest.mark.slow
def test_what_is_forgotten_leaves_no_trace(run, post_edits, write, cli, flags):
    before = corrected(run, post_edits)
    odd = [row._replace(edited=row.raw.replace("Sie", "Zyxwv")) for row in post_edits[40:70]]
    mttune.learn(run, table(write, "odd.tsv", odd, "secret", "bob"))
    assert b"Zyxwv" in files(run)["post-edits.db"]
    assert "did you mean" in cli("learn", run, flags[0], flags[1] + "s").err
    assert "forgetting 30 post-edits" in cli("learn", run, *flags).err
    assert corrected(run, post_edits) == before
    assert [name for name, content in files(run).items() if b"Zyxwv" in content] == []


def test_an_older_post_edit_does_not_replace_a_newer_one(write, tmp_path):
    def dated(edit, day):
        return write(
            "job.tsv", ["source\tmt\tpost-edit\tdate", f"a home\tein Haus\t{edit}\t2024-05-{day}"]
        )

    run = mttune.adapt(dated("ein Heim", 20), tmp_path / "run").folder
    for edit, day, wanted in [("eine Bleibe", 10, "ein Heim"), ("ein Zuhause", 30, "ein Zuhause")]:
        mttune.learn(run, dated(edit, day))
        assert [each.post_edit for each in read_log(run / "post-edits.db")[0]] == [wanted]


def test_the_run_keeps_its_metric_or_asks_for_it(post_edits, write, tmp_path):
    def exact(hypotheses, references):
        return [float(one == other) for one, other in zip(hypotheses, references, strict=True)]

    old, new = table(write, "old.tsv", post_edits[:12]), table(write, "new.tsv", post_edits[12:15])
    first = mttune.adapt(old, tmp_path / "chrf", metric="chrf:word_order=2")
    assert mttune.learn(first.folder, new).signature == first.signature
    with pytest.raises(mttune.InputError, match="name the run's metric again with -m"):
        mttune.learn(mttune.adapt(old, tmp_path / "own", metric=exact).folder, new)
    assert mttune.learn(tmp_path / "own", new, metric=exact).adaptation.learned_from == 15


def test_a_tuned_system_keeps_its_parameters_and_gains_corrections(post_edits, write, tmp_path):
    raw = {row.source: row.raw for row in post_edits}
    config = {
        "system": lambda sources, mark: [raw[each] + mark for each in sources],
        "params": {"mark": ["!", ""]},
    }
    sources, _, references = map(list, zip(*post_edits[:30], strict=True))
    run = mttune.tune(config, tmp_path / "run", sources=sources, references=references).folder
    report = files(run)["result.json"]
    mttune.learn(run, table(write, "new.tsv", post_edits[:60]))
    translation = mttune.translate(config, [row.source for row in post_edits[250:]], run)
    assert translation.params["mark"] == "" and translation.translations == corrected(
        run, post_edits
    )
    assert "möchten" in " ".join(translation.translations) and files(run)["result.json"] == report
    with pytest.raises(
        mttune.InputError, match="has learned from post-edits since its outputs were written"
    ):
        mttune.History(tmp_path / "history.db").add("v1", run, references)


def test_bad_input_leaves_the_run_as_it_was(run, write, cli, tmp_path):
    stored, bare = files(run), write("bare.tsv", ["mt\tpost-edit", "a\tb"])
    assert "needs its source text" in cli("learn", run, bare).err
    assert "would hold no post-edits" in cli("learn", run, "--forget-doc", "old").err
    assert "no run here" in cli("learn", tmp_path / "none", bare).err
    assert files(run) == stored and not (tmp_path / "none").exists()


def test_a_forgotten_run_and_a_picture_are_named_as_such(adapted, write, tmp_path):
    picture = write("picture.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    with pytest.raises(mttune.InputError, match="name the run's folder first"):
        mttune.learn(picture)
    with pytest.raises(mttune.InputError, match="not a text file"):
        mttune.learn(shutil.copytree(adapted.folder, tmp_path / "run"), picture)


def test_segments_that_name_no_document_are_not_each_taken_for_one(post_edits, write, tmp_path):
    unnamed = write("old.tsv", ["source\tmt\tpost-edit", *map("\t".join, post_edits[:60])])
    run = mttune.adapt(unnamed, tmp_path / "run").folder
    assert (
        mttune.learn(run, table(write, "new.tsv", post_edits[60:70], "new")).held_out.unit
        == "block"
    )
