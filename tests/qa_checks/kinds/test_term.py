"""The sample text is model-written."""

import pytest

import mttune
from mttune.corpus.glossary import Term

SOURCE = "Change your passwords today."


@pytest.mark.parametrize(
    ("term", "lang", "right", "wrong"),
    [
        ("contraseña", "es", "Cambia hoy tus contraseñas.", "Cambia hoy tus claves."),
        (
            "Passwort",
            "de",
            "Ändern Sie heute Ihre Kontopasswörter.",
            "Ändern Sie heute Ihre Codes.",
        ),
        ("heslo", "cs", "Dnes proveďte změnu hesel.", "Dnes proveďte změnu kódů."),
        ("jelszó", "hu", "Változtasd meg a jelszavaidat.", "Változtasd meg a kódjaidat."),
        ("пароль", "ru", "Займитесь сегодня паролями.", "Займитесь сегодня кодами."),
        ("mot de passe", "fr", "Changez vos mots de passe.", "Changez vos codes d'accès."),
        (
            "パスワード",
            "ja",
            "今日パスワードを変更してください。",
            "今日暗証番号を変更してください。",
        ),
        ("비밀번호", "ko", "오늘 비밀번호를 변경하세요.", "오늘 암호를 변경하세요."),
    ],
)
def test_a_term_survives_inflection(errors, term, lang, right, wrong):
    glossary = [Term("password", term)]
    assert errors(SOURCE, right, lang, glossary=glossary) == []
    assert errors(SOURCE, wrong, lang, glossary=glossary) == ["term"]


@pytest.mark.parametrize(
    ("source", "term"),
    [
        ("Add some custom fields.", "customer"),
        ("Add it to the fields.", "IT"),
        ("Add the C fields.", "C++"),
        ("Add {password} fields.", "password"),
    ],
)
def test_another_word_is_not_the_term(check, source, term):
    violations = check(source, "Felder hinzufügen", glossary=[Term(term, "Etwas")])
    assert "term" not in [found.kind for found in violations]


@pytest.mark.parametrize(
    ("term", "lang", "output", "is_used"),
    [
        ("anmelden", "de", "Melden Sie sich bitte an.", True),
        ("anmelden", "de", "Sie sind angemeldet.", True),
        ("anmelden", "de", "Melden Sie den Fehler.", False),
        ("Konto", "de", "Öffnen Sie die Kontenliste.", True),
        ("Konto", "de", "Kontaktieren Sie uns.", False),
        ("cerrar", "es", "Cierra la ventana.", True),
        ("hasło", "pl", "Informacje o haśle.", True),
        ("день", "ru", "Через три дня.", True),
        ("izin", "tr", "İzniniz yok.", True),
        ("קובץ", "he", "מחק את הקבצים.", True),
        ("삭제하다", "ko", "파일을 삭제합니다.", True),
    ],
)
def test_a_root_may_change(errors, term, lang, output, is_used):
    kinds = errors("Use the thing.", output, lang, glossary=[Term("thing", term)])
    assert ("term" not in kinds) == is_used


def test_the_longest_term_wins(errors):
    glossary = [Term("password", "Passwort"), Term("password manager", "Tresor")]
    assert errors("Open the password manager.", "Öffnen Sie den Tresor.", glossary=glossary) == []


def test_any_admitted_term_will_do_and_a_forbidden_one_is_marked(check):
    glossary = [Term("password", "Passwort", replaces="Code", alternatives=("Kennwort",))]
    assert check(SOURCE, "Ändern Sie heute Ihre Kennwörter.", glossary=glossary) == []
    [found] = check(SOURCE, "Ändern Sie heute Ihre Codes.", glossary=glossary)
    assert found.message == "'password' should be translated as 'Passwort', not 'Codes'"
    assert SOURCE[slice(*found.source_span)] == "passwords"


def test_without_a_source_the_reference_shows_where_a_term_belongs(errors):
    glossary = [Term("password", "Passwort")]
    reference = "Ändern Sie Ihr Passwort."
    assert errors(None, "Ändern Sie Ihren Code.", "de", reference, glossary) == ["term"]


def test_a_glossary_file_is_read(write):
    glossary = write("terms.csv", "en,de\npassword,Passwort\n")
    assert mttune.qa(["Ändern Sie heute Ihre Codes."], [SOURCE], glossary=glossary).errors == 1
