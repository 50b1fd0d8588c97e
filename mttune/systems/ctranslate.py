"""The `ctranslate2` system: a model in CTranslate2's format, with a tokeniser that the user names.

This file has its settings and its tokenisation. The decoding is in the base class, `BeamSearch`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.tokens import spaced_words
from mttune.errors import InputError, missing_extra
from mttune.language.encoder.model import read_tokenizer
from mttune.params import Values, param
from mttune.support.files import cached_by_content
from mttune.systems.beam_search import SPACE_MARK, BeamSearch


@dataclass(frozen=True)
class CTranslate2(BeamSearch):
    """A converted model that takes words, characters, or SentencePiece or Hugging Face subwords."""

    name = "ctranslate2"

    model: str | None = param(None, "the model's folder", kind=Path, structural=True)
    tokens: str = param(
        "space", "the model's units", choices=("space", "char", "sentencepiece"), structural=True
    )
    source_spm: str | None = param(
        None, "SentencePiece model of the source", kind=Path, structural=True
    )
    target_spm: str | None = param(
        None, "SentencePiece model of the target, if it differs", kind=Path, structural=True
    )
    source_prefix: list[str] | None = param(
        None, "tokens put before each source", kind=list, structural=True
    )
    source_suffix: list[str] | None = param(
        None, "tokens put after each source, such as </s>", kind=list, structural=True
    )
    target_prefix: list[str] | None = param(
        None, "tokens that start each output", kind=list, structural=True
    )
    tokenizer: str | None = param(
        None, "a tokenizer.json, in place of tokens", kind=Path, structural=True
    )
    prefix: str | None = param(None, "text put before each source", kind=str, structural=True)

    def check(self, values: Values) -> None:
        """Raise `InputError` if the model, its tokeniser and any prefix or suffix do not fit."""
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
        # Load the model and the target's tokeniser now, so that a bad file is reported early.
        self._translator()
        self.detokenize([])

        # An empty source has only the tokens of the prefixes and the suffix.
        unknown = self.unknown_tokens(self.tokenize_source(""))
        if not unknown:
            unknown = self.unknown_tokens(self.forced_prefix(), side="target")
        if unknown:
            raise InputError(
                f"the model's vocabulary lacks {unknown[0]!r}, which is in a prefix or suffix. "
                "Plain text goes in prefix, and needs the model's own tokenizer or source_spm"
            )

    def converted_model(self) -> Path:
        """Return the model's folder, which is in CTranslate2's format already."""
        return Path(str(self.model))

    def forced_prefix(self) -> list[str]:
        """Return the tokens that each output is forced to start with."""
        return self.target_prefix or []

    def tokenize_source(self, source: str) -> list[str]:
        """Return the tokens of `prefix` and the source, between `source_prefix` and the suffix."""
        text = source
        if self.prefix:
            text = f"{self.prefix.rstrip()} {source}".rstrip(" ")
        if self.tokenizer:
            tokenizer = _load_tokenizer(self.tokenizer)
            # A `source_suffix`, even an empty one, replaces the tokeniser's own special tokens.
            encoding = tokenizer.encode(text, add_special_tokens=self.source_suffix is None)
            tokens = [tokenizer.id_to_token(token_id) for token_id in encoding.ids]
        elif self.source_spm:
            tokens = _load_sentencepiece(self.source_spm).encode(text, out_type=str)
        else:
            words = spaced_words(text)  # unlike str.split, this keeps no-break spaces in words
            tokens = self._words_to_tokens(words)
            # If the model does not know the result, split at no-break spaces too.
            if text.split() != words and self.unknown_tokens(tokens):
                tokens = self._words_to_tokens(text.split())
        return [*(self.source_prefix or ()), *tokens, *(self.source_suffix or ())]

    def _words_to_tokens(self, words: list[str]) -> list[str]:
        """Return the words, or for a character model their characters, with "▁" for each space."""
        if self.tokens == "space":
            return words
        return list(SPACE_MARK.join(words))

    def detokenize(self, tokens: list[str]) -> str:
        """Return the text of some output tokens."""
        if self.tokenizer:
            tokenizer = _load_tokenizer(self.tokenizer)
            ids = [tokenizer.token_to_id(token) for token in tokens]
            if None in ids:
                unknown = tokens[ids.index(None)]
                raise InputError(f"{self.tokenizer} lacks {unknown!r}, which the model wrote")
            return str(tokenizer.decode(ids, skip_special_tokens=False)).strip(" ")
        sentencepiece_path = self.target_spm or self.source_spm
        if sentencepiece_path:
            return str(_load_sentencepiece(sentencepiece_path).decode_pieces(tokens))
        if self.tokens == "space":
            return " ".join(tokens)
        return "".join(tokens).replace(SPACE_MARK, " ")


@cached_by_content
def _load_sentencepiece(path: str) -> Any:
    """Return the `SentencePieceProcessor` for a model file."""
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
    """Return the Hugging Face `Tokenizer` in a tokenizer.json file."""
    return read_tokenizer(Path(path))
