"""Measuring how often a metric prefers real MT output to a perturbed copy of it.

`mttune fit` is constrained by perturbations of its own. Those here share no code with them, so
they are an independent check.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from mttune.corpus.judgments.reading import Judgments
from mttune.metrics.base import Metric

SEED = 2718  # no fit uses it
MIN_PAIRS = 2000  # a smaller set of outputs is perturbed several times over
TIE_TOLERANCE = 1e-9  # scores that differ by no more than this are a tie

Words = list[str]


def perturbations(
    outputs: list[Words], generator: np.random.Generator
) -> dict[str, Callable[[Words], Words]]:
    """Return functions that make a translation worse, by name. Padding comes from `outputs`."""
    counts = Counter(word for words in outputs for word in words)
    frequent_words = [word for word, _ in counts.most_common(10)]

    def keep_at_random(words: Words, probability: float) -> Words:
        return [word for word in words if generator.random() < probability]

    def random_output() -> Words:
        return outputs[generator.integers(len(outputs))]

    return {
        "a third of the words dropped": lambda words: keep_at_random(words, 2 / 3),
        "half of the words dropped": lambda words: keep_at_random(words, 1 / 2),
        "the last third cut off": lambda words: words[: 2 * len(words) // 3],
        "padded with one sentence": lambda words: words + random_output(),
        "padded with two sentences": lambda words: random_output() + words + random_output(),
        "padded with ten frequent words": lambda words: words + frequent_words,
        "the output twice": lambda words: words + words,
        "each word doubled": lambda words: np.repeat(words, 2).tolist(),
        "neighbours swapped": _swap_neighbours,
        "shuffled": lambda words: generator.permutation(words).tolist(),
        "reversed": lambda words: words[::-1],
    }


def _swap_neighbours(words: Words) -> Words:
    """Swap the words of each consecutive pair: a b c d e gives b a d c e."""
    swapped = []
    for first in range(0, len(words), 2):
        swapped += reversed(words[first : first + 2])
    return swapped


def preference_for_real(metric: Metric, judgments: Judgments, seed: int = SEED) -> dict[str, float]:
    """Return, for each perturbation, the share of outputs that strictly beat their copy."""
    corpus = judgments.corpus
    metric = metric.prepare(corpus)
    repeats = math.ceil(MIN_PAIRS / len(judgments))
    real = judgments.hypotheses * repeats
    segments = np.tile(judgments.segments, repeats)

    outputs = [text.split() for text in real]
    perturbed = {}
    for name, perturb in perturbations(outputs, np.random.default_rng(seed)).items():
        perturbed[name] = [" ".join(perturb(words)) for words in outputs]
    if corpus.sources is not None:
        perturbed["the source copied"] = [corpus.sources[segment] for segment in segments]

    texts = real + [text for copies in perturbed.values() for text in copies]
    statistics = metric.measure(corpus, texts, np.tile(segments, len(perturbed) + 1))
    # Signed so that higher is better. Row 0 is the real output, and each other a perturbation.
    scores = metric.sign * metric.segment_scores(statistics).reshape(-1, len(real))
    shares = np.mean(scores[0] > scores[1:] + TIE_TOLERANCE, axis=1)
    return dict(zip(perturbed, shares.tolist(), strict=True))
