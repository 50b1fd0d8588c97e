"""An encoder: text in, a vector for each token out."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mttune.errors import InputError, missing_extra
from mttune.language.encoder.files import TOKENIZER, TOKENIZER_CONFIG, model_digest, read_json
from mttune.language.encoder.network import Network
from mttune.support.arrays import Singles
from mttune.support.jit import on_all_cores, single_threaded
from mttune.support.messages import notice

_TOKENS_IN_A_BATCH = 1024
_BYTE_LEVEL_WITHOUT_SPACE = re.compile(rb'"pre_tokenizer":\s*\{(?=[^{}]*"ByteLevel")[^{}]*"add_prefix_space":\s*false')


class Encoder:
    def __init__(self, folder: Path, digest: str) -> None:
        self.digest, self._network, self._tokenizer = digest, Network(folder), _tokenizer(folder / TOKENIZER)
        self.depth, self.width = self._network.depth, self._network.width
        stated = (
            read_json(folder / TOKENIZER_CONFIG).get("model_max_length")
            if (folder / TOKENIZER_CONFIG).is_file()
            else None
        )
        self._longest = int(min(self._network.longest, stated or np.inf))
        # Byte-level tokens include the space before a word, and bert-score gives the first word one too.
        self._opening = " " * bool(_BYTE_LEVEL_WITHOUT_SPACE.search((folder / TOKENIZER).read_bytes()))
        if len(self._tokenizer.encode("").ids) != 2 or self._tokenizer.get_vocab_size() > self._network.vocabulary_size:
            raise InputError(f"{folder / TOKENIZER} does not fit the model beside it")

    def token_ids(self, texts: Sequence[str]) -> list[list[int]]:
        """Each text's, between the model's two markers."""
        cleaned = (text.strip().encode(errors="replace").decode() for text in texts)
        return [each.ids for each in self._tokenizer.encode_batch([text and self._opening + text for text in cleaned])]

    def vectors(self, texts: Sequence[Sequence[int]], layers: Sequence[int]) -> list[Singles]:
        """For each text, (layers, tokens, width). Layer 0 is the embeddings; `layers` must rise."""
        windows = [(number, window) for number, ids in enumerate(texts) for window in self._windows(ids)]
        order = sorted(range(len(windows)), key=lambda index: len(windows[index][1]))
        batch_of = np.cumsum([len(windows[index][1]) for index in order]) // _TOKENS_IN_A_BATCH
        batches = np.split(np.array(order, int), np.flatnonzero(np.diff(batch_of)) + 1) if order else []

        def encoded(batch: Any) -> list[Singles]:
            inputs = [windows[index][1] for index in batch]
            states = enumerate(islice(self._network.hidden_states(inputs), layers[-1] + 1))
            kept = np.stack([each for layer, each in states if layer in layers])
            return np.split(kept, np.cumsum(list(map(len, inputs)))[:-1], axis=1)

        with single_threaded():
            results = [each for batch in on_all_cores(encoded, batches) for each in batch]
        parts: list[list[Singles]] = [[] for _ in texts]
        for index, states in sorted(zip(order, results, strict=True), key=lambda pair: pair[0]):
            parts[windows[index][0]].append(states)
        return [
            each[0]
            if len(each) == 1
            else np.hstack([each[0][:, :1], *(part[:, 1:-1] for part in each), each[-1][:, -1:]])
            for each in parts
        ]

    def _windows(self, ids: Sequence[int]) -> list[Sequence[int]]:
        if len(ids) <= self._longest:
            return [ids]
        notice(f"some segments are longer than the model's {self._longest} tokens, so they are encoded in parts")
        count = -(-(len(ids) - 2) // (self._longest - 2))
        return [[ids[0], *part.tolist(), ids[-1]] for part in np.array_split(np.array(ids[1:-1]), count)]


def _tokenizer(path: Path) -> Any:
    try:
        from tokenizers import Tokenizer
    except ImportError:
        raise missing_extra("a neural encoder", "tokenizers", "neural") from None
    try:
        tokenizer = Tokenizer.from_file(str(path))
        if hasattr(tokenizer, "compile"):  # from version 1 on
            tokenizer.truncation = tokenizer.padding = None
            return tokenizer.compile()
        tokenizer.no_truncation()
        tokenizer.no_padding()
        return tokenizer
    except Exception as error:  # before version 1, it raises nothing more specific
        raise InputError(f"{path}: not a tokenizer's file ({error})") from None


def load_encoder(folder: str) -> Encoder:
    """Read once in each process, and again only when its files change."""
    return _load(Path(folder).absolute(), model_digest(Path(folder)))


@lru_cache(maxsize=2)
def _load(folder: Path, digest: str) -> Encoder:
    return Encoder(folder, digest)
