"""Times of whole commands: beside a peer (the table `speed`), and as inputs grow (`growth`).

Scoring uses the 11 systems of WMT17 German-English. Tuning uses "the pool", which is all the n-best
lists of one Moses tuning run. Where no peer does the same work, sacreBLEU's TER is the yardstick.
"""

import gzip
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks import svd
from benchmarks.timing import FRESH_FOLDER, Timing, time_commands, time_once
from mttune.corpus.text import read_lines
from mttune.corpus.toml_file import write_toml
from mttune.support.files import write_lines

WMT17 = "systems/wmt17-de-en"
POOL = "nbest/sv-en-pool"
MERT = ["--optimizer", "mert", "-m", "bleu:tokenize=none"]
ATEC = ["-m", "atec", "--lang", "en"]
COPIES = 10

# A "decoder" that keeps a core busy for each line, and prints the line's first characters.
CPU_BOUND_DECODER = """\
import sys
for line in sys.stdin:
    sum(range(1_000_000))
    print(line.strip()[: int(sys.argv[1])])
"""

Command = list[object]


class _Measurement(NamedTuple):
    """The timings behind one row of the table `speed`."""

    first_run: Timing | None  # ours, with nothing compiled yet
    ours: Timing
    peer: Timing | None


def against_peers(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of each command's time and memory, beside its peer's time."""
    yield ["work", "mttune", "first run", "memory", "peer", "ratio"]
    wmt = data / WMT17
    ter = ["sacrebleu", wmt / "reference.ref", "-i", wmt / "KIT.txt", "-m", "ter"]
    yield from _scoring_rows(wmt, ter)
    yield from _tuning_rows(data, ter)
    yield from _small_job_rows(wmt, scratch)

    workers = _measure_workers(wmt / "reference.ref", scratch)
    yield _row_with_speedup("30 CPU-bound trials, two workers", "one worker", workers)
    yield _row_with_speedup(
        "AM-FM's SVD alone, 1,000 dimensions", "scikit-learn", _measure_svd(data)
    )


def _scoring_rows(wmt: Path, ter: Command) -> Iterator[list[str]]:
    """Yield the rows for `score` and `compare`, against sacreBLEU doing the same."""
    reference = wmt / "reference.ref"
    systems = sorted(wmt.glob("*.txt"))
    score = ["mttune", "score", "-r", reference]
    sacrebleu = ["sacrebleu", reference, "-i"]
    for metric, name in {"bleu": "BLEU", "chrf": "chrF"}.items():
        arguments = [*systems, "-m", metric]
        measurement = _measure([*score, *arguments], [*sacrebleu, *arguments])
        yield _row_with_speedup(f"{name} of 11 systems", "sacreBLEU", measurement)

    measurement = _measure([*score, wmt / "KIT.txt", "-m", "ter"], ter)
    yield _row_with_speedup("TER of one", "sacreBLEU", measurement)

    pair = [wmt / "KIT.txt", wmt / "uedin-nmt.txt"]
    measurement = _measure(
        ["mttune", "compare", *pair, "-r", reference, "-m", "bleu", "-m", "chrf"],
        [*sacrebleu, *pair, "-m", "bleu", "chrf", "--paired-ar", "-f", "text"],
    )
    yield _row_with_speedup("randomisation test, BLEU and chrF", "sacreBLEU", measurement)


def _tuning_rows(data: Path, ter: Command) -> Iterator[list[str]]:
    """Yield the rows for `tune` and `fit`, with the command `ter` as their yardstick."""
    pool = data / POOL
    tune = _tune_command(sorted(pool.glob("*.gz")), pool / "dev.ref")
    mert = _measure([*tune, *MERT], ter)
    bleu = json.loads(mert.ours.output)["tune"]["tuned"]
    yield _row_relative_to_ter(f"`mert` on the pool, to BLEU {bleu:.2f}", mert)
    yield _row_relative_to_ter("the default tuner on the pool", _measure(tune, ter))
    yield _row("the same with ATEC and WordNet", _measure([*tune, *ATEC]))

    judgments = data / "judgments/wmt-da/train.tsv"
    fit = ["mttune", "fit", judgments, *ATEC, "-o", f"{FRESH_FOLDER}.toml"]
    yield _row_relative_to_ter("fitting ATEC to 4,240 rows", _measure(fit, ter))


def _small_job_rows(wmt: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the rows whose time is mostly start-up or compiling. They have no peer."""
    write_lines(scratch / "hyp", read_lines(wmt / "KIT.txt")[:10])
    write_lines(scratch / "ref", read_lines(wmt / "reference.ref")[:10])
    commands = {
        "`mttune --help`": ["mttune", "--help"],
        "edit cost of ten lines": ["mttune", "score", scratch / "hyp", "-r", scratch / "ref"],
        "`mttune demo`": ["mttune", "demo", "-o", FRESH_FOLDER],
        "`mttune compile`": ["mttune", "compile"],
    }
    for work, command in commands.items():
        yield _row(work, _measure(command))


def _tune_command(nbest_lists: list[Path], references: Path) -> Command:
    """Return the command that tunes weights on these n-best lists, merged."""
    command: Command = ["mttune", "tune"]
    for path in nbest_lists:
        command += ["--nbest", path]
    return [*command, "-r", references, "-o", FRESH_FOLDER, "--json"]


def _measure(command: Command, peer_command: Command | None = None) -> _Measurement:
    """Time our command's first run, and then its later runs in turn with the peer's."""
    first_run = time_once(command, cold=True)
    time_once(command)  # fills the usual cache of compiled kernels
    if peer_command is None:
        [ours] = time_commands(command)
        return _Measurement(first_run, ours, peer=None)
    ours, peer = time_commands(command, peer_command)
    return _Measurement(first_run, ours, peer)


def _measure_workers(references: Path, scratch: Path) -> _Measurement:
    """Time a black-box search with two workers. The same search with one worker is the peer."""
    write_lines(scratch / "text", read_lines(references)[:80])
    decoder = [sys.executable, "-c", CPU_BOUND_DECODER, "{width}"]
    config = {
        "tune": {"source": "text", "references": "text"},
        "system": {"kind": "command", "command": decoder},
        "params": {"width": {"start": 20, "low": 1, "high": 30}},
    }
    write_toml(scratch / "burner.toml", config)
    tune = ["mttune", "tune", scratch / "burner.toml", "-o", FRESH_FOLDER, "--workers"]
    return _Measurement(first_run=None, ours=time_once([*tune, 2]), peer=time_once([*tune, 1]))


def _measure_svd(data: Path) -> _Measurement:
    """Time our truncated SVD and scikit-learn's. The memory is that of all of AM-FM's training."""
    figures = svd.measure(data)
    ours = Timing(figures["ours"]["seconds"], megabytes=figures["training"]["peak_mb"], output="")
    peer = Timing(figures["scikit_learn"]["seconds"], megabytes=0, output="")
    return _Measurement(first_run=None, ours=ours, peer=peer)


def _row(work: str, measurement: _Measurement, peer: str = "", ratio: str = "") -> list[str]:
    """Format a row of the table `speed`. `peer` and `ratio` are the text of its last two cells."""
    ours = measurement.ours
    first_run = f"{measurement.first_run.seconds:.1f} s" if measurement.first_run else ""
    return [work, f"{ours.seconds:.2f} s", first_run, f"{ours.megabytes:.0f} MB", peer, ratio]


def _row_with_speedup(work: str, peer_name: str, measurement: _Measurement) -> list[str]:
    """Format a row that says how many times as fast as the peer we are."""
    peer_seconds = measurement.peer.seconds
    speedup = peer_seconds / measurement.ours.seconds
    return _row(work, measurement, f"{peer_name} {peer_seconds:.1f} s", f"{speedup:.1f}× as fast")


def _row_relative_to_ter(work: str, measurement: _Measurement) -> list[str]:
    """Format a row that gives our time as a fraction of that of sacreBLEU's TER."""
    ter_seconds = measurement.peer.seconds
    fraction = measurement.ours.seconds / ter_seconds
    peer = f"sacreBLEU's TER {ter_seconds:.1f} s"
    return _row(work, measurement, peer, f"{fraction:.2f} of its time")


def growth(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how time and memory grow when the input is ten times as large."""
    yield ["work, at ten times the size", "time", "growth", "memory", "growth"]
    wmt = data / WMT17
    pool = data / POOL
    for path in [*wmt.glob("*.txt"), wmt / "reference.ref", *pool.glob("*.gz"), pool / "dev.ref"]:
        write_ten_copies(path, scratch / path.name)

    small_commands = _growth_commands(wmt, pool)
    large_commands = _growth_commands(scratch, scratch)
    for work in small_commands:
        small = time_once(small_commands[work])
        large = time_once(large_commands[work])
        yield [
            work,
            f"{large.seconds:.1f} s",
            f"{large.seconds / small.seconds:.1f}×",
            f"{large.megabytes:.0f} MB",
            f"{large.megabytes / small.megabytes:.1f}×",
        ]


def _growth_commands(wmt: Path, pool: Path) -> dict[str, Command]:
    """Return the command for each row of the table `growth`, on the files in these folders."""
    systems = sorted(wmt.glob("*.txt"))
    score = ["mttune", "score", "-r", wmt / "reference.ref", "-m"]
    tune = _tune_command(sorted(pool.glob("*.gz")), pool / "dev.ref")
    return {
        "BLEU of 11 systems": [*score, "bleu", *systems],
        "chrF of 11 systems": [*score, "chrf", *systems],
        "TER of one": [*score, "ter", systems[1]],
        "`mert` on the pool": [*tune, *MERT],
        "the default tuner on the pool": tune,
        "the same with ATEC and WordNet": [*tune, *ATEC],
    }


def write_ten_copies(path: Path, output: Path) -> Path:
    """Write ten copies of a text file, or of a gzipped n-best list, to `output`, and return it.

    Each copy's segments start with a word of their own, so that no tool saves work on repeats.
    """
    lines = read_lines(path)
    if path.suffix != ".gz":
        write_lines(output, (f"c{copy} {line}" for copy in range(COPIES) for line in lines))
        return output

    # Each copy of an n-best list also needs its own segment numbers.
    rows = [line.split(" ||| ", 1) for line in lines]
    last_segment, _ = rows[-1]
    segment_count = int(last_segment) + 1
    copied = []
    for copy in range(COPIES):
        for segment, rest in rows:
            copied.append(f"{int(segment) + segment_count * copy} ||| c{copy} {rest}\n")
    output.write_bytes(gzip.compress("".join(copied).encode(), compresslevel=1))
    return output
