"""Beam search with CTranslate2, and the `ctranslate2` system. A model is loaded once in each process."""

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
from mttune.corpus.tokens import spaced_words
from mttune.errors import InputError, SystemFailure, missing_extra
from mttune.language.encoder.model import read_tokenizer
from mttune.params import Values, param
from mttune.support.files import cached_by_content
from mttune.support.jit import core_count
from mttune.support.messages import notice
from mttune.systems.base import Batch, Reply, System

_SPACE_MARK = "▁"
_FEWEST_TOKENS_TO_JUDGE, _MOST_THREADS = 50, 8
_USUAL_LIMIT = 256  # output tokens; CTranslate2's own default
_MOST_GROWTH = 3  # no translation has more than this many tokens for each of a long source's
_POSITION_LIMIT = re.compile(r"No position encodings are defined for positions >= (\d+)")


@dataclass(frozen=True)
class BeamSearch(System):
    """With `nbest_size` above 1, the beam is reranked by score and length. A subclass brings a model and its tokens."""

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
        _USUAL_LIMIT, "most output tokens; the default grows for a long source", low=1
    )

    has_fixed_limit: bool = field(
        default=False, kw_only=True
    )  # the user chose the limit, even if it is the default

    @abstractmethod
    def converted_model(self) -> Path:
        """The folder that holds model.bin."""

    @abstractmethod
    def tokens_of(self, source: str) -> list[str]:
        """All that the model is given, with any prefix, language token and end mark."""

    @abstractmethod
    def target_start(self) -> list[str]:
        """The tokens that each output is made to start with. They are no part of its text."""

    @abstractmethod
    def text_of(self, tokens: list[str]) -> str: ...

    def in_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        return replace(self, has_fixed_limit="max_decoding_length" in named_parameters)

    def file_names(self, values: Values) -> list[str]:
        return []  # all its files are in the fingerprint

    def weights(self) -> dict[str, float]:
        return {"score": 1.0, "length": 0.0} if self.nbest_size > 1 else {}

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        return self.nbest(sources, values).best()

    def reply_to(self, batch: Batch) -> Reply[str]:
        began = time.perf_counter()
        nbest, cut_off = self._decode(batch.sources, batch.values)
        return Reply(nbest.best(), time.perf_counter() - began, cut_off=cut_off)

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        return self._decode(sources, values)[0]

    def _decode(self, sources: Sequence[str], values: Values) -> tuple[NBest, set[int]]:
        """Return the candidates, and the rows whose translation reached the limit on its length."""
        tuned = (
            name for name, declared in BeamSearch.declared().items() if not declared.structural
        )
        options = {name: values.get(name, getattr(self, name)) for name in tuned}
        options["beam_size"] = max(options["beam_size"], self.nbest_size)
        if (
            options["beam_size"] == 1
        ):  # greedy search has no use for it, and CTranslate2 crashes on it
            options["coverage_penalty"] = 0.0
        # The search stops after beam_size times this many translations, and must not stop short of the list.
        options["patience"] = max(options["patience"], self.nbest_size / options["beam_size"])
        inputs = [self.tokens_of(source) if source.strip() else [] for source in sources]
        self._check_known([token for tokens in inputs for token in tokens])

        # Each segment's limit depends on that segment alone, so its output does not depend on its batch.
        limits = [
            self._output_limit(len(tokens), options["max_decoding_length"]) for tokens in inputs
        ]
        results: dict[int, Any] = {}
        cut_off: set[int] = set()
        for limit in set(limits):
            rows = [row for row, own in enumerate(limits) if own == limit]
            try:
                found, used_limit = self._search([inputs[row] for row in rows], options, limit)
            except (RuntimeError, ValueError) as error:
                raise SystemFailure(_explained(str(error), sources, inputs)) from error
            results.update(zip(rows, found, strict=True))
            if too_long := [row for row in rows if len(results[row].hypotheses[0]) >= used_limit]:
                notice(
                    f"CTranslate2 cut translations off at max_decoding_length ({used_limit} tokens)"
                )
                cut_off.update(too_long)
        lists = (self._candidates(results[row], values) for row in range(len(sources)))
        return NBest.from_lists(["score", "length"], lists), cut_off

    def _output_limit(self, source_tokens: int, given: int) -> int:
        """Return the most output tokens for a source. The default doubles until it leaves ample room."""
        if self.has_fixed_limit or given != _USUAL_LIMIT:
            return given
        limit = given
        while limit < _MOST_GROWTH * source_tokens:
            limit *= 2
        return limit

    def _search(
        self, inputs: list[list[str]], options: dict[str, Any], limit: int
    ) -> tuple[list[Any], int]:
        """Run the beam search, with at most `limit` output tokens. Return the results and the limit that was used."""
        prefix = self.target_start()
        try:
            results = self._translator().translate_batch(
                inputs,
                [prefix] * len(inputs) if prefix else None,
                max_batch_size=self.batch_size,
                max_input_length=0,  # by default it cuts long sources off without a word
                num_hypotheses=self.nbest_size,
                return_scores=True,
                **(options | {"max_decoding_length": limit}),
            )
        except RuntimeError as error:
            # A limit that we raised may be beyond the positions that the model has.
            positions = _POSITION_LIMIT.search(str(error))
            if positions and options["max_decoding_length"] <= int(positions[1]) < limit:
                return self._search(inputs, options, int(positions[1]))
            raise
        return list(results), limit

    def _candidates(self, result: Any, values: Values) -> list[tuple[str, list[float], float]]:
        """Return each hypothesis of one segment, with its features and its total."""
        prefix = self.target_start()
        candidates = []
        for tokens, score in zip(result.hypotheses, result.scores, strict=True):
            # The first mBART starts from its prefix, which is then no part of the hypothesis.
            text = self.text_of(
                tokens[len(prefix) :] if tokens[: len(prefix)] == prefix else tokens
            )
            total = values.get("score", 1.0) * score + values.get("length", 0.0) * len(tokens)
            candidates.append((text, [score, len(tokens)], total))
        return candidates

    def _translator(self) -> Any:
        model = self.converted_model()
        return _load_translator(
            str(model), (model / "model.bin").stat().st_mtime_ns, self.device, self.compute_type
        )

    def lacking(self, tokens: Sequence[str], side: str = "source") -> list[str]:
        """The tokens that the model does not know. CTranslate2 accepts them in silence."""
        files = sorted(self.converted_model().glob("*_vocabulary.*"))
        path = next(
            (path for path in files if path.stem in (f"{side}_vocabulary", "shared_vocabulary")),
            None,
        )
        known = path and _load_vocabulary(path)
        return [token for token in tokens if known and token not in known]

    def _check_known(self, tokens: list[str]) -> None:
        lacking = self.lacking(tokens) if len(tokens) >= _FEWEST_TOKENS_TO_JUDGE else []
        if 10 * len(lacking) <= len(tokens):
            return
        advice = "are not in the model's vocabulary; check that the tokeniser is the model's own"
        wants_pieces = not self.lacking([_SPACE_MARK]) and _SPACE_MARK not in "".join(tokens)
        if 2 * len(lacking) > len(tokens) or (wants_pieces and len(max(tokens, key=len)) > 1):
            share = len(lacking) / len(tokens)
            raise InputError(
                f"{share:.0%} of the source's tokens, such as {lacking[0]!r}, {advice}"
            )
        notice(f"over a tenth of the source's tokens {advice}")


@dataclass(frozen=True)
class CTranslate2(BeamSearch):
    """A model that is converted already, with the tokeniser that the user names."""

    name = "ctranslate2"

    model: str | None = param(None, "the model's folder", kind=Path, structural=True)
    tokens: str = param(
        "space", "the model's units", choices=("space", "char", "sentencepiece"), structural=True
    )
    source_spm: str | None = param(
        None, "SentencePiece model of the source", kind=Path, structural=True
    )
    target_spm: str | None = param(
        None, "that of the target, if it differs", kind=Path, structural=True
    )
    source_prefix: list[str] | None = param(
        None, "tokens put before each source", kind=list, structural=True
    )
    source_suffix: list[str] | None = param(
        None, "tokens put after it, such as </s>", kind=list, structural=True
    )
    target_prefix: list[str] | None = param(
        None, "tokens that start each output", kind=list, structural=True
    )
    tokenizer: str | None = param(
        None, "a tokenizer.json, in place of tokens", kind=Path, structural=True
    )
    prefix: str | None = param(None, "text put before each source", kind=str, structural=True)

    def check(self, values: Values) -> None:
        if self.model is None or not Path(self.model, "model.bin").is_file():
            raise InputError(
                f"model must name a CTranslate2 folder that holds model.bin, not {self.model}"
            )
        if (self.tokens == "sentencepiece") != (self.source_spm is not None):
            raise InputError('tokens = "sentencepiece" and source_spm go together')
        if self.tokenizer and (self.tokens != "space" or self.target_spm):
            raise InputError(
                "tokenizer takes the place of tokens, source_spm and target_spm; leave those out"
            )
        self._translator()
        self.text_of([])
        if lacking := self.lacking(self.tokens_of("")) or self.lacking(
            self.target_start(), "target"
        ):
            raise InputError(
                f"the model's vocabulary lacks {lacking[0]!r}, of its prefix or suffix. Plain text goes in prefix,"
                " and needs the model's own tokenizer or source_spm"
            )

    def converted_model(self) -> Path:
        return Path(str(self.model))

    def target_start(self) -> list[str]:
        return self.target_prefix or []

    def tokens_of(self, source: str) -> list[str]:
        text = f"{self.prefix.rstrip()} {source}".rstrip(" ") if self.prefix else source
        if self.tokenizer:
            tokenizer = _load_tokenizer(self.tokenizer)
            ids = tokenizer.encode(text, add_special_tokens=self.source_suffix is None).ids
            tokens = list(map(tokenizer.id_to_token, ids))
        elif self.source_spm:
            tokens = _load_pieces(self.source_spm).encode(text, out_type=str)
        else:
            tokens = self._cut(spaced_words(text))
            if text.split() != spaced_words(text) and self.lacking(
                tokens
            ):  # it may not know no-break spaces
                tokens = self._cut(text.split())
        return [*(self.source_prefix or ()), *tokens, *(self.source_suffix or ())]

    def _cut(self, words: list[str]) -> list[str]:
        return words if self.tokens == "space" else list(_SPACE_MARK.join(words))

    def text_of(self, tokens: list[str]) -> str:
        if self.tokenizer:
            tokenizer = _load_tokenizer(self.tokenizer)
            if None in (ids := list(map(tokenizer.token_to_id, tokens))):
                raise InputError(
                    f"{self.tokenizer} lacks {tokens[ids.index(None)]!r}, which the model wrote"
                )
            return str(tokenizer.decode(ids, skip_special_tokens=False)).strip(" ")
        if pieces := self.target_spm or self.source_spm:
            return str(_load_pieces(pieces).decode_pieces(tokens))
        return (
            " ".join(tokens)
            if self.tokens == "space"
            else "".join(tokens).replace(_SPACE_MARK, " ")
        )


def _explained(error: str, sources: Sequence[str], inputs: list[list[str]]) -> str:
    limit = _POSITION_LIMIT.search(error)
    tokens, source = max(zip(map(len, inputs), sources, strict=True), default=(0, ""))
    if limit and tokens >= int(limit[1]):
        return f"the source {source[:60]!r}... has {tokens:,} tokens, and the model takes at most {limit[1]}; split it"
    return f"CTranslate2 failed: {error}" + ("; lower max_decoding_length" if limit else "")


@lru_cache(maxsize=2)
def _load_translator(model: str, _modified: int, device: str, compute_type: str) -> Any:
    try:
        import ctranslate2
    except ImportError:
        raise missing_extra("the ctranslate2 system", "ctranslate2", "ctranslate2") from None
    try:
        threads = int(os.environ.get("OMP_NUM_THREADS", "0")) or min(core_count(), _MOST_THREADS)
        at_once = (
            min(threads, 2) if device == "cpu" else 1
        )  # two batches use the cores better than one does
        sharing = {"inter_threads": at_once, "intra_threads": threads // at_once}
        with ThreadPoolExecutor(
            1
        ) as loader:  # loading limits its thread's OpenMP, which PyTorch would inherit
            return loader.submit(
                ctranslate2.Translator, model, device, compute_type=compute_type, **sharing
            ).result()
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{model}: CTranslate2 cannot load it: {error}") from error


@cached_by_content
def _load_pieces(path: str) -> Any:
    try:
        import sentencepiece
    except ImportError:
        raise missing_extra("SentencePiece tokens", "sentencepiece", "ctranslate2") from None
    try:
        return sentencepiece.SentencePieceProcessor(model_file=path)
    except (RuntimeError, OSError) as error:
        raise InputError(f"{path}: not a SentencePiece model") from error


@cached_by_content
def _load_tokenizer(path: str) -> Any:
    return read_tokenizer(Path(path))


@cached_by_content
def _load_vocabulary(path: str) -> frozenset[str]:
    text = Path(path).read_text("utf-8", errors="replace")
    return frozenset(json.loads(text) if path.endswith(".json") else text.split("\n")) - {"<unk>"}
