"""What a rerun asks a service, and what `translate` shows it of the config's own text."""

import random
from collections import Counter

import pytest

import mttune
from tests.systems.http.talking import chat, system

SOURCES = [f"open window number {number}" for number in range(24)]


def right_when_cold(body):
    text = body["messages"][-1]["content"].upper()
    return chat(text if body["temperature"] == 0 else f"not so {text}")


@pytest.fixture
def tune(service, tmp_path):
    service.answer = right_when_cold

    def run(**options):
        service.requests.clear()
        config = {
            "system": system(service, "openai", retries=0),
            "params": {"temperature": [1.0, 0.0]},
        }
        references = [text.upper() for text in SOURCES]
        return mttune.tune(
            config, tmp_path / "run", sources=SOURCES, references=references, **options
        )

    return run


def test_a_new_run_sends_nothing_extra_and_a_rerun_three_requests_within_the_cap(service, tune):
    assert tune().usage.requests == len(service.requests) == 48
    again = tune()
    assert (again.usage.requests, again.decoded_segments) == (0, 0)
    assert again.checks.usage.requests == len(service.requests) == 3
    assert tune(max_requests=2).checks.usage.requests == len(service.requests) == 2


def test_a_service_that_samples_resumes_on_three_requests(service, tune):
    generator = random.Random(0)

    def answer(body):
        return (
            right_when_cold(body)
            if body["temperature"] == 0
            else chat(f"ouvrez la {generator.random()}")
        )

    service.answer = answer
    first = tune()
    assert (tune().trials, len(service.requests)) == (first.trials, 3)


def test_a_new_model_behind_the_same_address_is_tuned_afresh(service, tune):
    assert tune().params == {"temperature": 0.0}
    service.answer = lambda body: right_when_cold(body | {"temperature": 1 - body["temperature"]})
    result = tune()
    assert (result.params, result.usage.requests) == ({"temperature": 1.0}, 48)


@pytest.mark.parametrize("reply", [(503, {}, b""), chat("")])
def test_a_service_that_is_down_confirms_nothing_and_loses_nothing(service, tune, tmp_path, reply):
    tune()
    stored = (tmp_path / "run/result.json").read_text()
    service.answer = lambda body: reply
    with pytest.raises(
        mttune.SystemFailure, match="cannot check that the system still translates as it did"
    ):
        tune()
    assert (tmp_path / "run/result.json").read_text() == stored
    service.answer = right_when_cold
    assert tune().usage.requests == 0


def test_an_empty_reply_is_asked_for_twice_in_a_call_and_again_by_a_rerun(service, tune):
    service.answer = lambda body: chat("") if body["temperature"] == 0 else right_when_cold(body)
    assert "The service left 24 segments empty" in tune().verdict
    asked = Counter(str(body) for _, body, _ in service.requests if body["temperature"] == 0)
    assert set(asked.values()) == {2}
    service.answer = right_when_cold
    assert tune().params == {"temperature": 0.0}
    assert len(service.requests) == 3 + 24


def test_a_baseline_with_only_empty_replies_gives_no_verdict(service, tune):
    service.answer = lambda body: right_when_cold(body) if body["temperature"] == 0 else chat("")
    with pytest.raises(mttune.SystemFailure, match="every reply of the service is empty"):
        tune()


def test_a_refusal_is_paid_for_once(service, tune):
    refusal = chat(None, "content_filter")
    service.answer = lambda body: (
        refusal if body["messages"][-1]["content"] == SOURCES[12] else right_when_cold(body)
    )
    assert (tune().params, len(service.requests)) == ({"temperature": 0.0}, 48)
    assert (tune().decoded_segments, len(service.requests)) == (0, 3)


NEW = [f"close door {number}" for number in range(5)]


@pytest.mark.parametrize(
    ("given", "shown_their_own"),
    [
        (SOURCES[12:][::-1], []),
        (SOURCES[14:16], []),
        ([text.title() + "." for text in SOURCES[12:]], []),
        (SOURCES[:12], []),
        (SOURCES[12:16] + NEW[:1], NEW[:1]),
        (NEW + SOURCES[:1], NEW + SOURCES[:1]),
    ],
)
def test_translate_knows_the_configs_own_text_by_its_content(
    service, write, given, shown_their_own
):
    def table(name, texts):
        return write(name, ["source\tpost-edit", *(f"{text}\t{text.upper()}" for text in texts)])

    config = {
        "tune": {"references": table("tune.tsv", SOURCES[:12])},
        "test": {"references": table("test.tsv", SOURCES[12:])},
        "system": system(service, "openai", examples=table("all.tsv", SOURCES + NEW)),
    }
    service.answer = lambda body: chat(
        body["messages"][-2]["content"]
    )  # the nearest example's post-edit
    outputs = mttune.translate(config, given).translations
    leaked = [
        text
        for text, output in zip(given, outputs, strict=True)
        if output == text.upper().rstrip(".")
    ]
    assert leaked == shown_their_own
