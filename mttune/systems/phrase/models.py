"""The decoder's models, loaded once in each process and again only when a file changes."""

from functools import lru_cache

from mttune.corpus.phrase_table import PhraseTable, read_phrase_table
from mttune.corpus.testset import read_segments
from mttune.files import file_digest
from mttune.language.lm.arpa import read_arpa
from mttune.language.lm.model import LanguageModel
from mttune.language.lm.training import LmSettings, model_of


def load_table(path: str) -> PhraseTable:
    return _table(path, file_digest(path))


def load_lm(path: str, is_text: bool) -> LanguageModel:
    """The model in an ARPA file, or one trained on a text."""
    return _lm(path, is_text, file_digest(path))


@lru_cache(maxsize=4)
def _table(path: str, _digest: str) -> PhraseTable:
    return read_phrase_table(path)


@lru_cache(maxsize=4)
def _lm(path: str, is_text: bool, _digest: str) -> LanguageModel:
    return model_of(read_segments(path, path), path, LmSettings()) if is_text else read_arpa(path)
