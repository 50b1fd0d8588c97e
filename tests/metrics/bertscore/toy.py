"""A small encoder with random weights, and its forward pass written the plain way."""

import json

import numpy as np
from safetensors.numpy import load_file, save_file
from scipy.special import erf, softmax

WIDTH, HEADS, LAYERS, POSITIONS = 16, 2, 3, 40
SPECIAL = ["[CLS]", "[PAD]", "[SEP]", "[UNK]"]


def write_toy(folder, words, kind="bert"):
    chance, vocabulary = (
        np.random.default_rng(0),
        {word: n for n, word in enumerate([*SPECIAL, *words])},
    )
    shapes = {"embeddings.LayerNorm": (WIDTH,)}
    for layer in range(LAYERS):
        square = dict.fromkeys(
            [
                "attention.self.query",
                "attention.self.key",
                "attention.self.value",
                "attention.output.dense",
            ],
            (WIDTH, WIDTH),
        )
        others = {
            "intermediate.dense": (24, WIDTH),
            "output.dense": (WIDTH, 24),
            "attention.output.LayerNorm": (WIDTH,),
            "output.LayerNorm": (WIDTH,),
        }
        shapes |= {
            f"encoder.layer.{layer}.{name}": shape for name, shape in (square | others).items()
        }
    tensors = {
        f"{name}.weight": chance.normal(len(shape) == 1, 0.2, shape)
        for name, shape in shapes.items()
    }
    tensors |= {f"{name}.bias": chance.normal(0, 0.1, shape[0]) for name, shape in shapes.items()}
    for name, rows, size in [
        ("word", len(vocabulary), 1),
        ("position", POSITIONS, 0.2),
        ("token_type", 2, 0.2),
    ]:
        tensors[f"embeddings.{name}_embeddings.weight"] = chance.normal(0, size, (rows, WIDTH))
    save_file(
        {name: tensor.astype(np.float32) for name, tensor in tensors.items()},
        folder / "model.safetensors",
    )
    sizes = {
        "hidden_size": WIDTH,
        "intermediate_size": 24,
        "num_attention_heads": HEADS,
        "num_hidden_layers": LAYERS,
    }
    (folder / "config.json").write_text(
        json.dumps({"model_type": kind, "pad_token_id": 1, **sizes})
    )
    tokenizer = {
        "version": "1.0",
        "truncation": {
            "direction": "Right",
            "max_length": 5,
            "strategy": "LongestFirst",
            "stride": 0,
        },
        "padding": None,
        "added_tokens": [],
        "normalizer": {"type": "Lowercase"},
        "pre_tokenizer": {"type": "WhitespaceSplit"},
        "post_processor": {"type": "BertProcessing", "sep": ["[SEP]", 2], "cls": ["[CLS]", 0]},
        "decoder": None,
        "model": {
            "type": "WordPiece",
            "vocab": vocabulary,
            "unk_token": "[UNK]",
            "continuing_subword_prefix": "##",
            "max_input_chars_per_word": 100,
        },
    }
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer))
    return folder


def plain_states(folder, ids, first_position=0):
    tensors = {
        name: tensor.astype(float)
        for name, tensor in load_file(folder / "model.safetensors").items()
    }

    def linear(x, name):
        return x @ tensors[f"{name}.weight"].T + tensors[f"{name}.bias"]

    def norm(x, name):
        standard = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
        return standard * tensors[f"{name}.weight"] + tensors[f"{name}.bias"]

    rows = {"word": ids, "position": first_position + np.arange(len(ids)), "token_type": 0}
    states = [
        norm(
            sum(tensors[f"embeddings.{name}_embeddings.weight"][row] for name, row in rows.items()),
            "embeddings.LayerNorm",
        )
    ]
    for name in (f"encoder.layer.{layer}" for layer in range(LAYERS)):
        x = states[-1]
        heads = (
            np.split(linear(x, f"{name}.attention.self.{part}"), HEADS, axis=1)
            for part in ("query", "key", "value")
        )
        attended = np.hstack(
            [
                softmax(q @ k.T / np.sqrt(WIDTH / HEADS), axis=1) @ v
                for q, k, v in zip(*heads, strict=True)
            ]
        )
        x = norm(
            x + linear(attended, f"{name}.attention.output.dense"),
            f"{name}.attention.output.LayerNorm",
        )
        wide = linear(x, f"{name}.intermediate.dense")
        states.append(
            norm(
                x + linear(wide * (1 + erf(wide / np.sqrt(2))) / 2, f"{name}.output.dense"),
                f"{name}.output.LayerNorm",
            )
        )
    return np.array(states)
