"""The sample text is model-written."""

import pytest

import mttune

SOURCE = "Close the window before you leave the house. It may rain this afternoon or tonight."
FIRST = "Schließen Sie das Fenster, bevor Sie gehen."
OUTPUT = f"{FIRST} Heute Nachmittag oder heute Nacht könnte es regnen."
INVENTED = (
    "Unser Dach wurde im Herbst erneuert, und der Garten hinter dem Haus ist besonders schön."
)


@pytest.mark.parametrize("output", [FIRST, OUTPUT[:32], f"{OUTPUT} {INVENTED}"])
def test_a_lost_or_invented_sentence(errors, output):
    assert errors(SOURCE, output) == ["length"]
    assert errors(None, output, reference=OUTPUT) == ["length"]


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        (SOURCE, OUTPUT, "de"),
        (SOURCE, "出门前请关好窗户。今天下午或晚上可能会下雨。", "zh"),
        ("Undo", "Rückgängig machen", "de"),
        ("General terms and conditions", "AGB", "de"),
    ],
)
def test_lengths_differ_between_languages(errors, source, output, lang):
    assert errors(source, output, lang) == []


def test_a_reference_shows_a_lost_sentence_that_the_length_hides(errors):
    source = "We couldn't save your changes. Please try again later."
    first = "Ihre Änderungen konnten nicht gespeichert werden."
    assert errors(source, first, reference=f"{first} Versuchen Sie es später erneut.") == ["length"]


def test_a_reference_may_be_short_too(errors):
    assert errors(SOURCE, FIRST, reference="Vor dem Gehen bitte das Fenster schließen.") == []


def test_an_output_that_is_all_cut_does_not_set_the_norm():
    sources = [f"{number}. {SOURCE}" for number in range(30)]
    outputs = [f"{number}. {OUTPUT[:25]}" for number in range(30)]
    assert mttune.qa(outputs, sources, lang="de").counts["length"].errors == 30
