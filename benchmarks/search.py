"""Samplers and pruning in a black-box search of the built-in decoder: the table `search`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, stdev
from typing import Any, NamedTuple

from joblib import Parallel, delayed

import mttune

BUDGETS = (20, 50, 100)  # trials
SEEDS = (1, 2, 3, 4, 5)
# The sampler, and whether trials are pruned.
METHODS = [
    ("random", False),
    ("tpe", False),
    ("cmaes", False),
    ("tpe", True),
    ("cmaes", True),
    ("surrogate", True),
]


class _Checkpoint(NamedTuple):
    """The edit costs of a search's best setting after some trials, and the decoding so far."""

    tuning_cost: float
    test_cost: float
    decoded_segments: int


def samplers_and_pruning(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield a row for each method and budget, with means over the seeds."""
    yield ["sampler", "pruning", "trials", "tuning cost", "test cost (± s.d.)", "segments decoded"]
    for sampler, prune in METHODS:
        searches = Parallel(-1)(
            delayed(_search)(data, scratch / f"{sampler}{prune}{seed}", sampler, prune, seed)
            for seed in SEEDS
        )
        if (sampler, prune) == METHODS[0]:
            baseline = searches[0][0]
            costs = [f"{baseline.tuning_cost:.3f}", f"{baseline.test_cost:.3f}"]
            yield ["untuned", "", "", *costs, ""]
        for trials in BUDGETS:
            checkpoints = [search[trials] for search in searches]
            test_costs = [checkpoint.test_cost for checkpoint in checkpoints]
            yield [
                f"`{sampler}`",
                "on" if prune else "off",
                str(trials),
                f"{mean(checkpoint.tuning_cost for checkpoint in checkpoints):.3f}",
                f"{mean(test_costs):.3f} ± {stdev(test_costs):.3f}",
                f"{mean(checkpoint.decoded_segments for checkpoint in checkpoints):,.0f}",
            ]


def _search(
    data: Path, folder: Path, sampler: str, prune: bool, seed: int
) -> dict[int, _Checkpoint]:
    """Run one search, resuming it for each budget, and return its state by number of trials.

    The entry for 0 trials is the baseline.
    """
    logging.getLogger("mttune").setLevel(logging.ERROR)
    config = swedish_decoder(data) | {
        "metric": "edit-cost:tokenize=none",
        "search": {"optimizer": "black-box", "sampler": sampler, "prune": prune},
    }
    checkpoints = {}
    decoded_segments = 0
    for trials in BUDGETS:
        result = mttune.tune(config, folder, trials=trials, seed=seed)
        decoded_segments += result.decoded_segments
        checkpoints[trials] = _Checkpoint(result.tune.tuned, result.test.tuned, decoded_segments)
    checkpoints[0] = _Checkpoint(result.tune.start, result.test.start, 0)
    return checkpoints


def swedish_decoder(data: Path) -> dict[str, Any]:
    """Return a config for the built-in decoder, with the Swedish-English model and texts."""
    models = data / "models/sv-en"
    texts = data / "nbest/sv-en"
    return {
        "tune": {"source": texts / "tune.src", "references": texts / "tune.ref"},
        "test": {"source": texts / "test.src", "references": texts / "test.ref"},
        "system": {
            "kind": "phrase",
            "table": models / "phrase-table.gz",
            "lm_text": models / "train.en.gz",
        },
        "params": {"beam_size": 10, "distortion_limit": 6},
    }
