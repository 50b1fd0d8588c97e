"""A system that is paid for by use, and may learn from examples: what the tuner must know of it beyond `System`."""

import math
import threading
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Values
from mttune.systems.base import System

SAMPLES = "samples"
REFUSED = "content_filter"

# Until a service has counted some tokens itself, our estimate of them may be this far too low.
_FIRST_DOUBT = 1.3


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

    def file_names(self, values: Values) -> list[str]:
        return []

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
    def for_sources(self, sources: Sequence[str], own_sets: Callable[[], tuple[Corpus | None, Corpus | None]]) -> Self:
        """Return a copy for translating `sources`, which may be the config's own tuning or test text.

        `own_sets` loads those two.
        """

    @abstractmethod
    def request_to_paste(self, source: str, values: Values) -> dict[str, Any]:
        """One request as it would be sent, but for the key."""


@dataclass
class Meter:
    """What a run uses of a paid service, and its cap."""

    max_requests: int | None
    max_tokens: int | None
    used: Usage = field(default_factory=Usage)
    checks: Usage = field(default_factory=Usage)  # used before the search. It counts toward the cap too
    _expected: Usage = field(default_factory=Usage)  # the estimate of what is used
    _under_way: list[Usage] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def has_cap(self) -> bool:
        return self.max_requests is not None or self.max_tokens is not None

    @property
    def cap(self) -> str:
        limits = {"requests": self.max_requests, "tokens": self.max_tokens}
        return " and ".join(f"{limit:,} {what}" for what, limit in limits.items() if limit is not None)

    def affords(self, estimate: Usage) -> bool:
        """Return whether the cap allows this much more. Its tokens are scaled by how the service has counted."""
        total = self.used + self.checks
        scale = total.tokens / self._expected.tokens if self._expected.tokens else _FIRST_DOUBT
        return not estimate.requests or (
            total.requests + estimate.requests <= (self.max_requests or math.inf)
            and total.tokens + scale * estimate.tokens <= (self.max_tokens or math.inf)
        )

    def end_checks(self) -> None:
        """Count what was used so far as checks, apart from the search."""
        self.checks += self.used
        self.used = Usage()

    def begin(self, estimate: Usage) -> None:
        """The search stops in good time, so this refuses only where the estimates were far out."""
        with self._lock:
            if not self.affords(sum(self._under_way, estimate)):
                total = self.used + self.checks
                raise InputError(
                    f"the cap of {self.cap} is reached ({total}); what was translated is kept, so rerun to finish"
                )
            self._under_way.append(estimate)

    def end(self, estimate: Usage, used: Usage) -> None:
        with self._lock:
            self._under_way.remove(estimate)
            self.used += used
            self._expected += estimate if used.requests >= estimate.requests else used
