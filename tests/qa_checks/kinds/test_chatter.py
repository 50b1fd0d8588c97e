"""The sample text is model-written."""

import tomllib
from importlib.resources import files

import pytest

from mttune.qa_checks.chatter_phrases import phrases_of

SOURCE = "Close the window 5 minutes before you leave, {name}."
OUTPUT = "Schließen Sie das Fenster 5 Minuten, bevor Sie gehen, {name}."


@pytest.mark.parametrize(
    "output",
    [
        f"Here is the translation: {OUTPUT}",
        f"Sure! {OUTPUT}",
        f"Gerne, hier ist der Satz:\n\n{OUTPUT}",
        f"Übersetzung: {OUTPUT}",
        f"German: {OUTPUT}",
        f"Output: {OUTPUT}",
        f"{OUTPUT} (Note: this is a literal rendering.)",
        f"{OUTPUT} Hinweis: Das ist die höfliche Form.",
        f"{OUTPUT} Let me know if that works.",
        f"{OUTPUT} Passt das so?",
        f"{OUTPUT}\n\nSo sagt man es meistens.",
        f"```text\n{OUTPUT}\n```",
        f"{OUTPUT}<|im_end|>",
        f'{{"text": "{OUTPUT}"}}',
        f'"{OUTPUT}"',
        "I'm sorry, but I can’t help with that.",
        "Als KI kann ich dabei leider nicht helfen.",
    ],
)
def test_chatter_is_one_error(errors, output):
    assert errors(SOURCE, output) == ["chatter"]


def test_the_preamble_is_marked(check):
    output = f"Here is the translation: {OUTPUT}"
    [found] = check(SOURCE, output)
    assert output[slice(*found.span)] == "Here is the translation:"


def test_chatter_does_not_hide_another_fault(errors):
    output = f"Sure! {OUTPUT.replace('5', '50').replace('{name}', '')}"
    assert errors(SOURCE, output) == ["chatter", "markup", "number"]


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        ("Sorry, I can't help with that.", "Ich kann dabei leider nicht helfen.", "de"),
        ("Here is the translation: hello.", "Hier ist die Übersetzung: Hallo.", "de"),
        ("Note: it may rain.", "Hinweis: Es könnte regnen.", "de"),
        ("Note that it may rain today.", "Hinweis: Es könnte heute regnen.", "de"),
        ("MT has become much better.", "La traduction automatique a bien progressé.", "fr"),
        ("This leads to higher costs.", "Cela se traduit par des coûts plus élevés.", "fr"),
        ('"Come in," he said, "and sit."', "„Komm herein“, sagte er, „und setz dich.“", "de"),
        ("The Great Gatsby", "『グレート・ギャツビー』", "ja"),
        ("Valitettavasti en voi auttaa siinä.", "Unfortunately, I can't help with that.", "en"),
        ("Run ```make``` first.", "Führen Sie zuerst ```make``` aus.", "de"),
        ("Es tut mir leid, ich kann Ihnen nicht helfen.", "I'm sorry, I can't help you.", "en"),
    ],
)
def test_a_source_may_chat_too(errors, source, output, lang):
    assert errors(source, output, lang) == []


def test_every_language_has_every_pattern_and_none_matches_nothing():
    text = files("mttune.qa_checks").joinpath("chatter_phrases.toml").read_text("utf-8")
    for lang in tomllib.loads(text):
        assert not any(pattern.search("") for pattern in phrases_of(lang)), lang
