"""The `phrase` system: from source sentences to n-best lists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mttune.corpus.loading import read_segments
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.phrase_table import PhraseTable, read_phrase_table
from mttune.corpus.tokens import spaced_words
from mttune.errors import InputError, unknown
from mttune.language.lm.arpa import load_lm
from mttune.language.lm.model import LanguageModel
from mttune.language.lm.training import LmSettings, model_of
from mttune.params import Param, Values, param
from mttune.support.arrays import Floats, Ints, starts_of
from mttune.support.files import cached_by_content
from mttune.support.jit import Kernel
from mttune.systems.base import System
from mttune.systems.phrase.search import (
    DISTORTION,
    FEATURES,
    LM,
    Options,
    Records,
    collect_options,
    search,
)

_BATCH = 500  # sentences that share one table of options

_MAX_STEPS = 2_000_000  # bounds time and memory; a very long segment then gets a shorter list
_HASH_PRIME = 2**31 - 1

_TABLE_WEIGHT = 0.2
# Any weight that cannot make a sentence's score overflow.
_WEIGHT = Param(0.0, "a feature's weight", float, low=-1e100, high=1e100)


class Candidates(NamedTuple):
    """One sentence's translations, best first."""

    texts: list[str]
    features: Floats
    totals: list[float]


@dataclass(frozen=True, eq=False)
class Decoder:
    table: PhraseTable
    lm: LanguageModel
    weights: Floats
    beam_size: int
    distortion_limit: int
    table_limit: int

    def decode(self, sources: Sequence[str], size: int) -> Iterator[Candidates]:
        """Up to `size` different translations of each source."""
        for first in range(0, len(sources), _BATCH):
            sentences = [self._words(source) for source in sources[first : first + _BATCH]]
            options = collect_options(
                sentences, self.table, self.lm, self.weights, self.table_limit
            )
            for spans in options.spans:
                yield self._candidates(spans, options, size)

    def _words(self, source: str) -> list[str]:
        """What a no-break space joins is passed through whole, unless the table can translate some of it."""
        words = []
        for joined in spaced_words(source):
            parts = joined.split()
            words += parts if self.table.numbers.keys() & {*parts, " ".join(parts)} else [joined]
        return words

    def _candidates(self, spans: Ints, options: Options, size: int) -> Candidates:
        if not len(spans):
            return Candidates([""], np.zeros((1, len(self.weights))), [0.0])
        lattice = search(
            spans, options, self.lm.automaton, self.weights, self.beam_size, self.distortion_limit
        )
        numbers, starts, totals = best_paths(*lattice, options.records, options.words, size)
        arcs = lattice.arcs[numbers]
        features = options.features[arcs["option"]]
        features[:, DISTORTION], features[:, LM] = -arcs["jump"], arcs["lm"]
        phrases = [options.texts[option] for option in arcs["option"].tolist()]
        texts = [
            " ".join(filter(None, phrases[start:stop])) for start, stop in pairwise(starts.tolist())
        ]
        return Candidates(texts, np.add.reduceat(features, starts[:-1]), totals)


@Kernel
def best_paths(
    hypotheses: Records, arcs: Records, options: Records, words: Ints, size: int
) -> tuple[Ints, Ints, list[float]]:
    """Up to `size` paths, best first: their arcs end to end, where each path starts, and their scores.

    Walk back from the goal along best arcs, noting each next-best arc as a detour for later. Most paths only
    cut the same words into other phrases, so a walk stops on meeting a hypothesis that an earlier (and so
    better) walk reached with the same words behind it.
    """
    last_arc = int(hypotheses[-1]["best_arc"])
    steps = [
        (last_arc, -1, 0)
    ]  # an arc, the step that follows it, and a hash of the words that follow it
    detours = [(-float(arcs[last_arc]["score"]), 0)]
    seen = {-1}
    found, starts, scores = [0][:0], [0], [0.0][:0]  # empty, but typed for Numba
    while len(detours) > 0 and len(scores) < size and len(steps) < _MAX_STEPS:
        cost, step = heappop(detours)
        while step >= 0:
            number, following, ending = steps[step]
            arc = arcs[number]
            if arc["next"] >= 0:
                heappush(detours, (cost + (arc["score"] - arcs[arc["next"]]["score"]), len(steps)))
                steps.append((arc["next"], following, ending))
            option = options[arc["option"]]
            for position in range(option["stop_word"] - 1, option["first_word"] - 1, -1):
                ending = (ending * 1_103_515_245 + words[position] + 1) % _HASH_PRIME
            meeting = ending * len(hypotheses) + arc["from"]
            if meeting in seen:
                break
            seen.add(meeting)
            if arc["from"] > 0:
                steps.append((hypotheses[arc["from"]]["best_arc"], step, ending))
                step = len(steps) - 1
                continue
            while step >= 0:
                found.append(steps[step][0])
                step = steps[step][1]
            starts.append(len(found))
            scores.append(-cost)
    return np.array(found), np.array(starts), scores


@dataclass(frozen=True)
class Phrase(System):
    """A log-linear beam decoder over a Moses phrase table and an n-gram language model."""

    name = "phrase"
    decodes_segments_apart = True

    table: str | None = param(None, "a Moses phrase table", kind=Path, structural=True)
    lm: str | None = param(None, "an ARPA language model", kind=Path, structural=True)
    lm_text: str | None = param(
        None, "target text to train a trigram model on, in place of lm", kind=Path, structural=True
    )
    nbest_size: int = param(
        100, "translations in each n-best list", low=1, high=10_000, structural=True
    )
    table_limit: int = param(
        20, "translations tried for each source phrase", low=1, high=10_000, structural=True
    )
    beam_size: int = param(
        50, "hypotheses kept in each stack", low=1, high=2_000, search=(1, 200), log=True
    )
    distortion_limit: int = param(
        6, "longest jump, in source words; 0 keeps their order", low=0, high=30, search=(0, 10)
    )

    def weights(self) -> dict[str, float]:
        count = self._table().scores.shape[1]
        names = (
            [f"TranslationModel0_{index}" for index in range(count)]
            if count > 1
            else ["TranslationModel0"]
        )
        return {**FEATURES, **dict.fromkeys(names, _TABLE_WEIGHT)}

    def check(self, values: Values) -> None:
        self._decoder(values)

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        return [candidates.texts[0] for candidates in self._decoder(values).decode(sources, 1)]

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        names = tuple(self.weights())
        lists = list(self._decoder(values).decode(sources, self.nbest_size))
        texts = [text for candidates in lists for text in candidates.texts]
        features = np.vstack(
            [np.empty((0, len(names))), *(candidates.features for candidates in lists)]
        )
        totals = np.array([total for candidates in lists for total in candidates.totals])
        return NBest(
            texts, starts_of(len(candidates.texts) for candidates in lists), names, features, totals
        )

    def _decoder(self, values: Values) -> Decoder:
        defaults = self.weights()
        names = [*defaults, *self.tunable()]
        for name in values:
            if name not in names:
                raise unknown("parameter", name, names)
        weights = np.array(
            [_WEIGHT.check(name, values.get(name, default)) for name, default in defaults.items()]
        )
        chosen = self.with_values(
            {name: value for name, value in values.items() if name not in defaults}
        )
        return Decoder(
            self._table(),
            self._lm(),
            weights,
            chosen.beam_size,
            chosen.distortion_limit,
            self.table_limit,
        )

    def _table(self) -> PhraseTable:
        if not self.table:
            raise InputError("the phrase system needs `table`, the path of a Moses phrase table")
        return _load_table(self.table)

    def _lm(self) -> LanguageModel:
        path = self.lm or self.lm_text
        if not path or (self.lm and self.lm_text):
            raise InputError(
                "the phrase system needs either `lm` (an ARPA file) or `lm_text` (text to train one on)"
            )
        return load_arpa(path) if self.lm else _lm_of_text(path)


def load_arpa(path: str) -> LanguageModel:
    model = load_lm(path)
    if not isinstance(model, LanguageModel):
        raise InputError(
            f"{path} is a KenLM binary; the phrase system needs the ARPA file that it was built from"
        )
    return model


_load_table = cached_by_content(read_phrase_table)


@cached_by_content
def _lm_of_text(path: str) -> LanguageModel:
    return model_of(read_segments(path, path), path, LmSettings())
