"""The labels: what the metric gains when one rewrite is made, alone, at one place."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corrections.examples import Examples
from mttune.corrections.rewriting.places import Places
from mttune.corrections.rewriting.rewrites import Rewrites
from mttune.corrections.rewriting.splices import splices_of
from mttune.metrics.base import Metric
from mttune.support.arrays import Floats
from mttune.support.messages import progress
from mttune.support.splices import spliced

_ROWS_AT_ONCE = 40_000


def gains_at(places: Places, rewrites: Rewrites, examples: Examples, metric: Metric, corpus: Corpus) -> Floats:
    """The change in the corpus score, with higher as better, in units of a typical change."""
    outputs = examples.outputs
    before = metric.measure(corpus, outputs)
    totals, gains = before.sum(axis=0), np.zeros(len(places))

    def measure(rows: slice, texts: list[str]) -> None:
        segments = places.segments[rows]
        after = metric.statistics(metric.evidence(corpus, texts, segments))
        gains[rows] = metric.merit(totals + (after - before[segments])) - metric.merit(totals)

    # One part is measured while the next is written. The metric itself never runs twice at once.
    with ThreadPoolExecutor(1) as worker:
        measuring = worker.submit(lambda: None)
        for first in range(0, len(places), _ROWS_AT_ONCE):
            progress("trying rewrites", first, len(places))
            some = places.at(rows := slice(first, first + _ROWS_AT_ONCE))
            changes = zip(
                some.segments.tolist(), splices_of(some, examples.raw.text, rewrites, examples.lexicon), strict=True
            )
            texts = [spliced(outputs[segment], splices) for segment, splices in changes]
            measuring.result()
            measuring = worker.submit(measure, rows, texts)
        measuring.result()
    progress("trying rewrites", len(places), len(places))
    sizes = np.abs(gains)
    gains[sizes < 1e-7 * sizes.max(initial=0)] = 0  # rounding
    return gains / np.abs(gains[gains != 0]).mean() if gains.any() else gains
