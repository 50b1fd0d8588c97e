"""What each optimiser gains on the held-out half of real n-best lists."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import mttune

COLUMNS = [(pair, metric) for pair in ("sv-en", "zh-en") for metric in ("edit-cost", "bleu")]


def on_real_lists(data: Path, scratch: Path) -> Iterator[list[str]]:
    def tune(pair: str, metric: str, optimizer: str, seed: int):
        lists = data / "nbest" / pair
        halves = {
            p: {"nbest": lists / f"{p}.nbest.gz", "references": lists / f"{p}.ref"}
            for p in ("tune", "test")
        }
        options = {
            "start": lists / "moses.ini",
            "metric": f"{metric}:tokenize=none",
            "optimizer": optimizer,
        }
        return mttune.tune(halves, tempfile.mkdtemp(dir=scratch), seed=seed, **options)

    def row(label: str, values: list[float]) -> list[str]:
        return [label, *(f"{value:.3f}" if value < 5 else f"{value:.2f}" for value in values)]

    yield [
        "weights",
        *(
            f"{pair} {'edit cost ↓' if metric == 'edit-cost' else 'BLEU ↑'}"
            for pair, metric in COLUMNS
        ),
    ]
    for optimizer in ("risk", "mert", "optuna"):
        runs = [[tune(*column, optimizer, seed).test for seed in (1, 2, 3)] for column in COLUMNS]
        if optimizer == "risk":
            yield row("untuned", [seeds[0].start for seeds in runs])
        yield row(f"`{optimizer}`", [mean(run.tuned for run in seeds) for seeds in runs])
    yield row("oracle", [seeds[0].oracle for seeds in runs])
