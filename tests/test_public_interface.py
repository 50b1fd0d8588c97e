"""Pins the public interface: arguments, JSON keys, hooks, flags and settings.

Run this file to record additions. Anything that it reports as gone or changed breaks our users'
programs.
"""

import dataclasses
import inspect
import json
import re
import tempfile
import typing
from contextlib import closing
from pathlib import Path

import pytest
from typer.main import get_command

import mttune
from mttune.cli.app import build_app
from mttune.corpus.read_options import ReadOptions
from mttune.pipeline.config.keys import Config
from mttune.server import api
from mttune.server.app import PROTOCOLS
from mttune.server.served_run import ServedRun
from mttune.systems.registry import SYSTEMS

PINNED = Path(__file__).with_name("public_interface.json")
PLUG_IN_PAGE = Path(__file__).parent.parent / "docs/plugins.md"
# The order of a list is not pinned if its name begins with one of these.
LISTS_OF_KEYS = ("result of", "config", "metric ", "system ", "routes", "request ", "reply of")


def describe():
    """Return the public interface as lists of names, under keys that say what each list is."""
    found = {}
    for name, function in public_functions().items():
        found[name] = arguments_of(function)
        found |= fields_of(function.__annotations__.get("return"), f"result of {name}")
    for name in mttune.__all__:
        if inspect.isclass(kind := getattr(mttune, name)):
            found[name] = [base.__name__ for base in kind.__bases__ if issubclass(base, Exception)]
    found |= describe_hooks()
    found |= fields_of(Config, "config")
    found |= describe_command("mttune", get_command(build_app()))
    found |= describe_server()

    settings = {f"metric {info.name}": info.parameters for info in mttune.list_metrics()}
    settings |= {f"system {kind}": SYSTEMS.find(kind).declared() for kind in SYSTEMS.built_in}
    for name, table in settings.items():
        found[name] = [f"{key}={declared.default!r}" for key, declared in table.items()]
    return found


def public_functions():
    """Return the functions that users call, by name."""
    functions = {
        name: getattr(mttune, name)
        for name in mttune.__all__
        if inspect.isfunction(getattr(mttune, name))
    }
    for kind in (mttune.History, mttune.Pipeline):
        functions |= {
            f"{kind.__name__}.{name}": method
            for name, method in vars(kind).items()
            if name[0] != "_"
        }
    return functions


def arguments_of(function):
    """Return each argument with its default. A `*` marks one that is given by keyword only."""
    arguments = []
    for parameter in inspect.signature(function).parameters.values():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            for key in typing.get_args(parameter.annotation)[0].__annotations__:
                arguments.append(
                    f"*{key}={getattr(ReadOptions, key)!r}"
                    if hasattr(ReadOptions, key)
                    else f"*{key}"
                )
        elif parameter.name != "self":
            mark = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            arguments.append(f"{mark}{parameter.name}{default}")
    return arguments


def fields_of(kind, path):
    """Return the keys of a result or a config, and of the tables in it, by their path.

    Class names are left out, since they are not public.
    """
    if dataclasses.is_dataclass(kind):
        fields = {field.name: field.type for field in dataclasses.fields(kind) if field.repr}
    elif hasattr(kind, "model_fields"):
        fields = {key: field.annotation for key, field in kind.model_fields.items()}
    else:  # perhaps a list, a dictionary or a union of such tables
        found = {}
        for inner in typing.get_args(kind):
            for place, keys in fields_of(inner, path).items():
                found[place] = list(dict.fromkeys([*found.get(place, []), *keys]))
        return found

    found = {path: list(fields)}
    for key, inner in fields.items():
        found |= fields_of(inner, f"{path}.{key}")
    return found


def describe_hooks():
    """Return the hooks that docs/plugins.md lists, with each method's arguments."""
    found = {}
    for owner, rows in re.findall(
        r"(?m)^\| \w+ of `(\w+)` .*\n((?:\|.*\n)+)", PLUG_IN_PAGE.read_text()
    ):
        kind = getattr(mttune, owner)
        first_cells = " ".join(re.findall(r"(?m)^\|([^|]*)", rows))
        for name in re.findall(r"`(\w+)`", first_cells):
            assert hasattr(kind, name) or name in kind.__annotations__, f"{owner} has no {name}"
            member = getattr(kind, name, None)
            found[f"{owner}.{name}"] = arguments_of(member) if callable(member) else []
    return found


def describe_command(name, command):
    """Return the flags of a command and its subcommands. An argument is listed by its metavar."""
    found = {name: []}
    for option in command.params:
        is_argument = option.param_type_name == "argument"
        found[name] += [option.metavar] if is_argument else option.opts + option.secondary_opts
    for word, inner in getattr(command, "commands", {}).items():
        found |= describe_command(f"{name} {word}", inner)
    return found


def describe_server():
    """Return the server's routes, and the JSON keys of mttune's own API."""
    found = {
        "routes": sorted(
            f"{method} {route.path}"
            for each in PROTOCOLS
            for route in each.routes.routes
            for method in route.methods
        )
    }
    found |= {
        f"request {kind.__name__}": list(kind.model_fields)
        for kind in (api.Segment, api.Edited, api.Rewrite)
    }
    with tempfile.TemporaryDirectory() as folder:
        run = ServedRun(Path(folder), None, "en", "de")
        with closing(run):
            replies = {"learn": api.learn(run, api.Edited(mt="a b", post_edit="a c", served="a b"))}
            replies["correct"] = api.correct(run, api.Segment(mt="a b"))
            replies["forbid"] = api.forbid(run, api.Rewrite(old="d"))
            replies["status"] = api.status(run)
    for name, reply in replies.items():
        inner = [
            f"{key}.{each}"
            for key in ("changes", "weeks", "learned", "forbidden")
            if key in reply
            for each in reply[key][0]
        ]
        found[f"reply of /v1/{name}"] = [*reply, *inner]
    return found


def missing_from(new, old):
    """Return what `old` has and `new` lacks. A positional argument must also keep its place."""
    missing = []
    for name, entries in old.items():
        if name not in new:
            missing.append(name)
            continue
        missing += [f"{name}: {entry}" for entry in entries if entry not in new[name]]
        if not name.startswith(LISTS_OF_KEYS):
            pairs = zip(positional(entries), positional(new[name]), strict=False)
            missing += [
                f"{name}: the place of {was}"
                for was, now in pairs
                if was != now and was in new[name]
            ]
    return missing


def positional(entries):
    return [entry for entry in entries if not entry.startswith(("*", "-"))]


@pytest.fixture(scope="module")
def interface():
    return describe()


def test_nothing_public_is_gone_or_changed(interface):
    assert missing_from(interface, json.loads(PINNED.read_text())) == []


def test_every_addition_is_recorded(interface):
    assert missing_from(json.loads(PINNED.read_text()), interface) == []


def test_every_argument_is_explained_in_its_docstring():
    for name, function in public_functions().items():
        explained = re.findall(
            r"\w+", " ".join(re.findall(r"^([\w, ]+):", inspect.getdoc(function), re.MULTILINE))
        )
        arguments = {re.search(r"\w+", entry)[0] for entry in arguments_of(function)}
        assert arguments <= set(explained), name


if __name__ == "__main__":
    current = describe()
    for gone in missing_from(current, json.loads(PINNED.read_text())):
        print(f"gone or changed: {gone}")
    lines = [f" {json.dumps(name)}: {json.dumps(entries)}" for name, entries in current.items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
