import base64
import http.client
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from mttune.server import admission
from tests.server.talking import KEY, Client, segment

EDIT = dict(zip(["source", "mt", "post_edit"], segment(1), strict=True))


def test_pages_on_other_sites_can_neither_teach_nor_read(start):
    server = start()
    for headers in [
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        {"Host": "evil.example", "Origin": "http://evil.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost.evil.example:80"},
        {"X-Forwarded-For": "203.0.113.9"},
    ]:
        replies = [
            server.ask("POST", "/v1/learn", headers, json=EDIT),
            *(server.ask("GET", path, headers) for path in ("/", "/v1/status")),
        ]
        assert [each.status for each in replies] == [403] * 3, headers
    assert server.status["post_edits"] == 0
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert server.ask("POST", "/forbid", link, fields={"old": "a"}).status == 403
    for headers in [
        link,
        {"Origin": server.address},
        {"Host": "localhost:9"},
        {"Host": "[::1]:9"},
        {"Host": "[::1]"},
    ]:
        assert server.ask("GET", "/", headers).status == 200, headers
    assert server.get("/").headers["X-Frame-Options"] == "DENY"


def test_a_key_is_taken_where_each_client_puts_it_and_works_behind_a_proxy(start):
    server = start(key=KEY)
    stranger = Client(server.address)

    def statuses(key):
        password = {"Authorization": f"Basic {base64.b64encode(f'anyone:{key}'.encode()).decode()}"}
        replies = [
            stranger.ask("GET", "/v1/status", {"Authorization": f"Bearer {key}".encode()}),
            stranger.ask("GET", "/", password),
            stranger.post(
                "/libretranslate/translate", q="a", source="en", target="de", api_key=key
            ),
            stranger.get("/apy/translate", q="a", langpair="en|de", key=key),
            stranger.get(
                "/MTRestService/Translate",
                input="a",
                srcLangCode="en",
                trgLangCode="de",
                tokenCode=key,
            ),
        ]
        return {each.status for each in replies}

    assert [statuses(key) for key in (KEY, "", KEY[:-1], "ключ")] == [{200}, {401}, {401}, {401}]
    assert stranger.get("/").headers["WWW-Authenticate"].startswith("Basic")
    assert {
        stranger.get(path).status
        for path in ("/v1/health", "/libretranslate/languages", "/apy/listPairs")
    } == {200}
    for name in ("Host", "X-Forwarded-Host"):
        for origin, status in [("https://mt.example", 200), ("https://evil.example", 403)]:
            assert (
                server.ask(
                    "POST", "/v1/learn", {name: "mt.example", "Origin": origin}, json=EDIT
                ).status
                == status
            )


def test_limits_on_size(start):
    server = start()
    assert server.post("/v1/correct", mt="a" * 10_001).status == 400
    assert server.get("/apy/translate", q="ä" * 10_001, langpair="en|de").status == 400
    assert (
        server.post("/libretranslate/translate", q=["a"] * 201, source="en", target="de").status
        == 400
    )
    assert (
        server.ask("POST", "/v1/correct", body=iter([b" " * 500_001] * 2), chunked=True).status
        == 413
    )
    connection = http.client.HTTPConnection(server.address.removeprefix("http://"), timeout=60)
    connection.request(
        "POST", "/v1/correct", headers={"Content-Length": str(10**10)}
    )  # and no body follows
    assert connection.getresponse().status == 413
    connection.close()
    assert (
        server.ask("POST", "/apy/translate", body=rb'{"q": "a\ud800", "langpair": "en|de"}').status
        == 200
    )


def test_the_limit_on_rate_is_not_used_up_by_strangers(start, monkeypatch):
    clock = type("Clock", (), {"now": 5, "monotonic": lambda self: self.now})()
    monkeypatch.setattr(admission, "time", clock)
    server = start(key=KEY, max_rate=3)
    for client in (Client(server.address), server):
        assert [client.get("/v1/health").status for _ in range(4)] == [200, 200, 200, 429]
    clock.now += 1
    assert server.get("/v1/health").status == 200


def test_an_engine_that_hangs_leaves_room_for_other_requests(
    start, monkeypatch, tmp_path, eventually
):
    monkeypatch.setattr("mttune.server.served_run.MAX_CONCURRENT_REQUESTS", 2)
    server = start()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(Client(server.address).translate, "WAIT")
        eventually((tmp_path / "waiting").exists)
        replies = server.post("/v1/correct", source="Open"), server.post("/v1/learn", **EDIT)
        (tmp_path / "go").touch()
    assert ([each.status for each in replies], waiting.result()) == ([429, 200], "WAIT")


def test_neither_faults_nor_notices_put_text_in_the_log(start, caplog, monkeypatch):
    server = start()

    def noisy(sources, _):
        logging.getLogger("mttune").warning("refused %s", sources)
        raise KeyError(sources[0])

    monkeypatch.setattr(server.run, "engine", noisy)
    assert server.post("/v1/correct", source="Confidential").status == 500
    assert "KeyError at" in caplog.text and "Confidential" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--host", "0.0.0.0"], "needs a key"),
        (["--key-env", "MTTUNE_NO_SUCH_VARIABLE"], "empty or not set"),
        (["--watch", "nowhere"], "no such folder"),
        (["--engine", "nowhere.toml", "--port", 0], "nowhere.toml"),
    ],
)
def test_it_does_not_start_on_bad_options(cli, tmp_path, arguments, cause):
    done = cli("serve", tmp_path / "run", *arguments)
    assert (done.code, cause in done.err, (tmp_path / "run").exists()) == (2, True, False)
