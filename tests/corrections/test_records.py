"""Stored runs are known by digests of their post-edits, so their format must never change."""

import json

import pytest

from mttune.corrections.records import PostEdit, TextChange

EDIT = PostEdit(
    "Open", "Offen", "Öffnen", doc="menu", editor="ada", time=1.5, replaces=3, served="Auf"
)


def test_a_post_edit_is_spelled_as_release_0_3_spelled_it():
    stored = '["Open", "Offen", "\\u00d6ffnen", "menu", "ada", 1.5, 3, "Auf"]'
    assert json.dumps(EDIT.to_json()) == stored
    assert PostEdit.from_json(json.loads(stored)) == EDIT
    assert repr(EDIT) == (
        "PostEdit(source='Open', output='Offen', post_edit='Öffnen',"
        " doc='menu', editor='ada', time=1.5, replaces=3, served='Auf')"
    )


@pytest.mark.parametrize("record", [EDIT, TextChange("rewrite", "a", "b", ())])
def test_a_record_cannot_be_read_by_position(record):
    with pytest.raises(TypeError):
        record[0]
    with pytest.raises(TypeError):
        list(record)
