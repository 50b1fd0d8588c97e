"""Making one call to a system: on a worker, within any cap on usage, and with its replies checked.

Nothing here reads or writes the cache. A *job* is the function that the worker runs on the system
and a batch of sources. A *metered* system is a service that is paid for by use.

`live` is a loaded system with its batching and its secrets. A job returns a `Reply`, which has an
output for each source of the `Batch`, and refers to segments by their index there. The `Meter`
counts usage against the user's *cap* on requests and tokens.

In an n-best list, *dense* features are those that `system.weights()` lists. *Sparse* features are
any others for which the system has a weight. A candidate's *total* is the decoder's own score.
"""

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
from mttune.pipeline.decoding.batching import translate_with_blank_lines
from mttune.pipeline.decoding.cache import SegmentResult
from mttune.pipeline.decoding.meter import Meter
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.support.credentials import mask_secrets, secrets_in_environment
from mttune.support.messages import notice
from mttune.systems.base import Batch, Reply, System, join_lines

# One of `decode_translations`, `decode_nbest` and `decode_weighted_nbest`.
Job: TypeAlias = Callable[[System, Batch], Reply[Any]]

# How much messages show: refused segments, characters of a source, and names of features.
_MAX_REFUSALS_SHOWN = 20
_MAX_CHARACTERS_SHOWN = 60
_MAX_FEATURES_SHOWN = 8

# The fingerprints of the systems that have had their warm-up call in this process.
_warmed: set[str] = set()


class CallResult(NamedTuple):
    """One call's results, and any failure that ended it early.

    The results that came before a failure are kept, since a service has charged for them.
    """

    by_segment: list[SegmentResult | None]  # None where the failure came first
    failure: Exception | None = None

    def all_or_raise(self) -> list[SegmentResult]:
        """Return a result for each source, or raise the failure."""
        if self.failure:
            raise self.failure
        return [result for result in self.by_segment if result]


@dataclass(frozen=True)
class Caller:
    """Sends batches to systems on its workers, and counts what they use on its meter."""

    workers: Workers = IN_PROCESS
    meter: Meter = field(default_factory=Meter)
    warms_up: bool = False  # set where decoding is timed, so that loading a model is not counted

    def call(self, live: LiveSystem, job: Job, batch: Batch) -> CallResult:
        """Decode a batch in one call, and show the system's notices.

        Where a system is asked several times for each segment, the batch is for one such sample.
        A failure that the system returns with its reply is in the result. Any other is raised.
        """
        if live.batching.blank_lines and job is decode_translations:
            job = _decode_with_blank_lines
        try:
            if live.system.is_metered:
                reply = self._call_within_cap(live.system, job, batch)
            else:
                warm_up_key = live.fingerprint if self.warms_up else None
                reply = self.workers.call(_run_job, job, live.system, batch, warm_up_key)
        except MttuneError as error:
            _redact_secrets(error, live)
            raise
        if reply.failure:
            _redact_secrets(reply.failure, live)
        for text in reply.notices:
            notice(text)
        return CallResult(_segment_results(reply), reply.failure)

    def call_and_retry(self, live: LiveSystem, job: Job, batch: Batch) -> CallResult:
        """Decode a batch, and ask once more for the segments whose reply was empty.

        If the retry fails, they stay empty. Its failure is put in the result only if that is a
        `LastingFailure`, which every later call would meet too, and which ends a run.
        """
        first = self.call(live, job, batch)
        # Under a cap, retries could use up the requests that are reserved for the held-out text.
        if first.failure or self.meter.has_cap:
            return first
        results = first.all_or_raise()
        empty = {
            position
            for position, result in enumerate(results)
            if not result.is_answer_to(batch.sources[position])
        }
        if not empty:
            return first

        # A system that uses context must be sent the whole document again.
        resent = list(range(len(results))) if live.batching.documents else sorted(empty)
        try:
            retry = self.call(live, job, _sub_batch(batch, resent))
        except SystemFailure as failure:
            retry = CallResult([None] * len(resent), failure)
        for position, result in zip(resent, retry.by_segment, strict=True):
            if result and position in empty:
                results[position] = result
        lasting_failure = retry.failure if isinstance(retry.failure, LastingFailure) else None
        return CallResult(list(results), lasting_failure)

    def _call_within_cap(self, system: System, job: Job, batch: Batch) -> Reply[Any]:
        """Call a metered system with a quota of requests from the meter, and report what it used.

        Raise CapReached if the cap cannot cover the batch.
        """
        estimate = system.estimate_usage(batch.sources, batch.values)
        quota = self.meter.begin_call(estimate, system.worst_case_requests(batch.sources))
        capped_batch = replace(batch, max_requests=quota.requests)
        try:
            # Without a warm-up key, no warm-up call is made.
            reply: Reply[Any] = self.workers.call(_run_job, job, system, capped_batch, None)
        except BaseException:
            # What was sent is unknown, so the whole quota counts as used.
            self.meter.end_call(quota, None)
            raise
        self.meter.end_call(quota, reply)
        if isinstance(reply.failure, CapReached):
            # Only the meter knows the cap and the total, which the message should give.
            return replace(reply, failure=self.meter.stop_at_cap(quota.reserve))
        return reply


def _redact_secrets(error: Exception, live: LiveSystem) -> None:
    """Take secrets out of an error's message, which may quote stderr and be stored in a run."""
    secrets = [*live.secrets, *secrets_in_environment()]
    error.args = (mask_secrets(str(error), secrets),)


def _sub_batch(batch: Batch, positions: Sequence[int]) -> Batch:
    """Return a batch with only the segments at these positions."""
    sources = [batch.sources[position] for position in positions]
    drafts = batch.drafts and [batch.drafts[position] for position in positions]
    return replace(batch, sources=sources, drafts=drafts)


def _segment_results(reply: Reply[Any]) -> list[SegmentResult | None]:
    """Split a batch's reply into a result for each segment, with an equal share of the time."""
    seconds = reply.seconds / max(len(reply.outputs), 1)
    results: list[SegmentResult | None] = []
    for position, output in enumerate(reply.outputs):
        if output is None:
            results.append(None)
            continue
        result = SegmentResult(
            reply=output,
            seconds=seconds,
            refused=position in reply.refused,
            cut_off=position in reply.cut_off,
            usage=reply.usage_by_segment.get(position),
        )
        results.append(result)
    return results


def warn_of_missing_replies(
    call_result: CallResult, sources: Sequence[str], rows: Sequence[int], text_name: str
) -> None:
    """Tell the user of a call's refusals and empty replies.

    `rows` are the positions, from 0, of the call's `sources` in the text called `text_name`.
    """
    refused = []
    has_empty = False
    for result, source, row in zip(call_result.by_segment, sources, rows, strict=True):
        if result and result.refused:
            refused.append(f"segment {row + 1} of {text_name} ({source[:_MAX_CHARACTERS_SHOWN]!r})")
        elif result and not result.is_answer_to(source):
            has_empty = True
    for segment in refused[:_MAX_REFUSALS_SHOWN]:
        notice(f"a content filter refused {segment}; its translation is left empty")
    if len(refused) > _MAX_REFUSALS_SHOWN:
        notice(f"the content filter refused {len(refused) - _MAX_REFUSALS_SHOWN:,} more")
    if has_empty:
        notice(
            "the system gave empty replies; they count as empty translations,"
            " and a rerun asks for them again"
        )


def decode_translations(system: System, batch: Batch) -> Reply[str]:
    """Return each source's translation, on one line. It is None where a failure came first."""
    reply = system.reply_to(batch)
    lines: list[str | None] = []
    for text in reply.outputs:
        if text is None and reply.failure:
            lines.append(None)
        else:
            lines.append(_checked_line(text))
    return replace(reply, outputs=lines)


def _decode_with_blank_lines(system: System, batch: Batch) -> Reply[str]:
    """Return each source's translation, from a call in which a blank line follows each source."""

    def translate(lines: list[str]) -> list[str]:
        """Return the system's checked translation of each line."""
        reply = system.reply_to(Batch(lines, batch.values))
        return [_checked_line(text) for text in reply.outputs]

    began = time.perf_counter()
    texts = translate_with_blank_lines(translate, batch.sources)
    return Reply(texts, time.perf_counter() - began)


def decode_nbest(system: System, batch: Batch) -> Reply[NBest]:
    """Return each source's n-best list, as the system wrote it."""
    began = time.perf_counter()
    lists = split_by_segment(system.nbest(batch.sources, batch.values))
    return Reply(lists, time.perf_counter() - began)


def decode_weighted_nbest(system: System, batch: Batch) -> Reply[NBest]:
    """Return each source's n-best list, with only the features that have a weight."""
    began = time.perf_counter()
    lists = _split_with_weighted_features(system, system.nbest(batch.sources, batch.values))
    return Reply(lists, time.perf_counter() - began)


def _split_with_weighted_features(system: System, nbest: NBest) -> list[NBest]:
    """Check a batch's n-best list, split it by segment, and keep the features that have a weight.

    The dense features come first, in the order of the system's weights. Then come the sparse
    features that fire in that segment. Any other feature counts only through the totals.
    """
    columns = dict(zip(nbest.feature_names, nbest.features.T, strict=True))
    dense = list(system.weights())
    if not columns.keys() & dense:
        listed = ", ".join(nbest.feature_names[:_MAX_FEATURES_SHOWN])
        expected = ", ".join(dense[:_MAX_FEATURES_SHOWN])
        raise SystemFailure(
            f"the n-best list's features ({listed}) include none of the weights ({expected})"
        )
    sparse = [
        name for name in columns if name not in dense and system.sparse_weight(name) is not None
    ]
    names = (*dense, *sparse)
    zeros = np.zeros(len(nbest.totals))
    features = np.column_stack([columns.get(name, zeros) for name in names])

    if not (np.isfinite(features).all() and np.isfinite(nbest.totals).all()):
        raise SystemFailure("the n-best list holds a feature or a total that is not finite")
    if not np.diff(nbest.starts).all():  # `starts` has each segment's first row
        raise SystemFailure("the n-best list has no candidate for one of the segments")
    hypotheses = [_checked_line(text) for text in nbest.hypotheses]
    lists = split_by_segment(NBest(hypotheses, nbest.starts, names, features, nbest.totals))
    if not sparse:
        return lists

    trimmed = []
    for candidates in lists:
        fires = np.count_nonzero(candidates.features[:, len(dense) :], axis=0)
        trimmed.append(with_features(candidates, [*dense, *compress(sparse, fires)]))
    return trimmed


def _run_job(job: Job, system: System, batch: Batch, warm_up_key: str | None) -> Reply[Any]:
    """Run a job in the worker, and raise SystemFailure unless it gives one output for each source.

    With a `warm_up_key`, which identifies the system, each process first decodes one segment
    untimed, so that the model is loaded.
    """
    batch = replace(batch, values=dict(batch.values))  # a plug-in may change what it is given
    try:
        if warm_up_key is not None and warm_up_key not in _warmed:
            job(system, _sub_batch(batch, [0]))
            _warmed.add(warm_up_key)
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


def _checked_line(text: object) -> str:
    """Return a translation as one line of valid Unicode, without NUL characters.

    Raise SystemFailure if it is not a string, or is over the limit on a segment's length.
    """
    if not isinstance(text, str):
        raise SystemFailure(f"a translation must be a string, not {type(text).__name__}")
    excess = segment_excess(text)
    if excess:
        # Leave out the advice after the colon, which is to split the segment.
        raise SystemFailure(f"a translation is too long: {excess.partition(':')[0]}")
    line = join_lines(text) if "\n" in text else text.rstrip("\r")
    return line.replace("\0", "").encode(errors="replace").decode()
