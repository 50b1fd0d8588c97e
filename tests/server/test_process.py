"""`mttune serve` as a real process, with real clients."""

import itertools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from pathlib import Path
from urllib.error import HTTPError

import pytest
import urllib3
from rapidfuzz.distance import Levenshtein

import mttune
from mttune.corpus.tokens import tokenize
from mttune.pipeline.log import read_log
from tests.server.talking import KEY, Client, segment, serving
from tests.server.test_watching import by, tmx

pytestmark = pytest.mark.slow


def test_libretranslatepy_drives_it_with_apertium_as_the_engine(write, tmp_path):
    library = pytest.importorskip("libretranslatepy", reason="needs libretranslatepy")
    if not shutil.which("apertium"):
        pytest.skip("needs Debian's apertium and apertium-eng-spa")
    system = ['kind = "command"', 'command = ["apertium", "-u", "eng-spa"]', "blank_lines = true"]
    config = write("apertium.toml", ["[system]", *system])
    with serving(
        tmp_path / "run", "--engine", config, "--source-lang", "en", "--lang", "es", key=KEY
    ) as server:
        client = library.LibreTranslateAPI(f"{server.address}/libretranslate", KEY)
        assert [each["code"] for each in client.languages()] == ["en", "es"]
        for source in (
            "The file is empty.",
            "The file is new.",
            "The file is large.",
            "The file is old.",
        ):
            edited = client.translate(source, "en", "es").replace("lima", "ficha")
            assert (
                server.post(
                    "/libretranslate/suggest", q=source, s=edited, source="en", target="es"
                ).status
                == 200
            )
        marked = "The file is in <strong>the house</strong> of [X45X]."
        assert (
            client.translate(marked, "en", "es")
            == "La ficha es en <strong>la casa</strong> de [X45X]."
        )
        for other, status in [(client, 400), (library.LibreTranslateAPI(client.url, "wrong"), 401)]:
            with pytest.raises(HTTPError, match=str(status)):
                other.translate("The file.", "en", "fr")


def test_a_tuned_run_is_its_own_engine(toy, start, tmp_path):
    config = toy(function="translate")
    mttune.tune(config, tmp_path / "tuned", trials=8)
    source = (tmp_path / "test.txt").read_text().splitlines()[0]
    tuned, untuned = (
        mttune.translate(config, [source], params).translations[0]
        for params in (tmp_path / "tuned", None)
    )
    assert start(engine=None, folder=tmp_path / "tuned").translate(source) == tuned != untuned
    start()
    assert mttune.tune(config, tmp_path / "tuned", trials=9).trials[
        8
    ]  # it has learned nothing that this would lose


def test_kill_9_loses_no_acknowledged_post_edit_and_stores_none_twice(tmp_path):
    """What got no reply is sent again, as a careful client would.

    MTTUNE_KILLS sets the count. For hundreds, add `-o faulthandler_timeout=0`.
    """
    chance, numbers, acknowledged, unanswered = random.Random(0), itertools.count(), set(), []

    def write_until_killed(address):
        client = Client(address)
        while True:
            try:
                number = unanswered.pop()
            except IndexError:
                number = next(numbers)
            try:
                client.teach([number])
            except urllib3.exceptions.HTTPError:
                return number
            acknowledged.add(segment(number)[0])

    for _ in range(int(os.environ.get("MTTUNE_KILLS", 4))):
        with serving(tmp_path / "run") as server, ThreadPoolExecutor(4) as pool:
            before = len(acknowledged)
            writers = [pool.submit(write_until_killed, server.address) for _ in range(4)]
            while len(acknowledged) == before and not any(each.done() for each in writers):
                time.sleep(0.005)
            time.sleep(chance.uniform(0, 0.3))
            server.process.kill()
        unanswered += [each.result() for each in writers]
        stored = [each.source for each in read_log(tmp_path / "run/post-edits.db")[0]]
        assert (
            len(acknowledged) > before
            and acknowledged <= set(stored)
            and len(stored) == len(set(stored))
        )
    print(f"{len(acknowledged)} acknowledged, {len(stored)} stored")


def test_sigterm_finishes_what_is_under_way_and_the_log_holds_no_text(
    engine, write, tmp_path, eventually
):
    write("in/good.tmx", tmx(by("ada", [1])))
    write("in/bad.tmx", "<tmx><header/><Confidential></tmx>")
    with (
        serving("run", "--engine", engine, "--watch", "in", key=KEY) as server,
        ThreadPoolExecutor() as pool,
    ):
        eventually(lambda: server.status["post_edits"] and server.status["problems"])
        assert (
            server.get("/apy/translate", q="Confidential BREAK", langpair="en|de", key=KEY).status
            == 502
        )
        assert server.get("/apy/translate", q="文" * 10_000, langpair="en|de").status == 200
        assert server.post("/v1/learn", post_edit=["Confidential"]).status == 400
        waiting = pool.submit(server.own, "learn", source="Confidential WAIT", post_edit="Geheim")
        eventually((tmp_path / "waiting").exists)
        server.process.send_signal(signal.SIGTERM)
        time.sleep(0.5)
        (tmp_path / "go").touch()
        log = "".join(server.process.communicate())
    assert (waiting.result(), server.process.returncode) == ({"new": True}, 0)
    assert "the engine failed" in log and not any(
        word in log for word in ("Confidential", KEY, "Traceback")
    )
    assert read_log(tmp_path / "run/post-edits.db")[0][-1].post_edit == "Geheim"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_gives_an_error_and_loses_nothing(tmp_path):
    with serving(tmp_path / "run") as server:
        server.teach(range(6))
        limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        source, raw, edited = segment(6)
        assert server.post("/v1/learn", source=source, mt=raw, post_edit=edited).status == 507
        assert (
            server.own("correct", source=source, mt=raw)["text"],
            server.status["post_edits"],
        ) == (edited, 6)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
        server.teach([6])
    assert [astuple(each)[:3] for each in read_log(tmp_path / "run/post-edits.db")[0]] == list(
        map(segment, range(7))
    )


def test_other_commands_on_a_served_folder_work_or_say_why_not(cli, write, tmp_path):
    run, (source, raw, edited) = tmp_path / "run", segment(50)
    job = write("job.tsv", ["source\tmt\tpost-edit", f"{source}\t{raw}\t{edited}"])
    with serving(run) as server:
        server.teach(range(12))
        assert cli("apply", run, job, "--json").json["translations"] == [edited]
        for command in (["learn", run, job], ["serve", run, "--port", 0]):
            assert f"is served at {server.address}" in cli(*command).err
        assert "mttune learn" in cli("report", run).err
        assert (
            "cannot listen"
            in cli("serve", tmp_path / "other", "--port", server.address.rpartition(":")[2]).err
        )
    assert cli("learn", run).code == 0
    with serving(run) as server:
        server.teach([60])
        done = cli("report", run)
        assert done.code == 0 and "mttune learn" in done.err


def test_a_replay_over_http_saves_as_much_as_the_pipeline(data, start, tmp_path):
    """The replay waits for each rebuild, so that a busy machine does not change the result."""
    server = start(engine=None, languages=("en", "es"))
    header, *lines = (
        line.split("\t") for line in (data / "streams/pontoon-enes.tsv").read_text().splitlines()
    )
    seen, costs = set(), []
    with mttune.Pipeline(tmp_path / "direct", create=True) as pipeline:
        for row in (dict(zip(header, line, strict=True)) for line in lines):
            source, raw, edited, context = (
                row["source"],
                row["mt"],
                row["post-edit"],
                {key: row[key] for key in ("doc", "editor")},
            )
            texts = (
                raw,
                *pipeline.correct([raw], [source], **context),
                server.own("correct", mt=raw, source=source, **context)["text"],
            )
            pipeline.learn([raw], [edited], [source], **context)
            server.own("learn", mt=raw, source=source, post_edit=edited, **context)
            server.run.live._rebuilder.wait()
            if source not in seen:
                words = [tokenize(text, "words") for text in (*texts, edited)]
                costs.append(
                    [
                        Levenshtein.distance(each, words[-1], weights=(5, 1, 5))
                        for each in words[:-1]
                    ]
                )
            seen.add(source)
    raw, direct, served = map(sum, zip(*costs, strict=True))
    print(f"saved {1 - direct / raw:.2%} directly, and {1 - served / raw:.2%} over HTTP")
    assert served < 0.97 * raw and abs(served - direct) < 0.01 * raw


def test_schemathesis_finds_no_server_error(engine, tmp_path):
    pytest.importorskip("schemathesis", reason="needs Schemathesis")
    with serving("run", "--engine", engine, key=KEY) as server:
        server.teach(range(6))
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.address}/v1/openapi.json",
        ]
        command += [
            "--checks",
            "not_a_server_error",
            "--seed",
            "1",
            "--max-examples",
            os.environ.get("MTTUNE_EXAMPLES", "40"),
        ]
        done = subprocess.run(
            [*command, "--header", f"Authorization: Bearer {KEY}"], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout
        assert server.status["post_edits"] > 6 and server.get("/").status == 200
