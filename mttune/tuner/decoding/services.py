"""Decoding with a service: its notices, its refusals, and the choice among samples."""

import time
from collections.abc import Sequence

from mttune.params import Values
from mttune.rerank.consensus import most_agreed
from mttune.support.messages import notice
from mttune.systems.service import Served, Service

_REFUSALS_NAMED = 20


def timed_service(service: Service, sources: list[str], values: Values) -> tuple[Served, float]:
    """Runs in a worker. The seconds are for each source."""
    began = time.perf_counter()
    return service.serve(sources, values), (time.perf_counter() - began) / max(len(sources), 1)


def pass_on_notices(served: Served, sources: Sequence[str], segments: Sequence[int], where: str) -> None:
    """`segments` are the numbers of the sources, from 0."""
    for text in served.notices:
        notice(text)
    for place in served.refused[:_REFUSALS_NAMED]:
        notice(
            f"a content filter refused segment {segments[place] + 1} of {where} ({sources[place][:60]!r});"
            " its translation is left empty"
        )
    if len(served.refused) > _REFUSALS_NAMED:
        notice(f"and it refused {len(served.refused) - _REFUSALS_NAMED:,} more")


def by_consensus(samples: Sequence[Sequence[str]]) -> list[str]:
    """From each sample's translations, the one for each segment that the others agree with most."""
    if len(samples) == 1 or not samples[0]:
        return list(samples[0])
    candidates = list(zip(*samples, strict=True))
    return [texts[pick] for texts, pick in zip(candidates, most_agreed(candidates).tolist(), strict=True)]
