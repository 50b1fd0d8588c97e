"""BERTScore's greedy matching: each token's highest cosine with a token of the other text.

An output is compared with its "anchor", which is a reference or its source. A neural encoder gives
each token a vector at each of its layers, and puts a special token, such as [CLS] and [SEP], at
each end of a text. Many pairs of texts are matched in batches, so that memory stays bounded.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mttune.language.encoder.model import Encoder
from mttune.support.arrays import Floats, Singles
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import progress

T = TypeVar("T")
TextPair: TypeAlias = tuple[str, str]  # an output, and its anchor

# Limits on memory, in bytes.
_BYTES_AT_ONCE = 96 << 20  # for one batch's vectors, or one block of cosines
_ANCHOR_CACHE_BYTES = 256 << 20
_SIMILARITY_CACHE_BYTES = 128 << 20

_BYTES_IN_A_FLOAT = 4
_CHARACTERS_IN_A_TOKEN = 3  # a low estimate, to size a batch before it is tokenised
_MIN_NORM = 1e-12  # avoids division by zero
_WITHOUT_SPECIAL_TOKENS = slice(1, -1)


class Similarities(NamedTuple):
    """How an output and its anchor match, at each of some layers. Special tokens are left out."""

    output_ids: list[int]  # the encoder's token ids
    anchor_ids: list[int]
    of_output: Singles  # (layers, output tokens): each one's highest cosine with an anchor token
    of_anchor: Singles  # (layers, anchor tokens): each one's highest cosine with an output token
    sentence_cosines: Floats  # (layers,): the cosine of the two texts' mean vectors


class _EncodedText(NamedTuple):
    """One text's vectors, scaled to unit length."""

    ids: list[int]  # without the special tokens
    token_vectors: Singles  # (layers, tokens, width), with the special tokens
    mean_vector: Singles  # (layers, width)


class _BoundedCache(Generic[T]):
    """A cache with a limit on its items' total size. Those stored longest ago are dropped first."""

    def __init__(self, max_bytes: int) -> None:
        self._items_and_sizes: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._free_bytes = max_bytes

    def get(self, key: Hashable) -> T | None:
        """Return the item under a key, or None. Reading an item does not keep it any longer."""
        if key not in self._items_and_sizes:
            return None
        item, _ = self._items_and_sizes[key]
        return item

    def put(self, key: Hashable, item: T, size: int) -> None:
        """Store an item of `size` bytes as the newest, and drop the oldest until all fit."""
        if key in self._items_and_sizes:
            _, old_size = self._items_and_sizes.pop(key)
            self._free_bytes += old_size
        self._items_and_sizes[key] = (item, size)
        self._free_bytes -= size
        while self._free_bytes < 0:
            _, (_, oldest_size) = self._items_and_sizes.popitem(last=False)
            self._free_bytes += oldest_size


class TokenMatcher:
    """Encodes pairs of texts and matches their tokens. Threads may share it.

    It caches the anchors' vectors, which tuning needs again at every trial, and the similarities,
    which fitting needs again.
    """

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._lock = threading.Lock()
        # By (text, layers).
        self._anchor_cache: _BoundedCache[_EncodedText] = _BoundedCache(_ANCHOR_CACHE_BYTES)
        # By pair: the layers that were matched, and the result.
        self._similarity_cache: _BoundedCache[tuple[tuple[int, ...], Similarities]]
        self._similarity_cache = _BoundedCache(_SIMILARITY_CACHE_BYTES)

    def match(self, pairs: Sequence[TextPair], layers: tuple[int, ...]) -> list[Similarities]:
        """Return each pair's similarities at these layers, which must be in rising order."""
        with self._lock, single_threaded_blas():
            results = {}
            uncached = []
            for pair in dict.fromkeys(pairs):
                cached = self._cached_similarities(pair, layers)
                if cached is None:
                    uncached.append(pair)
                else:
                    results[pair] = cached

            uncached.sort(key=_batching_order)
            for first, stop in pairwise(self._batch_bounds(uncached, len(layers))):
                progress("encoding", first, len(uncached))
                results |= self._match_batch(uncached[first:stop], layers)
            progress("encoding", len(uncached), len(uncached))
        return [results[pair] for pair in pairs]

    def _cached_similarities(self, pair: TextPair, layers: tuple[int, ...]) -> Similarities | None:
        """Return a pair's similarities at these layers from the cache, or None if it lacks any."""
        cached = self._similarity_cache.get(pair)
        if cached is None:
            return None
        cached_layers, similarities = cached
        if not set(layers) <= set(cached_layers):
            return None
        rows = [cached_layers.index(layer) for layer in layers]
        return similarities._replace(
            of_output=similarities.of_output[rows],
            of_anchor=similarities.of_anchor[rows],
            sentence_cosines=similarities.sentence_cosines[rows],
        )

    def _batch_bounds(self, pairs: list[TextPair], layer_count: int) -> list[int]:
        """Return the indices that cut pairs into batches of about `_BYTES_AT_ONCE` of vectors.

        They begin with 0, and end with the number of pairs. `layer_count` is the number of layers
        whose vectors are kept for each token.
        """
        bytes_per_token = _BYTES_IN_A_FLOAT * self._encoder.width * layer_count
        characters_so_far = np.cumsum([len(output) + len(anchor) for output, anchor in pairs])
        batches = characters_so_far * bytes_per_token // (_CHARACTERS_IN_A_TOKEN * _BYTES_AT_ONCE)
        cuts = np.flatnonzero(np.diff(batches)) + 1
        return [0, *cuts.tolist(), len(pairs)]

    def _match_batch(
        self, pairs: list[TextPair], layers: tuple[int, ...]
    ) -> dict[TextPair, Similarities]:
        """Encode and match a batch of pairs, and cache their anchors' vectors and their results."""
        encoded = self._encode([text for pair in pairs for text in pair], layers)
        for anchor in dict.fromkeys(anchor for _, anchor in pairs):
            size = encoded[anchor].token_vectors.nbytes
            self._anchor_cache.put((anchor, layers), encoded[anchor], size)

        results = {}
        for output, anchor in pairs:
            similarities = _match_greedily(encoded[output], encoded[anchor])
            results[output, anchor] = similarities
            size = _estimate_bytes(similarities)
            self._similarity_cache.put((output, anchor), (layers, similarities), size)
        return results

    def _encode(self, texts: list[str], layers: tuple[int, ...]) -> dict[str, _EncodedText]:
        """Return each distinct text's vectors, from the cache of anchors or else the encoder."""
        encoded = {}
        new_texts = []
        for text in dict.fromkeys(texts):
            cached = self._anchor_cache.get((text, layers))
            if cached is None:
                new_texts.append(text)
            else:
                encoded[text] = cached

        all_ids = self._encoder.token_ids(new_texts)
        all_vectors = self._encoder.vectors(all_ids, layers)  # each is (layers, tokens, width)
        for text, ids, vectors in zip(new_texts, all_ids, all_vectors, strict=True):
            encoded[text] = _EncodedText(
                ids=ids[_WITHOUT_SPECIAL_TOKENS],
                token_vectors=_to_unit_length(vectors),
                mean_vector=_to_unit_length(vectors.mean(axis=1)),
            )
        return encoded


def _batching_order(pair: TextPair) -> tuple[int, str, str]:
    """Return a sort key that keeps an anchor's pairs together, and anchors of similar length."""
    output, anchor = pair
    return len(anchor), anchor, output


def _estimate_bytes(similarities: Similarities) -> int:
    """Return a cached result's rough size: its arrays, and room for the objects around them."""
    return 1000 + 4 * (similarities.of_output.nbytes + similarities.of_anchor.nbytes)


def _to_unit_length(vectors: Singles) -> Singles:
    """Return vectors, which lie along the last axis, divided by their Euclidean norms."""
    norms = np.maximum(np.sqrt(np.vecdot(vectors, vectors)), _MIN_NORM)
    unit_vectors: Singles = vectors / norms[..., None]
    return unit_vectors


def _match_greedily(output: _EncodedText, anchor: _EncodedText) -> Similarities:
    """Return each token's highest cosine with the other text, and the cosine of the mean vectors.

    As in the original BERTScore, a token may match a special token, but the special tokens' own
    matches are not counted.
    """
    layer_count, output_length, _ = output.token_vectors.shape
    _, anchor_length, _ = anchor.token_vectors.shape
    of_output = np.empty((layer_count, output_length), np.float32)
    of_anchor = np.full((layer_count, anchor_length), -np.inf, np.float32)
    tokens_at_once = max(1, _BYTES_AT_ONCE // of_anchor.nbytes)
    for first in range(0, output_length, tokens_at_once):
        block = slice(first, first + tokens_at_once)
        # The shape is (layers, output tokens, anchor tokens).
        cosines = output.token_vectors[:, block] @ anchor.token_vectors.transpose(0, 2, 1)
        of_output[:, block] = cosines.max(axis=2)
        np.maximum(of_anchor, cosines.max(axis=1), out=of_anchor)

    sentence_cosines = np.vecdot(output.mean_vector, anchor.mean_vector).astype(float)
    if not output.ids or not anchor.ids:
        sentence_cosines *= 0  # an empty text's vector is only that of its special tokens
    return Similarities(
        output_ids=output.ids,
        anchor_ids=anchor.ids,
        of_output=of_output[:, _WITHOUT_SPECIAL_TOKENS],
        of_anchor=of_anchor[:, _WITHOUT_SPECIAL_TOKENS],
        sentence_cosines=sentence_cosines,
    )


@lru_cache(maxsize=2)
def matcher_of(encoder: Encoder) -> TokenMatcher:
    """Return the matcher that all users of an encoder share, so that they share its caches."""
    return TokenMatcher(encoder)
