"""Accounting for a metered service: requests, tokens and characters used, and their prices."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

from mttune.support.messages import pluralise

# Bytes of UTF-8 in an average token. English has about four, and most other languages have fewer.
_BYTES_PER_TOKEN = 3.5


@dataclass(frozen=True)
class Usage:
    """How much of a service some requests used.

    Token counts are the service's own where it reports them, and otherwise estimates.
    """

    requests: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    # Characters of source text, by which translation services charge.
    characters: int = 0
    # The number of replies that ended early, for each finish reason, such as "length".
    abnormal_finishes: dict[str, int] = field(default_factory=dict)

    def __add__(self, other: "Usage") -> "Usage":
        return total_usage([self, other])

    def __mul__(self, times: int) -> "Usage":
        """Return the usage of repeating the requests, leaving out `abnormal_finishes`."""
        return Usage(
            requests=self.requests * times,
            input_tokens=self.input_tokens * times,
            output_tokens=self.output_tokens * times,
            characters=self.characters * times,
        )

    def __str__(self) -> str:
        return (
            f"{self.requests:,} requests, {self.tokens:,} tokens "
            f"and {self.characters:,} characters of source text"
        )

    @property
    def tokens(self) -> int:
        """Input and output tokens together."""
        return self.input_tokens + self.output_tokens

    def shared_among(self, sources: Sequence[str]) -> list["Usage"]:
        """Split one request's usage among its segments, in proportion to their lengths.

        The shares are whole numbers, and add up to the total. `sources` are the request's segments,
        and must not all be empty. No share has `abnormal_finishes`.
        """
        lengths = [len(source) for source in sources]
        requests = _apportion(self.requests, lengths)
        input_tokens = _apportion(self.input_tokens, lengths)
        output_tokens = _apportion(self.output_tokens, lengths)
        characters = _apportion(self.characters, lengths)
        return [
            Usage(requests[index], input_tokens[index], output_tokens[index], characters[index])
            for index in range(len(sources))
        ]


class Billing(NamedTuple):
    """Which price applies to a system's requests, and what its service charges for."""

    model: str  # the model's name in the config's [prices]
    unit: Literal["tokens", "characters"] | None = None  # None where the unit is not known


@dataclass(frozen=True)
class Price:
    """A model's price for a million tokens, or a million characters if its service counts those."""

    input: float
    output: float | None = None


@dataclass(frozen=True)
class DryRun:
    """An estimate of what translating a text would use, without retries."""

    segments: int
    # None for a system that is not metered.
    usage: Usage | None = None
    # The lower usage if cached translations prove still valid. None if the cache saves nothing.
    usage_with_cache: Usage | None = None
    # The first request that would be sent.
    request: dict[str, Any] | None = None

    def __str__(self) -> str:
        text = f"{pluralise(self.segments, 'segment')} would be translated"
        if self.usage:
            text += f", with at most {self.usage} (the tokens are a rough guess)"
        if self.usage_with_cache:
            requests = pluralise(self.usage_with_cache.requests, "request")
            text += (
                ". If the service has not changed, the cache brings that down to "
                f"{requests} and a few to check it"
            )
        return text


def total_usage(usages: Iterable[Usage]) -> Usage:
    """Return the field-by-field sum of the usages."""
    parts = list(usages)
    abnormal_finishes: Counter[str] = Counter()
    for part in parts:
        if part.abnormal_finishes:
            abnormal_finishes.update(part.abnormal_finishes)
    return Usage(
        requests=sum(part.requests for part in parts),
        input_tokens=sum(part.input_tokens for part in parts),
        output_tokens=sum(part.output_tokens for part in parts),
        characters=sum(part.characters for part in parts),
        abnormal_finishes=dict(abnormal_finishes),
    )


def estimated_tokens(text: str) -> int:
    """Return a rough count of an LLM's tokens in the text, from its length in bytes."""
    return math.ceil(len(text.encode(errors="replace")) / _BYTES_PER_TOKEN)


def _apportion(amount: int, weights: Sequence[int]) -> list[int]:
    """Split an amount into whole numbers that add up to it, in proportion to positive weights."""
    total = sum(weights)
    boundaries = [amount * cumulative // total for cumulative in accumulate(weights, initial=0)]
    return [stop - start for start, stop in pairwise(boundaries)]
