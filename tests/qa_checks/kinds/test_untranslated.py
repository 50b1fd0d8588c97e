"""The sample text is model-written."""

import pytest

import mttune

SOURCE = "The pump starts when the tank is empty, and it stops after a minute or so."


@pytest.mark.parametrize("output", [SOURCE, SOURCE.upper(), SOURCE.replace("The", "Die")])
@pytest.mark.parametrize("lang", ["de", "ru", None])
def test_a_copy_is_one_error(errors, output, lang):
    assert errors(SOURCE, output, lang) == ["untranslated"]


def test_a_copied_half_is_marked(check):
    output = "Die Pumpe startet bei leerem Behälter, and it stops after a minute or so."
    [found] = check(SOURCE, output)
    assert (found.kind, found.severity) == ("untranslated", "error")
    assert output[slice(*found.span)] == "and it stops after a minute or so"


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        ("Cancel", "Cancel", "ja"),
        ("DELETE YOUR ACCOUNT", "DELETE YOUR ACCOUNT", "de"),
        ("Not saved. Please try again.", "保存できませんでした。Please try again.", "ja"),
        (
            "{n, plural, one {# file was moved} other {# files were moved}}",
            "{n, plural, one {# Datei wurde verschoben} other {# files were moved}}",
            "de",
        ),
    ],
)
def test_a_label_or_a_short_sentence_is_enough(errors, source, output, lang):
    assert errors(source, output, lang) == ["untranslated"]


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_japanese_left_as_it_is(errors, lang):
    assert errors("窓を閉めてください。", "窓を閉めてください。", lang) == ["untranslated"]


@pytest.mark.parametrize(
    "text",
    [
        "OK",
        "Microsoft Visual Studio Code",
        "Maria da Silva",
        "pip install numpy",
        "SELECT name FROM users WHERE id = 7;",
        "https://example.org/a/page.html",
        "{first} {last}",
        "Lorem ipsum dolor sit amet.",
        "日本語",
        "© 2024 Acme Inc. All rights reserved.",
    ],
)
@pytest.mark.parametrize("lang", ["de", "ru"])
def test_names_and_code_may_stay(errors, text, lang):
    assert errors(text, text, lang) == []


def test_a_quotation_may_stay(errors):
    source = 'Her song "all that we see in the dark of the night" won a prize this spring.'
    output = "Ihr Lied „all that we see in the dark of the night“ gewann im Frühling einen Preis."
    assert errors(source, output) == []


def test_the_test_set_tells_a_label_from_a_name():
    things = {"printer": "Druckers", "screen": "Bildschirms", "disk": "Datenträgers"}
    things |= {"keyboard": "Eingabegeräts", "router": "Netzwerks"}
    sources = [f"Open the settings of your Acme {thing}." for thing in things]
    outputs = [f"Öffnen Sie die Einstellungen Ihres Acme-{thing}." for thing in things.values()]
    result = mttune.qa([*outputs, "Settings", "Acme"], [*sources, "Settings", "Acme"])
    assert [(found.segment, found.severity) for found in result.violations] == [(6, "error")]


def test_a_job_within_one_language_may_copy():
    sources = [SOURCE, "Pick a color for the theater.", "The neighbor apologized for the noise."]
    outputs = [SOURCE, "Pick a colour for the theatre.", "The neighbour apologised for the noise."]
    assert mttune.qa(outputs, sources).violations == []
    assert mttune.qa(sources, sources, outputs).violations == []
    assert mttune.qa(sources, sources, lang="en-GB").violations == []
    assert mttune.qa(sources, sources).errors == 3
