"""The gate's QA checks: which errors are new, and which versions become baselines."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import mttune
from mttune import History, InputError
from mttune.qa_checks.registry import KINDS
from tests.tracking.catalogue import (
    FAULTS,
    GLOSSARY,
    REFERENCES,
    SOURCES,
    add_releases,
    found,
    with_faults,
)

GOOD = REFERENCES
WRONG_DOSE = with_faults("number")


def as_an_older_release_left_it(history):
    with closing(sqlite3.connect(history.path)) as database:
        database.executescript("DROP TABLE added_with_qa; DROP TABLE gate_cache")


@pytest.mark.parametrize("kind", KINDS)
def test_one_new_error_fails_a_version_that_passes_on_the_mean(history, write, kind):
    add_releases(history, GOOD, with_faults(kind), glossary=write("terms.csv", GLOSSARY))
    segment, text = FAULTS[kind]
    assert history.check(qa=False).passed

    result = history.check()
    assert (result.passed, found(result), result.failed_kinds) == (False, [(segment, kind)], [kind])
    assert f"1 QA error that v1 did not have (1 {kind}) in segment {segment}." in result.verdict
    [error] = result.violations
    assert (error.source, error.before, error.output) == (
        SOURCES[segment - 1],
        GOOD[segment - 1],
        text,
    )


def test_an_error_that_the_baseline_has_is_not_new_even_in_other_words(history):
    reworded = [text.replace("Nehmen Sie 50", "Nimm 50") for text in WRONG_DOSE]
    add_releases(history, WRONG_DOSE, reworded)
    assert history.check().passed
    assert "It has 1 QA error, which `mttune qa` lists" in history.check("v1").verdict


def test_a_version_with_a_new_error_is_no_baseline_until_it_is_accepted(history):
    add_releases(history, GOOD, WRONG_DOSE, WRONG_DOSE)
    result = history.check()
    assert (found(result), result.violations[0].baseline) == ([(2, "number")], "v1")
    history.accept("v2")
    assert history.check().passed


def test_an_error_that_was_fixed_and_comes_back_is_new(history):
    add_releases(history, WRONG_DOSE, GOOD, WRONG_DOSE)
    assert found(history.check()) == [(2, "number")]
    assert history.check(against="v1").passed


def test_the_best_score_does_not_excuse_an_error_that_never_passed(history):
    clumsy = [text.replace("Sie", "Ihr").replace("ist", "war") for text in GOOD]
    add_releases(history, clumsy, WRONG_DOSE, WRONG_DOSE)
    result = history.check(against="best")
    assert (result.checks[0].baseline, found(result)) == ("v2", [(2, "number")])


def test_an_allowance_is_for_one_kind_and_still_names_the_errors(history):
    add_releases(history, GOOD, with_faults("number", "second number", "markup"))
    assert history.check(allow={"number": 2}).failed_kinds == ["markup"]
    assert history.check(allow={"number": 1, "markup": 1}).failed_kinds == ["number"]
    result = history.check(allow={"number": 2, "markup": 1})
    assert (result.passed, len(result.violations)) == (True, 3)
    assert "lets through 3 new QA errors" in result.verdict


def test_an_allowance_cannot_be_spent_again_in_every_release(history):
    add_releases(history, GOOD, WRONG_DOSE, WRONG_DOSE, with_faults("number", "second number"))
    assert history.check("v3", allow={"number": 1}).passed
    result = history.check(allow={"number": 1})
    assert (result.passed, result.checks[0].baseline) == (False, "v3")
    assert [(error.segment, error.baseline) for error in result.violations] == [
        (2, "v1"),
        (10, "v3"),
    ]
    history.accept("v3")
    assert history.check(allow={"number": 1}).passed


def test_a_new_error_fails_a_suite_that_is_too_small_for_statistics(history):
    small = {"references": GOOD[:3], "sources": SOURCES[:3]}
    add_releases(history, GOOD[:3], WRONG_DOSE[:3], WRONG_DOSE[:3], **small)
    result = history.check()
    assert (result.passed, result.tested, found(result)) == (False, False, [(2, "number")])
    assert result.verdict.startswith("v3 fails: it has 1 QA error")


def test_references_alone_are_enough(history):
    add_releases(history, GOOD, with_faults("markup", "number"), sources=None)
    result = history.check()
    assert found(result) == [(1, "markup"), (2, "number")]
    assert (result.violations[0].source, result.violations[0].reference) == (None, GOOD[0])


def test_a_copy_of_the_source_fails_a_metric_that_loves_it_and_the_next_translation_passes(
    history, write
):
    write("likeness.py", "def score(texts, *_):\n    return [text.isascii() for text in texts]")
    metric = "external:function=likeness:score"
    add_releases(history, GOOD, SOURCES, GOOD, references=None, metrics=metric)
    copy = history.check("v2")
    assert copy.checks[0].delta > 0
    assert (copy.passed, copy.failed_kinds) == (False, ["untranslated"])
    assert history.check("v3").passed


def test_a_later_glossary_replaces_the_terms_for_every_version(history, write, caplog):
    add_releases(history, GOOD, with_faults("term"))
    assert history.check().passed
    history.add("v3", with_faults("term"), glossary=write("terms.csv", GLOSSARY))
    assert "stored the new glossary of 1 term" in caplog.text
    history.add("v4", with_faults("term"))
    assert found(history.check()) == [(3, "term")]
    history.export("out")
    assert '"password","Passwort"' in Path("out/glossary.csv").read_text("utf-8")

    history.add("v5", with_faults("term"), glossary=write("other.csv", ["en,de", "shop,Laden"]))
    assert history.check().passed


def test_a_glossary_needs_sources(history, write):
    with pytest.raises(InputError, match="give it with -s"):
        history.add("v1", GOOD, REFERENCES, glossary=write("terms.csv", GLOSSARY))
    assert not history.path.exists()


@pytest.mark.slow
def test_a_reviewed_error_passes_and_its_version_becomes_the_baseline(history, cli):
    add_releases(history, GOOD, WRONG_DOSE, with_faults("number", "markup"))
    review = ["--accepted", "reviewed.toml"]
    assert cli("track", "check", "v2", *review).code == 2
    assert cli("track", "check", "v2", *review, "--accept-errors", "--reason", "new dose").code == 0
    assert "new dose" in Path("reviewed.toml").read_text("utf-8")

    result = history.check(accepted="reviewed.toml")
    assert (result.checks[0].baseline, found(result)) == ("v2", [(1, "markup")])
    assert found(history.check()) == [(1, "markup"), (2, "number")]

    # The report agrees with the check, with the file and without it.
    for options, baseline in ((review, "v2"), ([], "v1")):
        assert cli("report", "mttune.db", *options).code == 0
        page = Path("mttune.html").read_text("utf-8")
        assert f"that {baseline} did not have" in page and "Willkommen zurück.</p>" in page


def test_only_the_errors_of_the_version_under_test_are_added_to_the_file(history):
    add_releases(history, GOOD, with_faults("markup"), WRONG_DOSE)
    result = history.check(accepted="reviewed.toml", accept_errors=True)
    assert (result.passed, result.accepted_violations) == (True, 1)
    assert not history.check("v2", accepted="reviewed.toml").passed


class Formal(mttune.QaCheck):
    name = "formal"

    def find(self, segment):
        if "deine" in segment.output:
            yield mttune.Finding("it is informal")


def test_skipped_and_added_checks_decide_the_baseline_too(history):
    informal = [text.replace("Ihre Geduld", "deine Geduld") for text in WRONG_DOSE]
    add_releases(history, GOOD, informal, informal)
    assert history.check(skip="number").checks[0].baseline == "v2"
    assert found(history.check(skip="number", checks=Formal)) == [(11, "formal")]


def test_after_an_upgrade_the_last_old_version_is_held_to_the_checks(history):
    as_an_older_release_left_it(add_releases(history, GOOD, WRONG_DOSE))
    assert found(history.check()) == [(2, "number")]
    history.add("v3", WRONG_DOSE)
    assert found(history.check()) == [(2, "number")]


def test_after_an_upgrade_an_old_error_does_not_set_the_baseline_back(history):
    as_an_older_release_left_it(add_releases(history, GOOD, WRONG_DOSE, WRONG_DOSE, WRONG_DOSE))
    history.add("v5", with_faults("number", "markup"))
    result = history.check()
    assert (result.checks[0].baseline, found(result)) == ("v4", [(1, "markup")])
    assert found(history.check("v2")) == [(2, "number")]


@pytest.mark.parametrize("release", ["format-1", "release-0.2"])
def test_a_history_of_an_earlier_release_gains_the_checks(tmp_path, release):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / release, tmp_path / "old")
    history = History(folder / "history.db")
    log = history.log()
    baseline = log._measured.outputs[log.pinned or log.versions[-1].name]
    history.add("with a hole", ["", *baseline[1:]])
    assert found(history.check()) == [(1, "empty")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--allow", "numbr=1"], "did you mean 'number'"),
        (["--allow", "number"], "a kind and a count"),
        (["--no-qa", "--allow", "number=1"], "cannot be combined"),
        (["--github", "--json"], "give one"),
        (["--all", "--suite", "default"], "not both"),
    ],
)
def test_bad_options(history, cli, arguments, message):
    add_releases(history, GOOD)
    outcome = cli("track", "check", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_the_command_names_each_error_in_text_json_and_annotations(history, cli):
    add_releases(history, GOOD, with_faults("markup", "number"))
    printed = cli("track", "check", "--allow", "markup=1", "--github")
    assert printed.code == 1
    assert f"  before: {GOOD[1]}\n  after:  {WRONG_DOSE[1]}" in printed.out
    commands = [line.split()[0] for line in printed.out.splitlines() if line.startswith("::")]
    assert commands == ["::warning", "::error"]

    violations = cli("track", "check", "--json").json["violations"]
    assert [(error["segment"], error["kind"], error["severity"]) for error in violations] == [
        (1, "markup", "error"),
        (2, "number", "error"),
    ]
    assert "50" in violations[1]["message"]


def test_a_stored_history_keeps_its_glossary_its_keys_and_its_failures(tmp_path):
    stored = Path(__file__).parents[1] / "stored/release-0.3-qa/history.db"
    [error] = History(shutil.copy(stored, tmp_path)).check().violations
    assert (error.key, error.kind, error.baseline) == ("m3", "term", "v1")
