"""One call to a system, on a worker and within the cap, with every reply checked."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mttune.corpus.limits import segment_excess
from mttune.corpus.nbest.candidates import NBest, split_by_segment, with_features
from mttune.errors import CapReached, LastingFailure, MttuneError, SystemFailure
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import with_blank_lines
from mttune.pipeline.decoding.cache import Decoded
from mttune.pipeline.decoding.meter import Meter
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.support.credentials import blanked, secrets_in_environment
from mttune.support.messages import notice
from mttune.systems.base import Batch, Reply, System, joined_lines

# What a worker does with a system: `translations`, `nbest_lists` or `weighted_lists`.
Job: TypeAlias = Callable[[System, Batch], Reply[Any]]

_REFUSALS_NAMED = 20

_warmed: set[str] = set()


class Results(NamedTuple):
    """One call's results, by segment. A service's are paid for, so those that came before a failure are kept."""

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
    meter: Meter = field(default_factory=Meter)
    warms_up: bool = False  # set where decoding is timed, so that loading a model is not counted

    def call(self, live: LiveSystem, job: Job, batch: Batch) -> Results:
        """Decode a batch in one call. Its values are those of one sample."""
        if live.batching.blank_lines and job is translations:
            job = _translations_kept_apart
        try:
            if live.system.is_metered:
                reply = self._call_within_cap(live.system, job, batch)
            else:
                warm_up = live.fingerprint if self.warms_up else None
                reply = self.workers.call(_run, job, live.system, batch, warm_up)
        except MttuneError as error:
            _blank_secrets(error, live)
            raise
        if reply.failure:
            _blank_secrets(reply.failure, live)
        for text in reply.notices:
            notice(text)
        return Results(_by_segment(reply), reply.failure)

    def call_and_retry(self, live: LiveSystem, job: Job, batch: Batch) -> Results:
        """Decode a batch, and ask once more for the segments whose reply was empty."""
        first = self.call(live, job, batch)
        # Under a cap, retries could use up the requests that are kept for the held-out text.
        if first.failure or self.meter.has_cap:
            return first
        results = first.complete()
        empty = {
            place
            for place, decoded in enumerate(results)
            if not decoded.answers(batch.sources[place])
        }
        if not empty:
            return first
        places = list(range(len(results))) if live.batching.documents else sorted(empty)
        try:
            second = self.call(live, job, _part_of(batch, places))
        except SystemFailure as failure:
            second = Results([None] * len(places), failure)
        for place, decoded in zip(places, second.decoded, strict=True):
            if decoded and place in empty:
                results[place] = decoded
        return Results(
            list(results), second.failure if isinstance(second.failure, LastingFailure) else None
        )

    def _call_within_cap(self, system: System, job: Job, batch: Batch) -> Reply[Any]:
        estimate = system.estimate_usage(batch.sources, batch.values)
        allowance = self.meter.begin(estimate, system.most_requests(batch.sources))
        capped = replace(batch, max_requests=allowance.requests)
        try:
            reply: Reply[Any] = self.workers.call(_run, job, system, capped, None)
        except BaseException:
            self.meter.end(allowance, None)
            raise
        self.meter.end(allowance, reply)
        if isinstance(reply.failure, CapReached):  # only the meter knows the cap and the total
            return replace(reply, failure=self.meter.stopped(allowance))
        return reply


def _blank_secrets(error: Exception, live: LiveSystem) -> None:
    """Take secrets out of an error's message. It may quote a program's stderr, and a run stores it."""
    error.args = (blanked(str(error), [*live.secrets, *secrets_in_environment()]),)


def _part_of(batch: Batch, places: Sequence[int]) -> Batch:
    sources = [batch.sources[place] for place in places]
    drafts = batch.drafts and [batch.drafts[place] for place in places]
    return replace(batch, sources=sources, drafts=drafts)


def _by_segment(reply: Reply[Any]) -> list[Decoded | None]:
    seconds = reply.seconds / max(len(reply.outputs), 1)
    results: list[Decoded | None] = []
    for place, output in enumerate(reply.outputs):
        if output is None:
            results.append(None)
            continue
        refused = place in reply.refused
        cut_off = place in reply.cut_off
        results.append(Decoded(output, seconds, refused, cut_off, reply.usage_by_place.get(place)))
    return results


def name_gaps(results: Results, sources: Sequence[str], rows: Sequence[int], where: str) -> None:
    """Give notice of refusals and empty replies. `rows` are the places of the sources in `where`, from 0."""
    refused = []
    has_empty = False
    for decoded, source, row in zip(results.decoded, sources, rows, strict=True):
        if decoded and decoded.refused:
            refused.append(f"segment {row + 1} of {where} ({source[:60]!r})")
        elif decoded and not decoded.answers(source):
            has_empty = True
    for segment in refused[:_REFUSALS_NAMED]:
        notice(f"a content filter refused {segment}; its translation is left empty")
    if len(refused) > _REFUSALS_NAMED:
        notice(f"and it refused {len(refused) - _REFUSALS_NAMED:,} more")
    if has_empty:
        notice(
            "the system gave empty replies; they count as empty translations, and a rerun asks for them again"
        )


def translations(system: System, batch: Batch) -> Reply[str]:
    """Return each source's translation, on one line."""
    reply = system.reply_to(batch)
    lines = [None if text is None and reply.failure else _one_line(text) for text in reply.outputs]
    return replace(reply, outputs=lines)


def _translations_kept_apart(system: System, batch: Batch) -> Reply[str]:
    def translate(lines: list[str]) -> list[str]:
        return [_one_line(text) for text in system.reply_to(Batch(lines, batch.values)).outputs]

    began = time.perf_counter()
    texts = with_blank_lines(translate, batch.sources)
    return Reply(texts, time.perf_counter() - began)


def nbest_lists(system: System, batch: Batch) -> Reply[NBest]:
    """Return each source's list, as the system wrote it."""
    began = time.perf_counter()
    lists = split_by_segment(system.nbest(batch.sources, batch.values))
    return Reply(lists, time.perf_counter() - began)


def weighted_lists(system: System, batch: Batch) -> Reply[NBest]:
    """Return each source's list, with the features that have a weight."""
    began = time.perf_counter()
    lists = _with_weighted_features(system, system.nbest(batch.sources, batch.values))
    return Reply(lists, time.perf_counter() - began)


def _with_weighted_features(system: System, nbest: NBest) -> list[NBest]:
    """Split a list by segment, and keep the features that have a weight.

    They come in the order of the system's weights, and then the sparse ones. Others stay in the total alone.
    """
    columns = dict(zip(nbest.feature_names, nbest.features.T, strict=True))
    dense = list(system.weights())
    if not columns.keys() & dense:
        given = ", ".join(nbest.feature_names[:8])
        wanted = ", ".join(dense[:8])
        raise SystemFailure(
            f"the n-best list's features ({given}) include none of the weights ({wanted})"
        )
    sparse = [
        name for name in columns if name not in dense and system.sparse_weight(name) is not None
    ]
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


def _run(job: Job, system: System, batch: Batch, warm_up: str | None) -> Reply[Any]:
    """Run a job in a worker. With `warm_up`, which names the system, a first call in each process goes untimed."""
    batch = replace(batch, values=dict(batch.values))  # a plug-in may change what it is given
    try:
        if warm_up is not None and warm_up not in _warmed:
            job(system, _part_of(batch, [0]))
            _warmed.add(warm_up)
        reply = job(system, batch)
    except MttuneError:
        raise
    except Exception as error:  # a plug-in may raise anything
        raise SystemFailure(
            f"the {system.name} system raised {type(error).__name__}: {error}"
        ) from error
    if len(reply.outputs) != len(batch.sources):
        counts = f"{len(reply.outputs)} translations for {len(batch.sources)} segments"
        raise SystemFailure(f"the {system.name} system gave {counts}")
    return reply


def _one_line(text: object) -> str:
    if not isinstance(text, str):
        raise SystemFailure(f"a translation must be a string, not {type(text).__name__}")
    if cause := segment_excess(text):
        raise SystemFailure(f"a translation is too long: {cause.partition(':')[0]}")
    line = joined_lines(text) if "\n" in text else text.rstrip("\r")
    return line.replace("\0", "").encode(errors="replace").decode()
