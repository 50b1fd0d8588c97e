"""No slip of an output flag loses a file, and pipes that break or bring nothing mislead no one."""

import json
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.conftest import without_compiling


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(Path(__file__).parent.parent / "stored/format-1", tmp_path / "work")
    )


@pytest.mark.parametrize(
    "command",
    [
        "track check --db history.db --markdown history.db",
        "track check --db history.db --junit history.db",
        "fit {sample}/judgments.tsv -m edit-cost -o run.toml",
        "translate run.toml -s test.src -o test.src",
        "translate run.toml -s test.src -o test.ref",
        "compare run/test.hyp run/test.start.hyp -r test.ref --report test.ref",
        "report run -o run/best.toml",
        "train lm lm.txt -o lm.txt",
        "train amfm --tgt tune.ref -o tune.src",
    ],
)
def test_an_output_does_not_replace_another_kind_of_file(cli, sample, command):
    words = [word.format(sample=sample) for word in command.split()]
    before = Path(words[-1]).read_bytes()
    result = cli(*words)
    assert (result.code, "so it is left alone" in result.err) == (2, True)
    assert Path(words[-1]).read_bytes() == before


# Each command, and the output that it names last or one file in that.
WRITERS = [
    ("track check --db history.db --markdown out.md", "out.md"),
    ("track check --db history.db --junit out.xml", "out.xml"),
    ("track export --db history.db out", "out/scores.csv"),
    ("fit {sample}/judgments.tsv -m chrf --trials 2 -o out.toml", "out.toml"),
    ("fit {sample}/judgments.tsv -m chrf --trials 2 --report out.html", "out.html"),
    ("compare run/test.hyp run/test.start.hyp -r test.ref --report out.html", "out.html"),
    ("report history.db -o out.html", "out.html"),
    ("translate run.toml -s test.src -o out.txt", "out.txt"),
    ("apply {adapted} test.ref -s test.src --lang en -o out.txt", "out.txt"),
    ("train lm lm.txt -o out.gz", "out.gz"),
    ("train amfm --tgt tune.ref --dimensions 5 -o out", "out"),
    ("init -o out.toml", "out.toml"),
]


@pytest.mark.parametrize(("command", "name"), WRITERS)
@pytest.mark.slow
def test_every_output_follows_the_rule(cli, sample, adapted, command, name):
    words = [word.format(sample=sample, adapted=adapted.folder) for word in command.split()]
    output = Path(name)
    assert cli(*words).code == 0
    output.chmod(0o600)
    assert cli(*words).code == 0
    assert output.stat().st_mode & 0o777 == 0o600

    edited = output.read_bytes() + b"my note"
    output.write_bytes(edited)
    refused = cli(*words)
    assert refused.code == 2
    assert f"{name} was edited since mttune wrote it" in refused.err
    assert output.read_bytes() == edited

    assert cli(*words, "--overwrite").code == 0
    assert output.read_bytes() != edited


@pytest.mark.parametrize(
    "command",
    [command for command, _ in WRITERS]
    + ["demo -o out", "track add v1 test.ref -r test.ref --db h.db"],
)
def test_a_place_that_cannot_be_written_is_refused_before_the_work(cli, sample, adapted, command):
    *words, name = [word.format(sample=sample, adapted=adapted.folder) for word in command.split()]
    # The work would fail on these, with another message.
    for needed in ("history.db", "test.ref", "test.src", "lm.txt", "tune.ref"):
        Path(needed).write_bytes(b"\xff damaged")
    words = [word.replace("judgments.tsv", "missing.tsv") for word in words]
    refused = cli(*words, f"run.toml/{name}")
    assert refused.code == 2
    assert "cannot write: Not a directory" in refused.err


@pytest.mark.parametrize(
    "command",
    [
        "track check --db history.db --markdown history.db",
        "translate run.toml -s test.src -o test.src",
        "compare run/test.hyp run/test.start.hyp -r test.ref --report test.ref",
        "report run -o run/result.json",
        "fit test.ref -m run.toml -o run.toml",
        "train amfm --tgt tune.ref --src tune.src -o tune.src",
    ],
)
def test_overwrite_never_replaces_an_input(cli, command):
    assert "is also an input" in cli(*command.split(), "--overwrite").err


def test_an_export_writes_nothing_if_one_of_its_files_is_mine(cli):
    Path("scores.csv").write_text("my ratings")
    before = sorted(Path().iterdir())
    assert "no record of writing it" in cli("track", "export", ".", "--db", "history.db").err
    assert sorted(Path().iterdir()) == before


def test_apply_leaves_a_folder_alone_in_which_a_file_was_edited(cli, write, adapted, post_edits):
    quoted = partial(json.dumps, ensure_ascii=False)

    def write_jobs(rows):
        for name, (source, raw, _) in zip("ab", rows, strict=True):
            write(f"work/jobs/{name}.po", [f"msgid {quoted(source)}", f"msgstr {quoted(raw)}"])

    command = ["apply", adapted.folder, "jobs", "--take", "all", "-o", "out"]
    for rows in (post_edits[200:202], post_edits[202:204]):
        write_jobs(rows)
        assert cli(*command).code == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.po", "b.po"]

    untouched = Path("out/a.po").read_text()
    Path("out/b.po").write_text("my post-edit")
    write_jobs(post_edits[204:206])
    assert "b.po was edited since" in cli(*command).err
    assert Path("out/a.po").read_text() == untouched
    assert Path("out/b.po").read_text() == "my post-edit"


@pytest.mark.slow
def test_a_page_from_before_the_records_is_replaced_but_an_edited_copy_is_not(cli):
    assert cli("report", "history.db", "-o", "new.html").code == 0
    page = Path("new.html").read_text()
    Path("old.html").write_text(page.replace('<meta name="generator" content="mttune">', ""))
    Path("copy.html").write_text(page + "my note")
    assert cli("report", "history.db", "-o", "old.html").code == 0
    assert cli("report", "history.db", "-o", "copy.html").code == 2


@pytest.mark.parametrize("name", ["test.ref", "mttune.db"])
def test_the_demo_does_not_take_over_my_files(cli, write, name):
    mine = write(f"project/{name}", "mine")
    assert "so it is left alone" in cli("demo", "-o", mine.parent).err
    assert list(mine.parent.iterdir()) == [mine]


@pytest.mark.slow
def test_standard_output_that_the_shell_appends_to_a_file_is_written_through(mttune_command):
    summary = Path("summary.md")
    summary.write_text("an earlier step\n")
    words = ["track", "check", "--db", "history.db", "--markdown", "/dev/stdout"]
    with summary.open("a") as stream:
        subprocess.run([*mttune_command, *words], stdout=stream, check=True)
    assert summary.read_text().startswith("an earlier step\n### Translation quality")


@pytest.mark.parametrize("lines", [1, 30_000])
@pytest.mark.slow
def test_a_closed_pipe_is_not_taken_for_a_regression(mttune_command, write, lines):
    text = write("text", ["a"] * lines)
    command = [*mttune_command, "score", text, "-r", text, "--segments"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (without_compiling(process.stderr.read().decode()), process.wait()) == ("", 141)


@pytest.mark.parametrize(
    ("piped", "code", "lines"), [("die maschine\n", 0, 1), ("", 2, 0), (None, 0, 30)]
)
@pytest.mark.slow
def test_translate_reads_a_pipe_or_else_the_test_set(mttune_command, piped, code, lines):
    source = {"stdin": subprocess.DEVNULL} if piped is None else {"input": piped}
    command = [*mttune_command, "translate", "run.toml", "--params", "run/best.toml"]
    done = subprocess.run(command, capture_output=True, text=True, **source)
    assert (done.returncode, done.stdout.count("\n")) == (code, lines)


def test_plain_text_is_not_written_under_a_workbook_s_name(cli):
    done = cli("translate", "run.toml", "-s", "test.src", "-o", "out.xlsx")
    assert done.code == 2 and "is named as xlsx" in done.err and not Path("out.xlsx").exists()


def test_a_file_on_standard_input_is_an_input_too(mttune_command):
    command = [*mttune_command, "init", "-o", "run.toml", "--overwrite"]
    with Path("run.toml").open() as stream:
        done = subprocess.run(command, stdin=stream, capture_output=True, text=True)
    assert "is also an input" in done.stderr
