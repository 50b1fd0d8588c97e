"""How often whole sweeps of a toy system tell two objectives apart: the table `sweep-runs`."""

import logging
import random
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import mttune
from benchmarks.sweep_errors import percent_true
from mttune.sweeping.result import SweepComparison

SWEEPS = 40


def toy_system(sources: list[str], x: float) -> list[str]:
    """Get more words wrong, the further `x` is from 0.7."""
    error_rate = 0.1 + abs(x - 0.7)
    outputs = []
    for source in sources:
        generator = random.Random(f"{x} {source}")
        words = ["bad" if generator.random() < error_rate else word for word in source.split()]
        outputs.append(" ".join(words))
    return outputs


def _share_right(start: int, hypothesis: str) -> float:
    """Return the share of every other word, from `start`, that is right."""
    words = hypothesis.split()[start::2]
    return sum(word != "bad" for word in words) / len(words)


def odd_words(hypothesis: str) -> float:
    """One of two metrics that are equally good objectives for `toy_system`."""
    return _share_right(0, hypothesis)


def even_words(hypothesis: str) -> float:
    """The other of those two metrics."""
    return _share_right(1, hypothesis)


def wrong_words(hypothesis: str) -> float:
    """A metric that is a bad objective, since it rewards errors."""
    return 1 - odd_words(hypothesis)


def sweep_toy_system(
    objectives: Sequence[Callable[[str], float]], seed: int
) -> list[SweepComparison]:
    """Sweep `toy_system` on new text, with three new seeds, and return the comparisons."""
    logging.getLogger("mttune").setLevel(logging.ERROR)
    config = {
        "system": {"function": toy_system, "needs_documents": False, "blank_lines": False},
        "params": {"x": {"low": 0.0, "high": 1.0, "start": 0.4}},
        "search": {"sampler": "random", "trials": 12, "prune": False},
        "guards": {"defaults": False},
    }
    for part in ("tune", "test"):
        texts = [" ".join(f"{part}{seed}s{row}w{word}" for word in range(10)) for row in range(48)]
        config[part] = {"source": texts, "references": texts}
    with tempfile.TemporaryDirectory() as folder:
        return mttune.sweep(config, folder, objectives, seed=3 * seed).comparisons


def _tells_apart(objectives: Sequence[Callable[[str], float]], seed: int) -> bool:
    return any(pair.outcome != "unclear" for pair in sweep_toy_system(objectives, seed))


def with_real_runs(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of how often whole sweeps of a toy system tell two objectives apart."""
    yield ["objectives", "sweeps", "told apart"]
    cases = {
        "equally good": [odd_words, even_words],
        "one rewards errors": [odd_words, wrong_words],
    }
    for name, objectives in cases.items():
        told_apart = percent_true(partial(_tells_apart, objectives), SWEEPS)
        yield [name, str(SWEEPS), f"{told_apart:.0f}%"]
