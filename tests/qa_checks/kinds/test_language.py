"""The sample text is model-written."""

import pytest

import mttune

SOURCE = "Close the window before you leave the house, because it may rain."
TRANSLATIONS = {
    "de": "Schließen Sie das Fenster, bevor Sie das Haus verlassen, denn es könnte regnen.",
    "nl": "Sluit het raam voordat je het huis verlaat, want het kan gaan regenen.",
    "es": "Cierra la ventana antes de salir de casa, porque puede que llueva.",
    "pt": "Feche a janela antes de sair de casa, porque pode chover.",
    "cs": "Než odejdete z domu, zavřete okno, protože může pršet.",
    "ru": "Закройте окно, прежде чем выйти из дома, потому что может пойти дождь.",
    "uk": "Зачиніть вікно, перш ніж вийти з дому, бо може піти дощ.",
    "ja": "雨が降るかもしれないので、家を出る前に窓を閉めてください。",
    "zh": "出门前请关好窗户，因为可能会下雨。",
    "hi": "घर से निकलने से पहले खिड़की बंद कर दें, क्योंकि बारिश हो सकती है।",
}


@pytest.mark.parametrize("lang", TRANSLATIONS)
def test_only_the_target_language_passes(errors, lang):
    for actual, output in TRANSLATIONS.items():
        assert errors(SOURCE, output, lang) == ([] if actual == lang else ["language"]), actual


def test_the_language_is_that_of_most_translations():
    outputs = [TRANSLATIONS[lang] for lang in ("de", "de", "nl", "de")]
    [found] = mttune.qa(outputs, [f"{SOURCE}{' ' * row}" for row in range(4)]).violations
    assert (found.segment, found.message) == (3, "the translation seems to be Dutch, not German")


def test_an_output_that_is_half_in_another_language_fails():
    outputs = [TRANSLATIONS[lang] for lang in ("es", "pt") * 5]
    assert mttune.qa(outputs, [f"{SOURCE}{' ' * row}" for row in range(10)]).errors == 5


def test_a_reference_shows_the_language(errors):
    assert errors(None, TRANSLATIONS["pt"], None, TRANSLATIONS["es"]) == ["language"]


def test_stray_letters_of_another_script_are_marked(check):
    output = TRANSLATIONS["de"].replace("Fenster", "窗户")
    [found] = check(SOURCE, output)
    assert output[slice(*found.span)] == "窗户"


def test_drifting_into_another_language(errors):
    output = "Schließen Sie bitte das Fenster, antes de salir de casa, porque puede que llueva."
    assert errors(SOURCE, output) == ["language"]


def test_a_wrong_encoding(errors):
    assert errors(SOURCE, TRANSLATIONS["de"].encode().decode("cp1252")) == ["language"]
    assert errors(SOURCE, TRANSLATIONS["de"].encode("cp1252").decode(errors="replace")) == [
        "language"
    ]


def test_a_country_code_is_no_language():
    with pytest.raises(mttune.InputError, match="'jp' is not a language's code"):
        mttune.qa([TRANSLATIONS["de"]], [SOURCE], lang="jp")


def test_the_other_kind_of_chinese(errors):
    traditional = "出門前請關好窗戶，因為可能會下雨。"
    assert errors(SOURCE, traditional, "zh", TRANSLATIONS["zh"]) == ["language"]


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        ("Open Google Chrome and Visual Studio.", "Откройте Google Chrome и Visual Studio.", "ru"),
        ("The angle theta is small.", "Der Winkel θ ist klein.", "de"),
        ("Privacy protection policy", "個人情報保護方針", "ja"),
        (SOURCE, "Zatvorite prozor pre nego što izađete iz kuće, jer može pasti kiša.", "sr"),
        ("窓口で「在留カード」と言ってください。", 'Please say "在留カード" at the counter.', "en"),
        (SOURCE, "Sulge aken enne majast lahkumist, sest võib sadada.", "vro"),
    ],
)
def test_names_symbols_and_second_scripts_are_no_error(errors, source, output, lang):
    assert errors(source, output, lang) == []
