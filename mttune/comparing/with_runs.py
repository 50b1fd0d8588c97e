"""Reading the text of a comparison in which some outputs are run folders.

The runs fix the test set, and any other output is lined up with it. The segments that some run was
also tuned on are then left out, for every output.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from mttune.comparing.common_test_set import common_options, common_overlap, common_test_set
from mttune.comparing.compared_text import ComparedText, is_run
from mttune.comparing.finished_run import FinishedRun
from mttune.corpus.against_test_set import load_labels, load_output
from mttune.corpus.layout import RowLayout
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, References, Text
from mttune.metrics.base import Metric
from mttune.metrics.edit_cost import EditCost
from mttune.pipeline.manifest import RunKind
from mttune.support.messages import notice

T = TypeVar("T")

# Clark et al. (2011) showed that two seeds of one search can differ significantly.
_SEED_CAVEAT = (
    "These tests allow for the choice of text but not for the seed of each run's search, so to"
    " compare ways of tuning, use mttune sweep."
)


def load_with_runs(
    outputs: Mapping[str, Any],
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    domains: Text | None,
    options: ReadOptions,
    metrics: Mapping[str, Metric],
) -> ComparedText:
    """Read outputs of which at least one is a run folder, together with the runs' test set.

    `metrics` are those of the comparison, by label.
    """
    runs_by_name = {
        name: FinishedRun.open(Path(output)) for name, output in outputs.items() if is_run(output)
    }
    runs = list(runs_by_name.values())
    options = common_options(runs, options)
    corpus = common_test_set(runs, references, sources, docs, options)
    rows, caveats = common_overlap(runs, corpus)

    texts = {}
    inputs = list(corpus.provenance.inputs)
    for name, output in outputs.items():
        if name in runs_by_name:
            texts[name] = runs_by_name[name].deployed_output(corpus, options)
        else:
            loaded = load_output(output, _paired_by_source(corpus), options)
            texts[name] = loaded.texts
            inputs += loaded.inputs

    domain_labels = None
    if domains is not None:
        domain_labels = _pick(load_labels(domains, "domain", corpus, options), rows)

    _notice_tuned_metric(runs, metrics)
    # Every optimiser of `tune` depends on the seed. `adapt` only tries a fixed grid of settings.
    searched_folders = {run.folder for run in runs if run.manifest.kind is RunKind.TUNE}
    if len(searched_folders) > 1:
        caveats.append(_SEED_CAVEAT)
    return ComparedText(
        corpus=corpus.with_only(rows),
        outputs={name: _pick(output_texts, rows) for name, output_texts in texts.items()},
        domains=domain_labels,
        inputs=inputs,
        segment_numbers=[row + 1 for row in rows],
        caveats=caveats,
    )


def _notice_tuned_metric(runs: Sequence[FinishedRun], metrics: Mapping[str, Metric]) -> None:
    """Tell the user if runs that were all tuned for another metric are compared on edit cost."""
    tuned_for = {run.result.title for run in runs}
    if list(metrics) == [EditCost.name] and len(tuned_for) == 1 and EditCost.name not in tuned_for:
        notice(
            f"this compares {EditCost.name}, but the tuning was for {tuned_for.pop()};"
            " -m chooses the metric"
        )


def _paired_by_source(corpus: Corpus) -> Corpus:
    """Return the test set, set up so that a table's column of sources puts its rows in order.

    That is so already unless the test set's sources came from a file of their own.
    """
    layout = corpus.provenance.layout or RowLayout(corpus.origin, len(corpus))
    if corpus.sources is None or layout.sources is not None or layout.size != len(corpus):
        return corpus
    sources = list(corpus.sources)
    layout = replace(layout, sources=sources, keys={**layout.keys, "source": sources})
    return replace(corpus, provenance=replace(corpus.provenance, layout=layout))


def _pick(cells: Sequence[T], rows: Sequence[int]) -> list[T]:
    return [cells[row] for row in rows]
