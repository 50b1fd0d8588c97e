"""Tuning a real, very small LLM with retrieved examples, and the speed of that retrieval.

Start a server on this machine first; docs/benchmarks.md says how. Its address goes in MTTUNE_LLM_URL.
"""

import csv
import os
import random
import time
from collections.abc import Iterator
from pathlib import Path

import mttune
from mttune.language.retrieval import Retriever

_TUNING, _TEST, _LONGEST = 30, 40, 20


def _pairs(data: Path, part: str) -> list[tuple[str, str]]:
    sides = (
        (data / f"postedits/it-en-de/{part}.{side}").read_text("utf-8").splitlines()
        for side in ("src", "pe")
    )
    return list(zip(*sides, strict=True))


def with_examples(data: Path, scratch: Path) -> Iterator[list[str]]:
    with (scratch / "examples.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([("source", "post-edit"), *_pairs(data, "train")])

    def sample(part: str, count: int) -> dict[str, list[str]]:
        short = [pair for pair in _pairs(data, part) if len(pair[0].split()) <= _LONGEST]
        return dict(
            zip(
                ("source", "references"),
                map(list, zip(*random.Random(1).sample(short, count), strict=True)),
                strict=True,
            )
        )

    system = {
        "kind": "http",
        "preset": "openai",
        "url": os.environ["MTTUNE_LLM_URL"],
        "model": "any",
        "target_lang": "German",
    }
    config = {
        "metric": "chrf",
        "tune": sample("train", _TUNING),
        "test": sample("test", _TEST),
        "system": system | {"examples": scratch / "examples.csv", "concurrency": 1},
        "params": {"shots": [0, 1, 3], "temperature": 0.0, "max_tokens": 64},
    }
    result = mttune.tune(config, scratch / "run")
    low, high = result.test.interval
    yield ["examples chosen", "test chrF without", "with", "95% interval of the gain", "requests"]
    scores = (f"{result.test.start:.1f}", f"{result.test.tuned:.1f}", f"{low:+.1f} to {high:+.1f}")
    yield [str(result.params["shots"]), *scores, str(result.usage.requests)]


def retrieval(data: Path, scratch: Path) -> Iterator[list[str]]:
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.neighbors import NearestNeighbors

    sentences, chance = [source.split() for source, _ in _pairs(data, "train")], random.Random(0)
    halves = (chance.sample(sentences, 2) for _ in range(100_000))
    memory = [" ".join(one[: len(one) // 2] + other[len(other) // 2 :]) for one, other in halves]
    queries = [source for source, _ in _pairs(data, "test")]
    began = time.perf_counter()
    Retriever(memory).nearest(queries, 8)
    ours, began = time.perf_counter() - began, time.perf_counter()
    vectoriser = TfidfVectorizer(ngram_range=(1, 2))
    NearestNeighbors(n_neighbors=8, metric="cosine").fit(
        vectoriser.fit_transform(memory)
    ).kneighbors(vectoriser.transform(queries))
    theirs = time.perf_counter() - began
    yield ["work", "seconds", "scikit-learn", "times as fast"]
    yield [
        "index 100,000 sources, and search for 2,000",
        f"{ours:.1f}",
        f"{theirs:.1f}",
        f"{theirs / ours:.1f}",
    ]
