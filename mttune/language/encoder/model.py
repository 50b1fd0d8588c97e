"""An encoder: text in, a vector for each token out.

Its network is the forward pass of BERT (Devlin et al. 2019), which RoBERTa and XLM-R share.
"""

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
    encoder_config,
    model_digest,
    read_json,
    read_tensors,
    weight_files,
)
from mttune.support.arrays import Singles
from mttune.support.jit import FastKernel, on_all_cores, single_threaded
from mttune.support.messages import notice

_TOKENS_IN_A_BATCH = 1024
_BYTE_LEVEL_WITHOUT_SPACE = re.compile(
    rb'"pre_tokenizer":\s*\{(?=[^{}]*"ByteLevel")[^{}]*"add_prefix_space":\s*false'
)


class Encoder:
    def __init__(self, folder: Path, digest: str) -> None:
        self.digest, self._network, self._tokenizer = (
            digest,
            Network(folder),
            read_tokenizer(folder / TOKENIZER),
        )
        self.depth, self.width = self._network.depth, self._network.width
        settings = folder / TOKENIZER_CONFIG
        stated = read_json(settings).get("model_max_length") if settings.is_file() else None
        self._longest = int(min(self._network.longest, stated or np.inf))
        # Byte-level tokens include the space before a word, and bert-score gives the first word one too.
        self._opening = " " * bool(
            _BYTE_LEVEL_WITHOUT_SPACE.search((folder / TOKENIZER).read_bytes())
        )
        if (
            len(self._tokenizer.encode("").ids) != 2
            or self._tokenizer.get_vocab_size() > self._network.vocabulary_size
        ):
            raise InputError(f"{folder / TOKENIZER} does not fit the model beside it")

    def token_ids(self, texts: Sequence[str]) -> list[list[int]]:
        """Each text's, between the model's two markers."""
        cleaned = (text.strip().encode(errors="replace").decode() for text in texts)
        return [
            each.ids
            for each in self._tokenizer.encode_batch(
                [text and self._opening + text for text in cleaned]
            )
        ]

    def vectors(self, texts: Sequence[Sequence[int]], layers: Sequence[int]) -> list[Singles]:
        """For each text, (layers, tokens, width). Layer 0 is the embeddings; `layers` must rise."""
        windows = [
            (number, window) for number, ids in enumerate(texts) for window in self._windows(ids)
        ]
        order = sorted(range(len(windows)), key=lambda index: len(windows[index][1]))
        batch_of = np.cumsum([len(windows[index][1]) for index in order]) // _TOKENS_IN_A_BATCH
        batches = (
            np.split(np.array(order, int), np.flatnonzero(np.diff(batch_of)) + 1) if order else []
        )

        def encoded(batch: Any) -> list[Singles]:
            inputs = [windows[index][1] for index in batch]
            states = enumerate(islice(self._network.hidden_states(inputs), layers[-1] + 1))
            kept = np.stack([each for layer, each in states if layer in layers])
            return np.split(kept, np.cumsum(list(map(len, inputs)))[:-1], axis=1)

        with single_threaded():
            results = [each for batch in on_all_cores(encoded, batches) for each in batch]
        parts: list[list[Singles]] = [[] for _ in texts]
        for index, states in sorted(zip(order, results, strict=True), key=lambda pair: pair[0]):
            parts[windows[index][0]].append(states)
        return [
            each[0]
            if len(each) == 1
            else np.hstack([each[0][:, :1], *(part[:, 1:-1] for part in each), each[-1][:, -1:]])
            for each in parts
        ]

    def _windows(self, ids: Sequence[int]) -> list[Sequence[int]]:
        if len(ids) <= self._longest:
            return [ids]
        notice(
            f"some segments are longer than the model's {self._longest} tokens, so they are encoded in parts"
        )
        count = -(-(len(ids) - 2) // (self._longest - 2))
        return [
            [ids[0], *part.tolist(), ids[-1]] for part in np.array_split(np.array(ids[1:-1]), count)
        ]


def read_tokenizer(path: Path) -> Any:
    try:
        from tokenizers import Tokenizer
    except ImportError:
        raise missing_extra("a tokenizer.json", "tokenizers", "neural") from None
    try:
        # Its own reader refuses a file whose name is not UTF-8.
        tokenizer: Any = Tokenizer.from_str(path.read_text("utf-8"))
        if hasattr(tokenizer, "compile"):  # from version 1 on
            tokenizer.truncation = tokenizer.padding = None
            return tokenizer.compile()
        tokenizer.no_truncation()
        tokenizer.no_padding()
        return tokenizer
    except Exception as error:  # before version 1, it raises nothing more specific
        raise InputError(f"{path}: not a tokenizer's file ({error})") from None


def load_encoder(folder: str) -> Encoder:
    """Read once in each process, and again only when its files change."""
    return _load(Path(folder).absolute(), model_digest(Path(folder)))


@lru_cache(maxsize=2)
def _load(folder: Path, digest: str) -> Encoder:
    return Encoder(folder, digest)


class _Linear(NamedTuple):
    weight: Singles  # (inputs, outputs); for a normalisation, its scale
    bias: Singles


class _Layer(NamedTuple):
    query_key_value: _Linear
    attended: _Linear
    attended_norm: _Linear
    widened: _Linear
    narrowed: _Linear
    narrowed_norm: _Linear


class Network:
    def __init__(self, folder: Path) -> None:
        files, config = weight_files(folder), encoder_config(folder, folder)
        is_roberta = config.get("model_type") in ROBERTA_TYPES
        self.tensors = {
            _plain_name(name): tensor
            for file in files
            for name, tensor in read_tensors(file).items()
        }
        try:
            self._load(config, int(config.get("pad_token_id", 1)) + 1 if is_roberta else 0)
        except (KeyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
            raise InputError(f"{folder}: its weights do not fit its {CONFIG} ({error})") from None

    def linear(self, name: str, *shape: int) -> _Linear:
        weight, bias = (as_float32(self.tensors[f"{name}.{part}"]) for part in ("weight", "bias"))
        if weight.shape != shape or bias.shape != shape[:1]:  # kernels do not check their indices
            raise ValueError(f"{name} has the shape {weight.shape}")
        return _Linear(weight.T, bias)

    def _load(self, config: Mapping[str, Any], first_position: int) -> None:
        tensors, linear = self.tensors, self.linear
        self.words = tensors["embeddings.word_embeddings.weight"]
        self.vocabulary_size, self.width = self.words.shape
        width, inner = self.width, int(config["intermediate_size"])

        def layer(name: str) -> _Layer:
            three = [
                linear(f"{name}.attention.self.{each}", width, width)
                for each in ("query", "key", "value")
            ]
            scales = [np.float32((width / self._heads) ** -0.5), np.float32(1), np.float32(1)]
            joined = (
                np.hstack([part * scale for part, scale in zip(parts, scales, strict=True)])
                for parts in zip(*three, strict=True)
            )
            return _Layer(
                _Linear(*joined),
                linear(f"{name}.attention.output.dense", width, width),
                linear(f"{name}.attention.output.LayerNorm", width),
                linear(f"{name}.intermediate.dense", inner, width),
                linear(f"{name}.output.dense", width, inner),
                linear(f"{name}.output.LayerNorm", width),
            )

        self._heads, self.epsilon = (
            int(config["num_attention_heads"]),
            float(config.get("layer_norm_eps", 1e-12)),
        )
        if width % self._heads:
            raise ValueError(f"{self._heads} heads")
        positions = as_float32(tensors["embeddings.position_embeddings.weight"]).reshape(-1, width)
        self._positions = positions[first_position:]
        self._first_type = as_float32(tensors["embeddings.token_type_embeddings.weight"]).reshape(
            -1, width
        )[0]
        self._first_norm = linear("embeddings.LayerNorm", width)
        self._layers = [
            layer(f"encoder.layer.{number}") for number in range(config["num_hidden_layers"])
        ]
        self.depth, self.longest = len(self._layers), len(self._positions)

    def hidden_states(self, texts: Sequence[Sequence[int]]) -> Iterator[Singles]:
        """Each layer's output in turn, the embeddings first, as one row for each token. Nothing is padded.

        It is quickest when texts of equal length stand together.
        """
        ids, positions = (
            np.concatenate(texts),
            np.concatenate([np.arange(len(text)) for text in texts]),
        )
        states = as_float32(self.words[ids])
        add_and_normalise(
            states, self._first_type, self._positions[positions], *self._first_norm, self.epsilon
        )
        yield states
        shapes = [(len(list(run)), length) for length, run in groupby(map(len, texts))]
        for layer in self._layers:
            mixed = self._attention(states, layer.query_key_value, shapes) @ layer.attended.weight
            add_and_normalise(
                mixed, layer.attended.bias, states, *layer.attended_norm, self.epsilon
            )
            wide = mixed @ layer.widened.weight
            gelu(wide, layer.widened.bias)
            states = wide @ layer.narrowed.weight
            add_and_normalise(
                states, layer.narrowed.bias, mixed, *layer.narrowed_norm, self.epsilon
            )
            yield states

    def _attention(
        self, states: Singles, projection: _Linear, shapes: list[tuple[int, int]]
    ) -> Singles:
        projected, attended, first = states @ projection.weight, np.empty_like(states), 0
        projected += projection.bias
        for count, length in shapes:
            rows = slice(first, first := first + count * length)
            queries, keys, values = (
                projected[rows].reshape(count, length, 3, self._heads, -1).transpose(2, 0, 3, 1, 4)
            )
            # Keys run down the columns, since NumPy reduces faster across short rows than along them.
            weights = keys @ queries.transpose(0, 1, 3, 2)
            weights -= weights.max(axis=2, keepdims=True)
            np.exp(weights, out=weights)
            weights /= weights.sum(axis=2, keepdims=True)
            by_head = attended[rows].reshape(count, length, self._heads, -1).transpose(0, 2, 1, 3)
            np.matmul(weights.transpose(0, 1, 3, 2), values, out=by_head)
        return attended


def _plain_name(name: str) -> str:
    """Checkpoints with a task's head name the encoder; old ones call a normalisation's weights gamma and beta."""
    return (
        re.sub(r"^(?:bert|roberta)\.", "", name)
        .replace(".gamma", ".weight")
        .replace(".beta", ".bias")
    )


@FastKernel
def add_and_normalise(
    rows: Singles, bias: Singles, residual: Singles, scale: Singles, shift: Singles, epsilon: float
) -> None:
    """Layer normalisation of `rows + bias + residual`, in place."""
    width = rows.shape[1]
    for index in range(len(rows)):
        row, other, total, squares = rows[index], residual[index], np.float32(0), np.float32(0)
        for column in range(width):
            row[column] += bias[column] + other[column]
            total += row[column]
        mean = np.float32(total / width)
        for column in range(width):
            squares += (row[column] - mean) * (row[column] - mean)
        factor = np.float32(1 / np.sqrt(squares / width + epsilon))
        for column in range(width):
            row[column] = (row[column] - mean) * factor * scale[column] + shift[column]


@FastKernel
def gelu(rows: Singles, bias: Singles) -> None:
    """Of `rows + bias`, in place. The error function is Abramowitz and Stegun's 7.1.28, which needs no exponential."""
    single = np.float32
    for index in range(len(rows)):
        row = rows[index]
        for column in range(len(row)):
            x = row[column] + bias[column]
            z = min(abs(x) * single(0.70710678), single(6))
            base = single(0.0001520143) + z * (single(0.0002765672) + z * single(0.0000430638))
            base = single(1) + z * (
                single(0.0705230784)
                + z * (single(0.0422820123) + z * (single(0.0092705272) + z * base))
            )
            base *= base
            base *= base
            base *= base
            row[column] = max(x, single(0)) - abs(x) * single(0.5) / (base * base)
