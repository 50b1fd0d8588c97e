import pytest
from typer.main import get_command

from mttune.cli.app import build_app


def every_command(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from every_command(command, (*path, name))
        else:
            yield (*path, name), command


COMMANDS = dict(every_command(get_command(build_app())))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_no_command_drops_a_repeated_option(path, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for option in COMMANDS[path].params:
        if option.param_type_name != "option" or option.multiple:
            continue
        name = max(option.opts, key=len)
        if option.secondary_opts:
            outcome = cli(*path, name, option.secondary_opts[0])
            expected = f"give {name} or {option.secondary_opts[0]}, not both"
        elif option.is_flag:
            continue
        else:
            outcome = cli(*path, option.opts[0], "1", f"{name}=2")
            expected = f"{name} takes one value, but was given '1' and '2'"
        assert (outcome.code, outcome.err) == (2, f"error: {expected}\n")


def test_the_same_value_twice_and_a_repeatable_option_are_taken(cli, write):
    text = write("text.txt", ["the pump is on"])
    repeats = ["--lang", "en", "--lang=en", "--json", "--json", "-m", "chrf", "-m", "ter"]
    scores = cli("score", text, "-r", text, *repeats).json["systems"][0]["scores"]
    assert [score["metric"] for score in scores] == ["chrf", "ter"]


def test_a_value_that_looks_like_its_option_is_no_repetition(cli, write, tmp_path):
    text = write("text.txt", ["the pump is on"])
    history = ["--db", tmp_path / "history.db"]
    added = cli("track", "add", "v1", text, "-r", text, "--notes", "--notes", *history)
    assert added.code == 0
    assert cli("track", "log", "--json", *history).json["versions"][0]["notes"] == "--notes"
