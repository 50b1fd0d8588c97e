"""`mttune serve` under load, on loopback and without an engine."""

import http.client
import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import mttune
from benchmarks.adapting import slowest_twentieth, stored_and_new

CLIENTS, RATE, LEARN_EVERY = 16, 100, 10

# Gives the next path and body.
Requests = Callable[[], tuple[str, dict[str, str] | None]]


def under_load(
    data: Path, scratch: Path, size: int = 50_000, seconds: float = 600
) -> Iterator[list[str]]:
    stored, new = stored_and_new(data)
    sources, outputs, edits = map(list, zip(*stored[-size:], strict=True))
    with mttune.Pipeline(scratch / "run", create=True) as pipeline:
        pipeline.learn(outputs, edits, sources)
    numbers = itertools.count()

    def working() -> tuple[str, dict[str, str]]:
        """Each post-edit is of a segment that was served before, in a document where it is new."""
        turn, step = divmod(number := next(numbers), LEARN_EVERY)
        is_edit = step == LEARN_EVERY - 1
        source, raw, edit = new[(turn if is_edit else number - turn) % len(new)]
        segment = {"source": source, "mt": raw, "doc": f"job {turn // len(new)}"}
        return ("/v1/learn", segment | {"post_edit": edit}) if is_edit else ("/v1/correct", segment)

    command = [
        sys.executable,
        "-m",
        "mttune",
        "serve",
        scratch / "run",
        "--port",
        "0",
        "--max-rate",
        "1000000",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().rpartition("//")[2].strip()
            _load(address, server.pid, working, seconds / 60, RATE)  # kernels load on first use
            yield [
                "requests",
                "seconds",
                "a second",
                "median, ms",
                "95th percentile, ms",
                "MB at each fifth",
            ]
            for label, requests, duration, rate in [
                (f"`correct` and `learn`, {RATE} a second", working, seconds, RATE),
                ("the same, as fast as they are answered", working, seconds / 60, None),
                (
                    "`/v1/health`, which does nothing",
                    lambda: ("/v1/health", None),
                    seconds / 60,
                    None,
                ),
            ]:
                yield [label, *_load(address, server.pid, requests, duration, rate)]
        finally:
            server.terminate()


def _load(
    address: str, pid: int, requests: Requests, seconds: float, rate: int | None
) -> list[str]:
    began = time.perf_counter()

    def client(first: int) -> list[float]:
        times = []
        with closing(http.client.HTTPConnection(address)) as connection:
            for number in itertools.count(first, CLIENTS):
                due = began + number / rate if rate else time.perf_counter()
                if due > began + seconds:
                    break
                time.sleep(max(due - time.perf_counter(), 0))
                path, body = requests()
                content = body and json.dumps(body).encode()
                connection.request(
                    "POST" if body else "GET", path, content, {"Content-Type": "application/json"}
                )
                reply = connection.getresponse()
                if (text := reply.read()) and reply.status != 200:
                    raise RuntimeError(f"{path} gave {reply.status}: {text!r}")
                times.append(1000 * (time.perf_counter() - due))
        return times

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients, sizes = pool.map(client, range(CLIENTS)), []
        for _ in range(5):
            time.sleep(seconds / 5)
            sizes.append(int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) // 1024)
        times = list(itertools.chain(*clients))
    figures = seconds, len(times) / (time.perf_counter() - began), statistics.median(times)
    slow = slowest_twentieth(times)
    return [*(f"{each:,.0f}" for each in (*figures, slow)), ", ".join(map(str, sizes))]
