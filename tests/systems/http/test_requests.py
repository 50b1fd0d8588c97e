import threading
import time
from email.utils import formatdate

import pytest

import mttune
from mttune import InputError, SystemFailure
from mttune.systems.http.client import _parse_retry_after
from tests.systems.http.talking import KEY, chat, system, translate


def test_the_openai_request(service):
    service.answer = lambda body: chat("Hallo")
    params = {"temperature": 0.5, "top_p": 0.9, "prompt": "Into {target_lang}."}
    assert translate(service, "openai", ['say "{key}"'], params, key_env="SERVICE_KEY") == ["Hallo"]
    headers, body, _ = service.requests[0]
    assert headers["Authorization"] == f"Bearer {KEY}"
    assert body == {
        "model": "m",
        "messages": [
            {"role": "system", "content": "Into de."},
            {"role": "user", "content": 'say "{key}"'},
        ],
        "temperature": 0.5,
        "top_p": 0.9,
    }


def test_the_libretranslate_request_is_batched(service):
    service.answer = lambda body: {"translatedText": [text.upper() for text in body["q"]]}
    lines = translate(
        service,
        "libretranslate",
        ["a", "b", "", "c"],
        batch_size=2,
        concurrency=1,
        key_env="SERVICE_KEY",
    )
    assert lines == ["A", "B", "", "C"]
    fields = {"source": "auto", "target": "de", "format": "text", "api_key": KEY}
    assert [body for _, body, _ in service.requests] == [
        {"q": ["a", "b"], **fields},
        {"q": ["c"], **fields},
    ]


def test_a_template_and_a_path_of_ones_own(service):
    service.answer = lambda body: {"out": [{"text": text * body["n"]} for text in body["in"]]}
    settings = {"body": {"in": "{sources}", "n": "{n}"}, "answer": "out.*.text", "batch_size": 5}
    assert translate(service, "none", ["a", "b"], {"n": 2}, **settings) == ["aa", "bb"]


def test_empty_cut_off_and_multi_line_replies_shift_nothing(service, caplog):
    replies = {
        "a": chat(None),
        "b": chat("Ha", "length"),
        "c": chat("one\r\n\ntwo\u2028three\n"),
        "d": chat("D"),
    }
    service.answer = lambda body: replies[body["messages"][1]["content"]]
    assert translate(service, "openai", list("abcd")) == ["", "Ha", "one two three", "D"]
    assert "empty replies" in caplog.text
    assert "cut replies off" in caplog.text


def test_a_batch_that_comes_back_short_is_asked_for_one_by_one(service):
    service.answer = lambda body: {
        "translatedText": [text.upper() for text in body["q"] if text != "b"]
    }
    assert translate(service, "libretranslate", ["a", "b", "c"]) == ["A", "", "C"]


def test_passing_faults_are_retried_and_retry_after_is_honoured(service):
    replies = iter(
        [
            (429, {"Retry-After": "1"}, b""),
            (503, {}, b""),
            (200, {"Content-Length": 99}, b'{"cho'),
            chat("ok"),
        ]
    )
    service.answer = lambda body: next(replies)
    assert translate(service, "openai", ["a"]) == ["ok"]
    assert service.requests[1][2] - service.requests[0][2] >= 1


def test_retry_after_may_be_a_date():
    assert _parse_retry_after(formatdate(time.time() + 100, usegmt=True)) == pytest.approx(
        100, abs=30
    )
    assert _parse_retry_after("soon") == 0


@pytest.mark.parametrize(
    ("reply", "message", "requests"),
    [
        ((500, {}, b"boom"), r"HTTP 500 .*boom \(3 tries\)", 3),
        ((400, {}, b"bad model"), "HTTP 400 .*bad model", 1),
        ((302, {"Location": "/elsewhere"}, b""), "HTTP 302", 1),
        ({"other": "no"}, "the reply has no choices.0.message.content", 1),
        (chat({"a": 1}), "is not one text", 1),
    ],
)
def test_lasting_faults(service, reply, message, requests):
    service.answer = lambda body: reply
    with pytest.raises(SystemFailure, match=message):
        translate(service, "openai", ["a"], retries=2)
    assert len(service.requests) == requests


def test_a_silent_service_times_out(service):
    service.answer = lambda body: time.sleep(1) or chat("late")
    with pytest.raises(SystemFailure, match="timed out"):
        translate(service, "openai", ["a"], timeout=0.05, retries=0)


def test_concurrency_is_used_and_bounded(service):
    together, active, peak = threading.Barrier(3, timeout=30), [], []

    def answer(body):
        active.append(1)
        together.wait()
        peak.append(len(active))
        time.sleep(0.02)
        active.pop()
        return chat(body["messages"][1]["content"])

    service.answer = answer
    assert translate(service, "openai", list("abcdefghi"), concurrency=3) == list("abcdefghi")
    assert max(peak) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": ""}, "url must be a full"),
        ({"key_env": "UNSET_VARIABLE"}, "key_env must name"),
        ({"headers": {"Authorization": "Bearer abc"}}, "Authorization would be saved with the run"),
        ({"headers": {"X-Auth-Token": "abc"}}, "X-Auth-Token would be saved"),
        ({"body": {"auth": [{"apiKey": "abc"}], "max_tokens": "5"}}, "apiKey would be saved"),
        ({"url": "http://127.0.0.1/v2?key=abc"}, "key would be saved"),
        ({"batch_size": 4}, "batch_size needs"),
        ({"model": None}, "needs the setting model"),
    ],
)
def test_mistakes_are_found_before_any_request(service, settings, message):
    with pytest.raises(InputError, match=message):
        translate(service, "openai", ["a"], **settings)
    assert not service.requests


def test_a_prompt_is_chosen_and_the_key_reaches_no_file(service, write, tmp_path, caplog):
    def answer(body):
        prompt, text = (message["content"] for message in body["messages"])
        return (
            (401, {}, f"wrong key {KEY}".encode())
            if prompt == "rude"
            else chat(text.upper() if prompt == "loud" else text)
        )

    service.answer = answer
    sources = [f"word{n}" for n in range(12)]
    config = {
        "tune": {
            "source": write("src", sources),
            "references": write("ref", [text.upper() for text in sources]),
        },
        "system": system(service, "openai", key_env="SERVICE_KEY"),
        "params": {"prompt": ["plain", "rude", "loud"]},
    }
    result = mttune.tune(config, tmp_path / "run")
    mttune.write_report(tmp_path / "run")
    saved = b"".join(path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
    assert result.params == {"prompt": "loud"}
    assert b"wrong key ***" in saved
    assert KEY.encode() not in saved + caplog.text.encode()


def test_a_dummy_key_is_not_cut_out_of_translations(service, monkeypatch):
    monkeypatch.setenv("SERVICE_KEY", "none")
    service.answer = lambda body: chat("none came")
    assert translate(service, "openai", ["a"], key_env="SERVICE_KEY") == ["none came"]
