"""Draw rows from the streams, and plant one fault in the post-edit of each."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from random import Random

from . import amount, details, whole_output
from .segments import GLOSSARIES, Segment, Way, read_streams

# For each kind, the estimated percentage of its real faults that are made in each way.
_WAYS: dict[str, dict[Way, int]] = {
    "empty": {
        whole_output.nothing: 55,
        whole_output.whitespace: 20,
        whole_output.punctuation_only: 15,
        whole_output.null_value: 10,
    },
    "untranslated": {
        whole_output.source_copy: 60,
        whole_output.near_copy: 20,
        whole_output.source_tail: 20,
    },
    "language": {
        whole_output.other_language: 60,
        whole_output.language_drift: 15,
        whole_output.off_target_hallucination: 15,
        whole_output.wrong_script: 10,
    },
    "markup": {
        details.lost_markup: 25,
        details.stripped_tags: 10,
        details.broken_placeholder: 17,
        details.broken_tag: 10,
        details.renamed_placeholder: 15,
        details.changed_url: 5,
        details.added_markup: 18,
    },
    "number": {
        details.changed_digit: 35,
        details.swapped_digits: 10,
        details.wrong_magnitude: 18,
        details.lost_number: 22,
        details.invented_number: 15,
    },
    "term": {
        details.substituted_term: 75,
        details.untranslated_term: 15,
        details.omitted_term: 10,
    },
    "repetition": {
        amount.word_loop: 18,
        amount.phrase_loop: 22,
        amount.runaway_loop: 32,
        amount.repeated_segment: 20,
        amount.syllable_loop: 8,
    },
    "chatter": {
        whole_output.preamble: 35,
        whole_output.note: 25,
        whole_output.refusal: 15,
        whole_output.wrapper: 18,
        whole_output.prompt_echo: 7,
    },
    "length": {
        amount.truncated: 30,
        amount.first_clause_only: 15,
        amount.one_sentence_only: 15,
        amount.invented_continuation: 28,
        amount.long_hallucination: 12,
    },
}


@dataclass(frozen=True)
class PlantedFault:
    """A faulty output for one row; `stream` is the file stem and `row` the 0-based data index."""

    stream: str
    row: int
    kind: str
    way: str
    output: str


def plant(streams_folder: Path, per_kind: int = 200, seed: int = 0) -> list[PlantedFault]:
    """Return `per_kind` faults of each kind, or fewer if the suitable rows run out.

    Only rows with an odd index are used, and none twice for one kind. An output may contain
    line breaks.
    """
    streams = read_streams(streams_folder)
    faults = []
    for kind in _WAYS:
        faults += _plant_kind(kind, streams, per_kind, Random(f"{seed} {kind}"))
    return faults


def glossary(stream: str) -> list[tuple[str, str]]:
    """Return the (source term, target term) pairs that the stream's `term` faults violate."""
    return [(entry[0], entry[1]) for entry in GLOSSARIES.get(stream, [])]


def _plant_kind(
    kind: str, streams: dict[str, list[Segment]], count: int, rng: Random
) -> list[PlantedFault]:
    """Draw ways by weight, and apply each in the least used stream that has a row for it."""
    weights = dict(_WAYS[kind])
    unused = {stream: list(segments) for stream, segments in streams.items()}
    # The streams in which each way may still find a suitable row.
    open_streams = {way: rng.sample(list(streams), len(streams)) for way in weights}
    uses: Counter[str] = Counter()
    faults: list[PlantedFault] = []

    while weights and len(faults) < count:
        way = rng.choices(list(weights), list(weights.values()))[0]
        for stream in sorted(open_streams[way], key=lambda name: uses[name]):
            fault = _plant_one(kind, way, unused[stream], rng)
            if fault is not None:
                faults.append(fault)
                uses[stream] += 1
                break
            open_streams[way].remove(stream)
        if not open_streams[way]:
            del weights[way]
    return faults


def _plant_one(kind: str, way: Way, unused: list[Segment], rng: Random) -> PlantedFault | None:
    """Plant a fault in a random suitable segment, and remove that segment from `unused`."""
    for position in rng.sample(range(len(unused)), len(unused)):
        segment = unused[position]
        output = way(segment, rng)
        if output is not None and output != segment.post_edit:
            del unused[position]
            return PlantedFault(segment.stream, segment.row, kind, way.__name__, output)
    return None
