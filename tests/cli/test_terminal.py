"""Control characters in the user's text never reach a terminal, and data in a pipe keeps them."""

import csv
import io
import re
import sys

import pytest

RED = "\x1b[31m"
# An escape sequence, one that sets the window's title, C1's own CSI, and a backspace.
HOSTILE = f"{RED}x\x1b]0;title\x07\x9b2J\x08"
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@pytest.fixture
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("base", ["a b", "c d"])
    write(f"new{RED}", [f"a {HOSTILE}", "c e"])
    write("ref", ["a b", "c e"])
    write("ids", [f"one{HOSTILE}", "two"])
    write("table.csv", [f"mt,reference,{HOSTILE}", "a b,a c,d e"])
    write("cat.toml", ["[system]", 'kind = "command"', 'command = ["cat"]'])


@pytest.mark.parametrize(
    "command",
    [
        f"score new{RED} -r ref --docs ids --explain 1",
        f"score new{RED} -r ref --docs ids --segments --format markdown",
        f"score new{RED} -r ref --docs ids --segments --format latex",
        "score table.csv#3 -r table.csv#reference",
        f"score missing{RED} -r ref",
        f"compare base new{RED} -r ref",
    ],
)
def test_results_and_errors_have_no_control_characters(cli, files, command):
    result = cli(*command.split())
    printed = result.out + result.err
    assert "31m" in printed
    assert not CONTROL.search(printed)


def test_a_notice_and_a_childs_stderr_are_filtered(cli, files, write):
    write("fail.py", f"import sys; sys.exit({HOSTILE!r})")
    failed = cli("score", "base", "-r", "ref", "-m", f"external:command={sys.executable} fail.py")
    write(f"tags{RED}", ["# text = z", "1\tz\tz\tNOUN\t_\t_\t0\troot\t_\t_", ""])
    noticed = cli("score", "base", "-r", "ref", "-m", f"word-group:conllu=tags{RED}")
    assert "\ufffd[31mx" in failed.err
    assert "notice: word-group: " in noticed.err
    assert "tags\ufffd[31m lacks" in noticed.err


def test_json_escapes_control_characters_and_loses_nothing(cli, files):
    result = cli("score", "base", "-r", "ref", "--docs", "ids", "--json")
    assert not CONTROL.search(result.out)
    assert f"one{HOSTILE}" in result.json["systems"][0]["scores"][0]["documents"]


def test_data_in_a_pipe_keeps_control_characters(cli, files):
    assert cli("translate", "cat.toml", "-s", f"new{RED}").out == f"a {HOSTILE}\nc e\n"
    printed = cli("score", f"new{RED}", "-r", "ref", "--segments", "--format", "csv").out
    assert next(csv.DictReader(io.StringIO(printed)))["output"] == f"a {HOSTILE}"


@pytest.mark.parametrize(
    "command", [f"translate cat.toml -s new{RED}", f"score new{RED} -r ref --format csv"]
)
def test_data_on_a_terminal_is_filtered(cli, files, monkeypatch, command):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    printed = cli(*command.split()).out
    assert "\ufffd[31m" in printed
    assert not CONTROL.search(printed)


def test_a_line_break_in_a_name_makes_no_row(cli, files, write):
    printed = cli("score", write("two\nlines", ["a b", "c e"]), "-r", "ref").out
    assert printed.splitlines()[1].split() == ["two", "lines", "0.0000"]
