"""The best case: what tuning could reach if it always picked the right candidate."""

import numpy as np

from mttune.metrics.base import Metric
from mttune.support.arrays import Floats, Ints, first_maxima, owners_of

_MOST_ROUNDS = 8


def oracle_rows(metric: Metric, statistics: Floats, starts: Ints, chosen: Ints) -> Ints:
    """The candidates that give the best corpus score, improving on `chosen`.

    Exact where a segment's best candidate does not depend on the others (edit cost with one
    reference, TER, any mean); a close lower bound for scores such as BLEU.
    """

    def merit(rows: Ints) -> float:
        return float(metric.merit(statistics[rows].sum(axis=0)))

    owners, order = owners_of(starts), np.arange(len(chosen))
    for _ in range(_MOST_ROUNDS):
        others = statistics[chosen].sum(axis=0) - statistics[chosen]
        wanted = first_maxima(metric.merit(others[owners] + statistics), starts)
        # All segments moving at once can overshoot, as across BLEU's brevity penalty: then some move.
        moves = [chosen, *(np.where(order % parts == 0, wanted, chosen) for parts in (1, 2, 4))]
        before, chosen = merit(chosen), max(moves, key=merit)
        if merit(chosen) - before <= 1e-3 * abs(before):
            break
    return chosen
