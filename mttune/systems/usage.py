"""What is used of a service that is paid for by use."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

from mttune.support.messages import counted

_BYTES_FOR_A_TOKEN = 3.5  # of UTF-8. English has about four, and most other languages have fewer


@dataclass(frozen=True)
class Usage:
    """Tokens are the service's own count where it gives one, and else an estimate."""

    requests: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    characters: int = 0  # of source text, by which translation services charge
    abnormal_finishes: dict[str, int] = field(
        default_factory=dict
    )  # replies, by the reason that they ended early

    def __add__(self, other: "Usage") -> "Usage":
        return total_usage([self, other])

    def __mul__(self, times: int) -> "Usage":
        return Usage(
            self.requests * times,
            self.input_tokens * times,
            self.output_tokens * times,
            self.characters * times,
        )

    def __str__(self) -> str:
        return f"{self.requests:,} requests, {self.tokens:,} tokens and {self.characters:,} characters of source text"

    @property
    def tokens(self) -> int:
        return self.input_tokens + self.output_tokens

    def shared_among(self, sources: Sequence[str]) -> list["Usage"]:
        """Split one request's usage among its segments, by their length. The shares add up to the whole."""
        lengths = [len(source) for source in sources]
        amounts = (self.requests, self.input_tokens, self.output_tokens, self.characters)
        shares = [_whole_shares(amount, lengths) for amount in amounts]
        return [Usage(*share) for share in zip(*shares, strict=True)]


class Billing(NamedTuple):
    """How a service charges for a setting."""

    model: str  # its name in [prices]
    unit: Literal["tokens", "characters"] | None = None  # None where that is not known


@dataclass(frozen=True)
class Price:
    """What a model costs for a million tokens, or for a million characters where its service counts those."""

    input: float
    output: float | None = None


@dataclass(frozen=True)
class DryRun:
    """What translating a text would use, retries apart."""

    segments: int
    usage: Usage | None = None  # None for a system that is not metered
    usage_with_cache: Usage | None = (
        None  # if the cache has some of it, and a check of a few requests agrees
    )
    request: dict[str, Any] | None = None  # the first

    def __str__(self) -> str:
        text = f"{counted(self.segments, 'segment')} would be translated"
        if self.usage:
            text += f", with at most {self.usage} (the tokens are a rough guess)"
        if self.usage_with_cache:
            requests = counted(self.usage_with_cache.requests, "request")
            text += f". If the service has not changed, the cache brings that down to {requests} and a few to check it"
        return text


def total_usage(usages: Iterable[Usage]) -> Usage:
    parts = list(usages)
    finishes: Counter[str] = Counter()
    for part in parts:
        if part.abnormal_finishes:
            finishes.update(part.abnormal_finishes)
    return Usage(
        sum(part.requests for part in parts),
        sum(part.input_tokens for part in parts),
        sum(part.output_tokens for part in parts),
        sum(part.characters for part in parts),
        dict(finishes),
    )


def estimated_tokens(text: str) -> int:
    return math.ceil(len(text.encode(errors="replace")) / _BYTES_FOR_A_TOKEN)


def _whole_shares(amount: int, weights: Sequence[int]) -> list[int]:
    """Split an amount into whole numbers, in proportion to positive weights."""
    total = sum(weights)
    ends = [amount * reached // total for reached in accumulate(weights, initial=0)]
    return [end - start for start, end in pairwise(ends)]
