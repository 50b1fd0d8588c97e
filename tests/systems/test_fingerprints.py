"""Fingerprints and cache keys go by the names of settings, not by their order or their number."""

import sys
import uuid
from dataclasses import make_dataclass

import pytest

import mttune
from mttune import param
from mttune.systems.registry import SYSTEMS

SOURCES = [f"word {number}" for number in range(24)]


def system_class(*fields):
    def translate(self, sources, values):
        return [text.upper() + "!" * values["marks"] for text in sources]

    members = {"name": "shout", "decodes_segments_apart": True, "translate": translate}
    declared = {
        "left": param("l", "", structural=True),
        "right": param("r", "", structural=True),
        "later": param(0, "", structural=True),
        "marks": param(2, "", choices=(2, 0)),
        "later_knob": param(1.0, ""),
    }
    columns = [(name, object, declared[name]) for name in fields]
    return make_dataclass("Shout", columns, bases=(mttune.System,), namespace=members, frozen=True)


def test_a_fingerprint_follows_the_values_alone():
    plain = system_class("left", "right")(left="a", right="b").fingerprint()
    grown = system_class("later", "right", "left")
    assert grown(left="a", right="b").fingerprint() == plain
    assert grown(left="b", right="a").fingerprint() != plain
    assert grown(left="a", right="b", later=1).fingerprint() != plain


def test_the_order_of_a_table_does_not_count():
    def fingerprint(env):
        return SYSTEMS.find("command").create({"command": ["cat"], "env": env}).fingerprint()

    assert (
        fingerprint({"A": "1", "B": "2"})
        == fingerprint({"B": "2", "A": "1"})
        != fingerprint({"A": "2", "B": "1"})
    )


@pytest.mark.parametrize(
    ("option", "is_another_system"),
    [("--engine", True), ("--model-key", True), ("--api-key", False)],
)
def test_only_what_is_surely_a_secret_is_no_part_of_the_fingerprint(option, is_another_system):
    def fingerprint(digit):
        return (
            SYSTEMS.find("command")
            .create({"command": ["cat", option, str(uuid.UUID(digit * 32))]})
            .fingerprint()
        )

    assert (fingerprint("1") != fingerprint("2")) == is_another_system


@pytest.mark.parametrize(("later_knob", "decoded"), [({}, 0), ({"later_knob": 2.0}, 48)])
def test_a_class_that_gains_fields_keeps_its_cache(tmp_path, monkeypatch, later_knob, decoded):
    def tune(folder, fields, params):
        monkeypatch.setattr(sys.modules[__name__], "Shout", system_class(*fields), raising=False)
        config = {
            "system": {"kind": f"{__name__}:Shout", "left": "a"},
            "params": {"marks": [2, 0], **params},
            "search": {"cache": tmp_path / "shared.db"},
        }
        return mttune.tune(
            config, tmp_path / folder, sources=SOURCES, references=[s.upper() for s in SOURCES]
        )

    assert tune("first", ["left", "right", "marks"], {}).decoded_segments == 48
    assert (
        tune(
            "second", ["later_knob", "marks", "later", "right", "left"], later_knob
        ).decoded_segments
        == decoded
    )
