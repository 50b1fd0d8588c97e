"""What each optimiser gains on the held-out half of real n-best lists: the table `gains`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import mttune

LANGUAGE_PAIRS = ("sv-en", "zh-en")
METRIC_HEADINGS = {"edit-cost": "edit cost ↓", "bleu": "BLEU ↑"}
OPTIMIZERS = ("risk", "mert", "optuna")
SEEDS = (1, 2, 3)


def on_real_lists(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of test scores, with a column for each language pair and tuned metric."""
    columns = [(pair, metric) for pair in LANGUAGE_PAIRS for metric in METRIC_HEADINGS]
    yield ["weights", *(f"{pair} {METRIC_HEADINGS[metric]}" for pair, metric in columns)]
    for optimizer in OPTIMIZERS:
        scores_by_column = []
        for pair, metric in columns:
            lists = data / "nbest" / pair
            by_seed = [_test_scores(lists, scratch, metric, optimizer, seed) for seed in SEEDS]
            scores_by_column.append(by_seed)
        # The untuned score and the oracle are the same for every optimiser and seed.
        if optimizer == OPTIMIZERS[0]:
            yield _row("untuned", [by_seed[0].start for by_seed in scores_by_column])
        means = [mean(scores.tuned for scores in by_seed) for by_seed in scores_by_column]
        yield _row(f"`{optimizer}`", means)
    yield _row("oracle", [by_seed[0].oracle for by_seed in scores_by_column])


def _test_scores(lists: Path, scratch: Path, metric: str, optimizer: str, seed: int):
    """Tune weights on one folder of n-best lists, and return the result's test-set scores."""
    config = {
        part: {"nbest": lists / f"{part}.nbest.gz", "references": lists / f"{part}.ref"}
        for part in ("tune", "test")
    }
    result = mttune.tune(
        config,
        tempfile.mkdtemp(dir=scratch),
        start=lists / "moses.ini",
        metric=f"{metric}:tokenize=none",
        optimizer=optimizer,
        seed=seed,
    )
    return result.test


def _row(label: str, scores: list[float]) -> list[str]:
    """Format a row, with three decimals for an edit cost (below 5) and two for BLEU."""
    return [label, *(f"{score:.3f}" if score < 5 else f"{score:.2f}" for score in scores)]
