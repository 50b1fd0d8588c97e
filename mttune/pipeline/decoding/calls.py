"""One call to a system, on a worker and within the cap, with every reply checked."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mttune.corpus.limits import segment_excess
from mttune.corpus.nbest.candidates import NBest, split_by_segment, with_features
from mttune.errors import LastingFailure, MttuneError, SystemFailure
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import with_blank_lines
from mttune.pipeline.decoding.cache import Decoded
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.support.messages import notice
from mttune.systems.base import System, joined_lines
from mttune.systems.command import sparse_weight
from mttune.systems.service import Meter, Served, Service, Usage

# What a worker does with a system: `translations`, `nbest_lists` or `weighted_lists`.
Job: TypeAlias = Callable[[System, list[str], Values], list[Any]]

_REFUSALS_NAMED = 20

_warmed: set[str] = set()


class Replies(NamedTuple):
    """A service's replies are paid for, so those that came before a failure are kept."""

    decoded: list[Decoded | None]  # None where the failure came first
    failure: Exception | None = None

    def complete(self) -> list[Decoded]:
        """Return a result for each source, or raise the failure."""
        if self.failure:
            raise self.failure
        return [decoded for decoded in self.decoded if decoded]


@dataclass(frozen=True)
class Caller:
    workers: Workers = IN_PROCESS
    meter: Meter = field(default_factory=lambda: Meter(None, None))
    warms_up: bool = False  # set where latency is measured, since loading a model is not latency

    def call(self, live: LiveSystem, job: Job, sources: list[str], values: Values) -> Replies:
        """Decode the sources in one call. For a service, `values` are those of one sample."""
        if isinstance(live.system, Service):
            return self._serve(live.system, sources, values)
        if live.batching.blank_lines and job is translations:
            job = _translations_kept_apart
        warm_up = live.fingerprint if self.warms_up else None
        return Replies(self.workers.call(_timed, job, live.system, sources, dict(values), warm_up))

    def call_and_retry(self, live: LiveSystem, job: Job, sources: list[str], values: Values) -> Replies:
        """Decode the sources, and ask once more for those whose reply was empty."""
        first = self.call(live, job, sources, values)
        # Under a cap, retries could use up the requests that are kept for the held-out text.
        if first.failure or self.meter.has_cap:
            return first
        results = first.complete()
        empty = {place for place, decoded in enumerate(results) if not decoded.answers(sources[place])}
        if not empty:
            return first
        places = list(range(len(sources))) if live.batching.documents else sorted(empty)
        try:
            second = self.call(live, job, [sources[place] for place in places], values)
        except SystemFailure as failure:
            second = Replies([None] * len(places), failure)
        for place, decoded in zip(places, second.decoded, strict=True):
            if decoded and place in empty:
                results[place] = decoded
        return Replies(list(results), second.failure if isinstance(second.failure, LastingFailure) else None)

    def _serve(self, service: Service, sources: list[str], values: Values) -> Replies:
        estimate = service.estimate(sources, values)
        used = Usage()
        self.meter.begin(estimate)
        try:
            served, seconds = self.workers.call(_timed_service, service, sources, dict(values))
            used = served.usage
        finally:
            self.meter.end(estimate, used)
        for text in served.notices:
            notice(text)
        decoded = [
            None if text is None else Decoded(_one_line(text), seconds, place in served.refused)
            for place, text in enumerate(served.translations)
        ]
        return Replies(decoded, served.failure)


def name_gaps(replies: Replies, sources: Sequence[str], rows: Sequence[int], where: str) -> None:
    """Give notice of refusals and empty replies. `rows` are the places of the sources in `where`, from 0."""
    refused = []
    has_empty = False
    for decoded, source, row in zip(replies.decoded, sources, rows, strict=True):
        if decoded and decoded.refused:
            refused.append(f"segment {row + 1} of {where} ({source[:60]!r})")
        elif decoded and not decoded.answers(source):
            has_empty = True
    for segment in refused[:_REFUSALS_NAMED]:
        notice(f"a content filter refused {segment}; its translation is left empty")
    if len(refused) > _REFUSALS_NAMED:
        notice(f"and it refused {len(refused) - _REFUSALS_NAMED:,} more")
    if has_empty:
        notice("the system gave empty replies; they count as empty translations, and a rerun asks for them again")


def translations(system: System, sources: list[str], values: Values) -> list[str]:
    return [_one_line(text) for text in system.translate(sources, values)]


def _translations_kept_apart(system: System, sources: list[str], values: Values) -> list[str]:
    return with_blank_lines(partial(translations, system, values=values), sources)


def nbest_lists(system: System, sources: list[str], values: Values) -> list[NBest]:
    """Return each source's list, as the system wrote it."""
    return split_by_segment(system.nbest(sources, values))


def weighted_lists(system: System, sources: list[str], values: Values) -> list[NBest]:
    """Return each source's list, with the features that have a weight.

    They come in the order of the system's weights, and then the sparse ones. Others stay in the total alone.
    """
    nbest = system.nbest(sources, values)
    columns = dict(zip(nbest.feature_names, nbest.features.T, strict=True))
    dense = list(system.weights())
    if not columns.keys() & dense:
        given = ", ".join(nbest.feature_names[:8])
        wanted = ", ".join(dense[:8])
        raise SystemFailure(f"the n-best list's features ({given}) include none of the weights ({wanted})")
    sparse = [name for name in columns if name not in dense and sparse_weight(system, name) is not None]
    names = (*dense, *sparse)
    features = np.column_stack([columns.get(name, np.zeros(len(nbest.totals))) for name in names])
    if not (np.isfinite(features).all() and np.isfinite(nbest.totals).all()):
        raise SystemFailure("the n-best list holds a feature or a total that is not finite")
    if not np.diff(nbest.starts).all():
        raise SystemFailure("the n-best list has no candidate for one of the segments")
    hypotheses = [_one_line(text) for text in nbest.hypotheses]
    lists = split_by_segment(NBest(hypotheses, nbest.starts, names, features, nbest.totals))
    if not sparse:
        return lists
    trimmed = []
    for candidates in lists:
        fires = np.count_nonzero(candidates.features[:, len(dense) :], axis=0)
        trimmed.append(with_features(candidates, [*dense, *compress(sparse, fires)]))
    return trimmed


def _timed(job: Job, system: System, sources: list[str], values: Values, warm_up: str | None) -> list[Decoded]:
    """Run a job in a worker. With `warm_up`, which names the system, a first call in each process goes untimed."""
    try:
        if warm_up is not None and warm_up not in _warmed:
            job(system, sources[:1], values)
            _warmed.add(warm_up)
        began = time.perf_counter()
        replies = job(system, sources, values)
        seconds = time.perf_counter() - began
    except MttuneError:
        raise
    except Exception as error:  # a plug-in may raise anything
        raise SystemFailure(f"the {system.name} system raised {type(error).__name__}: {error}") from error
    if len(replies) != len(sources):
        raise SystemFailure(f"the {system.name} system gave {len(replies)} translations for {len(sources)} segments")
    return [Decoded(reply, seconds / len(sources)) for reply in replies]


def _timed_service(service: Service, sources: list[str], values: Values) -> tuple[Served, float]:
    """Call a service in a worker, and return its replies and the seconds for each source."""
    began = time.perf_counter()
    served = service.serve(sources, values)
    return served, (time.perf_counter() - began) / max(len(sources), 1)


def _one_line(text: object) -> str:
    if not isinstance(text, str):
        raise SystemFailure(f"a translation must be a string, not {type(text).__name__}")
    if cause := segment_excess(text):
        raise SystemFailure(f"a translation is too long: {cause.partition(':')[0]}")
    line = joined_lines(text) if "\n" in text else text.rstrip("\r")
    return line.replace("\0", "").encode(errors="replace").decode()
