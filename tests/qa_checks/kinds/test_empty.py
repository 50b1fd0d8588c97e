"""The sample text is model-written."""

import pytest

SOURCE = "Close the window before you leave {name}."


@pytest.mark.parametrize(
    "output",
    ["", " \t", "\u200b\ufeff", "&nbsp;", "...", '""', "null", "None", "[Translation]", "{name}"],
)
def test_no_translation_is_one_error(errors, output):
    assert errors(SOURCE, output) == ["empty"]


@pytest.mark.parametrize("output", ["null", "undefined", "settings.save_changes"])
def test_a_programs_fallback_for_a_short_label(errors, output):
    assert errors("Save", output) == ["empty"]


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        ("", "", "de"),
        ("—", "–", "de"),
        ("{count}", "{count}", "de"),
        ("zero", "null", "de"),
        ("該当なし", "None", "en"),
        ("Not applicable", "N/A", "fr"),
        ("twenty-five", "25", "de"),
        ("≪連絡先を記入≫", "<Enter your contact details>", "en"),
    ],
)
def test_little_text_may_be_right(errors, source, output, lang):
    assert errors(source, output, lang) == []
