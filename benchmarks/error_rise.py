"""Measures how often chance alone gives a clear rise in QA errors, with real engines' errors.

Each pair of WMT24 English-German engines shares the test set by lot, into two mixes of which
neither is better. The lots are drawn for each segment, or for each whole document.

Usage: MTTUNE_DATA=FOLDER python -m benchmarks.error_rise
"""

import os
from itertools import combinations
from pathlib import Path

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.support.arrays import Ints, label_ids
from mttune.validation.new_errors import ErrorChange, ErrorComparer
from mttune.validation.units import Units

_DRAWS = 2000  # for each pair of engines


def read_segments(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").removesuffix("\n").split("\n")


def rejection_rate(change: ErrorChange, sentences: Ints, lots: Ints) -> float:
    """Return the share of draws with a clear rise. `lots` numbers each segment's lot."""
    directions = np.zeros(len(sentences))
    directions[list({error.segment - 1 for error in change.new})] += 1
    directions[list({error.segment - 1 for error in change.fixed})] -= 1

    generator = np.random.default_rng(0)
    rejections = 0
    for _ in range(_DRAWS):
        # Where the engines swap places, a new error becomes a fixed one.
        signs = generator.choice([-1, 1], lots.max() + 1)[lots]
        by_sentence = np.bincount(sentences, weights=directions * signs)
        gained = int((by_sentence > 0).sum())
        lost = int((by_sentence < 0).sum())
        rejections += ErrorChange([], [], gained, lost).is_clear_rise
    return rejections / _DRAWS


def main() -> None:
    folder = Path(os.environ["MTTUNE_DATA"]) / "systems/wmt24-en-de/test"
    references = [(text,) for text in read_segments(folder / "reference.de")]
    corpus = Corpus(references, read_segments(folder / "source.en"), lang="de")
    units = Units.of_sentences(corpus)
    outputs = [read_segments(path) for path in sorted(folder.glob("*.txt"))]
    rows = np.arange(len(corpus))
    changes = [
        ErrorComparer(corpus, units, baseline, rows).compare(other)
        for baseline, other in combinations(outputs, 2)
    ]

    documents = label_ids(read_segments(folder / "doc.ids"))
    for name, lots in {"segment": units.numbers, "document": documents}.items():
        rates = [rejection_rate(change, units.numbers, lots) for change in changes]
        print(f"lots by {name}: {np.mean(rates):.1%} of {len(changes)} pairs' draws are rejected")


if __name__ == "__main__":
    main()
