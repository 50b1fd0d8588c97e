"""A decoder for trading quality against other objectives, and a helper that tunes it.

A wider `beam` makes fewer errors up to 4, and no fewer beyond. `x` is best at 7. `calls` records
each call's beam and x, and its number of segments.
"""

import random
from types import SimpleNamespace

import mttune

TUNE = [" ".join(f"a{n}w{word}" for word in range(8)) for n in range(60)]
TEST = [" ".join(f"b{n}w{word}" for word in range(8)) for n in range(60)]
calls = []
clock = SimpleNamespace(seconds=0.0)  # only decoding moves it, so latencies have no noise


def translate(sources, beam=1, x=7, style="plain", wait=0.0):
    calls.append((beam, x, len(sources)))
    clock.seconds += wait * beam * len(sources)
    error_rate = 0.05 + 0.1 * max(4 - beam, 0) + 0.03 * abs(x - 7) + 0.1 * (style == "plain")
    return [
        " ".join(
            "bad" if random.Random(word).random() < error_rate else word for word in source.split()
        )
        for source in sources
    ]


class Beam(mttune.Objective):
    """A stand-in for latency that has no noise."""

    name = "beam"

    def measure(self, output):
        return output.values["beam"]


def bad_words(hypotheses, references):
    return [hypothesis.count("bad") for hypothesis in hypotheses]


bad_words.lower_is_better = True


def tune(folder, params, test=True, guards=None, search=None, system=translate, **options):
    config = {"guards": guards or {}, "search": search or {}}
    config["system"] = {"function": system, "version": "1", "needs_documents": False}
    config["system"]["blank_lines"] = False
    if test:
        options |= {"test_sources": TEST, "test_references": TEST}
    return mttune.tune(config, folder, params=params, sources=TUNE, references=TUNE, **options)
