"""The ranking of `compare`: how often it splits equal systems, and how long it takes.

The table `clusters` uses the engines of WMT24. The table `fifty` times 50 systems against release
0.3, which ranked nothing. Set MTTUNE_0_3 to a checkout of that release.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.speed import WMT17, Command
from benchmarks.timing import time_commands, time_once
from benchmarks.verdicts import UNITS, Engines
from mttune.corpus.text import read_lines
from mttune.support.arrays import label_ids
from mttune.support.files import write_lines
from mttune.tracking.comparison import ALPHA, TRIALS
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.pair_tests import PairTests
from mttune.tracking.ranking import Ranking

ROOT = Path(__file__).resolve().parent.parent

GROUP_SIZES = (2, 3, 4, 8)  # of equally good systems
LOTS = 1000  # for each size

SYSTEMS = 50
SEGMENTS = 3000
DOCUMENT_LENGTH = 20
OWN_SHARE = 0.7  # of its documents, which each of the 50 systems takes from one real system

# Runs the mttune of the checkout that is its first argument.
_RUN_CHECKOUT = """
import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module("mttune", run_name="__main__")
"""


def equal_groups(engines: Engines, size: int, lots: int) -> Iterator[MeasuredOutputs]:
    """Yield `lots` groups of systems, of which none is truly better than another.

    For each group, `size` engines are drawn, and each document's translations are dealt out by lot.
    """
    generator = np.random.default_rng(size)
    measured = engines.measured
    documents = label_ids(measured.corpus.docs)  # each segment's, as a number
    rows = np.arange(len(documents))
    all_texts = np.array(list(measured.outputs.values()), object)
    for _ in range(lots):
        drawn = generator.permutation(len(measured.outputs))[:size]
        deals = np.array([generator.permutation(drawn) for _ in range(documents.max() + 1)])
        engine_of = deals[documents].T  # (systems, segments)
        texts = all_texts[engine_of, rows].tolist()
        outputs = {f"mix {number}": mix for number, mix in enumerate(texts, 1)}
        statistics = {label: table[engine_of, rows] for label, table in measured.statistics.items()}
        yield replace(measured, outputs=outputs, statistics=statistics)


def share_split(engines: Engines, size: int, unit: str, lots: int = LOTS) -> float:
    """Return the share of equal groups that get more than one cluster, with this unit."""
    splits = []
    for seed, group in enumerate(equal_groups(engines, size, lots)):
        tests = PairTests(UNITS[unit](group), ALPHA.default, TRIALS.default, seed, family_size=1)
        splits.append(len(Ranking.of_tests(tests).clusters()) > 1)
    return float(np.mean(splits))


def false_clusters(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often equally good systems are split, by unit and by their number."""
    yield ["unit", *(f"{size} systems" for size in GROUP_SIZES)]
    engines = Engines(data)
    for unit in UNITS:
        yield [unit, *(f"{100 * share_split(engines, size, unit):.1f}%" for size in GROUP_SIZES)]


def fifty_systems(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of `compare`'s time on 50 systems, beside that of release 0.3."""
    if not os.environ.get("MTTUNE_0_3"):
        raise SystemExit("set MTTUNE_0_3 to a checkout of release 0.3")
    old_checkout = Path(os.environ["MTTUNE_0_3"]).resolve()
    arguments = _write_fifty_systems(data / WMT17, scratch)
    docs = ["--docs", scratch / "docs"]
    # The options of each release. Without ids, 0.3 always shuffled single segments.
    options_by_unit = {
        "documents": (docs, docs),
        "blocks": ([], []),
        "segments": (["--independent-segments"], []),
    }

    yield ["metric", "unit", "mttune", "release 0.3", "times as long"]
    for metric in ("edit-cost", "bleu", "chrf"):
        for unit, (options, old_options) in options_by_unit.items():
            command = _compare_command(ROOT, [*arguments, "-m", metric, *options])
            old_command = _compare_command(old_checkout, [*arguments, "-m", metric, *old_options])
            if unit == "documents":  # fill the caches of this metric's compiled kernels
                time_once(command)
                time_once(old_command)
            new, old = time_commands(command, old_command)
            ratio = new.seconds / old.seconds
            yield [metric, unit, f"{new.seconds:.1f} s", f"{old.seconds:.1f} s", f"{ratio:.1f}"]


def _compare_command(checkout: Path, arguments: Command) -> Command:
    """Return the command that runs a checkout's `mttune compare`."""
    return ["python", "-c", _RUN_CHECKOUT, checkout, "compare", *arguments]


def _write_fifty_systems(wmt: Path, scratch: Path) -> Command:
    """Write 50 mixes of WMT17's systems, and document ids. Return the files as arguments."""
    generator = np.random.default_rng(0)
    real = [read_lines(path) for path in sorted(wmt.glob("*.txt"))]
    documents = np.arange(SEGMENTS) // DOCUMENT_LENGTH
    write_lines(scratch / "docs", map(str, documents))
    write_lines(scratch / "reference", read_lines(wmt / "reference.ref")[:SEGMENTS])

    paths = []
    for number in range(SYSTEMS):
        system_of_document = generator.integers(len(real), size=documents.max() + 1)
        is_own = generator.random(len(system_of_document)) < OWN_SHARE
        system_of_document[is_own] = number % len(real)
        systems = system_of_document[documents]
        paths.append(scratch / f"mix-{number}.txt")
        write_lines(paths[-1], (real[system][row] for row, system in enumerate(systems)))
    return [*paths, "-r", scratch / "reference"]
