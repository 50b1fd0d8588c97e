"""Draw rows at random, and plant one fault in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

from .material import Corpus, Segment, glossary, read_corpus
from .ways import WAYS, Draw, Way

__all__ = ["PlantedFault", "glossary", "plant"]


@dataclass(frozen=True)
class PlantedFault:
    """A faulty translation of one row. `row` counts from 0, after the header."""

    stream: str
    row: int
    kind: str
    way: str
    output: str


def plant(streams_folder: Path, per_kind: int = 200, seed: int = 0) -> list[PlantedFault]:
    """Return `per_kind` faults of each kind, or fewer if the suitable rows run out.

    No row is used twice within a kind. The same streams and seed give the same faults.
    """
    corpus = read_corpus(streams_folder)
    faults = []
    for kind in WAYS:
        rng = Random(f"{seed} {kind}")
        faults.extend(_plant_kind(kind, corpus, per_kind, rng))
    return faults


def _plant_kind(kind: str, corpus: Corpus, count: int, rng: Random) -> list[PlantedFault]:
    """Draw a way by its weight, then a row that suits it, until there are enough faults."""
    weights = dict(WAYS[kind])
    used: set[Segment] = set()
    supplies = {way: _faults_of_way(kind, way, corpus, used, rng) for way in weights}
    faults: list[PlantedFault] = []
    while weights and len(faults) < count:
        [way] = rng.choices(list(weights), list(weights.values()))
        fault = next(supplies[way], None)
        if fault is None:
            del weights[way]
        else:
            faults.append(fault)
    return faults


def _faults_of_way(
    kind: str, way: Way, corpus: Corpus, used: set[Segment], rng: Random
) -> Iterator[PlantedFault]:
    """Yield faults from each stream in turn, adding their rows to `used`."""
    queues = [rng.sample(segments, len(segments)) for segments in corpus.by_stream.values()]
    rng.shuffle(queues)
    while queues:
        queue = queues.pop(0)
        while queue:
            segment = queue.pop()
            if segment in used:
                continue
            output = way(Draw(segment, corpus, rng))
            if output is None or output == segment.post_edit:
                continue
            used.add(segment)
            queues.append(queue)
            yield PlantedFault(segment.stream, segment.row, kind, way.__name__, output)
            break
