"""`translate`, `track add` and `Pipeline` use the same cache, caps and accounting as `tune`."""

import os
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
import tomli_w

import mttune
from tests.systems.http.talking import chat, system

TUNING = [f"open window number {number}" for number in range(24)]
TEST = [f"shut gate number {number}" for number in range(24, 48)]
NEW = [f"paint fence number {number}" for number in range(10)]


def shouted(texts):
    return [text.upper() for text in texts]


def source_of(body):
    return body["messages"][-1]["content"]


def right_when_cold(body):
    text = source_of(body).upper()
    return chat(text if body["temperature"] == 0 else f"not so {text}")


@pytest.fixture
def config(service, write, tmp_path, monkeypatch):
    """Return a function that writes my.toml, in a scratch folder that is the current one."""
    monkeypatch.chdir(tmp_path)
    service.answer = right_when_cold
    for part, sources in {"tune": TUNING, "test": TEST}.items():
        write(f"{part}.src", sources)
        write(f"{part}.ref", shouted(sources))

    def write_config(temperatures=(1.0, 0.0), **search):
        tables = {
            part: {"source": f"{part}.src", "references": f"{part}.ref"}
            for part in ("tune", "test")
        }
        tables["system"] = system(service, "openai", back_off=0.0)
        tables["params"] = {"temperature": list(temperatures)}
        return write("my.toml", tomli_w.dumps(tables | {"search": search}))

    return write_config


@pytest.fixture
def tuned(service, config):
    """The config of a finished run in the folder `run`."""
    mttune.tune(config(), "run")
    service.requests.clear()
    return "my.toml"


def test_translate_pays_only_for_the_check_and_for_new_text(service, tuned):
    own = mttune.translate(tuned, params="run")
    assert (own.translations, own.usage.requests, own.checks.usage.requests) == (
        shouted(TEST),
        0,
        3,
    )
    assert len(service.requests) == 3
    mixed = mttune.translate(tuned, NEW + TEST, "run/best.toml")
    assert (mixed.translations, mixed.usage.requests) == (shouted(NEW + TEST), len(NEW))
    assert mttune.translate(tuned, NEW, "run").usage.requests == 0
    assert mttune.tune(tuned, "run").decoded_segments == 0


@pytest.mark.parametrize("search", [{"cache": "shared.db"}, {}])
def test_translate_finds_the_configs_own_cache_without_params(service, config, search):
    mttune.tune(config(**search), "elsewhere" if search else None)
    service.requests.clear()
    assert mttune.translate("my.toml").translations == [f"not so {text}" for text in shouted(TEST)]
    assert len(service.requests) == 3


def test_a_changed_model_is_never_answered_from_the_cache(service, tuned):
    with mttune.Pipeline("run") as pipeline:
        assert (pipeline.translate(TEST), len(service.requests)) == (shouted(TEST), 3)
        service.answer = lambda body: chat(source_of(body)[::-1])
        backwards = [text[::-1] for text in TEST]
        assert pipeline.translate(TEST) == backwards
        assert pipeline.translate(TEST[:1]) == backwards[:1]
    assert mttune.translate(tuned, params="run").translations == backwards
    service.answer = right_when_cold
    assert mttune.tune(tuned, "run").decoded_segments == 0


def test_a_pipeline_keeps_none_of_its_customers_text(tuned):
    before = Path("run/cache.db").read_bytes()
    with mttune.Pipeline("run") as pipeline:
        assert pipeline.translate(NEW + TEST) == shouted(NEW + TEST)
    assert Path("run/cache.db").read_bytes() == before


def test_a_cache_that_is_read_only_or_broken_stops_nothing(tuned, monkeypatch, caplog):
    before = Path("run/cache.db").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda *_: False)  # chmod would not stop root
        assert mttune.translate(tuned, NEW + TEST, "run").usage.requests == len(NEW)
    assert Path("run/cache.db").read_bytes() == before
    Path("run/cache.db").write_bytes(b"not a database" * 100)
    assert mttune.translate(tuned, NEW, "run").translations == shouted(NEW)
    assert "translating without it" in caplog.text


def test_a_pipeline_reads_while_another_connection_is_writing(service, tuned):
    with closing(sqlite3.connect("run/cache.db")) as other, mttune.Pipeline("run") as pipeline:
        other.execute("BEGIN IMMEDIATE")
        assert (pipeline.translate(TEST), len(service.requests)) == (shouted(TEST), 3)


def test_translate_has_a_dry_run_a_cap_and_an_account(service, tuned, cli, write):
    command = [
        "translate",
        tuned,
        "--params",
        "run",
        "-s",
        write("job.txt", NEW + TEST),
        "-o",
        "out.txt",
    ]
    estimate = cli(*command, "--dry-run", "--json").json
    assert (estimate["usage"]["requests"], estimate["usage_with_cache"]["requests"]) == (34, 10)
    assert not service.requests and not Path("out.txt").exists()

    refused = cli(*command, "--max-requests", "12")
    assert (refused.code, len(service.requests)) == (
        2,
        3,
    ) and "takes about 13 requests" in refused.err
    done = cli(*command, "--max-requests", "13")
    assert done.code == 0 and "this used 10 requests" in done.err and "3 more requests" in done.err


def test_the_configs_cap_holds_for_each_call_of_a_pipeline(service, config):
    mttune.tune(config(max_requests=96), "run")
    service.requests.clear()
    texts = [f"text {number}" for number in range(97)]
    with mttune.Pipeline("run") as pipeline:
        with pytest.raises(mttune.InputError, match="cap of 96 requests is too low"):
            pipeline.translate(texts)
        assert not service.requests
        assert pipeline.translate(texts[:60]) + pipeline.translate(texts[60:]) == shouted(texts)


def test_track_add_decodes_anew_with_a_dry_run_a_cap_and_an_account(service, tuned, cli):
    command = ["track", "add", "v1", tuned, "--params", "run", "-s", "test.src", "-r", "test.ref"]
    assert "at most 24 requests" in cli(*command, "--dry-run").out
    assert cli("track", "add", "v1", "test.ref", "-r", "test.ref", "--dry-run").code == 0
    assert cli(*command, "--max-requests", "23").code == 2
    assert not service.requests and not Path("mttune.db").exists()
    assert "This used 24 requests" in cli(*command, "--max-requests", "24").out

    def translate(sources, **options):
        return mttune.translate(tuned, sources, "run", **options)

    history = mttune.History()
    assert history.add("v2", lambda sources: translate(sources, dry_run=True)).usage.requests == 24
    # One changed segment is more than the cache's check could see.
    service.answer = lambda body: (
        chat("wrong") if source_of(body) == TEST[7] else right_when_cold(body)
    )
    added = history.add("v2", translate)
    assert (added.usage.requests, len(service.requests)) == (24, 48) and added.scores[
        "edit-cost"
    ] > 0


def test_holes_are_named_and_written_even_when_they_come_from_the_cache(service, tuned, cli, write):
    holes = {NEW[1]: chat("", "content_filter"), NEW[4]: chat(""), NEW[6]: chat("PAINT", "length")}
    service.answer = lambda body: holes.get(source_of(body)) or right_when_cold(body)
    wanted = shouted(NEW)
    wanted[1] = wanted[4] = ""
    wanted[6] = "PAINT"
    for _ in range(2):
        result = cli(
            "translate",
            tuned,
            "--params",
            "run",
            "-s",
            write("job.txt", [*NEW, ""]),
            "-o",
            "out.txt",
        )
        assert (
            result.code == 3 and "2 segments empty (2, 5) and 1 segment cut off (7)" in result.err
        )
        assert Path("out.txt").read_text().splitlines() == [*wanted, ""]
    assert "this used 2 requests" in result.err  # only the empty reply is asked for again
    assert [gap.segment for gap in mttune.translate(tuned, NEW, "run").gaps] == [2, 5, 7]


def test_without_a_cache_what_was_paid_for_outlasts_a_failure(service, config, cli):
    service.answer = lambda body: (
        (456, {}, b"") if source_of(body) in TEST[16:] else chat(source_of(body).upper())
    )
    result = cli("translate", config(), "-s", "test.src", "-o", "out.txt")
    assert result.code == 3 and "quota is used up" in result.err and not Path("out.txt").exists()
    assert Path("partial-out.txt").read_text().splitlines() == shouted(TEST[:16]) + [""] * 8


def failing_at_first(times, is_flaky=lambda body: True):
    """Return a service's answer, which fails the first tries of each request that `is_flaky`."""
    tries = Counter()

    def answer(body):
        tries[str(body)] += 1
        return (
            (500, {}, b"")
            if is_flaky(body) and tries[str(body)] <= times
            else right_when_cold(body)
        )

    return answer


@pytest.mark.parametrize("workers", [None, pytest.param(3, marks=pytest.mark.slow)])
def test_retries_never_pass_the_cap_and_a_rerun_finishes(service, config, workers):
    service.answer = failing_at_first(5)
    with pytest.raises(
        mttune.InputError, match=r"cap of 101 requests is reached.* retries.* rerun to finish"
    ):
        mttune.tune(config(), "run", max_requests=101, workers=workers)
    assert len(service.requests) <= 101
    assert mttune.tune("my.toml", "run").params == {"temperature": 0.0}


def test_retries_never_pass_the_cap_of_translate(service, config):
    service.answer = failing_at_first(2)
    with pytest.raises(mttune.InputError, match="cap of 40 requests is reached"):
        mttune.translate(config(), max_requests=40)
    assert len(service.requests) == 40


@pytest.mark.parametrize("workers", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_trial_that_meets_many_retries_leaves_enough_for_a_verdict(service, config, workers):
    service.answer = failing_at_first(5, lambda body: body["temperature"] == 0.5)
    result = mttune.tune(config([1.0, 0.0, 0.5]), "run", max_requests=170, workers=workers)
    assert len(service.requests) <= 170
    assert "ended the search after 2 trials" in result.verdict and result.significant
    assert len(mttune.tune("my.toml", "run").trials) == 3


def test_a_key_in_an_address_or_a_header_is_never_stored(service, config, monkeypatch):
    service.answer = lambda body: (
        (400, {}, b"no") if body["temperature"] == 0.5 else right_when_cold(body)
    )
    settings = system(
        service,
        "openai",
        url=f"{service.url}?sig=made-up-s3cret",
        headers={"Cookie": "id=s3cret-too"},
    )
    tables = {"system": settings, "params": {"temperature": [1.0, 0.5, 0.0]}}
    mttune.tune(tables, "run", sources=TUNING, references=shouted(TUNING))
    stored = b"".join(path.read_bytes() for path in Path("run").rglob("*") if path.is_file())
    assert b"s3cret" not in stored and b"?sig=***: HTTP 400" in stored

    monkeypatch.setenv("MTTUNE_SIG", "another-signature")
    monkeypatch.setenv("MTTUNE_COOKIE", "id=another")
    with mttune.Pipeline("run") as pipeline:
        assert pipeline.translate(["a"]) == ["A"]
    assert (service.visits[-1][0], service.requests[-1][0]["Cookie"]) == (
        "/api?sig=another-signature",
        "id=another",
    )
