"""An AM-FM model and its file, which is NumPy's .npz with a JSON header and plain arrays."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mttune.corpus.tokens import TOKENIZERS
from mttune.errors import InputError
from mttune.language.lm.model import LanguageModel
from mttune.language.lsi import Space, Vectors
from mttune.support.arrays import Ints
from mttune.support.files import cached_by_content, check_format

FORMAT = 1

_LM_ARRAYS = {
    "histories": np.int64,
    "last_words": np.int64,
    "log_probabilities": float,
    "backoffs": float,
}


@dataclass(frozen=True, eq=False)
class AmFmModel:
    """The space's terms are the source words, then the target words. A monolingual model has no source words."""

    tokenize: str  # of the target language
    source_tokenize: str
    lowercase: bool
    source_words: list[str]
    target_words: list[str]
    space: Space
    lm: LanguageModel
    alpha: (
        float | None
    )  # the weight of fluency that balances it with adequacy; releases up to 0.3 stored none

    @property
    def is_monolingual(self) -> bool:
        return not self.source_words

    @cached_property
    def _terms(self) -> dict[str, dict[str, int]]:
        return {
            "source": {word: term for term, word in enumerate(self.source_words)},
            "target": {
                word: term for term, word in enumerate(self.target_words, len(self.source_words))
            },
        }

    def tokenizer_of(self, side: str) -> str:
        return self.source_tokenize if side == "source" else self.tokenize

    def terms(self, words: Sequence[str], side: str) -> Ints:
        """The term of each "source" or "target" word, or -1 where the space lacks it."""
        known = self._terms[side]
        return np.array(
            [known.get(word.lower() if self.lowercase else word, -1) for word in words], np.int64
        )

    def word_vectors(self, words: Sequence[str]) -> Vectors:
        """A unit vector for each target word, so that a dot product is an LSA cosine. Zeros for an unknown word."""
        terms = self.terms(words, "target")
        vectors = np.zeros((len(words), self.space.dimensions), np.float32)
        vectors[terms >= 0] = (
            self.space.term_vectors(terms[terms >= 0]) * self.space.singular_values
        )
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        np.divide(vectors, lengths, out=vectors, where=lengths > 0)
        return vectors


def model_bytes(model: AmFmModel) -> bytes:
    """Return the content of a model's file."""
    header = {
        "format": FORMAT,
        "tokenize": model.tokenize,
        "source_tokenize": model.source_tokenize,
        "alpha": model.alpha,
        "lowercase": model.lowercase,
        "source_words": model.source_words,
        "target_words": model.target_words,
        "lm_words": model.lm.words,
        "lm_counts": model.lm.counts,
    }
    space = model.space
    stream = io.BytesIO()
    np.savez(
        stream,
        header=np.frombuffer(json.dumps(header).encode(), np.uint8),
        idf=space.idf,
        matrix_values=space.matrix.data,
        matrix_sentences=space.matrix.indices,
        matrix_starts=space.matrix.indptr,
        right_vectors=space.right_vectors,
        singular_values=space.singular_values,
        **{f"lm_{name}": getattr(model.lm, name) for name in _LM_ARRAYS},
    )
    return stream.getvalue()


@cached_by_content
def load_model(path: str) -> AmFmModel:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(path, "AM-FM model", header.get("format"), FORMAT)
            model = _assemble(header, arrays)
    except (InputError, MemoryError):
        raise
    except (
        Exception
    ) as error:  # zipfile, zlib, NumPy and SciPy have many ways to reject damaged bytes
        raise InputError(
            f"{path}: not an AM-FM model, or a damaged one; `mttune train amfm` makes one"
        ) from error
    return model


def _assemble(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> AmFmModel:
    from scipy.sparse import csr_array

    source, target, lm_words = (
        list(map(str, header[f"{name}_words"])) for name in ("source", "target", "lm")
    )
    idf, values, vectors, singular_values = (
        np.asarray_chkfinite(arrays[name])
        for name in ("idf", "matrix_values", "right_vectors", "singular_values")
    )
    matrix = csr_array(
        (values, arrays["matrix_sentences"], arrays["matrix_starts"]),
        shape=(len(idf), len(vectors)),
    )
    matrix.check_format()
    lm_arrays = (arrays[f"lm_{name}"].astype(kind) for name, kind in _LM_ARRAYS.items())
    lm = LanguageModel(lm_words, list(header["lm_counts"]), *lm_arrays)
    tokenize = header["tokenize"]
    source_tokenize = header.get("source_tokenize", tokenize)
    alpha = header.get("alpha")
    if not (
        {tokenize, source_tokenize} <= set(TOKENIZERS)
        and (alpha is None or 0 <= alpha <= 1)
        and idf.shape == (len(source) + len(target),)
        and vectors.shape[1:] == singular_values.shape
        and singular_values.min() > 0
        and lm.is_sound()
    ):
        raise ValueError("the parts do not fit together")
    space = Space(idf, matrix, vectors, singular_values)
    return AmFmModel(
        tokenize, source_tokenize, bool(header["lowercase"]), source, target, space, lm, alpha
    )
