"""A suite of locale files whose source adds, removes and rewords keys."""

import csv
import json
import random
from pathlib import Path

import pytest

from mttune import History, write_report
from mttune.errors import InputError
from tests.tracking.catalogue import REFERENCES, SOURCES

ENGLISH = {f"key{number}": text for number, text in enumerate(SOURCES)}
GERMAN = {f"key{number}": text for number, text in enumerate(REFERENCES)}
WITH_NEW_KEY = ENGLISH | {"wait": "Please wait 3 minutes."}
WAIT = {"wait": "Bitte warten Sie 3 Minuten."}


def save(name, messages):
    Path(name).write_text(json.dumps(messages), encoding="utf-8")
    return name


def without(messages, *keys):
    return {key: text for key, text in messages.items() if key not in keys}


def release(history, name, output, source=None, references=None, **options):
    options = {"commit": "c0ffee", "update_test_set": True} | options
    return history.add(
        name,
        save("de.json", output),
        references and save("approved.json", references),
        sources=source and save("en.json", source),
        **options,
    )


def errors(result):
    return [(error.key, error.kind) for error in result.violations]


def retired(history):
    history.export("copy")
    with Path("copy/retired.csv").open(encoding="utf-8-sig", newline="") as file:
        return [tuple(row.values()) for row in csv.DictReader(file)]


def test_the_refusal_names_the_keys_and_the_flag(history):
    release(history, "v1", GERMAN, ENGLISH)
    source = without(WITH_NEW_KEY, "key0") | {"key2": "Your password is too old."}
    with pytest.raises(InputError) as refusal:
        release(history, "v2", GERMAN, source, update_test_set=False)
    changes = "1 key added: 'wait'; 1 key removed: 'key0'; 1 key reworded: 'key2'"
    assert changes in str(refusal.value) and "--update-test-set" in str(refusal.value)


def test_a_new_key_without_a_translation_fails_until_it_has_one(history):
    release(history, "v1", GERMAN, ENGLISH)
    release(history, "v2", GERMAN, WITH_NEW_KEY)
    release(history, "v3", GERMAN)
    release(history, "v4", GERMAN | WAIT)
    release(history, "v5", GERMAN | WAIT, WITH_NEW_KEY | {"bye": "See you again soon."})
    assert "QA error" not in history.check("v1").verdict
    assert errors(history.check("v2")) == errors(history.check("v3")) == [("wait", "empty")]
    assert history.check("v4").passed
    assert [(error.key, error.baseline) for error in history.check().violations] == [("bye", "v4")]


def test_a_reworded_source_makes_errors_new_only_in_its_own_key(history):
    faulty = GERMAN | {"key0": "Willkommen zurück.", "key1": "Nehmen Sie 50 mg nach dem Essen."}
    release(history, "v1", faulty, ENGLISH)
    release(history, "v2", faulty, ENGLISH | {"key1": "Take 5 mg after eating."})
    assert errors(history.check()) == [("key1", "number")]


def test_removed_translations_are_exported_and_return_with_their_key(history):
    faulty = GERMAN | {"key0": "Willkommen zurück."}
    release(history, "v1", faulty, ENGLISH)
    release(history, "v2", without(GERMAN, "key0"), without(ENGLISH, "key0"))
    assert retired(history) == [("v1", "key0", SOURCES[0], "Willkommen zurück.")]

    release(history, "v3", faulty, ENGLISH)
    assert errors(history.check(against="v1")) == []
    assert errors(history.check(against="v2")) == [("key0", "markup")]


def test_a_message_may_lose_its_plural_forms(history):
    plural = {"files_one": "{{count}} file", "files_other": "{{count}} files"}
    translated = {"files_one": "{{count}} Datei", "files_other": "{{count}} Dateien"}
    release(history, "v1", GERMAN | translated, ENGLISH | plural)
    release(
        history, "v2", GERMAN | {"files": "Dateien: {{n}}"}, ENGLISH | {"files": "Files: {{n}}"}
    )
    assert history.check().passed


def test_what_cannot_be_carried_over_is_refused(history):
    release(history, "v1", GERMAN, ENGLISH, GERMAN)
    with pytest.raises(InputError, match="give them too, with -r"):
        release(history, "v2", GERMAN | WAIT, WITH_NEW_KEY)
    with pytest.raises(InputError, match="no message left that all its versions have translated"):
        release(history, "v2", WAIT, {"wait": WITH_NEW_KEY["wait"]}, WAIT)
    assert release(history, "v2", GERMAN, without(ENGLISH, "key3")).scores == {"edit-cost": 0}


@pytest.mark.parametrize("other_source", [ENGLISH, without(ENGLISH, "key0")])
def test_an_add_stops_if_another_changed_its_rows_meanwhile(history, other_source):
    release(history, "v1", GERMAN, ENGLISH)

    def translate(sources):
        release(History(), "other", GERMAN, other_source)
        return [*REFERENCES, WAIT["wait"]]

    with pytest.raises(InputError, match="another command changed suite"):
        history.add("v2", translate, sources=save("new.json", WITH_NEW_KEY), update_test_set=True)


def keyed(texts, rows):
    return {f"key{row}": texts[row] for row in rows}


@pytest.mark.slow
def test_new_keys_neither_hide_a_loss_nor_change_earlier_scores(history, output, references):
    sources = [f"source {text}" for text in references]
    old_rows, all_rows = range(60), range(120)
    first = release(
        history,
        "v1",
        keyed(output(2), old_rows),
        keyed(sources, old_rows),
        keyed(references, old_rows),
    )
    # It is worse on every old key, and perfect on the new ones.
    worse = keyed(output([3] * 60 + [0] * 60), all_rows)
    second = release(history, "v2", worse, keyed(sources, all_rows), keyed(references, all_rows))

    assert [version.scores for version in history.log().versions] == [first.scores, second.scores]
    result = history.check(qa=False)
    overall = result.checks[0]
    assert overall.failed and overall.segments == 60
    assert [overall.baseline_score, overall.score] == [
        version.scores["edit-cost"] for version in (first, second)
    ]
    assert "60 of 120 segments" in result.verdict
    assert "60 of 120 segments" in history.diff("v1", "v2").verdict
    write_report(history, "page.html")
    assert "60 of 120 segments" in Path("page.html").read_text(encoding="utf-8")


def test_later_versions_are_compared_on_the_new_keys_too(history, output, references):
    sources = [f"source {text}" for text in references]
    for name, rows in [("v1", range(60)), ("v2", range(120))]:
        release(history, name, *(keyed(texts, rows) for texts in (output(2), sources, references)))
    release(history, "v3", keyed(output([2] * 60 + [5] * 60), range(120)))
    overall = history.check(qa=False).checks[0]
    assert (overall.baseline, overall.segments, overall.failed) == ("v2", 120, True)


@pytest.mark.parametrize("seed", range(3))
def test_no_translation_is_ever_lost_or_moved_to_another_message(history, seed):
    generator = random.Random(seed)
    expected = set()
    for number in range(5):
        keys = ["key0", *generator.sample(list(ENGLISH)[1:], 6)]
        source = {key: ENGLISH[key] + generator.choice(["", " Thanks."]) for key in keys}
        source["key0"] = ENGLISH["key0"]
        translations = {key: f"{GERMAN[key]} {number}" for key in keys}
        release(history, f"v{number}", translations, source)
        expected |= {(f"v{number}", key, source[key], translations[key]) for key in keys}

    stored = set(retired(history))
    keys, sources = (lines(f"copy/{name}.txt") for name in ("keys", "source"))
    for version in json.loads(Path("copy/history.json").read_bytes())["versions"]:
        for row, text in enumerate(lines(f"copy/{version['output']}")):
            if row + 1 not in version.get("lacking_segments", ()):
                stored.add((version["name"], keys[row], sources[row], text))
    assert stored == expected


def lines(path):
    return Path(path).read_text(encoding="utf-8").splitlines()
