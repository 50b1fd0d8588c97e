"""BLEU and chrF against `bleuscore` and `fastchrf`: the table `rust`.

Both of those are written in Rust, and use every core.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import write_ten_copies
from benchmarks.timing import Timing, time_commands, time_once

# Each script takes the systems' files and then the reference file, and prints a list of scores.
_READ_FILES = """
import json, sys
files = [open(path, encoding="utf-8").read().split("\\n")[:-1] for path in sys.argv[1:]]
*systems, references = files
"""
_PEER_BLEU = f"""{_READ_FILES}
import bleuscore
references = [[text] for text in references]
results = [bleuscore.compute(references, output, ref_len_method="closest") for output in systems]
print([100 * result["bleu"] for result in results])
"""
_READ_CANDIDATES = f"""{_READ_FILES}
candidates = [list(segment) for segment in zip(*systems)]
"""
_PEER_MEAN_CHRF = f"""{_READ_CANDIDATES}
import fastchrf
scores = fastchrf.pairwise_chrf(candidates, [[text] for text in references])
print([sum(row[system][0] for row in scores) / len(scores) for system in range(len(systems))])
"""
# These two print, for each segment, the sum of chrF over all pairs of its candidates.
_PEER_PAIRWISE_CHRF = f"""{_READ_CANDIDATES}
import fastchrf
print([sum(map(sum, matrix)) for matrix in fastchrf.pairwise_chrf(candidates, candidates)])
"""
_OUR_PAIRWISE_CHRF = f"""{_READ_CANDIDATES}
from mttune.metrics.chrf import Chrf
from mttune.rerank.consensus import pairwise_utilities
print(pairwise_utilities(Chrf(), candidates).sum(axis=(1, 2)).tolist())
"""


def against_rust(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of times on WMT17's systems, with the largest difference in a score."""
    yield ["work", "mttune", "peer", "times as fast", "largest difference"]
    folder = data / "systems/wmt17-de-en"
    files = [*sorted(folder.glob("*.txt")), folder / "reference.ref"]
    large_files = [write_ten_copies(path, scratch / path.name) for path in files]
    *outputs, reference = large_files
    score = ["mttune", "score", *outputs, "-r", reference, "--raw-text", "--json", "-m"]

    ours, peer = _time_both([*score, "bleu"], ["python", "-c", _PEER_BLEU, *large_files])
    our_scores = [result["score"] for result in _first_metric_results(ours)]
    yield _row("BLEU, 330,440 segments", "bleuscore", ours, peer, our_scores)

    ours, peer = _time_both([*score, "chrf"], ["python", "-c", _PEER_MEAN_CHRF, *large_files])
    # fastchrf has no corpus-level score, so compare the means of segment scores, from another run.
    with_segments = time_once([*score, "chrf", "--segments"])
    our_scores = [np.mean(result["segments"]) for result in _first_metric_results(with_segments)]
    yield _row("chrF, 330,440 segments", "fastchrf", ours, peer, our_scores)

    ours, peer = _time_both(
        ["python", "-c", _OUR_PAIRWISE_CHRF, *files], ["python", "-c", _PEER_PAIRWISE_CHRF, *files]
    )
    our_scores = json.loads(ours.output)
    yield _row("chrF of every pair among 11 systems", "fastchrf", ours, peer, our_scores)


def _time_both(our_command: list[object], peer_command: list[object]) -> list[Timing]:
    """Time both commands, after one run of ours that compiles its kernels."""
    time_once(our_command)
    return time_commands(our_command, peer_command)


def _first_metric_results(timing: Timing) -> list[dict]:
    """Return each system's result for the first metric, from the JSON of `mttune score`."""
    return [system["scores"][0] for system in json.loads(timing.output)["systems"]]


def _row(
    work: str, peer_name: str, ours: Timing, peer: Timing, our_scores: list[float]
) -> list[str]:
    """Format both times, their ratio, and how far our scores are from those the peer printed."""
    difference = np.abs(np.subtract(our_scores, json.loads(peer.output))).max()
    return [
        work,
        f"{ours.seconds:.2f} s",
        f"`{peer_name}` {peer.seconds:.1f} s",
        f"{peer.seconds / ours.seconds:.1f}",
        f"{difference:.0e}" if difference else "0",
    ]
