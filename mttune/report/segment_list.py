"""The data of a report's searchable list of segments, which the page holds as JSON.

`templates/segments.js` builds the list from it, and describes its keys. A `MeasuredOutputs` has a
test set, several outputs by name, and their statistics by each metric. A metric's "sign" is 1 where
a higher score is better, and otherwise -1.
"""

from collections.abc import Sequence
from typing import Any

from mttune.report.formats import format_score
from mttune.tracking.measured import MeasuredOutputs
from mttune.tuner.run.result import TuneResult


def measured_segment_data(measured: MeasuredOutputs, initial_pair: Sequence[str]) -> dict[str, Any]:
    """Return the data for every segment of a test set, with each output's text and scores.

    `initial_pair` names the two outputs that the list compares when the page is opened.
    """
    corpus = measured.corpus
    tag_columns = [column for column in (measured.domains, corpus.docs) if column is not None]
    outputs = [
        {"name": name, "texts": texts, "scores": _rounded_segment_scores(measured, position)}
        for position, (name, texts) in enumerate(measured.outputs.items())
    ]
    return {
        "sources": corpus.sources,
        "references": corpus.references,
        "tags": [" · ".join(tags) for tags in zip(*tag_columns, strict=True)],
        "metrics": [
            {"name": measured.titles[label], "sign": metric.sign}
            for label, metric in measured.metrics.items()
        ],
        "pair": [measured.names.index(name) for name in initial_pair],
        "outputs": outputs,
    }


def _rounded_segment_scores(measured: MeasuredOutputs, output: int) -> list[list[float]]:
    """Return one output's segment scores by each metric, rounded as the page shows them.

    `output` is its position among the outputs. The result has a list of scores for each metric.
    """
    scores_by_metric = []
    for label in measured.metrics:
        scores = measured.segment_scores(label, output).tolist()
        scores_by_metric.append([float(format_score(score)) for score in scores])
    return scores_by_metric


def example_segment_data(result: TuneResult) -> dict[str, Any]:
    """Return the data for a run's examples: the segments that gained most and lost most.

    An example's `start` is the baseline's translation, and `tuned` is the tuned system's.
    """
    # A run of `mttune adapt` learns corrections from post-edits, so its texts have other names.
    if result.optimizer == "adapt":
        baseline_name = "raw"
        tuned_name = "corrected"
        reference_name = "post-edit"
    else:
        baseline_name = "baseline"
        tuned_name = "tuned"
        reference_name = "reference"

    examples = result.examples
    baseline_output = {
        "name": baseline_name,
        "texts": [example.start for example in examples],
        "scores": [[example.start_score for example in examples]],
    }
    tuned_output = {
        "name": tuned_name,
        "texts": [example.tuned for example in examples],
        "scores": [[example.tuned_score for example in examples]],
    }
    return {
        "numbers": [example.segment for example in examples],
        "sources": [example.source for example in examples],
        "references": [
            [] if example.reference is None else [example.reference] for example in examples
        ],
        "metrics": [{"name": result.title, "sign": 1 if result.higher_is_better else -1}],
        "referenceName": reference_name,
        "pair": [0, 1],
        # The first choice in the Show menu. `improved` means that the held-out score is better.
        "order": "gain" if result.improved else "loss",
        "outputs": [baseline_output, tuned_output],
    }
