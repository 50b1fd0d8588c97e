"""`BeamSearch`, the base class of the neural systems, which decode with CTranslate2.

Its subclasses, the `ctranslate2` and `huggingface` systems, supply the model's folder and the
tokeniser. A model is loaded once in each process.

A field with `structural=True` is a fixed setting, and the others can be tuned. A method's `values`
has one trial's tunable parameters and reranking weights, by name.
"""

import json
import os
import re
import time
from abc import abstractmethod
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError, SystemFailure, missing_extra
from mttune.params import Values, param
from mttune.support.files import cached_by_content
from mttune.support.jit import core_count
from mttune.support.messages import notice
from mttune.systems.base import Batch, Reply, System

SPACE_MARK = "▁"  # stands for a space, in SentencePiece's pieces and in character-level models

_MIN_TOKENS_FOR_VOCABULARY_CHECK = 50  # source tokens in a call
_MAX_THREADS = 8  # unless OMP_NUM_THREADS asks for more
_DEFAULT_MAX_LENGTH = 256  # output tokens; CTranslate2's own default
_MAX_LENGTH_RATIO = 3  # output tokens to allow for each token of a long source
# CTranslate2's error for a sequence that is too long. The group is the model's maximum length.
_POSITION_ERROR = re.compile(r"No position encodings are defined for positions >= (\d+)")


@dataclass(frozen=True)
class BeamSearch(System):
    """A neural model that is decoded by CTranslate2's beam search.

    The tunable fields have the names of CTranslate2's options. With `nbest_size` above 1, the beam
    is reranked by a weighted sum of two features: the model's `score`, and the `length` in tokens.
    """

    decodes_segments_apart = True

    nbest_size: int = param(1, "candidates for each segment", low=1, high=1000, structural=True)
    device: str = param("cpu", "where it runs", choices=("cpu", "cuda", "auto"), structural=True)
    compute_type: str = param("default", "precision, such as int8", structural=True)
    batch_size: int = param(32, "segments in a batch", low=1, structural=True, signed=False)

    beam_size: int = param(2, "hypotheses kept at each step", low=1, search=(1, 10))
    patience: float = param(1.0, "finish beam_size times this many hypotheses", low=0.1, high=10)
    length_penalty: float = param(
        1.0, "exponent of the length that divides the score", search=(0, 2)
    )
    coverage_penalty: float = param(0.0, "weight of attention coverage", search=(0, 1))
    repetition_penalty: float = param(
        1.0, "above 1, repeated tokens are penalised", low=0.01, search=(0.8, 1.5)
    )
    no_repeat_ngram_size: int = param(
        0, "forbid repeating n-grams this long; 0 is off", low=0, high=20
    )
    disable_unk: bool = param(False, "never write the unknown token")
    min_decoding_length: int = param(1, "fewest output tokens", low=0)
    max_decoding_length: int = param(
        _DEFAULT_MAX_LENGTH, "most output tokens; the default grows for a long source", low=1
    )

    # Whether the config names max_decoding_length, which is then not raised for a long source.
    has_fixed_max_length: bool = field(default=False, kw_only=True)

    @abstractmethod
    def converted_model(self) -> Path:
        """Return the folder of the model in CTranslate2's format, which holds model.bin."""

    @abstractmethod
    def tokenize_source(self, source: str) -> list[str]:
        """Return the encoder's whole input, with any prefix, language token and end token."""

    @abstractmethod
    def forced_prefix(self) -> list[str]:
        """Return the tokens that each output is forced to start with, such as a language token."""

    @abstractmethod
    def detokenize(self, tokens: list[str]) -> str:
        """Return the text of some output tokens."""

    def with_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        """Return a copy that records whether the config's [params] names `max_decoding_length`."""
        return replace(self, has_fixed_max_length="max_decoding_length" in named_parameters)

    def file_names(self, values: Values) -> list[str]:
        """Return no further files to hash, since the fingerprint covers all that it reads.

        The fingerprint is the hash by which cached translations are tied to this system.
        """
        return []

    def weights(self) -> dict[str, float]:
        """Return the baseline weights for reranking the beam; none if `nbest_size` is 1."""
        return {"score": 1.0, "length": 0.0} if self.nbest_size > 1 else {}

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return the best hypothesis for each source, after any reranking."""
        return self.nbest(sources, values).best()

    def reply_to(self, batch: Batch) -> Reply[str]:
        """Translate a batch, and report the time taken and the segments that were cut off."""
        began = time.perf_counter()
        nbest, cut_off = self._decode(batch.sources, batch.values)
        return Reply(nbest.best(), seconds=time.perf_counter() - began, cut_off=cut_off)

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Return up to `nbest_size` hypotheses for each source, with their scores and lengths."""
        nbest, _ = self._decode(sources, values)
        return nbest

    def _decode(self, sources: Sequence[str], values: Values) -> tuple[NBest, set[int]]:
        """Return the n-best lists, and the indices of the sources that hit the maximum length."""
        options = self._search_options(values)
        inputs = [self.tokenize_source(source) if source.strip() else [] for source in sources]
        self._check_vocabulary([token for tokens in inputs for token in tokens])

        # Sources are grouped by their own maximum length, so no output depends on its batch.
        requested_length = options["max_decoding_length"]
        max_lengths = [self._max_length_for(len(tokens), requested_length) for tokens in inputs]
        results: dict[int, Any] = {}
        cut_off: set[int] = set()
        for max_length in set(max_lengths):
            rows = [row for row, length in enumerate(max_lengths) if length == max_length]
            group_inputs = [inputs[row] for row in rows]
            try:
                group_results, used_length = self._search(group_inputs, options, max_length)
            except (RuntimeError, ValueError) as error:
                raise SystemFailure(_failure_message(str(error), sources, inputs)) from error
            results.update(zip(rows, group_results, strict=True))
            too_long = [row for row in rows if len(results[row].hypotheses[0]) >= used_length]
            if too_long:
                notice(
                    "CTranslate2 cut translations off at max_decoding_length "
                    f"({used_length} tokens)"
                )
                cut_off.update(too_long)
        lists = (self._nbest_list(results[row], values) for row in range(len(sources)))
        return NBest.from_lists(["score", "length"], lists), cut_off

    def _search_options(self, values: Values) -> dict[str, Any]:
        """Return the tunable parameters as options for CTranslate2, adjusted to `nbest_size`."""
        options = {}
        for name, declared in BeamSearch.declared().items():
            if not declared.structural:
                options[name] = values.get(name, getattr(self, name))
        options["beam_size"] = max(options["beam_size"], self.nbest_size)
        if options["beam_size"] == 1:
            # Greedy search has no use for a coverage penalty, and CTranslate2 crashes on one.
            options["coverage_penalty"] = 0.0
        # The search stops after beam_size * patience hypotheses, which must fill the n-best list.
        options["patience"] = max(options["patience"], self.nbest_size / options["beam_size"])
        return options

    def _max_length_for(self, source_length: int, requested_length: int) -> int:
        """Return the most output tokens to allow for a source of this many tokens.

        A length that the user chose is kept. The default is doubled until it leaves ample room.
        """
        if self.has_fixed_max_length or requested_length != _DEFAULT_MAX_LENGTH:
            return requested_length
        max_length = requested_length
        while max_length < _MAX_LENGTH_RATIO * source_length:
            max_length *= 2
        return max_length

    def _search(
        self, inputs: list[list[str]], options: dict[str, Any], max_length: int
    ) -> tuple[list[Any], int]:
        """Run the beam search. Return CTranslate2's results, and the maximum length that was used.

        That is less than `max_length` if the model has no position encodings for so many tokens.
        `inputs` are the sources' tokens. `max_length` is used in place of the `max_decoding_length`
        in `options`, which it may exceed for long sources.
        """
        prefix = self.forced_prefix()
        try:
            results = self._translator().translate_batch(
                inputs,
                [prefix] * len(inputs) if prefix else None,
                max_batch_size=self.batch_size,
                max_input_length=0,  # by default, long sources are silently truncated
                num_hypotheses=self.nbest_size,
                return_scores=True,
                **(options | {"max_decoding_length": max_length}),
            )
        except RuntimeError as error:
            position_error = _POSITION_ERROR.search(str(error))
            if position_error:
                model_limit = int(position_error[1])
                # Retry only if it was the doubling, and not the user's value, that went too far.
                if options["max_decoding_length"] <= model_limit < max_length:
                    return self._search(inputs, options, model_limit)
            raise
        return list(results), max_length

    def _nbest_list(self, result: Any, values: Values) -> list[tuple[str, list[float], float]]:
        """Return (text, features, weighted total) for each hypothesis in a CTranslate2 result.

        The features are the model's score and the length in tokens, and `values` has their weights.
        """
        prefix = self.forced_prefix()
        score_weight = values.get("score", 1.0)
        length_weight = values.get("length", 0.0)
        candidates = []
        for tokens, score in zip(result.hypotheses, result.scores, strict=True):
            length = len(tokens)
            # The original mBART has the prefix as its start token, so its hypotheses lack it.
            if tokens[: len(prefix)] == prefix:
                tokens = tokens[len(prefix) :]
            total = score_weight * score + length_weight * length
            candidates.append((self.detokenize(tokens), [score, length], total))
        return candidates

    def _translator(self) -> Any:
        """Return the `ctranslate2.Translator`, which is loaded again if model.bin has changed."""
        folder = self.converted_model()
        modified_time = (folder / "model.bin").stat().st_mtime_ns
        return _load_translator(str(folder), modified_time, self.device, self.compute_type)

    def unknown_tokens(self, tokens: Sequence[str], side: str = "source") -> list[str]:
        """Return the tokens that are not in the model's "source" or "target" vocabulary.

        CTranslate2 accepts such tokens silently. If there is no vocabulary file, return none.
        """
        for path in sorted(self.converted_model().glob("*_vocabulary.*")):
            if path.stem in (f"{side}_vocabulary", "shared_vocabulary"):
                vocabulary = _load_vocabulary(path)
                return [token for token in tokens if vocabulary and token not in vocabulary]
        return []

    def _check_vocabulary(self, tokens: list[str]) -> None:
        """Warn if over a tenth of the source tokens are unknown to the model.

        Raise `InputError` instead if over half are, or if a subword model is given whole words.
        `tokens` are those of all the sources in one call. Too few to judge by are not checked.
        """
        if len(tokens) < _MIN_TOKENS_FOR_VOCABULARY_CHECK:
            return
        unknown = self.unknown_tokens(tokens)
        if 10 * len(unknown) <= len(tokens):
            return
        model_has_space_mark = not self.unknown_tokens([SPACE_MARK])
        input_has_space_mark = SPACE_MARK in "".join(tokens)
        input_is_characters = all(len(token) <= 1 for token in tokens)
        lacks_subwords = (
            model_has_space_mark and not input_has_space_mark and not input_is_characters
        )
        advice = "are not in the model's vocabulary; check that the tokeniser is the model's own"
        if 2 * len(unknown) > len(tokens) or lacks_subwords:
            share = len(unknown) / len(tokens)
            raise InputError(
                f"{share:.0%} of the source's tokens, such as {unknown[0]!r}, {advice}"
            )
        notice(f"over a tenth of the source's tokens {advice}")


def _failure_message(error: str, sources: Sequence[str], inputs: list[list[str]]) -> str:
    """Return the message for an error of CTranslate2's, naming the source if one is too long.

    `inputs` has the tokens of each of `sources`.
    """
    position_error = _POSITION_ERROR.search(error)
    if not position_error:
        return f"CTranslate2 failed: {error}"
    model_limit = int(position_error[1])
    lengths = [len(tokens) for tokens in inputs]
    length, longest_source = max(zip(lengths, sources, strict=True), default=(0, ""))
    if length >= model_limit:
        return (
            f"the source {longest_source[:60]!r}... has {length:,} tokens, "
            f"and the model takes at most {model_limit}; split it"
        )
    return f"CTranslate2 failed: {error}; lower max_decoding_length"


@lru_cache(maxsize=2)
def _load_translator(folder: str, _modified_time: int, device: str, compute_type: str) -> Any:
    """Load a `ctranslate2.Translator`. `_modified_time` serves only as part of the cache key."""
    try:
        import ctranslate2
    except ImportError:
        raise missing_extra("the ctranslate2 system", "ctranslate2", "ctranslate2") from None
    try:
        threads = int(os.environ.get("OMP_NUM_THREADS", "0")) or min(core_count(), _MAX_THREADS)
        # Two batches at once use a CPU's cores better than one does.
        parallel_batches = min(threads, 2) if device == "cpu" else 1
        # Loading limits OpenMP in the calling thread, and PyTorch would inherit that limit.
        with ThreadPoolExecutor(1) as loader:
            loading = loader.submit(
                ctranslate2.Translator,
                folder,
                device,
                compute_type=compute_type,
                inter_threads=parallel_batches,
                intra_threads=threads // parallel_batches,
            )
            return loading.result()
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{folder}: CTranslate2 cannot load it: {error}") from error


@cached_by_content
def _load_vocabulary(path: str) -> frozenset[str]:
    """Return the tokens, other than <unk>, in a JSON list or a file with one token on each line."""
    text = Path(path).read_text("utf-8", errors="replace")
    tokens = json.loads(text) if path.endswith(".json") else text.split("\n")
    return frozenset(tokens) - {"<unk>"}
