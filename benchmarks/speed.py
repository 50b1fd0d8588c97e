"""Whole-process times beside a peer's, and how they grow with the input."""

import gzip
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import svd
from benchmarks.timing import FRESH_FOLDER, Timing, timed
from mttune.corpus.text import read_lines
from mttune.corpus.toml_file import write_toml
from mttune.support.files import write_lines

BURNER = "import sys\nfor line in sys.stdin:\n    sum(range(1_000_000))\n    print(line.strip()[: int(sys.argv[1])])\n"


MERT = ["--optimizer", "mert", "-m", "bleu:tokenize=none"]
ATEC = ["-m", "atec", "--lang", "en"]


def _tune(lists: list[Path], references: Path) -> list[object]:
    merged = [word for path in lists for word in ("--nbest", path)]
    return ["mttune", "tune", *merged, "-r", references, "-o", FRESH_FOLDER, "--json"]


def _row(
    work: str, first: Timing | None, ours: Timing, peer: str = "", ratio: str = ""
) -> list[str]:
    cold = f"{first.seconds:.1f} s" if first else ""
    return [work, f"{ours.seconds:.2f} s", cold, f"{ours.megabytes:.0f} MB", peer, ratio]


def _measure(command: list[object], *peers: list[object]) -> list[Timing]:
    """Our first run, our later runs, and the peer's."""
    first = timed(command, repeats=1, cold=True)
    timed(command, repeats=1)
    return [*first, *timed(command, *peers)]


def _faster(work: str, name: str, first: Timing | None, ours: Timing, peer: Timing) -> list[str]:
    return _row(
        work,
        first,
        ours,
        f"{name} {peer.seconds:.1f} s",
        f"{peer.seconds / ours.seconds:.1f}× as fast",
    )


def _share(work: str, first: Timing, ours: Timing, ter: Timing) -> list[str]:
    return _row(
        work,
        first,
        ours,
        f"sacreBLEU's TER {ter.seconds:.1f} s",
        f"{ours.seconds / ter.seconds:.2f} of its time",
    )


def against_peers(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["work", "mttune", "first run", "memory", "peer", "ratio"]
    folder, pool = data / "systems/wmt17-de-en", data / "nbest/sv-en-pool"
    reference, kit, systems = (
        folder / "reference.ref",
        folder / "KIT.txt",
        sorted(folder.glob("*.txt")),
    )
    score, peer = ["mttune", "score", "-r", reference], ["sacrebleu", reference, "-i"]
    for metric, name in {"bleu": "BLEU", "chrf": "chrF"}.items():
        times = _measure([*score, *systems, "-m", metric], [*peer, *systems, "-m", metric])
        yield _faster(f"{name} of 11 systems", "sacreBLEU", *times)
    ter = [*peer, kit, "-m", "ter"]
    yield _faster("TER of one", "sacreBLEU", *_measure([*score, kit, "-m", "ter"], ter))
    pair = kit, folder / "uedin-nmt.txt"
    compare = ["mttune", "compare", *pair, "-r", reference, "-m", "bleu", "-m", "chrf"]
    times = _measure(compare, [*peer, *pair, "-m", "bleu", "chrf", "--paired-ar", "-f", "text"])
    yield _faster("randomisation test, BLEU and chrF", "sacreBLEU", *times)

    tune = _tune(sorted(pool.glob("*.gz")), pool / "dev.ref")
    first, ours, their = _measure([*tune, *MERT], ter)
    bleu = json.loads(ours.output)["tune"]["tuned"]
    yield _share(f"`mert` on the pool, to BLEU {bleu:.2f}", first, ours, their)
    yield _share("the default tuner on the pool", *_measure(tune, ter))
    yield _row("the same with ATEC and WordNet", *_measure([*tune, *ATEC]))
    fit = [
        "mttune",
        "fit",
        data / "judgments/wmt-da/train.tsv",
        *ATEC,
        "-o",
        FRESH_FOLDER + ".toml",
    ]
    yield _share("fitting ATEC to 4,240 rows", *_measure(fit, ter))

    write_lines(scratch / "hyp", read_lines(kit)[:10])
    write_lines(scratch / "ref", read_lines(reference)[:10])
    yield _row("`mttune --help`", *_measure(["mttune", "--help"]))
    yield _row(
        "edit cost of ten lines",
        *_measure(["mttune", "score", scratch / "hyp", "-r", scratch / "ref"]),
    )
    yield _row("`mttune demo`", *_measure(["mttune", "demo", "-o", FRESH_FOLDER]))
    yield _row("`mttune compile`", *_measure(["mttune", "compile"]))
    yield _faster(
        "30 CPU-bound trials, two workers", "one worker", None, *_workers(reference, scratch)
    )
    found = svd.measure(data)
    times = (
        Timing(found["ours"]["seconds"], found["training"]["peak_mb"], ""),
        Timing(found["scikit_learn"]["seconds"], 0, ""),
    )
    yield _faster("AM-FM's SVD alone, 1,000 dimensions", "scikit-learn", None, *times)


def _workers(references: Path, scratch: Path) -> list[Timing]:
    write_lines(scratch / "text", read_lines(references)[:80])
    config = {
        "tune": {"source": "text", "references": "text"},
        "system": {"kind": "command", "command": [sys.executable, "-c", BURNER, "{width}"]},
        "params": {"width": {"start": 20, "low": 1, "high": 30}},
    }
    write_toml(scratch / "burner.toml", config)
    tune = ["mttune", "tune", scratch / "burner.toml", "-o", FRESH_FOLDER, "--workers"]
    return timed([*tune, 2], [*tune, 1], repeats=1)


def growth(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["work, at ten times the size", "time", "growth", "memory", "growth"]

    folder, pool = data / "systems/wmt17-de-en", data / "nbest/sv-en-pool"
    small = [
        *sorted(folder.glob("*.txt")),
        folder / "reference.ref",
        *sorted(pool.glob("*.gz")),
        pool / "dev.ref",
    ]
    jobs = []
    for files in (small, [tenfold(path, scratch / path.name) for path in small]):
        score, tune = ["mttune", "score", "-r", files[11], "-m"], _tune(files[12:-1], files[-1])
        jobs.append(
            {
                "BLEU of 11 systems": [*score, "bleu", *files[:11]],
                "chrF of 11 systems": [*score, "chrf", *files[:11]],
                "TER of one": [*score, "ter", files[1]],
                "`mert` on the pool": [*tune, *MERT],
                "the default tuner on the pool": tune,
                "the same with ATEC and WordNet": [*tune, *ATEC],
            }
        )
    for work in jobs[0]:
        one, ten = timed(jobs[0][work], jobs[1][work], repeats=1)
        time, memory = ten.seconds / one.seconds, ten.megabytes / one.megabytes
        yield [
            work,
            f"{ten.seconds:.1f} s",
            f"{time:.1f}×",
            f"{ten.megabytes:.0f} MB",
            f"{memory:.1f}×",
        ]


def tenfold(path: Path, grown: Path) -> Path:
    """Each copy is marked with its own word, so that no work is saved on repeats."""
    lines = read_lines(path)
    if path.suffix != ".gz":
        write_lines(grown, (f"c{copy} {line}" for copy in range(10) for line in lines))
        return grown
    rows = [line.split(" ||| ", 1) for line in lines]
    segments = int(rows[-1][0]) + 1
    text = "".join(
        f"{int(n) + segments * copy} ||| c{copy} {rest}\n" for copy in range(10) for n, rest in rows
    )
    grown.write_bytes(gzip.compress(text.encode(), 1))
    return grown
