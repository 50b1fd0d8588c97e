"""Pins the public functions, classes, result fields (which are the JSON keys), flags and settings.

Run this file to record additions. Anything that it reports as gone or changed breaks our users' programs.
"""

import dataclasses
import inspect
import json
import re
import tempfile
import typing
from contextlib import closing
from pathlib import Path

from typer.main import get_command

import mttune
from mttune.cli.app import build_app
from mttune.pipeline.config.keys import Config
from mttune.server import api
from mttune.server.app import PROTOCOLS
from mttune.server.served_run import ServedRun
from mttune.systems.registry import SYSTEMS

PINNED = Path(__file__).with_name("public_interface.json")


def describe():
    found = {}

    def add_call(name, function):
        found[name] = [
            ("*" if p.kind is p.KEYWORD_ONLY else "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
            for p in inspect.signature(function).parameters.values()
        ]
        add_fields(getattr(function, "__annotations__", {}).get("return"))
        for annotation in getattr(function, "__annotations__", {}).values():
            if typing.get_origin(annotation) is typing.Unpack:
                found[name] += [f"*{key}" for key in typing.get_args(annotation)[0].__annotations__]

    def add_fields(kind):
        if dataclasses.is_dataclass(kind):
            fields = {field.name: field.type for field in dataclasses.fields(kind) if field.repr}
        elif hasattr(kind, "model_fields"):
            fields = {key: field.annotation for key, field in kind.model_fields.items()}
        else:
            fields = dict(enumerate(typing.get_args(kind)))
        if isinstance(kind, type) and fields:
            found[f"fields of {kind.__name__}"] = list(fields)
        for inner in fields.values():
            add_fields(inner)

    def add_command(name, command):
        found[name] = [flag for option in command.params for flag in option.opts + option.secondary_opts]
        for word, inner in getattr(command, "commands", {}).items():
            add_command(f"{name} {word}", inner)

    for name in mttune.__all__:
        item = getattr(mttune, name)
        if inspect.isfunction(item):
            add_call(name, item)
            continue
        found[name] = [base.__name__ for base in item.__bases__ if issubclass(base, Exception)]
        add_fields(item)
        for key, member in vars(item).items():
            if not key.startswith("_") and callable(getattr(item, key)):
                add_call(f"{name}.{key}", getattr(item, key))
            elif not key.startswith("_") and isinstance(member, property):
                found[name].append(key)
    add_fields(Config)
    add_command("mttune", get_command(build_app()))
    found |= describe_server()
    settings = {f"metric {info.name}": info.parameters for info in mttune.list_metrics()}
    settings |= {f"system {kind}": SYSTEMS.find(kind).declared() for kind in SYSTEMS.built_in}
    return found | {name: [f"{key}={p.default!r}" for key, p in table.items()] for name, table in settings.items()}


def describe_server():
    """Its routes, and the JSON keys of our own."""
    found = {
        "routes": sorted(
            f"{method} {route.path}" for each in PROTOCOLS for route in each.routes.routes for method in route.methods
        )
    }
    found |= {f"request {kind.__name__}": list(kind.model_fields) for kind in (api.Segment, api.Edited, api.Rewrite)}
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


def test_nothing_public_is_gone_or_changed():
    now = describe()
    for name, pinned in json.loads(PINNED.read_text()).items():
        assert [entry for entry in now.get(name, []) if entry in pinned] == pinned, name


def test_every_argument_is_explained_in_its_docstring():
    functions = {name: getattr(mttune, name) for name in mttune.__all__ if inspect.isfunction(getattr(mttune, name))}
    for kind in (mttune.History, mttune.Pipeline):
        functions |= {f"{kind.__name__}.{name}": each for name, each in vars(kind).items() if name[0] != "_"}
    pinned = describe()
    for name, function in functions.items():
        explained = re.findall(r"\w+", " ".join(re.findall(r"^([\w, ]+):", inspect.getdoc(function), re.MULTILINE)))
        arguments = {re.search(r"\w+", entry)[0] for entry in pinned[name]}
        assert arguments - {"self", "reading"} <= set(explained), name


def test_every_addition_is_recorded():
    assert describe() == json.loads(PINNED.read_text())


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(entries)}" for name, entries in describe().items()]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
