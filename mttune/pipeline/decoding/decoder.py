"""Decoding through the cache and the workers. Every command that translates uses a `Decoder`.

A *setting* is one value for each parameter. Some settings ask the system several times for each
segment, and choose among the replies. Each of those passes is a *sample*, which has its own values
(`System.values_per_sample`) and its own cache keys. Most settings have one sample. A *service* is a
system that is paid for by use (`is_metered`).

`live` is the loaded system, with its batching and its cache *namespace*: the group of cached
translations that it uses. A result is stored under a *setting key*, for the namespace and the
sample's values, and a *row key*, for the segment. Rows with equal keys share one result. A *row* is
an index into a corpus, and `values` is always a setting or a sample of one. An *empty reply* has no
text although its source has, and is not a content filter's refusal.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple

from mttune.corpus.checks.output import (
    REASONING_NOTICE,
    clean_output,
    has_unjoined_subwords,
    without_reasoning,
)
from mttune.corpus.nbest.candidates import NBest, join_segments
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.errors import InputError, SystemFailure
from mttune.params import Values
from mttune.pipeline.config.keys import Config, read_options
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.cache import SegmentResult
from mttune.pipeline.decoding.calls import (
    Caller,
    Job,
    decode_nbest,
    decode_translations,
    decode_weighted_nbest,
    warn_of_missing_replies,
)
from mttune.pipeline.decoding.keys import CacheKeys, cache_keys
from mttune.pipeline.decoding.output_faults import (
    UNKNOWN_TOKEN,
    untranslated_fault,
    wrong_language_fault,
)
from mttune.pipeline.decoding.store import TranslationStore
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.rerank.consensus import mbr_choices
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.systems.usage import Usage, total_usage

# The fewest segments with subword markers for which output is refused. One stray marker in a small
# batch must not stop a run.
_MIN_SEGMENTS_WITH_SUBWORDS = 3


class DecodeResult(NamedTuple):
    """Some segments' translations, with the time and the usage of when they were first made."""

    texts: list[str]
    seconds: float
    usage: Usage | None  # without retries; None unless it is on record for every segment
    cut_off: list[int]  # the positions in `texts` of those that ended early


class _Plan(NamedTuple):
    """What is known of some rows, and which calls to the system would give the rest."""

    keys: CacheKeys
    known: dict[str, SegmentResult]  # by row key
    calls: list[list[int]]  # the rows to send in each call


class Decoder:
    """Decodes with one system, and asks it only for the segments that the store lacks."""

    def __init__(
        self,
        live: LiveSystem,
        config: Config,
        tuning: Corpus,
        store: TranslationStore,
        workers: Workers = IN_PROCESS,
        observer: Callable[[Corpus, Values, dict[int, str]], None] | None = None,
        *,
        is_timed: bool = False,
    ) -> None:
        """Set up a decoder, without calling the system.

        tuning: the text whose references the output should resemble.
        observer: called after each decode with the text, the setting and the output by row.
        is_timed: have each worker warm up first, so that loading a model is not counted.
        """
        self._live = live
        self._config = config
        self._tuning = tuning
        self._store = store
        self._observer = observer
        self._caller = Caller(workers, store.meter, warms_up=is_timed)
        # The number of new results of each call. Threads can append to a list without a lock.
        self._new_results_by_call: list[int] = []
        self.workers = workers
        self.system = live.system
        self.meter = store.meter

    @property
    def decoded_segments(self) -> int:
        """How many segments the system has decoded for this decoder. Cache hits do not count."""
        return sum(self._new_results_by_call)

    @property
    def needs_documents(self) -> bool:
        """Whether the system uses context, so that each call must be one whole document."""
        return self._live.batching.documents

    def sparse_weight(self, name: str) -> float | None:
        """Return the baseline's weight for a sparse feature, or None for any other name."""
        return self.system.sparse_weight(name)

    def translate(
        self, corpus: Corpus, segments: Ints, values: Values, spread: bool = False
    ) -> DecodeResult:
        """Translate the rows `segments` of a text. `spread` shares them out among all workers."""
        rows = segments.tolist()
        sources = [(corpus.sources or [])[row] for row in rows]
        self._store.record_setting(self._live.namespace, values)
        results_by_sample = [
            self._decode(corpus, rows, sample, spread)
            for sample in self.system.values_per_sample(values)
        ]

        chosen = _choose_by_consensus(results_by_sample)
        self._notify_observer(corpus, values, rows, [result.reply for result in chosen])
        return self._to_decode_result(sources, chosen, results_by_sample)

    def nbest(self, corpus: Corpus, values: Values) -> tuple[NBest, float]:
        """Return the n-best list of a whole text, and the seconds that it took when first made.

        It has only the features that have a weight.
        """
        rows = list(range(len(corpus)))
        self._store.record_setting(self._live.namespace, values)
        results = self._decode(corpus, rows, values, spread=True, job=decode_weighted_nbest)
        nbest = join_segments([result.reply for result in results])
        self._notify_observer(corpus, values, rows, nbest.best())
        nbest.hypotheses[:] = self._postprocess(nbest.hypotheses)
        return nbest, sum(result.seconds for result in results)

    def retime(self, corpus: Corpus, segments: Ints, values: Values, nbest: bool = False) -> None:
        """Decode cached rows again, all at once, and store the new times with the old output.

        A search that measures no latency decodes in slices and without a warm-up, so its times do
        not compare. A service's do, and it is not paid twice.
        """
        if self.system.is_metered:
            return
        job: Job = decode_weighted_nbest if nbest else decode_translations
        rows = segments.tolist()
        for sample in self.system.values_per_sample(values):
            known = self._plan(corpus, rows, sample, threads=1, nbest=nbest).known
            keys, _, calls = self._plan(
                corpus, rows, sample, threads=1, nbest=nbest, use_cache=False
            )
            for call_rows in calls:
                results = self._caller.call(self._live, job, keys.batch(call_rows, sample))
                retimed = {}
                for row, result in zip(call_rows, results.all_or_raise(), strict=True):
                    earlier = known.get(keys.row_keys[row], result)
                    retimed[row] = earlier._replace(seconds=result.seconds)
                self._new_results_by_call.append(self._store.put(keys, retimed))

    def raw_nbest_lists(self, corpus: Corpus, values: Values) -> list[NBest]:
        """Return each segment's n-best list as the system wrote it, with all its features.

        The store must have no cache, where lists with fewer features have the same keys.
        """
        rows = list(range(len(corpus)))
        results = self._decode(corpus, rows, values, spread=True, job=decode_nbest)
        return [result.reply for result in results]

    def partial_translation(self, corpus: Corpus, values: Values) -> DecodeResult:
        """Return what is known of the first sample, as after a failure. Other rows get ""."""
        first_sample = self.system.values_per_sample(values)[0]
        plan = self._plan(corpus, list(range(len(corpus))), first_sample, threads=1)
        missing = SegmentResult("", seconds=0.0)
        results = [plan.known.get(key, missing) for key in plan.keys.row_keys]
        return self._to_decode_result(plan.keys.sources, results, [results])

    def is_fully_cached(self, corpus: Corpus, values: Values) -> bool:
        """Return whether a text can be translated without a call to the system."""
        rows = list(range(len(corpus)))
        for sample in self.system.values_per_sample(values):
            if self._plan(corpus, rows, sample, threads=1).calls:
                return False
        return True

    def check_baseline(self, texts: Sequence[str], segments: Ints) -> None:
        """Raise SystemFailure if the baseline's output is not a translation.

        `texts` is its output for the rows `segments` of the tuning set. The config's
        `check_start = false` turns this off.
        """
        rows = segments.tolist()
        sources = [(self._tuning.sources or [])[row] for row in rows]
        references = [self._tuning.references[row] for row in rows]
        fault = untranslated_fault(sources, texts, references)
        if not fault and self.system.may_use_wrong_language:
            all_references = chain.from_iterable(self._tuning.references)
            fault = wrong_language_fault(sources, texts, all_references)

        has_source_text = any(map(str.strip, sources))
        has_output = any(map(str.strip, texts))
        if self.system.is_metered and has_source_text and not has_output:
            fault = "every reply of the service is empty; rerun once it works"
        if self._config.search.check_start and fault:
            raise SystemFailure(
                f"{fault}. To tune it regardless, set check_start = false in [search]"
            )

    def estimate_usage(
        self, corpus: Corpus, segments: Ints, values: Values, *, cached_too: bool = False
    ) -> Usage:
        """Return the usage that translating the rows `segments` would take, and send nothing.

        Cached rows are free, unless `cached_too` is set. So is any system that is not a service.
        """
        usage = Usage()
        if not self.system.is_metered:
            return usage
        rows = segments.tolist()
        for sample in self.system.values_per_sample(values):
            plan = self._plan(corpus, rows, sample, threads=1, use_cache=not cached_too)
            for call_rows in plan.calls:
                sources = [plan.keys.sources[row] for row in call_rows]
                usage += self.system.estimate_usage(sources, sample)
        return usage

    def retry_empty_replies(self, corpus: Corpus, values: Values, nbest: bool) -> int:
        """Ask again for the segments that got an empty reply in an earlier command.

        Return how many of them have an answer now, including those that an earlier retry cached.
        """
        job: Job = decode_weighted_nbest if nbest else decode_translations
        answered = 0
        for sample in self.system.values_per_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest)
            ever_empty = self._store.keys_ever_empty(keys)
            rows = [
                row
                for row, key in enumerate(keys.row_keys)
                if key in ever_empty and keys.sources[row].strip()
            ]
            results = self._decode(corpus, rows, sample, spread=True, job=job, retries=False)
            for row, result in zip(rows, results, strict=True):
                if result.is_answer_to(keys.sources[row]):
                    answered += 1
        return answered

    def has_cached_without_usage(self, corpus: Corpus, segments: Ints, values: Values) -> bool:
        """Return whether any of these rows is cached without its usage, as up to release 0.3.

        An objective that needs usage, such as cost, cannot be measured on those rows.
        """
        rows = segments.tolist()
        for sample in self.system.values_per_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest=False)
            sources = keys.sources_by_key(rows)
            for key, result in self._store.get(keys, rows, feature_names=()).items():
                if result.usage is None and sources[key].strip():
                    return True
        return False

    def _to_decode_result(
        self,
        sources: list[str],
        chosen: list[SegmentResult],
        results_by_sample: list[list[SegmentResult]],
    ) -> DecodeResult:
        """Return the chosen results' cleaned text, with the time and usage of all the samples.

        `chosen` has one result for each of `sources`, and so has each list in `results_by_sample`.
        """
        texts = _drop_reasoning([result.reply for result in chosen], sources)
        return DecodeResult(
            texts=self._postprocess(texts),
            seconds=sum(result.seconds for result in chain.from_iterable(results_by_sample)),
            usage=_recorded_usage(sources, results_by_sample),
            cut_off=[position for position, result in enumerate(chosen) if result.cut_off],
        )

    def _postprocess(self, texts: list[str]) -> list[str]:
        """Normalise and check the system's output, as a file of output would be when it is read.

        Subword pieces are joined if the user asked for that. Raise InputError if the output is in
        pieces, the references are not, and the user has not said what to do.
        """
        if not self._config.raw_text:
            texts = list(map(normalised, texts))
        if any(map(UNKNOWN_TOKEN.search, texts)):
            notice(
                "the system's output contains unknown tokens, such as <unk> or ⁇;"
                " its vocabulary does not cover this text"
            )

        references = self._tuning.references
        options = read_options(self._config)
        # Whether to join subwords is never inferred from the references, since the deployed system
        # has none. The user must say.
        user_has_chosen = options.join_subwords or options.raw_text
        all_references = chain.from_iterable(references)
        if not user_has_chosen and has_unjoined_subwords(
            texts, all_references, _MIN_SEGMENTS_WITH_SUBWORDS
        ):
            raise InputError(
                "the system's output is in subword pieces (@@ or ▁), and the references are not;"
                " add --join-subwords (join_subwords = true in a config)"
            )
        return clean_output(texts, "the system's output", references, options, may_join=False)

    def _notify_observer(
        self, corpus: Corpus, values: Values, rows: list[int], texts: list[str]
    ) -> None:
        """Pass the output of these rows to the observer, if there is one."""
        if self._observer:
            self._observer(corpus, values, dict(zip(rows, texts, strict=True)))

    def _plan(
        self,
        corpus: Corpus,
        rows: list[int],
        values: Values,
        threads: int,
        nbest: bool = False,
        use_cache: bool = True,
    ) -> _Plan:
        """Look the rows up, and split the distinct missing ones into calls for so many threads.

        With `nbest`, it is n-best lists that are looked up. Without `use_cache`, all rows are
        missing.
        """
        keys = cache_keys(self._live, corpus, values, nbest)
        known = {}
        if use_cache:
            known = self._store.get(keys, rows, feature_names=self._live.parameters.weights)
        row_by_key = {keys.row_keys[row]: row for row in rows}
        missing = [row for key, row in row_by_key.items() if key not in known]

        if self.system.is_metered:
            call_size = len(missing)  # a service's client sends its requests concurrently itself
        else:
            call_size = math.ceil(len(missing) / threads)
        # The system wants its output cached after this many segments.
        if self.system.chunk_size:
            call_size = min(call_size, self.system.chunk_size)
        return _Plan(keys, known, keys.split_into_calls(missing, max(call_size, 1)))

    def _decode(
        self,
        corpus: Corpus,
        rows: list[int],
        values: Values,
        spread: bool,
        job: Job = decode_translations,
        retries: bool = True,
    ) -> list[SegmentResult]:
        """Return each row's result for one sample, decoding and storing those not yet known.

        `spread` uses all workers. With `retries`, an empty reply is asked for once more.
        """
        threads = self.workers.count if spread else 1
        is_nbest = job is not decode_translations
        keys, known, calls = self._plan(corpus, rows, values, threads, nbest=is_nbest)
        call = self._caller.call_and_retry if retries else self._caller.call

        def decode_and_store(call_rows: list[int]) -> None:
            """Make one call, store its results and add them to `known`, then raise any failure."""
            batch = keys.batch(call_rows, values)
            call_result = call(self._live, job, batch)
            warn_of_missing_replies(call_result, batch.sources, call_rows, corpus.origin)
            # A document is decoded whole for one missing segment, but its known results are kept.
            new = {
                row: result
                for row, result in zip(call_rows, call_result.by_segment, strict=True)
                if result and keys.row_keys[row] not in known
            }
            self._new_results_by_call.append(self._store.put(keys, new))
            known.update({keys.row_keys[row]: result for row, result in new.items()})
            if call_result.failure:
                raise call_result.failure

        if threads > 1:
            pool = ThreadPoolExecutor(threads)
            try:
                list(pool.map(decode_and_store, calls))
            finally:
                # After a failure or Ctrl-C, do not wait for the other calls.
                pool.shutdown(wait=False, cancel_futures=True)
        else:
            for call_rows in calls:
                decode_and_store(call_rows)
        return [known[keys.row_keys[row]] for row in rows]


def _recorded_usage(
    sources: Sequence[str], results_by_sample: Sequence[Sequence[SegmentResult]]
) -> Usage | None:
    """Return the total usage of all the samples, or None if some of it is not on record."""
    usages = []
    for results in results_by_sample:
        for source, result in zip(sources, results, strict=True):
            if result.usage is not None:
                usages.append(result.usage)
            elif source.strip():  # a blank source is not sent, so it has no usage
                return None
    return total_usage(usages)


def _drop_reasoning(texts: list[str], sources: Sequence[str]) -> list[str]:
    """Return the texts without an LLM's reasoning, and give a notice if there was any.

    This is done for every kind of system, since a program or a function may wrap an LLM too.
    """
    answers = [without_reasoning(text, source) for text, source in zip(texts, sources, strict=True)]
    if answers != texts:
        notice(REASONING_NOTICE)
    return answers


def _choose_by_consensus(
    results_by_sample: Sequence[Sequence[SegmentResult]],
) -> list[SegmentResult]:
    """Return, for each segment, the sample's result that the other samples agree with most.

    This is minimum Bayes risk decoding, with chrF as the utility.
    """
    first_sample = results_by_sample[0]
    if len(results_by_sample) == 1 or not first_sample:
        return list(first_sample)
    by_segment = list(zip(*results_by_sample, strict=True))
    picks = mbr_choices([[result.reply for result in results] for results in by_segment])
    return [results[pick] for results, pick in zip(by_segment, picks.tolist(), strict=True)]
