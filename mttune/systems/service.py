"""A system that is paid for by use, and may learn from examples: what the tuner must know of it beyond `System`."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from mttune.corpus.formats.recognise import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.systems.base import System

SAMPLES = "samples"
REFUSED = "content_filter"


@dataclass(frozen=True)
class Usage:
    """Tokens are the service's own count where it gives one, and else an estimate."""

    requests: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    characters: int = 0  # of source text, by which translation services charge
    abnormal_finishes: dict[str, int] = field(default_factory=dict)  # replies, by the reason that they ended early

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.requests + other.requests,
            self.input_tokens + other.input_tokens,
            self.output_tokens + other.output_tokens,
            self.characters + other.characters,
            dict(Counter(self.abnormal_finishes) + Counter(other.abnormal_finishes)),
        )

    def __mul__(self, times: int) -> "Usage":
        return Usage(
            self.requests * times, self.input_tokens * times, self.output_tokens * times, self.characters * times
        )

    def __str__(self) -> str:
        return f"{self.requests:,} requests, {self.tokens:,} tokens and {self.characters:,} characters of source text"

    @property
    def tokens(self) -> int:
        return self.input_tokens + self.output_tokens


def estimated_tokens(text: str) -> int:
    """About four bytes of UTF-8 make a token in English, and fewer in most other languages."""
    return math.ceil(len(text.encode(errors="replace")) / 3.5)


@dataclass(frozen=True)
class Served:
    """The outcome of some requests. After a `failure`, the translations are those that came before it."""

    translations: list[str | None]
    usage: Usage
    refused: list[int]  # the places of the sources that a content filter refused
    notices: list[str]
    failure: Exception | None = None


@dataclass(frozen=True)
class Service(System):
    reading: ReadOptions = field(default_factory=ReadOptions, kw_only=True)  # how its own files are read

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """The first sample alone."""
        served = self.serve(sources, self.each_sample(values)[0])
        if served.failure:
            raise served.failure
        return [text or "" for text in served.translations]

    @abstractmethod
    def serve(self, sources: Sequence[str], values: Values) -> Served:
        """Translations, with what they used and what went wrong. The values are those of one sample."""

    @abstractmethod
    def estimate(self, sources: Sequence[str], values: Values) -> Usage:
        """What `serve` would use."""

    @abstractmethod
    def each_sample(self, values: Values) -> list[Values]:
        """The values for each of the translations that are asked for and then chosen among."""

    @abstractmethod
    def cache_keys(self, sources: Sequence[str], values: Values) -> tuple[Values, list[str]]:
        """Values and keys that are equal just where the requests are."""

    @abstractmethod
    def apart_from(self, tuning: Corpus | None, test: Corpus | None) -> Self:
        """A copy whose examples give away nothing about the post-edits of these sets."""

    @abstractmethod
    def request_to_paste(self, source: str, values: Values) -> dict[str, Any]:
        """One request as it would be sent, but for the key."""
