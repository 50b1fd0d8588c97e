"""Finding, validating and reading a model's folder in Hugging Face's format.

Only JSON and safetensors files are read, so no code that comes with a model can run.
"""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.text import read_text
from mttune.errors import InputError, missing_extra
from mttune.support.files import file_digest, text_digest

CONFIG = "config.json"
TOKENIZER = "tokenizer.json"
TOKENIZER_CONFIG = "tokenizer_config.json"

# These differ from BERT in that their position ids start after the padding token's id.
ROBERTA_TYPES = ("roberta", "xlm-roberta", "camembert")
_ENCODER_TYPES = ("bert", *ROBERTA_TYPES)
_ENCODER_FILE_PATTERNS = (CONFIG, TOKENIZER, TOKENIZER_CONFIG, "model*.safetensors")
# A name on the Hugging Face Hub: "model" or "owner/model".
_HUB_NAME = re.compile(r"\w[\w.-]*(?:/\w[\w.-]*)?")

# NumPy's type for each floating-point type of safetensors. It has no bfloat16, so that is kept as
# raw 16-bit integers until `as_float32`.
_NUMPY_TYPES = {"F32": "<f4", "F16": "<f2", "BF16": "<u2", "F64": "<f8"}
_HEADER_LENGTH_BYTES = 8  # a safetensors file starts with the length of its JSON header
_MAX_HEADER_BYTES = 100_000_000


def model_folder(
    name: str, folder: Path, fetch: bool, file_patterns: Sequence[str] = _ENCODER_FILE_PATTERNS
) -> Path:
    """Return the local folder of a model, which the user gave as a path or as a name on the Hub.

    name: what the user wrote.
    folder: the same, read as a path. It is returned if it exists, or if `name` is no Hub name.
    fetch: download the files that match `file_patterns`. Otherwise the network is not used, and
        the model must be in Hugging Face's cache already.
    """
    if folder.exists() or not _HUB_NAME.fullmatch(name):
        return folder
    try:
        from huggingface_hub import snapshot_download
    except ImportError:
        # The error asks for mttune's extra "neural", whose `tokenizers` brings the Hub's client.
        raise missing_extra("a model's name", "tokenizers", "neural") from None
    try:
        return Path(
            snapshot_download(name, allow_patterns=list(file_patterns), local_files_only=not fetch)
        )
    except Exception as error:  # the Hub's client and its HTTP library raise many kinds
        if fetch:
            first_line = str(error).strip().splitlines()[0]
            raise InputError(f"cannot fetch the model {name}: {first_line}") from error
        raise InputError(
            f"{name} is neither a folder nor a model that has been downloaded; "
            "to download it, add fetch=true"
        ) from None


def encoder_folder(name: str, folder: Path, fetch: bool, masked: bool = False) -> Path:
    """Like `model_folder`, but fetch and check an encoder's config before its large weights.

    With `masked`, the model must also be a masked language model.
    """
    if fetch:
        config_folder = model_folder(name, folder, fetch, [CONFIG])
        if config_folder != folder:  # it is from the Hub
            config = read_encoder_config(config_folder, name, masked)
            # A config that names no architecture is let through; its weights are checked later.
            architectures = " ".join(config.get("architectures") or ["MaskedLM"])
            if masked and not re.search("MaskedLM|PreTraining", architectures):
                raise not_masked_error(name, "masked-LM head")
    return model_folder(name, folder, fetch)


def read_encoder_config(folder: Path, name: str | Path, masked: bool = False) -> dict[str, Any]:
    """Return a model's config.json, or raise `InputError` if mttune cannot run such an encoder.

    `name` is for messages. With `masked`, it must also be usable as a masked language model.
    """
    config = read_json_object(folder / CONFIG)
    model_type = config.get("model_type", "bert")
    if model_type not in _ENCODER_TYPES:
        raise InputError(
            f"{name} is a model of type {model_type}; "
            "only BERT, RoBERTa and XLM-R models are supported"
        )
    activation = config.get("hidden_act", "gelu")
    position_type = config.get("position_embedding_type", "absolute")
    if activation != "gelu" or position_type != "absolute":
        raise InputError(
            f"{name}: only models with the gelu activation and absolute positions are supported"
        )
    if masked and not config.get("tie_word_embeddings", True):
        raise InputError(f"{name}: only masked models with tied word embeddings are supported")
    return config


def not_masked_error(name: str | Path, missing_part: str) -> InputError:
    """Return the error for a model that lacks a part which masked language models have.

    `name` is the model's, and `missing_part` is a phrase such as "mask token".
    """
    return InputError(
        f"{name} has no {missing_part}; use a masked model, like FacebookAI/xlm-roberta-base"
    )


def weight_files(folder: Path) -> list[Path]:
    """Return a model's safetensors files: the single file, or else its shards in order.

    Raise `InputError` if the folder lacks its config, its weights or its tokeniser.
    """
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder}: not a model's folder (it has no {CONFIG})")
    single_file = folder / "model.safetensors"
    files = [single_file] if single_file.is_file() else sorted(folder.glob("*.safetensors"))
    if not files:
        message = f"{folder} has no model.safetensors"
        if any(folder.glob("*.bin")):
            message += "; a .bin file is a pickle, which is never loaded, so convert it"
        raise InputError(message)
    if not (folder / TOKENIZER).is_file():
        raise InputError(f"{folder} has no {TOKENIZER}; save the model's fast tokenizer there")
    return files


def model_digest(folder: Path) -> str:
    """Return a hash of an encoder's weights, config and tokeniser."""
    paths = [*weight_files(folder), folder / CONFIG, folder / TOKENIZER]
    return text_digest(file_digest(path) for path in paths)


def read_json_object(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or raise `InputError`."""
    text = read_text(path)
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None


def read_tensors(path: Path) -> dict[str, NDArray[Any]]:
    """Return the floating-point tensors in a safetensors file, by name.

    They are memory-mapped, so the embeddings of words that never occur are never read.
    """
    try:
        with path.open("rb") as stream:
            header_size = int.from_bytes(stream.read(_HEADER_LENGTH_BYTES), "little")
            header = json.loads(stream.read(min(header_size, _MAX_HEADER_BYTES)))
        data = np.memmap(path, np.uint8, "r", offset=_HEADER_LENGTH_BYTES + header_size)
        tensors = {}
        for name, entry in header.items():
            if name == "__metadata__" or entry["dtype"] not in _NUMPY_TYPES:
                continue
            flat = np.frombuffer(
                data,
                dtype=_NUMPY_TYPES[entry["dtype"]],
                count=math.prod(entry["shape"]),
                offset=entry["data_offsets"][0],
            )
            tensors[name] = flat.reshape(entry["shape"])
        return tensors
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path}: not a safetensors file, or one that is cut off "
            "(was it cloned without git-lfs?)"
        ) from error


def as_float32(tensor: NDArray[Any]) -> NDArray[np.float32]:
    """Return a tensor from `read_tensors` as aligned float32, copying it only if need be."""
    if tensor.dtype == np.uint16:  # a bfloat16 is the upper half of a float32
        return np.asarray(tensor.astype(np.uint32) << 16).view(np.float32)
    return np.require(tensor, np.float32, ["ALIGNED", "C"])
