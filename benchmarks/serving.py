"""A load test of `mttune serve`, on this machine and with no engine: the table `serving`."""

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
from benchmarks.adapting import learn_segments, percentile_95
from benchmarks.post_edits import Segment, stored_and_new_segments

STORED_POST_EDITS = 50_000
CLIENTS = 16
RATE = 100  # requests a second, from all clients together
LEARN_EVERY = 10  # one request in so many is a post-edit
LONG_TEST_SECONDS = 600
SHORT_TEST_SECONDS = 10
MEMORY_SAMPLES = 5  # in each test

# A URL's path, and the JSON body to POST. A body of None means GET.
Request = tuple[str, dict[str, str] | None]


def under_load(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Fill a run with post-edits, serve it, and yield a row for each kind of load."""
    stored, new = stored_and_new_segments(data)
    run = scratch / "run"
    with mttune.Pipeline(run, create=True) as pipeline:
        learn_segments(pipeline, stored[-STORED_POST_EDITS:])
    request_numbers = itertools.count()

    def next_work_request() -> Request:
        return _work_request(new, next(request_numbers))

    def next_health_request() -> Request:
        return "/v1/health", None

    # The label, the requests, the seconds and the rate of each test.
    tests = [
        (f"`correct` and `learn`, {RATE} a second", next_work_request, LONG_TEST_SECONDS, RATE),
        ("the same, as fast as they are answered", next_work_request, SHORT_TEST_SECONDS, None),
        ("`/v1/health`, which does nothing", next_health_request, SHORT_TEST_SECONDS, None),
    ]
    command = [sys.executable, "-m", "mttune", "serve", run, "--port", "0", "--max-rate", "1000000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            # Its first line ends with http://HOST:PORT.
            address = server.stdout.readline().rpartition("//")[2].strip()
            # Warm up, since kernels are loaded on first use.
            _load_test(address, server.pid, next_work_request, SHORT_TEST_SECONDS, RATE)
            yield [
                "requests",
                "seconds",
                "a second",
                "median, ms",
                "95th percentile, ms",
                "MB at each fifth",
            ]
            for label, next_request, seconds, rate in tests:
                yield [label, *_load_test(address, server.pid, next_request, seconds, rate)]
        finally:
            server.terminate()


def _work_request(segments: list[Segment], number: int) -> Request:
    """Return the request with this number: one to correct a segment, or every tenth a post-edit.

    Both kinds go through the segments in order, so a post-edit is of a segment that was served
    earlier. Each pass of the post-edits has its own document, so that none counts as a repeat.
    """
    post_edits_sent, position = divmod(number, LEARN_EVERY)
    is_post_edit = position == LEARN_EVERY - 1
    index = post_edits_sent if is_post_edit else number - post_edits_sent
    segment = segments[index % len(segments)]
    document = f"job {post_edits_sent // len(segments)}"
    body = {"source": segment.source, "mt": segment.mt, "doc": document}
    if is_post_edit:
        return "/v1/learn", body | {"post_edit": segment.post_edit}
    return "/v1/correct", body


def _load_test(
    address: str, pid: int, next_request: Callable[[], Request], seconds: float, rate: int | None
) -> list[str]:
    """Send requests for some seconds, and return the cells for throughput, latency and memory.

    With no `rate`, each client sends its next request as soon as it has a reply.
    """
    start_time = time.perf_counter()

    def run_client(client_number: int) -> list[float]:
        """Send this client's share of the requests, and return their latencies in milliseconds."""
        latencies = []
        with closing(http.client.HTTPConnection(address)) as connection:
            for number in itertools.count(client_number, CLIENTS):
                due = start_time + number / rate if rate else time.perf_counter()
                if due > start_time + seconds:
                    break
                time.sleep(max(due - time.perf_counter(), 0))
                _send(connection, next_request())
                # Count from when it was due, so that a slow server cannot hide its backlog.
                latencies.append(1000 * (time.perf_counter() - due))
        return latencies

    megabytes = []
    with ThreadPoolExecutor(CLIENTS) as pool:
        latencies_by_client = pool.map(run_client, range(CLIENTS))
        for _ in range(MEMORY_SAMPLES):
            time.sleep(seconds / MEMORY_SAMPLES)
            kilobytes = int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))
            megabytes.append(kilobytes // 1024)
        latencies = list(itertools.chain.from_iterable(latencies_by_client))
    throughput = len(latencies) / (time.perf_counter() - start_time)
    figures = [seconds, throughput, statistics.median(latencies), percentile_95(latencies)]
    return [*(f"{figure:,.0f}" for figure in figures), ", ".join(map(str, megabytes))]


def _send(connection: http.client.HTTPConnection, request: Request) -> None:
    """Send one request and read its reply. Raise RuntimeError if the server reports an error."""
    path, body = request
    headers = {"Content-Type": "application/json"}
    if body:
        connection.request("POST", path, json.dumps(body).encode(), headers)
    else:
        connection.request("GET", path, None, headers)
    reply = connection.getresponse()
    text = reply.read()
    if text and reply.status != 200:
        raise RuntimeError(f"{path} gave {reply.status}: {text!r}")
