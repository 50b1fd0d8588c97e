"""A masked language model, which judges a change by pseudo-log-likelihood (Salazar et al. 2020)."""

from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from pathlib import Path

import numpy as np

from mttune.language.encoder.files import (
    as_float32,
    encoder_config,
    encoder_folder,
    model_digest,
    not_masked,
)
from mttune.language.encoder.model import Encoder, add_and_normalise, gelu
from mttune.support.arrays import Floats, Singles
from mttune.support.jit import on_all_cores, single_threaded
from mttune.support.splices import shared_start

_NEIGHBOURS, _CONTEXT = 2, 24  # pieces on each side of a change that are scored, and that are seen
_WORDS_IN_A_BLOCK = 1024
_MOST_LOST = 3.0  # in natural logarithms
_BERT_HEAD = (
    "cls.predictions.transform.dense",
    "cls.predictions.transform.LayerNorm",
    "cls.predictions.bias",
)
_ROBERTA_HEAD = "lm_head.dense", "lm_head.layer_norm", "lm_head.bias"


class MaskedModel(Encoder):
    def __init__(self, folder: Path, digest: str) -> None:
        super().__init__(folder, digest)
        network = self._network
        dense, norm, bias = _BERT_HEAD if _BERT_HEAD[-1] in network.tensors else _ROBERTA_HEAD
        try:
            self._dense, self._norm = (
                network.linear(dense, self.width, self.width),
                network.linear(norm, self.width),
            )
            self._bias = as_float32(network.tensors[bias]).reshape(network.vocabulary_size)
            self._mask = next(
                n for n in map(self._tokenizer.token_to_id, ("<mask>", "[MASK]")) if n is not None
            )
        except (KeyError, ValueError, StopIteration) as error:
            lack = "mask token" if isinstance(error, StopIteration) else "head that predicts words"
            raise not_masked(folder, lack) from None
        encoder_config(folder, folder, masked=True)

    def reads_as_well(self, before: str, after: str) -> bool:
        """The sum alone would favour dropping words, and the mean alone adding them."""
        old, new = self.log_probabilities(before, after)
        return bool(
            new.sum() >= old.sum() - _MOST_LOST and new.sum() * len(old) >= old.sum() * len(new)
        )

    def log_probabilities(self, before: str, after: str) -> tuple[Floats, Floats]:
        """For each text, those of the pieces that differ and of their neighbours, in order, each masked alone."""
        texts = self.token_ids([before, after])
        if texts[0] == texts[1]:
            return np.zeros(0), np.zeros(0)
        old, new = (
            list(self._masked(ids, spans))
            for ids, spans in zip(texts, _changes(*texts), strict=True)
        )
        copies, places, pieces = zip(*old, *new, strict=True)
        rows = np.array(
            [
                each[0, at]
                for each, at in zip(self.vectors(copies, [self.depth]), places, strict=True)
            ]
        )
        scores = self._predicted(rows, list(pieces))
        return scores[: len(old)], scores[len(old) :]

    def _masked(
        self, ids: list[int], spans: list[tuple[int, int]]
    ) -> Iterator[tuple[list[int], int, int]]:
        """Each copy, its mask's place and the hidden piece. A change's pieces share a context, as far as it fits."""
        reach, last = min(2 * _CONTEXT, (self._longest - 3) // 2), len(ids) - 1
        near = {
            at: (a, b)
            for a, b in spans
            for at in range(max(a - _NEIGHBOURS, 1), min(b + _NEIGHBOURS, last))
        }
        for at, (a, b) in near.items():
            first, stop = max(a - _CONTEXT, at - reach, 1), min(b + _CONTEXT, at + 1 + reach, last)
            yield (
                [ids[0], *ids[first:at], self._mask, *ids[at + 1 : stop], ids[-1]],
                at - first + 1,
                ids[at],
            )

    def _predicted(self, rows: Singles, pieces: list[int]) -> Floats:
        def log_total(
            first: int,
        ) -> Floats:  # in blocks, since weights that are not aligned float32 must be copied
            block = slice(first, first + _WORDS_IN_A_BLOCK)
            logits = (as_float32(words[block]) @ rows.T).T + self._bias[block]
            return np.asarray(
                np.log(np.exp(logits, dtype=float).sum(axis=1))
            )  # doubles hold any logit up to 709

        words, nothing = self._network.words, np.zeros_like(rows)
        with single_threaded():
            gelu(rows := rows @ self._dense.weight, self._dense.bias)
            add_and_normalise(rows, nothing[0], nothing, *self._norm, self._network.epsilon)
            totals = np.logaddexp.reduce(
                on_all_cores(log_total, range(0, len(words), _WORDS_IN_A_BLOCK))
            )
        return np.asarray(
            (rows * as_float32(words[pieces])).sum(axis=1) + self._bias[pieces] - totals
        )


def _changes(old: list[int], new: list[int]) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The shared ends are cut off first: in a text that repeats itself, difflib may pair the wrong copies."""
    first = shared_start(old, new)
    tail = shared_start(old[first:][::-1], new[first:][::-1])
    matcher = SequenceMatcher(
        None, old[first : len(old) - tail], new[first : len(new) - tail], autojunk=False
    )
    steps = [
        [first + at for at in step[1:]] for step in matcher.get_opcodes() if step[0] != "equal"
    ]
    return [(a, b) for a, b, _, _ in steps], [(a, b) for _, _, a, b in steps]


def load_masked_model(name_or_folder: str, fetch: bool = False) -> MaskedModel:
    """Read once in each process, and again only when its files change."""
    folder = encoder_folder(name_or_folder, Path(name_or_folder), fetch, masked=True)
    return _load(folder.absolute(), model_digest(folder))


_load = lru_cache(maxsize=2)(MaskedModel)
