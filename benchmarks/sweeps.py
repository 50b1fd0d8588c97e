"""A sweep of the four papers' metrics with the built-in decoder: the table `sweep`."""

from collections.abc import Iterator
from pathlib import Path

import mttune
from benchmarks.search import swedish_decoder
from mttune.report.formats import format_interval, format_score
from mttune.sweeping.result import BASELINE, SweepRow


def four_papers(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of objectives against held-out metrics, and print the verdict."""
    models = data / "models/sv-en"
    amfm_model = scratch / "sv-en.amfm"
    mttune.train_amfm(
        sources=models / "train.sv.gz", targets=models / "train.en.gz", output=amfm_model
    )
    config = swedish_decoder(data) | {"lang": "en"}
    objectives = ["edit-cost", "weighted-recall", f"amfm:model={amfm_model}", "atec"]
    result = mttune.sweep(config, scratch / "papers", objectives, seeds=3, also="bleu")
    print(result.verdict)

    arrows = {True: "↑", False: "↓"}
    headings = [f"{metric} {arrows[result.higher_is_better[metric]]}" for metric in result.metrics]
    yield ["tuned for", *headings]
    yield [BASELINE, *(format_score(row.mean) for row in result.rows_of(BASELINE))]
    for objective in result.objectives:
        yield [f"`{objective}`", *map(_cell, result.rows_of(objective))]


def _cell(row: SweepRow) -> str:
    """Return a mean with its s.d., in bold if its outcome is clear, above its change's interval."""
    score = f"{format_score(row.mean)} ± {format_score(row.sd)}"
    if row.outcome != "unclear":
        score = f"**{score}**"
    return f"{score}<br>{format_interval(row.interval)}"
