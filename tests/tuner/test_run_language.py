"""`apply` and `learn` keep to the run's language. All text here is model-written."""

import shutil
import zipfile

import pytest

import mttune
from mttune.errors import InputError
from mttune.tuner.run_language import RunLanguage

GERMAN = """
Öffnen Sie die Datei und wählen Sie den Ordner, in dem sie liegen soll.
Wenn der Drucker nicht antwortet, prüfen Sie das Kabel und die Einstellungen.
Die Änderungen werden erst gespeichert, wenn Sie auf die Schaltfläche klicken.
Mit der Suche finden Sie alle Dokumente, die in dem Archiv liegen.
Das Kennwort ist zu kurz und muss von dem Benutzer geändert werden.
Der Bericht zeigt die Zahl der Fehler für den letzten Monat.
Sie können die Liste nach dem Namen oder nach der Größe sortieren.
Nach dem Neustart ist die neue Version des Programms zu sehen.
Die Verbindung zu dem Server wurde von der Firewall getrennt.
"""
GERMAN_COOKING = """
Schneiden Sie die Zwiebeln in feine Würfel und braten Sie diese mit Butter an.
Der Teig ruht eine Stunde lang unter einem feuchten Tuch neben der Heizung.
Das Fleisch wird mit Salz, Pfeffer und etwas Thymian kräftig eingerieben.
Sobald die Suppe kocht, kommen Karotten, Lauch und Sellerie in den Topf.
Frische Erdbeeren passen am besten zu Quark, Honig und gerösteten Mandeln.
Den Kuchen lässt man auf einem Gitter abkühlen, bevor der Guss darauf kommt.
Wer keinen Wein mag, löscht das Gemüse einfach mit heißer Brühe ab.
Zum Schluss streut man gehackte Petersilie über die dampfenden Kartoffeln.
Reste halten sich im Kühlschrank gut drei Tage, schmecken aufgewärmt aber fader.
"""
DUTCH = """
Open het bestand en kies de map waar het moet komen te staan.
Als de printer niet reageert, controleer dan de kabel en de instellingen.
De wijzigingen worden pas opgeslagen wanneer u op de knop klikt.
Met de zoekfunctie vindt u alle documenten die in het archief staan.
Het wachtwoord is te kort en moet door de gebruiker worden gewijzigd.
Het rapport toont het aantal fouten van de afgelopen maand.
U kunt de lijst op naam of op grootte van het bestand sorteren.
Na het opnieuw opstarten is de nieuwe versie van het programma te zien.
De verbinding met de server is door de firewall verbroken.
"""
SIMPLIFIED = [
    f"请打开这个文件，然后选择要保存的位置，并确认第{number}项设置。" for number in range(6)
]
TRADITIONAL = [
    f"請打開這個檔案，然後選擇要儲存的位置，並確認第{number}項設定。" for number in range(6)
]
CYRILLIC = [
    f"Отворите датотеку и изаберите фасциклу у којој треба да стоји {number}."
    for number in range(12)
]


def lines(text):
    return text.strip().splitlines()


@pytest.fixture(scope="module")
def german(tmp_path_factory):
    edited = [line.replace("Datei", "Akte") for line in lines(GERMAN)]
    return mttune.adapt(
        mt=lines(GERMAN), references=edited, lang="de", output=tmp_path_factory.mktemp("run")
    ).folder


def po(lang, texts=("De gast opent die doos.",)):
    entries = [
        f'#, fuzzy\nmsgid "Source {number}"\nmsgstr "{text}"\n' for number, text in enumerate(texts)
    ]
    return "\n".join([f'msgid ""\nmsgstr "Language: {lang}\\n"\n', *entries])


def xliff(lang):
    return (
        f'<xliff version="2.0" srcLang="en" trgLang="{lang}">'
        '<file id="f"><unit id="1"><segment state="initial">'
        "<source>A box</source><target>Een doos</target></segment></unit></file></xliff>"
    )


SRT = "1\n00:00:01,000 --> 00:00:02,000\nEen doos\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, content, label",
    [
        ("app.po", po("nl_NL.UTF-8"), "nl_NL.UTF-8"),
        ("app.xlf", xliff("nl-BE"), "nl-BE"),
        ("film.nl.srt", SRT, "nl"),
        ("film.dut.forced.srt", SRT, "dut"),
        ("job.csv", "Source,MT (Dutch)\nA box,Een doos\n", "nl"),
        ("job.tsv", "English\tAmharic\nA box\tሳጥን\n", "am"),
    ],
)
def test_a_file_of_another_language_is_refused(german, write, tmp_path, name, content, label):
    file = write(name, content)
    output = tmp_path / f"new-{name}"
    with pytest.raises(
        InputError, match=f"is labelled {label}, but .* learned for de; .* add --lang de"
    ):
        mttune.apply(german, file, output)
    assert not output.exists()
    mttune.apply(german, file, output, lang="de")
    assert output.exists()


@pytest.mark.slow
def test_so_is_a_folder_or_a_package(german, write, tmp_path):
    write("locale/app.po", po("nl"))
    with zipfile.ZipFile(tmp_path / "job.zip", "w") as archive:
        archive.writestr("app.xlf", xliff("nl"))
    for name in ("locale", "job.zip"):
        with pytest.raises(InputError, match="is labelled nl"):
            mttune.apply(german, tmp_path / name, tmp_path / f"new-{name}")
        assert not (tmp_path / f"new-{name}").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, content",
    [
        ("app.po", po("de_AT")),
        ("app.po", po("Deutsch")),
        ("app.xlf", xliff("und")),
        ("film.de.mt.srt", SRT),
        ("job.csv", "Source (fr),MT fr-de\nA box,Eine Box\n"),
        ("recipes.txt", GERMAN_COOKING),
    ],
)
def test_the_language_of_the_run_is_taken(german, write, name, content):
    assert mttune.apply(german, write(name, content)).translations


@pytest.mark.slow
def test_the_language_of_the_sources_is_no_label(german, write):
    assert mttune.apply(
        german, write("film.de.srt", SRT), sources=write("film.en.srt", SRT)
    ).translations


@pytest.mark.slow
def test_text_without_a_label_is_judged_by_its_words(german):
    with pytest.raises(InputError, match=r"in another language; .* add --lang de"):
        mttune.apply(german, mt=lines(DUTCH))
    assert mttune.apply(german, mt=lines(DUTCH), lang="de").translations


@pytest.mark.slow
def test_lang_does_not_overrule_both_the_label_and_the_text(german, write):
    with pytest.raises(InputError, match="its text also looks like another language"):
        mttune.apply(german, write("app.po", po("nl", lines(DUTCH))), lang="de")


@pytest.mark.slow
def test_learn_takes_no_post_edits_in_another_language(german, write, tmp_path):
    run = shutil.copytree(german, tmp_path / "run")
    before = {path: path.read_bytes() for path in run.glob("post-edits.*")}
    with pytest.raises(InputError, match="--lang is nl, but"):
        mttune.learn(run, mt=["een"], references=["de"], lang="nl")
    with pytest.raises(InputError, match="is labelled nl"):
        mttune.learn(run, write("job.csv", "MT,Post-edit (NL)\neen doos,de doos\n"))
    with pytest.raises(InputError, match="in another language"):
        mttune.learn(run, mt=lines(DUTCH), references=lines(DUTCH))
    assert before and before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize(
    "code, text, same, other",
    [
        ("zh", SIMPLIFIED, ["zh", "zh-CN", "zh_Hans", "cmn"], ["zh-Hant", "zh_TW", "ja"]),
        ("zh", TRADITIONAL, ["zh", "zh-HK", "Traditional Chinese"], ["zh-Hans", "zh-CN"]),
        ("sr", CYRILLIC, ["sr-RS", "sr-Cyrl"], ["sr-Latn", "sr@latin", "ru"]),
        ("no", [], ["nb-NO", "nob"], ["nn", "da"]),
        ("tl", [], ["fil-PH"], ["ceb"]),
        ("arb", [], ["ar-EG"], ["fa"]),
        (None, lines(GERMAN), ["de", "deu_Latn"], ["sr-Cyrl"]),
    ],
)
def test_scripts_count_and_regions_do_not(code, text, same, other):
    for lang in same:
        RunLanguage("run", code, text, lang).check_lang_option()
    for lang in other:
        with pytest.raises(InputError, match=f"--lang is {lang}, but run was learned for"):
            RunLanguage("run", code, text, lang).check_lang_option()


def test_text_in_another_script_is_refused():
    language = RunLanguage("run", "zh", SIMPLIFIED, None)
    language.check_text("new.txt", [], SIMPLIFIED)
    with pytest.raises(
        InputError, match="is in traditional Chinese script, and that of run in simplified"
    ):
        language.check_text("new.txt", [], TRADITIONAL)


def test_labels_without_function_words_are_no_evidence():
    nouns = [word for word in GERMAN_COOKING.split() if word.istitle()]
    labels = [f"{first} {second}" for first in nouns[:12] for second in nouns[12:24]]
    RunLanguage("run", "de", lines(GERMAN), None).check_text("menu.txt", [], labels)
