"""What real services send and expect. The shapes are those of their own Python clients."""

import json
import shutil
import ssl
import subprocess
from urllib.parse import parse_qs, urlsplit

import pytest

import mttune
from mttune import InputError, SystemFailure
from mttune.systems.http import client
from tests.systems.http.talking import KEY, chat, system, translate


def error(status, headers=None, **fields):
    return status, headers or {}, json.dumps({"error": fields}).encode()


@pytest.fixture
def waits(monkeypatch):
    """The seconds that the client would wait before each try."""
    found = []

    def wait(self, pause):
        found.append(max(pause, self._paused_until - client.time.monotonic()))
        self._paused_until = 0.0

    monkeypatch.setattr(client.Client, "_wait", wait)
    return found


def test_deepl(service):
    service.answer = lambda body: {
        "translations": [
            {"detected_source_language": "EN", "text": t.upper()} for t in body["text"]
        ]
    }
    assert translate(
        service,
        "deepl",
        ["a", "b"],
        {"formality": "prefer_more", "glossary_id": ""},
        key_env="SERVICE_KEY",
    ) == ["A", "B"]
    translate(service, "deepl", ["a"], {"glossary_id": "g1"}, source_lang="EN")
    (headers, first, _), (_, second, _) = service.requests
    assert headers["Authorization"] == f"DeepL-Auth-Key {KEY}"
    assert first == {"text": ["a", "b"], "target_lang": "de", "formality": "prefer_more"}
    assert second == {"text": ["a"], "source_lang": "EN", "target_lang": "de", "glossary_id": "g1"}
    with pytest.raises(InputError, match="only with a source_lang"):
        translate(service, "deepl", ["a"], {"glossary_id": "g1"})


def test_google(service):
    service.answer = lambda body: {
        "data": {"translations": [{"translatedText": text.upper()} for text in body["q"]]}
    }
    assert translate(service, "google", ["a", "b"], key_env="SERVICE_KEY") == ["A", "B"]
    headers, body, _ = service.requests[0]
    assert (headers["X-Goog-Api-Key"], body) == (
        KEY,
        {"q": ["a", "b"], "target": "de", "format": "text"},
    )


def test_azure_takes_an_array_and_its_options_in_the_address(service):
    service.answer = lambda body: [
        {"translations": [{"text": item["text"].upper(), "to": "de"}]} for item in body
    ]
    assert translate(
        service,
        "azure",
        ["a", "{b}"],
        {"category": "my model"},
        key_env="SERVICE_KEY",
        source_lang="en",
    ) == ["A", "{B}"]
    headers, body, _ = service.requests[0]
    assert (headers["Ocp-Apim-Subscription-Key"], body) == (KEY, [{"text": "a"}, {"text": "{b}"}])
    assert parse_qs(urlsplit(service.visits[0][0]).query) == {
        "api-version": ["3.0"],
        "from": ["en"],
        "to": ["de"],
        "category": ["my model"],
    }
    assert translate(
        service, "none", ["c"], body=[{"text": "{source}"}], answer="*.translations.0.text"
    ) == ["C"]


def test_anthropic(service):
    content = [
        {"type": "thinking", "thinking": "hm"},
        {"type": "text", "text": "Hal"},
        {"type": "text", "text": "lo"},
    ]
    service.answer = lambda body: {"content": content, "stop_reason": "end_turn"}
    assert translate(
        service, "anthropic", ["a"], {"prompt": "P", "max_tokens": 9}, key_env="SERVICE_KEY"
    ) == ["Hallo"]
    headers, body, _ = service.requests[0]
    assert (headers["x-api-key"], headers["anthropic-version"]) == (KEY, "2023-06-01")
    assert body == {
        "model": "m",
        "max_tokens": 9,
        "system": "P",
        "messages": [{"role": "user", "content": "a"}],
    }


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("<think>\nLet me see.\n</think>\n\nHallo", "Hallo"),
        ("Let me see.</think>Hallo", "Hallo"),
        ("<think>I was cut o", ""),
        (
            [
                {"type": "thinking", "thinking": [{"type": "text", "text": "x"}]},
                {"type": "text", "text": "<think></think>Hallo"},
            ],
            "Hallo",
        ),
    ],
)
def test_reasoning_is_dropped(service, caplog, content, wanted):
    service.answer = lambda body: chat(content)
    assert translate(service, "openai", ["a"]) == [wanted]
    assert "reasoning in <think>" in caplog.text


def test_a_think_tag_that_the_source_has_is_text(service):
    service.answer = lambda body: chat("Das </think> Tag")
    assert translate(service, "openai", ["The </think> tag"]) == ["Das </think> Tag"]


@pytest.mark.parametrize(
    "bad", [{"error": {"code": 502, "message": "upstream"}, **chat("half")}, chat("half", "error")]
)
def test_an_error_inside_a_200_is_retried_and_never_cached(service, bad, tmp_path):
    sources = [f"w{n}" for n in range(12)]
    config = {
        "tune": {"source": sources, "references": [f"x {s}" for s in sources]},
        "system": system(service, "openai", retries=1, concurrency=1),
        "params": {"prompt": ["a", "b"]},
    }
    service.answer = lambda body: bad if body["messages"][1]["content"] == "w5" else chat("whole")
    with pytest.raises(SystemFailure, match="2 tries"):
        mttune.tune(config, tmp_path)
    service.answer = lambda body: chat("whole")
    service.requests.clear()
    mttune.tune(config, tmp_path, trials=1)
    assert set((tmp_path / "tune.hyp").read_text().split()) == {"whole"}
    asked = [body["messages"][1]["content"] for _, body, _ in service.requests]
    assert set(asked[:3]) < set(sources[:5])  # to check the cache
    assert asked[3:] == sources[5:]


@pytest.mark.parametrize(
    "refusal",
    [
        error(400, code="content_filter"),
        chat(None, "content_filter"),
        {"choices": [{"message": {"refusal": "No."}}]},
    ],
)
def test_a_refused_segment_is_named_and_counted_and_ends_nothing(
    service, refusal, tmp_path, caplog
):
    sources = [f"word {n}" for n in range(12)]
    replies = {"word 3": refusal, "word 4": chat("wo", "length")}
    service.answer = lambda body: replies.get(body["messages"][1]["content"], chat("ok"))
    result = mttune.tune(
        {
            "tune": {"source": sources, "references": sources},
            "system": system(service, "openai"),
            "params": {"prompt": ["a", "b"]},
        },
        tmp_path,
    )
    assert "refused segment 4 of" in caplog.text and "'word 3'" in caplog.text
    assert result.usage.abnormal_finishes == {"content_filter": 2, "length": 2}
    assert "2 by content_filter" in result.verdict


def test_a_rate_limit_of_a_minute_with_no_retry_after_is_waited_out(service, waits):
    slow_down = 429, {}, b'{"error": "Slowdown: 10 per 1 minute"}'
    service.answer = lambda body: slow_down if sum(waits) < 60 else {"translatedText": ["ok"]}
    assert translate(service, "libretranslate", ["a"], back_off=0.5) == ["ok"]


def test_retry_after_ms_is_honoured(service, waits):
    replies = iter([error(429, {"retry-after-ms": "1500", "Retry-After": "20"}), chat("ok")])
    service.answer = lambda body: next(replies)
    assert translate(service, "openai", ["a"]) == ["ok"]
    assert 1 < waits[1] <= 1.5


@pytest.mark.parametrize(
    "reply",
    [
        error(429, type="insufficient_quota"),
        (456, {}, b""),
        error(
            400,
            type="invalid_request_error",
            message="You have reached your specified API usage limits.",
        ),
        error(400, message="You have reached your specified workspace API usage limits."),
    ],
)
def test_an_exhausted_quota_ends_the_run_at_once(service, reply, tmp_path):
    sources = [f"w {n}" for n in range(12)]
    service.answer = lambda body: chat("x") if len(service.requests) <= 12 else reply
    config = {
        "tune": {"source": sources, "references": sources},
        "system": system(service, "openai", concurrency=1),
        "params": {"prompt": list("abcd")},
    }
    with pytest.raises(SystemFailure, match="quota is used up"):
        mttune.tune(config, tmp_path)
    assert len(service.requests) == 13


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command")
def test_a_certificate_must_be_trusted_and_can_be(service, tmp_path, waits):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    options += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", *options.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = service.get_request

    def secure():
        connection, address = accept()
        return context.wrap_socket(connection, server_side=True), address

    service.get_request, service.url, service.answer = (
        secure,
        service.url.replace("http", "https"),
        lambda body: chat("ok"),
    )
    with pytest.raises(SystemFailure, match="certificate is not trusted"):
        translate(service, "openai", ["a"])
    assert len(waits) == 1
    assert translate(service, "openai", ["a"], ca_file=certificate) == ["ok"]


def test_a_proxy_is_used(service, monkeypatch):
    service.answer = lambda body: chat("ok")
    monkeypatch.setenv("http_proxy", service.url.removesuffix("/api").replace("//", "//me:p%40ss@"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    far = "http://service.invalid/api"  # only the proxy, which is our mock, is ever contacted
    assert translate(service, "openai", ["a"], url=far) == ["ok"]
    assert service.visits[0][0] == far  # a proxy is given the whole address
    assert service.requests[0][0]["Proxy-Authorization"] == "Basic bWU6cEBzcw=="

    assert translate(service, "openai", ["a"]) == ["ok"]
    assert service.visits[1][0] == "/api" and "Proxy-Authorization" not in service.requests[1][0]


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_no_spelling_of_this_machine_goes_to_a_proxy(monkeypatch, scheme):
    monkeypatch.setenv(f"{scheme}_proxy", "http://proxy.invalid")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    near = [
        "localhost",
        "LocalHost.",
        "llm.localhost",
        "127.0.0.1",
        "127.8.9.10",
        "127.1",
        "2130706433",
        "0x7f.1",
    ]
    near += ["[::1]", "[0:0:0:0:0:0:0:1]", "[::ffff:127.0.0.1]", "0.0.0.0", "[::]"]
    far = ["localhost.invalid", "127.0.0.1.invalid", "notlocalhost", "192.0.2.1", "[2001:db8::1]"]
    assert [host for host in near + far if client._proxy_for(f"{scheme}://{host}:8000/v1")] == far


def test_one_connection_serves_many_requests_under_our_own_name(service):
    service.answer = lambda body: chat("ok")
    for _ in range(2):
        translate(service, "openai", list("abc"), concurrency=1)
    assert len({address for _, address in service.visits}) == 1
    assert service.requests[0][0]["User-Agent"] == f"mttune/{mttune.__version__}"


def test_the_template_sends_nothing_that_reasoning_models_refuse(service, tmp_path):
    config = mttune.init_config("openai", tmp_path / "llm.toml")
    config.write_text(config.read_text().replace('url = ""', f'url = "{service.url}"'))
    service.answer = lambda body: chat("ok")
    mttune.translate(config, ["a"])
    assert service.requests[0][1].keys() == {"model", "messages"}


@pytest.mark.parametrize("preset", ["openai", "deepl"])
def test_a_reply_keeps_its_no_break_spaces_and_tabs(service, preset):
    text = "«\u00a0Nom\u202f?\u00a0»\t12\u2007€\u00a0"
    service.answer = lambda body: (
        chat(f" {text} \r\n\nfin\n") | {"translations": [{"text": f"{text}\nfin"}]}
    )
    assert translate(service, preset, ["a"]) == [f"{text} fin"]


def test_only_entities_that_the_html_format_added_are_undone(service):
    def google(body):
        escaped = [text.replace("'", "&#39;").replace(" & ", " &amp; ") for text in body["q"]]
        return {"data": {"translations": [{"translatedText": text} for text in escaped]}}

    service.answer, sources = google, ["l'eau & <b>l'air</b>", "&lt;b&gt; d'A&amp;B"]
    assert translate(service, "google", sources, {"format": "html"}) == sources
    assert translate(service, "google", sources, body={"format": "html"}) == sources
    assert translate(service, "google", ["l'eau"]) == ["l&#39;eau"]


@pytest.mark.parametrize("preset", ["azure", "deepl"])
def test_batches_keep_within_the_size_that_a_service_takes(service, preset):
    def answer(body):
        if preset == "azure":
            assert sum(len(item["text"]) for item in body) <= 50_000
            return [{"translations": [item]} for item in body]
        return {"translations": [{"text": text} for text in body["text"]]}

    service.answer, sources = answer, [f'{n} "{"ж" * 5000}"' for n in range(16)]
    assert translate(service, preset, sources, retries=0) == sources
    assert max(int(headers["Content-Length"]) for headers, _, _ in service.requests) <= 128 * 1024
    assert len(service.requests) <= 4


@pytest.mark.parametrize(
    "refusal",
    [
        (413, {}, b""),
        (400, {}, b'{"error": "Invalid request: request (16) exceeds text limit (20)"}'),
    ],
)
def test_a_batch_that_is_too_large_is_split(service, refusal):
    service.answer = lambda body: (
        refusal if len("".join(body["q"])) > 20 else {"translatedText": body["q"]}
    )
    sources = [f"text {n}" for n in range(20)]
    assert translate(service, "libretranslate", sources) == sources
    with pytest.raises(SystemFailure, match="for the segment 'one that is too long to pass' alone"):
        translate(service, "libretranslate", ["a", "one that is too long to pass"])


def test_a_reply_past_the_limit_is_not_asked_for_again(service, monkeypatch):
    monkeypatch.setattr(client, "MAX_REPLY_BYTES", 100_000)
    service.answer = lambda body: {"translatedText": ["a" * 200_000]}
    with pytest.raises(SystemFailure, match="the reply is larger than the limit of 100,000 bytes"):
        translate(service, "libretranslate", ["a"])
    assert len(service.requests) == 1
