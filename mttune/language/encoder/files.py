"""A model's Hugging Face folder. Only JSON and safetensors are read, so no code of the model's can run."""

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

CONFIG, TOKENIZER, TOKENIZER_CONFIG = "config.json", "tokenizer.json", "tokenizer_config.json"

_ENCODER_FILES = (CONFIG, TOKENIZER, TOKENIZER_CONFIG, "model*.safetensors")
# In the second family, positions are counted from after the padding token's number.
_BERT_TYPES, ROBERTA_TYPES = ("bert",), ("roberta", "xlm-roberta", "camembert")
_TYPES = {"F32": "<f4", "F16": "<f2", "BF16": "<u2", "F64": "<f8"}
_LARGEST_HEADER = 100_000_000


def model_folder(
    name: str, folder: Path, fetch: bool, wanted: Sequence[str] = _ENCODER_FILES
) -> Path:
    """`folder`, which is `name` read as a path, or else one in Hugging Face's cache. Only `fetch` uses the network."""
    if folder.exists() or not re.fullmatch(r"\w[\w.-]*(?:/\w[\w.-]*)?", name):
        return folder
    try:
        from huggingface_hub import snapshot_download
    except ImportError:
        raise missing_extra("a model's name", "tokenizers", "neural") from None
    try:
        return Path(
            snapshot_download(name, allow_patterns=list(wanted), local_files_only=not fetch)
        )
    except Exception as error:  # the hub's client has many errors, and those of its HTTP library
        if fetch:
            raise InputError(
                f"cannot fetch the model {name}: {str(error).strip().splitlines()[0]}"
            ) from error
        raise InputError(
            f"{name} is no folder, and no model that has been fetched; to download it, add fetch=true"
        ) from None


def encoder_folder(name: str, folder: Path, fetch: bool, masked: bool = False) -> Path:
    """`model_folder`, but a model whose config rules it out is refused before its weights are downloaded."""
    if fetch and (found := model_folder(name, folder, fetch, [CONFIG])) != folder:
        config = encoder_config(found, name, masked)
        heads = " ".join(config.get("architectures") or ["MaskedLM"])
        if masked and not re.search("MaskedLM|PreTraining", heads):
            raise not_masked(name, "head that predicts words")
    return model_folder(name, folder, fetch)


def encoder_config(folder: Path, name: object, masked: bool = False) -> dict[str, Any]:
    config = read_json(folder / CONFIG)
    if (kind := config.get("model_type", "bert")) not in (*_BERT_TYPES, *ROBERTA_TYPES):
        raise InputError(
            f"{name} is a model of type {kind}; only BERT, RoBERTa and XLM-R models are supported"
        )
    if (
        config.get("hidden_act", "gelu") != "gelu"
        or config.get("position_embedding_type", "absolute") != "absolute"
    ):
        raise InputError(
            f"{name}: only models with the gelu activation and absolute positions are supported"
        )
    if masked and not config.get("tie_word_embeddings", True):
        raise InputError(f"{name}: only masked models with tied word embeddings are supported")
    return config


def not_masked(name: object, lack: str) -> InputError:
    return InputError(f"{name} has no {lack}; use a masked model, like FacebookAI/xlm-roberta-base")


def weight_files(folder: Path) -> list[Path]:
    if not (folder / CONFIG).is_file():
        raise InputError(f"{folder}: not a model's folder (it has no {CONFIG})")
    whole = folder / "model.safetensors"
    found = [whole] if whole.is_file() else sorted(folder.glob("*.safetensors"))
    if not found:
        advice = (
            "; a .bin file is a pickle, which is never loaded, so convert it"
            if any(folder.glob("*.bin"))
            else ""
        )
        raise InputError(f"{folder} has no model.safetensors{advice}")
    if not (folder / TOKENIZER).is_file():
        raise InputError(f"{folder} has no {TOKENIZER}; save the model's fast tokenizer there")
    return found


def model_digest(folder: Path) -> str:
    return text_digest(
        map(file_digest, [*weight_files(folder), folder / CONFIG, folder / TOKENIZER])
    )


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(path)))
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None


def read_tensors(path: Path) -> dict[str, NDArray[Any]]:
    """Mapped into memory, so that rows of the vocabulary that are never used are never read."""
    try:
        with path.open("rb") as stream:
            size = int.from_bytes(stream.read(8), "little")
            header = json.loads(stream.read(min(size, _LARGEST_HEADER)))
        data = np.memmap(path, np.uint8, "r", offset=8 + size)
        tensors = {}
        for name, about in header.items():
            if name != "__metadata__" and about["dtype"] in _TYPES:
                flat = np.frombuffer(
                    data,
                    _TYPES[about["dtype"]],
                    math.prod(about["shape"]),
                    about["data_offsets"][0],
                )
                tensors[name] = flat.reshape(about["shape"])
        return tensors
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path}: not a safetensors file, or one that is cut off (was it cloned without git-lfs?)"
        ) from error


def as_float32(tensor: NDArray[Any]) -> NDArray[np.float32]:
    if tensor.dtype == np.uint16:  # bfloat16 is the upper half of a float32
        return np.asarray(tensor.astype(np.uint32) << 16).view(np.float32)
    return np.require(tensor, np.float32, ["ALIGNED", "C"])
