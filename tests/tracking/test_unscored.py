"""Messages of locale files that the references lack or copy: never scored, but always checked."""

import csv
from pathlib import Path

import pytest

from mttune import History, write_report
from mttune.errors import InputError
from tests.tracking.test_carry_over import ENGLISH, GERMAN, errors, release, save, without

COPY = {"legal": "© 2024 Acme Inc. All rights reserved."}
SOURCE = COPY | {"wait": "Please wait 3 minutes."} | ENGLISH
APPROVED = COPY | GERMAN
GOOD = COPY | {"wait": "Bitte warten Sie 3 Minuten."} | GERMAN
WRONG_NUMBER = GOOD | {"wait": "Bitte warten Sie 8 Minuten."}


@pytest.fixture
def started(history):
    release(history, "v1", GOOD, SOURCE, APPROVED)
    return history


@pytest.mark.parametrize(
    ("output", "error"),
    [
        (GOOD | {"legal": "© 1999 Acme Inc. Alle Rechte vorbehalten."}, ("legal", "number")),
        (without(GOOD, "legal"), ("legal", "empty")),
        (without(GOOD, "wait"), ("wait", "empty")),
        (WRONG_NUMBER, ("wait", "number")),
    ],
)
def test_a_new_error_fails_until_it_is_fixed(started, output, error):
    release(started, "v2", output)
    release(started, "v3", output)
    release(started, "v4", GOOD)
    result = started.check("v3")
    assert not result.passed and errors(result) == [error]
    assert result.violations[0].baseline == "v1"
    assert started.check("v4").passed


def test_a_copied_reference_excuses_a_copy(history):
    release(history, "v1", GOOD | {"legal": "© 2024 Acme. Alle Rechte bei uns."}, SOURCE, APPROVED)
    release(history, "v2", GOOD)
    assert history.check().passed


def test_scores_and_tests_are_those_of_a_suite_without_these_messages(started):
    worse = {"key2": "Das Passwort ist zu alt."}
    release(started, "v2", WRONG_NUMBER | worse)
    plain = History("plain.db")
    release(plain, "v1", GERMAN, ENGLISH, GERMAN)
    release(plain, "v2", GERMAN | worse)
    assert started.check().checks == plain.check().checks
    assert started.log().versions[1].scores == plain.log().versions[1].scores
    assert started.diff("v1", "v2").verdict == plain.diff("v1", "v2").verdict


def test_an_error_may_be_allowed_or_accepted(started):
    release(started, "v2", WRONG_NUMBER)
    release(started, "v3", WRONG_NUMBER)
    allowed = started.check(allow={"number": 1})
    assert allowed.passed and errors(allowed) == [("wait", "number")]
    started.check("v2", accepted="reviewed.toml", accept_errors=True)
    result = started.check(accepted="reviewed.toml")
    assert result.passed and result.checks[0].baseline == "v2"


@pytest.mark.parametrize(
    "given",
    [{"source": SOURCE}, {"references": APPROVED}, {"source": SOURCE, "references": APPROVED}],
)
def test_the_same_files_may_be_given_again(started, given):
    release(started, "v2", WRONG_NUMBER, **given, update_test_set=False)
    started.add("v3", [WRONG_NUMBER[key] for key in SOURCE])  # no keys, in the source's order
    assert errors(started.check("v2")) == errors(started.check("v3")) == [("wait", "number")]


def test_a_function_translates_them_too(started):
    translations = {SOURCE[key]: text for key, text in WRONG_NUMBER.items()}
    added = started.add("v2", lambda sources: [translations[text] for text in sources])
    assert added.scores == {"edit-cost": 0}
    assert errors(started.check()) == [("wait", "number")]


def test_a_new_key_is_checked_before_it_has_a_reference(started):
    release(started, "v2", GOOD, SOURCE | {"bye": "See you again soon."}, APPROVED)
    result = started.check()
    assert errors(result) == [("bye", "empty")] and "Scores cover" not in result.verdict


@pytest.mark.parametrize("source", [SOURCE, None])
def test_a_message_keeps_its_translations_as_its_reference_comes_and_goes(history, source):
    release(history, "v1", WRONG_NUMBER, SOURCE, APPROVED)
    with pytest.raises(InputError, match="1 key now scored: 'wait'"):
        release(history, "v2", WRONG_NUMBER, source, GOOD, update_test_set=False)
    release(history, "v2", WRONG_NUMBER, source, GOOD)
    assert history.check().passed and history.log().versions[0].scores["edit-cost"] > 0

    release(history, "v3", without(WRONG_NUMBER, "key2"), source, without(APPROVED, "key2"))
    assert errors(history.check()) == [("key2", "empty")]
    assert history.log().versions[0].scores == {"edit-cost": 0}


def test_a_suite_without_references_keeps_the_keys_that_later_ones_lack(history):
    release(history, "v1", GOOD, SOURCE)
    release(history, "v2", WRONG_NUMBER, references=GERMAN)
    assert errors(history.check()) == [("wait", "number")]


def test_files_without_keys_cannot_replace_the_test_set(started):
    with pytest.raises(InputError, match="has no keys"):
        started.add("v2", save("de.json", GOOD), list(GERMAN.values()), update_test_set=True)


@pytest.mark.slow
def test_the_report_and_the_export_have_them(started):
    release(started, "v2", WRONG_NUMBER)
    write_report(started, "page.html")
    assert "Minuten" in Path("page.html").read_text(encoding="utf-8")
    started.export("copy")
    rows = csv.reader(Path("copy/unscored.csv").read_text(encoding="utf-8-sig").splitlines())
    assert ["v2", "wait", SOURCE["wait"], WRONG_NUMBER["wait"]] in rows
