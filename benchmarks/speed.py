"""Whole-process times beside a peer's, and how they grow with the input."""

import gzip
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import tomli_w

from benchmarks import svd
from benchmarks.timing import FRESH_FOLDER, Timing, timed
from mttune.corpus.text import read_lines
from mttune.files import write_lines

BURNER = "import sys\nfor line in sys.stdin:\n    sum(range(1_000_000))\n    print(line.strip()[: int(sys.argv[1])])\n"


def _pool_arguments(lists: list[Path], references: Path) -> list[object]:
    return [
        "tune",
        *(word for path in lists for word in ("--nbest", path)),
        "-r",
        references,
        "-o",
        FRESH_FOLDER,
        "--json",
    ]


def _row(work: str, ours: Timing, first: Timing | None, peer: str, ratio: str, target: str, met: bool) -> list[str]:
    cold = f"{first.seconds:.1f} s" if first else ""
    return [
        work,
        f"{ours.seconds:.2f} s",
        cold,
        f"{ours.megabytes:.0f} MB",
        peer,
        ratio,
        target,
        "yes" if met else "**no**",
    ]


def _cold_and_warm(*arguments: object, repeats: int = 5) -> tuple[Timing, Timing]:
    first = timed("mttune", *arguments, repeats=1, cold=True)
    timed("mttune", *arguments, repeats=1)
    return timed("mttune", *arguments, repeats=repeats), first


def _faster(work: str, ours: Timing, first: Timing | None, name: str, peer: Timing, times: float) -> list[str]:
    ratio = peer.seconds / ours.seconds
    return _row(
        work, ours, first, f"{name} {peer.seconds:.1f} s", f"{ratio:.1f}× as fast", f"{times:g}×", ratio >= times
    )


def against_peers(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["work", "mttune", "first run", "memory", "peer", "ratio", "target", "met"]
    folder = data / "systems/wmt17-de-en"
    reference, kit, systems = folder / "reference.ref", folder / "KIT.txt", sorted(folder.glob("*.txt"))
    for metric, name in {"bleu": "BLEU", "chrf": "chrF"}.items():
        peer = timed("sacrebleu", reference, "-i", *systems, "-m", metric)
        ours = _cold_and_warm("score", *systems, "-r", reference, "-m", metric)
        yield _faster(f"{name} of 11 systems", *ours, "sacreBLEU", peer, 3)
    ter = timed("sacrebleu", reference, "-i", kit, "-m", "ter")
    yield _faster("TER of one", *_cold_and_warm("score", kit, "-r", reference, "-m", "ter"), "sacreBLEU", ter, 12)
    pair = kit, folder / "uedin-nmt.txt"
    peer = timed("sacrebleu", reference, "-i", *pair, "-m", "bleu", "chrf", "--paired-ar", "-f", "text")
    ours = _cold_and_warm("compare", *pair, "-r", reference, "-m", "bleu", "-m", "chrf")
    yield _faster("randomisation test, BLEU and chrF", *ours, "sacreBLEU", peer, 5)
    yield from _tuning_and_fitting(data, ter)
    yield from _small_jobs(kit, reference, scratch)
    yield _workers(reference, scratch)
    found = svd.measure(data)
    ours_svd = Timing(found["ours"]["seconds"], found["training"]["peak_mb"], "")
    peer = Timing(found["scikit_learn"]["seconds"], 0, "")
    yield _faster("AM-FM's SVD alone, 1,000 dimensions", ours_svd, None, "scikit-learn", peer, 2)


def _tuning_and_fitting(data: Path, ter: Timing) -> Iterator[list[str]]:
    def share(work: str, ours: Timing, first: Timing, limit: float, also: bool = True) -> list[str]:
        ratio = ours.seconds / ter.seconds
        return _row(
            work, ours, first, "that TER run", f"{ratio:.2f} of its time", f"{limit:g}", ratio <= limit and also
        )

    pool = data / "nbest/sv-en-pool"
    tune = _pool_arguments(sorted(pool.glob("*.gz")), pool / "dev.ref")
    ours, first = _cold_and_warm(*tune, "--optimizer", "mert", "-m", "bleu:tokenize=none")
    bleu = json.loads(ours.output)["tune"]["tuned"]
    yield share(f"`mert` on the pool, to BLEU {bleu:.2f}", ours, first, 0.45, bleu >= 22.45 and ours.megabytes < 1000)
    yield share("the default tuner on the pool", *_cold_and_warm(*tune), 0.45)
    ours, first = _cold_and_warm(*tune, "-m", "atec", "--lang", "en", repeats=1)
    yield _row("the same with ATEC and WordNet", ours, first, "", "", "60 s", ours.seconds < 60)
    fit = ["fit", data / "judgments/wmt-da/train.tsv", "-m", "atec", "--lang", "en", "-o", FRESH_FOLDER + ".toml"]
    yield share("fitting ATEC to 4,240 rows", *_cold_and_warm(*fit, repeats=3), 1)


def _small_jobs(hypotheses: Path, references: Path, scratch: Path) -> Iterator[list[str]]:
    for path in (hypotheses, references):
        (scratch / path.name).write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:10]))
    ten_lines = ["score", scratch / hypotheses.name, "-r", scratch / references.name]
    for work, arguments, limit in [("`mttune --help`", ["--help"], 0.3), ("edit cost of ten lines", ten_lines, 1)]:
        ours, first = _cold_and_warm(*arguments)
        yield _row(work, ours, first, "", "", f"{limit:g} s", ours.seconds <= limit)


def _workers(references: Path, scratch: Path) -> list[str]:
    (scratch / "text").write_bytes(b"".join(references.read_bytes().splitlines(keepends=True)[:80]))
    config = {
        "tune": {"source": "text", "references": "text"},
        "system": {"kind": "command", "command": [sys.executable, "-c", BURNER, "{width}"]},
        "params": {"width": {"start": 20, "low": 1, "high": 30}},
    }
    (scratch / "burner.toml").write_text(tomli_w.dumps(config))
    one, two = (
        timed("mttune", "tune", scratch / "burner.toml", "-o", FRESH_FOLDER, "--workers", n, repeats=1) for n in (1, 2)
    )
    return _faster("30 CPU-bound trials, two workers", two, None, "one worker", one, 1.7)


def growth(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["work, at ten times the size", "time", "growth", "memory", "growth"]

    folder, pool = data / "systems/wmt17-de-en", data / "nbest/sv-en-pool"
    small = [*sorted(folder.glob("*.txt")), folder / "reference.ref", *sorted(pool.glob("*.gz")), pool / "dev.ref"]
    jobs = []
    for files in (small, [_tenfold(path, scratch / path.name) for path in small]):
        score, tune = ["score", "-r", files[11], "-m"], _pool_arguments(files[12:-1], files[-1])
        jobs.append(
            {
                "BLEU of 11 systems": [*score, "bleu", *files[:11]],
                "chrF of 11 systems": [*score, "chrf", *files[:11]],
                "TER of one": [*score, "ter", files[1]],
                "`mert` on the pool": [*tune, "--optimizer", "mert", "-m", "bleu:tokenize=none"],
                "the default tuner on the pool": tune,
                "the same with ATEC and WordNet": [*tune, "-m", "atec", "--lang", "en"],
            }
        )
    for work in jobs[0]:
        one, ten = timed("mttune", *jobs[0][work]), timed("mttune", *jobs[1][work], repeats=1)
        time, memory = ten.seconds / one.seconds, ten.megabytes / one.megabytes
        yield [work, f"{ten.seconds:.1f} s", f"{time:.1f}×", f"{ten.megabytes:.0f} MB", f"{memory:.1f}×"]


def _tenfold(path: Path, grown: Path) -> Path:
    """Each copy is marked with its own word, so that no work is saved on repeats."""
    lines = read_lines(path)
    if path.suffix != ".gz":
        write_lines(grown, (f"c{copy} {line}" for copy in range(10) for line in lines))
        return grown
    rows = [line.split(" ||| ", 1) for line in lines]
    segments = int(rows[-1][0]) + 1
    text = "".join(f"{int(n) + segments * copy} ||| c{copy} {rest}\n" for copy in range(10) for n, rest in rows)
    grown.write_bytes(gzip.compress(text.encode(), 1))
    return grown
