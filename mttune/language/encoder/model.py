"""A Transformer encoder in NumPy, which turns text into a contextual vector for each token.

`Network` is the forward pass of BERT (Devlin et al. 2019), which RoBERTa and XLM-R share.
`Encoder` adds tokenisation and batching, and splits texts that are too long for the model. Every
text's tokens are enclosed by the model's two markers, such as [CLS] and [SEP].

`width` is the size of a token's vector. A window is a part of a text that fits the model, with both
markers of its own. `Singles` are float32 arrays.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mttune.errors import InputError, missing_extra
from mttune.language.encoder.files import (
    CONFIG,
    ROBERTA_TYPES,
    TOKENIZER,
    TOKENIZER_CONFIG,
    as_float32,
    model_digest,
    read_encoder_config,
    read_json_object,
    read_tensors,
    weight_files,
)
from mttune.support.arrays import Ints, Singles
from mttune.support.jit import FastKernel, parallel_map, single_threaded_blas
from mttune.support.messages import notice

_TOKENS_PER_BATCH = 1024
_MARKERS_PER_TEXT = 2
# Matches the tokenizer.json of a byte-level tokeniser that adds no space before the first word.
_BYTE_LEVEL_WITHOUT_SPACE = re.compile(
    rb'"pre_tokenizer":\s*\{(?=[^{}]*"ByteLevel")[^{}]*"add_prefix_space":\s*false'
)


class Encoder:
    """A model of the BERT family with its tokeniser.

    `depth` is its number of layers, `width` the size of its vectors, and `digest` its files' hash.
    """

    def __init__(self, folder: Path, digest: str) -> None:
        """Load a Hugging Face folder, and raise `InputError` if its files do not fit together."""
        self.digest = digest
        self._network = Network(folder)
        self._tokenizer = read_tokenizer(folder / TOKENIZER)
        self.depth = self._network.depth
        self.width = self._network.width

        # The most tokens in one input, markers included. The tokeniser may state a lower limit.
        self._max_length = self._network.max_length
        if (folder / TOKENIZER_CONFIG).is_file():
            stated_length = read_json_object(folder / TOKENIZER_CONFIG).get("model_max_length")
            if stated_length:
                self._max_length = int(min(self._max_length, stated_length))

        # A byte-level token includes the space before its word. As in bert-score, the first word
        # is given such a space too.
        needs_space = _BYTE_LEVEL_WITHOUT_SPACE.search((folder / TOKENIZER).read_bytes())
        self._text_prefix = " " if needs_space else ""

        adds_both_markers = len(self._tokenizer.encode("").ids) == _MARKERS_PER_TEXT
        fits_embeddings = self._tokenizer.get_vocab_size() <= self._network.vocabulary_size
        if not (adds_both_markers and fits_embeddings):
            raise InputError(f"{folder / TOKENIZER} does not fit the model beside it")

    def token_ids(self, texts: Sequence[str]) -> list[list[int]]:
        """Return each text's token ids, between the model's two markers."""
        inputs = []
        for text in texts:
            cleaned = text.strip().encode(errors="replace").decode()  # replaces lone surrogates
            inputs.append(self._text_prefix + cleaned if cleaned else "")
        return [encoding.ids for encoding in self._tokenizer.encode_batch(inputs)]

    def vectors(self, texts: Sequence[Sequence[int]], layers: Sequence[int]) -> list[Singles]:
        """Return each text's hidden states at some layers, with the shape (layers, tokens, width).

        texts: token ids, as `token_ids` gives them.
        layers: in ascending order. Layer 0 is the embeddings.
        """
        windows: list[Sequence[int]] = []
        text_of_window = []
        for text, ids in enumerate(texts):
            for window in self._split_into_windows(ids):
                windows.append(window)
                text_of_window.append(text)

        def encode_batch(batch: Ints) -> list[Singles]:
            """Return the hidden states of the windows with these indices."""
            return self._encode([windows[index] for index in batch], layers)

        batches = _batches_by_length(windows)
        with single_threaded_blas():
            batch_states = parallel_map(encode_batch, batches)

        states_of_window: dict[int, Singles] = {}
        for batch, states in zip(batches, batch_states, strict=True):
            states_of_window.update(zip(batch.tolist(), states, strict=True))
        parts_of_text: list[list[Singles]] = [[] for _ in texts]
        for index, text in enumerate(text_of_window):
            parts_of_text[text].append(states_of_window[index])
        return [_join_windows(parts) for parts in parts_of_text]

    def _encode(self, inputs: list[Sequence[int]], layers: Sequence[int]) -> list[Singles]:
        """Run the network on one batch, and return (layers, tokens, width) for each input."""
        hidden_states = islice(self._network.hidden_states(inputs), layers[-1] + 1)
        kept = np.stack([states for layer, states in enumerate(hidden_states) if layer in layers])
        input_ends = np.cumsum([len(ids) for ids in inputs])
        return np.split(kept, input_ends[:-1], axis=1)

    def _split_into_windows(self, ids: Sequence[int]) -> list[Sequence[int]]:
        """Split a text into near-equal parts that fit the model, each with both markers."""
        if len(ids) <= self._max_length:
            return [ids]
        notice(
            f"some segments are longer than the model's {self._max_length} tokens, "
            "so they are encoded in parts"
        )
        start_marker, *content, end_marker = ids
        window_count = math.ceil(len(content) / (self._max_length - _MARKERS_PER_TEXT))
        parts = np.array_split(np.array(content), window_count)
        return [[start_marker, *part.tolist(), end_marker] for part in parts]


def _batches_by_length(inputs: list[Sequence[int]]) -> list[Ints]:
    """Return the inputs' indices, sorted by length, in batches of about equal token counts."""
    if not inputs:
        return []
    order = sorted(range(len(inputs)), key=lambda index: len(inputs[index]))
    batch_numbers = np.cumsum([len(inputs[index]) for index in order]) // _TOKENS_PER_BATCH
    batch_starts = np.flatnonzero(np.diff(batch_numbers)) + 1
    return np.split(np.array(order, int), batch_starts)


def _join_windows(windows: list[Singles]) -> Singles:
    """Join the states of a text's windows along the token axis, without the inner markers.

    Each window's states, and the result, are (layers, tokens, width).
    """
    if len(windows) == 1:
        return windows[0]
    start_marker = windows[0][:, :1]
    contents = [window[:, 1:-1] for window in windows]
    end_marker = windows[-1][:, -1:]
    return np.hstack([start_marker, *contents, end_marker])


def read_tokenizer(path: Path) -> Any:
    """Return the Hugging Face tokeniser in a tokenizer.json, with truncation and padding off."""
    try:
        from tokenizers import Tokenizer
    except ImportError:
        raise missing_extra("a tokenizer.json", "tokenizers", "neural") from None
    try:
        # `Tokenizer.from_file` refuses a file whose name is not UTF-8.
        tokenizer: Any = Tokenizer.from_str(path.read_text("utf-8"))
        if hasattr(tokenizer, "compile"):  # from version 1 of the library on
            tokenizer.truncation = None
            tokenizer.padding = None
            return tokenizer.compile()
        tokenizer.no_truncation()
        tokenizer.no_padding()
        return tokenizer
    except Exception as error:  # before version 1, the library raises nothing more specific
        raise InputError(f"{path}: not a tokenizer's file ({error})") from None


def load_encoder(folder: str) -> Encoder:
    """Load the encoder in a folder, once in each process unless its files change."""
    return _load_cached(Path(folder).absolute(), model_digest(Path(folder)))


_load_cached = lru_cache(maxsize=2)(Encoder)


class _Weights(NamedTuple):
    """The parameters of a linear layer, or of a layer norm."""

    weight: Singles  # (inputs, outputs) for a linear layer; the scale for a layer norm
    bias: Singles


class _TransformerLayer(NamedTuple):
    """One layer's parameters: self-attention, and then a feed-forward block."""

    query_key_value: _Weights  # the three projections, side by side
    attention_output: _Weights
    attention_norm: _Weights
    feed_forward_in: _Weights
    feed_forward_out: _Weights
    feed_forward_norm: _Weights


class Network:
    """BERT's weights and its forward pass. `tensors` has the whole checkpoint, by name."""

    def __init__(self, folder: Path) -> None:
        """Load a Hugging Face folder, and raise `InputError` if its weights and config disagree."""
        files = weight_files(folder)
        config = read_encoder_config(folder, folder)
        self.tensors = {}
        for file in files:
            for name, tensor in read_tensors(file).items():
                self.tensors[_canonical_name(name)] = tensor
        try:
            self._load_parameters(config)
        except (KeyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
            raise InputError(f"{folder}: its weights do not fit its {CONFIG} ({error})") from None

    def read_weights(self, name: str, *shape: int) -> _Weights:
        """Return the tensors `name.weight` and `name.bias` as float32, with the weight transposed.

        `shape` is the weight's as stored: (outputs, inputs), or (width,) for a layer norm. Raise
        `ValueError` for any other shape, since the kernels do not check their indices.
        """
        weight = as_float32(self.tensors[f"{name}.weight"])
        bias = as_float32(self.tensors[f"{name}.bias"])
        if weight.shape != shape or bias.shape != shape[:1]:
            raise ValueError(f"{name} has the shape {weight.shape}")
        return _Weights(weight.T, bias)

    def _load_parameters(self, config: Mapping[str, Any]) -> None:
        """Set the network's sizes, embeddings and layers, from `tensors` and its config.json."""
        # RoBERTa's position ids start after the padding token's id.
        first_position = 0
        if config.get("model_type") in ROBERTA_TYPES:
            first_position = int(config.get("pad_token_id", 1)) + 1

        # This large matrix stays memory-mapped, in the type that it was stored in.
        self.word_embeddings = self.tensors["embeddings.word_embeddings.weight"]
        self.vocabulary_size, self.width = self.word_embeddings.shape
        feed_forward_width = int(config["intermediate_size"])
        self._head_count = int(config["num_attention_heads"])
        self.epsilon = float(config.get("layer_norm_eps", 1e-12))
        if self.width % self._head_count:
            raise ValueError(f"{self._head_count} heads")

        positions = as_float32(self.tensors["embeddings.position_embeddings.weight"])
        self._position_embeddings = positions.reshape(-1, self.width)[first_position:]
        token_types = as_float32(self.tensors["embeddings.token_type_embeddings.weight"])
        self._type_embedding = token_types.reshape(-1, self.width)[0]  # all tokens have type 0
        self._embedding_norm = self.read_weights("embeddings.LayerNorm", self.width)
        self._layers = [
            self._read_layer(f"encoder.layer.{number}", feed_forward_width)
            for number in range(config["num_hidden_layers"])
        ]
        self.depth = len(self._layers)
        self.max_length = len(self._position_embeddings)

    def _read_layer(self, name: str, feed_forward_width: int) -> _TransformerLayer:
        """Return the parameters of the layer whose tensors' names start with `name`."""
        width = self.width
        read = self.read_weights
        query = read(f"{name}.attention.self.query", width, width)
        key = read(f"{name}.attention.self.key", width, width)
        value = read(f"{name}.attention.self.value", width, width)
        # Attention's factor of 1 / sqrt(head size) is folded into the query projection.
        scale = np.float32((width / self._head_count) ** -0.5)
        query_key_value = _Weights(
            weight=np.hstack([query.weight * scale, key.weight, value.weight]),
            bias=np.hstack([query.bias * scale, key.bias, value.bias]),
        )
        return _TransformerLayer(
            query_key_value=query_key_value,
            attention_output=read(f"{name}.attention.output.dense", width, width),
            attention_norm=read(f"{name}.attention.output.LayerNorm", width),
            feed_forward_in=read(f"{name}.intermediate.dense", feed_forward_width, width),
            feed_forward_out=read(f"{name}.output.dense", width, feed_forward_width),
            feed_forward_norm=read(f"{name}.output.LayerNorm", width),
        )

    def hidden_states(self, texts: Sequence[Sequence[int]]) -> Iterator[Singles]:
        """Yield the embeddings and then each layer's output, each with the shape (tokens, width).

        The tokens of all texts are concatenated, without padding. It is quickest when texts of
        equal length are next to each other.
        """
        positions = np.concatenate([np.arange(len(text)) for text in texts])
        states = as_float32(self.word_embeddings[np.concatenate(texts)])
        self._layer_norm(
            states, self._type_embedding, self._position_embeddings[positions], self._embedding_norm
        )
        yield states

        runs = [(len(list(run)), length) for length, run in groupby(map(len, texts))]
        for layer in self._layers:
            # The kernels add each linear layer's bias, so only its weight is applied here.
            output = layer.attention_output
            attended = self._self_attention(states, layer.query_key_value, runs) @ output.weight
            self._layer_norm(attended, output.bias, states, layer.attention_norm)

            inner = attended @ layer.feed_forward_in.weight
            gelu(inner, layer.feed_forward_in.bias)
            states = inner @ layer.feed_forward_out.weight
            self._layer_norm(states, layer.feed_forward_out.bias, attended, layer.feed_forward_norm)
            yield states

    def _layer_norm(self, rows: Singles, bias: Singles, residual: Singles, norm: _Weights) -> None:
        """Replace `rows` by the layer norm of `rows + bias + residual`."""
        add_and_normalise(rows, bias, residual, norm.weight, norm.bias, self.epsilon)

    def _self_attention(
        self, states: Singles, query_key_value: _Weights, runs: list[tuple[int, int]]
    ) -> Singles:
        """Return multi-head self-attention, (tokens, width), before its output projection.

        `runs` has (number of texts, their length) for each run of equally long texts in `states`.
        Each run is computed as one batch.
        """
        projected = states @ query_key_value.weight
        projected += query_key_value.bias
        output = np.empty_like(states)
        first_row = 0
        for text_count, length in runs:
            rows = slice(first_row, first_row + text_count * length)
            first_row = rows.stop
            # Each of the three is (texts, heads, tokens, head size).
            by_head = projected[rows].reshape(text_count, length, 3, self._head_count, -1)
            queries, keys, values = by_head.transpose(2, 0, 3, 1, 4)

            # A softmax over the keys. The axes are (texts, heads, keys, queries), since NumPy
            # reduces faster across short rows than along them.
            weights = keys @ queries.transpose(0, 1, 3, 2)
            weights -= weights.max(axis=2, keepdims=True)
            np.exp(weights, out=weights)
            weights /= weights.sum(axis=2, keepdims=True)

            output_by_head = output[rows].reshape(text_count, length, self._head_count, -1)
            np.matmul(
                weights.transpose(0, 1, 3, 2), values, out=output_by_head.transpose(0, 2, 1, 3)
            )
        return output


def _canonical_name(name: str) -> str:
    """Return a tensor's name as it is in a current checkpoint of the bare encoder.

    Checkpoints with a task head prefix the encoder's names, and old ones call a layer norm's
    parameters gamma and beta.
    """
    name = re.sub(r"^(?:bert|roberta)\.", "", name)
    return name.replace(".gamma", ".weight").replace(".beta", ".bias")


@FastKernel
def add_and_normalise(
    rows: Singles, bias: Singles, residual: Singles, scale: Singles, shift: Singles, epsilon: float
) -> None:
    """Replace `rows` by the layer norm of `rows + bias + residual`.

    `rows` and `residual` are (tokens, width). Each row is brought to mean 0 and variance 1, with
    `epsilon` added to the variance, and is then multiplied by `scale` and moved by `shift`.
    """
    width = rows.shape[1]
    for index in range(len(rows)):
        row = rows[index]
        residual_row = residual[index]
        total = np.float32(0)
        for column in range(width):
            row[column] += bias[column] + residual_row[column]
            total += row[column]
        mean = np.float32(total / width)

        squares = np.float32(0)
        for column in range(width):
            squares += (row[column] - mean) * (row[column] - mean)
        inverse_deviation = np.float32(1 / np.sqrt(squares / width + epsilon))

        for column in range(width):
            row[column] = (row[column] - mean) * inverse_deviation * scale[column] + shift[column]


@FastKernel
def gelu(rows: Singles, bias: Singles) -> None:
    """Replace `rows` by the GELU of `rows + bias`.

    GELU(x) = max(x, 0) - |x| erfc(z) / 2, with z = |x| / sqrt(2). Formula 7.1.28 of Abramowitz and
    Stegun gives erfc(z) as 1 / p(z)^16 for a polynomial p, and so needs no exponential.
    """
    single = np.float32  # every constant is cast, to keep the arithmetic in single precision
    for index in range(len(rows)):
        row = rows[index]
        for column in range(len(row)):
            x = row[column] + bias[column]
            z = min(abs(x) * single(0.70710678), single(6))  # beyond 6, erfc is as good as 0
            # Horner's rule.
            p = single(0.0002765672) + z * single(0.0000430638)
            p = single(0.0001520143) + z * p
            p = single(0.0092705272) + z * p
            p = single(0.0422820123) + z * p
            p = single(0.0705230784) + z * p
            p = single(1) + z * p
            p2 = p * p
            p4 = p2 * p2
            p8 = p4 * p4
            row[column] = max(x, single(0)) - abs(x) * single(0.5) / (p8 * p8)
