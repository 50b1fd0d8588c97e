"""Samplers and pruning, on the built-in decoder as a black box."""

import logging
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, stdev

from joblib import Parallel, delayed

import mttune

BUDGETS = (20, 50, 100)
SEEDS = (1, 2, 3, 4, 5)
METHODS = [
    ("random", False),
    ("tpe", False),
    ("cmaes", False),
    ("tpe", True),
    ("cmaes", True),
    ("surrogate", True),
]


def _study(
    data: Path, folder: Path, sampler: str, prune: bool, seed: int
) -> list[tuple[float, float, int]]:
    """The tuning score, the test score and the segments decoded so far, at each budget; then the start's."""
    logging.getLogger("mttune").setLevel(logging.ERROR)
    models, lists = data / "models/sv-en", data / "nbest/sv-en"
    config = {
        "metric": "edit-cost:tokenize=none",
        **{
            part: {"source": lists / f"{part}.src", "references": lists / f"{part}.ref"}
            for part in ("tune", "test")
        },
        "system": {
            "kind": "phrase",
            "table": models / "phrase-table.gz",
            "lm_text": models / "train.en.gz",
        },
        "params": {"beam_size": 10, "distortion_limit": 6},
        "search": {"optimizer": "black-box", "sampler": sampler, "prune": prune},
    }
    figures, decoded = [], 0
    for trials in BUDGETS:
        result = mttune.tune(config, folder, trials=trials, seed=seed)
        decoded += result.decoded_segments
        figures.append((result.tune.tuned, result.test.tuned, decoded))
    return [*figures, (result.tune.start, result.test.start, 0)]


def samplers_and_pruning(data: Path, scratch: Path) -> Iterator[list[str]]:
    yield ["sampler", "pruning", "trials", "tuning cost", "test cost (± s.d.)", "segments decoded"]
    for sampler, prune in METHODS:
        studies = (
            delayed(_study)(data, scratch / f"{sampler}{prune}{seed}", sampler, prune, seed)
            for seed in SEEDS
        )
        *by_budget, start = zip(*Parallel(-1)(studies), strict=True)
        if (sampler, prune) == METHODS[0]:
            yield ["untuned", "", "", f"{start[0][0]:.3f}", f"{start[0][1]:.3f}", ""]
        for trials, figures in zip(BUDGETS, by_budget, strict=True):
            tuning, test, decoded = zip(*figures, strict=True)
            scores = (
                f"{mean(tuning):.3f}",
                f"{mean(test):.3f} ± {stdev(test):.3f}",
                f"{mean(decoded):,.0f}",
            )
            yield [f"`{sampler}`", "on" if prune else "off", str(trials), *scores]
