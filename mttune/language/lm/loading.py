"""Language model files, read once in each process and again only when they change."""

import os
from functools import lru_cache
from typing import TypeAlias

from mttune.language.lm.arpa import read_arpa
from mttune.language.lm.binary import BinaryModel, is_binary
from mttune.language.lm.model import LanguageModel
from mttune.support.files import PathLike, file_digest

AnyModel: TypeAlias = LanguageModel | BinaryModel


def load_lm(path: PathLike) -> AnyModel:
    """An ARPA file or a KenLM binary."""
    return _load(os.fspath(path), file_digest(path))


@lru_cache(maxsize=4)
def _load(path: str, _digest: str) -> AnyModel:
    return BinaryModel(path) if is_binary(path) else read_arpa(path)
