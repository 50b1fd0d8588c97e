"""The sample text is model-written."""

import pytest

SOURCE = "Close the window before you leave."
OUTPUT = "Schließen Sie das Fenster, bevor Sie gehen."


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (OUTPUT + " Und so weiter" * 9, "'Und so weiter' is said 9 times in a row"),
        (OUTPUT.replace("das ", "das " * 4), "'das' is said 4 times in a row"),
        (f"{OUTPUT} {OUTPUT}", f"'{OUTPUT[:-1]}' is said twice"),
        (OUTPUT.replace("gehen", "geh" + "en" * 12), "'en' is said 12 times in a row"),
        (OUTPUT + "!" * 20, "'!' is said 20 times in a row"),
        (OUTPUT + " 1. Zu. 2. Zu. 3. Zu. 4. Zu. 5. Zu.", "'Zu' is said 5 times in a row"),
    ],
)
def test_the_loop_is_named(check, output, message):
    first = check(SOURCE, output)[0]
    assert (first.kind, first.severity, first.message) == ("repetition", "error", message)


def test_a_loop_without_spaces(errors):
    assert errors(SOURCE, "出门前请关好窗户关好窗户关好窗户。", "zh") == ["repetition"]


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("It is very, very, very cold.", "Es ist sehr, sehr, sehr kalt."),
        ("Take x times x times x.", "Nimm x mal x mal x mal x."),
        ("Those who read the paper know it.", "Die, die die Zeitung lesen, wissen es."),
        ("Hold on tight! Hold on tight!", "Halt dich gut fest! Halt dich gut fest!"),
        ("I loooove it.", "Ich liiiiiiiiiebe es."),
        ("It costs 5 billion.", "Es kostet 5000000000."),
        ("Name: ..........", "Name: ............"),
    ],
)
def test_repetition_may_be_right(errors, source, output):
    assert errors(source, output) == []
