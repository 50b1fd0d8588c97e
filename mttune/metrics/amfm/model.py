"""A trained AM-FM model, and its file.

The model is a semantic space, from latent semantic indexing, and an n-gram language model. Its file
is a NumPy .npz archive of plain arrays, one of which holds a JSON header. Nothing is pickled.

The space is the truncated SVD, U Σ Vᵀ, of a tf-idf matrix with a row for each word and a column for
each training sentence. `LsiSpace` stores that matrix, V (`right_vectors`) and Σ.
"""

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
from mttune.language.lsi import LsiSpace, Vectors
from mttune.support.arrays import Ints
from mttune.support.files import cached_by_content, check_format

FORMAT = 1  # the version of the file's layout

# The fields of `LanguageModel` that are stored as arrays, each as `lm_FIELD`, and their types.
_LM_ARRAYS = {
    "histories": np.int64,
    "last_words": np.int64,
    "log_probabilities": float,
    "backoffs": float,
}


@dataclass(frozen=True, eq=False)
class AmFmModel:
    """A semantic space and a language model, with the settings that they were trained with.

    A "term" is a row of the space's term-by-sentence matrix. The source words come first, and then
    the target words.
    """

    tokenize: str  # the tokeniser of the target language
    source_tokenize: str
    lowercase: bool
    source_words: list[str]  # empty in a monolingual model
    target_words: list[str]
    space: LsiSpace
    lm: LanguageModel
    # The weight of fluency that balances it with adequacy. Releases up to 0.3 stored none.
    alpha: float | None

    @property
    def is_monolingual(self) -> bool:
        """Whether it was trained without sources, so that it compares output with references."""
        return not self.source_words

    @cached_property
    def _terms_by_side(self) -> dict[str, dict[str, int]]:
        """The term of each word, under "source" and "target"."""
        first_target_term = len(self.source_words)
        source_terms = {word: term for term, word in enumerate(self.source_words)}
        target_terms = {
            word: term for term, word in enumerate(self.target_words, first_target_term)
        }
        return {"source": source_terms, "target": target_terms}

    def tokenizer_of(self, side: str) -> str:
        """Return the name of the tokeniser for the "source" or the "target" side."""
        return self.source_tokenize if side == "source" else self.tokenize

    def terms(self, words: Sequence[str], side: str) -> Ints:
        """Return the term of each "source" or "target" word, or -1 where the space lacks it."""
        if self.lowercase:
            words = [word.lower() for word in words]
        terms = self._terms_by_side[side]
        return np.array([terms.get(word, -1) for word in words], np.int64)

    def word_vectors(self, words: Sequence[str]) -> Vectors:
        """Return each target word's LSA vector (its row of U Σ), scaled to unit length.

        So the dot product of two is their cosine. An unknown word gets zeros. ATEC uses these to
        find semantically close words.
        """
        terms = self.terms(words, "target")
        is_known = terms >= 0
        vectors = np.zeros((len(words), self.space.dimensions), np.float32)
        vectors[is_known] = self.space.term_vectors(terms[is_known]) * self.space.singular_values
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        np.divide(vectors, norms, out=vectors, where=norms > 0)
        return vectors


def serialise_model(model: AmFmModel) -> bytes:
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
    lm_arrays = {f"lm_{name}": getattr(model.lm, name) for name in _LM_ARRAYS}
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
        **lm_arrays,
    )
    return stream.getvalue()


@cached_by_content
def load_model(path: str) -> AmFmModel:
    """Read a model's file, which is cached until it changes. Raise InputError if it is damaged."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(path, "AM-FM model", header.get("format"), FORMAT)
            return _model_from_arrays(header, arrays)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # zipfile, zlib, NumPy and SciPy have many ways to reject damaged bytes.
        raise InputError(
            f"{path}: not an AM-FM model, or a damaged one; `mttune train amfm` makes one"
        ) from error


def _model_from_arrays(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> AmFmModel:
    """Make a model from its file's content. Raise ValueError if the parts are inconsistent."""
    lm_arrays = {name: arrays[f"lm_{name}"].astype(dtype) for name, dtype in _LM_ARRAYS.items()}
    lm_words = list(map(str, header["lm_words"]))
    model = AmFmModel(
        tokenize=header["tokenize"],
        # A file without this key has one tokeniser for both sides.
        source_tokenize=header.get("source_tokenize", header["tokenize"]),
        lowercase=bool(header["lowercase"]),
        source_words=list(map(str, header["source_words"])),
        target_words=list(map(str, header["target_words"])),
        space=_space_from_arrays(arrays),
        lm=LanguageModel(lm_words, list(header["lm_counts"]), **lm_arrays),
        alpha=header.get("alpha"),
    )
    if not _is_consistent(model):
        raise ValueError("the parts do not fit together")
    return model


def _space_from_arrays(arrays: Mapping[str, Any]) -> LsiSpace:
    """Make the semantic space. Raise ValueError for a malformed matrix, an infinity or a NaN."""
    from scipy.sparse import csr_array

    idf = np.asarray_chkfinite(arrays["idf"])
    matrix_values = np.asarray_chkfinite(arrays["matrix_values"])
    right_vectors = np.asarray_chkfinite(arrays["right_vectors"])
    singular_values = np.asarray_chkfinite(arrays["singular_values"])
    matrix = csr_array(
        (matrix_values, arrays["matrix_sentences"], arrays["matrix_starts"]),
        shape=(len(idf), len(right_vectors)),
    )
    matrix.check_format()
    return LsiSpace(idf, matrix, right_vectors, singular_values)


def _is_consistent(model: AmFmModel) -> bool:
    """Return whether a loaded model's settings are valid, and its arrays' shapes agree."""
    space = model.space
    term_count = len(model.source_words) + len(model.target_words)
    return bool(
        {model.tokenize, model.source_tokenize} <= set(TOKENIZERS)
        and (model.alpha is None or 0 <= model.alpha <= 1)
        and space.idf.shape == (term_count,)
        and space.right_vectors.shape[1:] == space.singular_values.shape
        and space.singular_values.min() > 0
        and model.lm.is_consistent()
    )
