"""Tuning the few-shot examples of a real but tiny LLM, and the speed of retrieving examples.

These make the tables `llm` and `retrieval`. For the first, start an LLM server on this machine as
docs/benchmarks.md describes, and put its address in MTTUNE_LLM_URL.
"""

import csv
import os
import random
import time
from collections.abc import Iterator
from pathlib import Path

import mttune
from benchmarks.post_edits import Segment, read_segments
from mttune.language.retrieval import Retriever

_MANUAL = "postedits/it-en-de"
_TUNING_SEGMENTS = 30
_TEST_SEGMENTS = 40
_MAX_SOURCE_WORDS = 20

_INDEXED_SOURCES = 100_000
_NEIGHBOURS = 8


def with_examples(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table of the LLM's test chrF, without examples and with the tuned number."""
    train = read_segments(data / _MANUAL, "train")
    test = read_segments(data / _MANUAL, "test")
    examples = scratch / "examples.csv"
    with examples.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["source", "post-edit"])
        writer.writerows([segment.source, segment.post_edit] for segment in train)

    config = {
        "metric": "chrf",
        "tune": _sample_short_segments(train, _TUNING_SEGMENTS),
        "test": _sample_short_segments(test, _TEST_SEGMENTS),
        "system": {
            "kind": "http",
            "preset": "openai",
            "url": os.environ["MTTUNE_LLM_URL"],
            "model": "any",
            "target_lang": "German",
            "examples": examples,
            "concurrency": 1,
        },
        "params": {"shots": [0, 1, 3], "temperature": 0.0, "max_tokens": 64},
    }
    result = mttune.tune(config, scratch / "run")
    low, high = result.test.interval
    yield ["examples chosen", "test chrF without", "with", "95% interval of the gain", "requests"]
    yield [
        str(result.params["shots"]),
        f"{result.test.start:.1f}",
        f"{result.test.tuned:.1f}",
        f"{low:+.1f} to {high:+.1f}",
        str(result.usage.requests),
    ]


def _sample_short_segments(segments: list[Segment], count: int) -> dict[str, list[str]]:
    """Return a random sample of the short segments, as a config's [tune] or [test] table."""
    short = [segment for segment in segments if len(segment.source.split()) <= _MAX_SOURCE_WORDS]
    sample = random.Random(1).sample(short, count)
    return {
        "source": [segment.source for segment in sample],
        "references": [segment.post_edit for segment in sample],
    }


def retrieval(data: Path, scratch: Path) -> Iterator[list[str]]:
    """Yield the table that times nearest-neighbour search, against scikit-learn's with TF-IDF."""
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.neighbors import NearestNeighbors

    memory = _synthetic_sources(read_segments(data / _MANUAL, "train"), _INDEXED_SOURCES)
    queries = [segment.source for segment in read_segments(data / _MANUAL, "test")]

    start_time = time.perf_counter()
    Retriever(memory).nearest(queries, _NEIGHBOURS)
    our_seconds = time.perf_counter() - start_time

    start_time = time.perf_counter()
    vectoriser = TfidfVectorizer(ngram_range=(1, 2))
    index = NearestNeighbors(n_neighbors=_NEIGHBOURS, metric="cosine")
    index.fit(vectoriser.fit_transform(memory))
    index.kneighbors(vectoriser.transform(queries))
    peer_seconds = time.perf_counter() - start_time

    yield ["work", "seconds", "scikit-learn", "times as fast"]
    yield [
        "index 100,000 sources, and search for 2,000",
        f"{our_seconds:.1f}",
        f"{peer_seconds:.1f}",
        f"{peer_seconds / our_seconds:.1f}",
    ]


def _synthetic_sources(segments: list[Segment], count: int) -> list[str]:
    """Return sentences that join the first half of a random source to the end of another."""
    sentences = [segment.source.split() for segment in segments]
    generator = random.Random(0)
    sources = []
    for _ in range(count):
        first, second = generator.sample(sentences, 2)
        sources.append(" ".join(first[: len(first) // 2] + second[len(second) // 2 :]))
    return sources
