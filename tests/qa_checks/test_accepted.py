import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.qa_checks.accepted import AcceptedViolations, Scope
from mttune.qa_checks.violation import Violation

SOURCES = ["Take {count} tablets with water.", "Close the window before you leave.", "Open it."]
GERMAN = ["Nehmen Sie die Tabletten mit Wasser.", "", "Öffnen Sie es."]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "accepted.toml"


def errors(output, sources, file, **options):
    result = mttune.qa(output, sources, accepted=file, **{"lang": "de"} | options)
    return [(found.segment, found.kind) for found in result.violations if found.is_error]


def test_accepted_errors_pass_after_segments_are_moved_and_added(file):
    assert errors(GERMAN, SOURCES, None) == [(1, "markup"), (2, "empty")]
    assert errors(GERMAN, SOURCES, file, accept_errors=True, reason="legal said so") == []
    entries = tomllib.loads(file.read_text())["accepted"]
    assert [entry["reason"] for entry in entries] == ["legal said so"] * 2

    sources = ["Switch off the lights in the hall.", *reversed(SOURCES)]
    assert errors(["", *reversed(GERMAN)], sources, file) == [(1, "empty")]


def test_an_entry_hides_no_later_fault_of_its_segment(file):
    sources = ["Take 25 tablets with water."]
    errors(["Nehmen Sie 20 Tabletten mit Wasser."], sources, file, accept_errors=True)
    assert errors(["Nehmen Sie 20 Tabletten mit Wasser."], sources, file) == []
    assert (1, "number") in errors(["Nehmen Sie 250 Tabletten mit Wasser."], sources, file)


@pytest.mark.parametrize(
    ("accepted_in", "checked_in", "is_accepted"),
    [("de", "fr", False), ("pt-BR", "pt-PT", False), ("pt-BR", "pt", True), ("de", "deu", True)],
)
def test_an_entry_holds_for_one_language(file, accepted_in, checked_in, is_accepted):
    errors([""], SOURCES[:1], file, accept_errors=True, lang=accepted_in)
    assert (errors([""], SOURCES[:1], file, lang=checked_in) == []) == is_accepted


def test_in_an_unknown_language_a_blank_is_accepted_only_in_its_own_file(file, write):
    first = write("a.txt", [""])
    second = write("b.txt", [""])
    errors(first, SOURCES[:1], file, accept_errors=True, lang=None)
    assert errors(first, SOURCES[:1], file, lang=None) == []
    assert errors(second, SOURCES[:1], file, lang=None) == [(1, "empty")]


def test_without_sources_the_reference_tells_blank_segments_apart(file):
    references = ["Schließen Sie das Fenster.", "Öffnen Sie die Tür."]
    errors(["", references[1]], None, file, references=references, accept_errors=True)
    assert errors(["", ""], None, file, references=references) == [(2, "empty")]


def test_adding_keeps_comments_and_repeats_nothing(file):
    own_text = '# Reviewed in May\n[[accepted]]\nkind = "empty"\nsource = "Open it."  # ask Kim'
    file.write_text(own_text)
    result = mttune.qa(["", "", ""], SOURCES, accepted=file, accept_errors=True, lang="de")
    assert (result.newly_accepted, len(result.accepted), result.passed) == (2, 3, True)
    text = file.read_text()
    assert text.startswith(own_text)
    errors(["", "", ""], SOURCES, file, accept_errors=True)
    assert file.read_text() == text


@pytest.mark.slow
@given(st.text(), st.text(), st.text())
def test_any_text_is_matched_after_it_is_written(tmp_path_factory, source, output, subject):
    file = tmp_path_factory.mktemp("accepted") / "accepted.toml"
    violation = Violation(1, "markup", "error", "", subject, source=source, output=output)
    scope = Scope(Corpus([()], [source]), "de", "de.txt")
    AcceptedViolations(file, accept_errors=True).split([violation], scope)
    assert AcceptedViolations(file).split([violation], scope) == ([], [violation])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[[accepted]]\nkind = ", "not valid TOML"),
        ('[[accept]]\nkind = "empty"', r"holds only \[\[accepted\]\] tables"),
        ("accepted = [1]", "entry 1: it must be"),
        ('[[accepted]]\nkind = "empty"\nsorce = "a"', "entry 1: unknown field 'sorce'; did you"),
        ('[[accepted]]\nkind = "empty"\nkey = 3', "key must be text"),
        ('[[accepted]]\nkind = "empty"', "names no segment"),
        ('[[accepted]]\nkey = "a"', "has no kind"),
        ('accepted = [{kind = "empty", key = "a"}]', "cannot add to it"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(file, content, message):
    file.write_text(content)
    with pytest.raises(InputError, match=message):
        errors(GERMAN, SOURCES, file, accept_errors=True)
    assert file.read_text() == content


def test_options_that_would_do_nothing_are_refused(file):
    with pytest.raises(InputError, match="does not exist; --accept-errors creates it"):
        errors(GERMAN, SOURCES, file)
    with pytest.raises(InputError, match="give --accepted FILE"):
        errors(GERMAN, SOURCES, None, accept_errors=True)
    with pytest.raises(InputError, match="only with --accept-errors"):
        errors(GERMAN, SOURCES, None, reason="fine")
