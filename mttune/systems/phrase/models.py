"""The decoder's models, loaded once in each process and again only when a file changes."""

from functools import lru_cache

from mttune.corpus.loading import read_segments
from mttune.corpus.phrase_table import PhraseTable, read_phrase_table
from mttune.errors import InputError
from mttune.language.lm.loading import load_lm
from mttune.language.lm.model import LanguageModel
from mttune.language.lm.training import LmSettings, model_of
from mttune.support.files import file_digest


def load_table(path: str) -> PhraseTable:
    return _table(path, file_digest(path))


def load_arpa(path: str) -> LanguageModel:
    model = load_lm(path)
    if not isinstance(model, LanguageModel):
        raise InputError(f"{path} is a KenLM binary; the phrase system needs the ARPA file that it was built from")
    return model


def lm_of_text(path: str) -> LanguageModel:
    return _trained(path, file_digest(path))


@lru_cache(maxsize=4)
def _table(path: str, _digest: str) -> PhraseTable:
    return read_phrase_table(path)


@lru_cache(maxsize=4)
def _trained(path: str, _digest: str) -> LanguageModel:
    return model_of(read_segments(path, path), path, LmSettings())
