"""Every command works on files and folders whose names are not UTF-8, and stores valid text."""

import csv
import json
import os
import shutil
import tomllib
from functools import partial
from pathlib import Path

import pytest

ODD = os.fsdecode(b"caf\xe9")
STORED = Path(__file__).parent.parent / "stored/format-1"

# In each story, @ stands for the odd name.
STORIES = {
    "score": [
        "score @.hyp test.ref -r @.ref -s @.src --format csv",
        "compare @.hyp test.ref -r @.ref --report @.html",
        "correlate @.tsv -m chrf",
    ],
    "fit": [
        "train lm @.ref -o @.arpa",
        "train amfm --tgt @.ref --dimensions 5 -o @.model",
        "fit @.tsv -m chrf -m amfm:model=@.model --trials 2 --test @.tsv"
        " -o out/@.toml --report @.html",
        "score @.hyp -r @.ref -m out/@.toml",
        "track add v1 @.hyp -r @.ref -m out/@.toml -m amfm:model=@.model",
        "track log",
    ],
    "track": [
        "track add v1 @.ref -r @.ref -s @.src --notes @ --db @.db",
        "track add v2 @.ref --db @.db",
        "track check v2 --against v1 --db @.db --junit @.xml --markdown @.md",
        "track diff v1 v2 --db @.db",
        "track export @ --db @.db",
        "report @.db",
    ],
    "tune": [
        "tune @.toml -o @ --trials 2",
        "tune @.toml -o @ --trials 2",
        "translate @.toml --params @ -s @.src -o @.out",
        "track add v1 @ -r @.ref",
        "report @",
    ],
    "adapt": [
        "adapt -r jobs@ --mt raw@ -o @ --take all",
        "learn @ @.csv",
        "adapt @.csv @2.csv -o two",
        "report two",
        "apply @ raw@ -o out@ --take all",
        "report @",
    ],
    "engines": [
        "adapt --mt @.hyp --mt test.ref -r @.ref -s @.src -o @",
        "apply @ --mt @.hyp --mt test.ref -s @.src -o @.out",
        "report @",
    ],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, sample, post_edits):
    try:
        monkeypatch.chdir(shutil.copytree(STORED, tmp_path / ODD))
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    for name in (
        "run/test.start.hyp",
        "test.ref",
        "test.src",
        "run.toml",
        sample / "judgments.tsv",
    ):
        shutil.copy(name, ODD + Path(name).suffix)
    quoted = partial(json.dumps, ensure_ascii=False)
    for kind, side in (("raw", 1), ("jobs", 2)):
        Path(kind + ODD).mkdir()
        for job in range(3):
            rows = {row[0]: row[side] for row in post_edits[20 * job : 20 * job + 20]}
            entries = [
                f"msgid {quoted(source)}\nmsgstr {quoted(text)}\n\n"
                for source, text in rows.items()
            ]
            Path(kind + ODD, f"{ODD}{job}.po").write_text("".join(entries), "utf-8")
    for name, rows in ((f"{ODD}.csv", post_edits[60:80]), (f"{ODD}2.csv", post_edits[80:100])):
        with Path(name).open("w", encoding="utf-8") as stream:
            csv.writer(stream).writerows([("source", "mt", "post-edit"), *rows])


@pytest.mark.parametrize("story", STORIES)
@pytest.mark.slow
def test_commands_work_on_a_name_that_is_not_utf_8(cli, story):
    for command in STORIES[story]:
        done = cli(*command.replace("@", ODD).split())
        assert done.code == 0, (command, done.err)

    readers = {".toml": tomllib.loads, ".json": json.loads, ".html": str, ".csv": str, ".md": str}
    for path in Path().rglob("*"):
        if path.suffix in readers:
            assert readers[path.suffix](path.read_text("utf-8"))


def test_json_gives_the_name_back(cli):
    printed = cli("init", "-o", f"new{ODD}.toml", "--json").json
    assert Path(printed["config"]).is_file()


def test_a_model_s_folder_may_have_such_a_name(cli, toy_encoder):
    shutil.copytree(toy_encoder, ODD)
    assert cli("score", "test.ref", "-r", "test.ref", "-m", f"bertscore:model=./{ODD}").code == 0
