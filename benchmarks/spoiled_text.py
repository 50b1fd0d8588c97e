"""Measure how often a metric prefers real output to spoiled text.

These spoilers share no code with those that constrain a fit, so they check it from outside.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.metrics.base import Metric

SEED = 2718  # no fit uses it
FEWEST_PAIRS = 2000  # a small set is spoiled several times over
TIE = 1e-9

Words = list[str]


def spoilers(
    outputs: list[Words], generator: np.random.Generator
) -> dict[str, Callable[[Words], Words]]:
    frequent = [
        word for word, _ in Counter(word for words in outputs for word in words).most_common(10)
    ]

    def keep(words: Words, share: float) -> Words:
        return [word for word in words if generator.random() < share]

    def other() -> Words:
        return outputs[generator.integers(len(outputs))]

    def swap_neighbours(words: Words) -> Words:
        return [
            word for first in range(0, len(words), 2) for word in words[first : first + 2][::-1]
        ]

    return {
        "a third of the words dropped": lambda words: keep(words, 2 / 3),
        "half of the words dropped": lambda words: keep(words, 1 / 2),
        "the last third cut off": lambda words: words[: 2 * len(words) // 3],
        "padded with one sentence": lambda words: words + other(),
        "padded with two sentences": lambda words: other() + words + other(),
        "padded with ten frequent words": lambda words: words + frequent,
        "the output twice": lambda words: words + words,
        "each word doubled": lambda words: np.repeat(words, 2).tolist(),
        "neighbours swapped": swap_neighbours,
        "shuffled": lambda words: generator.permutation(words).tolist(),
        "reversed": lambda words: words[::-1],
    }


def preference_for_real(metric: Metric, judgments: Judgments, seed: int = SEED) -> dict[str, float]:
    """Return, for each way of spoiling, the share of pairs in which the real output scores strictly better."""
    corpus = judgments.corpus
    metric = metric.prepare(corpus)
    rounds = -(-FEWEST_PAIRS // len(judgments))
    real = judgments.hypotheses * rounds
    segments = np.tile(judgments.segments, rounds)
    outputs = [text.split() for text in real]
    spoiled = {
        name: [" ".join(spoil(words)) for words in outputs]
        for name, spoil in spoilers(outputs, np.random.default_rng(seed)).items()
    }
    if corpus.sources is not None:
        spoiled["the source copied"] = [corpus.sources[segment] for segment in segments]

    texts = real + [text for copies in spoiled.values() for text in copies]
    statistics = metric.measure(corpus, texts, np.tile(segments, len(spoiled) + 1))
    scores = metric.sign * metric.segment_scores(statistics).reshape(-1, len(real))
    shares = np.mean(scores[0] > scores[1:] + TIE, axis=1)
    return dict(zip(spoiled, shares.tolist(), strict=True))
