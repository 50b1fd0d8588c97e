"""BLEU and chrF against `bleuscore` and `fastchrf`, which are written in Rust and use every core."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import tenfold
from benchmarks.timing import timed

_READ = """
import json, sys
*systems, references = [open(path, encoding="utf-8").read().split("\\n")[:-1] for path in sys.argv[1:]]
"""
_BLEU = f"""{_READ}
import bleuscore
listed = [[text] for text in references]
print([100 * bleuscore.compute(listed, output, ref_len_method="closest")["bleu"] for output in systems])
"""
_CHRF = f"""{_READ}
import fastchrf
scores = fastchrf.pairwise_chrf([list(each) for each in zip(*systems)], [[text] for text in references])
print([sum(each[system][0] for each in scores) / len(scores) for system in range(len(systems))])
"""
_PAIRS = f"""{_READ}
candidates = [list(each) for each in zip(*systems)]
"""
_THEIR_PAIRS = f"""{_PAIRS}
import fastchrf
print([sum(map(sum, each)) for each in fastchrf.pairwise_chrf(candidates, candidates)])
"""
_OUR_PAIRS = f"""{_PAIRS}
from mttune.rerank.consensus import Chrf, pairwise_merits
print(pairwise_merits(Chrf(), candidates).sum(axis=(1, 2)).tolist())
"""


def against_rust(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["work", "mttune", "peer", "times as fast", "largest difference"]
    folder = data / "systems/wmt17-de-en"
    files = [*sorted(folder.glob("*.txt")), folder / "reference.ref"]
    large = [tenfold(path, scratch / path.name) for path in files]
    score = ["mttune", "score", *large[:-1], "-r", large[-1], "--raw-text", "--json", "-m"]

    def row(work, peer, ours, theirs, scores_of):
        timed(ours, repeats=1)
        own, other = timed(ours, theirs)
        difference = np.abs(np.subtract(scores_of(own.output), json.loads(other.output))).max()
        times = (
            f"{own.seconds:.2f} s",
            f"`{peer}` {other.seconds:.1f} s",
            f"{other.seconds / own.seconds:.1f}",
        )
        return [work, *times, f"{difference:.0e}" if difference else "0"]

    def corpus_scores(output):
        return [system["scores"][0]["score"] for system in json.loads(output)["systems"]]

    def segment_means(_):
        """fastchrf has no corpus score, so a further run gives what can be compared."""
        output = timed([*score, "chrf", "--segments"], repeats=1)[0].output
        return [
            np.mean(system["scores"][0]["segments"]) for system in json.loads(output)["systems"]
        ]

    python = ["python", "-c"]
    yield row(
        "BLEU, 330,440 segments",
        "bleuscore",
        [*score, "bleu"],
        [*python, _BLEU, *large],
        corpus_scores,
    )
    yield row(
        "chrF, 330,440 segments",
        "fastchrf",
        [*score, "chrf"],
        [*python, _CHRF, *large],
        segment_means,
    )
    pairs = ([*python, code, *files] for code in (_OUR_PAIRS, _THEIR_PAIRS))
    yield row("chrF of every pair among 11 systems", "fastchrf", *pairs, json.loads)
