"""A masked language model, which judges whether an edit makes a text less fluent.

It compares the two versions by pseudo-log-likelihood (Salazar et al. 2020): each token is masked
in turn, and scored by the log probability that the model gives it. Only the tokens in and around
the changes are scored. Tokens are the model's subwords, and a text's first and last tokens are the
model's start and end markers.
"""

from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from mttune.language.encoder.files import (
    as_float32,
    encoder_folder,
    model_digest,
    not_masked_error,
    read_encoder_config,
)
from mttune.language.encoder.model import Encoder, add_and_normalise, gelu
from mttune.support.arrays import Floats, Singles
from mttune.support.jit import parallel_map, single_threaded_blas
from mttune.support.splices import common_prefix_length

_SCORED_NEIGHBOURS = 2  # tokens on each side of a change that are scored too
_CONTEXT_TOKENS = 24  # tokens on each side of a change that the model sees
_MAX_LOG_PROBABILITY_LOSS = 3.0  # in nats; an edit that lowers the total by more is refused
_VOCABULARY_BLOCK = 1024  # words whose logits are computed at a time

# The names of the prediction head's dense layer, layer norm and output bias in each family.
_BERT_HEAD = (
    "cls.predictions.transform.dense",
    "cls.predictions.transform.LayerNorm",
    "cls.predictions.bias",
)
_ROBERTA_HEAD = ("lm_head.dense", "lm_head.layer_norm", "lm_head.bias")

# A start and a stop among a text's tokens.
_Span: TypeAlias = tuple[int, int]


class _MaskedInput(NamedTuple):
    """A window of a text, in which one token is replaced by the mask."""

    ids: list[int]
    mask_position: int
    hidden_token: int  # the id of the token that the mask replaces


class MaskedModel(Encoder):
    """An encoder together with its head for predicting masked tokens.

    From `Encoder` it has the tokeniser, the network, `depth` (the number of layers), `width` (the
    size of a vector) and `_max_length` (the most tokens in one input).
    """

    def __init__(self, folder: Path, digest: str) -> None:
        """Load the model, and raise `InputError` if it has no such head or no mask token.

        `digest` is a hash of its files, so a cache that is keyed by it notices when they change.
        """
        super().__init__(folder, digest)
        network = self._network
        is_bert = "cls.predictions.bias" in network.tensors
        dense_name, norm_name, bias_name = _BERT_HEAD if is_bert else _ROBERTA_HEAD
        try:
            self._head_dense = network.read_weights(dense_name, self.width, self.width)
            self._head_norm = network.read_weights(norm_name, self.width)
            output_bias = as_float32(network.tensors[bias_name])
            self._output_bias = output_bias.reshape(network.vocabulary_size)
        except (KeyError, ValueError):
            raise not_masked_error(folder, "masked-LM head") from None

        mask_id = self._tokenizer.token_to_id("<mask>")
        if mask_id is None:
            mask_id = self._tokenizer.token_to_id("[MASK]")
        if mask_id is None:
            raise not_masked_error(folder, "mask token")
        self._mask_id: int = mask_id
        read_encoder_config(folder, folder, masked=True)  # raises unless the embeddings are tied

    def keeps_fluency(self, before: str, after: str) -> bool:
        """Return whether a text is about as fluent after an edit as before it.

        The total log probability may fall only a little, and the mean not at all. The total alone
        would favour dropping words, and the mean alone adding them.
        """
        old, new = self.log_probabilities(before, after)
        keeps_total = new.sum() >= old.sum() - _MAX_LOG_PROBABILITY_LOSS
        # The means are compared without dividing, since a side may be empty.
        keeps_mean = new.sum() * len(old) >= old.sum() * len(new)
        return bool(keeps_total and keeps_mean)

    def log_probabilities(self, before: str, after: str) -> tuple[Floats, Floats]:
        """Return, for each of two texts, the log probabilities of its tokens near the differences.

        Each token is masked alone. Both arrays are empty if the texts have the same tokens.
        """
        old_ids, new_ids = self.token_ids([before, after])
        if old_ids == new_ids:
            return np.zeros(0), np.zeros(0)
        old_spans, new_spans = _changed_spans(old_ids, new_ids)
        old_inputs = list(self._masked_inputs(old_ids, old_spans))
        inputs = old_inputs + list(self._masked_inputs(new_ids, new_spans))

        # For each input, the last layer's states have the shape (1, tokens, width).
        states = self.vectors([masked.ids for masked in inputs], layers=[self.depth])
        mask_states = [
            input_states[0, masked.mask_position]
            for input_states, masked in zip(states, inputs, strict=True)
        ]
        scores = self._predict(np.array(mask_states), [masked.hidden_token for masked in inputs])
        return scores[: len(old_inputs)], scores[len(old_inputs) :]

    def _masked_inputs(self, ids: list[int], changes: list[_Span]) -> Iterator[_MaskedInput]:
        """Yield an input for each token in or next to a changed span, with that token masked.

        All the tokens of one change get the same window of context, unless that is too long.
        """
        end_marker = len(ids) - 1
        change_of_position = {}
        for change_start, change_stop in changes:
            first = max(change_start - _SCORED_NEIGHBOURS, 1)
            stop = min(change_stop + _SCORED_NEIGHBOURS, end_marker)
            for position in range(first, stop):
                change_of_position[position] = (change_start, change_stop)

        # Tokens on each side of the mask. The mask and the two markers must fit the model too.
        max_side = min(2 * _CONTEXT_TOKENS, (self._max_length - 3) // 2)
        for position, (change_start, change_stop) in change_of_position.items():
            first = max(change_start - _CONTEXT_TOKENS, position - max_side, 1)
            stop = min(change_stop + _CONTEXT_TOKENS, position + 1 + max_side, end_marker)
            left = [ids[0], *ids[first:position]]
            right = [*ids[position + 1 : stop], ids[end_marker]]
            yield _MaskedInput(
                ids=[*left, self._mask_id, *right],
                mask_position=len(left),
                hidden_token=ids[position],
            )

    def _predict(self, mask_states: Singles, tokens: list[int]) -> Floats:
        """Return the log probability of `tokens[i]`, given the encoder's state `mask_states[i]`.

        This is the prediction head: a dense layer, GELU and layer norm, and then a softmax whose
        output weights are the word embeddings.
        """
        network = self._network
        embeddings = network.word_embeddings

        def block_log_sum(first_word: int) -> Floats:
            """Return each state's log-sum-exp of the logits for one block of the vocabulary."""
            # Blocks keep the copy small when the embeddings are not aligned float32.
            block = slice(first_word, first_word + _VOCABULARY_BLOCK)
            logits = (as_float32(embeddings[block]) @ hidden.T).T + self._output_bias[block]
            # In float64, `exp` does not overflow for any logit up to 709.
            return np.asarray(np.log(np.exp(logits, dtype=float).sum(axis=1)))

        with single_threaded_blas():
            hidden = mask_states @ self._head_dense.weight
            # These two kernels work in place, and first add their bias (and residual) to `hidden`.
            gelu(hidden, self._head_dense.bias)
            zeros = np.zeros_like(mask_states)  # the head's layer norm has no bias or residual
            norm = self._head_norm
            add_and_normalise(hidden, zeros[0], zeros, norm.weight, norm.bias, network.epsilon)
            block_starts = range(0, len(embeddings), _VOCABULARY_BLOCK)
            log_normalisers = np.logaddexp.reduce(parallel_map(block_log_sum, block_starts))
        logits = (hidden * as_float32(embeddings[tokens])).sum(axis=1) + self._output_bias[tokens]
        return np.asarray(logits - log_normalisers)


def _changed_spans(old: list[int], new: list[int]) -> tuple[list[_Span], list[_Span]]:
    """Return the spans in which two token sequences differ: those in `old`, and those in `new`."""
    # Cut off the common prefix and suffix first. In a text that repeats itself, difflib may
    # otherwise pair the wrong copies.
    prefix = common_prefix_length(old, new)
    suffix = common_prefix_length(old[prefix:][::-1], new[prefix:][::-1])
    old_middle = old[prefix : len(old) - suffix]
    new_middle = new[prefix : len(new) - suffix]
    matcher = SequenceMatcher(None, old_middle, new_middle, autojunk=False)
    old_spans = []
    new_spans = []
    for operation, old_start, old_stop, new_start, new_stop in matcher.get_opcodes():
        if operation != "equal":
            old_spans.append((prefix + old_start, prefix + old_stop))
            new_spans.append((prefix + new_start, prefix + new_stop))
    return old_spans, new_spans


def load_masked_model(name_or_folder: str, fetch: bool = False) -> MaskedModel:
    """Load a model from a folder or the Hub, once in each process unless its files change.

    `fetch` allows a download. Without it, a model from the Hub must be in the local cache already.
    """
    folder = encoder_folder(name_or_folder, Path(name_or_folder), fetch, masked=True)
    return _load_cached(folder.absolute(), model_digest(folder))


_load_cached = lru_cache(maxsize=2)(MaskedModel)
