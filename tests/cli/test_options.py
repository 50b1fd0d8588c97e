import inspect
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest

import mttune
from mttune.cli.options import library_keywords

SAME_NAME = ["adapt", "apply", "compare", "correlate", "fit", "learn", "score", "tune"]
COMMANDS = [
    *((name, "command", mttune, name) for name in SAME_NAME),
    ("train", "amfm", mttune, "train_amfm"),
    ("track", "add", mttune.History, "add"),
    ("track", "check", mttune.History, "check"),
]
PARSED = {"columns": ["score=z"], "params": ["alpha"], "tolerance": ["1"]}
PARSED |= {"allow": ["term=1"], "github": False, "suites": ["de"], "all_suites": False}


class Called(Exception):
    pass


@pytest.mark.parametrize(("module", "name", "owner", "function"), COMMANDS)
def test_the_library_takes_every_option_that_a_command_hands_on(
    module, name, owner, function, monkeypatch, tmp_path
):
    def record(*arguments, **keywords):
        raise Called(signature.bind(*arguments, **keywords))

    signature = inspect.signature(getattr(owner, function))
    monkeypatch.setattr(owner, function, record)
    command = getattr(import_module(f"mttune.cli.commands.{module}"), name)
    with pytest.raises(Called) as called:
        command(
            **{
                key: PARSED.get(key, tmp_path / key)
                for key in inspect.signature(command).parameters
            }
        )
    given = called.value.args[0].arguments
    if "reading" in signature.parameters:
        (accepted,) = get_args(signature.parameters["reading"].annotation)
        assert given["reading"].keys() <= accepted.__annotations__.keys()
        assert accepted.__annotations__.keys() <= inspect.signature(command).parameters.keys()
        assert given["reading"]["encoding"] == tmp_path / "encoding"
    assert given.get("sources", given.get("reading", {}).get("sources")) == (
        None if name == "check" else tmp_path / "sources"
    )


def test_only_unset_options_are_left_to_the_library():
    arguments = {
        "seed": 0,
        "raw_text": False,
        "notes": "",
        "mt": [],
        "lang": None,
        "db": Path("a"),
        "as_json": True,
    }
    assert library_keywords(arguments, exclude=["db"]) == {
        "seed": 0,
        "raw_text": False,
        "notes": "",
    }
