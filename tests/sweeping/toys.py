"""A toy system, and two metrics that want different settings of it."""

import random

# For each style, the share of wrong words at odd and at even positions.
ERROR_RATES = {"plain": (0.5, 0.5), "odd": (0.1, 0.9), "even": (0.3, 0.1)}
calls = []


def texts(part, count=36):
    return [" ".join(f"{part}{row}w{word}" for word in range(12)) for row in range(count)]


def trade_off(sources, style):
    calls.extend((style, source) for source in sources)
    rates = ERROR_RATES[style]
    return [
        " ".join(
            "bad" if random.Random(word).random() < rates[position % 2] else word
            for position, word in enumerate(source.split())
        )
        for source in sources
    ]


def odd(hypothesis):
    return sum(word != "bad" for word in hypothesis.split()[::2]) / 6


def even(hypothesis):
    return sum(word != "bad" for word in hypothesis.split()[1::2]) / 6


def row(result, objective, metric):
    return next(row for row in result.rows_of(objective) if row.metric == metric)
