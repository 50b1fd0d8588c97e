import csv
import json
from collections import Counter

import pytest

import mttune
from mttune import InputError
from tests.systems.http.talking import KEY, chat, system, translate


@pytest.fixture
def table(tmp_path):
    def write_table(name, rows):
        with (tmp_path / name).open("w", newline="") as stream:
            csv.writer(stream).writerows(
                [["source", "post-edit", "document"][: len(rows[0])], *rows]
            )
        return tmp_path / name

    return write_table


def imitate(body):
    """A model that writes in capitals only when it is shown an example."""
    messages = body["messages"]
    return chat(
        messages[-1]["content"].upper() if len(messages) > 2 else messages[-1]["content"]
    ) | {"usage": {"prompt_tokens": 10 * len(messages), "completion_tokens": 5}}


def rows(first, stop):
    return [
        (f"open the file {n}", f"OPEN THE FILE {n}", f"job-{n // 4}") for n in range(first, stop)
    ]


def config(service, table, params, **settings):
    service.answer = imitate
    tuning, test = table("tune.csv", rows(0, 32)), table("test.csv", rows(32, 64))
    return {
        "tune": {"references": tuning},
        "test": {"references": test},
        "system": system(service, "openai", **{"examples": tuning, **settings}),
        "params": params,
    }


def test_the_most_similar_examples_are_earlier_turns_with_the_nearest_last(service, table, write):
    service.answer = imitate
    examples = table(
        "pe.csv",
        [("red {car}", "R"), ("a blue bus", "B"), ("a red bus now", "N"), ("nothing alike", "X")],
    )
    glossary = write("terms.csv", "source,target\nbus,Omnibus\ntram,Tram\nre,X\n")
    translate(
        service,
        "openai",
        ["a red Bus"],
        {"shots": 2, "prompt": "P."},
        examples=examples,
        glossary=glossary,
    )
    translate(
        service,
        "anthropic",
        ["red"],
        {"min_similarity": 0.9, "prompt": "P.{glossary}"},
        examples=examples,
        glossary=glossary,
        answer="choices.0.message.content",
    )
    first, second = (body for _, body, _ in service.requests)
    assert first.keys() == {"model", "messages"}
    assert [(each["role"], each["content"]) for each in first["messages"]] == [
        ("system", "P.\n\nTranslate these terms as follows:\nbus = Omnibus"),
        *[
            ("user", "a blue bus"),
            ("assistant", "B"),
            ("user", "a red bus now"),
            ("assistant", "N"),
        ],
        ("user", "a red Bus"),
    ]
    assert (second["system"], len(second["messages"])) == ("P.", 1)


@pytest.mark.parametrize("with_ids", [True, False])
def test_no_segment_sees_its_own_post_edit_its_own_document_or_the_test_set(
    service, table, tmp_path, with_ids
):
    everything = [
        *rows(0, 64),
        ("Open the file 3!", "a near copy", "other"),
        ("open a file", "OPEN THE FILE 5", "other"),
    ]
    more = [("open the file too", "from job-1, but in no set", "job-1")] * with_ids
    examples = table("all.csv", [row[: 2 + with_ids] for row in everything + more])
    settings = config(service, table, {"shots": [0, 30]}, examples=examples)
    result = mttune.tune(settings, tmp_path / "run")
    assert result.params["shots"] == 30 and result.significant
    assert (
        mttune.translate(settings, params=tmp_path / "run").translations
        == (tmp_path / "run/test.hyp").read_text().splitlines()
    )
    shown = 0
    for _, body, _ in service.requests:
        number = int(body["messages"][-1]["content"].split()[-1])
        seen = {each["content"] for each in body["messages"] if each["role"] == "assistant"}
        banned = {
            edit for n, (_, edit, _) in enumerate(rows(0, 64)) if n >= 32 or n // 4 == number // 4
        }
        assert not seen & banned
        assert not (number == 3 and "a near copy" in seen) and not (
            number // 4 == 1 and "from job-1, but in no set" in seen
        )
        shown += len(seen)
    assert shown > 64 * 20


def test_the_estimate_comes_first_and_the_account_is_what_the_service_saw(
    service, table, tmp_path, caplog
):
    settings = config(
        service, table, {"shots": [0, 2], "min_similarity": [0.0, 1e-6]}, key_env="SERVICE_KEY"
    )
    estimate = mttune.tune(settings, tmp_path / "run", dry_run=True)
    assert not service.requests and not (tmp_path / "run").exists()
    assert (estimate.trials, estimate.usage.requests) == (4, 4 * 32 + 2 * 32)
    result = mttune.tune(settings, tmp_path / "run")
    assert "at most 192 requests" in caplog.text
    assert (
        result.usage.requests == len(service.requests) == 4 * 32
    )  # a request that is the same is not sent again
    assert result.usage.input_tokens == sum(
        10 * len(body["messages"]) for _, body, _ in service.requests
    )
    assert result.idle_params == ["min_similarity"]
    request = json.loads((tmp_path / "run/request.json").read_text())
    assert (
        request["body"] in [body for _, body, _ in service.requests]
        and len(request["body"]["messages"]) == 6
    )
    assert request["headers"] == {"Authorization": "Bearer $SERVICE_KEY"} and KEY not in json.dumps(
        request
    )
    assert mttune.tune(settings, tmp_path / "run").usage.requests == 0


@pytest.mark.parametrize(("cap", "limit"), [("max_requests", 170), ("max_tokens", 30_000)])
@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.slow
def test_a_cap_ends_the_search_with_a_verdict(service, table, tmp_path, cap, limit, workers):
    settings = config(service, table, {"shots": {"start": 0, "low": 0, "high": 8}})
    result = mttune.tune(settings, tmp_path / "run", workers=workers, **{cap: limit})
    assert "ended the search after" in result.verdict and result.significant
    assert result.usage.requests == len(service.requests)
    assert getattr(result.usage, cap.removeprefix("max_")) <= limit


def test_no_trial_starts_that_the_cap_cannot_cover(service, table, tmp_path):
    settings = config(service, table, {"shots": [0, 1, 2, 3, 4, 5, 6]})
    settings["search"] = {"prune": True}
    result = mttune.tune(settings, tmp_path / "run", max_requests=180)
    # Three trials and the test set's two outputs take 32 requests each. The other 20 would cover
    # only the first slices of a fourth trial.
    assert (len(result.trials), len(service.requests)) == (3, 160)


def test_a_search_that_tried_nothing_does_not_claim_to_have_found_no_gain(service, table, tmp_path):
    result = mttune.tune(config(service, table, {"shots": [0, 2]}), tmp_path / "run", trials=1)
    assert result.verdict.startswith("No setting but the baseline was tried")


def test_a_cap_that_cannot_cover_the_baseline_sends_nothing(service, table, tmp_path):
    with pytest.raises(InputError, match="cap of 50 requests is too low"):
        mttune.tune(config(service, table, {"shots": [0, 2]}), tmp_path / "run", max_requests=50)
    assert not service.requests


def test_a_parameter_that_the_service_ignores_is_named_and_left_at_its_baseline_value(
    service, table, tmp_path
):
    params = {"shots": [0, 1], "temperature": {"start": 0.2, "low": 0.0, "high": 1.0}}
    result = mttune.tune(config(service, table, params), tmp_path / "run", trials=6)
    assert (result.params["shots"], result.params["temperature"], result.idle_params) == (
        1,
        0.2,
        ["temperature"],
    )
    assert "temperature changed no output" in result.verdict


def test_samples_are_chosen_among_by_consensus_and_paid_for_once(service, table, tmp_path):
    asked = Counter()

    def answer(body):
        source = body["messages"][-1]["content"]
        asked[source] += 1
        return chat("nonsense" if body["seed"] == 7 else source.upper() + "!" * (body["seed"] == 9))

    settings = config(service, table, {"samples": [1, 3], "seed": 7, "shots": 0})
    service.answer = answer
    result = mttune.tune(settings, tmp_path / "run")
    assert result.params["samples"] == 3 and result.significant
    assert set(asked.values()) == {3}
    assert not any("samples" in body for _, body, _ in service.requests)
    assert mttune.translate(settings, ["a b c"], {"samples": 3}).translations[0].startswith("A B C")


@pytest.mark.parametrize(
    ("preset", "params", "setting", "message"),
    [
        ("openai", {"shots": 2}, None, "needs the setting examples"),
        ("deepl", {}, "examples", "need a chat request"),
        ("deepl", {}, "glossary", "glossary_id"),
        ("openai", {"samples": 0}, None, "at least 1"),
    ],
)
def test_bad_few_shot_and_sampling_settings_are_refused(
    service, table, preset, params, setting, message
):
    with pytest.raises(InputError, match=message):
        translate(
            service,
            preset,
            ["a"],
            params,
            **({setting: table("pe.csv", rows(0, 4))} if setting else {}),
        )


@pytest.mark.slow
def test_a_prompt_that_loses_the_glossarys_terms_is_rejected(service, table, write, tmp_path):
    def answer(body):
        prompt, source = (message["content"] for message in body["messages"])
        number = int(source.split()[-1])
        if prompt.startswith("Plain."):
            return chat(f"mach mal eine Datei {number} auf")
        return chat(f"öffne die {'Akte' if number >= 60 else 'Datei'} {number}")

    service.answer = answer
    pairs = [(f"open the file {n}", f"öffne die Datei {n}") for n in range(64)]
    glossary = write("terms.csv", "source,target\nfile,Datei\n")
    tables = {
        "tune": {"references": table("tune.csv", pairs[:32])},
        "test": {"references": table("test.csv", pairs[32:])},
        "system": system(service, "openai", glossary=glossary),
        "params": {"prompt": ["Plain.", "Fluent."]},
    }
    result = mttune.tune(tables, tmp_path / "run")
    assert (result.new_errors.new, result.is_rejected) == ({"term": 4}, True)
