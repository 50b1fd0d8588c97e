"""A model's file: a zip of one JSON header and NumPy's plain arrays, which `numpy.load` opens without pickle."""

import json
import zipfile
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from mttune.corpus.limits import archive_excess
from mttune.corrections.corrector import Corrector, Settings
from mttune.corrections.examples import Examples
from mttune.corrections.model import Model
from mttune.corrections.orders import Order, Orders
from mttune.corrections.proposals import Proposer
from mttune.corrections.rewriting.tokens import Lexicon
from mttune.corrections.soundness import is_sound
from mttune.errors import InputError
from mttune.rerank.engines import EngineChoice, feature_names
from mttune.support.files import check_format, replacing

# The tokens, hashes and features are part of the format: the trees know a feature only by its place.
FORMAT = 1
MODEL_FILE = "model.npz"


def save_model(model: Model, path: Path) -> None:
    header: dict[str, Any] = {
        "format": FORMAT,
        "choice": model.choice and asdict(model.choice),
        "settings": asdict(model.settings),
        "orders": asdict(model.orders),
        "lang": model.lang,
    }
    arrays: dict[str, Any] = {}
    if corrector := model.corrector:
        lexicon, size = corrector.examples.lexicon, corrector.examples.known_tokens
        header["lexicon"] = [lexicon.split_characters, lexicon.split_sources, lexicon.keys[:size]]
        header["examples"] = _taken_apart(corrector.examples, "examples", arrays)
        header["proposer"] = corrector.proposer and _taken_apart(corrector.proposer, "proposer", arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            archive.compression = zipfile.ZIP_STORED if name.endswith("keys") else zipfile.ZIP_DEFLATED  # hashes
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, array, allow_pickle=False)


def load_model(path: Path) -> Model:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            if cause := archive_excess(sum(each.file_size for each in arrays.zip.infolist()), path.stat().st_size):
                raise InputError(f"{path}: {cause}")
            header = json.loads(arrays["header"].tobytes())
            check_format(path, "corrections model", header.get("format"), FORMAT)
            return _model(header, arrays)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy have many ways to reject damaged bytes
        raise InputError(f"{path}: not a corrections model, or a damaged one; mttune adapt makes one") from error


def _model(header: dict[str, Any], arrays: Any) -> Model:
    choice = header["choice"] and EngineChoice(**header["choice"])
    corrector = None
    if "examples" in header:
        shared: dict[type, Any] = {Lexicon: Lexicon(*header["lexicon"])}
        shared[Examples] = _put_together(Examples, header["examples"], "examples", arrays, shared)
        proposer = header["proposer"] and _put_together(Proposer, header["proposer"], "proposer", arrays, shared)
        corrector = Corrector(shared[Examples], proposer)
    if (corrector and not is_sound(corrector)) or (
        choice and len(choice.weights) != len(feature_names(choice.engines))
    ):
        raise ValueError("the parts do not fit together")
    orders = Orders(*(tuple(Order(*each) for each in header["orders"][kind]) for kind in ("forbidden", "forced")))
    return Model(choice, corrector, Settings(**header["settings"]), orders, header.get("lang"))


def _taken_apart(whole: Any, name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """A dataclass as JSON, with its arrays put in `arrays`. Parts that several others share are stored apart."""
    rest = {}
    for each in fields(whole):
        value, inner = getattr(whole, each.name), f"{name}.{each.name}"
        if isinstance(value, np.ndarray):
            is_small = value.dtype == np.int64 and np.array_equal(value, value.astype(np.int32))
            arrays[inner] = value.astype(np.int32) if is_small else value
        elif not isinstance(value, Lexicon | Examples):
            rest[each.name] = _taken_apart(value, inner, arrays) if is_dataclass(value) else value
    return rest


def _put_together(kind: Any, rest: dict[str, Any], name: str, arrays: Any, shared: dict[type, Any]) -> Any:
    values, hints = {}, get_type_hints(kind)
    for each in fields(kind):
        inner, hint = f"{name}.{each.name}", hints[each.name]
        if inner in arrays:
            array = arrays[inner]
            values[each.name] = array.astype(np.int64) if array.dtype == np.int32 else array
        elif each.name not in rest:
            values[each.name] = shared[hint]
        else:
            values[each.name] = (
                _put_together(hint, rest[each.name], inner, arrays, shared) if is_dataclass(hint) else rest[each.name]
            )
    return kind(**values)
