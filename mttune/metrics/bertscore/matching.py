"""Matching each token with the nearest one on the other side, for many pairs of texts, in bounded memory."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mttune.language.encoder.model import Encoder
from mttune.support.arrays import Floats, Singles
from mttune.support.jit import single_threaded
from mttune.support.messages import progress

T = TypeVar("T")
Pair: TypeAlias = tuple[str, str]  # an output, and the reference or source that it is compared with

_BYTES_AT_ONCE, _BYTES_OF_ANCHORS, _BYTES_OF_MATCHES = 96 << 20, 256 << 20, 128 << 20
_CHARACTERS_IN_A_TOKEN = 3  # or more


class Match(NamedTuple):
    """For each layer: the similarity of each token to its nearest, and the cosine of the two mean vectors."""

    output_ids: list[int]
    anchor_ids: list[int]
    of_output: Singles  # (layers, tokens), without the markers
    of_anchor: Singles
    cosines: Floats


class _Encoded(NamedTuple):
    ids: list[int]
    tokens: Singles  # unit vectors
    mean: Singles


class _Recent(Generic[T]):
    """The latest items, up to a size."""

    def __init__(self, most_bytes: int) -> None:
        self._items: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._free = most_bytes

    def get(self, key: Hashable) -> T | None:
        return self._items[key][0] if key in self._items else None

    def put(self, key: Hashable, item: T, size: int) -> None:
        self._free += self._items.pop(key, (item, 0))[1] - size
        self._items[key] = item, size
        while self._free < 0:
            self._free += self._items.popitem(last=False)[1][1]


class Matcher:
    """It remembers the anchors' vectors, which a tuner needs at every trial, and the matches, which a fit needs."""

    def __init__(self, encoder: Encoder) -> None:
        self.encoder, self._lock = encoder, threading.Lock()
        self._anchors: _Recent[_Encoded] = _Recent(_BYTES_OF_ANCHORS)
        self._matches: _Recent[tuple[tuple[int, ...], Match]] = _Recent(_BYTES_OF_MATCHES)

    def match(self, pairs: Sequence[Pair], layers: tuple[int, ...]) -> list[Match]:
        with self._lock, single_threaded():
            found = {
                pair: match
                for pair in dict.fromkeys(pairs)
                if (match := self._recalled(pair, layers))
            }
            # Pairs with one anchor stay together, and anchors of like length fill a batch best.
            unmet = {pair for pair in pairs if pair not in found}
            missing = sorted(unmet, key=lambda pair: (len(pair[1]), pair[1], pair[0]))
            bytes_each = 4 * self.encoder.width * len(layers)
            sizes = (
                np.cumsum([len(output) + len(anchor) for output, anchor in missing]) * bytes_each
            )
            cuts = np.flatnonzero(np.diff(sizes // (_CHARACTERS_IN_A_TOKEN * _BYTES_AT_ONCE))) + 1
            for first, stop in zip([0, *cuts], [*cuts, len(missing)], strict=True):
                progress("encoding", first, len(missing))
                found |= self._matched(missing[first:stop], layers)
            progress("encoding", len(missing), len(missing))
        return [found[pair] for pair in pairs]

    def _recalled(self, pair: Pair, layers: tuple[int, ...]) -> Match | None:
        held, match = self._matches.get(pair) or ((), None)
        if match is None or not set(layers) <= set(held):
            return None
        rows = [held.index(layer) for layer in layers]
        return match._replace(
            of_output=match.of_output[rows],
            of_anchor=match.of_anchor[rows],
            cosines=match.cosines[rows],
        )

    def _matched(self, pairs: list[Pair], layers: tuple[int, ...]) -> dict[Pair, Match]:
        texts = dict.fromkeys(text for pair in pairs for text in pair)
        encoded = {text: each for text in texts if (each := self._anchors.get((text, layers)))}
        new = [text for text in texts if text not in encoded]
        ids = self.encoder.token_ids(new)
        encoded |= zip(new, map(_normalised, ids, self.encoder.vectors(ids, layers)), strict=True)
        for anchor in dict.fromkeys(anchor for _, anchor in pairs):
            self._anchors.put((anchor, layers), encoded[anchor], encoded[anchor].tokens.nbytes)
        matches = {pair: _greedy(encoded[pair[0]], encoded[pair[1]]) for pair in pairs}
        for pair, match in matches.items():
            self._matches.put(
                pair, (layers, match), 1000 + 4 * (match.of_output.nbytes + match.of_anchor.nbytes)
            )
        return matches


def _normalised(ids: list[int], states: Singles) -> _Encoded:
    tokens, mean = (
        each / np.maximum(np.sqrt(np.vecdot(each, each)), 1e-12)[..., None]
        for each in (states, states.mean(axis=1))
    )
    return _Encoded(ids[1:-1], tokens, mean)


def _greedy(output: _Encoded, anchor: _Encoded) -> Match:
    """As in the original, a token may match a marker, but the markers themselves count for nothing."""
    layers, output_size, _ = output.tokens.shape
    of_output = np.empty((layers, output_size), np.float32)
    of_anchor = np.full(anchor.tokens.shape[:2], -np.inf, np.float32)
    at_once = max(1, _BYTES_AT_ONCE // of_anchor.nbytes)  # output tokens whose similarities fit
    for first in range(0, output_size, at_once):
        block = slice(first, first + at_once)
        similarities = output.tokens[:, block] @ anchor.tokens.transpose(0, 2, 1)
        of_output[:, block] = similarities.max(axis=2)
        np.maximum(of_anchor, similarities.max(axis=1), out=of_anchor)
    cosines = np.vecdot(output.mean, anchor.mean).astype(float) * bool(output.ids and anchor.ids)
    return Match(output.ids, anchor.ids, of_output[:, 1:-1], of_anchor[:, 1:-1], cosines)


@lru_cache(maxsize=2)
def matcher_of(encoder: Encoder) -> Matcher:
    return Matcher(encoder)
